"""What all suites share: the options of a run, its cases, and the user's own method."""

import runpy
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from bidsapp.errors import DataError, MissingInputError, brief
from bidsapp.workflows.job import generator

Rows = list[dict[str, Any]]
Method = Callable[..., np.ndarray]

_CUSTOM_FORM = "Give --custom-method FILE.py:function."


@dataclass(frozen=True)
class Bench:
    out: Path
    suites: tuple[str, ...]
    full: bool = False
    simulations: int | None = None  # of the headline set of spikes, which is then run alone
    seed: int = 0
    background: Path | None = None
    atlas: Path | None = None
    custom: tuple[str, ...] = ()  # FILE.py:function
    n_sources: int = 8000
    bem_vertices: int = 1500
    nprocs: int = 1

    @property
    def work(self) -> Path:
        return self.out / "work"

    def rng(self, *purpose: object) -> np.random.Generator:
        return generator(self.seed, *map(str, purpose))


@dataclass(frozen=True)
class Case:
    """One call, whose rows are kept so that a rerun resumes."""

    table: str
    run: Callable[..., Rows]  # takes the Bench, then ``arguments``
    arguments: tuple[Any, ...]


def custom_file(method: str) -> Path:
    return Path(method.rpartition(":")[0])


def shown(method: str) -> str:
    return method.rpartition(":")[2]


def load_custom(method: str) -> Method:
    if not (path := custom_file(method)).is_file():
        raise MissingInputError(method, "there is no such file", _CUSTOM_FORM)
    return _imported(method, path.read_bytes())


@cache
def _imported(method: str, _content: bytes) -> Method:
    path = custom_file(method)
    try:
        function = runpy.run_path(str(path)).get(shown(method))
    except Exception as error:
        raise DataError(
            path, f"it cannot be imported ({type(error).__name__}: {brief(error)})", "Correct it."
        ) from None
    if not callable(function):
        raise DataError(path, f"it has no function {shown(method)}", _CUSTOM_FORM)
    return function


def run_custom(
    method: str, data: np.ndarray, gain: np.ndarray, triangles: np.ndarray, baseline: np.ndarray | None
) -> np.ndarray:
    function, remedy = (
        load_custom(method),
        "It must take (data, gain, triangles, sfreq, baseline) and return sources x times.",
    )
    try:
        sources = np.asarray(function(data.copy(), gain.copy(), triangles.copy(), 200.0, baseline), float)
    except Exception as error:
        raise DataError(method, f"it raised {type(error).__name__}: {brief(error)}", remedy) from None
    if sources.shape != (gain.shape[1], data.shape[1]) or not np.isfinite(sources).all() or not sources.any():
        raise DataError(
            method, f"it returned {sources.shape} values that are misshapen, not finite or all zero", remedy
        )
    return sources
