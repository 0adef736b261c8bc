"""The mean over participants of their agreement with their own iEEG."""

import numpy as np
import pandas as pd
from scipy import stats

from bidsapp.analyses.common.pooling.cohort import methods_to_pool
from bidsapp.analyses.common.pooling.summaries import Runs, Tables, stacked, summarise
from bidsapp.analyses.simultaneous.columns import GLOSSARY
from bidsapp.analyses.simultaneous.participant import simultaneous_desc
from bidsapp.errors import VieegError
from bidsapp.jobs.job import Job
from bidsapp.settings import Settings
from bidsapp.validation import nulls
from bidsapp.validation.connectome import fisher


def _concordance(runs: Runs, method: str, settings: Settings) -> Tables:
    keys = ["measure", "band", "subset"]
    rows = []
    every = stacked(runs, [method], "concordance").assign(
        significant=lambda table: table["significant"].eq(True)
    )
    people = every.groupby([*keys, "participant"], sort=False)[
        ["r", "r_leakage", "significant"]
    ].mean()
    for key, own in people.groupby(keys, sort=False):
        own = own.dropna(subset="r")
        z = pd.Series(fisher(own["r"].to_numpy()))
        reach = stats.t.ppf(1 - settings.group.alpha / 2, len(z) - 1) * z.sem()
        p = nulls.paired_p(
            own["r"].to_numpy(), own["r_leakage"].to_numpy(), settings.group.leakage_margin
        )
        rows.append(
            {
                **dict(zip(keys, key)),
                "r": np.tanh(z.mean()),
                "r_low": np.tanh(z.mean() - reach),
                "r_high": np.tanh(z.mean() + reach),
                "n_significant": int((own["significant"] > 0.5).sum()),
                "r_leakage": np.tanh(pd.Series(fisher(own["r_leakage"].to_numpy())).mean()),
                "p_leakage": float(p),
                "n_participants": len(own),
            }
        )
    table = pd.DataFrame(rows)
    limits = nulls.leakage_thresholds(
        (table["subset"].nunique(), int((table["subset"] == "all").sum())), settings.group.alpha
    )
    beyond = table["p_leakage"] < np.where(table["subset"] == "all", limits[0, 0], limits[-1, 0])
    table["exceeds_leakage"] = beyond.astype("boolean").mask(table["p_leakage"].isna())
    waves = stacked(runs, [method], "agreement").drop(columns=["recording", "method", "n_values"])
    by_row = (
        waves.groupby(["band", "subset", "participant"], sort=False)
        .mean()
        .groupby(["band", "subset"], sort=False)
    )
    return {
        "concordance": table,
        "agreement": by_row.median()
        .assign(n_participants=by_row["correlation"].count())
        .reset_index(),
    }


def run_group(job: Job) -> list[VieegError]:
    """Pool each task and method."""
    descs = {name: simultaneous_desc(name) for name in methods_to_pool(job, "simultaneous")}
    return summarise(job, "simultaneous", descs=descs, pool=_concordance, glossary=GLOSSARY)
