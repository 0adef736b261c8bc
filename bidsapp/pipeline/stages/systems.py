"""The sensor systems of a recording, MEG or EEG or both, each with its head and forward stage."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bidsapp.pipeline.head.placement import PlacedHead, on_same_head
from bidsapp.pipeline.stages.forward import ForwardModel, forward_stage
from bidsapp.pipeline.stages.head import head_stage
from bidsapp.pipeline.stages.opened import Opened
from bidsapp.pipeline.stages.store import StageStore
from bidsapp.settings import ForwardSettings, HeadSettings


@dataclass(frozen=True)
class SensorSystem:
    """One kind of sensors, placed on the head, and what they see of it."""

    placed: PlacedHead
    head_name: str  # the folder of its head stage in the store
    forward: ForwardModel


def sensor_rows(
    systems: Sequence[SensorSystem], names: Sequence[str], arrays: Sequence[np.ndarray]
) -> np.ndarray:
    """The rows of the sensors ``names``, from an array (placed sensors x ...) for each system."""
    placed = [name for system in systems for name in system.placed.names]
    joined = arrays[0] if len(arrays) == 1 else np.concatenate(arrays)
    return joined[[placed.index(name) for name in names]]


def sensor_systems(
    opened: Opened, head: HeadSettings, tissues: ForwardSettings, store: StageStore
) -> list[SensorSystem]:
    """One for each of ``opened.parts``. Beside MEG, the EEG takes the MEG's head and sources."""
    systems: list[SensorSystem] = []
    for part in opened.parts:
        placed, name = head_stage(part, head, store)
        if systems:
            placed = on_same_head(placed, systems[0].placed, head, store.work)
        systems.append(SensorSystem(placed, name, forward_stage(part, placed, tissues, store)))
    return systems
