"""Whether a contact lies in grey matter, allowing for its size and the error of its position."""

from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from bidsapp.anatomy.images import Volume, read_volume, voxel_to_metres
from bidsapp.anatomy.meshes import transformed

_REACH = 0.002
# FreeSurfer's cortex, thalamus, caudate, putamen, pallidum, hippocampus, amygdala and accumbens,
# left and right.
_GREY_LABELS = (3, 10, 11, 12, 13, 17, 18, 26, 42, 49, 50, 51, 52, 53, 54, 58)
# The template's folds are not the person's, so only what is plainly not grey goes.
_LEAST_PROBABILITY = 0.2


def in_segmented_grey(points: np.ndarray, aseg: Path) -> np.ndarray:
    """Return which ``points`` lie within 2 mm of grey matter in FreeSurfer's ``aseg``.

    The points are n x 3, in metres, in the segmentation's scanner RAS.
    """
    labels = read_volume(aseg)
    voxels = transformed(labels.affine, np.argwhere(np.isin(labels.values, _GREY_LABELS)))
    return KDTree(voxels).query(points)[0] <= _REACH


def in_template_grey(points: np.ndarray) -> np.ndarray:
    """Return which ``points`` (n x 3, in ICBM152, in metres) may be in grey matter."""
    from nilearn.datasets import load_mni152_gm_template  # slow to import

    image = load_mni152_gm_template(resolution=1)
    grey = Volume(image.get_fdata(dtype=np.float32), voxel_to_metres(image))
    return grey.smoothed(_REACH).at(points) >= _LEAST_PROBABILITY
