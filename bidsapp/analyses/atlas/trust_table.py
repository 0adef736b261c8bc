"""The trust table of one task and method."""

import numpy as np
import pandas as pd

from bidsapp.analyses.atlas.measured_atlas import Reference
from bidsapp.analyses.atlas.spectral_tables import band_names, by_region
from bidsapp.pipeline.seeds import generator
from bidsapp.statistics.smooth_maps import MIN_REGIONS
from bidsapp.validation import trust
from bidsapp.validation.baselines import Controls
from bidsapp.validation.verdicts import NO_DATA


def _why_untested(reference: Reference, n_participants: int, has_surrogate: bool) -> str | None:
    settings = reference.settings
    if not has_surrogate:
        return "the leakage null was turned off"
    if len(reference.map.regions) < MIN_REGIONS:
        return (
            f"the atlas has under {MIN_REGIONS} regions with"
            f" {settings.group.trust_min_patients} patients each"
        )
    if n_participants < settings.group.trust_min_participants:
        return (
            f"too few people to tell; at least {settings.group.trust_min_participants} are needed"
        )
    return None


def trust_table(
    reference: Reference,
    virtual: np.ndarray,
    surrogate: np.ndarray | None,
    method: str,
    controls: Controls | None = None,
) -> pd.DataFrame:
    """The table of verdicts.

    ``virtual`` and ``surrogate`` are participants x channels x bands of power above the background.
    """
    settings = reference.settings
    bands = band_names(reference)
    labels = [
        pd.DataFrame(
            {"band": bands, "method": method, "n_patients": count, "n_participants": len(virtual)}
        )
        for count in reference.region_patients
    ]
    table = by_region(reference, labels).assign(**dict.fromkeys(trust.COLUMNS, np.nan))
    untested = _why_untested(reference, len(virtual), surrogate is not None)
    table["verdict"] = NO_DATA
    table["reason"] = (
        untested or f"the atlas has under {settings.group.trust_min_patients} patients here"
    )
    if surrogate is not None and not untested:
        rng = generator(settings.seeds.random_seed, "trust")
        for name, values in trust.judge(
            reference.map, virtual, surrogate, settings.group.alpha, rng, controls
        ).items():
            table.loc[table["n_patients"] >= settings.group.trust_min_patients, name] = (
                values.ravel()
            )
    return table.astype({"beyond_sensors": "boolean", "people_needed": "Int64"})
