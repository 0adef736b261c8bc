"""The calibrated inverse: a Wiener estimate under variances that are fitted band by band.

The fit is the restricted maximum likelihood of Friston et al. 2008 and Wipf et al. 2010. Unlike a
fixed inverse, the fitted model also says how much of a channel's power the sensors cannot see.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft

from bidsapp.inverse.source_model import SourceModel, source_models
from bidsapp.measures.spectra import window_spectra

WINDOW_S = 2.0
# The last band has no end.
BAND_EDGES = np.array([0, *range(2, 14), *range(14, 30, 2), *range(30, 80, 5)], float)
_TOP_HZ = 80.0
WIDTHS = (0.003, 0.005, 0.007, 0.01)  # of sources, in metres
_CHOOSING_BANDS = [4, 9, 14, 18]  # at 5, 10, 16 and 24 Hz: above the eyes, and below most muscle
_ITERATIONS = 20
_PRIOR_SAMPLES = 6  # the weight of the uniform fit, for each variance
_CHANNELS_AT_ONCE = 256


def band_of(frequencies: np.ndarray) -> np.ndarray:
    """The narrow band that each frequency lies in."""
    return np.searchsorted(BAND_EDGES, frequencies, side="right") - 1


@dataclass(frozen=True)
class Visibility:
    """The model's one-sided densities at each channel, as channels x ``frequencies``."""

    frequencies: np.ndarray
    seen: np.ndarray  # of the best estimate of the waveform
    unseen: np.ndarray  # of what that estimate lacks

    def predicted_r(self, inside: np.ndarray) -> np.ndarray:
        """The correlation with the real signal, for exact gains: sqrt(seen / (seen + unseen)).

        Parameters
        ----------
        inside : ndarray of bool, shape (frequencies,)
            The bins over which both are summed.

        Returns
        -------
        ndarray, shape (channels,)
        """
        seen = self.seen[:, inside].sum(axis=1)
        with np.errstate(invalid="ignore"):
            return np.sqrt(seen / (seen + self.unseen[:, inside].sum(axis=1)))


@dataclass(frozen=True)
class CalibratedEstimate:
    """A SourceCurrents. Inside, the sensors are whitened and every gain has about unit size."""

    model: SourceModel
    seen_by_sensors: np.ndarray  # sources x rank: the whitened gain after spreading
    current_unit: float  # A m
    variances: np.ndarray  # bands x bumps
    precisions: np.ndarray  # bands x rank x rank: the inverse of the fitted covariance
    # For each bin of the window, the density that a band's variances are multiples of.
    shape: np.ndarray
    pieces: list[np.ndarray]  # rank x times
    sfreq: float

    @property
    def frequencies(self) -> np.ndarray:
        """Of ``shape``."""
        return np.arange(len(self.shape)) * self.sfreq / round(WINDOW_S * self.sfreq)

    def _covariances(
        self, gain: np.ndarray
    ) -> Iterator[tuple[slice, np.ndarray, np.ndarray, np.ndarray]]:
        """For blocks of channels: rows, units, covariance with the sensors, and variance."""
        for start in range(0, gain.shape[0], _CHANNELS_AT_ONCE):
            rows = slice(start, start + _CHANNELS_AT_ONCE)
            spread = self.model.spread.T @ np.asarray(gain[rows], np.float32).T
            sizes = np.maximum(np.abs(spread).max(axis=0), 1e-30)
            spread /= sizes
            cross = np.tensordot(
                self.variances, self.model.by_bump(spread, self.seen_by_sensors), 1
            )
            yield (
                rows,
                self.current_unit * sizes.astype(float),
                cross,
                self.variances @ (self.model.bumps @ spread**2),
            )

    def project(self, gain: np.ndarray) -> np.ndarray:
        # Mirrored ends keep the filter of one band from wrapping a piece's end round to its start.
        """channels x times: the waveforms at the channels of ``gain`` (channels x sources)."""
        pad = round(WINDOW_S * self.sfreq)
        padded = [np.pad(piece, ((0, 0), (pad, pad)), "reflect") for piece in self.pieces]
        lengths = [fft.next_fast_len(piece.shape[1], real=True) for piece in padded]
        spectra = [
            np.ascontiguousarray(fft.rfft(piece, length)) for piece, length in zip(padded, lengths)
        ]
        starts = [
            np.searchsorted(fft.rfftfreq(length, 1 / self.sfreq), [*BAND_EDGES, np.inf])
            for length in lengths
        ]
        signals = np.empty((len(gain), sum(piece.shape[1] for piece in self.pieces)), np.float32)
        for rows, units, cross, _ in self._covariances(gain):
            filters = cross @ self.precisions
            courses = []
            for piece, spectrum, length, own in zip(self.pieces, spectra, lengths, starts):
                parts = [
                    filters[band] @ spectrum[:, own[band] : own[band + 1]].view(np.float32)
                    for band in range(len(filters))
                ]
                courses.append(
                    fft.irfft(np.hstack(parts).view(np.complex64), length)[
                        :, pad : pad + piece.shape[1]
                    ]
                )
            signals[rows] = units[:, None] * np.hstack(courses)
        return signals

    def sources(self, rows: slice) -> np.ndarray:
        """sources x times: the currents of these sources, in A m."""
        chosen = np.arange(len(self.seen_by_sensors))[rows]
        return self.project(chosen[:, None] == np.arange(len(self.seen_by_sensors)))

    def _densities(
        self, seen: np.ndarray, total: np.ndarray, units: np.ndarray | float
    ) -> Visibility:
        """From bands x channels."""
        by_bin = (
            np.square(units) * part[band_of(self.frequencies)] * self.shape[:, None]
            for part in (seen, total - seen)
        )
        return Visibility(self.frequencies, *(part.clip(0).T for part in by_bin))

    def visibility(self, gain: np.ndarray) -> Visibility:
        """At the channels of ``gain`` (channels x sources), in their unit squared per Hz."""
        blocks = [
            (((cross @ self.precisions) * cross).sum(axis=2), total, units)
            for _, units, cross, total in self._covariances(gain)
        ]
        return self._densities(*(np.hstack(part) for part in zip(*blocks)))

    def source_visibility(self) -> Visibility:
        """Of each source's own current."""
        spread = self.model.spread
        seen = []
        by_source = self.variances @ self.model.bumps
        for variance, precision in zip(by_source, self.precisions):
            cross = spread @ (variance[:, None] * self.seen_by_sensors)
            seen.append(((cross @ precision) * cross).sum(axis=1))
        return self._densities(np.array(seen), by_source @ (spread * spread).T, self.current_unit)


def _whitener(pieces: Sequence[np.ndarray], basis: np.ndarray) -> np.ndarray:
    """rank x sensors.

    By the first difference, so that slow rhythms do not set the scale of the fast bands.
    """
    steps = basis.T @ np.hstack([np.diff(piece, axis=1) for piece in pieces]).astype(float)
    variances, modes = np.linalg.eigh(steps @ steps.T / steps.shape[1])
    return (basis @ modes / np.sqrt(variances.clip(0) + 1e-4 * variances.mean())).T


def _band_covariances(
    pieces: list[np.ndarray], sfreq: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """bands x rank x rank of the flattened spectra, each band's sample count, and the flattener."""
    spectra = window_spectra(pieces, sfreq, WINDOW_S)
    frequencies = np.arange(spectra.shape[2]) * sfreq / round(WINDOW_S * sfreq)
    shape = np.mean(spectra.real**2 + spectra.imag**2, axis=(0, 1), dtype=float)
    seconds = sum(piece.shape[1] for piece in pieces) / sfreq
    covariances = []
    counts = []
    for band in range(len(BAND_EDGES)):
        bins = np.flatnonzero(
            (band_of(frequencies) == band) & (frequencies > 0) & (frequencies <= _TOP_HZ)
        )
        flat = (
            spectra[..., bins] / np.sqrt(np.maximum(shape[bins], 1e-30), dtype=np.float32)
        ).reshape(len(spectra), -1)
        covariances.append((flat.real @ flat.real.T + flat.imag @ flat.imag.T) / flat.shape[1])
        counts.append(2 * seconds * len(bins) / WINDOW_S)
    return np.array(covariances), np.array(counts), shape


def _fit_variances(
    covariances: np.ndarray,
    counts: np.ndarray,
    patterns: np.ndarray,
    sensors: np.ndarray,
    start: np.ndarray,
    steps: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Variances of bands x (patterns, then sensors), drawn toward ``start``; and the precisions.

    ``patterns`` is n x rank x rank. ``sensors`` (rank x sensors) holds the direction of each
    sensor's own noise.
    """
    flat = patterns.reshape(len(patterns), -1)
    identity = np.eye(covariances.shape[1], dtype=np.float32)
    pull = (_PRIOR_SAMPLES / counts)[:, None].astype(np.float32)
    variances = start

    def precisions() -> np.ndarray:
        fitted = (variances[:, : len(flat)] @ flat).reshape(covariances.shape)
        return np.linalg.inv(
            fitted + (sensors * variances[:, None, len(flat) :]) @ sensors.T + 1e-4 * identity
        )

    def traces(matrices: np.ndarray) -> np.ndarray:
        own = ((matrices @ sensors) * sensors).sum(axis=1)
        return np.hstack([matrices.reshape(len(matrices), -1) @ flat.T, own]).clip(0)

    for _ in range(steps):
        precision = precisions()
        observed, expected = traces(precision @ covariances @ precision), traces(precision)
        variances = variances * np.sqrt(
            (observed * variances + pull * start / variances) / (expected * variances + pull)
        )
    return variances, precisions()


@dataclass(frozen=True)
class _Sensors:
    """The whitened data's band covariances, and the noise that may be in them."""

    covariances: np.ndarray  # bands x rank x rank
    counts: np.ndarray
    own_noise: np.ndarray  # rank x sensors
    rooms: np.ndarray  # (0 or 1) x rank x rank

    def fitted(
        self, model: SourceModel, seen: np.ndarray, bands: slice | list[int]
    ) -> tuple[np.ndarray, np.ndarray]:
        """bands x bumps of source variances, and the precisions.

        ``seen`` is the spread gain, sources x rank.
        """
        covariances, counts = self.covariances[bands], self.counts[bands]
        # First one variance for each kind, which then holds the many finer ones back where the data
        # say little.
        kinds = np.array([seen.T @ seen, *self.rooms, self.own_noise @ self.own_noise.T])
        uniform = np.full((len(counts), len(kinds)), 1 / len(kinds), np.float32)
        uniform, _ = _fit_variances(
            covariances, 1e6 * counts, kinds, self.own_noise[:, :0], uniform, _ITERATIONS // 2
        )
        n_bumps = model.bumps.shape[0]
        start = uniform.clip(1e-6).repeat(
            [n_bumps, *(1 for _ in self.rooms), self.own_noise.shape[1]], axis=1
        )
        patterns = np.concatenate([model.by_bump(seen, seen), self.rooms])
        variances, precisions = _fit_variances(
            covariances, counts, patterns, self.own_noise, start, _ITERATIONS
        )
        return variances[:, :n_bumps], precisions

    def likelihood(self, model: SourceModel, seen: np.ndarray) -> float:
        """Its logarithm in a few bands, up to a factor and a constant."""
        precisions = self.fitted(model, seen, _CHOOSING_BANDS)[1].astype(float)
        return float(
            np.linalg.slogdet(precisions)[1].sum()
            - (precisions * self.covariances[_CHOOSING_BANDS]).sum()
        )


def _unit_sized(matrix: np.ndarray, rank: int) -> tuple[np.ndarray, float]:
    """``matrix`` in float32 with a squared norm of ``rank``, and the factor that makes it so."""
    factor = float(np.sqrt(rank) / np.linalg.norm(matrix))
    return (factor * matrix).astype(np.float32), factor


def fit_calibrated(
    pieces: Sequence[np.ndarray],
    gain: np.ndarray,
    models: Sequence[SourceModel],
    *,
    sfreq: float,
    basis: np.ndarray,
    sensor_patterns: np.ndarray,
    room: np.ndarray | None = None,
) -> CalibratedEstimate:
    """With the likeliest of ``models``.

    ``pieces`` are sensors x times, and occupy the orthonormal ``basis``.

    Column i of ``sensor_patterns`` is what the projectors make of noise in sensor i. ``room`` is a
    noise covariance.
    """
    white = _whitener(pieces, basis)
    rank = len(white)
    white_pieces = [(white @ piece).astype(np.float32) for piece in pieces]
    covariances, counts, shape = _band_covariances(white_pieces, sfreq)
    rooms = [] if room is None else [white @ room @ white.T]
    sensors = _Sensors(
        covariances,
        counts,
        own_noise=_unit_sized(white @ sensor_patterns, rank)[0],
        rooms=np.reshape([rank * own / np.trace(own) for own in rooms], (-1, rank, rank)).astype(
            np.float32
        ),
    )
    white_gain = (white @ gain).T
    choices = [(model, *_unit_sized(model.spread.T @ white_gain, rank)) for model in models]
    model, seen, current_unit = (
        max(choices, key=lambda own: sensors.likelihood(*own[:2])) if choices[1:] else choices[0]
    )
    variances, precisions = sensors.fitted(model, seen, slice(None))
    return CalibratedEstimate(
        model=model,
        seen_by_sensors=seen,
        current_unit=current_unit,
        variances=variances,
        precisions=precisions,
        shape=shape,
        pieces=white_pieces,
        sfreq=sfreq,
    )


def calibrated(
    data: np.ndarray,
    gain: np.ndarray,
    triangles: np.ndarray,
    sfreq: float,
    *,
    positions: np.ndarray,
    noise_cov: np.ndarray | None = None,
    smoothness: Sequence[float] = WIDTHS,
) -> CalibratedEstimate:
    """The calibrated inverse, for rest.

    In each narrow band the sources are R G' (G R G' + N)^-1 m, where the covariances R of the
    sources and N of the noise are fitted to the data m by restricted maximum likelihood.

    Parameters
    ----------
    data : ndarray, shape (sensors, times)
        At least 6 s, with the sensor types on one scale.
    gain : ndarray, shape (sensors, sources)
        Per A m, for fixed orientations, with the data's projectors and reference applied.
    triangles : ndarray, shape (n, 3)
        Source indices, from 0.
    sfreq : float
        In Hz, at least 160.
    positions : ndarray, shape (sources, 3)
        In metres.
    noise_cov : ndarray, shape (sensors, sensors), or None
        One more kind of noise that is fitted, such as the empty room's.
    smoothness : sequence of float
        Widths of a source along the cortex, in metres, of which the likeliest is taken.

    Returns
    -------
    CalibratedEstimate
        ``project(L)`` gives the waveforms at the channels of a gain L, ``sources(rows)`` the
        currents in A m, and ``visibility(L)`` what is seen and unseen there.

    References
    ----------
    Friston et al. (2008) NeuroImage 39, 1104. Wipf et al. (2010) NeuroImage 49, 641.
    """
    data, gain, positions = (np.asarray(array, float) for array in (data, gain, positions))
    if data.ndim != 2 or gain.ndim != 2 or gain.shape != (len(data), len(positions)):
        raise ValueError(
            f"data {data.shape}, gain {gain.shape} and positions {positions.shape} do not fit"
            " together"
        )
    if not (np.isfinite(data).all() and np.isfinite(gain).all() and np.ptp(data, axis=1).any()):
        raise ValueError("data and gain must be finite, and the data not flat")
    if sfreq < 2 * _TOP_HZ or data.shape[1] < 3 * WINDOW_S * sfreq:
        raise ValueError(f"it needs {3 * WINDOW_S:g} s of data at {2 * _TOP_HZ:g} Hz or more")
    data = data - data.mean(axis=1, keepdims=True)
    sizes, directions = np.linalg.eigh(data @ data.T)
    return fit_calibrated(
        [data],
        gain,
        source_models(positions, np.asarray(triangles), len(data), smoothness),
        sfreq=sfreq,
        basis=directions[:, sizes > 1e-10 * sizes[-1]],
        sensor_patterns=np.eye(len(data)),
        room=noise_cov,
    )
