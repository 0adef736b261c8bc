"""The files of an atlas download, whether unpacked or still zipped."""

import re
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from bidsapp.errors import DataError, MissingInputError, brief
from bidsapp.files.text import read_bytes

MAX_FILE_BYTES = 2 * 2**30
MAX_UNZIPPED_BYTES = 8 * 2**30
MAX_FILES = 5000
_DEPTH = 3
_ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, OSError, EOFError, RuntimeError, NotImplementedError)
WHERE = (
    "Give --atlas the folder with the MNI Open iEEG Atlas's zips, their contents or its MAT file,"
    " or BIDS iEEG."
)


@dataclass(frozen=True)
class Item:
    path: Path
    member: str = ""  # its name inside the zip at ``path``

    @property
    def name(self) -> str:
        return PurePosixPath(self.member.replace("\\", "/")).name or self.path.name

    def __str__(self) -> str:
        return f"{self.path}:{self.member}" if self.member else str(self.path)

    def read(self, limit: int = MAX_FILE_BYTES) -> bytes:
        if not self.member:
            return read_bytes(self.path, limit)
        try:
            with zipfile.ZipFile(self.path) as archive:
                if archive.getinfo(self.member).file_size > limit:
                    raise DataError(
                        self, f"it unzips past the limit of {limit / 2**20:.0f} MB", WHERE
                    )
                return archive.read(self.member)
        except _ZIP_ERRORS as error:
            raise DataError(
                self, f"it cannot be unzipped ({brief(error)})", "Download it again."
            ) from None


def _members(path: Path) -> list[Item]:
    try:
        with zipfile.ZipFile(path) as archive:
            entries = archive.infolist()
    except _ZIP_ERRORS as error:
        raise DataError(
            path, f"it is not a whole zip ({brief(error)})", "Download it again."
        ) from None
    if sum(entry.file_size for entry in entries) > MAX_UNZIPPED_BYTES:
        raise DataError(
            path, f"it unzips past the limit of {MAX_UNZIPPED_BYTES // 2**30} GB", WHERE
        )
    return [Item(path, entry.filename) for entry in entries if not entry.is_dir()]


def _walk(path: Path, depth: int) -> Iterator[Item]:
    if path.is_dir():
        for child in sorted(path.iterdir()) if depth else ():
            if not child.name.startswith("."):
                yield from _walk(child, depth - 1)
    elif path.suffix.lower() == ".zip":
        yield from _members(path)
    else:
        yield Item(path)


def list_items(path: Path) -> list[Item]:
    """Every file at or below ``path``, unpacked ones first.

    One zip of the download brings its companions.
    """
    if not path.exists():
        raise MissingInputError(path, "the atlas is not there", WHERE)
    roots = [path]
    if path.suffix.lower() == ".zip" and re.search("(?i)information|allregions", path.name):
        roots += [
            p
            for p in sorted(path.parent.iterdir())
            if re.fullmatch(r"(?i)(information|.*allregions)\.zip", p.name)
        ]
    items: list[Item] = []
    for root in dict.fromkeys(roots):
        for item in _walk(root, _DEPTH):
            if not item.name.startswith("._"):
                items.append(item)
            if len(items) > MAX_FILES:
                raise DataError(path, f"it holds more than {MAX_FILES} files", WHERE)
    return sorted(items, key=lambda item: bool(item.member))
