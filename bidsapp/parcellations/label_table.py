"""Find and read the table that names the labels of an image."""

import re
from dataclasses import dataclass
from itertools import product
from pathlib import Path

from bidsapp.errors import DataError, MissingInputError
from bidsapp.files.text import MISSING, Row, folded, parse_table, read_text
from bidsapp.parcellations.names import name_within, split_hemisphere
from bidsapp.parcellations.parcellation import BOTH

_ENDINGS = (".tsv", ".csv", ".txt", ".lut", ".ctab")  # the first is preferred
_FILLERS = {"dseg", "lut", "labels", "nii", "gz", "freesurfercolorlut"}
_HEADERS = [*product(("index", "id"), ("name", "label")), ("ROI Label", "ROI Name")]
_SIDES = {
    **dict.fromkeys(("l", "lh", "left"), "L"),
    **dict.fromkeys(("r", "rh", "right"), "R"),
    **dict.fromkeys(("b", "both", "bilateral", "lr"), BOTH),
}


@dataclass(frozen=True)
class Entry:
    """One label of an image."""

    name: str  # without its hemisphere
    hemisphere: str  # L, R, both, or empty if the table does not say


def _words(stem: str) -> set[str]:
    return set(re.split("[_.]", stem.casefold())) - _FILLERS


def find_table(image: Path, stem: str) -> Path:
    """Find the table beside an image whose name has most of the image's words, and no other.

    So atlas-X_dseg.tsv serves atlas-X_res-2_dseg.nii.gz, as BIDS has it.
    """
    ranks = {
        path: (len(_words(path.stem)), -_ENDINGS.index(path.suffix.lower()))
        for path in sorted(image.parent.iterdir())
        if path.suffix.lower() in _ENDINGS and _words(path.stem) <= _words(stem)
    }
    best = [path for path, rank in ranks.items() if rank == max(ranks.values())]
    if not best:
        remedy = f"Put {stem}.tsv beside it, with the columns index and name."
        raise MissingInputError(image, "no table names its labels", remedy)
    best = [path for path in best if path.stem == stem] or best
    if len(best) > 1:
        cause = f"both {best[0].name} and {best[1].name} could be its table"
        raise DataError(image, cause, f"Name the right one {stem}{best[0].suffix}.")
    return best[0]


def _lookup_rows(text: str, path: Path) -> list[Row] | None:
    """Read FreeSurfer's lines of index, name and colour; None if the text is of another kind."""
    lines = {n: line.split("#")[0].split() for n, line in enumerate(text.split("\n"), 1)}
    lines = {number: words for number, words in lines.items() if words}
    if not lines or not all(len(words) > 1 and words[0].isdecimal() for words in lines.values()):
        return None
    n_numbers = min(
        next((n for n, word in enumerate(words[:1:-1]) if not word.isdecimal()), len(words) - 2)
        for words in lines.values()
    )
    n_numbers = min(n_numbers, 4)
    names = [" ".join(words[1 : len(words) - n_numbers]) for words in lines.values()]
    if n_numbers < 3 and len(set(names)) < len(names):  # no colour, but as in "Parcel 12"
        names = [" ".join(words[1:]) for words in lines.values()]
    return [
        Row(str(path), number, {"index": words[0], "name": name}, ())
        for (number, words), name in zip(lines.items(), names)
    ]


def _rows(path: Path) -> tuple[list[Row], str, str]:
    """Return a table's rows, and its columns of indices and of names."""
    text = read_text(path)
    if not is_own_table(path) and (rows := _lookup_rows(text, path)):
        return rows, "index", "name"
    errors = []
    for header in _HEADERS:
        try:
            return parse_table(text, path, header), *header
        except DataError as error:
            errors.append(error)
    raise next((error for error in errors if error.cause != errors[-1].cause), errors[0])


def is_own_table(path: Path) -> bool:
    """Tell a table of one atlas from a look-up table, which may list the labels of many."""
    return path.suffix.lower() in (".tsv", ".csv")


def _entry(row: Row, column: str) -> Entry:
    written = row.text(column)
    if not written:
        raise row.error(column, "a name")
    name, stated = split_hemisphere(written)
    side_column = "hemisphere" if row.text("hemisphere") else "hemi"
    if row.text(side_column).lower() in MISSING:
        return Entry(name, stated)
    if not (side := _SIDES.get(folded(row.text(side_column)))):
        raise row.error(side_column, "L, R, both or n/a")
    return Entry(name_within(written, side), side)


def read_label_table(path: Path) -> dict[int, Entry]:
    """Read a BIDS table, a CSV file or a FreeSurfer look-up table, in the order of its indices."""
    rows, index_column, name_column = _rows(path)
    entries: dict[int, Entry] = {}
    for row in rows:
        entry = _entry(row, name_column)
        if entries.setdefault(row.integer(index_column), entry) != entry:
            raise row.error(index_column, "each index one name")
    return dict(sorted(entries.items()))
