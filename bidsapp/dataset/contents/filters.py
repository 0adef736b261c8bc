"""What the header and the sidecars say of a signal's filters, the mains and the head coils."""

from collections.abc import Sequence
from contextlib import suppress

import mne
import numpy as np

from bidsapp.dataset.contents.cutoffs import Cutoffs, cell_cutoffs, prefiltering_cutoffs
from bidsapp.dataset.finding.discovery import Recording
from bidsapp.dataset.signals.channels import channel_rows
from bidsapp.dataset.signals.edf import read_header
from bidsapp.dataset.signals.formats import vendor_names
from bidsapp.dataset.signals.recordings import sidecar_number
from bidsapp.errors import CAUTION, DataError
from bidsapp.files.text import Row, entry, parse_number
from bidsapp.measures.passband import WHOLE, Passband
from bidsapp.preprocessing.streaming.resampling import folded_up_to

_EDF_FORMATS = ("edf", "bdf")
_SAME_RATE = 0.005  # sidecars round it
_LEAST_RANGE = 10.0


def mains_frequencies(recording: Recording, info: mne.Info, line_hz: float) -> list[float]:
    """Return the mains frequency by ``line_hz``, the sidecar or the header; else 50 and 60 Hz."""
    stated = sidecar_number(recording.sidecar(), "PowerLineFrequency", recording.path)
    known = [float(hertz) for hertz in (line_hz, stated, info["line_freq"]) if hertz and hertz > 0]
    if known and not 10 <= known[0] <= 90:
        raise DataError(
            recording.path, f"its mains frequency is given as {known[0]:g} Hz", "Set line_hz."
        )
    return known[:1] or [50.0, 60.0]


def coil_frequencies(recording: Recording, info: mne.Info, sfreq: float) -> list[float]:
    """Return where the running head coils' lines lie after resampling to ``sfreq``, in Hz.

    A line above half of that rate is folded down, unless resampling removes it.
    """
    sidecar = recording.sidecar()
    stated = entry(sidecar, "HeadCoilFrequency", [])
    try:
        listed = [
            parse_number(hertz) for hertz in (stated if isinstance(stated, list) else [stated])
        ]
    except ValueError:
        raise DataError(
            recording.path, f"HeadCoilFrequency is {stated!r} in its sidecar", "Give numbers."
        ) from None
    if str(entry(sidecar, "ContinuousHeadLocalization")).lower() == "false":
        return []
    stored = mne.chpi.get_chpi_info(info, on_missing="ignore", verbose="error")[0]
    slow = [
        float(hertz)
        for hertz in (*listed, *stored)
        if 5 < hertz < min(folded_up_to(sfreq), info["sfreq"] / 2)
    ]
    return sorted({round(min(hertz, sfreq - hertz), 1) for hertz in slow})


def _rows(recording: Recording, raw: mne.io.BaseRaw, names: Sequence[str]) -> list[Row]:
    table = recording.companion("channels.tsv")
    rows = channel_rows(raw, table, vendor_names(recording, raw)) if table else {}
    return [rows[name] for name in names if name in rows]


def _listed_rate(row: Row) -> float:
    """Read a channel's rate from its row of channels.tsv; NaN if the cell holds none.

    The column is only descriptive, so a word there refuses nothing.
    """
    try:
        rate = parse_number(row.text("sampling_frequency").lower().removesuffix("hz"))
    except ValueError:
        return np.nan
    return rate if rate > 0 else np.nan


def _stored_rates(recording: Recording, raw: mne.io.BaseRaw) -> dict[str, float]:
    """Return each channel's stored rate in Hz. Only EDF and BDF let them differ."""
    if recording.extension not in _EDF_FORMATS:
        return dict.fromkeys(raw.ch_names, raw.info["sfreq"])
    header = read_header(recording.path)
    return {
        name: own.samples / header.record_seconds
        for name, own in zip(raw.ch_names, header.channels)
    }


def rate_notes(recording: Recording, raw: mne.io.BaseRaw, names: Sequence[str]) -> list[str]:
    """Return notes if the channels ``names`` differ in rate, from each other or the sidecar."""
    rates = _stored_rates(recording, raw)
    notes = []
    if slower := [name for name in names if rates[name] < max(rates[other] for other in names)]:
        slowest = min(slower, key=rates.__getitem__)
        notes.append(
            f"{len(slower)} channels are stored at a lower rate, such as {slowest} at"
            f" {rates[slowest]:g} Hz."
        )
    with suppress(DataError):  # the header's rate is all that is needed
        stated = sidecar_number(recording.sidecar(), "SamplingFrequency", recording.path)
        if (
            recording.home == recording.path
            and (np.abs(np.array([*rates.values()]) / stated - 1) > _SAME_RATE).all()
        ):
            notes.append(
                f"{CAUTION}its header gives a rate of {raw.info['sfreq']:g} Hz and its sidecar"
                f" {stated:g} Hz. The header's is used; if that is wrong, so is every frequency."
            )
    return notes


def _edf_cutoffs(
    recording: Recording, raw: mne.io.BaseRaw, names: Sequence[str], listed: list[Cutoffs]
) -> list[Cutoffs]:
    """Return each EDF channel's own cutoffs, and the ``listed`` ones that add to them.

    A listed cutoff that only repeats MNE's reading of the header is dropped.

    MNE keeps the narrowest filter of all channels, the EMG's too, and mne-bids writes that into
    every row.
    """
    texts = {
        name: own.prefiltering
        for name, own in zip(raw.ch_names, read_header(recording.path).channels)
    }
    as_mne_reads_it = (raw.info["highpass"], raw.info["lowpass"])
    stated = [
        [hertz for hertz in pair if not np.isclose(hertz, as_mne_reads_it, rtol=1e-3).any()]
        for pair in listed
    ]
    kept = [
        (low if low in own else 0.0, high if high in own else np.inf)
        for (low, high), own in zip(listed, stated)
    ]
    return kept + [prefiltering_cutoffs(texts[name]) for name in names]


def recorded_passband(
    recording: Recording, raw: mne.io.BaseRaw, names: Sequence[str], widest: Passband = WHOLE
) -> Passband:
    """Return the part of ``widest`` that all the channels ``names`` are declared to hold.

    Their rates, the header and channels.tsv all count.
    """
    rows = _rows(recording, raw, names)
    stored = _stored_rates(recording, raw)
    limit = (
        np.nanmin([raw.info["sfreq"], *(stored[name] for name in names), *map(_listed_rate, rows)])
        / 2
    )
    # Less the slope against aliasing.
    sampled = (0, max(np.floor(0.9 * limit), WHOLE.high if limit >= WHOLE.high else 0))
    listed = [cell_cutoffs(row.text("low_cutoff"), row.text("high_cutoff")) for row in rows]
    if recording.extension in _EDF_FORMATS:
        return widest.within(sampled, *_edf_cutoffs(recording, raw, names, listed))
    return widest.within(sampled, (raw.info["highpass"], raw.info["lowpass"]), *listed)


def require_range(passband: Passband, source: object) -> None:
    """Refuse a pass band that is too narrow for a spectrum."""
    if passband.high - passband.low < _LEAST_RANGE:
        cause = f"rates and filters leave only {passband.low:g} to {passband.high:g} Hz"
        remedy = "Use recordings as they were made, or correct the cutoffs in channels.tsv."
        raise DataError(
            source,
            cause,
            f"{remedy} If they say otherwise, the spectrum showed this: see find_filters.",
        )
