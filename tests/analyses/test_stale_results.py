"""The analyses other than regions check their results too."""

import shutil

from benchmarks.datasets import patient
from tests.intracranial import write_mask
from tests.support import config, real, table, vieeg


def test_the_atlas_leaves_out_a_replaced_recording_and_keeps_a_purged_one(analysed, tmp_path):
    bids, out = analysed.copy("bids", tmp_path), analysed.copy("out", tmp_path)
    shutil.copy(next(bids.rglob("sub-03*meg.fif")), next(bids.rglob("sub-01*meg.fif")))
    shutil.rmtree(bids / "sub-03")
    analysed.run("group", "--method", "mne", bids=bids, out=out).ok()
    members = table(out, "*mne_quality.tsv")
    assert members["state"].tolist() == ["stale", "included", "included"]
    assert members["inputs"].str.partition(":")[0].tolist() == [
        "changed",
        "unchanged",
        "not checked",
    ]
    page = (out / "group.html").read_text()
    assert "Left out as stale" in page and "1 of 2 results could not be checked" in page
    assert (
        "task-rest_desc-wmem: sub-01_task-rest_meg.fif changed" in page
        and "wMEM, task rest" not in page
    )


def test_spikes_lose_only_the_scores_of_a_deleted_mask_in_a_moved_project(tmp_path):
    raw, peaks = patient.real_spikes(real("spikes").parent)
    folder = tmp_path / "project"
    patient.write_bids(raw, folder / "bids", {"spike": peaks}, task="rest")
    mask = write_mask(folder / "masks/space-MNI152_resection.nii.gz", (-36, 2, -32), 27)
    options = [
        "--analysis",
        "spikes",
        *config(tmp_path, spike_resamples=0, n_sources=500, grid_mm=15),
    ]
    vieeg(folder / "bids", folder / "out", "participant", *options, "--resection-mask", mask).ok()
    folder = folder.rename(tmp_path / "moved")

    def pooled():
        vieeg(folder / "bids", folder / "out", "group", *options).ok()
        return table(folder / "out/group", "*_spikes.tsv")

    before = pooled()
    shutil.rmtree(folder / "masks")
    scores = [name for name in before if name.startswith("target_")]
    assert scores and pooled().equals(before.drop(columns=scores))
