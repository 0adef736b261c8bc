"""Random streams that a seed reproduces."""

import zlib

import numpy as np


def generator(seed: int, *purpose: str) -> np.random.Generator:
    """A stream of its own for each purpose, so that no result depends on what else runs."""
    return np.random.default_rng([seed, *(zlib.crc32(word.encode()) for word in purpose)])
