"""What became of each recording that the group level expects, and the table that says so."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bidsapp.dataset.finding.discovery import Recording
from bidsapp.dataset.finding.state_names import event_key
from bidsapp.derivatives.folder import failure_marker
from bidsapp.derivatives.results import Result
from bidsapp.files.text import read_json
from bidsapp.jobs.input_record import MASK
from bidsapp.jobs.job import Job
from bidsapp.jobs.staleness import EARLIER_RELEASE, Finding, InputCheck

RUN_AGAIN = "Run the participant level again."
# For the sidecar of the table of members.
MEMBER_COLUMNS = {
    "state": {
        "Description": (
            "included, excluded, failed, missing, or stale if its inputs have changed since."
        )
    },
    "inputs": {
        "Description": (
            "Whether the result's inputs are today's: unchanged, changed, or not checked and why."
        )
    },
}


@dataclass(frozen=True)
class Member:
    """A recording that the group level expects, and what became of it."""

    recording: Recording
    state: str  # included, excluded, failed, stale or missing
    reason: str = ""
    result: Result | None = None
    inputs: Finding | None = None  # what the check of the result's inputs found

    def noting(self, *sentences: str) -> "Member":
        """A copy with ``sentences`` added to its reason."""
        return replace(self, reason=" ".join(filter(None, [self.reason, *sentences])))

    def also_checked(self, found: Finding) -> "Member":
        """A copy that also holds what a check of more of its files found."""
        return replace(self, inputs=Finding.first([self.inputs or Finding(), found]))


def stale_mask_text(change: str) -> str:
    """Why a member has no scores against a mask."""
    return (
        f"It has no scores against a mask, since {change}. "
        "To get them, run both levels with the same mask and --resection-mask."
    )


def _by_quality(job: Job, recording: Recording, result: Result, inputs: Finding) -> Member:
    seconds = result.record["Quality"]["AnalysedSeconds"]
    is_strict = "duration" in job.given and "min_duration" not in job.given
    if is_strict and seconds < result.record["Settings"].get("duration", 0) - 0.01:
        return Member(
            recording,
            "excluded",
            f"It has {seconds:g} s, less than the stated duration.",
            result,
            inputs,
        )
    concerns = "; ".join(result.record["Quality"]["Coregistration"]["Concerns"])
    reason = f"Doubtful coregistration: {concerns}." if concerns else ""
    is_excluded = concerns and job.settings.group.exclude_bad_coregistration
    return Member(recording, "excluded" if is_excluded else "included", reason, result, inputs)


def member_of(
    check: InputCheck,
    recording: Recording,
    result: Result | None,
    *,
    analysis: str,
    roles: Sequence[str],
    checksums: Sequence[str],
) -> Member:
    """Decide whether a recording's result is pooled, and say why not.

    Parameters
    ----------
    check : InputCheck
        Compares the result's input files with the dataset's.
    recording : Recording
        One that the group level expects.
    result : Result or None
        Its saved result, if it has one.
    analysis : str
        The analysis whose failure marker is read.
    roles : sequence of str
        The roles of the input files that matter.
    checksums : sequence of str
        Those that stand for the user's method as it is now; none for a built-in one.

    Returns
    -------
    Member
        With its state, and the reason for it.
    """
    marker = failure_marker(check.job.out_dir, recording, analysis)
    failure = read_json(marker) if marker.exists() else None
    failed = Member(recording, "failed", " ".join(failure["Errors"])) if failure else None
    if result is None:
        return failed or Member(
            recording, "missing", "The participant level has not finished for it."
        )
    found = check.of(result, *(role for role in roles if role != MASK))
    # An earlier result outlives a later failure, unless the input has changed since. To be purged
    # is no change.
    is_purged = not found.changed and found.unchecked not in ("", EARLIER_RELEASE)
    if (
        failed
        and failure
        and result.record["InputFingerprint"] != failure["InputFingerprint"]
        and not is_purged
    ):
        return failed
    if event_key(other := result.record.get("During", "")) != event_key(recording.during):
        return Member(
            recording, "missing", f"The result of that name is of {other or 'a whole recording'}."
        )
    if name := result.damaged():
        return Member(recording, "failed", f"{name} is missing or was changed. {RUN_AGAIN}")
    if checksums and result.record.get("MethodChecksum") not in checksums:
        return Member(recording, "missing", f"The method's code has changed since. {RUN_AGAIN}")
    if found.changed:
        remedy = (
            RUN_AGAIN if recording.path.exists() else "Delete its results if it is to stay out."
        )
        return Member(
            recording, "stale", f"Since it was analysed, {found.changed}. {remedy}", inputs=found
        )
    mask = check.of(result, MASK) if MASK in roles else Finding()
    member = _by_quality(
        check.job, recording, replace(result, has_stale_mask=bool(mask.changed)), found
    )
    return member.also_checked(mask).noting(mask.changed and stale_mask_text(mask.changed))


def included(members: Sequence[Member]) -> dict[str, list[Result]]:
    """The included results of each participant, by label."""
    runs = defaultdict(list)
    for member in members:
        if member.state == "included" and member.result:
            runs[member.recording.subject].append(member.result)
    return dict(runs)


def included_results(members: Sequence[Member]) -> list[Result]:
    """The included results of all participants, in one list."""
    return [result for runs in included(members).values() for result in runs]


def _inputs_text(found: Finding | None) -> str:
    if found is None:
        return ""
    if found.changed:
        return f"changed: {found.changed}"
    return f"not checked: {found.unchecked}" if found.unchecked else "unchanged"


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
    return pd.DataFrame(rows).assign(inputs=[_inputs_text(member.inputs) for member in members])
