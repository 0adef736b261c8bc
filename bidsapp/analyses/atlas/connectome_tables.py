"""The group's connectome tables, for one task and method."""

import numpy as np
import pandas as pd

from bidsapp.analyses.atlas.measured_atlas import Reference
from bidsapp.pipeline.seeds import generator
from bidsapp.validation import connectome, nulls, published

CONNECTOME_TEST = (
    "Under alpha / 2 of the bootstrap fails to lie above the central range of the permutation null."
)


def _flag(values: np.ndarray, known: np.ndarray) -> pd.Series:
    return pd.Series(values.ravel(), dtype="boolean").where(np.isfinite(known.ravel()))


def connectome_table(
    reference: Reference, cells: np.ndarray, null_cells: np.ndarray | None
) -> pd.DataFrame:
    """``cells`` and ``null_cells`` are participants x cells x columns."""
    settings = reference.settings
    sampling = reference.sampling
    subsets = reference.subset_masks
    alpha = settings.group.alpha
    real = sampling.connectome(reference.cells)

    def resampled(cohort: np.ndarray, *, permute: bool) -> connectome.Bootstrap:
        rng = generator(settings.seeds.random_seed, "bootstrap")
        return connectome.bootstrap(
            sampling,
            real,
            virtual=cohort,
            subsets=subsets,
            covariates=reference.distances,
            count=settings.group.n_bootstraps,
            rng=rng,
            permute=permute,
        )

    result = resampled(cells, permute=True)
    r = np.median(result.r, axis=0)
    null_low, null_high, significant = connectome.papers_test(result, alpha)
    r_leakage = r_partial_leakage = p = np.nan * r
    if null_cells is not None:
        leaked = resampled(null_cells, permute=False)
        r_leakage = np.median(leaked.r, axis=0)
        r_partial_leakage = np.median(leaked.partial, axis=0)
        p = nulls.leakage_p(
            sampling,
            real,
            cells,
            null_cells,
            subsets,
            distances=reference.distances,
            margin=settings.group.leakage_margin,
        )
    rng = generator(settings.seeds.random_seed, "intervals")
    low, high = connectome.interval(
        sampling,
        reference.cells,
        virtual=cells,
        subsets=subsets,
        centre=r,
        count=settings.group.n_interval_resamples,
        alpha=alpha,
        rng=rng,
    )
    drawn = (
        one
        for batch in connectome.mimics(sampling, cells, settings.group.n_segment_bootstraps, rng)
        for one in batch
    )
    by_segments = [
        connectome.weighted_r(1.0 * subsets, one.astype(float), other.astype(float))
        for one, other in zip(reference.segment_connectomes, drawn)
    ]
    segments = np.quantile(by_segments, [0.5, alpha / 2, 1 - alpha / 2], axis=0)

    table = reference.row_labels()
    table["r_median"] = r.ravel()
    table["significant"] = _flag(significant, r)
    table["r_leakage"] = r_leakage.ravel()
    table["exceeds_leakage"] = _flag(
        (p < nulls.leakage_thresholds(r.shape, alpha)) & (r > r_leakage), p
    )
    sizes = np.broadcast_to(subsets.sum(axis=1)[:, None], r.shape)
    n_nodes = 2 * len(reference.regions)
    further = {
        "p_leakage": p,
        "r_low": low,
        "r_high": high,
        "r_mad": np.median(np.abs(result.r - r), axis=0),
        "null_low": null_low,
        "null_high": null_high,
        "r_partial": np.median(result.partial, axis=0),
        "r_partial_leakage": r_partial_leakage,
        "r_ceiling": reference.connectome_ceiling,
        "r_segments": segments[0],
        "r_segments_low": segments[1],
        "r_segments_high": segments[2],
        "n_region_pairs": sizes,
        "coverage": sizes / (n_nodes * (n_nodes - 1) / 2),
    }
    table = table.assign(
        **{name: values.ravel() for name, values in further.items()}, n_participants=len(cells)
    )
    known = [published.CONNECTOME_R.get(key, np.nan) for key in zip(table["metric"], table["band"])]
    return table.assign(r_published=np.where(table["subset"] == "all", known, np.nan))
