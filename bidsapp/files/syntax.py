"""A module's source as its top-level definitions, without what cannot change a result.

That is comments, docstrings, formatting, most annotations, and the help texts of settings. The
text that remains does not depend on the version of Python, as that of ``ast.dump`` does.
"""

import ast
import hashlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

Dotted = tuple[str, ...]  # a.b.c

# The calls that declare a setting, with the position and the keyword of the help text.
_HELP = {"setting": (1, "text"), "Setting": (2, "help")}
_FIELD_MARKERS = {"ClassVar", "InitVar", "KW_ONLY"}  # a dataclass reads these annotations
_READERS_OF_ANNOTATIONS = (b"__annotations__", b"get_type_hints", b"singledispatch")
_UNWRITTEN = {"ctx", "type_comment", "type_ignores"}
_FUNCTIONS = (ast.FunctionDef, ast.AsyncFunctionDef)


@dataclass(frozen=True)
class Import:
    """``import module``, or ``from module import name`` with ``level`` leading dots."""

    alias: str  # the name that it binds, or *
    module: str
    name: str = ""
    level: int = 0
    binds_top: bool = False  # `import a.b` binds a


@dataclass
class Piece:
    """A statement, or a member of a class, and all that it names."""

    checksum: str = ""
    names: set[Dotted] = field(default_factory=set)
    annotated: set[Dotted] = field(default_factory=set)
    attributes: set[str] = field(default_factory=set)  # also strings, which getattr may be given
    imports: list[Import] = field(default_factory=list)
    decorators: list[Dotted] = field(default_factory=list)
    bases: list[Dotted] = field(default_factory=list)
    # Of a class: its methods, and its attributes that have a value. None if it is no class.
    members: list[tuple[str, "Piece"]] | None = None


@dataclass
class Outline:
    """What a module defines, what it imports, and what else it does as it is imported."""

    definitions: dict[str, list[Piece]] = field(default_factory=dict)
    imports: list[Import] = field(default_factory=list)
    effects: list[Piece] = field(default_factory=list)


def _dotted(node: ast.AST) -> Dotted:
    """Empty unless ``node`` is a name, or an attribute of one."""
    if isinstance(node, ast.Attribute):
        start = _dotted(node.value)
        return start and (*start, node.attr)
    return (node.id,) if isinstance(node, ast.Name) else ()


def _head(node: ast.AST) -> Dotted:
    """The name with which ``a.b(c)[d]`` begins, which is a.b."""
    while not _dotted(node) and isinstance(node, ast.Call | ast.Subscript | ast.Attribute):
        node = node.func if isinstance(node, ast.Call) else node.value
    return _dotted(node)


def _annotated(node: ast.AST) -> Iterator[Dotted]:
    if name := _dotted(node):
        yield name
    elif isinstance(node, ast.Constant) and isinstance(node.value, str):
        try:
            yield from _annotated(ast.parse(node.value, mode="eval"))
        except (SyntaxError, ValueError):  # a Literal
            return
    else:
        for child in ast.iter_child_nodes(node):
            yield from _annotated(child)


def _imports(node: ast.Import | ast.ImportFrom) -> Iterator[Import]:
    for alias in node.names:
        if isinstance(node, ast.ImportFrom):
            yield Import(alias.asname or alias.name, node.module or "", alias.name, node.level)
        else:
            top = alias.name.partition(".")[0]
            yield Import(alias.asname or top, alias.name, binds_top=not alias.asname)


def _is_idle(node: ast.AST) -> bool:
    """A docstring, ``...`` or ``pass``."""
    return type(node) is ast.Pass or (type(node) is ast.Expr and type(node.value) is ast.Constant)


class _Writer:
    """Spells out a tree, and notes what it names."""

    def __init__(self, *, with_annotations: bool, with_help: bool = False) -> None:
        self.with_annotations = with_annotations
        self.with_help = with_help
        self.piece = Piece()
        self.words: list[str] = []
        self.in_class = False

    def finished(self, *nodes: Any) -> Piece:
        self.write(list(nodes))
        self.piece.checksum = hashlib.sha256(" ".join(self.words).encode()).hexdigest()
        return self.piece

    def write(self, node: Any) -> None:
        if special := _SPECIAL.get(type(node)):
            special(self, node)
        elif isinstance(node, ast.AST):
            self.fields(node)
        else:
            self.words.append(ascii(node))

    def fields(self, node: ast.AST) -> None:
        self.words.append(type(node).__name__)
        for name in node._fields:
            value = getattr(node, name, None)
            # Empty fields are left out, because each version of Python adds some.
            if not value or name in _UNWRITTEN:
                continue
            if name in ("annotation", "returns"):
                self.annotation(value)
            else:
                self.words.append(name)
                self.write(value)
        self.words.append(")")

    def several(self, nodes: list[Any]) -> None:
        for node in nodes:
            if not _is_idle(node):
                self.write(node)
        self.words.append("]")

    def annotation(self, node: ast.expr) -> None:
        self.piece.annotated.update(_annotated(node))
        if self.with_annotations:
            self.words.append(_Writer(with_annotations=True).finished(node).checksum)

    def name(self, node: ast.Name) -> None:
        self.piece.names.add((node.id,))
        self.words.append("$" + node.id)

    def attribute(self, node: ast.Attribute) -> None:
        if name := _dotted(node):
            self.piece.names.add(name)
            self.piece.attributes.update(name[1:])
            self.words.append("$" + ".".join(name))
        else:
            self.piece.attributes.add(node.attr)
            self.fields(node)

    def constant(self, node: ast.Constant) -> None:
        if isinstance(node.value, str) and node.value.isidentifier():
            self.piece.attributes.add(node.value)
        self.words.append(ascii(node.value))

    def f_string(self, node: ast.JoinedStr) -> None:
        """Versions of Python part its plain text differently."""
        parts: list[Any] = [""]
        for value in node.values:
            if isinstance(value, ast.Constant):
                parts[-1] += value.value
            else:
                parts += [value, ""]
        self.words.append("JoinedStr")
        self.several(parts)

    def call(self, node: ast.Call) -> None:
        if not self.with_help and type(node.func) is ast.Name and node.func.id in _HELP:
            position, keyword = _HELP[node.func.id]
            arguments = node.args[:position] + node.args[position + 1 :]
            node = ast.Call(node.func, arguments, [k for k in node.keywords if k.arg != keyword])
        self.fields(node)

    def annotated_assignment(self, node: ast.AnnAssign) -> None:
        self.annotation(node.annotation)
        if self.in_class:  # where an annotation makes a field
            markers = {name[-1] for name in _annotated(node.annotation)} & _FIELD_MARKERS
            self.several(["field", *sorted(markers), node.target, node.value])
        elif node.value:
            self.fields(ast.Assign([node.target], node.value))

    def scope(self, node: ast.AST) -> None:
        outer, self.in_class = self.in_class, isinstance(node, ast.ClassDef)
        self.fields(node)
        self.in_class = outer

    def local_import(self, node: ast.Import | ast.ImportFrom) -> None:
        self.piece.imports += _imports(node)
        self.fields(node)


_SPECIAL: dict[type, Any] = {
    list: _Writer.several,
    ast.Name: _Writer.name,
    ast.Attribute: _Writer.attribute,
    ast.Constant: _Writer.constant,
    ast.JoinedStr: _Writer.f_string,
    ast.Call: _Writer.call,
    ast.AnnAssign: _Writer.annotated_assignment,
    **dict.fromkeys((*_FUNCTIONS, ast.ClassDef), _Writer.scope),
    **dict.fromkeys((ast.Import, ast.ImportFrom), _Writer.local_import),
}


def _targets(node: ast.AST) -> Iterator[str]:
    """The names that a statement binds or may change; "" for what has none."""
    if isinstance(node, (*_FUNCTIONS, ast.ClassDef)):
        yield node.name
    elif isinstance(node, ast.Expr):
        if not _is_idle(node):
            head = _head(node.value)
            yield head[0] if len(head) > 1 else ""  # table.update(...), but not setup()
    elif isinstance(getattr(node, "ctx", None), ast.Store | ast.Del) and (head := _head(node)):
        yield head[0]
    elif not isinstance(node, ast.comprehension | ast.Lambda):
        for child in ast.iter_child_nodes(node):
            yield from _targets(child)


def _bound(node: ast.stmt) -> Iterable[str]:
    if isinstance(node, ast.Assign) and [type(target) for target in node.targets] == [ast.Name]:
        return _dotted(node.targets[0])  # spares the walk through a long table
    return dict.fromkeys(_targets(node))


def _class_piece(node: ast.ClassDef, with_annotations: bool) -> Piece:
    members = []
    for statement in node.body:
        if isinstance(statement, ast.AnnAssign) and not statement.value:
            continue
        member = _Writer(with_annotations=with_annotations).finished(statement)
        # In the class's body, its other members go by their bare names.
        outside: list[ast.AST] = [statement]
        if isinstance(statement, _FUNCTIONS):
            outside = [statement.args, *statement.decorator_list]
        bare = _Writer(with_annotations=False).finished(*outside).names
        member.attributes.update(name[0] for name in bare)
        members += [(name, member) for name in _bound(statement)]
    writer = _Writer(with_annotations=with_annotations)
    writer.in_class = True
    others = [statement for statement in node.body if not isinstance(statement, _FUNCTIONS)]
    piece = writer.finished(node.bases, node.keywords, node.decorator_list, others)
    piece.bases = [_head(base) for base in node.bases]
    piece.members = members
    return piece


def _statements(body: list[ast.stmt]) -> Iterator[ast.stmt]:
    """Those that run on import, and those for the type checker."""
    for node in body:
        test = ast.unparse(node.test) if isinstance(node, ast.If) else ""
        if isinstance(node, ast.If) and test == "__name__ == '__main__'":
            yield from node.orelse
        elif isinstance(node, ast.If) and test.endswith("TYPE_CHECKING") and not node.orelse:
            yield from node.body
        elif not _is_idle(node):
            yield node


def outline(source: bytes) -> Outline:
    """Part a module into its definitions.

    A statement that changes one of the module's own names, as ``TABLE["a"] = 1`` does, is a
    further piece of that name's definition. Any other that defines nothing is an effect.
    """
    with_annotations = any(word in source for word in _READERS_OF_ANNOTATIONS)
    found = Outline()
    bindings = []
    for node in _statements(ast.parse(source).body):
        if isinstance(node, ast.Import | ast.ImportFrom):
            found.imports += _imports(node)
            continue
        if isinstance(node, ast.ClassDef):
            piece = _class_piece(node, with_annotations)
        else:
            piece = _Writer(with_annotations=with_annotations).finished(node)
        if isinstance(node, (*_FUNCTIONS, ast.ClassDef)):
            piece.decorators = [_head(decorator) for decorator in node.decorator_list]
            bindings.append(([node.name], piece))
        else:
            found.imports += piece.imports  # under `try` or `if`
            bindings.append(([*_bound(node), *(own.alias for own in piece.imports)], piece))
    foreign = {"", "_", *(own.alias for own in found.imports)}
    for names, piece in bindings:
        for name in names:
            found.definitions.setdefault(name, []).append(piece)
        if not names or foreign.intersection(names):
            found.effects.append(piece)
    return found


def whole_module(source: bytes) -> Piece:
    """All of a module as one piece, with its annotations, which a stranger's code may read."""
    return _Writer(with_annotations=True, with_help=True).finished(ast.parse(source))
