"""Columns of participants.tsv as the covariates of a comparison."""

import math
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from shlex import quote

import numpy as np

from bidsapp.dataset.tables.age import age_in_years, age_unit, is_age_column, is_whole_age
from bidsapp.dataset.tables.participants import Grouping, group_key, is_blank, label_in, rows_with
from bidsapp.errors import DataError
from bidsapp.files.text import entry, folded, parse_number, read_json, shortened

FLAG = "--covariates"
_OLDEST_YEARS = 125
_LEAST_FREEDOM = 5  # people beyond the fitted numbers
_CLOSE_TO_CONFOUNDED = 0.8  # R squared of the groups; a variance inflation of 5
_SEXES = {"male": "m", "female": "f", "other": "o"}
# The spellings that BIDS allows for one value.
_SYNONYMS = {
    "sex": _SEXES,
    "gender": _SEXES,
    "handedness": {"left": "l", "right": "r", "ambidextrous": "a"},
}
_THOUSANDS = r"[1-9]\d{0,2},\d{3}"


def _is_number(text: str) -> bool:
    try:
        return math.isfinite(parse_number(text))
    except ValueError:
        return False


@dataclass(frozen=True)
class Covariate:
    """One column, which holds either numbers or categories."""

    cells: Grouping  # everyone's cell; it asks for no value
    accepted: Collection[str]  # categories that are no slips

    @classmethod
    def of(cls, root: Path, column: str, accepted: Collection[str] = ()) -> "Covariate":
        """Read ``column`` of the participants.tsv in ``root``."""
        rows = rows_with(root, column, FLAG)
        by_label = {label_in(row): row for row in rows[::-1]}
        for row in rows:
            if group_key(by_label[label_in(row)].text(column)) != group_key(row.text(column)):
                raise row.error("participant_id", f"each participant one {column}")
        return cls(Grouping(root / "participants.tsv", column, "", by_label), accepted)

    @property
    def name(self) -> str:
        """As the user gave it."""
        return self.cells.column

    @cached_property
    def _filled(self) -> list[str]:
        return [own for own in map(self.cells.group_of, self.cells.rows) if not is_blank(own)]

    @cached_property
    def _levels(self) -> list[str]:
        return self.cells.declared()

    @cached_property
    def is_numeric(self) -> bool:
        """Whether half of the cells are numbers, and participants.json gives Units or no Levels."""
        if is_age_column(self.name):
            return 2 * sum(map(is_whole_age, self._filled)) >= len(self._filled)
        if self._levels:
            about = entry(read_json(self.cells.path.with_suffix(".json")), self.name)
            if not entry(about, "Units"):
                return False
        # With their marks, so that a column of 12% or 1,234.5 is refused and makes no categories.
        numbers = [own for own in self._filled if re.fullmatch(r"\W*\d[\d\W]*([eE].?\d+)?", own)]
        return 2 * len(numbers) >= len(self._filled)

    @cached_property
    def _age_unit(self) -> str:
        return age_unit([self.cells.path], self.name)

    @cached_property
    def _may_part_thousands(self) -> bool:
        """Whether 1,250 stands beside 980 or 1.5, and no comma is clearly a decimal one."""
        with_comma = [own for own in self._filled if "," in own]
        return len(with_comma) < len(self._filled) and all(
            re.fullmatch(_THOUSANDS, own) for own in with_comma
        )

    def _number(self, label: str) -> float:
        row, text = self.cells.rows[label], self.cells.group_of(label)
        if is_age_column(self.name):
            years = age_in_years(text, self._age_unit) if is_whole_age(text) else math.nan
            if _is_number(text):
                years = parse_number(text) * age_in_years("1", self._age_unit)
            if not 0 <= years <= _OLDEST_YEARS:
                raise row.error(self.name, "an age, or n/a; other Units go in participants.json")
            return years
        if "," in text and self._may_part_thousands:
            raise row.error(self.name, "it with a decimal point, or without a mark of thousands")
        if not _is_number(text):
            raise row.error(self.name, "a number or n/a, or list Levels in participants.json")
        return parse_number(text)

    def _category(self, label: str) -> str:
        text = self.cells.group_of(label)
        synonyms = _SYNONYMS.get(folded(self.name), {})
        key = synonyms.get(group_key(text), group_key(text))
        is_sure = key in map(group_key, [*synonyms.values(), *self.accepted, *self._levels])
        if not is_sure and (meant := self.cells.probably_meant(text)):
            wanted = f"{meant!r} if that is meant, or else add --accept-group={quote(text)}"
            raise self.cells.rows[label].error(self.name, wanted)
        return key

    def value(self, label: str) -> float | str | None:
        """Return a person's number or category, or None if it is not known.

        Ages are in years. Raises a DataError for a cell that cannot be read.
        """
        if is_blank(self.cells.group_of(label)):
            return None
        return self._number(label) if self.is_numeric else self._category(label)

    def columns(self, labels: Sequence[str]) -> np.ndarray:
        """People x columns: the numbers, or a 0 or 1 for each category but the first."""
        values = np.array([self.value(label) for label in labels])[:, None]
        return values if self.is_numeric else (values == np.unique(values)[1:]).astype(float)

    def described(self, labels: Sequence[str]) -> str:
        """Say how the column was taken, so that a code that was read as a number shows."""
        values = np.unique([str(self.value(label)) for label in labels])
        if not self.is_numeric:
            return f"{self.name} (categories: {shortened(values.tolist(), 8)})"
        low, high = np.sort(values.astype(float))[[0, -1]]
        inexact = {
            f"{text} as {self.value(label):g}": None
            for label in labels
            if not _is_number(text := self.cells.group_of(label))
        }
        taken = f"; {shortened(list(inexact), 3)}" * bool(inexact)
        return f"{self.name} (a number from {low:g} to {high:g}{taken})"


def read_covariates(
    root: Path, columns: Sequence[str], accepted: Collection[str] = ()
) -> list[Covariate]:
    """Read each of ``columns`` once."""
    once = {folded(column): column for column in columns}
    return [Covariate.of(root, column, accepted) for column in once.values()]


def design(covariates: Sequence[Covariate], labels: Sequence[str]) -> np.ndarray:
    """People x columns, for people who have every value."""
    return np.hstack([covariate.columns(labels) for covariate in covariates])


def _explained(columns: np.ndarray, by: np.ndarray) -> float:
    """Return the largest share of the variance of any mix of ``columns`` that ``by`` explains."""
    if not by.shape[1]:
        return 0.0
    one, other = (np.linalg.qr(own - own.mean(axis=0))[0] for own in (columns, by))
    return float(np.linalg.norm(one.T @ other, 2) ** 2)


def require_separable(
    covariates: Sequence[Covariate],
    labels: Sequence[str],
    who: str,
    in_first: np.ndarray | None = None,
) -> list[str]:
    """Refuse covariates whose effects cannot be told from each other's or the groups'.

    Parameters
    ----------
    covariates : sequence of Covariate
    labels : sequence of str
        The people who are fitted, each of whom has every value.
    who : str
        What an error calls them, such as "controls".
    in_first : ndarray of bool, shape (n_people,), optional
        Who is in the first of two groups.

    Returns
    -------
    list of str
        A caution, if the covariates nearly determine the group.
    """
    path = covariates[0].cells.path
    fitted = np.empty((len(labels), 0))
    for index, covariate in enumerate(covariates):
        name, columns = covariate.name, covariate.columns(labels)
        remedy = f"Leave {name} out of {FLAG}."
        if not np.ptp(columns, axis=0).any():
            cause = f"all {len(labels)} {who} have {covariate.cells.group_of(labels[0])!r}"
            raise DataError(path, f"{cause} under {name}", remedy)
        needed = fitted.shape[1] + columns.shape[1] + 1 + (in_first is not None) + _LEAST_FREEDOM
        if len(labels) < needed:
            cause = f"{len(labels)} {who} are too few to fit {covariate.described(labels)} too"
            raise DataError(path, f"{cause}, which takes {needed}", remedy)
        if _explained(columns, fitted) > 1 - 1e-9:
            earlier = " and ".join(own.name for own in covariates[:index])
            raise DataError(path, f"among the {who}, {name} follows from {earlier}", remedy)
        fitted = np.hstack([fitted, columns])
        if in_first is not None and _explained(1.0 * in_first[:, None], fitted) > 1 - 1e-9:
            cause = f"the group follows from {name}, so their effects cannot be told apart"
            raise DataError(path, cause, f"Compare groups that overlap in {name}.")
    share = 0 if in_first is None else _explained(1.0 * in_first[:, None], fitted)
    caution = (
        f"The covariates explain {share:.0%} of who is in which group. The test has little power,"
        " and rests on their effects being linear."
    )
    return [caution] * (share > _CLOSE_TO_CONFOUNDED)
