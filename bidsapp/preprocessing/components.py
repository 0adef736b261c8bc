"""Find eyes, muscle and loose electrodes among a recording's independent components.

The thresholds were chosen on persons 1 to 20 of PhysioNet's EEG Motor Movement/Imagery Dataset.
"""

import warnings
from dataclasses import dataclass

import numpy as np
from picard import picard
from scipy import signal
from threadpoolctl import threadpool_limits

from bidsapp.measures.spectra import frequency_bins, power_spectra
from bidsapp.settings import SFREQ

EYES, MUSCLE, ONE_SENSOR = "eyes", "muscle", "one sensor"

_MAX_COMPONENTS = 40
_FITTED_SAMPLES = 6000
_SAMPLES_PER_WEIGHT = 5
_MIN_EYE_FIT = 0.8  # share of the map that dipoles in the eyes explain
_MIN_SLOW_SHARE = 0.65  # of the power under 45 Hz, that under 4 Hz
_MIN_FLATNESS = 0.5  # power at 25 to 75 Hz over that at 7 to 20 Hz
_MIN_SENSOR_SHARE = 0.85  # of the map, in its largest sensor
# A component's power in its largest sensor, over the whole power of the median sensor in that band.
_MIN_LOUDNESS = {EYES: 0.5, MUSCLE: 1.0, ONE_SENSOR: 3.0}


@dataclass(frozen=True)
class Component:
    """Something that is not brain: ``np.outer(pattern, course)`` is its part of the data."""

    kind: str
    pattern: np.ndarray  # sensors, of unit length
    course: np.ndarray  # times


@dataclass(frozen=True)
class KnownFields:
    """What the sensors ``names`` see of dipoles in the eyes, and of the cortex."""

    names: list[str]
    eyes: np.ndarray  # sensors x 6
    cortex: np.ndarray  # sensors x sources

    def through(self, operator: np.ndarray, names: list[str]) -> "KnownFields":
        """At the sensors ``names``, after ``operator`` (those sensors x those sensors)."""
        rows = [self.names.index(name) for name in names]
        return KnownFields(names, operator @ self.eyes[rows], operator @ self.cortex[rows])


def independent_components(data: np.ndarray, most: int = _MAX_COMPONENTS) -> tuple[np.ndarray, np.ndarray]:
    """Patterns of unit length (sensors x components) and courses (components x times) of ``data`` (sensors x times).

    This is Infomax ICA, solved by Picard from the principal components, so no seed enters.
    """
    without_drift = signal.sosfiltfilt(signal.butter(2, 1.0, "highpass", fs=SFREQ, output="sos"), data)
    fitted = without_drift[:, :: max(1, data.shape[1] // _FITTED_SAMPLES)]
    variances, modes = np.linalg.eigh(np.cov(fitted))
    rank = int((variances > 1e-8 * variances[-1]).sum())
    count = min(most, rank, int(np.sqrt(data.shape[1] / _SAMPLES_PER_WEIGHT)))
    whitening = (modes[:, -count:] / np.sqrt(variances[-count:])).T
    with warnings.catch_warnings(), threadpool_limits(1):  # ICA would amplify the rounding that threads change
        # Gaussian background has no best rotation to converge on. Artefacts settle within a few steps.
        warnings.filterwarnings("ignore", "Picard did not converge")
        turn = picard(
            whitening @ fitted, ortho=False, extended=False, whiten=False, max_iter=200, tol=1e-4, w_init=np.eye(count)
        )[1]
    unmixing = turn @ whitening
    patterns = np.linalg.pinv(unmixing)
    lengths = np.linalg.norm(patterns, axis=0)
    return patterns / lengths, lengths[:, None] * unmixing @ data


def _looks_like_eyes(patterns: np.ndarray, fields: KnownFields) -> np.ndarray:
    """Time cannot tell a blink from a frontal sharp wave, so no cortical source may explain the map better."""
    directions, sizes, _ = np.linalg.svd(fields.eyes, full_matrices=False)
    eye_fit = np.square(directions[:, sizes > 1e-3 * sizes[0]].T @ patterns).sum(axis=0)
    cortex_fit = np.square((fields.cortex / np.linalg.norm(fields.cortex, axis=0)).T @ patterns).max(axis=0)
    return eye_fit >= np.maximum(_MIN_EYE_FIT, cortex_fit)


def artefact_components(data: np.ndarray, fields: KnownFields) -> list[Component]:
    """The components of ``data`` (sensors x times) that are not brain, the largest first.

    ``fields`` have the data's sensors, projectors and scales.
    """
    patterns, courses = independent_components(data)
    hertz = frequency_bins(SFREQ, 2.0)
    power, sensor_power = power_spectra([courses], SFREQ, 2.0), power_spectra([data], SFREQ, 2.0)
    slow, middle, fast = hertz <= 4, (hertz >= 7) & (hertz <= 20), (hertz >= 25) & (hertz <= 75)
    sensor_share = np.square(patterns).max(axis=0)

    def is_loud(kind: str, band: np.ndarray) -> np.ndarray:
        usual = np.median(sensor_power[:, band].sum(axis=1))
        return sensor_share * power[:, band].sum(axis=1) >= _MIN_LOUDNESS[kind] * usual

    slow_share = power[:, slow].sum(axis=1) / power[:, hertz < 45].sum(axis=1)
    # A low quantile, so that a gamma rhythm does not make a spectrum look flat.
    flatness = np.quantile(power[:, fast], 0.3, axis=1) / np.median(power[:, middle], axis=1)
    is_one_sensor = (sensor_share >= _MIN_SENSOR_SHARE) & is_loud(ONE_SENSOR, hertz > 0)
    is_eyes = _looks_like_eyes(patterns, fields) & (slow_share >= _MIN_SLOW_SHARE) & is_loud(EYES, slow)
    is_muscle = (flatness >= _MIN_FLATNESS) & is_loud(MUSCLE, fast)
    kinds = np.select([is_one_sensor, is_eyes, is_muscle], [ONE_SENSOR, EYES, MUSCLE], "")
    by_size = np.argsort(-power.sum(axis=1), kind="stable")
    return [Component(str(kinds[row]), patterns[:, row], courses[row]) for row in by_size if kinds[row]]
