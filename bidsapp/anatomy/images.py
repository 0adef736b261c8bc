"""MRI volumes in any orientation, sampled by position."""

import zlib
from dataclasses import dataclass
from pathlib import Path

import nibabel as nib
import numpy as np
from scipy import ndimage

from bidsapp.anatomy.meshes import transformed
from bidsapp.errors import DataError, MissingInputError, brief

MAX_VOXELS = 640**3
_TO_METRES = np.diag([1e-3, 1e-3, 1e-3, 1])
IMAGE_ERRORS = (
    OSError,
    EOFError,
    ValueError,
    TypeError,
    KeyError,
    zlib.error,
    nib.filebasedimages.ImageFileError,
    nib.spatialimages.HeaderDataError,
)
_OTHER_ANATOMY_SOURCE = "Replace it, or choose another --anatomy."


@dataclass(frozen=True)
class Volume:
    """An image's voxels, and where they lie."""

    values: np.ndarray
    affine: np.ndarray  # from voxel indices to RAS in metres

    @property
    def voxel_size(self) -> np.ndarray:
        """The voxels' three edges, in metres."""
        return np.linalg.norm(self.affine[:3, :3], axis=0)

    def at(self, points: np.ndarray, outside: float = 0) -> np.ndarray:
        """Interpolate linearly at ``points`` (... x 3, in metres); ``outside`` beyond the image."""
        index = np.moveaxis(transformed(np.linalg.inv(self.affine), points), -1, 0)
        return ndimage.map_coordinates(self.values, index, order=1, cval=outside)

    def smoothed(self, sigma: float) -> "Volume":
        """Blur the image by a Gaussian whose SD is ``sigma`` metres."""
        return Volume(ndimage.gaussian_filter(self.values, sigma / self.voxel_size), self.affine)

    def coarse(self, size: float) -> "Volume":
        """Smooth the image, and thin it to voxels of up to ``size`` metres."""
        steps = np.maximum(1, np.floor(size / self.voxel_size + 1e-3)).astype(int)
        values = ndimage.gaussian_filter(self.values, 0.4 * steps * (steps > 1))[
            :: steps[0], :: steps[1], :: steps[2]
        ]
        return Volume(np.ascontiguousarray(values), self.affine @ np.diag([*steps, 1]))

    def grid(self) -> np.ndarray:
        """Return every voxel's position, with the image's shape x 3, in metres."""
        return transformed(
            self.affine, np.moveaxis(np.indices(self.values.shape, np.float32), 0, -1)
        )


def open_image(
    path: Path, *, min_side: int = 16, remedy: str = _OTHER_ANATOMY_SOURCE
) -> nib.spatialimages.SpatialImage:
    """Open an image, and read only its header.

    It must be one volume, with a known orientation and at least ``min_side`` voxels each way.
    """
    if not path.exists():
        raise MissingInputError(
            path, "the image is not there", "Fetch it, or choose another --anatomy."
        )
    try:
        image = nib.load(path)
    except IMAGE_ERRORS as error:
        raise DataError(path, f"it is not a readable MRI ({brief(error)})", remedy) from None
    if (
        len(image.shape) < 3
        or min(image.shape[:3]) < min_side
        or any(size != 1 for size in image.shape[3:])
    ):
        raise DataError(path, f"its shape {image.shape} is not one 3D volume", remedy)
    if np.prod(image.shape, dtype=float) > MAX_VOXELS:
        raise DataError(
            path, f"its shape {image.shape} is past the limit of 640^3 voxels", "Downsample it."
        )
    if isinstance(image, nib.Nifti1Image) and not (
        image.header["sform_code"] or image.header["qform_code"]
    ):
        raise DataError(
            path, "it has neither qform nor sform, so left and right are unknown", remedy
        )
    return image


def voxel_to_metres(image: nib.spatialimages.SpatialImage) -> np.ndarray:
    """Return the affine from an image's voxel indices to RAS in metres."""
    return _TO_METRES @ image.affine


def read_any_volume(path: Path, *, min_side: int, remedy: str) -> Volume:
    """Read an image, even a blank one. An error's message ends in ``remedy``."""
    image = open_image(path, min_side=min_side, remedy=remedy)
    try:
        values = np.nan_to_num(
            image.get_fdata(dtype=np.float32).reshape(image.shape[:3]), posinf=0, neginf=0
        )
    except IMAGE_ERRORS as error:
        raise DataError(path, f"its voxels cannot be read ({brief(error)})", remedy) from None
    return Volume(values, voxel_to_metres(image))


def read_volume(path: Path) -> Volume:
    """Read an anatomical image, and refuse a blank one."""
    volume = read_any_volume(path, min_side=16, remedy=_OTHER_ANATOMY_SOURCE)
    if not np.ptp(volume.values):
        raise DataError(path, "it is blank", _OTHER_ANATOMY_SOURCE)
    return volume
