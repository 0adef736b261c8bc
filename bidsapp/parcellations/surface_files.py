"""Read one hemisphere's labels from a FreeSurfer annotation or a GIFTI file."""

import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from xml.parsers.expat import ExpatError

import nibabel as nib
import numpy as np

from bidsapp.errors import DataError, brief
from bidsapp.files.text import read_bytes, shortened
from bidsapp.parcellations.names import is_parcel, name_within

_COPY_AGAIN = "Copy or make it again."
_STRUCTURES = {"CortexLeft": "L", "CortexRight": "R"}


@dataclass(frozen=True)
class SurfaceLabels:
    """The parcels that hold a vertex of one hemisphere, in the file's order."""

    names: list[str]  # without the hemisphere
    parcel: np.ndarray  # each vertex's index into ``names``, or -1


@contextmanager
def _reading(path: Path, kind: str) -> Iterator[None]:
    try:
        yield
    except (OSError, EOFError, ValueError, IndexError, zlib.error, ExpatError) as error:
        raise DataError(path, f"it is not a whole {kind} ({brief(error)})", _COPY_AGAIN) from None
    except Exception as error:
        # nibabel raises a plain Exception for a missing colour table.
        if type(error) not in (Exception, nib.filebasedimages.ImageFileError):
            raise
        raise DataError(path, f"it is no usable {kind} ({brief(error)})", _COPY_AGAIN) from None


def _annotation(path: Path) -> tuple[np.ndarray, list[tuple[int, str]]]:
    """Return each vertex's packed colour, and the colour and name of each label."""
    content = read_bytes(path)
    count = int.from_bytes(content[:4], signed=True)
    if not 0 < 8 * count < len(content):
        raise DataError(path, "it is cut short, or is no FreeSurfer annotation", _COPY_AGAIN)
    with _reading(path, "annotation"):
        # Without orig_ids, nibabel gives a colour that the table lacks to a neighbouring entry.
        colours, table, names = nib.freesurfer.read_annot(path, orig_ids=True)
    if len(table) > len(names):  # numbers were skipped, whose rows nibabel leaves blank
        used = table[:, :4].any(axis=1)
        used[: len(names) - used.sum()] = True  # a first entry may be black
        table = table[used]
    if len(table) != len(names):
        raise DataError(path, "its colour table does not fit its names", _COPY_AGAIN)
    written = [bytes(name).decode(errors="replace") for name in names]
    return colours, list(zip(table[:, 4].tolist(), written))


def _gifti(path: Path, hemisphere: str) -> tuple[np.ndarray, list[tuple[int, str]]]:
    """Return each vertex's key, and the key and name of each label."""
    content = read_bytes(path)
    with _reading(path, "GIFTI file"):
        image = nib.GiftiImage.from_bytes(content) if path.suffix != ".gz" else nib.load(path)
    if image is None or len(image.darrays) != 1 or image.darrays[0].data.squeeze().ndim != 1:
        raise DataError(path, "it does not hold exactly one map", "Save one map of labels in it.")
    structure = {**image.darrays[0].meta, **image.meta}.get("AnatomicalStructurePrimary", "")
    if _STRUCTURES.get(structure, hemisphere) != hemisphere:
        cause = f"its header says {structure}, and its name says the other hemisphere"
        raise DataError(path, cause, "Correct the one that is wrong.")
    keys = image.darrays[0].data.squeeze()
    entries = [(entry.key, getattr(entry, "label", "") or "") for entry in image.labeltable.labels]
    unnamed = np.setdiff1d(keys[keys > 0], [key for key, _ in entries])
    if len(unnamed):
        cause = f"its label table does not name {shortened([f'{key:g}' for key in unnamed], 5)}"
        raise DataError(path, cause, "Save it with a name for every label.")
    return keys, entries


def read_surface_labels(path: Path, hemisphere: str) -> SurfaceLabels:
    """Read the .annot or .label.gii file of the ``hemisphere`` L or R, on any mesh."""
    is_annotation = path.suffix.lower() == ".annot"
    keys, entries = _annotation(path) if is_annotation else _gifti(path, hemisphere)
    present = set(np.unique(keys).tolist())
    names: dict[int, str] = {}
    for key, written in entries:
        if key not in present or not is_parcel(written) or (is_annotation and key == 0):
            continue
        name = name_within(written, hemisphere)
        if key in names:
            cause = f"{names[key]} and {name} have the same {'colour' if is_annotation else 'key'}"
            raise DataError(path, cause, "Give each parcel its own.")
        if name in names.values():
            raise DataError(path, f"two parcels are named {name}", "Give each its own name.")
        names[key] = name
    if not names:
        raise DataError(path, "no vertex lies in a parcel", "Check that this is the right file.")
    index = {key: row for row, key in enumerate(names)}
    found, inverse = np.unique(keys, return_inverse=True)
    parcel = np.array([index.get(key, -1) for key in found.tolist()])[inverse]
    return SurfaceLabels(list(names.values()), parcel)
