"""The MNI Open iEEG Atlas as CSV tables and one EDF for each region."""

import re
import warnings
from dataclasses import dataclass
from typing import NamedTuple

import edfio
import numpy as np
import pandas as pd

from bidsapp.errors import DataError, MissingInputError, brief
from bidsapp.files.text import MAX_TEXT_BYTES, Row, decode, folded, parse_table
from bidsapp.reference.download import WHERE, Item
from bidsapp.reference.model import ATLAS_SFREQ, MAX_CHANNELS, XYZ

STATE_LETTERS = {"wake": "W", "n2": "N", "n3": "D", "rem": "R"}
_VOLTS = {"uv": 1e-6, "µv": 1e-6, "mv": 1e-3, "v": 1.0}


@dataclass(frozen=True)
class Release:
    """What the EDF and the MAT form of the atlas have in common."""

    # Name electrode_type patient hemisphere region x y z; region 0 is unknown.
    channels: pd.DataFrame
    region_names: dict[int, str]
    signals: dict[str, np.ndarray]  # by channel name, V, gaps included
    silence: dict[str, float]  # by channel name, the size below which a sample may be a gap
    file_regions: dict[str, int]  # by channel name, the region of the file that held it
    bipolar: bool = True
    simulated: bool = False


def find(items: list[Item], stem: str) -> Item | None:
    return next((item for item in items if folded(item.name) == folded(f"{stem}.csv")), None)


def _table(item: Item, required: list[str]) -> list[Row]:
    return parse_table(decode(item.read(MAX_TEXT_BYTES), item), item, required)


def _channel(row: Row, regions: dict[int, str]) -> dict[str, object]:
    side = row.text("Hemisphere").upper()
    kind = row.text("Electrode type").upper()
    if side not in ("L", "R", "LEFT", "RIGHT"):
        raise row.error("Hemisphere", "L or R")
    if kind not in ("D", "M", "A", "G"):
        raise row.error("Electrode type", "D, M, A or G")
    if not row.text("Channel name"):
        raise row.error("Channel name", "a name")
    region = 0 if np.isnan(row.number("Region", optional=True)) else row.integer("Region")
    if region and region not in regions:
        raise row.error("Region", "a number that RegionInformation.csv lists")
    if outside := [axis for axis in XYZ if abs(row.number(axis)) > 150]:
        raise row.error(outside[0], "millimetres in ICBM152 space")
    return {
        "name": row.text("Channel name"),
        "electrode_type": kind,
        "patient": str(row.integer("Patient")),
        "hemisphere": side[0],
        "region": region,
        **{axis: row.number(axis) for axis in XYZ},
    }


class _Signal(NamedTuple):
    label: str
    unit: str
    sfreq: float
    step: float  # between two stored values
    values: np.ndarray


def _signal(stored: edfio.EdfSignal) -> _Signal:
    step = abs(
        (stored.physical_max - stored.physical_min) / (stored.digital_max - stored.digital_min)
    )
    if not np.abs(stored.data).max(initial=0) < np.finfo(np.float32).max:
        raise ValueError(f"the range of {stored.label} is not a number")
    return _Signal(
        stored.label.strip(),
        stored.physical_dimension,
        stored.sampling_frequency,
        step,
        stored.data,
    )


def _read_edf(item: Item) -> list[_Signal]:
    """edfio decodes a field only when it is asked for, so all that is needed is asked for here."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")  # edfio only warns of a cut file
            return list(
                map(_signal, edfio.read_edf(item.read(), header_encoding="latin-1").signals)
            )
    except (ValueError, IndexError, ArithmeticError, UnboundLocalError, Warning) as error:
        raise DataError(
            item, f"it is not a whole EDF file ({brief(error)})", "Download it again."
        ) from None


def read_edf_release(items: list[Item], channel_table: Item, state: str) -> Release:
    if (region_table := find(items, "RegionInformation")) is None:
        raise MissingInputError(channel_table, "RegionInformation.csv is not beside it", WHERE)
    region_rows = _table(region_table, ["Region", "Region name"])
    regions = {row.integer("Region"): row.text("Region name") for row in region_rows}
    if unnamed := [row for row in region_rows if not row.text("Region name")]:
        raise unnamed[0].error("Region name", "a name")
    if len(regions) < len(region_rows):
        raise DataError(region_table, "a region number stands twice", "Keep one row for each.")
    rows = _table(
        channel_table, ["Channel name", "Electrode type", "Patient", "Hemisphere", "Region", *XYZ]
    )
    if not 0 < len(rows) <= MAX_CHANNELS:
        raise DataError(
            channel_table, f"it lists {len(rows)} channels", f"An atlas has 1 to {MAX_CHANNELS}."
        )
    channels = pd.DataFrame([_channel(row, regions) for row in rows])
    if (twice := channels["name"].str.casefold().duplicated()).any():
        raise rows[twice.argmax()].error("Channel name", "each channel once")

    letter = STATE_LETTERS[state]
    names = {name.casefold(): name for name in channels["name"]}
    numbers = {folded(name): number for number, name in regions.items()}
    release = Release(
        channels,
        regions,
        {},
        {},
        {},
        bipolar=not all(row.text("Montage").lower() == "monopolar" for row in rows),
        simulated=any(item.name == "SIMULATED.txt" for item in items),
    )
    seen: dict[str, Item] = {}
    for item in items:
        match = re.fullmatch(r"(?i)(.*?)(?:_([WNDR]))?\.edf", item.name)
        # The 2018 release has wakefulness only, and no state letter.
        if (
            not match
            or (match[2] or "W").upper() != letter
            or not (match[2] or folded(match[1]) in numbers)
        ):
            continue
        if (earlier := seen.setdefault(item.name.casefold(), item)) is not item:
            if earlier.read() != item.read():
                raise DataError(
                    item,
                    f"it differs from {earlier}",
                    "Keep one release of the atlas in the folder.",
                )
            continue
        for signal in _read_edf(item):
            label = signal.label
            name = names.get(
                label.removesuffix(letter).casefold() if match[2] else label.casefold()
            )
            if name is None:
                remedy = "Use tables and signals of one release, with no row removed."
                raise DataError(item, f"its channel {label} is not in {channel_table.name}", remedy)
            volts = _VOLTS.get(signal.unit.strip().lower())
            if volts is None or signal.sfreq != ATLAS_SFREQ:
                cause = f"{label} is in {signal.unit!r} at {signal.sfreq:g} Hz"
                raise DataError(item, cause, "The atlas is in uV at 200 Hz; download it again.")
            release.signals[name] = (signal.values * volts).astype(np.float32)
            release.silence[name] = 0.6 * signal.step * volts
            release.file_regions[name] = numbers.get(folded(match[1]), 0)
    if not release.signals:
        remedy = (
            f"Add the zip or folder with the *_{letter}.edf files, or change the setting"
            " atlas_state."
        )
        raise MissingInputError(
            channel_table, f"no signals of the state {state!r} were found with it", remedy
        )
    return release
