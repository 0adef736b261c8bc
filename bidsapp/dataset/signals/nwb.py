"""iEEG in Neurodata Without Borders, which neither MNE nor mne-bids reads."""

from typing import Any

import mne
import numpy as np

from bidsapp.dataset.finding.discovery import Recording
from bidsapp.errors import DataError
from bidsapp.files.text import read_table
from bidsapp.preprocessing.streaming.computed_raw import ComputedRaw

_NAME_COLUMNS = ("label", "channel_name", "name")
_EXPORT = "Convert it to EDF or BrainVision."


def _names(series: Any, recording: Recording) -> list[str]:
    """Return the channels' names from the file's table of electrodes, or else channels.tsv.

    BIDS has that table list them in the file's order.
    """
    electrodes = series.electrodes.table
    for column in _NAME_COLUMNS:
        if column in electrodes.colnames:
            return [str(electrodes[column][int(row)]) for row in series.electrodes.data[:]]
    table = recording.companion("channels.tsv")
    names = [row.text("name") for row in read_table(table, ["name"])] if table else []
    if len(names) != series.data.shape[1]:
        cause = (
            f"it does not name its {series.data.shape[1]} channels, and channels.tsv lists"
            f" {len(names)}"
        )
        raise DataError(
            recording.path, cause, "List exactly those in channels.tsv, in the file's order."
        )
    return names


def _rate(series: Any, recording: Recording) -> float:
    if series.rate:
        return float(series.rate)
    steps = np.diff(series.timestamps[:])
    if np.ptp(steps) > 0.5 * np.median(steps):
        raise DataError(
            recording.path,
            "its time stamps are not evenly spaced",
            "Save each continuous piece as a run.",
        )
    return float(1 / steps.mean())


def open_nwb(recording: Recording) -> mne.io.BaseRaw:
    """Open the one acquired ElectricalSeries of an NWB file, in volts."""
    import h5py  # both come with the extra
    import pynwb

    with pynwb.NWBHDF5IO(recording.path, "r", load_namespaces=True) as file:
        acquired = [part for own in file.read().acquisition.values() for part in own.all_children()]
        found = [part for part in acquired if isinstance(part, pynwb.ecephys.ElectricalSeries)]
        if len(found) != 1 or found[0].data.ndim != 2:
            raise DataError(
                recording.path,
                f"it has {len(found)} acquired ElectricalSeries, and not one",
                _EXPORT,
            )
        series = found[0]
        info = mne.create_info(_names(series, recording), _rate(series, recording), "eeg")
        by_channel = (
            1 if series.channel_conversion is None else np.array(series.channel_conversion[:])
        )
        gains, offset = series.conversion * by_channel, series.offset
        inner_path, n_times = series.data.name, len(series.data)

    def read(start: int, stop: int) -> np.ndarray:
        with h5py.File(recording.path, "r") as file:
            return (file[inner_path][start:stop].astype(float) * gains + offset).T

    return ComputedRaw(info, n_times, read)
