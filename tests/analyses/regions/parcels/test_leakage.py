"""Own share and cross-talk, against sources that are simulated as their definition says."""

import numpy as np

from bidsapp.analyses.regions.parcels.leakage import leakage_of, lender_columns


def test_shares_and_crosstalk_are_those_of_independent_sources():
    rng = np.random.default_rng(0)
    gain, filters = rng.standard_normal((6, 12)), rng.standard_normal((3, 6))
    rows = np.repeat([0, 1, 2, -1], 3)
    sources = rng.standard_normal((12, 200_000))
    leakage = leakage_of(filters, gain, rows, np.arange(12) == 11)
    courses = filters @ gain @ sources
    for column, lender in enumerate([*(rows == n for n in range(3)), [11], [9, 10]]):
        lent = (filters @ gain[:, lender] @ sources[lender]).var(axis=1)
        np.testing.assert_allclose(leakage.shares[:, column], lent / courses.var(axis=1), atol=0.01)
    np.testing.assert_allclose(leakage.crosstalk, np.abs(np.corrcoef(courses)), atol=0.01)


def test_who_lends_and_who_cannot_be_told_apart():
    filters = np.array(
        [
            [1, 0, 0, 0, 0, 0, 0.5],  # its own, with some of the hippocampi
            [0.8, 0.6, 0, 0, 0, 0, 0],  # more of the first than of itself
            [0, 0, 1, 0.9, 0, 0, 0],  # these two are nearly one signal
            [0, 0, 0.9, 1, 0, 0, 0],
            [0, 0, 0, 0, 0, 0, 0],  # it has no sources
        ]
    )
    rows = np.array([0, 1, 2, 3, -1, -1, -1])
    leakage = leakage_of(filters, np.eye(7), rows, np.arange(7) == 6)
    table = lender_columns(leakage, list("abcde"))
    np.testing.assert_allclose(leakage.own_share, [0.8, 0.36, 1 / 1.81, 1 / 1.81, np.nan])
    assert table["lender_1"][:4].tolist() == ["hippocampi", "a", "d", "c"]
    assert table["indistinct_from"].tolist() == ["", "a", "d", "c", ""]
    assert table["indistinct"][:4].tolist() == [False, True, True, True]
    assert table["lender_2"].isna().all() and table.iloc[4, :-1].isna().all()
