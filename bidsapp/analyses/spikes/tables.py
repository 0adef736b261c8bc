"""The tables of the spikes analysis, and the warnings that follow from them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.spatial import ConvexHull

from bidsapp.analyses.common.localising.event_averages import Average
from bidsapp.analyses.common.localising.location_columns import location_columns, nearest_sources
from bidsapp.analyses.common.localising.target import Target
from bidsapp.analyses.spikes.solutions import Solution, Solver
from bidsapp.anatomy.head import STRUCTURES, Head
from bidsapp.anatomy.meshes import Surface
from bidsapp.methods.interface import Method
from bidsapp.methods.presentation import label_of
from bidsapp.statistics.scatter import clusters, confidence

_SIDES = {"L": "left", "R": "right"}


def snr(solver: Solver, sample: int) -> float:
    """The whole array's power at ``sample`` over the baseline's, in dB.

    Runs add up, as their events do.
    """
    averages = [run.average for run in solver.runs]
    return float(
        10
        * np.log10(
            sum(np.sum(a.data[:, sample] ** 2) / a.baseline.var(axis=1).sum() for a in averages)
        )
    )


def sensor_table(average: Average, names: list[str]) -> pd.DataFrame:
    """In SD of the baseline."""
    columns = {
        "name": np.repeat(names, len(average.times)),
        "time": np.tile(average.times, len(names)),
        "value": (average.data / average.baseline.std(axis=1, keepdims=True)).ravel(),
    }
    return pd.DataFrame(columns)


@dataclass(frozen=True)
class Places:
    """Turns rows of the gain into columns of tables."""

    head: Head
    points: np.ndarray  # the sources, and then the grid, in metres
    target: Target | None
    extent_share: float

    def _extents(self, maps: np.ndarray) -> np.ndarray:
        sources = self.head.sources
        areas = Surface(sources.positions, sources.triangles).vertex_areas()
        return 1e4 * areas @ (np.abs(maps) >= self.extent_share * np.abs(maps).max(axis=0))

    def _against_target(self, method: Method, maps: np.ndarray) -> pd.DataFrame:
        if not self.target:
            return pd.DataFrame()
        if method.space == "volume":
            return pd.DataFrame(
                {"target_distance": 1000 * self.target.distances(self.points[maps.argmax(axis=0)])}
            )
        sources = self.head.sources
        return self.target.scores(
            maps, sources.positions, share=self.extent_share, triangles=sources.triangles
        )

    def peaks(self, solver: Solver, method: Method, solution: Solution) -> pd.DataFrame:
        """A row for the midpoint and one for the peak."""
        tops = np.abs(solution.maps).argmax(axis=0)
        heights = solution.maps[tops, [0, 1]]
        structures = self.head.sources.structure[nearest_sources(self.head, self.points[tops])]
        table = pd.DataFrame(
            {
                "moment": ["midpoint", "peak"],
                "time": solver.runs[0].average.times[solver.moments],
                "n_events": sum(run.average.count for run in solver.runs),
                "snr": [snr(solver, sample) for sample in solver.moments],
                "structure": np.take(STRUCTURES, structures),
                "current": 1e9 * heights if method.output == "currents" else np.nan,
                "extent": np.nan if method.space == "volume" else self._extents(solution.maps),
            }
        ).join(location_columns(self.head, self.points[tops]))
        table[["confidence_radius", "confidence_volume"]] = [
            confidence(1000 * self.points[top], 1000 * self.points[resampled])
            if len(resampled)
            else (np.nan, np.nan)
            for top, resampled in zip(tops, solution.resampled.T)
        ]
        whole_brain = 1e6 * ConvexHull(self.points).volume
        table["confidence_volume"] = table["confidence_volume"].clip(upper=whole_brain)
        if method.output == "goodness of fit":
            table = table.assign(current=1e9 * solver.dipole_moments(tops), goodness_of_fit=heights)
        elif method.output == "statistic":
            table["statistic"] = heights
        return table.join(self._against_target(method, solution.maps))

    def singles(self, solver: Solver) -> pd.DataFrame:
        """A row for each event: its dipole and its cluster."""
        rows, explained = solver.single_dipoles()
        points = self.points[rows]
        events = pd.concat(
            pd.DataFrame({"run": run.name, "onset": run.average.onsets}) for run in solver.runs
        )
        table = events.reset_index(drop=True).join(location_columns(self.head, points, self.target))
        numbers = pd.Series(clusters(1000 * points), dtype="Int64")
        return table.assign(goodness_of_fit=explained, cluster=numbers.where(numbers > 0))

    def clusters(self, singles: pd.DataFrame) -> pd.DataFrame:
        """A row for each cluster, at the median of its dipoles."""
        groups = singles.groupby("cluster")[["x", "y", "z"]]
        table = pd.DataFrame(
            {"n_events": groups.size(), "spread": np.sqrt(groups.var().sum(axis=1))}
        ).reset_index()
        return table.join(
            location_columns(self.head, groups.median().to_numpy() / 1000, self.target)
        )


def _in_a_sentence(method: str) -> str:
    label = label_of(method)
    return label.lower() if label != method and label == label.capitalize() else label


def disagreement(kind: str, peaks: dict[str, pd.DataFrame], only_for: str = "") -> list[str]:
    """A warning for each moment at which the methods' ``peaks`` differ in the side or the lobe.

    With ``only_for``, only the moments at which that method stands alone get one.
    """
    by_moment: dict[str, dict[tuple[str, str], list[str]]] = {}
    for method, table in peaks.items():
        for moment, hemisphere, lobe in table[["moment", "hemisphere", "lobe"]].to_numpy():
            places = by_moment.setdefault(moment, {})
            places.setdefault((_SIDES[hemisphere], lobe), []).append(_in_a_sentence(method))
    warnings = []
    alone = [_in_a_sentence(only_for)] if only_for else []
    for moment, places in by_moment.items():
        if len(places) > 1 and (not only_for or alone in places.values()):
            what = "side" if len({side for side, _ in places}) > 1 else "lobe"
            if only_for and len({side for side, _ in places}) > 1:
                (own_side,) = [side for (side, _), own in places.items() if own == alone]
                what = "lobe" if sum(side == own_side for side, _ in places) > 1 else "side"
            ranked = sorted(places.items(), key=lambda item: -len(item[1]))
            answers = "; ".join(
                f"{side} {lobe} by {', '.join(names)}" for (side, lobe), names in ranked
            )
            warnings.append(
                f"At its {moment}, the methods disagree on the {what} of {kind}: {answers}."
            )
    return warnings
