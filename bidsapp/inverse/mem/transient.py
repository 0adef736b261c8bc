"""wMEM on a short average, such as a spike's (Afnan 2024, section 7.5.5)."""

import numpy as np
from scipy import signal

from bidsapp.inverse.mem import parcels, priors, wavelets
from bidsapp.inverse.mem.geometry import Geometry
from bidsapp.inverse.mem.resting import SOURCE_UNIT
from bidsapp.inverse.mem.solver import solve_dual

_PADDING = 4  # times its length; the transform leaves out what is slower than an eighth of the whole


def wmem_of_average(data: np.ndarray, geometry: Geometry, *, depth: float, neighbourhood: int = 4) -> np.ndarray:
    """sources x times in A m. ``data`` (sensors x times) and the gain are whitened, so that the noise has unit size."""
    geometry.check("data", data, 16)
    n_times = data.shape[1]
    margin = _PADDING * n_times // 2
    unit = geometry.scale * SOURCE_UNIT
    padded = np.pad(data * signal.windows.tukey(n_times, 0.4) / unit, ((0, 0), (margin, margin)))
    coefficients = wavelets.transform(padded.T)
    rows = wavelets.select_boxes(coefficients, padded.shape[1]).row
    boxes = coefficients[rows].T

    labels = parcels.grow_parcels(parcels.msp_scores(boxes, *geometry.modes), geometry.neighbours, neighbourhood)
    model = priors.parcel_model(geometry.gain, labels, geometry.smoothing, depth, geometry.depth_norms)
    alpha = priors.wavelet_activation(boxes, *geometry.modes, labels)
    operator = priors.prior_minimum_norm(boxes, geometry.gain, depth, geometry.depth_norms)[0]
    eta = priors.parcel_energy(boxes, operator, labels)
    solution = solve_dual(model, boxes, np.full(len(data), unit**-2.0), alpha, eta)

    each_box = np.zeros((len(coefficients), len(rows)))
    each_box[rows, np.arange(len(rows))] = 1
    shapes = wavelets.inverse_transform(each_box, padded.shape[1])[margin : margin + n_times]
    sources = np.zeros((len(geometry.visible), n_times))
    sources[geometry.visible] = ((solution.posterior * eta)[labels] * (model.kernel @ solution.dual)) @ shapes.T
    return SOURCE_UNIT * sources
