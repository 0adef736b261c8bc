"""From MNE's objects to arrays, with bad channels, projectors, references and sensor types dealt with."""

from dataclasses import dataclass
from typing import TypeAlias

import mne
import numpy as np
from mne._fiff.proj import make_projector

from bidsapp.inverse.minimum_norm import limited_norms
from bidsapp.inverse.sensor_model import SensorModel
from bidsapp.preprocessing.cleaning import sss_rank
from bidsapp.preprocessing.sensors import signal_space, type_scales
from vieeg._forward import free_gain, triangles_of

Recording: TypeAlias = mne.io.BaseRaw | mne.BaseEpochs | mne.Evoked

_LEAST_CHANNELS = 4
_LEAST_BASELINE = 10  # samples


def _compensation_grades(info: mne.Info, names: list[str]) -> set[int]:
    return {int(channel["coil_type"]) >> 16 for channel in info["chs"] if channel["ch_name"] in names}


def good_channels(info: mne.Info, forward: mne.Forward, noise_cov: mne.Covariance | None) -> list[str]:
    """Those that all three have, and that neither the data nor the covariance marks bad."""
    bad = {*info["bads"], *(noise_cov["bads"] if noise_cov else ())}
    known = set(forward.ch_names) & set(noise_cov.ch_names if noise_cov else forward.ch_names)
    picks = mne.pick_types(info, meg=True, eeg=True, ref_meg=False, exclude=[])
    names = [name for pick in picks if (name := info.ch_names[pick]) in known - bad]
    if len(names) < _LEAST_CHANNELS:
        others = "forward and noise_cov" if noise_cov else "forward"
        raise ValueError(
            f"inst has {len(names)} good MEG or EEG channels in common with {others}. "
            "Check ch_names and info['bads'], and make the forward solution from this info."
        )
    if (ours := _compensation_grades(info, names)) != (theirs := _compensation_grades(forward["info"], names)):
        raise ValueError(
            f"The compensation grade of inst ({max(ours)}) and of forward ({max(theirs)}) do not match. "
            "Use apply_gradient_compensation, or make the forward solution again."
        )
    return names


def _projector(info: mne.Info, names: list[str], noise_cov: mne.Covariance | None) -> np.ndarray:
    """All projectors, applied or not, and the average reference, which makes any earlier reference not matter."""
    projectors = [*info["projs"], *(noise_cov["projs"] if noise_cov else ())]
    if eeg := [name for name, kind in zip(names, info.get_channel_types(names)) if kind == "eeg"]:
        ones = {"nrow": 1, "ncol": len(eeg), "row_names": None, "col_names": eeg, "data": np.ones((1, len(eeg)))}
        projectors.append(mne.Projection(data=ones))
    return make_projector(projectors, names)[0]


def _covariance(noise_cov: mne.Covariance, names: list[str]) -> np.ndarray:
    rows = [noise_cov.ch_names.index(name) for name in names]
    return (np.diag(noise_cov.data) if noise_cov["diag"] else noise_cov.data)[np.ix_(rows, rows)]


def _scales(data: np.ndarray, types: np.ndarray, covariance: np.ndarray | None) -> np.ndarray:
    """For each channel, a factor that gives all sensor types the same noise."""
    if len(set(types)) == 1:
        return np.ones(len(types))
    if covariance is None:
        return type_scales(data, types)
    levels = {kind: np.sqrt(np.median(covariance.diagonal()[types == kind])) for kind in set(types)}
    return np.array([levels[types[0]] / levels[kind] for kind in types])


def _require_signal(data: np.ndarray, names: list[str], types: np.ndarray) -> None:
    if not (is_finite := np.isfinite(data).all(axis=1)).all():
        raise ValueError(f"{names[is_finite.argmin()]} has NaN or inf. Crop inst, or add it to info['bads'].")
    is_flat = (np.ptp(data, axis=1) == 0) & (data.shape[1] > 1)
    if is_flat[types == "eeg"].sum() == 1:  # the reference
        is_flat[types == "eeg"] = False
    if is_flat.any():
        raise ValueError(f"{names[is_flat.argmax()]} is flat. Add it to info['bads'].")


def _basis(
    info: mne.Info, data: np.ndarray, noise: np.ndarray | None, projector: np.ndarray, types: np.ndarray
) -> np.ndarray:
    """sensors x rank. SSS and ICA lower the rank further than the projectors, which only enough data can show."""
    after_sss = sss_rank(info) if (types != "eeg").any() else None
    header_rank = after_sss and after_sss + int((types == "eeg").sum())
    if data.shape[1] > 4 * len(data) or (header_rank and data.shape[1] > header_rank):
        return signal_space(data, projector, header_rank)
    if noise is None:
        return signal_space(projector, projector, None)
    variances, modes = np.linalg.eigh(noise)
    return signal_space(modes * np.sqrt(variances.clip(0)), projector, header_rank)


@dataclass(frozen=True)
class Sensors:
    """``pieces`` are sensors x times: a Raw's or an Evoked's data, or each epoch."""

    pieces: list[np.ndarray]
    model: SensorModel

    @classmethod
    def of(
        cls, inst: Recording, forward: mne.Forward, fixed: mne.Forward, noise_cov: mne.Covariance | None, limit: float
    ) -> "Sensors":
        """``fixed`` is ``forward`` along its normals, and ``limit`` that of the depth weights."""
        info = inst.info
        names = good_channels(info, forward, noise_cov)
        types = np.array(info.get_channel_types(names))
        data = inst.get_data(names)
        if not data.size:
            raise ValueError("inst holds no epochs. Check its drop_log.")
        n_pieces = len(data) if data.ndim == 3 else 1
        data = np.hstack(data) if data.ndim == 3 else data
        _require_signal(data, names, types)

        covariance = _covariance(noise_cov, names) / getattr(inst, "nave", 1) if noise_cov else None
        projector = _projector(info, names, noise_cov)
        data = projector @ data
        scales = _scales(data, types, covariance)
        data *= scales[:, None]
        operator = scales[:, None] * projector
        noise = None if covariance is None else operator @ covariance @ operator.T
        basis = _basis(info, data, noise, operator / scales, types)
        operator = basis @ (basis.T @ operator)
        pieces = np.split(basis @ (basis.T @ data), n_pieces, axis=1)
        if noise is None and not isinstance(inst, mne.io.BaseRaw) and (inst.times < 0).sum() >= _LEAST_BASELINE:
            variances = np.mean(
                [piece.compress(inst.times < 0, axis=1).var(axis=1, ddof=1) for piece in pieces], axis=0
            )
            noise = np.diag(variances) if variances.all() else None

        rows = [forward.ch_names.index(name) for name in names]
        free = np.tensordot(operator, free_gain(forward)[rows], 1)
        model = SensorModel(
            gain=operator @ fixed["sol"]["data"][rows],
            free_gain=free,
            dipole_rank=min(free.shape[2], 3 if "eeg" in types else 2),
            depth_norms=limited_norms(np.linalg.norm(free, axis=(0, 2)), limit),
            positions=fixed["source_rr"],
            triangles=triangles_of(fixed),
            basis=basis,
            sensor_patterns=operator / scales,
            noise=noise,
            is_eeg=set(types) == {"eeg"},
            sfreq=info["sfreq"],
        )
        return cls(pieces, model)
