"""The parcel results that the group level pools."""

import logging

from bidsapp.analyses.common.pooling import cohort
from bidsapp.analyses.common.pooling.mixed_code import listed
from bidsapp.analyses.common.pooling.scope import record_files, saved_segs
from bidsapp.analyses.regions.cohort.means import ParcelCohort
from bidsapp.derivatives.results import Result
from bidsapp.errors import DataError, MissingInputError
from bidsapp.jobs.input_record import RECORDING
from bidsapp.jobs.job import Job
from bidsapp.jobs.staleness import InputCheck
from bidsapp.methods.interface import desc_of

log = logging.getLogger(__name__)


def segs_to_pool(job: Job) -> list[str]:
    """The parcellations that were asked for, or else all that were run."""
    return [own.seg for own in job.parcellations] or saved_segs(job)


def _require_same_parcels(job: Job, seg: str, results: list[Result]) -> None:
    mark = results[0].record["ParcellationMark"]
    if others := [own for own in results if own.record["ParcellationMark"] != mark]:
        cause = f"seg-{seg} has other parcels in {listed(others)} than in {results[0].stem}"
        raise DataError(job.out_dir, cause, "Run the participant level again with one version.")


def gather_parcels(check: InputCheck, seg: str) -> tuple[cohort.Cohorts, list[ParcelCohort]]:
    """Every expected recording with its state in the parcellation ``seg``, by task and method.

    Unless --parcellation names it, what was never run in it is passed over.
    """
    job = check.job
    descs = {name: desc_of(name) for name in cohort.methods_to_pool(job, "regions", seg)}
    if not record_files(job, seg):
        remedy = "Run the participant level with that --parcellation first."
        raise MissingInputError(job.out_dir, f"it holds no results in seg-{seg}", remedy)
    found = cohort.candidates(check, {"regions": descs}, [RECORDING], seg)
    expected = {key: [only for (only,) in own] for key, own in found.items()}
    for task, method in [] if job.parcellations else list(expected):
        if all(member.state == "missing" for member in expected[task, method]):
            log.info("Task %s has no %s results in seg-%s to pool.", task, method, seg)
            del expected[task, method]
    if not expected:
        return cohort.Cohorts({}, [], []), []
    cohorts = cohort.poolable(job, "regions", expected, seg)
    _require_same_parcels(job, seg, cohorts.results())
    return cohorts, [ParcelCohort(*key, members) for key, members in cohorts.members.items()]
