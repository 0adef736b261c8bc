"""Renew tests/results/pins.json: python -m tools.pin_results

A pinned number is replaced only if a later version has been entered in
bidsapp/derivatives/releases.py. New columns and studies are pinned at any time. After a change to
the data of a test's study, which changes no result of vieeg's, delete that study from the file.
"""

import json
import re
import sys
from typing import Any

import pytest

from bidsapp.derivatives.releases import results_version, version_numbers
from bidsapp.files.atomic import json_text, write_text
from tests.results.pins import COLUMNS, PINS, WHAT_TO_DO, changed

Studies = dict[str, dict[str, list[float]]]


class Collector:
    """A pytest plugin that keeps what the tests measured."""

    def __init__(self) -> None:
        self.studies: Studies = {}

    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        self.studies.update(report.user_properties)


def renewed(pins: dict[str, Any], studies: Studies, version: str) -> dict[str, Any]:
    """The content of the file for ``version``. Exits if results have changed and it has not."""
    if version_numbers(version) > version_numbers(pins["Version"]):
        return {"Version": version, "Studies": studies}
    kept = {}
    for name, found in studies.items():
        pinned = {key: own for key, own in pins["Studies"].get(name, {}).items() if key in found}
        if moved := changed(pinned, found):
            sys.exit(f"{name}: {', '.join(moved)}. {WHAT_TO_DO}")
        kept[name] = found | pinned
    return pins | {"Studies": kept}


def main() -> None:
    """Run every study, and write the file."""
    collector = Collector()
    pytest.main([str(PINS.parent), "-q", "--tb=line", "-k", "results_are_those"], [collector])
    if lacking := COLUMNS.keys() - collector.studies.keys():
        sys.exit(f"Nothing was pinned, since these studies did not run: {', '.join(lacking)}.")
    pins = renewed(json.loads(PINS.read_text()), collector.studies, results_version())
    one_line = re.sub(r"\[[^][]*]", lambda own: json.dumps(json.loads(own[0])), json_text(pins))
    write_text(PINS, one_line)
    print(f"{PINS} holds the results of {pins['Version']}.")


if __name__ == "__main__":
    main()
