"""A connectome that does not exceed leakage reads as not shown, and never as absent."""

import re

import pandas as pd

from bidsapp.analyses.atlas.pages.connectome_figures import r_panels
from bidsapp.reports.page import write_page
from bidsapp.settings import METRICS
from bidsapp.validation import published

NUMBERS = dict.fromkeys(
    ["r_median", "r_low", "r_high", "r_leakage", "r_ceiling", "r_published"], 0.3
)
ROWS = [
    {
        "metric": metric,
        "band": "beta",
        "subset": "all",
        "significant": False,
        "exceeds_leakage": exceeds,
        **NUMBERS,
    }
    for metric, exceeds in zip(METRICS, [True, False, pd.NA, False, True])
]


def test_the_table_tells_exceeded_from_not_shown_and_not_testable(tmp_path):
    task = {
        "name": "rest",
        "coupling_bands": [{"name": "beta"}],
        "methods": {"mne": {"connectome": ROWS, "record": {"DeepEccentricityMm": 60}}},
        "settings": {},
    }
    page = write_page(
        tmp_path / "page.html",
        "analyses/atlas/pages/connectomes.html",
        task=task,
        published=published,
    )
    text = page.read_text()
    names = re.findall("<th>(.*?)</th>", text)
    rows = [
        dict(zip(names, re.findall("<td>(.*?)</td>", row)))
        for row in re.findall("<tr>(<td>.*)</tr>", text)[:5]
    ]
    assert [row["Exceeds leakage"] for row in rows] == [
        "yes",
        "not shown",
        "n/a",
        "not shown",
        "yes",
    ]
    assert {row["Papers&#39; test"] for row in rows} == {"no"}
    assert "not that it is absent" in text


def test_the_figures_key_calls_an_open_point_not_shown():
    key = r_panels({"mne": pd.DataFrame(ROWS)}, "band").axes[-1].get_legend()
    (words,) = (
        text.get_text()
        for text, mark in zip(key.get_texts(), key.legend_handles)
        if mark.get_markerfacecolor() == "white"
    )
    assert "not shown" in words
