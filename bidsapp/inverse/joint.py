"""Several dipoles fitted together, by recursively applied MUSIC (Mosher and Leahy 1999).

ICA and a beamformer both force their outputs apart. Sources that spike together come out mixed,
misplaced and with stretched lags, but the space that their maps span is still right. All arrays
here are whitened by the background.
"""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class JointFit:
    points: list[int]
    goodness: list[float]  # squared correlation with the subspace
    filters: np.ndarray  # dipoles x sensors; each passes its own dipole and blocks the others


def spike_subspace(spikes: np.ndarray, background_rank: float, at_least: int) -> np.ndarray:
    """The directions in which ``spikes`` vary twice as much as background could make them."""
    power, modes = (part[..., ::-1] for part in np.linalg.eigh(spikes @ spikes.T / spikes.shape[1]))
    # The edge of Marchenko and Pastur's law; band-limited samples count a fifth each.
    chance = (1 + np.sqrt(5 * background_rank / spikes.shape[1])) ** 2
    return modes[:, : max(at_least, int((power > max(2 * chance, 0.005 * power[0])).sum()))]


def fit_jointly(maps: np.ndarray, gain: np.ndarray, rank: int, min_goodness: float) -> JointFit:
    """As many dipoles as fit into the span of ``maps``, found one by one.

    Each has the largest correlation between its fields and that span, once those found before are
    projected out of both.

    Parameters
    ----------
    maps : ndarray, shape (sensors, maps)
    gain : ndarray, shape (sensors, places, orientations)
        G, per A m.
    rank : int
        How many of a place's best-seen orientations count: 2 for MEG alone, else 3.
    min_goodness : float
        The squared correlation that a dipole must exceed.

    Returns
    -------
    JointFit

    References
    ----------
    Mosher and Leahy (1999) IEEE Transactions on Signal Processing 47, 332.
    """
    planes = np.linalg.svd(gain.transpose(1, 0, 2), full_matrices=False)[0][..., :rank]
    rest, span = planes, np.linalg.qr(maps)[0]
    points, goodness, leads = list[int](), list[float](), list[np.ndarray]()
    while span.size:
        power, turns = np.linalg.eigh(rest.mT @ rest)
        scales = turns * np.where(power > 1e-4, power.clip(1e-4) ** -0.5, 0)[:, None]
        directions, sizes, _ = np.linalg.svd((rest @ scales).mT @ span, full_matrices=False)
        if sizes[best := int(sizes[:, 0].argmax()), 0] ** 2 <= min_goodness:
            break
        moment = scales[best] @ directions[best, :, 0]
        points.append(best)
        goodness.append(float(sizes[best, 0] ** 2))
        leads.append(planes[best] @ moment)
        found = rest[best] @ moment
        rest = rest - found[:, None] * (found @ rest)[:, None]
        span = np.linalg.svd(span - np.outer(found, found @ span), full_matrices=False)[0][:, :-1]
    return JointFit(points, goodness, np.linalg.pinv(np.reshape(leads, (-1, len(maps))).T))
