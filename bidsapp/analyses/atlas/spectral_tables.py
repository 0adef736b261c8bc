"""The group's spectral tables, for one task and method."""

import numpy as np
import pandas as pd

from bidsapp.analyses.atlas.measured_atlas import Reference
from bidsapp.analyses.atlas.pooling import Pooled
from bidsapp.validation import published, spectral
from bidsapp.validation.spectral import (
    band_means,
    correlation,
    known_mean,
    overlap,
    spread,
    welch_test,
)

SPECTRAL_TEST = "Welch's t over channels, Bonferroni-corrected over the table's rows."


def band_names(reference: Reference) -> list[str]:
    return [name for name, _, _ in reference.settings.measures.spectral_bands]


def _region_tables(
    reference: Reference, pooled: Pooled, rows: np.ndarray
) -> tuple[pd.DataFrame, ...]:
    """One region's rows: by band (its first and last columns), by bin, and by peak frequency."""
    powers = reference.spectra.power[rows], pooled.spectra.power[:, rows]
    by_band = {
        "band": band_names(reference),
        "power_ieeg": known_mean(powers[0], 0),
        "power_virtual": known_mean(powers[1], (0, 1)),
    }
    by_bin = {"frequency": reference.frequencies}
    extra = {}
    null = pooled.null_spectra
    for part in ("raw", "periodic", "aperiodic"):
        real, virtual = reference.spectra.part(part, rows), pooled.spectra.part(part, rows)
        sides = {"ieeg": spread(real), "virtual": spread(virtual)}
        for side, summary in sides.items():
            by_bin |= {f"{part}_{side}": summary.median, f"{part}_{side}_sd": summary.sd}
        means = band_means(overlap(sides["ieeg"], sides["virtual"]), reference.masks)
        if part == "aperiodic":
            extra["overlap_aperiodic"] = means
            continue
        by_band[f"overlap_{part}"] = means
        by_bin[f"p_{part}"] = np.where(reference.scored, spectral.rank_test(real, virtual), np.nan)
        del virtual  # for a large cohort, one such array is all that fits
        earned = (
            overlap(sides["ieeg"], spread(null.part(part, rows)))
            if null
            else np.nan * reference.frequencies
        )
        extra[f"overlap_{part}_null"] = band_means(earned, reference.masks)
    real_peaks = reference.passband.blanked(
        reference.peaks.present[rows], reference.settings.measures.spectral_bands
    )
    by_band["peak_difference"] = spectral.peak_difference(real_peaks, pooled.peaks.present[:, rows])
    by_band["peaks_ieeg"] = 100 * known_mean(real_peaks, 0)
    mean_powers = reference.spectra.mean_power[rows], pooled.spectra.mean_power[:, rows]
    by_band["t"], by_band["p"] = welch_test(*mean_powers)
    periodic = welch_test(
        reference.spectra.periodic_power[rows], pooled.spectra.periodic_power[:, rows]
    )
    last = {
        "mean_power_ieeg": known_mean(mean_powers[0], 0),
        "mean_power_virtual": known_mean(mean_powers[1], (0, 1)),
        **dict(zip(("t_periodic", "p_periodic"), periodic)),
    }
    counts = {
        "n_channels": len(rows),
        "n_patients": len(set(reference.patients[rows])),
        "n_participants": len(pooled.participants),
    }
    histogram = {"frequency": np.arange(80)}
    for side, peaks in (("ieeg", reference.peaks), ("virtual", pooled.peaks)):
        total = peaks.histogram[rows].sum(axis=0)
        histogram[f"share_{side}"] = total / (total.sum() or np.nan)
    return (
        pd.DataFrame(by_band | extra | counts),
        pd.DataFrame(last),
        pd.DataFrame(by_bin),
        pd.DataFrame(histogram),
    )


def by_region(reference: Reference, tables: list[pd.DataFrame]) -> pd.DataFrame:
    joined = pd.concat(tables, keys=list(reference.regions), names=["region", "region_name", None])
    return joined.reset_index(level=[0, 1]).reset_index(drop=True)


def _bonferroni(p: pd.Series, alpha: float) -> pd.Series:
    return (p < alpha / len(p)).astype("boolean").mask(p.isna())


def _amplitudes(reference: Reference, pooled: Pooled) -> pd.DataFrame:
    real = 1e6 * reference.measured.rms
    virtual = pooled.rms
    means = np.array(
        [[real[rows].mean(), virtual[:, rows].mean()] for rows in reference.regions.values()]
    )
    overall = means.mean(axis=0)
    tables = []
    for rows, mean in zip(reference.regions.values(), means):
        t, p = welch_test(real[rows, None] / overall[0], virtual[:, rows, None] / overall[1])
        columns = {
            "amplitude_ieeg": mean[0],
            "amplitude_virtual": mean[1],
            "normalised_ieeg": mean[0] / overall[0],
            "normalised_virtual": mean[1] / overall[1],
            "t": t,
            "p": p,
        }
        tables.append(pd.DataFrame(columns))
    table = by_region(reference, tables)
    return table.assign(significant=_bonferroni(table["p"], reference.settings.group.alpha))


def _summary(reference: Reference, by_band: pd.DataFrame, amplitudes: pd.DataFrame) -> pd.DataFrame:
    """Correlations across regions."""
    rho = correlation(amplitudes["amplitude_ieeg"], amplitudes["amplitude_virtual"], ranks=True)
    rows = [("amplitude", "all", *rho, np.nan, published.AMPLITUDE_RHO)]
    excess = amplitudes["normalised_ieeg"] - amplitudes["normalised_virtual"]
    for band, ceiling in zip(band_names(reference), reference.power_ceiling):
        own = by_band[by_band["band"] == band]
        rows.append(
            (
                "power",
                band,
                *correlation(own["mean_power_ieeg"], own["mean_power_virtual"]),
                ceiling,
                np.nan,
            )
        )
        rho = correlation(excess, own["overlap_periodic"], ranks=True)
        rows.append(
            (
                "amplitude_overlap",
                band,
                *rho,
                np.nan,
                published.AMPLITUDE_OVERLAP_RHO.get(band, np.nan),
            )
        )
    return pd.DataFrame(rows, columns=["measure", "band", "r", "p", "r_ceiling", "r_published"])


def spectral_tables(reference: Reference, pooled: Pooled) -> dict[str, pd.DataFrame]:
    """By the last word of their file names."""
    parts = zip(*(_region_tables(reference, pooled, rows) for rows in reference.regions.values()))
    by_band, last, by_bin, histogram = (by_region(reference, list(tables)) for tables in parts)
    alpha = reference.settings.group.alpha
    by_band["significant"] = _bonferroni(by_band["p"], alpha)
    for part, ceilings in reference.overlap_ceilings.items():
        by_band[f"overlap_{part}_ceiling"] = ceilings.ravel()
        by_bin[f"significant_{part}"] = _bonferroni(by_bin[f"p_{part}"], alpha)
    by_band = by_band.join(last.drop(columns=["region", "region_name"]))
    by_band["significant_periodic"] = _bonferroni(by_band["p_periodic"], alpha)
    amplitudes = _amplitudes(reference, pooled)
    summary = _summary(reference, by_band, amplitudes)
    return {
        "spectral": by_band,
        "spectra": by_bin,
        "peakhistogram": histogram,
        "amplitudes": amplitudes,
        "summary": summary,
    }
