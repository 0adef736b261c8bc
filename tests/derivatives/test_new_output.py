"""Today's participant level writes at least what each archived commit wrote."""

import re

import numpy as np

from tests.derivatives.archives import (
    OTHER_ANALYSES,
    assert_keeps_columns,
    contents,
    headers,
    lost,
    unpacked,
)
from tests.derivatives.write_fixture import SMALL, write_mask, write_person
from tests.support import config, vieeg


def test_a_new_run_writes_every_file_column_and_key(person, model, tmp_path):
    first, second = (unpacked(name, tmp_path) for name in ("version-1", "version-1-771477e"))
    bids, out = tmp_path / "bids", tmp_path / "out"
    write_person(bids, "01", person, model.sources.positions, np.random.default_rng(0))
    write_mask(bids)
    options = [
        "--atlas",
        second / "atlas",
        "--duration",
        6,
        "-w",
        tmp_path / "work",
        *config(tmp_path, **SMALL),
    ]
    for flags in (
        ["--method", "mne", "wmem", "lcmv", "eloreta", "calibrated"],
        ["--method", "mne", *OTHER_ANALYSES],
        ["--method", "mne", "--analysis", "regions"],
    ):
        vieeg(bids, out, "participant", *options, *flags).ok()
    before = {
        name: columns
        for name, columns in headers(first / "out").items()
        if name.startswith("sub-01") and not re.search("ieeg/.*desc-(wmem|lcmv)", name)
    }
    assert_keeps_columns(before, headers(out))
    assert lost(contents(second / "out/sub-01"), contents(out / "sub-01")) == []
