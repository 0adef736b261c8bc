"""The peer of the parcel analysis, as one would write it with MNE, fooof and mne-connectivity.

    python benchmarks/plain_parcels.py RECORDING.fif GIVEN_DIR OUT_DIR
    python benchmarks/plain_parcels.py RECORDING.fif

GIVEN_DIR holds the source space, the skull, the transform and each source's parcel ready-made. It
removes no artefacts, and has no halves, no wPLI*, no leakage and no report. With the recording
alone it only reads, filters and resamples.
"""

import sys
from pathlib import Path

import mne
import numpy as np

SFREQ, EPOCH_S = 200.0, 6
MARGIN = 600  # samples
POWER_BANDS = [(0.5, 4), (4, 8), (8, 13), (13, 30), (30, 80.1)]
BANDS = [(0.5, 4), (4, 8), (8, 13), (13, 30), (30, 55), (55, 80)]


def labels_of(space: mne.SourceSpaces, rows: np.ndarray) -> list[mne.Label]:
    """``rows`` gives each source its parcel, or -1. A parcel lies in one cortex."""
    left, right = np.split(rows, np.cumsum([part["nuse"] for part in space]))[:2]
    return [
        mne.Label(space[0]["vertno"][left == row], hemi="lh")
        if row in left
        else mne.Label(space[1]["vertno"][right == row], hemi="rh")
        for row in range(rows.max() + 1)
    ]


def minimum_norm(raw: mne.io.BaseRaw, forward: mne.Forward) -> mne.minimum_norm.InverseOperator:
    """With vieeg's defaults: the loaded variances of the first minute, and its depth weights."""
    variances = raw.get_data(stop=round(60 * raw.info["sfreq"])).var(axis=1)
    noise = mne.Covariance(variances + 0.1 * variances.mean(), raw.ch_names, [], [], nfree=400)
    depth = {"exp": 0.5, "limit": 10, "limit_depth_chs": "whiten", "combine_xyz": "fro"}
    return mne.minimum_norm.make_inverse_operator(
        raw.info, forward, noise, fixed=True, depth=depth, use_cps=False
    )


def time_courses(
    raw: mne.io.BaseRaw, inverse: mne.minimum_norm.InverseOperator, labels: list[mne.Label]
) -> np.ndarray:
    """parcels x times. As in MNE's examples, the sources come one epoch at a time."""
    epochs = mne.make_fixed_length_epochs(raw, EPOCH_S, reject_by_annotation=False)
    sources = mne.minimum_norm.apply_inverse_epochs(
        epochs, inverse, 1 / 9, "MNE", return_generator=True
    )
    courses = mne.extract_label_time_course(sources, labels, inverse["src"], "mean_flip")
    return np.hstack(courses)[: len(labels)]


def spectra(courses: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The density, its frequencies, and the power of each band."""
    density, hertz = mne.time_frequency.psd_array_welch(courses, SFREQ, 0.5, 80, 400, 200)
    bands = [density[:, (hertz >= low) & (hertz < high)].sum(axis=1) for low, high in POWER_BANDS]
    return density, hertz, 0.5 * np.column_stack(bands)


def envelope_correlations(courses: np.ndarray, band: tuple[float, float]) -> list[np.ndarray]:
    """The plain and the orthogonalised one, each parcels x parcels."""
    from mne_connectivity import envelope_correlation

    # MNE's own padding leaves swings at the ends, which all parcels share.
    mirrored = np.pad(courses, ((0, 0), (MARGIN, MARGIN)), "reflect")
    raw = mne.io.RawArray(mirrored, mne.create_info(len(courses), SFREQ, "seeg"))
    analytic = raw.filter(*band, method="iir").apply_hilbert().get_data()[None, :, MARGIN:-MARGIN]
    return [
        envelope_correlation(analytic, orthogonalize=way, absolute=False).get_data("dense")[
            0, ..., 0
        ]
        for way in (False, "pairwise")
    ]


def filtered(recording: str) -> mne.io.BaseRaw:
    return mne.io.read_raw_fif(recording, preload=True).filter(0.5, 80).resample(SFREQ)


def analyse(raw: mne.io.BaseRaw, given: Path, out: Path) -> None:
    from fooof import FOOOFGroup
    from mne_connectivity import spectral_connectivity_epochs

    raw.notch_filter(50)
    space = mne.read_source_spaces(given / "head-src.fif")
    bem = mne.make_bem_solution(mne.read_bem_surfaces(given / "forward-bem.fif"))
    forward = mne.make_forward_solution(raw.info, given / "head-trans.fif", space, bem)
    kept = [
        np.isin(own["vertno"], used["vertno"]) for own, used in zip(space, forward["src"])
    ]  # MNE drops sources outside the skull
    labels = labels_of(forward["src"], np.load(given / "rows.npy")[np.concatenate(kept)])
    courses = time_courses(raw, minimum_norm(raw, forward), labels)
    parcels = mne.io.RawArray(courses, mne.create_info(len(courses), SFREQ, "dipole"))
    parcels.save(out / "parcels_raw.fif", overwrite=True)
    density, hertz, power = spectra(courses)
    np.savetxt(out / "power.tsv", power, delimiter="\t")
    fits = FOOOFGroup((1, 8), 8, 0.3, 2, "knee", verbose=False)
    fits.fit(hertz, density)
    np.savetxt(out / "aperiodic.tsv", fits.get_params("aperiodic_params"), delimiter="\t")
    pairs = np.tril_indices(len(courses), -1)
    columns = [own[pairs] for band in BANDS for own in envelope_correlations(courses, band)]
    low, high = zip(*BANDS)
    phase = spectral_connectivity_epochs(
        courses.reshape(len(courses), -1, round(EPOCH_S * SFREQ)).swapaxes(0, 1),
        method=["plv", "wpli"],
        indices=pairs,
        sfreq=SFREQ,
        mode="fourier",
        fmin=low,
        fmax=high,
        faverage=True,
    )
    table = np.column_stack([*columns, *(metric.get_data() for metric in phase)])
    np.savetxt(out / "pairs.tsv", table, delimiter="\t")


if __name__ == "__main__":
    mne.set_log_level("error")
    signals = filtered(sys.argv[1])
    if sys.argv[2:]:
        analyse(signals, Path(sys.argv[2]), Path(sys.argv[3]))
