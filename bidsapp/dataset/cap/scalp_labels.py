"""What each scalp channel measures: which electrode, against which other one."""

import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence

import mne

from bidsapp.dataset.cap.montages import is_standard_site
from bidsapp.dataset.finding.layout import BidsFile
from bidsapp.dataset.signals.channels import channel_rows
from bidsapp.files.text import MISSING, entry
from bidsapp.preprocessing.channel_names import Label, plain_site

EARS = ("a1", "a2", "m1", "m2")
_BOX = re.compile(r"[1-8]-(?=[A-Za-z])")  # BioSemi's software puts the amplifier's number first
_MOSTLY = 0.75
_SHARED_BY_ALL = re.compile(r"(?i)average|linked|[am]1\s*[+&]\s*[am]2")
_SIDES = {"left": "1", "right": "2"}


def _label(name: str) -> Label:
    """Parse a scalp channel's name into its one or two electrodes.

    Two sites may also be joined by other signs than a hyphen, and MNE numbers a label that stands
    twice.
    """
    name = re.sub("[\u2010-\u2015\u2212]", "-", name)
    name = re.sub(r"^([^-]+-[^-]+)-[0-9]$", r"\1", name)
    label = Label.of(name)
    if not label.against and (
        two := re.fullmatch(r"(?i)(\w+?)(?:\s*[:/_ ]\s*(\w+)|([am][12]))", label.electrode)
    ):
        joined = Label.of(f"{two[1]}-{two[2] or two[3]}")
        if is_standard_site(two[1]) and (not joined.against or is_standard_site(joined.against)):
            return joined
    return label


def scalp_labels(names: Sequence[str]) -> dict[str, Label]:
    """Map each name of a channel, or of a row of electrodes.tsv, to the electrodes in it."""
    boxes = Counter(found[0] for name in names if (found := _BOX.match(name)))
    box = next((box for box, count in boxes.items() if count > len(names) / 2), "")
    labels = {name: _label(name.removeprefix(box)) for name in names}
    ends = [
        [label.electrode for label in labels.values()],
        [label.against for label in labels.values()],
    ]
    if len(names) > 2 and all(len(set(end)) > _MOSTLY * len(names) for end in ends):
        # Labels such as A1-Fp1 and A2-AF7, or 1-Fp1 and 2-Fp2, give a wire and its site.
        for sites, wires in (ends, ends[::-1]):
            if (
                sum(map(is_standard_site, sites))
                > _MOSTLY * len(names)
                > 2 * sum(map(is_standard_site, wires))
            ):
                return {
                    name: Label(site or wire, "") for name, site, wire in zip(labels, sites, wires)
                }
    return labels


def _ear_by_side(text: str, electrode: str) -> str:
    """Return the ear that "contralateral mastoid" or the like means for ``electrode``.

    It is empty for an electrode on the midline.
    """
    if not (number := re.search(r"\d+(?=h?$)", electrode)):
        return ""
    is_left = bool(int(number[0]) % 2) != ("contra" in text)
    return ("M" if "mastoid" in text else "A") + _SIDES["left" if is_left else "right"]


def _reference(text: str, electrode: str) -> str:
    """Read a cell of the column reference as an electrode; empty if all channels share it."""
    if text.lower() in MISSING or _SHARED_BY_ALL.search(text):
        return ""
    if re.search("ipsi|contra", text.lower()):
        return _ear_by_side(text.lower(), electrode)
    if side := re.fullmatch(r"(left|right)[ _-]?(ear|earlobe|mastoid)", text.lower()):
        return ("M" if side[2] == "mastoid" else "A") + _SIDES[side[1]]
    return (
        Label.of(f"electrode-{text}").against
        if re.fullmatch(r"[A-Za-z]\w*", text)
        else Label.of(text).electrode
    )


def channel_labels(recording: BidsFile, raw: mne.io.BaseRaw) -> dict[str, Label]:
    """Find the electrode and the reference of every EEG channel.

    The reference comes from the channel's name, else from the column reference of channels.tsv.
    Where most channels name one reference, those that name none are taken to share it.
    """
    names = [name for name, kind in zip(raw.ch_names, raw.get_channel_types()) if kind == "eeg"]
    table = recording.companion("channels.tsv")
    stated = {
        name: row.text("reference")
        for name, row in (channel_rows(raw, table) if table else {}).items()
    }
    labels = {
        name: Label(own.electrode, own.against or _reference(stated.get(name, ""), own.electrode))
        for name, own in scalp_labels(names).items()
    }
    sharing = Counter(plain_site(label.against) for label in labels.values())
    common = next((site for site, count in sharing.items() if count > len(names) / 2), "")
    if len(sharing.keys() - {""}) > 1 and sum(sharing[ear] > 1 for ear in EARS) > 1:
        common = ""  # with each side on an ear of its own, the midline may be on either, or on both
    return {name: Label(label.electrode, label.against or common) for name, label in labels.items()}


def stated_reference(recording: BidsFile, sites: Collection[str]) -> str:
    """Return the electrode that the sidecar's EEGReference names; empty for none or several."""
    text = str(entry(recording.sidecar(), "EEGReference", ""))
    words = set(map(plain_site, re.findall(r"\w+", re.split(r"(?i)ground|gnd", text)[0])))
    named = {word for word in words if word in sites or is_standard_site(word)}
    return named.pop() if len(named) == 1 else ""


def electrode_sites(labels: Mapping[str, Label]) -> list[str]:
    """List the electrodes that stand first in any of ``labels``, once each and sorted."""
    return sorted({plain_site(label.electrode) for label in labels.values()})
