"""On the real sample MEG, no place may win because of how the model was built."""

from dataclasses import replace

import mne
import numpy as np
import pytest

from bidsapp.methods.problem import InverseProblem
from bidsapp.methods.registry import method_named
from bidsapp.physics.forward import bem_skull
from bidsapp.pipeline.stages.forward import conductor_of
from bidsapp.scoring.rig import prepare_in_memory
from bidsapp.settings import Settings
from tests.support import real, relative_error

SETTINGS = Settings(duration=20, min_piece_s=4)


@pytest.fixture(scope="module")
def sample(once):
    raw = mne.io.read_raw_fif(real("meg/neuromag/neuromag_sample_raw.fif"))
    return prepare_in_memory(raw, SETTINGS, once("sample work", lambda _: None))


@pytest.mark.parametrize("method, most", [("mne", 0.06), ("wmem", 0.09)])
def test_no_source_is_the_peak_of_many_samples(method, most, sample):
    problem, pieces = (
        InverseProblem(sample, np.zeros((0, 2, 3)), SETTINGS),
        sample.clean.selection.pieces,
    )
    peaks = np.abs(
        method_named(method).fit(problem, pieces, np.random.default_rng(0)).sources(slice(None))
    ).argmax(axis=0)
    assert np.bincount(peaks).max() < most * len(peaks)


def test_the_bem_agrees_with_a_finer_one(sample):
    sources, names = sample.head.sources, sample.clean.names
    finer = replace(sample.placed, skull=bem_skull(sample.head, 4500))
    conductor = conductor_of(finer, SETTINGS.forward)
    gain = conductor.gain_at(sources.positions, conductor.solve())[finer.rows(names)]
    errors = relative_error(
        sample.gain, sample.clean.operator @ sources.along_normals(gain), axis=0
    )
    assert (errors > 0.2).sum() <= 3 and np.median(errors) < 0.005
