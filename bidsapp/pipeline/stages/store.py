"""Where the values of stages are saved: a folder for each, named by all that it depends on."""

import json
import logging
import shutil
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from bidsapp import __version__
from bidsapp.files.atomic import json_text, staging

log = logging.getLogger(__name__)

STAGES_FOLDER = "stages"
_RECORD = "stage.json"
_CHUNK_BYTES = 2**22

# Writes a stage's files into a folder. What it returns goes into the stage's record.
Writer = Callable[[Path], dict[str, Any]]


def _mark(path: Path) -> list[int]:
    """The file's size and CRC-32."""
    checksum = 0
    with path.open("rb") as file:
        while chunk := file.read(_CHUNK_BYTES):
            checksum = zlib.crc32(chunk, checksum)
    return [path.stat().st_size, checksum]


def _is_whole(folder: Path) -> bool:
    if not folder.is_dir():
        return False
    try:
        listed = json.loads((folder / _RECORD).read_bytes())["Files"]
        if listed and all(_mark(folder / name) == mark for name, mark in listed.items()):
            return True
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        pass
    log.warning("%s is damaged; computing it again.", folder)
    return False


def _write_with_record(write: Writer, folder: Path) -> None:
    folder.mkdir()
    about = write(folder)
    files = {path.name: _mark(path) for path in sorted(folder.iterdir())}
    record = about | {"VieegVersion": __version__, "Files": files}
    (folder / _RECORD).write_text(json_text(record), encoding="utf-8")


def _publish(folder: Path, fill: Callable[[Path], object]) -> None:
    """Let ``fill`` make the folder under a temporary name, and rename it."""
    with staging(folder.parent) as scratch:
        filled = scratch / folder.name
        fill(filled)
        try:
            filled.rename(folder)
        except OSError:
            if not folder.is_dir():
                raise
            shutil.rmtree(filled)  # another job has saved the same value meanwhile


@dataclass(frozen=True)
class StageStore:
    """The folders that hold saved stages.

    Parameters
    ----------
    work : Path
        The work folder. It also holds the cache of registrations and of single gains.
    out : Path or None
        The output folder, whose stages are reused too.
    keep : bool
        Whether stages are saved in the output folder, and copied there from the work folder.
    """

    work: Path
    out: Path | None = None
    keep: bool = False

    def saved(self, name: str, write: Writer) -> Path:
        """The whole folder of the stage ``name``. Unless there is one already, ``write`` fills it.

        ``name`` is a relative path that holds a checksum of all that the stage depends on.
        """
        places = [root / STAGES_FOLDER / name for root in (self.work, self.out) if root]
        home, *others = reversed(places) if self.keep else places
        if _is_whole(home):
            return home
        shutil.rmtree(home, ignore_errors=True)
        found = next(filter(_is_whole, others), None)
        if found and not self.keep:
            return found
        _publish(
            home, partial(shutil.copytree, found) if found else partial(_write_with_record, write)
        )
        return home
