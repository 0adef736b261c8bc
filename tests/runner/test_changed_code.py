"""No result outlives a change to the code that made it, whether or not anyone raises the
version.
"""

import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np

from bidsapp.analyses.atlas import group
from bidsapp.files.code import source_files
from tests.support import ROOT, table, write


def test_imports_are_followed_in_every_form(tmp_path):
    modules = {
        "start": (
            "import numpy, other\nimport lab.plain\nfrom lab import named, VALUE\ndef f():\n from ."
            " import late"
        ),
        "plain": "from .deep.inner import f",
        "deep/inner": "from ..start import f",
        **dict.fromkeys(["__init__", "named", "late", "unused"], ""),
    }
    paths = {name: write(tmp_path / f"lab/{name}.py", text) for name, text in modules.items()}
    other = write(tmp_path / "other.py")
    assert set(source_files(paths["start"], tmp_path, "lab")) == set(paths.values()) - {
        paths["unused"]
    }
    assert other in source_files(paths["start"], tmp_path)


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

    before = table(out, "sub-02*mne_amplitude.tsv")["rms"]
    edit("reports/quality_figures.py", "Marked bad", "Marked")
    edit(
        "methods/built_in/minimum_norm.py",
        "LinearEstimate(operator, data)",
        "LinearEstimate(2 * operator, data)",
    )
    said = log_of("--participant-label", "02", "--method", "wmem", "mne")
    assert "mne: sources" in said and "wmem: sources" not in said
    np.testing.assert_allclose(table(out, "sub-02*mne_amplitude.tsv")["rms"], 2 * before, rtol=1e-5)


def test_a_step_depends_on_the_numerical_code_below_it():
    found = source_files(ROOT / "bidsapp/analyses/atlas/participant.py", ROOT, "bidsapp")
    names = {path.relative_to(ROOT / "bidsapp").as_posix() for path in found}
    assert {
        "preprocessing/artefacts/components.py",
        "physics/forward.py",
        "measures/least_squares.py",
        "projection.py",
    } < names
    assert not [
        name for name in names if name.startswith(("reports", "runner", "cli", "benchmark"))
    ]


def test_the_group_level_is_redone_when_its_code_changes(analysed, tmp_path, monkeypatch):
    out = analysed.copy("out", tmp_path)
    assert "finished already" in analysed.run("group", "--method", "mne", out=out).ok().err
    assert ROOT / "bidsapp/validation/trust.py" in source_files(
        Path(group.__file__), ROOT, "bidsapp"
    )
    monkeypatch.setattr(group, "code_checksum", lambda _: "another")
    assert "finished already" not in analysed.run("group", "--method", "mne", out=out).ok().err
