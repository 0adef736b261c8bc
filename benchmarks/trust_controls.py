"""How often the trust rule gives a verdict that nothing has earned, on real EEG with eyes closed.

    python benchmarks/trust_controls.py WORK_DIR [--method wmem] [--people 21 30] [--tries 40]

Each try spoils the cohort in one of four ways. Electrodes are scrambled after cleaning, so every artefact is still
removed and only the places are wrong. For speed, one virtual channel stands for each patient's channels in a region.
"""

import argparse
from dataclasses import replace
from pathlib import Path

import mne
import numpy as np
import pandas as pd
from common import ATLAS, DATA
from eeg_cohort import label, source_file

from bidsapp.analyses.atlas.measured_atlas import Reference
from bidsapp.analyses.atlas.spectral_tables import trust_table
from bidsapp.benchmark.rig import prepare_in_memory
from bidsapp.methods.registry import BUILT_IN, method_named
from bidsapp.pipeline.inverse_problem import InverseProblem
from bidsapp.pipeline.measuring import measure_spectra
from bidsapp.pipeline.seeds import generator
from bidsapp.reference.loading import load_atlas
from bidsapp.settings import Settings

SETTINGS = Settings(modality="eeg", line_hz=60)


def periodic_power(problem: InverseProblem, reference: Reference, method: str, rng: np.random.Generator) -> np.ndarray:
    """(recording, uniform twin) x channels x bands."""
    found = []
    for pieces in (problem.prepared.clean.selection.pieces, problem.prepared.uniform_twin()):
        measured = measure_spectra({"": method_named(method).virtual_ieeg(problem, pieces, rng)}, SETTINGS)
        fits = measured.fits
        found.append(reference.spectra_of(measured.psd, fits.aperiodic, fits.status == "ok").periodic_power)
    return np.array(found)


def scrambled(problem: InverseProblem, order: np.ndarray) -> InverseProblem:
    """The same data, with each electrode taken to lie at another's place."""
    placed = problem.prepared.placed
    wrong = replace(placed, names=[placed.names[row] for row in order])
    other = replace(problem, prepared=replace(problem.prepared, placed=wrong))
    vars(other)["to_channels"] = problem.to_channels
    return other


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("work", type=Path)
    parser.add_argument("--method", choices=BUILT_IN, default="wmem")
    parser.add_argument("--people", type=int, nargs=2, default=[21, 30], metavar=("FIRST", "LAST"))
    parser.add_argument("--tries", type=int, default=40)
    args = parser.parse_args()

    reference = Reference(load_atlas(ATLAS, SETTINGS), SETTINGS)
    groups = reference.atlas.channels.groupby(["patient", "region"]).ngroup()
    _, measured, stands_for = np.unique(groups, return_index=True, return_inverse=True)
    problems = []
    for person in range(args.people[0], args.people[1] + 1):
        raw = mne.io.read_raw_edf(source_file(DATA / "eeg-rest", person, "restClosed"), verbose="error")
        prepared = prepare_in_memory(raw, SETTINGS, args.work, subject=label(person))
        problems.append(InverseProblem(prepared, prepared.head.from_icbm(reference.atlas.contacts[measured]), SETTINGS))
    rng = generator(0, "trust controls", args.method, *map(str, args.people))

    def cohort(order: np.ndarray) -> np.ndarray:
        found = [periodic_power(scrambled(own, order), reference, args.method, rng) for own in problems]
        return np.array(found)[:, :, stands_for]

    true, people = cohort(np.arange(64)), np.arange(len(problems))
    alike = np.array([cohort(rng.permutation(64)) for _ in range(args.tries)])
    tried = [("true places", true)]
    for index in range(args.tries):
        shuffled, uniform = true.copy(), true.copy()
        shuffled[:, 0] = true[:, 0, rng.permutation(true.shape[2])]
        # Each copy has its own small error, since an exactly flat map is refused without a test.
        uniform[:, 0] = np.nanmean(true[:, 0], axis=1, keepdims=True) + rng.normal(0, 0.02, true[:, 0].shape)
        tried += [
            ("labels scrambled, for all alike", alike[index]),
            ("labels scrambled, for each apart", alike[(index + people) % args.tries, people]),
            ("channels shuffled", shuffled),
            ("one mean spectrum", uniform),
        ]
    rows = []
    for name, own in tried:
        table = trust_table(reference, own[:, 0], own[:, 1], args.method)
        earned = table[table["verdict"].isin(["trusted", "partial"])]
        rows.append((name, len(earned) > 0, (earned["band"] == "alpha").sum()))
    results = pd.DataFrame(rows, columns=["control", "any", "alpha"]).groupby("control", sort=False)
    print(f"{args.method}, {len(people)} people")
    print(results.agg(tries=("any", "size"), with_any_verdict=("any", "sum"), most_in_alpha=("alpha", "max")))


if __name__ == "__main__":
    main()
