"""Everyone's spiking sources, and ICA against the beamformer (Coelli et al. 2023)."""

import numpy as np
import pandas as pd

from bidsapp.analyses.common.pooling.summaries import Runs, Tables, stacked, summarise
from bidsapp.analyses.networks.columns import GLOSSARY
from bidsapp.errors import VieegError
from bidsapp.jobs.job import Job
from bidsapp.settings import Settings
from bidsapp.validation.known_truth.networks import local_fdr_threshold, method_effect


def _pooled(runs: Runs, _: str, settings: Settings) -> Tables:
    methods = ("ica", "lcmv")
    rows = []
    tables = {"sources": stacked(runs, methods, "sources")}
    everything = stacked(runs, methods, "ieegcorrelations")
    for kind in ("sources", "links"):
        if not len(table := stacked(runs, methods, f"ieeg{kind}")):
            continue
        tables[f"ieeg{kind}"] = table
        table = table[(table["p"] < settings.group.alpha) & (table["r"] > 0)]
        threshold = local_fdr_threshold(
            everything["r"][everything["measure"] == kind].to_numpy(float), settings.group.alpha
        )
        for quantity in ("r", "distance"):
            is_ica = (table["method"] == "ica").to_numpy()
            effect = method_effect(
                table[quantity].to_numpy(float), is_ica, table["participant"].to_numpy()
            )
            row = {
                "measure": kind,
                "quantity": quantity,
                **dict(zip(("difference", "standard_error", "p"), effect)),
            }
            for method, own in zip(methods, (table[is_ica], table[~is_ica])):
                row |= {f"mean_{method}": own[quantity].mean(), f"n_{method}": len(own)}
                row[f"n_above_{method}"] = (
                    np.nan if np.isnan(threshold) else (own["r"] >= threshold).sum()
                )
            rows.append(
                row
                | {"lfdr_threshold": threshold, "n_participants": table["participant"].nunique()}
            )
    return tables | ({"comparison": pd.DataFrame(rows)} if rows else {})


def run_group(job: Job) -> list[VieegError]:
    """Pool each task."""
    return summarise(
        job, "networks", descs={"networks": "networks"}, pool=_pooled, glossary=GLOSSARY
    )
