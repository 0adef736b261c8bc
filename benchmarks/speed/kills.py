"""Twenty kills at random moments of both levels, then a rerun, against an undisturbed run.

python -m benchmarks.speed.kills WORK_DIR
"""

import os
import random
import shutil
import signal
import subprocess
import sys
from pathlib import Path

from benchmarks.common import run_vieeg
from bidsapp.demo.study import simulate_study

work, root, rng = Path(sys.argv[1]), Path(__file__).parents[2], random.Random(0)
bids, atlas = simulate_study(work / "kills", n_participants=6, n_patients=10, seconds=25, seed=0)
(config := work / "small.toml").write_text("n_sources = 2000\nbem_vertices = 600\n")
options = [
    "--atlas",
    atlas,
    "--duration=20",
    "--method",
    "wmem",
    "mne",
    "--config-file",
    config,
    "--nprocs=1",
]
calm, killed = work / "calm", work / "killed"
for out in (calm, killed):
    shutil.rmtree(out, ignore_errors=True)
for level, count, share in (("participant", 15, 1 / 9), ("group", 5, 1 / 2)):
    seconds, landed = run_vieeg(bids, calm, level, *options)[0], 0
    for _ in range(count):
        words = [sys.executable, root / "run.py", bids, killed, level, *options]
        job = subprocess.Popen(
            words, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, start_new_session=True
        )
        try:
            job.wait(rng.uniform(3, 3 + share * seconds))  # the first seconds are imports
        except subprocess.TimeoutExpired:
            os.killpg(job.pid, rng.choice([signal.SIGKILL, signal.SIGTERM]))
            landed += job.wait() != 0
    print(
        f"{level}: {landed} of {count} kills landed; {len(list(killed.rglob('*_provenance.json')))}"
        " results whole"
    )
    run_vieeg(bids, killed, level, *options)
print(f"{len(list(killed.rglob('.partial*')))} scratch folders are left.", flush=True)
sys.exit(subprocess.call([sys.executable, root / "tools" / "compare_tables.py", calm, killed]))
