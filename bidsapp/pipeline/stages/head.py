"""The head stage: the person's anatomy, and where the sensors are on it."""

import logging
from functools import partial
from pathlib import Path
from typing import Any

import mne

from bidsapp.files.code import code_checksum
from bidsapp.files.packed import read_packed, write_packed
from bidsapp.pipeline.head.model import build_head
from bidsapp.pipeline.head.placement import PlacedHead, place_head
from bidsapp.pipeline.stages.mne_geometry import head_to_mri, source_spaces
from bidsapp.pipeline.stages.opened import Opened
from bidsapp.pipeline.stages.store import StageStore, stage_key
from bidsapp.preprocessing.cleaning import unmarked_sensors
from bidsapp.settings import HeadSettings

log = logging.getLogger(__name__)

_EXACT = "head.npz"


def write_head(folder: Path, placed: PlacedHead) -> None:
    """Write MNE's transform and source space, and all of ``placed`` in double precision.

    FIF holds positions in single precision, and has no place for a head's warp or its scalp.
    """
    fit = placed.fit
    mne.write_trans(folder / "head-trans.fif", head_to_mri(fit.head_to_mri), verbose="error")
    mne.write_source_spaces(
        folder / "head-src.fif", source_spaces(fit.head.sources), verbose="error"
    )
    write_packed(folder / _EXACT, placed)


def read_head(folder: Path) -> PlacedHead:
    """The value that :func:`write_head` wrote."""
    return read_packed(folder / _EXACT)


def _placed(opened: Opened, settings: HeadSettings, work: Path) -> PlacedHead:
    inspected = opened.inspected
    anatomy = inspected.inputs.anatomy
    raw = opened.signals.raw
    log.info("%s: head model (%s)", opened.prefix, anatomy.anatomy_source)
    head = build_head(anatomy, settings.n_sources, work)
    names = unmarked_sensors(raw, inspected.rules)
    return place_head(head, inspected, raw.info, names, settings, work)


def head_stage(opened: Opened, settings: HeadSettings, store: StageStore) -> tuple[PlacedHead, str]:
    """The placed head, saved or new, and the name of its folder in ``store``.

    A recording that is only in memory has nothing to key a folder by, and its name is empty.
    """
    if not opened.inspected.is_from_file:
        return _placed(opened, settings, store.work), ""

    def write(placed: PlacedHead, folder: Path) -> dict[str, Any]:
        write_head(folder, placed)
        return {"Stage": "head", "Settings": vars(opened.settings) | vars(settings)}

    name = opened.stage_name(
        "head", stage_key(opened.key, vars(settings), code_checksum(head_stage))
    )
    folder = store.saved(name, lambda: partial(write, _placed(opened, settings, store.work)))
    return read_head(folder), name
