"""Write under a temporary name, then rename, so that no reader meets half a file."""

import hashlib
import json
import os
import shutil
import uuid
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from bidsapp.errors import StorageError

PARTIAL = ".partial-"
_CHUNK_BYTES = 2**22


@contextmanager
def staging(folder: Path, label: str = "") -> Iterator[Path]:
    """A scratch folder inside ``folder``.

    If the block ends well, its files move up into ``folder``.
    """
    scratch = folder / f"{PARTIAL}{label}-{uuid.uuid4().hex[:12]}"
    try:
        scratch.mkdir(parents=True)
        yield scratch
        for path in sorted(scratch.iterdir()):
            if path.is_file():
                with path.open("rb") as stream:
                    os.fsync(stream.fileno())  # network file systems report a full disk only here
            path.replace(folder / path.name)
    except OSError as error:
        cause = f"writing failed ({error.strerror or error})"
        raise StorageError(
            folder, cause, "Free space or correct the folder's rights, then run again."
        ) from None
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def write_text(path: Path, text: str) -> None:
    """Write UTF-8 with plain newlines; a reader finds the old file or all of the new one."""
    with staging(path.parent) as scratch:
        (scratch / path.name).write_text(text, encoding="utf-8", newline="\n")


def json_text(content: Any) -> str:
    """Indented JSON; a ValueError if ``content`` holds NaN, which JSON lacks."""
    return json.dumps(content, indent=2, ensure_ascii=False, allow_nan=False) + "\n"


def write_json(path: Path, content: Any) -> None:
    """Write :func:`json_text` as :func:`write_text` does."""
    write_text(path, json_text(content))


def file_crc(path: Path) -> int:
    """The CRC-32 of a file, which is read a few megabytes at a time."""
    checksum = 0
    with path.open("rb") as file:
        while chunk := file.read(_CHUNK_BYTES):
            checksum = zlib.crc32(chunk, checksum)
    return checksum


def digest(*parts: Any) -> str:
    """A short checksum of arrays, bytes and anything JSON can hold."""
    checksum = hashlib.sha256()
    for part in parts:
        if hasattr(part, "tobytes"):
            part = part.tobytes()
        checksum.update(
            part
            if isinstance(part, bytes)
            else json.dumps(part, sort_keys=True, default=str).encode()
        )
    return checksum.hexdigest()[:24]
