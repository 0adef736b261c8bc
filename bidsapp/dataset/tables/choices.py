"""The small tables that users write for an analysis."""

import logging
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from bidsapp.dataset.finding.discovery import Recording, subject_recordings
from bidsapp.dataset.finding.index import entities, has_foreign_entity
from bidsapp.dataset.finding.layout import same_label
from bidsapp.errors import DataError
from bidsapp.files.text import MISSING, Row, folded, read_table
from bidsapp.preprocessing.channel_names import plain_name

log = logging.getLogger(__name__)

MAX_STATES = 30
_NUMBER_START = r"[-+\u2212(]?[.,]?\d"
_ANSWERS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


def _covers(wanted: dict[str, str], recording: Recording) -> bool:
    return all(same_label(key, label, recording.entities.get(key)) for key, label in wanted.items())


def source_choices(path: Path, recording: Recording) -> dict[str, bool]:
    """Read which candidate sources of ``recording`` the user calls spiking, by their names."""
    choices: dict[str, bool] = {}
    for row in read_table(path, ["recording", "name", "spiking"]):
        name = Path(row.text("recording"))
        wanted = {} if has_foreign_entity(name) else entities(name)
        known = (
            subject_recordings(recording.root, wanted["sub"], recording.path.parent.name)
            if "sub" in wanted
            else []
        )
        if not any(_covers(wanted, other) for other in known):
            raise row.error(
                "recording", "a recording of the dataset, such as sub-01 or sub-01_task-rest_run-1"
            )
        if (answer := _ANSWERS.get(row.text("spiking").lower())) is None:
            raise row.error("spiking", "true or false")
        if (
            _covers(wanted, recording)
            and choices.setdefault(row.text("name").lower(), answer) != answer
        ):
            raise row.error("name", "one answer for each source")
    return choices


def _is_remark(rows: Sequence[Row], title: str) -> bool:
    """Whether the column has words and no number."""
    cells = [row.text(title) for row in rows]
    return any(cell.lower() not in MISSING for cell in cells) and not any(
        re.match(_NUMBER_START, c) for c in cells
    )


def state_maps(
    path: Path, sensors: Sequence[str], *, strict: bool = True
) -> tuple[list[str], np.ndarray]:
    """Read the sensor maps of brain states from a user's table.

    Parameters
    ----------
    path : Path
        A table with the column name, and a column for each state. Rows of other channels are
        ignored.
    sensors : sequence of str
        The recording's good channels.
    strict : bool
        If false, the table may lack a tenth of them, which cleaning may yet find bad.

    Returns
    -------
    states : list of str
        The states' names.
    maps : ndarray, shape (n_sensors, n_states)
        In the table's unit, for those ``sensors`` that it has.
    """
    rows, by_name = read_table(path, ["name"]), dict[str, Row]()
    states = [
        title for title in (rows[0].titles if rows else ()) if folded(title) not in ("name", "")
    ]
    if remarks := [title for title in states if _is_remark(rows, title)]:
        log.warning("%s: %s holds no numbers, and is not taken as a map.", path, ", ".join(remarks))
        states = [title for title in states if title not in remarks]
    if not 0 < len(states) <= MAX_STATES or len(set(map(folded, states))) < len(states):
        raise DataError(
            path,
            f"it has {len(states)} states",
            f"Give name, then 1 to {MAX_STATES} differently named columns.",
        )
    for row in rows:
        if by_name.setdefault(plain_name(row.text("name")), row) is not row:
            raise row.error("name", "each channel once")
    absent = [name for name in sensors if plain_name(name) not in by_name]
    if len(absent) > (0 if strict else 0.1 * len(sensors)):
        cause = f"it lacks {len(absent)} of the recording's good channels, such as {absent[0]}"
        raise DataError(path, cause, "Add them, or mark them bad in channels.tsv.")
    listed = [by_name[plain_name(name)] for name in sensors if name not in absent]
    return states, np.array(
        [[row.number(state, optional=not strict) for state in states] for row in listed]
    )
