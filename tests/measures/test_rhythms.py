import numpy as np
import pytest
from statsmodels.regression.quantile_regression import QuantReg

from bidsapp.measures.rhythms import above_background
from bidsapp.measures.spectra import clear_of_mains, frequency_bins

HERTZ = frequency_bins(200, 2)
USABLE = clear_of_mains(HERTZ)


def bump(centre, width):
    return np.exp(-0.5 * ((HERTZ - centre) / width) ** 2)


@pytest.mark.parametrize("centre, width", [(6, 1), (10, 1), (18, 2), (42, 3)])
def test_a_rhythm_is_found_at_its_size_and_nowhere_else_whatever_the_slope(centre, width):
    for exponent in (0.5, 2.5):
        found = above_background(
            0.6 * bump(centre, width) - exponent * np.log10(HERTZ) + 3, HERTZ, USABLE
        )
        np.testing.assert_allclose(found, 0.6 * bump(centre, width), atol=0.03)


def test_the_line_is_a_weighted_quantile_regression():
    log_power = (
        bump(10, 2) - np.log10(20 + HERTZ**2) + np.random.default_rng(0).normal(0, 0.1, len(HERTZ))
    )
    fitted = HERTZ <= 40
    design = np.column_stack([np.ones(len(HERTZ)), np.log10(HERTZ)])
    line = (
        design
        @ QuantReg((log_power / HERTZ)[fitted], (design / HERTZ[:, None])[fitted]).fit(0.25).params
    )
    np.testing.assert_allclose(
        above_background(log_power, HERTZ, USABLE)[HERTZ < 30],
        (log_power - line)[HERTZ < 30],
        atol=0.05,
    )


def test_neither_a_notch_nor_a_bend_below_30_hz_passes_for_gamma():
    bent = -np.log10(8**3 + HERTZ**3)
    found = above_background(np.where(USABLE, bent, bent - 3), HERTZ, USABLE)
    assert np.abs(found[USABLE & (HERTZ >= 30)]).max() < 0.02


def test_a_flat_channel_stays_unknown_and_a_low_pass_is_no_obstacle():
    log_power = np.where(HERTZ <= 25, [0.5 * bump(10, 1), np.nan * HERTZ], np.nan)
    found = above_background(log_power, HERTZ, HERTZ <= 25)
    assert found[0, HERTZ == 10] == pytest.approx(0.5, abs=0.02) and np.isnan(found[1]).all()
