"""What is compared with an atlas keeps to the atlas's rate and band."""

from bidsapp.measures.passband import lowpass_at
from bidsapp.reference.model import ATLAS_SFREQ
from bidsapp.settings import CleaningSettings, Settings


def fits_the_atlas(cleaning: CleaningSettings) -> bool:
    """Whether data that are cleaned so have the atlas's rate."""
    return lowpass_at(cleaning.lowpass_hz, ATLAS_SFREQ) == cleaning.lowpass_hz


def at_atlas_rate(settings: Settings) -> tuple[Settings, list[str]]:
    """``settings`` with a low-pass that the atlas's rate can hold, and a note if that is lower."""
    if fits_the_atlas(settings.cleaning):
        return settings, []
    asked = settings.cleaning.lowpass_hz
    lowpass = lowpass_at(asked, ATLAS_SFREQ)
    note = (
        f"The atlas is sampled at {ATLAS_SFREQ:g} Hz, so what is compared with it is low-passed at"
        f" {lowpass:g} Hz and not at {asked:g} Hz."
    )
    return settings.changed(lowpass_hz=lowpass), [note]
