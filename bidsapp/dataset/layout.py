"""BIDS file names, the inheritance principle, and filter files."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bidsapp.errors import DataError, InvalidBidsError, MissingInputError, UsageError
from bidsapp.files.text import entry, read_json
from bidsapp.settings import suggestion

_QUERIES = ["meg", "eeg", "ieeg", "t1w"]


def entities(path: Path) -> dict[str, str]:
    """The key-value pairs of a file's name, with labels as written."""
    pairs = (part.split("-", 1) for part in path.name.split(".")[0].split("_") if "-" in part)
    return dict(pairs)


def suffix(path: Path) -> str:
    return path.name.split(".")[0].rsplit("_", 1)[-1]


def same_label(key: str, left: object, right: object) -> bool:
    """Labels are text, so 01 is not 1; run and split are indices, so there it is."""
    if key in ("run", "split") and str(left).isdigit() and str(right).isdigit():
        return int(str(left)) == int(str(right))
    return str(left) == str(right)


def listing(folder: Path) -> list[Path]:
    """A folder's visible entries, broken links included; none if it is not there."""
    try:
        return sorted(path for path in folder.iterdir() if not path.name.startswith("."))
    except (FileNotFoundError, NotADirectoryError):
        return []
    except OSError as error:
        raise MissingInputError(folder, f"it cannot be listed ({error.strerror})", "Correct its rights.") from None


def subfolders(folder: Path, key: str) -> dict[str, Path]:
    """The sub-* or ses-* folders, by label."""
    return {p.name[len(key) + 1 :]: p for p in listing(folder) if p.name.startswith(f"{key}-") and p.is_dir()}


def datatype_files(subject_folder: Path, datatype: str) -> list[Path]:
    sessions = [subject_folder, *subfolders(subject_folder, "ses").values()]
    return [path for session in sessions for path in listing(session / datatype)]


@dataclass(frozen=True)
class BidsFile:
    root: Path
    path: Path

    @property
    def entities(self) -> dict[str, str]:
        return entities(self.path)

    @property
    def relative(self) -> str:
        return self.path.relative_to(self.root).as_posix()

    def companions(self, ending: str, *, ignore: tuple[str, ...] = ()) -> list[Path]:
        """Files such as "channels.tsv" that apply to this one, from the most general to the most specific."""
        own, found = self.entities, []
        for folder in reversed([parent for parent in self.path.parents if parent.is_relative_to(self.root)]):
            level = [
                path
                for path in listing(folder)
                if (path.name.lower() == ending.lower() or path.name.lower().endswith(f"_{ending.lower()}"))
                and all(key in ignore or same_label(key, label, own.get(key)) for key, label in entities(path).items())
            ]
            found += sorted(level, key=lambda path: len(entities(path)))
        return found

    def companion(self, ending: str, *, ignore: tuple[str, ...] = ()) -> Path | None:
        return next(reversed(self.companions(ending, ignore=ignore)), None)

    def sidecar(self) -> dict[str, Any]:
        merged: dict[str, Any] = {}
        for path in self.companions(f"{suffix(self.path)}.json"):
            merged |= read_json(path)
        return merged


def check_root(root: Path, *, validate: bool) -> dict[str, Any]:
    """The dataset's description."""
    if not root.is_dir():
        raise MissingInputError(root, "there is no such folder", "Give the root of a BIDS dataset first.")
    path = root / "dataset_description.json"
    if not path.exists():
        if not validate and subfolders(root, "sub"):
            return {}
        raise InvalidBidsError(
            root, "it has no dataset_description.json, so it is not a BIDS dataset", "Give its root."
        )
    skip = "Correct it, or pass --skip-bids-validation."
    try:
        description = read_json(path)
    except DataError as error:
        if validate:
            raise InvalidBidsError(path, error.cause, skip) from None
        return {}
    if validate and (absent := [key for key in ("Name", "BIDSVersion") if entry(description, key) is None]):
        raise InvalidBidsError(path, f"it lacks {absent[0]}, which BIDS requires", skip)
    return description


Query = Mapping[str, list[Any]]  # by short entity name; None is absent, "*" is any


def read_filters(path: Path) -> dict[str, Query]:
    """A filter file in fMRIPrep's form, with pybids' entity names or the short ones of file names."""
    from bids.layout.models import Config  # slow to import, and most runs have no filter file

    short = {"suffix": "suffix", "extension": "extension", "datatype": "datatype", "processing": "proc"}
    for name, entity in Config.load("bids").entities.items():
        if "-" in entity.pattern and (key := entity.pattern.split("-")[0].strip("[_/\\]+(?:^|)")).isalpha():
            short[name] = short[key] = key
    filters: dict[str, Query] = {}
    for given, query in read_json(path).items():
        if (name := given.strip().lower()) not in _QUERIES or not isinstance(query, dict):
            remedy = f'{suggestion(name, _QUERIES)}Write it as {{"meg": {{"session": "1"}}}}.'
            raise UsageError(path, f"{given!r} is not a query", remedy)
        keys = {key: key.strip().lower() for key in query}
        if unknown := [key for key in keys.values() if key not in short]:
            raise UsageError(
                path, f"{unknown[0]!r} is not a BIDS entity", f"{suggestion(unknown[0], list(short))}Correct it."
            )
        filters[name] = {
            short[keys[key]]: value if isinstance(value, list) else [value] for key, value in query.items()
        }
    return filters


def matches(path: Path, query: Query) -> bool:
    own = entities(path) | {
        "suffix": suffix(path),
        "datatype": path.parent.name,
        "extension": path.name.partition(".")[2],
    }

    def accepts(key: str, wanted: Any) -> bool:
        if wanted is None or wanted == "*":
            return (key in own) == (wanted == "*")
        if isinstance(wanted, float) and wanted.is_integer():  # as MATLAB and spreadsheets write numbers
            wanted = int(wanted)
        return key in own and same_label(key, own[key], str(wanted).strip().removeprefix(f"{key}-").lstrip("."))

    return all(any(accepts(key, wanted) for wanted in choices) for key, choices in query.items())
