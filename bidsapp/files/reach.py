"""The definitions of a package that some of its code can reach, found without running it."""

import gc
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import NamedTuple

from bidsapp.files.syntax import Dotted, Import, Outline, Piece, outline

# Bases from the standard library that call no method of their subclasses.
_PASSIVE_BASES = {"ABC", "Generic", "NamedTuple", "Protocol", "TypedDict"}
_BOOKKEEPING = {"__version__", "code_checksum"}  # they name a result, and compute none of it


class Target(NamedTuple):
    """What a name stands for: a definition, a whole module, or something of a library's."""

    file: Path | None  # None for a library's
    name: str  # empty for a whole module


def module_file(name: str, root: Path) -> Path | None:
    """The source file of the module ``name``, if it lies under ``root``."""
    start = root.joinpath(*name.split("."))
    return next(
        (path for path in (start / "__init__.py", start.with_suffix(".py")) if path.is_file()), None
    )


class Package:
    """The source in the folder of one package. Each file is read once, when it is needed."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.outline = cache(self._outline)
        self.file = cache(self._file)
        self.label = cache(self._label)
        self.imported = cache(self._imported)
        self._global = cache(self._look_up)

    def _outline(self, file: Path) -> Outline:
        # A tree has no cycles, and searching it for some would double the time.
        was_on = gc.isenabled()
        gc.disable()
        try:
            return outline(file.read_bytes())
        finally:
            if was_on:
                gc.enable()

    def _file(self, module: str) -> Path | None:
        is_own = module.partition(".")[0] == self.folder.name
        return module_file(module, self.folder.parent) if is_own else None

    def _label(self, file: Path) -> str:
        """The module's name, which is the same wherever the package is installed."""
        if not file.is_relative_to(self.folder):
            return file.stem
        parts = file.relative_to(self.folder.parent).with_suffix("").parts
        return ".".join(parts).removesuffix(".__init__")

    def _absolute(self, file: Path, own: Import) -> str:
        if not own.level:
            return own.module
        parent = self.label(file.parents[own.level - 1] / "__init__.py")
        return f"{parent}.{own.module}".rstrip(".")

    def loaded_by(self, file: Path, own: Import) -> Iterator[Path]:
        """The package's modules that one import in ``file`` runs."""
        parts = f"{self._absolute(file, own)}.{own.name}".rstrip(".").split(".")
        found = (self.file(".".join(parts[: end + 1])) for end in range(len(parts)))
        return filter(None, found)

    def _imported(self, file: Path) -> set[Path]:
        imports = [Import("", self.label(file)), *self.outline(file).imports]
        return {path for own in imports for path in self.loaded_by(file, own)}

    def _through(self, file: Path, own: Import, name: Dotted) -> list[Target]:
        """What ``name`` stands for, if the import ``own`` binds its first part."""
        module = own.alias if own.binds_top else self._absolute(file, own)
        rest = name if own.alias == "*" else (own.name, *name[1:]) if own.name else name[1:]
        if not (source := self.file(module)):
            return [Target(None, ".".join((module, *rest)))]
        return self._inside(source, rest)

    def _inside(self, file: Path, name: Dotted) -> list[Target]:
        """What the attribute ``name`` of a module stands for."""
        if not name:
            return [Target(file, "")]
        if file.name == "__init__.py" and (below := self.file(f"{self.label(file)}.{name[0]}")):
            own = [Target(file, name[0])] if name[0] in self.outline(file).definitions else []
            for other in self.outline(file).imports:  # a function named as its module is
                if other.alias == name[0] and self.file(self._absolute(file, other)) != file:
                    own += self._through(file, other, name)
            return own + self._inside(below, name[1:])
        return self._global(file, name)

    def _look_up(self, file: Path, name: Dotted) -> list[Target]:
        module = self.outline(file)
        found = [Target(file, name[0])] if name[0] in module.definitions else []
        for own in module.imports:
            if own.alias in (name[0], "*"):
                found += self._through(file, own, name)
        return found

    def targets(self, file: Path, name: Dotted, piece: Piece | None = None) -> list[Target]:
        """What ``name`` may stand for in ``piece`` of ``file``; nothing if it is a local."""
        found = self._global(file, name) if name else []
        for own in piece.imports if piece else ():
            if own.alias in name[:1]:
                found = found + self._through(file, own, name)
        return found


class Reach:
    """All that the code given to :meth:`add` can run.

    A class that the code names counts with all its members. A class that only an annotation
    names is one whose objects the code may be handed, and so are the classes of its fields. Of
    such a class only those members count whose names the code uses, and the special methods.

    Attributes
    ----------
    pieces : dict
        The checksum of each piece of code, by a label that says where it is defined.
    files : set of Path
        The modules that hold them.
    """

    def __init__(self, package: Package) -> None:
        self.package = package
        self.pieces: dict[str, str] = {}
        self.files: set[Path] = set()
        self._waiting: list[tuple[Path, str, Piece]] = []
        self._named: set[Target] = set()
        self._handed: set[Target] = set()
        self._loaded: set[Path] = set()
        self._attributes: set[str] = set()
        self._unused_members: dict[str, list[tuple[Path, str, Piece]]] = {}

    def add(self, target: Target) -> None:
        """Take in a definition or a whole module, and all that it reaches."""
        self._name(target)
        while self._waiting:
            self._take(*self._waiting.pop())

    def _labelled(self, file: Path, name: str) -> Iterator[tuple[str, Piece]]:
        for index, piece in enumerate(self.package.outline(file).definitions[name]):
            yield f"{self.package.label(file)}:{name}:{index}", piece

    def _name(self, target: Target) -> None:
        file, name = target
        if file is None or target in self._named or name in _BOOKKEEPING:
            return
        self._named.add(target)
        self._load(file)
        if name:
            for label, piece in self._labelled(file, name):
                self._waiting.append((file, label, piece))
                self._waiting += [(file, *own) for _, own in _members(label, piece)]
            return
        module = self.package.outline(file)
        is_facade = file.name == "__init__.py" or "__all__" in module.definitions
        for own in [*module.definitions, *(own.alias for own in module.imports if is_facade)]:
            for found in self.package.targets(file, (own,)):
                self._name(found)

    def _load(self, start: Path) -> None:
        """Take in what importing a module does, besides defining names."""
        waiting = [start]
        while waiting:
            if (file := waiting.pop()) in self._loaded:
                continue
            self._loaded.add(file)
            waiting += self.package.imported(file)
            module = self.package.outline(file)
            for index, piece in enumerate(module.effects):
                self._waiting.append((file, f"{self.package.label(file)}::{index}", piece))
            for name, pieces in module.definitions.items():
                # One of the package's own decorators may enter it in a table.
                decorators = (own for piece in pieces for own in piece.decorators)
                if any(t.file for own in decorators for t in self.package.targets(file, own)):
                    self._name(Target(file, name))

    def _hand(self, file: Path, names: set[Dotted] | list[Dotted], piece: Piece) -> None:
        """Note the classes ``names``, whose objects the code may get without making them."""
        for target in (t for name in names for t in self.package.targets(file, name, piece)):
            if target.file and target.name and target not in self._handed:
                self._handed.add(target)
                for label, own in self._labelled(target.file, target.name):
                    self._hand_class(target.file, target.name, label, own)

    def _hand_class(self, file: Path, name: str, label: str, piece: Piece) -> None:
        if piece.members is None:  # an alias
            self._hand(file, piece.names, piece)
            return
        for base in piece.bases:
            is_own = any(target.file for target in self.package.targets(file, base))
            if not is_own and not _PASSIVE_BASES.intersection(base):
                self._name(Target(file, name))  # the library may call any of its methods
        self._hand(file, [*piece.bases, *piece.annotated], piece)
        for attribute, member in _members(label, piece):
            if attribute in self._attributes or attribute.endswith("__"):
                self._waiting.append((file, *member))
            else:
                self._unused_members.setdefault(attribute, []).append((file, *member))

    def _take(self, file: Path, label: str, piece: Piece) -> None:
        if label in self.pieces:
            return
        self.files.add(file)
        meanings = set()
        for name in piece.names:
            for target in self.package.targets(file, name, piece):
                where = self.package.label(target.file) if target.file else ""
                meanings.add(f"{name[0]}={where}:{target.name}")
                self._name(target)
        self.pieces[label] = " ".join([piece.checksum, *sorted(meanings)])
        for own in piece.imports:
            for path in self.package.loaded_by(file, own):
                self._load(path)
        self._hand(file, piece.annotated, piece)
        for attribute in piece.attributes - self._attributes:
            self._attributes.add(attribute)
            self._waiting += self._unused_members.pop(attribute, [])


def _members(label: str, piece: Piece) -> Iterator[tuple[str, tuple[str, Piece]]]:
    """Each member's name, with its label and its code. A property and its setter share a name."""
    seen: list[str] = []
    for name, member in piece.members or ():
        yield name, (f"{label}:{name}:{seen.count(name)}", member)
        seen.append(name)
