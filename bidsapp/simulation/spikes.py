"""Interictal spikes, alone and in trains that follow each other."""

import numpy as np

# Height, time of the peak in seconds, shape and scale of three gamma functions: a dip, the spike,
# and the slow wave.
_GAMMAS = ((-0.15, -0.035, 6, 0.005), (1.0, 0.0, 8, 0.0055), (-0.3, 0.12, 6, 0.02))


def spike_waveform(times: np.ndarray) -> np.ndarray:
    """One at time zero, and about 30 ms wide at half height."""

    def unscaled(t: np.ndarray) -> np.ndarray:
        total = np.zeros(np.shape(t))
        for height, peak, shape, scale in _GAMMAS:
            x = np.maximum(0, 1 + (t - peak) / ((shape - 1) * scale))
            total += height * (x * np.exp(1 - x)) ** (shape - 1)
        return total

    return unscaled(times) / unscaled(np.zeros(1))


def spike_times(seconds: float, rng: np.random.Generator, mean_gap: float = 1.5) -> np.ndarray:
    """Irregular, and at least half a second apart."""
    times = 0.5 + np.cumsum(0.5 + rng.exponential(mean_gap - 0.5, int(2 * seconds)))
    return times[times < seconds - 1]


def following(
    leader: np.ndarray, probability: float, delay: float, jitter: float, rng: np.random.Generator
) -> np.ndarray:
    """Spikes that come ``delay`` after the ``leader``'s, with this probability."""
    kept = leader[rng.random(len(leader)) < probability]
    return kept + delay + jitter * rng.standard_normal(len(kept))


def spike_train(spikes: np.ndarray, times: np.ndarray) -> np.ndarray:
    """A :func:`spike_waveform` at each of ``spikes``, sampled at ``times``; both in seconds."""
    train = np.zeros(len(times))
    for spike in spikes:
        near = slice(*np.searchsorted(times, [spike - 0.2, spike + 0.6]))
        train[near] += spike_waveform(times[near] - spike)
    return train
