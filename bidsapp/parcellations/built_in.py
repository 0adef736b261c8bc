"""The parcellations that come with vieeg."""

from collections.abc import Callable
from functools import cache
from pathlib import Path

import numpy as np

from bidsapp.anatomy.regions import fsaverage5_regions, region_table
from bidsapp.anatomy.template import SIDES, template
from bidsapp.parcellations.parcellation import Parcellation, cortex_only, parcel_table

DATA = Path(__file__).parent / "data"  # made by tools/build_parcellations.py
_DESIKAN = "Desikan et al. 2006, NeuroImage 31:968-980"


def _stored(seg: str, citation: str, annotation: str) -> Parcellation:
    with np.load(DATA / f"{seg}.npz") as stored:
        parcels = list(zip(stored["names"].tolist(), stored["hemispheres"].tolist()))
        rows = cortex_only(*(stored[side].astype(int) for side in SIDES))
    return Parcellation(seg, parcel_table(parcels, rows), rows, citation, annotation)


@cache
def desikan() -> Parcellation:
    """Return the 68 gyri of Desikan and Killiany, with FreeSurfer's names and in its order."""
    return _stored("desikan", _DESIKAN, "aparc")


@cache
def schaefer100() -> Parcellation:
    """Return Schaefer's 100 parcels, named and ordered by the 7 networks."""
    citation = "Schaefer et al. 2018, Cerebral Cortex 28:3095-3114"
    return _stored("schaefer100", citation, "Schaefer2018_100Parcels_7Networks_order")


@cache
def regions() -> Parcellation:
    """Return vieeg's 98 regions, in the order of ``region_table``."""
    table = region_table()
    hippocampi = np.flatnonzero(table["region_name"] == "Hippocampus")
    rows = (
        *map(fsaverage5_regions, (0, 1)),
        *(np.full(len(part.points), row) for part, row in zip(template().hippocampi, hippocampi)),
    )
    parcels = list(zip(table["region_name"], table["hemisphere"]))
    citation = f"{_DESIKAN}, with the large gyri in parts and with the hippocampi"
    return Parcellation("regions", parcel_table(parcels, rows), rows, citation)


BUILT_IN: dict[str, Callable[[], Parcellation]] = {
    "desikan": desikan,
    "schaefer100": schaefer100,
    "regions": regions,
}
