"""Which method did best, and on what: the table that the group's summary opens with."""

from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd

ByMethod = Mapping[str, pd.DataFrame]


@dataclass(frozen=True)
class Contest:
    """One measure for every method. Only a method that passed the measure's own test can be best."""

    title: str
    scores: dict[str, float]
    passed: list[str]
    digits: int = 2

    @property
    def best(self) -> list[str]:
        """Several if they tie at the digits shown; none if no method passed."""
        shown = {method: round(self.scores[method], self.digits) for method in self.passed}
        return [method for method, score in shown.items() if score == max(shown.values())]


def _count(title: str, counts: dict[str, int]) -> Contest:
    return Contest(title, dict(counts), [method for method, count in counts.items() if count], digits=0)


def contests(trust: ByMethod, summary: ByMethod, connectome: ByMethod, alpha: float) -> list[Contest]:
    """From each method's tables of those names. Those without any score are left out."""
    found = []
    if all("q_map" in table for table in trust.values()):  # the first release's verdicts are not to be relied on
        by_band = {
            method: table.groupby("band", sort=False)[["r_map", "q_map"]].max() for method, table in trust.items()
        }
        for band in next(iter(by_band.values())).index:
            scores = {method: own["r_map"][band] for method, own in by_band.items()}
            passed = [method for method, own in by_band.items() if own["q_map"][band] <= alpha]
            found.append(Contest(f"The map of {band} (r with the atlas)", scores, passed))
        trusted = {method: int((table["verdict"] == "trusted").sum()) for method, table in trust.items()}
        found.append(_count("Trusted regions, over all bands", trusted))
    rows = {method: table[table["measure"] == "amplitude"].iloc[0] for method, table in summary.items()}
    passed = [method for method, row in rows.items() if row["r"] > 0 and row["p"] <= alpha]
    found.append(
        Contest("Amplitudes across regions (Spearman's r)", {own: row["r"] for own, row in rows.items()}, passed)
    )
    beyond = {
        method: int(table.query("subset == 'all'")["exceeds_leakage"].eq(True).sum())
        for method, table in connectome.items()
    }
    found.append(_count("Connectomes beyond leakage", beyond))
    return [contest for contest in found if pd.Series(contest.scores).notna().any()]
