"""The freesurfer anatomy source through the command line, with that person's real ECoG."""

import shutil
from dataclasses import replace

import mne
import numpy as np
from scipy.spatial import KDTree

from bidsapp.anatomy.head import Warp
from bidsapp.anatomy.individual import freesurfer_head, read_surface, surface_to_scanner
from bidsapp.anatomy.template import template, template_head
from bidsapp.demo.meg import place_in_helmet, resting_recording
from bidsapp.pipeline.head import model as head_model
from tests.intracranial import tsv
from tests.support import config, dataset, real, record, save, snapshot, table, vieeg, write


def test_real_ecog_lands_on_the_persons_own_cortex_and_nothing_is_written_into_the_inputs(
    tmp_path, monkeypatch
):
    folder, rng = real("anat/sample_ecog"), np.random.default_rng(0)
    to_scanner, root = surface_to_scanner(folder), dataset(tmp_path / "bids")
    # The table names no frame. It fits the head frame of MNE's estimated fiducials, taken as
    # scanner coordinates.
    marks = np.array(
        [mark["r"] for mark in mne.coreg.get_mni_fiducials(folder.name, folder.parent)]
    )[[1, 0, 2]]
    from_talairach = np.linalg.inv(
        template().from_fsaverage @ mne.read_talxfm(folder.name, folder.parent)["trans"]
    )
    head = freesurfer_head(folder, warp := Warp(to_scanner @ from_talairach), 1600)
    # The contacts do not pass through the registration, which test_individual.py runs on this same
    # person.
    monkeypatch.setattr(head_model, "registered", lambda image, work: warp)
    person = place_in_helmet(replace(head, fiducials=marks), 250.0, rng)
    raw = resting_recording(person, template_head(1600).sources.positions, 22, [], rng)
    files = ["meg/sub-01_task-rest_meg.fif", "ieeg/sub-01_task-rest_ieeg.edf"]
    save(raw, root / "sub-01" / files[0])
    edf = shutil.copyfile(real("ieeg/not-bids/sample_ecog.edf"), write(root / "sub-01" / files[1]))
    shutil.copyfile(
        real("ieeg/not-bids/sample_ecog_electrodes.tsv"), edf.with_name("sub-01_electrodes.tsv")
    )
    write(
        edf.with_name("sub-01_coordsystem.json"),
        {"iEEGCoordinateSystem": "CapTrak", "iEEGCoordinateUnits": "m"},
    )
    kinds = [
        (name, "ECG" if "EKG" in name else "ECOG") for name in mne.io.read_raw_edf(edf).ch_names
    ]
    tsv(edf.with_name("sub-01_task-rest_channels.tsv"), "name type", kinds)
    tsv(
        root / "sub-01/sub-01_scans.tsv",
        "filename acq_time",
        [(name, "2020-01-01T10:00:00") for name in files],
    )
    shutil.copytree(folder, tmp_path / "subjects/sub-01")
    before = snapshot(root), snapshot(tmp_path / "subjects")

    options = [
        "--analysis",
        "simultaneous",
        "--fs-subjects-dir",
        tmp_path / "subjects",
        "--duration",
        12,
    ]
    vieeg(
        root,
        tmp_path / "out",
        "participant",
        *options,
        "--method",
        "mne",
        *config(tmp_path, leakage_null=False),
    ).ok()
    assert (snapshot(root), snapshot(tmp_path / "subjects")) == before
    about, contacts = (
        record(tmp_path, "*aligned_provenance.json"),
        table(tmp_path, "*aligned_contacts.tsv"),
    )
    assert about["Anatomy"] == "freesurfer" and not about["Quality"]["Coregistration"]["Concerns"]
    # An 8 x 8 grid.
    assert len(contacts) == 56 and set(about["DroppedContacts"].values()) == {"no position"}
    pial = read_surface(folder / "surf/lh.pial", to_scanner).points
    distances = KDTree(1000 * pial).query(contacts[["x", "y", "z"]])[0]
    print(np.median(distances), distances.max())
    assert np.median(distances) < 3 and distances.max() < 8
