"""Standard caps, and the places that channels' names have on them."""

import re
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cache

import mne
import numpy as np

from bidsapp.anatomy.meshes import transformed
from bidsapp.dataset.geometry.electrodes import Electrodes
from bidsapp.errors import UsageError
from bidsapp.preprocessing.channel_names import plain_site

TEN_FIVE = "colin27_1005"
_WIRES_PER_BANK = 32
# MNE lists their 10-20 sites in the order of the wires.
_BIOSEMI_SITE_CAPS = ("biosemi16", "biosemi32", "biosemi64")
_BIOSEMI_CAPS = {count: f"biosemi{count}" for count in (16, 32, 64, 128, 160, 256)}
_EGI_NETS = {
    32: "GSN-HydroCel-32",
    64: "GSN-HydroCel-65_1.0",
    128: "GSN-HydroCel-129",
    256: "GSN-HydroCel-257",
}
_EGI_REFERENCES = ("cz", "vref", "ref", "vertex reference", "vertex")
_MIN_PRESENT = 0.75  # of a cap's electrodes, for the names to suggest it


@cache
def _in_head_frame(montage: str) -> Electrodes:
    if montage not in (known := mne.channels.get_builtin_montages()):
        raise UsageError(
            "eeg_montage", f"MNE has no {montage!r}", f"Give one of {', '.join(known)}."
        )
    positions = mne.channels.make_standard_montage(montage).get_positions()
    marks = np.array([positions[key] for key in ("nasion", "lpa", "rpa")])
    to_head = mne.transforms.get_ras_to_neuromag_trans(*marks)
    points = {
        name.casefold(): transformed(to_head, point) for name, point in positions["ch_pos"].items()
    }
    return Electrodes(montage, "standard", montage, points, fiducials=transformed(to_head, marks))


def standard_electrodes(montage: str) -> Electrodes:
    """Return one of MNE's montages, in its head frame."""
    return replace(_in_head_frame(montage), notes=[])


def is_standard_site(name: str) -> bool:
    """Whether the 10-05 system, old names and ears included, has this name."""
    return name.casefold() in _in_head_frame(TEN_FIVE).points


@dataclass(frozen=True)
class NamedCap:
    """A standard cap, and the names that its electrodes go by."""

    electrodes: Electrodes
    keys: dict[str, str]  # by site, as ``plain_site`` spells it, the key in ``electrodes.points``
    reference: str = ""  # the key of the electrode that this kind of cap is always recorded against

    @property
    def name(self) -> str:
        """The cap's name, as the setting eeg_montage takes it."""
        return self.electrodes.source

    @property
    def is_ten_five(self) -> bool:
        """Whether this is the 10-05 system, whose names mean one place in every lab.

        Wires and numbers can be laid out in any way.
        """
        return self.name == TEN_FIVE

    def places(self, sites: Collection[str]) -> np.ndarray:
        """Return the positions of ``sites`` (n x 3) in the cap's head frame, in metres."""
        return self.electrodes.of([self.keys[site] for site in sites])

    def reference_among(self, sites: Collection[str], stated: str) -> str:
        """Find the reference electrode among ``sites``, under any of its names.

        It is the ``stated`` one, or else this cap's usual one. If it is not among them, ``stated``
        is returned.
        """
        key = self.keys.get(stated) if stated else self.reference
        return next((site for site in sites if key and self.keys.get(site) == key), stated)

    def covers(self, sites: Collection[str]) -> bool:
        """Whether this cap has at least half of ``sites``."""
        return sum(site in self.keys for site in sites) >= len(sites) / 2


def _wire(number: int) -> str:
    bank, place = divmod(number, _WIRES_PER_BANK)
    return f"{'abcdefgh'[bank]}{place + 1}"


def _highest(sites: Collection[str], pattern: str) -> tuple[int, int]:
    """Count the ``sites`` that match ``pattern``, and give the highest wire's number."""
    found = [match for site in sites if (match := re.fullmatch(pattern, site))]
    return len(found), max(
        (_WIRES_PER_BANK * "abcdefgh".find(m[1]) + int(m[2]) for m in found), default=0
    )


def _wires(sites: Collection[str]) -> tuple[int, int]:
    return _highest(sites, r"([a-h])([12]?[0-9]|3[0-2])")


def named_cap(montage: str, sites: Collection[str]) -> NamedCap:
    """Return one of MNE's montages with the names that its electrodes go by.

    ``sites`` tell whether a BioSemi cap's C3 is a site or a wire.
    """
    electrodes = standard_electrodes(montage)
    keys = {plain_site(name): name for name in reversed(electrodes.points)}  # T7 stands before T3
    if montage in _BIOSEMI_SITE_CAPS:
        wires = {_wire(number): name for number, name in enumerate(electrodes.points)}
        keys = max(keys, wires, key=lambda names: sum(site in names for site in sites))
        # On a head, and not on MNE's sphere.
        electrodes = replace(standard_electrodes(TEN_FIVE), source=montage)
    if not montage.startswith("GSN-HydroCel"):
        return NamedCap(electrodes, keys)
    count = sum(name != "cz" for name in keys)
    vertex = dict.fromkeys((*_EGI_REFERENCES, f"e{count + 1}"), "cz")
    if not vertex.keys().isdisjoint(sites):
        electrodes, keys = standard_electrodes(_EGI_NETS[count]), keys | vertex
    return NamedCap(electrodes, keys, reference="cz")


def suggested_cap(sites: Collection[str]) -> NamedCap | None:
    """Return the standard cap that these names are usual for, or None.

    Known are BioSemi's A1 to B32 and so on, EGI's E1 to E128 and so on, and the 10-05 system.
    """
    ten_five = named_cap(TEN_FIVE, sites)
    known = sum(site in ten_five.keys for site in sites)
    for (count, last), caps, spare in (
        (_highest(sites, r"()e([0-9]{1,3})"), _EGI_NETS, 1),
        (_wires(sites), _BIOSEMI_CAPS, 0),
    ):
        size = next((size for size in caps if last <= size + spare), 0)
        if size and count > max(known, len(sites) / 2) and count >= _MIN_PRESENT * size:
            return named_cap(caps[size], sites)
    return ten_five if ten_five.covers(sites) else None
