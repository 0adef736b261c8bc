"""The console's log, each job's own, and the library versions that go beside it."""

import json
import logging
import platform
import sys
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib import metadata
from pathlib import Path

from threadpoolctl import threadpool_info

from bidsapp import __version__
from bidsapp.files.atomic import write_json
from bidsapp.jobs.job import Job
from bidsapp.settings import Settings

log = logging.getLogger(__name__)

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


@cache
def versions() -> dict[str, str]:
    """Of vieeg, Python and the libraries that results depend on."""
    found = {"vieeg": __version__, "python": platform.python_version()}
    for name in _LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            found[name] = metadata.version(name)
    return found


def log_to_console() -> None:
    """To stderr. Each process calls it, and a second call does no harm."""
    root = logging.getLogger("bidsapp")
    root.setLevel(logging.DEBUG)
    root.propagate = False
    for earlier in [handler for handler in root.handlers if handler.name == "console"]:
        root.removeHandler(earlier)
    console = logging.StreamHandler(sys.stderr)
    console.name = "console"
    console.level = logging.INFO
    console.setFormatter(_Console())
    root.addHandler(console)
    # A full disk is reported where it matters, not by every log line.
    logging.raiseExceptions = False


class _Console(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        level = f"{record.levelname.lower()}: " if record.levelno >= logging.WARNING else ""
        return f"{level}{record.getMessage()}"


@contextmanager
def job_log(job: Job, name: str, settings: Settings) -> Iterator[Path]:
    """Log into a folder of this job's own, beside its settings and the library versions."""
    folder = (
        job.out_dir / "logs" / name / f"{time.strftime('%Y%m%d-%H%M%S')}-{uuid.uuid4().hex[:6]}"
    )
    write_json(folder / "settings.json", settings.of())
    write_json(folder / "versions.json", versions())
    handler = logging.FileHandler(folder / "vieeg.log", encoding="utf-8")
    handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s"))
    logging.getLogger("bidsapp").addHandler(handler)
    log.debug("Command: %s", json.dumps(sys.argv))
    kernels = {
        str(pool.get("architecture")) for pool in threadpool_info() if pool["user_api"] == "blas"
    }
    log.debug("BLAS kernel: %s", ", ".join(sorted(kernels)))  # it decides the rounding
    try:
        yield folder
    finally:
        logging.getLogger("bidsapp").removeHandler(handler)
        with suppress(OSError):
            handler.close()
