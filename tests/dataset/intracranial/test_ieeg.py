import logging
import shutil

import nibabel as nib
import numpy as np
import pandas as pd
import pytest

from bidsapp.analyses.atlas.measured_atlas import Reference
from bidsapp.dataset.empty_room import acquisition_time
from bidsapp.dataset.finding.discovery import subject_recordings
from bidsapp.dataset.intracranial.ieeg import read_ieeg
from bidsapp.dataset.signals.events import spike_events
from bidsapp.dataset.signals.recordings import open_recording
from bidsapp.errors import DataError, NoMatchError
from bidsapp.reference.loading import load_atlas
from bidsapp.settings import Settings
from tests.intracranial import tsv, write_electrodes, write_ieeg
from tests.support import dataset, real, table, write

POINTS = {
    "v'1": (0.02, 0, 0.01),
    "v'2": (0.024, 0, 0.01),
    "v'3": (0.028, 0, 0.01),
    "1": (-0.03, 0, 0),
    "2": (-0.035, 0, 0),
}
VOLTS = 5e-5 * np.random.default_rng(0).standard_normal((5, 16000))


def read(root, subject="01", space="", montage="bipolar", frames=("mri", "icbm")):
    (recording,) = subject_recordings(root, subject, "ieeg")
    return read_ieeg(
        recording,
        open_recording(recording),
        montage=montage,
        frames=frames,
        setting="ieeg_space",
        space=space,
    )


@pytest.fixture
def folder(tmp_path):
    return write_ieeg(dataset(tmp_path), "01", VOLTS, 1000, POINTS).parent


@pytest.mark.parametrize("units", ["m", "cm", "mm"])
def test_units_are_converted_and_rows_are_joined_by_name(units, folder, tmp_path):
    write_electrodes(
        folder, "01", {"spare": (0, 0.05, 0)} | dict(reversed(POINTS.items())), "ACPC", units
    )
    ieeg = read(tmp_path)
    assert ieeg.channels["name"].tolist() == ["v'1-v'2", "v'2-v'3", "1-2"] and not ieeg.notes
    np.testing.assert_allclose(ieeg.contacts[2], [POINTS["1"], POINTS["2"]])
    np.testing.assert_allclose(
        (ieeg.mixing @ ieeg.raw.get_data(ieeg.picks))[2], VOLTS[3] - VOLTS[4], atol=1e-10
    )


@pytest.mark.parametrize(
    "system, units, words",
    [
        ("Pixels", "pixels", "pixels of a photograph"),
        ("Other", "mm", "ieeg_space"),
        ("Talairach", "mm", "ieeg_space"),
        ("ACPC", "n/a", "m, cm or mm"),
    ],
)
def test_unknown_frames_are_refused_with_the_remedy(system, units, words, folder, tmp_path):
    write_electrodes(folder, "01", POINTS, system, units)
    with pytest.raises(DataError, match=words):
        read(tmp_path)


def test_a_slip_in_channels_tsv_does_not_lose_a_contact_unnoticed(folder, tmp_path, caplog):
    write_electrodes(folder, "01", POINTS, "ACPC")
    path, others = (
        folder / "sub-01_task-rest_channels.tsv",
        [(name, "SEEG") for name in list(POINTS)[1:]],
    )
    tsv(path, "name type", [("v1", "SEEG"), *others])
    assert (
        read(tmp_path).dropped == {"v'1": "not typed as a contact"}
        and "no row for v'1" in caplog.text
    )
    tsv(path, "name type", [("v'1", "SEEG."), *others])
    with pytest.raises(DataError, match="line 2.*SEEG, ECOG"):
        read(tmp_path)


def test_slips_in_events_and_scans_are_mended_or_named(folder, tmp_path, caplog):
    (recording,) = subject_recordings(tmp_path, "01", "ieeg")
    tsv(
        folder / "sub-01_task-rest_events.tsv",
        "onset trial_type",
        [(1, "Spike"), (2, "spike"), ("n/a", "spike")],
    )
    assert {name: list(onsets) for name, onsets in spike_events(recording, ()).items()} == {
        "Spike": [1, 2]
    }
    assert "1 of its events have no onset" in caplog.text
    tsv(
        folder.parent / "sub-01_scans.tsv",
        "filename acq_time",
        [(f"ieeg/{recording.path.name}", "01/02/2020 10:00")],
    )
    assert acquisition_time(recording) is None and "acq_time" in caplog.text


def test_millimetres_called_metres_are_corrected_with_a_note(folder, tmp_path):
    write_electrodes(
        folder, "01", {name: 1000 * np.array(point) for name, point in POINTS.items()}, "ACPC", "m"
    )
    ieeg = read(tmp_path)
    np.testing.assert_allclose(ieeg.contacts[2], [POINTS["1"], POINTS["2"]])
    assert "iEEGCoordinateUnits cannot be right" in ieeg.notes[0]


def test_of_several_spaces_the_preferred_usable_one_is_taken(folder, tmp_path):
    for system in ("Pixels", "IXI549Space", "ScanRAS"):
        write_electrodes(folder, "01", POINTS, system)
    assert read(tmp_path).electrodes.system == "ScanRAS"
    assert read(tmp_path, frames=["icbm"]).electrodes.system == "IXI549Space"


def test_bad_unplaced_and_other_channels_are_dropped_and_listed(folder, tmp_path):
    write_electrodes(folder, "01", POINTS | {"v'3": (np.nan,) * 3}, "ACPC")
    rows = zip(
        POINTS, ["SEEG", "seeg", "SEEG", "ECoG", "ECG"], ["good", "n/a", "good", "bad", "good"]
    )
    tsv(folder / "sub-01_task-rest_channels.tsv", "name type status", rows)
    ieeg = read(tmp_path)
    assert ieeg.channels["name"].tolist() == ["v'1-v'2"] and ieeg.dropped == {
        "1": "marked bad",
        "v'3": "no position",
        "2": "not typed as a contact",
    }


def test_bipolar_channels_find_both_their_contacts(tmp_path):
    folder = write_ieeg(dataset(tmp_path), "01", VOLTS[:2], 1000, ["v'1-v'2", "v'2-3"]).parent
    write_electrodes(folder, "01", POINTS, "ACPC")
    np.testing.assert_allclose(read(tmp_path).contacts[:, :, 0], [[0.02, 0.024], [0.024, 0.028]])
    with pytest.raises(DataError, match="cannot be recovered"):
        read(tmp_path, montage="average")


def test_an_unsupported_format_is_named(tmp_path):
    with pytest.raises(DataError, match=r"\.xdf is not supported"):
        read(dataset(tmp_path, ["sub-01/ieeg/sub-01_task-rest_ieeg.xdf"]))


def test_the_real_sets_are_refused_for_their_real_faults(caplog):
    with pytest.raises(
        DataError, match=r"its names \(iEEG1, ...\) differ from the recording's \(1, ...\)"
    ):
        read(real("ieeg/ieeg_visual"))
    with (
        caplog.at_level(logging.WARNING),
        pytest.raises(DataError, match="coordinate system is 'Other'"),
    ):
        read(real("ieeg/py_neuromodulation"), "testsub")
    assert "implausible" in caplog.text
    ieeg = read(real("ieeg/py_neuromodulation"), "testsub", space="MNI152NLin2009bAsym")
    assert (len(ieeg.channels), ieeg.electrodes.frame) == (7, "icbm")


def as_bids(atlas, root):
    """In the form of the atlas's public BIDS copy, but with gaps that only their events reveal."""
    for patient, pieces in atlas.pieces.items():
        own, subject = atlas.channels.iloc[atlas.rows[patient]][::-1], f"{int(patient):03d}"
        gap = np.full((len(own), 400), 1e-8)
        volts = np.hstack([part for piece in pieces for part in (piece[::-1], gap)])
        stem = write_ieeg(
            dataset(root), subject, volts, 200, own["name"], task="wake", reference="bipolar"
        )
        onsets = np.cumsum([piece.shape[1] + 400 for piece in pieces]) / 200 - 2
        tsv(
            stem.with_name(f"{stem.name}_events.tsv"),
            "onset duration trial_type",
            [(t, 2, "zero_buffer_between_segments") for t in onsets],
        )
        places = (
            own[["x", "y", "z"]].to_numpy() * np.where(own[["x_mirrored"]], [-1, 1, 1], 1) / 1000
        )
        columns = {
            "region_id": own["region"],
            **{name: own[name] for name in ("region_name", "hemisphere", "electrode_type")},
        }
        write_electrodes(
            stem.parent, subject, dict(zip(own["name"], places)), "MNI152NLin2009aSym", **columns
        )
    return root


def test_the_real_atlas_as_bids_is_the_same_atlas(tmp_path):
    edf = load_atlas(real("mni-atlas"), Settings())
    bids = load_atlas(as_bids(edf, tmp_path), Settings())
    columns = [column for column in edf.channels if column != "region_from_file"]
    pd.testing.assert_frame_equal(bids.channels[columns], edf.channels[columns], check_dtype=False)
    np.testing.assert_allclose(bids.contacts, edf.contacts, atol=1e-9)
    np.testing.assert_allclose(
        *(Reference(atlas, Settings()).cells for atlas in (bids, edf)), atol=1e-4
    )


def test_a_bids_atlas_gives_the_same_group_tables(analysed, tmp_path):
    options = [
        "--atlas",
        as_bids(load_atlas(analysed.atlas, Settings()), tmp_path / "atlas"),
        "--method",
        "mne",
    ]
    for level in ("participant", "group"):
        analysed.run(level, *options, out=tmp_path / "out").ok()
    for name in ("atlas_connectome", "*mne_spectral", "task*mne_connectome", "*mne_trust"):
        ours, theirs = (
            table(root / "group", f"{name}.tsv") for root in (tmp_path / "out", analysed.out)
        )
        # FOOOF amplifies the rounding of the stored signals.
        for column in {"t_periodic", "p_periodic"} & set(ours):
            assert ours.pop(column).tolist() == pytest.approx(theirs.pop(column).tolist(), abs=0.05)
        pd.testing.assert_frame_equal(ours, theirs, atol=2e-3)


def test_a_labs_cohort_with_regions_from_a_column_or_an_image(tmp_path):
    root, settings = dataset(tmp_path / "lab"), Settings(duration=12)
    for subject in ("a", "b", "broken"):
        stem = write_ieeg(
            root,
            subject,
            VOLTS + 1e-3 * np.sin(2 * np.pi * 50 * np.arange(16000) / 1000),
            1000,
            POINTS,
            task="eyes",
        )
        areas = ["Insula", "insula", "n/a", "n/a", "Amygdala"]
        write_electrodes(
            stem.parent,
            subject,
            POINTS,
            "Other" if subject == "broken" else "MNI152Lin",
            region=areas,
        )
    atlas = load_atlas(root, settings)
    assert atlas.channels["name"].tolist()[:3] == ["a_1-2", "a_v'1-v'2", "a_v'2-v'3"]
    assert atlas.channels[["region", "region_name", "hemisphere"]][:3].to_numpy().tolist() == [
        [1, "Amygdala", "L"],
        *[[2, "Insula", "R"]] * 2,
    ]
    assert atlas.pieces["b"][0].shape == (3, 2400) and "sub-broken" in atlas.notes[0]
    # Filtered.
    assert atlas.pieces["b"][0].std() == pytest.approx(5e-5 * np.sqrt(2 * 90 / 500), rel=0.1)

    labels = np.zeros((50, 20, 20), np.int16)
    labels[:20], labels[30:] = 7, 207
    image = tmp_path / "labels.nii.gz"
    nib.Nifti1Image(labels, nib.affines.from_matvec(2 * np.eye(3), [-50, -20, -20])).to_filename(
        image
    )
    assert load_atlas(root, settings, image).channels["region"].tolist()[:2] == [7, 207]
    write(tmp_path / "labels.tsv", "index\tname\n7\tTemporal\n207\tTemporal\n")
    assert set(load_atlas(root, settings, image).channels["region"]) == {7}
    shutil.rmtree(root / "sub-broken")
    with pytest.raises(NoMatchError, match="one of: eyes"):
        load_atlas(root, Settings(duration=12, atlas_state="n2"))
