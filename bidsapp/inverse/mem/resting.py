"""Resting-state wavelet MEM (wMEM), as BEst 3.2.5 runs it."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from bidsapp.inverse.mem import noise, parcels, priors, wavelets
from bidsapp.inverse.mem.geometry import Geometry
from bidsapp.inverse.mem.solver import solve_dual

SOURCE_UNIT = 1e-9  # A m; the prior's variances are pure numbers in this unit
_SOURCE_BLOCK = 256
_MIN_SAMPLES = 64


@dataclass(frozen=True)
class WaveletEstimate:
    """Source i in box b is ``weights[b, labels[i]] * dual[b] @ kernel[i]``, in A m."""

    kernel: np.ndarray  # sources x sensors
    labels: np.ndarray
    dual: np.ndarray  # boxes x sensors
    weights: np.ndarray  # boxes x parcels
    box_rows: list[np.ndarray]  # for each piece, where its boxes sit in the transform
    piece_lengths: list[int]
    n_exact: int

    def _coefficients(self, rows: slice) -> np.ndarray:
        coefficients = self.dual @ self.kernel[rows].T
        coefficients *= self.weights.take(self.labels[rows], axis=1)
        return coefficients

    def _to_time(self, coefficients: np.ndarray) -> np.ndarray:
        pieces, start = [], 0
        for rows, n_times in zip(self.box_rows, self.piece_lengths):
            full = np.zeros((wavelets.padding(n_times)[0], coefficients.shape[1]), np.float32)
            full[rows] = coefficients[start : start + len(rows)]
            pieces.append(wavelets.inverse_transform(full, n_times))
            start += len(rows)
        return (pieces[0] if len(pieces) == 1 else np.vstack(pieces)).T

    def sources(self, rows: slice) -> np.ndarray:
        return self._to_time(self._coefficients(rows))

    def project(self, gain: np.ndarray) -> np.ndarray:
        total = np.zeros((len(self.dual), len(gain)), np.float32)
        for start in range(0, len(self.kernel), 4 * _SOURCE_BLOCK):
            rows = slice(start, start + 4 * _SOURCE_BLOCK)
            total += self._coefficients(rows) @ gain[:, rows].T.astype(np.float32)
        return self._to_time(total)


def fit_wmem(
    pieces: Sequence[np.ndarray],
    gain: np.ndarray,
    triangles: np.ndarray,
    sfreq: float,
    *,
    depth: float,
    rng: np.random.Generator,
    depth_norms: np.ndarray | None = None,
    neighbourhood: int = 4,
    energy_share: float = 0.99,
    progress: Callable[[range], Iterable[int]] = iter,
) -> WaveletEstimate:
    """wMEM on continuous ``pieces`` (each sensors x times). They are transformed apart and share their parcels."""
    geometry = Geometry.of(gain, triangles, depth_norms)
    gain, visible, modes = geometry.gain, geometry.visible, geometry.modes
    if not sfreq >= _MIN_SAMPLES:
        raise ValueError(f"sfreq must be at least {_MIN_SAMPLES} Hz")

    columns, box_rows, windows, variances = [], [], [], []
    n_seen = 0
    for piece in pieces:
        geometry.check("data", piece, _MIN_SAMPLES)
        scaled = piece / (geometry.scale * SOURCE_UNIT)
        coefficients = wavelets.transform(scaled.T)
        boxes = wavelets.select_boxes(coefficients, piece.shape[1], energy_share)
        n_windows, length = noise.window_layout(piece.shape[1], sfreq)
        variances.append(noise.noise_variances(scaled, sfreq, rng.random((n_windows, noise.shuffle_size(length)))))
        window = (boxes.sample // length).clip(0, n_windows - 1).astype(int)
        by_window = np.argsort(window, kind="stable")
        box_rows.append(boxes.row[by_window])
        columns.append(coefficients[box_rows[-1]])
        windows.append(n_seen + window[by_window])
        n_seen += n_windows
    data, variance = np.vstack(columns).T, np.hstack(variances)
    if not data.size or not (variance > 1e-20 * variance.max()).all():
        raise ValueError("a sensor is flat for a second or more; drop it from the data and the gain")

    labels = parcels.grow_parcels(parcels.msp_scores(data, *modes), geometry.neighbours, neighbourhood)
    model = priors.parcel_model(gain, labels, geometry.smoothing, depth, geometry.depth_norms)
    alpha = priors.wavelet_activation(data, *modes, labels)
    eta = priors.parcel_energy(data, priors.prior_minimum_norm(data, gain, depth, geometry.depth_norms)[0], labels)

    dual, weights, n_exact = np.zeros(data.shape[::-1], np.float32), np.zeros(alpha.shape[::-1], np.float32), 0
    edges = np.searchsorted(np.concatenate(windows), np.arange(n_seen + 1))
    for index in progress(range(n_seen)):
        part = slice(edges[index], edges[index + 1])
        if part.stop > part.start:
            solution = solve_dual(model, data[:, part], variance[:, index], alpha[:, part], eta[:, part])
            dual[part], weights[part] = solution.dual.T, (SOURCE_UNIT * solution.posterior * eta[:, part]).T
            n_exact += solution.n_exact

    kernel, all_labels = np.zeros((len(visible), len(gain)), np.float32), np.zeros(len(visible), np.int64)
    kernel[visible], all_labels[visible] = model.kernel, labels
    return WaveletEstimate(
        kernel=kernel,
        labels=all_labels,
        dual=dual,
        weights=weights,
        box_rows=box_rows,
        piece_lengths=[p.shape[1] for p in pieces],
        n_exact=n_exact,
    )


def wmem(
    data: np.ndarray, gain: np.ndarray, triangles: np.ndarray, sfreq: float, *, depth: float = 0.5, seed: int = 0
) -> np.ndarray:
    """Resting-state wavelet MEM.

    Parameters
    ----------
    data : sensors x times, in T. One sensor type, or several brought to one noise scale together with the gain.
    gain : sensors x sources, in T per A m, fixed orientations, with the data's projectors applied.
    triangles : n x 3 source indices, from 0.
    sfreq : sampling rate in Hz.
    depth : depth-weighting exponent; 0 turns it off.
    seed : seeds the surrogate that sets the noise level.

    Returns
    -------
    sources x times, float32, in A m. The prior has a fixed size, so the result is not linear in the data.
    """
    data, gain = np.asarray(data, float), np.asarray(gain, float)
    estimate = fit_wmem([data], gain, np.asarray(triangles), sfreq, depth=depth, rng=np.random.default_rng(seed))
    sources = np.empty((gain.shape[1], data.shape[1]), np.float32, order="F")
    for start in range(0, len(sources), _SOURCE_BLOCK):
        rows = slice(start, start + _SOURCE_BLOCK)
        sources[rows] = estimate.sources(rows)
    return sources
