"""Turn an EEG's channels into the potentials of single electrodes, whatever their reference."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import mne
import numpy as np

from bidsapp.dataset.cap.scalp_labels import EARS
from bidsapp.dataset.geometry.electrodes import Electrodes
from bidsapp.dataset.geometry.plausibility import caution, listed
from bidsapp.errors import DataError
from bidsapp.preprocessing.artefacts.sensors import bad_sensors
from bidsapp.preprocessing.channel_names import Label, plain_site
from bidsapp.preprocessing.eeg.referencing import site_potentials, with_potentials

_MAX_MISMATCH = 0.1
# Of a usual channel's size: the most that the mean keeps under the average reference.
_AVERAGED = 0.02
_FLAT = 1e-3


@dataclass(frozen=True)
class Channels:
    """The good EEG channels of ``raw`` that have a place."""

    raw: mne.io.BaseRaw
    labels: Mapping[str, Label]
    sample: np.ndarray  # those channels x times
    source: Path

    @property
    def pairs(self) -> dict[str, tuple[str, str]]:
        """By channel, the sites of its two electrodes.

        The second is empty for a reference without a name.
        """
        return {
            name: (plain_site(own.electrode), plain_site(own.against))
            for name, own in self.labels.items()
        }

    @property
    def is_flat(self) -> np.ndarray:
        """For each channel."""
        sizes = np.linalg.norm(self.sample, axis=1)
        return (
            sizes <= _FLAT * np.median(sizes[sizes > 0])
            if sizes.any()
            else np.zeros(len(sizes), bool)
        )


def channels_between_ears(labels: Mapping[str, Label]) -> list[str]:
    """Those such as A2-A1, unless other channels are measured against one of these ears."""
    pairs = {
        name: {plain_site(own.electrode), plain_site(own.against)} for name, own in labels.items()
    }
    between = [name for name, pair in pairs.items() if len(pair) == 2 and pair <= set(EARS)]
    others = {site for name, pair in pairs.items() if name not in between for site in pair}
    return [name for name in between if not pairs[name] & others]


def with_flat_reference(channels: Channels, reference: str, notes: list[str]) -> mne.io.BaseRaw:
    """Channels that share one reference.

    If its own channel is there, they get another, so that it is not flat.
    """
    names, is_flat = list(channels.labels), channels.is_flat
    flat = np.compress(is_flat, names).tolist()
    own = [name for name in flat if channels.pairs[name][0] == reference]
    live = channels.sample[~is_flat]
    if not flat or np.linalg.norm(live.mean(axis=0)) < _AVERAGED * np.median(
        np.linalg.norm(live, axis=1)
    ):
        return channels.raw
    if not own:
        if len(flat) == 1 and not reference:
            notes.append(
                f"{flat[0]} has no signal. If it is the reference, name it under EEGReference to"
                " keep it."
            )
        return channels.raw
    notes.append(f"{own[0]} is flat because it is the reference, and is kept.")
    others = np.compress(~is_flat, names).tolist()
    potentials = site_potentials([(name, own[0]) for name in others], [*others, own[0]], live)
    return with_potentials(channels.raw, others, potentials, potentials.sites, replaced=own[:1])


def with_site_potentials(
    channels: Channels, electrodes: Electrodes, bad_ratio: float, notes: list[str]
) -> tuple[mne.io.BaseRaw, dict[str, str]]:
    """Channels against several references.

    Returns the recording, and by each new channel's name its site.
    """
    raw, names, pairs = channels.raw, list(channels.labels), channels.pairs
    broken = (
        bad_sensors(channels.sample, np.full(len(names), "eeg"), bad_ratio)
        if channels.sample.any()
        else {}
    )
    rows = [
        row for row, name in enumerate(names) if row not in broken and len(set(pairs[name])) == 2
    ]
    used = [names[row] for row in rows]
    spelt = {plain_site(end): end for name in used for end in vars(channels.labels[name]).values()}
    placed = [site for site in spelt if electrodes.has(site)]
    potentials = (
        site_potentials([pairs[name] for name in used], placed, channels.sample[rows])
        if used
        else None
    )
    if potentials is None or not potentials.sites:
        raise DataError(
            channels.source,
            "no two of its EEG electrodes share a reference",
            "Check its channels.tsv.",
        )
    if left_out := [name for name in names if name not in used]:
        notes.append(
            f"These channels are flat or noisy, and were marked as bad: {listed(left_out)}."
        )
        raw.info["bads"] += left_out
    if alone := [
        name for name, column in zip(used, potentials.mixing.T) if np.abs(column).max() < 1e-9
    ]:
        notes.append(
            f"These channels share no reference with another, and are not used: {listed(alone)}."
        )
    count = potentials.groups.max() + 1
    groups = (
        f" They form {count} groups that no channel joins; the gain is referenced alike."
        if count > 1
        else ""
    )
    notes.append(
        f"Its EEG channels have different references. {len(used) - len(alone)} of them gave the"
        f" potentials of {len(potentials.sites)} electrodes.{groups}"
    )
    if potentials.mismatch > _MAX_MISMATCH:
        cause = (
            f"channels that form a loop do not add up to zero ({potentials.mismatch:.0%} of the"
            " signal is left)"
        )
        caution(notes, channels.source, f"{cause}. Check their labels and gains.")
    sites = {spelt[site]: site for site in potentials.sites}
    return with_potentials(raw, used, potentials, list(sites)), sites
