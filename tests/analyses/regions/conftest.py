import shutil

import pytest

from tests.analyses.regions.study import build
from tests.support import real


@pytest.fixture(scope="session")
def cohort(once):
    real("eeg-rest"), real("anat/sample_ecog")
    return once("regions", build)


@pytest.fixture
def copy(cohort, tmp_path):
    shutil.copytree(cohort / "out", tmp_path / "out")
    return tmp_path


@pytest.fixture
def moved(cohort, tmp_path):
    """The dataset and its results, at another path and without their times."""
    for name in ("bids", "out"):
        shutil.copytree(cohort / name, tmp_path / name, copy_function=shutil.copyfile)
    return tmp_path
