import numpy as np
import pytest
from scipy import optimize

from bidsapp.measures.spectra import band_masks, frequency_bins, power_spectra
from bidsapp.settings import Settings
from bidsapp.simulation import leakage
from bidsapp.simulation.rest import Field, Link, aperiodic, coloured, rhythm, simulate_rest
from tests.support import relative_error


def band_power(data):
    return power_spectra([data], 200, 2) @ band_masks(
        frequency_bins(200, 2), Settings().measures.spectral_bands
    )


@pytest.fixture(scope="module")
def surrogates(person, model):
    rng, sources, gain = np.random.default_rng(0), model.sources, person.gain[::2]
    fields = [Field(aperiodic(), 1e-9), Field(rhythm(10, 1), 4e-9, [(15, -85, 15)])]
    link = Link(((40, -20, 54), (-40, -20, 54)), rhythm(20, 3), 0.0125, 1e-9)
    data = simulate_rest(gain, sources.positions, 12000, rng, fields=fields, links=[link])
    data += 4e-14 * rng.standard_normal(data.shape)
    white = np.eye(len(gain))
    regional = leakage.regional_surrogate(
        [data], 200, gain, sources.positions, sources.triangles, white, rng
    )
    return {
        "data": data,
        "uniform": leakage.uniform_surrogate([data], 200, gain, white, rng)[0],
        "regional": regional[0],
    }


@pytest.mark.parametrize("kind", ["uniform", "regional"])
def test_a_surrogate_has_the_sensor_spectrum_but_no_lagged_coupling(kind, surrogates):
    np.testing.assert_allclose(
        band_power(surrogates[kind]).mean(axis=0),
        band_power(surrogates["data"]).mean(axis=0),
        rtol=0.1,
    )

    def asymmetry(data):
        lagged = np.corrcoef(np.diff(data)[:, 2:], np.diff(data)[:, :-2])[: len(data), len(data) :]
        return np.abs(lagged - lagged.T).max()

    assert asymmetry(surrogates[kind]) < 0.1 < asymmetry(surrogates["data"])


def test_only_the_regional_surrogate_has_alpha_where_the_recording_has_it(surrogates):
    maps = {
        kind: band_power(data)[:, 2] / band_power(data)[:, 0] for kind, data in surrogates.items()
    }
    assert np.corrcoef(maps["data"], maps["regional"])[0, 1] > 0.9
    assert maps["uniform"].std() < 0.2 * maps["data"].std()


@pytest.mark.parametrize("seed", range(3))
def test_the_non_negative_fit_is_scipys(seed):
    rng = np.random.default_rng(seed)
    design, target = rng.random((60, 20)), rng.random(60)
    design /= np.linalg.norm(design, axis=0)
    ours = leakage.non_negative_fits(design.T @ design, (target @ design)[None])[0]
    np.testing.assert_allclose(ours, optimize.nnls(design, target)[0], atol=1e-4)


def test_coloured_noise_has_unit_variance():
    assert coloured(200, 4000, rhythm(10, 1), np.random.default_rng(0)).var() == pytest.approx(
        1, rel=0.03
    )


def test_a_seed_gives_one_surrogate_in_whatever_basis_the_noise_is_whitened(
    surrogates, person, model
):
    gain, sources = person.gain[::2], model.sources
    turned = np.linalg.qr(np.random.default_rng(0).standard_normal((len(gain), len(gain))))[0]
    for make, more in (
        (leakage.uniform_surrogate, ()),
        (leakage.regional_surrogate, (sources.positions, sources.triangles)),
    ):
        one, other = (
            make([surrogates["data"]], 200, gain, *more, white, np.random.default_rng(0))[0]
            for white in (np.eye(len(gain)), turned)
        )
        assert relative_error(one, other) < 1e-4
