"""Scores of spiking sources and their links (Coelli et al. 2023, sections 2.4 to 2.6)."""

import warnings

import numpy as np
from scipy import optimize, stats

MIN_FOR_LFDR = 50


@np.errstate(all="ignore")
def cross_r(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Return Pearson's r between each row of ``left`` and each row of ``right``."""
    one, other = (x - x.mean(axis=1, keepdims=True, dtype=float) for x in (left, right))
    return (one / np.linalg.norm(one, axis=1, keepdims=True)) @ (
        other / np.linalg.norm(other, axis=1, keepdims=True)
    ).T


def r_p_value(r: np.ndarray, count: int) -> np.ndarray:
    """Return the two-sided p of Pearson's ``r`` between ``count`` independent values."""
    return 2 * stats.beta.sf(np.abs(r), count / 2 - 1, count / 2 - 1, loc=-1, scale=2)


@np.errstate(all="ignore")
def spike_snr(signals: np.ndarray, events: np.ndarray, half: int) -> np.ndarray:
    """Return the signal-to-noise ratio of spikes (Coelli et al. 2023, section 2.5.3).

    It is the mean over events of::

        10 log10(variance around the spike / variance of its two flanks)

    Parameters
    ----------
    signals : ndarray, shape (n_signals, n_times)
        Sensors or sources.
    events : ndarray of int, shape (n_events,)
        The spikes' samples, at least ``2 * half`` from either end.
    half : int
        The samples on each side of a spike that belong to it. Each flank has as many again.

    Returns
    -------
    ndarray, shape (n_signals,)
        In dB.
    """
    inside, flanks = np.arange(-half, half), np.r_[-2 * half : -half, half : 2 * half]
    ratios = [
        signals[:, event + inside].var(axis=1, dtype=float)
        / signals[:, event + flanks].var(axis=1, dtype=float)
        for event in events
    ]
    return np.mean(10 * np.log10(ratios), axis=0)


def local_fdr_threshold(r: np.ndarray, alpha: float) -> float:
    """Find the least size of r from which on the local false discovery rate is low.

    That rate is the null's density over the density of all sizes. The null is a beta distribution
    with the sizes' own quartiles, so most of them must be null. Only the upper quarter of the sizes
    is searched, and at most the largest 2000.

    Parameters
    ----------
    r : ndarray
        Correlations; NaN is ignored.
    alpha : float
        The rate must be under this.

    Returns
    -------
    float
        The threshold on abs(r); NaN if there is none, or under ``MIN_FOR_LFDR`` values.
    """
    sizes = np.sort(np.abs(r[np.isfinite(r)]))
    if len(sizes) < MIN_FOR_LFDR or not np.ptp(quartiles := np.quantile(sizes, [0.25, 0.5, 0.75])):
        return np.nan

    def misfit(shape: np.ndarray) -> np.ndarray:
        return stats.beta.cdf(quartiles, *np.exp(shape)) - [0.25, 0.5, 0.75]

    null = stats.beta(*np.exp(optimize.least_squares(misfit, np.log([1, 1 / quartiles[1]])).x))
    top = sizes[sizes >= quartiles[2]][-2000:]
    width = 0.9 * (quartiles[2] - quartiles[0]) / 1.34 * len(sizes) ** -0.2
    density = np.array(
        [
            stats.norm.pdf(sizes[np.searchsorted(sizes, x - 6 * width) :], x, width).sum()
            for x in top
        ]
    )
    doubtful = np.flatnonzero(null.pdf(top) / (density / len(sizes)) >= alpha)
    first = doubtful[-1] + 1 if len(doubtful) else 0
    return float(top[first]) if first < len(top) else np.nan


def method_effect(
    values: np.ndarray, is_ica: np.ndarray, participants: np.ndarray
) -> tuple[float, float, float]:
    """Compare ICA with LCMV, in a linear model with a random intercept for each participant.

    Parameters
    ----------
    values : ndarray, shape (n_values,)
        The measure that is compared.
    is_ica : ndarray of bool, shape (n_values,)
        True for a value from ICA, and false for one from LCMV.
    participants : ndarray, shape (n_values,)
        Whose each value is.

    Returns
    -------
    effect, error, p : float
        ICA minus LCMV, its standard error, and the two-sided p. They are NaN under three
        participants or six values, without both methods, or if the fit does not converge.
    """
    from statsmodels.regression.mixed_linear_model import MixedLM  # slow to import

    if len(set(participants)) < 3 or len(set(is_ica)) < 2 or len(values) < 6 or not np.ptp(values):
        return np.nan, np.nan, np.nan
    size = values.std()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a variance of zero between participants is a valid answer
        fit = MixedLM(
            values / size, np.column_stack([np.ones(len(values)), is_ica]), participants
        ).fit(method="powell")
    effect, error = size * fit.params[1], size * fit.bse[1]
    freedom = max(1, len(values) - len(set(participants)) - 1)
    return (
        (effect, error, 2 * stats.t.sf(abs(effect / error), freedom))
        if fit.converged
        else (np.nan,) * 3
    )


def matched(true: np.ndarray, found: np.ndarray) -> np.ndarray:
    """Return the row of ``found`` that stands for each row of ``true``.

    The matching has the largest sum of absolute correlations. A row serves twice only if there are
    too few.
    """
    likeness = np.abs(cross_r(true, found))
    choice = likeness.argmax(axis=1)
    rows, columns = optimize.linear_sum_assignment(likeness, maximize=True)
    choice[rows] = columns
    return choice


def quality(ideal: np.ndarray, observed: np.ndarray) -> float:
    """Return the quality of reconstruction (QofR) or of localisation (QofL).

    It is 1 - d, where d is the Euclidean distance between two matrices (Coelli et al. 2023, section
    2.4).

    Parameters
    ----------
    ideal, observed : ndarray, shape (n_sources, n_sources)
        Absolute correlations for QofR, or distances for QofL: among the true sources, and between
        the true and the found ones.

    Returns
    -------
    float
        1 for a perfect result, and less otherwise.
    """
    return float(1 - np.linalg.norm(ideal - observed))


def partial_link_r(true: np.ndarray, found: np.ndarray) -> np.ndarray:
    """Correlate each true with each found link, with the other found links partialled out.

    With P the inverse of the correlation matrix of one true link (index 0) and all found ones, r_j
    = -P_0j / sqrt(P_00 P_jj). See Coelli et al. 2023, section 2.4.2.

    Parameters
    ----------
    true : ndarray, shape (n_true, n_windows)
        The strength of each true link over time.
    found : ndarray, shape (n_found, n_windows)
        The same of each found link.

    Returns
    -------
    ndarray, shape (n_true, n_found)
        Partial correlations.
    """
    rows = []
    for course in true:
        precision = np.linalg.pinv(np.corrcoef(np.vstack([course, found])))
        rows.append(-precision[0, 1:] / np.sqrt(precision[0, 0] * np.diag(precision)[1:]))
    return np.array(rows)
