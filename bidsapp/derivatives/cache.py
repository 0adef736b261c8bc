"""Arrays kept in the work folder under a checksum of all that they depend on."""

import logging
import zipfile
from collections.abc import Callable
from pathlib import Path

import numpy as np

from bidsapp.files.atomic import staging

log = logging.getLogger(__name__)


def cached(
    folder: Path, name: str, compute: Callable[[], dict[str, np.ndarray]]
) -> dict[str, np.ndarray]:
    """The arrays stored under ``name``, or else those of ``compute``, which are then stored."""
    path = folder / f"{name}.npz"
    try:
        with np.load(path) as stored:
            return dict(stored)
    except FileNotFoundError:
        pass
    except (OSError, ValueError, EOFError, zipfile.BadZipFile):
        log.warning("%s is damaged; computing it again.", path)
    arrays = compute()
    with staging(folder) as scratch:
        np.savez(scratch / path.name, **arrays)  # type: ignore[arg-type]  # numpy 2.1 has no allow_pickle here
    return arrays
