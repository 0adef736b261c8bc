"""A parcellation: named parcels, and where each lies on the template."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from bidsapp.anatomy.template import template

BOTH = "both"  # the hemisphere of a parcel that spans the two
_SUFFIXES = {"L": "lh", "R": "rh", BOTH: BOTH}


@dataclass(frozen=True, eq=False)
class Parcellation:
    """Named parcels on the template. Built-in ones are cached, so callers must not change one.

    Attributes
    ----------
    seg : str
        The BIDS label, of letters and digits.
    table : DataFrame
        One row for each parcel: ``name`` (without its hemisphere), ``hemisphere`` (L, R or both),
        ``label`` (unique: the name and -lh, -rh or -both), and the centre ``x``, ``y``, ``z`` in
        ICBM152, in mm. The centre is NaN for a parcel that holds no vertex of the template.
    vertex_rows : tuple of four ndarray of int
        The table's row for each vertex, or -1: of fsaverage5's left and right cortex, and of the
        template's left and right hippocampus.
    citation : str
        The paper to cite, or the name of the user's file.
    annotation : str
        NAME, if a reconstruction may hold this parcellation as label/lh.NAME.annot.
    files : tuple of Path
        The user's files that it was read from.
    notes : tuple of str
        What a user should know of how they were read.
    """

    seg: str
    table: pd.DataFrame
    vertex_rows: tuple[np.ndarray, ...]
    citation: str
    annotation: str = ""
    files: tuple[Path, ...] = ()
    notes: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.table)

    @cached_property
    def mark(self) -> str:
        """A checksum of the parcels' names and extents, wherever their files lie."""
        checksum = hashlib.sha256(repr((self.annotation, self.table["label"].tolist())).encode())
        checksum.update(np.concatenate(self.vertex_rows).astype("<i4").tobytes())
        return checksum.hexdigest()[:16]


def label_of(name: str, hemisphere: str) -> str:
    """Join a parcel's name and hemisphere as MNE does: lateraloccipital-lh."""
    return f"{name}-{_SUFFIXES[hemisphere]}"


def cortex_only(left: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return the ``vertex_rows`` of a parcellation that leaves the hippocampi out."""
    return (left, right, *(np.full(len(part.points), -1) for part in template().hippocampi))


def parcel_table(
    parcels: Sequence[tuple[str, str]], vertex_rows: Sequence[np.ndarray]
) -> pd.DataFrame:
    """Build the table of a :class:`Parcellation` from each parcel's name and hemisphere."""
    parts = template()
    points = np.vstack([surface.points for surface in (*parts.cortices, *parts.hippocampi)])
    by_parcel = pd.DataFrame(1000 * points, columns=list("xyz")).groupby(
        np.concatenate(vertex_rows)
    )
    table = pd.DataFrame(list(parcels), columns=["name", "hemisphere"])
    table["label"] = [label_of(*parcel) for parcel in parcels]
    return table.join(by_parcel.mean().round(1))
