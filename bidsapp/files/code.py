"""A checksum of the code that computes a result, so that no result outlives a change to it."""

import inspect
from collections.abc import Callable, Iterator
from functools import cache, lru_cache
from pathlib import Path
from types import ModuleType

from bidsapp.files.atomic import digest
from bidsapp.files.reach import Package, Reach, Target, module_file
from bidsapp.files.syntax import Piece, whole_module

_PACKAGE = Package(Path(__file__).parents[1])

Code = Callable[..., object] | ModuleType | str


def _target(code: Code) -> Target:
    if isinstance(code, str):
        return Target(Path(code), "")
    if isinstance(code, ModuleType):
        return Target(Path(inspect.getfile(code)), "")
    code = inspect.unwrap(code)
    file, name = Path(inspect.getfile(code)), code.__qualname__.partition(".")[0]
    return Target(file, name if name in _PACKAGE.outline(file).definitions else "")


def reach_of(package: Package, *targets: Target) -> Reach:
    """All of ``package`` that ``targets`` can run."""
    reach = Reach(package)
    for target in targets:
        reach.add(target)
    return reach


@cache
def _data_checksum(folder: Path) -> str:
    files = sorted(path for path in folder.rglob("[!.]*") if path.is_file())
    return digest(*(part for path in files for part in (path.name, path.read_bytes())))


def reach_checksum(reach: Reach) -> str:
    """A checksum of the reached code, and of the data/ folders of its subpackages."""
    top = reach.package.folder
    parts = {file.relative_to(top).parts[0] for file in reach.files if file.is_relative_to(top)}
    folders = (top / part / "data" for part in sorted(parts))
    return digest(reach.pieces, [_data_checksum(path) for path in folders if path.is_dir()])


@cache
def code_checksum(*objects: Code) -> str:
    """A checksum of all of vieeg's code that ``objects`` can reach.

    It follows names from one top-level definition to the next, through imports, and into the
    methods of objects that the code is handed. What a module does on import counts too, and so
    do vieeg's data files. Comments, docstrings, formatting, annotations, the help texts of
    settings and the version do not count, nor do the version of Python and the install path.

    Parameters
    ----------
    *objects : function, class, module, or a module's ``__file__``
        A method stands for its class, and a nested function for the outer one.

    Returns
    -------
    str
        24 hexadecimal digits.

    Notes
    -----
    A module that is imported by a string is not followed, and nor is a callback or a subclass
    that the caller hands in. Each counts for the code that names it. The key of a stage must
    therefore also hold the keys of the stages before it.
    """
    return reach_checksum(reach_of(_PACKAGE, *map(_target, objects)))


@lru_cache(maxsize=256)
def _users_module(source: bytes) -> Piece:
    try:
        return whole_module(source)
    except (SyntaxError, ValueError, RecursionError):  # running it will say what is wrong
        return Piece(checksum=digest(source))


def _imported_files(path: Path, root: Path, package: str) -> Iterator[Path | None]:
    for own in _users_module(path.read_bytes()).imports:
        folder = path.parents[own.level - 1] if own.level else root
        name = f"{own.module}.{own.name}".strip(".")
        if folder != root or not package or name.partition(".")[0] == package:
            yield module_file(name, folder) or module_file(own.module or "__init__", folder)


def source_files(start: Path, root: Path, package: str = "") -> list[Path]:
    """``start``, and all that it imports from under ``root``, however indirectly.

    If ``package`` is given, only its modules are followed.
    """
    found, waiting = {start}, [start]
    while waiting:
        for path in _imported_files(waiting.pop(), root, package):
            if path and path not in found:
                found.add(path)
                waiting.append(path)
    return sorted(found)


def source_checksum(start: Path, root: Path, package: str = "") -> str:
    """A checksum of a user's :func:`source_files`, without comments, docstrings and formatting."""
    files = source_files(start, root, package)
    return digest(*(_users_module(path.read_bytes()).checksum for path in files))


def former_source_checksum(start: Path, root: Path, package: str = "") -> str:
    """What earlier releases recorded for the same files, which is a checksum of their bytes."""
    return digest(*(path.read_bytes() for path in source_files(start, root, package)))
