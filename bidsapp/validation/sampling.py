"""Which of the atlas's patients gives how many channel pairs to which pair of regions."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse


@dataclass(frozen=True)
class Sampling:
    """The atlas's channel pairs, grouped into cells.

    A cell is the channel pairs of one patient within one region pair. Cells are sorted by region
    pair.
    """

    nodes: np.ndarray  # region pairs x 2, each 2 * region + (hemisphere is right)
    pair_cell: np.ndarray  # the cell of each channel pair
    cell_edge: np.ndarray  # the region pair of each cell
    cell_patient: np.ndarray

    @classmethod
    def of(cls, nodes: np.ndarray, patients: np.ndarray) -> "Sampling":
        """Group channel pairs into cells.

        Parameters
        ----------
        nodes : ndarray of int, shape (n_channel_pairs, 2)
            The two ends of each pair, as 2 * region + (hemisphere is right), in either order.
        patients : ndarray of int, shape (n_channel_pairs,)
            Each pair's patient, numbered from 0.
        """
        cells, pair_cell = np.unique(
            np.column_stack([np.sort(nodes, axis=1), patients]), axis=0, return_inverse=True
        )
        edges, cell_edge = np.unique(cells[:, :2], axis=0, return_inverse=True)
        return cls(edges, pair_cell.ravel(), cell_edge.ravel(), cells[:, 2])

    @cached_property
    def cell_size(self) -> np.ndarray:
        """The number of channel pairs in each cell."""
        return np.bincount(self.pair_cell)

    @cached_property
    def n_pairs(self) -> np.ndarray:
        """The number of channel pairs in each region pair."""
        return np.bincount(self.cell_edge, self.cell_size).astype(int)

    @cached_property
    def n_patients(self) -> np.ndarray:
        """The number of patients in each region pair."""
        return np.bincount(self.cell_edge)

    @property
    def patient_count(self) -> int:
        """The number of patients in all."""
        return int(self.cell_patient.max()) + 1

    def cells(self, values: np.ndarray) -> np.ndarray:
        """Average channel pairs x columns to cells x columns."""
        places = (self.pair_cell, np.arange(len(self.pair_cell)))
        return sparse.csr_array((1 / self.cell_size[self.pair_cell], places)) @ values.reshape(
            len(values), -1
        )

    def averaging(self, counts: np.ndarray | None = None) -> tuple[sparse.csr_array, np.ndarray]:
        """Return the matrix that averages cells into region pairs, by their channel pairs.

        Parameters
        ----------
        counts : ndarray, shape (n_patients,), optional
            How many times each patient counts; once by default.

        Returns
        -------
        matrix : sparse array, shape (n_region_pairs, n_cells)
            Each row sums to 1, or to 0 if none of its patients counts.
        weights : ndarray, shape (n_region_pairs,)
            The mean count of the pair's channel pairs: 1 for the atlas as it is, and 0 if the pair
            is gone.
        """
        weights = self.cell_size * (1.0 if counts is None else counts[self.cell_patient])
        totals = np.bincount(self.cell_edge, weights)
        shares = weights / np.maximum(totals, 1e-300)[self.cell_edge]
        starts = np.concatenate([[0], np.cumsum(self.n_patients)])
        return sparse.csr_array((shares, np.arange(len(shares)), starts)), totals / self.n_pairs

    def connectome(self, cells: np.ndarray) -> np.ndarray:
        """Average cells x columns to region pairs x columns, with all channel pairs alike."""
        return self.averaging()[0] @ cells

    def draw_participants(
        self, n_participants: int, count: int, rng: np.random.Generator
    ) -> np.ndarray:
        """Draw a participant for each cell, ``count`` times; the result is count x cells.

        Within a region pair they all differ, as long as there are enough.
        """
        drawn = np.empty((count, len(self.cell_edge)), np.int64)
        place = np.arange(len(self.cell_edge)) - np.searchsorted(self.cell_edge, self.cell_edge)
        for position in range(place.max() + 1):
            cells, taken = np.flatnonzero(place == position), position % n_participants
            picks = rng.integers(n_participants - taken, size=(count, len(cells)))
            for earlier in np.sort(
                drawn[:, cells - np.arange(1, taken + 1)[:, None]], axis=1
            ).transpose(1, 0, 2):
                picks += picks >= earlier
            drawn[:, cells] = picks
        return drawn
