"""What differs between machines."""

import os
import tomllib

import numpy as np
import pytest
from packaging.requirements import Requirement

from bidsapp.cli.process import available_cpus
from bidsapp.derivatives.cache import cached
from tests.support import ROOT, write


@pytest.mark.parametrize(
    "membership, files, expected",
    [
        ("0::/", {"cpu.max": "250000 100000\n"}, 3),
        ("0::/", {"cpu.max": "max 100000\n"}, 64),
        ("0::/jobs/7", {"jobs/cpu.max": "400000 100000\n", "jobs/7/cpu.max": "max 100000\n"}, 4),
        (
            "4:cpu,cpuacct:/docker/a",
            {"cpu/cpu.cfs_quota_us": "50000\n", "cpu/cpu.cfs_period_us": "100000\n"},
            1,
        ),
        ("4:cpu:/", {"cpu/cpu.cfs_quota_us": "-1\n", "cpu/cpu.cfs_period_us": "100000\n"}, 64),
    ],
)
def test_a_containers_quota_limits_the_cpus(membership, files, expected, tmp_path, monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(64)), raising=False)
    for name, text in files.items():
        write(tmp_path / name, text)
    assert available_cpus(tmp_path, write(tmp_path / "membership", membership)) == expected


@pytest.mark.parametrize(
    "system, machine, wanted",
    [("linux", "x86_64", True), ("linux", "aarch64", False), ("darwin", "arm64", True)],
)
def test_antspyx_is_required_only_where_it_has_a_wheel(system, machine, wanted):
    listed = map(
        Requirement, tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    )
    (ants,) = [requirement for requirement in listed if requirement.name == "antspyx"]
    assert (
        ants.marker.evaluate(
            {"sys_platform": system, "platform_machine": machine, "python_version": "3.12"}
        )
        == wanted
    )


def test_the_cache_holds_only_its_arrays_with_the_savez_of_numpy_2_1(tmp_path, monkeypatch):
    savez = np.savez

    def every_keyword_is_an_array(file, **arrays):
        savez(
            file,
            **{name.replace("allow_pickle", "stray"): values for name, values in arrays.items()},
        )

    monkeypatch.setattr(np, "savez", every_keyword_is_an_array)
    cached(tmp_path, "a", lambda: {"x": np.ones(2)})
    assert list(cached(tmp_path, "a", dict)) == ["x"]
