"""Bipolar montages, crossed references and flat reference channels, against the potentials that
made them.
"""

from datetime import UTC, datetime

import mne
import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from bidsapp.dataset.cap.montages import TEN_FIVE, standard_electrodes
from bidsapp.preprocessing.cleaning import CleaningRules, clean_recording, usable_spans
from bidsapp.preprocessing.streaming.stream import band_kernel
from tests.caps import CLINICAL, SITES, STEM, placed, recording_of, smooth_field
from tests.intracranial import tsv
from tests.labs import inspected
from tests.support import dataset, real, write

EVERY = [*SITES, "M1", "M2", "FT9"]
VOLTS = dict(zip(EVERY, smooth_field(standard_electrodes(TEN_FIVE).of(EVERY), seconds=14)))
VOLTS |= {"T1": VOLTS["FT9"], "A1A2": (VOLTS["M1"] + VOLTS["M2"]) / 2}
RULES = CleaningRules(
    band_kernel(0.5, 40, []), 200.0, duration=4, min_piece=2, ssp_components=0, eeg=True
)


def chains(*texts):
    return [pair for chain in map(str.split, texts) for pair in zip(chain, chain[1:])]


BANANA = chains(
    "Fp1 F7 T7 P7 O1", "Fp2 F8 T8 P8 O2", "Fp1 F3 C3 P3 O1", "Fp2 F4 C4 P4 O2", "Fz Cz Pz"
)
LINKED = BANANA + chains("T7 C3 Cz C4 T8")
CROSSED = [(site, "M1" if site[-1] in "2468" else "M2") for site in CLINICAL]


def recorded(pairs, form="{}-{}", volts=VOLTS):
    return recording_of(
        [form.format(*pair) for pair in pairs], np.array([volts[a] - volts[b] for a, b in pairs])
    )


def assert_true_to(found, rank, volts=VOLTS):
    """Under the operator that the gain gets, the channels are their electrodes' true potentials."""
    clean = clean_recording(found.raw, None, RULES)
    true = {site.casefold(): own for site, own in volts.items()}
    expected = clean.operator @ np.array(
        [true[found.electrodes.aliases[name]] for name in clean.names]
    )
    np.testing.assert_allclose(
        clean.operator @ found.raw.get_data(clean.names), expected, atol=1e-10
    )
    assert np.linalg.matrix_rank(clean.operator, 1e-6) == rank
    return clean


@pytest.mark.parametrize(
    "pairs, rank",
    [
        (LINKED, 18),
        (BANANA, 16),
        (CROSSED, 19),
        ([*CROSSED, ("M1", "M2")], 20),
        ([(site, "A1A2" if site[-1] == "z" else ear) for site, ear in CROSSED], 18),
        (BANANA + chains("T7 T1 Fz"), 17),
    ],
)
def test_the_gain_is_referenced_as_the_labels_say(pairs, rank, tmp_path):
    found = placed(tmp_path, recorded(pairs))
    assert not assert_true_to(found, rank).bad and not found.cautions


@settings(
    max_examples=10,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
@given(
    pairs=st.permutations(BANANA),
    form=st.sampled_from(
        ["EEG {}-{}", "{} \u2013 {}", "{}:{}", "{}_{}", "{}-{}-0", "EEG {}-EEG {}"]
    ),
    case=st.sampled_from([str.upper, str.lower]),
)
def test_no_order_case_or_spelling_changes_the_potentials(pairs, form, case, tmp_path):
    assert_true_to(placed(tmp_path, recorded(pairs, form).rename_channels(case)), 16)


def test_the_column_reference_counts_as_a_label(tmp_path):
    words = {"M1": "left mastoid", "M2": "M2"}
    tsv(
        tmp_path / f"{STEM}_task-rest_channels.tsv",
        "name reference",
        [(site, words[ear]) for site, ear in CROSSED],
    )
    assert_true_to(placed(tmp_path, recorded(CROSSED, "{}")), 19)


def test_a_reference_may_be_named_by_its_side(tmp_path):
    rows = [(site, "M2" if site.endswith("z") else "Contralateral mastoid") for site in CLINICAL]
    tsv(tmp_path / f"{STEM}_task-rest_channels.tsv", "name reference", rows)
    assert_true_to(placed(tmp_path, recorded(CROSSED, "{}")), 19)


@pytest.mark.parametrize("words", [("average", "common average"), ("A1+A2", "linked ears")])
def test_two_spellings_of_one_reference_split_nothing(words, tmp_path):
    rows = [(site, words[row % 2]) for row, site in enumerate(CLINICAL)]
    tsv(tmp_path / f"{STEM}_task-rest_channels.tsv", "name reference", rows)
    assert not placed(tmp_path, recording_of(CLINICAL)).raw.info["projs"]


@pytest.mark.parametrize(
    "ending", ["-AVG", "-LE", "-REF", "-A1A2", "-A1+A2", "-M1", "-linked ears"]
)
def test_one_reference_leaves_the_recording_as_it_is(ending, tmp_path):
    raw = recording_of([*(site + ending for site in CLINICAL), "Oz"])
    found = placed(tmp_path, raw)
    assert found.raw.ch_names == raw.ch_names and not found.notes and not found.raw.info["projs"]
    np.testing.assert_array_equal(found.raw.get_data(), raw.get_data())


@pytest.mark.parametrize("fault", ["marked", "flat", "not numbers", "noisy"])
@pytest.mark.parametrize("pair, rank", [(("F7", "T7"), 16), (("Cz", "Pz"), 15)])
def test_a_broken_channel_does_not_spread_along_its_chain(fault, pair, rank, tmp_path):
    raw = recorded(BANANA)
    noise = 1e-3 * np.random.default_rng(1).standard_normal(raw.n_times)
    raw[BANANA.index(pair)] = {"flat": 1e-4, "not numbers": np.nan}.get(fault, noise)
    raw.info["bads"] = ["-".join(pair)] if fault == "marked" else []
    assert list(assert_true_to(placed(tmp_path, raw), rank).bad) == ["-".join(pair)]


def test_a_noisy_electrode_goes_alone(tmp_path):
    volts = VOLTS | {"F7": 1e-3 * np.random.default_rng(1).standard_normal(1400)}
    assert assert_true_to(placed(tmp_path, recorded(LINKED, volts=volts)), 17).bad == {
        "F7": "noisy"
    }


def test_a_channel_the_wrong_way_round_shows_in_its_loop(tmp_path):
    raw = recorded(BANANA)
    raw[2] = -raw.get_data(2)
    assert "do not add up" in placed(tmp_path, raw).cautions


@pytest.mark.parametrize("date", [None, datetime(2020, 1, 1, tzinfo=UTC)])
def test_time_and_other_channels_carry_over(date, tmp_path):
    others = recording_of(
        ["ECG", "EOG", "STI"], np.arange(4200.0).reshape(3, -1), ["ecg", "eog", "stim"]
    )
    raw = recorded(BANANA).add_channels([others]).set_meas_date(date)
    raw.set_annotations(mne.Annotations([5, 9], [1, 0], ["BAD_cough", "spike"])).crop(2)
    raw.info["bads"] = ["EOG"]
    new = placed(tmp_path, raw).raw
    assert (new.first_samp, new.info["meas_date"], new.info["bads"]) == (200, date, ["EOG"])
    assert usable_spans(new, 0) == usable_spans(raw, 0) == [(0, 300), (400, 1200)]
    assert new.get_channel_types(others.ch_names) == ["ecg", "eog", "stim"]
    np.testing.assert_array_equal(
        new.get_data(others.ch_names, 50, 90), raw.get_data(others.ch_names, 50, 90)
    )


@pytest.mark.parametrize(
    "stated, form, is_kept",
    [
        ("Cz", "{}", True),
        ("CZ, ground at AFz", "{}", True),
        ("n/a", "{}-{}", True),
        ("n/a", "{}", False),
        ("FCz", "{}", False),
    ],
)
def test_a_flat_reference_is_kept_and_dead_or_noisy_channels_are_not(
    stated, form, is_kept, tmp_path
):
    write(tmp_path / f"{STEM}_task-rest_eeg.json", {"EEGReference": stated})
    raw = recorded([(site, "Cz") for site in SITES], form)
    raw[[SITES.index("AFz")]] = 0
    raw[[SITES.index("C1")]] = 1e-3 * np.random.default_rng(1).standard_normal(1400)
    raw[[SITES.index("O1")]] = np.nan
    found = placed(tmp_path, raw)
    bad = {
        name.removesuffix("-Cz"): why
        for name, why in assert_true_to(found, 59 + is_kept).bad.items()
    }
    assert bad == {"AFz": "flat", "C1": "noisy", "O1": "not finite"} | (
        {} if is_kept else {"Cz": "flat"}
    )
    assert found.raw.ch_names == raw.ch_names


@pytest.mark.parametrize("name", ["Cz", "VREF", "E129", "Vertex Reference"])
@pytest.mark.parametrize("is_averaged", [False, True])
def test_an_egi_nets_vertex_is_its_reference_unless_the_others_were_averaged(
    name, is_averaged, tmp_path
):
    net = standard_electrodes("GSN-HydroCel-129")
    true = smooth_field(np.array(list(net.points.values())), seconds=14)
    volts = true - (true[:-1].mean(axis=0) if is_averaged else true[-1])
    volts[-1] = 0
    raw = recording_of([*(f"E{number}" for number in range(1, 129)), name], volts)
    found = placed(tmp_path, raw, eeg_montage="GSN-HydroCel-128")
    assert (
        name in assert_true_to(found, 128 - is_averaged, dict(zip(net.points, true))).bad
    ) == is_averaged


def test_a_real_clinical_file_has_19_electrodes_and_no_use_for_its_ear_channel(tmp_path):
    path = write(dataset(tmp_path) / f"{STEM}_task-rest_eeg.edf")
    path.write_bytes(real("eeg-clinical/Subject00_1.edf").read_bytes())
    found = inspected(tmp_path)
    assert (
        found.raw.get_channel_types() == ["eeg"] * 19 + ["misc", "ecg"]
        and not found.raw.info["bads"]
    )
    assert np.isfinite(found.electrodes.of(found.raw.ch_names[:19])).all()


def test_a_channel_that_no_other_can_be_compared_with_is_told_of(tmp_path):
    found = placed(tmp_path, recorded([*CROSSED, ("Oz", "A1A2")]))
    assert "Oz" not in assert_true_to(found, 19).names and "not used: OZ-A1A2" in found.notes[0]
