"""A cohort's largest arrays, kept on disk so that memory does not grow with it."""

import tempfile
import weakref
from pathlib import Path

import numpy as np

from bidsapp.threads import blocks

_MAPPED_AT_ONCE = 16  # what is mapped counts as memory


class Spilled:
    """An array of people x rows x columns in single precision, kept on disk.

    It lies in a nameless file of ``folder``, which ends with this object.
    """

    def __init__(self, folder: Path) -> None:
        self._file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._count = 0
        self._shape: tuple[int, ...] = ()

    def append(self, values: np.ndarray) -> None:
        """One more person's rows x columns."""
        self._file.seek(0, 2)
        self._file.write(values.astype(np.float32).tobytes())
        self._file.flush()
        self._count += 1
        self._shape = values.shape

    def take(self, rows: np.ndarray, axis: int = -2) -> np.ndarray:
        """Everyone's ``rows``, as an array's method of this name gives them."""
        taken = np.empty((self._count, len(rows), self._shape[1]), np.float32)
        for people in blocks(self._count, _MAPPED_AT_ONCE):
            shape = (people.stop - people.start, *self._shape)
            offset = 4 * people.start * int(np.prod(self._shape))
            taken[people] = np.memmap(self._file, np.float32, "r", offset, shape).take(rows, axis)
        return taken
