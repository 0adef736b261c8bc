"""Whose field a map is: that of the eyes, of the heart, or of the cortex."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

_PLAIN_CORTEX_FIT = 0.85
_PLAIN_CORTEX_LEAD = 0.05


def _unit(maps: np.ndarray) -> np.ndarray:
    return maps / np.maximum(np.linalg.norm(maps, axis=0), 1e-300)


def _span_fit(fields: np.ndarray, maps: np.ndarray) -> np.ndarray:
    """The share of each of ``maps`` that a sum of ``fields`` explains."""
    directions, sizes, _ = np.linalg.svd(fields, full_matrices=False)
    return np.square(directions[:, sizes > 1e-3 * sizes[0]].T @ _unit(maps)).sum(axis=0)


@dataclass(frozen=True)
class KnownFields:
    """What the sensors ``names`` see of the eyes, the cortex and the heart.

    Each ``*_fit`` takes maps (sensors x maps), and gives the share of each one's sum of squares
    that is explained.
    """

    names: list[str]
    eyes: np.ndarray  # sensors x 6: dipoles along x, y and z in the left eye, then in the right
    cortex: np.ndarray  # sensors x sources, each of which is a point or a patch
    heart: np.ndarray | None = None  # sensors x a few fields, of which a heart's is a sum

    def through(self, operator: np.ndarray, names: list[str]) -> "KnownFields":
        """At the sensors ``names``, after ``operator`` (those sensors x those sensors)."""
        rows = [self.names.index(name) for name in names]
        heart = None if self.heart is None else operator @ self.heart[rows]
        return KnownFields(names, operator @ self.eyes[rows], operator @ self.cortex[rows], heart)

    def at(self, chosen: np.ndarray) -> "KnownFields":
        """At the sensors of the mask ``chosen``."""
        names = [name for name, is_chosen in zip(self.names, chosen) if is_chosen]
        heart = None if self.heart is None else self.heart[chosen]
        return KnownFields(names, self.eyes[chosen], self.cortex[chosen], heart)

    @property
    def both_eyes(self) -> np.ndarray:
        """sensors x 3, of the eyes moving together."""
        return self.eyes[:, :3] + self.eyes[:, 3:]

    @cached_property
    def _unit_cortex(self) -> np.ndarray:
        return _unit(self.cortex)

    def cortex_fit(self, maps: np.ndarray) -> np.ndarray:
        """By the one source that fits best."""
        return np.square(self._unit_cortex.T @ _unit(maps)).max(axis=0)

    def eye_fit(self, maps: np.ndarray) -> np.ndarray:
        """By a dipole in each eye."""
        return _span_fit(self.eyes, maps)

    def gaze_fit(self, maps: np.ndarray) -> np.ndarray:
        """By one dipole that both eyes share.

        Two opposed ones would mimic a source at the vertex.
        """
        return _span_fit(self.both_eyes, maps)

    def heart_fit(self, maps: np.ndarray) -> np.ndarray:
        """Zero if the heart's fields are not known."""
        return np.zeros(maps.shape[1]) if self.heart is None else _span_fit(self.heart, maps)

    def is_plainly_cortex(self, maps: np.ndarray) -> np.ndarray:
        """Whether one source explains nearly all of each map, and clearly more than the eyes do."""
        return self.cortex_fit(maps) >= np.maximum(
            _PLAIN_CORTEX_FIT, self.eye_fit(maps) + _PLAIN_CORTEX_LEAD
        )

    def is_cortex_rather_than_sensor(self, maps: np.ndarray) -> np.ndarray:
        """Whether each pattern is better taken for cortex than for a single sensor.

        Among few electrodes, a source under one of them shows mostly in that one, but its
        neighbours tell.
        """
        count = len(maps)
        # An average reference spreads it.
        one_sensor = np.square(_unit(maps)).max(axis=0) * count / (count - 1)
        return self.cortex_fit(maps) >= np.maximum(_PLAIN_CORTEX_FIT, one_sensor)
