"""The low-power common average reference of Afnan et al. 2023."""

from collections.abc import Sequence

import numpy as np


def low_power_average(
    pieces: Sequence[np.ndarray], share: float, like: Sequence[np.ndarray] = ()
) -> list[np.ndarray]:
    """Subtract the mean of one patient's weakest channels (Afnan et al. 2023).

    At least two channels are averaged, since a single one would be left flat.

    Parameters
    ----------
    pieces : sequence of ndarray, shape (n_channels, n_times)
        Single contacts, against any one reference.
    share : float
        Of the channels, those with the least variance are averaged.
    like : sequence of ndarray, shape (n_channels, n_times), optional
        The signals in which the variance is judged, if not ``pieces``.

    Returns
    -------
    list of ndarray
        Shaped like ``pieces``, and in their unit.
    """
    power = np.hstack(like or pieces).var(axis=1, dtype=float)
    weakest = np.argsort(power, kind="stable")[: max(2, round(share * len(power)))]
    return [piece - piece[weakest].mean(axis=0) for piece in pieces]
