"""Every vendor's real file, through the command line.

Short ones get simulated signals on their own sensors.
"""

import shutil
import subprocess
import sys

import mne
import nibabel as nib
import numpy as np
import pytest

from bidsapp.dataset.finding.discovery import find_recordings
from bidsapp.dataset.finding.layout import BidsFile
from bidsapp.dataset.geometry.mri import mri_landmarks
from bidsapp.dataset.signals import recordings
from bidsapp.dataset.signals.recordings import open_recording
from bidsapp.demo.meg import place_in_helmet, resting_recording
from bidsapp.errors import DataError, MissingInputError
from bidsapp.preprocessing.cleaning import usable_spans
from tests.support import ROOT, config, dataset, real, record, save, table, vieeg, write

STEM = "sub-01/meg/sub-01_task-rest"


def opened(root):
    return open_recording(find_recordings(root)["01"][0])


def copy(source, target):
    target.parent.mkdir(parents=True, exist_ok=True)
    return shutil.copyfile(real(f"meg/{source}"), target)


def ctf_folder(root, rename=True):
    for path in real("meg/ctf/testdata_ctf_short_discontinuous.ds").iterdir():
        name = (
            path.name.replace("testdata_ctf_short_discontinuous", "sub-01_task-rest_meg")
            if rename
            else path.name
        )
        copy(path.relative_to(real("meg")), root / f"{STEM}_meg.ds" / name)
    return dataset(root)


def kit(root, markers=True):
    copy("kit/test.sqd", root / f"{STEM}_meg.sqd")
    if markers:
        copy("kit/test_mrk.sqd", root / f"{STEM}_markers.sqd")
        copy("kit/test.elp", root / "sub-01/meg/sub-01_acq-ELP_headshape.elp")
        copy("kit/test.hsp", root / "sub-01/meg/sub-01_acq-HSP_headshape.hsp")
    return dataset(root)


def bti(root):
    for source, name in (("pdf", "c,rfDC"), ("config", "config"), ("hs", "hs_file")):
        copy(f"bti/test_{source}_solaris", root / f"{STEM}_meg" / name)
    return dataset(root)


def fif(name):
    return lambda root: copy(name, dataset(root) / f"{STEM}_meg.fif").parents[2]


def lengthened(raw, seconds=14):
    """The real samples back and forth, plus a little noise so that the rank is full."""
    data, rng = raw.get_data(), np.random.default_rng(0)
    data = np.pad(data, ((0, 0), (0, round(seconds * raw.info["sfreq"]) - raw.n_times)), "reflect")
    meg = mne.pick_types(raw.info, meg=True, ref_meg=False, exclude=[])
    data[meg] += 1e-13 * rng.standard_normal(data[meg].shape)
    return mne.io.RawArray(data, raw.info)


def analyse(root, study, methods=("wmem",), **settings):
    options = ["--atlas", study.atlas, "--duration", 12, "--method", *methods]
    return vieeg(
        root,
        root.parent / "out",
        "participant",
        *options,
        *config(root.parent, leakage_null=False, **settings),
    )


def quality(folder):
    for path in folder.rglob("*_psd.tsv"):
        assert table(folder, path.name).iloc[:, 1:].sum(axis=1).to_numpy() == pytest.approx(
            1, abs=1e-4
        )
    return record(folder / "out", "*rest_provenance.json")["Quality"]


@pytest.mark.parametrize(
    "lay_out, sensors, grade",
    [
        (fif("ctf/ctf_raw.fif"), 275, 3),
        (fif("ctf/test_ctf_comp_raw.fif"), 274, 3),
        (kit, 157, None),
        (bti, 248, None),
    ],
    ids=["ctf grade 0", "ctf grade 3", "kit", "4d"],
)
def test_each_vendor_runs(lay_out, sensors, grade, study, tmp_path):
    save(
        lengthened(opened(lay_out(tmp_path / "native"))),
        dataset(tmp_path / "bids") / f"{STEM}_meg.fif",
    )
    analyse(tmp_path / "bids", study).ok()
    found = quality(tmp_path)
    assert (found["SensorCount"] + len(found["BadChannels"]), found["CompensationGrade"]) == (
        sensors,
        grade,
    )
    assert len(found["BadChannels"]) < 10


def test_a_native_ctf_folder_runs_with_the_head_shape_beside_it(study, tmp_path):
    root = ctf_folder(tmp_path / "bids")
    copy(
        "ctf/omega_sub-0002/sub-0002_ses-0001_headshape.pos",
        root / "sub-01/meg/sub-01_headshape.pos",
    )
    copy("ctf/omega_sub-0002/sub-0002_ses-0001_task-rest_run-01_meg.hc", next(root.rglob("*.hc")))
    sidecar = write(root / f"{STEM}_meg.json", {"RecordingType": "discontinuous"})
    assert usable_spans(opened(root), 0) == [(0, 1201), (1201, 2402)]
    sidecar.unlink()
    signals = next(root.rglob("*.meg4"))
    trial = np.frombuffer(signals.read_bytes()[8:], ">i4").reshape(2, -1, 1201)[0]
    noise = (
        np.random.default_rng(0).integers(-300, 300, (14, *trial.shape))
        * (np.ptp(trial, axis=1) > 0)[:, None]
    )
    signals.write_bytes(
        signals.read_bytes()[:8]
        + (np.array([trial, trial[:, ::-1]] * 7) + noise).astype(">i4").tobytes()
    )
    analyse(root, study).ok()
    fit = quality(tmp_path)["Coregistration"]
    assert fit["HeadShapePoints"] > 100 and fit["ResidualMm"] < 3


def test_reading_a_ctf_folder_compiles_nothing(study, tmp_path, monkeypatch):
    """A job without a home would compile it again every time."""
    monkeypatch.delenv("MNE_USE_NUMBA")
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "compiled"))
    words = [
        ctf_folder(tmp_path / "bids"),
        tmp_path / "out",
        "participant",
        "--atlas",
        study.atlas,
        "--dry-run",
    ]
    done = subprocess.run([sys.executable, ROOT / "run.py", *words], capture_output=True, text=True)
    assert "2.0 s" in done.stdout, done.stdout + done.stderr
    assert not list(tmp_path.rglob("*.nbc"))


def test_an_opm_array_runs(study, model, tmp_path):
    for ending in ("channels.tsv", "positions.tsv", "meg.json"):
        copy(
            f"opm/sub-noise_ses-001_task-noise220622_run-001_{ending}",
            dataset(tmp_path / "fil") / f"{STEM}_{ending}",
        )
    np.zeros((6000, len(table(tmp_path / "fil", "*channels.tsv"))), ">f4").tofile(
        tmp_path / f"fil/{STEM}_meg.bin"
    )
    raw = opened(tmp_path / "fil")
    analyse(tmp_path / "fil", study).refused(65, "no head position")
    info = raw.pick("mag", exclude="bads").load_data().resample(400).info
    crown = np.array([channel["loc"][:3] for channel in info["chs"]])
    centre = mne.bem._fit_sphere(crown)[1]
    info["dev_head_t"] = mne.transforms.Transform(
        "meg", "head", mne.transforms.translation(*[0, 0.012, 0.04] - centre)
    )
    rng = np.random.default_rng(0)
    person = place_in_helmet(model.scaled(np.full(3, 0.85)), 400, rng, info)
    save(
        resting_recording(person, model.sources.positions, 14, [], rng),
        dataset(tmp_path / "bids") / f"{STEM}_meg.fif",
    )
    analyse(tmp_path / "bids", study).ok()
    assert quality(tmp_path)["SensorCount"] == len(crown) == 68

    # A homogeneous field at 17 Hz, a hundred times the brain's, goes with the correction and only
    # with it.
    def beta_share(**settings):
        analyse(tmp_path / "bids", study, ("mne",), ica_cleaning=False, **settings).ok()
        return table(tmp_path / "out", "*mne_psd.tsv")["17.0"].median()

    quiet = beta_share()
    raw = opened(tmp_path / "bids").load_data()
    axes = np.array([channel["loc"][9:12] for channel in raw.info["chs"]])
    raw._data += (
        100
        * raw.get_data().std()
        * np.outer(axes @ [0.6, 0, 0.8], np.sin(2 * np.pi * 17 * raw.times))
    )
    save(raw, tmp_path / "bids" / f"{STEM}_meg.fif")
    assert beta_share() > 20 * quiet and beta_share(hfc_order=1) == pytest.approx(quiet, rel=0.3)


def test_the_real_neuromag_recording_with_the_real_empty_room(study, tmp_path):
    root = dataset(tmp_path / "bids")
    copy("neuromag/neuromag_sample_raw.fif", root / f"{STEM}_meg.fif")
    copy(
        "neuromag/emptyroom_141027_cropped_90Hz_raw.fif",
        root / "sub-01/meg/sub-01_task-noise_meg.fif",
    )
    analyse(root, study, ("wmem", "mne", "lcmv")).ok()
    found = quality(tmp_path)
    assert found["EmptyRoom"] is None and "it holds only 0.5 to" in " ".join(found["Notes"])
    assert "MEG 2443" in found["BadChannels"] and 20 <= found["Ssp"]["cardiac"]["events"] <= 28
    assert found["Rank"] == found["SensorCount"] - 3 - sum(
        kind["vectors"] for kind in found["Ssp"].values()
    )
    analyse(root, study, ("mne",), lowpass_hz=25).ok()
    assert quality(tmp_path)["EmptyRoom"] == "sub-01/meg/sub-01_task-noise_meg.fif"


def test_a_recording_without_a_head_position_is_refused(study, tmp_path):
    analyse(kit(tmp_path / "bids", markers=False), study).refused(
        65, "meg.sqd", "no head position", "markers"
    )


def test_a_renamed_ctf_folder_is_recognised(tmp_path):
    with pytest.raises(
        DataError, match="it was renamed, but testdata_ctf_short_discontinuous.res4"
    ):
        opened(ctf_folder(tmp_path, rename=False))


def test_sensors_of_mixed_grade_give_a_message_and_not_a_crash(study, tmp_path):
    path = fif("ctf/test_ctf_comp_raw.fif")(tmp_path / "bids") / f"{STEM}_meg.fif"
    graded, plain = ((grade << 16 | 5001).to_bytes(4, "big") for grade in (3, 0))
    path.write_bytes(path.read_bytes().replace(graded, plain, 1))
    analyse(tmp_path / "bids", study).refused(65, "rest_meg.fif", "ompensation")


@pytest.fixture
def splits(tmp_path):
    raw = mne.io.RawArray(np.ones((100, 12000)), mne.create_info(100, 200.0, "mag"))
    write(dataset(tmp_path) / f"{STEM}_meg.json", {})
    return raw.save(tmp_path / f"{STEM}_meg.fif", split_size=3_000_000, split_naming="bids")


def test_splits_are_read_whole_or_not_at_all(splits, tmp_path):
    assert len(splits) > 1 and opened(tmp_path).n_times == 12000
    splits[-1].unlink()
    with pytest.raises(MissingInputError, match="continues in a split file"):
        opened(tmp_path)


def test_renamed_splits_get_advice(splits, tmp_path):
    for path in splits:
        path.rename(path.with_name(path.name.replace("rest", "eyes")))
    with pytest.raises(MissingInputError, match="write them with mne-bids"):
        opened(tmp_path)


def test_sidecars_mark_channels_and_stretches(splits, tmp_path):
    (tmp_path / f"{STEM}_channels.tsv").write_bytes(
        "Name\tunits\tStatus\r\n3\tµT\tBAD\r\n".encode("latin-1")
    )
    write(
        tmp_path / f"{STEM}_events.tsv",
        "\ufeffonset\tduration\ttrial_type\n10\t2,5\tbad_cough\n20\tn/a\ttone\n",
    )
    raw = opened(tmp_path)
    assert "3" in raw.info["bads"] and usable_spans(raw, 0) == [(0, 2000), (2500, 12000)]


@pytest.mark.parametrize("limit", ["MAX_CHANNELS", "MAX_HOURS", "MAX_BYTES", "MAX_SFREQ"])
def test_limits(limit, splits, tmp_path, monkeypatch):
    monkeypatch.setattr(recordings, limit, 0.01)
    with pytest.raises(DataError, match="past the limit"):
        opened(tmp_path)


def test_t1w_landmarks_are_voxels(tmp_path):
    path = write(tmp_path / "sub-01/anat/sub-01_T1w.nii")
    affine = nib.affines.from_matvec(np.diag([-2.0, 2, 2]), [100, -100, -100])
    nib.Nifti1Image(np.zeros((100, 100, 100), np.uint8), affine).to_filename(path)
    marks = {"Nasion": [50, 95, 40], "LPA": [88, 50, 30], "RPA": [12, 50, 30]}
    write(path.with_suffix(".json"), {"AnatomicalLandmarkCoordinates": marks})
    millimetres = [[0, 90, -20], [-76, 0, -40], [76, 0, -40]]
    np.testing.assert_allclose(
        1000 * mri_landmarks(BidsFile(tmp_path, path)), millimetres, atol=1e-6
    )
    write(
        path.with_suffix(".json"), {"AnatomicalLandmarkCoordinates": dict(zip(marks, millimetres))}
    )
    with pytest.raises(DataError, match="voxel indices, not millimetres"):
        mri_landmarks(BidsFile(tmp_path, path))
