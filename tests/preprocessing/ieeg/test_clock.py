import numpy as np
import pytest

from bidsapp.errors import UnusableSignalError
from bidsapp.preprocessing.ieeg.clock import fit_clock
from bidsapp.preprocessing.ieeg.intracranial import interpolated, neighbour_pairs


def sampled(times, sfreq):
    return np.round(times * sfreq) / sfreq


@pytest.mark.parametrize("seed", range(20))
def test_offset_and_drift_survive_missing_and_stray_pulses(seed):
    rng = np.random.default_rng(seed)
    pulses = np.cumsum(rng.uniform(0.3, 4, rng.integers(20, 600)))
    offset, drift = rng.uniform(-500, 500), rng.uniform(-200e-6, 200e-6)
    first = sampled(pulses[3:][rng.random(len(pulses) - 3) < 0.9], 2034.5)
    second = np.append(
        pulses[:-2][rng.random(len(pulses) - 2) < 0.9], rng.uniform(0, pulses[-1], 4)
    )
    second = np.sort(sampled(offset + (1 + drift) * second, 1024))
    clock = fit_clock({"a": first}, {"noise": np.sort(rng.uniform(0, 100, 50)), "b": second})
    assert np.abs(clock(pulses) - offset - (1 + drift) * pulses).max() < 0.001


@pytest.mark.parametrize("count", [2, 3, 60])
def test_even_pulses_match_if_both_saw_them_all(count):
    pulses = 3 + 5.0 * np.arange(count)
    clock = fit_clock({"a": pulses}, {"b": 7 + pulses * (1 + 50e-6)})
    assert (clock.offset, clock.drift) == pytest.approx((7, 50e-6))


def test_even_pulses_of_different_number_are_ambiguous():
    with pytest.raises(UnusableSignalError, match="evenly spaced"):
        fit_clock({"a": np.arange(60.0)}, {"b": 7 + np.arange(58.0)})


@pytest.mark.parametrize("count", [5, 30, 300, 2000])
def test_unrelated_trains_are_not_matched(count):
    for seed in range(15):
        first, second = np.sort(np.random.default_rng(seed).uniform(0, 100, (2, count)))
        with pytest.raises(UnusableSignalError):
            fit_clock({"a": first}, {"b": second})


def test_interpolation_is_exact_up_to_80_hz():
    hertz, places = np.array([[1], [33], [80]]), np.linspace(20, 380, 500)
    ours = interpolated(np.sin(2 * np.pi * hertz * np.arange(400) / 200), places)
    np.testing.assert_allclose(ours, np.sin(2 * np.pi * hertz * places / 200), atol=1e-3)


def test_bipolar_pairs_skip_gaps_and_the_end_of_a_grids_row():
    names = ["v'2", "v'1", "v'4", *(f"G{n}" for n in range(1, 9)), "ref"]
    places = [
        [0, 0, 4],
        [0, 0, 0],
        [0, 0, 12],
        *([50, 7 * (n // 4), 7 * (n % 4)] for n in range(8)),
        [9, 9, 9],
    ]
    pairs = [
        "-".join(names[i] for i in pair) for pair in neighbour_pairs(names, np.array(places) / 1000)
    ]
    assert pairs == ["v'1-v'2", "G1-G2", "G2-G3", "G3-G4", "G5-G6", "G6-G7", "G7-G8"]
