"""What the columns of a cohort's parcel tables mean."""

from bidsapp.analyses.regions.cohort import evidence
from bidsapp.analyses.regions.parcels.columns import COLUMNS, INDISTINCT_RULE
from bidsapp.derivatives.columns import SHARED_COLUMNS
from bidsapp.derivatives.tables import Glossary
from bidsapp.settings import METRICS, SYMMETRIC_METRIC
from bidsapp.statistics.reliability import MIN_PEOPLE

FITTED = ("offset", "exponent", "alpha_frequency")
EVERY_METRIC = (*METRICS, SYMMETRIC_METRIC)

_ICC = (
    "ICC(1,1) of {} between the halves of each person's first recording, across the cohort; n/a"
    f" for under {MIN_PEOPLE} people. Leakage and head size repeat too, so reliable is not valid."
)
_MEAN = "The {} over people, each of whose recordings are averaged first. {}"
EVIDENCE_COLUMNS = {
    "label": COLUMNS["label"],
    "name": COLUMNS["name"],
    "hemisphere": COLUMNS["hemisphere"],
    "own_share": _MEAN.format("mean", COLUMNS["own_share"]),
    "reliability": _ICC.format("log absolute_power"),
    "relative_reliability": _ICC.format("log relative_power"),
    "doubts": (
        f"Why not to report it: {evidence.INDISTINCT} in half of the people or more,"
        f" {evidence.LOW_SHARE} (under {evidence.LEAST_OWN_SHARE:g}), {evidence.NO_SHARE}, or"
        f" {evidence.UNRELIABLE} (either is under {evidence.LEAST_RELIABILITY:g}); n/a if none"
        " applies."
    ),
}
_COLUMNS = {
    **COLUMNS,
    **{name: text for name, text in EVIDENCE_COLUMNS.items() if name != "own_share"},
    "participant_id": "As in participants.tsv.",
    "session": "The recording's session, as ses-1; n/a if it has none.",
    "run": "The recording's run, as run-1; n/a if it has none.",
    "reliability_low": "The lower limit of the 95 % interval of reliability.",
    "n_participants": "The people who have a value.",
    "n_reliability": "The people who have one in both halves.",
    "n_alpha_peaks": "The people who have an alpha peak.",
    "lender": "What is most often its first lender of power.",
    "indistinct_share": f"The share of people in whom it is indistinct. {INDISTINCT_RULE}",
    **{f"{name}_reliability": _ICC.format(name) for name in (*FITTED, *EVERY_METRIC)},
}
_MEANS = {
    name: _MEAN.format(
        "geometric mean" if name == "absolute_power" else "mean", (SHARED_COLUMNS | COLUMNS)[name]
    )
    for name in ("absolute_power", "relative_power", "own_share", "crosstalk", *FITTED)
    + EVERY_METRIC
}
_OF_EVIDENCE = {
    "indistinct": "Whether indistinct_share is a half or more.",
    "indistinct_from": "The parcel that it most often cannot be told from.",
}
GLOSSARY = Glossary(
    _COLUMNS,
    by_table={"means": _MEANS, "evidence": _MEANS | _OF_EVIDENCE, "pairs": _MEANS}
    | {"aperiodicmeans": _MEANS},
)
