"""The table of a contrast between two tasks or two groups."""

import math
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from bidsapp.analyses.regions.people import log_shares, region_rows
from bidsapp.errors import DataError
from bidsapp.files.atomic import digest
from bidsapp.pipeline.seeds import generator
from bidsapp.settings import Settings
from bidsapp.statistics import contrast

TEST = (
    "Two-sided permutation test of t, corrected over regions and bands by each permutation's"
    " largest."
)


def _side_label(side: str) -> str:
    """Its letters and digits.

    Signs and decimal points, which alone may tell two groups apart, are spelt out.
    """
    spelt = side.replace("+", "Plus")
    spelt = re.sub(r"(?<==)\s*[-\u2212]|-$", "Minus", spelt)
    spelt = re.sub(r"(?<=[\d=])[.,](?=\d)", "Point", spelt)
    return re.sub("[^A-Za-z0-9]", "", spelt)


def contrast_labels(sides: Sequence[str]) -> list[str]:
    """For file names, the plainest first.

    The last has a checksum of ``sides``, and so is no other contrast's.
    """
    labels = list(map(_side_label, sides))
    plain = "Vs".join(labels)
    is_clear = labels[0].casefold() != labels[1].casefold()
    return [plain] * is_clear + [plain + digest(list(sides))[:8]]


def require_enough(first: int, second: int, *, paired: bool, alpha: float, source: object) -> None:
    """Refuse so few people that even the most extreme arrangement is not rare enough."""
    least_p = 2 / 2**first if paired else (1 + (first == second)) / math.comb(first + second, first)
    if min(first, second) < 2 or least_p > alpha:
        who = (
            f"{first} people have both tasks"
            if paired
            else f"the groups have {first} and {second} people"
        )
        cause = f"{who}, too few for a permutation test to reach p = {alpha:g}"
        raise DataError(
            source,
            cause,
            "Run the participant level for more; at 0.05 it takes 6 pairs, or 4 and 4.",
        )


def contrast_table(
    first: np.ndarray,
    second: np.ndarray,
    bands: list[str],
    *,
    paired: bool,
    settings: Settings,
    source: object,
) -> pd.DataFrame:
    """``first`` and ``second`` are people x regions x bands of relative power, of enough people."""
    logarithms = log_shares(np.concatenate([first, second]), source).reshape(
        len(first) + len(second), -1
    )
    known = np.isfinite(logarithms).all(axis=0)
    if not known.any():
        cause = "no region has power in everyone, as happens with a sparse method"
        raise DataError(source, cause, "Choose a method that gives every source some current.")
    one, other = np.split(logarithms, [len(first)])
    rng = generator(settings.seeds.random_seed, "contrast")
    t, p = np.full((2, len(known)), np.nan)
    if paired:
        t[known], p[known] = contrast.paired(
            (one - other)[:, known], settings.group.n_bootstraps, rng
        )
    else:
        t[known], p[known] = contrast.unpaired(
            one[:, known], other[:, known], settings.group.n_bootstraps, rng
        )
    table = region_rows(bands).assign(
        power_a=np.mean(10**one, axis=0), power_b=np.mean(10**other, axis=0)
    )
    return table.assign(
        difference=table["power_a"] - table["power_b"],
        t=t,
        p_corrected=p,
        significant=pd.Series(p <= settings.group.alpha, dtype="boolean").where(known),
        n_a=len(first),
        n_b=len(second),
    )
