"""Save vieeg's dataclasses exactly, as JSON and NumPy arrays. Reading one runs no stored code."""

import importlib
import json
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

Arrays = dict[str, np.ndarray]


def _packed(value: Any, arrays: Arrays) -> Any:
    """``value`` as JSON, in which each array is the name that it gets in ``arrays``."""
    if isinstance(value, np.ndarray | np.generic):
        arrays[name := f"array{len(arrays)}"] = np.asarray(value)
        return {"array" if isinstance(value, np.ndarray) else "scalar": name}
    if isinstance(value, sparse.csr_array):
        return {"sparse": _packed([(value.data, value.indices, value.indptr), value.shape], arrays)}
    if is_dataclass(value):
        own = {spec.name: _packed(getattr(value, spec.name), arrays) for spec in fields(value)}
        return {"dataclass": [type(value).__module__, type(value).__name__, own]}
    if isinstance(value, dict):
        return {"dict": [_packed(list(pair), arrays) for pair in value.items()]}
    if type(value) is tuple:
        return {"tuple": _packed(list(value), arrays)}
    if isinstance(value, list):
        return [_packed(part, arrays) for part in value]
    if value is None or isinstance(value, str | int | float):
        return value
    raise TypeError(f"A {type(value).__name__} cannot be saved.")


def _own_dataclass(module: str, name: str) -> Any:
    kind = getattr(importlib.import_module(module), name) if module.startswith("bidsapp.") else None
    if not is_dataclass(kind):
        raise ValueError(f"{module}.{name} is not one of vieeg's dataclasses")
    return kind


def _unpacked(content: Any, arrays: Arrays) -> Any:
    if isinstance(content, list):
        return [_unpacked(part, arrays) for part in content]
    if not isinstance(content, dict):
        return content
    ((kind, inner),) = content.items()
    match kind:
        case "array":
            return arrays[inner]
        case "scalar":
            return arrays[inner][()]
        case "sparse":
            return sparse.csr_array(*_unpacked(inner, arrays))
        case "dataclass":
            module, name, own = inner
            values = {key: _unpacked(part, arrays) for key, part in own.items()}
            return _own_dataclass(module, name)(**values)
        case "dict":
            return dict(_unpacked(inner, arrays))
        case "tuple":
            return tuple(_unpacked(inner, arrays))
    raise ValueError(f"{kind!r} is no kind of saved value")


def write_packed(path: Path, value: Any) -> None:
    """Write ``value`` to the file ``path``, which ends in .npz.

    It may hold arrays, sparse matrices, plain values and containers, and dataclasses of those.
    """
    arrays: Arrays = {}
    layout = np.array(json.dumps(_packed(value, arrays)).encode())
    np.savez(path, layout=layout, **arrays)  # type: ignore[arg-type]  # no array is allow_pickle


def read_packed(path: Path) -> Any:
    """The value that :func:`write_packed` wrote to ``path``."""
    with np.load(path) as stored:
        arrays = dict(stored)
    return _unpacked(json.loads(arrays["layout"].item()), arrays)
