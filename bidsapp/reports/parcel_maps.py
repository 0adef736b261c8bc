"""Pictures of any parcellation's values on the inflated cortex, large enough for a paper."""

from collections.abc import Mapping
from functools import cache, lru_cache
from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy import ndimage

from bidsapp.anatomy.meshes import unit
from bidsapp.anatomy.template import SIDES, fsaverage5
from bidsapp.parcellations.parcellation import Parcellation
from bidsapp.reports.brain import UNKNOWN

_WIDTH = 520  # pixels of one view; the four are about 300 dpi across a page of 18 cm
_MARGIN = 8
_STEPS = 12  # of the samples along a triangle's edge
_HATCH_PITCH, _HATCH_WIDTH = 14, 3
_BAR = (26, 170)  # the pixels of a hippocampus
_NO_PARCEL, _BACKGROUND = -1, -2
_VIEWS = ("Left lateral", "Left medial", "Right medial", "Right lateral")
_INCHES, _BRAINS, _LEFT = 10.0, 0.87, 0.035  # the figure's width, and shares of it


@cache
def _pixels(side: int) -> list[tuple[np.ndarray, np.ndarray]]:
    """Return the vertex (or -1) and the brightness of each pixel, lateral view first."""
    surface = fsaverage5("infl", SIDES[side])
    steps = [(i, j, _STEPS - i - j) for i in range(_STEPS + 1) for j in range(_STEPS + 1 - i)]
    weights = np.array(steps, np.float32) / _STEPS
    # Both hemispheres get one scale, and one height.
    extent = np.max([np.ptp(fsaverage5("infl", name).points, axis=0) for name in SIDES], axis=0)
    scale = (_WIDTH - 2 * _MARGIN) / extent[1]
    shape = (int(scale * extent[2]) + 2 * _MARGIN, _WIDTH)
    flat = (surface.points - surface.points.min(axis=0))[:, 1:] * scale + _MARGIN
    facing = unit(surface.area_normals())[:, 0]
    views = []
    for toward in (1, -1) if side else (-1, 1):
        triangles = surface.triangles[(toward * facing[surface.triangles]).max(axis=1) > 0]
        depth = toward * surface.points[triangles, 0].mean(axis=1)
        triangles = triangles[np.argsort(depth)]  # the nearest is drawn last
        x, y = (np.rint(axis[triangles] @ weights.T).astype(int).ravel() for axis in flat.T)
        vertex, light = np.full(shape, -1, np.int32), np.ones(shape, np.float32)
        vertex[y, x] = triangles[:, weights.argmax(axis=1)].ravel()
        light[y, x] = (0.8 + 0.2 * np.abs(facing[triangles]) @ weights.T).ravel()
        views.append((vertex[::-1, ::toward], light[::-1, ::toward]))
    return views


def _smooth_rows(vertex: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Give each pixel the parcel that prevails around it, which rounds the mesh's steps."""
    image = np.where(vertex < 0, _BACKGROUND, rows[vertex])
    smooth, best = image.copy(), np.zeros(image.shape, np.float32)
    reach = 8
    for row, box in enumerate(ndimage.find_objects(image - _BACKGROUND + 1), _BACKGROUND):
        if box is not None:
            box = tuple(slice(max(part.start - reach, 0), part.stop + reach) for part in box)
            share = ndimage.uniform_filter((image[box] == row).astype(np.float32), reach + 1)
            smooth[box][share > best[box]] = row
            best[box] = np.maximum(best[box], share)
    return smooth


@lru_cache(maxsize=4)
def _canvas(parcellation: Parcellation) -> tuple[np.ndarray, np.ndarray]:
    """Return the parcel and the brightness of each pixel of a row of views; borders are dark."""
    views = [(side, *view) for side in (0, 1) for view in _pixels(side)[:: -1 if side else 1]]
    rows = np.hstack([_smooth_rows(v, parcellation.vertex_rows[side]) for side, v, _ in views])
    light = np.hstack([view[2] for view in views])
    if any((part >= 0).any() for part in parcellation.vertex_rows[2:]):
        height, length = _BAR
        strip = np.full((height + 4, rows.shape[1]), _BACKGROUND)
        for side, part in enumerate(parcellation.vertex_rows[2:]):
            rings = part[:-2]  # from back to front; the two ends come last
            start = (1 + 2 * side) * _WIDTH - length // 2
            strip[2:-2, start : start + length] = rings[np.arange(length) * len(rings) // length]
        rows, light = np.vstack([rows, strip]), np.vstack([light, np.ones(strip.shape)])
    border = ndimage.maximum_filter(rows, 2) != ndimage.minimum_filter(rows, 2)
    border |= np.roll(border, 1, axis=0) | np.roll(border, 1, axis=1)
    light = np.where(rows == _BACKGROUND, 1, np.round(40 * light) / 40)  # few shades keep it small
    return rows, np.where(border, 0.25, light).astype(np.float32)


def parcel_picture(
    parcellation: Parcellation,
    colours: np.ndarray,
    hatched: np.ndarray | None = None,
    step: int = 1,
) -> np.ndarray:
    """Paint four views of the brain, from each parcel's RGB (parcels x 3, from 0 to 1).

    The parcels for which ``hatched`` is true are striped, in white or black as their colour needs.
    Only every ``step``-th pixel is painted.
    """
    rows, light = (own[::step, ::step] for own in _canvas(parcellation))
    palette = np.vstack([colours, [1, 1, 1], [0.96] * 3]).astype(np.float32)
    if hatched is not None and np.any(hatched):
        is_dark = palette @ [0.3, 0.6, 0.1] < 0.5
        stripes = np.where(np.r_[hatched, False, False][:, None], is_dark[:, None], palette)
        y, x = np.ogrid[: rows.shape[0], : rows.shape[1]]
        rows = rows % len(palette) + len(palette) * (
            (x + y) % (_HATCH_PITCH // step) < _HATCH_WIDTH // step
        )
        palette = np.vstack([palette, stripes]).astype(np.float32)
    return ((255 * palette).take(rows, axis=0) * light[..., None]).astype(np.uint8)


def _own_scale(values: np.ndarray) -> ScalarMappable:
    known = values[np.isfinite(values)]
    low, high = (known.min(), known.max()) if len(known) else (0, 1)
    spread = 0 if high > low else (0.1 * abs(low) or 1)
    return ScalarMappable(Normalize(low - spread, high + spread), "viridis")


def _by_parcel(parcellation: Parcellation, values: object, kind: type) -> np.ndarray:
    array: np.ndarray = np.asarray(values, kind)
    if array.shape != (len(parcellation),):
        raise ValueError(f"{parcellation.seg} has {len(parcellation)} parcels, not {array.shape}.")
    return array


def parcel_maps(
    parcellation: Parcellation,
    maps: Mapping[str, np.ndarray],
    label: str = "",
    *,
    scale: ScalarMappable | None = None,
    hatched: np.ndarray | Mapping[str, np.ndarray] | None = None,
    pale: Mapping[str, np.ndarray] | None = None,
    is_coarse: bool = False,
) -> Figure:
    """Draw values by parcel, with a row of four views for each map.

    A parcel without a value is grey, and cortex in no parcel is nearly white. If the parcellation
    has the hippocampi, each is a bar below its hemisphere, with its back at the left.

    Parameters
    ----------
    parcellation : Parcellation
        The parcels.
    maps : mapping of str to ndarray, shape (n_parcels,)
        By title, such as a band: a value for each row of the parcellation's table.
    label : str
        Of the colour bars.
    scale : ScalarMappable, optional
        The colours of all maps. Without it, each map spans its own range.
    hatched : ndarray of bool, shape (n_parcels,), or a mapping of them by title, optional
        The parcels to stripe, such as those that the sensors cannot tell apart.
    pale : mapping of str to ndarray of bool, shape (n_parcels,), optional
        By title, the parcels to fade, such as those that fail a test.
    is_coarse : bool
        Whether half the resolution will do, as for a screen. It is drawn faster.

    Returns
    -------
    Figure
        Ten inches wide. Saved at 240 dpi, it keeps every pixel.
    """
    n_rows, n_columns = _canvas(parcellation)[0].shape
    row_inches, head_inches = _INCHES * _BRAINS * n_rows / n_columns, 0.25
    height = head_inches + (row_inches + 0.05) * len(maps)
    figure = Figure((_INCHES, height))
    for index, view in enumerate(_VIEWS):
        x = _LEFT + _BRAINS * (index + 0.5) / len(_VIEWS)
        figure.text(x, 1 - 0.05 / height, view, ha="center", va="top", color="0.3")
    for index, (title, given) in enumerate(maps.items()):
        values = _by_parcel(parcellation, given, float)
        shown = _own_scale(values) if scale is None else scale
        colours = np.where(np.isfinite(values)[:, None], shown.to_rgba(values)[:, :3], UNKNOWN)
        if pale is not None and title in pale:
            faded = _by_parcel(parcellation, pale[title], bool)
            colours[faded] = 0.25 * colours[faded] + 0.75 * np.array(UNKNOWN)
        striped = hatched.get(title) if isinstance(hatched, Mapping) else hatched
        striped = None if striped is None else _by_parcel(parcellation, striped, bool)
        bottom = 1 - (head_inches + row_inches + (row_inches + 0.05) * index) / height
        axes = figure.add_axes((_LEFT, bottom, _BRAINS, row_inches / height))
        picture = parcel_picture(parcellation, colours, striped, 1 + is_coarse)
        axes.imshow(picture, interpolation="none")
        axes.set_axis_off()
        words: dict[str, Any] = {"rotation": 90, "va": "center", "parse_math": False}
        axes.text(-0.008, 0.5, title, ha="right", transform=axes.transAxes, **words)
        bar = figure.colorbar(shown, axes.inset_axes((1.01, 0.1, 0.012, 0.75)))
        bar.ax.tick_params(labelsize=8)
        bar.ax.yaxis.offsetText.set_fontsize(8)
        if type(shown.norm) is Normalize:
            bar.locator = MaxNLocator(4)
    figure.text(0.997, 0.5, label, ha="right", va="center", rotation=90, parse_math=False)
    return figure
