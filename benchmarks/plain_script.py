"""The peer of a participant: the same work with minimum norm, as one would write it with MNE, fooof
and mne-connectivity.

    python benchmarks/plain_script.py RECORDING.fif ATLAS.npz OUT_DIR

It is given the atlas's contacts, the source space and the skull ready-made, and draws no report.
"""

import sys
from pathlib import Path

import mne
import numpy as np
import pandas as pd
from fooof import FOOOFGroup
from mne_connectivity import envelope_correlation, spectral_connectivity_epochs

BANDS = [(0.5, 4), (4, 8), (8, 13), (13, 30), (30, 55), (55, 80)]


def connectivity(signals: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """AEC, OAEC, PLV and wPLI of one patient's pairs, by mne-connectivity's fastest anatomy
    sources.

    It has no wPLI*.
    """
    columns = []
    for band in BANDS:
        raw = mne.io.RawArray(signals.astype(float), mne.create_info(len(signals), 200.0, "seeg"))
        analytic = raw.filter(*band, method="iir").apply_hilbert().get_data()[None]
        for orthogonalize in (False, "pairwise"):
            matrix = envelope_correlation(
                analytic, orthogonalize=orthogonalize, absolute=False
            ).get_data("dense")
            columns.append(matrix[0, pairs[:, 0], pairs[:, 1], 0])
    epochs, (low, high) = signals.reshape(len(signals), -1, 1200).swapaxes(0, 1), zip(*BANDS)
    phase = spectral_connectivity_epochs(
        epochs,
        method=["plv", "wpli"],
        indices=tuple(pairs.T),
        sfreq=200,
        mode="fourier",
        fmin=low,
        fmax=high,
        faverage=True,
    )
    return np.column_stack([*columns, *(metric.get_data() for metric in phase)])


def main(recording: str, given_file: str, out: str) -> None:
    mne.set_log_level("error")
    given = dict(np.load(given_file))
    raw = (
        mne.io.read_raw_fif(recording, preload=True).filter(0.5, 80).notch_filter(50).resample(200)
    )
    raw.add_proj(mne.preprocessing.compute_proj_ecg(raw, n_mag=1, reject=None)[0] or []).crop(
        0, 60, include_tmax=False
    )
    skull = {
        "id": 1,
        "coord_frame": 5,
        "sigma": 0.33,
        "rr": given["skull"],
        "tris": given["triangles"],
    }
    skull |= {"np": len(skull["rr"]), "ntri": len(skull["tris"])}
    bem = mne.make_bem_solution([mne.surface.complete_surface_info(skull)])
    space = mne.setup_volume_source_space(pos={"rr": given["positions"], "nn": given["normals"]})
    forward = mne.make_forward_solution(
        raw.info, mne.Transform("head", "mri", given["trans"]), space, bem
    )
    noise = mne.compute_raw_covariance(raw, tmax=2).as_diag()
    inverse = mne.minimum_norm.make_inverse_operator(raw.info, forward, noise, loose=0, depth=0.5)
    sources = mne.minimum_norm.apply_inverse_raw(raw, inverse, 1 / 9, "MNE").data
    gain = []
    for contacts in given["contacts"]:
        offsets = contacts[:, None] - given["positions"]
        distance = np.linalg.norm(offsets, axis=2)
        potential = (
            (offsets * given["normals"]).sum(axis=2)
            / distance
            / (np.pi * np.maximum(distance, 0.003) ** 2)
        )
        gain.append(potential[0] - potential[1])
    virtual = np.array(gain) @ sources
    channels = mne.io.RawArray(virtual, mne.create_info(len(virtual), 200.0, "seeg"))
    channels.save(Path(out) / "virtual_ieeg.fif", overwrite=True)
    power, frequencies = mne.time_frequency.psd_array_welch(virtual, 200, 0.5, 80, 400, 200)
    power /= power.sum(axis=1, keepdims=True)
    fits = FOOOFGroup((1, 8), 8, 0.3, 2, "knee", verbose=False)
    fits.fit(frequencies, power)
    values = []
    for patient in np.unique(given["patients"][given["pairs"][:, 0]]):
        rows = np.flatnonzero(given["patients"] == patient)
        values.append(
            connectivity(
                virtual[rows], given["pairs"][np.isin(given["pairs"][:, 0], rows)] - rows[0]
            )
        )
    for name, table in (
        ("psd", power),
        ("peaks", fits.get_params("peak_params")),
        ("connectivity", np.vstack(values)),
    ):
        pd.DataFrame(table).to_csv(Path(out) / f"{name}.tsv", sep="\t")


if __name__ == "__main__":
    main(*sys.argv[1:])
