"""The noise ceiling: how well one half of the atlas's patients agrees with the other."""

import numpy as np

from bidsapp.validation.connectome import weighted_r
from bidsapp.validation.sampling import Sampling
from bidsapp.validation.spectral import band_means, correlation, known_mean, overlap, spread

N_SPLITS = 100


def halves(size: int, rng: np.random.Generator) -> np.ndarray:
    """Split ``size`` patients at random; the result is N_SPLITS x size, true for one half."""
    return rng.permuted(np.tile(np.arange(size) < size // 2, (N_SPLITS, 1)), axis=1)


def known_median(values: np.ndarray) -> np.ndarray:
    """Return the median over the first axis; NaN unless at least half the values are known."""
    median = np.ma.median(np.ma.masked_invalid(values), axis=0)
    return np.where(np.isfinite(values).mean(axis=0) >= 0.5, np.ma.filled(median, np.nan), np.nan)


def connectome_ceiling(
    sampling: Sampling, cells: np.ndarray, subsets: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Return the median r between the connectomes of two halves of the patients.

    Parameters
    ----------
    sampling : Sampling
        The atlas's cells.
    cells : ndarray, shape (n_cells, n_columns)
        The atlas's connectivity, with a column for each metric and band.
    subsets : ndarray of bool, shape (n_subsets, n_region_pairs)
        Within each, r is over the region pairs that both halves cover.
    rng : numpy.random.Generator
        Draws the halves.

    Returns
    -------
    ndarray, shape (n_subsets, n_columns)
        NaN where most splits leave too few region pairs.
    """
    values = []
    for first in halves(sampling.patient_count, rng):
        (one, in_one), (other, in_other) = (
            sampling.averaging(1.0 * first),
            sampling.averaging(1.0 * ~first),
        )
        values.append(
            weighted_r(1.0 * (subsets & (in_one > 0) & (in_other > 0)), one @ cells, other @ cells)
        )
    return known_median(np.array(values))


def overlap_ceiling(
    spectra: np.ndarray, patients: np.ndarray, masks: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Return the mean spectral overlap between two halves of one region's patients.

    Parameters
    ----------
    spectra : ndarray, shape (n_channels, n_bins)
        The region's spectra.
    patients : ndarray, shape (n_channels,)
        Each channel's patient.
    masks : ndarray of bool, shape (n_bins, n_bands)
        The bins of each band.
    rng : numpy.random.Generator
        Draws the halves.

    Returns
    -------
    ndarray, shape (n_bands,)
        From 0 to 1.
    """
    owners = np.unique(patients, return_inverse=True)[1]
    splits = halves(owners.max() + 1, rng)[:, owners]
    return known_mean(
        np.array(
            [band_means(overlap(spread(spectra[s]), spread(spectra[~s])), masks) for s in splits]
        ),
        0,
    )


def power_ceiling(
    power: np.ndarray, regions: np.ndarray, patients: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Return the median r between the regional band power of two halves of the patients.

    Parameters
    ----------
    power : ndarray, shape (n_channels, n_bands)
        The atlas's band power.
    regions, patients : ndarray, shape (n_channels,)
        Each channel's region, and its patient, numbered from 0.
    rng : numpy.random.Generator
        Draws the halves.

    Returns
    -------
    ndarray, shape (n_bands,)
        Pearson's r across the regions that both halves cover.
    """
    members, values = regions == np.unique(regions)[:, None], []
    for first in halves(patients.max() + 1, rng)[:, patients]:
        with np.errstate(invalid="ignore"):
            one, other = (
                (members & side) @ power / (members & side).sum(axis=1, keepdims=True)
                for side in (first, ~first)
            )
        values.append([correlation(left, right)[0] for left, right in zip(one.T, other.T)])
    return known_median(np.array(values))
