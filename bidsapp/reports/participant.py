"""sub-*.html"""

from pathlib import Path
from typing import Any

import numpy as np

from bidsapp.dataset.derivatives import Result, find_results
from bidsapp.dataset.tables import load_table
from bidsapp.dataset.virtual_ieeg import read_start
from bidsapp.files.text import read_json
from bidsapp.reports import participant_figures as figures
from bidsapp.reports.page import embedded, figure_style, write_page
from bidsapp.settings import METHODS


def _virtual(results: list[Result]) -> dict[str, Any]:
    traces, spectra, fits = {}, {}, {}
    names = load_table(results[0].file("channels.tsv"))["name"]
    shown = np.unique(np.linspace(0, len(names) - 1, 10).astype(int))
    for result in results:
        method, unit = result.record["Method"], load_table(result.file("channels.tsv"))["units"][0]
        traces[method] = read_start(result.file("ieeg.eeg"), len(names), 4)[shown], unit
        spectra[method] = load_table(result.file("psd.tsv")).drop(columns="name")
        table = load_table(result.file("fooof.tsv"))
        fits[method] = {"ok": int((table["status"] == "ok").sum()), "r_squared": table["r_squared"].median()}
    return {
        "figure": embedded(figures.virtual_traces(names[shown].tolist(), traces, spectra)),
        "fits": fits,
        "channels": len(names),
    }


def _recording(prepared: Result, analyses: list[Result]) -> dict[str, Any]:
    quality = prepared.record["Quality"]
    shared = prepared.record["Settings"].items()
    # Only what was made from the data that the quality figures show.
    current = [
        result
        for result in analyses
        if result.record["InputFingerprint"] == prepared.record["InputFingerprint"]
        and all(result.record["Settings"].get(name, value) == value for name, value in shared)
        and not result.damaged()
    ]
    virtual = [result for result in current if result.record["Analysis"] == "atlas"]
    newest = max(virtual, key=lambda result: result.file("provenance.json").stat().st_mtime_ns, default=None)
    virtual = [
        result for result in virtual if newest and result.record["AtlasChecksum"] == newest.record["AtlasChecksum"]
    ]
    virtual.sort(key=lambda result: METHODS.index(result.record["Method"]))
    return {
        "name": prepared.stem,
        "record": prepared.record,
        "quality": quality,
        "outdated": [result.stem for result in analyses if result not in virtual],
        "spectra": embedded(figures.sensor_spectra(load_table(prepared.file("sensorpsd.tsv")))),
        "segments": embedded(figures.segments(load_table(prepared.file("segments.tsv")), quality["RecordingSeconds"])),
        "coregistration": embedded(figures.coregistration(load_table(prepared.file("coregistration.tsv")))),
        "virtual": _virtual(virtual) if virtual else None,
    }


def write_participant_report(out: Path, subject: str) -> Path:
    results = find_results(out / f"sub-{subject}", "**/sub-*")
    analyses = [result for result in results if "Analysis" in result.record]
    with figure_style():
        recordings = [
            _recording(prepared, [result for result in analyses if result.record["Recording"] == prepared.stem])
            for prepared in results
            if "Analysis" not in prepared.record and not prepared.damaged()
        ]
    return write_page(
        out / f"sub-{subject}.html",
        "participant.html",
        title=f"sub-{subject}",
        simulated=any(result.record["Simulated"] for result in results),
        failures=[read_json(path) for path in sorted((out / f"sub-{subject}").glob("**/sub-*_failure.json"))],
        recordings=recordings,
    )
