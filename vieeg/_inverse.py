"""apply_inverse."""

import logging
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import mne
import numpy as np
from tqdm import tqdm

from bidsapp.errors import VieegError
from bidsapp.inverse.empirical_bayes import WINDOW_S
from bidsapp.inverse.estimate import SourceEstimate
from bidsapp.inverse.mem.coherent import fit_cmem, unit_baseline
from bidsapp.inverse.mem.geometry import Geometry
from bidsapp.inverse.mem.transient import wmem_of_average
from bidsapp.inverse.mem.wavelet_estimate import WaveletEstimate
from bidsapp.inverse.minimum_norm import whitener
from bidsapp.inverse.sensor_model import SensorModel
from bidsapp.methods import minimum_norm, wmem
from bidsapp.methods.registry import BUILT_IN, method_named, method_names
from bidsapp.settings import Settings, suggestion
from bidsapp.threads import blocks
from vieeg._forward import along_normals, vertices_of
from vieeg._sensors import Recording, Sensors

_ON_A_MESH = ("wmem", "cmem", "calibrated")
_MOST_CMEM_SAMPLES = 5000
_LEAST_WMEM_SAMPLES = 64


@dataclass(frozen=True)
class _Problem:
    model: SensorModel
    settings: Settings

    def progress(self, steps: range, label: str) -> Iterable[int]:
        return tqdm(steps, desc=label, disable=not logging.getLogger("mne").isEnabledFor(logging.INFO))


def _method_name(method: str) -> str:
    known = {name.casefold(): name for name in (*method_names(), "cmem")}
    if not isinstance(method, str) or method.casefold() not in known:
        allowed = ", ".join(map(repr, known.values()))
        raise ValueError(f"Invalid value for the 'method' parameter. Allowed values are {allowed}, but got {method!r}.")
    return known[method.casefold()]


def _settings(given: dict[str, Any]) -> Settings:
    declared = [setting for name in BUILT_IN for setting in method_named(name).settings]
    known = list(dict.fromkeys(["depth", "depth_limit", *(setting.name for setting in declared)]))
    if unknown := sorted(set(given) - set(known)):
        hint = suggestion(unknown[0], known) or f"Its settings are {', '.join(known)}."
        raise TypeError(f"apply_inverse() got an unexpected keyword argument {unknown[0]!r}. {hint}".strip())
    return Settings.from_values(given, declared)


def _check(name: str, inst: Recording, model: SensorModel) -> None:
    """Refuse what the method cannot do."""
    n_times, sfreq = len(inst.times), model.sfreq
    if name in _ON_A_MESH and len(model.triangles) < len(model.positions) / 2:
        raise ValueError(f"{name} needs a source space with a mesh. Use spacing='oct6' in mne.setup_source_space.")
    if name == "cmem" and model.noise is None:
        raise ValueError("cmem needs noise_cov, or an Evoked or Epochs with 10 or more samples of noise before time 0.")
    if name == "cmem" and n_times > _MOST_CMEM_SAMPLES:
        raise ValueError(f"cmem is for events of up to {_MOST_CMEM_SAMPLES} samples. Crop inst, or use method='wmem'.")
    if name == "wmem" and n_times < _LEAST_WMEM_SAMPLES:
        raise ValueError(f"wmem needs {_LEAST_WMEM_SAMPLES} samples, and inst has {n_times}. Use method='cmem'.")
    if name == "calibrated" and (
        sfreq < 160 or n_times < (1 if isinstance(inst, mne.BaseEpochs) else 3) * WINDOW_S * sfreq
    ):
        raise ValueError(
            f"calibrated needs a Raw of {3 * WINDOW_S:g} s or Epochs of {WINDOW_S:g} s, at 160 Hz or more."
        )


def _mem_of_events(name: str, sensors: Sensors, problem: _Problem) -> np.ndarray:
    """Each piece by itself, whitened by the noise."""
    model, settings = problem.model, problem.settings
    assert model.noise is not None
    white = whitener(model.noise, model.basis, settings[minimum_norm.NOISE_LOADING])
    geometry = Geometry.of(white @ model.gain, model.triangles, model.depth_norms)
    options = {"depth": settings.depth, "neighbourhood": settings[wmem.NEIGHBOURHOOD]}
    currents = []
    for index in problem.progress(range(len(sensors.pieces)), name):
        data = white @ sensors.pieces[index]
        if name == "cmem":
            currents.append(fit_cmem(data, geometry, unit_baseline(len(data)), **options).sources)
        else:
            margin = data.shape[1] // 3  # for the taper to fall on
            padded = np.pad(data, ((0, 0), (margin, margin)), "reflect")
            sources = wmem_of_average(padded, geometry, prior=settings[wmem.PRIOR], **options)
            currents.append(sources[:, margin:-margin])
    return np.hstack(currents)


def _all_sources(estimate: SourceEstimate, problem: _Problem) -> np.ndarray:
    if isinstance(estimate, WaveletEstimate):
        return estimate.all_sources()
    rows = blocks(len(problem.model.positions), 1024)
    return np.vstack([estimate.sources(rows[index]) for index in problem.progress(range(len(rows)), "Sources")])


def _currents(name: str, inst: Recording, sensors: Sensors, problem: _Problem, seed: int) -> np.ndarray:
    """sources x times, with the pieces side by side."""
    if name == "cmem" or (name == "wmem" and isinstance(inst, mne.Evoked) and problem.model.noise is not None):
        return _mem_of_events(name, sensors, problem)
    has_no_noise_floor = name == "wmem" and problem.settings[wmem.PRIOR] == "fixed"
    if has_no_noise_floor and (lowpass := inst.info["lowpass"]) < inst.info["sfreq"] / 6:
        warnings.warn(
            "wmem takes its noise from an eighth to a quarter of the sampling rate, which the low-pass filter has "
            f"emptied, so it will fit noise. Use inst.resample({4 * lowpass:.0f}) first.",
            RuntimeWarning,
            stacklevel=3,
        )
    return _all_sources(method_named(name).fit(problem, sensors.pieces, np.random.default_rng(seed)), problem)


def apply_inverse(
    inst: Recording,
    forward: mne.Forward,
    method: str = "wmem",
    noise_cov: mne.Covariance | None = None,
    *,
    seed: int = 0,
    verbose: bool | str | int | None = None,
    **settings: Any,
) -> mne.SourceEstimate | list[mne.SourceEstimate]:
    """Estimate the currents along the cortex's normals, in A m.

    Parameters
    ----------
    inst : Raw, Epochs or Evoked. Bad channels are left out, and all projectors are applied. It is not changed.
    forward : on a surface source space, with free or fixed orientations.
    method : "wmem", "cmem", "mne", "eloreta", "lcmv", "calibrated", or one that an installed package registers.
    noise_cov : of single trials. By default the variances before time 0, and in a Raw each method's own estimate.
    seed : of wMEM's noise surrogate.
    verbose : as in MNE. Progress bars show at "info".
    **settings : depth, depth_limit, and the methods' own, such as mne_snr.

    Returns
    -------
    A SourceEstimate at the times of ``inst``; for Epochs a list of them.
    """
    if not isinstance(inst, Recording):
        raise TypeError(f"inst must be an instance of Raw, Epochs or Evoked, got {type(inst).__name__} instead")
    if not isinstance(noise_cov, mne.Covariance | None):
        raise TypeError(f"noise_cov must be an instance of Covariance or None, got {type(noise_cov).__name__} instead")
    name = _method_name(method)
    try:
        with mne.use_log_level(logging.getLogger("mne").level if verbose is None else verbose):
            chosen = _settings(settings)
            sensors = Sensors.of(inst, forward, along_normals(forward), noise_cov, chosen.depth_limit)
            _check(name, inst, sensors.model)
            currents = _currents(name, inst, sensors, _Problem(sensors.model, chosen), seed)
    except VieegError as error:
        raise ValueError(str(error)) from error.__cause__
    if not np.isfinite(currents[:, 0]).all():
        raise ValueError(f"{name} found no noise in the start of inst. Give noise_cov.")
    subject = forward["src"][0].get("subject_his_id")
    estimates = [
        mne.SourceEstimate(own, vertices_of(forward), inst.times[0], 1 / inst.info["sfreq"], subject)
        for own in np.split(currents, len(sensors.pieces), axis=1)
    ]
    return estimates if isinstance(inst, mne.BaseEpochs) else estimates[0]
