"""What the benchmarks share."""

import os
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from bidsapp.anatomy.template import template_head
from bidsapp.demo.meg import as_recording, place_in_helmet, write_recording
from bidsapp.simulation.rest import simulate_rest

DATA = Path(os.environ.get("VIEEG_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"))
ATLAS = DATA / "mni-atlas"


def best_time(work: Callable[[], object], repeats: int = 3) -> float:
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def run_python(*arguments: object, allowed: tuple[int, ...] = (0,)) -> tuple[float, float]:
    """Seconds, and the peak memory in GB of its largest process."""
    # A child starts with its parent's peak, so a small process stands between.
    meter = (
        "import resource, subprocess, sys; code = subprocess.call(sys.argv[1:]);"
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss); sys.exit(code)"
    )
    start = time.perf_counter()
    done = subprocess.run([sys.executable, "-c", meter, sys.executable, *map(str, arguments)], capture_output=True)
    if done.returncode not in allowed:
        sys.exit(done.stderr.decode())
    return time.perf_counter() - start, int(done.stdout.split()[-1]) / 1e6


def run_vieeg(*arguments: object, allowed: tuple[int, ...] = (0,)) -> tuple[float, float]:
    return run_python(Path(__file__).parents[1] / "run.py", *arguments, allowed=allowed)


def resting_dataset(root: Path, seconds: float, sfreq: float) -> Path:
    """One simulated person in a CTF-275, unless ``root`` is there already."""
    if not root.exists():
        rng, model = np.random.default_rng(0), template_head(5000)
        person = place_in_helmet(model.scaled(np.full(3, 0.92)), sfreq, rng)
        fields = simulate_rest(person.gain, model.sources.positions, round(seconds * sfreq), rng, sfreq=sfreq)
        write_recording(root, as_recording(person, fields, rng), subject="01", task="rest")
    return root
