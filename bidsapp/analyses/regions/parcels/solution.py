"""Fit a method once to a recording of any length, and keep all that the regions analysis needs."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from bidsapp.analyses.common.maps.band_power import SourcePower, source_power
from bidsapp.analyses.regions.parcels.courses import NANO, ParcelCourses
from bidsapp.inverse.estimate import LinearEstimate
from bidsapp.methods.built_in.minimum_norm import NOISE_S
from bidsapp.methods.interface import Method, Pieces
from bidsapp.methods.problem import InverseProblem, split_like
from bidsapp.preprocessing.artefacts.segments import Selection
from bidsapp.preprocessing.streaming.pieces import SpilledPieces

_LEAST_FIT_S = 30.0


@dataclass(frozen=True)
class Solution:
    """What is kept of one method's sources."""

    power: SourcePower | None  # None if it was not asked for
    courses: dict[str, ParcelCourses]  # by the parcellation's seg


def _batches(selection: Selection) -> Iterator[Pieces]:
    """The pieces in runs of 30 s or more, which is enough to fit a method to."""
    least = _LEAST_FIT_S * selection.sfreq
    remaining = sum(selection.lengths)
    start = held = 0
    for stop, length in enumerate(selection.lengths, start=1):
        held, remaining = held + length, remaining - length
        if not remaining or min(held, remaining) >= least:
            yield selection.pieces[start:stop]
            start, held = stop, 0


def _outward_operator(estimate: LinearEstimate, gain: np.ndarray) -> np.ndarray:
    """The operator, with each filter positive for an outward current at its own source.

    A minimum norm's is already. A beamformer chooses its own orientation, of arbitrary sign.
    """
    is_inward = np.einsum("ps,sp->p", estimate.operator, gain) < 0
    return np.where(is_inward[:, None], -estimate.operator, estimate.operator)


def _for_parcels(method: Method, problem: InverseProblem) -> InverseProblem:
    """The problem with a longer stretch for the noise, if the data have to stand in for it.

    The chance of the usual 2 s would move a parcel's absolute power by up to 40 %.
    """
    if NOISE_S not in method.settings or problem.model.noise is not None:
        return problem
    seconds = problem.settings.parcels.parcel_noise_s
    return replace(problem, settings=problem.settings.changed(**{NOISE_S.name: seconds}))


def solve(
    method: Method,
    problem: InverseProblem,
    weights: Mapping[str, np.ndarray],
    rng: np.random.Generator,
    *,
    with_power: bool,
) -> Solution:
    """Estimate the sources, and reduce them to band power and to parcels.

    A linear method is fitted once, and forms no source's time course. With every clean second,
    another method is fitted to one run of pieces after the other.

    Parameters
    ----------
    method : Method
    problem : InverseProblem
    weights : mapping of str to ndarray, shape (n_parcels, n_sources)
        How each parcellation combines the sources.
    rng : Generator
    with_power : bool
        Whether the band power of each source is wanted.

    Returns
    -------
    Solution
        Its time courses lie in temporary files.
    """
    prepared, settings = problem.prepared, problem.settings
    selection = prepared.clean.selection
    courses = {seg: SpilledPieces(prepared.work) for seg in weights}
    filters = {}
    power = None
    of_parcels = _for_parcels(method, problem)
    is_at_once = method.is_linear or not settings.length.all_seconds
    for pieces in [selection.pieces] if is_at_once else _batches(selection):
        estimate = method.fit(problem if with_power else of_parcels, pieces, rng)
        if with_power:
            expected = method.expectation(problem, estimate, None)
            own = source_power(estimate, expected, pieces, prepared, settings.measures)
            power = power.joined(own) if power else own
            if weights and of_parcels is not problem:
                estimate = method.fit(of_parcels, pieces, rng)
        if isinstance(estimate, LinearEstimate):
            operator = _outward_operator(estimate, prepared.gain)
            filters = {seg: NANO * mixing @ operator for seg, mixing in weights.items()}
            for piece in pieces if filters else ():
                for seg, mixing in filters.items():
                    courses[seg].append(mixing @ piece)
        else:
            for seg, mixing in weights.items():
                for part in split_like(estimate.project(NANO * mixing), pieces):
                    courses[seg].append(part)
        del estimate  # it may hold every source's time course
    return Solution(power, {seg: ParcelCourses(courses[seg], filters.get(seg)) for seg in weights})
