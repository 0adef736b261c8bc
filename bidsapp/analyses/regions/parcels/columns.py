"""The names of a recording's parcel results, how to find them, and what their columns mean.

One result, ``P_seg-S_desc-M`` in the recording's meg/ or eeg/ folder, holds these files. Parcels
keep the order of the parcellation's table, and one without sources is n/a throughout.

    _raw.fif        time courses, unless the setting save_signals is false
    _parcels.tsv    by parcel and band: label name hemisphere band absolute_power relative_power
                    own_share, the halves of both powers, and focal_power
    _spectra.tsv    by parcel: label, and a column for each frequency
    _aperiodic.tsv  by parcel: label name hemisphere status offset knee exponent knee_frequency
                    r_squared error alpha_frequency alpha_height alpha_width, and the halves of
                    offset, exponent and alpha_frequency
    _leakage.tsv    by parcel: label name hemisphere n_sources own_share linear_share, lender_K
                    and lender_K_share for K of 1 to 3, indistinct indistinct_from
    _pairs.tsv      by pair (a before b) and band: label_a label_b band crosstalk, every metric,
                    and its halves; saec only if it was chosen
    _meas-METRIC_band-BAND_relmat.tsv   square, with the column label and one for each label
    _parcellation.npz   the parcels on the template, for the pages and the group level

A column's halves are named by :func:`halves`. The record has the keys Method, Parcellation (S),
ParcellationMark, ParcellationCitation, ParcellationOrigin and Notes.
"""

from pathlib import Path

from bidsapp.derivatives.results import Result, find_results
from bidsapp.derivatives.tables import Glossary
from bidsapp.methods.interface import desc_of
from bidsapp.settings import METRICS, SYMMETRIC_METRIC

SUFFIXES = ("raw", "parcels", "spectra", "aperiodic", "leakage", "pairs", "relmat", "parcellation")
N_LENDERS = 3
NO_PARCEL = "unlabelled"  # the lender that stands for cortex outside every parcel
HIPPOCAMPI = "hippocampi"  # and for hippocampal sources outside every parcel
LIST_SEPARATOR = ", "
INDISTINCT_CROSSTALK = 0.9
LEAST_LINEAR_SHARE = 0.5
INDISTINCT_RULE = (
    "A parcel cannot be told from the parcel that lends it most, if that gives it more power than"
    f" its own sources do; nor from one whose cross-talk with it is over {INDISTINCT_CROSSTALK:g}."
)


def parcel_stem(prefix: str, seg: str, method: str) -> str:
    """The start of the file names of one recording's result for a parcellation and a method."""
    return f"{prefix}_seg-{seg}_desc-{desc_of(method)}"


def relmat_ending(metric: str, band: str) -> str:
    """What follows the stem in a square table's name, without the extension."""
    return f"meas-{metric}_band-{band}_relmat"


def halves(column: str) -> tuple[str, str]:
    """The columns that hold ``column`` for the first and the second half of the clean time."""
    return f"{column}_first", f"{column}_second"


def is_parcel_result(result: Result) -> bool:
    """Whether a participant's result is of a parcellation."""
    return "Parcellation" in result.record


def find_parcel_results(out: Path, subject: str = "*") -> list[Result]:
    """Find the parcel results of one participant, or of all, in the output folder ``out``."""
    found = find_results(out, f"sub-{subject}/**/sub-*_seg-*_desc-*")
    return [result for result in found if is_parcel_result(result)]


_MEASURED = {
    "absolute_power": (
        "The variance of the parcel's time course within the band, in (nA m)^2: Welch's density,"
        " integrated over the band's bins in the pass band. The time course is the mean current of"
        " one source, so this compares only within one method and number of sources. n/a if under"
        " half of the band lies in the pass band."
    ),
    "relative_power": "absolute_power over that of the whole pass band.",
    "offset": "Aperiodic model: log10 of (nA m)^2 / Hz = offset - log10(knee + f^exponent).",
    "exponent": "The aperiodic exponent.",
    "alpha_frequency": (
        "The centre of the highest peak from 7 to 14 Hz above the aperiodic part, in Hz; n/a if"
        " there is none, or if the status is not ok."
    ),
    SYMMETRIC_METRIC: (
        "Amplitude envelope correlation after symmetric orthogonalisation of all parcels in the"
        " band (Colclough et al. 2015); n/a if their rank is under their number."
    ),
}
_HALVES = {
    name: f"{column} in the {which} half of the clean time."
    for column in (*_MEASURED, *METRICS)
    for name, which in zip(halves(column), ("first", "second"))
}
_LENDERS = {
    name: text
    for place in range(1, N_LENDERS + 1)
    for name, text in {
        f"lender_{place}": (
            f"Number {place} of those that lend it most power: another parcel, {HIPPOCAMPI} or"
            f" {NO_PARCEL} cortex."
        ),
        f"lender_{place}_share": "The share of its power that comes from there, as own_share.",
    }.items()
}
COLUMNS = {
    "label": "The parcel's name with its hemisphere, as lateraloccipital-lh.",
    "name": "The parcel's name without its hemisphere.",
    "hemisphere": "L, R or both.",
    "label_a": "The first parcel of the pair.",
    "label_b": "The second, which comes later in the parcellation.",
    "n_sources": "The sources in the parcel.",
    "own_share": (
        "The share of the power of the parcel's time course that would come from its own sources,"
        " if all sources were independent and equally strong, for this head model, these sensors"
        " and this method. For a method that is not linear it is that of the nearest linear filter,"
        f" and n/a if linear_share is under {LEAST_LINEAR_SHARE:g}."
    ),
    "focal_power": (
        "log10 of the most power, at 1 to 47.5 Hz, that one dipole in the parcel gives the sensors."
        " It is the same for every method, and the score against controls rests on it."
    ),
    "linear_share": (
        "The share of the time course's power that one fixed filter of the sensors reproduces; 1"
        " for a linear method."
    ),
    "crosstalk": (
        "The size of the correlation that leakage alone would give the two time courses, under the"
        " assumptions of own_share; from 0 to 1."
    ),
    "indistinct": f"Whether these sensors cannot tell it from another parcel. {INDISTINCT_RULE}",
    "indistinct_from": "The labels of those parcels, with commas between them.",
    "alpha_height": "That peak's height above the aperiodic part, in log10 power.",
    "alpha_width": "Twice that peak's SD, in Hz.",
    **_MEASURED,
    **_HALVES,
    **_LENDERS,
}
GLOSSARY = Glossary(COLUMNS)
