"""Derivative tables: UTF-8 TSV with n/a for gaps, and a JSON sidecar that explains the columns."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from bidsapp.derivatives.columns import SHARED_BY_TABLE, SHARED_COLUMNS
from bidsapp.errors import DataError, MissingInputError, brief
from bidsapp.files.atomic import json_text

# Columns that stay text even where every value looks like a number.
_TEXT = (
    "name",
    "patient",
    "participant",
    "recording",
    "region_name",
    "channel_a",
    "channel_b",
    "band",
    "reason",
    "event_type",
    "channel",
    "source_a",
    "source_b",
    "method",
    "group",
)
_FORMULA = r"'*\s*[=+@-]."
_NUMBER = r"[+-](\d+\.?\d*|\.\d+)([eE][+-]?\d+)?|-inf"
_REDO = "Run that level again to rewrite it."


def as_text(word: str) -> str:
    """Put an apostrophe before a ``word`` that a spreadsheet would run as a formula.

    Numbers keep their sign.
    """
    return f"'{word}" if re.match(_FORMULA, word) and not re.fullmatch(_NUMBER, word) else word


def _as_given(word: object) -> object:
    """Undo :func:`as_text`."""
    return (
        word[1:]
        if isinstance(word, str) and word.startswith("'") and re.match(_FORMULA, word)
        else word
    )


def _quoted(word: str) -> str:
    """Quote a value that holds a tab, a line break or a quotation mark."""
    return '"' + word.replace('"', '""') + '"' if set(word) & set('\t\r\n"') else word


def _cells(column: pd.Series) -> list[str]:
    if pd.api.types.is_float_dtype(column):
        # All in one call, which is twice as fast.
        form = "%.9g\n" if column.name == "onset" else "%.7g\n"
        return (
            (form * len(column) % tuple(column.astype(float).tolist()))
            .replace("nan", "n/a")
            .splitlines()
        )
    codes, values = pd.factorize(column)
    words = [
        str(value).lower() if pd.api.types.is_bool(value) else str(value) or "n/a"
        for value in values
    ]
    words = [*(_quoted(as_text(word)) for word in words), "n/a"]
    return [words[code] for code in codes.tolist()]


def tsv_text(table: pd.DataFrame) -> str:
    """Return ``table`` as BIDS's TSV, with seven significant digits, and nine for onsets."""
    rows = zip(*(_cells(table[column]) for column in table.columns))
    return "\n".join(
        ["\t".join(_quoted(as_text(title)) for title in table.columns), *map("\t".join, rows), ""]
    )


@dataclass(frozen=True)
class Glossary:
    """What one analysis's columns mean, beside the shared ones.

    The JSON sidecars are made from it.
    """

    columns: Mapping[str, str] = field(default_factory=dict)
    # By the last word of the file's name.
    by_table: Mapping[str, Mapping[str, str]] = field(default_factory=dict)

    def write_table(
        self, folder: Path, stem: str, table: pd.DataFrame, about: Mapping[str, Any]
    ) -> None:
        """Write a table as ``STEM.tsv``, with its sidecar ``STEM.json``.

        Parameters
        ----------
        folder : Path
            A staging folder.
        stem : str
            The files' name without its extension. Its last word chooses among ``by_table``.
        table : pandas.DataFrame
            Every column must be explained by this glossary, the shared one, or ``about``.
        about : mapping
            The entries that head the sidecar.
        """
        suffix = stem.rpartition("_")[2]
        known = {
            **SHARED_COLUMNS,
            **self.columns,
            **SHARED_BY_TABLE.get(suffix, {}),
            **self.by_table.get(suffix, {}),
        }
        columns = {
            as_text(name): {"Description": known[name]}
            for name in table.columns
            if name not in about
        }
        (folder / f"{stem}.tsv").write_text(tsv_text(table), encoding="utf-8", newline="\n")
        (folder / f"{stem}.json").write_text(json_text({**about, **columns}), encoding="utf-8")


write_table = Glossary().write_table  # for a table of shared columns alone


def load_table(path: Path, columns: list[str] | None = None) -> pd.DataFrame:
    """Load a table that vieeg wrote, or only its ``columns``."""
    try:
        table = pd.read_csv(
            path,
            sep="\t",
            usecols=columns,
            dtype=dict.fromkeys(_TEXT, str),
            na_values=["n/a"],
            keep_default_na=False,
        )
    except OSError as error:
        raise MissingInputError(path, f"it cannot be read ({error.strerror})", _REDO) from None
    except ValueError as error:
        raise DataError(path, f"it is damaged ({brief(error)})", _REDO) from None
    for name in table.select_dtypes(exclude=["number", "bool"]):
        if changed := {
            word: _as_given(word)
            for word in table[name].dropna().unique()
            if _as_given(word) != word
        }:
            table[name] = table[name].replace(changed)
    return table.rename(columns=_as_given)
