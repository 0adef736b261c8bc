"""Every inverse method, by name.

The command line reads this before NumPy may load, so methods load on demand.
"""

import importlib
import sys
from collections.abc import Sequence
from functools import cache
from importlib import metadata
from typing import TYPE_CHECKING

from bidsapp.errors import UsageError
from bidsapp.files.function_path import FunctionPath

if TYPE_CHECKING:
    from bidsapp.methods.interface import DataKind, Method

# The module whose METHOD it is. The first is the default, and pages show them in this order.
BUILT_IN = {
    "wmem": "bidsapp.methods.built_in.wmem",
    "mne": "bidsapp.methods.built_in.minimum_norm",
    "lcmv": "bidsapp.methods.built_in.lcmv",
    "eloreta": "bidsapp.methods.built_in.eloreta",
    "calibrated": "bidsapp.methods.built_in.calibrated",
    "cmem": "bidsapp.methods.built_in.cmem",
    "dspm": "bidsapp.methods.built_in.dspm",
    "sloreta": "bidsapp.methods.built_in.sloreta",
    "dipole": "bidsapp.methods.built_in.dipole",
}
PAPERS_METHODS = ("wmem", "mne", "lcmv")
DEFAULT_METHOD = next(iter(BUILT_IN))
ENTRY_POINTS = "vieeg.methods"


@cache
def _installed_on(_search_path: tuple[str, ...]) -> dict[str, metadata.EntryPoint]:
    entries = {entry.name: entry for entry in metadata.entry_points(group=ENTRY_POINTS)}
    return dict(sorted(entries.items()))


def _installed() -> dict[str, metadata.EntryPoint]:
    return _installed_on(tuple(sys.path))


def method_names() -> tuple[str, ...]:
    """What --method takes: vieeg's own, and then those of installed packages."""
    return tuple(BUILT_IN | _installed())


def built_in(name: str) -> "Method | None":
    """vieeg's own method of that name, if it has one."""
    return importlib.import_module(BUILT_IN[name]).METHOD if name in BUILT_IN else None


def built_ins(kind: "DataKind | None" = None) -> dict[str, "Method"]:
    """vieeg's own methods by name: all, or those that solve that ``kind`` of data."""
    methods = filter(None, map(built_in, BUILT_IN))
    return {own.name: own for own in methods if kind is None or kind in own.solves}


def method_named(name: str) -> "Method":
    """One of :func:`method_names`.

    An installed method may have the name of one that solves events alone, and then stands for it.
    """
    from bidsapp.methods.outside import InstalledMethod

    if name not in _installed():
        return importlib.import_module(BUILT_IN[name]).METHOD
    if name in built_ins("rest"):
        cause = f"it registers a method under vieeg's own name {name}"
        raise UsageError(
            _installed()[name].value, cause, "Rename its entry point, or uninstall it."
        )
    return InstalledMethod(_installed()[name])


def chosen_methods(names: Sequence[str], custom: Sequence[FunctionPath]) -> list["Method"]:
    """Those of --method, or else the default, and then those of --custom-method."""
    from bidsapp.methods.outside import FileMethod

    return [*map(method_named, names or [DEFAULT_METHOD]), *map(FileMethod, custom)]


def check_names(methods: Sequence["Method"], reserved: Sequence[str] = ()) -> None:
    """Refuse a method from outside whose files would be named like another's.

    ``reserved`` are the other words that name files. A user's sLORETA for rest is welcome, since
    vieeg's has no results there.
    """
    from bidsapp.methods.interface import desc_of

    taken = {word.casefold() for word in (*built_ins("rest"), *reserved)}
    for method in methods:
        if source := method.provenance().get("MethodSource"):
            desc = desc_of(method.name).casefold()
            if not desc:
                raise UsageError(
                    source, "its name has no ASCII letter or digit", "Rename the function."
                )
            if desc in taken:
                raise UsageError(
                    source, "another method or result has that name", "Rename the function."
                )
            taken.add(desc)


def in_page_order(names: Sequence[str]) -> list[str]:
    """vieeg's own as they are registered, and then the others by name."""
    return [name for name in BUILT_IN if name in names] + sorted(set(names) - set(BUILT_IN))
