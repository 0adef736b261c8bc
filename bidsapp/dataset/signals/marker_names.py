"""What a marker's name says of the recording itself: that it was cut there, or is bad."""

import re

# BrainVision, EEGLAB and MNE put a marker's kind before its name.
_KIND = r"((comment|stimulus|event|bad|edge) )*"
_RECORDER = r"(recording|rec|record|acquisition|acq|data|file|eeg|meg)"
_BREAK = (
    r"(pause[ds]?|resum(e[ds]?|ing)|re ?start(ed|s)?|break|gap|cut|interrupt(ed|ion)?|continued?)"
)
_DETAIL = r"( (event|marker|point|detected|start|end))?( ?\d+)*"
_CUTS = (
    r"boundary|discont(inuous|inuity|inuities)?|new ?segment|segment"
    r" (boundary|break)|join(ed)?|spliced?|stitch(ed)?"
    r"|concat(enat(ed|ion))?|dc ?(correction|reset)|time ?jump|break cnt|segment rec start( \w+)*"
)
_LOSSES = (
    rf"({_RECORDER}|signal|packet|sample|connection)s? (loss|lost|drop"
    rf" ?out)|({_RECORDER}|signal|time) ?gap"
    r"|(lost|missing|dropped) (data|signal|samples?|packets?)|buffer overflow"
)
_JOIN = re.compile(
    rf"{_KIND}(({_RECORDER} )?({_CUTS})|{_LOSSES}|{_RECORDER} ({_BREAK}|start(ed|s)?|stop(ped|s)?)"
    rf"|({_BREAK}|start|stop)( of| in)? {_RECORDER}){_DETAIL}"
)
_LOSS = re.compile(rf"{_KIND}({_LOSSES}){_DETAIL}")
_MAY_BE_JOIN = re.compile(rf"{_KIND}{_BREAK}( \d+)?")
_EEGLAB_JOIN_CODES = ("-99", "-99.0")
# The last two: gaps in the atlas's BIDS copy.
_BAD = re.compile(r"(?i)(comment/)?(bad|edge|zero_buffer|zero_padding)")
_LONGEST_NAME = 200


def _words(name: str) -> str:
    """Write a name as lower-case words: RecordingPaused gives "recording paused"."""
    parted = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name[:_LONGEST_NAME])
    return " ".join(re.findall(r"[^\W_]+", parted)).casefold()


def is_word_for_join(text: str) -> bool:
    """Whether all of ``text`` says that time may have been lost here."""
    return bool(_JOIN.fullmatch(_words(text)))


def is_join(name: str) -> bool:
    """Whether a marker's name, or EEGLAB's code, says that time may have been lost here."""
    return name.strip().casefold().removeprefix(
        "comment/"
    ) in _EEGLAB_JOIN_CODES or is_word_for_join(name)


def may_be_join(name: str) -> bool:
    """Whether a marker is a word such as "pause", which may tell of the recorder or the task."""
    return bool(_MAY_BE_JOIN.fullmatch(_words(name)))


def is_bad_stretch(name: str) -> bool:
    """Whether the time that a marker covers is to be left out.

    A boundary does not count: its duration is time that was already removed.
    """
    return bool(_LOSS.fullmatch(_words(name)) or _BAD.match(name))


def is_structural(name: str) -> bool:
    """Whether a marker says where the recording breaks or is bad, and not what happened in it."""
    return is_join(name) or is_bad_stretch(name)
