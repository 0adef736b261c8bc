"""What labels, units and frames mean, as labs write them."""

import json

import mne
import numpy as np
import pytest

from bidsapp.dataset.geometry.digitisation import fiducial_entries, read_digitisation
from bidsapp.errors import DataError, MissingInputError
from bidsapp.preprocessing.channel_names import Label, site_name
from tests.dataset.intracranial.test_ieeg import read
from tests.intracranial import tsv, write_electrodes, write_ieeg
from tests.labs import beside, convert, inspected, opened, rest_eeg, sample_meg, update_json
from tests.support import dataset, real, table, write

SHAFTS = {
    f"{side}A{k}": (sign * (0.025 + 0.005 * k), -0.02, -0.01)
    for side, sign in (("L", -1), ("R", 1))
    for k in range(1, 5)
}
VOLTS = 5e-5 * np.random.default_rng(0).standard_normal((8, 4000))
PAIRS = [f"{side}A{k}-{side}A{k + 1}" for side in "LR" for k in (1, 2, 3)]


@pytest.mark.parametrize(
    "label, electrode, against",
    [
        ("EEG LA1-G2", "LA1", "G2"),
        ("POL B'3-Ref", "B'3", ""),
        ("SEEG A1-2", "A1", "A2"),
        ("LA-1", "LA-1", ""),
        ("Fc5.", "Fc5", ""),
        ("EEG 001", "EEG 001", ""),
        ("EEG Fp1 - EEG F7", "Fp1", "F7"),
    ],
)
def test_labels(label, electrode, against):
    assert Label.of(label) == Label(electrode, against)


def test_sites():
    assert [site_name(name) for name in ("EEG T3-LE", "t5-A1", "Fp1-F7")] == ["t7", "p7", "fp1-f7"]


@pytest.mark.parametrize("form", ["EEG {}-G2", "{}-Ref", "POL {}", "{}-RA4"])
@pytest.mark.parametrize("table_too", [True, False])
def test_a_reference_that_all_share_leaves_contacts_referential(form, table_too, tmp_path):
    names = [form.format(name) for name in SHAFTS]
    folder = write_ieeg(dataset(tmp_path), "01", VOLTS, 1000, names).parent
    write_electrodes(
        folder, "01", dict(zip(names if table_too else SHAFTS, SHAFTS.values())), "ACPC"
    )
    ieeg = read(tmp_path)
    assert ieeg.channels["name"].tolist() == PAIRS
    np.testing.assert_allclose(
        (ieeg.mixing @ ieeg.raw.get_data(ieeg.picks))[0], VOLTS[0] - VOLTS[1], atol=1e-10
    )


def test_the_column_reference_can_make_a_channel_bipolar(tmp_path):
    ends = [pair.split("-") for pair in PAIRS]
    stem = write_ieeg(dataset(tmp_path), "01", VOLTS[:6], 1000, [first for first, _ in ends])
    tsv(
        stem.with_name(f"{stem.name}_channels.tsv"),
        "name type reference",
        [(a, "SEEG", b) for a, b in ends],
    )
    write_electrodes(stem.parent, "01", SHAFTS, "ACPC")
    ieeg = read(tmp_path)
    assert ieeg.channels["name"].tolist() == PAIRS and (ieeg.mixing == np.eye(6)).all()
    np.testing.assert_allclose(ieeg.contacts[0], [SHAFTS["LA1"], SHAFTS["LA2"]])


def test_contacts_against_different_references_are_not_subtracted(tmp_path):
    shaft = {f"A{k}": (0.005 * k, 0.02, 0) for k in range(1, 7)}
    names = [f"{name}-{'G1' if k < 3 else 'G2'}" for k, name in enumerate(shaft)]
    write_electrodes(
        write_ieeg(dataset(tmp_path), "01", VOLTS[:6], 1000, names).parent, "01", shaft, "ACPC"
    )
    assert read(tmp_path).channels["name"].tolist() == ["A1-A2", "A2-A3", "A4-A5", "A5-A6"]


@pytest.mark.parametrize("form", ["EEG {}-REF", "{}-FCz", "{}."])
@pytest.mark.parametrize("positions", ["standard", "electrodes.tsv"])
def test_scalp_labels_find_their_positions(form, positions, tmp_path):
    raw = rest_eeg().drop_channels("Fcz")
    if positions != "standard":
        raw.set_montage("colin27_1005", match_case=False)
    convert(raw, tmp_path / "plain", "BrainVision")
    old_names = {"T7": "T3", "P8": "T6"}
    labels = {name: form.format(old_names.get(name, name).upper()) for name in raw.ch_names}
    path = convert(raw.copy().rename_channels(labels), tmp_path / "labelled", "BrainVision")
    for plain in (tmp_path / "plain").rglob("*_electrodes.tsv"):
        (path.directory / plain.name).write_bytes(plain.read_bytes())
    expected = inspected(tmp_path / "plain").electrodes.of(raw.ch_names)
    assert np.isfinite(expected).all()
    np.testing.assert_array_equal(
        inspected(tmp_path / "labelled").electrodes.of(list(labels.values())), expected
    )


def test_a_label_gives_the_type_where_no_table_does(tmp_path):
    path = convert(rest_eeg().rename_channels({"Iz": "EKG II", "Oz": "EOG left"}), tmp_path, "EDF")
    beside(path, "channels.tsv").unlink()
    assert opened(tmp_path).get_channel_types(["EKG II", "EOG left", "Cz"]) == ["ecg", "eog", "eeg"]


def test_a_fif_channel_is_retyped(tmp_path):
    raw = mne.io.read_raw_fif(real("meg/neuromag/neuromag_sample_raw.fif"))
    path = convert(raw, tmp_path, None, "meg")
    tsv(beside(path, "channels.tsv"), "name type", [("EEG060", "MISC"), ("EEG 059", "HEOG")])
    raw = opened(tmp_path, "meg")
    assert raw.get_channel_types(["EEG 060", "EEG 059", "EEG 058"]) == ["misc", "eog", "eeg"]
    assert len(raw.info["projs"]) == 3


@pytest.mark.parametrize(
    "header, listed", [("", "uV"), ("", "microV"), ("uv", "n/a"), ("uV", "V"), ("", "n/a")]
)
def test_the_unit_of_an_edf_file(header, listed, tmp_path):
    raw = rest_eeg()
    path = convert(raw, tmp_path, "EDF")
    content = path.fpath.read_bytes()
    path.fpath.write_bytes(content.replace(b"uV      ", header.encode().ljust(8), 64))
    tsv(
        beside(path, "channels.tsv"),
        "name type units",
        [(name, "EEG", listed) for name in raw.ch_names],
    )
    found = inspected(tmp_path)
    np.testing.assert_allclose(found.raw.get_data(), raw.get_data(), atol=1e-7)
    assert any("multiplied by 1e-06" in note for note in found.notes) == (
        not header and listed == "n/a"
    )


@pytest.mark.parametrize(
    "stated, factor, corrected", [("m", 1, False), ("mm", 100, True), ("m", 1000, True)]
)
def test_a_cap_in_another_unit_than_stated_is_corrected_with_a_note(
    stated, factor, corrected, tmp_path
):
    raw = rest_eeg().set_montage("colin27_1005", match_case=False)
    convert(raw, tmp_path, "BrainVision")
    (electrodes,), (described,) = (
        tmp_path.rglob(f"*_{name}") for name in ("electrodes.tsv", "coordsystem.json")
    )
    positions = table(tmp_path, "*_electrodes.tsv")[["name", "x", "y", "z"]].set_index("name")
    (factor * positions).to_csv(electrodes, sep="\t")
    update_json(described, EEGCoordinateUnits=stated)
    found = inspected(tmp_path)
    np.testing.assert_allclose(found.electrodes.of(raw.ch_names), positions, atol=1e-7)
    assert any("EEGCoordinateUnits" in note for note in found.notes) == corrected


def test_unusual_fiducials_get_a_warning_and_impossible_ones_a_refusal(tmp_path):
    def digitised(nasion, left, right):
        about = {"AnatomicalLandmarkCoordinates": {"NAS": nasion, "LPA": left, "RPA": right}}
        notes = []
        about["AnatomicalLandmarkCoordinateUnits"] = "cm"
        return read_digitisation(
            sample_meg().info, about, tmp_path / "coordsystem.json", None, notes
        ).fiducials, notes

    assert not digitised([0, 10, -2], [-7, 0, 0], [7, 0, 0])[1]
    fiducials, notes = digitised([0, 10, -6], [-7, 0, 0], [7, 0, 0])
    assert fiducials[0] == pytest.approx([0, 0.1, -0.06]) and "60 mm from the usual" in notes[0]
    with pytest.raises(DataError, match="left and right"):
        digitised([0, 10, 0], [7, 0, 0], [-7, 0, 0])


def test_landmarks_by_session(tmp_path):
    named = {
        f"{name}-session{n}": [n, k, 0]
        for n in (1, 2)
        for k, name in enumerate(("NAS", "LPA", "RPA"))
    }
    assert fiducial_entries(named, tmp_path, "02")[:, 0].tolist() == [2, 2, 2]
    assert fiducial_entries(dict(list(named.items())[:3]), tmp_path)[:, 1].tolist() == [0, 1, 2]
    with pytest.raises(DataError, match="landmarks for 2 sessions"):
        fiducial_entries(named, tmp_path, "pre")


def test_a_table_without_a_space_does_not_take_anothers_frame(tmp_path):
    folder = write_ieeg(dataset(tmp_path), "01", VOLTS, 1000, SHAFTS).parent
    write_electrodes(folder, "01", SHAFTS, "ACPC")
    for path in list(folder.glob("*space-ACPC*")):
        path.rename(path.with_name(path.name.replace("_space-ACPC", "")))
    write_electrodes(folder, "01", SHAFTS, "MNI152Lin")
    found = read(tmp_path).electrodes
    assert (found.system, found.source) == ("ACPC", str(folder / "sub-01_electrodes.tsv"))
    (folder / "sub-01_coordsystem.json").unlink()
    with pytest.raises(MissingInputError, match="no coordsystem.json"):
        read(tmp_path)


@pytest.mark.parametrize("name", ["sub-01_electrodes.tsv", "sub-01_acq-polhemus_electrodes.tsv"])
def test_a_table_beside_a_meg_file_goes_before_the_files_own_positions(name, tmp_path):
    raw = mne.io.read_raw_fif(real("meg/neuromag/neuromag_sample_raw.fif"))
    folder = convert(raw, tmp_path, None, "meg").directory
    for path in [*folder.glob("*_electrodes.*"), *folder.glob("*space-*")]:
        path.unlink(missing_ok=True)
    lifted = {
        own["ch_name"]: own["loc"][:3] + [0, 0, 0.005]
        for own in raw.info["chs"]
        if own["kind"] == 2
    }
    tsv(folder / name, "name x y z", [(label, *point) for label, point in lifted.items()])
    found = inspected(tmp_path, "meg", modality="eeg").electrodes
    np.testing.assert_allclose(found.of(list(lifted)), list(lifted.values()))


def test_the_specs_4d_folder_and_its_native_names(tmp_path):
    from tests.dataset.signals.test_recordings import STEM, bti

    root = bti(tmp_path)
    write(root / f"{STEM}_meg/e,rfhp1.0Hz.COH", "the head coils")
    tsv(root / f"{STEM}_channels.tsv", "name type status", [("A2", "MEGMAG", "bad")])
    files = [real(f"meg/bti/test_{part}_solaris") for part in ("pdf", "config", "hs")]
    native = mne.io.read_raw_bti(*files, rename_channels=False)
    raw = opened(root, "meg")
    np.testing.assert_array_equal(raw.get_data(raw.info["bads"]), native.get_data("A2"))


def test_kit_without_an_elp_file(tmp_path):
    from tests.dataset.signals.test_recordings import kit

    expected = opened(kit(tmp_path), "meg").info
    next(tmp_path.rglob("*.elp")).unlink()
    names = ["LPA", "NAS", "RPA", *(f"coil{k}" for k in range(1, 6))]
    coils = {name: (1000 * point["r"]).tolist() for name, point in zip(names, expected["dig"])}
    about = {"HeadCoilCoordinates": coils, "HeadCoilCoordinateUnits": "mm"}
    described = write(tmp_path / "sub-01/meg/sub-01_coordsystem.json", about)
    np.testing.assert_allclose(
        opened(tmp_path, "meg").info["dev_head_t"]["trans"],
        expected["dev_head_t"]["trans"],
        atol=1e-5,
    )
    coils["coil1"], coils["coil2"] = coils["coil2"], coils["coil1"]
    described.write_text(json.dumps(about))
    with pytest.raises(DataError, match="the coils' order"):
        opened(tmp_path, "meg")


def test_eeglab_saved_as_matlab_7_3(tmp_path):
    import h5py

    raw = rest_eeg(seconds=5)
    path = write(dataset(tmp_path) / "sub-01/eeg/sub-01_task-rest_eeg.set")
    with h5py.File(path, "w", userblock_size=512) as file:

        def stored(name, values, kind):
            file.create_dataset(name, data=np.atleast_2d(values).T).attrs["MATLAB_class"] = (
                np.bytes_(kind)
            )
            return file[name].ref

        numbers = {
            "data": 1e6 * raw.get_data(),
            "nbchan": 64.0,
            "pnts": 800.0,
            "trials": 1.0,
            "srate": 160.0,
        }
        for name, values in numbers.items():
            stored(name, values, "double")
        labels = [
            stored(f"#refs#/{k}", np.uint16([ord(c) for c in name]), "char")
            for k, name in enumerate(raw.ch_names)
        ]
        file.create_dataset("chanlocs/labels", data=np.array(labels, h5py.ref_dtype)[:, None])
        file["chanlocs"].attrs["MATLAB_class"] = np.bytes_("struct")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    assert opened(tmp_path).ch_names == raw.ch_names
    np.testing.assert_allclose(opened(tmp_path).get_data(), raw.get_data(), atol=1e-10)


def test_ieeg_in_nwb(tmp_path):
    from datetime import UTC, datetime

    import pynwb

    stem = write_ieeg(dataset(tmp_path), "01", VOLTS, 1000, SHAFTS)
    write_electrodes(stem.parent, "01", SHAFTS, "ACPC")
    for path in stem.parent.glob("*_ieeg.*"):
        path.unlink()
    content = pynwb.NWBFile("rest", "01", datetime(2020, 1, 1, tzinfo=UTC))
    group = content.create_electrode_group(
        "shafts", "two", "brain", content.create_device("amplifier")
    )
    for _ in SHAFTS:
        content.add_electrode(group=group, location="amygdala")
    rows = content.create_electrode_table_region(list(range(8)), "all")
    counts = np.rint(VOLTS.T / 1e-8).astype(np.int16)
    content.add_acquisition(
        pynwb.ecephys.ElectricalSeries(
            name="ieeg", data=counts, electrodes=rows, rate=1000.0, conversion=1e-8
        )
    )
    with pynwb.NWBHDF5IO(f"{stem}_ieeg.nwb", "w") as file:
        file.write(content)
    ieeg = read(tmp_path)
    assert ieeg.channels["name"].tolist() == PAIRS and ieeg.raw.info["sfreq"] == 1000
    np.testing.assert_allclose(
        ieeg.raw.get_data([2, 5], 100, 300), VOLTS[[2, 5], 100:300], atol=1e-8
    )
