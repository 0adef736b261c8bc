"""A filter's cutoffs as people and machines write them.

Each pair is a high-pass and a low-pass, in Hz.
"""

import re
from collections.abc import Sequence

import numpy as np

Cutoffs = tuple[float, float]

UNFILTERED: Cutoffs = (0.0, np.inf)
LEAST_LOW_PASS_HZ = 15.0  # a lone cutoff above this is a low-pass, whatever it is called
_LONGEST_TEXT = 200
_QUANTITY = (
    r"([+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[+-]?\d+)?)\s*(?:(khz|mhz|hz|ms|sec(?:ond)?s?|s)(?![a-z]))?"
)
# No amplifier of the brain's signals reaches megahertz.
_HERTZ = {"": 1.0, "hz": 1.0, "khz": 1e3, "mhz": 1e-3}
_HIGH_PASS, _LOW_PASS = (
    "hpf?|high.?pass|lff?|low.?cut(?:.?off)?",
    "lpf?|low.?pass|hff?|high.?cut(?:.?off)?",
)
_TIME_CONSTANT = "tc|time.?constant"


def _hertz(number: str, unit: str) -> float:
    """Convert a cutoff to Hz; 0 if there is no filter.

    A time t is a first-order filter's time constant, whose cutoff is 1 / (2 pi t).
    """
    value = float(number.replace(",", "."))
    if not 0 < value < np.inf:
        return 0.0
    if unit in _HERTZ:
        return value * _HERTZ[unit]
    return (1000 if unit == "ms" else 1) / (2 * np.pi * value)


def _by_size(frequencies: Sequence[float]) -> Cutoffs:
    """Tell the high-pass from the low-pass by their sizes, whatever they are called.

    BIDS once had low_cutoff and high_cutoff the other way round, and exporters swap HP and LP too.
    """
    known = sorted(hertz for hertz in frequencies if hertz > 0)
    if len(known) == 1:
        return (0.0, known[0]) if known[0] > LEAST_LOW_PASS_HZ else (known[0], np.inf)
    return (known[0], known[-1]) if known else UNFILTERED


def cell_cutoffs(*cells: str) -> Cutoffs:
    """Read the cutoffs in the cells low_cutoff and high_cutoff of channels.tsv.

    DC, Inf, off and any other word stand for no filter.
    """
    matches = (re.fullmatch(_QUANTITY, cell.strip().lower()[:_LONGEST_TEXT]) for cell in cells)
    return _by_size([_hertz(*match.groups("")) for match in matches if match])


def prefiltering_cutoffs(text: str) -> Cutoffs:
    """Read the cutoffs in an EDF or BDF header's field, such as "HP:10 s LP:2 kHz N:50Hz"."""

    def stated(keys: str, usual_unit: str = "") -> list[float]:
        found = re.findall(
            rf"(?<![a-z])(?:{keys})\s*(?:filter)?\s*[:=]?\s*{_QUANTITY}",
            text.lower()[:_LONGEST_TEXT],
        )
        return [hertz for number, unit in found if (hertz := _hertz(number, unit or usual_unit))]

    high_pass = max([*stated(_HIGH_PASS), *stated(_TIME_CONSTANT, "s")], default=0.0)
    return _by_size([high_pass, min(stated(_LOW_PASS), default=0.0)])
