"""Random streams that a seed reproduces."""

import zlib

import numpy as np


def generator(seed: int, *purpose: str) -> np.random.Generator:
    """A stream of its own for each purpose, so results do not depend on what else runs, or in which
    order.
    """
    return np.random.default_rng([seed, *(zlib.crc32(word.encode()) for word in purpose)])
