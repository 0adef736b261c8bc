"""What the header and the sidecars say of a signal's frequencies: its filters, the mains, and the head coils."""

from collections.abc import Sequence

import mne
import numpy as np

from bidsapp.dataset.channels import channel_rows
from bidsapp.dataset.discovery import Recording
from bidsapp.dataset.formats import vendor_names
from bidsapp.dataset.recordings import sidecar_number
from bidsapp.errors import DataError
from bidsapp.files.text import Row, entry, parse_number
from bidsapp.measures.passband import WHOLE, Passband
from bidsapp.settings import SFREQ

_LEAST_LOW_PASS = 15.0  # a lone cutoff above this is a low-pass, whatever its column
_LEAST_RANGE = 10.0
_FOLDED_UP_TO = 115.0  # resampling takes 70 dB off what is faster


def mains_frequencies(recording: Recording, info: mne.Info, line_hz: float) -> list[float]:
    """Both 50 and 60 Hz if nothing says which."""
    stated = sidecar_number(recording.sidecar(), "PowerLineFrequency", recording.path)
    known = [float(hertz) for hertz in (line_hz, stated, info["line_freq"]) if hertz and hertz > 0]
    if known and not 10 <= known[0] <= 90:
        raise DataError(recording.path, f"its mains frequency is given as {known[0]:g} Hz", "Set line_hz.")
    return known[:1] or [50.0, 60.0]


def coil_frequencies(recording: Recording, info: mne.Info) -> list[float]:
    """Of head coils that ran throughout and are slow enough to outlast resampling, where they then lie."""
    sidecar = recording.sidecar()
    stated = entry(sidecar, "HeadCoilFrequency", [])
    try:
        listed = [parse_number(hertz) for hertz in (stated if isinstance(stated, list) else [stated])]
    except ValueError:
        raise DataError(recording.path, f"HeadCoilFrequency is {stated!r} in its sidecar", "Give numbers.") from None
    if str(entry(sidecar, "ContinuousHeadLocalization")).lower() == "false":
        return []
    stored = mne.chpi.get_chpi_info(info, on_missing="ignore", verbose="error")[0]
    slow = [float(hertz) for hertz in (*listed, *stored) if 5 < hertz < min(_FOLDED_UP_TO, info["sfreq"] / 2)]
    return sorted({round(min(hertz, SFREQ - hertz), 1) for hertz in slow})


def _cutoffs(values: Sequence[object]) -> tuple[float, float]:
    """BIDS once had low_cutoff and high_cutoff the other way round, so each is told by its size."""
    known = []
    for value in values:
        try:
            known.append(parse_number(str(value).lower().removesuffix("hz")))
        except ValueError:  # DC, Inf or off: no filter
            continue
    known = sorted(hertz for hertz in known if hertz > 0)
    if len(known) == 1:
        return (0, known[0]) if known[0] > _LEAST_LOW_PASS else (known[0], np.inf)
    return (known[0], known[1]) if known else (0, np.inf)


def _listed_cutoffs(row: Row) -> tuple[float, float]:
    return _cutoffs([row.text("low_cutoff"), row.text("high_cutoff")])


def _header_cutoffs(recording: Recording, raw: mne.io.BaseRaw, names: Sequence[str]) -> list[tuple[float, float]]:
    """Of an EDF file, MNE's header has the narrowest filter of all channels, the EMG's too."""
    if recording.extension not in ("edf", "bdf") or "highpass" not in (own := raw._raw_extras[0]):
        return [(raw.info["highpass"], raw.info["lowpass"])]
    signals = [own["sel"][raw.ch_names.index(name)] for name in names]
    return [_cutoffs([own["highpass"][k], own["lowpass"][k]]) for k in signals if k < len(own["highpass"])]


def recorded_passband(recording: Recording, raw: mne.io.BaseRaw, names: Sequence[str]) -> Passband:
    """What all the channels ``names`` hold of 0.5 to 80 Hz, by their rate, the header and channels.tsv."""
    limit = raw.info["sfreq"] / 2
    sampled = (0, limit if limit >= WHOLE.high else np.floor(0.9 * limit))  # less the slope against aliasing
    table = recording.companion("channels.tsv")
    rows = channel_rows(raw, table, vendor_names(recording, raw)) if table else {}
    listed = [_listed_cutoffs(rows[name]) for name in names if name in rows]
    return WHOLE.within(sampled, *_header_cutoffs(recording, raw, names), *listed)


def require_range(passband: Passband, source: object) -> None:
    """Refuse what is too narrow for a spectrum."""
    if passband.high - passband.low < _LEAST_RANGE:
        cause = f"rates and filters leave only {passband.low:g} to {passband.high:g} Hz"
        raise DataError(source, cause, "Use recordings as they were made, or correct the cutoffs in channels.tsv.")
