"""Time and memory of the group level, report included, with 5000 bootstraps against the real atlas.

    python -m benchmarks.speed.group WORK_DIR [PARTICIPANTS ...]

The cohorts are hard links to one simulated participant's tables, so all files are read from the
page cache.
"""

import os
import shutil
import sys
from pathlib import Path

from benchmarks.common import ATLAS, resting_dataset, run_vieeg

work = Path(sys.argv[1])
bids, one = resting_dataset(work / "70s", 70, 1200.0), work / "one"
run_vieeg(bids, one, "participant", "--atlas", ATLAS)
for count in map(int, sys.argv[2:] or (45, 450, 1000)):
    shutil.rmtree(cohort := work / "cohort", ignore_errors=True)
    for source, target in ((bids, cohort / "bids"), (one, cohort / "out")):
        target.mkdir(parents=True)
        shutil.copy(source / "dataset_description.json", target)
        for name in (f"sub-{number:03d}" for number in range(count)):
            for path in source.glob("sub-01/*/*"):
                copy = target / str(path.relative_to(source)).replace("sub-01", name)
                copy.parent.mkdir(parents=True, exist_ok=True)
                if path.name.endswith("provenance.json"):
                    copy.write_text(path.read_text().replace("sub-01", name))
                else:
                    os.link(path, copy)
    cost = run_vieeg(cohort / "bids", cohort / "out", "group", "--atlas", ATLAS)
    print(f"{count} participants: {cost}", flush=True)
