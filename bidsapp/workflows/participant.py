"""The participant level: every recording of every chosen participant, skipping what is finished."""

import logging
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import joblib
from threadpoolctl import threadpool_limits

from bidsapp import __version__
from bidsapp.atlas.model import Atlas
from bidsapp.dataset import derivatives
from bidsapp.dataset.discovery import Recording
from bidsapp.dataset.inputs import Inputs, fingerprint, gather_inputs
from bidsapp.errors import StorageError, VieegError, brief
from bidsapp.files.atomic import digest, write_json
from bidsapp.reports.participant import write_participant_report
from bidsapp.settings import SFREQ
from bidsapp.workflows import atlas_analysis
from bidsapp.workflows.head_model import blaming
from bidsapp.workflows.inversion import Inverter
from bidsapp.workflows.job import Job, job_log, load_atlas, log_to_console, versions
from bidsapp.workflows.preparation import Prepared, prepare, write_quality_tables

log = logging.getLogger(__name__)


def inputs_of(job: Job, recording: Recording) -> Inputs:
    settings = job.settings
    return gather_inputs(
        recording,
        anatomy=settings.anatomy,
        subjects_dir=job.subjects_dir,
        filters=job.filters,
        empty_room=settings.empty_room,
    )


@dataclass(frozen=True)
class Step:
    """One result of a recording: where it goes, what it depends on, and how to write it."""

    folder: Path
    stem: str
    depends: dict[str, Any]  # goes into the record and every sidecar
    write: Callable[[Path, dict[str, Any]], None]


@dataclass(frozen=True)
class RecordingRun:
    job: Job
    inputs: Inputs
    atlas: Atlas

    @cached_property
    def input_mark(self) -> str:
        return fingerprint(self.inputs.files())

    @cached_property
    def prepared(self) -> Prepared:
        return prepare(self.inputs, self.job.settings, self.job.work_dir / f"sub-{self.inputs.recording.subject}")

    @cached_property
    def inverter(self) -> Inverter:
        return Inverter(self.prepared, self.prepared.head.from_icbm(self.atlas.contacts), self.job.settings)

    def steps(self) -> list[Step]:
        settings, prefix, out = self.job.settings, self.inputs.recording.prefix, self.job.out_dir
        shared = {"Settings": settings.of("signal") | {"duration": settings.duration}}
        folder = derivatives.recording_folder(out, prefix, "meg")
        steps = [
            Step(folder, prefix, shared, lambda scratch, about: write_quality_tables(scratch, self.prepared, about))
        ]
        for method in self.job.methods or ("wmem",):

            def write(scratch: Path, about: dict[str, Any], method: str = method) -> None:
                atlas_analysis.write_electrodes(scratch.parent, prefix, self.atlas)
                atlas_analysis.analyse(scratch, self.inverter, self.atlas, method, about)

            depends = {
                "Analysis": "atlas",
                "Method": method,
                "Settings": settings.of(*atlas_analysis.stages(method)),
                "AtlasChecksum": self.atlas.checksum,
            }
            steps.append(
                Step(derivatives.recording_folder(out, prefix, "ieeg"), f"{prefix}_desc-{method}", depends, write)
            )
        return steps

    def fingerprint(self, step: Step) -> str:
        return digest(self.input_mark, step.depends, __version__)

    def unfinished(self) -> list[Step]:
        return [
            step for step in self.steps() if not derivatives.is_finished(step.folder, step.stem, self.fingerprint(step))
        ]

    def run(self, step: Step) -> None:
        recording, root = self.inputs.recording, self.job.bids_dir
        sources = [recording.path, *recording.later_splits, *self.inputs.anatomy.files()]
        sources += [self.inputs.empty_room.path] if self.inputs.empty_room else []
        about = step.depends | {
            "Sources": [
                f"bids:raw:{path.relative_to(root).as_posix()}"
                if path.is_relative_to(root)
                else path.resolve().as_uri()
                for path in sources
            ],
            "Anatomy": self.prepared.head.route,
            "VieegVersion": __version__,
        }
        record = about | {
            "Recording": recording.prefix,
            "Fingerprint": self.fingerprint(step),
            "InputFingerprint": self.input_mark,
            "Simulated": self.job.simulated,
            "Versions": versions(),
            "Quality": self.prepared.summary(),
        }
        with derivatives.publishing(step.folder, step.stem, record) as scratch:
            step.write(scratch, about)


def _as_failure(error: Exception, path: Path, log_folder: Path) -> VieegError:
    if isinstance(error, VieegError):
        return error
    log.debug("Traceback:", exc_info=error)
    if isinstance(error, OSError):
        return StorageError(
            error.filename or path, f"reading or writing failed ({brief(error)})", "Check the disk and run again."
        )
    remedy = f"The traceback is in {log_folder / 'vieeg.log'}; please report it."
    return VieegError(path, f"the analysis failed unexpectedly ({type(error).__name__}: {brief(error)})", remedy)


def _run_recording(job: Job, recording: Recording, atlas: Atlas, log_folder: Path) -> list[VieegError]:
    run = RecordingRun(job, inputs_of(job, recording), atlas)
    marker = derivatives.failure_marker(job.out_dir, recording)
    failures = run.inputs.problems[:1]
    if not failures and not (steps := run.unfinished()):
        log.info("%s: finished already", recording.prefix)
    for step in [] if failures else steps:
        try:
            with blaming(recording.path):
                run.run(step)
        except Exception as error:  # one recording or method must not stop the others
            failures.append(_as_failure(error, recording.path, log_folder))
            if "prepared" not in vars(run) or isinstance(failures[-1], StorageError):
                break
    for failure in failures:
        log.error("%s", failure)
    if failures:
        with suppress(StorageError):
            errors = [str(failure) for failure in failures]
            write_json(marker, {"Recording": recording.prefix, "InputFingerprint": run.input_mark, "Errors": errors})
    else:
        marker.unlink(missing_ok=True)
    return failures


def _run_subject(
    job: Job, subject: str, recordings: Sequence[Recording], atlas: Atlas, threads: int
) -> list[VieegError]:
    log_to_console()
    failures = []
    name = f"sub-{subject}"
    try:
        with (
            derivatives.exclusive(job.out_dir, name),
            job_log(job, name, job.settings) as folder,
            threadpool_limits(threads),
        ):
            for recording in recordings:
                failures += _run_recording(job, recording, atlas, folder)
            log.info("Report: %s", write_participant_report(job.out_dir, subject))
    except (VieegError, OSError) as error:
        failures.append(_as_failure(error, job.out_dir / name, job.out_dir))
        log.error("%s", failures[-1])
    return failures


def atlas_for(job: Job) -> Atlas:
    settings = job.settings
    atlas = load_atlas(job.atlas, settings)
    if atlas.shortest < round(settings.duration * SFREQ):
        log.warning(
            "The atlas has only %g s for some patients, so the group level will refuse this --duration.",
            atlas.shortest / SFREQ,
        )
    return atlas.without_signals()


def unfinished_participants(job: Job, chosen: Mapping[str, Sequence[Recording]], atlas: Atlas) -> list[str]:
    """Those for whom a run would do anything."""
    return [
        subject
        for subject, recordings in chosen.items()
        if not (job.out_dir / f"sub-{subject}.html").exists()
        or any(RecordingRun(job, inputs_of(job, recording), atlas).unfinished() for recording in recordings)
    ]


def run_participants(job: Job, chosen: Mapping[str, Sequence[Recording]]) -> list[VieegError]:
    """The failures, each of which has been logged."""
    atlas = atlas_for(job)
    derivatives.describe_dataset(job.out_dir, job.bids_dir)
    derivatives.make_folder(job.work_dir)
    workers = max(1, min(len(chosen), job.nprocs // (job.threads or 1)))
    threads = job.threads or job.nprocs // workers
    with joblib.parallel_config("loky", inner_max_num_threads=threads):
        results = joblib.Parallel(workers, max_nbytes=None)(
            joblib.delayed(_run_subject)(job, subject, recordings, atlas, threads)
            for subject, recordings in chosen.items()
        )
    return [failure for failures in results for failure in failures]
