"""The tables of abnormality: people against controls, and their iEEG against the atlas."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from bidsapp.analyses.common.maps.band_power import SCORED
from bidsapp.analyses.regions.people import People, Scan, log_shares
from bidsapp.derivatives.results import Result
from bidsapp.derivatives.tables import load_table
from bidsapp.errors import DataError
from bidsapp.measures import spectra
from bidsapp.pipeline import measuring
from bidsapp.reference.model import ATLAS_SFREQ, XYZ, Atlas, first_samples
from bidsapp.reference.regions import regions_near
from bidsapp.settings import MeasureSettings, Settings
from bidsapp.statistics import abnormality
from bidsapp.statistics.abnormality import ChannelNorm, Threshold
from bidsapp.validation.known_truth.localisation import area_under_roc

CONTROLS_TEST = (
    "score is how far the region's focal_power exceeds the controls' beyond the person's median"
    " over regions, or 0. It is significant above the largest scores that the controls reach"
    " against each other."
)
PARCELS_TEST = CONTROLS_TEST.replace("region", "parcel")
IEEG_TEST = (
    "score is how far the channel departs from the atlas's in its region, beyond the person's"
    " median over channels. It is significant above what the atlas's channels reach against the"
    " other patients, corrected over channels."
)
_REACH_MM = 15  # a channel farther from all of the atlas's has no norm


def _peak(
    rows: pd.DataFrame, threshold: Threshold, target: pd.DataFrame | None
) -> dict[str, object]:
    """One person's top row. ``target`` has a row for each region or channel."""
    by_place = rows.groupby(np.arange(len(rows)) // rows["band"].nunique())
    scores, found = by_place["score"].max().to_numpy(), by_place["significant"].any().to_numpy(bool)
    top = rows.iloc[np.nanargmax(rows["score"])].drop("significant").to_dict()
    peak = top | {
        "n_significant": found.sum(),
        "threshold": threshold.value,
        "error_rate": threshold.error_rate,
    }
    if target is None:
        return peak
    inside = target["in_target"].eq(True).to_numpy()
    resected, spared = (scores[part & np.isfinite(scores)] for part in (inside, ~inside))
    return peak | {
        "target_distance": target["target_distance"].iloc[np.nanargmax(scores)],
        "target_overlap": inside[found].mean() if found.any() else np.nan,
        "target_auc": area_under_roc(resected, spared) if len(resected) and len(spared) else np.nan,
    }


def _scored(
    scan: Scan, places: pd.DataFrame, z: np.ndarray, scores: np.ndarray, limit: float
) -> pd.DataFrame:
    table = places.assign(z_score=z.ravel(), score=scores.ravel())
    table.insert(0, "participant_id", f"sub-{scan.subject}")
    table["significant"] = (table["score"] > limit).astype("boolean").mask(table["score"].isna())
    return table.assign(session_id=f"ses-{scan.session}") if scan.session else table


def _joined(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """The tables in one, with the session last, so that the other columns keep their places."""
    table = pd.concat(tables)
    return table[sorted(table.columns, key=lambda name: name == "session_id")]


def _both_tables(
    tables: Sequence[pd.DataFrame], peaks: Sequence[dict[str, object]]
) -> dict[str, pd.DataFrame]:
    return {"abnormality": _joined(tables)} | (
        {"abnormalpeaks": _joined([pd.DataFrame(peaks)])} if peaks else {}
    )


def against_controls(
    people: People,
    norm: People,
    targets: Mapping[Scan, pd.DataFrame],
    *,
    covariates: np.ndarray | None,
    alpha: float,
    source: object,
) -> dict[str, pd.DataFrame]:
    """For all ``people``, by the last word of the file names.

    ``targets`` has the masks by region. ``covariates`` has a row for each of ``people``, and then
    for each control.
    """
    focal = norm.focal
    regions, bands = (
        np.isfinite(focal).any(axis=2).all(axis=0),
        np.isfinite(focal).any(axis=1).all(axis=0),
    )
    if regions.sum() < 2:  # a score is of one place against the others
        cause = "under two regions or parcels have a focal_power in all controls"
        raise DataError(source, cause, "Choose more parcels, or leave out narrow filters.")
    count = len(people.scans)
    of_controls = None if covariates is None else covariates[count:]
    threshold = abnormality.control_threshold(focal[:, regions][..., bands], alpha, of_controls)
    tables = []
    peaks = []
    for row, scan in enumerate(people.scans):
        logarithms = log_shares(np.concatenate([people.shares[[row]], norm.shares]), source)
        both = None if covariates is None else np.vstack([covariates[row], covariates[count:]])
        own = np.isfinite(people.focal[row])
        known = np.ix_(regions & own.any(axis=1), bands & own.any(axis=0))
        scores = np.full(own.shape, np.nan)
        scores[known] = abnormality.local_excess(
            people.focal[row][known], focal[:, known[0], known[1]], both
        ).clip(0)
        if both is None and not people.parcellation:
            z = abnormality.z_scores(logarithms[0], logarithms[1:])
        else:
            z = abnormality.predictive_z(logarithms[0], logarithms[1:], both)
        rows = people.rows()
        if people.parcellation:
            absolute = abnormality.predictive_z(people.absolute[row], norm.absolute, both)
            rows["z_absolute"] = absolute.ravel()
        tables.append(_scored(scan, rows, z, scores, threshold.value))
        peaks.append(_peak(tables[-1], threshold, targets.get(scan)))
    return _both_tables(tables, peaks)


def _log_shares(
    power: np.ndarray, held: np.ndarray, settings: MeasureSettings
) -> tuple[list[str], np.ndarray]:
    """The bands that have any of the bins ``held``, and channels x those bands."""
    frequencies = spectra.frequency_bins(ATLAS_SFREQ, settings.welch_window_s)
    masks = spectra.band_masks(frequencies[held], settings.spectral_bands)
    by_band = power[:, held] @ masks[:, masks.any(axis=0)]
    bands = [
        band[0] for band, is_kept in zip(settings.spectral_bands, masks.sum(axis=0)) if is_kept
    ]
    return bands, np.log10(spectra.relative(by_band))


def against_atlas(
    implants: Mapping[Scan, Result], atlas: Atlas, settings: Settings
) -> dict[str, pd.DataFrame]:
    """For everyone's own iEEG, by the last word of the file names."""
    count = round(settings.length.duration * ATLAS_SFREQ)
    signals = measuring.montaged(
        {name: first_samples(own, count) for name, own in atlas.pieces.items()}, settings.atlas
    )
    power = np.vstack(
        [
            spectra.power_spectra(own, ATLAS_SFREQ, settings.measures.welch_window_s)
            for own in signals.values()
        ]
    )
    in_range = atlas.passband.within(SCORED).holds(
        spectra.frequency_bins(ATLAS_SFREQ, settings.measures.welch_window_s)
    )
    channels = atlas.channels
    region_names = channels.groupby("region")["region_name"].first()
    tables = []
    peaks = []
    for scan, result in implants.items():
        contacts = result.current_part(load_table(result.file("contacts.tsv")))
        own = measuring.read_psd(result.file("psd.tsv"))
        held = in_range & np.isfinite(own).any(axis=0)
        bands, normal = _log_shares(power, held, settings.measures)
        norm = ChannelNorm(normal, channels["region"].to_numpy(), channels["patient"].to_numpy())
        if not len(healthy := norm.left_out_scores()):
            cause = (
                f"none of its patients has {abnormality.MIN_OWN_CHANNELS} channels, so it gives"
                " iEEG no threshold"
            )
            raise DataError(atlas.source, cause, "Give a larger atlas.")
        places = contacts[["mni_x", "mni_y", "mni_z"]].set_axis(XYZ, axis=1)
        regions = regions_near(pd.concat([channels, atlas.left_out]), places.to_numpy(), _REACH_MM)
        z, scores = norm.scores(_log_shares(own, held, settings.measures)[1], regions)
        n_scored = np.isfinite(scores).all(axis=1).sum()
        each = Threshold.of(healthy, settings.group.alpha / max(n_scored, 1))
        places.insert(0, "region_name", region_names.reindex(regions).to_numpy())
        places.insert(1, "hemisphere", np.where(places["x"] < 0, "L", "R"))
        rows = contacts[["name"]].join(places).merge(pd.DataFrame({"band": bands}), how="cross")
        tables.append(_scored(scan, rows, z, scores, each.value))
        if n_scored:
            overall = Threshold(each.value, min(1, n_scored * each.error_rate))
            peaks.append(_peak(tables[-1], overall, contacts if "in_target" in contacts else None))
    return _both_tables(tables, peaks)
