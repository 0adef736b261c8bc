"""The leakage null: surrogate data of unconnected sources and sensor noise in the same head.

The uniform surrogate has one spectrum everywhere, and shows what spectral agreement needs no
localisation. Connectivity needs the regional surrogate: where a rhythm is strong and narrow,
coupling is estimated higher, in MEG and iEEG alike, and against a uniform surrogate that would pass
for connectivity.
"""

from collections.abc import Sequence

import numpy as np
from scipy import fft, sparse

from bidsapp.inverse.mem.parcels import adjacency
from bidsapp.measures.spectra import welch_density, window_spectra
from bidsapp.threads import blocks

_WINDOW_S = 2.0
_N_AREAS = 120


def source_and_noise_spectra(
    power: np.ndarray, strengths: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Part the spectra of sensor modes into one source and one noise spectrum.

    Both are positive, and fitted by maximum likelihood:

        power[l, f] = source[f] * strengths[l] + noise[f]

    The sources then take up what is left of the total, so that the sensor spectrum is met exactly.

    Parameters
    ----------
    power : ndarray, shape (n_modes, n_bins)
        Densities of the whitened data in the eigenvectors of G G'.
    strengths : ndarray, shape (n_modes,)
        The eigenvalues.

    Returns
    -------
    source, noise : ndarray, shape (n_bins,)
        In the unit of ``power``.
    """
    total = power.sum(axis=0)
    source, noise = total / strengths.sum() / 2, total / len(power) / 2
    for _ in range(200):
        expected = np.maximum(np.outer(strengths, source) + noise, 1e-12 * total + 1e-100)
        misfit = power / expected**2
        source = source * (strengths @ misfit) / (strengths @ (1 / expected))
        noise = noise * misfit.sum(axis=0) / (1 / expected).sum(axis=0)
    noise = np.minimum(noise, total / len(power))
    return (total - len(power) * noise) / strengths.sum(), noise


def _anchor(to_modes: np.ndarray) -> np.ndarray:
    """The rotation Q for which Q' ``to_modes`` ignores the signs and the order of the modes.

    Those depend on the number of threads, and a seed must give the same surrogate on every machine.
    """
    turn, triangle = np.linalg.qr(
        to_modes @ np.random.default_rng(0).standard_normal(to_modes.shape[::-1])
    )
    return turn * np.sign(np.diag(triangle))


def uniform_surrogate(
    pieces: Sequence[np.ndarray],
    sfreq: float,
    gain: np.ndarray,
    white: np.ndarray,
    rng: np.random.Generator,
) -> list[np.ndarray]:
    """Surrogate data of independent sources of equal size, plus sensor noise.

    In the eigenvectors of the whitened G G', such sources and noise are independent series, which
    are drawn directly with the :func:`source_and_noise_spectra` of the recording.

    Parameters
    ----------
    pieces : sequence of ndarray, shape (n_sensors, n_times)
        The cleaned recording.
    sfreq : float
        Its sampling rate, in Hz.
    gain : ndarray, shape (n_sensors, n_sources)
        With the data's projectors and scales.
    white : ndarray, shape (rank, n_sensors)
        Whitens the sensor noise.
    rng : numpy.random.Generator
        Draws the series.

    Returns
    -------
    list of ndarray
        Shaped like ``pieces``, and in their unit.
    """
    white_gain = white @ gain
    strengths, modes = np.linalg.eigh(white_gain @ white_gain.T)
    strengths = strengths.clip(0) / strengths[-1]
    to_modes = modes.T @ white
    power = welch_density([to_modes @ piece for piece in pieces], sfreq, _WINDOW_S)
    unit = power.max()
    spectra = source_and_noise_spectra(power / unit, strengths)
    bins, to_sensors = np.arange(power.shape[1]) / _WINDOW_S, np.linalg.pinv(to_modes)
    surrogates, turn = [], _anchor(to_modes)
    for piece in pieces:
        frequencies = fft.rfftfreq(piece.shape[1], 1 / sfreq)
        source, noise = (unit * np.interp(frequencies, bins, part) for part in spectra)
        draws = fft.rfft(turn @ rng.standard_normal((len(turn), piece.shape[1])))
        sizes = np.sqrt((np.outer(strengths, source) + noise) * sfreq / 2)
        surrogates.append(to_sensors @ fft.irfft(draws * sizes, piece.shape[1]))
    return surrogates


def mesh_smoothing(triangles: np.ndarray, n_sources: int, steps: int) -> sparse.csr_array:
    """sources x sources: column i, of unit length, spreads source i over ``steps`` edges."""
    step = sparse.csr_array(adjacency(triangles, n_sources) + sparse.eye_array(n_sources))
    spread = sparse.linalg.matrix_power(step, steps)
    return sparse.csr_array(spread @ sparse.diags_array((spread * spread).sum(axis=0) ** -0.5))


def source_areas(positions: np.ndarray) -> np.ndarray:
    """Each source's area, around centres that are spread by always taking the farthest source."""
    distance, labels = np.full(len(positions), np.inf), np.zeros(len(positions), int)
    for area in range(_N_AREAS):
        new = np.linalg.norm(positions - positions[distance.argmax()], axis=1)
        labels[new < distance], distance = area, np.minimum(distance, new)
    return labels


def non_negative_fits(gram: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """For each row t of ``targets``, the x >= 0 that minimises x' gram x / 2 - t' x.

    ``gram`` has a unit diagonal.

    ADMM solves all rows with one inverse; scipy's nnls, row by row, took a third of a participant's
    time.
    """
    penalty = 0.03
    inverse = np.linalg.inv(gram + penalty * np.eye(len(gram)))
    fit, slack = np.zeros(targets.shape), np.zeros(targets.shape)
    for _ in range(400):
        free = 1.7 * (targets + penalty * (fit - slack)) @ inverse - 0.7 * fit + slack
        fit, slack = free.clip(0), free.clip(max=0)
    return fit


def _covariances(pieces: Sequence[np.ndarray], sfreq: float) -> np.ndarray:
    """bins x (rows x rows, flat): the real part of the cross-spectra."""
    spectra = window_spectra(pieces, sfreq, _WINDOW_S)
    rows, n_windows, n_bins = spectra.shape
    covariances = np.empty((n_bins, rows, rows), np.float32)
    for bins in blocks(n_bins, 16):
        own = spectra[..., bins]
        parts = np.ascontiguousarray(
            np.concatenate([own.real, own.imag], axis=1).transpose(2, 0, 1)
        )
        covariances[bins] = parts @ parts.mT / n_windows
    return covariances.reshape(n_bins, -1)


def _draw(
    covariances: np.ndarray,
    sfreq: float,
    rank: int,
    lengths: Sequence[int],
    rng: np.random.Generator,
) -> list[np.ndarray]:
    """For each length, Gaussian series (rank x times) with these :func:`_covariances`."""
    noise = [
        fft.rfft(rng.standard_normal((rank, length))) * np.sqrt(sfreq / 2) for length in lengths
    ]
    places = [np.rint(fft.rfftfreq(length, 1 / sfreq) * _WINDOW_S) for length in lengths]
    for index, model in enumerate(covariances):
        covariance = model.reshape(rank, rank).astype(float)
        root = np.linalg.cholesky(
            covariance + (1e-6 * np.linalg.norm(covariance) + 1e-300) * np.eye(rank)
        )
        for series, place in zip(noise, places):
            series[:, place == index] = root @ series[:, place == index]
    return [fft.irfft(series, length) for series, length in zip(noise, lengths)]


def regional_surrogate(
    pieces: Sequence[np.ndarray],
    sfreq: float,
    gain: np.ndarray,
    positions: np.ndarray,
    triangles: np.ndarray,
    white: np.ndarray,
    rng: np.random.Generator,
) -> list[np.ndarray]:
    """Surrogate data in which each of 120 areas has the spectrum that fits the recording.

    At each frequency the sensor covariance is fitted, with non-negative weights, as sensor noise
    plus independent sources in each area: single vertices, and patches about a centimetre across.

    Parameters
    ----------
    pieces, sfreq, gain, white, rng
        See :func:`uniform_surrogate`.
    positions : ndarray, shape (n_sources, 3)
        In metres.
    triangles : ndarray, shape (n_triangles, 3)
        Indices of sources.

    Returns
    -------
    list of ndarray
        Shaped like ``pieces``, and in their unit.
    """
    # Fit where the recording is white, so that weak patterns count as much as strong ones.
    strengths, modes = np.linalg.eigh(np.cov(white @ np.hstack(pieces)))
    strengths = strengths.clip(0) + 1e-4 * strengths.mean()
    turn = _anchor((modes / np.sqrt(strengths)).T @ white)
    from_white = turn.T @ (modes / np.sqrt(strengths)).T
    to_fit = from_white @ white
    seen, labels, rank = to_fit @ gain, source_areas(positions), len(to_fit)
    shapes = np.empty((2 * _N_AREAS + 1, rank * rank), np.float32)
    smooth = seen @ mesh_smoothing(
        triangles, len(positions), round(3 * np.sqrt(len(positions) / 8000))
    )
    roots = [part[:, labels == area] for part in (seen, smooth) for area in range(_N_AREAS)]
    for row, root in zip(shapes, [*roots, from_white]):
        covariance = (root @ root.T).ravel()
        row[:] = covariance / (np.linalg.norm(covariance) or 1)

    measured = _covariances([(to_fit @ piece).astype(np.float32) for piece in pieces], sfreq)
    bins = np.arange(len(measured)) / _WINDOW_S
    # Neighbouring bins share their map, more widely at high frequencies, so that it does not follow
    # chance.
    blur = np.exp(-0.5 * ((bins - bins[:, None]) / (0.2 + 0.03 * bins[:, None])) ** 2)
    gram = (shapes @ shapes.T).astype(float) + 1e-4 * np.eye(len(shapes))
    weights = non_negative_fits(gram, blur @ (measured @ shapes.T))
    sensor_power = ((turn.T * strengths) @ turn).astype(np.float32).ravel()
    power, fitted = (measured @ sensor_power).astype(float), shapes @ sensor_power
    # The sensor spectrum is met exactly.
    weights *= (power / np.maximum(weights @ fitted, 1e-300))[:, None]

    modelled = np.matmul(weights.astype(np.float32), shapes, out=measured)
    to_sensors = np.linalg.pinv(to_fit)
    return [
        to_sensors @ series
        for series in _draw(modelled, sfreq, rank, [piece.shape[1] for piece in pieces], rng)
    ]
