"""Everyone's band power by region or parcel, as arrays."""

from collections import Counter, defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from bidsapp.analyses.common.pooling.members import RUN_AGAIN, Member
from bidsapp.analyses.regions.parcels.columns import is_parcel_result
from bidsapp.anatomy.regions import region_table
from bidsapp.derivatives.results import Result
from bidsapp.derivatives.saved_parcellation import saved_parcellation
from bidsapp.derivatives.tables import load_table
from bidsapp.errors import DataError
from bidsapp.parcellations.parcellation import Parcellation
from bidsapp.validation.spectral import known_mean

_LEAST_OF_A_BAND = 0.8
_MEASURES = ["share", "focal_power", "absolute"]
_MOST_SENSOR_RATIO = 1.4  # more than bad channels usually make of one system
NO_COMMON_POWER = (
    "no region has power in everyone, as happens with a sparse method",
    "Choose a method that gives every source some current.",
)


class Scan(NamedTuple):
    """What counts once in a comparison: one session of a person, or all that they have."""

    subject: str
    session: str = ""


Scans = Mapping[Scan, Sequence[Member]]  # with their included runs


def scans_of(
    members: Sequence[Member], subjects: Collection[str], *, by_session: bool = False
) -> Scans:
    """The included runs of these ``subjects``."""
    runs = defaultdict(list)
    for member in members:
        if member.state == "included" and member.recording.subject in subjects:
            session = member.recording.entities.get("ses", "") if by_session else ""
            runs[Scan(member.recording.subject, session)].append(member)
    return dict(sorted(runs.items()))


def is_cut_short(low: float, high: float, *, own_hz: float, widest_hz: float) -> bool:
    """Whether a range up to ``own_hz`` holds clearly less of a band than up to ``widest_hz``.

    The power is taken to fall with the square of the frequency.
    """
    own, widest = (1 / max(low, 0.5) - 1 / min(high, top) for top in (own_hz, widest_hz))
    return own < _LEAST_OF_A_BAND * widest


def passband_notes(results: Sequence[Result]) -> list[str]:
    """A sentence, if the recordings differ in their pass band."""
    lows, highs = zip(*(result.record["Quality"]["PassbandHz"] for result in results))
    if len(set(lows)) == len(set(highs)) == 1:
        return []
    low, high = (
        " to ".join(f"{hertz:g}" for hertz in sorted({min(own), max(own)})) for own in (lows, highs)
    )
    return [
        f"The recordings' ranges begin at {low} Hz and end at {high} Hz, which shifts the bands at"
        " the edges. A band cut much shorter in some is left out."
    ]


def unlike_recordings(results: Sequence[Result]) -> list[str]:
    """A caution for each way in which the recordings differ that shifts their sources' power."""
    qualities = [result.record["Quality"] for result in results]
    counts = [own["SensorCount"] for own in qualities]
    heads = Counter(own["Anatomy"] for own in qualities)
    said = []
    if max(counts) > _MOST_SENSOR_RATIO * min(counts):
        said.append(f"The recordings have from {min(counts)} to {max(counts)} good sensors.")
    if len(heads) > 1:
        mix = ", ".join(f"{count} {name}" for name, count in heads.items())
        said.append(f"The recordings have different anatomy sources: {mix}.")
    return [f"{own} That alone changes their power, and can pass for a finding." for own in said]


def without_short_bands(
    table: pd.DataFrame,
    columns: list[str],
    result: Result,
    widest_hz: float,
    setting: str = "spectral_bands",
) -> pd.DataFrame:
    """Blank ``columns`` in the bands of which a low-pass has left less than the others have."""
    own_hz = result.record["Quality"]["PassbandHz"][1]
    bands = result.record["Settings"][setting]
    short = [
        name
        for name, low, high in bands
        if is_cut_short(low, high, own_hz=own_hz, widest_hz=widest_hz)
    ]
    table.loc[table["band"].isin(short), columns] = np.nan
    return table


def positive_log(power: np.ndarray) -> np.ndarray:
    """log10, with NaN where a sparse method has left no power."""
    return np.log10(np.where(power > 0, power, np.nan))


def parcellation_facts(result: Result) -> dict[str, str]:
    """The entries of its record that name its parcellation, if it has one."""
    keys = ("Parcellation", "ParcellationMark", "ParcellationCitation")
    return {key: result.record[key] for key in keys if is_parcel_result(result)}


def _power(result: Result, widest_hz: float) -> pd.DataFrame:
    """The column band, and those of ``_MEASURES``."""
    if is_parcel_result(result):
        table = load_table(path := result.file("parcels.tsv"))
        if "focal_power" not in table:
            raise DataError(path, "it has no focal_power", RUN_AGAIN)
        level = positive_log(table["absolute_power"].to_numpy(float))
        table = table.assign(share=table["relative_power"].mask(np.isnan(level)), absolute=level)
    else:
        table = load_table(result.file("regionpower.tsv"))
        table = table.assign(share=table["power"], absolute=np.nan)
    return without_short_bands(table, _MEASURES, result, widest_hz)


@dataclass(frozen=True)
class People:
    """Arrays are scans x regions x bands, with the runs of each averaged."""

    scans: list[Scan]
    bands: list[str]
    shares: np.ndarray
    focal: np.ndarray  # log10 of focal_power
    absolute: np.ndarray  # log10 of absolute_power; NaN without a parcellation
    parcellation: Parcellation | None  # None for the 98 regions of regionpower.tsv

    @classmethod
    def compared(cls, *sides: Scans) -> list["People"]:
        """For each of the ``sides`` of a comparison."""
        results = [
            run.result for scans in sides for runs in scans.values() for run in runs if run.result
        ]
        widest_hz = max(result.record["Quality"]["PassbandHz"][1] for result in results)
        return [cls._of(scans, widest_hz) for scans in sides]

    @classmethod
    def _of(cls, scans: Scans, widest_hz: float) -> "People":
        tables = [
            [_power(run.result, widest_hz) for run in runs if run.result] for runs in scans.values()
        ]
        bands = tables[0][0]["band"].unique().tolist()
        values = [
            known_mean(np.array([table[_MEASURES] for table in own], float), 0) for own in tables
        ]
        shape = len(scans), -1, len(bands), len(_MEASURES)
        shares, focal, absolute = np.moveaxis(np.reshape(values, shape), -1, 0)
        first = next(run.result for runs in scans.values() for run in runs if run.result)
        parcellation = saved_parcellation(first) if is_parcel_result(first) else None
        return cls(list(scans), bands, shares, focal, absolute, parcellation)

    def rows(self) -> pd.DataFrame:
        """A row for each region or parcel, and band."""
        if self.parcellation:
            places = self.parcellation.table[["label", "name", "hemisphere", "x", "y", "z"]]
        else:
            places = region_table().drop(columns="lobe")
        return places.merge(pd.DataFrame({"band": self.bands}), how="cross")

    @property
    def has_silent_regions(self) -> bool:
        """Whether the method gave no current at all to a region that has sources."""
        return bool(
            (np.isfinite(self.focal).any(axis=2) & ~np.isfinite(self.shares).any(axis=2)).any()
        )


def log_shares(shares: np.ndarray, source: object) -> np.ndarray:
    """Of people x regions x bands, over the bands that everyone has; NaN for the others."""
    kept = np.isfinite(shares).any(axis=1).all(axis=0)
    if kept.sum() < 2:
        raise DataError(
            source,
            "under two bands are left in all recordings",
            "Leave out those with narrow filters.",
        )
    return np.log10(
        np.where(kept, shares.clip(1e-12), np.nan) / shares[..., kept].sum(axis=-1, keepdims=True)
    )
