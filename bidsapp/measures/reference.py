"""The low-power common average reference of Afnan et al. 2023."""

from collections.abc import Sequence

import numpy as np


def low_power_average(
    pieces: Sequence[np.ndarray], share: float, like: Sequence[np.ndarray] = ()
) -> list[np.ndarray]:
    """Subtract the mean of the weakest ``share`` of one patient's channels, which are judged in
    ``like`` if given.

    At least two channels are averaged, since a single one would be left flat.
    """
    power = np.hstack(like or pieces).var(axis=1, dtype=float)
    weakest = np.argsort(power, kind="stable")[: max(2, round(share * len(power)))]
    return [piece - piece[weakest].mean(axis=0) for piece in pieces]
