"""Permutation tests of two conditions at many places.

The largest t of each permutation corrects for the number of places (Nichols and Holmes 2002).
"""

import numpy as np

_AT_ONCE = 500


def _corrected(observed: np.ndarray, maxima: np.ndarray) -> np.ndarray:
    """Return the share of permutations, the observed one included, that reach each |t|."""
    beyond = len(maxima) - np.searchsorted(np.sort(maxima), np.abs(observed) * (1 - 1e-9))
    return (1 + beyond) / (1 + len(maxima))


def _moments(weights: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean, and its squared standard error, for each row of ``weights``.

    A weight of 1 counts a person, -1 counts them with the sign turned, and 0 leaves them out.
    """
    count = np.abs(weights[0]).sum()
    mean = weights @ values / count
    return mean, np.maximum(np.abs(weights) @ values**2 / count - mean**2, 1e-30) / (count - 1)


def paired(
    differences: np.ndarray, count: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Test paired differences against zero, by changing their signs at random.

    The p value is two-sided, and corrected over all measures::

        t = mean(differences) / (sd(differences) / sqrt(n_people))
        p = (1 + number of permutations whose largest |t| reaches this |t|) / (1 + count)

    Parameters
    ----------
    differences : ndarray, shape (n_people, n_measures)
        One condition less the other.
    count : int
        The number of permutations.
    rng : numpy.random.Generator
        Draws the signs.

    Returns
    -------
    t, p : ndarray, shape (n_measures,)
        Student's t, and its corrected p.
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
    """Test two groups against each other, by regrouping their people at random.

    The p value is two-sided, and corrected as in :func:`paired`::

        t = (mean(first) - mean(second)) / sqrt(var(first) / n_first + var(second) / n_second)

    Parameters
    ----------
    first : ndarray, shape (n_first, n_measures)
        One group's values.
    second : ndarray, shape (n_second, n_measures)
        The other group's values.
    count : int
        The number of permutations.
    rng : numpy.random.Generator
        Draws the groups.

    Returns
    -------
    t, p : ndarray, shape (n_measures,)
        Welch's t, and its corrected p.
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


def adjusted(
    values: np.ndarray,
    in_first: np.ndarray | None,
    covariates: np.ndarray,
    count: int,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Test a difference beside covariates, by the scheme of Freedman and Lane (1983).

    Least squares fits the tested column and the covariates together. The effect is a weighted sum
    of the values, and its standard error allows each person a variance of their own (HC2)::

        effect = sum(w y)
        t = effect / sqrt(sum(w^2 e^2 / (1 - h)))

    e are the residuals and h the leverages. Without covariates, this is the t of :func:`unpaired`
    or :func:`paired`. What the covariates alone leave of the values is shuffled among the people,
    or for pairs has its signs changed, and is fitted again. p is corrected as in :func:`paired`.

    Parameters
    ----------
    values : ndarray, shape (n_people, n_measures)
        The values of two groups, or each person's difference between two conditions.
    in_first : ndarray of bool, shape (n_people,), or None
        Who is in the first group. None for differences, whose mean is tested.
    covariates : ndarray, shape (n_people, n_covariates)
        They must not determine each other or the group.
    count : int
        The number of permutations.
    rng : numpy.random.Generator
        Draws them.

    Returns
    -------
    effect, t, p : ndarray, shape (n_measures,)
        The first less the second at equal covariates, its t, and its corrected p.
    """
    n = len(values)
    nuisance = (covariates - covariates.mean(axis=0)) / covariates.std(axis=0)
    tested = np.ones(n)
    if in_first is not None:
        tested, nuisance = in_first.astype(float), np.column_stack([np.ones(n), nuisance])
    basis = np.linalg.qr(np.column_stack([nuisance, tested]))[0]
    weights = basis[:, -1] / (basis[:, -1] @ tested)
    # Someone who is alone in a category has the leverage 1, and neither a weight nor a residual.
    error_weights = weights**2 / (1 - np.square(basis).sum(axis=1)).clip(1e-9)
    left = values - basis[:, :-1] @ (basis[:, :-1].T @ values)

    def t(own: np.ndarray) -> np.ndarray:
        residuals = own - basis @ (basis.T @ own)
        return weights @ own / np.sqrt(np.maximum(error_weights @ residuals**2, 1e-30))

    def shuffled() -> np.ndarray:
        return left * rng.choice([-1.0, 1.0], (n, 1)) if in_first is None else rng.permutation(left)

    observed = t(left)
    maxima = np.array([np.abs(t(shuffled())).max() for _ in range(count)])
    return weights @ left, observed, _corrected(observed, maxima)
