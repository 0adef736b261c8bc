import numpy as np
import pytest
from scipy import stats

from bidsapp.measures import spiking
from bidsapp.measures.averaging import aligned_average, rise_and_peak
from bidsapp.measures.links import link_courses, window_starts
from bidsapp.simulation.rest import aperiodic, coloured
from bidsapp.simulation.spikes import spike_times, spike_train, spike_waveform

TIMES, NONE = np.arange(12000) / 200, np.zeros(0, int)
MOMENTS = spike_times(60, np.random.default_rng(0), 3)


def bumps(width, hertz=0):
    offsets = TIMES - MOMENTS[:, None]
    return (np.exp(-0.5 * (offsets / width) ** 2) * np.cos(2 * np.pi * hertz * offsets)).sum(axis=0)


@pytest.mark.parametrize(
    "events, beats, blinks, verdict",
    [
        (-spike_train(MOMENTS, TIMES), NONE, NONE, "spiking"),
        (spike_train(MOMENTS, TIMES), np.arange(0, 12000, 150), np.array([500, 7000]), "spiking"),
        (spike_train(MOMENTS, TIMES), NONE, NONE, "evoked"),
        (0 * TIMES, NONE, NONE, "no spikes"),
        (spike_train(MOMENTS[:2], TIMES), NONE, NONE, "too few spikes"),
        (spike_train(np.arange(0.5, 60, 0.9), TIMES), NONE, NONE, "heartbeat"),
        (spike_train(MOMENTS, TIMES), np.rint(200 * MOMENTS), NONE, "heartbeat"),
        (bumps(0.02), NONE, np.rint(200 * MOMENTS), "blinks"),
        (bumps(0.045), NONE, NONE, "spiking"),
        (bumps(0.09), NONE, NONE, "too slow"),
        (bumps(0.004), NONE, NONE, "too narrow"),
        (bumps(0.2, 10), NONE, NONE, "bursts"),
    ],
)
def test_the_rule(events, beats, blinks, verdict):
    course = 12 * events + coloured(1, 12000, aperiodic(), np.random.default_rng(1))[0]
    found = spiking.examine(
        1e-9 * course,
        200,
        spiking.Artefacts(
            beats, blinks, np.rint(200 * MOMENTS) - (20 if verdict == "evoked" else 0)
        ),
        spiking.SpikeRules(),
    )
    assert found.verdict == verdict
    assert found.kurtosis == pytest.approx(stats.kurtosis(course))


def test_a_copy_is_an_echo_but_a_delayed_source_is_not():
    noise = np.random.default_rng(0).standard_normal((3, 12000))
    first, copy, later = noise + [
        20 * spike_train(MOMENTS + delay, TIMES) for delay in (0, 0, 0.01)
    ]
    rules = 200, spiking.Artefacts(NONE, NONE, NONE), spiking.SpikeRules()
    assert spiking.is_echo(copy, first[None], *rules) and not spiking.is_echo(
        later, first[None], *rules
    )


def test_links_are_numpys_cross_correlation_and_say_who_leads():
    noise = np.random.default_rng(0).standard_normal((2, 1000))
    courses = np.array([noise[0], np.roll(noise[0], 6) + noise[1], np.roll(-noise[0], -2)])
    starts = window_starts([450, 550], 200)
    strength, lags = link_courses(courses, starts, 200, 20)
    assert starts.tolist() == [0, 200, 450, 650] and (lags == [[6], [-2], [-8]]).all()
    expected = np.correlate(*stats.zscore(courses[:2, 450:650], axis=1), "full")[179:220] / 200
    assert strength[0, 2] == pytest.approx(np.max(expected**2), rel=1e-5)


def test_jittered_spikes_are_aligned_and_timed():
    rng, times = np.random.default_rng(0), np.arange(-34, 35) / 200
    jitter = np.array([-3, -1, 0, 0, 2, 3, 0])
    epochs = np.array(
        [np.outer([1, -2, 3], spike_waveform(times - shift / 200)) for shift in jitter]
    )
    mean, shifts = aligned_average(
        epochs + 0.02 * rng.standard_normal(epochs.shape), 4, slice(10, 51)
    )
    assert shifts.tolist() == jitter.tolist()
    midpoint, peak = rise_and_peak(np.linalg.norm(mean, axis=0), slice(10, 51), 15)
    assert (
        peak == 30
        and mean[0, peak] == pytest.approx(1, abs=0.03)
        and mean[0, midpoint] == pytest.approx(0.5, abs=0.2)
    )
