"""What a user of a scored sleep recording must know, with --during or without it."""

from contextlib import suppress

from bidsapp.dataset.discovery import Recording
from bidsapp.dataset.events import event_name
from bidsapp.dataset.state_names import sleep_stage
from bidsapp.errors import CAUTION, VieegError
from bidsapp.files.text import read_table


def _scored_stages(recording: Recording) -> list[str]:
    with suppress(VieegError):  # a table that this run does not need must not stop it
        if table := recording.companion("events.tsv"):
            return sorted(filter(sleep_stage, {event_name(row) for row in read_table(table, ["onset"])}))
    return []


def sleep_cautions(recording: Recording) -> list[str]:
    """Notes for the log, the dry run and the report."""
    if sleep_stage(recording.during) in ("n2", "n3"):
        return [
            f"{CAUTION}cleaning can take K-complexes and slow waves for artefacts or eye movements. Look at what it "
            "removed. A higher artefact_ratio, and ica_cleaning = false, keep them."
        ]
    stages = [] if recording.during else _scored_stages(recording)
    if len(set(map(sleep_stage, stages))) < 2:
        return []
    return [
        f"{CAUTION}its events score {', '.join(stages)}, and the stages are not told apart. Choose one with --during."
    ]
