"""The participant level: every recording of every chosen participant, skipping what is finished."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import joblib
from threadpoolctl import threadpool_limits

from bidsapp.atlas.model import Atlas
from bidsapp.dataset import derivatives
from bidsapp.dataset.discovery import Recording
from bidsapp.dataset.inputs import Inputs, gather_inputs
from bidsapp.errors import StorageError, VieegError, brief
from bidsapp.files.atomic import write_json
from bidsapp.reports.participant import write_participant_report
from bidsapp.settings import SFREQ
from bidsapp.workflows.analysis import Analysis
from bidsapp.workflows.atlas_analysis import AtlasAnalysis
from bidsapp.workflows.head_model import blaming
from bidsapp.workflows.job import Job, job_log, load_atlas, log_to_console
from bidsapp.workflows.networks import NetworkAnalysis
from bidsapp.workflows.simultaneous import SimultaneousAnalysis
from bidsapp.workflows.spikes import SpikeAnalysis
from bidsapp.workflows.states import StateAnalysis

log = logging.getLogger(__name__)

_KINDS: list[type[Analysis]] = [AtlasAnalysis, SimultaneousAnalysis, SpikeAnalysis, NetworkAnalysis, StateAnalysis]
ANALYSES = {kind.name: kind for kind in _KINDS}


def inputs_of(job: Job, recording: Recording) -> Inputs:
    settings = job.settings
    return gather_inputs(
        recording,
        eeg=settings.modality == "eeg",
        anatomy=settings.anatomy,
        subjects_dir=job.subjects_dir,
        filters=job.filters,
        empty_room=settings.empty_room,
    )


def _analyses(job: Job, recordings: Sequence[Recording], atlas: Atlas | None) -> Iterator[Analysis]:
    """One at a time, since each holds its data."""
    for recording in recordings:
        inputs = inputs_of(job, recording)
        yield from (ANALYSES[name](job, inputs, atlas) for name in job.analyses)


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


def _run_analysis(analysis: Analysis, log_folder: Path) -> list[VieegError]:
    recording, failures, mark = analysis.inputs.recording, analysis.inputs.problems[:1], ""
    try:
        mark, steps = analysis.input_mark, [] if failures else analysis.unfinished()
    except VieegError as error:
        failures, steps = failures or [error], []
    if not failures and not steps:
        log.info("%s: %s: finished already", recording.prefix, analysis.name)
    for step in steps:
        try:
            with blaming(recording.path):
                analysis.run(step)
        except Exception as error:  # one recording or method must not stop the others
            failures.append(_as_failure(error, recording.path, log_folder))
            if "Method" not in step.depends or "prepared" not in vars(analysis) or isinstance(error, StorageError):
                break
    for failure in failures:
        log.error("%s", failure)
    marker = derivatives.failure_marker(analysis.job.out_dir, recording, analysis.name)
    if failures:
        about = {"Recording": recording.prefix, "Analysis": analysis.name, "InputFingerprint": mark}
        with suppress(StorageError):
            write_json(marker, about | {"Errors": [str(failure) for failure in failures]})
    else:
        marker.unlink(missing_ok=True)
    return failures


def _run_subject(
    job: Job, subject: str, recordings: Sequence[Recording], atlas: Atlas | None, threads: int
) -> list[VieegError]:
    log_to_console()
    failures = []
    name, folder = f"sub-{subject}", job.out_dir
    try:
        with (
            derivatives.exclusive(job.out_dir, name),
            job_log(job, name, job.settings) as folder,
            threadpool_limits(threads),
        ):
            for analysis in _analyses(job, recordings, atlas):
                failures += _run_analysis(analysis, folder)
            try:
                log.info("Report: %s", write_participant_report(job.out_dir, subject))
            except Exception as error:  # nor must a figure stop the other participants
                raise _as_failure(error, job.out_dir / f"{name}.html", folder) from None
    except (VieegError, OSError) as error:
        failures.append(_as_failure(error, job.out_dir / name, job.out_dir))
        log.error("%s", failures[-1])
    return failures


def atlas_for(job: Job) -> Atlas | None:
    if "atlas" not in job.analyses and not (job.atlas and "spikes" in job.analyses):
        return None
    settings = job.settings
    atlas = load_atlas(job.atlas, settings, job.atlas_labels)
    if "atlas" in job.analyses and atlas.shortest < round(settings.duration * SFREQ):
        log.warning(
            "The atlas has only %g s for some patients, so the group level will refuse this --duration.",
            atlas.shortest / SFREQ,
        )
    return atlas.without_signals()


def _is_unfinished(analysis: Analysis) -> bool:
    try:
        return bool(analysis.unfinished())
    except VieegError:  # its job will report it
        return True


def unfinished_participants(job: Job, chosen: Mapping[str, Sequence[Recording]], atlas: Atlas | None) -> list[str]:
    """Those for whom a run would do anything."""
    return [
        subject
        for subject, recordings in chosen.items()
        if not (job.out_dir / f"sub-{subject}.html").exists()
        or any(map(_is_unfinished, _analyses(job, recordings, atlas)))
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
