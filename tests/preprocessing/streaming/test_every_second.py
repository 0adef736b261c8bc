"""Every clean second of a long recording, with one piece at a time in memory."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bidsapp.errors import UnusableSignalError
from bidsapp.preprocessing.artefacts.segments import JudgedBlock, all_clean, spilled_clean
from tests.properties.seeded import seeded

SFREQ = 10


def blocks(n_blocks, spoilt=(), n_sensors=2, first_after_join=None):
    """Of 30 s each. A sample's value is its number."""
    for number in range(n_blocks):
        samples = np.arange(300 * number, 300 * (number + 1))
        yield JudgedBlock(
            span=int(first_after_join is not None and number >= first_after_join),
            onset=30.0 * number,
            data=np.tile(samples.astype(float), (n_sensors, 1)),
            still=np.zeros(300, bool),
            sfreq=SFREQ,
            is_clean=~np.isin(samples // SFREQ, spoilt),
        )


@seeded(30)
@given(st.lists(st.integers(0, 299), max_size=8), st.integers(0, 10))
def test_it_takes_the_samples_that_the_search_in_memory_does(spoilt, join):
    whole = all_clean(blocks(10, spoilt, first_after_join=join), SFREQ, 10)
    spilled = spilled_clean(blocks(10, spoilt, first_after_join=join), SFREQ, 10, 10, None)
    np.testing.assert_array_equal(np.hstack(list(spilled.pieces)), np.hstack(whole.pieces))
    np.testing.assert_allclose(spilled.times * SFREQ, np.hstack(whole.pieces)[0])
    assert spilled.rejected == whole.rejected
    assert min(spilled.lengths) >= 10 * SFREQ and max(spilled.lengths) < 70 * SFREQ
    assert set(whole.onsets) <= set(spilled.onsets)


def test_memory_does_not_grow_with_the_length(tmp_path):
    def peak(n_blocks):
        tracemalloc.start()
        selection = spilled_clean(blocks(n_blocks, n_sensors=200), SFREQ, 10, 10, tmp_path)
        assert sum(piece.shape[1] for piece in selection.pieces) == 300 * n_blocks
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    assert peak(120) < 1.1 * peak(12)


def test_too_little_is_refused():
    with pytest.raises(UnusableSignalError, match="20.0 s of clean data"):
        spilled_clean(blocks(1, spoilt=[20]), SFREQ, 10, 30, None)
