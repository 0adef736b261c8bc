"""What not to report: the limits that a parcel's or a pair's evidence is held to."""

import pandas as pd

from bidsapp.validation.verdicts import MIN_OWN_SHARE

LEAST_OWN_SHARE = MIN_OWN_SHARE  # what a trusted region needs too
LEAST_RELIABILITY = 0.5  # under it, Koo and Li 2016 call reliability poor
MOST_CROSSTALK = 0.5

INDISTINCT = "indistinct"
LOW_SHARE = "low own share"
NO_SHARE = "unknown own share"
UNRELIABLE = "low reliability"


def doubts(table: pd.DataFrame) -> pd.Series:
    """Say in words what speaks against reporting each row; empty where nothing does.

    ``table`` has indistinct and own_share. Of a cohort it also has both reliabilities, and the
    lower one counts.
    """
    reliability = table.filter(["reliability", "relative_reliability"]).astype(float).min(axis=1)
    found = {
        INDISTINCT: table["indistinct"].eq(True).fillna(False),
        LOW_SHARE: table["own_share"] < LEAST_OWN_SHARE,
        NO_SHARE: table["own_share"].isna(),
        UNRELIABLE: reliability < LEAST_RELIABILITY,
    }
    words = [
        ", ".join(reason for reason, applies in zip(found, row) if applies)
        for row in zip(*found.values())
    ]
    return pd.Series(words, table.index, dtype=str)
