"""group.html, and its figures as SVG files."""

from collections import defaultdict
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from bidsapp.dataset.derivatives import Result, find_results, publishing, read_result
from bidsapp.dataset.migration import is_first_release
from bidsapp.dataset.tables import load_table
from bidsapp.errors import DataError, MissingInputError
from bidsapp.reports import analysis_figures, connectome_figures, spectral_figures
from bidsapp.reports.brain import BrainMap
from bidsapp.reports.page import COLOURS, Gallery, Picture, write_page
from bidsapp.settings import METHODS
from bidsapp.validation import nulls, published, smooth_maps
from bidsapp.validation.trust import VERDICTS

_NOT_SHOWN = ["participant", "x", "y", "z", "eccentricity", "region_volume", "rule", "current", "spike_width"]


def _records(table: pd.DataFrame) -> list[dict[str, Any]]:
    return table.to_dict("records")


def _band_verdicts(rows: pd.DataFrame) -> dict[str, Any]:
    """One band's rows of the trust table. The first release's have no departures."""

    def regions(verdict: str) -> list[str]:
        own = rows[rows["verdict"] == verdict].sort_values("score", ascending=False)
        if "departure_ieeg" not in own:
            return own["region_name"].tolist()
        directions = own["departure_ieeg"].gt(0).map({True: "stronger", False: "weaker"})
        return [f"{name} ({direction})" for name, direction in zip(own["region_name"], directions)]

    return {
        "band": rows["band"].iloc[0],
        "trusted": regions("trusted"),
        "partial": regions("partial"),
        "distinctive": int(rows["verdict"].isin(VERDICTS[:3]).sum()),
        **{name: rows[name].max() for name in ("r_map", "q_map") if name in rows},
    }


def _verdicts(trust: pd.DataFrame, connectome: pd.DataFrame) -> dict[str, Any]:
    """The facts behind one method's plain summary."""
    headline = connectome[connectome["subset"] == "all"]
    return {
        "participants": int(trust["n_participants"].iloc[0]),
        "judged": bool((trust["verdict"] != VERDICTS[-1]).any()),
        "bands": [_band_verdicts(rows) for _, rows in trust.groupby("band", sort=False)],
        "tested": int(headline["significant"].notna().sum()),
        "significant": int(headline["significant"].eq(True).sum()),
        "testable": bool(headline["exceeds_leakage"].notna().any()),
        "beyond": _records(headline[headline["exceeds_leakage"].eq(True)]),
    }


def _task(task: str, results: dict[str, Result], atlas: Result, gallery: Gallery) -> dict[str, Any]:
    @cache
    def tables(name: str) -> dict[str, pd.DataFrame]:
        return {method: load_table(result.file(f"{name}.tsv")) for method, result in results.items()}

    def shown(label: str, draw: Callable[..., Figure], *arguments: Any) -> Picture:
        return gallery.order(f"task-{task}_{label}", draw, *arguments)

    def rows_where(column: str, value: str) -> dict[str, pd.DataFrame]:
        return {method: table[table[column] == value] for method, table in tables("connectome").items()}

    settings = next(iter(results.values())).record["Settings"]
    brain = BrainMap.of(load_table(atlas.file("channels.tsv")), load_table(atlas.file("leftout.tsv")))
    real = load_table(atlas.file("connectome.tsv"))
    bands = [
        {
            "name": band,
            "power": shown(f"band-{band}_power", spectral_figures.power_maps, brain, tables("spectral"), band),
            "overlap": shown(f"band-{band}_overlap", spectral_figures.overlap_maps, brain, tables("spectral"), band),
        }
        for band, _, _ in settings["spectral_bands"]
    ]
    coupling_bands = [
        {
            "name": band,
            # One menu serves both sets of bands: gamma shows low and high gamma.
            "menu": " ".join(
                [name for name, a, b in settings["spectral_bands"] if a < high and b > low]
                or [b["name"] for b in bands]
            ),
            "subsets": shown(f"band-{band}_subsets", connectome_figures.r_panels, rows_where("band", band), "subset"),
            "distance": shown(
                f"band-{band}_distance", connectome_figures.against_distance, real, tables("regionpairs"), band
            ),
        }
        for band, low, high in settings["connectivity_bands"]
    ]
    first = next(iter(results))
    regions = [
        {
            "number": region,
            "name": name,
            "spectra": shown(
                f"region-{region}_spectra",
                spectral_figures.region_spectra,
                tables("spectra"),
                tables("peakhistogram"),
                region,
            ),
        }
        for region, name in tables("amplitudes")[first][["region", "region_name"]].itertuples(index=False)
    ]
    methods = {
        method: {
            "record": result.record,
            "first_release": is_first_release(result.record),
            "verdicts": _verdicts(tables("trust")[method], tables("connectome")[method]),
            **{
                name: _records(tables(name)[method])
                for name in ("trust", "spectral", "connectome", "summary", "quality")
            },
        }
        for method, result in results.items()
    }
    return {
        "name": task, "settings": settings, "bands": bands, "coupling_bands": coupling_bands,
        "regions": regions, "methods": methods,
        "trust": shown("trust", spectral_figures.trust_map, brain, tables("trust")),
        "amplitudes": shown("amplitudes", spectral_figures.amplitudes, brain, tables("amplitudes")),
        "connectome": shown("connectome", connectome_figures.r_panels, rows_where("subset", "all"), "band"),
    }  # fmt: skip


def _other(result: Result, gallery: Gallery) -> dict[str, Any]:
    """The summary of an analysis that needs no atlas."""
    names = [name for name in result.record["Files"] if name.endswith(".tsv")]
    tables = {Path(name).stem.rpartition("_")[2]: load_table(result.folder / name) for name in names}
    content: dict[str, Any] = {"record": result.record, "members": _records(tables.pop("quality")), "figure": None}
    if (table := tables.get("concordance")) is not None:
        colour = COLOURS[result.record["Method"]]
        content["figure"] = gallery.order(f"{result.stem}_concordance", analysis_figures.concordance, table, colour)
        tables["concordance"] = table[table["subset"] == "all"].drop(columns="subset")
    return content | {"tables": {name: own.drop(columns=_NOT_SHOWN, errors="ignore") for name, own in tables.items()}}


def _atlas_facts(atlas: Result) -> dict[str, Any]:
    channels = load_table(atlas.file("channels.tsv"))
    counts = {
        "Channels": len(channels),
        "Patients": channels["patient"].nunique(),
        "Regions": channels["region"].nunique(),
    }
    return atlas.record | counts


def write_group_report(out: Path, processes: int = 1) -> Path:
    folder, remedy = out / "group", "Run the group level without --reports-only."
    atlas, results = read_result(folder, "atlas"), find_results(folder, "task-*")
    others = [result for result in results if result.record["Analysis"] != "atlas"]
    current = [r for r in results if atlas and r.record.get("AtlasFingerprint") == atlas.record["Fingerprint"]]
    if not current and not others:
        raise MissingInputError(folder, "it holds no finished group tables", remedy)
    for result in filter(None, (atlas, *current, *others)):
        if name := result.damaged():
            raise DataError(folder / name, "it is missing or was changed", remedy)
    by_task: dict[str, dict[str, Result]] = defaultdict(dict)
    for result in sorted(current, key=lambda result: METHODS.index(result.record["Method"])):
        by_task[result.record["Task"]][result.record["Method"]] = result
    gallery = Gallery()
    tasks = [_task(task, own, atlas, gallery) for task, own in sorted(by_task.items()) if atlas]
    summaries = [_other(result, gallery) for result in others]
    with publishing(folder / "figures", "figures", {}) as scratch:
        gallery.draw(scratch, processes)
    return write_page(
        out / "group.html",
        "group.html",
        title="Group report",
        simulated=any(result.record["Simulated"] for result in (*current, *others)),
        atlas=_atlas_facts(atlas) if atlas else None,
        tasks=tasks,
        others=summaries,
        outdated=[result.stem for result in results if result not in current + others],
        verdict_colours=spectral_figures.VERDICT_COLOURS,
        published=published,
        nulls=nulls,
        min_regions=smooth_maps.MIN_REGIONS,
    )
