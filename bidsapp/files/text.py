"""The one place that decodes users' text: tables, JSON and TOML."""

import codecs
import csv
import io
import json
import logging
import math
import re
import tomllib
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bidsapp.errors import DataError, MissingInputError, brief

log = logging.getLogger(__name__)

MAX_TEXT_BYTES = 64 * 2**20
MISSING = ("", "n/a", "na", "nan", "#n/a")
_POINTERS = {b"/annex/objects/": "datalad get", b"version https://git-lfs": "git lfs pull"}
_LONGEST_POINTER = 1024
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def require_fetched(path: Path) -> None:
    """Refuse a file of which DataLad, git-annex or Git LFS has left only a stand-in."""
    if path.is_symlink() and not path.exists():
        raise MissingInputError(
            path, "it is a link to a file that is not there", "Fetch it (datalad get)."
        )
    with suppress(OSError):  # whoever reads the file says what else is wrong
        if path.stat().st_size <= _LONGEST_POINTER:
            start = path.read_bytes()
            for mark, command in _POINTERS.items():
                if start.startswith(mark):
                    raise MissingInputError(
                        path, "it only points to the real file", f"Fetch it ({command})."
                    )


def read_bytes(path: Path, limit: int = MAX_TEXT_BYTES) -> bytes:
    """The content of a file of at most ``limit`` bytes; any failure is an error that names it."""
    require_fetched(path)
    try:
        if (size := path.stat().st_size) > limit:
            cause = f"it holds {size / 2**20:.0f} MB, past the limit of {limit / 2**20:.0f} MB"
            raise DataError(path, cause, "Check that this is the right file.")
        return path.read_bytes()
    except OSError as error:
        raise MissingInputError(
            path, f"it cannot be read ({error.strerror})", "Check the path and its rights."
        ) from None


def decode(content: bytes, name: object) -> str:
    """Text with plain newlines, from UTF-8, -16 or -32, or else Windows Latin-1 with a warning."""
    encoding = next((found for mark, found in _MARKS if content.startswith(mark)), "utf-8")
    if encoding == "utf-8" and content[:200].count(0) > len(content[:200]) / 4:
        encoding = (
            "utf-16-le" if content[1:200:2].count(0) > content[:200:2].count(0) else "utf-16-be"
        )
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise DataError(
                name, f"it is not valid {encoding}", "Save it again as UTF-8."
            ) from None
        log.warning("%s is not UTF-8; reading it as Windows Latin-1.", name)
        text = content.decode("cp1252", errors="replace")
    if "\0" in text:
        raise DataError(name, "it is not a text file", "Save it as plain text in UTF-8.")
    return unicodedata.normalize(
        "NFC", re.sub("\r+\n?", "\n", text.lstrip("\ufeff").rstrip("\x1a"))
    )


def read_text(path: Path) -> str:
    """The text of a file, in any encoding that :func:`decode` knows."""
    return decode(read_bytes(path), path)


def folded(name: str) -> str:
    """A name without its case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", name).casefold()


def shortened(names: Sequence[str], most: int = 12) -> str:
    """``names`` for a message, and no more than fit a line."""
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


def entry(mapping: object, key: str, default: Any = None) -> Any:
    """``mapping[key]`` in any letter case; ``default`` if it is absent or "n/a"."""
    items = mapping.items() if isinstance(mapping, Mapping) else ()
    found = [value for name, value in items if folded(name) == folded(key)]
    return (
        default
        if not found or found[-1] is None or str(found[-1]).strip().lower() in MISSING
        else found[-1]
    )


def read_json(path: Path) -> dict[str, Any]:
    """A JSON object. NaN becomes None, and a key with two different values is refused."""

    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        content = dict(pairs)
        if clash := [key for key, value in pairs if content[key] != value]:
            raise DataError(path, f"{clash[0]!r} is given twice with different values", "Keep one.")
        return content

    try:
        content = json.loads(
            read_text(path), object_pairs_hook=unique, parse_constant=lambda _: None
        )
    except (ValueError, RecursionError) as error:
        raise DataError(
            path, f"it is not valid JSON ({brief(error)})", "Correct it there."
        ) from None
    if not isinstance(content, dict):
        raise DataError(path, "it does not hold a JSON object", 'Write it as {"key": value}.')
    return content


def read_toml(path: Path) -> dict[str, Any]:
    """The content of a TOML file; a DataError if it is not valid."""
    try:
        return tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        remedy = "Write name = value, with text in straight quotes and a point in decimals."
        raise DataError(path, f"it is not valid TOML ({brief(error)})", remedy) from None


def parse_number(text: object) -> float:
    """A number with a decimal point or comma; NaN if it is marked missing.

    Raises ValueError otherwise.
    """
    plain = str(text).strip().replace("\u2212", "-")
    if plain.lower() in MISSING:
        return math.nan
    if not re.fullmatch(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?", plain):
        raise ValueError(plain)
    return float(plain.replace(",", "."))


@dataclass(frozen=True)
class Row:
    """One line of a table. Columns are found whatever their case and spacing."""

    source: str
    line: int
    cells: Mapping[str, str]
    titles: Sequence[str]  # the header as written

    def text(self, column: str) -> str:
        """The cell, or "" if the table lacks the column."""
        return self.cells.get(folded(column), "")

    def error(self, column: str, wanted: str) -> DataError:
        """The error for a cell that does not hold what is ``wanted``, such as a number."""
        return DataError(
            self.source,
            f"line {self.line} has {self.text(column)!r} under {column}",
            f"Give {wanted}.",
        )

    def number(self, column: str, *, optional: bool = False) -> float:
        """The cell as a finite number, or as NaN if it is missing and ``optional``."""
        try:
            value = parse_number(self.text(column))
        except ValueError:
            raise self.error(column, "a number") from None
        if not math.isfinite(value) and not (optional and math.isnan(value)):
            raise self.error(column, "a number")
        return value

    def integer(self, column: str) -> int:
        """The cell as a whole number; a DataError if it is none."""
        if not (value := self.number(column)).is_integer():
            raise self.error(column, "a whole number")
        return int(value)


def _clean(cell: str) -> str:
    cell = cell.replace("\u200b", "").replace("\xa0", " ").strip()
    return (
        cell[1:-1].strip()
        if len(cell) > 1 and cell[0] in "'\u2018" and cell[-1] in "'\u2019"
        else cell
    )


def _records(text: str, delimiter: str, name: object) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=delimiter != "\t")
    try:
        for record in reader:
            if any(cells := [_clean(cell) for cell in record]):
                yield reader.line_num, cells
    except csv.Error as error:
        raise DataError(
            name, f"line {reader.line_num} cannot be read ({error})", "Check its quotes."
        ) from None


def parse_table(text: str, name: object, required: Sequence[str]) -> list[Row]:
    """The rows below the first line that holds the ``required`` columns.

    That line also settles the delimiter.
    """
    wanted = {folded(column) for column in required}
    for delimiter in "\t,;|":
        records = _records(text, delimiter, name)
        for _, (_, cells) in zip(range(20), records):
            if wanted <= set(map(folded, cells)):
                return _rows(records, cells, wanted, str(name))
    remedy = f"It needs a header line with the columns {', '.join(required)}."
    raise DataError(name, "its columns were not found", remedy)


def _rows(
    records: Iterator[tuple[int, list[str]]], titles: list[str], wanted: set[str], name: str
) -> list[Row]:
    header = [folded(title) for title in titles]
    if twice := [column for column in sorted(wanted) if header.count(column) > 1]:
        raise DataError(name, f"the column {twice[0]!r} stands twice", "Keep one.")
    width = max(index for index, column in enumerate(header) if column) + 1
    needed = max(header.index(column) for column in wanted) + 1
    rows = []
    for line, cells in records:
        if [folded(cell) for cell in cells] == header:  # two exports joined
            continue
        if any(cells[width:]) or len(cells) < needed:
            remedy = (
                "Give one value for each column, and put quotes around a value that holds the"
                " delimiter."
            )
            raise DataError(
                name, f"line {line} has {len(cells)} values for {width} columns", remedy
            )
        rows.append(Row(name, line, dict(zip(header, cells)), titles))
    return rows


def read_table(path: Path, required: Sequence[str]) -> list[Row]:
    """The rows of a file, as :func:`parse_table` finds them."""
    return parse_table(read_text(path), path, required)
