"""Real sleep EEG as BIDS, and whether --during finds its slow waves.

    python -m benchmarks.datasets.sleep_eeg convert SOURCE BIDS_DIR
    python -m benchmarks.datasets.sleep_eeg delta SOURCE BIDS_DIR OUT_DIR [--method mne]

SOURCE is the data/ folder of https://github.com/Frederic-vW/ml_nrem: 30 electrodes at 250 Hz, with
a file of a few minutes for each person and scored stage. It states no licence, so measure on it and
pass none of it on.
"""

import argparse
from collections.abc import Iterable
from pathlib import Path

import mne
import mne_bids
import numpy as np
import pandas as pd
from scipy import signal

from benchmarks.common import run_vieeg
from bidsapp.derivatives.tables import load_table

STAGES = ("W", "N1", "N2", "N3")
PEOPLE = range(7)  # the others are kept for an independent test
_TOP_HZ = 40  # of the baseline's total power: the files hold little above it
_EPOCH_S = 30
_DELTA_HZ = (0.5, 4)


def label(person: int) -> str:
    return f"{person:02d}"


def read_stage(source: Path, person: int, stage: str) -> mne.io.BaseRaw:
    return mne.io.read_raw_edf(
        source / f"S{label(person)}_{stage}.edf", preload=True, verbose="error"
    )


def convert(source: Path, root: Path, people: Iterable[int] = PEOPLE) -> None:
    """One run of task-sleep for each person: the stages end to end, scored in 30 s epochs, with the
    joins marked.
    """
    for person in people:
        path = mne_bids.BIDSPath(root=root, subject=label(person), task="sleep", datatype="eeg")
        events = path.copy().update(suffix="events", extension=".tsv").fpath
        if events.exists():
            continue
        parts = [read_stage(source, person, stage) for stage in STAGES]
        rows, start = [], 0.0
        for stage, part in zip(STAGES, parts):
            rows += [(start, 0.0, "boundary")] if start else []
            for onset in np.arange(0, part.duration, _EPOCH_S):
                rows.append((start + onset, min(_EPOCH_S, part.duration - onset), stage))
            start += part.duration
        info = mne.create_info(parts[0].ch_names, parts[0].info["sfreq"], "eeg")
        info["line_freq"] = 50
        raw = mne.io.RawArray(
            np.hstack([part.get_data(info.ch_names) for part in parts]), info, verbose="error"
        )
        mne_bids.write_raw_bids(
            raw, path, allow_preload=True, format="BrainVision", overwrite=True, verbose="error"
        )
        pd.DataFrame(rows, columns=["onset", "duration", "trial_type"]).to_csv(
            events, sep="\t", index=False
        )


def sensor_delta(raw: mne.io.BaseRaw) -> float:
    """The baseline: delta's share at the average-referenced electrodes, with no cleaning and no
    inverse.
    """
    data, sfreq = raw.get_data(), raw.info["sfreq"]
    hertz, power = signal.welch(data - data.mean(axis=0), sfreq, nperseg=round(2 * sfreq))
    low, high = _DELTA_HZ
    delta, total = (
        power[:, (hertz >= low) & (hertz < edge)].sum(axis=1) for edge in (high, _TOP_HZ)
    )
    return float(np.mean(delta / total))


def source_delta(out: Path, person: int, stage: str, method: str) -> pd.Series:
    """Delta's share in each region."""
    (path,) = out.glob(
        f"sub-{label(person)}/ieeg/*_task-sleep{stage}_desc-{method}Regions_regionpower.tsv"
    )
    return load_table(path).query("band == 'delta'")["power"].dropna()


def compare_delta(source: Path, root: Path, out: Path, method: str) -> None:
    """Run both levels on N3 and waking, and print each person's delta beside that of the plain
    electrodes.
    """
    flags = ["--during", "N3", "W", "--contrast", "N3", "W", "--method", method]
    for level in ("participant", "group"):
        print(f"{level}: {run_vieeg(root, out, level, *flags, '--nprocs', 1)}")
    rows = {}
    for person in PEOPLE:
        awake, asleep = (source_delta(out, person, stage, method) for stage in ("W", "N3"))
        rows[label(person)] = {
            "sources_W": awake.mean(),
            "sources_N3": asleep.mean(),
            "regions_with_more": (asleep > awake).sum(),
            **{
                f"sensors_{stage}": sensor_delta(read_stage(source, person, stage))
                for stage in ("W", "N3")
            },
        }
    table = pd.DataFrame.from_dict(rows, orient="index")
    print(table.round(2).to_string())
    for place in ("sources", "sensors"):
        more = (table[f"{place}_N3"] > table[f"{place}_W"]).sum()
        print(f"{place}: delta's share is greater in N3 in {more} of {len(table)} people")
    (path,) = out.glob(f"group/*_contrast-sleepN3VssleepW_desc-{method}_contrast.tsv")
    delta = load_table(path).query("band == 'delta'")
    risen = (delta["significant"].eq(True) & (delta["difference"] > 0)).sum()
    print(
        f"the contrast finds more delta in {risen} of {len(delta)} regions; least p"
        f" {delta['p_corrected'].min():.3f}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    steps = parser.add_subparsers(dest="step", required=True)
    converting = steps.add_parser("convert", help="write the BIDS dataset")
    comparing = steps.add_parser("delta", help="convert, then compare N3 with waking")
    for step in (converting, comparing):
        step.add_argument("source", type=Path)
        step.add_argument("bids", type=Path)
    comparing.add_argument("out", type=Path)
    comparing.add_argument("--method", default="mne")
    args = parser.parse_args()
    convert(args.source, args.bids)
    if args.step == "delta":
        compare_delta(args.source, args.bids, args.out, args.method)


if __name__ == "__main__":
    main()
