"""Helpers that several test modules share."""

import os
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).parents[1]
DATA = Path(os.environ.get("VIEEG_TEST_DATA", ROOT.parent / "shared" / "data"))


def require(present, reason):
    if not present:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(reason)


def real(relative):
    """A real test file. Without it the test skips, or fails in CI."""
    path = DATA / relative
    require(path.exists(), f"real test data not found: {path}")
    return path


def relative_error(ours, reference, axis=None):
    return np.linalg.norm(np.asarray(ours, float) - reference, axis=axis) / np.linalg.norm(
        np.asarray(reference, float), axis=axis
    )
