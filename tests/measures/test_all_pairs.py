"""Streamed coupling of all pairs, against the same in memory and against mne-connectivity."""

import numpy as np
import pytest
from mne_connectivity import symmetric_orth

from bidsapp.measures.all_pairs import (
    BandEpochs,
    pairwise_coupling,
    symmetric_coupling,
    symmetric_mixing,
)
from bidsapp.measures.connectivity import coupling, epoch_sums
from bidsapp.simulation.rest import coloured, rhythm

BANDS = [(8.0, 13.0), (13.0, 30.0)]


def streamed(pieces, **more):
    return BandEpochs(pieces, sum(own.shape[1] for own in pieces), 200.0, BANDS, **more)


def in_memory(pieces):
    pairs = np.transpose(np.triu_indices(len(pieces[0]), 1))
    return coupling(epoch_sums(pieces, pairs, 200.0, BANDS))


def mixed_noise(lengths):
    rng = np.random.default_rng(0)
    mixing = rng.standard_normal((5, 5))
    return [(1 + k) * mixing @ rng.standard_normal((5, n)) for k, n in enumerate(lengths)]


def test_streaming_changes_no_metric():
    pieces = mixed_noise([1700, 500, 300, 2900])  # of other sizes, and some under an epoch
    np.testing.assert_allclose(pairwise_coupling(streamed(pieces))[0], in_memory(pieces), atol=1e-4)


def test_each_half_is_what_it_would_be_alone():
    pieces = mixed_noise([2400, 2500])
    for half, piece in zip(pairwise_coupling(streamed(pieces))[1:], pieces):
        np.testing.assert_allclose(half, in_memory([piece]), atol=1e-4)
    only_one = pairwise_coupling(streamed(mixed_noise([1200])))
    assert np.isfinite(only_one[0]).all() and np.isnan(only_one[1]).all()


def test_the_symmetric_mixing_is_mne_connectivitys():
    (signals,) = mixed_noise([2000])
    ours = symmetric_mixing(signals @ signals.T) @ signals
    np.testing.assert_allclose(ours, symmetric_orth(signals, n_iter=500, tol=1e-13), atol=1e-3)


def test_symmetric_orthogonalisation_removes_leakage_and_keeps_a_link():
    rng = np.random.default_rng(0)
    sources = coloured(4, 24_000, rhythm(10, 1.5), rng)
    sources[:2] *= np.exp(0.5 * coloured(1, 24_000, rhythm(0, 0.4), rng))
    sources[2:] = [[1, 0.6], [0.6, 1]] @ sources[2:]
    leaky = pairwise_coupling(streamed([sources]))[0, :, 0, 0]
    values, ranks = symmetric_coupling(streamed([sources]), 64)
    assert ranks == [4, 4] and leaky[-1] > 0.6
    assert values[:, 0, 0].min() > 0.3 and np.abs(values[0, 1:, 0]).max() < 0.1


@pytest.mark.parametrize("n_sources, of_sensors, rank", [(3, 64, 3), (5, 4, 4)])
def test_too_low_a_rank_gives_no_number(n_sources, of_sensors, rank):
    rng = np.random.default_rng(0)
    signals = rng.standard_normal((5, n_sources)) @ rng.standard_normal((n_sources, 2400))
    values, ranks = symmetric_coupling(streamed([signals.astype(np.float32)]), of_sensors)
    assert ranks == [rank, rank] and np.isnan(values).all()
