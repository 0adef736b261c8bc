"""Choose the clean seconds to analyse."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from bidsapp.errors import UnusableSignalError
from bidsapp.preprocessing.streaming.spans import Span, pack_pieces, true_runs
from bidsapp.preprocessing.streaming.stream import Block

MAX_WHOLE_HOURS = 2


@dataclass(frozen=True)
class Selection:
    """The clean, continuous pieces that are analysed."""

    pieces: list[np.ndarray]  # each sensors x times
    onsets: list[float]  # seconds from the recording's first sample
    rejected: list[tuple[float, float]]  # onset and duration, as far as the search went
    sfreq: float  # in Hz

    @property
    def times(self) -> np.ndarray:
        """The time of each sample, in seconds from the recording's first."""
        starts = zip(self.onsets, self.pieces)
        return np.concatenate([t + np.arange(piece.shape[1]) / self.sfreq for t, piece in starts])

    @property
    def seconds(self) -> float:
        return sum(piece.shape[1] for piece in self.pieces) / self.sfreq


@dataclass(frozen=True)
class JudgedBlock(Block):
    """A block in which some seconds may pass the limit, since the cortex makes them large."""

    is_cortical: np.ndarray  # seconds


def second_levels(data: np.ndarray, sfreq: float) -> np.ndarray:
    """The sizes by which each second of ``data`` (sensors x times) is judged.

    The result is (sensors + 1) x seconds: each sensor's peak-to-peak size, and then the RMS of the
    second difference over all sensors, which muscle raises.
    """
    starts = np.arange(0, data.shape[1], round(sfreq))
    swing = np.maximum.reduceat(data, starts, axis=1) - np.minimum.reduceat(data, starts, axis=1)
    fast = np.square(np.diff(data, 2, axis=1, prepend=data[:, :1], append=data[:, -1:])).mean(
        axis=0
    )
    return np.vstack(
        [swing, np.sqrt(np.add.reduceat(fast, starts) / np.diff([*starts, data.shape[1]]))]
    )


def clean_samples(
    data: np.ndarray,
    sfreq: float,
    usual: np.ndarray,
    ratio: float,
    excused: np.ndarray | bool = False,
) -> np.ndarray:
    """For each sample, whether its second is clean.

    It is not if it is too fast, silent, not finite, or too large and not ``excused``.
    """
    levels = second_levels(data, sfreq) / usual[:, None]
    clean = ((levels[:-1] <= ratio).all(axis=0) | excused) & (levels[-1] <= 1 + ratio / 3)
    whole = data.shape[1] // round(sfreq)
    clean[:whole] &= (levels[-1, :whole] >= 0.1) & (levels[:-1, :whole] >= 0.01).all(axis=0)
    return np.repeat(clean, round(sfreq))[: data.shape[1]]


def _clean_in(block: Block, usual: np.ndarray, ratio: float) -> np.ndarray:
    """:func:`clean_samples` of the rows that ``usual`` covers, less where nothing was recorded."""
    excused = block.is_cortical if isinstance(block, JudgedBlock) else False
    return (
        clean_samples(block.data[: len(usual) - 1], block.sfreq, usual, ratio, excused)
        & ~block.still
    )


def earliest_clean(
    blocks: Iterable[Block],
    sfreq: float,
    usual: np.ndarray,
    ratio: float,
    duration: float,
    shortest: float,
    *,
    at_least: float | None = None,
) -> Selection:
    """Read on until enough clean data are found.

    Parameters
    ----------
    blocks : iterable of Block
        The cleaned recording, in order. No more is read than is needed.
    sfreq : float
        Their sampling rate, in Hz.
    usual : ndarray, shape (n_sensors + 1,)
        The median of :func:`second_levels`.
    ratio : float
        A second this many times above ``usual`` is rejected.
    duration, shortest : float
        The seconds that are sought, and the fewest in a piece.
    at_least : float, optional
        If the recording ends first, this many whole seconds will do.

    Returns
    -------
    Selection
        In as few pieces as can be.
    """
    wanted, least = round(duration * sfreq), round(min(shortest, duration) * sfreq)
    kept: dict[Span, tuple[float, list[np.ndarray]]] = {}  # by place in the stream of blocks
    rejected: list[tuple[float, float]] = []
    lengths = {}
    position, span, growing = 0, -1, (0, -1)

    def selected(chosen: list[Span]) -> Selection:
        runs = [next(kept[run] for run in kept if run[0] == piece[0]) for piece in chosen]
        pieces = [
            np.hstack(parts)[:, : end - begin] for (_, parts), (begin, end) in zip(runs, chosen)
        ]
        return Selection(pieces, [onset for onset, _ in runs], rejected, sfreq)

    for block in blocks:
        position += block.span != span  # a sample's gap keeps runs from growing across a join
        span = block.span
        clean = _clean_in(block, usual, ratio)
        rejected += [
            (block.onset + start / sfreq, (stop - start) / sfreq)
            for start, stop in true_runs(~clean)
        ]
        for start, stop in true_runs(clean):
            if growing[1] == position + start:
                first, (onset, parts) = growing[0], kept.pop(growing)
            else:
                first, onset, parts = position + start, block.onset + start / sfreq, []
                longest = sorted(
                    (run for run in kept if run[1] - run[0] >= least),
                    key=lambda run: run[0] - run[1],
                )
                kept = {run: kept[run] for run in longest[: wanted // least]}
            growing = (first, position + stop)
            kept[growing], lengths[first] = (
                (onset, [*parts, block.data[:, start:stop].copy()]),
                growing[1] - first,
            )
            if chosen := pack_pieces(list(kept), wanted, least):
                return selected(chosen)
        position += len(clean)
    available = sum(stop - start for start, stop in kept if stop - start >= least)
    for samples in range(
        min(wanted, available) // round(sfreq) * round(sfreq),
        round((at_least or duration) * sfreq) - 1,
        -round(sfreq),
    ):
        if chosen := pack_pieces(list(kept), samples, least):
            return selected(chosen)
    raise too_little(list(lengths.values()), sfreq, at_least or duration, least / sfreq)


def all_clean(
    blocks: Iterable[Block], sfreq: float, usual: np.ndarray, ratio: float, shortest: float
) -> Selection:
    """Every clean piece of at least ``shortest`` seconds.

    Rows beyond those that ``usual`` covers just ride along.
    """
    runs: list[tuple[float, list[np.ndarray]]] = []
    rejected, open_span = [], -1
    for block in blocks:
        clean = _clean_in(block, usual, ratio)
        rejected += [
            (block.onset + start / sfreq, (stop - start) / sfreq)
            for start, stop in true_runs(~clean)
        ]
        for start, stop in true_runs(clean):
            if start or block.span != open_span:
                runs.append((block.onset + start / sfreq, []))
            runs[-1][1].append(block.data[:, start:stop])
        open_span = block.span if clean[-1] else -1
    lengths = [sum(part.shape[1] for part in parts) for _, parts in runs]
    if not (kept := [run for run, length in zip(runs, lengths) if length >= shortest * sfreq]):
        cause = (
            f"its longest clean stretch is {max(lengths, default=0) / sfreq:.1f} s, under"
            f" {shortest:g} s"
        )
        raise UnusableSignalError(cause, "Relax the settings min_piece_s and gross_artefact_ratio.")
    return Selection(
        [np.hstack(parts) for _, parts in kept], [onset for onset, _ in kept], rejected, sfreq
    )


def too_little(
    lengths: list[int], sfreq: float, duration: float, shortest: float
) -> UnusableSignalError:
    """The error for clean stretches of ``lengths`` samples that cannot make up ``duration``."""
    usable = sum(length for length in lengths if length >= shortest * sfreq) / sfreq
    cause = (
        f"it has {usable:.1f} s of clean data in pieces of at least {shortest:g} s (the longest"
        f" clean stretch is {max(lengths, default=0) / sfreq:.1f} s), which cannot make up"
        f" {duration:g} s"
    )
    return UnusableSignalError(
        cause, "Lower --duration, or relax the settings min_piece_s and artefact_ratio."
    )
