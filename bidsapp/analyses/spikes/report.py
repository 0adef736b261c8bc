"""The spikes analysis on both pages."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from bidsapp.analyses.common.pooling.summaries import summary_section, summary_tables
from bidsapp.analyses.spikes.contacts import OWN_CONTACTS
from bidsapp.analyses.spikes.figures import at_contacts, butterfly, single_spikes
from bidsapp.analyses.spikes.solutions import CURRENTS, SOLUTIONS
from bidsapp.derivatives.cortex_maps import read_by_part, read_maps, read_mesh
from bidsapp.derivatives.results import Result
from bidsapp.methods.presentation import label_of
from bidsapp.reports import head_figures
from bidsapp.reports.page import Gallery, Section, embedded
from bidsapp.reports.slices import peak_slices

_CAPTIONS = {
    "spikes": "Each map's peak in mm, and its extent in square cm.",
    "clusters": "Clusters of single spikes, in mm.",
}
_LABELS = {"dspm": "dSPM", "sloreta": "sLORETA", "dipole": "Dipole"}
_SHOWN = [
    *(
        "method",
        "moment",
        "time",
        "snr",
        "hemisphere",
        "region_name",
        "mni_x",
        "mni_y",
        "mni_z",
        "confidence_radius",
    ),
    *("confidence_volume", "extent", "target_distance", "target_overlap", "target_auc"),
]


def _label(method: str) -> str:
    return _LABELS.get(method) or label_of(method)


def _tables(result: Result, ending: str, methods: Sequence[str]) -> dict[str, pd.DataFrame]:
    """Those that it has, by method. The first releases had only cMEM and minimum norm."""
    start, files = result.record["Recording"], result.record["Files"]
    return {
        own: result.table(f"{own}_{ending}")
        for own in methods
        if f"{start}_desc-{own}_{ending}.tsv" in files
    }


def _of_kind(tables: dict[str, pd.DataFrame], kind: str) -> dict[str, pd.DataFrame]:
    return {name: table[table["event_type"] == kind] for name, table in tables.items()}


def _kind(result: Result, kind: str, peaks: dict[str, pd.DataFrame]) -> dict[str, Any]:
    """What the page shows of one type of event. The index of ``peaks`` numbers the maps."""
    rows = peaks["cmem"]
    maps = {}
    for method in [method for method in peaks if method != "dipole"]:
        parts = read_by_part(result, f"{method}_spikes.func", read_maps)
        for row, moment in rows["moment"].iloc[0 if method == "cmem" else 1 :].items():
            maps[f"{_label(method)} at the {moment}"] = {
                part: values[:, row] for part, values in parts.items()
            }
    meshes = read_by_part(result, "spikes_midthickness.surf", read_mesh)
    floor = result.record["Settings"]["spike_extent_share"]
    table = pd.concat([own.assign(method=_label(method)) for method, own in peaks.items()])
    content = {
        "count": rows["n_events"].iloc[0],
        "maps": embedded(head_figures.cortex_maps(meshes, maps, floor, "Size over the map's peak")),
        "table": table[[column for column in _SHOWN if column in table]],
        "slices": peak_slices(result, table, (table["method"] + ", " + table["moment"]).tolist()),
    }
    for average in _of_kind(_tables(result, "average", ["spikes"]), kind).values():
        content["butterfly"] = embedded(butterfly(average, rows.set_index("moment")["time"]))
    for singles in _of_kind(_tables(result, "singles", ["dipole"]), kind).values():
        found = _of_kind(_tables(result, "clusters", ["dipole"]), kind)["dipole"]
        content["singles"] = embedded(single_spikes(meshes, singles))
        content["clusters"] = found.drop(columns=["event_type", "x", "y", "z", "eccentricity"])
    if result.record.get("Contacts") == OWN_CONTACTS:
        virtual = _of_kind(_tables(result, "virtual", CURRENTS), kind)
        content["contacts"] = embedded(
            at_contacts({_label(method): own for method, own in virtual.items()})
        )
    return content


def participant_section(first: Result, _: list[Result]) -> Section:
    """The average, the maps and the single spikes of each type of event."""
    peaks = _tables(first, "spikes", SOLUTIONS)
    kinds = {
        kind: _kind(first, kind, _of_kind(peaks, kind))
        for kind in peaks["cmem"]["event_type"].unique()
    }
    return Section({"record": first.record, "kinds": kinds}, "analyses/spikes/participant.html")


def group_sections(results: list[Result], gallery: Gallery) -> list[Section]:
    """One for each task."""
    sections = []
    for result in results:
        tables = summary_tables(result)
        shown = ["recording", "event_type", *_SHOWN]
        tables["spikes"] = (
            tables["spikes"].filter(shown).assign(method=tables["spikes"]["method"].map(_label))
        )
        sections.append(
            summary_section(result, tables, title="Averaged spikes", captions=_CAPTIONS)
        )
    return sections
