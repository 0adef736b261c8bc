"""The two promises: what commit 227c68d documented keeps working, and what it wrote opens whole."""

import importlib
import inspect
import json
import re
import tarfile
from pathlib import Path

import numpy as np
import pytest

from bidsapp.cli import benchmark, demo, submit
from bidsapp.cli.main import main
from bidsapp.runner.choices import declared_settings
from bidsapp.settings import Settings
from tests.derivatives.write_fixture import write_person
from tests.support import command, config, snapshot, table, vieeg

HERE = Path(__file__).parent
INTERFACE = json.loads((HERE / "interface.json").read_text())
COMMANDS = {"vieeg": main, "vieeg-demo": demo.main, "vieeg-submit": submit.main, "vieeg-benchmark": benchmark.main}
OTHER_ANALYSES = ["--analysis", "simultaneous", "spikes", "networks", "states", "--participant-label", "01"]
PARTICIPANT_SECTIONS = ("at the atlas", "own iEEG", "averaged spikes", "spiking network", "brain states")
GROUP_SECTIONS = ("Trust map", "wMEM", "Minimum norm", "LCMV", "own iEEG", "Spiking networks", "brain states")


@pytest.fixture
def old(tmp_path):
    with tarfile.open(HERE / "version-1.tar.xz") as archive:
        archive.extractall(tmp_path / "old", filter="data")
    return tmp_path / "old"


def headers(out):
    """The columns of every table, less those that are named after a source."""
    found = {}
    for path in out.rglob("*.tsv"):
        with path.open(encoding="utf-8") as lines:
            columns = next(lines).rstrip("\n").split("\t")
        found[path.relative_to(out).as_posix()] = [name for name in columns if not re.fullmatch(r"(ica|lcmv)\d+", name)]
    return found


def assert_keeps_columns(before, after):
    assert {name: after.get(name, [])[: len(columns)] for name, columns in before.items()} == before


def assert_whole(page, sections):
    text = page.read_text()
    assert [words for words in sections if words not in text] == []
    assert "Not shown" not in text


def test_the_reports_are_redrawn_whole(old):
    tables = {path: mark for path, mark in snapshot(old / "out").items() if path.is_file()}
    for level in ("participant", "group"):
        vieeg(old / "bids", old / "out", level, "--reports-only").ok()
    assert_whole(old / "out/sub-01.html", PARTICIPANT_SECTIONS)
    assert_whole(old / "out/group.html", GROUP_SECTIONS)
    assert "Do not rely on these verdicts" in (old / "out/group.html").read_text()
    assert tables.items() <= snapshot(old / "out").items()


def test_the_group_level_pools_every_analysis(old):
    out, before = old / "out", headers(old / "out")
    power = table(out, "*mne_spectral.tsv")["power_virtual"]
    for path in (out / "group").iterdir():
        path.unlink()
    vieeg(old / "bids", out, "group", "--atlas", old / "atlas", "--n-bootstraps", 100).ok()
    vieeg(old / "bids", out, "group", *OTHER_ANALYSES).ok()
    assert_keeps_columns(before, headers(out))
    assert_whole(out / "group.html", GROUP_SECTIONS)
    page = (out / "group.html").read_text()
    assert "Do not rely" not in page and "Picard" not in page and "medial wall" not in page
    assert table(out, "*mne_quality.tsv")["state"].tolist() == ["included"] * 3
    assert "not enough data" not in set(table(out, "*mne_trust.tsv")["verdict"])
    np.testing.assert_allclose(table(out, "*mne_spectral.tsv")["power_virtual"], power, rtol=1e-5)


def test_old_and_new_results_are_not_pooled(old):
    for path in (old / "out").rglob("sub-02*mne_provenance.json"):
        record = json.loads(path.read_text())
        path.write_text(json.dumps(record | {"Settings": record["Settings"] | {"depth_limit": 10.0}}))
    vieeg(old / "bids", old / "out", "group", "--atlas", old / "atlas").refused(65, "depth_limit", "sub-02")


def test_a_new_run_writes_every_table_and_column(old, person, model, tmp_path):
    write_person(tmp_path / "bids", "01", person, model.sources.positions, np.random.default_rng(0))
    small = config(tmp_path, n_sources=500, ica_components=12, grid_mm=15, n_microstates=2, artefact_ratio=20)
    options = ["--atlas", old / "atlas", "--duration", 6, "--method", "mne", *OTHER_ANALYSES, "--analysis", "atlas"]
    vieeg(tmp_path / "bids", tmp_path / "out", "participant", *options, *small).ok()
    before = {
        name: columns
        for name, columns in headers(old / "out").items()
        if name.startswith("sub-01") and not re.search("ieeg/.*desc-(wmem|lcmv)", name)
    }
    assert_keeps_columns(before, headers(tmp_path / "out"))


@pytest.mark.parametrize("name", INTERFACE["flags"])
def test_every_flag_is_still_there(name):
    offered = re.findall(r"(?<![\w-])--?[\w-]+", command(COMMANDS[name], "--help").ok().out)
    assert [flag for flag in INTERFACE["flags"][name].split() if flag not in offered] == []


@pytest.mark.parametrize("path", INTERFACE["functions"])
def test_every_function_takes_the_same_arguments(path):
    module, _, name = path.rpartition(".")
    promised = inspect.signature(eval(f"lambda {INTERFACE['functions'][path][1:-1]}: None")).parameters.values()
    now = list(inspect.signature(getattr(importlib.import_module(module), name)).parameters.values())
    assert [parameter.replace(annotation=parameter.empty) for parameter in now[: len(promised)]] == list(promised)
    assert all(parameter.default is not parameter.empty for parameter in now[len(promised) :])


def test_every_setting_is_still_there():
    assert set(INTERFACE["settings"].split()) <= set(Settings.from_values({}, declared_settings()).of())
