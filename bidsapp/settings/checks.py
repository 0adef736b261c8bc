"""Check one value that a user gave for a setting."""

import difflib
import math
import re
from collections.abc import Mapping
from typing import Any

from bidsapp.errors import UsageError

Bands = tuple[tuple[str, float, float], ...]


def _number(name: str, value: Any, kind: type, allowed: tuple) -> Any:
    is_number = (
        isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value)
    )
    if not is_number or not allowed[0] <= value <= allowed[1] or kind(value) != value:
        wanted = "a whole number" if kind is int else "a number"
        raise UsageError(
            name,
            f"{value!r} is not allowed",
            f"Give {wanted} from {allowed[0]:g} to {allowed[1]:g}.",
        )
    return kind(value)


def _interval(name: str, value: Any, allowed: tuple) -> tuple[float, float]:
    if isinstance(value, list | tuple) and len(value) == 2:
        low, high = (_number(name, edge, float, allowed) for edge in value)
        if low < high:
            return low, high
    raise UsageError(name, f"{value!r} is not allowed", "Give two rising numbers, such as [8, 13].")


def _bands(name: str, value: Any, allowed: tuple) -> Bands:
    rows = value
    if isinstance(value, Mapping):
        rows = [
            (band, *edges) if isinstance(edges, list | tuple) else ()
            for band, edges in value.items()
        ]
    if not (
        isinstance(rows, list | tuple)
        and rows
        and all(
            isinstance(row, list | tuple)
            and row
            and re.fullmatch("[A-Za-z][A-Za-z0-9]*", str(row[0]))
            for row in rows
        )
        and len({row[0] for row in rows}) == len(rows)
    ):
        raise UsageError(
            name,
            f"{value!r} is not allowed",
            "Give alphanumeric names and edges: {alpha = [8, 13]}.",
        )
    return tuple((row[0], *_interval(name, row[1:], allowed)) for row in rows)


def checked(name: str, value: Any, default: Any, allowed: tuple) -> Any:
    """``value`` in the type of ``default``; a UsageError about ``name`` if it is not allowed."""
    if isinstance(default, bool):
        if not isinstance(value, bool):
            raise UsageError(name, f"{value!r} is not allowed", "Give true or false.")
        return value
    if isinstance(default, str):
        if not isinstance(value, str) or (allowed and value.strip().lower() not in allowed):
            raise UsageError(
                name, f"{value!r} is not allowed", f"Give {', '.join(allowed) or 'text'}."
            )
        return value.strip().lower() if allowed else value.strip()
    if default == ():
        words = value if isinstance(value, list | tuple) else [value]
        if not all(isinstance(word, str | int) and str(word).strip() for word in words):
            raise UsageError(
                name, f"{value!r} is not allowed", 'Give a list of names, such as ["spike"].'
            )
        return tuple(dict.fromkeys(str(word).strip() for word in words))
    if isinstance(default, tuple) and isinstance(default[0], str):
        words = value if isinstance(value, list | tuple) and value else [value]
        chosen = {checked(name, word, "", allowed) for word in words}
        return tuple(word for word in allowed if word in chosen)
    if isinstance(default, tuple):
        return (_bands if isinstance(default[0], tuple) else _interval)(name, value, allowed)
    return _number(name, value, type(default), allowed)


def suggestion(word: str, known: list[str]) -> str:
    """The sentence "Did you mean ...?" if a known word is close, else nothing."""
    close = difflib.get_close_matches(word, known, n=1)
    return f"Did you mean {close[0]!r}? " if close else ""
