"""What both pages say of the parcels, pairs and bands that should not be reported."""

from typing import Any

import pandas as pd

from bidsapp.analyses.regions.cohort import evidence
from bidsapp.analyses.regions.parcels.columns import INDISTINCT_RULE
from bidsapp.settings import METRICS


def shown_band(pairs: pd.DataFrame, metrics: list[str]) -> tuple[str, pd.DataFrame] | None:
    """The first of ``metrics`` that has values, with its pairs in alpha or else the first band."""
    for metric in metrics:
        if bands := pairs.dropna(subset=metric)["band"].unique().tolist():
            return metric, pairs[pairs["band"] == ("alpha" if "alpha" in bands else bands[0])]
    return None


def not_to_report(
    parcels: pd.DataFrame, power: pd.DataFrame, pairs: pd.DataFrame
) -> dict[str, Any]:
    """The content of the template's list.

    Parameters
    ----------
    parcels : DataFrame
        By parcel: label, own_share, lender, indistinct and indistinct_from.
    power : DataFrame
        By parcel and band: absolute_power.
    pairs : DataFrame
        By pair and band: crosstalk, and any metrics.
    """
    every_pair = pairs.drop_duplicates(["label_a", "label_b"])
    once = every_pair.dropna(subset="crosstalk")
    leaking = once[once["crosstalk"] > evidence.MOST_CROSSTALK]
    low = parcels[parcels["own_share"] < evidence.LEAST_OWN_SHARE].sort_values("own_share")
    of_power = power.groupby("band", sort=False)["absolute_power"].count()
    of_pairs = pairs.filter(METRICS).groupby(pairs["band"], sort=False).count()
    is_lost = pd.concat([of_power == 0, of_pairs.eq(0).all(axis=1) & (of_pairs.shape[1] > 0)])
    return {
        "limits": evidence,
        "rule": INDISTINCT_RULE,
        "n_parcels": len(parcels),
        "unhatched": parcels["label"][evidence.doubts(parcels).eq("")].tolist(),
        "indistinct": parcels[parcels["indistinct"].eq(True)].to_dict("records"),
        "low_share": low.to_dict("records"),
        "no_share": parcels["label"][parcels["own_share"].isna()].tolist(),
        "n_pairs": len(once),
        "n_unknown_pairs": len(every_pair) - len(once),
        "n_leaking": len(leaking),
        "leaking": leaking.nlargest(20, "crosstalk").to_dict("records"),
        "lost_bands": is_lost.index[is_lost].unique().tolist(),
    }
