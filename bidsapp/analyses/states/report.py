"""The states analysis on both pages."""

import numpy as np
import pandas as pd

from bidsapp.analyses.common.summaries import summary_section, summary_tables
from bidsapp.derivatives.cortex_maps import read_by_part, read_grid_maps, read_maps, read_mesh
from bidsapp.derivatives.results import Result
from bidsapp.derivatives.tables import load_table
from bidsapp.reports import head_figures
from bidsapp.reports.page import COLOURS, Gallery, Section, embedded
from bidsapp.reports.time_courses import time_courses

_CAPTIONS = {
    "states": (
        "Each state's peak in mm. Microstates are fitted to each recording, so their numbers do not match across rows."
    ),
}


def participant_section(first: Result, _: list[Result]) -> Section:
    """Each state's peak, map and time course."""
    table = first.table("tess_states")
    threshold = first.record["SignificantZ"]
    names = {f"state_{number}": name for number, name in enumerate(table["name"], start=1)}
    label = "Significant beta over the map's peak"
    if first.record["Settings"]["state_orientation"] == "fixed":
        beta, z = (read_by_part(first, f"tess_{kind}.func", read_maps) for kind in ("beta", "z"))
        shown = {
            name: {part: beta[part][:, row] * (np.abs(z[part][:, row]) > threshold) for part in beta}
            for row, name in enumerate(table["name"])
        }
        meshes = read_by_part(first, "tess_midthickness.surf", read_mesh)
        maps = {"": embedded(head_figures.cortex_maps(meshes, shown, 0.3, label))}
    else:
        places, sizes = read_grid_maps(first.file("beta.nii.gz"))
        scores = read_grid_maps(first.file("z.nii.gz"))[1]
        points = load_table(first.file("coregistration.tsv"))
        maps = {}
        for name, own in zip(table["name"], (sizes * (scores > threshold) / sizes.max(axis=0)).T):
            grid = pd.DataFrame(places[own > 0.5], columns=["x", "y", "z"])
            maps[name] = embedded(
                head_figures.coloured_points(
                    points, grid, values=own[own > 0.5], label=label, limits=(0.5, 1), marker="s"
                )
            )
    content = {
        "table": table.drop(columns=["x", "y", "z", "eccentricity"]),
        "maps": maps,
        "courses": embedded(time_courses(first.table("tess_timecourses"), names, COLOURS["signal"])),
    }
    return Section({"record": first.record, **content}, "analyses/states/participant.html")


def group_sections(results: list[Result], gallery: Gallery) -> list[Section]:
    """One for each task."""
    return [
        summary_section(result, summary_tables(result), title="Sources of brain states", captions=_CAPTIONS)
        for result in results
    ]
