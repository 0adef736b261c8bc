"""Apply the types and statuses of channels.tsv to a recording."""

import logging
import re
import unicodedata
from pathlib import Path

import mne

from bidsapp.errors import DataError
from bidsapp.files.text import MISSING, read_table
from bidsapp.preprocessing.sensors import plain_name

log = logging.getLogger(__name__)

_TYPES = {kind: kind for kind in ("ecg", "eog", "emg", "eeg", "seeg", "ecog", "dbs")}
_TYPES |= {"veog": "eog", "heog": "eog", "ekg": "ecg", "trig": "stim"}


def apply_channels(raw: mne.io.BaseRaw, table: Path, untyped: bool) -> None:
    """``untyped`` formats store no channel types, so the table is all there is to go by."""
    names = {plain_name(name): name for name in raw.ch_names} | {name: name for name in raw.ch_names}
    rows = read_table(table, ["name"])
    found = [names.get(row.text("name")) or names.get(plain_name(row.text("name"))) for row in rows]
    if untyped and rows and not any(found):
        cause = f"its names ({rows[0].text('name')}, ...) differ from the recording's ({raw.ch_names[0]}, ...)"
        raise DataError(table, cause, "Use the same channel names in both, and in electrodes.tsv.")
    if untyped and rows and (unlisted := [name for name in raw.ch_names if name not in found]):
        log.warning("%s: it has no row for %s, so their type and status are unknown.", table, ", ".join(unlisted[:12]))
    types = {}
    for row, name in zip(rows, found):
        if (status := row.text("status").lower()) not in ("good", "bad", "n/a", ""):
            raise row.error("status", "good, bad or n/a")
        if status == "bad" and name is None:
            raise row.error("name", "the name of a channel of the recording, since the row is marked bad")
        if status == "bad" and name not in raw.info["bads"]:
            raw.info["bads"] += [name]
        kind = unicodedata.normalize("NFKC", row.text("type")).lower()
        if name and (kind in _TYPES or (untyped and kind not in MISSING)):
            types[name] = _TYPES.get(kind, "misc")
            # A slip in a type would silently cost a contact; no other type of BIDS holds these words.
            if kind not in _TYPES and re.search("eeg|ecog|dbs", kind):
                raise row.error("type", "EEG, SEEG, ECOG, DBS or another channel type of BIDS")
    projected = {name for projector in raw.info["projs"] for name in projector["data"]["col_names"]}
    own = dict(zip(raw.ch_names, raw.get_channel_types()))
    types = {name: kind for name, kind in types.items() if kind != own[name]}
    if projected & set(types):  # MNE will not retype a channel that a projector holds
        with raw.info._unlock():
            raw.info["projs"] = [p for p in raw.info["projs"] if not set(p["data"]["col_names"]) & set(types)]
    raw.set_channel_types(types, on_unit_change="ignore", verbose="error")
