"""Which voxels of a mask count."""

from types import SimpleNamespace

import nibabel as nib
import numpy as np
import pytest
from scipy import ndimage

from bidsapp.analyses.common.localising.target import read_mask
from bidsapp.errors import VieegError

INPUTS = SimpleNamespace(anatomy=SimpleNamespace(anatomy_source="t1w"))
BALL = np.linalg.norm(np.indices((40, 40, 40)) - 20, axis=0) < 10


def marked(folder, values, name="mask.nii.gz", stored_as=np.float32):
    nib.save(nib.Nifti1Image(values.astype(np.float32), np.eye(4), dtype=stored_as), folder / name)
    return read_mask(folder / name, INPUTS).values.astype(bool)


@pytest.mark.parametrize("count", [1, 2, 21, 100, 2000])
def test_every_label_counts(count, tmp_path):
    labels = np.zeros(BALL.shape)
    labels[BALL] = 1 + np.arange(BALL.sum()) * count // BALL.sum()
    assert (marked(tmp_path, labels) == BALL).all()


def test_labels_count_when_the_file_stores_them_scaled(tmp_path):
    assert (
        marked(tmp_path, BALL * (1 + np.indices(BALL.shape)[0] % 7), stored_as=np.int16) == BALL
    ).all()


@pytest.mark.parametrize("top", [1, 100, 255])
def test_a_probability_is_cut_at_half_however_it_is_stored(top, tmp_path):
    smooth = ndimage.gaussian_filter(BALL.astype(float), 2)
    stored = smooth if top == 1 else np.rint(top * smooth)
    assert (marked(tmp_path, stored) != (smooth > 0.5)).sum() < 0.03 * BALL.sum()


@pytest.mark.parametrize("shape", [(8, 8, 8), (30, 30, 1), (1, 1, 1)])
def test_a_mask_cropped_to_itself_counts(shape, tmp_path):
    assert marked(tmp_path, np.ones(shape)).all()


@pytest.mark.parametrize(
    "values",
    [np.zeros((20, 20, 20)), np.ones((20, 20, 20, 2)), np.ones((101, 101, 101)), -1 * BALL],
)
def test_the_remedy_is_about_the_mask(values, tmp_path):
    with pytest.raises(VieegError, match="1 inside the resection") as stop:
        marked(tmp_path, values)
    assert "--anatomy" not in str(stop.value)


def test_an_unfetched_mask_is_to_be_fetched(tmp_path):
    (tmp_path / "mask.nii.gz").symlink_to("absent")
    with pytest.raises(VieegError, match="Fetch it, or correct its rights"):
        read_mask(tmp_path / "mask.nii.gz", INPUTS)
