"""Clean data as MNE's files, in SI units, and back again."""

from dataclasses import replace
from pathlib import Path

import mne
import numpy as np

from bidsapp.files.packed import read_packed, write_packed
from bidsapp.measures.passband import Passband
from bidsapp.preprocessing.cleaning import Cleaned
from bidsapp.preprocessing.streaming.computed_raw import ComputedRaw

_SIGNALS = "cleaned_raw.fif"
_REST = "cleaning.npz"
_SAMPLES_AT_ONCE = 20_000
_LEAST_CHANGE = 1e-6  # less is rounding


def _calibration(clean: Cleaned) -> np.ndarray:
    """From the data's common scale to SI units.

    FIF stores it in single precision beside the samples, which so keep every bit.
    """
    return (1 / clean.scales).astype(np.float32).astype(float)


def _projectors(clean: Cleaned) -> list[mne.Projection]:
    """Orthogonal projectors Q with Q P = Q, for the cleaning's own projector P.

    P may be oblique, which MNE cannot express. With Q on both the clean data and the gain, MNE's
    inverse is as right as if it had known P.
    """
    change = np.eye(len(clean.names)) - clean.operator / clean.scales
    patterns, sizes, _ = np.linalg.svd(change)
    vectors = np.linalg.qr(patterns[:, sizes > _LEAST_CHANGE] / clean.scales[:, None])[0].T
    data = {"nrow": len(vectors), "ncol": len(clean.names), "row_names": None, "data": vectors}
    own = mne.Projection(data=data | {"col_names": clean.names}, desc="removed by cleaning")
    return [own] if len(vectors) else []


def _as_raw(clean: Cleaned, info: mne.Info) -> mne.io.BaseRaw:
    """The pieces end to end, with MNE's marks of a join between them."""
    pieces = clean.selection.pieces
    starts = np.cumsum([0, *(piece.shape[1] for piece in pieces)])
    calibration = _calibration(clean)

    def read(start: int, stop: int) -> np.ndarray:
        parts = [
            piece[:, max(start - first, 0) : max(stop - first, 0)]
            for piece, first in zip(pieces, starts)
        ]
        return np.hstack(parts) * calibration[:, None]

    for channel, factor in zip(info["chs"], calibration):
        channel["cal"] = factor
    raw = ComputedRaw(info, starts[-1], read)
    for word in ("BAD boundary", "EDGE boundary"):
        for join in starts[1:-1]:
            raw.annotations.append(join / clean.sfreq, 0, word)
    if "eeg" in clean.types:
        raw.set_eeg_reference(projection=True, verbose="error")
    return raw.add_proj(_projectors(clean), verbose="error")


def write_cleaned(folder: Path, clean: Cleaned, info: mne.Info, passband: Passband) -> None:
    """Write the signals, the empty room's covariance, and what MNE has no format for.

    Parameters
    ----------
    folder : Path
        An empty folder.
    clean : Cleaned
        What is saved.
    info : mne.Info
        A header for this alone, of the sensors ``clean.names`` at the rate ``clean.sfreq``.
    passband : Passband
        What the data hold, for that header.
    """
    with info._unlock():
        info["highpass"], info["lowpass"] = passband
    pieces = clean.selection.pieces
    precision = "single" if pieces[0].dtype == np.float32 else "double"
    raw = _as_raw(clean, info)
    raw.save(folder / _SIGNALS, fmt=precision, buffer_size_sec=10, verbose="error")
    if clean.noise is not None:
        noise = clean.noise / np.outer(clean.scales, clean.scales)
        covariance = mne.Covariance(noise, clean.names, [], raw.info["projs"], nfree=1)
        covariance.save(folder / "noise-cov.fif", verbose="error")
    lengths = [piece.shape[1] for piece in pieces]
    without_signals = replace(clean, selection=replace(clean.selection, pieces=[]))
    write_packed(folder / _REST, (without_signals, lengths, pieces[0].dtype.name))


def read_cleaned(folder: Path) -> Cleaned:
    """The value that :func:`write_cleaned` wrote."""
    clean, lengths, precision = read_packed(folder / _REST)
    raw = mne.io.read_raw_fif(folder / _SIGNALS, verbose="error")
    calibration = _calibration(clean)[:, None]
    pieces = [np.empty((len(clean.names), length), precision) for length in lengths]
    for piece, first in zip(pieces, np.cumsum([0, *lengths])):
        for start in range(0, piece.shape[1], _SAMPLES_AT_ONCE):
            part = piece[:, start : start + _SAMPLES_AT_ONCE]
            stored = raw.get_data(start=first + start, stop=first + start + part.shape[1])
            part[:] = stored / calibration
    return replace(clean, selection=replace(clean.selection, pieces=pieces))
