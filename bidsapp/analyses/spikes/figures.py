"""Figures of averaged spikes."""

import pandas as pd
from matplotlib.figure import Figure

from bidsapp.reports.page import COLOURS


def butterfly(average: pd.DataFrame, moments: pd.Series) -> Figure:
    """Every sensor of one type's average, with lines at ``moments``, in seconds by name."""
    figure = Figure((10, 2.4), layout="constrained")
    traces = average.pivot(index="time", columns="name", values="value")
    axes = figure.subplots()
    axes.plot(1000 * traces.index, traces.to_numpy(), color="black", linewidth=0.3, alpha=0.6, rasterized=True)
    for (name, time), style in zip(moments.items(), (":", "-")):
        axes.axvline(1000 * time, color=COLOURS["alert"], linestyle=style, label=name)
    axes.set(xlabel="Time from the marker (ms)", ylabel="SD of the baseline", xlim=1000 * traces.index[[0, -1]])
    axes.legend()
    return figure
