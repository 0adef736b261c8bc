"""The calibrated inverse beside minimum norm on real EEG with eyes closed, against the real atlas; and its cost.

    python benchmarks/calibrated_cohort.py WORK_DIR

Persons 21 to 45 face every second patient of the atlas. The other people and patients chose the least smoothness.
"""

import sys
import time
import tracemalloc
from pathlib import Path

import mne
import numpy as np
import pandas as pd
from common import ATLAS, DATA, resting_dataset
from eeg_cohort import HELD_OUT, source_file

from bidsapp.benchmark.rig import prepare_in_memory
from bidsapp.measures import spectra
from bidsapp.methods.registry import method_named
from bidsapp.pipeline.inverse_problem import InverseProblem
from bidsapp.reference.loading import load_atlas
from bidsapp.settings import Settings

SETTINGS = Settings(modality="eeg", line_hz=60)
BINS = spectra.frequency_bins(200, 2)
SCORED = BINS < 45  # scalp muscle and the mains lie above
BANDS = [(name, low, min(high, 45)) for name, low, high in SETTINGS.spectral_bands]


def estimated(problem: InverseProblem, name: str) -> tuple[np.ndarray, np.ndarray]:
    """Power (channels x bins) and RMS, as the atlas analysis writes them."""
    method, pieces, rng = method_named(name), problem.prepared.clean.selection.pieces, np.random.default_rng(0)
    estimate = method.fit(problem, pieces, rng)
    virtual = method.virtual_ieeg(problem, pieces, rng, estimate)
    power, variance = spectra.power_spectra(virtual, 200, 2), np.hstack(virtual).var(axis=1)
    if expected := method.expectation(problem, estimate, problem.to_channels):
        power, variance = power + expected.unseen_at(BINS), variance + expected.unseen_variance
    return power, np.sqrt(variance)


def cost(work: Path) -> None:
    path = next(resting_dataset(work / "simulated", 62, 200).rglob("*_meg.fif"))
    prepared = prepare_in_memory(mne.io.read_raw_fif(path), Settings(), work)
    problem = InverseProblem(prepared, prepared.head.from_icbm(load_atlas(ATLAS, SETTINGS).contacts), Settings())
    estimated(problem, "mne")  # builds the gains, which all methods share
    for name in ("wmem", "calibrated") * 2:
        start = time.process_time()
        estimated(problem, name)
        print(f"{name}: {time.process_time() - start:.1f} s")
    tracemalloc.start()
    estimated(problem, "calibrated")
    print(f"calibrated allocates at most {tracemalloc.get_traced_memory()[1] / 1e9:.2f} GB")
    tracemalloc.stop()


def main() -> None:
    work = Path(sys.argv[1])
    mne.set_log_level("error")
    atlas = load_atlas(ATLAS, SETTINGS)
    half = atlas.channels["patient"].isin(list(atlas.rows)[1::2]).to_numpy()

    def by_region(power: np.ndarray) -> np.ndarray:
        shares = spectra.relative(power[half] * SCORED) @ spectra.band_masks(BINS, BANDS)
        return pd.DataFrame(shares).groupby(atlas.channels["region"].to_numpy()[half]).mean().to_numpy()

    real_map = by_region(np.vstack([spectra.power_spectra(pieces, 200, 2) for pieces in atlas.pieces.values()]))
    real_rms = np.median(np.concatenate([np.hstack(pieces).std(axis=1) for pieces in atlas.pieces.values()])[half])
    maps, ratios = ({"mne": [], "calibrated": []} for _ in range(2))
    for person in HELD_OUT:
        raw = mne.io.read_raw_edf(source_file(DATA / "eeg-rest", person, "restClosed"))
        prepared = prepare_in_memory(raw, SETTINGS, work)
        problem = InverseProblem(prepared, prepared.head.from_icbm(atlas.contacts), SETTINGS)
        for name in maps:
            power, rms = estimated(problem, name)
            maps[name].append(by_region(power))
            ratios[name].append(np.median(rms[half]) / real_rms)

    # The first draw is the cohort itself; the others resample its people.
    count = len(HELD_OUT)
    draws = np.vstack([np.arange(count), np.random.default_rng(0).integers(count, size=(2000, count))])

    def shown(values: np.ndarray) -> str:
        return "{:.2f} ({:.2f} to {:.2f})".format(values[0], *np.quantile(values[1:], [0.025, 0.975]))

    for name, own in ratios.items():
        within = np.sum(np.abs(np.log2(own)) <= 1)
        print(f"{name}: amplitude {shown(np.median(np.array(own)[draws], axis=1))}; within 2 in {within} of {count}")
    for column, (band, _, _) in enumerate(BANDS):
        r = {
            name: np.array(
                [np.corrcoef(mean, real_map[:, column])[0, 1] for mean in np.array(own)[draws, :, column].mean(axis=1)]
            )
            for name, own in maps.items()
        }
        print(band, {name: shown(own) for name, own in r.items()}, "difference", shown(r["calibrated"] - r["mne"]))
    cost(work)


if __name__ == "__main__":
    main()
