"""Everyone's band power by region, as arrays."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from bidsapp.analyses.common.pooling.members import Member
from bidsapp.anatomy.regions import region_table
from bidsapp.derivatives.results import Result
from bidsapp.derivatives.tables import load_table
from bidsapp.errors import DataError
from bidsapp.validation.spectral import known_mean

_LEAST_OF_A_BAND = 0.8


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


def _region_power(result: Result, widest_hz: float) -> pd.DataFrame:
    """Without the bands of which a low-pass has left it less than the others have."""
    table = load_table(result.file("regionpower.tsv"))
    own_hz = result.record["Quality"]["PassbandHz"][1]
    bands = result.record["Settings"]["spectral_bands"]
    short = [
        name
        for name, low, high in bands
        if is_cut_short(low, high, own_hz=own_hz, widest_hz=widest_hz)
    ]
    table.loc[table["band"].isin(short), ["power", "focal_power"]] = np.nan
    return table


@dataclass(frozen=True)
class People:
    """Arrays are scans x regions x bands, with the runs of each averaged."""

    scans: list[Scan]
    bands: list[str]
    shares: np.ndarray
    focal: np.ndarray  # log10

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
            [_region_power(run.result, widest_hz) for run in runs if run.result]
            for runs in scans.values()
        ]
        bands = tables[0][0]["band"].unique().tolist()
        values = [
            known_mean(np.array([table[["power", "focal_power"]] for table in own], float), 0)
            for own in tables
        ]
        shares, focal = np.moveaxis(np.reshape(values, (len(scans), -1, len(bands), 2)), -1, 0)
        return cls(list(scans), bands, shares, focal)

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


def region_rows(bands: Sequence[str]) -> pd.DataFrame:
    """A row for each region and band."""
    return region_table().drop(columns="lobe").merge(pd.DataFrame({"band": bands}), how="cross")
