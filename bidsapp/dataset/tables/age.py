"""Notice a child's recording, for which the adult head model and the adult atlas are doubtful."""

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from bidsapp.dataset.finding.discovery import Recording
from bidsapp.errors import CAUTION, VieegError
from bidsapp.files.text import Row, entry, folded, read_json, read_table

ADULT_YEARS = 18
_INFANT_YEARS = 2
_YEARS = {"y": 1, "m": 1 / 12, "w": 7 / 365.25, "d": 1 / 365.25}
_UNIT = r"y(?:ea)?rs?|years?|y|months?|mos?|mths?|m|w(?:ee)?ks?|w|days?|d"
_NUMBER = r"[0-9]{1,6}(?:[.,][0-9]*)?|[.,][0-9]+"
_AGE_COLUMN = re.compile(
    rf"age(?:at(?:scan|recording|visit|session|test|eeg|meg|acquisition|baseline)|scan|recording)?(?:in)?({_UNIT})?"
)


def age_in_years(text: str, unit: str = "y") -> float:
    """Read an age such as 7, 0,5, 89+, 20-25, 6 months, 2y 3m or P6M; NaN if it is none.

    A bare number is in ``unit``: y, m, w or d. A range counts by its middle, and a bound as it
    stands.
    """
    text = text.strip().lower()
    parts = re.findall(rf"({_NUMBER})\s*(?:({_UNIT})(?![a-z]))?", text)
    if not parts or len(parts) > 3 or text.startswith("-"):
        return math.nan
    last = parts[-1][1] or unit
    years = [float(number.replace(",", ".")) * _YEARS[(own or last)[0]] for number, own in parts]
    is_range = re.search(r"[-\u2013]|to", text)
    return sum(years) / len(years) if is_range else sum(years)


def _stated_unit(tables: list[Path], column: str) -> str:
    """Find a column's unit in the JSON files of ``tables``: in Units, else in Description.

    BIDS's default is years.
    """
    for path in (table.with_suffix(".json") for table in tables):
        with suppress(VieegError):
            about = entry(read_json(path), column) if path.exists() else None
            if found := re.search(
                rf"\b({_UNIT})\b", str(entry(about, "Units", "")).lower()
            ) or re.search(
                r"\b(year|month|week|day)s\b", str(entry(about, "Description", "")).lower()
            ):
                return found[1][0]
    return "y"


def is_age_column(title: str) -> bool:
    """Whether a column's title is age, or one like age_at_scan or age (months)."""
    return bool(_AGE_COLUMN.fullmatch(folded(title)))


def age_unit(tables: list[Path], title: str) -> str:
    """Return y, m, w or d for an age's column, by its title or the JSON files of ``tables``."""
    column = _AGE_COLUMN.fullmatch(folded(title))
    return ((column and column[1]) or _stated_unit(tables, title))[0]


def is_whole_age(text: str) -> bool:
    """Whether all of ``text`` is an age. :func:`age_in_years` alone would take 3 from "3o"."""
    one = rf"(?:{_NUMBER})\s*(?:{_UNIT})?"
    forms = rf"(?:[<>\u2264\u2265]=?\s*)?{one}\+?|{one}\s*(?:[-\u2013]|to)\s*{one}"
    in_parts = rf"p?(?:(?:{_NUMBER})\s*(?:{_UNIT})\s*){{1,3}}"
    return bool(re.fullmatch(f"{forms}|{in_parts}", text.strip().lower()))


def _is_label(cell: str, key: str, label: str) -> bool:
    """Whether a cell may stand for ``label``. An empty one does, and so does 1 for 01."""
    return cell.casefold() in (
        "",
        "n/a",
        f"{key}-{label}".casefold(),
        label.casefold(),
        label.lstrip("0"),
    )


def _own_rows(recording: Recording, notes: list[str]) -> Iterator[tuple[Path, Row]]:
    """Yield the rows about this recording, its session and its person, in that order."""
    person, session = f"sub-{recording.subject}", recording.entities.get("ses", "")
    folder = recording.root / person
    scans = (
        folder / f"ses-{session}" / f"{person}_ses-{session}_scans.tsv"
        if session
        else folder / f"{person}_scans.tsv"
    )

    def is_own(row: Row) -> bool:
        return (
            _is_label(row.text("participant_id"), "sub", recording.subject)
            and _is_label(row.text("session_id"), "ses", session)
            and (not row.text("filename") or row.text("filename").endswith(recording.home.name))
        )

    for table, column in (
        (scans, "filename"),
        (folder / f"{person}_sessions.tsv", "session_id"),
        (recording.root / "sessions.tsv", "session_id"),
        (recording.root / "participants.tsv", "participant_id"),
    ):
        try:
            rows = read_table(table, [column]) if table.exists() else []
        except VieegError as fault:  # a table that this run does not need must not stop it
            notes.append(f"{table.name} was not searched for the person's age: {fault.cause}.")
            continue
        yield from ((table, row) for row in rows if row.text(column) and is_own(row))


def _age(recording: Recording, notes: list[str]) -> tuple[float, Path] | None:
    for table, row in _own_rows(recording, notes):
        for title in row.titles:
            if is_age_column(title):
                inherited = recording.root / table.name.rpartition("_")[2]
                unit = age_unit([table, inherited], title)
                if math.isfinite(years := age_in_years(row.text(title), unit)):
                    return years, table
    return None


def age_cautions(recording: Recording) -> list[str]:
    """Return a caution if the scans, sessions or participants table gives an age under 18."""
    notes: list[str] = []
    if "sub" not in recording.entities:  # a loose file, as the benchmark takes
        return notes
    if (found := _age(recording, notes)) is None or found[0] >= ADULT_YEARS:
        return notes
    years, table = found
    age = f"{12 * years:.0f} months" if years < _INFANT_YEARS else f"{years:.3g} years"
    infant = (
        " An infant's thin, open skull and slow rhythms differ most."
        if years < _INFANT_YEARS
        else ""
    )
    return [
        *notes,
        (
            f"{CAUTION}{table.name} gives an age of {age}, but the template head, the skull's"
            " conductivity and the MNI atlas are adults'. Places and comparisons with adults may"
            f" be wrong.{infant}"
        ),
    ]
