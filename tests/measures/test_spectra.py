import numpy as np
import pytest
from scipy import signal

from bidsapp.measures import spectra
from bidsapp.measures.oscillations import PeakRules, fit_spectra, knee_frequency
from bidsapp.measures.reference import low_power_average
from bidsapp.pipeline.measuring import fit_peaks
from bidsapp.settings import Settings

HERTZ = np.arange(1, 161) / 2


@pytest.mark.parametrize("size", [1, 1e-22])
def test_welch_is_scipys_with_no_window_across_a_join(size):
    pieces = [
        np.random.default_rng(n).standard_normal((20, n)).astype(np.float32) + n / 100
        for n in (2000, 1000, 150)
    ]
    own = [
        signal.welch(piece.astype(float), 200, "hamming", 400)[1][:, 1:161] for piece in pieces[:2]
    ]
    ours = spectra.power_spectra([piece * np.float32(size) for piece in pieces], 200, 2)
    np.testing.assert_allclose(ours / size**2, (9 * own[0] + 4 * own[1]) / 13, rtol=1e-3)


def test_every_bin_lies_in_one_band():
    masks = spectra.band_masks(spectra.frequency_bins(200, 2), Settings().measures.spectral_bands)
    assert masks.sum(axis=0).tolist() == [7, 8, 10, 34, 101]
    assert (masks.sum(axis=1) == 1).all()


@pytest.mark.parametrize("batched", [True, False])
def test_fooof_finds_a_planted_peak_and_knee(batched):
    log_power = 1 - np.log10(36 + HERTZ**2) + 0.8 * np.exp(-0.5 * ((HERTZ - 10.2) / 1.1) ** 2)
    fits = fit_spectra(HERTZ, 10 ** log_power[None], PeakRules(), batched=batched)
    assert fits.peaks[0, 0] == pytest.approx([10.2, 0.8, 2.2], rel=0.12)
    assert np.isnan(fits.peaks[0, 1:]).all()
    assert knee_frequency(fits.aperiodic)[0] == pytest.approx(6, rel=0.1)  # not the parameter, 36


def test_a_negative_knee_has_no_frequency():
    assert np.isnan(knee_frequency(np.array([[1, -0.1, 2.0], [1, 4, -1.0]]))).all()


def test_one_unusable_spectrum_does_not_stop_the_others():
    good = 1 / (10 + HERTZ**2)
    fits = fit_spectra(
        HERTZ, np.array([good, 0 * good, np.nan * good, good * (HERTZ != 50), good]), PeakRules()
    )
    assert fits.status.tolist() == ["ok", "no_power", "no_power", "no_power", "ok"]
    assert fits.aperiodic[4] == pytest.approx([0, 10, 2], abs=1e-3)


def test_the_average_reference_is_made_of_the_weakest_channels():
    data = np.random.default_rng(0).standard_normal((40, 500)) * np.r_[1, 1, [9] * 38][:, None]
    np.testing.assert_allclose(low_power_average([data], 0.05)[0], data - data[:2].mean(axis=0))


def test_band_power_through_cross_spectra_is_that_of_the_mixtures():
    rng, masks = (
        np.random.default_rng(0),
        spectra.band_masks(HERTZ, Settings().measures.spectral_bands),
    )
    mixing, data = rng.standard_normal((9, 5)), rng.standard_normal((5, 3000))
    expected = signal.welch(mixing @ data, 200, "hamming", 400)[1][:, 1:161] @ masks
    np.testing.assert_allclose(spectra.mixed_band_power(mixing, [data], 200, 2, masks), expected)


def test_a_notch_or_a_mains_peak_does_not_move_the_fit():
    hertz = spectra.frequency_bins(200, 2)
    psd = np.tile(10 ** (0.6 * np.exp(-0.5 * (hertz - 10) ** 2)) / (30 + hertz**2), (4, 1))
    psd[1, np.abs(hertz - 50) <= 1] *= 0.05
    psd[2, np.abs(hertz - 60) <= 1] *= 30
    psd[3, np.abs(hertz - 33) <= 1] *= 0.05
    fits = fit_peaks(psd, 200, Settings().measures, mains=[33])
    np.testing.assert_allclose(fits.aperiodic, np.tile([0, 30, 2], (4, 1)), rtol=0.02, atol=0.01)
    assert np.isfinite(fits.peaks[..., 0]).sum(axis=1).tolist() == [1] * 4
