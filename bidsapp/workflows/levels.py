"""The two analysis levels, as the command line starts them."""

import logging
import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from threadpoolctl import threadpool_limits

from bidsapp.dataset import derivatives
from bidsapp.dataset.layout import subfolders
from bidsapp.errors import MissingInputError, NoMatchError, UsageError, VieegError
from bidsapp.reports.group import write_group_report
from bidsapp.reports.participant import write_participant_report
from bidsapp.workflows.dry_run import dry_run
from bidsapp.workflows.group import run_atlas_group
from bidsapp.workflows.group_summaries import summarise
from bidsapp.workflows.job import Job, load_atlas, require_atlas
from bidsapp.workflows.participant import run_participants

log = logging.getLogger(__name__)

# The variable, and the value it has for the first participant. SGE and LSF cannot count from 0.
_ARRAY_VARIABLES = {
    "SLURM_ARRAY_TASK_ID": 0,
    "PBS_ARRAY_INDEX": 0,
    "PBS_ARRAYID": 0,
    "SGE_TASK_ID": 1,
    "LSB_JOBINDEX": 1,
}


def scheduler_index(environment: Mapping[str, str]) -> int:
    """This job's place in its array, from 0. Outside an array, SGE sets "undefined" and LSF sets 0."""
    for name, first in _ARRAY_VARIABLES.items():
        if environment.get(name, "").isdecimal() and int(environment[name]) >= first:
            return int(environment[name]) - first
    remedy = "Give it a number, or run inside an array job. Apptainer's --cleanenv hides these variables."
    raise UsageError("--array-index", f"none of {', '.join(_ARRAY_VARIABLES)} is set", remedy)


def one_of_array(job: Job, index: int | None) -> Job:
    index = scheduler_index(os.environ) if index is None else index
    subjects = list(replace(job, validate=False).recordings())  # another participant's fault must not stop this job
    if not 0 <= index < len(subjects):
        remedy = (
            f"Use 0-{len(subjects) - 1} with Slurm, PBS or an explicit index, and 1-{len(subjects)} with SGE or LSF."
        )
        raise NoMatchError(job.bids_dir, f"array index {index} is outside its {len(subjects)} participants", remedy)
    return replace(job, participants=(subjects[index],))


def plan(job: Job) -> str:
    text = dry_run(job, job.recordings())
    if job.atlas:
        load_atlas(job.atlas, job.settings, job.atlas_labels)
    return text


def _require_results(job: Job) -> None:
    if not derivatives.check_format(job.out_dir):
        raise MissingInputError(job.out_dir, "it holds no vieeg results", "Run the participant level first.")


def participant_level(job: Job, *, reports_only: bool) -> list[VieegError]:
    if not reports_only:
        return run_participants(job, job.recordings())
    _require_results(job)
    present = subfolders(job.out_dir, "sub")
    if absent := [subject for subject in job.participants if subject not in present]:
        raise NoMatchError(job.out_dir, f"it holds no results of sub-{absent[0]}", "Run without --reports-only first.")
    for subject in job.participants or present:
        log.info("Report: %s", write_participant_report(job.out_dir, subject))
    return []


def group_level(job: Job, *, reports_only: bool) -> Path:
    """The report's path."""
    if not reports_only and "atlas" in job.analyses:
        require_atlas(job.atlas)
    _require_results(job)
    with derivatives.exclusive(job.out_dir, "group"), threadpool_limits(job.threads or job.nprocs):
        for analysis in () if reports_only else job.analyses:
            if analysis == "atlas":
                run_atlas_group(job)
            else:
                summarise(job, analysis)
        log.info("Drawing the report.")
        return write_group_report(job.out_dir, job.nprocs)
