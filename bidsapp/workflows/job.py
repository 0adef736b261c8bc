"""What one invocation was asked to do, its log, and its seeds."""

import json
import logging
import platform
import sys
import time
import uuid
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import cache, cached_property
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_info

from bidsapp import __version__
from bidsapp.atlas.download import WHERE
from bidsapp.atlas.mni import read_mni_atlas
from bidsapp.atlas.model import Atlas
from bidsapp.dataset.bids_atlas import read_bids_atlas
from bidsapp.dataset.discovery import Recording, find_recordings
from bidsapp.dataset.layout import Query
from bidsapp.errors import UsageError
from bidsapp.files.atomic import write_json
from bidsapp.settings import Settings

log = logging.getLogger(__name__)

SIMULATOR = "vieeg simulation"  # under GeneratedBy, it makes the reports say that the data are simulated
_LIBRARIES = (
    "mne",
    "mne-bids",
    "pybids",
    "numpy",
    "scipy",
    "numba",
    "pandas",
    "nibabel",
    "nilearn",
    "fooof",
    "antspyx",
    "pycrostates",
    "python-picard",
    "statsmodels",
)


@dataclass(frozen=True)
class Job:
    bids_dir: Path
    out_dir: Path
    work_dir: Path
    atlas: Path | None = None
    atlas_labels: Path | None = None
    sources_file: Path | None = None
    state_maps: Path | None = None
    given: Mapping[str, Any] = field(default_factory=dict)  # the settings that the user named
    methods: tuple[str, ...] = ()  # empty: wmem at the participant level, all that were run at the group level
    analyses: tuple[str, ...] = ("atlas",)
    participants: tuple[str, ...] = ()
    sessions: tuple[str, ...] = ()
    tasks: tuple[str, ...] = ()
    filters: Mapping[str, Query] = field(default_factory=dict)
    subjects_dir: Path | None = None
    validate: bool = True
    simulated: bool = False
    nprocs: int = 1
    threads: int = 0  # for each process; 0 shares nprocs out

    def _has_folder(self, datatype: str) -> bool:
        return any(self.bids_dir.glob(f"sub-*/{datatype}")) or any(self.bids_dir.glob(f"sub-*/ses-*/{datatype}"))

    @cached_property
    def settings(self) -> Settings:
        """A dataset with EEG alone needs no modality."""
        only_eeg = "modality" not in self.given and self._has_folder("eeg") and not self._has_folder("meg")
        return Settings.stated({**self.given, "modality": "eeg"} if only_eeg else self.given)

    def recordings(self) -> dict[str, list[Recording]]:
        datatype = self.settings.modality
        if datatype == "eeg" and not self._has_folder("eeg"):
            log.info("The dataset has no eeg folder; taking the EEG channels inside its MEG files.")
            datatype = "meg"
        return find_recordings(
            self.bids_dir, datatype=datatype, subjects=self.participants, sessions=self.sessions, tasks=self.tasks,
            query=self.filters.get(datatype), validate=self.validate,
        )  # fmt: skip


def require_atlas(path: Path | None) -> Path:
    if path is None:
        raise UsageError("--atlas", "it is required for the atlas analysis", WHERE)
    return path


def load_atlas(given: Path | None, settings: Settings, labels: Path | None = None) -> Atlas:
    path = require_atlas(given)
    adtech = settings.spacing_adtech_mm
    spacing = {"D": settings.spacing_dixi_mm, "M": settings.spacing_mni_mm, "A": adtech, "G": adtech}
    if (path / "dataset_description.json").exists():
        atlas = read_bids_atlas(path, settings, spacing, labels)
    elif labels:
        raise UsageError("--atlas-labels", "only a BIDS atlas takes its regions from an image", "Leave it out.")
    else:
        atlas = read_mni_atlas(path, state=settings.atlas_state, mirror=settings.mirror_hemisphere, spacing_mm=spacing)
    if settings.montage == "average" and atlas.contacts.shape[1] == 2:
        cause = "its channels are bipolar, and single contacts cannot be recovered from differences"
        raise UsageError(path, cause, 'An average reference needs single contacts; set montage = "bipolar".')
    if settings.montage == "bipolar" and atlas.contacts.shape[1] == 1:
        raise UsageError(path, "it holds single contacts", 'Set montage = "average".')
    log.info("Atlas: %d channels of %d patients.", len(atlas.channels), len(atlas.pieces))
    for note in atlas.notes:
        log.warning("Atlas: %s", note)
    return atlas


def generator(seed: int, *purpose: str) -> np.random.Generator:
    """A stream of its own for each purpose, so results do not depend on what else runs, or in which order."""
    return np.random.default_rng([seed, *(zlib.crc32(word.encode()) for word in purpose)])


@cache
def versions() -> dict[str, str]:
    found = {"vieeg": __version__, "python": platform.python_version()}
    for name in _LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            found[name] = metadata.version(name)
    return found


def log_to_console() -> None:
    root = logging.getLogger("bidsapp")
    root.setLevel(logging.DEBUG)
    root.propagate = False
    for earlier in [handler for handler in root.handlers if handler.name == "console"]:
        root.removeHandler(earlier)
    console = logging.StreamHandler(sys.stderr)
    console.name, console.level = "console", logging.INFO
    console.setFormatter(_Console())
    root.addHandler(console)
    logging.raiseExceptions = False  # a full disk is reported where it matters, not by every log line


class _Console(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        level = f"{record.levelname.lower()}: " if record.levelno >= logging.WARNING else ""
        return f"{level}{record.getMessage()}"


@contextmanager
def job_log(job: Job, name: str, settings: Settings) -> Iterator[Path]:
    """Log into a folder of this job's own, beside its settings and the library versions."""
    folder = job.out_dir / "logs" / name / f"{time.strftime('%Y%m%d-%H%M%S')}-{uuid.uuid4().hex[:6]}"
    write_json(folder / "settings.json", settings.of())
    write_json(folder / "versions.json", versions())
    handler = logging.FileHandler(folder / "vieeg.log", encoding="utf-8")
    handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s"))
    logging.getLogger("bidsapp").addHandler(handler)
    log.debug("Command: %s", json.dumps(sys.argv))
    kernels = {str(pool.get("architecture")) for pool in threadpool_info() if pool["user_api"] == "blas"}
    log.debug("BLAS kernel: %s", ", ".join(sorted(kernels)))  # it decides the rounding
    try:
        yield folder
    finally:
        logging.getLogger("bidsapp").removeHandler(handler)
        with suppress(OSError):
            handler.close()
