"""The copy of its parcellation that a result keeps, so that no later step needs a user's files."""

from pathlib import Path

import numpy as np

from bidsapp.derivatives.results import Result
from bidsapp.parcellations.parcellation import Parcellation, parcel_table

_ENDING = "parcellation.npz"
_PARTS = ("left", "right", "left_hippocampus", "right_hippocampus")
_loaded: dict[tuple[str, str], Parcellation] = {}  # pictures are cached for each of these objects


def save_parcellation(folder: Path, stem: str, parcellation: Parcellation) -> None:
    """Write the parcels' names, and each template vertex's parcel, into a staging ``folder``."""
    arrays = {name: rows.astype(np.int32) for name, rows in zip(_PARTS, parcellation.vertex_rows)}
    arrays |= {name: parcellation.table[name].to_numpy(str) for name in ("name", "hemisphere")}
    np.savez_compressed(folder / f"{stem}_{_ENDING}", allow_pickle=False, **arrays)


def saved_parcellation(result: Result) -> Parcellation:
    """Read the parcellation of a whole ``result``, whose record names it and has its checksum."""
    record = result.record
    if (key := (record["Parcellation"], record["ParcellationMark"])) not in _loaded:
        with np.load(result.file(_ENDING)) as saved:
            rows = tuple(saved[name].astype(int) for name in _PARTS)
            parcels = list(zip(saved["name"].tolist(), saved["hemisphere"].tolist()))
        citation = record["ParcellationCitation"]
        _loaded[key] = Parcellation(key[0], parcel_table(parcels, rows), rows, citation)
    return _loaded[key]
