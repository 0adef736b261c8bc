"""Stretches of time, as (start, stop) in samples."""

import numpy as np

Span = tuple[int, int]


def true_runs(mask: np.ndarray) -> list[Span]:
    """The stretches in which ``mask`` is true."""
    edges = np.flatnonzero(np.diff(mask.astype(np.int8), prepend=0, append=0))
    return [(int(start), int(stop)) for start, stop in edges.reshape(-1, 2)]


def without(whole: Span, holes: list[Span]) -> list[Span]:
    """What is left of ``whole``. A hole of no length is a join, and splits it too."""
    spans, (position, end) = [], whole
    for start, stop in [*sorted(holes), (end, end)]:
        if min(start, end) > position:
            spans.append((position, min(start, end)))
        position = max(position, stop)
    return spans


def pack_pieces(runs: list[Span], wanted: int, shortest: int) -> list[Span]:
    """The fewest pieces of ``runs``, each at least ``shortest``, that total ``wanted``; or none."""
    longest = sorted(
        (run for run in runs if run[1] - run[0] >= shortest), key=lambda run: run[0] - run[1]
    )
    chosen: list[Span] = []
    for run in longest[: wanted // shortest]:
        chosen.append(run)
        if (excess := sum(stop - start for start, stop in chosen) - wanted) >= 0:
            pieces = []
            for start, stop in reversed(chosen):
                cut = min(excess, stop - start - shortest)
                pieces.append((start, stop - cut))
                excess -= cut
            return sorted(pieces)
    return []
