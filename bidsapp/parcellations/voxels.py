"""Read the labelled voxels of an image in MNI space."""

import re
from dataclasses import dataclass
from pathlib import Path

import nibabel as nib
import numpy as np

from bidsapp.anatomy.head import ICBM_CENTRE
from bidsapp.anatomy.images import IMAGE_ERRORS, MAX_VOXELS, voxel_to_metres
from bidsapp.anatomy.meshes import radii, transformed
from bidsapp.anatomy.template import template
from bidsapp.errors import DataError, brief
from bidsapp.files.text import require_fetched

TO_MNI = "Give the image in MNI152 space, resampled by nearest neighbour."
_WINNER = "Give each voxel the whole number of its most likely parcel, in one 3D image."
_MOST_OUTSIDE = 0.02  # of the labelled voxels, beyond the template's inner skull


@dataclass(frozen=True)
class Voxels:
    """The voxels that have a label. One that is in two volumes of a 4D image stands twice."""

    points: np.ndarray  # voxels x 3, in metres
    labels: np.ndarray  # in a 4D image, the volume's number, from 1
    size: float  # the longest edge of a voxel, in metres
    n_volumes: int


def _opened(path: Path) -> nib.spatialimages.SpatialImage:
    require_fetched(path)
    space = re.search(r"(?:^|_)(?:space|tpl)-([A-Za-z0-9]+)", path.name)
    if space and not re.match("MNI(?!Infant|Pediatric)|ICBM|IXI|fsaverage", space[1], re.I):
        raise DataError(path, f"its name says that it is in the space {space[1]}", TO_MNI)
    is_nifti = not path.name.lower().endswith(".mgz")
    image = nib.load(path, **({"keep_file_open": True} if is_nifti else {}))
    if len(image.shape) not in (3, 4) or np.prod(image.shape[:3], dtype=float) > MAX_VOXELS:
        raise DataError(path, f"its shape {image.shape} is not that of a label image", TO_MNI)
    if is_nifti and not (image.header["sform_code"] or image.header["qform_code"]):
        raise DataError(path, "it has no qform or sform, so left and right are unknown", TO_MNI)
    return image


def _labelled(path: Path, image: nib.spatialimages.SpatialImage) -> tuple[np.ndarray, np.ndarray]:
    """Return the flat index (in Fortran's order) and the label of each voxel that has one."""
    n_volumes = int(np.prod(image.shape[3:]))
    indices, labels = [], []
    for number in range(n_volumes):  # one at a time: a hundred of them would fill a gigabyte
        volume = image.dataobj[..., number] if len(image.shape) == 4 else image.dataobj
        values = np.asarray(volume).ravel("F")
        inside = np.flatnonzero((values > 1e-3) | (values < -1e-3))  # NaN is background too
        values = values[inside].astype(float)
        if n_volumes > 1 and len(inside) and np.ptp(values) > 1e-3 * values.max():
            cause = f"volume {number + 1} holds weights or probabilities, and is no mask"
            raise DataError(path, cause, _WINNER)
        if n_volumes == 1 and not (np.abs(values - np.rint(values)) < 0.01).all():
            cause = "its values are not whole numbers, as in a probabilistic or interpolated image"
            raise DataError(path, cause, _WINNER)
        found = np.rint(values).astype(int) if n_volumes == 1 else np.full(len(inside), number + 1)
        indices.append(inside[found != 0])
        labels.append(found[found != 0])
    return np.concatenate(indices), np.concatenate(labels)


def read_voxels(path: Path) -> Voxels:
    """Read a 3D image of whole numbers, or a 4D image with one mask for each parcel."""
    try:
        image = _opened(path)
        indices, labels = _labelled(path, image)
    except IMAGE_ERRORS as error:
        cause = f"it is not a whole image ({brief(error)})"
        raise DataError(path, cause, "Copy or make it again.") from None
    if not len(indices):
        raise DataError(path, "it is blank", "Check that this is the right file.")
    affine = voxel_to_metres(image)
    points = transformed(affine, np.column_stack(np.unravel_index(indices, image.shape[:3], "F")))
    size = float(np.linalg.norm(affine[:3, :3], axis=0).max())
    return Voxels(points, labels, size, int(np.prod(image.shape[3:])))


def require_in_brain(path: Path, points: np.ndarray, size: float) -> None:
    """Refuse an image whose parcels' voxels, at ``points``, leave the template's skull."""
    offsets = points[:: len(points) // 3000 + 1] - ICBM_CENTRE + 1e-9
    beyond = np.linalg.norm(offsets, axis=1) - radii(template().inner_skull, ICBM_CENTRE, offsets)
    if (outside := np.mean(beyond > 0.002 + size / 2)) > _MOST_OUTSIDE:
        cause = f"{100 * outside:.0f} % of its labelled voxels miss the brain of MNI space"
        raise DataError(path, cause, TO_MNI)
