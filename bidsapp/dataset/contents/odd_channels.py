"""Single channels that are stored unlike the others: in another unit, or with a narrower filter."""

import numpy as np

from bidsapp.dataset.contents.comparison import found_passband, narrow_channels
from bidsapp.dataset.geometry.plausibility import AMPLITUDES
from bidsapp.errors import CAUTION
from bidsapp.files.text import shortened
from bidsapp.measures.passband import WHOLE
from bidsapp.preprocessing.survey import Survey

# A channel's size over the others', or under; one that is smaller still is flat.
_UNIT_SLIP = (200.0, 10_000.0)
_MOST_DROPPED = 0.1  # of the channels; if more are filtered, the range ends where they do
_OFF_SCALE, _LOW_PASSED = "of another scale", "low-passed"
_SAID = {
    _OFF_SCALE: (
        f"over {_UNIT_SLIP[0]:g} times larger or smaller than the other channels, and left out:"
        " {}. Check their units in the header."
    ),
    _LOW_PASSED: "low-passed far below the other channels, and left out: {}.",
}


def _off_scale(survey: Survey) -> list[str]:
    """List the electrodes whose amplitude suggests a wrong unit; MEG has no unit to get wrong."""
    is_electrode = np.isin(survey.types, ("eeg", "seeg", "ecog", "dbs"))
    sizes = survey.sizes if is_electrode.any() else np.zeros(0)
    if not len(sizes) or not AMPLITUDES["eeg"].is_usual(
        usual := float(np.median(sizes[is_electrode]))
    ):
        return []
    is_off = (sizes > _UNIT_SLIP[0] * usual) | (
        (usual > _UNIT_SLIP[0] * sizes) & (usual < _UNIT_SLIP[1] * sizes)
    )
    return [name for name, off in zip(survey.names, is_off & is_electrode) if off]


def odd_channels(survey: Survey, *, find_filters: bool) -> dict[str, str]:
    """Return the channels to leave out for their scale or their filter, with the reason."""
    narrow = (
        narrow_channels(survey, WHOLE.within(found_passband(survey)))[0] if find_filters else []
    )
    few = narrow if len(narrow) <= max(1, _MOST_DROPPED * len(survey.names)) else []
    return dict.fromkeys(few, _LOW_PASSED) | dict.fromkeys(_off_scale(survey), _OFF_SCALE)


def odd_channel_notes(odd: dict[str, str]) -> list[str]:
    """Return the cautions for the channels that :func:`odd_channels` found."""
    by_reason = {reason: [name for name in odd if odd[name] == reason] for reason in _SAID}
    return [
        CAUTION + _SAID[reason].format(shortened(names))
        for reason, names in by_reason.items()
        if names
    ]
