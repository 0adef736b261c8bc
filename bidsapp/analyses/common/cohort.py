"""Which results the group level pools, and the check that they may be pooled."""

import logging
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bidsapp.dataset.discovery import Recording
from bidsapp.dataset.index import entities
from bidsapp.dataset.state_names import event_key, state_label
from bidsapp.derivatives.folder import failure_marker, recording_folder
from bidsapp.derivatives.results import RECORD, Result, read_result
from bidsapp.errors import DataError, MissingInputError, UsageError, VieegError
from bidsapp.files.text import read_json
from bidsapp.methods.registry import chosen_methods, in_page_order
from bidsapp.pipeline.job import Job
from bidsapp.settings import Settings

log = logging.getLogger(__name__)

# These say what a person's files hold rather than how they are analysed, so they may differ within a cohort.
PERSONAL_SETTINGS = ("anatomy", "line_hz", "empty_room", "eeg_montage", "ieeg_space", "event_types", "min_duration")


@dataclass(frozen=True)
class Member:
    """A recording that the group level expects, and what became of it."""

    recording: Recording
    state: str  # included, excluded, failed or missing
    reason: str = ""
    result: Result | None = None


@dataclass(frozen=True)
class Cohorts:
    """What one analysis has to pool."""

    members: dict[tuple[str, str], list[Member]]  # by task and method; each has an included one
    faults: list[VieegError]  # for what was asked for and cannot be pooled

    def results(self) -> list[Result]:
        """Every included one."""
        return [result for members in self.members.values() for result in included_results(members)]


def _member(job: Job, recording: Recording, analysis: str, result: Result | None, checksum: str | None) -> Member:
    """``checksum`` is that of the user's method as it is now."""
    marker = failure_marker(job.out_dir, recording, analysis)
    failure = read_json(marker) if marker.exists() else None
    # An earlier result outlives a later failure, unless the input has changed since.
    if failure and (result is None or result.record["InputFingerprint"] != failure["InputFingerprint"]):
        return Member(recording, "failed", " ".join(failure["Errors"]))
    if result is None:
        return Member(recording, "missing", "The participant level has not finished for it.")
    if event_key(other := result.record.get("During", "")) != event_key(recording.during):
        return Member(recording, "missing", f"The result of that name is of {other or 'a whole recording'}.")
    if name := result.damaged():
        return Member(recording, "failed", f"{name} is missing or was changed. Run the participant level again.")
    if checksum and checksum != result.record.get("MethodChecksum"):
        return Member(recording, "missing", "The method's code has changed since. Run the participant level again.")
    seconds = result.record["Quality"]["AnalysedSeconds"]
    is_strict = "duration" in job.given and "min_duration" not in job.given
    if is_strict and seconds < result.record["Settings"].get("duration", 0) - 0.01:
        return Member(recording, "excluded", f"It has {seconds:g} s, less than the stated duration.", result)
    concerns = "; ".join(result.record["Quality"]["Coregistration"]["Concerns"])
    reason = f"Doubtful coregistration: {concerns}." if concerns else ""
    is_excluded = concerns and job.settings.exclude_bad_coregistration
    return Member(recording, "excluded" if is_excluded else "included", reason, result)


def _records(job: Job) -> list[Path]:
    return list(job.out_dir.glob(f"sub-*/**/sub-*_desc-*{RECORD}"))


def _chosen_recordings(job: Job, made: Mapping[str, str]) -> list[Recording]:
    """``made`` gives the state, or "", of each task in the results' names. Without --during, all are taken."""
    file_task = {name: name.removesuffix(state_label(state)) for name, state in made.items()}
    asked = set(map(event_key, job.settings.during))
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
            state if state in made.values() else spelt.get(event_key(state), state) for state in job.settings.during
        ]
        scope = replace(job, tasks=tuple(tasks), given={**job.given, "during": states})
        return [recording for own in scope.recordings().values() for recording in own]
    wanted = set()
    for task in tasks:
        names = [name for name in made if task in (name, file_task[name])]
        names = names or [name for name, state in made.items() if event_key(state) == event_key(task)]
        wanted |= {(file_task[name], made[name]) for name in names} or {(task, "")}
    found = replace(job, tasks=tuple(sorted({task for task, _ in wanted}))).recordings()
    return [
        replace(recording, during=state)
        for own in found.values()
        for recording in own
        for task, state in sorted(wanted)
        if task == recording.task
    ]


def _scope(job: Job, records: Sequence[Path]) -> tuple[Job, list[Recording], str]:
    """``job`` with the modality of these records where it names none; its recordings; and their results' folder."""
    modalities = {}
    states = {}
    for path in records:
        record = read_json(path)
        modalities[path], states[path] = record["Settings"]["modality"], record.get("During", "")
    present = set(modalities.values())
    modality = job.settings.modality if "modality" in job.given or len(present) > 1 else next(iter(present))
    if len(present) > 1 and "modality" not in job.given:
        log.warning("It holds MEG and EEG; taking %s. Run again with --modality for the other.", modality.upper())
    records = [path for path in records if modalities[path] == modality] or records
    folder = "ieeg" if records[0].parent.name == "ieeg" else modality
    scope = replace(job, given={**job.given, "modality": modality})
    return scope, _chosen_recordings(scope, {entities(path)["task"]: states[path] for path in sorted(records)}), folder


def _fault(job: Job, task: str, method: str, members: Sequence[Member]) -> VieegError | None:
    """Why these cannot be pooled."""
    if not (results := included_results(members)):
        cause = f"it holds no usable {method} result of task {task}"
        return MissingInputError(job.out_dir, cause, "Run the participant level for it first.")
    if len({result.record.get("MethodChecksum") for result in results}) > 1:
        cause = f"its {method} results of task {task} were made with different versions of that method's code"
        return DataError(job.out_dir, cause, "Run the participant level again with one version.")
    return None


def gather(job: Job, analysis: str, descs: Mapping[str, str]) -> Cohorts:
    """Every expected recording with its state. ``descs`` gives the desc of each method's participant result."""
    records = [path for path in _records(job) if entities(path)["desc"] in descs.values()]
    done = {(own["task"], own["desc"]) for own in map(entities, records)}
    cause = f"it holds no finished results of the {analysis} analysis for these participants"
    nothing = MissingInputError(job.out_dir, cause, "Run the participant level first.")
    if not records:
        raise nothing
    scope, recordings, datatype = _scope(job, records)
    named = [name for name in job.methods if name in descs]
    custom = [path.function for path in job.custom_methods if path.function in descs]
    checksums = {
        method.name: method.provenance().get("MethodChecksum")
        for method in chosen_methods(job.methods, job.custom_methods)
    }

    def member(recording: Recording, method: str) -> Member:
        folder = recording_folder(job.out_dir, recording.prefix, datatype)
        # Before names had tags, a folder could hold both modalities wherever their files did not meet.
        saved = (
            read_result(folder, f"{start}_desc-{descs[method]}") for start in (recording.prefix, recording.plain_prefix)
        )
        result = next(
            (own for own in saved if own and own.record["Settings"]["modality"] == scope.settings.modality), None
        )
        found = _member(job, recording, analysis, result, checksums.get(method))
        if found.reason:
            log.warning("%s, %s: %s. %s", recording.prefix, method, found.state, found.reason)
        return found

    cohorts = Cohorts({}, [])
    for task in sorted({recording.output_task for recording in recordings}):
        were_run = [method for method, desc in descs.items() if (task, desc) in done]
        for method in dict.fromkeys([*(named or were_run or list(descs)[:1]), *custom]):
            members = [member(recording, method) for recording in recordings if recording.output_task == task]
            if not (fault := _fault(job, task, method, members)):
                cohorts.members[task, method] = members
            elif job.methods or job.tasks or job.settings.during or method in custom or included_results(members):
                cohorts.faults.append(fault)
    if not cohorts.members:
        raise cohorts.faults[0] if cohorts.faults else nothing
    return cohorts


def methods_to_pool(job: Job, analysis: str) -> list[str]:
    """The names of the chosen methods, and of all others that ``analysis`` has results of."""
    records: dict[str, dict[str, Any]] = {}
    for path in _records(job):  # one for each desc will do
        desc = entities(path)["desc"]
        if desc not in records and (result := read_result(path.parent, path.name.removesuffix(RECORD))):
            records[desc] = result.record
    were_run = [own["Method"] for own in records.values() if own["Analysis"] == analysis and "Method" in own]
    return in_page_order([*were_run, *(method.name for method in chosen_methods(job.methods, job.custom_methods))])


def group_prefix(task: str, members: Sequence[Member]) -> str:
    """What the names of their pooled tables begin with."""
    tag = members[0].recording.name_tag
    return f"task-{task}_acq-{tag}" if tag else f"task-{task}"


def included(members: Sequence[Member]) -> dict[str, list[Result]]:
    """Each participant's runs."""
    runs = defaultdict(list)
    for member in members:
        if member.state == "included" and member.result:
            runs[member.recording.subject].append(member.result)
    return dict(runs)


def included_results(members: Sequence[Member]) -> list[Result]:
    """The same, in one list."""
    return [result for runs in included(members).values() for result in runs]


def origins(job: Job, results: Sequence[Result]) -> dict[str, Any]:
    """For the sidecars of what is pooled from ``results``: their records and state, and an outside method's code."""
    records = [result.file("provenance.json").relative_to(job.out_dir).as_posix() for result in results]
    method = {key: value for key, value in results[0].record.items() if key in ("MethodSource", "MethodChecksum")}
    states = {event_key(own): own for result in results if (own := result.record.get("During"))}
    during = {"During": ", ".join(states.values())} if states else {}
    return {"Sources": [f"bids::{path}" for path in records], **method, **during}


def _listed(results: Sequence[Result]) -> str:
    first = ", ".join(result.stem for result in results[:5])
    return first if len(results) <= 5 else f"{first} and {len(results) - 5} more"


def common_settings(job: Job, results: Sequence[Result]) -> Settings:
    """The settings that all ``results`` share, with the group's own settings added."""
    seen: dict[tuple[str, str], dict[str, list[Result]]] = defaultdict(lambda: defaultdict(list))
    values: dict[str, Any] = {}
    for result in results:
        facts = {"the atlas": result.record.get("AtlasChecksum")}
        if "StateMarkers" in result.record:
            facts["state_markers"] = tuple(result.record["StateMarkers"])
        for name, value in (result.record["Settings"] | facts).items():
            if name not in PERSONAL_SETTINGS:
                # Each state of the brain has its own of the atlas.
                state = event_key(result.record.get("During", "")) if name in ("atlas_state", "the atlas") else ""
                seen[name, state][repr(value)].append(result)
                values[name] = value
    for (name, _), groups in seen.items():
        if len(groups) > 1:
            detail = "; ".join(f"{value} in {_listed(members)}" for value, members in groups.items())
            remedy = "Run the participant level again with one choice, or select with --participant-label and --method."
            raise DataError(job.out_dir, f"its results differ in {name} and cannot be pooled: {detail}", remedy)
    del values["the atlas"]
    values.pop("state_markers", None)  # only the participant level reads events
    asked = job.settings.of()
    for name in sorted(set(job.given) & set(values) - {"random_seed", *job.settings.of("group")}):
        if asked[name] != values[name]:
            cause = f"{_listed(results)} were made with {name} = {values[name]!r}, not {asked[name]!r}"
            raise UsageError(
                job.out_dir, cause, "Leave the setting out here, or run the participant level again with it."
            )
    floors = [result.record["Settings"].get("min_duration") for result in results]
    shortest = {"min_duration": min(floors)} if all(floors) else {}
    return Settings.from_values({**values, **shortest, **job.given}, job.declared)


def member_table(members: Sequence[Member]) -> pd.DataFrame:
    """A row for each recording, for the group's quality table."""
    rows = []
    for member in members:
        row: dict[str, Any] = {
            "participant": member.recording.subject,
            "recording": member.recording.prefix,
            "state": member.state,
            "reason": member.reason,
        }
        if member.result:
            quality = member.result.record["Quality"]
            fit = quality["Coregistration"]
            row |= {
                "anatomy": quality["Anatomy"],
                "residual": fit["ResidualMm"] or np.nan,
                "flagged": bool(fit["Concerns"]),
                "n_bad_channels": len(quality["BadChannels"]),
                "rank": quality["Rank"],
            }
        rows.append(row)
    return pd.DataFrame(rows)
