"""Run an inverse method on a prepared recording, and carry the result to intracranial channels."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from tqdm import tqdm

from bidsapp.anatomy.forward import pulled_inside
from bidsapp.anatomy.head import Sources
from bidsapp.inverse.beamformer import lcmv_filters
from bidsapp.inverse.estimate import LinearEstimate, SourceEstimate
from bidsapp.inverse.mem.resting import fit_wmem
from bidsapp.inverse.minimum_norm import minimum_norm_operator, whitener
from bidsapp.projection import ieeg_gain
from bidsapp.settings import SFREQ, Settings
from bidsapp.workflows.preparation import Prepared

log = logging.getLogger(__name__)

UNITS = {"wmem": "µV", "mne": "µV", "lcmv": "nAm"}


def channel_gain(contacts: np.ndarray, sources: Sources, conductivity: float, min_distance: float) -> np.ndarray:
    """channels x sources. ``contacts`` is channels x (1 or 2) x 3; a bipolar channel is the first minus the second."""
    gain = np.empty((len(contacts), len(sources.positions)), np.float32)
    potential = partial(
        ieeg_gain,
        positions=sources.positions,
        normals=sources.normals,
        conductivity=conductivity,
        min_distance=min_distance,
    )
    for start in range(0, len(contacts), 32):
        block = contacts[start : start + 32]
        gain[start : start + 32] = potential(block[:, 0]) - (potential(block[:, 1]) if block.shape[1] == 2 else 0)
    return gain


def resting_whitener(prepared: Prepared, data: np.ndarray, settings: Settings) -> np.ndarray:
    noise = prepared.clean.noise
    if noise is None:
        # Only the variances: the full covariance of resting data would whiten the rhythms away.
        noise = np.diag(data[:, : round(settings.mne_noise_s * SFREQ)].var(axis=1, dtype=float))
    return whitener(noise, prepared.clean.basis, settings.mne_noise_loading)


@dataclass(frozen=True)
class Inverter:
    """The inverse methods for one recording and one set of ``contacts`` (channels x contacts x 3, in the MRI)."""

    prepared: Prepared
    contacts: np.ndarray
    settings: Settings

    @cached_property
    def to_channels(self) -> np.ndarray:
        settings = self.settings
        sources = self.prepared.head.sources
        return channel_gain(self.contacts, sources, settings.ieeg_conductivity, settings.ieeg_min_distance_mm / 1000)

    @cached_property
    def beamformer_points(self) -> np.ndarray:
        return pulled_inside(self.contacts.mean(axis=1), self.prepared.placed.skull, self.prepared.head.centre)

    def signal_metadata(self, method: str) -> dict[str, object]:
        """What BIDS wants to know of its virtual iEEG."""
        mains = self.prepared.mains
        return {
            "PowerLineFrequency": mains[0] if len(mains) == 1 else "n/a",
            "iEEGReference": "none: beamformer current at the channel" if method == "lcmv" else self.settings.montage,
        }

    def _beamformer(self, points: np.ndarray, data: np.ndarray) -> LinearEstimate:
        white = whitener(np.cov(data), self.prepared.clean.basis, self.settings.lcmv_loading)
        gain, rank = self.prepared.gain_at(points), self.prepared.dipole_rank
        return LinearEstimate(lcmv_filters(gain, white, unit_gain=self.settings.lcmv_unit_gain, rank=rank), data)

    def on_cortex(self, method: str, pieces: Sequence[np.ndarray], rng: np.random.Generator) -> SourceEstimate:
        prepared, settings = self.prepared, self.settings
        if method == "wmem":
            estimate = fit_wmem(
                pieces,
                prepared.gain,
                prepared.head.sources.triangles,
                SFREQ,
                depth=settings.depth,
                rng=rng,
                depth_norms=prepared.depth_norms,
                neighbourhood=settings.mem_neighbourhood,
                energy_share=settings.wmem_energy_share,
                progress=partial(tqdm, desc="wMEM", unit="window", leave=False, disable=None),
            )
            log.debug("wMEM: %d parcels, %d boxes, %d in float64.", *estimate.weights.shape[::-1], estimate.n_exact)
            return estimate
        data = np.hstack(pieces)
        if method == "lcmv":
            return self._beamformer(prepared.head.sources.positions, data)
        white = resting_whitener(prepared, data, settings)
        operator = minimum_norm_operator(
            prepared.gain, white, depth=settings.depth, snr=settings.mne_snr, depth_norms=prepared.depth_norms
        )
        return LinearEstimate(operator, data)

    def virtual(
        self,
        method: str,
        pieces: Sequence[np.ndarray],
        rng: np.random.Generator,
        estimate: SourceEstimate | None = None,
    ) -> list[np.ndarray]:
        """Pieces of channels x times, float32: volts, or A m from the beamformer, which aims at the channels."""
        if method == "lcmv":
            signals = self._beamformer(self.beamformer_points, np.hstack(pieces)).sources(slice(None))
        else:
            signals = (estimate or self.on_cortex(method, pieces, rng)).project(self.to_channels)
        return split_like(np.ascontiguousarray(signals, np.float32), pieces)


def split_like(joined: np.ndarray, pieces: Sequence[np.ndarray]) -> list[np.ndarray]:
    return np.split(joined, np.cumsum([piece.shape[1] for piece in pieces])[:-1], axis=1)
