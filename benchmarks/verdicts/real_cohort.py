"""The main job on a real cohort: 25 people's resting EEG, with eyes open and closed.

    python -m benchmarks.verdicts.real_cohort WORK_DIR [--source EDF_DIR] [--atlas ATLAS_DIR]

Converts the files of the people who chose no constant with mne-bids, runs both levels with wMEM,
minimum norm and LCMV, and prints the figures of docs/real-data.md. A rerun resumes.
"""

import argparse
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.common import ATLAS, DATA, verdicts_by_band
from benchmarks.datasets.eeg_cohort import HELD_OUT, TASKS, convert, label
from bidsapp.derivatives.results import find_results
from bidsapp.derivatives.tables import load_table
from bidsapp.methods.registry import PAPERS_METHODS

FRONT_MM, BACK_MM = 50, -70  # y in ICBM152


def band_power(
    out: Path, person: int, task: str, method: str, band: tuple[float, float]
) -> pd.DataFrame:
    """Each virtual channel's share of power in the band, and its absolute power; empty if the
    recording was refused.
    """
    start = out / f"sub-{label(person)}/ieeg/sub-{label(person)}_task-{task}_desc-{method}"
    if not (path := Path(f"{start}_psd.tsv")).exists():
        return pd.DataFrame(columns=["relative", "absolute"])
    share = load_table(path)[[str(hertz) for hertz in np.arange(*band, 0.5)]].sum(axis=1)
    return pd.DataFrame(
        {
            "relative": share,
            "absolute": share * load_table(Path(f"{start}_amplitude.tsv"))["rms"] ** 2,
        }
    )


def reactivity(out: Path, method: str) -> None:
    y, rows = load_table(out / "group/atlas_channels.tsv")["y"], []
    for person in HELD_OUT:
        alpha, delta = (
            {t: band_power(out, person, t, method, band) for t in TASKS}
            for band in ((8.0, 13), (0.5, 4))
        )
        if all(len(table) for table in alpha.values()):
            rise = alpha["restClosed"][y < BACK_MM].mean() / alpha["restOpen"][y < BACK_MM].mean()
            front = {
                t: own["absolute"][y > FRONT_MM].mean() / own["absolute"][y < BACK_MM].mean()
                for t, own in delta.items()
            }
            opened = front["restOpen"] / front["restClosed"]
            rows.append((rise["absolute"] > 1, rise["relative"] > 1, opened >= 2, opened <= 0.5))
    absolute, relative, doubled, halved = np.sum(rows, axis=0)
    print(
        f"  of {len(rows)} people, closing the eyes raises occipital alpha in {absolute} (its share"
        f" in {relative});"
    )
    print(
        f"  opening them doubles the frontal poles' delta, against the back's, in {doubled} (halves"
        f" it in {halved})"
    )


def reactivity_at_sensors(out: Path) -> None:
    """The baseline: alpha's share at the cleaned occipital electrodes."""
    rises = []
    for person in HELD_OUT:
        paths = [
            next(out.glob(f"sub-{label(person)}/ieeg/*{task}_desc-mne_baselinepsd.tsv"), None)
            for task in TASKS
        ]
        if None not in paths:
            bins = [str(hertz) for hertz in np.arange(8.0, 13, 0.5)]
            tables = [
                load_table(path).set_index("name").filter(regex="^O", axis=0) for path in paths
            ]
            opened, closed = (table[bins].sum(axis=1).mean() for table in tables)
            rises.append(closed > opened)
    print(
        f"at O1, Oz and O2, closing the eyes raises alpha's share in {sum(rises)} of {len(rises)}"
        " people"
    )


def validation(out: Path, task: str, method: str) -> None:
    trust = load_table(out / f"group/task-{task}_desc-{method}_trust.tsv")
    print(f"  {task}, {trust['n_participants'].max()} people\n{verdicts_by_band(trust)}")
    rows = load_table(out / f"group/task-{task}_desc-{method}_connectome.tsv").query(
        "subset == 'all'"
    )
    print(f"  the papers' test passes {rows['significant'].sum()} of {len(rows)} rows")
    shown = rows[(rows["band"] == "beta") | rows["exceeds_leakage"].eq(True)]
    columns = [
        "metric",
        "band",
        "r_median",
        "r_leakage",
        "significant",
        "p_leakage",
        "exceeds_leakage",
    ]
    print(shown[columns].round(4).to_string(index=False))


def cleaning(out: Path) -> None:
    rows = []
    for result in find_results(out, "sub-*/ieeg/*_desc-wmem"):
        quality, kinds = (
            result.record["Quality"],
            [one["Kind"] for one in result.record["Quality"]["Removed"]],
        )
        rows.append(
            {
                "seconds": quality["AnalysedSeconds"],
                "bad_electrodes": len(quality["BadChannels"]),
                **{kind: kinds.count(kind) for kind in ("eyes", "muscle")},
            }
        )
    table = pd.DataFrame(rows)
    print(f"{len(table)} recordings analysed; {(table['seconds'] == 60).sum()} of them over 60 s")
    print(table.agg(["min", "median", "max"]).T.to_string())


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("work", type=Path)
    parser.add_argument("--source", type=Path, default=DATA / "eeg-rest")
    parser.add_argument("--atlas", type=Path, default=ATLAS)
    parser.add_argument("--nprocs", type=int, default=2)
    args = parser.parse_args()
    bids, out = args.work / "bids", args.work / "out"

    def vieeg(level: str, *more: str) -> None:
        words = [sys.executable, "-m", "bidsapp", bids, out, level, "--atlas", args.atlas, *more]
        # 65: a recording was refused.
        if (code := subprocess.call(words)) and (level, code) != ("participant", 65):
            sys.exit(code)

    convert(args.source, bids, HELD_OUT)
    # Which changes no number.
    (settings := args.work / "settings.toml").write_text("save_signals = false\n")
    for level in ("participant", "group"):
        vieeg(
            level,
            "--method",
            *PAPERS_METHODS,
            "--config-file",
            str(settings),
            "--nprocs",
            str(args.nprocs),
        )
    cleaning(out)
    reactivity_at_sensors(out)
    for method in PAPERS_METHODS:
        print(f"\n{method}")
        reactivity(out, method)
        for task in TASKS:
            validation(out, task, method)


if __name__ == "__main__":
    main()
