"""One recording's analysis in this process, for benchmarks that run many."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import mne
import numpy as np

from benchmarks.datasets.patient import write_bids
from bidsapp.analyses.registry import analysis_named
from bidsapp.jobs.job import Job
from bidsapp.runner.choices import declared_settings
from bidsapp.runner.participants import inputs_of

MNI = ["mni_x", "mni_y", "mni_z"]


@contextmanager
def analysis_of(
    name: str,
    raw: mne.io.BaseRaw,
    events: dict[str, np.ndarray] | None,
    work: Path,
    **settings: Any,
) -> Iterator[Any]:
    """The analysis ``name`` of ``raw``, as a dataset of its own. Nothing has run yet."""
    with tempfile.TemporaryDirectory() as folder:
        write_bids(raw, root := Path(folder, "bids"), events, task="rest")
        job = Job(
            root,
            Path(folder, "out"),
            work,
            given=settings,
            declared=declared_settings(),
            validate=False,
        )
        yield analysis_named(name).recording(job, inputs_of(job, job.recordings()["01"][0]), None)


def run_steps(analysis: Any) -> Path:
    """Returns the folder of its results."""
    for step in analysis.steps():
        analysis.run(step)
    return analysis.folder()
