"""wMEM's solution, which is kept as wavelet coefficients and turned into time courses in blocks."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from bidsapp.inverse.mem import wavelets
from bidsapp.threads import blocks, in_threads

_RANK_CUT = 5e-5  # of a parcel's strongest pattern; the solver's own tolerance is larger
_BOXES_AT_ONCE = 1024


@dataclass(frozen=True)
class Patterns:
    """A parcel's currents are smooth, so about one pattern for every three sources holds them."""

    on_sources: sparse.csr_array  # sources x patterns, with orthonormal columns
    kernel: np.ndarray  # patterns x sensors
    parcels: np.ndarray  # of each pattern, rising


@dataclass(frozen=True)
class WaveletEstimate:
    """Source i in box b is ``weights[b, labels[i]] * dual[b] @ kernel[i]``, in A m."""

    kernel: np.ndarray  # sources x sensors
    labels: np.ndarray
    dual: np.ndarray  # boxes x sensors
    weights: np.ndarray  # boxes x parcels
    box_rows: list[np.ndarray]  # for each piece, where its boxes sit in the transform
    piece_lengths: list[int]
    n_exact: int

    @cached_property
    def _members(self) -> list[np.ndarray]:
        """The sources of each parcel."""
        return np.split(
            np.argsort(self.labels, kind="stable"), np.cumsum(np.bincount(self.labels))[:-1]
        )

    @cached_property
    def _patterns(self) -> Patterns:
        spread = sum(
            (own := self.dual[boxes].astype(float)).T @ own
            for boxes in blocks(len(self.dual), 4096)
        )
        bases = []
        for rows in self._members:
            power, directions = np.linalg.eigh(self.kernel[rows] @ spread @ self.kernel[rows].T)
            bases.append(directions[:, power >= _RANK_CUT**2 * power[-1]].astype(np.float32))
        on_sources = sparse.csr_array(sparse.block_diag(bases))[
            np.argsort(np.concatenate(self._members))
        ]
        parcels = np.repeat(np.arange(len(bases)), [basis.shape[1] for basis in bases])
        return Patterns(on_sources, on_sources.T @ self.kernel, parcels)

    def _loads(self, patterns: slice | np.ndarray, boxes: slice = slice(None)) -> np.ndarray:
        """boxes x patterns."""
        loads = self.dual[boxes] @ self._patterns.kernel[patterns].T
        loads *= self.weights[boxes].take(self._patterns.parcels[patterns], axis=1)
        return loads

    def _to_time(self, coefficients: np.ndarray, courses: np.ndarray) -> np.ndarray:
        """From boxes x series into ``courses``, series x times; the two may share memory."""
        box_starts = np.cumsum([0, *map(len, self.box_rows)])
        for series in blocks(len(courses), wavelets.SERIES_AT_ONCE):
            own = coefficients[:, series].copy()
            start = 0
            for rows, n_times, first in zip(self.box_rows, self.piece_lengths, box_starts):
                full = np.zeros((wavelets.padding(n_times)[0], own.shape[1]), np.float32)
                full[rows] = own[first : first + len(rows)]
                courses[series, start : start + n_times] = wavelets.inverse_transform(
                    full, n_times
                ).T
                start += n_times
        return courses

    def _courses(self, patterns: slice | np.ndarray) -> np.ndarray:
        loads = self._loads(patterns)
        return self._to_time(loads, np.empty((loads.shape[1], sum(self.piece_lengths)), np.float32))

    def sources(self, rows: slice) -> np.ndarray:
        mixing = self._patterns.on_sources[rows]
        used = np.unique(mixing.indices)
        return mixing[:, used] @ self._courses(used)

    def parcel_groups(self) -> list[range]:
        """Runs of parcels, few enough for their time courses to be held at once."""
        step = max(1, 160_000 // sum(self.piece_lengths))
        return [range(own.start, own.stop) for own in blocks(len(self._members), step)]

    def by_parcel(self, group: range) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """For each parcel: its sources, their mixing (sources x patterns), and those courses."""
        edges = np.searchsorted(self._patterns.parcels, [*group, group.stop])
        courses = np.split(self._courses(slice(edges[0], edges[-1])), edges[1:-1] - edges[0])
        for parcel, first, own in zip(group, edges, courses):
            rows = self._members[parcel]
            yield rows, self._patterns.on_sources[rows].toarray()[:, first : first + len(own)], own

    def all_sources(self) -> np.ndarray:
        """sources x times."""
        sources = np.empty((len(self.labels), sum(self.piece_lengths)), np.float32)

        def fill(group: range) -> None:
            for rows, mixing, courses in self.by_parcel(group):
                sources[rows] = mixing @ courses

        in_threads(fill, self.parcel_groups())
        return sources

    def project(self, gain: np.ndarray) -> np.ndarray:
        """The coefficients are held in the array that their time courses then fill."""
        seen = np.ascontiguousarray(gain.astype(np.float32, copy=False) @ self._patterns.on_sources)
        n_boxes, n_times = len(self.dual), sum(self.piece_lengths)
        result = np.empty((len(gain), max(n_boxes, n_times)), np.float32)
        for boxes in blocks(n_boxes, _BOXES_AT_ONCE):
            np.matmul(seen, self._loads(slice(None), boxes).T, out=result[:, boxes])
        in_threads(
            lambda rows: self._to_time(result[rows, :n_boxes].T, result[rows]),
            blocks(len(gain), 64),
        )
        return result[:, :n_times]
