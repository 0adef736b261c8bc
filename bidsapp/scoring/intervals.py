"""Intervals over people."""

import pandas as pd
from scipy import stats


def over_people(table: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """For each of ``keys``, every other column's mean, with Student's 95 % interval."""
    scores = table.melt(keys, var_name="score").dropna(subset="value")
    summary = scores.groupby([*keys, "score"], sort=False)["value"].agg(["mean", "sem", "count"])
    reach = summary.pop("sem") * stats.t.ppf(0.975, summary["count"] - 1)
    summary = summary.assign(low=summary["mean"] - reach, high=summary["mean"] + reach)
    return summary.rename(columns={"count": "n_people"}).reset_index()
