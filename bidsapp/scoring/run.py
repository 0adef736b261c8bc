"""Run the cases that are not done yet, and write the tables and the page."""

import inspect
import json
import logging
import warnings
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import groupby
from pathlib import Path

import joblib
import mne
import pandas as pd
from tqdm import tqdm

from bidsapp.dataset.inputs import fingerprint
from bidsapp.dataset.signals.recordings import signal_files
from bidsapp.derivatives.folder import make_folder
from bidsapp.derivatives.results import publishing
from bidsapp.derivatives.tables import write_table
from bidsapp.errors import OutputError, UsageError
from bidsapp.files.atomic import digest, write_text
from bidsapp.files.code import code_checksum
from bidsapp.jobs.logs import versions
from bidsapp.methods.registry import check_names, chosen_methods, method_names
from bidsapp.pipeline import preparation
from bidsapp.scoring.bench import Bench, Case, Rows
from bidsapp.scoring.columns import COLUMNS
from bidsapp.scoring.report import write_benchmark_report
from bidsapp.scoring.rig import background_mark, is_real, rig, users_recording
from bidsapp.scoring.suites import networks, real, rest, spikes, states

log = logging.getLogger(__name__)

_CASES = {
    "spikes": spikes.cases,
    "rest": rest.cases,
    "networks": networks.cases,
    "states": states.cases,
    "real": real.cases,
}
_SUMMARIES = {
    "spikes": spikes.summaries,
    "rest": rest.summaries,
    "sim1": networks.summaries,
    "states": states.summaries,
    "real": real.summaries,
}
_SENSORS = {"sim1": "meg", "sim2": "meg", "states": "eeg"}


def _file(bench: Bench, case: Case, marks: dict[str, object]) -> Path:
    """Named after all that the case depends on."""
    method = case.arguments[-1]
    if case.table == "spikes":
        method = spikes.method_of(bench, method)[0].name
    own = [marks["atlas" if case.table == "rest" else "background"], marks.get(f"method {method}")]
    if case.table == "real":
        own[0] = fingerprint(signal_files(users_recording(case.arguments[0])))
    longer = bench.full and case.table in ("sim1", "sim2")
    code = code_checksum(inspect.getfile(case.run))
    key = digest(
        code,
        bench.seed,
        bench.n_sources,
        bench.bem_vertices,
        longer,
        own,
        [str(part) for part in case.arguments],
    )
    return bench.work / case.table / f"{key}.json"


@contextmanager
def _quiet() -> Iterator[None]:
    """Without the notes on each simulated recording."""
    notes = logging.getLogger(preparation.__name__)
    notes.setLevel(logging.WARNING)
    try:
        with mne.use_log_level("error"), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "states are collinear")
            yield
    finally:
        notes.setLevel(logging.NOTSET)


def _run(bench: Bench, batch: list[tuple[Case, Path]]) -> int:
    with _quiet():
        for case, path in batch:
            write_text(path, json.dumps(case.run(bench, *case.arguments), default=float))
    return len(batch)


def _compute(bench: Bench, todo: list[tuple[Case, Path]]) -> None:
    wanted = {
        _SENSORS.get(case.table, case.arguments[0])
        for case, _ in todo
        if case.table not in ("rest", "real")
    }
    # The methods of one simulation stay in one process, which then simulates it once.
    batches = [
        list(own) for _, own in groupby(todo, lambda pair: (pair[0].table, pair[0].arguments[:-1]))
    ]
    with (
        joblib.parallel_config("loky", inner_max_num_threads=1),
        joblib.Parallel(bench.nprocs, return_as="generator") as pool,
    ):
        log.info("Building the head models.")
        list(pool(joblib.delayed(_build_rig)(bench, modality) for modality in sorted(wanted)))
        with tqdm(total=len(todo), desc="Benchmark", unit="case", disable=None) as progress:
            for count in pool(joblib.delayed(_run)(bench, batch) for batch in batches):
                progress.update(count)


def _build_rig(bench: Bench, modality: str) -> None:
    with _quiet():
        rig(bench, modality)


def run_benchmark(bench: Bench) -> Path:
    """The page's path."""
    if (bench.out / "dataset_description.json").exists():
        raise OutputError(
            bench.out, "it holds a BIDS dataset", "Give the benchmark a folder of its own."
        )
    marks: dict[str, object] = {"background": background_mark(bench)}
    marks["atlas"] = rest.channels_of(bench).checksum if bench.atlas else None
    real_sensors = [modality for modality in ("meg", "eeg") if is_real(bench, modality)]
    if bench.background and not real_sensors:
        raise UsageError(
            bench.background, "it has neither MEG nor EEG", "Give a resting recording of either."
        )
    check_names(chosen_methods(method_names(), bench.custom), ["cmem", *bench.added])
    for name in bench.added:
        if "events" not in bench.methods[name].solves:
            cause = "it does not solve events, and the suites of rest score it anyway"
            raise UsageError(f"--method {name}", cause, "Leave it out.")
    if bench.added and "spikes" not in bench.suites:
        log.warning("--method has no effect without the suite spikes.")
    for name, method in bench.methods.items():
        method.load()
        marks[f"method {name}"] = [method.checksum(), method.provenance()]
    make_folder(bench.work)
    cases = [
        (case, _file(bench, case, marks)) for suite in bench.suites for case in _CASES[suite](bench)
    ]
    todo = [pair for pair in cases if not pair[1].exists()]
    log.info("%d of %d cases are still to run.", len(todo), len(cases))
    if todo:
        _compute(bench, todo)
    rows: dict[str, Rows] = defaultdict(list)
    for case, path in cases:
        rows[case.table] += json.loads(path.read_text(encoding="utf-8"))
    tables = {name: pd.DataFrame(own) for name, own in rows.items()}
    for name in set(tables) & set(_SUMMARIES):
        tables |= _SUMMARIES[name](tables[name])
    about = {
        "Seed": bench.seed,
        "Full": bench.full,
        "RealBackground": real_sensors,
        "AtlasChecksum": marks["atlas"],
    }
    about |= {"SourceCount": bench.n_sources, "Versions": versions()}
    with publishing(bench.out, "benchmark", about) as scratch:
        for name, table in tables.items():
            write_table(
                scratch,
                f"benchmark_{name}",
                table,
                about | {c: {"Description": COLUMNS[c]} for c in table},
            )
    return write_benchmark_report(bench.out)
