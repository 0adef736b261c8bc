"""The scalp, from a T1-weighted image."""

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from bidsapp.anatomy.head import Head
from bidsapp.anatomy.images import Volume
from bidsapp.anatomy.meshes import Surface, even_sphere, radii, unit
from bidsapp.anatomy.registration import tissue_level

_STEP = 0.0005


def image_scalp(t1w: Volume, head: Head) -> tuple[Surface, np.ndarray]:
    """Find the scalp, as the last edge of tissue along rays from the head's centre.

    Where the image is cropped, defaced or stripped, the scalp that ``head`` carries from the
    template stands in.

    Parameters
    ----------
    t1w : Volume
        The person's T1-weighted image.
    head : Head
        The template, carried into that image.

    Returns
    -------
    scalp : Surface
        With 10,000 vertices, in metres.
    seen : ndarray of bool, shape (n_vertices,)
        Where the image shows the scalp.
    """
    sphere, centre = even_sphere(10000), head.centre
    expected = radii(head.scalp, centre, sphere.points)
    offsets = np.arange(-0.025, 0.045, _STEP)  # from the template's scalp, whose nose is small
    rays = centre + sphere.points[:, None] * (expected[:, None] + offsets)[..., None]
    profile = ndimage.gaussian_filter1d(
        t1w.at(rays, outside=np.nan) / tissue_level(t1w), 1.5, axis=1
    )
    tissue = profile > 0.3
    last = len(offsets) - 1 - tissue[:, ::-1].argmax(axis=1)
    beyond = profile[np.arange(len(last)), np.minimum(last + 2, len(offsets) - 1)]
    # A fixed threshold moves outward with blur, so the edge is put at half the height of the skin
    # just inside it.
    depth = last[:, None] - np.arange(len(offsets))
    skin = np.nan_to_num(profile) * ((depth >= 0) & (depth * _STEP <= 0.004))
    edge = len(offsets) - 1 - (skin >= skin.max(axis=1, keepdims=True) / 2)[:, ::-1].argmax(axis=1)
    radius = expected + offsets[edge] + _STEP / 2
    seen = (
        tissue.any(axis=1)
        & (beyond <= 0.3)
        & (radius > radii(head.inner_skull, centre, sphere.points) + 0.003)
    )

    nasion, left, right = head.fiducials
    ahead, up = unit(nasion - (left + right) / 2), unit(np.cross(right - left, nasion - left))
    from_nasion = centre + sphere.points * expected[:, None] - nasion
    face = (from_nasion @ ahead > -0.06) & (from_nasion @ up < 0.035)
    if np.mean(~seen[face] | (radius < expected - 0.012)[face]) > 0.25:
        seen &= ~face
    neighbours = KDTree(sphere.points).query(sphere.points, k=9)[1]
    excess = np.where(seen, radius - expected, 0)
    excess = np.median(excess[neighbours], axis=1)
    scalp = Surface(centre + sphere.points * (expected + excess)[:, None], sphere.triangles)
    return scalp, seen[neighbours].all(axis=1)
