"""The output folder: its description and format version, and the records that say which results are whole.

A set of files counts only while its ``_provenance.json`` is there and lists them as they are. The record is removed
before the files are replaced, and written after.
"""

import fcntl
import logging
import shutil
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bidsapp import __version__
from bidsapp.dataset.discovery import Recording
from bidsapp.dataset.layout import entities
from bidsapp.dataset.migration import migrated
from bidsapp.errors import DataError, MissingInputError, OutputError, StorageError, UsageError
from bidsapp.files.atomic import PARTIAL, json_text, staging, write_json, write_text
from bidsapp.files.text import entry, read_json

log = logging.getLogger(__name__)

FORMAT_VERSION = 1
RECORD = "_provenance.json"
# No trailing slashes: the validator would not match them.
_NOT_BIDS = """*.html group work *_provenance.json *_failure.json *_psd.* *_fooof.* *_peaks.* *_connectivity.*
*_amplitude.* *_nullpsd.* *_nullfooof.* *_nullconnectivity.* *_power.* *_contacts.* *_sensorpsd.* *_segments.*
*_coregistration.* *_concordance.* *_waveforms.* *_agreement.* *_average.* *_spikes.* *_virtual.* *_midthickness.*
*_unmixing.* *_candidates.* *_sources.* *_timecourses.* *_links.* *_linkcourses.* *_kurtosis.* *_ieegsources.*
*_ieeglinks.* *_ieegcorrelations.* *_states.* *_statemaps.* *_beta.* *_z.* *_removed.* *_removedcourses.*"""


def check_outside(root: Path, folder: Path, flag: str) -> None:
    """Only BIDS_DIR/derivatives/NAME, BIDS's own place for results, may lie inside the input."""
    source, target = root.resolve(), folder.resolve()
    if target.is_relative_to(source) and (source / "derivatives") not in target.parents:
        where = "is the input folder" if target == source else "lies inside the input"
        raise UsageError(folder, f"{flag} {where}", "Choose a folder outside it, or under its derivatives/.")


def check_format(out: Path) -> bool:
    """Whether ``out`` already holds vieeg derivatives. Refuses another dataset, and a newer format."""
    path = out / "dataset_description.json"
    if not path.exists():
        return False
    version = entry(read_json(path), "VieegFormatVersion")
    if not isinstance(version, int):
        raise OutputError(out, "it holds another dataset, which would be overwritten", "Choose a new output folder.")
    if version > FORMAT_VERSION:
        raise DataError(path, f"its format {version} is newer than this vieeg's {FORMAT_VERSION}", "Upgrade vieeg.")
    return True


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise OutputError(
            folder, f"it cannot be created ({error.strerror})", "Choose a folder you may write to."
        ) from None


def describe_dataset(out: Path, root: Path) -> None:
    """Write the root files, which are the same for every job, unless they are there already."""
    check_format(out)
    make_folder(out)
    description = {
        "Name": "vieeg: virtual intracranial EEG",
        "BIDSVersion": "1.10.0",
        "DatasetType": "derivative",
        "GeneratedBy": [{"Name": "vieeg", "Version": __version__}],
        "DatasetLinks": {"raw": root.resolve().as_uri()},
        "SourceDatasets": [{"URL": root.resolve().as_uri()}],
        "VieegFormatVersion": FORMAT_VERSION,
    }
    readme = (
        "Virtual intracranial EEG and its validation, written by vieeg.\n\nOpen group.html or sub-*.html first. Each "
        "table has a JSON sidecar that explains its columns. Each *_provenance.json names the sources and settings.\n"
    )
    files = {"dataset_description.json": json_text(description), ".bidsignore": "\n".join(_NOT_BIDS.split()) + "\n"}
    for name, text in (files | ({} if (out / "README").exists() else {"README": readme})).items():
        if not (out / name).exists() or (out / name).read_bytes() != text.encode():
            try:
                write_text(out / name, text)
            except StorageError as error:
                raise OutputError(out, error.cause, error.remedy) from None


def recording_folder(out: Path, prefix: str, datatype: str) -> Path:
    own = entities(Path(prefix))
    return out.joinpath(*(f"{key}-{own[key]}" for key in ("sub", "ses") if key in own), datatype)


def failure_marker(out: Path, recording: Recording, analysis: str) -> Path:
    folder = recording_folder(out, recording.prefix, recording.path.parent.name)
    return folder / f"{recording.prefix}_desc-{analysis}_failure.json"


def _mark(path: Path) -> list[int]:
    """Size and CRC-32; signals, which are large and which no later step computes from, go by size alone."""
    return [path.stat().st_size, 0 if path.suffix == ".eeg" else zlib.crc32(path.read_bytes())]


@dataclass(frozen=True)
class Result:
    """A set of files that share the start of their names, and its record."""

    folder: Path
    stem: str
    record: dict[str, Any]

    def file(self, ending: str) -> Path:
        return self.folder / f"{self.stem}_{ending}"

    def damaged(self) -> str | None:
        """The name of a file that is missing or changed."""
        for name, mark in self.record["Files"].items():
            if not (self.folder / name).is_file() or _mark(self.folder / name) != mark:
                return name
        return None


def read_result(folder: Path, stem: str) -> Result | None:
    try:
        record = read_json(folder / f"{stem}{RECORD}")
    except (MissingInputError, DataError):
        return None
    return Result(folder, stem, migrated(record)) if isinstance(record.get("Files"), dict) else None


def is_finished(folder: Path, stem: str, fingerprint: str) -> bool:
    result = read_result(folder, stem)
    return result is not None and result.record.get("Fingerprint") == fingerprint and not result.damaged()


def find_results(out: Path, pattern: str) -> list[Result]:
    """Results in ``out`` whose records match the glob ``pattern``, which ends before "_provenance.json"."""
    found = (read_result(path.parent, path.name.removesuffix(RECORD)) for path in sorted(out.glob(pattern + RECORD)))
    return [result for result in found if result and PARTIAL not in str(result.folder.relative_to(out))]


@contextmanager
def publishing(folder: Path, stem: str, record: dict[str, Any]) -> Iterator[Path]:
    """A scratch folder whose files replace the result ``stem``. ``record`` may be filled in meanwhile."""
    earlier = read_result(folder, stem)
    with staging(folder) as scratch:
        yield scratch
        files = {path.name: _mark(path) for path in sorted(scratch.iterdir())}
        (folder / f"{stem}{RECORD}").unlink(missing_ok=True)
        for name in set(earlier.record["Files"] if earlier else ()) - set(files):
            (folder / Path(name).name).unlink(missing_ok=True)
    write_json(folder / f"{stem}{RECORD}", {**record, "Files": files})


@contextmanager
def exclusive(out: Path, name: str) -> Iterator[None]:
    """Hold the folder ``name`` against other jobs, and clear what killed ones left. The lock dies with the process."""
    make_folder(out / "logs" / name)
    with (out / "logs" / name / ".lock").open("a") as lock:
        try:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                log.info("Waiting for another job that works on %s.", name)
                fcntl.flock(lock, fcntl.LOCK_EX)
        except OSError:
            log.warning("%s does not support locks; do not run two jobs on %s at once.", out, name)
        else:
            for leftover in list((out / name).rglob(f"{PARTIAL}*")):
                shutil.rmtree(leftover, ignore_errors=True)
        yield
