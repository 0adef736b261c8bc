"""The directions of sensor space that are inverted.

As in MNE, the projectors and the noise covariance set them.
"""

import warnings

import mne
import numpy as np

from bidsapp.preprocessing.cleaning import sss_rank
from bidsapp.private_api.in_mne import projector_matrix

_SSS_CLIFF = 100  # MNE's ratio of eigenvalues for a rank that is overstated
_DATA_CLIFF = 1e4
# A few noise-free simulated sources say nothing about what the sensors could have seen.
_LEAST_RANK = 10


def projectors_of(info: mne.Info, noise_cov: mne.Covariance | None) -> list[mne.Projection]:
    """All, applied or not, and the average reference, which undoes any earlier reference."""
    projectors = [*info["projs"], *(noise_cov["projs"] if noise_cov else ())]
    if eeg := [
        name for name, kind in zip(info.ch_names, info.get_channel_types()) if kind == "eeg"
    ]:
        ones = {
            "nrow": 1,
            "ncol": len(eeg),
            "row_names": None,
            "col_names": eeg,
            "data": np.ones((1, len(eeg))),
        }
        projectors.append(mne.Projection(data=ones))
    return projectors


def projected_space(info: mne.Info, projectors: list[mne.Projection]) -> np.ndarray:
    """sensors x rank, orthonormal: what the projectors leave."""
    kept, directions = np.linalg.eigh(projector_matrix(projectors, info.ch_names))
    return directions[:, kept > 0.5]


def _rank_at_cliff(variances: np.ndarray, ranks: range, height: float) -> int:
    """That of ``ranks`` after which the falling ``variances`` drop most.

    It is their number if no drop is over ``height``.
    """
    floored = variances.clip(1e-14 * variances[0])
    drops = {rank: floored[rank - 1] / floored[rank] for rank in ranks if 0 < rank < len(variances)}
    steepest = max(drops, key=drops.__getitem__, default=0)
    return steepest if drops.get(steepest, 0) > height else len(variances)


def noise_space(
    info: mne.Info, projectors: list[mne.Projection], noise_cov: mne.Covariance
) -> tuple[np.ndarray, np.ndarray]:
    """The directions (sensors x rank, orthonormal) and variances of the noise that MNE whitens.

    MNE takes MEG and EEG to be independent. Where rounding has refilled what SSS emptied, the
    header's rank holds.
    """
    rows = [noise_cov.ch_names.index(name) for name in info.ch_names]
    matrix = (np.diag(noise_cov.data) if noise_cov["diag"] else noise_cov.data)[np.ix_(rows, rows)]
    is_meg = np.array(info.get_channel_types()) != "eeg"
    if not np.isfinite(matrix).all() or any(
        own.any() and not matrix[own].any() for own in (is_meg, ~is_meg)
    ):
        raise ValueError(
            "noise_cov is not finite, or is zero for MEG or EEG. Compute it again from these"
            " channels."
        )
    own_cov = mne.Covariance(
        matrix, info.ch_names, [], projectors, noise_cov["nfree"], verbose="error"
    )
    prepared = mne.cov.prepare_noise_cov(own_cov, info, verbose="error")
    variances, directions = prepared["eig"], prepared["eigvec"].T
    of_meg = np.flatnonzero(is_meg & (variances > 0))[::-1]
    if (header_rank := sss_rank(info)) and len(of_meg) > header_rank and not noise_cov["diag"]:
        ranks = range(header_rank - sum(own["data"]["nrow"] for own in projectors), header_rank + 1)
        rank = _rank_at_cliff(variances[of_meg], ranks, _SSS_CLIFF)
        variances[of_meg[rank:]] = 0
        if rank > header_rank:
            message = (
                f"noise_cov has a rank of {rank} for MEG, but SSS left {header_rank}. As in MNE,"
                " all of it is used. Compute it from data that had the same SSS, with"
                " method='shrunk' and rank='info'."
            )
            warnings.warn(message, RuntimeWarning, stacklevel=4)
    return directions[:, variances > 0], variances[variances > 0]


def occupied_space(pieces: list[np.ndarray], basis: np.ndarray) -> np.ndarray:
    """``basis`` (sensors x rank) without the directions that SSS, ICA or interpolation emptied.

    These end the eigenvalues with a cliff. A low-pass filter only makes them slope, and the cliff
    of short data lies at their number of samples, so neither counts.
    """
    # Without offsets and drifts.
    steps = basis.T @ np.hstack([np.diff(piece, axis=1) for piece in pieces])
    variances, modes = (part[..., ::-1] for part in np.linalg.eigh(steps @ steps.T))
    rank = _rank_at_cliff(variances, range(_LEAST_RANK, steps.shape[1] // 2), _DATA_CLIFF)
    return basis @ modes[:, :rank]
