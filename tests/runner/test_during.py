"""--during from the command line: real EEG with open and closed eyes, and a simulated night."""

import shutil
from unittest import mock

import edfio
import mne
import numpy as np
import pytest

from benchmarks.datasets import patient
from bidsapp.cli import submit
from bidsapp.reference.loading import load_atlas
from bidsapp.settings import Settings
from tests.intracranial import tsv, write_electrodes, write_ieeg
from tests.labs import beside, convert, rest_eeg
from tests.support import DATA, command, config, real, record, table, vieeg

HEADER = "onset duration trial_type"
PEOPLE = range(1, 9)
BLOCKS = [(0, "n/a", "eyes open"), (30, "n/a", "eyes closed"), (60, "n/a", "still closed")]
STATES = [name for _, _, name in BLOCKS]


def run(bids, folder, level, *flags):
    brief = {"duration": 30, "min_duration": 12, "min_piece_s": 4}
    small = config(folder, ica_cleaning=False, connectivity_bands=[["alpha", 8, 13]], **brief)
    return vieeg(
        bids, folder / "out", level, "--analysis", "regions", "--method", "mne", *small, *flags
    )


@pytest.fixture(scope="module")
def blocks(once):
    """Eight people, each with one run of three blocks, after the participant level."""

    def build(folder):
        for person in PEOPLE:
            opened, closed = (
                patient.real_rest(DATA, person, task) for task in ("restOpen", "restClosed")
            )
            data = np.hstack([opened.get_data(tmax=30), closed.get_data(tmax=60)])
            raw = mne.io.RawArray(
                data, mne.create_info(opened.ch_names, opened.info["sfreq"], "eeg")
            )
            path = convert(raw, folder / "bids", "BrainVision", subject=f"{person:02d}")
            tsv(beside(path, "events.tsv"), HEADER, BLOCKS)
        # No test reads these pages, whose 24 sets of brains take longer than the analysis.
        with mock.patch("bidsapp.runner.participants.write_participant_report"):
            run(folder / "bids", folder, "participant", "--during", *STATES).ok()

    real("eeg-rest")
    return once("during", build)


@pytest.fixture
def copy(blocks, tmp_path):
    for name in ("bids", "out"):
        shutil.copytree(blocks / name, tmp_path / name)
    return tmp_path


def test_each_state_has_its_own_files_time_and_record(blocks):
    for (start, _, state), label in zip(BLOCKS, ("EyesOpen", "EyesClosed", "StillClosed")):
        used = table(blocks, f"sub-01_task-rest{label}_desc-regions_segments.tsv").query(
            "use == 'analysed'"
        )
        assert (
            used["onset"].min() >= start and (used["onset"] + used["duration"]).max() <= start + 30
        )
        for ending in ("provenance", "regionpower"):
            about = record(blocks, f"sub-01_task-rest{label}_desc-mneRegions_{ending}.json")
            assert (
                about["During"] == state
                and "bids:raw:sub-01/eeg/sub-01_task-rest_events.tsv" in about["Sources"]
            )


def test_closed_blocks_have_more_posterior_alpha_than_open_ones_and_are_alike(blocks, copy):
    sides = ["EYES CLOSED", "eyes open"]  # in any letter case
    run(blocks / "bids", copy, "group", "--during", *sides, "--contrast", *sides).ok()
    alpha = table(copy, "*_contrast-restEyesClosedVsrestEyesOpen_desc-mne_contrast.tsv").query(
        "band == 'alpha'"
    )
    assert (alpha["n_a"] == 8).all() and (alpha.query("y < -70")["difference"] > 0.05).all()
    assert alpha["significant"].any() and alpha.nlargest(3, "difference")["y"].max() < -50
    parcels = table(copy, "*VsrestEyesOpen_seg-desikan_desc-mne_contrast.tsv").query(
        "name == 'lateraloccipital' and band == 'alpha'"
    )
    assert (parcels["ratio"] > 1.5).all() and (parcels["own_share"] > 0.3).all()
    # The group level knows the states from the results.
    run(blocks / "bids", copy, "group", "--contrast", "eyes closed", "still closed").ok()
    alike = table(copy, "*VsrestStillClosed_desc-mne_contrast.tsv")
    assert (alike["n_a"] == 8).all() and not alike["significant"].any()


def test_a_state_gives_what_the_same_time_gives_as_a_file_of_its_own(tmp_path):
    raw = rest_eeg()
    data = raw.get_data()
    convert(
        mne.io.RawArray(data[:, 1600:4800], raw.info), tmp_path / "bids", "BrainVision", task="cut"
    )
    data[:, :1600] *= 50  # this would spoil any limit or component that was fitted to it
    data[3, 4800:] = 0
    path = convert(mne.io.RawArray(data, raw.info), tmp_path / "bids", "BrainVision")
    tsv(beside(path, "events.tsv"), HEADER, [(10, 20, "calm")])
    options = ["--analysis", "regions", "--method", "mne", *config(tmp_path, min_duration=10)]
    for flags in (["--task", "cut"], ["--during", "calm"]):
        vieeg(tmp_path / "bids", tmp_path / "out", "participant", *options, *flags).ok()
    cut, calm = (
        table(tmp_path, f"*task-{task}_*_regionpower.tsv")["power"] for task in ("cut", "restCalm")
    )
    assert cut.notna().sum() > 300 and np.allclose(cut, calm, atol=1e-6, equal_nan=True)
    assert "During" not in record(tmp_path, "*task-cut_desc-mneRegions_provenance.json")


def test_new_scoring_is_redone_and_one_bad_recording_stops_no_other(copy):
    flags = ["--during", "eyes closed", "--participant-label", "01", "02", "03"]
    run(copy / "bids", copy, "participant", *flags).ok()  # the copy has new times
    tsv(copy / "bids/sub-01/eeg/sub-01_task-rest_events.tsv", HEADER, BLOCKS[:1])
    tsv(copy / "bids/sub-02/eeg/sub-02_task-rest_events.tsv", HEADER, [(60, 30, "eyes closed")])
    said = run(copy / "bids", copy, "participant", *flags)
    said.refused(65, "sub-01_task-rest_eeg.vhdr", "no event named 'eyes closed', only eyes open")
    assert (
        table(copy, "sub-02*EyesClosed*_segments.tsv").query("use == 'analysed'")["onset"].min()
        >= 60
    )
    assert "sub-03_task-restEyesClosed: regions: finished already" in said.err


def test_too_little_of_a_state_is_blamed_on_that_state(copy):
    tsv(copy / "bids/sub-01/eeg/sub-01_task-rest_events.tsv", HEADER, [(0, 5, "nap")])
    said = run(copy / "bids", copy, "participant", "--during", "nap", "--participant-label", "01")
    said.refused(65, "_eeg.vhdr, during nap: it has 5.0 s", by_dry_run=False)


def test_another_state_of_the_same_letters_overwrites_nothing(copy):
    tsv(copy / "bids/sub-01/eeg/sub-01_task-rest_events.tsv", HEADER, [(0, 20, "eyes_closed")])
    said = run(
        copy / "bids", copy, "participant", "--during", "eyes_closed", "--participant-label", "01"
    )
    said.refused(73, "of 'eyes closed', which would be overwritten", by_dry_run=False)
    assert (
        record(copy, "sub-01*EyesClosed_desc-mneRegions_provenance.json")["During"] == "eyes closed"
    )


def test_a_contrast_needs_two_states_that_are_there(blocks, copy):
    def attempt(level, *flags):
        return run(blocks / "bids", copy, level, *flags)

    attempt("participant", "--during", "eyes open", "--contrast", "eyes open", "nap").refused(
        18, "nap", "--during"
    )
    attempt("participant", "--during", "nap", "--contrast", "nap", "Nap").refused(
        64, "cannot be compared"
    )
    sides = ["eyes open", "nap"]
    attempt("group", "--during", *sides, "--contrast", *sides).refused(
        66, "nap", "same --during and --contrast"
    )


def test_only_the_spikes_of_the_state_are_averaged(tmp_path):
    raw = rest_eeg()
    data = raw.get_data()
    times = np.arange(2, 39, 2)
    for moment in times:
        data[raw.ch_names.index("T7"), 160 * moment - 4 : 160 * moment + 5] -= 2e-4 * np.hanning(9)
    path = convert(mne.io.RawArray(data, raw.info), tmp_path / "bids", "BrainVision")
    tsv(
        beside(path, "events.tsv"),
        HEADER,
        [(0, 0, "W"), (15, 0, "N2"), *((time, 0, "spike") for time in times)],
    )
    flags = [
        "--analysis",
        "spikes",
        "--method",
        "mne",
        "--during",
        "N2",
        *config(tmp_path, ica_cleaning=False),
    ]
    assert (
        "7 of 19 events of the type spike"
        in vieeg(tmp_path / "bids", tmp_path / "out", "participant", *flags).ok().err
    )
    vieeg(tmp_path / "bids", tmp_path / "out", "group", *flags).ok()
    assert len(table(tmp_path / "out/group", "task-restN2*_spikes.tsv")) > 0


def test_the_dry_run_names_the_real_atlas_of_each_stage(tmp_path):
    path = convert(rest_eeg(), tmp_path / "bids", "BrainVision", task="sleep")
    tsv(beside(path, "events.tsv"), HEADER, [(0, 0, "N1"), (5, 0, "Sleep stage 2")])
    start = [tmp_path / "bids", tmp_path / "out", "participant", "--atlas", real("mni-atlas")]
    said = vieeg(*start, "--during", "Sleep stage 2", "--dry-run").ok()
    assert (
        "sub-01_task-sleepSleepStage2\n" in said.out
        and "Sleep stage 2, against the atlas's n2" in said.out
    )
    assert "35 s in 1 stretch" in said.out and "1468 channels" in said.err
    vieeg(*start, "--during", "N1").refused(64, "--during N1", "no N1 sleep")
    assert not (tmp_path / "out").exists()


@pytest.fixture
def night(study, tmp_path):
    """The simulated study, scored as W and then N2. Its atlas has N2 in all regions but one."""
    bids, atlas = study.copy("bids", tmp_path), study.copy("atlas", tmp_path)
    for path in bids.glob("sub-0*/meg/*_meg.fif"):
        tsv(
            path.with_name(path.name.replace("meg.fif", "events.tsv")),
            HEADER,
            [(0, 0, "W"), (8, 0, "N2")],
        )
    for path in sorted(atlas.rglob("*_W.edf"))[1:]:
        edf = edfio.read_edf(path)
        for trace in edf.signals:
            trace.label = trace.label.removesuffix("W") + "N"
        edf.write(path.with_name(path.name.replace("_W.", "_N.")))

    def arguments(level, *more, **settings):
        flags = ["--atlas", atlas, "--duration", 7, "--method", "mne", *more]
        return study.arguments(level, *flags, bids=bids, out=tmp_path / "out", **settings)

    return arguments


def test_two_stages_lie_side_by_side_each_against_its_own_atlas(night, tmp_path):
    vieeg(*night("participant", "--during", "W", "N2")).ok()
    vieeg(*night("group", "--during", "N2")).ok()
    assert not list(tmp_path.glob("out/group/task-restW*"))
    vieeg(*night("group", "--during", "W")).ok()
    page = (tmp_path / "out/group.html").read_text()
    counts = {}
    for stage, state in {"W": "wake", "N2": "n2"}.items():
        about = record(tmp_path / "out/group", f"task-rest{stage}_desc-mne_trust.json")
        assert (about["During"], about["Settings"]["atlas_state"]) == (stage, state)
        counts[state] = len(table(tmp_path, f"atlas-{state}_channels.tsv"))
        assert len(table(tmp_path, f"sub-01_task-rest{stage}_desc-mne_psd.tsv")) == counts[state]
        assert f"task rest{stage}" in page and f"{counts[state]} channels" in page
    assert counts["n2"] < counts["wake"] and "Not shown" not in page


def test_a_set_atlas_state_wins_and_is_warned_of(night):
    said = vieeg(*night("participant", "--during", "N2", "--dry-run", atlas_state="wake")).ok()
    assert "N2, against the atlas's wake" in said.out
    assert "warning: N2 is compared with the atlas's state wake" in said.err


def test_cluster_jobs_get_the_states(night):
    bids, out, _, *flags = night("participant", "--during", "W", "N2")
    scripts = command(submit.main, bids, out, *flags, "--print", "--unfinished-only").ok().out
    assert "--array=0-2\n" in scripts and scripts.count("--during=W --during=N2") == 2
    planned = vieeg(bids, out, "participant", *flags, "--array-index", 1, "--dry-run").ok().out
    names = [line for line in planned.splitlines() if line.startswith("sub-")]
    assert names == ["sub-02_task-restW", "sub-02_task-restN2"]


def test_a_persons_own_ieeg_is_cut_by_its_own_events_and_meets_the_atlas_of_the_stage(tmp_path):
    """The iEEG is a real patient's N2.

    It has a slow channel, but only in the time that is scored otherwise.
    """
    atlas = load_atlas(real("mni-atlas"), Settings(atlas_state="n2"))
    name = atlas.channels["patient"].value_counts().index[3]
    rows = atlas.channels.index[atlas.channels["patient"] == name]
    volts = np.hstack(atlas.pieces[name])[:, :12000].astype(float)
    volts[5, :4000] += 3 * volts[5].std() * np.sin(2 * np.pi * 2 * np.arange(4000) / 200)
    names = [f"{chr(65 + row // 26)}{chr(65 + row % 26)}" for row in range(len(rows))]
    points = {
        f"{name}{end + 1}": atlas.contacts[row, end]
        for name, row in zip(names, rows)
        for end in (0, 1)
    }
    bids = tmp_path / "bids"
    tsv(beside(convert(rest_eeg(), bids, "BrainVision"), "events.tsv"), HEADER, [(0, 40, "N2")])
    stem = write_ieeg(bids, "01", volts, 200, [f"{name}1-{name}2" for name in names], task="other")
    write_electrodes(stem.parent, "01", points, "MNI152NLin2009aSym")
    powers = []
    for onset in (0, 20):
        tsv(stem.with_name(f"{stem.name}_events.tsv"), HEADER, [(onset, 40, "N2")])
        run(bids, tmp_path, "participant", "--during", "N2").ok()
        powers.append(table(tmp_path, "*restN2_desc-regions_psd.tsv")["2.0"][5])
    assert powers[0] > 3 * powers[1]
    run(bids, tmp_path, "group", "--during", "N2", "--atlas", real("mni-atlas")).ok()
    about = record(tmp_path, "task-restN2_desc-ieeg_abnormality.json")
    assert (about["Settings"]["atlas_state"], about["AtlasChecksum"]) == ("n2", atlas.checksum)
