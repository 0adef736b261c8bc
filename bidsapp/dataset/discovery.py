"""Which recordings a run covers."""

import logging
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from mne_bids import get_entities_from_fname

from bidsapp.dataset.layout import BidsFile, Query, datatype_files, entities, matches, subfolders, suffix
from bidsapp.errors import InvalidBidsError, NoMatchError, brief

log = logging.getLogger(__name__)

EMPTY_ROOM = "emptyroom"
# A 4D recording is a folder without an extension. Ricoh and KIT share theirs; .bin is the FIL's OPM format.
_EXTENSIONS = ("fif", "fif.gz", "ds", "con", "sqd", "bin", "pdf", "", "edf", "bdf", "vhdr", "set", "mefd")
_NOT_SIGNALS = ("json", "tsv", "lock", "json.lock", "fif.lock", "dat", "eeg", "vmrk", "fdt", "mrk")


@dataclass(frozen=True)
class Recording(BidsFile):
    later_splits: tuple[Path, ...] = ()
    rivals: tuple[Path, ...] = ()  # other files that would give derivatives of the same name

    @property
    def subject(self) -> str:
        return self.entities["sub"]

    @property
    def task(self) -> str:
        return self.entities.get("task", "")

    @property
    def prefix(self) -> str:
        """The entities that derivatives keep; iEEG names allow neither proc nor split."""
        own = self.entities
        return "_".join(f"{key}-{own[key]}" for key in ("sub", "ses", "task", "acq", "run") if key in own)

    @property
    def extension(self) -> str:
        return self.path.name.partition(".")[2].lower()

    @property
    def supported(self) -> bool:
        return self.extension in _EXTENSIONS


def is_noise(path: Path) -> bool:
    return entities(path).get("task", "").lower() in ("noise", EMPTY_ROOM)


def _check_name(path: Path, subject: str) -> None:
    remedy = "Rename it, or pass --skip-bids-validation."
    try:
        parsed = get_entities_from_fname(path.name, verbose="error")
    except (KeyError, ValueError) as error:
        raise InvalidBidsError(path, f"its name is not BIDS ({brief(error)})", remedy) from None
    session = path.parents[1].name.removeprefix("ses-") if path.parents[1].name.startswith("ses-") else None
    if parsed["session"] != session or not all(label.isalnum() for label in entities(path).values()):
        raise InvalidBidsError(path, f"its name does not fit its folder, sub-{subject}, or BIDS's labels", remedy)


def subject_recordings(
    root: Path, subject: str, datatype: str, *, query: Query | None = None, validate: bool = False
) -> list[Recording]:
    """All of one subject's recordings, noise included. Splits count as one; a processed copy replaces its original."""
    files: dict[str, dict[str, list[Path]]] = defaultdict(lambda: defaultdict(list))
    for path in datatype_files(root / f"sub-{subject}", datatype):
        own = entities(path)
        if suffix(path) != datatype or path.name.partition(".")[2].lower() in _NOT_SIGNALS:
            continue
        if own.get("acq") in ("crosstalk", "calibration") and "task" not in own:
            continue
        if own.get("sub") != subject or "task" not in own:
            if validate:
                remedy = "Rename it, or pass --skip-bids-validation to leave it out."
                raise InvalidBidsError(path, f"its name lacks sub-{subject} or a task", remedy)
            log.warning("%s is left out: its name lacks sub-%s or a task.", path, subject)
            continue
        if validate:
            _check_name(path, subject)
        if matches(path, query or {}):
            files[Recording(root, path).prefix][path.name.replace(f"_split-{own.get('split')}", "")].append(path)
    recordings = []
    for versions in files.values():
        first, *rivals = [paths for paths in versions.values() if "proc" in entities(paths[0])] or versions.values()
        recordings.append(Recording(root, first[0], tuple(first[1:]), tuple(paths[0] for paths in rivals)))
    return recordings


def _require(wanted: Sequence[str], found: set[str], key: str, flag: str, root: Path, datatype: str) -> None:
    if absent := [label for label in wanted if label not in found]:
        shown = ", ".join(sorted(found)[:12]) + (", ..." if len(found) > 12 else "")
        cause = f"{key}-{absent[0]} has no {datatype.upper()} recording here"
        raise NoMatchError(root, cause, f"Choose {flag} from: {shown or 'nothing, as there is none'}.")


def find_recordings(
    root: Path,
    *,
    datatype: str = "meg",
    subjects: Sequence[str] = (),
    sessions: Sequence[str] = (),
    tasks: Sequence[str] = (),
    query: Query | None = None,
    validate: bool = True,
) -> dict[str, list[Recording]]:
    """Recordings by participant, in sorted order. Without ``tasks``: rest where the dataset has it, else every task."""
    everyone = [
        recording
        for subject in subfolders(root, "sub")
        if subject != EMPTY_ROOM
        for recording in subject_recordings(
            root, subject, datatype, query=query, validate=validate and (not subjects or subject in subjects)
        )
        if not is_noise(recording.path)
    ]
    if not everyone:
        cause = f"it has no {datatype.upper()} recording{' that passes the filter file' if query else ''}"
        raise NoMatchError(root, cause, f"Recordings are looked for in sub-*/[ses-*/]{datatype}/.")
    # The default task depends on the whole dataset, so that all jobs of an array choose alike.
    if not tasks:
        present = sorted({recording.task for recording in everyone})
        rest = [task for task in present if task.lower().startswith("rest")]
        log.info(
            "No --task given; taking %s: %s.", "the rest task" if rest else "every task", ", ".join(rest or present)
        )
        chosen = [recording for recording in everyone if recording.task in (rest or present)]
    else:
        _require(
            tasks, {recording.task for recording in everyone}, key="task", flag="--task", root=root, datatype=datatype
        )
        chosen = [recording for recording in everyone if recording.task in tasks]
    _require(
        subjects, {r.subject for r in everyone}, key="sub", flag="--participant-label", root=root, datatype=datatype
    )
    _require(
        sessions,
        {r.entities.get("ses", "") for r in chosen} - {""},
        key="ses",
        flag="--session-label",
        root=root,
        datatype=datatype,
    )
    found: dict[str, list[Recording]] = defaultdict(list)
    for recording in chosen:
        if (not subjects or recording.subject in subjects) and (
            not sessions or recording.entities.get("ses") in sessions
        ):
            found[recording.subject].append(recording)
    if absent := sorted(set(subjects or {recording.subject for recording in everyone}) - set(found)):
        cause = f"sub-{', sub-'.join(absent[:12])} has no recording of the chosen tasks and sessions"
        if subjects:
            raise NoMatchError(root, cause, "Change --task or --session-label.")
        log.warning("%s.", cause)
    return dict(sorted(found.items()))
