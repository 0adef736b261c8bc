"""Band power against a norm (Taylor et al. 2022; Owen et al. 2023).

Leaving people out sets the thresholds.
"""

from dataclasses import dataclass

import numpy as np

MIN_CONTROLS = 10
_MIN_NORM_CHANNELS = 5
MIN_OWN_CHANNELS = 8  # for a median that stands for the person


def z_scores(values: np.ndarray, norm: np.ndarray) -> np.ndarray:
    """Of ``values`` against those people on the first axis of ``norm`` who have a value there.

    NaN where they are all alike, or where the gaps leave fewer than ``MIN_CONTROLS`` of them.
    """
    known = np.ma.masked_invalid(norm)
    spread = known.std(axis=0, ddof=1).filled(0)
    is_usable = (known.count(axis=0) >= min(MIN_CONTROLS, len(norm))) & (spread > 1e-12)
    return (values - known.mean(axis=0).filled(np.nan)) / np.where(is_usable, spread, np.nan)


def local_excess(logarithms: np.ndarray, norm: np.ndarray) -> np.ndarray:
    """regions x bands, in SD: the excess over the ``norm`` (people x regions x bands), beyond the
    person's median.

    People differ in their whole spectrum, which that median takes out. All regions share their
    band's SD: few controls give some region too small a one, which would draw the peak to it.
    """

    def local(departures: np.ndarray) -> np.ndarray:
        return departures - np.median(departures, axis=-2, keepdims=True)

    variances = local(norm - norm.mean(axis=0)).var(axis=0, ddof=1)
    return local(logarithms - norm.mean(axis=0)) / np.sqrt(variances.mean(axis=0))


@dataclass(frozen=True)
class Threshold:
    """What a healthy value exceeds with a chance of at most ``error_rate``."""

    value: float
    error_rate: float

    @classmethod
    def of(cls, healthy: np.ndarray, alpha: float) -> "Threshold":
        """One more value from the same source is as likely to take any rank among them."""
        above = max(1, int(alpha * (len(healthy) + 1) + 1e-9))
        return cls(float(np.sort(healthy)[-above]), above / (len(healthy) + 1))


def control_threshold(norm: np.ndarray, alpha: float) -> Threshold:
    """For a person's largest :func:`local_excess`, from each control's against the others."""
    return Threshold.of(
        np.array([local_excess(own, np.delete(norm, k, 0)).max() for k, own in enumerate(norm)]),
        alpha,
    )


@dataclass(frozen=True)
class ChannelNorm:
    """An atlas of intracranial channels."""

    logarithms: np.ndarray  # channels x bands
    regions: np.ndarray
    patients: np.ndarray

    def _without(self, patient: object) -> "ChannelNorm":
        kept = self.patients != patient
        return ChannelNorm(self.logarithms[kept], self.regions[kept], self.patients[kept])

    def scores(self, logarithms: np.ndarray, regions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For one person's channels x bands: z against their regions, and its size beyond the
        person's median.

        NaN where the atlas has too few channels in the region.
        """
        departures, spreads = np.full((2, *logarithms.shape), np.nan)
        for region in np.unique(regions):
            if len(norm := self.logarithms[self.regions == region]) >= _MIN_NORM_CHANNELS:
                departures[regions == region] = logarithms[regions == region] - norm.mean(axis=0)
                spreads[regions == region] = norm.std(axis=0, ddof=1)
        known = np.isfinite(departures).all(axis=1)
        usual = np.median(departures[known], axis=0) if known.sum() >= MIN_OWN_CHANNELS else np.nan
        return departures / spreads, np.abs(departures - usual) / spreads

    def left_out_scores(self) -> np.ndarray:
        """Each channel's largest score over the bands, against the other patients; only those that
        have one.
        """
        sizes = []
        for patient in np.unique(self.patients):
            own = self.patients == patient
            sizes += (
                self._without(patient)
                .scores(self.logarithms[own], self.regions[own])[1]
                .max(axis=1)
                .tolist()
            )
        return np.array(sizes)[np.isfinite(sizes)]
