"""Say what would be used for each recording, and what is wrong, without reading a signal."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from bidsapp.dataset.digitisation import fiducial_entries
from bidsapp.dataset.discovery import Recording
from bidsapp.dataset.electrodes import electrode_tables
from bidsapp.dataset.events import required_events
from bidsapp.dataset.ieeg import find_ieeg
from bidsapp.dataset.inputs import Inputs
from bidsapp.errors import VieegError
from bidsapp.files.text import entry
from bidsapp.workflows.job import Job
from bidsapp.workflows.participant import inputs_of


def _meg_landmarks(inputs: Inputs) -> str:
    for key in ("AnatomicalLandmarkCoordinates", "HeadCoilCoordinates"):
        try:
            if (
                fiducial_entries(entry(inputs.coordsystem, key), inputs.coordsystem_file or inputs.recording.path)
                is not None
            ):
                return f"{key} of the coordsystem file"
        except VieegError as problem:
            inputs.problems.append(problem)
    return "the fiducials of the recording or head shape"


def _analysis_lines(job: Job, inputs: Inputs) -> list[tuple[str, str]]:
    recording, lines = inputs.recording, []
    try:
        if inputs.eeg:
            found = job.settings.eeg_montage or ", ".join(table.name for table in electrode_tables(recording))
            lines.append(("electrodes", found or "the recording's own, else standard positions"))
        if "spikes" in job.analyses:
            events = required_events(recording, job.settings.event_types)
            lines.append(("events", ", ".join(f"{len(onsets)} {kind}" for kind, onsets in events.items())))
        if {"simultaneous", "networks"} & set(job.analyses):
            ieeg = find_ieeg(recording, job.filters.get("ieeg", {}))
            lines.append(("iEEG", ieeg.relative if ieeg else "no file, and no contacts in channels.tsv"))
    except VieegError as problem:
        inputs.problems.append(problem)
    return lines


def describe(job: Job, inputs: Inputs) -> list[str]:
    recording, anatomy = inputs.recording, inputs.anatomy

    def shown(path: Path) -> str:
        return str(path.relative_to(recording.root) if path.is_relative_to(recording.root) else path)

    source = anatomy.reconstruction or (anatomy.t1w.path if anatomy.t1w else None)
    mri = (
        f"marked in {anatomy.t1w.path.name}"
        if anatomy.t1w and inputs.has_landmarks
        else "none marked, so the template's give a start"
    )
    splits = f" and {len(recording.later_splits)} more splits" if recording.later_splits else ""
    shape = "no file; the recording's own points, if it has any"
    fields = [
        ("recording", recording.relative + splits),
        ("noise", f"{inputs.empty_room.relative if inputs.empty_room else 'none'} ({inputs.empty_room_remark})"),
        ("anatomy", anatomy.route + (f", {shown(source)}" if source else "")),
        ("landmarks", f"MRI: {mri}; MEG: {_meg_landmarks(inputs)}"),
        ("head shape", f"{shown(inputs.head_shape)} ({inputs.head_shape_remark})" if inputs.head_shape else shape),
        *_analysis_lines(job, inputs),
        *(("note", note) for note in anatomy.notes),
        *(("problem", str(problem).replace(f"{recording.root}/", "")) for problem in inputs.problems),
    ]  # fmt: skip
    return [recording.prefix, *(f"  {name + ':':<12}{text}" for name, text in fields)]


def dry_run(job: Job, chosen: Mapping[str, Sequence[Recording]]) -> str:
    found = [inputs_of(job, recording) for recordings in chosen.values() for recording in recordings]
    lines = [line for inputs in found for line in describe(job, inputs)]
    faulty = sum(bool(inputs.problems) for inputs in found)
    return "\n".join(
        [*lines, f"{len(chosen)} participants, {len(found)} recordings, {faulty} with problems. Nothing was written."]
    )
