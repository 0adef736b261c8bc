"""The group level of the analyses that need no atlas."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pandas as pd
from scipy import stats

from bidsapp import __version__
from bidsapp.dataset import derivatives
from bidsapp.dataset.derivatives import Result
from bidsapp.dataset.tables import load_table, write_table
from bidsapp.settings import METHODS, Settings
from bidsapp.validation import nulls
from bidsapp.validation.connectome import fisher
from bidsapp.validation.networks import local_fdr_threshold, method_effect
from bidsapp.workflows import cohort
from bidsapp.workflows.group import member_table
from bidsapp.workflows.job import Job, job_log, versions
from bidsapp.workflows.simultaneous import label_of

Runs = Mapping[str, Sequence[Result]]
Tables = dict[str, pd.DataFrame]


def _stacked(runs: Runs, methods: Sequence[str], ending: str) -> pd.DataFrame:
    """The tables of that ending, of all who have one, under participant, recording and method."""
    tables = {
        (subject, result.record["Recording"], method): load_table(result.folder / name)
        for subject, results in runs.items()
        for result in results
        for method in methods
        if (name := f"{result.record['Recording']}_desc-{method}_{ending}.tsv") in result.record["Files"]
    }
    keys = ["participant", "recording", "method"]
    if not (filled := {key: table for key, table in tables.items() if len(table)}):
        return pd.DataFrame(columns=keys)
    return pd.concat(filled, names=[*keys, None]).reset_index(level=keys).reset_index(drop=True)


def _concordance(runs: Runs, method: str, settings: Settings) -> Tables:
    keys, rows = ["measure", "band", "subset"], []
    every = _stacked(runs, [method], "concordance").assign(significant=lambda table: table["significant"].eq(True))
    people = every.groupby([*keys, "participant"], sort=False)[["r", "r_leakage", "significant"]].mean()
    for key, own in people.groupby(keys, sort=False):
        own = own.dropna(subset="r")
        z = pd.Series(fisher(own["r"].to_numpy()))
        reach = stats.t.ppf(1 - settings.alpha / 2, len(z) - 1) * z.sem()
        p = nulls.paired_p(own["r"].to_numpy(), own["r_leakage"].to_numpy(), settings.leakage_margin)
        rows.append({
            **dict(zip(keys, key)), "r": np.tanh(z.mean()), "r_low": np.tanh(z.mean() - reach),
            "r_high": np.tanh(z.mean() + reach), "n_significant": int((own["significant"] > 0.5).sum()),
            "r_leakage": np.tanh(pd.Series(fisher(own["r_leakage"].to_numpy())).mean()), "p_leakage": float(p),
            "n_participants": len(own),
        })  # fmt: skip
    table = pd.DataFrame(rows)
    limits = nulls.leakage_thresholds(
        (table["subset"].nunique(), int((table["subset"] == "all").sum())), settings.alpha
    )
    beyond = table["p_leakage"] < np.where(table["subset"] == "all", limits[0, 0], limits[-1, 0])
    table["exceeds_leakage"] = beyond.astype("boolean").mask(table["p_leakage"].isna())
    waves = _stacked(runs, [method], "agreement").drop(columns=["recording", "method", "n_values"])
    by_row = waves.groupby(["band", "subset", "participant"], sort=False).mean().groupby(["band", "subset"], sort=False)
    return {
        "concordance": table,
        "agreement": by_row.median().assign(n_participants=by_row["correlation"].count()).reset_index(),
    }


def _networks(runs: Runs, _: str, settings: Settings) -> Tables:
    methods, rows = ("ica", "lcmv"), []
    tables, everything = {"sources": _stacked(runs, methods, "sources")}, _stacked(runs, methods, "ieegcorrelations")
    for kind in ("sources", "links"):
        if not len(table := _stacked(runs, methods, f"ieeg{kind}")):
            continue
        tables[f"ieeg{kind}"] = table
        table = table[(table["p"] < settings.alpha) & (table["r"] > 0)]
        threshold = local_fdr_threshold(everything["r"][everything["measure"] == kind].to_numpy(float), settings.alpha)
        for quantity in ("r", "distance"):
            is_ica = (table["method"] == "ica").to_numpy()
            effect = method_effect(table[quantity].to_numpy(float), is_ica, table["participant"].to_numpy())
            row = {"measure": kind, "quantity": quantity, **dict(zip(("difference", "standard_error", "p"), effect))}
            for method, own in zip(methods, (table[is_ica], table[~is_ica])):
                row |= {f"mean_{method}": own[quantity].mean(), f"n_{method}": len(own)}
                row[f"n_above_{method}"] = np.nan if np.isnan(threshold) else (own["r"] >= threshold).sum()
            rows.append(row | {"lfdr_threshold": threshold, "n_participants": table["participant"].nunique()})
    return tables | ({"comparison": pd.DataFrame(rows)} if rows else {})


# For each analysis: the desc of each method's participant result, and how to pool.
_POOLING: dict[str, tuple[dict[str, str], Callable[[Runs, str, Settings], Tables]]] = {
    "simultaneous": ({method: label_of(method) for method in METHODS}, _concordance),
    "spikes": ({"spikes": "spikes"}, lambda runs, *_: {"spikes": _stacked(runs, ("cmem", "mne"), "spikes")}),
    "networks": ({"networks": "networks"}, _networks),
    "states": ({"tess": "tess"}, lambda runs, *_: {"states": _stacked(runs, ("tess",), "states")}),
}


def summarise(job: Job, analysis: str) -> None:
    labels, pool = _POOLING[analysis]
    cohorts = cohort.gather(job, analysis, labels)
    runs = {key: cohort.included(members) for key, members in cohorts.items()}
    settings = cohort.common_settings(job, [r for people in runs.values() for own in people.values() for r in own])[0]
    with job_log(job, "group", settings):
        for (task, method), members in cohorts.items():
            used, stem = [r for own in runs[task, method].values() for r in own], f"task-{task}_desc-{labels[method]}"
            about = {
                "Analysis": analysis, "Method": method, "Settings": settings.of(), "VieegVersion": __version__,
                "Sources": cohort.sources(job, used), "Space": "each participant's MRI",
            }  # fmt: skip
            record = about | {
                "Task": task,
                "Simulated": any(r.record["Simulated"] for r in used),
                "Versions": versions(),
                "Notes": [f"{r.record['Recording']}: {note}" for r in used for note in r.record.get("Notes", ())],
            }
            with derivatives.publishing(job.out_dir / "group", stem, record) as scratch:
                for name, table in pool(runs[task, method], method, settings).items():
                    write_table(scratch, f"task-{task}_desc-{method}_{name}", table, about)
                write_table(scratch, f"{stem}_quality", member_table(members), about)
