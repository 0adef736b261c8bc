"""A dataset's folders, a file's sidecars, and filter files."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bidsapp.dataset.finding.index import Query, entities, entity_keys, inherited
from bidsapp.errors import DataError, InvalidBidsError, MissingInputError, UsageError
from bidsapp.files.text import entry, read_json
from bidsapp.settings import suggestion

_QUERIES = ["meg", "eeg", "ieeg", "t1w"]


def suffix(path: Path) -> str:
    """Return the last word of a file's name before its extension, such as "meg"."""
    return path.name.split(".")[0].rsplit("_", 1)[-1]


def linked_name(link: object) -> str:
    """Turn a sidecar's link to a file, which may be a BIDS URI, into a relative path."""
    return str(link).strip().replace("\\", "/").removeprefix("bids::").lstrip("/")


def same_label(key: str, left: object, right: object) -> bool:
    """Whether two labels of the entity ``key`` are the same.

    Labels are text, so 01 is not 1. Those of run and split are numbers, so there it is.
    """
    if key in ("run", "split") and str(left).isdigit() and str(right).isdigit():
        return int(str(left)) == int(str(right))
    return str(left) == str(right)


def _names_in(folder: Path) -> list[str]:
    try:
        return sorted(path.name for path in folder.iterdir() if not path.name.startswith("."))
    except (FileNotFoundError, NotADirectoryError):
        return []
    except OSError as error:
        raise MissingInputError(
            folder, f"it cannot be listed ({error.strerror})", "Correct its rights."
        ) from None


def listing(folder: Path) -> list[Path]:
    """List a folder's visible entries, broken links included; none if it is not there."""
    return [folder / name for name in _names_in(folder)]


def subfolders(folder: Path, key: str) -> dict[str, Path]:
    """Map each label to its folder, for the ``key`` sub or ses."""
    return {
        p.name[len(key) + 1 :]: p
        for p in listing(folder)
        if p.name.startswith(f"{key}-") and p.is_dir()
    }


def datatype_files(subject_folder: Path, datatype: str) -> list[Path]:
    """List a participant's files of one datatype, such as anat, in all sessions."""
    sessions = [subject_folder, *subfolders(subject_folder, "ses").values()]
    return [path for session in sessions for path in listing(session / datatype)]


@dataclass(frozen=True)
class BidsFile:
    """A file of the dataset ``root``, through which its sidecars are found."""

    root: Path
    path: Path

    @property
    def entities(self) -> dict[str, str]:
        """The key-value pairs of the file's name."""
        return entities(self.path)

    @property
    def relative(self) -> str:
        """The path from the dataset's root, with forward slashes."""
        return self.path.relative_to(self.root).as_posix()

    @property
    def home(self) -> Path:
        """The path whose sidecars apply."""
        return self.path

    def companions(self, ending: str, *, ignore: tuple[str, ...] = ()) -> list[Path]:
        """List the files that apply to this one, from the most general to the most specific.

        ``ending`` is their suffix and extension, such as "channels.tsv". The entities ``ignore``
        need not agree.
        """
        folders = [parent for parent in self.home.parents if parent.is_relative_to(self.root)]
        around = [folder / name for folder in folders for name in _names_in(folder) if "." in name]
        return inherited(self.root, self.home, around, ending, ignore)

    def companion(self, ending: str, *, ignore: tuple[str, ...] = ()) -> Path | None:
        """Return the most specific of :meth:`companions`, or None."""
        return next(reversed(self.companions(ending, ignore=ignore)), None)

    def sidecar(self) -> dict[str, Any]:
        """Merge the JSON sidecars that apply to this file; the more specific one wins."""
        merged: dict[str, Any] = {}
        for path in self.companions(f"{suffix(self.home)}.json"):
            merged |= read_json(path)
        return merged


def check_root(root: Path, *, validate: bool) -> dict[str, Any]:
    """Check that ``root`` is a BIDS dataset, and return its description."""
    if not root.is_dir():
        raise MissingInputError(
            root, "there is no such folder", "Give the root of a BIDS dataset first."
        )
    path = root / "dataset_description.json"
    if not path.exists():
        if not validate and subfolders(root, "sub"):
            return {}
        raise InvalidBidsError(
            root,
            "it has no dataset_description.json, so it is not a BIDS dataset",
            "Give its root.",
        )
    skip = "Correct it, or pass --skip-bids-validation."
    try:
        description = read_json(path)
    except DataError as error:
        if validate:
            raise InvalidBidsError(path, error.cause, skip) from None
        return {}
    if validate and (
        absent := [key for key in ("Name", "BIDSVersion") if entry(description, key) is None]
    ):
        raise InvalidBidsError(path, f"it lacks {absent[0]}, which BIDS requires", skip)
    return description


def read_filters(path: Path) -> dict[str, Query]:
    """Read a filter file in fMRIPrep's form.

    It may name entities as pybids does, or by their short keys in file names.
    """
    short = {"processing": "proc", **entity_keys(), **{key: key for key in entity_keys().values()}}
    filters: dict[str, Query] = {}
    for given, query in read_json(path).items():
        if (name := given.strip().lower()) not in _QUERIES or not isinstance(query, dict):
            remedy = f'{suggestion(name, _QUERIES)}Write it as {{"meg": {{"session": "1"}}}}.'
            raise UsageError(path, f"{given!r} is not a query", remedy)
        keys = {key: key.strip().lower() for key in query}
        if unknown := [key for key in keys.values() if key not in short]:
            raise UsageError(
                path,
                f"{unknown[0]!r} is not a BIDS entity",
                f"{suggestion(unknown[0], list(short))}Correct it.",
            )
        filters[name] = {
            short[keys[key]]: value if isinstance(value, list) else [value]
            for key, value in query.items()
        }
    return filters
