"""What fooof has no public way to do. The caller imports fooof, which has side effects."""

from typing import Any

import numpy as np


def set_peak_overlap(model: Any, deviations: float) -> None:
    """Have a FOOOF model drop the lower of two peaks that overlap within so many ``deviations``."""
    model._gauss_overlap_thresh = deviations


def robust_aperiodic_fit(model: Any, frequencies: np.ndarray) -> np.ndarray:
    """A fitted model's first aperiodic fit, above which it searched: offset, (knee,) exponent."""
    return model._robust_ap_fit(frequencies, model.power_spectrum)
