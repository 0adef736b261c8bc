"""Coupling between all pairs of signals of any length, which are read one piece at a time.

Each measure comes three times: for the whole, and for its first and second half. The halves meet
at the edge of an epoch.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bidsapp.measures.connectivity import (
    N_PLAIN_SUMS,
    EpochSums,
    analytic_signals,
    band_sums,
    coupling,
)
from bidsapp.threads import blocks, in_threads

_RANK_CUT = 1e-8  # of the largest eigenvalue; band-passed single precision is noise under it
_MOST_STEPS = 200
_SETTLED = 1e-6


@dataclass(frozen=True)
class BandEpochs:
    """The analytic signals of ``pieces`` in each band, cut into epochs after they are joined.

    The arguments are those of :func:`bidsapp.measures.connectivity.epoch_sums`, and ``n_times`` is
    the length of all pieces. No signal may be flat.
    """

    pieces: Sequence[np.ndarray]
    n_times: int
    sfreq: float
    bands: Sequence[tuple[float, float]]
    order: int = 4
    epoch_s: float = 6.0
    subband_hz: float = 0.0

    @property
    def length(self) -> int:
        """The samples in an epoch. A shorter one may end the signal."""
        return round(self.epoch_s * self.sfreq)

    @cached_property
    def _size(self) -> float:
        return max(float(np.abs(piece).max()) for piece in self.pieces)

    def __iter__(self) -> Iterator[tuple[int, list[int], list[np.ndarray]]]:
        """For each piece and band: the band's number, each epoch's half, and those epochs."""
        in_first_half = round(self.n_times / self.length / 2)
        left_over: dict[int, np.ndarray] = {}
        position = 0
        for piece in self.pieces:
            first = position // self.length
            position += piece.shape[1]
            analytic = analytic_signals(
                [piece], self.sfreq, self.bands, self.order, self.subband_hz, self._size
            )
            for band, own in enumerate(analytic):
                joined = np.hstack([left_over.get(band, own[:, :0]), own])
                end = joined.shape[1] - (position % self.length if position < self.n_times else 0)
                left_over[band] = joined[:, end:].copy()
                epochs = [joined[:, times] for times in blocks(end, self.length)]
                yield band, [int(first + k >= in_first_half) for k in range(len(epochs))], epochs


def _with_whole(halves: np.ndarray) -> list[np.ndarray]:
    return [halves.sum(axis=0), *halves]


@np.errstate(invalid="ignore", divide="ignore")
def pairwise_coupling(signals: BandEpochs) -> np.ndarray:
    """The metrics of :func:`bidsapp.measures.connectivity.coupling`, for every pair.

    Parameters
    ----------
    signals : BandEpochs
        At least two.

    Returns
    -------
    ndarray, shape (3, n_pairs, n_bands, 5)
        Of the whole and its halves, with the pairs in the order of ``np.triu_indices(n, 1)``. NaN
        for a half that is too short.
    """
    pairs = np.ascontiguousarray(np.transpose(np.triu_indices(len(signals.pieces[0]), 1)), np.int64)

    def sums_of(epoch: np.ndarray) -> np.ndarray:
        return band_sums(epoch, pairs, np.array(epoch.shape[1:]))

    sums = np.zeros((2, len(signals.bands), len(pairs), 1, N_PLAIN_SUMS + 3))
    counts = np.zeros((2, 2))  # by half: samples, and whole epochs
    for band, halves, epochs in signals:
        for half, epoch, own in zip(halves, epochs, in_threads(sums_of, epochs)):
            is_whole = epoch.shape[1] == signals.length
            own[..., N_PLAIN_SUMS:] *= is_whole
            sums[half, band] += own
            counts[half] += (epoch.shape[1], is_whole) if band == 0 else 0
    metrics = []
    for own, (n_samples, n_epochs) in zip(_with_whole(sums), _with_whole(counts)):
        own[..., N_PLAIN_SUMS:] /= n_epochs  # so that they stand for one long epoch
        metrics.append(coupling(EpochSums(own, np.array([n_samples]))))
    return np.array(metrics)


def signal_rank(covariance: np.ndarray) -> int:
    """How many independent signals there are among those of ``covariance``, whatever their size."""
    sizes = np.sqrt(np.diag(covariance))
    eigenvalues = np.linalg.eigvalsh(covariance / np.outer(sizes, sizes))
    return int((eigenvalues > _RANK_CUT * eigenvalues[-1]).sum())


def symmetric_mixing(covariance: np.ndarray) -> np.ndarray:
    """The mixing that turns signals into the nearest set of orthogonal ones.

    For the signals Z, it finds the orthonormal rows O and the sizes D that make |Z - D O| least, by
    turns: O = U V' for the SVD D Z = U S V', and D = diag(Z O'). Any Z with the right covariance
    gives the same mixing, so a square one stands in for the signals.

    Parameters
    ----------
    covariance : ndarray, shape (n_signals, n_signals)
        Of full rank.

    Returns
    -------
    ndarray, shape (n_signals, n_signals)
        W, with W Z = D O.

    References
    ----------
    Colclough et al. (2015) NeuroImage 117, 439.
    """
    root = np.linalg.cholesky(covariance)
    sizes = np.ones(len(root))
    for _ in range(_MOST_STEPS):
        left, _, right = np.linalg.svd(sizes[:, None] * root)
        orthonormal = left @ right
        earlier, sizes = sizes, np.einsum("ij,ij->i", root, orthonormal)
        if np.abs(sizes - earlier).max() <= _SETTLED * sizes.max():
            break
    return np.linalg.solve(root.T, orthonormal.T * sizes).T


@np.errstate(invalid="ignore", divide="ignore")
def symmetric_coupling(signals: BandEpochs, most_rank: int) -> tuple[np.ndarray, list[int]]:
    """The envelope correlation after :func:`symmetric_mixing` in each band.

    Parameters
    ----------
    signals : BandEpochs
        They are read twice.
    most_rank : int
        The rank of the data that they were made from.

    Returns
    -------
    correlations : ndarray, shape (3, n_pairs, n_bands)
        As :func:`pairwise_coupling`; the halves have the mixing of the whole. NaN in a band whose
        rank is under the number of signals.
    ranks : list of int
        Of each band: at most ``most_rank``, and twice the band's width times the duration.
    """
    count = len(signals.pieces[0])
    covariances = np.zeros((len(signals.bands), count, count))
    for band, _, epochs in signals:
        for epoch in epochs:
            filtered = epoch.real.astype(float)
            covariances[band] += filtered @ filtered.T
    seconds = signals.n_times / signals.sfreq
    ranks = [
        min(signal_rank(covariance), most_rank, int(2 * (high - low) * seconds))
        for covariance, (low, high) in zip(covariances, signals.bands)
    ]
    mixings = {
        band: symmetric_mixing(covariances[band])
        for band, rank in enumerate(ranks)
        if rank == count
    }
    # A last row of ones gives the sums and the number of samples.
    products = np.zeros((2, len(ranks), count + 1, count + 1))
    for band, halves, epochs in signals if mixings else ():
        for half, epoch in zip(halves, epochs) if band in mixings else ():
            envelopes = np.hypot(mixings[band] @ epoch.real, mixings[band] @ epoch.imag)
            rows = np.vstack([envelopes, np.ones(epoch.shape[1])])
            products[half, band] += rows @ rows.T
    moments = np.array(_with_whole(products))
    moments /= moments[..., -1:, -1:].copy()
    spread = moments[..., :-1, :-1] - moments[..., :-1, -1:] * moments[..., -1:, :-1]
    a, b = np.triu_indices(count, 1)
    correlations = spread[..., a, b] / np.sqrt(spread[..., a, a] * spread[..., b, b])
    return correlations.swapaxes(1, 2), ranks
