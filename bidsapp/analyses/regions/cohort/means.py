"""A cohort's means and reliabilities in one parcellation, read one person at a time."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bidsapp.analyses.common.pooling.members import Member, included, included_results
from bidsapp.analyses.regions.cohort.columns import EVERY_METRIC, FITTED
from bidsapp.analyses.regions.cohort.evidence import doubts
from bidsapp.analyses.regions.parcels.columns import LIST_SEPARATOR, halves
from bidsapp.analyses.regions.people import positive_log, without_short_bands
from bidsapp.derivatives.results import Result
from bidsapp.derivatives.saved_parcellation import saved_parcellation
from bidsapp.derivatives.tables import load_table
from bidsapp.parcellations.parcellation import Parcellation
from bidsapp.statistics.reliability import RunningMean, SplitHalves

NAMES = ["label", "name", "hemisphere"]
POWERS = ["absolute_power", "relative_power"]
_WITH_HALVES = [name for power in POWERS for name in (power, *halves(power))]
# A name may hold the separator, but only a whole label ends in a hemisphere.
LABELS_APART = re.compile(rf"(?:(?<=-lh)|(?<=-rh)|(?<=-both)){LIST_SEPARATOR}")


@dataclass(frozen=True)
class _Pooled:
    """Each has the rows of the recordings' tables, and the columns that were asked for."""

    rows: pd.DataFrame  # one recording's table, for the columns that name the rows
    mean: pd.DataFrame
    count: pd.DataFrame
    icc: pd.DataFrame  # these three only for the columns that have halves
    icc_low: pd.DataFrame
    icc_count: pd.DataFrame


def _commonest(counts: Counter[str]) -> str:
    return counts.most_common(1)[0][0] if counts else ""


@dataclass(frozen=True)
class ParcelCohort:
    """The recordings of one task, method and parcellation.

    A person's recordings are averaged for a mean. Only their first counts for a reliability, since
    averaged halves would repeat better than any one recording does.
    """

    task: str
    method: str
    members: Sequence[Member]

    @cached_property
    def results(self) -> list[Result]:
        """Those that are included."""
        return included_results(self.members)

    @cached_property
    def parcellation(self) -> Parcellation:
        """As the results keep it."""
        return saved_parcellation(self.results[0])

    def _pooled(self, read: Callable[[Result], pd.DataFrame], wanted: Sequence[str]) -> _Pooled:
        rows = read(self.results[0])
        columns = [name for name in wanted if name in rows]
        halved = [name for name in columns if halves(name)[0] in rows]
        firsts, seconds = ([halves(name)[which] for name in halved] for which in (0, 1))
        everyone = RunningMean((len(rows), len(columns)))
        repeats = SplitHalves((len(rows), len(halved)))
        for runs in included(self.members).values():
            own = RunningMean((len(rows), len(columns)))
            for index, table in enumerate(map(read, runs)):
                own.add(table[columns].to_numpy(float))
                if not index:
                    repeats.add(table[firsts].to_numpy(float), table[seconds].to_numpy(float))
            everyone.add(own.mean)
        return _Pooled(
            rows,
            *(pd.DataFrame(own, columns=columns) for own in (everyone.mean, everyone.count)),
            *(
                pd.DataFrame(own, columns=halved)
                for own in (repeats.icc, repeats.lower_limit, repeats.count)
            ),
        )

    @cached_property
    def widest_hz(self) -> float:
        """The highest frequency that any recording holds."""
        return max(result.record["Quality"]["PassbandHz"][1] for result in self.results)

    def _log_power(self, result: Result) -> pd.DataFrame:
        table = load_table(result.file("parcels.tsv"))
        table = without_short_bands(table, _WITH_HALVES, result, self.widest_hz)
        share = table["relative_power"].copy()
        table[_WITH_HALVES] = positive_log(table[_WITH_HALVES].to_numpy(float))
        return table.assign(share=share)

    @cached_property
    def means(self) -> pd.DataFrame:
        """Power by parcel and band, with its evidence."""
        pooled = self._pooled(self._log_power, [*POWERS, "share"])
        table = pooled.rows[[*NAMES, "band"]].assign(
            absolute_power=10 ** pooled.mean["absolute_power"],
            relative_power=pooled.mean["share"],
        )
        table = table.merge(self.evidence[["label", "own_share", "indistinct"]], "left", "label")
        table = table.assign(
            reliability=pooled.icc["absolute_power"],
            relative_reliability=pooled.icc["relative_power"],
            reliability_low=pooled.icc_low["absolute_power"],
            n_participants=pooled.count["absolute_power"],
            n_reliability=pooled.icc_count["absolute_power"],
        )
        return table.assign(doubts=doubts(table)).drop(columns="indistinct")

    @cached_property
    def evidence(self) -> pd.DataFrame:
        """By parcel: its own share, who lends it power, and whether it can be told from others."""
        lenders: list[Counter[str]] = [Counter() for _ in range(len(self.parcellation))]
        likes: list[Counter[str]] = [Counter() for _ in lenders]

        def read(result: Result) -> pd.DataFrame:
            table = load_table(result.file("leakage.tsv"))
            return table.assign(indistinct=table["indistinct"].astype(float))

        for first, *_ in included(self.members).values():
            table = read(first)
            for row, lender in table["lender_1"].dropna().items():
                lenders[row][lender] += 1
            for row, others in table["indistinct_from"].dropna().items():
                likes[row].update(LABELS_APART.split(others))
        pooled = self._pooled(read, ["own_share", "indistinct"])
        share = pooled.mean["indistinct"]
        return pooled.rows[NAMES].assign(
            own_share=pooled.mean["own_share"],
            lender=list(map(_commonest, lenders)),
            indistinct=(share >= 0.5).astype("boolean").mask(share.isna()),
            indistinct_share=share,
            indistinct_from=list(map(_commonest, likes)),
        )

    @cached_property
    def aperiodic_means(self) -> pd.DataFrame:
        """By parcel, of the fits that are ok."""

        def read(result: Result) -> pd.DataFrame:
            table = load_table(result.file("aperiodic.tsv"))
            table[list(FITTED)] = table[list(FITTED)].where(table["status"] == "ok")
            return table

        pooled = self._pooled(read, FITTED)
        table = pooled.rows[NAMES].join([pooled.mean, pooled.icc.add_suffix("_reliability")])
        return table.assign(
            n_participants=pooled.count["exponent"],
            n_alpha_peaks=pooled.count["alpha_frequency"],
            own_share=self.evidence["own_share"],
        )

    def pairs(self) -> pd.DataFrame:
        """Connectivity by pair and band, with its cross-talk and reliability."""

        def read(result: Result) -> pd.DataFrame:
            table = load_table(result.file("pairs.tsv"))
            metrics = [name for name in table if name.partition("_")[0] in EVERY_METRIC]
            return without_short_bands(table, metrics, result, self.widest_hz, "connectivity_bands")

        pooled = self._pooled(read, ["crosstalk", *EVERY_METRIC])
        table = pooled.rows[["label_a", "label_b", "band"]]
        table = table.join([pooled.mean, pooled.icc.add_suffix("_reliability")])
        return table.assign(n_participants=pooled.count.drop(columns="crosstalk").max(axis=1))

    def spectra(self) -> pd.DataFrame:
        """By parcel, the geometric mean at the frequencies that everyone has."""

        def read(result: Result) -> pd.DataFrame:
            table = load_table(result.file("spectra.tsv")).set_index("label")
            return pd.DataFrame(positive_log(table.to_numpy(float)), columns=table.columns)

        pooled = self._pooled(read, list(read(self.results[0]).columns))
        counts = pooled.count.to_numpy()
        mean = np.where(counts == counts.max(axis=1, keepdims=True), 10**pooled.mean, np.nan)
        labels = self.parcellation.table[["label"]]
        return labels.join(pd.DataFrame(mean, columns=pooled.mean.columns))
