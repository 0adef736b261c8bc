"""One real EEG gives the same source map, however its lab happened to save it."""

import tempfile
from dataclasses import dataclass
from pathlib import Path

import edfio
import mne
import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from bidsapp.measures.spectra import band_masks, frequency_bins, mixed_band_power
from bidsapp.methods.problem import InverseProblem
from bidsapp.methods.registry import method_named
from bidsapp.pipeline.preparation import prepare_inspected
from bidsapp.pipeline.stages.store import StageStore
from bidsapp.settings import Settings
from tests.intracranial import tsv
from tests.labs import CLINICAL_SITES, convert, inspected, rest_eeg, write_edf
from tests.properties.seeded import seeded
from tests.support import dataset, save

TOLERANCE = 0.02  # of any source's power in any band
SITES = [
    *CLINICAL_SITES,
    "AF7",
    "AF8",
    "Fc5",
    "Fc6",
    "Fc1",
    "Fc2",
    "Cp5",
    "Cp6",
    "Cp1",
    "Cp2",
    "Po7",
    "Po8",
    "Oz",
]
OLD_NAMES = {"T7": "T3", "T8": "T4", "P7": "T5", "P8": "T6"}
SPELLINGS = {
    "plain": str,
    "upper": str.upper,
    "dotted": lambda site: site.ljust(4, "."),
    "clinical": lambda site: f"EEG {OLD_NAMES.get(site, site)}-REF",
}
PER_VOLT = {"uV": 1e6, "mV": 1e3, "V": 1}


@dataclass(frozen=True)
class Habits:
    order: tuple = tuple(range(len(SITES)))
    spelling: str = "plain"
    file_format: str = "FIF"
    unit: str = "uV"  # of EDF and BDF
    extra_hz: int = 0  # the rate of a breathing belt; only EDF and BDF let it differ from the EEG's
    start: int = 1_600_000_000
    factor: float = 1.0


HABITS = st.builds(
    Habits,
    order=st.permutations(range(len(SITES))),
    spelling=st.sampled_from(sorted(SPELLINGS)),
    file_format=st.sampled_from(["EDF", "BDF", "BrainVision", "EEGLAB", "FIF"]),
    unit=st.sampled_from(sorted(PER_VOLT)),
    extra_hz=st.sampled_from([0, 25, 1000]),
    start=st.integers(10**9, 2 * 10**9),
    factor=st.sampled_from([1, 1.001]),
)


def saved(root, habits):
    whole = rest_eeg(person=3, seconds=30)
    rows = {
        name.lower(): row for name, row in zip(whole.ch_names, habits.factor * whole.get_data())
    }
    channels = {SPELLINGS[habits.spelling](SITES[k]): rows[SITES[k].lower()] for k in habits.order}
    types = ["eeg"] * len(channels) + ["resp"] * bool(habits.extra_hz)
    is_edf = habits.file_format in ("EDF", "BDF")
    if rate := habits.extra_hz:
        channels["Belt"] = 1e-3 * np.sin(np.linspace(0, 45, 30 * (rate if is_edf else 160)))
    if is_edf:
        kind = edfio.EdfSignal if habits.file_format == "EDF" else edfio.BdfSignal
        limit = 2e-3 * PER_VOLT[habits.unit]
        stored = {"physical_dimension": habits.unit, "physical_range": (-limit, limit)}
        signals = [
            kind(PER_VOLT[habits.unit] * row, len(row) / 30, label=n, **stored)
            for n, row in channels.items()
        ]
        path = write_edf(root, signals, habits.file_format.lower())
        tsv(
            path.with_name("sub-01_task-rest_channels.tsv"),
            "name type",
            zip(channels, map(str.upper, types)),
        )
        return
    info = mne.create_info(list(channels), 160, types)
    raw = mne.io.RawArray(
        list(channels.values()), info, first_samp=habits.start % 5000
    ).set_meas_date(habits.start)
    if habits.file_format == "FIF":
        save(raw, dataset(root) / "sub-01/eeg/sub-01_task-rest_eeg.fif")
    else:
        convert(raw, root, habits.file_format)


def band_power(habits, work):
    """sources x bands, by minimum norm."""
    with tempfile.TemporaryDirectory() as folder:
        saved(root := Path(folder), habits)
        found = inspected(root, duration=20, line_hz=60)
        settings = Settings(modality="eeg", n_sources=500, bem_vertices=400, line_hz=60)
        prepared = prepare_inspected(found, settings, StageStore(work))
    method = method_named("mne")
    problem = InverseProblem(
        prepared, np.zeros((0, 2, 3)), Settings.from_values({}, method.settings)
    )
    sources = method.fit(
        problem, prepared.clean.selection.pieces, np.random.default_rng(0)
    ).sources(slice(None))
    masks = band_masks(frequency_bins(200, 2), settings.measures.spectral_bands)
    return mixed_band_power(np.eye(len(sources)), [sources], 200, 2, masks) / habits.factor**2


@pytest.fixture(scope="module")
def work(tmp_path_factory):
    return tmp_path_factory.mktemp("work")


@pytest.fixture(scope="module")
def plain(work):
    return band_power(Habits(), work)


@seeded(10)
@given(habits=HABITS)
@example(
    habits=Habits(tuple(reversed(range(len(SITES)))), "clinical", "EDF", "mV", 1000, 10**9, 1.001)
)
def test_the_map_does_not_depend_on_how_it_was_saved(habits, plain, work):
    np.testing.assert_allclose(band_power(habits, work), plain, rtol=TOLERANCE)


def test_two_swapped_labels_do_change_it(plain, work, monkeypatch):
    monkeypatch.setitem(SPELLINGS, "swapped", lambda site: {"O1": "F4", "F4": "O1"}.get(site, site))
    assert np.abs(band_power(Habits(spelling="swapped"), work) / plain - 1).max() > 10 * TOLERANCE
