"""The checksum of code changes with all that the code can reach, and with nothing else."""

import itertools

import pytest

from bidsapp.files import atomic, spilled
from bidsapp.files.code import (
    code_checksum,
    former_source_checksum,
    reach_checksum,
    reach_of,
    source_checksum,
    source_files,
)
from bidsapp.files.reach import Package, Target
from tests.support import ROOT, write

VIEEG = Package(ROOT / "bidsapp")
CLEANING = [f"preprocessing.artefacts.{name}" for name in ("components", "removal", "ssp")]
LAB = {
    "__init__.py": '__version__ = "1.0"',
    "stage.py": """
from typing import TYPE_CHECKING
from numpy import sin as wave
import lab.deep.far
from lab import __version__, helpers
from lab.facade import shown
from lab.handed import Cleaned, Many, Only
from .tables import TABLE, Made
if TYPE_CHECKING:
    from lab.handed import Late

SNR = Setting("snr", 3.0, "How much.")
UNUSED = 101

def run(data: Cleaned, many: Many, late: "Late", only: Only = None) -> float:
    '''Words.'''
    from .local import late_bound
    size: float = data.head.volume() + data[0] + many[0].twice + getattr(late, "by_name")()
    text = f"{size:g} mm" ' wide'
    return wave(size), helpers.double(2), lab.deep.far.F, shown(), TABLE, Made(), late_bound(), SNR, __version__

if __name__ == "__main__":
    print(102)
""",  # noqa: E501
    "helpers.py": "import lab.effects\nK = 11\nOTHER = 103\ndef double(x): return K * x",
    "effects.py": """
import numpy as np
from lab.tables import enter
np.random.seed(12)
@enter
def entered(): return 13
def idle(): return 104
""",
    "deep/__init__.py": "",
    "deep/far.py": "try:\n    F = 14\nexcept OSError:\n    F = 15",
    "deep/data/table.txt": "16",
    "elsewhere/data/table.txt": "105",
    "facade/__init__.py": "from lab.facade.inner import shown, hidden",
    "facade/inner.py": "def shown(): return 17\ndef hidden(): return 106",
    "local.py": "def late_bound(): return 18",
    "tables.py": """
from typing import ClassVar
TABLE = {"a": 19}
TABLE["b"] = 20
TABLE.update(c=21)
for key in "de":
    TABLE |= {key: 22}
def enter(function): TABLE["f"] = function
class Base:
    def called_by_a_later_stage(self): return 23
class Made(Base):
    first: int
    second: int
    shared: ClassVar[int] = 24
""",
    "handed.py": """
import mne
SCALE, CLEANING = 25, 0
ONLY_IN_CLEANING = 107
class Shape:
    def volume(self): return SCALE * self.depth()
class Head(Shape):
    def depth(self): return 26
    def area(self): return 108
class Raw(mne.io.BaseRaw):
    def hook(self): return 27
class Cleaned:
    head: Head
    raw: Raw
    def __getitem__(self, index): return 28
    def again(self): return ONLY_IN_CLEANING
class One:
    once = 29
    twice = 2 * once
Many = list[One]
class Late:
    def by_name(self): return 30
class Only:
    def never(self): return 109
""",
}


@pytest.fixture
def checksum(tmp_path):
    """Of lab.stage.run after one edit, installed at a new path each time."""
    counter = itertools.count()

    def after(old="", new=""):
        folder = tmp_path / str(next(counter)) / "lab"
        assert not old or sum(text.count(old) for text in LAB.values()) == 1
        for name, text in LAB.items():
            write(folder / name, text.replace(old, new))
        return reach_checksum(reach_of(Package(folder), Target(folder / "stage.py", "run")))

    return after


def test_every_number_that_can_be_reached_counts_and_no_other(checksum):
    before = checksum()
    numbers = [*range(11, 31), *range(101, 110)]
    assert [n for n in numbers if checksum(str(n), "999") != before] == [*range(11, 31)]


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("import sin as", "import cos as"),
        ("import late_bound", "import late_bound as other"),
        ('"snr", 3.0', '"snr", 3'),
        ("{size:g}", "{size:f}"),
        ("Only = None", "Only = 0"),
        ("first: int\n    second: int", "second: int\n    first: int"),
        ("ClassVar[int]", "int"),
        ("class Made(Base)", "class Made"),
    ],
)
def test_what_may_change_a_result_changes_the_checksum(checksum, old, new):
    assert checksum(old, new) != checksum()


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("'''Words.'''", "# A comment."),
        ("class Made(Base):", "class Made(Base):\n    '''Words.'''\n"),
        ("helpers.double(2)", "(helpers.double(\n0x2,\n))"),
        ("mm\" ' wide'", 'mm wide"'),
        ("size: float =", "size ="),
        ("only: Only = None) -> float", "only=None)"),
        ("first: int", "first: float"),
        ("How much.", "Other help."),
        ('"1.0"', '"2.0"'),
        ("UNUSED = 101", "import os\ndef added(): return os"),
    ],
)
def test_what_cannot_change_a_result_leaves_the_checksum(checksum, old, new):
    assert checksum(old, new) == checksum()


def test_every_version_of_python_gives_the_same_checksum(checksum):
    assert checksum() == "dbefde1d9a3050e5926a2a3c"


def test_functions_classes_and_modules_are_taken():
    assert code_checksum(atomic) == code_checksum(atomic.__file__)
    assert code_checksum(spilled.Spilled.take) == code_checksum(spilled.Spilled)
    assert code_checksum(atomic.write_text, atomic.staging) == code_checksum(atomic.write_text)
    own = (atomic, atomic.staging, atomic.write_text, spilled.Spilled)
    assert len(set(map(code_checksum, own))) == len(own)


def test_a_users_file_counts_whole_but_for_its_comments_and_docstrings(tmp_path):
    start = write(tmp_path / "mine.py", "import beside\ndef f(x: int): return beside.K")
    write(tmp_path / "beside.py", "K = 1")
    before, former = (own(start, tmp_path) for own in (source_checksum, former_source_checksum))
    write(start, "'Words.'\nimport beside  # why\n\ndef f(x: int):\n  'More.'\n  return beside.K")
    assert source_checksum(start, tmp_path) == before
    assert former_source_checksum(start, tmp_path) != former
    seen = {before}
    for text in ("K = 2", "K = 2\nUNUSED = 1", "K = (", "K = (("):
        write(tmp_path / "beside.py", text)
        seen.add(source_checksum(start, tmp_path))
    assert len(seen) == 5


def test_a_users_imports_are_followed_in_every_form(tmp_path):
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


@pytest.mark.parametrize(
    ("module", "reached", "not_reached"),
    [
        ("pipeline/opening/inspection", ["dataset.signals"], [*CLEANING, "physics.bem", "inverse"]),
        ("physics/forward", ["physics.bem", "physics.coils"], ["preprocessing", "inverse"]),
        ("pipeline/stages/forward", ["physics.bem", "anatomy.head"], [*CLEANING, "inverse"]),
        ("preprocessing/cleaning", CLEANING, ["inverse", "methods", "physics.bem"]),
        ("methods/built_in/wmem", ["inverse.mem.solver"], ["inverse.beamformer", "reports"]),
        (
            "analyses/atlas/participant",
            [
                "preprocessing.artefacts.components",
                "physics.forward",
                "measures.least_squares",
                "projection",
            ],
            ["reports", "runner", "cli", "scoring", "validation.trust"],
        ),
        ("analyses/atlas/group", ["validation.trust"], ["runner", "cli"]),
    ],
)
def test_a_stage_reaches_the_code_below_it_and_not_that_of_others(module, reached, not_reached):
    reach = reach_of(VIEEG, Target(ROOT / f"bidsapp/{module}.py", ""))
    parts = [*reached, *not_reached]
    found = [own for own in parts if any(f"bidsapp.{own}" in label for label in reach.pieces)]
    assert found == reached
