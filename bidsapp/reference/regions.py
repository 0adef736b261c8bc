"""The region of each channel of a BIDS atlas, from electrodes.tsv or from a label image."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from bidsapp.anatomy.images import read_volume
from bidsapp.anatomy.meshes import transformed
from bidsapp.errors import DataError
from bidsapp.files.text import MISSING, Row, folded, parse_number, read_table

_USUAL_COLUMNS = ("region_id", "region", "region_name", "anatomical_label", "label")
_REACH = 0.003
# A number, or 0 if there is only a name; and the name, or "" if there is no region.
Label = tuple[int, str]


def column_label(rows: Sequence[Row], column: str) -> Label:
    """Of a channel's contacts, the first that has a region."""
    present = [
        name for name in ([column] if column else _USUAL_COLUMNS) if folded(name) in rows[0].cells
    ]
    if not present:
        remedy = (
            "Name its column of regions in the setting atlas_region_column, or give --atlas-labels."
        )
        raise DataError(rows[0].source, f"it has no column {column or 'region'}", remedy)
    for row in rows:
        if (text := row.text(present[0])).lower() not in MISSING:
            try:
                parse_number(text)
            except ValueError:
                return 0, text
            if (number := row.integer(present[0])) > 0:
                name = row.text("region_name") if folded(present[0]).startswith("region") else ""
                return number, f"Region {number}" if name.lower() in MISSING else name
    return 0, ""


def image_labels(image: Path, places: np.ndarray) -> list[Label]:
    """The nearest labelled voxel within 3 mm.

    A table of the same name, with index and name, names the labels.

    Labels that share a name are one region, which is how hemispheres are pooled.
    """
    volume = read_volume(image)
    if (volume.values != np.rint(volume.values)).any():
        raise DataError(
            image,
            "its values are not whole numbers",
            "Give a label image, resampled by nearest neighbour.",
        )
    voxels = np.argwhere(volume.values > 0)
    reach = _REACH + np.linalg.norm(volume.voxel_size) / 2
    nearest = KDTree(transformed(volume.affine, voxels)).query(places, distance_upper_bound=reach)[
        1
    ]
    numbers = np.append(volume.values[tuple(voxels.T)], 0)[nearest].astype(int).tolist()
    table = image.with_name(f"{image.name.partition('.')[0]}.tsv")
    names = (
        {row.integer("index"): row.text("name") for row in read_table(table, ["index", "name"])}
        if table.exists()
        else {}
    )
    lowest = {name: number for number, name in sorted(names.items(), reverse=True) if number}
    return [
        (lowest[names[n]], names[n]) if n and n in names else (n, f"Region {n}" if n else "")
        for n in numbers
    ]


def numbered(labels: Sequence[Label]) -> list[Label]:
    """One number and one name for each region; bare names are numbered alphabetically."""
    spellings = sorted({name for number, name in labels if name and not number}, reverse=True)
    texts = {name.casefold(): name for name in spellings}
    last = max((number for number, _ in labels), default=0)
    by_text = {
        key: (number, texts[key]) for number, key in enumerate(sorted(texts), start=last + 1)
    }
    by_number = dict(sorted(labels, reverse=True))
    return [
        (number, by_number[number]) if number else by_text.get(name.casefold(), (0, ""))
        for number, name in labels
    ]


def regions_near(channels: pd.DataFrame, places: np.ndarray, reach_mm: float) -> np.ndarray:
    """The region that the atlas's ``channels`` near each place vote for; -1 if none is near.

    Channels of either hemisphere vote.
    """
    tree = KDTree(
        np.column_stack([channels["x"].abs(), channels["y"], channels["z"]]).astype(float)
    )
    distance, nearest = tree.query(
        np.column_stack([np.abs(places[:, 0]), places[:, 1:]]), k=range(1, min(8, tree.n) + 1)
    )
    regions = channels["region"].to_numpy(int)[nearest]
    votes = ((regions[:, :, None] == regions[:, None, :]) / (3 + distance[:, None, :]) ** 2).sum(
        axis=2
    )
    return np.where(
        distance[:, 0] <= reach_mm, regions[np.arange(len(regions)), votes.argmax(axis=1)], -1
    )
