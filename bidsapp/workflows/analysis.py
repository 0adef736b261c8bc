"""What every analysis of a recording has: steps, each of which is skipped if its result is whole and current."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar

from bidsapp import __version__
from bidsapp.atlas.model import Atlas
from bidsapp.dataset import derivatives
from bidsapp.dataset.inputs import Inputs, fingerprint
from bidsapp.errors import OutputError
from bidsapp.files.atomic import digest
from bidsapp.settings import Settings
from bidsapp.workflows.job import Job, versions
from bidsapp.workflows.preparation import Prepared, prepare
from bidsapp.workflows.quality import write_quality_tables

About = dict[str, Any]


@dataclass(frozen=True)
class Step:
    """One result of a recording: where it goes, what it depends on, and how to write it."""

    folder: Path
    stem: str
    depends: About  # goes into the record and every sidecar
    write: Callable[[Path, About], About | None]  # into a staging folder; what it returns joins the record


@dataclass(frozen=True)
class Analysis(ABC):
    job: Job
    inputs: Inputs
    atlas: Atlas | None
    name: ClassVar[str]

    @abstractmethod
    def steps(self) -> list[Step]:
        """The first writes the quality tables, and the others are not run if it fails."""

    def further_files(self) -> list[Path]:
        """What it reads besides the recording and the anatomy."""
        return []

    @cached_property
    def settings(self) -> Settings:
        return self.job.settings

    @property
    def prefix(self) -> str:
        return self.inputs.recording.prefix

    @property
    def work(self) -> Path:
        """One cache for everyone: its files are named by all that they depend on."""
        return self.job.work_dir

    def folder(self, datatype: str = "") -> Path:
        return derivatives.recording_folder(self.job.out_dir, self.prefix, datatype or self.settings.modality)

    @cached_property
    def prepared(self) -> Prepared:
        return prepare(self.inputs, self.settings, self.work, whole=True)

    def quality_step(
        self, stem: str, settings: About, more: Callable[[Path, About], About | None] | None = None
    ) -> Step:
        def write(scratch: Path, about: About) -> About | None:
            write_quality_tables(scratch, stem, self.prepared, about)
            return more(scratch, about) if more else None

        return Step(self.folder(), stem, {"Settings": settings}, write)

    @cached_property
    def input_mark(self) -> str:
        return fingerprint([*self.inputs.files(), *self.further_files()])

    def _fingerprint(self, step: Step) -> str:
        return digest(self.input_mark, step.depends, __version__)

    def unfinished(self) -> list[Step]:
        return [s for s in self.steps() if not derivatives.is_finished(s.folder, s.stem, self._fingerprint(s))]

    def _sources(self) -> list[str]:
        recording, root, room = self.inputs.recording, self.job.bids_dir, self.inputs.empty_room
        paths = [recording.path, *recording.later_splits, *self.inputs.anatomy.files(), *([room.path] if room else [])]
        return [
            f"bids:raw:{path.relative_to(root).as_posix()}" if path.is_relative_to(root) else path.resolve().as_uri()
            for path in dict.fromkeys([*paths, *self.further_files()])
        ]

    def run(self, step: Step) -> None:
        earlier, modality = derivatives.read_result(step.folder, step.stem), self.settings.modality
        if earlier and earlier.record["Settings"]["modality"] != modality:
            cause = f"it holds results of the other modality, which those of {modality.upper()} would overwrite"
            raise OutputError(step.folder, cause, "Give each modality its own output folder.")
        about = {"Analysis": self.name, **step.depends, "Sources": self._sources()}
        about |= {"Anatomy": self.prepared.head.route, "VieegVersion": __version__}
        record = about | {
            "Recording": self.prefix,
            "Fingerprint": self._fingerprint(step),
            "InputFingerprint": self.input_mark,
            "Simulated": self.job.simulated,
            "Versions": versions(),
            "Quality": self.prepared.summary(),
        }
        with derivatives.publishing(step.folder, step.stem, record) as scratch:
            record |= step.write(scratch, about) or {}
