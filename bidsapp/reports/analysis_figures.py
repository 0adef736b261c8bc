"""Figures of the analyses that need no atlas."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from bidsapp.reports.head_figures import see_through
from bidsapp.reports.page import COLOURS, named
from bidsapp.settings import SFREQ


def overlaid_traces(names: list[str], real: np.ndarray, virtual: np.ndarray, method: str) -> Figure:
    figure = Figure((10, 0.8 + 0.42 * len(names)), layout="constrained")
    axes, times, rows = figure.subplots(), np.arange(real.shape[1]) / SFREQ, np.arange(len(names))[:, None]
    if method == "lcmv":  # its sign is arbitrary
        virtual = virtual * np.sign(np.sum(real * virtual, axis=1, keepdims=True))
    for signals, colour, label in ((real, "black", "Real"), (virtual, COLOURS[method], named(method))):
        scaled = signals / (5 * signals.std(axis=1, keepdims=True)) - rows
        axes.plot(times, scaled.T, color=colour, linewidth=0.7)[0].set_label(label)
    axes.set_yticks(-rows.ravel(), names)
    axes.set(xlabel="Time (s)", xlim=(0, times[-1]), ylim=(-len(names), 1))
    figure.legend(loc="outside upper right", ncols=2)
    return figure


def concordance(table: pd.DataFrame, colour: str) -> Figure:
    """A panel for each measure. A participant's table has a permutation null, and a group's an interval."""
    figure = Figure((10, 4.8), layout="constrained")
    panels, markers = figure.subplots(2, 3, sharey=True).ravel(), {"all": "o", "superficial": "^", "deep": "v"}
    for axes, (measure, own) in zip(panels, table.groupby("measure", sort=False)):
        axes.axhline(0, color="#bbbbbb", linewidth=0.6)
        for shift, (subset, marker) in zip((-0.27, 0, 0.27), markers.items()):
            rows = own[own["subset"] == subset]
            x, filled = (
                np.arange(len(rows)) + shift,
                rows.get("significant", rows.get("exceeds_leakage")).eq(True).to_numpy(),
            )
            axes.bar(x, rows["r_leakage"].fillna(0), 0.25, color="#d0d0d0")
            if "r_low" in rows:
                axes.vlines(x, rows["r_low"], rows["r_high"], color=colour, linewidth=1)
            for chosen, face in ((filled, colour), (~filled, "white")):
                axes.plot(x[chosen], rows["r"][chosen], marker, color=colour, markerfacecolor=face, markersize=4.5)
        axes.set_xticks(
            range(len(rows)), [named(band) for band in rows["band"]], rotation=30, horizontalalignment="right"
        )
        axes.set(title="Relative power" if measure == "power" else named(measure), ylim=(-1, 1))
    for axes in panels[::3]:
        axes.set_ylabel("r, real with virtual")
    keys = [
        Line2D([], [], color=colour, marker=marker, linestyle="", label=subset) for subset, marker in markers.items()
    ]
    figure.legend(
        handles=[*keys, Line2D([], [], color="#d0d0d0", linewidth=7, label="leakage null")],
        loc="outside lower center",
        ncols=4,
    )
    return figure


def waveforms_by_depth(table: pd.DataFrame, colour: str) -> Figure:
    figure, own = Figure((10, 2.8), layout="constrained"), table[table["band"] == "broadband"]
    for axes, name in zip(figure.subplots(1, 2), ("correlation", "coherence")):
        found = own[f"significant_{name}"].eq(True)
        for rows, face in ((own[found], colour), (own[~found], "white")):
            axes.plot(rows["eccentricity"], rows[name], "o", color=colour, markerfacecolor=face, markersize=4)
        axes.axhline(own["coherence_chance"].median() if name == "coherence" else 0, color="#888888", linewidth=0.8)
        axes.set(xlabel="Eccentricity (mm)", ylabel=f"Broadband {name}")
    return figure


def butterfly(average: pd.DataFrame, moments: pd.Series) -> Figure:
    figure, traces = (
        Figure((10, 2.4), layout="constrained"),
        average.pivot(index="time", columns="name", values="value"),
    )
    axes = figure.subplots()
    axes.plot(1000 * traces.index, traces.to_numpy(), color="black", linewidth=0.3, alpha=0.6, rasterized=True)
    for (name, time), style in zip(moments.items(), (":", "-")):
        axes.axvline(1000 * time, color=COLOURS["mne"], linestyle=style, label=name)
    axes.set(xlabel="Time from the marker (ms)", ylabel="SD of the baseline", xlim=1000 * traces.index[[0, -1]])
    axes.legend()
    return figure


def candidate_waveforms(candidates: pd.DataFrame, waveforms: pd.DataFrame, colour: str) -> Figure:
    shown = candidates[candidates["name"].isin(waveforms["name"])]
    count = -(-len(shown) // 6)
    figure = Figure((10, height := 0.4 + 1.25 * count))
    figure.subplots_adjust(0.04, 0.4 / height, 0.99, 1 - 0.2 / height, wspace=0.3, hspace=0.6)
    for index, row in enumerate(shown.itertuples(), start=1):
        own, axes = waveforms[waveforms["name"] == row.name], figure.add_subplot(count, 6, index)
        axes.plot(1000 * own["time"], own["value"], color=colour if row.spiking else COLOURS["null"], linewidth=1)
        axes.set_title(f"{row.name}: {row.rule}", fontsize=8)
        axes.tick_params(labelsize=7)
    figure.supxlabel("Time from the peak (ms)", y=0.02 / height, fontsize=9)
    return figure


def network(points: pd.DataFrame, sources: pd.DataFrame, links: pd.DataFrame, colour: str) -> Figure:
    figure, places = Figure((10, 3.6), layout="constrained"), sources.set_index("name")
    for axes, across, up in see_through(figure, points):
        axes.plot(places[across], places[up], "o", color=colour, markersize=8)
        for name, place in places.iterrows():
            axes.annotate(name, (place[across], place[up]), xytext=(6, 5), textcoords="offset points", fontsize=8)
        for link in links[links["n_windows"] >= 3].itertuples():
            start, end = places.loc[
                [link.source_a, link.source_b][:: 1 if link.lag >= 0 else -1], [across, up]
            ].to_numpy()
            style = {
                "arrowstyle": "-|>" if link.lag else "-",
                "linewidth": 0.4 + 3 * link.r2,
                "shrinkA": 5,
                "shrinkB": 5,
            }
            axes.annotate("", end, start, arrowprops=style | {"color": "black"})
    return figure


def time_courses(table: pd.DataFrame, names: Mapping[str, str], colour: str) -> Figure:
    """The first ten seconds of the columns ``names``, under their labels."""
    figure, start = Figure((10, 0.7 + 0.5 * len(names)), layout="constrained"), table.iloc[: round(10 * SFREQ)]
    axes, signals = figure.subplots(), start[list(names)].to_numpy()
    axes.plot(
        start["onset"], 0.6 * signals / np.abs(signals).max(axis=0) - np.arange(len(names)), color=colour, linewidth=0.6
    )
    axes.set_yticks(-np.arange(len(names)), list(names.values()))
    axes.set(xlabel="Time in the recording (s)", xlim=start["onset"].iloc[[0, -1]])
    return figure
