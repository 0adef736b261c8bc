"""The six solutions for one type of event, and how far each one's peak moves when the events are
resampled.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bidsapp.analyses.spikes.evidence import Evidence, Run
from bidsapp.anatomy.head import Sources
from bidsapp.inverse import scans
from bidsapp.inverse.mem.coherent import fit_cmem, unit_baseline
from bidsapp.inverse.mem.geometry import Geometry
from bidsapp.inverse.mem.transient import wmem_of_average
from bidsapp.inverse.minimum_norm import minimum_norm_operator
from bidsapp.methods.built_in import minimum_norm, wmem
from bidsapp.settings import Setting, Settings
from bidsapp.statistics.scatter import resampling_weights

LOADING = Setting(
    "spike_noise_loading", 0.1, "Diagonal loading of the baseline's covariance.", (0.001, 10)
)
SNR = Setting(
    "spike_snr", 1.0, "Regularisation of dSPM and sLORETA is 1 / SNR squared.", (0.01, 1000)
)
ORIENTATION = Setting(
    "spike_orientation",
    "auto",
    "Of MEM's sources; auto takes the data's for EEG without a reconstruction.",
    ("auto", "cortex", "data"),
)
RESAMPLES = Setting(
    "spike_resamples",
    200,
    "For the confidence of a peak; MEM takes a tenth. 0 for none.",
    (0, 5000),
)
SETTINGS = (LOADING, SNR, ORIENTATION, RESAMPLES)

CURRENTS = ("cmem", "wmem", "mne")
SOLUTIONS = (*CURRENTS, "dspm", "sloreta", "dipole")  # the desc of each
HALF_WINDOW_S = 0.05
_LEAST_EVENTS_TO_RESAMPLE = 3

Samples = slice | list[int]


@dataclass(frozen=True)
class Solution:
    """One method's answer at the midpoint and at the peak."""

    maps: np.ndarray  # places x 2
    resampled: np.ndarray  # resamples x 2: the place of each map's peak
    currents: np.ndarray | None = None  # sources x the window's samples, in A m
    directions: np.ndarray | None = None  # sources x 3: along which those flow


@dataclass(frozen=True)
class Solver:
    """``midpoint`` and ``peak`` are samples of the runs' averages."""

    runs: Sequence[Run]
    midpoint: int
    peak: int
    sources: Sources
    depth_norms: np.ndarray
    dipole_rank: int
    has_own_folds: bool  # whether MEM's sources keep the cortex's normals
    settings: Settings
    seed: int

    @property
    def moments(self) -> list[int]:
        """The two samples that are mapped."""
        return [self.midpoint, self.peak]

    @property
    def window(self) -> slice:
        """The samples that shape MEM's prior, and at which virtual iEEG is given."""
        half = round(HALF_WINDOW_S * self.runs[0].average.sfreq)
        return slice(min(self.midpoint, self.peak - half), self.peak + half + 1)

    @cached_property
    def evidence(self) -> Evidence:
        """Whitened by the baseline's whole covariance."""
        return Evidence.of(self.runs, self.settings[LOADING])

    @cached_property
    def _gain(self) -> np.ndarray:
        return np.ascontiguousarray(self.evidence.gain[:, : len(self.sources.positions)])

    @cached_property
    def _operator(self) -> np.ndarray:
        settings = self.settings
        return scans.free_minimum_norm(
            self._gain,
            depth=settings.sources.depth,
            snr=settings[SNR],
            depth_norms=self.depth_norms,
        )

    @cached_property
    def _weights(self) -> np.ndarray:
        runs = self.evidence.runs
        count = self.settings[RESAMPLES] if len(runs) >= _LEAST_EVENTS_TO_RESAMPLE else 0
        return resampling_weights(runs, count, np.random.default_rng(self.seed))

    def _linear(
        self, to_maps: Callable[[np.ndarray], np.ndarray], evidence: Evidence
    ) -> tuple[np.ndarray, np.ndarray]:
        """The maps, and their resampled peaks."""
        shares = evidence.shares[..., self.moments].astype(float)
        peaks = [
            np.abs(to_maps(shares[..., k].T @ self._weights.T)).argmax(axis=0)
            for k in (0, 1)
            if self._weights.size
        ]
        return to_maps(shares.sum(axis=0)), np.reshape(peaks, (2, -1)).T.astype(int)

    def _scanned(self, scan: scans.Scan) -> Solution:
        return Solution(*self._linear(scan, self.evidence))

    def _minimum_norm(self) -> Solution:
        """Whitening by the covariance of a background that is mostly brain would amplify sensor
        noise here.
        """
        settings = self.settings
        evidence = Evidence.of(self.runs, settings[minimum_norm.NOISE_LOADING], variances_only=True)
        gain = self.sources.along_normals(evidence.gain[:, : len(self.sources.positions)])
        operator = minimum_norm_operator(
            gain,
            np.eye(len(gain)),
            depth=settings.sources.depth,
            snr=settings[minimum_norm.SNR],
            depth_norms=self.depth_norms,
        )
        maps, resampled = self._linear(lambda fields: operator @ fields, evidence)
        return Solution(
            maps, resampled, operator @ evidence.average()[:, self.window], self.sources.normals
        )

    @cached_property
    def _directions(self) -> np.ndarray:
        """A broad field fits best where the template's cortex happens to be flat and to face it, as
        on the midline.

        Those folds are not the person's, so there the data choose each source's direction.
        """
        if self.has_own_folds:
            return self.sources.normals
        data = self.evidence.average()[:, self.window]
        return scans.main_orientations(self._operator, data, self.peak - self.window.start)

    @cached_property
    def _geometry(self) -> Geometry:
        gain = np.einsum("spk,pk->sp", self._gain, self._directions)
        return Geometry.of(gain, self.sources.triangles, self.depth_norms, is_rotated=True)

    @property
    def _mem_options(self) -> dict[str, Any]:
        return {
            "depth": self.settings.sources.depth,
            "neighbourhood": self.settings[wmem.NEIGHBOURHOOD],
        }

    def _wmem(self, data: np.ndarray, samples: Samples) -> np.ndarray:
        sources = wmem_of_average(
            data, self._geometry, prior=self.settings[wmem.PRIOR], **self._mem_options
        )
        return sources[:, self.window][:, samples]

    def _cmem(self, data: np.ndarray, samples: Samples) -> np.ndarray:
        noise = unit_baseline(len(data))
        return fit_cmem(
            data[:, self.window], self._geometry, noise, samples=samples, **self._mem_options
        ).sources

    def _by_mem(self, solve: Callable[[np.ndarray, Samples], np.ndarray]) -> Solution:
        """``solve`` turns an average into sources x those samples of the window."""
        moments = [sample - self.window.start for sample in self.moments]
        outward = np.where(
            (self._directions * self.sources.normals).sum(axis=1, keepdims=True) < 0, -1, 1
        )
        currents = outward * solve(self.evidence.average(), slice(None))
        peaks = [
            np.abs(solve(self.evidence.average(own), moments)).argmax(axis=0)
            for own in self._weights[::10]
        ]
        return Solution(
            currents[:, moments],
            np.reshape(peaks, (-1, 2)).astype(int),
            currents,
            outward * self._directions,
        )

    def _dipole(self) -> Solution:
        """The map is the share of the whitened field that a dipole at each place explains."""
        lengths, resampled = self._linear(
            scans.dipole_scan(self.evidence.gain, self.dipole_rank), self.evidence
        )
        return Solution(
            np.square(lengths / np.linalg.norm(self.evidence.average()[:, self.moments], axis=0)),
            resampled,
        )

    def solve(self) -> dict[str, Solution]:
        """By the names of ``SOLUTIONS``."""
        variances = self.depth_norms ** (-2 * self.settings.sources.depth)
        return {
            "cmem": self._by_mem(self._cmem),
            "wmem": self._by_mem(self._wmem),
            "mne": self._minimum_norm(),
            "dspm": self._scanned(scans.dspm(self._operator, np.cov(self.evidence.baseline))),
            "sloreta": self._scanned(scans.sloreta(self._operator, self._gain, variances)),
            "dipole": self._dipole(),
        }

    def dipole_moments(self, places: np.ndarray) -> np.ndarray:
        """In A m, of the dipoles at these two places at the midpoint and at the peak."""
        fields = self.evidence.average()[:, self.moments].T
        sizes = []
        for place, field in zip(places, fields):
            directions, gains, _ = np.linalg.svd(self.evidence.gain[:, place], full_matrices=False)
            sizes.append(np.linalg.norm((field @ directions / gains)[: self.dipole_rank]))
        return np.array(sizes)

    def single_dipoles(self) -> tuple[np.ndarray, np.ndarray]:
        """For every event at the average's peak: its dipole's place, and the share that this
        explains.
        """
        places = []
        shares = []
        for run in self.runs:
            evidence = (
                self.evidence if len(self.runs) == 1 else Evidence.of([run], self.settings[LOADING])
            )
            fields = evidence.shares[..., self.peak].T.astype(float)
            lengths = scans.dipole_scan(evidence.gain, self.dipole_rank)(
                fields / np.linalg.norm(fields, axis=0)
            )
            places.append(lengths.argmax(axis=0))
            shares.append(lengths.max(axis=0) ** 2)
        return np.concatenate(places), np.concatenate(shares)
