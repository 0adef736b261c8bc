"""Which measure of a band's rhythm the verdicts should rest on.

No figure here compares a recording with the atlas.

    python -m benchmarks.verdicts.departure_measures WORK [FIRST LAST]

Each person's eyes-closed EEG goes through minimum norm, and its two halves are measured apart.
Rhythms of a random size in each region are then planted in the spectra of the first half. The
measure was chosen on persons 1 to 14.
"""

import sys
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.common import ATLAS, DATA
from benchmarks.datasets.eeg_cohort import SETTINGS, closed_eyes_problem, stand_ins
from bidsapp.analyses.atlas.measured_atlas import Reference
from bidsapp.measures.rhythms import FIT_TOP_HZ
from bidsapp.measures.spectra import power_spectra, relative
from bidsapp.methods.registry import method_named
from bidsapp.pipeline.measuring import fit_peaks
from bidsapp.reference.loading import load_atlas
from bidsapp.reference.model import ATLAS_SFREQ
from bidsapp.statistics.smooth_maps import map_r
from bidsapp.validation.spectral import band_means

BANDS = [name for name, _, _ in SETTINGS.measures.spectral_bands]
# The band, centre and SD in Hz. The last two lie where a background is hardest to tell from a
# rhythm.
RHYTHMS = {
    "delta": ("delta", 2.5, 0.8),
    "theta": ("theta", 6, 1),
    "alpha": ("alpha", 10, 1),
    "beta": ("beta", 20, 3),
    "gamma": ("gamma", 42, 4),
    "1 Hz": ("delta", 1, 0.5),
    "broad gamma": ("gamma", 55, 20),
}
Measure = Callable[[np.ndarray], np.ndarray]  # channels x bins to channels x bands
Row = tuple[str, str, float]  # criterion, band, value


def above_knee_fit(reference: Reference, psd: np.ndarray) -> np.ndarray:
    fits = fit_peaks(psd := relative(psd), ATLAS_SFREQ, SETTINGS.measures)
    return reference.spectra_of(psd, fits.aperiodic, fits.status == "ok").periodic_power


def above_least_squares(reference: Reference, psd: np.ndarray) -> np.ndarray:
    x, y, fitted = (
        np.log10(reference.frequencies),
        np.log10(psd),
        reference.frequencies <= FIT_TOP_HZ,
    )
    slope, intercept = np.polyfit(x[fitted], y[:, fitted].T, 1)
    return band_means(y - intercept[:, None] - np.outer(slope, x), reference.masks)


def relative_power(reference: Reference, psd: np.ndarray) -> np.ndarray:
    return band_means(np.log10(relative(psd)), reference.masks)


MEASURES = {
    "FOOOF with a knee": above_knee_fit,
    "least-squares line": above_least_squares,
    "lower-quartile line": Reference.rhythm_power,
    "relative power": relative_power,
}


def halves_of(person: int, contacts: np.ndarray, work: Path) -> list[np.ndarray]:
    """The virtual channels' spectra."""
    problem = closed_eyes_problem(DATA / "eeg-rest", person, contacts, work)
    pieces = problem.prepared.clean.selection.pieces
    virtual = method_named("mne").virtual_ieeg(problem, pieces, np.random.default_rng(0))
    return [
        power_spectra([own], ATLAS_SFREQ, SETTINGS.measures.welch_window_s)
        for own in np.array_split(np.hstack(virtual), 2, 1)
    ]


def in_recording(
    measure: Measure,
    halves: list[np.ndarray],
    stands_for: np.ndarray,
    reference: Reference,
    seed: int,
) -> Iterator[Row]:
    """``stands_for`` gives each of the atlas's channels its row in the spectra."""
    rng, hertz = np.random.default_rng(seed), reference.frequencies
    regions = np.zeros(len(halves[0]), int)
    regions[stands_for] = reference.atlas.channels["region"]

    def departures(values: np.ndarray) -> np.ndarray:
        return reference.map.departures(values[stands_for]).T

    first, second = (departures(measure(half)) for half in halves)
    for index, band in enumerate(BANDS):
        yield "r between halves of a recording", band, map_r(first[index], second[index])
    for rhythm, (band, centre, width) in RHYTHMS.items():
        index = BANDS.index(band)
        heights = rng.uniform(0, 3, regions.max() + 1)[regions, None]
        rise = 1 + heights * np.exp(-0.5 * ((hertz - centre) / width) ** 2)
        planted = departures(band_means(np.log10(rise), reference.masks))[index]
        found = departures(measure(halves[0] * rise))
        slopes = (found - first) @ planted / (planted @ planted)
        yield "r with the planted map", rhythm, map_r((found - second)[index], planted)
        yield "share of its size found", rhythm, slopes[index]
        yield "share that shows in another band", rhythm, np.abs(np.delete(slopes, index)).max()


def in_atlas(measure: Measure, reference: Reference) -> Iterator[Row]:
    rng, values = np.random.default_rng(0), measure(reference.measured.psd)
    for _ in range(100):
        side = (rng.permutation(reference.patients.max() + 1) % 2 == 0)[reference.patients, None]
        one, other = (
            reference.map.departures(np.where(own, values, np.nan)) for own in (side, ~side)
        )
        known = np.isfinite(one + other).all(axis=1)
        for index, band in enumerate(BANDS):
            yield (
                "r between halves of the atlas",
                band,
                map_r(one[known, index], other[known, index]),
            )


def main(work: str, first: str = "21", last: str = "30") -> None:
    reference = Reference(load_atlas(ATLAS, SETTINGS), SETTINGS)
    contacts, stands_for = stand_ins(reference.atlas)
    people = range(int(first), int(last) + 1)
    spectra = {person: halves_of(person, contacts, Path(work)) for person in people}
    rows = []
    for name, function in MEASURES.items():
        measure = partial(function, reference)
        rows += [(name, *row) for row in in_atlas(measure, reference)]
        for person, halves in spectra.items():
            rows += [
                (name, *row) for row in in_recording(measure, halves, stands_for, reference, person)
            ]
    table = pd.DataFrame(rows, columns=["measure", "criterion", "band", "value"])
    medians = table.pivot_table("value", ["criterion", "measure"], "band", "median")[list(RHYTHMS)]
    print(medians.assign(mean=medians[BANDS].mean(axis=1)).round(2).to_string())


if __name__ == "__main__":
    main(*sys.argv[1:])
