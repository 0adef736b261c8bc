"""Register the ICBM152 2009a symmetric template to a T1-weighted image of a whole head.

A search finds the head in any pose; ANTs then fits an affine and a SyN warp. ANTs only ever sees
two arrays on the template's grid, so file orientations and its LPS convention do not matter.
"""

import os
import tempfile
from dataclasses import dataclass
from functools import cache
from importlib.util import find_spec

import numpy as np
from nibabel.affines import from_matvec
from scipy import ndimage, optimize, stats
from scipy.spatial.transform import Rotation

from bidsapp.anatomy.coregistration import rigid_fit
from bidsapp.anatomy.head import ICBM_CENTRE, Warp
from bidsapp.anatomy.images import Volume, read_volume
from bidsapp.anatomy.meshes import transformed
from bidsapp.anatomy.template import nilearn_file
from bidsapp.errors import UnusableSignalError

MIN_CORRELATION = 0.6
_REMEDY = (
    "Check that it is a T1-weighted image of a whole brain with a correct header, or use --anatomy"
    " template."
)


@dataclass(frozen=True)
class Registration:
    """The warp from the template to a person's image, and how well it fits."""

    warp: Warp
    correlation: float  # between the template and the warped image, inside the brain


@cache
def icbm152() -> Volume:
    """Return the brain-only template at 2 mm."""
    return read_volume(nilearn_file("mni_icbm152_t1_tal_nlin_sym_09a_converted.nii.gz")).coarse(
        0.002
    )


def _template_brain() -> np.ndarray:
    """Return the brain's mask on the grid of :func:`icbm152`."""
    values = icbm152().values
    return ndimage.binary_fill_holes(values > 0.2 * values.max())


def tissue_level(image: Volume) -> float:
    """Return a typical intensity of tissue, whatever the scanner's scale."""
    values = image.values[::2, ::2, ::2]
    return float(np.median(values[values > values.mean()]))


def _pose(parameters: np.ndarray) -> np.ndarray:
    """Build an affine from the template out of nine parameters.

    They are a rotation vector, the position of the brain's centre in decimetres, and log scales.
    """
    linear = Rotation.from_rotvec(parameters[:3]).as_matrix() * np.exp(parameters[6:])
    return from_matvec(linear, parameters[3:6] / 10 - linear @ ICBM_CENTRE)


def _find_head(image: Volume, brain: np.ndarray) -> np.ndarray:
    """Find a rough affine from the template to ``image``, from several starting poses.

    The best is that under which the blurred images correlate most over the brain and its dark rim.
    """
    template = icbm152()
    rim = ndimage.binary_dilation(brain, iterations=3)
    points = template.grid()[::4, ::4, ::4][rim[::4, ::4, ::4]]
    tissue = image.grid()[image.values > 0.3]
    crown = tissue[tissue[:, 2] > np.quantile(tissue[:, 2], 0.999) - 0.14].mean(axis=0)
    usual = np.log(0.92)

    def fit(start: np.ndarray, blurred: Volume, target: np.ndarray) -> optimize.OptimizeResult:
        def mismatch(parameters: np.ndarray) -> np.ndarray:
            seen = blurred.at(transformed(_pose(parameters), points)).astype(float)
            seen -= seen.mean()
            return np.append(seen / (np.linalg.norm(seen) + 1e-9) - target, parameters[6:] - usual)

        def slopes(parameters: np.ndarray) -> np.ndarray:
            here = mismatch(parameters)
            return np.stack(
                [(mismatch(parameters + step) - here) / 0.005 for step in 0.005 * np.eye(9)], axis=1
            )

        return optimize.least_squares(mismatch, start, slopes, x_scale=0.1, max_nfev=30, ftol=1e-3)

    turns = [[pitch, 0, 0] for pitch in (-0.8, -0.4, 0, 0.4, 0.8)] + [
        [0, 0.5, 0],
        [0, -0.5, 0],
        [0, 0, 0.5],
        [0, 0, -0.5],
    ]
    starts = [
        np.r_[turn, 10 * crown + [0, 0, lift], [usual] * 3] for turn in turns for lift in (0, 0.2)
    ]
    for sigma, kept in ((0.005, 3), (0.0025, 1)):
        target = template.smoothed(sigma).at(points).astype(float)
        target = (target - target.mean()) / np.linalg.norm(target - target.mean())
        blurred = image.smoothed(sigma)
        starts = [
            r.x
            for r in sorted(
                (fit(start, blurred, target) for start in starts), key=lambda r: r.cost
            )[:kept]
        ]
    return _pose(starts[0])


def require_ants() -> None:
    """Raise an error with a remedy if antspyx is not installed."""
    if not find_spec("ants"):
        remedy = (
            "Use --anatomy template, or the amd64 image: antspyx has no wheel for Linux on Arm or"
            " Python 3.14."
        )
        raise UnusableSignalError(
            "registering its MRI needs antspyx, which is not installed", remedy
        )


def ants_fit(fixed: Volume, moving: np.ndarray, mask: np.ndarray, *, nonlinear: bool) -> Warp:
    """Register two images on one grid, with ANTs.

    Parameters
    ----------
    fixed : Volume
        The target, on voxels that are aligned with the axes.
    moving : ndarray
        The other image's values on the same grid.
    mask : ndarray of bool
        The voxels of ``fixed`` that count.
    nonlinear : bool
        Whether to fit a SyN warp instead of an affine.

    Returns
    -------
    Warp
        From the points of ``fixed`` to where they lie in ``moving``, in metres.
    """
    # With more, results differ from run to run.
    os.environ["ITK_GLOBAL_DEFAULT_NUMBER_OF_THREADS"] = "1"
    require_ants()
    import ants

    ants.config.set_ants_deterministic(True, 1)

    geometry = {
        "origin": tuple(1000 * fixed.affine[:3, 3]),
        "spacing": tuple(1000 * fixed.voxel_size),
    }
    target, source, region = (
        ants.from_numpy(x.astype(np.float32), **geometry) for x in (fixed.values, moving, mask)
    )
    with tempfile.TemporaryDirectory() as folder:
        options = {
            "initial_transform": "identity",
            "outprefix": f"{folder}/",
            "mask": region,
            "mask_all_stages": True,
        }
        if nonlinear:
            files = ants.registration(
                target,
                source,
                "SyNOnly",
                syn_metric="CC",
                syn_sampling=2,
                reg_iterations=(40, 20, 0),
                **options,
            )["fwdtransforms"]
            displacement = np.moveaxis(ants.image_read(files[0]).numpy(), -1, 0) / 1000
            return Warp(np.eye(4), displacement.astype(np.float32), fixed.affine)
        levels = {
            "aff_iterations": (100, 30),
            "aff_shrink_factors": (2, 1),
            "aff_smoothing_sigmas": (1, 0),
        }
        fitted = ants.read_transform(
            ants.registration(target, source, "Affine", **levels, **options)["fwdtransforms"][0]
        )
    affine = np.eye(4)
    affine[:3, 3] = np.array(fitted.apply_to_point((0, 0, 0))) / 1000
    affine[:3, :3] = fitted.parameters[:9].reshape(3, 3)
    return Warp(affine)


def _scaled(image: Volume) -> Volume:
    """Return the image at 2 mm, in units of its tissue level, with bright voxels clipped.

    Fat is far brighter than brain, and would dominate a fit.
    """
    coarse = image.coarse(0.002)
    return Volume((coarse.values / tissue_level(coarse)).clip(0, 1.8), coarse.affine)


def _detail(image: Volume, sigma: float) -> Volume:
    """Return the image at the scale ``sigma``, less a blur that is three times as wide.

    This removes the coils' shading, which differs between sessions.
    """
    return Volume(image.smoothed(sigma).values - image.smoothed(3 * sigma).values, image.affine)


def _refined(
    start: np.ndarray, points: np.ndarray, source: Volume, target: Volume
) -> tuple[np.ndarray, float]:
    """Refine the rigid transform ``start`` until the images correlate best at ``points``.

    The transform and that correlation are returned.
    """
    centre = points.mean(axis=0)
    wanted = stats.zscore(source.at(points).astype(float))

    def moved(parameters: np.ndarray) -> np.ndarray:
        turn = Rotation.from_rotvec(parameters[:3]).as_matrix()
        return start @ from_matvec(turn, centre - turn @ centre + parameters[3:] / 10)

    def mismatch(parameters: np.ndarray) -> np.ndarray:
        return (
            np.nan_to_num(
                stats.zscore(target.at(transformed(moved(parameters), points)).astype(float))
            )
            - wanted
        )

    def slopes(parameters: np.ndarray) -> np.ndarray:
        steps = 0.002 * np.eye(6)
        return (
            np.stack(
                [mismatch(parameters + step) - mismatch(parameters - step) for step in steps],
                axis=1,
            )
            / 0.004
        )

    fit = optimize.least_squares(mismatch, np.zeros(6), slopes, max_nfev=20, ftol=1e-5)
    return moved(fit.x), float(np.mean((fit.fun + wanted) * wanted))


def rigid_between(source: Volume, target: Volume) -> np.ndarray:
    """Register two images of the same head, whatever their poses.

    The template finds the head in both, which gives a start and a mask; the brain alone then
    decides, since a face may have been blanked and a neck bends.

    Parameters
    ----------
    source, target : Volume
        T1-weighted images.

    Returns
    -------
    ndarray, shape (4, 4)
        The rigid transform from ``source`` to ``target``, in metres.

    Raises
    ------
    UnusableSignalError
        If the images then correlate by less than ``MIN_CORRELATION``.
    """
    template = icbm152()
    brain = _template_brain()
    images = [_scaled(image) for image in (source, target)]
    poses = [_find_head(image.coarse(0.004), brain) for image in images]
    in_template = template.grid()[::2, ::2, ::2][brain[::2, ::2, ::2]]
    points = transformed(poses[0], in_template)
    affine = rigid_fit(points, transformed(poses[1], in_template))

    for sigma in (0.004, 0.002):
        affine, correlation = _refined(affine, points, *(_detail(image, sigma) for image in images))
    if not correlation >= MIN_CORRELATION:
        cause = (
            f"it could not be registered to the head model's MRI (correlation {correlation:.2f})"
        )
        raise UnusableSignalError(cause, "Check that both are T1-weighted images of this person.")
    return affine


def register(t1w: Volume) -> Registration:
    """Register the template to a person's image, by an affine and then a SyN warp.

    Parameters
    ----------
    t1w : Volume
        A T1-weighted image of the whole brain, in any pose.

    Returns
    -------
    Registration
        From ICBM152 to the image's scanner RAS.

    Raises
    ------
    UnusableSignalError
        If the images then correlate by less than ``MIN_CORRELATION``, or ANTs is missing.
    """
    template = icbm152()
    brain = _template_brain()
    image = _scaled(t1w)
    grid = template.grid()
    affine = _find_head(image.coarse(0.004), brain)
    near = ndimage.binary_dilation(brain, iterations=2)
    affine = (
        affine
        @ ants_fit(template, image.at(transformed(affine, grid)), near, nonlinear=False).affine
    )
    aligned = image.at(transformed(affine, grid))
    # Blank the scalp, which the template lacks.
    stripped = aligned * ndimage.gaussian_filter(near.astype(np.float32), 0.5)
    bent = ants_fit(template, stripped, ndimage.binary_dilation(near, iterations=2), nonlinear=True)
    warp = Warp(affine, bent.displacement, bent.grid_affine)
    correlation = float(np.corrcoef(template.values[brain], image.at(warp(grid[brain])))[0, 1])
    if not correlation >= MIN_CORRELATION:
        cause = (
            f"the template could not be registered to it (correlation {correlation:.2f}, below"
            f" {MIN_CORRELATION})"
        )
        raise UnusableSignalError(cause, _REMEDY)
    return Registration(warp, correlation)
