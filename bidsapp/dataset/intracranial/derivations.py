"""What each intracranial channel measures: one contact against a reference, or two contacts."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import mne

from bidsapp.dataset.finding.discovery import Recording
from bidsapp.dataset.geometry.electrodes import Electrodes
from bidsapp.dataset.signals.channels import channel_rows
from bidsapp.files.text import MISSING, entry, read_table
from bidsapp.preprocessing.channel_names import Label
from bidsapp.preprocessing.ieeg.intracranial import neighbour_pairs

_MIN_SHARING = 3  # a contact of a bipolar chain stands second in one channel, and on a grid in two


@dataclass(frozen=True)
class Derivation:
    """The contacts that one recorded channel measures."""

    label: str  # of its contact, or of both if it is bipolar
    # In the table of electrodes: one, or the two that it is the difference of.
    rows: tuple[str, ...]
    reference: str = ""  # channels against different ones cannot be subtracted


def _stated_references(recording: Recording, raw: mne.io.BaseRaw) -> dict[str, str]:
    table = recording.companion("channels.tsv")
    stated = {
        name: row.text("reference")
        for name, row in (channel_rows(raw, table) if table else {}).items()
    }
    return {
        name: Label.of(text).electrode
        for name, text in stated.items()
        if text.lower() not in MISSING
    }


def read_derivations(
    recording: Recording, raw: mne.io.BaseRaw, names: Sequence[str], electrodes: Electrodes
) -> dict[str, Derivation]:
    """Find the contacts of the channels ``names``, by their labels and the column reference.

    A second contact that three channels share, or all of them, is taken as a reference.
    """
    listed = electrodes.rows | electrodes.points
    row_of = {Label.of(row).electrode: row for row in listed} | {row: row for row in listed}
    stated = _stated_references(recording, raw)
    labels = {name: Label.of(name) for name in names}
    against = {name: label.against or stated.get(name, "") for name, label in labels.items()}
    sharing = Counter(other.casefold() for other in against.values())
    derivations = {}
    for name, label in labels.items():
        own, other = name.casefold(), against[name].casefold()
        first, second = row_of.get(label.electrode.casefold()), row_of.get(other)
        if sharing[other] >= min(_MIN_SHARING, max(len(names), 2)):
            derivations[name] = Derivation(
                label.electrode, (own if own in listed else first or own,), other
            )
        elif first and second and first != second and not (label.against and own in listed):
            derivations[name] = Derivation(
                name if label.against else f"{name}-{against[name]}", (first, second)
            )
        elif label.against:  # with one position for the channel, if any
            derivations[name] = Derivation(name, (own,))
        else:
            derivations[name] = Derivation(
                label.electrode, (own if own in listed else first or own,), other
            )
    return derivations


def are_bipolar(recording: Recording, derivations: Mapping[str, Derivation]) -> bool:
    """Whether the labels or sidecars say that channels with one position each are differences."""
    table = recording.companion("channels.tsv")
    rows = read_table(table, ["name"]) if table else []
    stated = [row.text("reference") for row in rows if row.text("name") in derivations]
    stated.append(str(entry(recording.sidecar(), "iEEGReference", "")))
    are_differences = all(re.search(r"\d-.*\d$", own.label) for own in derivations.values())
    return are_differences or any("bipolar" in text.lower() for text in stated)


def bipolar_pairs(
    derivations: Sequence[Derivation], electrodes: Electrodes
) -> list[tuple[int, int]]:
    """Pair the channels whose contacts are neighbours and that have the same reference."""
    places = electrodes.of([own.rows[0] for own in derivations])
    pairs = neighbour_pairs([own.label for own in derivations], places)
    return [(a, b) for a, b in pairs if derivations[a].reference == derivations[b].reference]
