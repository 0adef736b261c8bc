"""The trust score and verdict. docs/validation.md gives the rule in words.

All rests on departures: a region's periodic power in a band (log10 power above the aperiodic fit), less the mean of
that over regions. The shape of spectrum that the whole brain shares drops out, since it needs no source imaging.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import stats

from bidsapp.validation.smooth_maps import MIN_REGIONS, MapModel, agreement_p, map_r
from bidsapp.validation.spectral import known_mean

VERDICTS = ("trusted", "partial", "no better than null", "not distinctive", "not enough data")
COLUMNS = (
    *("verdict", "score", "score_low", "score_high", "q"),
    *("mismatch", "mismatch_null", "mismatch_ceiling", "mismatch_tolerated"),
    *("departure_ieeg", "departure_virtual", "departure_null", "share_agreeing", "r_map", "q_map"),
)
MIN_DEPARTURE = 0.03  # log10 power, about 7 %
TRUSTED_SCORE = 0.5
_N_SURROGATES = 10_000


@dataclass(frozen=True)
class AtlasMap:
    """The atlas's side of the rule, for the regions that have enough patients."""

    periodic: np.ndarray  # channels x bands
    regions: list[np.ndarray]  # the channels of each
    patients: np.ndarray  # of each channel
    places: np.ndarray  # channels x 3, in mm

    def _patient_weights(self, rows: np.ndarray) -> np.ndarray:
        """patients x ``rows``: averages each patient's channels in one region."""
        members = np.unique(self.patients[rows])[:, None] == self.patients[rows]
        return members / members.sum(axis=1, keepdims=True)

    @cached_property
    def weights(self) -> np.ndarray:
        """regions x channels: a region's mean, in which every patient counts alike."""
        weights = np.zeros((len(self.regions), len(self.periodic)))
        for own, rows in zip(weights, self.regions):
            own[rows] = self._patient_weights(rows).mean(axis=0)
        return weights

    @np.errstate(invalid="ignore")
    def departures(self, periodic: np.ndarray) -> np.ndarray:
        """... x channels x bands to ... x regions x bands. Channels whose fit failed are NaN, and do not count."""
        known = np.isfinite(periodic)
        means = self.weights @ np.where(known, periodic, 0) / (self.weights @ known)
        return means - np.expand_dims(known_mean(means, -2), -2)

    @cached_property
    def n_patients(self) -> np.ndarray:
        return np.array([len(np.unique(self.patients[rows])) for rows in self.regions])

    @cached_property
    def standard_error(self) -> np.ndarray:
        """regions x bands, over patients."""
        by_patient = [self._patient_weights(rows) @ self.periodic[rows] for rows in self.regions]
        return np.array([own.std(axis=0, ddof=1) / np.sqrt(len(own)) for own in by_patient])

    @cached_property
    def channel_sd(self) -> np.ndarray:
        return np.array([self.periodic[rows].std(axis=0, ddof=1) for rows in self.regions])

    @cached_property
    def model(self) -> MapModel:
        return MapModel.of(self.weights, self.places)


@np.errstate(all="ignore")
def _positive_p(values: np.ndarray) -> np.ndarray:
    """One-sided p of a t-test that the mean over the first axis is above zero."""
    t = values.mean(axis=0) / values.std(axis=0, ddof=1) * np.sqrt(len(values))
    return np.nan_to_num(stats.t.sf(t, len(values) - 1), nan=1)


def _map_q(
    atlas: AtlasMap, virtual: np.ndarray, twin: np.ndarray, tested: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """For each ``tested`` band, the corrected p of its whole map. ``virtual`` and ``twin`` are regions x bands.

    The test is of the map without what the head and the sensors alone put into it. The bands share the error rate as
    their departures in the atlas are large, which the participants cannot sway. The map as it is must agree too, or
    the twin's pattern, turned over, could pass for it.
    """
    real, q = atlas.departures(atlas.periodic), np.full(len(tested), np.nan)
    sizes = real.std(axis=0)
    for band in np.flatnonzero(tested):
        beyond_twin, as_it_is = (
            agreement_p(atlas.model, real[:, band], own[:, band], _N_SURROGATES, rng)
            for own in (virtual - twin, virtual)
        )
        q[band] = min(1, max(beyond_twin * sizes[tested].sum() / sizes[band], as_it_is))
    return q


@np.errstate(all="ignore")
def judge(
    atlas: AtlasMap, virtual: np.ndarray, twin: np.ndarray, alpha: float, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """The trust table's columns, each regions x bands.

    ``virtual`` and ``twin`` are participants x channels x bands of periodic power: the recordings, and their
    twins with one spectrum everywhere. There must be two participants, and ``MIN_REGIONS`` regions.
    """
    if len(atlas.regions) < MIN_REGIONS or len(virtual) < 2:
        raise ValueError("too few regions or participants for a verdict")
    real, own, leaked = (atlas.departures(periodic) for periodic in (atlas.periodic, virtual, twin))
    # Where all of a participant's fits in a region failed, the other participants stand in.
    own, leaked = (np.where(np.isfinite(cohort), cohort, known_mean(cohort, 0)) for cohort in (own, leaked))
    mean, mean_leaked, freedom = own.mean(axis=0), leaked.mean(axis=0), atlas.n_patients[:, None] - 1
    testable = np.broadcast_to(np.isfinite(real + mean + mean_leaked).all(axis=0), real.shape)
    noticeable = np.maximum(MIN_DEPARTURE, stats.t.ppf(1 - alpha / 2, freedom) * atlas.standard_error)
    distinctive = testable & (np.abs(real) >= noticeable)

    q_map = _map_q(atlas, mean, mean_leaked, distinctive.any(axis=0), rng)
    toward, q = np.sign(real), np.full(real.shape, np.nan)
    p_region = np.maximum(_positive_p(toward * own), _positive_p(toward * (own - leaked)))
    for band in np.flatnonzero(distinctive.any(axis=0)):
        rows = distinctive[:, band]
        q[rows, band] = np.maximum(q_map[band], stats.false_discovery_control(p_region[rows, band]))

    mismatch, flat, ceiling = np.abs(mean - real), np.abs(real), atlas.standard_error
    headroom = np.where(distinctive & (flat > ceiling), flat - ceiling, np.nan)
    score = (flat - mismatch) / headroom
    error = np.hypot(own.std(axis=0, ddof=1) / np.sqrt(len(own)), ceiling)
    reach = stats.t.ppf(1 - alpha / 2, np.minimum(freedom, len(own) - 1)) * error

    trusted, partial, no_better, not_distinctive, no_data = VERDICTS
    is_near = (score >= TRUSTED_SCORE) & (mismatch <= atlas.channel_sd)
    conditions = [~testable, ~distinctive, q > alpha, is_near]
    return {
        "verdict": np.select(conditions, [no_data, not_distinctive, no_better, trusted], partial),
        "score": score,
        "score_low": (flat - mismatch - reach) / headroom,
        "score_high": (flat - (mismatch - reach).clip(0)) / headroom,
        "q": q,
        "mismatch": mismatch,
        "mismatch_null": flat,
        "mismatch_ceiling": ceiling,
        "mismatch_tolerated": atlas.channel_sd,
        "departure_ieeg": real,
        "departure_virtual": mean,
        "departure_null": mean_leaked,
        "share_agreeing": np.where(distinctive, (toward * own > 0).mean(axis=0), np.nan),
        "r_map": np.broadcast_to([map_r(one, other) for one, other in zip(mean.T, real.T)], real.shape),
        "q_map": np.broadcast_to(q_map, real.shape),
    }
