"""What a marker's name says of the recording itself: that it was cut there, or is bad."""

import re

# BrainVision, EEGLAB and MNE put a marker's kind before its name.
_KIND = r"((comment|stimulus|event|bad|edge) )*"
_RECORDING = r"(recording|rec|record|acquisition|acq|data|signal|file|segment|eeg|meg)"
_BREAK = r"(pause[ds]?|resum(e[ds]?|ing)|re ?start(ed|s)?|break|gap|cut|interrupt(ed|ion)?|continued?)"
_JOIN = re.compile(
    rf"{_KIND}({_RECORDING} )?(boundary|discontinuit|new ?segment|dc ?(correction|reset)).*"
    rf"|{_KIND}({_RECORDING} )?(discont(inuous)?|join(ed)?|spliced?|stitch(ed)?|concat(enat(ed|ion))?|time ?(gap|jump)"
    rf"|buffer overflow|break cnt)( point)?( \d+)?"
    rf"|{_KIND}({_RECORDING} ({_BREAK}|start(ed|s)?|stop(ped|s)?|loss|lost)"
    rf"|({_BREAK}|start|stop)( of| in)? {_RECORDING}|segment rec start\b.*"
    rf"|(lost|missing|dropped) (data|samples))( \d+)?"
)
_MAY_BE_JOIN = re.compile(rf"{_KIND}{_BREAK}( \d+)?")
_EEGLAB_JOIN_CODES = ("-99", "-99.0")
_BAD = re.compile(r"(?i)(comment/)?(bad|edge|zero_buffer|zero_padding)")  # the last two: gaps in the atlas's BIDS copy
_LONGEST_NAME = 200


def _words(name: str) -> str:
    """In lower case and parted by spaces, however they were written: RecordingPaused gives "recording paused"."""
    parted = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name[:_LONGEST_NAME])
    return " ".join(re.findall(r"[^\W_]+", parted)).casefold()


def is_join(name: str) -> bool:
    """Whether it says that time may have been lost here."""
    return name.strip().casefold().removeprefix("comment/") in _EEGLAB_JOIN_CODES or bool(_JOIN.fullmatch(_words(name)))


def may_be_join(name: str) -> bool:
    """Whether it is a word such as "pause", which may tell of the recorder or of the task."""
    return bool(_MAY_BE_JOIN.fullmatch(_words(name)))


def is_bad_stretch(name: str) -> bool:
    """Whether the time that it covers is to be left out."""
    return bool(_BAD.match(name))


def is_structural(name: str) -> bool:
    """Whether a marker says where the recording breaks or is bad, and not what happened in it."""
    return is_join(name) or is_bad_stretch(name)
