"""Whether earlier group results still rest on today's results, inputs and participants.tsv."""

import logging
from collections.abc import Iterator, Sequence
from typing import Any

from bidsapp.dataset.tables.covariates import Covariate
from bidsapp.dataset.tables.participants import Grouping, group_key
from bidsapp.derivatives.results import RECORD, Result, read_result
from bidsapp.errors import MissingInputError, VieegError
from bidsapp.jobs.input_record import FURTHER, MASK, RECORDING
from bidsapp.jobs.job import Job
from bidsapp.jobs.logs import job_log
from bidsapp.jobs.staleness import EARLIER_RELEASE, NOT_CHECKED, Finding, InputCheck
from bidsapp.methods.registry import chosen_methods

log = logging.getLogger(__name__)


def _basis(record: dict[str, Any]) -> list[dict[str, Any]]:
    """An earlier release's record names its sources, but not their fingerprints."""
    names = [name.removeprefix("bids::") for name in record.get("Sources", ())]
    return record.get(
        "Basis", [{"Record": name, "Roles": [RECORDING, FURTHER, MASK]} for name in names]
    )


def _was_redone(entry: dict[str, Any], source: Result) -> bool:
    """A source with marks of its inputs is younger than a group result without fingerprints."""
    if "Fingerprint" in entry:
        return entry["Fingerprint"] != source.record["Fingerprint"]
    return "Inputs" in source.record


def _of_sources(check: InputCheck, record: dict[str, Any]) -> Iterator[Finding]:
    for entry in _basis(record):
        path = check.job.out_dir / entry["Record"]
        stem = path.name.removesuffix(RECORD)
        if not (source := read_result(path.parent, stem)):
            is_alone = not any(check.job.out_dir.glob("sub-*/"))  # as when only group/ is shared
            yield (
                Finding(unchecked="the participants' results are gone")
                if is_alone
                else Finding(f"{stem} is gone")
            )
        elif _was_redone(entry, source):
            yield Finding(f"{source.record['Recording']} was analysed again")
        else:
            yield check.of(source, *entry["Roles"])


def _of_groups(job: Job, record: dict[str, Any]) -> Iterator[Finding]:
    for condition, then in record.get("Groups", {}).items():
        try:
            today = Grouping.of(job.bids_dir, condition, "the comparison")
        except MissingInputError:
            yield Finding(unchecked="participants.tsv cannot be read")
            continue
        except VieegError as fault:
            yield Finding(f"participants.tsv no longer answers {condition} ({fault.cause})")
            continue
        changed = {
            label
            for label, value in then.items()
            if group_key(today.group_of(label)) != group_key(value)
        }
        if moved := sorted(changed | (today.people - set(then))):
            more = f" and {len(moved) - 1} more" * (len(moved) > 1)
            yield Finding(
                f"participants.tsv has changed the {today.column} of sub-{moved[0]}{more}"
            )


def _of_covariates(job: Job, record: dict[str, Any]) -> Iterator[Finding]:
    for column, then in record.get("CovariateValues", {}).items():
        try:
            today = Covariate.of(job.bids_dir, column).cells
        except MissingInputError:
            yield Finding(unchecked="participants.tsv cannot be read")
        except VieegError as fault:
            yield Finding(f"participants.tsv no longer gives {column} ({fault.cause})")
        else:
            for label, value in then.items():
                if group_key(today.group_of(label)) != group_key(value):
                    yield Finding(f"participants.tsv has changed the {column} of sub-{label}")


def _of_code(job: Job, record: dict[str, Any]) -> Iterator[Finding]:
    for method in chosen_methods(job.methods, job.custom_methods):
        checksums = method.own_checksums() or (None,)
        if method.name == record.get("Method") and record.get("MethodChecksum") not in checksums:
            yield Finding(f"the code of {method.name} has changed")


def _finding(check: InputCheck, result: Result) -> Finding:
    record = result.record
    found = Finding.first(
        [
            *_of_groups(check.job, record),
            *_of_covariates(check.job, record),
            *_of_code(check.job, record),
            *_of_sources(check, record),
        ]
    )
    if "Basis" not in record:
        return Finding(found.changed, EARLIER_RELEASE)
    # Said once.
    return (
        Finding(found.changed) if any(NOT_CHECKED in own for own in record["Cautions"]) else found
    )


def check_group_results(job: Job, results: Sequence[Result]) -> dict[str, Finding]:
    """What has become of each of ``results``, by its stem.

    Those that are out of date are logged.
    """
    check = InputCheck(job)
    findings = {result.stem: _finding(check, result) for result in results}
    if outdated := {stem: found.changed for stem, found in findings.items() if found.changed}:
        with job_log(job, "group", job.settings):
            for stem, why in outdated.items():
                log.warning("group/%s is out of date, and is left off the page: %s.", stem, why)
    return findings
