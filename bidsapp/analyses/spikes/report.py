"""The spikes analysis on both pages."""

import pandas as pd

from bidsapp.analyses.common.summaries import summary_section, summary_tables
from bidsapp.analyses.spikes.figures import butterfly
from bidsapp.analyses.spikes.participant import SOLUTIONS
from bidsapp.derivatives.cortex_maps import read_by_part, read_maps, read_mesh
from bidsapp.derivatives.results import Result
from bidsapp.methods.presentation import label_of
from bidsapp.reports import head_figures
from bidsapp.reports.page import Gallery, Section, embedded

_CAPTIONS = {
    "spikes": "Each map's peak in mm, and its extent in square cm.",
}


def participant_section(first: Result, _: list[Result]) -> Section:
    """The average and the maps of each type of event."""
    meshes = read_by_part(first, "spikes_midthickness.surf", read_mesh)
    average = first.table("spikes_average")
    peaks = {method: first.table(f"{method}_spikes") for method in SOLUTIONS}
    maps = {method: read_by_part(first, f"{method}_spikes.func", read_maps) for method in peaks}
    floor = first.record["Settings"]["spike_extent_share"]
    kinds = {}
    for kind, rows in peaks["cmem"].groupby("event_type", sort=False):
        shown = {
            f"{label_of(method)} at the {moment}": {part: values[:, row] for part, values in maps[method].items()}
            for row, moment in rows["moment"].items()
            for method in peaks
        }
        table = pd.concat([own.loc[rows.index].assign(method=label_of(method)) for method, own in peaks.items()])
        kinds[kind] = {
            "count": rows["n_events"].iloc[0],
            "butterfly": embedded(butterfly(average[average["event_type"] == kind], rows.set_index("moment")["time"])),
            "maps": embedded(head_figures.cortex_maps(meshes, shown, floor, "Current over the map's peak")),
            "table": table[["method", "moment", "time", "snr", "structure", "mni_x", "mni_y", "mni_z", "extent"]],
        }
    content = {"kinds": kinds}
    return Section({"record": first.record, **content}, "analyses/spikes/participant.html")


def group_sections(results: list[Result], gallery: Gallery) -> list[Section]:
    """One for each task."""
    return [
        summary_section(result, summary_tables(result), title="Averaged spikes", captions=_CAPTIONS)
        for result in results
    ]
