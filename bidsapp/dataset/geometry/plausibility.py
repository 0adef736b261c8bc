"""The one check of sizes and units.

It corrects the unambiguous, warns of the unusual, refuses the impossible.
"""

import logging
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

from bidsapp.errors import CAUTION, DataError
from bidsapp.files.text import shortened

log = logging.getLogger(__name__)

METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001}


@dataclass(frozen=True)
class Expected:
    """The usual and the possible range of a quantity in SI units, and how to speak of it."""

    what: str
    usual: tuple[float, float]
    possible: tuple[float, float]
    unit: str
    per_si_unit: float

    def is_usual(self, size: float) -> bool:
        """Whether ``size`` lies in the usual range."""
        return self.usual[0] <= size <= self.usual[1]

    def described(self, size: float) -> str:
        """Say what ``size`` is, in the unit that a reader expects."""
        return f"{self.what} is {size * self.per_si_unit:.3g} {self.unit}"


CAP_SPAN = Expected("the span of its electrodes", (0.12, 0.27), (0.06, 0.35), "mm", 1e3)
CONTACT_SPAN = Expected("the span of its contacts", (0.003, 0.22), (0.0015, 0.35), "mm", 1e3)
CONTACT_SPACING = Expected("the spacing of its contacts", (0.0012, 0.05), (0, 1), "mm", 1e3)
EAR_DISTANCE = Expected("the distance between its ears", (0.1, 0.19), (0.06, 0.25), "mm", 1e3)
# The median channel's robust SD, unfiltered. A beamformer or a correlation does not mind the iEEG's
# scale.
AMPLITUDES = {
    "eeg": Expected("the EEG's usual amplitude", (1e-6, 1e-3), (1e-8, 0.1), "µV", 1e6),
    "mag": Expected("the MEG's usual amplitude", (1e-14, 1e-9), (1e-17, 1e-6), "fT", 1e15),
    "ieeg": Expected("the iEEG's usual amplitude", (1e-6, 2e-3), (0, float("inf")), "µV", 1e6),
}


@lru_cache(maxsize=1024)
def _warn_once(source: Path, text: str, logs: tuple[logging.Handler, ...]) -> None:
    """Log a warning once for each run, which its handlers ``logs`` stand for.

    A file is read when its run is checked, and again by each analysis.
    """
    log.warning("%s: %s", source, text)


def remark(notes: list[str], source: Path, text: str) -> None:
    """Log a warning about ``source``, and add it to ``notes`` for the report."""
    if (note := f"{source.name}: {text}") not in notes:
        _warn_once(source, text, tuple(logging.getLogger("bidsapp").handlers))
        notes.append(note)


def caution(notes: list[str], source: Path, text: str) -> None:
    """Add a note about ``source`` that the report lists under "Needs attention"."""
    if (note := f"{CAUTION}{source.name}: {text}") not in notes:
        notes.append(note)


def listed(names: Sequence[str]) -> str:
    """Join the names of sites or channels for a note, in capitals, and no more than fit a line."""
    return shortened([name.upper() for name in names])


def correction(
    size: float,
    expected: Expected,
    slips: Iterable[float],
    *,
    source: Path,
    field: str,
    notes: list[str],
) -> float:
    """Check a size, and return the factor that corrects a slip in its unit.

    Parameters
    ----------
    size : float
        In SI units, by the stated unit.
    expected : Expected
        A size that is possible but unusual gets a warning.
    slips : iterable of float
        The factors that a wrong unit could need.
    source : Path
        The file that states the unit.
    field : str
        Where it does so.
    notes : list of str
        Gets the warning.

    Returns
    -------
    float
        1 for a possible size, or else the only one of ``slips`` that makes it usual.

    Raises
    ------
    DataError
        If the size is impossible, and no single factor mends it.
    """
    said = expected.described(size)
    if expected.possible[0] <= size <= expected.possible[1]:
        if not expected.is_usual(size):
            remark(notes, source, f"{said}, which is implausible; check {field}.")
        return 1.0
    if len(fitting := [slip for slip in slips if expected.is_usual(size * slip)]) != 1:
        raise DataError(source, f"{said}, which cannot be right", f"Correct {field}.")
    remark(
        notes,
        source,
        f"{said}, so {field} cannot be right. The values were multiplied by {fitting[0]:g}.",
    )
    return fitting[0]


def length_unit(
    size: float, stated: str, expected: Expected, *, source: Path, field: str, notes: list[str]
) -> float:
    """Return the metres in each unit of a length, after :func:`correction` has checked it.

    The length is ``size`` in the ``stated`` unit, which is m, cm or mm.
    """
    slips = [metres / METRES[stated] for metres in METRES.values()]
    return METRES[stated] * correction(
        size * METRES[stated], expected, slips, source=source, field=field, notes=notes
    )
