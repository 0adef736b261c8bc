"""BIDS iEEG: find it, join its channels with their electrodes by name, and build a montage."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import mne
import numpy as np
import pandas as pd

from bidsapp.dataset.contents.comparison import Content, measure_content
from bidsapp.dataset.contents.odd_channels import odd_channel_notes, odd_channels
from bidsapp.dataset.finding.discovery import Recording, subject_recordings
from bidsapp.dataset.finding.index import Query
from bidsapp.dataset.finding.layout import BidsFile, same_label
from bidsapp.dataset.geometry.electrodes import (
    Electrodes,
    best_electrodes,
    electrode_sources,
    electrode_tables,
    stored_electrodes,
)
from bidsapp.dataset.geometry.plausibility import AMPLITUDES, correction
from bidsapp.dataset.inputs import with_sidecars
from bidsapp.dataset.intracranial.derivations import are_bipolar, bipolar_pairs, read_derivations
from bidsapp.errors import DataError, MissingInputError
from bidsapp.files.text import read_table
from bidsapp.measures.passband import WHOLE, Passband
from bidsapp.preprocessing.cleaning import opening_sizes, usable_spans
from bidsapp.preprocessing.streaming.stream import Block, filtered_blocks
from bidsapp.preprocessing.survey import take_survey

MAX_CONTACTS = 512
_KINDS = ("seeg", "ecog", "dbs")


def _beside(recording: Recording) -> BidsFile:
    """Return where an iEEG file of the same name would lie.

    Contacts inside a MEG file may be described there.
    """
    return BidsFile(recording.root, recording.path.parents[1] / "ieeg" / recording.path.name)


def lists_contacts(recording: Recording) -> bool:
    """Whether a recording's channels.tsv has an SEEG, ECOG or DBS channel."""
    table = recording.companion("channels.tsv")
    return any(
        row.text("type").lower() in _KINDS for row in (read_table(table, ["name"]) if table else ())
    )


def find_ieeg(recording: Recording, query: Query, *, same_run: bool = True) -> Recording | None:
    """Find the iEEG that was recorded with a MEG or EEG recording.

    Parameters
    ----------
    recording : Recording
        The person's MEG or EEG.
    query : mapping
        The entities that an iEEG file must have, from a filter file.
    same_run : bool
        If false, any iEEG file of the person will do, since only its contacts are wanted.

    Returns
    -------
    Recording or None
        The iEEG file of the same session, task and run; else ``recording`` itself, if its
        channels.tsv lists contacts.
    """
    own, everything = (
        recording.entities,
        subject_recordings(recording.root, recording.subject, "ieeg", query=query),
    )
    found = [
        r for r in everything if all(r.entities.get(key) == own.get(key) for key in ("ses", "task"))
    ]
    found = [r for r in found if same_label("run", r.entities.get("run", 1), own.get("run", 1))]
    found = [r for r in found if r.entities.get("acq") == own.get("acq")] or found
    if len(found) > 1 and same_run:
        cause = f"both {found[0].path.name} and {found[1].path.name} may have been recorded with it"
        raise DataError(recording.path, cause, 'Choose one under "ieeg" in --bids-filter-file.')
    if found or lists_contacts(recording):
        return found[0] if found else recording
    everything.sort(key=lambda other: other.entities.get("ses") != own.get("ses"))
    return everything[0] if everything and not same_run else None


def ieeg_files(ieeg: Recording) -> list[Path]:
    """List the files that an iEEG recording's signals, times and positions are read from."""
    scans = ieeg.companion("scans.tsv")
    return [
        path
        for path in (
            *with_sidecars(ieeg),
            *electrode_sources(ieeg),
            *electrode_sources(_beside(ieeg)),
            scans,
        )
        if path
    ]


@dataclass(frozen=True)
class Ieeg:
    """An open iEEG recording, with its montage and the positions of its contacts."""

    recording: Recording
    raw: mne.io.BaseRaw
    picks: list[int]
    mixing: np.ndarray  # channels x picks
    # Name electrode_type first second; the last two name rows of ``electrodes``.
    channels: pd.DataFrame
    contacts: np.ndarray  # channels x (1 or 2) x 3, metres in the electrodes' frame
    midpoints_only: bool  # bipolar as recorded, with one position for each channel
    electrodes: Electrodes
    dropped: dict[str, str]
    notes: list[str]
    content: Content

    @property
    def passband(self) -> Passband:
        """The frequencies that all its good contacts hold."""
        return self.content.passband

    def blocks(self, kernel: np.ndarray, sfreq: float, shortest: float) -> Iterator[Block]:
        """Yield the usable time in blocks, filtered by ``kernel`` and resampled to ``sfreq``."""
        for block in filtered_blocks(
            self.raw, self.picks, usable_spans(self.raw, shortest), kernel, sfreq
        ):
            yield replace(block, data=self.mixing @ block.data)


def _dead_contacts(
    raw: mne.io.BaseRaw, names: Sequence[str], source: Path, notes: list[str]
) -> dict[str, str]:
    """Return the contacts that are marked bad, or dead at the start, with the reason.

    It warns if the others have an implausible amplitude.
    """
    sizes = opening_sizes(raw, names)
    dropped = {
        name: "flat" if size == 0 else "not finite"
        for name, size in zip(names, sizes)
        if not size > 0
    }
    dropped |= {name: "marked bad" for name in names if name in raw.info["bads"]}
    if live := [size for name, size in zip(names, sizes) if name not in dropped]:
        field = "the units in its header"
        correction(
            float(np.median(live)), AMPLITUDES["ieeg"], (), source=source, field=field, notes=notes
        )
    return dropped


def read_ieeg(
    recording: Recording,
    raw: mne.io.BaseRaw,
    *,
    montage: str,
    frames: Sequence[str],
    setting: str,
    space: str,
    line_hz: float = 0,
    find_filters: bool = True,
    widest: Passband = WHOLE,
) -> Ieeg:
    """Join an iEEG recording's good contacts with their positions, and build a montage.

    Parameters
    ----------
    recording : Recording
        Whose sidecars are read.
    raw : mne.io.BaseRaw
        That recording, opened.
    montage : str
        "bipolar" pairs neighbouring contacts. "average" keeps single contacts, and leaves the
        average reference to the caller.
    frames : sequence of str
        The frames that are preferred, if there are several tables of electrodes.
    setting : str
        The name of the setting that gives ``space``, for errors.
    space : str
        The coordinate system to assume if the files name no known one.
    widest : Passband
        The frequencies that are wanted, in Hz.
    line_hz : float
        The mains frequency, or 0 for what the files say.
    find_filters : bool
        If false, the declared filters are believed.

    Returns
    -------
    Ieeg
        With the reason for each contact that was dropped.
    """
    path, types = recording.path, dict(zip(raw.ch_names, raw.get_channel_types()))
    if not (names := [name for name, kind in types.items() if kind in _KINDS]):
        raise DataError(
            path,
            "it has no SEEG, ECOG or DBS channel",
            "Give the contacts that type in channels.tsv.",
        )
    if len(names) > MAX_CONTACTS:
        raise DataError(
            path, f"it has {len(names)} contacts, past the limit of {MAX_CONTACTS}", "Keep fewer."
        )
    notes: list[str] = []
    dropped = _dead_contacts(raw, names, path, notes)
    survey = take_survey(raw, [name for name in names if name not in dropped], widest)
    dropped |= (odd := odd_channels(survey, find_filters=find_filters))
    notes += odd_channel_notes(odd)
    tables = list(
        dict.fromkeys([*electrode_tables(_beside(recording)), *electrode_tables(recording)])
    )
    electrodes = stored_electrodes(raw.info, names, path)
    if tables and (
        path.parent.name == "ieeg" or not electrodes.points or tables[0].parent.name == "ieeg"
    ):
        electrodes = best_electrodes(
            recording.root,
            tables,
            kinds=("iEEG", "EEG"),
            setting=setting,
            stated=space,
            frames=frames,
        )
    elif not electrodes.points:
        raise MissingInputError(
            path, "it has no electrodes.tsv, so its contacts have no place", "Add one beside it."
        )
    notes += electrodes.notes
    read = read_derivations(recording, raw, names, electrodes)
    if Path(electrodes.source).parent.name == "ieeg":
        others = read_derivations(
            recording, raw, [name for name in types if name not in names], electrodes
        )
        dropped |= {
            name: "not typed as a contact"
            for name, own in others.items()
            if own.rows[0] in electrodes.rows
        }
    dropped |= {
        n: "no position"
        for n in names
        if n not in dropped and np.isnan(electrodes.of(read[n].rows)).any()
    }
    if len(good := [name for name in names if name not in dropped]) < (
        2 if montage == "average" else 1
    ):
        cause = f"too few good channels of {path.name} (such as {names[0]}) have a position in it"
        raise DataError(
            electrodes.source, cause, "Use the channels' own names, and give x, y and z."
        )

    resolved = [name for name in good if len(read[name].rows) == 2]
    midpoints_only = not resolved and are_bipolar(recording, read)
    if (resolved or midpoints_only) and montage == "average":
        cause = "its channels are bipolar, and single contacts cannot be recovered from differences"
        raise DataError(path, cause, 'Set montage = "bipolar".')
    if resolved or midpoints_only or montage == "average":
        kept = resolved or good
        mixing = np.eye(len(good))[[good.index(name) for name in kept]]
        labels = [read[name].label for name in kept]
        parts = [read[name].rows for name in kept]
    else:
        pairs = bipolar_pairs([read[name] for name in good], electrodes)
        if not pairs:
            remedy = 'Name contacts A1, A2, ..., or set montage = "average".'
            raise DataError(path, "no two placed contacts are neighbours on one electrode", remedy)
        mixing = np.subtract(*np.eye(len(good))[np.transpose(pairs)])
        parts = [read[good[a]].rows + read[good[b]].rows for a, b in pairs]
        labels = [f"{read[good[a]].label}-{read[good[b]].label}" for a, b in pairs]
    dropped |= {
        name: "no neighbour" for name, used in zip(good, np.abs(mixing).sum(axis=0)) if not used
    }
    channels = pd.DataFrame(
        {
            "name": labels,
            "electrode_type": [
                "G" if types[good[column]] == "ecog" else "D" for column in mixing.argmax(axis=1)
            ],
            "first": [part[0].casefold() for part in parts],
            "second": [part[-1].casefold() for part in parts],
        }
    )
    contacts, picks = (
        np.array([electrodes.of(part) for part in parts]),
        [raw.ch_names.index(name) for name in good],
    )
    return Ieeg(
        recording=recording,
        raw=raw,
        picks=picks,
        mixing=mixing,
        channels=channels,
        contacts=contacts,
        midpoints_only=midpoints_only,
        electrodes=electrodes,
        dropped=dropped,
        notes=notes,
        content=measure_content(
            recording,
            raw,
            good,
            survey,
            wanted=widest,
            line_hz=line_hz,
            find_filters=find_filters,
            notes=notes,
        ),
    )
