"""The regions analysis on both pages."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from bidsapp.analyses.common.maps.band_power_report import band_power_pictures
from bidsapp.analyses.common.pooling.summaries import Tables, summary_section, summary_tables
from bidsapp.analyses.regions.comparisons import OWN_IEEG
from bidsapp.analyses.regions.parcels.columns import is_parcel_result
from bidsapp.derivatives.results import Result
from bidsapp.methods.presentation import label_of
from bidsapp.reports.brain import region_maps
from bidsapp.reports.page import Gallery, Section
from bidsapp.reports.slices import place_names, template_slices

_MOST_DRAWN = 30
_MOST_LISTED = 20
_TEMPLATE = "analyses/regions/group.html"


def participant_section(first: Result, results: list[Result]) -> Section | None:
    """Each method's band power."""
    results = [result for result in results if not is_parcel_result(result)]
    return (
        Section(
            {"band_power": band_power_pictures(results)}, "analyses/common/maps/band_power.html"
        )
        if results
        else None
    )


def _by_band(rows: pd.DataFrame, column: str, scale: ScalarMappable, label: str) -> Figure:
    """Significant regions are in full colour, and the others pale."""
    maps = {
        str(band): (own[column].to_numpy(float), own["significant"].eq(True).to_numpy())
        for band, own in rows.groupby("band", sort=False)
    }
    return region_maps(maps, scale, label)


def _roles(tables: Tables) -> list[dict[str, Any]]:
    """Earlier releases wrote no such table."""
    return tables["roles"].fillna("").to_dict("records") if "roles" in tables else []


def _abnormality(result: Result, gallery: Gallery) -> Section:
    tables = summary_tables(result)
    peaks = tables.get("abnormalpeaks", pd.DataFrame(columns=["score", "n_significant"]))
    drawn = peaks.sort_values("score", ascending=False).head(_MOST_DRAWN)
    is_ieeg = result.record["Method"] == OWN_IEEG
    sessions = peaks.get("session_id", pd.Series("", peaks.index)).fillna("")
    has_several = (
        tables["abnormality"]
        .filter(["participant_id", "session_id"])
        .drop_duplicates()["participant_id"]
        .value_counts()
        > 1
    )
    people = []
    for peak in drawn.itertuples():
        rows = tables["abnormality"].query("participant_id == @peak.participant_id")
        who = str(peak.participant_id)
        if has_several[who]:
            rows = rows[rows["session_id"].fillna("") == sessions[peak.Index]]
            who = f"{who}_{sessions[peak.Index]}".rstrip("_")
        scale = ScalarMappable(
            Normalize(0, max(peak.score, 1.5 * peak.threshold)), colormaps["inferno_r"]
        )
        name = f"{result.stem}_{who}"
        title = f"{place_names(drawn.loc[[peak.Index]])[0]}, {peak.band}"
        people.append(
            {
                "peak": peak,
                "who": who,
                "title": title,
                "maps": (
                    None
                    if is_ieeg
                    else gallery.order(name, _by_band, rows, "score", scale, "Score, in SD")
                ),
                "slices": gallery.order(
                    f"{name}_peak", template_slices, np.array([[peak.x, peak.y, peak.z]]), [title]
                ),
            }
        )
    title = "Abnormality of " + (
        "the person's own iEEG" if is_ieeg else f"{label_of(result.record['Method'])} sources"
    )
    captions = {"abnormalpeaks": "Each person's top region and band. Distances are in mm."}
    if "session_id" in peaks:  # beside the person
        tables["abnormalpeaks"] = peaks[
            list(dict.fromkeys(["participant_id", "session_id", *peaks.columns]))
        ]
    more = {"people": people, "roles": _roles(tables), "not_drawn": len(peaks) - len(drawn)}
    return summary_section(
        result, tables, title=title, captions=captions, template=_TEMPLATE, **more
    )


def _contrast(result: Result, gallery: Gallery) -> Section:
    tables = summary_tables(result)
    table = tables["contrast"]
    found = table[table["significant"].eq(True)]
    reach = float(table["t"].abs().max())
    first, second = result.record["Contrast"]
    scale = ScalarMappable(Normalize(-reach, reach), colormaps["RdBu_r"])
    picture = gallery.order(
        result.stem, _by_band, table, "t", scale, f"t: red is more in {first}, blue in {second}"
    )
    tables["differences"] = found.loc[found["difference"].abs().nlargest(_MOST_LISTED).index].drop(
        columns="significant"
    )
    captions = {
        "differences": (
            f"The largest of {len(found)} significant differences in a band's share of the power."
        )
    }
    title = f"{first} against {second}, by {label_of(result.record['Method'])}"
    return summary_section(
        result,
        tables,
        title=title,
        captions=captions,
        template=_TEMPLATE,
        contrast=picture,
        roles=_roles(tables),
    )


def group_sections(results: list[Result], gallery: Gallery) -> list[Section]:
    """One for each task, method and comparison."""
    return [
        (_contrast if own.record["Kind"] == "contrast" else _abnormality)(own, gallery)
        for own in results
    ]
