"""Match channels.tsv with a recording's channels, and apply its types and statuses."""

import logging
import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import mne

from bidsapp.dataset.signals.tidy import tidy_table
from bidsapp.errors import DataError
from bidsapp.files.text import MISSING, Row, read_table
from bidsapp.preprocessing.channel_names import Label, auxiliary_type, plain_name, site_name
from bidsapp.private_api.in_mne import rescale
from bidsapp.private_api.in_mne_bids import apply_channels_table

log = logging.getLogger(__name__)

_VOLTS = {
    "v": 1.0,
    "mv": 1e-3,
    "uv": 1e-6,
    "μv": 1e-6,
    "microv": 1e-6,
    "microvolt": 1e-6,
    "nv": 1e-9,
}
_UNITS_THAT_MNE_KNOWS = ("uV", "\u03bcV", "\u00b5V", "\x83\xcaV", "mV")
_ELECTRODE_TYPES = ("EEG", "SEEG", "ECOG", "DBS")
_AS_IT_IS = "MEGOTHER"  # mne-bids leaves a channel of any MEG type alone


def channel_rows(
    raw: mne.io.BaseRaw, table: Path, aliases: Mapping[str, str] | None = None
) -> dict[str, Row]:
    """Map the recording's name of each channel to its row of channels.tsv.

    ``aliases`` maps the vendor's own names to the recording's.
    """
    readings: tuple[Callable[[str], str], ...] = (
        str,
        plain_name,
        lambda name: site_name(name, Label.of(name).against),
    )
    own = {**(aliases or {}), **{name: name for name in raw.ch_names}}
    lookups = []
    for reading in readings:
        keys = [reading(name) for name in own]
        lookups.append({key: name for key, name in zip(keys, own.values()) if keys.count(key) == 1})
    rows: dict[str, Row] = {}
    stray = None
    for row in read_table(table, ["name"]):
        if (status := row.text("status").lower()) not in ("good", "bad", "n/a", ""):
            raise row.error("status", "good, bad or n/a")
        found = (
            lookup.get(reading(row.text("name"))) for reading, lookup in zip(readings, lookups)
        )
        if name := next(filter(None, found), None):
            rows[name] = row if status == "bad" else rows.get(name, row)
        elif status == "bad":
            stray = stray or row
    if stray and not rows:
        require_rows(raw, table, rows)
    if stray:
        raise stray.error(
            "name", "the name of a channel of the recording, since the row is marked bad"
        )
    return rows


def _bids_type(row: Row) -> str:
    kind = unicodedata.normalize("NFKC", row.text("type")).upper().replace("EKG", "ECG")
    # A slip in a type would silently cost a contact; no other type of BIDS holds these words.
    if kind not in _ELECTRODE_TYPES and re.search("EEG|ECOG|DBS", kind):
        raise row.error("type", "EEG, SEEG, ECOG, DBS or another channel type of BIDS")
    return "" if kind.lower() in MISSING else kind


def require_rows(raw: mne.io.BaseRaw, table: Path, rows: Mapping[str, Row]) -> None:
    """Refuse a table that matches no channel, and warn of the channels that it lacks.

    This is for formats without channel types, where the table is all there is to go by.
    """
    if not (listed := read_table(table, ["name"])):
        return
    if not rows:
        cause = (
            f"its names ({listed[0].text('name')}, ...) differ from the recording's"
            f" ({raw.ch_names[0]}, ...)"
        )
        raise DataError(table, cause, "Use the same channel names in both, and in electrodes.tsv.")
    if unlisted := [name for name in raw.ch_names if name not in rows]:
        log.warning(
            "%s: it has no row for %s, so their type and status are unknown.",
            table,
            ", ".join(unlisted[:12]),
        )


def apply_channels(raw: mne.io.BaseRaw, rows: Mapping[str, Row], *, untyped: bool) -> None:
    """Set the types and the bad channels of ``raw`` from the rows of channels.tsv, in place.

    In an ``untyped`` format, a label such as "ECG II" gives the type where the table does not.
    """
    types = {}
    for name, own in zip(raw.ch_names, raw.get_channel_types()):
        kind = _bids_type(rows[name]) if name in rows else ""
        if untyped and own == "eeg":
            kind = kind or auxiliary_type(name) or ""
        # Reference sensors and triggers are needed for what they are, whatever a converter called
        # them.
        is_vendors = not untyped and own in ("ref_meg", "stim", "chpi")
        types[name] = _AS_IT_IS if is_vendors or kind in ("", own.upper()) else kind
    retyped = {name for name, kind in types.items() if not kind.startswith("MEG") and kind != "HLU"}
    projectors = list(raw.info["projs"])
    raw.info["projs"].clear()  # MNE will not retype a channel that a projector holds
    marked = {
        *raw.info["bads"],
        *(name for name, row in rows.items() if row.text("status").lower() == "bad"),
    }
    statuses = ["bad" if name in marked else "good" for name in raw.ch_names]
    with tidy_table(
        {"name": raw.ch_names, "type": list(types.values()), "status": statuses}
    ) as table:
        apply_channels_table(table, raw)
    # An average reference is made anew; any other projector still holds on the channels that are
    # left.
    raw.info["projs"].extend(
        own
        for own in projectors
        if "Average EEG" not in own["desc"] or not retyped & set(own["data"]["col_names"])
    )


def apply_edf_units(raw: mne.io.BaseRaw, units: Sequence[str], rows: Mapping[str, Row]) -> None:
    """Rescale the EDF or BDF channels whose unit MNE has misread, in place.

    MNE takes a channel to be in volts unless the header's ``units`` say uV or mV, spelt just so.
    """

    def volts(unit: str) -> float | None:
        return _VOLTS.get(unicodedata.normalize("NFKC", unit).strip().lower().removesuffix("s"))

    for pick, (name, unit, kind) in enumerate(zip(raw.ch_names, units, raw.get_channel_types())):
        stated = volts(unit) or (volts(rows[name].text("units")) if name in rows else None)
        if unit not in _UNITS_THAT_MNE_KNOWS and stated and kind != "stim":
            rescale(raw, [pick], stated)
