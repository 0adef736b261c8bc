"""Choose the sensors to drop and the patterns to project out, from a recording's calibration stretch."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import mne
import numpy as np

from bidsapp.preprocessing import artefacts, sensors
from bidsapp.preprocessing.channel_names import plain_name
from bidsapp.preprocessing.components import ONE_SENSOR, Component, KnownFields, artefact_components

_MAX_REMOVED_SHARE = 0.25  # of the sensors: what is left must still hold a brain
_MAX_LOOSE_SHARE = 0.1


@dataclass(frozen=True)
class Calibration:
    """The stretch that every choice is made on. Arrays are channels x times, filtered, in SI units."""

    names: list[str]
    types: np.ndarray
    data: np.ndarray
    ecg: np.ndarray
    eog: np.ndarray

    def without(self, dropped: Mapping[str, str]) -> "Calibration":
        kept = np.array([name not in dropped for name in self.names], bool)
        names = [name for name in self.names if name not in dropped]
        return Calibration(names, self.types[kept], self.data[kept], self.ecg, self.eog)


@dataclass(frozen=True)
class Removal:
    operator: np.ndarray  # sensors x sensors: the file's projectors, then the type scales, then our projectors
    scales: np.ndarray
    ssp: dict[str, dict[str, int]]  # for heartbeats and blinks, the events found and the vectors made of them
    components: list[Component]  # all that is projected out, in scaled units
    variance: float  # of the scaled data before that, summed over sensors
    loose: list[str]  # sensors that are a large component on their own


def _stored_projector(info: mne.Info, names: Sequence[str], *, average: bool) -> np.ndarray:
    """The file's projectors; the ``average`` reference is one more, so that data and gain get it alike."""
    vectors = [np.ones((int(average), len(names)))]
    for stored in info["projs"]:
        columns = dict(zip(map(plain_name, stored["data"]["col_names"]), stored["data"]["data"].T))
        absent = np.zeros(stored["data"]["nrow"])
        vectors.append(np.array([columns.get(plain_name(name), absent) for name in names]).T)
    return sensors.projector(np.vstack(vectors))


def _ssp(data: np.ndarray, stretch: Calibration, count: int) -> tuple[list[Component], dict[str, dict[str, int]]]:
    """Up to ``count`` patterns of heartbeats and of blinks for each sensor type, and what went into them."""
    types, found, summary = stretch.types, [], {}
    for name, band, half_width in (("cardiac", artefacts.CARDIAC_BAND, 0.04), ("ocular", artefacts.OCULAR_BAND, 0.2)):
        if not count or (name == "ocular" and not len(stretch.eog)):
            continue
        narrow = artefacts.bandpassed(data, band)
        if name == "ocular":
            events = artefacts.blinks(artefacts.bandpassed(stretch.eog, band))
        elif not len(stretch.ecg) or not len(events := artefacts.heartbeats(artefacts.bandpassed(stretch.ecg, band))):
            main_type = "mag" if "mag" in types else types[0]
            events = artefacts.heartbeats(artefacts.cardiac_candidates(narrow[types == main_type]))
        patterns = [
            vector @ np.eye(len(data))[types == kind]
            for kind in np.unique(types)
            for vector in artefacts.artefact_vectors(narrow[types == kind], events, half_width, count)
        ]
        summary[name] = {"events": len(events), "vectors": len(patterns)}
        found += [Component("heart" if name == "cardiac" else "blinks", one, one @ data) for one in patterns]
    return found, summary


def _projector(components: Sequence[Component], n_sensors: int) -> np.ndarray:
    return sensors.projector(np.reshape([component.pattern for component in components], (-1, n_sensors)))


def plan_removal(
    stretch: Calibration,
    info: mne.Info,
    *,
    average_reference: bool,
    ssp_components: int,
    fields: KnownFields | None,
) -> Removal:
    """SSP, then ICA on what is left. Without ``fields`` there is no ICA.

    Components go by orthogonal projection, like SSP's, so that no noise is amplified and the gain can get the same.
    """
    names = stretch.names
    stored = _stored_projector(info, names, average=average_reference)
    scales = sensors.type_scales(stored @ stretch.data, stretch.types)
    scaling = scales[:, None] * stored
    scaled = scaling @ stretch.data
    components, ssp = _ssp(scaled, stretch, ssp_components)
    loose: list[str] = []
    if fields is not None:
        after_ssp = _projector(components, len(names))
        found = artefact_components(after_ssp @ scaled, fields.through(after_ssp @ scaling, names))
        loose = [names[np.abs(one.pattern).argmax()] for one in found if one.kind == ONE_SENSOR]
        components += found[: int(_MAX_REMOVED_SHARE * len(names))]
    return Removal(
        operator=_projector(components, len(names)) @ scaling,
        scales=scales,
        ssp=ssp,
        components=components,
        variance=float(scaled.var(axis=1).sum()),
        loose=loose[: int(_MAX_LOOSE_SHARE * len(names))],
    )
