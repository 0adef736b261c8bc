"""Find eyes, muscle and loose electrodes among a recording's independent components.

The thresholds were chosen on persons 1 to 20 of PhysioNet's EEG Motor Movement/Imagery Dataset.
"""

import warnings
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from picard import picard
from scipy import signal, stats
from threadpoolctl import threadpool_limits

from bidsapp.measures.passband import USUAL_TOP_HZ
from bidsapp.measures.spectra import frequency_bins, power_spectra
from bidsapp.preprocessing.artefacts.fields import KnownFields
from bidsapp.preprocessing.artefacts.log_cosh import LogCosh
from bidsapp.preprocessing.artefacts.ocular import MIN_OWN_SHARE, ocular_components
from bidsapp.preprocessing.artefacts.sensors import projector
from bidsapp.preprocessing.artefacts.ssp import bandpassed

EYES, MUSCLE, ONE_SENSOR = "eyes", "muscle", "one sensor"

_MAX_COMPONENTS = 40
_FITTED_SAMPLES = 6000
_SAMPLES_PER_WEIGHT = 5
# Picard's memory makes its first steps chaotic, and rounding would choose the optimum. So damped
# steps go first.
_ICA_STAGES = (
    {"m": 0, "lambda_min": 0.1, "max_iter": 60, "tol": 1e-5},
    {"max_iter": 200, "tol": 1e-5},
)
_MIN_SLOW_SHARE = 0.65  # of the power under 45 Hz, that under 4 Hz
_MIN_FLATNESS = 0.5  # power at 25 to 75 Hz over that at 7 to 20 Hz
_MAX_PEAKEDNESS = 10.0  # mean power at 25 to 75 Hz over its floor there; muscle is broad
_MIN_SENSOR_SHARE = 0.85  # of the map, in its largest sensor
_MIN_RELATIVE_POWER = {EYES: 0.5, MUSCLE: 1.0, ONE_SENSOR: 3.0}
_MIN_STEADY_RELATIVE_POWER = 3.0
_MIN_BRAIN_RELATIVE_POWER = 1.0
_MIN_BRAIN_KURTOSIS = 3.0

_WINDOW_S = 2.0
_SLOW, _MIDDLE, _FAST = (0.0, 4.0), (7.0, 20.0), (25.0, 75.0)  # in Hz, at every sampling rate
_JUDGED = (0.0, USUAL_TOP_HZ)  # what the thresholds were chosen on


@dataclass(frozen=True)
class Component:
    """Something that is not brain: ``np.outer(pattern, course)`` is its part of the data."""

    kind: str
    pattern: np.ndarray  # sensors, of unit length
    course: np.ndarray  # times


def _patterns_and_courses(unmixing: np.ndarray, data: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    patterns = np.linalg.pinv(unmixing)
    lengths = np.linalg.norm(patterns, axis=0)
    return patterns / lengths, lengths[:, None] * unmixing @ data


def independent_components(
    data: np.ndarray, sfreq: float, most: int = _MAX_COMPONENTS
) -> tuple[np.ndarray, np.ndarray]:
    """Infomax ICA, solved by Picard (Ablin et al. 2018).

    It starts from the principal components, so no seed enters.

    Parameters
    ----------
    data : ndarray, shape (n_sensors, n_times)
        With all sensor types on one scale.
    sfreq : float
        The sampling rate, in Hz.
    most : int
        The most components; few samples or a low rank give fewer.

    Returns
    -------
    patterns : ndarray, shape (n_sensors, n_components)
        Each of unit length.
    courses : ndarray, shape (n_components, n_times)
        In the data's unit.
    """
    without_drift = signal.sosfiltfilt(
        signal.butter(2, 1.0, "highpass", fs=sfreq, output="sos"), data
    )
    fitted = without_drift[:, :: max(1, data.shape[1] // _FITTED_SAMPLES)]
    variances, modes = np.linalg.eigh(np.cov(fitted))
    rank = int((variances > 1e-8 * variances[-1]).sum())
    count = min(most, rank, int(np.sqrt(data.shape[1] / _SAMPLES_PER_WEIGHT)))
    whitening = (modes[:, -count:] / np.sqrt(variances[-count:])).T
    # ICA would amplify the rounding that threads change.
    with warnings.catch_warnings(), threadpool_limits(1):
        # Gaussian background has no best rotation to converge on. Artefacts settle within a few
        # steps.
        warnings.filterwarnings("ignore", "Picard did not converge")
        turn = np.eye(count)
        for stage in _ICA_STAGES:
            turn = picard(
                whitening @ fitted,
                fun=LogCosh(),
                ortho=False,
                extended=False,
                whiten=False,
                w_init=turn,
                **stage,
            )[1]
    return _patterns_and_courses(turn @ whitening, data)


@dataclass(frozen=True)
class _Candidates:
    """Components, measured against the data that they came from."""

    patterns: np.ndarray  # sensors x components, of unit length
    courses: np.ndarray  # components x times
    sensor_power: np.ndarray  # sensors x bins
    sfreq: float

    @cached_property
    def hertz(self) -> np.ndarray:
        return frequency_bins(self.sfreq, _WINDOW_S)

    def _bins(self, band: tuple[float, float]) -> np.ndarray:
        return (self.hertz >= band[0]) & (self.hertz <= band[1])

    @cached_property
    def power(self) -> np.ndarray:
        return power_spectra([self.courses], self.sfreq, _WINDOW_S)

    @property
    def sensor_share(self) -> np.ndarray:
        return np.square(self.patterns).max(axis=0)

    @property
    def is_slow(self) -> np.ndarray:
        return self.power[:, self._bins(_SLOW)].sum(axis=1) >= _MIN_SLOW_SHARE * self.power[
            :, self.hertz < 45
        ].sum(axis=1)

    @property
    def is_flat(self) -> np.ndarray:
        # A low quantile, so that a gamma rhythm does not make a spectrum look flat.
        fast = np.quantile(self.power[:, self._bins(_FAST)], 0.3, axis=1)
        is_rhythm = self.power[:, self._bins(_FAST)].mean(axis=1) > _MAX_PEAKEDNESS * fast
        return ~is_rhythm & (
            fast >= _MIN_FLATNESS * np.median(self.power[:, self._bins(_MIDDLE)], axis=1)
        )

    def relative_power(self, band: tuple[float, float]) -> np.ndarray:
        """Power in the component's largest sensor, over the whole power of the median sensor."""
        bins = self._bins(band)
        usual = np.median(self.sensor_power[:, bins].sum(axis=1))
        return self.sensor_share * self.power[:, bins].sum(axis=1) / usual

    def named(self, kinds: np.ndarray) -> list[Component]:
        """Those whose kind is not empty, the largest first."""
        by_size = np.argsort(-self.power.sum(axis=1), kind="stable")
        return [
            Component(str(kinds[row]), self.patterns[:, row], self.courses[row])
            for row in by_size
            if kinds[row]
        ]


def _flattest_components(data: np.ndarray, sfreq: float) -> tuple[np.ndarray, np.ndarray]:
    """Components told apart by their ratio of fast to slower power (joint decorrelation)."""
    fast, middle = (np.cov(bandpassed(data, sfreq, band)) for band in (_FAST, _MIDDLE))
    variances, modes = np.linalg.eigh(fast + middle)
    kept = np.flatnonzero(variances > 1e-8 * variances[-1])[-_MAX_COMPONENTS:]
    whitening = (modes[:, kept] / np.sqrt(variances[kept])).T
    turn = np.linalg.eigh(whitening @ fast @ whitening.T)[1].T
    return _patterns_and_courses(turn @ whitening, data)


def sorted_components(
    data: np.ndarray, sfreq: float, fields: KnownFields
) -> tuple[list[Component], np.ndarray]:
    """Sort components into artefacts, and discharges and slow waves that are plainly brain.

    Parameters
    ----------
    data : ndarray, shape (n_sensors, n_times)
        With all sensor types on one scale.
    sfreq : float
        The sampling rate, in Hz. Spectra are judged up to 80 Hz at any rate.
    fields : KnownFields
        With the data's sensors, projectors and scales.

    Returns
    -------
    artefacts : list of Component
        The largest first.
    brain : ndarray, shape (n_patterns, n_sensors)
        The largest first.
    """
    sensor_power = power_spectra([data], sfreq, _WINDOW_S)
    ica = _Candidates(*independent_components(data, sfreq), sensor_power, sfreq)
    is_one_sensor = (ica.sensor_share >= _MIN_SENSOR_SHARE) & (
        ica.relative_power(_JUDGED) >= _MIN_RELATIVE_POWER[ONE_SENSOR]
    )
    is_one_sensor &= ~fields.is_cortex_rather_than_sensor(ica.patterns)
    is_eyes = ica.is_slow & (ica.relative_power(_SLOW) >= _MIN_RELATIVE_POWER[EYES])
    is_eyes[is_eyes] = ocular_components(
        ica.patterns[:, is_eyes], ica.courses[is_eyes], sfreq, fields
    )
    # A few blinks among large slow waves are better rejected than projected out along with the
    # waves.
    taken = (data - projector(ica.patterns[:, is_eyes].T) @ data).var(axis=1).sum()
    of_eyes = (ica.patterns[:, is_eyes] @ ica.courses[is_eyes]).var(axis=1).sum()
    is_eyes &= of_eyes >= MIN_OWN_SHARE * taken
    is_muscle = ica.is_flat & (ica.relative_power(_FAST) >= _MIN_RELATIVE_POWER[MUSCLE])
    found = ica.named(
        np.select([is_one_sensor, is_eyes, is_muscle], [ONE_SENSOR, EYES, MUSCLE], "")
    )
    is_brain = fields.is_plainly_cortex(ica.patterns) & ~(is_one_sensor | is_eyes | is_muscle)
    is_brain &= ica.is_slow | (stats.kurtosis(ica.courses, axis=1) >= _MIN_BRAIN_KURTOSIS)
    is_brain &= ica.relative_power(_JUDGED) >= _MIN_BRAIN_RELATIVE_POWER
    brain = np.reshape(
        [one.pattern for one in ica.named(np.where(is_brain, "brain", ""))], (-1, len(data))
    )

    # A muscle under steady tension is nearly Gaussian, so ICA cannot part it from the brain. Its
    # spectrum can.
    rest = projector(np.reshape([one.pattern for one in found], (-1, len(data)))) @ data
    steady = _Candidates(*_flattest_components(rest, sfreq), sensor_power, sfreq)
    is_muscle = steady.is_flat & (steady.relative_power(_FAST) >= _MIN_STEADY_RELATIVE_POWER)
    return found + steady.named(np.where(is_muscle, MUSCLE, "")), brain
