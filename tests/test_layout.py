"""Folders stay small, and tests and templates lie where their source does."""

from collections import Counter

from tests.support import ROOT

MOST_MODULES = 12
# Tests of all of the app at once, and those of the functions for MNE scripts.
WITHOUT_SOURCE = {"properties", "results", "vieeg"}


def test_no_folder_holds_over_twelve_modules():
    tops = ("bidsapp", "vieeg", "tests", "benchmarks", "tools")
    modules = [path for top in tops for path in (ROOT / top).rglob("*.py")]
    counts = Counter(path.parent for path in modules if path.name != "__init__.py")
    assert {str(folder): n for folder, n in counts.items() if n > MOST_MODULES} == {}


def test_tests_and_templates_mirror_the_folders_of_the_source():
    folders = {
        path.parent.relative_to(ROOT / top).as_posix()
        for top, pattern in (("tests", "*.py"), ("templates", "*.html"))
        for path in (ROOT / top).rglob(pattern)
    }
    unmatched = {own for own in folders if not (ROOT / "bidsapp" / own / "__init__.py").exists()}
    assert unmatched == WITHOUT_SOURCE
