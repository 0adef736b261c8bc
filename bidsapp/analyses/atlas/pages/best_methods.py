"""Which method did best, and on what: the table that the group's summary opens with."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import pandas as pd

from bidsapp.validation.verdicts import NO_BETTER, PARTIAL, TRUSTED

ByMethod = Mapping[str, pd.DataFrame]
_BASELINES = {"sensors": "r_sensors", "gradient": "r_gradient"}


@dataclass(frozen=True)
class Contest:
    """One measure for every method.

    Only a method that passed the measure's own test can be best.
    """

    title: str
    scores: dict[str, float]
    passed: list[str]
    digits: int = 2
    is_tested: bool = True  # false for too few people, or where there is nothing to find
    baselines: dict[str, float] = field(default_factory=dict)  # what needs no source imaging

    @property
    def best(self) -> list[str]:
        """The best method, or several if they tie at the digits shown.

        There is none if no method passed, or a baseline does as well.
        """
        floor = round(max(self.baselines.values(), default=-1), self.digits)
        shown = {method: round(self.scores[method], self.digits) for method in self.passed}
        shown = {method: score for method, score in shown.items() if score > floor}
        return [method for method, score in shown.items() if score == max(shown.values())]


def _count(title: str, counts: dict[str, int], *, is_tested: bool) -> Contest:
    passed = [method for method, count in counts.items() if count]
    return Contest(title, dict(counts), passed, digits=0, is_tested=is_tested)


def _is_decided(trust: ByMethod) -> bool:
    return any(
        table["verdict"].isin([TRUSTED, PARTIAL, NO_BETTER]).any() for table in trust.values()
    )


def _map_contest(band: str, trust: ByMethod, alpha: float) -> Contest:
    rows = {method: table[table["band"] == band] for method, table in trust.items()}
    together = pd.concat(rows.values())
    baselines = {
        name: together[column].max() for name, column in _BASELINES.items() if column in together
    }
    return Contest(
        f"The map of {band} (r with the atlas)",
        scores={method: own["r_map"].max() for method, own in rows.items()},
        passed=[method for method, own in rows.items() if own["q_map"].max() <= alpha],
        is_tested=_is_decided(rows),
        baselines={name: r for name, r in baselines.items() if pd.notna(r)},
    )


def contests(
    trust: ByMethod, summary: ByMethod, connectome: ByMethod, alpha: float
) -> list[Contest]:
    """From each method's tables of those names. Those without any score are left out."""
    found = []
    # The first release's verdicts are not to be relied on.
    if all("q_map" in table for table in trust.values()):
        found += [
            _map_contest(band, trust, alpha) for band in next(iter(trust.values()))["band"].unique()
        ]
    # Before that, the sensors alone could earn "trusted".
    if all("reason" in table for table in trust.values()):
        trusted = {
            method: int((table["verdict"] == TRUSTED).sum()) for method, table in trust.items()
        }
        found.append(
            _count("Trusted regions, over all bands", trusted, is_tested=_is_decided(trust))
        )
    rows = {
        method: table[table["measure"] == "amplitude"].iloc[0] for method, table in summary.items()
    }
    passed = [method for method, row in rows.items() if row["r"] > 0 and row["p"] <= alpha]
    found.append(
        Contest(
            "Amplitudes across regions (Spearman's r)",
            {own: row["r"] for own, row in rows.items()},
            passed,
        )
    )
    exceeds = {
        method: table.query("subset == 'all'")["exceeds_leakage"]
        for method, table in connectome.items()
    }
    beyond = {method: int(own.eq(True).sum()) for method, own in exceeds.items()}
    is_tested = any(own.notna().any() for own in exceeds.values())
    found.append(_count("Connectomes shown to exceed leakage", beyond, is_tested=is_tested))
    return [contest for contest in found if pd.Series(contest.scores).notna().any()]
