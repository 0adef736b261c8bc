"""A parcel's time course: how its sources are combined, and the file that MNE opens."""

from dataclasses import dataclass
from pathlib import Path

import mne
import numpy as np

from bidsapp.measures.passband import Passband
from bidsapp.preprocessing.streaming.as_mne import end_to_end, fif_names
from bidsapp.preprocessing.streaming.pieces import LazyPieces
from bidsapp.private_api.in_mne import set_passband

NANO = 1e9  # time courses are held in nA m, whose squares single precision can hold


@dataclass(frozen=True)
class ParcelCourses:
    """The time courses of a parcellation's parcels by one method."""

    pieces: LazyPieces  # each parcels x times, in nA m; zero for a parcel without sources
    filters: np.ndarray | None  # parcels x sensors, if the method is linear


class SomeRows(LazyPieces):
    """The ``rows`` of each of ``pieces``."""

    def __init__(self, pieces: LazyPieces, rows: np.ndarray) -> None:
        self._pieces, self._rows = pieces, rows
        self.lengths = pieces.lengths

    def read(self, number: int) -> np.ndarray:
        return self._pieces[number][self._rows]


def mean_flip_weights(rows: np.ndarray, n_parcels: int, normals: np.ndarray) -> np.ndarray:
    """The weights of MNE's ``mean_flip``: a mean, with the far walls of the folds turned over.

    A source counts with the sign of its normal along the parcel's main direction, which is the
    first singular vector of the normals and points the way that they do on average.

    Parameters
    ----------
    rows : ndarray of int, shape (n_sources,)
        Each source's parcel, or -1.
    n_parcels : int
    normals : ndarray, shape (n_sources, 3)

    Returns
    -------
    ndarray, shape (n_parcels, n_sources)
        Zero for a parcel without sources.
    """
    weights = np.zeros((n_parcels, len(rows)))
    for parcel in np.unique(rows[rows >= 0]):
        own = normals[rows == parcel]
        along = own @ np.linalg.svd(own, full_matrices=False)[2][0]
        weights[parcel, rows == parcel] = np.sign(along if along.mean() >= 0 else -along) / len(own)
    return weights


def write_courses(
    path: Path,
    pieces: LazyPieces,
    *,
    labels: list[str],
    is_empty: np.ndarray,
    sfreq: float,
    passband: Passband,
    is_join: np.ndarray,
) -> None:
    """Write the pieces end to end as a FIF file of dipole channels, in A m.

    A parcel that ``is_empty`` is a bad channel. ``is_join`` says for each piece after the first
    whether it does not continue the one before.
    """
    names = fif_names(labels)
    info = mne.create_info(names, sfreq, "dipole")
    info["bads"] = [name for name, empty in zip(names, is_empty) if empty]
    set_passband(info, *passband)
    raw = end_to_end(pieces, info, lambda currents: currents / NANO, is_join)
    raw.save(path, fmt="single", buffer_size_sec=10, verbose="error")
