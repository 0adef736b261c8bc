"""The leakage null: unconnected sources with one spectrum everywhere, matched to a person's recording."""

from collections.abc import Sequence

import numpy as np
from scipy import fft

from bidsapp.measures.spectra import welch_density
from bidsapp.settings import SFREQ
from bidsapp.simulation.rest import gaussian_series

_WINDOW_S = 2.0


def source_and_noise_spectra(power: np.ndarray, strengths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Fit power[l, f] = source[f] * strengths[l] + noise[f] by maximum likelihood, with both parts positive.

    The sources then take up what is left of the total, so that the sensor spectrum is met exactly.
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


def unconnected_twin(
    pieces: Sequence[np.ndarray], gain: np.ndarray, white: np.ndarray, rng: np.random.Generator
) -> list[np.ndarray]:
    """Pieces like ``pieces`` (sensors x times), from independent sources of equal size plus sensor noise.

    ``white`` (rank x sensors) whitens the sensor noise. In the eigenvectors of the whitened G G', such sources and
    noise are independent series, which are drawn directly.
    """
    white_gain = white @ gain
    strengths, modes = np.linalg.eigh(white_gain @ white_gain.T)
    strengths = strengths.clip(0) / strengths[-1]
    to_modes = modes.T @ white
    power = welch_density([to_modes @ piece for piece in pieces], SFREQ, _WINDOW_S)
    unit = power.max()
    spectra = source_and_noise_spectra(power / unit, strengths)
    bins, to_sensors = np.arange(power.shape[1]) / _WINDOW_S, np.linalg.pinv(to_modes)
    twins = []
    for piece in pieces:
        frequencies = fft.rfftfreq(piece.shape[1], 1 / SFREQ)
        source, noise = (unit * np.interp(frequencies, bins, part) for part in spectra)
        twins.append(to_sensors @ gaussian_series(np.outer(strengths, source) + noise, piece.shape[1], rng))
    return twins
