"""Resting brains that differ from every method's model, and the best linear estimate of each."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft
from scipy.spatial import KDTree

from bidsapp.anatomy.head import Sources
from bidsapp.demo.atlas import network
from bidsapp.demo.meg import SENSOR_NOISE
from bidsapp.inverse.empirical_bayes import BAND_EDGES, band_of
from bidsapp.measures.spectra import welch_density
from bidsapp.reference.model import XYZ, Atlas
from bidsapp.scoring.bench import SIMULATED_SFREQ
from bidsapp.simulation.leakage import mesh_smoothing, source_areas
from bidsapp.simulation.rest import coloured, field_sizes, rhythm, simulate_rest, usual_fields

N_TIMES = 12000
_FREQUENCIES = fft.rfftfreq(N_TIMES, 1 / SIMULATED_SFREQ)
_N_MUSCLES = 6


@dataclass(frozen=True)
class Truth:
    """How one condition departs from independent, stationary sources in a known head."""

    smoothing_steps: int = 0  # along a mesh of 5000 sources
    atlas_spectra: bool = False
    bursts: bool = False
    muscle: bool = False
    coregistration_error: bool = False
    bent_cortex: bool = False


TRUTHS = {
    "exact": Truth(),
    "coregistration error": Truth(coregistration_error=True),
    "mismatched head": Truth(bent_cortex=True),
    "smooth with bursts": Truth(smoothing_steps=2, bursts=True),
    "very smooth with muscle": Truth(smoothing_steps=8, muscle=True),
    "atlas spectra": Truth(smoothing_steps=4, atlas_spectra=True, bent_cortex=True),
}


def usual_densities(icbm: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """sources x bins: the demo's background and regional rhythms, in (A m)^2 per Hz."""
    fields = usual_fields(rng)
    shapes = np.array(
        [
            field.spectrum(_FREQUENCIES) * (_FREQUENCIES > 0) * (_FREQUENCIES < 95)
            for field in fields
        ]
    )
    shapes /= shapes.sum(axis=1, keepdims=True) * _FREQUENCIES[1]
    return (np.column_stack([field_sizes(field, icbm) ** 2 for field in fields]) @ shapes).astype(
        np.float32
    )


def atlas_densities(icbm: np.ndarray, atlas: Atlas) -> np.ndarray:
    """The same, each source having the mean relative spectrum of its five nearest channels."""
    power = np.vstack(
        [welch_density(pieces, SIMULATED_SFREQ, 2.0) for pieces in atlas.pieces.values()]
    )
    power /= power.sum(axis=1, keepdims=True) / 2
    places = atlas.channels[XYZ].to_numpy(float) / 1000
    own = power[KDTree(places).query(icbm, 5)[1]].mean(axis=1) * 1.2e-9**2 * 8000 / len(icbm)
    return own.astype(np.float32)[:, np.rint(2 * _FREQUENCIES).astype(int)]


@dataclass(frozen=True)
class Brain:
    """Independent sources with these ``densities``, seen by MEG and by intracranial channels."""

    truth: Truth
    template: Sources  # where the sources lie in ICBM152
    densities: np.ndarray
    meg_gain: np.ndarray
    ieeg_gain: np.ndarray
    muscle_fields: np.ndarray  # sensors x muscles, in tesla RMS; none without muscle

    @cached_property
    def _spread_gains(self) -> np.ndarray:
        gains = np.vstack([self.meg_gain, self.ieeg_gain])
        count = len(self.template.positions)
        if steps := round(self.truth.smoothing_steps * count / 5000):
            gains = gains @ mesh_smoothing(self.template.triangles, count, steps)
        return gains.astype(np.float32)

    def signals(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """The fields, without sensor noise, and the true iEEG."""
        icbm = self.template.positions
        draws = fft.rfft(rng.standard_normal((len(icbm), N_TIMES), np.float32))
        currents = fft.irfft(
            draws * np.sqrt(self.densities * np.float32(SIMULATED_SFREQ / 2)), N_TIMES
        )
        if self.truth.bursts:
            areas = source_areas(icbm)
            currents *= np.exp(
                0.7 * coloured(areas.max() + 1, N_TIMES, rhythm(0, 0.4), rng) - 0.49
            ).astype("f4")[areas]
        both = self._spread_gains @ currents
        both += simulate_rest(
            np.vstack([self.meg_gain, self.ieeg_gain]),
            icbm,
            N_TIMES,
            rng,
            fields=(),
            links=network(),
        )
        fields, ieeg = np.split(both.astype(float), [len(self.meg_gain)])
        if n_muscles := self.muscle_fields.shape[1]:
            fields += self.muscle_fields @ coloured(n_muscles, N_TIMES, _muscle_spectrum, rng)
        return fields, ieeg

    def ceiling(self, recorded: np.ndarray) -> np.ndarray:
        """The Wiener estimate of iEEG from MEG, by true gains and variances, without links."""
        meg, ieeg = np.split(self._spread_gains, [len(self.meg_gain)])
        meg = meg / np.float32(SENSOR_NOISE)
        muscles = self.muscle_fields @ self.muscle_fields.T / SENSOR_NOISE**2
        muscle_density = _muscle_spectrum(_FREQUENCIES) / (
            _muscle_spectrum(_FREQUENCIES).sum() * _FREQUENCIES[1]
        )
        spectrum = fft.rfft(recorded / SENSOR_NOISE)
        estimate = np.zeros((len(ieeg), len(_FREQUENCIES)), complex)
        for band in range(len(BAND_EDGES)):
            inside = band_of(_FREQUENCIES) == band
            weighted = (meg * self.densities[:, inside].mean(axis=1)).T
            covariance = meg @ weighted + muscles * muscle_density[inside].mean() + np.eye(len(meg))
            estimate[:, inside] = (ieeg @ weighted) @ np.linalg.solve(
                covariance, spectrum[:, inside]
            )
        return fft.irfft(estimate, N_TIMES)


def _muscle_spectrum(frequencies: np.ndarray) -> np.ndarray:
    return frequencies**2 / (30**2 + frequencies**2)


def muscle_fields(sensors: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """sensors x muscles: dipolar patterns of 300 fT RMS about the helmet's rim.

    ``sensors`` are their places.
    """
    rim = sensors[sensors[:, 2] < np.quantile(sensors[:, 2], 0.25)]
    offsets = sensors[:, None] - rng.choice(rim, _N_MUSCLES, replace=False)
    fields = (offsets * rng.standard_normal((_N_MUSCLES, 3))).sum(axis=2) / (
        np.sum(offsets**2, axis=2) + 0.025**2
    ) ** 2
    return 3e-13 * fields / np.abs(fields).max(axis=0)
