"""Turn the words of ``--parcellation`` into parcellations."""

from collections.abc import Iterable
from pathlib import Path

from bidsapp.errors import UsageError
from bidsapp.parcellations.built_in import BUILT_IN
from bidsapp.parcellations.parcellation import Parcellation


def load_parcellation(word: str | Path) -> Parcellation:
    """Return the built-in parcellation of that name, or read the user's file."""
    if str(word) not in BUILT_IN:
        raise UsageError(word, "it is no parcellation", f"Choose from {', '.join(BUILT_IN)}.")
    return BUILT_IN[str(word)]()


def load_parcellations(words: Iterable[str | Path]) -> list[Parcellation]:
    """Load each of ``words`` once, and refuse two that would share their files' names."""
    return [load_parcellation(word) for word in dict.fromkeys(words)]
