"""A few numbers that stand for a study's results, and their comparison with the pinned ones."""

from pathlib import Path

import numpy as np

from tests.support import table

PINS = Path(__file__).with_name("pins.json")
# As shares of a column's root mean square. Between OpenBLAS's Haswell and Sandybridge kernels no
# column moves by 1e-5, except FOOOF's, by 5e-3: a few of its fits find another peak.
TOLERANCE, FOOOF_TOLERANCE = 1e-3, 3e-2
WHAT_TO_DO = (
    "Results have changed. If they are meant to, raise the version, enter it in"
    " bidsapp/derivatives/releases.py, and run python -m tools.pin_results."
)


def _atlas(person, task, method):
    own, group = (f"{start}task-{task}_desc-{method}" for start in (f"sub-{person}_", ""))
    return {
        f"{own}_amplitude": "rms",
        f"{own}_psd": "2.0 10.0 40.0",
        f"{own}_nullpsd": "10.0",
        f"{own}_fooof": "exponent",
        f"{own}_connectivity": "aec oaec plv wpli",
        f"{own}_nullconnectivity": "aec",
        f"{own}_ownshare": "own_share",
        f"{own}_regionpower": "power",
        f"{group}_spectral": "power_ieeg power_virtual overlap_raw",
        f"{group}_connectome": "r_median r_leakage",
    }


_ONE = "sub-01_task-rest_desc-"
_DESIKAN = "sub-01_task-rest_seg-desikan_desc-eloreta"
# By study: the pinned columns of its tables.
COLUMNS = {
    "simulated MEG": _atlas("01", "rest", "mne") | _atlas("01", "rest", "wmem"),
    "real EEG": _atlas("021", "restClosed", "mne")
    | {
        "sub-021_task-restOpen_desc-mne_amplitude": "rms",
        "atlas_connectome": "aec oaec wpli",
        "task-restClosed_desc-mne_trust": "score mismatch departure_virtual",
    },
    "simultaneous": {
        f"{_ONE}{method}_{name}": columns
        for method in ("mne", "wmem", "lcmv")
        for name, columns in (("waveforms", "correlation coherence"), ("concordance", "r"))
    },
    "networks": {
        f"{_ONE}{method}_{name}": columns
        for method in ("ica", "lcmv")
        for name, columns in (("sources", "x kurtosis"), ("links", "r2"), ("ieegsources", "r"))
    },
    "spikes and states": {
        **{f"{_ONE}{name}_spikes": "x current" for name in ("cmem", "wmem", "mne", "dipole")},
        **{f"{_ONE}{name}_spikes": "x statistic" for name in ("dspm", "sloreta")},
        f"{_ONE}tess_states": "x beta explained",
        f"{_ONE}eloretaRegions_regionpower": "power focal_power",
        f"{_DESIKAN}_parcels": "absolute_power relative_power absolute_power_first focal_power",
        f"{_DESIKAN}_spectra": "2.0 10.0 40.0",
        f"{_DESIKAN}_aperiodic": "exponent",
        f"{_DESIKAN}_leakage": "own_share lender_1_share",
        f"{_DESIKAN}_pairs": "crosstalk aec oaec plv wpli",
    },
}


def summary(values):
    """The count, the root mean square, and a sum with scattered weights, which any row moves."""
    weights = np.cos(np.arange(len(values)) ** 2)[finite := np.isfinite(values)]
    values = values[finite]
    assert values.any()
    sizes = np.sqrt(np.mean(values**2)), values @ weights / np.linalg.norm(weights)
    return [len(values), *(float(f"{size:.7g}") for size in sizes)]


def measured(study, out):
    """The summary of each pinned column of ``study``, whose derivatives lie in ``out``."""
    found = {}
    for stem, columns in COLUMNS[study].items():
        rows = table(out, f"{stem}.tsv")
        found |= {f"{stem} {own}": summary(rows[own].to_numpy(float)) for own in columns.split()}
    return found


def differences(pinned, found):
    """How far each column has moved, as a share of its pinned root mean square."""
    return {
        name: max(abs(a - b) for a, b in zip(sizes, found[name][1:])) / sizes[0]
        if found[name][0] == count
        else np.inf
        for name, (count, *sizes) in pinned.items()
    }


def changed(pinned, found):
    """The columns that have moved by more than rounding can explain."""
    return {
        name: far
        for name, far in differences(pinned, found).items()
        if far > (FOOOF_TOLERANCE if "_fooof " in name or "_aperiodic " in name else TOLERANCE)
    }
