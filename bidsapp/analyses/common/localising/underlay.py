"""A small image of the brain in the head model's frame, on which pages show peaks."""

from pathlib import Path

import nibabel as nib
import numpy as np
from scipy.spatial import KDTree

from bidsapp.analyses.common.localising.target import Target
from bidsapp.anatomy.images import Volume, read_volume
from bidsapp.anatomy.meshes import transformed, unit
from bidsapp.anatomy.registration import icbm152
from bidsapp.derivatives.cortex_maps import write_volume
from bidsapp.pipeline.preparation import Prepared

_VOXEL = 0.002


def write_underlay(path: Path, prepared: Prepared, target: Target | None) -> None:
    """The person's T1w, or else the scaled template.

    Only the inside of the skull is kept, so it shows no face.

    A second volume holds the ``target``.
    """
    head = prepared.head
    skull = prepared.placed.skull.points
    affine = nib.affines.from_matvec(_VOXEL * np.eye(3), skull.min(axis=0))
    grid = Volume(np.empty(np.ceil(np.ptp(skull, axis=0) / _VOXEL).astype(int)), affine).grid()
    if head.anatomy_source == "template":
        values = icbm152().at(transformed(np.linalg.inv(head.from_icbm.affine), grid))
    else:
        nearest = KDTree(unit(skull - head.centre)).query(unit(grid - head.centre))[1]
        is_inside = (
            np.linalg.norm(grid - head.centre, axis=-1)
            < np.linalg.norm(skull - head.centre, axis=1)[nearest]
        )
        values = read_volume(prepared.inputs.anatomy.files()[0]).at(grid) * is_inside
    volumes = [255 * (values / np.quantile(values, 0.995)).clip(0, 1)]
    if target:
        gaps = KDTree(target.voxels).query(
            grid, distance_upper_bound=max(target.voxel_radius, 0.6 * _VOXEL)
        )[0]
        volumes.append(np.isfinite(gaps))
    write_volume(
        path, np.stack(volumes, axis=-1).astype(np.uint8), np.diag([1e3, 1e3, 1e3, 1]) @ affine
    )
