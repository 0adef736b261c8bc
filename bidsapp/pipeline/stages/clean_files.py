"""Clean data as MNE's files, in SI units, and back again."""

from dataclasses import replace
from pathlib import Path

import mne
import numpy as np

from bidsapp.files.packed import read_packed, write_packed
from bidsapp.measures.passband import Passband
from bidsapp.preprocessing.cleaning import Cleaned
from bidsapp.preprocessing.streaming.as_mne import end_to_end
from bidsapp.preprocessing.streaming.pieces import LazyPieces
from bidsapp.private_api.in_mne import set_passband

_SIGNALS = "cleaned_raw.fif"
_REST = "cleaning.npz"
_SAMPLES_AT_ONCE = 20_000
_LEAST_CHANGE = 1e-6  # less is rounding


def _calibration(clean: Cleaned) -> np.ndarray:
    """From the data's common scale to SI units.

    FIF stores it in single precision beside the samples, which so keep every bit.
    """
    return (1 / clean.scales).astype(np.float32).astype(float)


def _projectors(clean: Cleaned, names: list[str]) -> list[mne.Projection]:
    """Orthogonal projectors Q with Q P = Q, for the cleaning's own projector P.

    P may be oblique, which MNE cannot express. With Q on both the clean data and the gain, MNE's
    inverse is as right as if it had known P.
    """
    change = np.eye(len(clean.names)) - clean.operator / clean.scales
    patterns, sizes, _ = np.linalg.svd(change)
    vectors = np.linalg.qr(patterns[:, sizes > _LEAST_CHANGE] / clean.scales[:, None])[0].T
    data = {"nrow": len(vectors), "ncol": len(clean.names), "row_names": None, "data": vectors}
    own = mne.Projection(data=data | {"col_names": names}, desc="removed by cleaning")
    return [own] if len(vectors) else []


def _as_raw(clean: Cleaned, info: mne.Info) -> mne.io.BaseRaw:
    """The pieces end to end, with MNE's marks of a join between them."""
    calibration = _calibration(clean)
    for channel, factor in zip(info["chs"], calibration):
        channel["cal"] = factor
    raw = end_to_end(clean.selection.pieces, info, lambda data: data * calibration[:, None])
    if "eeg" in clean.types:
        raw.set_eeg_reference(projection=True, verbose="error")
    return raw.add_proj(_projectors(clean, raw.ch_names), verbose="error")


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
    set_passband(info, *passband)
    pieces = clean.selection.pieces
    dtype = pieces[0].dtype
    precision = "single" if dtype == np.float32 else "double"
    raw = _as_raw(clean, info)
    raw.save(folder / _SIGNALS, fmt=precision, buffer_size_sec=10, verbose="error")
    if clean.noise is not None:
        noise = clean.noise / np.outer(clean.scales, clean.scales)
        covariance = mne.Covariance(noise, raw.ch_names, [], raw.info["projs"], nfree=1)
        covariance.save(folder / "noise-cov.fif", verbose="error")
    without_signals = replace(clean, selection=replace(clean.selection, pieces=[]))
    layout = (clean.selection.lengths, dtype.name, isinstance(pieces, LazyPieces))
    write_packed(folder / _REST, (without_signals, *layout))


class _SavedPieces(LazyPieces):
    """The pieces in a file of :func:`write_cleaned`, on the data's common scale again."""

    def __init__(self, path: Path, clean: Cleaned, lengths: list[int], precision: str) -> None:
        self.lengths = lengths
        self._raw = mne.io.read_raw_fif(path, verbose="error")
        self._calibration = _calibration(clean)[:, None]
        self._precision = precision

    def read(self, number: int) -> np.ndarray:
        piece = np.empty((len(self._calibration), self.lengths[number]), self._precision)
        for start in range(0, piece.shape[1], _SAMPLES_AT_ONCE):
            part = piece[:, start : start + _SAMPLES_AT_ONCE]
            first = sum(self.lengths[:number]) + start
            part[:] = (
                self._raw.get_data(start=first, stop=first + part.shape[1]) / self._calibration
            )
        return piece


def read_cleaned(folder: Path) -> Cleaned:
    """The value that :func:`write_cleaned` wrote. Pieces that lay on disk then stay there."""
    clean, lengths, precision, stays_on_disk = read_packed(folder / _REST)
    pieces = _SavedPieces(folder / _SIGNALS, clean, lengths, precision)
    selection = replace(clean.selection, pieces=pieces if stays_on_disk else list(pieces))
    return replace(clean, selection=selection)
