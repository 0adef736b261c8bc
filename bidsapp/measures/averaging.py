"""Align and average marked events, and find the average's peak and rising midpoint."""

import numpy as np


def aligned_average(epochs: np.ndarray, reach: int, focus: slice) -> tuple[np.ndarray, np.ndarray]:
    """Align events to each other and average them.

    Each is shifted to fit the mean of the others. Leaving it out of its own template keeps its
    noise from aligning with itself.

    Parameters
    ----------
    epochs : ndarray, shape (n_events, n_sensors, n_times)
        The signals around each marker.
    reach : int
        The largest shift, in samples.
    focus : slice
        The samples of the result by which the fit is judged.

    Returns
    -------
    average : ndarray, shape (n_sensors, n_times - 2 * reach)
        In the unit of ``epochs``.
    shifts : ndarray, shape (n_events,)
        In samples, with a median of zero.
    """
    length, shifts = epochs.shape[2] - 2 * reach, np.zeros(len(epochs), int)

    def cut(event: int, shift: int) -> np.ndarray:
        return epochs[event, :, reach + shift : reach + shift + length]

    total = epochs[..., reach : reach + length].sum(axis=0, dtype=float)
    for _ in range(3 if len(epochs) > 1 else 0):
        for event in range(len(epochs)):
            total -= cut(event, shifts[event])
            fits = [
                np.vdot(total[:, focus], cut(event, shift)[:, focus])
                for shift in range(-reach, reach + 1)
            ]
            shifts[event] = np.argmax(fits) - reach
            total += cut(event, shifts[event])
    # The markers' own time stays.
    shifts = (shifts - round(float(np.median(shifts)))).clip(-reach, reach)
    return np.mean([cut(event, shift) for event, shift in enumerate(shifts)], axis=0), shifts


def rise_and_peak(size: np.ndarray, focus: slice, longest_rise: int) -> tuple[int, int]:
    """The samples of the rising midpoint and of the peak of ``size`` within ``focus``.

    The midpoint lies halfway up from the lowest of the ``longest_rise`` samples before the peak.
    """
    peak = focus.start + int(size[focus].argmax())
    rise = size[(start := max(0, peak - longest_rise)) : peak]
    half = (rise.min() + size[peak]) / 2
    below = int(np.flatnonzero(rise <= max(half, rise.min()))[-1])
    return start + below + int(np.abs(rise[below : below + 2] - half).argmin()), peak
