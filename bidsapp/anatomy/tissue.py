"""Whether a contact lies in grey matter, allowing for its own size and for the error of its
place.
"""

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
    """For ``points`` in metres, in the scanner RAS of FreeSurfer's segmentation ``aseg``."""
    labels = read_volume(aseg)
    voxels = transformed(labels.affine, np.argwhere(np.isin(labels.values, _GREY_LABELS)))
    return KDTree(voxels).query(points)[0] <= _REACH


def in_template_grey(points: np.ndarray) -> np.ndarray:
    """For ``points`` in ICBM152, in metres."""
    from nilearn.datasets import load_mni152_gm_template  # slow to import

    image = load_mni152_gm_template(resolution=1)
    grey = Volume(image.get_fdata(dtype=np.float32), voxel_to_metres(image))
    return grey.smoothed(_REACH).at(points) >= _LEAST_PROBABILITY
