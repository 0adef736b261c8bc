"""Checksums of input files, which survive copying, and names for them, which survive moving."""

import hashlib
import os
from collections.abc import Iterable, Iterator
from functools import lru_cache
from pathlib import Path

import numpy as np

_WHOLE_UP_TO = 32 * 2**20
_END_BYTES = 2**20
_N_SAMPLES = 1024
_SAMPLE_BYTES = 8 * 2**10
# What git-annex and Git LFS leave in the place of a file that has not been fetched.
_POINTERS = (b"/annex/objects/", b"version https://git-lfs")
_IN_DATASET = "bids:raw:"

Marks = dict[str, str | None]  # by stored name


def _stretches(path: Path, size: int) -> Iterator[tuple[int, int]]:
    """Yield the start and length of each part of a file that is hashed.

    All of a .nii image is read, since a mask may change in a few voxels.
    """
    if size <= _WHOLE_UP_TO or path.suffix.lower() == ".nii":
        yield from ((start, _END_BYTES) for start in range(0, size, _END_BYTES))
        return
    yield from ((0, _END_BYTES), (size - _END_BYTES, _END_BYTES))
    # Even steps could fall on the same channel in every record of an EDF or trial of CTF.
    parts = np.arange(_N_SAMPLES)
    places = (parts + parts**2 * (5**0.5 - 1) / 2 % 1) / _N_SAMPLES
    yield from ((int(place * size), _SAMPLE_BYTES) for place in places)


def _read_mark(path: Path, size: int) -> str | None:
    checksum = hashlib.sha256()
    with path.open("rb") as file:
        if file.read(32).startswith(_POINTERS):
            return None
        for start, length in _stretches(path, size):
            file.seek(start)
            checksum.update(file.read(length))
    return f"{size}:{checksum.hexdigest()[:24]}"


@lru_cache(maxsize=2**14)
def _mark_read_once(path: Path, size: int, _version: tuple[int, ...]) -> str | None:
    return _read_mark(path, size)


def content_mark(path: Path) -> str | None:
    """Return a file's size and checksum, as "SIZE:CHECKSUM".

    It is None if the file is absent, empty, unreadable or not fetched.

    A file of over 32 MB counts by its first and last MB and by 1024 samples between them.
    """
    try:
        status = path.stat()
        if status.st_size <= _END_BYTES:
            return _read_mark(path, status.st_size) if status.st_size else None
        return _mark_read_once(
            path, status.st_size, (status.st_ino, status.st_mtime_ns, status.st_ctime_ns)
        )
    except OSError:
        return None


def stored_name(path: Path, root: Path) -> str:
    """Name ``path`` for a record: by a BIDS URI inside the dataset ``root``, else absolutely."""
    path, root = (Path(os.path.normpath(own.absolute())) for own in (path, root))
    return (
        _IN_DATASET + path.relative_to(root).as_posix() if path.is_relative_to(root) else str(path)
    )


def is_in_dataset(name: str) -> bool:
    """Whether a stored name, or an entry of a record's Sources, names a file of the dataset."""
    return name.startswith(_IN_DATASET)


def stored_path(name: str, root: Path) -> Path:
    """Undo :func:`stored_name`, for a dataset that now lies at ``root``."""
    return root / name.removeprefix(_IN_DATASET)


def marks_of(paths: Iterable[Path], root: Path) -> Marks:
    """Map each file's stored name to its :func:`content_mark`."""
    return {stored_name(path, root): content_mark(path) for path in paths}
