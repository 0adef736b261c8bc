"""What each analysis adds to a participant's page. ``first`` is the result that holds its quality tables."""

from typing import Any

import numpy as np
import pandas as pd

from bidsapp.dataset.cortex_maps import PARTS, read_grid_maps, read_maps, read_mesh
from bidsapp.dataset.derivatives import Result
from bidsapp.dataset.tables import load_table
from bidsapp.dataset.virtual_ieeg import read_start
from bidsapp.reports import analysis_figures as figures
from bidsapp.reports import head_figures, participant_figures
from bidsapp.reports.page import COLOURS, embedded, named

Content = dict[str, Any]


def _table(result: Result, ending: str) -> pd.DataFrame:
    return load_table(result.folder / f"{result.record['Recording']}_desc-{ending}.tsv")


def _by_part(result: Result, ending: str, read: Any) -> dict[int, Any]:
    names = {index: f"{result.record['Recording']}_{part}_desc-{ending}.gii" for index, part in enumerate(PARTS)}
    return {index: read(result.folder / name) for index, name in names.items() if name in result.record["Files"]}


def atlas(first: Result, results: list[Result]) -> Content:
    traces, spectra, fits = {}, {}, {}
    names = load_table(results[0].file("channels.tsv"))["name"]
    shown = np.unique(np.linspace(0, len(names) - 1, 10).astype(int))
    for result in results:
        method, unit = result.record["Method"], load_table(result.file("channels.tsv"))["units"][0]
        traces[method] = read_start(result.file("ieeg.eeg"), len(names), 4)[shown], unit
        spectra[method] = load_table(result.file("psd.tsv")).drop(columns="name")
        table = load_table(result.file("fooof.tsv"))
        fits[method] = {"ok": int((table["status"] == "ok").sum()), "r_squared": table["r_squared"].median()}
    figure = embedded(participant_figures.virtual_traces(names[shown].tolist(), traces, spectra))
    return {"figure": figure, "fits": fits, "channels": len(names)}


def simultaneous(first: Result, results: list[Result]) -> Content:
    contacts, points = load_table(first.file("contacts.tsv")), load_table(first.file("coregistration.tsv"))
    real, methods = read_start(first.file("ieeg.eeg"), len(contacts), 4), {}
    for result in results:
        method = result.record["Method"]
        waveforms, spatial = _table(result, f"{method}_waveforms"), _table(result, f"{method}_concordance")
        r = waveforms["correlation"][waveforms["band"] == "broadband"].to_numpy()
        # From the best channel to the worst, so that the picture does not flatter.
        shown = np.argsort(-r, kind="stable")[np.unique(np.linspace(0, len(r) - 1, 8).astype(int))]
        labels = [
            name if np.isnan(own) else f"{name} ({own:.2f})" for name, own in zip(contacts["name"][shown], r[shown])
        ]
        virtual = read_start(result.file("ieeg.eeg"), len(contacts), 4)
        methods[method] = {
            "contacts": embedded(head_figures.coloured_points(points, contacts, r, "Waveform correlation", (-0.2, 1))),
            "traces": embedded(figures.overlaid_traces(labels, real[shown], virtual[shown], method)),
            "concordance": embedded(figures.concordance(spatial, COLOURS[method])),
            "depth": embedded(figures.waveforms_by_depth(waveforms, COLOURS[method])),
            "dominant": spatial[spatial["dominant"]][
                ["measure", "band", "subset", "r", "significant", "r_leakage", "n_values"]
            ],
            "agreement": _table(result, f"{method}_agreement"),
        }
    gap = contacts["cortex_distance"].median()
    return {"gap": gap, "methods": methods, "channels": len(contacts), "deep": int((contacts["depth"] == "deep").sum())}


def spikes(first: Result, _: list[Result]) -> Content:
    meshes, average = _by_part(first, "spikes_midthickness.surf", read_mesh), _table(first, "spikes_average")
    peaks = {method: _table(first, f"{method}_spikes") for method in ("cmem", "mne")}
    maps = {method: _by_part(first, f"{method}_spikes.func", read_maps) for method in peaks}
    floor, kinds = first.record["Settings"]["spike_extent_share"], {}
    for kind, rows in peaks["cmem"].groupby("event_type", sort=False):
        shown = {
            f"{named(method)} at the {moment}": {part: values[:, row] for part, values in maps[method].items()}
            for row, moment in rows["moment"].items()
            for method in peaks
        }
        table = pd.concat([own.loc[rows.index].assign(method=named(method)) for method, own in peaks.items()])
        kinds[kind] = {
            "count": rows["n_events"].iloc[0],
            "butterfly": embedded(
                figures.butterfly(average[average["event_type"] == kind], rows.set_index("moment")["time"])
            ),
            "maps": embedded(head_figures.cortex_maps(meshes, shown, floor, "Current over the map's peak")),
            "table": table[["method", "moment", "time", "snr", "structure", "mni_x", "mni_y", "mni_z", "extent"]],
        }
    return {"kinds": kinds}


def networks(first: Result, results: list[Result]) -> Content:
    result, points, methods = results[0], load_table(first.file("coregistration.tsv")), {}
    for method in ("ica", "lcmv"):
        own = {name: _table(result, f"{method}_{name}") for name in ("candidates", "sources", "links", "average")}
        hidden, colour = ["x", "y", "z", "eccentricity", "region_volume", "joint_goodness"], COLOURS[method]
        content: Content = {name: table.drop(columns=hidden, errors="ignore") for name, table in own.items()}
        if len(own["average"]):
            content["waveforms"] = embedded(figures.candidate_waveforms(own["candidates"], own["average"], colour))
        if names := own["sources"]["name"].tolist():
            content["network"] = embedded(figures.network(points, own["sources"], own["links"], colour))
            content["courses"] = embedded(
                figures.time_courses(_table(result, f"{method}_timecourses"), dict(zip(names, names)), colour)
            )
        if "IeegSpikes" in result.record:
            content |= {name: _table(result, f"{method}_{name}") for name in ("ieegsources", "ieeglinks")}
        methods[method] = content
    return {"methods": methods, "record": result.record}


def states(first: Result, _: list[Result]) -> Content:
    table, threshold = _table(first, "tess_states"), first.record["SignificantZ"]
    names = {f"state_{number}": name for number, name in enumerate(table["name"], start=1)}
    label = "Significant beta over the map's peak"
    if first.record["Settings"]["state_orientation"] == "fixed":
        beta, z = (_by_part(first, f"tess_{kind}.func", read_maps) for kind in ("beta", "z"))
        shown = {
            name: {part: beta[part][:, row] * (np.abs(z[part][:, row]) > threshold) for part in beta}
            for row, name in enumerate(table["name"])
        }
        meshes = _by_part(first, "tess_midthickness.surf", read_mesh)
        maps = {"": embedded(head_figures.cortex_maps(meshes, shown, 0.3, label))}
    else:
        places, sizes = read_grid_maps(first.file("beta.nii.gz"))
        scores = read_grid_maps(first.file("z.nii.gz"))[1]
        points, maps = load_table(first.file("coregistration.tsv")), {}
        for name, own in zip(table["name"], (sizes * (scores > threshold) / sizes.max(axis=0)).T):
            grid = pd.DataFrame(places[own > 0.5], columns=["x", "y", "z"])
            maps[name] = embedded(head_figures.coloured_points(points, grid, own[own > 0.5], label, (0.5, 1), "s"))
    return {
        "table": table.drop(columns=["x", "y", "z", "eccentricity"]),
        "maps": maps,
        "courses": embedded(figures.time_courses(_table(first, "tess_timecourses"), names, COLOURS["wmem"])),
    }


SECTIONS = {section.__name__: section for section in (atlas, simultaneous, spikes, networks, states)}
