"""What an inverse method is given for an averaged event, and what it hands back."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bidsapp.inverse import scans
from bidsapp.inverse.mem.geometry import Geometry
from bidsapp.settings import Setting, Settings

SCAN_SNR = Setting(
    "spike_snr", 1.0, "Regularisation of dSPM and sLORETA is 1 / SNR squared.", (0.01, 1000)
)


@dataclass(frozen=True)
class EventInverse:
    """A method, set up for one event.

    Attributes
    ----------
    solve : callable
        From a whitened average (channels x times) and a list of its samples to places x samples,
        in the unit of the method's ``output``. The samples lie in the problem's ``window``, but a
        linear method takes any columns.
    directions : ndarray, shape (sources, 3), or None
        Along which positive currents flow; None if the output is not currents.
    """

    solve: Callable[[np.ndarray, list[int]], np.ndarray]
    directions: np.ndarray | None = None

    @classmethod
    def of_each_sample(
        cls, to_maps: Callable[[np.ndarray], np.ndarray], directions: np.ndarray | None = None
    ) -> "EventInverse":
        """For ``to_maps``, which turns channels x n into places x n, column by column."""
        return cls(lambda average, samples: to_maps(average[:, samples]), directions)


@dataclass(frozen=True, kw_only=True)
class EventProblem:
    """One averaged event, on channels in which its noise has about unit variance.

    The spikes analysis, the benchmark and ``vieeg.apply_inverse`` each build one of these.

    Attributes
    ----------
    average : ndarray, shape (channels, times)
    window : slice
        The samples that are solved, and that shape a prior. What lies outside is their context.
    peak : int
        The sample at which the event is largest.
    sfreq : float
        Of ``average``, in Hz.
    gain : ndarray, shape (channels, sources)
        Per A m, along the normals.
    free_gain : ndarray, shape (channels, places, orientations)
        Per A m. The places are the sources, and then any points of a volume grid.
    dipole_rank : int
        How many orientations the sensors see.
    normals : ndarray, shape (sources, 3)
    triangles : ndarray, shape (n, 3)
    depth_norms : ndarray, shape (sources,)
        What each source's depth weight is a power of.
    noise : ndarray, shape (channels, channels)
        The covariance of the average's noise. Diagonal loading leaves it below the identity.
    baseline : ndarray, shape (channels, times), or None
        Samples of that noise.
    has_own_folds : bool
        Whether the normals are the person's, so that MEM may keep to them.
    is_rotated : bool
        Whether the channels are the whitener's eigenvectors, and no longer stand for sensors.
    settings : Settings
    """

    average: np.ndarray
    window: slice
    peak: int
    sfreq: float
    gain: np.ndarray
    free_gain: np.ndarray
    dipole_rank: int
    normals: np.ndarray
    triangles: np.ndarray
    depth_norms: np.ndarray
    noise: np.ndarray
    baseline: np.ndarray | None
    has_own_folds: bool
    is_rotated: bool
    settings: Settings

    def in_window(self, samples: list[int]) -> list[int]:
        """``samples`` of the average, counted from the window's start."""
        return [sample - self.window.start for sample in samples]

    @cached_property
    def source_gain(self) -> np.ndarray:
        """channels x sources x orientations: ``free_gain`` without the grid."""
        return np.ascontiguousarray(self.free_gain[:, : len(self.normals)])

    @cached_property
    def free_operator(self) -> np.ndarray:
        """sources x orientations x channels: the minimum norm that dSPM and sLORETA scale."""
        return scans.free_minimum_norm(
            self.source_gain,
            depth=self.settings.sources.depth,
            snr=self.settings[SCAN_SNR],
            depth_norms=self.depth_norms,
        )

    @cached_property
    def _mem_directions(self) -> np.ndarray:
        # A broad field fits best where the template's cortex happens to be flat and to face it, as
        # on the midline. Those folds are not the person's, so there the data choose.
        if self.has_own_folds:
            return self.normals
        return scans.main_orientations(
            self.free_operator, self.average[:, self.window], self.peak - self.window.start
        )

    @cached_property
    def mem_geometry(self) -> Geometry:
        """The gain and the mesh as cMEM and wMEM take them."""
        gain = (
            self.gain
            if self.has_own_folds
            else np.einsum("spk,pk->sp", self.source_gain, self._mem_directions)
        )
        return Geometry.of(gain, self.triangles, self.depth_norms, is_rotated=self.is_rotated)

    def mem_inverse(self, solve: Callable[[np.ndarray, list[int]], np.ndarray]) -> EventInverse:
        """``solve``, which works on :attr:`mem_geometry`, with its currents positive outward."""
        is_inward = (self._mem_directions * self.normals).sum(axis=1, keepdims=True) < 0
        outward = np.where(is_inward, -1, 1)
        return EventInverse(
            lambda average, samples: outward * solve(average, samples),
            outward * self._mem_directions,
        )
