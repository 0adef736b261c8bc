"""apply_inverse."""

import logging
import warnings
from typing import Any

import mne
import numpy as np

from bidsapp.errors import VieegError
from bidsapp.inverse.empirical_bayes import WINDOW_S
from bidsapp.methods.built_in.minimum_norm import NOISE_S
from bidsapp.methods.registry import built_ins, method_named, method_names
from bidsapp.settings import Settings, suggestion
from vieeg._channels import Recording
from vieeg._forward import vertices_of
from vieeg._sensors import Sensors
from vieeg._solvers import Call, solver_for

_LEAST_MESH_SOURCES = 5
_MOST_EVENT_SAMPLES = 5000
_LEAST_WMEM_SAMPLES = 64


def _method_name(method: str) -> str:
    known = {name.casefold(): name for name in method_names()}
    if not isinstance(method, str) or method.casefold() not in known:
        allowed = ", ".join(map(repr, known.values()))
        raise ValueError(
            f"Invalid value for the 'method' parameter. Allowed values are {allowed}, but got"
            f" {method!r}."
        )
    return known[method.casefold()]


def _settings(given: dict[str, Any]) -> Settings:
    declared = [setting for method in built_ins().values() for setting in method.settings]
    known = list(dict.fromkeys(["depth", "depth_limit", *(setting.name for setting in declared)]))
    if unknown := sorted(set(given) - set(known)):
        hint = suggestion(unknown[0], known) or f"Its settings are {', '.join(known)}."
        raise TypeError(
            f"apply_inverse() got an unexpected keyword argument {unknown[0]!r}. {hint}".strip()
        )
    plain = {
        name: value.item() if isinstance(value, np.generic) else value
        for name, value in given.items()
    }
    return Settings.from_values(plain, declared)


def _check(call: Call) -> None:
    """Refuse what the method cannot do."""
    method = call.method
    takes_noise_from_start = NOISE_S in method.settings
    is_for_events = "rest" not in method.solves
    name, model, first = method.name, call.sensors.model, call.sensors.pieces[0]
    n_times, sfreq = first.shape[1], model.sfreq
    if method.needs_mesh and len(np.unique(model.triangles)) < max(
        _LEAST_MESH_SOURCES, len(model.positions) / 2
    ):
        raise ValueError(
            f"{name} needs sources that adjoin each other, and the {len(model.positions)} of"
            " forward are too few or too scattered. Restrict it to a larger label, or use"
            " method='mne'."
        )
    if np.iscomplexobj(first) and not (takes_noise_from_start and call.has_noise_cov):
        raise ValueError(
            "inst is complex. Use method='mne' or 'eloreta' with noise_cov, or invert the real"
            " signals."
        )
    if is_for_events and model.noise is None:
        raise ValueError(
            f"{name} needs noise_cov, or an Evoked or Epochs with 10 or more samples of noise"
            " before time 0."
        )
    if is_for_events and not method.is_linear and n_times > _MOST_EVENT_SAMPLES:
        raise ValueError(
            f"{name} is for events of up to {_MOST_EVENT_SAMPLES} samples. Crop inst, or use"
            " method='wmem'."
        )
    if name == "wmem" and n_times < _LEAST_WMEM_SAMPLES:
        raise ValueError(
            f"wmem needs {_LEAST_WMEM_SAMPLES} samples, and inst has {n_times}. Use method='cmem'."
        )
    if name == "lcmv" and n_times * len(call.sensors.pieces) < 2:
        raise ValueError(
            "lcmv takes the data's covariance from inst, which has one sample. Crop the result"
            " instead."
        )
    if takes_noise_from_start and model.noise is None:
        start = np.hstack(call.sensors.pieces)[:, : round(call.settings[NOISE_S] * sfreq)]
        if not np.ptp(start, axis=1).any():
            raise ValueError(f"{name} found no noise in the start of inst. Give noise_cov.")
    if name == "calibrated" and (
        sfreq < 160
        or n_times < (1 if isinstance(call.inst, mne.BaseEpochs) else 3) * WINDOW_S * sfreq
    ):
        raise ValueError(
            f"calibrated needs a Raw of {3 * WINDOW_S:g} s or Epochs of {WINDOW_S:g} s, at 160 Hz"
            " or more."
        )


def _warn_of_unheeded(method: str, given: list[str], heeded: list[str]) -> None:
    if unheeded := [name for name in given if name not in heeded]:
        takes = f"Here it takes {', '.join(heeded)}." if heeded else "It takes no settings."
        message = (
            f"{', '.join(unheeded)}: no effect on {method} with these data and arguments. {takes}"
        )
        warnings.warn(message, RuntimeWarning, stacklevel=3)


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
    """Estimate the sources of MEG or EEG by any registered method.

    Parameters
    ----------
    inst : Raw, Epochs or Evoked
        Bad channels are left out, and all projectors are applied. It is not changed.
    forward : Forward
        On a surface source space, or restricted to a label of one. With free orientations, "lcmv"
        turns each source to where it is strongest.
    method : str
        "wmem", "cmem", "mne", "eloreta", "lcmv", "calibrated", "dspm", "sloreta", "dipole", or one
        that an installed package registers. Case does not matter.
    noise_cov : Covariance or None
        Of single trials. As in MNE, it also sets the rank. By default each method has its own
        estimate, which for most is the variances before time 0.
    seed : int
        Of the surrogate from which wMEM takes its noise at rest.
    verbose : bool, str, int or None
        As in MNE. Progress bars show at "info".
    **settings
        depth, depth_limit, and the methods' own, such as mne_snr. One that has no effect gives a
        RuntimeWarning.

    Returns
    -------
    SourceEstimate, or for Epochs a list of them
        At the times of ``inst``: signed currents along the cortex's normals, in A m. "dspm" and
        "sloreta" give a statistic without sign or unit, and "dipole" the share of the whitened
        field that a dipole at each source explains, from 0 to 1.
    """
    if not isinstance(inst, Recording):
        raise TypeError(
            f"inst must be an instance of Raw, Epochs or Evoked, got {type(inst).__name__} instead"
        )
    if not isinstance(noise_cov, mne.Covariance | None):
        raise TypeError(
            f"noise_cov must be an instance of Covariance or None, got {type(noise_cov).__name__}"
            " instead"
        )
    name = _method_name(method)
    try:
        with mne.use_log_level(logging.getLogger("mne").level if verbose is None else verbose):
            chosen = _settings(settings)
            sensors = Sensors.of(inst, forward, noise_cov, chosen.sources.depth_limit)
            call = Call(
                method_named(name),
                inst,
                sensors,
                noise_cov is not None,
                mne.forward.is_fixed_orient(forward),
                chosen,
                seed,
            )
            _check(call)
            solver = solver_for(call)
            _warn_of_unheeded(name, [*settings, *(["seed"] if seed != 0 else [])], solver.heeded)
            currents = solver.solve()
    except VieegError as error:
        raise ValueError(str(error)) from error.__cause__
    subject = forward["src"][0].get("subject_his_id")
    estimates = [
        mne.SourceEstimate(
            own, vertices_of(forward), inst.times[0], 1 / inst.info["sfreq"], subject
        )
        for own in np.split(currents, len(sensors.pieces), axis=1)
    ]
    return estimates if isinstance(inst, mne.BaseEpochs) else estimates[0]
