"""Align and average marked events, and find the average's peak and rising midpoint."""

import numpy as np


def aligned_average(epochs: np.ndarray, reach: int, focus: slice) -> tuple[np.ndarray, np.ndarray]:
    """The mean of ``epochs`` (events x sensors x times), ``reach`` samples shorter at each end; and
    each one's shift.

    Each is shifted to fit the mean of the others within ``focus``, a slice of the result. Leaving
    it out of its own template keeps its noise from aligning with itself.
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
    """The highest sample of ``size`` within ``focus``, and before it the one halfway up from the
    lowest.
    """
    peak = focus.start + int(size[focus].argmax())
    rise = size[(start := max(0, peak - longest_rise)) : peak]
    half = (rise.min() + size[peak]) / 2
    below = int(np.flatnonzero(rise <= max(half, rise.min()))[-1])
    return start + below + int(np.abs(rise[below : below + 2] - half).argmin()), peak
