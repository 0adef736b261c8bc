"""A recording's band power on the cortex and by region, for abnormality maps and contrasts."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bidsapp.anatomy.regions import region_table, source_regions
from bidsapp.derivatives.cortex_maps import write_source_maps
from bidsapp.derivatives.tables import Glossary
from bidsapp.inverse.estimate import LinearEstimate, SourceCurrents
from bidsapp.inverse.focal_power import focal_power
from bidsapp.inverse.mem.wavelet_estimate import WaveletEstimate
from bidsapp.measures import spectra
from bidsapp.measures.passband import Passband
from bidsapp.methods.problem import split_like
from bidsapp.pipeline.expectation import MODELLED, Expectation
from bidsapp.pipeline.preparation import Prepared
from bidsapp.preprocessing.streaming.pieces import piece_lengths
from bidsapp.settings import MeasureSettings
from bidsapp.threads import in_threads

SCORED = Passband(1.0, 47.5)  # above the drifts, and under the mains
_GLOSSARY = Glossary(
    {
        "region_name": (
            "One of 98 regions: Desikan and Killiany's gyri, some in parts, and the hippocampus."
        ),
        "power": "The band's share of the method's power, as a mean over the region's sources.",
        "focal_power": (
            "log10 of the most power, at 1 to 47.5 Hz, that one dipole in the region gives the"
            " sensors."
        ),
    }
)


@dataclass(frozen=True)
class SourcePower:
    """The power of each source over some of a recording."""

    power: np.ndarray  # sources x (bands, and then all of ``passband``)
    passband: Passband
    n_times: int

    def joined(self, later: "SourcePower") -> "SourcePower":
        """Over this time and that of ``later``."""
        n_times = self.n_times + later.n_times
        power = (self.n_times * self.power + later.n_times * later.power) / n_times
        return SourcePower(power, self.passband, n_times)


def _parcel_power(
    estimate: WaveletEstimate,
    pieces: Sequence[np.ndarray],
    sfreq: float,
    window: float,
    masks: np.ndarray,
) -> np.ndarray:
    """sources x bands, through the cross-spectra of each parcel's few patterns."""
    power = np.empty((len(estimate.labels), masks.shape[1]))

    def fill(group: range) -> None:
        for rows, mixing, courses in estimate.by_parcel(group):
            power[rows] = spectra.mixed_band_power(
                mixing, split_like(courses, pieces), sfreq, window, masks
            )

    in_threads(fill, estimate.parcel_groups())
    return power


def source_power(
    estimate: SourceCurrents,
    expected: Expectation | None,
    pieces: Sequence[np.ndarray],
    prepared: Prepared,
    settings: MeasureSettings,
) -> SourcePower:
    """The power of the ``estimate`` of ``pieces``, or what its model has ``expected``."""
    sfreq = prepared.sfreq
    passband = prepared.passband.within(MODELLED) if expected else prepared.passband
    window = settings.welch_window_s
    frequencies = spectra.frequency_bins(sfreq, window)
    held = passband.holds(frequencies)
    masks = np.column_stack(
        [spectra.band_masks(frequencies, settings.spectral_bands) * held[:, None], held]
    )
    if expected:
        power = (expected.seen_at(frequencies) + expected.unseen_at(frequencies)) @ masks
    elif isinstance(estimate, LinearEstimate):
        power = spectra.mixed_band_power(estimate.operator, pieces, sfreq, window, masks)
    elif isinstance(estimate, WaveletEstimate):
        power = _parcel_power(estimate, pieces, sfreq, window, masks)
    else:
        blocks = []
        for start in range(0, len(prepared.head.sources.positions), 256):
            courses = split_like(estimate.sources(slice(start, start + 256)), pieces)
            blocks.append(spectra.power_spectra(courses, sfreq, window) @ masks)
        power = np.vstack(blocks)
    return SourcePower(power, passband, sum(piece_lengths(pieces)))


def source_focal_power(prepared: Prepared, settings: MeasureSettings) -> np.ndarray:
    """Each source's focal power, which depends on no method, as sources x bands in log10.

    A band that has nothing in the scored range is NaN. The pieces are read one at a time.
    """
    sfreq = prepared.sfreq
    basis = prepared.clean.basis
    frequencies = spectra.frequency_bins(sfreq, settings.welch_window_s)
    held = prepared.passband.within(SCORED).holds(frequencies)
    masks = spectra.band_masks(frequencies, settings.spectral_bands) * held[:, None]
    kept = masks.any(axis=0) & prepared.passband.keeps(settings.spectral_bands)
    cross = spectra.band_covariances(
        prepared.clean.selection.pieces, sfreq, settings.welch_window_s, masks[:, kept]
    )
    gain = np.tensordot(basis.T.astype(np.float32), prepared.free_gain, 1)
    power = np.full((gain.shape[1], len(kept)), np.nan)
    power[:, kept] = np.log10(focal_power(basis.T @ cross @ basis, gain, prepared.dipole_rank))
    return power


def focal_power_column(focal: np.ndarray, rows: np.ndarray, n_places: int) -> np.ndarray:
    """The largest of :func:`source_focal_power` in each region or parcel, by place and then band.

    ``rows`` gives each source's place, or -1. A place without sources is NaN.
    """
    return pd.DataFrame(focal).groupby(rows).max().reindex(range(n_places)).to_numpy().ravel()


def write_band_power(
    folder: Path,
    prefix: str,
    desc: str,
    *,
    estimate: SourceCurrents,
    expected: Expectation | None,
    prepared: Prepared,
    settings: MeasureSettings,
    about: dict[str, Any],
) -> None:
    """:func:`write_source_power` of one method's ``estimate`` of the whole recording."""
    power = source_power(estimate, expected, prepared.clean.selection.pieces, prepared, settings)
    write_source_power(
        folder,
        prefix,
        desc,
        power=power,
        focal=source_focal_power(prepared, settings),
        prepared=prepared,
        settings=settings,
        about=about,
    )


def write_source_power(
    folder: Path,
    prefix: str,
    desc: str,
    *,
    power: SourcePower,
    focal: np.ndarray,
    prepared: Prepared,
    settings: MeasureSettings,
    about: dict[str, Any],
) -> None:
    """The power maps and the regionpower table of one method, with :func:`source_focal_power`."""
    sources = prepared.head.sources
    bands = [name for name, _, _ in settings.spectral_bands]
    total = np.where(power.power[:, -1:] > 0, power.power[:, -1:], np.nan)
    shares = power.passband.blanked(power.power[:, :-1] / total, settings.spectral_bands)
    write_source_maps(
        folder, f"{prefix}_{{}}_desc-{desc}_power.func.gii", sources, maps=shares, names=bands
    )
    regions = source_regions(sources)
    every = region_table()
    table = every[["region_name", "hemisphere"]].merge(pd.DataFrame({"band": bands}), how="cross")
    table["power"] = (
        pd.DataFrame(shares).groupby(regions).mean().reindex(every.index).to_numpy().ravel()
    )
    table["focal_power"] = focal_power_column(focal, regions, len(every))
    _GLOSSARY.write_table(folder, f"{prefix}_desc-{desc}_regionpower", table, about)
