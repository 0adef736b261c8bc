"""The cleaned stage. It comes after the forward model, which tells artefacts from the brain."""

import logging
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from bidsapp.files.atomic import digest
from bidsapp.files.code import code_checksum
from bidsapp.files.packed import read_packed, write_packed
from bidsapp.pipeline.head.placement import PlacedHead
from bidsapp.pipeline.head.rival_fields import known_fields
from bidsapp.pipeline.stages.clean_files import read_cleaned, write_cleaned
from bidsapp.pipeline.stages.forward import ForwardModel
from bidsapp.pipeline.stages.mne_geometry import sensor_info
from bidsapp.pipeline.stages.opened import Opened
from bidsapp.pipeline.stages.store import StageStore
from bidsapp.preprocessing.cleaning import Cleaned, clean_recording
from bidsapp.preprocessing.meg.head_movement import Movement, head_movement

log = logging.getLogger(__name__)

_FINDINGS = "findings.npz"


@dataclass(frozen=True)
class MegFindings:
    """What else was learnt while an MEG recording was cleaned."""

    rebuilt: dict[str, str] = field(default_factory=dict)  # by Maxwell filtering, and why
    movement: Movement | None = None  # during the clean seconds, if the head coils ran


def _cleaned(
    opened: Opened, placed: PlacedHead, forward: ForwardModel
) -> tuple[Cleaned, MegFindings]:
    inspected = opened.inspected
    signals = opened.signals
    log.info("%s: cleaning", opened.prefix)
    fields = known_fields(placed, forward.gain)
    clean = clean_recording(signals.raw, signals.room, inspected.rules, fields)
    clean.bad.update(dict.fromkeys(inspected.unplaced, "no position"))
    if inspected.inputs.eeg:
        return clean, MegFindings()
    return clean, MegFindings(signals.rebuilt, head_movement(inspected.raw, clean.selection.times))


def cleaned_stage(
    opened: Opened, placed: PlacedHead, head_name: str, forward: ForwardModel, store: StageStore
) -> tuple[Cleaned, MegFindings]:
    """The clean data, saved or new, by the rules that the recording was inspected with.

    ``placed`` and ``head_name`` are the results of the head stage.
    """
    inspected = opened.inspected
    if not inspected.is_from_file:
        return _cleaned(opened, placed, forward)
    rules = dict(vars(inspected.rules))
    kernel = rules.pop("kernel")

    def write(folder: Path) -> dict[str, Any]:
        clean, findings = _cleaned(opened, placed, forward)
        positions = placed.sensors[placed.rows(clean.names)]
        info = sensor_info(opened.signals.raw.info, clean.names, positions, clean.sfreq)
        write_cleaned(folder, clean, info, inspected.passband)
        write_packed(folder / _FINDINGS, findings)
        return {
            "Stage": "cleaned",
            "Rules": rules,
            "PieceOnsets": clean.selection.onsets,
            "Head": head_name,
            "Forward": forward.name,
        }

    code = code_checksum(cleaned_stage)
    key = digest(head_name, forward.name, rules, kernel, inspected.passband, code)
    folder = store.saved(opened.stage_name("cleaned", key), write)
    # Also in the run that saved it, so that every run computes from the same numbers.
    return read_cleaned(folder), read_packed(folder / _FINDINGS)
