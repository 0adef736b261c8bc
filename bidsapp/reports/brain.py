"""Brain pictures of values by region: the inflated left cortex, from the side and from the midline."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from scipy.spatial import KDTree

from bidsapp.anatomy.meshes import unit
from bidsapp.anatomy.template import fsaverage5, template, template_head

_WIDTH = 230  # pixels of one view
_REACH_MM = 12
UNKNOWN = (0.84, 0.84, 0.84)


@cache
def _views() -> tuple[np.ndarray, np.ndarray]:
    """The vertex that each pixel shows (-1 for background), and each vertex's brightness, in few steps."""
    surface = fsaverage5("infl", "left")
    weights = np.array([(i, j, 7 - i - j) for i in range(8) for j in range(8 - i)]) / 7
    samples = np.einsum("wc,tcx->twx", weights, surface.points[surface.triangles]).reshape(-1, 3)
    vertices = surface.triangles[:, weights.argmax(axis=1)].ravel()
    pixels = (
        np.rint((samples[:, 1:] - samples[:, 1:].min(axis=0)) / np.ptp(samples[:, 1]) * (_WIDTH - 6)).astype(int) + 2
    )
    views = []
    for toward in (-1, 1):
        image = np.full((pixels[:, 1].max() + 3, _WIDTH), -1)
        order = np.argsort(toward * samples[:, 0])  # the nearest is drawn last
        image[pixels[order, 1], pixels[order, 0]] = vertices[order]
        views.append(image[::-1, ::toward])
    return np.hstack(views), 0.8 + np.round(5 * np.abs(unit(surface.area_normals())[:, 0])) / 25


@dataclass(frozen=True)
class BrainMap:
    """The atlas has no surface labels, so each vertex takes the region of the channels near it, hemispheres pooled."""

    vertex_region: np.ndarray  # -1 where no channel is near

    @classmethod
    def of(cls, used: pd.DataFrame, left_out: pd.DataFrame) -> "BrainMap":
        """Channels without a signal keep their neighbours' colours off a region that is missing."""
        channels = pd.concat([used, left_out]) if len(left_out) else used
        places = np.column_stack([-channels["x"].abs(), channels["y"], channels["z"]])
        distance, nearest = KDTree(places).query(
            1000 * template().cortices[0].points, k=list(range(1, min(8, len(places)) + 1))
        )
        regions = channels["region"].to_numpy()[nearest]
        votes = ((regions[:, :, None] == regions[:, None, :]) / (3 + distance[:, None, :]) ** 2).sum(axis=2)
        return cls(np.where(distance[:, 0] <= _REACH_MM, regions[np.arange(len(regions)), votes.argmax(axis=1)], -1))

    def draw(self, axes: Axes, colours: Mapping[int, tuple[float, ...]]) -> None:
        """``colours`` are RGB by region; other regions stay grey."""
        pixels, brightness = _views()
        regions, index = np.unique(self.vertex_region, return_inverse=True)
        palette = np.array([colours.get(region, UNKNOWN)[:3] for region in regions])
        picture = np.where(pixels[..., None] >= 0, (palette[index] * brightness[:, None])[pixels], 1)
        axes.imshow((255 * picture).astype(np.uint8), interpolation="none")
        axes.set_axis_off()

    def draw_values(self, axes: Axes, values: pd.Series, scale: ScalarMappable) -> None:
        """``values`` is indexed by region; missing ones stay grey."""
        self.draw(axes, {region: tuple(scale.to_rgba(value)) for region, value in values.dropna().items()})


def vertex_maps(sides: Sequence[np.ndarray], titles: Sequence[str], n_sources: int, label: str) -> Figure:
    """Maps from 0 upward, given for the left and the right cortex of a source space as vertices x maps.

    Each vertex is the same place in everyone, so the template's own source space says where to draw it.
    """
    pixels, brightness = _views()
    model = template_head(n_sources).sources
    drawn = template().cortices[0].points
    nearest = [
        KDTree(model.mesh.points[model.mesh_structure == side] * [1 - 2 * side, 1, 1]).query(drawn)[1]
        for side in (0, 1)
    ]
    scale = ScalarMappable(Normalize(0, np.nanquantile(np.vstack(sides), 0.995)), "viridis")
    figure = Figure((10, 0.8 + 1.15 * -(-len(titles) // 2)), layout="constrained")
    grid = figure.subplots(-(-len(titles) // 2), 2, gridspec_kw={"wspace": 0.08}).ravel()
    for axes in grid:
        axes.set_axis_off()
    for column, (axes, title) in enumerate(zip(grid, titles)):
        views = []
        for maps, rows in zip(sides, nearest):
            values = maps[rows, column]
            colours = np.where(values[:, None] > 0, scale.to_rgba(values)[:, :3], UNKNOWN)
            views.append(np.where(pixels[..., None] >= 0, (colours * brightness[:, None])[pixels], 1))
        axes.imshow((255 * np.hstack(views)).astype(np.uint8), interpolation="none")
        axes.set_title(title)
    figure.colorbar(scale, ax=grid, label=label, location="bottom", shrink=0.3, aspect=25)
    return figure
