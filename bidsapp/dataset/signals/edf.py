"""What MNE drops of an EDF or BDF file: each channel's rate, unit and filters, and record times."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import mne
import numpy as np

_BYTES_PER_SIGNAL = 256
# Where a field of the signals' header begins, in bytes for each signal, and its width.
_LABEL, _UNIT, _PREFILTERING, _SAMPLES = (0, 16), (96, 8), (136, 80), (216, 8)
_ANNOTATION = re.compile(rb"([+-]\d+\.?\d*)(?:\x15(\d+\.?\d*))?\x14([^\0]*)\0")


@dataclass(frozen=True)
class Signal:
    """One signal's part of the header."""

    label: str
    unit: str
    prefiltering: str
    samples: int  # in each record

    @property
    def holds_annotations(self) -> bool:
        """Whether this signal is text, and not a channel."""
        return self.label in ("EDF Annotations", "BDF Annotations")


@dataclass(frozen=True)
class Header:
    """The layout of an EDF or BDF file."""

    is_discontinuous: bool
    record_seconds: float
    sample_bytes: int
    signals: list[Signal]

    @property
    def channels(self) -> list[Signal]:
        """The signals that MNE opens as channels, in its order."""
        return [signal for signal in self.signals if not signal.holds_annotations]


def _text(field: bytes) -> str:
    return field.decode("latin-1").partition("\0")[0].strip()


def read_header(path: Path) -> Header:
    """Read the header of an EDF or BDF file that MNE can open."""
    with path.open("rb") as file:
        general = file.read(_BYTES_PER_SIGNAL)
        count = int(_text(general[252:256]))
        fields = file.read(_BYTES_PER_SIGNAL * count)

    def column(start: int, width: int) -> list[str]:
        return [_text(fields[start * count + width * signal :][:width]) for signal in range(count)]

    samples = map(int, column(*_SAMPLES))
    return Header(
        is_discontinuous=general[195:197] == b"+D",
        record_seconds=float(_text(general[244:252])) or 1.0,
        sample_bytes=3 if path.suffix.lower() == ".bdf" else 2,
        signals=list(map(Signal, column(*_LABEL), column(*_UNIT), column(*_PREFILTERING), samples)),
    )


def _annotations_by_record(path: Path) -> Iterator[list[tuple[bytes, bytes, bytes]]]:
    """Yield the onsets, durations and texts of each record's annotations.

    The channels' samples between them are skipped, not read.
    """
    header = read_header(path)
    sizes = [header.sample_bytes * signal.samples for signal in header.signals]
    places = [
        (sum(sizes[:k]), sizes[k])
        for k, signal in enumerate(header.signals)
        if signal.holds_annotations
    ]
    records = range(
        _BYTES_PER_SIGNAL * (len(sizes) + 1), path.stat().st_size - sum(sizes) + 1, sum(sizes)
    )
    with path.open("rb", buffering=0) as file:
        for record in records:
            found = []
            for offset, size in places:
                file.seek(record + offset)
                found += _ANNOTATION.findall(file.read(size) + b"\0")
            yield found


def record_times(path: Path) -> np.ndarray:
    """Return when each record begins, in seconds.

    It raises ValueError unless all records say so, in rising order.
    """
    times = []
    for annotations in _annotations_by_record(path):
        if not annotations:
            raise ValueError("a record has no time")
        times.append(float(annotations[0][0]))
    if not times or (np.diff(times) <= 0).any():
        raise ValueError("the times of its records do not rise")
    return np.array(times)


def read_markers(path: Path) -> mne.Annotations:
    """Read an EDF+ or BDF+ file's markers, in seconds from its first sample.

    They are on the file's own clock, which runs on through its pauses.
    """
    start = None
    markers = []
    for annotations in _annotations_by_record(path):
        for onset, duration, texts in annotations:
            start = float(onset) if start is None else start
            names = filter(None, texts.decode("latin-1").split("\x14"))
            markers += [(float(onset) - start, float(duration or 0), name) for name in names]
    return mne.Annotations(*zip(*markers)) if markers else mne.Annotations([], [], [])
