"""Place the two contacts of each bipolar channel, of which the atlas gives only the midpoint."""

import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np


def _default_direction(position: np.ndarray, subdural: bool) -> np.ndarray:
    """Depth electrodes mostly enter from the side.

    A strip lies along the surface, here from back to front.
    """
    if not subdural:
        return np.array([1.0 if position[0] >= 0 else -1.0, 0, 0])
    outward = position - [0, -18, 10]
    along = np.cross(outward, np.cross([0, 1, 0], outward))
    return along if along.any() else np.array([1.0, 0, 0])


def contact_directions(
    names: Sequence[str], positions: np.ndarray, spacing: np.ndarray, subdural: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Unit vectors toward each electrode's higher numbers, and which are by the default rule.

    An electrode is the names that differ only in their last digits. A mate counts if it is as far
    away as the difference in number implies, which rules out the next row of a grid and electrodes
    whose names end in a digit. Positions and spacings are in millimetres.
    """
    electrodes = defaultdict(list)
    for index, name in enumerate(names):
        if match := re.fullmatch(r"(.*?)(\d+)", name):
            electrodes[match[1].casefold()].append((int(match[2]), index))
    directions = np.zeros((len(names), 3))
    for members in electrodes.values():
        for number, index in members:
            mates = []
            for other_number, other in members:
                offset = (positions[other] - positions[index]) / (other_number - number or np.inf)
                if 0.4 <= np.linalg.norm(offset) / spacing[index] <= 1.7:
                    mates.append((abs(other_number - number), offset))
            nearest = min((steps for steps, _ in mates), default=0)
            directions[index] = sum(offset for steps, offset in mates if steps == nearest)
    assumed = np.linalg.norm(directions, axis=1) == 0
    for index in np.flatnonzero(assumed):
        directions[index] = _default_direction(positions[index], subdural[index])
    return directions / np.linalg.norm(directions, axis=1, keepdims=True), assumed
