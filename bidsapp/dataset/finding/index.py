"""Ask pybids about a list of files: their entities, which pass a query, and what they inherit.

vieeg lists the folders itself, and gives pybids paths that begin at the dataset's root. pybids' own
walk takes a CTF or 4D folder for many files, reads entities from the folders above the dataset, and
visits every participant.
"""

import json
import re
from collections.abc import Mapping, Sequence
from functools import cache, lru_cache
from pathlib import Path, PurePath
from typing import Any

import bids
from bids.layout import BIDSLayout, parse_file_entities
from bids.layout import Query as Presence
from bids.layout.models import Config

from bidsapp.private_api.in_pybids import ListIndexer

# By the key in file names, or suffix, datatype or extension; None is absent, "*" any.
Query = Mapping[str, list[Any]]

_LABEL = "[a-zA-Z0-9+]+"
_ANY_LABEL = r"[^_./\\]+"  # for --skip-bids-validation
_NOT_IN_PAIRS = ("suffix", "datatype", "extension")


@cache
def _configuration() -> dict[str, Any]:
    """Return pybids' entities, with split, and with a suffix for a 4D folder's bare name."""
    paths = bids.config.get_option("config_paths")
    known = [
        own
        for name in ("bids", "derivatives")
        for own in json.loads(Path(paths[name]).read_text())["entities"]
    ]
    patterns = {
        own["name"]: own["pattern"].replace(_LABEL, _ANY_LABEL)
        for own in known
        if "-(" in own["pattern"]
    }
    patterns |= {own["name"]: own["pattern"] for own in known if own["name"] in _NOT_IN_PAIRS}
    patterns |= {"split": r"_split-(\d+)", "suffix": r"[_/]([a-zA-Z0-9]+)(?:\.[^/]+)?$"}
    kinds = dict.fromkeys(patterns, "str") | {"run": "int", "split": "int"}
    return {
        "name": "vieeg",
        "entities": [{"name": n, "pattern": patterns[n], "dtype": kinds[n]} for n in patterns],
    }


@cache
def entity_keys() -> dict[str, str]:
    """Map pybids' name of each entity to its key in file names, such as subject to sub."""
    keys = {}
    for entity in _configuration()["entities"]:
        in_pair = re.search(r"([a-z]+)-\(", entity["pattern"])
        keys[entity["name"]] = in_pair[1] if in_pair else entity["name"]
    return keys


@cache
def _pair_entities() -> list[Any]:
    return [
        entity
        for name, entity in Config.load(_configuration()).entities.items()
        if name not in _NOT_IN_PAIRS
    ]


@lru_cache(maxsize=2**14)
def _parsed(name: str) -> dict[str, str]:
    found = parse_file_entities(f"/{name}", entities=_pair_entities())
    return {entity_keys()[entity]: str(label) for entity, label in found.items()}


def entities(path: PurePath) -> dict[str, str]:
    """Return the key-value pairs of a file's name, with the labels as they are written."""
    return dict(_parsed(path.name))


def has_foreign_entity(path: PurePath) -> bool:
    """Whether the name holds a pair that BIDS does not know, which pybids passes over."""
    return sum("-" in part for part in path.name.split(".")[0].split("_")) > len(_parsed(path.name))


@lru_cache(maxsize=8)
def _layout(names: tuple[str, ...]) -> BIDSLayout:
    # pybids takes longer to set up an entity than to index a file, so it gets only those that
    # occur.
    keys = {*_NOT_IN_PAIRS, *(key for name in names for key in re.findall(r"([a-z]+)-", name))}
    used = [
        entity for entity in _configuration()["entities"] if entity_keys()[entity["name"]] in keys
    ]
    config = _configuration() | {"entities": used}
    # The root is only asked for its description, which pybids would refuse with a byte-order mark.
    return BIDSLayout(
        Path(__file__).parent, validate=False, config=[config], indexer=ListIndexer(names)
    )


def _from_root(root: Path, path: Path) -> str:
    return f"/{path.relative_to(root).as_posix()}"


def _pybids_value(key: str, wanted: Any) -> Any:
    if wanted is None or wanted == "*":
        return Presence.ANY if wanted else Presence.NONE
    # As MATLAB and spreadsheets write numbers.
    if isinstance(wanted, float) and wanted.is_integer():
        wanted = int(wanted)
    label = str(wanted).strip().removeprefix(f"{key}-")
    if key in ("run", "split"):
        return int(label) if label.isdecimal() else -1
    return f".{label.lstrip('.')}" if key == "extension" else label


def select(root: Path, paths: Sequence[Path], query: Query | None) -> list[Path]:
    """Keep those ``paths`` of the dataset ``root`` that pass ``query``."""
    if not query or not paths:
        return list(paths)
    names = {key: name for name, key in entity_keys().items()}
    filters = {
        names[key]: [_pybids_value(key, wanted) for wanted in choices]
        for key, choices in query.items()
    }
    layout = _layout(tuple(_from_root(root, path) for path in paths))
    passed = set(layout.get(return_type="file", invalid_filters="allow", **filters))
    return [path for path in paths if _from_root(root, path) in passed]


@lru_cache(maxsize=256)
def _nearest(names: tuple[str, ...], name: str, ending: str, ignore: tuple[str, ...]) -> list[str]:
    suffix, _, extension = ending.partition(".")
    unshared = [entity for entity, key in entity_keys().items() if key in (*ignore, *_NOT_IN_PAIRS)]
    return _layout(names).get_nearest(
        name,
        all_=True,
        ignore_strict_entities=unshared,
        regex_search=True,
        suffix=f"(?i)^{suffix}$",
        extension=rf"(?i)^\.{extension}$",
    )


def inherited(
    root: Path, path: Path, around: Sequence[Path], ending: str, ignore: tuple[str, ...]
) -> list[Path]:
    """Find the files that apply to another by BIDS's principle of inheritance.

    pybids also offers files with an entity that ``path`` lacks; BIDS does not, and nor does this.

    Parameters
    ----------
    root : Path
        The dataset.
    path : Path
        The file that inherits.
    around : sequence of Path
        The files in its folder and in those above it.
    ending : str
        The suffix and extension that are sought, such as "channels.tsv".
    ignore : tuple of str
        The entities that need not agree.

    Returns
    -------
    list of Path
        From the most general to the most specific.
    """
    if not any(other.name.lower().endswith(ending.lower()) for other in around):
        return []
    names = tuple(_from_root(root, other) for other in around)
    offered = [
        root / name.lstrip("/") for name in _nearest(names, _from_root(root, path), ending, ignore)
    ]
    allowed = {*entities(path), *ignore}
    fitting = [
        other
        for other in offered
        if set(entities(other)) <= allowed and not has_foreign_entity(other)
    ]
    return sorted(fitting, key=lambda other: (len(other.parts), len(entities(other)), other.name))
