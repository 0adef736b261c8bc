"""A checksum of the code that computes a result, so that no result outlives a change to it."""

import ast
from collections.abc import Iterator
from functools import cache
from pathlib import Path

from bidsapp.files.atomic import digest

_PACKAGE = Path(__file__).parents[1]


def module_file(name: str, root: Path) -> Path | None:
    """The source file of the module ``name``, if it lies under ``root``."""
    start = root.joinpath(*name.split("."))
    return next(
        (path for path in (start / "__init__.py", start.with_suffix(".py")) if path.is_file()), None
    )


def _imports_in(node: ast.AST) -> Iterator[ast.Import | ast.ImportFrom]:
    """Expressions hold none, and are most of the tree."""
    for child in ast.iter_child_nodes(node):
        if isinstance(child, ast.Import | ast.ImportFrom):
            yield child
        elif not isinstance(child, ast.expr):
            yield from _imports_in(child)


@cache
def _import_statements(source: bytes) -> list[ast.Import | ast.ImportFrom]:
    try:
        return list(_imports_in(ast.parse(source)))
    except (SyntaxError, ValueError):  # running it will say so
        return []


def _imported_files(path: Path, root: Path, package: str) -> Iterator[Path | None]:
    for statement in _import_statements(path.read_bytes()):
        for alias in statement.names:
            parent, folder = "", root
            if isinstance(statement, ast.ImportFrom):
                parent = statement.module or ""
                folder = path.parents[statement.level - 1] if statement.level else root
            name = f"{parent}.{alias.name}"
            if folder != root or not package or name.lstrip(".").partition(".")[0] == package:
                yield module_file(name, folder) or module_file(parent or "__init__", folder)


def source_files(start: Path, root: Path, package: str = "") -> list[Path]:
    """``start``, and all that it imports from under ``root``, however indirectly; only from
    ``package``, if given.
    """
    found, waiting = {start}, [start]
    while waiting:
        for path in _imported_files(waiting.pop(), root, package):
            if path and path not in found:
                found.add(path)
                waiting.append(path)
    return sorted(found)


def source_checksum(start: Path, root: Path, package: str = "") -> str:
    """Of the content of :func:`source_files`, wherever they are installed."""
    return digest(*(path.read_bytes() for path in source_files(start, root, package)))


@cache
def code_checksum(file: str) -> str:
    """Of the module ``file``, the parts of vieeg that it imports, the version, and vieeg's data
    files.
    """
    stored = [_PACKAGE / "__init__.py", *sorted(_PACKAGE.glob("*/data/*"))]
    code = source_checksum(Path(file), _PACKAGE.parent, _PACKAGE.name)
    return digest(code, *(path.read_bytes() for path in stored))
