"""The table that says who is compared with whom."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import pandas as pd

from bidsapp.analyses.common.pooling.members import Member
from bidsapp.analyses.regions.people import Scans
from bidsapp.dataset.tables.participants import Grouping


def role_table(
    roles: Mapping[str, Scans],
    members: Sequence[Member],
    groupings: Sequence[Grouping],
    unused: str,
    reasons: Mapping[str, str],
) -> pd.DataFrame:
    """A row for each scan of ``roles``, and for all others in ``members`` or participants.tsv.

    ``unused`` says why someone with a usable result has no role, unless ``reasons`` has their
    label.
    """

    def row(subject: str, role: str, recordings: str = "", reason: str = "") -> tuple[str, ...]:
        by_column = {grouping.column: grouping.group_of(subject) for grouping in groupings}
        return f"sub-{subject}", ", ".join(by_column.values()), role, recordings, reason

    rows = [
        row(scan.subject, role, ", ".join(run.recording.prefix for run in runs))
        for role, scans in roles.items()
        for scan, runs in scans.items()
    ]
    states = defaultdict(set)
    for member in members:
        states[member.recording.subject].add(member.state)
    everyone = {*states, *(label for grouping in groupings for label in grouping.rows)}
    for subject in sorted(everyone - {scan.subject for scans in roles.values() for scan in scans}):
        if "included" in states[subject]:
            reason = reasons.get(subject, unused)
        elif states[subject]:
            reason = f"No usable result: {' or '.join(sorted(states[subject]))}."
        else:
            reason = "No recording among the chosen participants, tasks and sessions."
        rows.append(row(subject, "left out", reason=reason))
    return pd.DataFrame(rows, columns=["participant_id", "group", "role", "recordings", "reason"])
