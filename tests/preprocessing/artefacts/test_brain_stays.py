"""Cleaning removes a pattern only if its field and its time course are both an artefact's."""

import mne
import numpy as np
import pytest

from benchmarks.accuracy import cleaning as bench
from bidsapp.errors import CAUTION
from bidsapp.preprocessing.artefacts import ssp
from bidsapp.preprocessing.artefacts.band_loss import loss_cautions, removed_shares
from bidsapp.preprocessing.artefacts.sensors import sparing_projector
from tests.support import real

TIMES = np.arange(9600) / 160
SSP_ONLY = {"ica_cleaning": False}


@pytest.fixture(autouse=True)
def _needs_the_cohort():
    real("eeg-rest")


def few(person=24, task="restClosed"):
    return bench.rest(person, task, bench.CLINICAL)


def kinds(prepared):
    return [component.kind for component in prepared.clean.removal.components]


def cautions(prepared):
    return " ".join(note for note in prepared.notes if note.startswith(CAUTION))


def slope():
    """A heart's field that owes nothing to the model of it: a plane across the head."""
    heights = np.array([bench.standard_places()[name] for name in bench.CLINICAL]) @ [
        -0.8,
        -0.5,
        -0.3,
    ]
    return 2 * (heights - heights.mean()) / np.ptp(heights)


def with_lead(raw, kind, course):
    lead = course + 3e-6 * np.random.default_rng(0).standard_normal(len(course))
    return raw.add_channels(
        [mne.io.RawArray(lead[None], mne.create_info([kind.upper()], 160, kind))]
    )


def bumps(moments, width):
    return np.exp(-(((TIMES - np.array(moments)[:, None]) / width) ** 2)).sum(axis=0)


@pytest.mark.parametrize("has_ecg", [False, True])
@pytest.mark.parametrize(
    "field, width, part", [("heart", 0.012, None), ("heart", 0.05, "shape"), ("T7", 0.012, "field")]
)
def test_a_pulse_goes_only_with_a_hearts_field_and_a_hearts_shape(field, width, part, has_ecg):
    course = 3e-4 * bumps(np.arange(0.5, 60, 0.9), width)
    raw = with_lead(few(), "ecg", course) if has_ecg else few()
    pattern = slope() if field == "heart" else bench.under(field, bench.CLINICAL)
    kept, prepared = bench.kept_power(raw, np.append(pattern, [0] * has_ecg), course, **SSP_ONLY)
    if part:
        assert (
            kept > 0.99
            and f"67 times a minute, but its {part} is not a heartbeat's" in cautions(prepared)
        )
    else:
        assert kept < 0.01 and kinds(prepared) == ["heart"]


def test_a_heartbeat_that_shares_a_main_component_with_alpha_goes_without_an_ecg():
    raw = mne.io.read_raw_edf(real("eeg-clinical/Subject00_1.edf")).crop(0, 70).load_data()
    ecg = raw.get_data("ECG ECG")[0]
    plane = bench.prepared(raw.pick(range(19)), **SSP_ONLY).placed.sensors @ [-0.8, -0.5, -0.3]
    raw[:] = raw.get_data() + 120e-6 * np.outer(
        (plane - plane.mean()) / np.ptp(plane), ecg / np.abs(ecg).max()
    )
    assert kinds(bench.prepared(raw, **SSP_ONLY)) == ["heart"]


def test_periodic_sharp_waves_stay_beside_the_artefacts_that_go():
    raw = bench.rest(24)
    kept, prepared = bench.kept_power(
        raw, 2e-4 * bench.under("T7", raw.ch_names), bench.sharp_waves(TIMES)
    )
    assert kept > 0.9 and "heart" not in kinds(prepared)


def test_an_ecg_that_does_not_reach_the_eeg_removes_nothing():
    prepared = bench.prepared(
        with_lead(few(), "ecg", 1e-3 * bumps(np.arange(0.5, 60, 0.9), 0.012)), **SSP_ONLY
    )
    assert prepared.clean.removal.ssp["cardiac"] == {"events": 67, "vectors": 0}


@pytest.mark.parametrize("person, has_ecg", [("01", True), ("01", False), ("24", True)])
def test_a_faint_real_heartbeat_is_subtracted_and_alpha_stays(person, has_ecg):
    raw = mne.io.read_raw_edf(
        real(f"eeg-clinical/Subject{person}_1.edf"), preload=True
    ).drop_channels("EEG A2-A1")
    ecg = raw.set_channel_types({"ECG ECG": "ecg"}).get_data("ecg")
    given = bench.KEEP_ALL | SSP_ONLY | {"line_hz": 50, "duration": 170}
    before = bench.prepared(raw, **given, ssp_components=0)
    after = bench.prepared(raw if has_ecg else raw.drop_channels("ECG ECG"), **given)
    beats = bench.beats_in(before, ecg, 500)
    assert bench.beat_power(after, beats) < 0.2 * bench.beat_power(before, beats)
    assert bench.alpha_power(after) == pytest.approx(bench.alpha_power(before), rel=0.03)


@pytest.mark.parametrize("has_eog", [False, True])
@pytest.mark.parametrize(
    "name", [name for name in bench.KIN if "frontal" in name or "Fp1" in name or "Cz" in name]
)
def test_slow_and_frontal_brain_signals_stay(name, has_eog):
    field_of, course_of, size = bench.KIN[name]
    course = 1e-6 * size * course_of(TIMES)
    raw = with_lead(few(), "eog", course) if has_eog else few()
    field = np.append(field_of(bench.CLINICAL), [0] * has_eog)
    assert bench.kept_power(raw, field, course, ica_cleaning=not has_eog)[0] > 0.9


def test_real_blinks_go_by_an_eog_lead_with_no_caution():
    raw = few(22, "restOpen")
    prepared = bench.prepared(
        with_lead(raw, "eog", raw.get_data("Fp1")[0]), **SSP_ONLY | bench.KEEP_ALL
    )
    shares = prepared.summary()["RemovedShareOfBands"]
    assert (
        kinds(prepared) == ["blinks"] and shares["delta"]["Whole"] > 0.5 and not cautions(prepared)
    )


def test_periodic_discharges_stay_in_meg_and_its_real_heart_goes():
    raw = mne.io.read_raw_fif(real("meg/neuromag/neuromag_sample_raw.fif"), preload=True)
    given = bench.KEEP_ALL | SSP_ONLY | {"modality": "meg", "duration": 20}
    plain = bench.prepared(raw, **given, ssp_components=0)
    icbm = plain.head.from_icbm.inverse(plain.head.sources.positions)
    field = plain.gain[:, np.linalg.norm(icbm - [-0.045, -0.02, 0.045], axis=1) < 0.012].sum(axis=1)
    unscaled = field / plain.clean.scales
    unscaled *= 8e-12 / np.abs(unscaled[plain.clean.types == "mag"]).max()
    rows = [raw.ch_names.index(name) for name in plain.clean.names]
    raw._data[rows] += np.outer(unscaled, bench.sharp_waves(raw.times, 0.7, 0.012))
    after = bench.prepared(raw, **given)
    assert after.clean.removal.ssp["cardiac"] == {"events": pytest.approx(24, abs=2), "vectors": 2}
    assert np.linalg.norm(after.clean.operator @ unscaled) > 0.9 * np.linalg.norm(
        after.clean.scales * unscaled
    )


@pytest.mark.parametrize("source", ["cortex", "one electrode"])
def test_a_large_second_is_kept_only_if_it_is_the_cortexs(source):
    raw = few()
    field = bench.patch((0, 30, 40), 50, bench.CLINICAL) if source == "cortex" else np.eye(19)[16]
    raw._data -= 6e-4 * np.outer(field, bumps([30.5], 0.15))
    prepared = bench.prepared(raw, **SSP_ONLY)
    assert (np.abs(prepared.times - 30.5).min() < 0.01) == (source == "cortex")


def test_a_loose_electrode_among_19_is_still_dropped():
    raw = few()
    raw._data[raw.ch_names.index("Cz")] += 4e-4 * bench.slow_waves(TIMES)
    assert "Cz" in bench.prepared(raw).clean.bad


def test_neither_a_factor_nor_the_order_of_channels_changes_the_cleaning():
    raw = bench.rest(21, "restOpen")
    other = mne.io.RawArray(1.001 * raw.get_data(), raw.info).pick(raw.ch_names[::-1])
    first, second = bench.prepared(raw), bench.prepared(other)
    assert kinds(first) == kinds(second) != [] and first.clean.bad == second.clean.bad
    expected = 1.001 * np.hstack(first.clean.selection.pieces)
    assert np.linalg.norm(
        np.hstack(second.clean.selection.pieces)[::-1] - expected
    ) < 0.005 * np.linalg.norm(expected)


def test_no_pulse_is_sought_in_the_rounding_that_an_average_reference_leaves():
    data = np.random.default_rng(0).standard_normal((19, 2000))
    data -= data.mean(axis=0)
    data += 1e-9 * (np.arange(2000) % 200 == 0)
    assert ssp.cardiac_candidates(data).std(axis=1).min() > 0.5


def test_the_sparing_projector_removes_one_set_keeps_the_other_and_amplifies_little():
    gone, spared = np.random.default_rng(0).standard_normal((2, 3, 30))
    nearly_gone = gone[0] + 0.05 * spared[0]
    operator = sparing_projector(gone, np.vstack([nearly_gone, spared]))
    assert np.abs(operator @ gone.T).max() < 1e-12 and np.allclose(operator @ spared.T, spared.T)
    assert np.linalg.norm(operator, 2) <= 2 and np.allclose(operator @ operator, operator)


@pytest.mark.parametrize("is_steady", [False, True])
def test_each_bands_loss_is_measured_and_only_a_steady_one_needs_attention(is_steady):
    times = np.arange(12000) / 200
    stays = np.sin(2 * np.pi * 2 * times) + np.sin(2 * np.pi * 10 * times)
    goes = np.sin(2 * np.pi * 2 * times) * (3 if is_steady else 3 * 3**0.5 * (times // 10 % 3 == 1))
    bands = [("delta", 0.5, 4), ("alpha", 8, 13)]
    shares = removed_shares(np.array([stays, goes]), np.array([stays, 0 * goes]), 200, bands)
    assert (
        shares["delta"]["Whole"] == pytest.approx(0.9, abs=0.01) and shares["alpha"]["Whole"] < 0.01
    )
    assert ["90% of delta" in note for note in loss_cautions(shares, bands)] == [True] * is_steady
