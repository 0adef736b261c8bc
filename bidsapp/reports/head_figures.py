"""Pictures in one person's own head: maps on the cortex, and points inside a see-through brain."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PolyCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from bidsapp.anatomy.meshes import Surface, unit
from bidsapp.reports.quality_figures import VIEWS

# Title, hemisphere, and the side of x from which it is seen.
_SIDES = (
    ("Left, lateral", 0, -1),
    ("Left, medial", 0, 1),
    ("Right, medial", 1, -1),
    ("Right, lateral", 1, 1),
)
_HEAT = colormaps["inferno"]


def _draw_mesh(
    axes: Axes,
    meshes: Sequence[Surface],
    values: Sequence[np.ndarray],
    view: np.ndarray,
    floor: float,
) -> None:
    """Draw ``meshes``, coloured where their ``values``, from 0 to 1, exceed ``floor``.

    The rows of ``view`` are the directions to the right, up and toward the eye.
    """
    corners = np.vstack([mesh.points[mesh.triangles] for mesh in meshes]) @ view.T
    shown = np.concatenate([own[mesh.triangles].max(axis=1) for mesh, own in zip(meshes, values)])
    facing = np.abs(
        unit(np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]))[:, 2:]
    )
    colours = np.where(
        shown[:, None] > floor, _HEAT(shown)[:, :3] * (0.85 + 0.15 * facing), 0.55 + 0.35 * facing
    )
    order = np.argsort(corners[..., 2].mean(axis=1))
    axes.add_collection(
        PolyCollection(
            corners[order, :, :2],
            facecolors=colours[order],
            antialiased=False,
            linewidths=0,
            rasterized=True,
        )
    )
    axes.autoscale()
    axes.set_aspect("equal")


def cortex_maps(
    meshes: Mapping[int, Surface],
    maps: Mapping[str, Mapping[int, np.ndarray]],
    floor: float,
    label: str,
) -> Figure:
    """Draw a row of views for each map, as a share of its own peak.

    Parameters
    ----------
    meshes : mapping of int to Surface
        Keys 0 and 1 are the cortices, and 2 and 3 the hippocampi.
    maps : mapping of str to mapping of int to ndarray
        By title, the values at each mesh's vertices. Their sign is ignored.
    floor : float
        The share of the peak up to which the surface stays grey.
    label : str
        Of the colour bar.
    """
    figure = Figure((10, 0.75 + 1.75 * len(maps)), layout="constrained")
    rows = figure.subfigures(
        len(maps) + 1, 1, squeeze=False, height_ratios=[1.75] * len(maps) + [0.55]
    )[:, 0]
    for row, (name, parts) in zip(rows, maps.items()):
        peak = max(np.abs(values).max() for values in parts.values()) or 1
        *panels, last = row.subplots(1, 5, width_ratios=(3, 3, 3, 3, 2))
        for axes, (title, side, toward) in zip(panels, _SIDES):
            view = np.array([[0, toward, 0], [0, 0, 1], [toward, 0, 0]])
            _draw_mesh(axes, [meshes[side]], [np.abs(parts[side]) / peak], view, floor)
            axes.set_title(title, fontsize=8, color="#555555")
        if deep := [part for part in meshes if part > 1]:
            _draw_mesh(
                last,
                [meshes[part] for part in deep],
                [np.abs(parts[part]) / peak for part in deep],
                np.eye(3),
                floor,
            )
            last.set_title("Hippocampi, from above", fontsize=8, color="#555555")
        for axes in (*panels, last):
            axes.set_axis_off()
        row.suptitle(name, x=0.01, horizontalalignment="left", fontsize=10)
    bar = rows[-1].add_axes((0.35, 0.75, 0.3, 0.2))
    rows[-1].colorbar(
        ScalarMappable(Normalize(0, 1), _HEAT), cax=bar, orientation="horizontal", label=label
    )
    bar.set_xlim(floor, 1)
    return figure


def see_through(figure: Figure, points: pd.DataFrame) -> list[tuple[Axes, str, str]]:
    """Draw three views of the cortex in the coregistration table ``points``.

    Each view's axes are returned, with the names of the columns that run across and up.
    """
    cortex = points[points["kind"] == "cortex"]
    views = []
    for axes, (across, up, title) in zip(figure.subplots(1, 3), VIEWS):
        axes.plot(
            cortex[across],
            cortex[up],
            ".",
            color="#d5d5d5",
            markersize=5,
            rasterized=True,
            zorder=0,
        )
        axes.set(title=title, xlabel=f"{across} (mm)", ylabel=f"{up} (mm)", aspect="equal")
        views.append((axes, across, up))
    return views


def coloured_points(
    points: pd.DataFrame,
    table: pd.DataFrame,
    values: np.ndarray,
    label: str,
    limits: tuple[float, float],
    marker: str = "o",
) -> Figure:
    """Draw coloured points inside a see-through brain.

    Parameters
    ----------
    points : pandas.DataFrame
        A coregistration table, which gives the cortex.
    table : pandas.DataFrame
        The points' x, y and z in the same frame, in mm.
    values : ndarray, shape (n_points,)
        They set the colours; NaN is grey.
    label : str
        Of the colour bar.
    limits : tuple of float
        The ends of the colour bar.
    marker : str
        One of Matplotlib's markers.
    """
    figure = Figure((10, 3.4), layout="constrained")
    order = np.argsort(np.nan_to_num(values, nan=-np.inf))
    scale = ScalarMappable(Normalize(*limits), colormaps["viridis"].with_extremes(bad="#777777"))
    for axes, across, up in see_through(figure, points):
        axes.scatter(
            table[across].iloc[order],
            table[up].iloc[order],
            22,
            scale.to_rgba(values[order]),
            marker=marker,
        )
    figure.colorbar(scale, ax=figure.axes, label=label, shrink=0.7)
    return figure
