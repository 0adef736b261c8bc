"""Groups of people, by a column of participants.tsv."""

from pathlib import Path

from bidsapp.errors import DataError, MissingInputError, UsageError
from bidsapp.files.text import MISSING, folded, parse_number, read_table
from bidsapp.settings import suggestion


def _same(cell: str, value: str) -> bool:
    """A spreadsheet may have changed the case, or made 1.0 of 1."""
    try:
        return cell.casefold() == value.casefold() or parse_number(cell) == parse_number(value)
    except ValueError:
        return False


def people_with(root: Path, condition: str, flag: str) -> set[str]:
    """The labels of those for whom ``condition``, the COLUMN=VALUE of ``flag``, holds."""
    column, _, value = (part.strip() for part in condition.partition("="))
    if not column or not value:
        raise UsageError(flag, f"{condition!r} is not COLUMN=VALUE", "Write it as group=control.")
    if not (path := root / "participants.tsv").exists():
        raise MissingInputError(path, f"there is no such file, and {flag} needs it", f"Add it, with a column {column}.")
    rows = read_table(path, ["participant_id"])
    titles = list(rows[0].titles) if rows else []
    if folded(column) not in map(folded, titles):
        remedy = f"{suggestion(column, titles)}Correct {flag}; its columns are {', '.join(titles[:20])}."
        raise DataError(path, f"it has no column {column}", remedy)
    matches: dict[str, bool] = {}
    for row in rows:
        label = row.text("participant_id")
        label = label[4:] if label.lower().startswith("sub-") else label
        if matches.setdefault(label, is_match := _same(row.text(column), value)) != is_match:
            raise row.error("participant_id", "each participant once")
    if not any(matches.values()):
        present = sorted({row.text(column) for row in rows if row.text(column).lower() not in MISSING})
        raise DataError(
            path, f"nobody has {value} under {column}", f"Correct {flag}; it has {', '.join(present[:20])}."
        )
    return {label for label, is_match in matches.items() if is_match}
