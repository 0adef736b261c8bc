"""The recordings that the group level expects: the dataset's, and absent ones with results."""

import logging
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from bidsapp.dataset.finding.discovery import Recording
from bidsapp.dataset.finding.index import entities
from bidsapp.dataset.finding.state_names import event_key, state_label
from bidsapp.derivatives.results import RECORD, read_result
from bidsapp.files.text import read_json
from bidsapp.jobs.job import Job
from bidsapp.jobs.staleness import recording_of
from bidsapp.settings import datatype_of

log = logging.getLogger(__name__)


def _every_record(job: Job) -> list[Path]:
    return sorted(job.out_dir.glob(f"sub-*/**/sub-*_desc-*{RECORD}"))


def _seg_of(path: Path) -> str:
    return found[1] if (found := re.search("_seg-([^_]+)_", path.name)) else ""


def record_files(job: Job, seg: str = "") -> list[Path]:
    """Of all participants' results in the parcellation ``seg``, or of those that are in none."""
    return [path for path in _every_record(job) if _seg_of(path) == seg]


def saved_segs(job: Job) -> list[str]:
    """The names of the parcellations in which any participant has a result."""
    return sorted(set(map(_seg_of, _every_record(job))) - {""})


def _analysed_files(job: Job) -> tuple[Path, ...]:
    """The raw file of each recording that has any result."""
    one_each = {path.name.partition("_desc-")[0]: path for path in _every_record(job)}
    results = (
        read_result(path.parent, path.name.removesuffix(RECORD)) for path in one_each.values()
    )
    return tuple(
        dict.fromkeys(
            recording_of(result.record, job.bids_dir).path for result in results if result
        )
    )


def _chosen_recordings(job: Job, made: Mapping[str, str]) -> list[Recording]:
    """``made`` gives the state, or "", of each task in the results' names.

    Without --during, all are taken.
    """
    file_task = {name: name.removesuffix(state_label(state)) for name, state in made.items()}
    asked = set(map(event_key, job.settings.brain_states.during))
    tasks = list(job.tasks)
    if not tasks:
        fitting = [name for name, state in made.items() if event_key(state) in asked] or list(made)
        tasks = sorted({file_task[name] for name in fitting})
        tasks = [task for task in tasks if task.lower().startswith("rest")] or tasks
        log.info("No --task given; taking %s.", ", ".join(tasks))
    if asked:
        # "rem" finds the results of "REM", whose files are named otherwise.
        spelt = {event_key(state): state for state in made.values()}
        states = [
            state if state in made.values() else spelt.get(event_key(state), state)
            for state in job.settings.brain_states.during
        ]
        scope = replace(job, tasks=tuple(tasks), given={**job.given, "during": states})
        return [recording for own in scope.recordings().values() for recording in own]
    wanted = set()
    for task in tasks:
        names = [name for name in made if task in (name, file_task[name])]
        names = names or [
            name for name, state in made.items() if event_key(state) == event_key(task)
        ]
        wanted |= {(file_task[name], made[name]) for name in names} or {(task, "")}
    found = replace(job, tasks=tuple(sorted({task for task, _ in wanted}))).recordings()
    return [
        replace(recording, during=state)
        for own in found.values()
        for recording in own
        for task, state in sorted(wanted)
        if task == recording.task
    ]


def scope_of(job: Job, records: Sequence[Path]) -> tuple[Job, list[Recording], str]:
    """The job, its recordings, and the name of the folder that holds their results.

    A job that names no modality gets that of ``records``.
    """
    modalities = {}
    states = {}
    for path in records:
        record = read_json(path)
        modalities[path], states[path] = record["Settings"]["modality"], record.get("During", "")
    present = set(modalities.values())
    modality = (
        job.settings.opening.modality
        if "modality" in job.given or len(present) > 1
        else next(iter(present))
    )
    if len(present) > 1 and "modality" not in job.given:
        log.warning(
            "There are results of --modality %s; taking %s. Name another to pool that one.",
            " and ".join(sorted(present)),
            modality,
        )
    records = [path for path in records if modalities[path] == modality] or records
    folder = "ieeg" if records[0].parent.name == "ieeg" else datatype_of(modality)
    scope = replace(job, given={**job.given, "modality": modality}, analysed=_analysed_files(job))
    return (
        scope,
        _chosen_recordings(
            scope, {entities(path)["task"]: states[path] for path in sorted(records)}
        ),
        folder,
    )
