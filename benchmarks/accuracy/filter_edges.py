"""How well a recording's own spectrum tells its filters.

    python -m benchmarks.accuracy.filter_edges [--sleep SOURCE]

Known filters are applied to both runs of persons 21 to 45. Unfiltered, they and the atlas's
patients are the negative control. SOURCE is the folder of the sleep EEG, as in sleep_eeg.py.
"""

import argparse
from collections.abc import Callable
from pathlib import Path

import mne
import numpy as np
import pandas as pd
from scipy import signal

from benchmarks.common import ATLAS, DATA
from benchmarks.datasets import sleep_eeg
from benchmarks.datasets.eeg_cohort import HELD_OUT, TASKS, source_file
from bidsapp.dataset.contents.comparison import found_passband
from bidsapp.preprocessing.survey import take_survey
from bidsapp.reference.loading import load_atlas
from bidsapp.reference.model import ATLAS_SFREQ
from bidsapp.settings import Settings

_RATE = 160
_STEP_VOLTS = 1e-7  # of a file that is saved again after filtering


def _butterworth(
    order: int, cutoff: float, kind: str, apply: Callable = signal.sosfiltfilt
) -> Callable:
    return lambda data: apply(signal.butter(order, cutoff, kind, fs=_RATE, output="sos"), data)


def _mne_filter(low: float | None, high: float | None) -> Callable:
    return lambda data: mne.filter.filter_data(data, _RATE, low, high, verbose="error")


FILTERS = {
    "none": lambda data: data,
    **{
        f"low-pass {hertz}, 4th order both ways": _butterworth(4, hertz, "lowpass")
        for hertz in (30, 40, 60)
    },
    "low-pass 40, MNE's (3 dB down at 44)": _mne_filter(None, 40),
    "low-pass 35, 2nd order": _butterworth(2, 35, "lowpass", signal.sosfilt),
    **{
        f"high-pass {hertz}, 4th order both ways": _butterworth(4, hertz, "highpass")
        for hertz in (1, 2)
    },
    "high-pass 1, MNE's": _mne_filter(1, None),
    "high-pass 1, 1st order": _butterworth(1, 1, "highpass", signal.sosfilt),
}


def edges(data: np.ndarray, sfreq: float, kind: str = "eeg") -> tuple[float, float]:
    raw = mne.io.RawArray(data, mne.create_info(len(data), sfreq, kind), verbose="error")
    return found_passband(take_survey(raw, raw.ch_names))


def summary(found: list[tuple[float, float]]) -> dict[str, object]:
    """How many have an edge inside 0.5 to 80 Hz, and the least, median and largest of those."""
    lows, highs = np.transpose(found)
    row: dict[str, object] = {"of": len(found)}
    for side, inside in {"low": lows[lows > 0.75], "high": highs[highs < 72]}.items():
        row |= {
            side: len(inside),
            f"{side} Hz": np.quantile(inside, [0, 0.5, 1]).tolist() if len(inside) else "",
        }
    return row


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--sleep", type=Path)
    source = parser.parse_args().sleep
    files = [source_file(DATA / "eeg-rest", person, task) for person in HELD_OUT for task in TASKS]
    cohort = [
        mne.io.read_raw_edf(path, verbose="error").get_data(stop=45 * _RATE) for path in files
    ]
    rows = {
        name: summary(
            [edges(np.round(apply(data) / _STEP_VOLTS) * _STEP_VOLTS, _RATE) for data in cohort]
        )
        for name, apply in FILTERS.items()
    }
    for state in ("wake", "n2"):
        patients = load_atlas(ATLAS, Settings(atlas_state=state)).pieces.values()
        rows[f"the atlas, {state}"] = summary(
            [edges(np.hstack(own).astype(float), ATLAS_SFREQ, "seeg") for own in patients]
        )
    if source:
        raws = [
            sleep_eeg.read_stage(source, person, stage)
            for person in sleep_eeg.PEOPLE
            for stage in sleep_eeg.STAGES
        ]
        rows["the sleep EEG"] = summary([edges(raw.get_data(), raw.info["sfreq"]) for raw in raws])
    print(pd.DataFrame.from_dict(rows, orient="index").to_string())


if __name__ == "__main__":
    main()
