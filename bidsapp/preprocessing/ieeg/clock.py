"""Put two recordings on one clock, from moments that both saw."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from bidsapp.errors import UnusableSignalError

_TOLERANCE = 0.008  # s; a sample at 200 Hz, and some jitter
_MAX_DRIFT = 1e-3
_MIN_PAIRS = 3


@dataclass(frozen=True)
class Clock:
    """The other recording's time is offset + (1 + drift) t."""

    offset: float
    drift: float = 0.0
    source: str = "acquisition times"
    pairs: int = 0
    jitter: float = 0.0  # SD of the matched moments around the line
    centre: float = 0.0  # their mean and SD on the first clock
    spread: float = 1.0
    matched: tuple[float, float] = (0.0, 0.0)  # the first and the last of them

    @property
    def precise(self) -> bool:
        return self.source != "acquisition times"

    def __call__(self, times: np.ndarray) -> np.ndarray:
        return self.offset + (1 + self.drift) * times

    def inverse(self, times: np.ndarray) -> np.ndarray:
        return (times - self.offset) / (1 + self.drift)

    def error(self, time: float) -> float:
        """The line's standard error at ``time``."""
        return self.jitter * float(
            np.sqrt((1 + ((time - self.centre) / self.spread) ** 2) / max(self.pairs, 1))
        )


def _misses(times: np.ndarray, train: np.ndarray) -> np.ndarray:
    """From each of ``times`` to the nearest moment of the sorted ``train``."""
    after = np.searchsorted(train, times).clip(1, len(train) - 1)
    left, right = train[after - 1] - times, train[after] - times
    return np.where(-left < right, left, right)


def _grown(
    first: np.ndarray, second: np.ndarray, anchor: float, offset: float, source: str
) -> Clock | None:
    """Match outward from one pair, refitting the line as the reach doubles."""
    line, known, reach = np.array([0.0, offset]), 0.0, 4.0
    while True:
        distance = np.abs(first - anchor)
        misses = _misses(first + np.polyval(line, first), second)
        doubt = _MAX_DRIFT if known < 1 else min(_MAX_DRIFT, _TOLERANCE / known)
        matched = (distance <= reach) & (
            np.abs(misses) <= _TOLERANCE + doubt * np.maximum(distance - known, 0)
        )
        if matched.sum() > 1 and np.ptp(first[matched]) > 1:
            line, known = (
                line + np.polyfit(first[matched], misses[matched], 1),
                distance[matched].max(),
            )
        if reach > distance.max():
            break
        reach *= 2
    misses = _misses(first + np.polyval(line, first), second)
    matched = np.abs(misses) <= _TOLERANCE
    if matched.sum() < 2 or abs(line[0]) > _MAX_DRIFT:
        return None
    moments, jitter = (
        first[matched],
        np.sqrt(np.sum(misses[matched] ** 2) / max(matched.sum() - 2, 1)),
    )
    return Clock(
        offset=line[1],
        drift=line[0],
        source=source,
        pairs=len(moments),
        jitter=jitter,
        centre=moments.mean(),
        spread=moments.std(),
        matched=(moments.min(), moments.max()),
    )


def _candidates(first: np.ndarray, second: np.ndarray, source: str) -> list[Clock]:
    """Distinct clocks that match most moments of the sparser train, where both trains run."""
    found: list[Clock] = []
    for anchor in first[np.unique(np.linspace(0, len(first) - 1, 7).astype(int))]:
        near = first[np.argsort(np.abs(first - anchor))[:12]]
        misses = np.abs(_misses(near + (second - anchor)[:, None], second))
        votes = (misses <= _TOLERANCE + _MAX_DRIFT * np.abs(near - anchor)).sum(axis=1)
        for index in np.argsort(-votes, kind="stable")[:3]:
            clock = _grown(first, second, anchor, second[index] - anchor, source)
            if clock is None or any(abs(clock(anchor) - other(anchor)) < 0.05 for other in found):
                continue
            low, high = (
                max(clock(first[0]), second[0]) - _TOLERANCE,
                min(clock(first[-1]), second[-1]) + _TOLERANCE,
            )
            counts = [((train >= low) & (train <= high)).sum() for train in (clock(first), second)]
            # Dense trains meet by chance; this is the log of how often some offset would match so
            # many.
            chance = min(1, 2 * _TOLERANCE * max(counts) / (high - low))
            luck = (clock.pairs - 2) * np.log(chance * np.e * min(counts) / clock.pairs) + np.log(
                len(first) * len(second)
            )
            whole = clock.pairs == len(first) == len(second)
            if whole or (clock.pairs >= max(_MIN_PAIRS, min(counts) / 2) and luck < np.log(0.01)):
                found.append(clock)
    return sorted(found, key=lambda clock: -clock.pairs)


def fit_clock(first: Mapping[str, np.ndarray], second: Mapping[str, np.ndarray]) -> Clock:
    """The best match between any train of ``first`` and any of ``second``.

    Codes are not compared, only intervals.
    """
    clocks, periodic = [], False
    for one_name, one in first.items():
        for other_name, other in second.items():
            found = _candidates(one, other, f"{one_name} and {other_name}")
            # Evenly spaced pulses also match one period off; only seeing all of them on both sides
            # settles it.
            if (
                len(found) > 1
                and found[1].pairs >= 0.5 * found[0].pairs
                and found[0].pairs < max(len(one), len(other))
            ):
                periodic = True
            elif found:
                clocks.append(found[0])
    remedy = (
        "Mark at least three unevenly spaced moments in both events.tsv files, or type the trigger"
        " channel TRIG."
    )
    if not clocks:
        cause = (
            "their triggers are evenly spaced and differ in number"
            if periodic
            else "they share no triggers or events"
        )
        raise UnusableSignalError(cause, remedy)
    return max(clocks, key=lambda clock: (clock.pairs, -clock.jitter))
