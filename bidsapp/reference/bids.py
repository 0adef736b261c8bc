"""Any BIDS iEEG dataset with electrodes in a template space, as an Atlas."""

import itertools
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from bidsapp.dataset.contents.filters import require_range
from bidsapp.dataset.finding.discovery import Recording, subject_recordings
from bidsapp.dataset.finding.layout import check_root, subfolders
from bidsapp.dataset.intracranial.ieeg import Ieeg, read_ieeg
from bidsapp.dataset.signals.recordings import open_recording
from bidsapp.errors import (
    CAUTION,
    DataError,
    MissingInputError,
    NoMatchError,
    UnusableSignalError,
    VieegError,
)
from bidsapp.files.text import entry
from bidsapp.measures.passband import WHOLE, Passband, lowpass_at
from bidsapp.preprocessing.artefacts.segments import (
    earliest_clean,
    judged,
    second_levels,
    too_little,
)
from bidsapp.preprocessing.cleaning import calibration_blocks, finite_part, usable_spans
from bidsapp.preprocessing.streaming.stream import band_kernel
from bidsapp.reference import regions
from bidsapp.reference.mni import bipolar_contacts, correct_hemispheres, cut_gaps
from bidsapp.reference.model import ATLAS_SFREQ, MAX_CHANNELS, XYZ, Atlas
from bidsapp.settings import Settings

_STATE_TASKS = {
    "wake": "wake.*|rest.*",
    "n2": "(sleep)?n2",
    "n3": "(sleep)?n3",
    "rem": "(sleep)?rem",
}
_NEGLIGIBLE_CHANNELS = 0.002  # as a share of all
_READY_S = 90  # a longer file at 200 Hz is a raw recording rather than a published excerpt


def _recordings(root: Path, task: str, state: str) -> list[Recording]:
    """One for each patient: the task's first, or the one-minute one of the atlas's BIDS copy."""
    found = [
        recording
        for subject in subfolders(root, "sub")
        for recording in subject_recordings(root, subject, "ieeg")
    ]
    if not found:
        raise MissingInputError(
            root, "this BIDS dataset has no iEEG", "Give --atlas an iEEG dataset or the MNI atlas."
        )
    tasks = sorted({recording.task for recording in found})
    fitting = [
        name
        for name in tasks
        if (name == task if task else re.fullmatch(_STATE_TASKS[state], name.lower()))
    ]
    if (
        not fitting
        and len(tasks) == 1
        and not task
        and state == "wake"
        and "sleep" not in tasks[0].lower()
    ):
        fitting = tasks
    if len(fitting) != 1:
        cause = (
            f"it has no task {task}"
            if task
            else f"no single task of it stands for the state {state!r}"
        )
        raise NoMatchError(root, cause, f"Set atlas_task to one of: {', '.join(tasks)}.")
    found = sorted(
        (r for r in found if r.task == fitting[0]), key=lambda r: r.entities.get("acq") != "1min"
    )
    return list({recording.subject: recording for recording in reversed(found)}.values())


def _pieces(ieeg: Ieeg, settings: Settings) -> list[np.ndarray]:
    raw = ieeg.raw
    shortest = min(settings.cleaning.min_piece_s, settings.length.duration)
    if raw.info["sfreq"] == ATLAS_SFREQ and raw.n_times <= _READY_S * ATLAS_SFREQ:
        spans = [
            (ieeg.mixing @ raw.get_data(ieeg.picks, *span)).astype(np.float32)
            for span in usable_spans(raw, 0)
        ]
        pieces = [piece for span in spans for piece in cut_gaps(span, np.zeros(len(span)))]
        if not all(np.isfinite(piece).all() for piece in pieces):
            raise UnusableSignalError(
                "its samples are not all finite", "Mark those channels or stretches as bad."
            )
        if sum(lengths := [piece.shape[1] for piece in pieces]) < round(
            settings.length.duration * ATLAS_SFREQ
        ):
            raise too_little(lengths, ATLAS_SFREQ, settings.length.duration, 0)
        return pieces
    blocks = ieeg.blocks(
        band_kernel(
            settings.cleaning.highpass_hz,
            lowpass_at(settings.cleaning.lowpass_hz, ATLAS_SFREQ),
            ieeg.content.mains,
        ),
        ATLAS_SFREQ,
        shortest,
    )
    if not (first := calibration_blocks(blocks)):
        raise too_little(
            [round(raw.times[-1] * ATLAS_SFREQ)], ATLAS_SFREQ, settings.length.duration, shortest
        )
    usual = np.median(second_levels(finite_part(first)[0], ATLAS_SFREQ), axis=1)
    ratio = settings.atlas.ieeg_artefact_ratio
    chosen = earliest_clean(
        (judged(block, usual, ratio) for block in itertools.chain(first, blocks)),
        ATLAS_SFREQ,
        settings.length.duration,
        settings.cleaning.min_piece_s,
    )
    return [piece.astype(np.float32) for piece in chosen.pieces]


def _channels(ieeg: Ieeg, column: str | None) -> pd.DataFrame:
    """``column`` is None when an image gives the regions."""
    if ieeg.electrodes.frame != "icbm" or np.abs(ieeg.contacts).max() > 0.15:
        cause = f"its positions, in {ieeg.electrodes.system}, are not places in a template's brain"
        raise DataError(
            ieeg.electrodes.source, cause, "Add electrodes in an MNI152 space or fsaverage."
        )
    table = ieeg.channels.assign(**dict(zip(XYZ, np.round(1000 * ieeg.contacts.mean(axis=1).T, 9))))
    rows = [
        [ieeg.electrodes.rows[name] for name in ends]
        for ends in zip(table.pop("first"), table.pop("second"))
    ]
    sides, kinds = (
        [own[0].text(name).upper() for own in rows] for name in ("hemisphere", "electrode_type")
    )
    table["electrode_type"] = [
        kind if kind in ("D", "M", "A", "G") else own
        for kind, own in zip(kinds, table["electrode_type"])
    ]
    table["hemisphere"] = [
        side[0] if side[:1] in ("L", "R") else "LR"[int(x > 0)]
        for side, x in zip(sides, table["x"])
    ]
    table["label"] = [
        (0, "") if column is None else regions.column_label(own, column) for own in rows
    ]
    return table.assign(contacts=list(ieeg.contacts), midpoint=ieeg.midpoints_only)


def _patient_names(subjects: Sequence[str]) -> dict[str, str]:
    """In order. Numbers lose their zeros, as in the atlas's own tables."""
    if all(map(str.isdecimal, subjects)) and len({int(subject) for subject in subjects}) == len(
        subjects
    ):
        return {subject: str(int(subject)) for subject in sorted(subjects, key=int)}
    return {subject: subject for subject in sorted(subjects)}


def _contacts(channels: pd.DataFrame, spacing_mm: dict[str, float]) -> np.ndarray:
    """Measured contacts, mirrored with their channel; estimated ones around a mere midpoint."""
    measured = channels.pop("contacts")
    midpoint = channels.pop("midpoint").to_numpy()
    estimated = bipolar_contacts(channels, spacing_mm) / 1000
    channels["direction_assumed"] &= midpoint
    mirrored = [
        own * [-1 if flip else 1, 1, 1] for own, flip in zip(measured, channels["x_mirrored"])
    ]
    return np.array(
        [guess if only else own for guess, only, own in zip(estimated, midpoint, mirrored)]
    )


def _held_by_nearly_all(by_channel: Sequence[Passband]) -> Passband:
    """The range that all but a few channels hold.

    Two channels of the MNI atlas end near 62 Hz, which must not cost its 1770 others their range.
    """
    spared = int(_NEGLIGIBLE_CHANNELS * len(by_channel))
    lows, highs = np.sort(by_channel, axis=0).T
    return WHOLE.within((lows[-1 - spared], highs[spared]))


def _read_patients(
    recordings: Mapping[str, Recording], settings: Settings, column: str | None
) -> tuple[pd.DataFrame, dict[str, list[np.ndarray]], list[str], Passband]:
    tables = []
    signals = {}
    faults = list[VieegError]()
    dropped = 0
    passbands: list[Passband] = []
    notes = []
    for patient, recording in recordings.items():
        try:
            raw = open_recording(recording)
            space = settings.atlas.atlas_space
            ieeg = read_ieeg(
                recording,
                raw,
                montage=settings.atlas.montage,
                frames=["icbm"],
                setting="atlas_space",
                space=space,
            )
            require_range(ieeg.passband, recording.path)
            table = _channels(ieeg, column)
            signals[patient] = _pieces(ieeg, settings)
        except UnusableSignalError as fault:
            faults.append(DataError(recording.path, fault.cause, fault.remedy))
        except VieegError as fault:
            faults.append(fault)
        else:
            tables.append(
                table.assign(patient=patient, row=np.arange(len(table))).sort_values("name")
            )
            dropped += len(ieeg.dropped)
            if ieeg.passband != WHOLE:
                notes.append(
                    f"sub-{recording.subject} holds only {ieeg.passband.low:g} to"
                    f" {ieeg.passband.high:g} Hz."
                )
            passbands += [ieeg.passband] * len(table)
            notes += [
                f"sub-{recording.subject}: {note.removeprefix(CAUTION)}" for note in ieeg.notes
            ]
    if not tables:
        raise faults[0]
    notes += [
        f"A patient is left out. {Path(fault.subject).name}: {fault.cause}." for fault in faults
    ]
    notes += (
        [f"{dropped} contacts are bad, unplaced or without a neighbour, and are left out."]
        if dropped
        else []
    )
    passband = _held_by_nearly_all(passbands).within(
        (settings.cleaning.highpass_hz, settings.cleaning.lowpass_hz)
    )
    return pd.concat(tables, ignore_index=True), signals, notes, passband


def read_bids_atlas(
    root: Path, settings: Settings, spacing_mm: dict[str, float], image: Path | None
) -> Atlas:
    """``spacing_mm`` is by electrode type.

    A label ``image`` gives the regions in place of a column.
    """
    description = check_root(root, validate=False)
    found = {
        recording.subject: recording
        for recording in _recordings(root, settings.atlas.atlas_task, settings.atlas.atlas_state)
    }
    recordings = {
        patient: found[subject] for subject, patient in _patient_names(list(found)).items()
    }
    channels, signals, notes, passband = _read_patients(
        recordings, settings, None if image else settings.atlas.atlas_region_column
    )
    if len(channels) > MAX_CHANNELS:
        raise DataError(
            root,
            f"it has {len(channels)} channels, past the limit of {MAX_CHANNELS}",
            "Keep fewer patients.",
        )
    notes = correct_hemispheres(channels, settings.atlas.mirror_hemisphere) + notes
    labels = channels.pop("label").tolist()
    labels = regions.numbered(
        regions.image_labels(image, channels[XYZ].to_numpy() / 1000) if image else labels
    )
    channels["region"], channels["region_name"], channels["region_from_file"] = *zip(*labels), False
    if unlabelled := int((channels["region"] == 0).sum()):
        notes.append(f"{unlabelled} channels have no region and are left out.")
    if not len(channels := channels[channels["region"] > 0].reset_index(drop=True)):
        raise DataError(
            image or root,
            "it gives no channel a region",
            "Check the regions and the electrodes' space.",
        )
    contacts = _contacts(channels, spacing_mm)
    rows = channels.pop("row").groupby(channels["patient"], sort=False)
    pieces = {
        str(patient): [piece[own.to_numpy()] for piece in signals[str(patient)]]
        for patient, own in rows
    }
    if channels["name"].duplicated().any():
        channels["name"] = channels["patient"] + "_" + channels["name"]
    simulated = "simulat" in str(entry(description, "GeneratedBy")).lower()
    title = str(entry(description, "Name", root.name))
    return Atlas(
        source=str(root),
        channels=channels,
        contacts=contacts,
        pieces=pieces,
        notes=tuple(notes),
        simulated=simulated,
        title=title,
        passband=passband,
    )
