import numpy as np
import pytest

from bidsapp.inverse import cmem
from bidsapp.inverse.mem.coherent import fit_cmem
from bidsapp.inverse.mem.geometry import Geometry
from tests.inverse.mem.test_mem_reference import load
from tests.support import relative_error


@pytest.mark.parametrize("index, name", [(0, "superficial"), (2, "deep")])
def test_cmem_is_bests(index, name):
    inputs, stored = load("inputs"), vars(load("spike_cmem"))
    data, baseline = (
        inputs.spike_data[index].astype(float),
        inputs.spike_baseline[index].astype(float),
    )
    ours, key = (
        fit_cmem(data, Geometry.of(inputs.gain, inputs.tris), baseline, depth=0.5),
        f"{name}_w05_keepmean",
    )
    np.testing.assert_array_equal(ours.labels + 1, stored[f"{key}_labels"])
    assert 10 in stored[f"{key}_samples"]
    errors = relative_error(ours.sources[:, stored[f"{key}_samples"]], stored[f"{key}_j"], axis=0)
    assert errors.max() < 1e-3


def test_cmem_is_linear_and_skips_silent_sources_and_samples(person, model):
    rng, gain = np.random.default_rng(0), person.gain.copy()
    gain[:, 5] = 0
    baseline = 1e-14 * rng.standard_normal((len(gain), 200))
    data = 1e-7 * np.outer(gain[:, 300], np.hanning(7)) + baseline.mean(axis=1, keepdims=True)
    sources = cmem(data, gain, model.sources.triangles, baseline)
    assert not sources[5].any() and not sources[:, 0].any()
    assert (
        relative_error(
            cmem(-1e15 * data, gain, model.sources.triangles, -1e15 * baseline), -1e15 * sources
        )
        < 1e-3
    )
    with pytest.raises(ValueError, match="baseline must be 27. sensors"):
        cmem(data, gain, model.sources.triangles, baseline.T)
