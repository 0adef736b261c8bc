"""cMEM on one spike, and TESS at the paper's size beside the explicit computation.

OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 python -m benchmarks.speed.spikes_and_states
"""

import numpy as np
from scipy import fft

from benchmarks.common import DATA, best_time
from bidsapp.inverse import cmem, tess

with np.load(DATA / "best" / "inputs.npz") as stored:
    spike = (stored["spike_data"][0], stored["gain"], stored["tris"], stored["spike_baseline"][0])
print(f"cmem, 21 samples, 5124 sources: {best_time(lambda: cmem(*spike)):.2f} s")

rng = np.random.default_rng(0)
data, maps, operator = (
    rng.standard_normal(shape) for shape in ((204, 45000), (204, 12), (5000, 204))
)
courses = np.linalg.pinv(maps) @ data
sources = operator @ data


def one_surrogate() -> np.ndarray:
    shuffled = fft.irfft(fft.rfft(courses) * np.exp(2j * np.pi * rng.random(22501)))
    return np.linalg.pinv(shuffled.T) @ sources.T


explicit = best_time(lambda: operator @ data, 1) + 2000 * best_time(one_surrogate)
print(f"explicit regressions, from the time of one surrogate: {explicit:.0f} s")
for name, block in (("phases", None), ("blocks", 25)):
    ours = best_time(lambda block=block: tess(data, maps, operator, block=block), 1)
    print(f"tess, {name}: {ours:.1f} s, {explicit / ours:.0f} times as fast")
