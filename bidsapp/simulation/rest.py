"""Resting activity with region-specific spectra and a known network."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft, sparse

Spectrum = Callable[[np.ndarray], np.ndarray]  # frequencies -> power, up to a factor


def aperiodic(exponent: float = 2.0, knee_hz: float = 6.0) -> Spectrum:
    """The spectrum 1 / (knee_hz^exponent + f^exponent)."""
    return lambda f: 1 / (knee_hz**exponent + f**exponent)


def rhythm(centre: float, sd: float) -> Spectrum:
    """The spectrum exp(-(f - centre)^2 / (2 sd^2)), with all in Hz."""
    return lambda f: np.exp(-0.5 * ((f - centre) / sd) ** 2)


def gaussian_series(
    density: np.ndarray, n_times: int, rng: np.random.Generator, sfreq: float = 200.0
) -> np.ndarray:
    """Independent series with these one-sided densities (series x the rfft bins of ``n_times``)."""
    return fft.irfft(
        fft.rfft(rng.standard_normal((len(density), n_times))) * np.sqrt(density * sfreq / 2),
        n_times,
    )


def coloured(
    count: int, n_times: int, spectrum: Spectrum, rng: np.random.Generator, sfreq: float = 200.0
) -> np.ndarray:
    """Independent series of variance one, with no power above 95 Hz."""
    frequencies = fft.rfftfreq(n_times, 1 / sfreq)
    density = spectrum(frequencies) * ((frequencies > 0) & (frequencies < 95))
    density /= density.sum() * sfreq / n_times
    return gaussian_series(np.broadcast_to(density, (count, len(density))), n_times, rng, sfreq)


def unconnected(
    gain: np.ndarray,
    n_times: int,
    spectrum: Spectrum,
    rng: np.random.Generator,
    sfreq: float = 200.0,
) -> np.ndarray:
    """What channels see of independent unit sources.

    Mixing by the root of G G' spares forming the sources.
    """
    # Tesla and volts may be stacked.
    sizes = np.maximum(np.linalg.norm(gain, axis=1, keepdims=True), 1e-300)
    eigenvalues, modes = np.linalg.eigh((gain / sizes) @ (gain / sizes).T)
    # symmetric, so the modes' signs drop out.
    root = (modes * np.sqrt(eigenvalues.clip(0))) @ modes.T
    return (sizes * root) @ coloured(len(gain), n_times, spectrum, rng, sfreq)


@dataclass(frozen=True)
class Field:
    """Independent sources with one spectrum.

    Their size falls off around ``centres``, or is even without any.
    """

    spectrum: Spectrum
    strength: float  # A m rms per source, for 8000 sources
    centres: Sequence[Sequence[float]] = ()  # mm in ICBM152; each is mirrored to both hemispheres
    radius: float = 25.0


@dataclass(frozen=True)
class Link:
    """One bursting rhythm in two patches, the second ``lag`` seconds later."""

    ends: tuple[Sequence[float], ...]  # mm in ICBM152; a single end bursts on its own
    spectrum: Spectrum
    lag: float
    strength: float  # A m rms per source, for 8000 sources
    radius: float = 12.0


def usual_fields(rng: np.random.Generator) -> list[Field]:
    """One person's background, posterior alpha, central beta, midline theta and deep delta."""
    rhythms = (
        (10, 1, 2.0e-9, [(15, -85, 15), (10, -60, 40)], 25),
        (20, 3, 1.2e-9, [(38, -20, 55)], 20),
        (6, 1, 1.2e-9, [(8, 30, 35)], 20),
        (2.5, 0.8, 2.0e-9, [(28, -18, -20)], 15),
    )
    return [
        Field(aperiodic(rng.normal(2, 0.1)), 1.0e-9),
        *(
            Field(
                rhythm(centre * rng.normal(1, 0.04), sd),
                strength * rng.lognormal(0, 0.25),
                places,
                radius,
            )
            for centre, sd, strength, places, radius in rhythms
        ),
    ]


def _closeness(icbm: np.ndarray, centre: Sequence[float], radius: float) -> np.ndarray:
    return np.exp(-0.5 * np.square(1000 * icbm - centre).sum(axis=1) / radius**2)


def field_sizes(field: Field, icbm: np.ndarray) -> np.ndarray:
    """The RMS in A m of each source at ``icbm`` (metres), scaled so that any mesh is as loud."""
    folded = np.column_stack([np.abs(icbm[:, 0]), icbm[:, 1:]])
    closeness = [_closeness(folded, centre, field.radius) for centre in field.centres] or [
        np.ones(len(icbm))
    ]
    return np.max(closeness, axis=0) * field.strength * np.sqrt(8000 / len(icbm))


def simulate_rest(
    gain: np.ndarray,
    icbm: np.ndarray,
    n_times: int,
    rng: np.random.Generator,
    *,
    fields: Sequence[Field] | None = None,
    links: Sequence[Link] = (),
    smoothing: sparse.csr_array | None = None,
    sfreq: float = 200.0,
) -> np.ndarray:
    """Resting activity as channels see it.

    Parameters
    ----------
    gain : ndarray, shape (n_channels, n_sources)
        In the channels' unit per A m.
    icbm : ndarray, shape (n_sources, 3)
        The sources' places, in metres in ICBM152.
    n_times : int
        The number of samples.
    rng : numpy.random.Generator
        Draws the series.
    fields : sequence of Field, optional
        The unconnected activity; by default :func:`usual_fields`.
    links : sequence of Link
        The known network.
    smoothing : sparse array, shape (n_sources, n_sources), optional
        Spreads each independent source of the fields over its neighbours.
    sfreq : float
        The sampling rate, in Hz.

    Returns
    -------
    ndarray, shape (n_channels, n_times)
        Without sensor noise, and with no power above 95 Hz.
    """
    density = 8000 / len(icbm)  # so that the mesh does not change the signal's size
    signals = np.zeros((len(gain), n_times))
    for field in usual_fields(rng) if fields is None else fields:
        seen = gain * field_sizes(field, icbm)
        signals += unconnected(
            seen if smoothing is None else seen @ smoothing, n_times, field.spectrum, rng, sfreq
        )
    for link in links:
        shift = round(link.lag * sfreq)
        bursts = np.exp(0.5 * coloured(1, n_times + shift, rhythm(0, 0.4), rng, sfreq) - 0.25)
        course = (
            (bursts * coloured(1, n_times + shift, link.spectrum, rng, sfreq))[0]
            * link.strength
            * density
        )
        for end, series in zip(link.ends, (course[shift:], course[:n_times])):
            signals += np.outer(gain @ _closeness(icbm, end, link.radius), series)
    return signals
