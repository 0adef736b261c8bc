import numpy as np
import pytest

from bidsapp.validation.own_share import linear_part, own_shares

POSITIONS = np.outer(np.arange(12), [0.009, 0, 0])  # in a row, 9 mm apart
CONTACTS = np.array([[[0, 0, 0], [0.009, 0, 0]], [[0.099, 0, 0], [0.099, 0, 0]]])


def test_a_perfect_filter_is_all_its_own_and_an_even_one_has_the_share_of_the_sources_nearby():
    assert own_shares(np.eye(12)[[0, 11]], np.eye(12), CONTACTS, POSITIONS) == pytest.approx([1, 1])
    assert own_shares(np.eye(12)[[11, 0]], np.eye(12), CONTACTS, POSITIONS) == pytest.approx([0, 0])
    assert own_shares(np.ones((2, 12)), np.eye(12), CONTACTS, POSITIONS) == pytest.approx(
        [4 / 12, 3 / 12]
    )


@pytest.mark.parametrize("bend, linear_share", [(lambda x: x, 1), (np.sign, 2 / np.pi)])
def test_known_sources_through_a_method_give_the_share_that_its_near_sources_alone_would(
    bend, linear_share
):
    """A sign keeps 2 / pi of a Gaussian's power linear (Bussgang), and changes no source's part in
    it.
    """
    rng = np.random.default_rng(0)
    basis = np.linalg.qr(rng.standard_normal((8, 7)))[0]  # as after an average reference
    gain, method = basis @ rng.standard_normal((7, 12)), rng.standard_normal((2, 8))
    sources = rng.standard_normal((12, 40_000))
    pieces = np.split(gain @ sources, [15_000], axis=1)
    groups = [[bend(method[[row]] @ piece) for piece in pieces] for row in (0, 1)]
    filters, linear = linear_part(groups, pieces, basis)
    near = [
        (method[0] @ gain[:, :4] @ sources[:4]).var(),
        (method[1] @ gain[:, 9:] @ sources[9:]).var(),
    ]
    assert own_shares(filters, gain, CONTACTS, POSITIONS) == pytest.approx(
        near / (method @ gain @ sources).var(axis=1), abs=0.02
    )
    assert linear == pytest.approx([linear_share] * 2, abs=0.01)
