"""Maps that say where a field comes from and not how strong its source is: dSPM, sLORETA and the
dipole scan.

All take sources of any orientation, since a template's folds are not the person's. Arrays are
whitened by the noise.
"""

from dataclasses import dataclass

import numpy as np

from bidsapp.inverse.minimum_norm import minimum_norm_operator


@dataclass(frozen=True)
class Scan:
    """Each place's value is the length of its few ``filters`` applied to the field."""

    filters: np.ndarray  # places x orientations x sensors

    def __call__(self, fields: np.ndarray) -> np.ndarray:
        """From sensors x n to places x n."""
        outputs = self.filters.reshape(-1, len(fields)) @ fields
        return np.linalg.norm(outputs.reshape(*self.filters.shape[:2], -1), axis=1)


def free_minimum_norm(
    gain: np.ndarray, *, depth: float, snr: float, depth_norms: np.ndarray
) -> np.ndarray:
    """places x orientations x sensors, for a ``gain`` of sensors x places x orientations."""
    count = gain.shape[2]
    flat = gain.reshape(len(gain), -1)
    operator = minimum_norm_operator(
        flat, np.eye(len(gain)), depth=depth, snr=snr, depth_norms=depth_norms.repeat(count)
    )
    return operator.reshape(-1, count, len(gain))


def dspm(operator: np.ndarray, noise: np.ndarray) -> Scan:
    """The :func:`free_minimum_norm` over the RMS that the covariance ``noise`` gives it (Dale et
    al. 2000).
    """
    return Scan(operator / np.sqrt(((operator @ noise) * operator).sum(axis=(1, 2), keepdims=True)))


def sloreta(operator: np.ndarray, gain: np.ndarray, variances: np.ndarray) -> Scan:
    """The same over the RMS that its own prior, with these source ``variances``, gives it
    (Pascual-Marqui 2002).
    """
    expected = variances * np.einsum("pks,spk->p", operator, gain)
    scan = operator / np.sqrt(expected)[:, None, None]
    # About one for noise alone.
    return Scan(scan / np.sqrt(np.square(scan).sum(axis=(1, 2)).mean()))


def dipole_scan(gain: np.ndarray, rank: int) -> Scan:
    """The length of the part of the field that one dipole explains, in its ``rank`` best-seen
    orientations.
    """
    leads = gain.transpose(1, 2, 0)
    power, turns = (part[..., -rank:] for part in np.linalg.eigh(leads @ leads.mT))
    return Scan(turns.mT @ leads / np.sqrt(power)[..., None])


def main_orientations(operator: np.ndarray, data: np.ndarray, sample: int) -> np.ndarray:
    """places x 3: the direction in which each place's minimum norm varies most, pointing as it does
    at ``sample``.
    """
    currents = operator @ data
    directions = np.linalg.eigh(currents @ currents.mT)[1][..., -1]
    return directions * np.where(
        (directions * currents[..., sample]).sum(axis=1, keepdims=True) < 0, -1, 1
    )
