"""Which results the group level pools, and the check that they may be pooled."""

import logging
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from bidsapp.dataset import derivatives
from bidsapp.dataset.derivatives import Result
from bidsapp.dataset.discovery import Recording
from bidsapp.dataset.layout import entities
from bidsapp.errors import DataError, MissingInputError, UsageError
from bidsapp.files.text import read_json
from bidsapp.settings import Settings
from bidsapp.workflows.job import Job

log = logging.getLogger(__name__)

# These say what a person's files hold rather than how they are analysed, so they may differ within a cohort.
PERSONAL_SETTINGS = ("anatomy", "line_hz", "empty_room", "eeg_montage", "ieeg_space", "event_types", "min_duration")


@dataclass(frozen=True)
class Member:
    recording: Recording
    state: str  # included, excluded, failed or missing
    reason: str = ""
    result: Result | None = None


def _member(job: Job, recording: Recording, analysis: str, datatype: str, label: str) -> Member:
    out, exclude_flagged = job.out_dir, job.settings.exclude_bad_coregistration
    is_strict = "duration" in job.given and "min_duration" not in job.given
    folder = derivatives.recording_folder(out, recording.prefix, datatype)
    result = derivatives.read_result(folder, f"{recording.prefix}_desc-{label}")
    marker = derivatives.failure_marker(out, recording, analysis)
    failure = read_json(marker) if marker.exists() else None
    # An earlier result outlives a later failure, unless the input has changed since.
    if failure and (result is None or result.record["InputFingerprint"] != failure["InputFingerprint"]):
        return Member(recording, "failed", " ".join(failure["Errors"]))
    if result is None:
        return Member(recording, "missing", "The participant level has not finished for it.")
    if name := result.damaged():
        return Member(recording, "failed", f"{name} is missing or was changed. Run the participant level again.")
    seconds = result.record["Quality"]["AnalysedSeconds"]
    if "duration" in result.record["Settings"] and is_strict and seconds < result.record["Settings"]["duration"] - 0.01:
        return Member(recording, "excluded", f"It has {seconds:g} s, less than the stated duration.", result)
    concerns = "; ".join(result.record["Quality"]["Coregistration"]["Concerns"])
    reason = f"Doubtful coregistration: {concerns}." if concerns else ""
    return Member(recording, "excluded" if concerns and exclude_flagged else "included", reason, result)


def gather(job: Job, analysis: str, labels: Mapping[str, str]) -> dict[tuple[str, str], list[Member]]:
    """Every expected recording with its state, by task and method. ``labels`` gives each method's desc."""
    methods = {label: method for method, label in labels.items()}
    records = [
        p for p in job.out_dir.glob(f"sub-*/**/sub-*_desc-*{derivatives.RECORD}") if entities(p)["desc"] in methods
    ]
    done = {(own["task"], methods[own["desc"]]) for own in map(entities, records)}
    nothing = MissingInputError(
        job.out_dir,
        f"it holds no finished results of the {analysis} analysis for these participants",
        "Run the participant level first.",
    )
    if not done:
        raise nothing
    modalities = {read_json(path)["Settings"]["modality"]: path.parent.name for path in (records[0], records[-1])}
    modality = job.settings.modality if "modality" in job.given or len(modalities) > 1 else next(iter(modalities))
    job, datatype = replace(job, given={**job.given, "modality": modality}), modalities.get(modality, modality)
    tasks = sorted({task for task, _ in done})
    if not job.tasks:
        tasks = [task for task in tasks if task.lower().startswith("rest")] or tasks
        log.info("No --task given; taking %s.", ", ".join(tasks))
    recordings = [r for found in replace(job, tasks=job.tasks or tuple(tasks)).recordings().values() for r in found]
    cohorts = {}
    for task in sorted({recording.task for recording in recordings}):
        for label in (
            [m for m in job.methods if m in labels] or [m for m in labels if (task, m) in done] or [*labels][:1]
        ):
            members = [_member(job, r, analysis, datatype, labels[label]) for r in recordings if r.task == task]
            for member in members:
                if member.reason:
                    log.warning("%s, %s: %s. %s", member.recording.prefix, label, member.state, member.reason)
            if any(member.state == "included" for member in members):
                cohorts[task, label] = members
            elif job.methods or job.tasks:
                cause = f"it holds no usable {label} result of task {task}"
                raise MissingInputError(job.out_dir, cause, "Run the participant level for it first.")
    if not cohorts:
        raise nothing
    return cohorts


def included(members: Sequence[Member]) -> dict[str, list[Result]]:
    """Each participant's runs."""
    runs = defaultdict(list)
    for member in members:
        if member.state == "included" and member.result:
            runs[member.recording.subject].append(member.result)
    return dict(runs)


def sources(job: Job, results: Sequence[Result]) -> list[str]:
    return [f"bids::{result.file('provenance.json').relative_to(job.out_dir).as_posix()}" for result in results]


def _listed(results: Sequence[Result]) -> str:
    return ", ".join(result.stem for result in results[:5]) + (
        f" and {len(results) - 5} more" if len(results) > 5 else ""
    )


def common_settings(job: Job, results: Sequence[Result]) -> tuple[Settings, str | None]:
    """The settings and atlas checksum that all ``results`` share, with the group's own settings added."""
    seen: dict[str, dict[str, list[Result]]] = defaultdict(lambda: defaultdict(list))
    values: dict[str, Any] = {}
    for result in results:
        for name, value in (result.record["Settings"] | {"the atlas": result.record.get("AtlasChecksum")}).items():
            if name not in PERSONAL_SETTINGS:
                seen[name][repr(value)].append(result)
                values[name] = value
    for name, groups in seen.items():
        if len(groups) > 1:
            detail = "; ".join(f"{value} in {_listed(members)}" for value, members in groups.items())
            remedy = "Run the participant level again with one choice, or select with --participant-label and --method."
            raise DataError(job.out_dir, f"its results differ in {name} and cannot be pooled: {detail}", remedy)
    checksum, asked = values.pop("the atlas"), job.settings.of()
    for name in sorted(set(job.given) & set(values) - {"random_seed", *job.settings.of("group")}):
        if asked[name] != values[name]:
            cause = f"{_listed(results)} were made with {name} = {values[name]!r}, not {asked[name]!r}"
            raise UsageError(
                job.out_dir, cause, "Leave the setting out here, or run the participant level again with it."
            )
    floors = [result.record["Settings"].get("min_duration") for result in results]
    shortest = {"min_duration": min(floors)} if all(floors) else {}
    return Settings(**{**values, **shortest, **job.given}), checksum
