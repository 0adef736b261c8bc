"""Which of the atlas's states a state of --during is compared with."""

import logging

from bidsapp.dataset.finding.state_names import is_scoring, sleep_stage
from bidsapp.errors import UsageError
from bidsapp.settings import Settings

log = logging.getLogger(__name__)


def atlas_state_for(state: str, settings: Settings, *, is_set: bool) -> str:
    """The value of atlas_state for the events named ``state``.

    ``is_set`` says that the user gave it.
    """
    stage = sleep_stage(state)
    if is_set or not state:
        return settings.atlas.atlas_state
    if stage and stage != "n1":
        return stage
    if is_scoring(state) and not settings.atlas.atlas_task:
        cause = (
            "the atlas has no N1 sleep"
            if stage
            else "its name does not say which of the atlas's states it is"
        )
        remedy = (
            "Leave it out, analyse it with --analysis regions and no atlas, or set atlas_state"
            " yourself."
        )
        raise UsageError(f"--during {state}", cause, remedy)
    return settings.atlas.atlas_state


def log_comparison(state: str, settings: Settings) -> None:
    """Say what ``state`` is compared with; as a warning, unless its name chose that."""
    if settings.atlas.atlas_task:
        log.warning(
            "%s is compared with the atlas's task %s, as atlas_task says.",
            state,
            settings.atlas.atlas_task,
        )
    elif sleep_stage(state) == settings.atlas.atlas_state:
        log.info("%s is compared with the atlas's state %s.", state, settings.atlas.atlas_state)
    else:
        log.warning(
            "%s is compared with the atlas's state %s (setting atlas_state).",
            state,
            settings.atlas.atlas_state,
        )
