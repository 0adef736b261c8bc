"""A person's resection or seizure onset zone, as an image."""

import glob
import re
from pathlib import Path

from bidsapp.dataset.finding.discovery import Recording
from bidsapp.dataset.finding.index import entities
from bidsapp.dataset.finding.layout import datatype_files, listing
from bidsapp.errors import DataError, MissingInputError, UsageError

PLACEHOLDER = "{subject}"
_NAMED = re.compile(
    r"(?i)_(label|desc)-[a-z0-9]*(resect|soz|onset)[a-z0-9]*(_.*)?_(mask|roi|dseg)\.nii(\.gz)?$"
)


def _flagged(pattern: Path, recording: Recording) -> Path | None:
    """Return this person's mask by the ``pattern`` of --resection-mask, or None.

    With the placeholder, a person without such a file has no mask, as a control has none.
    """
    path = Path(str(pattern).replace(PLACEHOLDER, recording.subject))
    if PLACEHOLDER in str(pattern):
        return path if path.exists() or path.is_symlink() else None
    owner = re.match("sub-([A-Za-z0-9]+)", path.name)
    return None if owner and owner[1] != recording.subject else path


def mask_folder(pattern: Path) -> Path:
    """Return the file that ``pattern`` names, or the deepest folder above its placeholder."""
    return next(path for path in (pattern, *pattern.parents) if PLACEHOLDER not in str(path))


def names_any_file(pattern: Path) -> bool:
    """Whether there is such a file or folder, for any label in the place of the placeholder."""
    return bool(glob.glob(glob.escape(str(pattern)).replace(PLACEHOLDER, "*")))  # noqa: PTH207


def require_mask_files(pattern: Path) -> None:
    """Refuse a --resection-mask that names no file at all."""
    if not names_any_file(pattern):
        raise MissingInputError(pattern, "there is no such file", "Correct --resection-mask.")


def check_mask_flag(pattern: Path, subjects: list[str]) -> None:
    """Refuse a --resection-mask that several people would share."""
    if PLACEHOLDER in str(pattern) or pattern.name.startswith("sub-"):
        return
    if len(subjects) > 1:
        remedy = (
            f"Put {PLACEHOLDER} in the path where the label goes, or give one --participant-label."
        )
        raise UsageError(
            pattern, f"one mask cannot be that of {len(subjects)} participants", remedy
        )


def is_named_as_mask(path: Path) -> bool:
    """Whether a file of this name is found without --resection-mask."""
    return bool(_NAMED.search(path.name))


def find_mask(recording: Recording, flagged: Path | None) -> Path | None:
    """Find a person's mask, or None.

    It is the one ``flagged`` by --resection-mask. Without the flag, it is sought in the person's
    anat folders, in the dataset and under its derivatives.
    """
    if flagged:
        return _flagged(flagged, recording)
    roots = [
        recording.root,
        *(folder for folder in listing(recording.root / "derivatives") if folder.is_dir()),
    ]
    folders = [root / f"sub-{recording.subject}" for root in roots]
    found = [
        path
        for folder in folders
        for path in datatype_files(folder, "anat")
        if is_named_as_mask(path)
    ]
    found = [path for path in found if not is_in_template(path)] or found
    if len(found) > 1:
        cause = f"both it and {found[1].name} are masks of sub-{recording.subject}"
        raise DataError(found[0], cause, "Choose one with --resection-mask.")
    return found[0] if found else None


def is_in_template(mask: Path) -> bool:
    """Whether the space entity of a mask's name says that it lies in a template."""
    return bool(re.search("(?i)space-(MNI|ICBM)", mask.name))


def frame_of(mask: Path) -> str | None:
    """Return where a mask lies by its name: "template", a session's label, or None."""
    return "template" if is_in_template(mask) else entities(mask).get("ses")


def image_of(mask: Path, recording: Recording) -> Path | None:
    """Find the T1w of the session that a mask's name gives, such as one after the operation."""
    session = entities(mask).get("ses") if mask.name.startswith("sub-") else None
    folder = recording.root / f"sub-{recording.subject}" / f"ses-{session}" / "anat"
    return next(
        (path for path in listing(folder) if re.search(r"(?i)_T1w\.nii(\.gz)?$", path.name)), None
    )
