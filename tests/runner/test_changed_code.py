"""No result outlives a change to the code that made it, and none is redone for a comment."""

import ast
import fnmatch
import shutil
import subprocess
import sys

import numpy as np

from bidsapp.analyses.atlas import group
from tests.support import ROOT, snapshot, table, write


def reworded(source):
    """Formatted anew, with a comment, and with another docstring wherever one may stand."""
    tree = ast.parse(source)
    for node in ast.walk(tree):
        if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef):
            kept = node.body[ast.get_docstring(node) is not None :]
            node.body = [ast.Expr(ast.Constant("Other words.")), *kept]
    return f"# A comment.\n{ast.unparse(tree)}\n"


def test_an_edit_redoes_the_results_that_it_can_touch_and_no_others(analysed, tmp_path):
    checkout, out = tmp_path / "checkout", analysed.copy("out", tmp_path)
    for folder in ("bidsapp", "templates"):
        shutil.copytree(ROOT / folder, checkout / folder)

    def edit(name, old, new):
        assert old in (text := (checkout / "bidsapp" / name).read_text())
        write(checkout / "bidsapp" / name, text.replace(old, new))

    def log_of(*more):
        words = map(str, analysed.arguments("participant", *more, "--nprocs", 1, out=out))
        done = subprocess.run(
            [sys.executable, "-m", "bidsapp", *words], cwd=checkout, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return done.stderr

    marks = snapshot(out)
    before = table(out, "sub-02*mne_amplitude.tsv")["rms"]
    edit("reports/quality_figures.py", "Marked bad", "Marked")
    edit(
        "methods/built_in/minimum_norm.py",
        "LinearEstimate(operator, pieces)",
        "LinearEstimate(2 * operator, pieces)",
    )
    for path in (checkout / "bidsapp").rglob("*.py"):
        write(path, reworded(path.read_bytes()))
    said = log_of("--participant-label", "02", "--method", "wmem", "mne")
    assert "mne: sources" in said and "wmem: sources" not in said
    redone = {path.name for path, mark in snapshot(out).items() if marks.get(path) != mark}
    assert fnmatch.filter(redone, "*_task-*_provenance.json") == [
        "sub-02_task-rest_desc-mne_provenance.json"
    ]
    np.testing.assert_allclose(table(out, "sub-02*mne_amplitude.tsv")["rms"], 2 * before, rtol=1e-5)


def test_a_changed_constant_redoes_just_the_stages_from_its_own_on(analysed, tmp_path):
    checkout, out = tmp_path / "checkout", analysed.copy("out", tmp_path)
    for folder in ("bidsapp", "templates"):
        shutil.copytree(ROOT / folder, checkout / folder)
    path = checkout / "bidsapp/preprocessing/artefacts/removal.py"
    write(path, path.read_text().replace("_MAX_REMOVED_SHARE = 0.25", "_MAX_REMOVED_SHARE = 0.2"))
    chosen = ["--participant-label", "02", "--method", "mne", "--nprocs", 1]
    words = map(str, analysed.arguments("participant", *chosen, out=out, leakage_null=False))
    said = subprocess.run(
        [sys.executable, "-m", "bidsapp", *words], cwd=checkout, capture_output=True, text=True
    ).stderr
    assert "task-rest: cleaning" in said and "mne: sources" in said
    assert "head model" not in said and "forward model" not in said


def test_the_group_level_is_redone_when_its_code_changes(analysed, tmp_path, monkeypatch):
    out = analysed.copy("out", tmp_path)
    assert "finished already" in analysed.run("group", "--method", "mne", out=out).ok().err
    monkeypatch.setattr(group, "code_checksum", lambda _: "another")
    assert "finished already" not in analysed.run("group", "--method", "mne", out=out).ok().err
