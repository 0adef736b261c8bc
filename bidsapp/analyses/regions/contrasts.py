"""The table of a contrast between two tasks or two groups."""

import math
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from bidsapp.analyses.regions.people import NO_COMMON_POWER, People, log_shares
from bidsapp.errors import DataError
from bidsapp.files.atomic import digest
from bidsapp.pipeline.seeds import generator
from bidsapp.settings import Settings
from bidsapp.statistics import contrast

TEST = (
    "Two-sided permutation test of t, corrected over regions and bands by each permutation's"
    " largest."
)
PARCELS_TEST = TEST.replace("regions and bands", "parcels, bands and both measures")
ADJUSTED = (
    " t is of least squares with the Covariates and an HC2 standard error, and the permutations"
    " follow Freedman and Lane 1983."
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


def _tested(
    one: np.ndarray,
    other: np.ndarray,
    covariates: np.ndarray | None,
    *,
    paired: bool,
    settings: Settings,
) -> tuple[np.ndarray, ...]:
    """The effect, t and p of each column of people x measures."""
    count, rng = settings.group.n_bootstraps, generator(settings.seeds.random_seed, "contrast")
    if covariates is None:
        effect = one.mean(axis=0) - other.mean(axis=0)
        if paired:
            return effect, *contrast.paired(one - other, count, rng)
        return effect, *contrast.unpaired(one, other, count, rng)
    if paired:
        return contrast.adjusted(one - other, None, covariates, count, rng)
    in_first = np.arange(len(covariates)) < len(one)
    return contrast.adjusted(np.vstack([one, other]), in_first, covariates, count, rng)


def contrast_table(
    first: People,
    second: People,
    *,
    paired: bool,
    covariates: np.ndarray | None,
    settings: Settings,
    source: object,
) -> pd.DataFrame:
    """Test the log share of each band, and in a parcellation its log power too.

    ``covariates`` has a row for each pair, or for each person of ``first`` and then ``second``.
    """
    table = first.rows()
    measures = [log_shares(np.concatenate([first.shares, second.shares]), source)]
    if first.parcellation:
        measures.append(np.concatenate([first.absolute, second.absolute]))
        parts = [table.assign(measure=name) for name in ("relative_power", "absolute_power")]
        table = pd.concat(parts, ignore_index=True)
    logarithms = np.stack(measures, axis=1).reshape(len(measures[0]), -1)
    known = np.isfinite(logarithms).all(axis=0)
    if not known.any():
        raise DataError(source, *NO_COMMON_POWER)
    one, other = np.split(logarithms, [len(first.scans)])
    effect, t, p = np.full((3, len(known)), np.nan)
    effect[known], t[known], p[known] = _tested(
        one[:, known], other[:, known], covariates, paired=paired, settings=settings
    )
    table = table.assign(power_a=np.mean(10**one, axis=0), power_b=np.mean(10**other, axis=0))
    table = table.assign(
        difference=table["power_a"] - table["power_b"],
        t=t,
        p_corrected=p,
        significant=pd.Series(p <= settings.group.alpha, dtype="boolean").where(known),
        n_a=len(one),
        n_b=len(other),
    )
    return table.assign(ratio=10**effect) if first.parcellation or covariates is not None else table
