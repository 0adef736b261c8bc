"""Two conditions compared at many places, corrected by the permutations' largest t (Nichols and
Holmes 2002).
"""

import numpy as np

_AT_ONCE = 500


def _corrected(observed: np.ndarray, maxima: np.ndarray) -> np.ndarray:
    beyond = len(maxima) - np.searchsorted(np.sort(maxima), np.abs(observed) * (1 - 1e-9))
    return (1 + beyond) / (1 + len(maxima))


def _moments(weights: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean, and its squared standard error, of the people whose weight is 1 or -1."""
    count = np.abs(weights[0]).sum()
    mean = weights @ values / count
    return mean, np.maximum(np.abs(weights) @ values**2 / count - mean**2, 1e-30) / (count - 1)


def paired(
    differences: np.ndarray, count: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """t and its corrected p for each column of people x measures, from ``count`` random changes of
    sign.
    """

    def t(signs: np.ndarray) -> np.ndarray:
        mean, variance = _moments(signs, differences)
        return mean / np.sqrt(variance)

    draws = np.array_split(
        rng.choice([-1.0, 1.0], (count, len(differences))), -(-count // _AT_ONCE)
    )
    observed = t(np.ones((1, len(differences))))[0]
    return observed, _corrected(
        observed, np.concatenate([np.abs(t(signs)).max(axis=1) for signs in draws])
    )


def unpaired(
    first: np.ndarray, second: np.ndarray, count: int, rng: np.random.Generator
) -> tuple[np.ndarray, ...]:
    """Welch's t and its corrected p for two groups of people x measures, from ``count`` random
    regroupings.
    """
    values = np.vstack([first, second])
    values = values - values.mean(axis=0)

    def t(in_first: np.ndarray) -> np.ndarray:
        (one, one_variance), (other, other_variance) = (
            _moments(in_first, values),
            _moments(1 - in_first, values),
        )
        return (one - other) / np.sqrt(one_variance + other_variance)

    labels = (np.arange(len(values)) < len(first)).astype(float)
    draws = np.array_split(rng.permuted(np.tile(labels, (count, 1)), axis=1), -(-count // _AT_ONCE))
    observed = t(labels[None])[0]
    return observed, _corrected(
        observed, np.concatenate([np.abs(t(own)).max(axis=1) for own in draws])
    )
