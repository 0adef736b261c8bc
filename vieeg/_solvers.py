"""How each method solves MNE's kinds of data, and which arguments it then heeds."""

import logging
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial

import mne
import numpy as np
from tqdm import tqdm

from bidsapp.inverse.beamformer import lcmv_filters
from bidsapp.inverse.estimate import SourceCurrents
from bidsapp.inverse.mem.coherent import fit_cmem, unit_baseline
from bidsapp.inverse.mem.geometry import Geometry
from bidsapp.inverse.mem.resting import fit_wmem
from bidsapp.inverse.mem.transient import wmem_of_average
from bidsapp.inverse.mem.wavelet_estimate import WaveletEstimate
from bidsapp.inverse.minimum_norm import whitener
from bidsapp.inverse.sensor_model import SensorModel
from bidsapp.methods.built_in import calibrated, lcmv, wmem
from bidsapp.methods.built_in.minimum_norm import NOISE_LOADING, NOISE_S, SNR
from bidsapp.methods.registry import method_named
from bidsapp.preprocessing.cleaning import sss_rank
from bidsapp.settings import Settings
from bidsapp.threads import blocks
from vieeg._channels import Recording
from vieeg._sensors import Sensors

_USERS_CALL = 3  # the stack level of a solver's warning


def _progress(steps: range, label: str) -> Iterable[int]:
    return tqdm(steps, desc=label, disable=not logging.getLogger("mne").isEnabledFor(logging.INFO))


@dataclass(frozen=True)
class _Problem:
    model: SensorModel
    settings: Settings

    def progress(self, steps: range, label: str) -> Iterable[int]:
        return _progress(steps, label)


@dataclass(frozen=True)
class Call:
    """The arguments of one call of apply_inverse, checked."""

    method: str
    inst: Recording
    sensors: Sensors
    has_noise_cov: bool
    is_fixed: bool  # whether the forward solution's orientations are
    settings: Settings
    seed: int


@dataclass(frozen=True)
class Solver:
    """``solve`` gives sources x times in A m, with the pieces side by side."""

    solve: Callable[[], np.ndarray]
    heeded: list[str]  # the settings, and the seed, that have an effect


def _all_sources(estimate: SourceCurrents, n_sources: int) -> np.ndarray:
    if isinstance(estimate, WaveletEstimate):
        return estimate.all_sources()
    rows = blocks(n_sources, 1024)
    return np.vstack(
        [estimate.sources(rows[index]) for index in _progress(range(len(rows)), "Sources")]
    )


def _as_in_the_app(call: Call, sensors: Sensors) -> np.ndarray:
    problem = _Problem(sensors.model, call.settings)
    estimate = method_named(call.method).fit(
        problem, sensors.pieces, np.random.default_rng(call.seed)
    )
    return _all_sources(estimate, len(sensors.normals))


def _mem_of_events(call: Call) -> np.ndarray:
    """Each piece by itself, whitened by the noise."""
    settings = call.settings
    white = call.sensors.whitened(settings[NOISE_LOADING])
    geometry = Geometry.of(white.model.gain, white.model.triangles, white.model.depth_norms)
    options = {"depth": settings.sources.depth, "neighbourhood": settings[wmem.NEIGHBOURHOOD]}
    of_wmem = {"prior": settings[wmem.PRIOR], "energy_share": settings[wmem.ENERGY_SHARE]}
    currents = []
    for index in _progress(range(len(white.pieces)), call.method):
        data = white.pieces[index]
        if call.method == "cmem":
            currents.append(fit_cmem(data, geometry, unit_baseline(len(data)), **options).sources)
        else:
            margin = data.shape[1] // 3  # for the taper to fall on
            padded = np.pad(data, ((0, 0), (margin, margin)), "reflect")
            currents.append(
                wmem_of_average(padded, geometry, **options, **of_wmem)[:, margin:-margin]
            )
    return np.hstack(currents)


def _wmem_at_rest(call: Call) -> np.ndarray:
    """A noise covariance takes the place of the surrogate that would otherwise set each second's
    noise.
    """
    settings, info = call.settings, call.inst.info
    if (
        not call.has_noise_cov
        and settings[wmem.PRIOR] == "fixed"
        and info["lowpass"] < info["sfreq"] / 6
    ):
        warnings.warn(
            "wmem takes its noise from an eighth to a quarter of the sampling rate, which the"
            " low-pass filter has emptied, so it will fit noise. Use"
            f" inst.resample({4 * info['lowpass']:.0f}) first.",
            RuntimeWarning,
            stacklevel=_USERS_CALL,
        )
    sensors = (
        call.sensors.whitened(settings[NOISE_LOADING])
        if call.has_noise_cov
        else call.sensors.within_data()
    )
    model = sensors.model
    return fit_wmem(
        sensors.pieces,
        model.gain,
        model.triangles,
        model.sfreq,
        depth=settings.sources.depth,
        rng=np.random.default_rng(call.seed),
        depth_norms=model.depth_norms,
        neighbourhood=settings[wmem.NEIGHBOURHOOD],
        energy_share=settings[wmem.ENERGY_SHARE],
        prior=settings[wmem.PRIOR],
        noise_variance=1.0 if call.has_noise_cov else None,
        progress=partial(_progress, label="wMEM"),
    ).all_sources()


def _beamformer(call: Call) -> np.ndarray:
    """As MNE's: whitened by ``noise_cov`` alone, and along the normals if the forward solution is
    fixed.
    """
    sensors = call.sensors.whitened(0) if call.has_noise_cov else call.sensors
    if sss_rank(call.inst.info):
        sensors = sensors.within_data()
    model, data = sensors.model, np.hstack(sensors.pieces)
    rank = model.basis.shape[1]
    if data.shape[1] <= rank:
        warnings.warn(
            f"lcmv takes the data's covariance from inst, whose {data.shape[1]} samples are too few"
            f" for its rank of {rank}, so it may cancel sources. Give the Epochs or the Raw, or"
            " raise lcmv_loading.",
            RuntimeWarning,
            stacklevel=_USERS_CALL,
        )
    # MNE's is a share of the mean over channels.
    loading = call.settings[lcmv.LOADING] * rank / len(data)
    is_free = not call.is_fixed
    filters = lcmv_filters(
        model.free_gain if is_free else model.gain[..., None],
        whitener(np.cov(data), model.basis, loading),
        unit_gain=call.settings[lcmv.UNIT_GAIN],
        rank=model.dipole_rank if is_free else 1,
        normals=sensors.normals if is_free else None,
    )
    return filters @ data


def solver_for(call: Call) -> Solver:
    """By the method, the kind of data and what is known of the noise."""
    sensors = call.sensors
    has_noise = sensors.model.noise is not None
    depth = ["depth", "depth_limit"] if call.settings.sources.depth else ["depth"]
    of_mem = [*depth, wmem.NEIGHBOURHOOD.name]
    of_wmem = [*of_mem, wmem.PRIOR.name, wmem.ENERGY_SHARE.name]
    linear = [SNR.name, NOISE_LOADING.name, *([] if has_noise else [NOISE_S.name])]
    match call.method:
        case "cmem":
            return Solver(partial(_mem_of_events, call), [*of_mem, NOISE_LOADING.name])
        case "wmem" if isinstance(call.inst, mne.Evoked) and has_noise:
            return Solver(partial(_mem_of_events, call), [*of_wmem, NOISE_LOADING.name])
        case "wmem":
            return Solver(
                partial(_wmem_at_rest, call),
                [*of_wmem, NOISE_LOADING.name if call.has_noise_cov else "seed"],
            )
        case "lcmv":
            return Solver(partial(_beamformer, call), [lcmv.LOADING.name, lcmv.UNIT_GAIN.name])
        case "mne":
            return Solver(partial(_as_in_the_app, call, sensors), [*depth, *linear])
        case "eloreta":
            return Solver(partial(_as_in_the_app, call, sensors), linear)
        case "calibrated":
            return Solver(
                partial(_as_in_the_app, call, sensors.within_data()),
                [calibrated.SMOOTHNESS_MM.name],
            )
    own = [setting.name for setting in method_named(call.method).settings]
    if call.has_noise_cov:  # a user's function has no argument for it
        white = sensors.whitened(call.settings[NOISE_LOADING], keep_unit=True)
        return Solver(partial(_as_in_the_app, call, white), [*own, NOISE_LOADING.name])
    return Solver(partial(_as_in_the_app, call, sensors), own)
