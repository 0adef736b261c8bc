"""How long one job takes to find and check its participant, in a dataset of one and in one of a
thousand.

    python -m benchmarks.speed.large_dataset WORK_DIR

Every participant is the real Neuromag recording, linked, with the sidecars that mne-bids writes.
"""

import sys
from pathlib import Path

import mne
import mne_bids

from benchmarks.common import DATA, run_vieeg


def build(root: Path, count: int) -> Path:
    if not root.exists():
        raw = mne.io.read_raw_fif(DATA / "meg/neuromag/neuromag_sample_raw.fif", verbose="error")
        mne_bids.write_raw_bids(
            raw, mne_bids.BIDSPath("0000", task="rest", root=root), verbose="error"
        )
        files = [
            path
            for path in (root / "sub-0000").rglob("*")
            if path.is_file() and path.suffix != ".lock"
        ]
        for number in range(1, count):
            for path in files:
                link = root / str(path.relative_to(root)).replace("0000", f"{number:04d}")
                link.parent.mkdir(parents=True, exist_ok=True)
                link.hardlink_to(path)
    return root


def main() -> None:
    work = Path(sys.argv[1])
    for choice in (["--participant-label", "0000"], ["--array-index", "0"]):
        seconds = []
        for count in (1, 1000):
            arguments = [
                build(work / f"n{count}", count),
                work / "out",
                "participant",
                "--dry-run",
                "--duration",
                12,
            ]
            seconds.append(min(run_vieeg(*arguments, *choice)[0] for _ in range(3)))
        print(
            f"{choice[0]}: {seconds[0]:.2f} s of 1, {seconds[1]:.2f} s of 1000; ratio"
            f" {seconds[1] / seconds[0]:.2f}"
        )


if __name__ == "__main__":
    main()
