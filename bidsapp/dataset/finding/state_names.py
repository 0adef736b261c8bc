"""What an event's name says: a sleep stage, another scoring, or a moment that is no state."""

import re
import unicodedata
from collections.abc import Iterable

from bidsapp.errors import UsageError
from bidsapp.files.text import folded

# AASM's stages, with those of Rechtschaffen and Kales, whose 3 and 4 are both N3.
_STAGES = {
    "wake": "w|wk|wake|awake|wakefulness",
    "n1": "(n|nrem|nonrem|s|stage)(1|i)",
    "n2": "(n|nrem|nonrem|s|stage)(2|ii)",
    "n3": "(n|nrem|nonrem|s|stage)(3|4|iii|iv)|sws|slowwave(?=sleep)",
    "rem": "r|rem",
}
_EYES = "(eyes?|augen|yeux|ojos|olhos|occhi|ogen)"
_OPEN, _CLOSED = (
    "(open|offen|auf|ouvert|abiert|abert|apert)",
    "(clos|shut|geschlossen|zu|ferm|cerrad|fechad|chius|dicht)",
)
_WAKING = {
    "eyes open": rf"{_EYES} ?{_OPEN}|open\w* ?(your )?eyes|^(rest(ing)? )?(eo|open(ed)?)( \d+)?$",
    "eyes closed": rf"{_EYES} ?{_CLOSED}|clos\w* ?(your )?eyes|^(rest(ing)? )?(ec|closed?)( \d+)?$",
    "hyperventilation": r"hyperv|^hvt?\b",
    "photic stimulation": r"photic|^ips\b",
}
_OTHER_SCORING = (
    r"(?i)sleep|stage|n(on)?.?rem|drows|(un|not).?scored|unknown|lights.?on"
    r"|^(\?|-?\d(\.0)?|n\d|[almnu]|mt|mvt|movement(.time)?|light|deep)$"
)
_MOMENT = (
    r"(?i)spike|sharp|spindle|k.?complex|arousal|apno?ea|hypopno?ea|desat|snor|blink|saccade|artefact|artifact"
    r"|stimul(us|i)|response|button|trigger|heartbeat"
    r"|(?<![a-z])(ied|stim(?!.?o(n|ff))|tone|beep|click|flash|pulse|key|keypress|press|sync|qrs)s?(?![a-z])"
)


def event_key(name: str) -> str:
    """Reduce an event's name to what its spellings share.

    Case and spacing go, and the "Comment/" that BrainVision puts before a typed marker.
    """
    return " ".join(unicodedata.normalize("NFC", name).casefold().removeprefix("comment/").split())


def state_label(name: str) -> str:
    """Turn a state's name into the end of a task's label: "eyes closed" gives EyesClosed."""
    plain = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    return "".join(word[0].upper() + word[1:] for word in re.findall("[A-Za-z0-9]+", plain))


def sleep_stage(name: str) -> str | None:
    """Return wake, n1, n2, n3 or rem for a usual name of a sleep stage, and else None.

    A bare number is no stage, since labs' codes differ.
    """
    key = event_key(name)
    # A BrainVision trigger, or a negative code.
    if re.match(r"s \d|.*-\d$(?<!stage-\d)(?<!rem-\d)", key):
        return None
    fitting = (
        stage
        for stage, own in _STAGES.items()
        if re.fullmatch(f"(sleep)?(stage)?({own})(sleep)?", folded(key))
    )
    return next(fitting, None)


def known_state(name: str) -> str | None:
    """Return the sleep stage or the usual waking state that ``name`` means, or None.

    For example, instructed_toCloseEyes gives "eyes closed".
    """
    words = " ".join(re.findall(r"[^\W_]+", event_key(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))))
    return sleep_stage(name) or next(
        (state for state, own in _WAKING.items() if re.search(own, words)), None
    )


def is_moment(name: str) -> bool:
    """Whether an event's name is of something within a state, such as a spike or a stimulus."""
    return bool(re.search(_MOMENT, name))


def is_trigger(name: str) -> bool:
    """Whether an event's name is a numbered code, such as "Stimulus/S  1"."""
    return is_moment(name) and bool(re.search(r"\d\s*$", name))


def is_scoring(name: str) -> bool:
    """Whether an event's name may be an entry of a hypnogram.

    That is a stage, a stage's code, movement time or an unscored epoch.
    """
    return bool(
        sleep_stage(name) or (re.search(_OTHER_SCORING, event_key(name)) and not is_moment(name))
    )


def check_labels(states: Iterable[str], tasks: Iterable[str], every_task: Iterable[str]) -> None:
    """Refuse ``states`` whose results would be named like each other's, or like a task's."""
    # Letter case does not part files on every disk.
    taken = {task.casefold(): f"the dataset's task {task}" for task in every_task}
    for state, task in [(state, task) for state in states for task in sorted(set(tasks))]:
        if not state_label(state):
            cause = f"{state!r} has no Latin letter or digit to name its files by"
            raise UsageError("--during", cause, "Rename the event in events.tsv.")
        name = task + state_label(state)
        if other := taken.get(name.casefold()):
            cause = f"{state!r} in task {task} and {other} would both be named task-{name}"
            raise UsageError("--during", cause, "Leave one out, or rename the event in events.tsv.")
        taken[name.casefold()] = f"{state!r} in task {task}"
