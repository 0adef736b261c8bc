import shutil
import zipfile

import edfio
import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from bidsapp.analyses.atlas.measured_atlas import Reference
from bidsapp.errors import DataError, MissingInputError, UsageError
from bidsapp.measures.oscillations import PeakRules, fit_spectra
from bidsapp.reference import download
from bidsapp.reference.contacts import contact_directions
from bidsapp.reference.loading import load_atlas
from bidsapp.settings import Settings
from tests.support import SAVED_FORMS, real


def load(path, **settings):
    return load_atlas(path, Settings(**settings))


@pytest.fixture(scope="module")
def reference():
    return Reference(load(real("mni-atlas")), Settings())


def test_the_real_atlas_and_its_traps(reference):
    atlas, channels = reference.atlas, reference.atlas.channels.set_index("name")
    assert (len(channels), len(atlas.pairs), len(reference.sampling.nodes)) == (1599, 15797, 1199)
    assert {sum(piece.shape[1] for piece in pieces) for pieces in atlas.pieces.values()} == {12000}
    assert (len(atlas.pieces), sum(map(len, atlas.pieces.values()))) == (106, 187)
    assert channels.loc[["MM076LOF1", "MM076LOF2"], "region"].tolist() == [16, 16]
    assert (channels["x"][channels["hemisphere"] == "L"] <= 0).all()
    assert set(channels.index[channels["x_mirrored"]].str[0]) == {"N"}
    assert (
        "151 channels" in atlas.notes[0] and "Middle frontal gyrus, 173 channels" in atlas.notes[-1]
    )
    np.testing.assert_allclose(
        1000 * atlas.contacts.mean(axis=1), channels[["x", "y", "z"]], atol=1e-9
    )


def test_mirroring_can_be_turned_off():
    channels = load(real("mni-atlas"), mirror_hemisphere=False).channels
    assert ((channels["hemisphere"] == "L") & (channels["x"] > 0)).sum() > 100


def test_the_real_atlas_gives_what_a_plain_scipy_computation_gave(reference):
    beta = reference.region_pair_table(reference.sampling.connectome(reference.cells)).query(
        "band == 'beta'"
    )
    assert beta[["aec", "oaec", "plv", "wplistar"]].median().tolist() == pytest.approx(
        [0.018, 0.012, 0.095, 0.093], abs=0.002
    )
    strongest = (
        pd.DataFrame(reference.spectra.power)
        .groupby(reference.atlas.channels["region_name"])
        .mean()
        .idxmax()
    )
    assert (strongest[0], strongest[2]) == ("Hippocampus", "Cuneus")


def test_batched_fooof_gives_the_packages_results_on_the_real_atlas(reference):
    ours, theirs = (
        fit_spectra(reference.frequencies, reference.measured.psd[::4], PeakRules(), batched=b)
        for b in (True, False)
    )
    assert (ours.status == theirs.status).all()
    np.testing.assert_allclose(ours.peaks[..., 0], theirs.peaks[..., 0], atol=0.1)
    np.testing.assert_allclose(ours.error, theirs.error, atol=1e-3)


def test_contacts_lie_along_their_electrode_and_a_lone_one_is_flagged():
    positions = np.array([[30, 0, 0], [30, 4, 0], [30, 8, 0], [-30, 50, 0.0]])
    directions, assumed = contact_directions(
        ["a1", "a2", "a3", "b1"], positions, np.full(4, 4.1), np.zeros(4, bool)
    )
    assert directions.tolist() == [[0, 1, 0]] * 3 + [[-1, 0, 0]]
    assert assumed.tolist() == [False, False, False, True]


@pytest.mark.parametrize("form", SAVED_FORMS)
def test_tables_as_saved(form, study, tmp_path):
    copy = study.copy("atlas", tmp_path)
    for path in copy.rglob("*.csv"):
        path.write_bytes(SAVED_FORMS[form](path.read_text()))
    assert load(copy).checksum == load(study.atlas).checksum


def test_the_zips_are_the_folder(study, tmp_path):
    for name in ("Information", "Wakefulness_AllRegions"):
        shutil.make_archive(tmp_path / name, "zip", study.atlas, name)
    assert (
        load(tmp_path).checksum
        == load(tmp_path / "Information.zip").checksum
        == load(study.atlas).checksum
    )


def test_the_state_is_a_setting(study, tmp_path):
    copy = study.copy("atlas", tmp_path)
    with pytest.raises(MissingInputError, match="no signals of the state 'n3'"):
        load(copy, atlas_state="n3")
    edf = edfio.read_edf(next(copy.rglob("Central_W.edf")))
    for signal in edf.signals:
        signal.label = signal.label[:-1] + "D"
    edf.write(copy / "Central_D.edf")
    assert set(load(copy, atlas_state="n3").channels["region_name"]) == {"Central"}
    assert load(copy).checksum == load(study.atlas).checksum


@pytest.mark.parametrize(
    "variable, state", [("Data", "wake"), ("Data_W", "wake"), ("Data_R", "rem")]
)
def test_a_constructed_mat_file_is_the_folder(variable, state, study, tmp_path):
    atlas = load(study.atlas)
    channels, data = atlas.channels, np.zeros((13600, len(atlas.channels)), np.float32)
    for patient, (first, second) in atlas.pieces.items():
        data[:12400, atlas.rows[patient]] = 1e6 * np.hstack([first, 0 * first[:, :400], second]).T
    names = dict(zip(channels["region"], channels["region_name"]))
    cells = {"ChannelName": "name", "ChannelType": "electrode_type", "Hemisphere": "hemisphere"}
    variables = {
        key: channels[column].to_numpy(object)[:, None] for key, column in cells.items()
    } | {
        variable: data,
        "SamplingFrequency": 200,
        "Patient": channels["patient"].astype(int).to_numpy(),
        "ChannelRegion": channels["region"].to_numpy(),
        "ChannelPosition": channels[["x", "y", "z"]].to_numpy(),
        "RegionName": np.array([names.get(number, "unused") for number in range(1, 40)], object),
    }
    savemat(tmp_path / "MatlabFile.mat", variables)
    read = load(tmp_path, atlas_state=state)
    pd.testing.assert_frame_equal(read.channels, channels)
    np.testing.assert_allclose(np.hstack(read.pieces["3"]), np.hstack(atlas.pieces["3"]), rtol=1e-6)


def test_a_region_needs_a_name(study, tmp_path):
    path = next(study.copy("atlas", tmp_path).rglob("RegionInformation.csv"))
    path.write_text(path.read_text().replace("Central", "", 1))
    with pytest.raises(DataError, match="Region name"):
        load(tmp_path)


def test_a_cut_edf_is_named(study, tmp_path):
    path = next(study.copy("atlas", tmp_path).rglob("Central_W.edf"))
    path.write_bytes(path.read_bytes()[:-5000])
    with pytest.raises(DataError, match="Central_W.edf: it is not a whole EDF"):
        load(tmp_path)


def test_a_zip_that_unpacks_past_the_limit_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(download, "MAX_UNZIPPED_BYTES", 1000)
    with zipfile.ZipFile(tmp_path / "Information.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("ChannelInformation.csv", "0" * 1001)
    with pytest.raises(DataError, match="unzips past the limit"):
        load(tmp_path)


def test_an_average_montage_is_refused_on_a_bipolar_atlas(study):
    with pytest.raises(UsageError, match="cannot be recovered from differences"):
        load(study.atlas, montage="average")
