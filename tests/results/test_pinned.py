"""Results change only with the version, by which the group level knows what it may not pool."""

import json

import numpy as np
import pytest

from bidsapp.demo.meg import as_recording
from bidsapp.derivatives.releases import RESULTS_CHANGED, results_version, version_numbers
from bidsapp.simulation.rest import simulate_rest
from bidsapp.simulation.spikes import spike_times, spike_train
from tests.analyses.atlas.test_real_cohort import cohort  # noqa: F401
from tests.analyses.networks.test_networks import network  # noqa: F401
from tests.analyses.simultaneous.test_simultaneous import patient  # noqa: F401
from tests.intracranial import tsv
from tests.results.pins import PINS, WHAT_TO_DO, changed, measured, summary
from tests.support import config, dataset, save, undrawn, vieeg
from tools.pin_results import renewed

# Each study's fixture, and the way from it to the derivatives.
STUDIES = {
    "simulated MEG": ("analysed", lambda study: study.out),
    "real EEG": ("cohort", lambda out: out),
    "simultaneous": ("patient", lambda folder: folder / "apart-out"),
    "networks": ("network", lambda folder: folder / "out"),
    "spikes and states": ("spiking", lambda folder: folder / "out"),
}


@pytest.fixture
def spiking(once, person, model):
    """One spiking dipole, by the analyses and methods that no shared study runs."""

    def build(folder):
        rng, places = np.random.default_rng(0), model.sources.positions
        moments = spike_times(20, rng)
        field = person.gain[:, np.linalg.norm(person.gain, axis=0).argmax()]
        fields = simulate_rest(person.gain, places, 5000, rng, sfreq=250)
        fields += 1e-7 * np.outer(field, spike_train(moments, np.arange(5000) / 250))
        start = f"{dataset(folder / 'bids')}/sub-01/meg/sub-01_task-rest"
        save(as_recording(person, fields, rng), folder / f"{start}_meg.fif")
        rows = [(moment, 0, "spike") for moment in moments]
        tsv(folder / f"{start}_events.tsv", "onset duration trial_type", rows)
        small = {"spike_resamples": 20, "state_permutations": 499, "ica_cleaning": False}
        common = [folder / "bids", folder / "out", "participant", *config(folder, **small)]
        with undrawn():
            vieeg(*common, "--analysis", "spikes", "states").ok()
            vieeg(*common, "--analysis", "regions", "--method", "eloreta", "--duration", 12).ok()

    return once("spiking", build)


@pytest.mark.parametrize("name", STUDIES)
def test_results_are_those_of_this_version(name, request, record_property):
    fixture, folder = STUDIES[name]
    found = measured(name, folder(request.getfixturevalue(fixture)))
    record_property(name, found)  # for tools/pin_results.py
    pinned = json.loads(PINS.read_text())["Studies"][name]
    assert pinned.keys() == found.keys(), "Pin the new columns with python -m tools.pin_results."
    assert changed(pinned, found) == {}, WHAT_TO_DO


def test_the_pins_are_of_the_last_version_that_changed_results():
    assert list(RESULTS_CHANGED) == sorted(RESULTS_CHANGED, key=version_numbers)
    assert json.loads(PINS.read_text())["Version"] == results_version() == [*RESULTS_CHANGED][-1]


def test_a_small_change_is_noticed_and_rounding_is_not():
    values = np.random.default_rng(0).uniform(1, 2, 300)
    one_row = values * np.where(np.arange(300) == 5, 1.05, 1)
    others = [values.astype("f4"), 1.002 * values, one_row, values[::-1], values[:-1]]
    noticed = [changed({"x": summary(values)}, {"x": summary(own)}) != {} for own in others]
    assert noticed == [False, True, True, True, True]


def test_the_tool_renews_a_changed_pin_only_for_a_raised_version():
    pins = {"Version": "0.3.0", "Studies": {"a": {"x": [9, 2.0, 1.0]}}}
    rounded, moved = ({"a": {"x": [9, 2.0, last], "y": [1, 1, 1]}} for last in (1.00001, 1.1))
    assert renewed(pins, rounded, "0.3.0")["Studies"]["a"] == {"x": [9, 2.0, 1.0], "y": [1, 1, 1]}
    with pytest.raises(SystemExit, match="a: x"):
        renewed(pins, moved, "0.3.0")
    assert renewed(pins, moved, "0.4.0") == {"Version": "0.4.0", "Studies": moved}
