"""Only bidsapp/private_api/ uses a library's private names."""

import ast
import importlib
import re

import pytest

from tests.support import ROOT

OURS = ("bidsapp", "vieeg")
DOCUMENTED = {"_fields", "_replace", "_asdict", "_exit"}  # of named tuples, ast and os


def is_private(name):
    return bool(re.match("_[A-Za-z]", name)) and name not in DOCUMENTED


def defined(nodes):
    """The names that a module gives to its functions, its fields and its own attributes."""
    for node in nodes:
        match node:
            case ast.FunctionDef(name) | ast.ClassDef(name) | ast.Name(name, ast.Store()):
                yield name
            case ast.Attribute(ast.Name("self"), name, ast.Store()):
                yield name


def overridden(node, nodes):
    """The private names in a class that a library's base of it has too."""
    imports = [own for own in nodes if isinstance(own, ast.Import | ast.ImportFrom)]
    origins = {
        alias.asname or alias.name: ".".join(filter(None, [getattr(own, "module", ""), alias.name]))
        for own in imports
        for alias in own.names
    }
    used = {*defined(ast.walk(node)), *(getattr(own, "attr", "") for own in ast.walk(node))}
    for base in node.bases:
        first, *rest = ast.unparse(base).partition("[")[0].split(".")
        if first in origins and not origins[first].startswith(OURS) and any(map(is_private, used)):
            module, _, name = ".".join([origins[first], *rest]).rpartition(".")
            yield from used.intersection(dir(getattr(importlib.import_module(module), name)))


def foreign_names(nodes, our_attributes=frozenset()):
    """``our_attributes`` may be inherited from another of our modules."""
    own = set(defined(nodes))
    found = set()
    for node in nodes:
        match node:
            case ast.Import(aliases):
                found.update(part for alias in aliases for part in alias.name.split("."))
            case ast.ImportFrom(str(module), aliases) if not module.startswith(OURS):
                found.update([*module.split("."), *(alias.name for alias in aliases)])
            case ast.Attribute(ast.Name("self") | ast.Call(ast.Name("super")), name):
                found |= {name} - own - our_attributes
            case ast.Attribute(_, name):
                found |= {name} - own
            case ast.Subscript(_, ast.Constant(str(name)), ast.Load()) | ast.keyword(str(name)):
                found.add(name)
            case ast.Call(ast.Name("getattr" | "setattr" | "hasattr"), [_, ast.Constant(name), *_]):
                found.add(name)
            case ast.ClassDef():
                found.update(overridden(node, nodes))
    return set(filter(is_private, found))


def test_no_other_module_uses_a_private_name():
    paths = [path for top in (*OURS, "tools") for path in (ROOT / top).rglob("*.py")]
    modules = {
        path.relative_to(ROOT).as_posix(): list(ast.walk(ast.parse(path.read_bytes())))
        for path in paths
        if path.parent.name != "private_api"
    }
    ours = {name for nodes in modules.values() for name in defined(nodes)}
    found = {path: foreign_names(nodes, ours) for path, nodes in modules.items()}
    assert {path: names for path, names in found.items() if names} == {}


@pytest.mark.parametrize(
    ("source", "name"),
    [
        ("from mne._fiff.proj import make_projector", "_fiff"),
        ("from mne.forward import _prep_meg_channels as prepare", "_prep_meg_channels"),
        ("raw._data[0] = 1", "_data"),
        ("getattr(raw, '_cals')", "_cals"),
        ("forward['_orig_sol']", "_orig_sol"),
        ("import mne\nclass A(mne.io.BaseRaw):\n def _read_segment(self): ...", "_read_segment"),
    ],
)
def test_each_form_of_use_is_noticed(source, name):
    assert foreign_names(list(ast.walk(ast.parse(source)))) == {name}
