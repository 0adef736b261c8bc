"""The one reader of channel labels, which may carry a type, a reference or a vendor's marks."""

import re
from dataclasses import dataclass

_TYPED = re.compile(
    r"(?i)(s?eeg|ieeg|ecog|dbs|[hv]?eog|e[ck]g|emg|pol)[\s_]+(?=[a-z])|(eeg)-(?=[a-z])"
)
_AUXILIARY = re.compile(r"(?i)(?:pol\s+|eeg\s+)?([hv]?eog|e[ck]g|emg)")
_REFERENCE_WORDS = re.compile(r"(?i)ref\d?|le|avg?|ave|car|gnd|org")
_EARS = re.compile(r"(?i)[am][12]|a1a2|m1m2")
# From the 10-20 to the 10-10 system.
_RENAMED_SITES = {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8"}


def plain_name(name: str) -> str:
    """Vendors' spellings of one sensor: MEG 0113 and MEG0113, MLC11 and MLC11-4408."""
    return re.sub(r"\s|-\d{3,4}$", "", name).casefold()


@dataclass(frozen=True)
class Label:
    """EEG LA1-G2 is the electrode LA1 against G2."""

    electrode: str
    against: str  # empty if the label names no other electrode

    @classmethod
    def of(cls, label: str) -> "Label":
        """A word such as REF names no electrode.

        In A1-2, the second is A2; in A-1, there is no second.
        """
        bare = _without_type(label.strip(". "))
        electrode, dash, against = (part.strip(". ") for part in bare.rpartition("-"))
        if dash and _REFERENCE_WORDS.fullmatch(against):
            return cls(electrode, "")
        if not electrode or (against.isdigit() and not electrode[-1].isdigit()):
            return cls(bare, "")
        stem = electrode.rstrip("0123456789") if against.isdigit() else ""
        return cls(electrode, stem + _without_type(against))


def _without_type(label: str) -> str:
    return label[found.end() :] if (found := _TYPED.match(label)) else label


def site_name(label: str, reference: str = "") -> str:
    """The site in a scalp channel's label, in lower case.

    Fc5., EEG FC5 and EEG FC5-REF are all fc5, and T3 is t7.

    Against a second site that is neither an ear nor the common ``reference``, it is a difference
    and has no one site.
    """
    read = Label.of(label)
    if (
        read.against
        and not _EARS.fullmatch(read.against)
        and read.against.casefold() != reference.casefold()
    ):
        return f"{read.electrode}-{read.against}".casefold()
    return _RENAMED_SITES.get(read.electrode.casefold(), read.electrode.casefold())


def plain_site(electrode: str) -> str:
    """One spelling of a scalp electrode's name: T3 is t7, A01 is a1, and EEG 001 is eeg1."""
    name = electrode.strip(". ").casefold()
    name = re.sub(r"^([a-z]*)[ _]?0*(?=[0-9]+$)", r"\1", name)
    return _RENAMED_SITES.get(name, name)


def auxiliary_type(label: str) -> str | None:
    """EOG, ECG or EMG, if the label begins with that."""
    found = _AUXILIARY.match(label.strip())
    return found[1].upper().replace("EKG", "ECG")[-3:] if found else None
