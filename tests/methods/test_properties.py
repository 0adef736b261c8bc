"""Every registered method must follow its data, and not care how they are arranged.

The recordings are real.
"""

from dataclasses import replace
from functools import cache
from types import SimpleNamespace

import mne
import numpy as np
import pytest
from scipy import signal

from bidsapp.analyses.common.localising.event_averages import Average
from bidsapp.analyses.spikes.evidence import Run
from bidsapp.analyses.spikes.solutions import Solver
from bidsapp.inverse.mem import noise
from bidsapp.inverse.mem.geometry import Geometry
from bidsapp.inverse.mem.transient import wmem_of_average
from bidsapp.methods.built_in import wmem
from bidsapp.methods.registry import BUILT_IN, built_ins, method_named
from bidsapp.scoring.rig import prepare_in_memory
from bidsapp.settings import Settings
from bidsapp.simulation.spikes import spike_waveform
from tests.support import real, relative_error

TOLERANCE = 0.01  # wMEM stops iterating at 0.3 %


@pytest.fixture(scope="module", params=["eeg", "meg"])
def recording(request, once):
    """The model, and 8 s of data."""
    settings = Settings(
        modality=request.param, line_hz=60, n_sources=1500, duration=20, min_piece_s=4
    )
    file = {"eeg": "eeg-rest/S021R02.edf", "meg": "meg/neuromag/neuromag_sample_raw.fif"}[
        request.param
    ]
    raw = mne.io.read_raw(real(file))
    if request.param == "meg":  # every third triplet, since the calibrated fit is slow on all
        raw.info["bads"] += [name for row, name in enumerate(raw.ch_names[:306]) if row % 9 > 2]
    prepared = prepare_in_memory(raw, settings, once("sample work", lambda _: None))
    return prepared.model, np.hstack(prepared.clean.selection.pieces)[:, :1600]


def of_an_event(method, model, data, settings):
    """Through the spikes analysis's solver. The first 7.5 s are the baseline."""
    times = np.arange(-50, 50) / 200
    zero = np.zeros(1)
    average = Average(data[None, :, 1500:], zero, zero, times, 200, data[:, :1500], 200)
    # The model holds its gain along the normals, but not the normals.
    along = np.einsum("spk,sp->pk", model.free_gain.astype(float), model.gain)
    gram = np.einsum("spk,spl->pkl", *[model.free_gain.astype(float)] * 2)
    solver = Solver(
        runs=[Run("one", average, model.free_gain, model.basis)],
        midpoint=47,
        peak=50,
        normals=np.linalg.solve(gram, along[..., None])[..., 0],
        triangles=model.triangles,
        depth_norms=model.depth_norms,
        dipole_rank=model.dipole_rank,
        has_own_folds=True,
        settings=settings,
    )
    return solver.solve(method).maps


def sources(name, model, data, kind="rest", **values):
    method = method_named(name)
    settings = Settings.from_values(values, method.settings)
    if kind == "events":
        return of_an_event(method, model, data.astype(float), settings)
    problem = SimpleNamespace(model=model, settings=settings, progress=lambda steps, label: steps)
    return method.fit(problem, [data], np.random.default_rng(0)).sources(slice(None))


@pytest.fixture(scope="module")
def unchanged(recording):
    return cache(lambda name, kind="rest": sources(name, *recording, kind))


every_use = pytest.mark.parametrize(
    "name, kind", [(name, kind) for name in BUILT_IN for kind in method_named(name).solves]
)


def as_output(name, factor):
    """Currents follow a factor. The other outputs are ratios to the noise or to the field."""
    return factor if method_named(name).output == "currents" else 1


@every_use
@pytest.mark.parametrize("factor", [2, -0.37])
def test_the_sources_follow_the_scale_and_sign_of_the_data(
    name, kind, factor, recording, unchanged
):
    model, data = recording
    expected = as_output(name, factor) * unchanged(name, kind)
    assert relative_error(sources(name, model, factor * data, kind), expected) < TOLERANCE


@every_use
def test_the_order_of_the_channels_does_not_matter(name, kind, recording, unchanged):
    model, data = recording
    order = np.random.default_rng(0).permutation(len(data))
    by_rows = {key: getattr(model, key)[order] for key in ("gain", "free_gain", "basis")}
    shuffled = replace(
        model, **by_rows, sensor_patterns=model.sensor_patterns[np.ix_(order, order)]
    )
    found = sources(name, shuffled, data[order], kind)
    assert relative_error(found, unchanged(name, kind)) < TOLERANCE


@every_use
def test_a_gain_per_nanoampere_metre_gives_sources_in_that_unit(name, kind, recording, unchanged):
    model, data = recording
    per_nam = replace(
        model, **{key: 1e-9 * getattr(model, key) for key in ("gain", "free_gain", "depth_norms")}
    )
    expected = as_output(name, 1e9) * unchanged(name, kind)
    assert relative_error(sources(name, per_nam, data, kind), expected) < TOLERANCE


@pytest.mark.parametrize("name", built_ins("events"))
def test_depth_changes_an_event_for_just_the_methods_that_say_so(name, recording, unchanged):
    change = relative_error(
        sources(name, *recording, "events", depth=0.9), unchanged(name, "events")
    )
    assert (change > TOLERANCE) == method_named(name).is_depth_weighted


def test_wmems_noise_comes_from_the_same_frequencies_at_any_rate(recording):
    """A wavelet coefficient's variance is the density times the rate."""
    data = recording[1].astype(float)

    def density(sfreq, scale):
        uniform = np.random.default_rng(0).random((8, noise.shuffle_size(sfreq)))
        faster = signal.resample_poly(data, sfreq // 200, 1, axis=1)
        return np.median(noise.noise_variances(faster, sfreq, uniform, scale)) / sfreq

    usual = density(200, noise.noise_scale_at(200))
    assert noise.noise_scale_at(200) == noise.BESTS_SCALE
    assert 0.7 < density(800, noise.noise_scale_at(800)) / usual < 1.4
    assert density(800, noise.BESTS_SCALE) < 0.1 * usual


def test_wmem_explains_most_of_the_data_and_with_the_fixed_prior_it_does_not_follow_them(
    recording, unchanged
):
    model, data = recording
    assert wmem.PRIOR.default == "data"
    assert relative_error(model.gain @ unchanged("wmem"), data) ** 2 < 0.5
    single, double = (
        sources("wmem", model, factor * data, wmem_prior="fixed") for factor in (1, 2)
    )
    assert np.linalg.norm(double) < 1.2 * np.linalg.norm(single)


def test_wmem_of_an_event_follows_its_size_and_sign_and_the_gains_unit(recording):
    model, _ = recording
    white = model.basis.T / np.linalg.norm(model.gain, axis=0).max()
    gain = white @ model.gain
    field = gain[:, np.linalg.norm(gain, axis=0).argmax()]
    spike = 30 * spike_waveform(np.arange(-40, 41) / 200)
    event = np.outer(field, spike) + np.random.default_rng(0).standard_normal((len(gain), 81))

    def solved(data, gain):
        return wmem_of_average(
            data, Geometry.of(gain, model.triangles, model.depth_norms), depth=0.5, prior="data"
        )

    currents = solved(event, gain)
    assert relative_error(gain @ currents[:, 40], spike[40] * field) ** 2 < 0.5
    # Under the same noise covariance.
    assert relative_error(solved(2 * event, gain), 2 * currents) < TOLERANCE
    assert relative_error(solved(-event, 1e-9 * gain), -1e9 * currents) < TOLERANCE
    assert not solved(0 * event, gain).any()
