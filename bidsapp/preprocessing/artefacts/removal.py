"""Choose the sensors to drop and the patterns to project out, from the calibration stretch."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import mne
import numpy as np

from bidsapp.preprocessing.artefacts import sensors
from bidsapp.preprocessing.artefacts.cardiac import Heart, MeanBeat, find_heart
from bidsapp.preprocessing.artefacts.components import ONE_SENSOR, Component, sorted_components
from bidsapp.preprocessing.artefacts.fields import KnownFields
from bidsapp.preprocessing.artefacts.ocular import blink_vectors
from bidsapp.preprocessing.channel_names import plain_name

_MAX_REMOVED_SHARE = 0.25  # of the sensors: what is left must still hold a brain
_MAX_LOOSE_SHARE = 0.1


@dataclass(frozen=True)
class Calibration:
    """The stretch that every choice is made on.

    Arrays are channels x times, filtered, in SI units.
    """

    names: list[str]
    types: np.ndarray
    data: np.ndarray
    ecg: np.ndarray
    eog: np.ndarray
    sfreq: float  # in Hz

    def without(self, dropped: Mapping[str, str]) -> "Calibration":
        kept = np.array([name not in dropped for name in self.names], bool)
        names = [name for name in self.names if name not in dropped]
        return Calibration(names, self.types[kept], self.data[kept], self.ecg, self.eog, self.sfreq)


@dataclass(frozen=True)
class Removal:
    """What is taken out of a recording, and the matrices that take it."""

    # Sensors x sensors: the file's projectors, then the type scales, then our projectors.
    operator: np.ndarray
    scaling: np.ndarray  # the same without our projectors
    scales: np.ndarray
    # For heartbeats and blinks, the events found and the vectors made of them.
    ssp: dict[str, dict[str, int]]
    components: list[Component]  # all that is projected out, in scaled units
    variance: float  # of the scaled data before that, summed over sensors
    loose: list[str]  # sensors that are a large component on their own
    # Subtracted before ``operator``, in place of a projector for the heart.
    mean_beat: MeanBeat | None
    notes: list[str]

    def without_beats(self, data: np.ndarray, ecg: np.ndarray) -> np.ndarray:
        """``data`` (sensors x times), ready for ``operator``."""
        return self.mean_beat.subtracted(data, ecg) if self.mean_beat else data


def _stored_projector(info: mne.Info, names: Sequence[str], *, average: bool) -> np.ndarray:
    """The file's projectors, with the ``average`` reference as one more.

    Data and gain so get the reference alike.
    """
    vectors = [np.ones((int(average), len(names)))]
    for stored in info["projs"]:
        columns = dict(zip(map(plain_name, stored["data"]["col_names"]), stored["data"]["data"].T))
        absent = np.zeros(stored["data"]["nrow"])
        vectors.append(np.array([columns.get(plain_name(name), absent) for name in names]).T)
    return sensors.projector(np.vstack(vectors))


def _patterns(components: Sequence[Component], n_sensors: int) -> np.ndarray:
    return np.reshape([component.pattern for component in components], (-1, n_sensors))


def plan_removal(
    stretch: Calibration,
    info: mne.Info,
    *,
    average_reference: bool,
    ssp_components: int,
    fields: KnownFields | None,
    ica: bool = True,
) -> Removal:
    """SSP, then ICA on what is left.

    Without ``fields`` there is no ICA, and SSP goes by time courses alone.

    Components go by projection, like SSP's, so that the gain can get the same. It is orthogonal,
    but for sparing the discharges and slow waves that share sensors with them.
    """
    names = stretch.names
    stored = _stored_projector(info, names, average=average_reference)
    scales = sensors.type_scales(stored @ stretch.data, stretch.types)
    scaling = scales[:, None] * stored
    scaled = scaling @ stretch.data
    heart = Heart()
    components: list[Component] = []
    ssp = {}
    if ssp_components:
        seen = fields.through(scaling, names) if fields else None
        heart = find_heart(
            stretch.data,
            stretch.sfreq,
            scaling,
            stretch.types,
            ecg=stretch.ecg,
            count=ssp_components,
            fields=seen,
        )
        components += [Component("heart", vector, vector @ scaled) for vector in heart.vectors]
        ssp["cardiac"] = {"events": heart.beats, "vectors": len(heart.vectors)}
        if heart.mean_beat:
            ssp["cardiac"]["subtracted"] = heart.beats
        if len(stretch.eog):
            vectors, blinks = blink_vectors(
                scaled, stretch.sfreq, stretch.types, stretch.eog, ssp_components, seen
            )
            components += [Component("blinks", vector, vector @ scaled) for vector in vectors]
            ssp["ocular"] = {"events": blinks, "vectors": len(vectors)}
    loose: list[str] = []
    brain = np.zeros((0, len(names)))
    if ica and fields:
        after_ssp = sensors.projector(_patterns(components, len(names)))
        found, brain = sorted_components(
            after_ssp @ scaled, stretch.sfreq, fields.through(after_ssp @ scaling, names)
        )
        loose = [names[np.abs(one.pattern).argmax()] for one in found if one.kind == ONE_SENSOR]
        components += found[: int(_MAX_REMOVED_SHARE * len(names))]
    return Removal(
        operator=sensors.sparing_projector(
            _patterns(components, len(names)), [*heart.spared, *brain]
        )
        @ scaling,
        scaling=scaling,
        scales=scales,
        ssp=ssp,
        components=components,
        variance=float(scaled.var(axis=1).sum()),
        loose=loose[: int(_MAX_LOOSE_SHARE * len(names))],
        mean_beat=heart.mean_beat,
        notes=heart.notes,
    )
