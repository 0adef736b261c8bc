"""Groups of people, by a column of participants.tsv."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from shlex import quote

from bidsapp.dataset.tables.slips import is_one_slip, is_respelling
from bidsapp.errors import DataError, MissingInputError, UsageError, VieegError
from bidsapp.files.text import MISSING, Row, entry, folded, parse_number, read_json, read_table
from bidsapp.settings import suggestion

_BLANK = "n/a"
_NO_VALUE = (*MISSING, "-", "--", "\u2013", "\u2014", "?", ".", "null")
_SPREADSHEET_ERROR = r"#[A-Z/0]+[!?]"
_MOST_NAMED = 10


def group_key(value: str) -> str:
    """Reduce a group's name to what its spellings share.

    A spreadsheet may have changed the case, or made 1.0 of 1.
    """
    text = " ".join(unicodedata.normalize("NFKC", value).casefold().split())
    try:
        return text if text in MISSING else repr(parse_number(text) + 0)
    except ValueError:
        return text


def is_blank(value: str) -> bool:
    """Whether a cell says that the value is not known."""
    return group_key(value) in _NO_VALUE or bool(re.fullmatch(_SPREADSHEET_ERROR, value))


def label_in(row: Row) -> str:
    """Return the label of a row's participant, without sub-."""
    label = row.text("participant_id")
    return label[4:] if label.lower().startswith("sub-") else label


def listed_people(root: Path) -> set[str] | None:
    """Return the labels in participants.tsv; None if it cannot be read."""
    try:
        return set(map(label_in, read_table(root / "participants.tsv", ["participant_id"])))
    except VieegError:
        return None


def rows_with(root: Path, column: str, flag: str) -> list[Row]:
    """Read participants.tsv, which must have the ``column`` that ``flag`` names."""
    if not (path := root / "participants.tsv").exists():
        remedy = f"Add it, with a column {column}."
        raise MissingInputError(path, f"there is no such file, and {flag} needs it", remedy)
    if not (rows := list(filter(label_in, read_table(path, ["participant_id"])))):
        raise DataError(
            path, "it names nobody under participant_id", "Give each participant a row."
        )
    titles = list(rows[0].titles)
    if (count := list(map(folded, titles)).count(folded(column))) > 1:
        raise DataError(path, f"the column {column} stands twice", "Keep one.")
    if not count:
        remedy = (
            f"{suggestion(column, titles)}Correct {flag}; its columns are {', '.join(titles[:20])}."
        )
        raise DataError(path, f"it has no column {column}", remedy)
    return rows


@dataclass(frozen=True)
class Grouping:
    """One COLUMN=VALUE, and everyone's row of participants.tsv."""

    path: Path
    column: str
    value: str
    rows: dict[str, Row]  # by label

    @classmethod
    def of(cls, root: Path, condition: str, flag: str) -> "Grouping":
        """Read participants.tsv for ``condition``, the COLUMN=VALUE that was given to ``flag``."""
        column, _, value = (part.strip() for part in condition.partition("="))
        if not column or not value:
            raise UsageError(
                flag, f"{condition!r} is not COLUMN=VALUE", "Write it as group=control."
            )
        path, rows = root / "participants.tsv", rows_with(root, column, flag)
        by_label: dict[str, Row] = {}
        for row in rows:
            first = by_label.setdefault(label_in(row), row)
            if [group_key(own.text(column)) for own in (first, row)].count(group_key(value)) == 1:
                raise row.error("participant_id", "each participant once")
        grouping = cls(path, column, value, by_label)
        if not grouping.people:
            present = sorted({row.text(column) for row in rows if not is_blank(row.text(column))})
            remedy = f"Correct {flag}; it has {', '.join(present[:20])}."
            raise DataError(path, f"nobody has {value} under {column}", remedy)
        return grouping

    def group_of(self, label: str) -> str:
        """Return a person's group as it is written; empty for someone who has no row."""
        return self.rows[label].text(self.column) if label in self.rows else ""

    @cached_property
    def people(self) -> set[str]:
        """The labels of those who have the value."""
        wanted = group_key(self.value)
        return {label for label in self.rows if group_key(self.group_of(label)) == wanted}

    @cached_property
    def _sizes(self) -> Counter[str]:
        return Counter(group_key(self.group_of(label)) for label in self.rows)

    @cached_property
    def _spellings(self) -> dict[str, str]:
        return {group_key(own): own for own in map(self.group_of, self.rows)}

    def declared(self) -> list[str]:
        """List the column's Levels in participants.json, where BIDS declares its values."""
        path = self.path.with_suffix(".json")
        levels = entry(entry(read_json(path), self.column), "Levels") if path.exists() else None
        return list(levels) if isinstance(levels, dict) else []

    def probably_meant(self, value: str) -> str | None:
        """Return the commoner or the requested group that ``value`` may be a slip for."""
        key = group_key(value)
        spellings = self._spellings
        for other, size in self._sizes.most_common():
            is_common = other == group_key(self.value) or size > max(self._sizes[key], 2)
            if other == key or is_blank(other) or not is_common:
                continue
            is_rare = self._sizes[key] <= max(2, size / 2)
            if is_respelling(value, spellings[other]) or (
                is_rare and is_one_slip(value, spellings[other])
            ):
                return spellings[other]
        return None

    def _similar_row(self, label: str) -> str:
        """Point to a row with nearly this label, as when a spreadsheet made 1 of 01."""
        similar = [
            row
            for other, row in self.rows.items()
            if folded(other).lstrip("0") == folded(label).lstrip("0")
        ]
        return (
            f" (line {similar[0].line} has {similar[0].text('participant_id')!r})"
            if similar
            else ""
        )

    def require_clear(self, labels: Iterable[str], accepted: Collection[str]) -> None:
        """Refuse people who have no row, no group, or a group that looks like a slip.

        Parameters
        ----------
        labels : iterable of str
            The participants who are analysed.
        accepted : collection of str
            Values that are groups whatever they look like; n/a stands for all blanks.
        """
        known = set(map(group_key, [self.value, *accepted]))
        causes: list[str] = []
        remedies = []
        doubted = []
        labels = sorted(labels)
        for label in labels:
            value = self.group_of(label)
            if label not in self.rows:
                causes.append(f"sub-{label} has no row{self._similar_row(label)}")
                remedies.append(
                    "Add the missing row, or choose the people with --participant-label."
                )
            elif group_key(value) in known or (is_blank(value) and _BLANK in known):
                continue
            elif is_blank(value):
                causes.append(f"line {self.rows[label].line} gives sub-{label} no {self.column}")
                doubted.append(_BLANK)
            elif (meant := self.probably_meant(value)) and group_key(value) not in map(
                group_key, self.declared()
            ):
                given = (
                    f"line {self.rows[label].line} gives sub-{label} the {self.column} {value!r}"
                )
                causes.append(f"{given}, which looks like a slip for {meant!r}")
                doubted.append(value)
        if doubted:
            flags = " ".join(f"--accept-group={quote(value)}" for value in dict.fromkeys(doubted))
            remedies.insert(
                0, f"Correct the table; or, if that is truly a group apart, add {flags}."
            )
        if causes:
            more = f"; and {len(causes) - _MOST_NAMED} more" * (len(causes) > _MOST_NAMED)
            raise DataError(
                self.path, "; ".join(causes[:_MOST_NAMED]) + more, " ".join(dict.fromkeys(remedies))
            )


def people_with(root: Path, condition: str, flag: str) -> set[str]:
    """Return the labels of those who meet ``condition``, the COLUMN=VALUE of ``flag``."""
    return Grouping.of(root, condition, flag).people
