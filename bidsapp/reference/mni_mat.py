"""The MNI Open iEEG Atlas as one MAT file, of 2018 (wakefulness only) or later."""

import io
from typing import Any

import numpy as np
import pandas as pd
from scipy.io import loadmat, whosmat

from bidsapp.errors import DataError, MissingInputError, VieegError, brief
from bidsapp.reference.download import MAX_FILE_BYTES, WHERE, Item
from bidsapp.reference.mni_edf import STATE_LETTERS, Release
from bidsapp.reference.model import ATLAS_SFREQ, MAX_CHANNELS, XYZ

_SIGNALS = {"wake": ("Data_W", "Data"), "n2": ("Data_N2",), "n3": ("Data_N3",), "rem": ("Data_R",)}
_TABLE = [
    "ChannelName",
    "ChannelType",
    "Patient",
    "Hemisphere",
    "ChannelRegion",
    "ChannelPosition",
    "RegionName",
]
_RATES = ["SamplingFrequency", "SamplingRate"]


def _strings(value: np.ndarray, count: int | None = None) -> list[str]:
    """A cell array or a char matrix as strings.

    One long string of ``count`` letters is a letter for each channel.
    """
    strings = [
        str(np.ravel(cell)[0]).strip().strip("'") if np.size(cell) else ""
        for cell in np.ravel(value)
    ]
    return list(strings[0]) if len(strings) == 1 and len(strings[0]) == count else strings


def _variables(item: Item, state: str) -> tuple[np.ndarray, dict[str, Any]]:
    content = item.read()
    try:
        shapes = {name: shape for name, shape, _ in whosmat(io.BytesIO(content))}
        if absent := [name for name in _TABLE if name not in shapes]:
            raise DataError(item, f"it lacks the variable {absent[0]}", WHERE)
        if (signals := next((name for name in _SIGNALS[state] if name in shapes), None)) is None:
            remedy = "Use MatlabFile.mat, or change the setting atlas_state."
            raise MissingInputError(item, f"it holds no signals of the state {state!r}", remedy)
        if (
            8 * np.prod(shapes[signals], dtype=float) > MAX_FILE_BYTES
            or shapes[signals][-1] > MAX_CHANNELS
        ):
            raise DataError(
                item, f"{signals} has the size {shapes[signals]}, past the limit", WHERE
            )
        variables = loadmat(io.BytesIO(content), variable_names=[signals, *_TABLE, *_RATES])
    except (VieegError, MemoryError):
        raise
    except Exception as error:  # scipy raises nearly every type on a damaged file
        raise DataError(
            item, f"it is not a whole MAT file of version 7 ({brief(error)})", "Download it again."
        ) from None
    return variables[signals], variables


def read_mat_release(item: Item, state: str) -> Release:
    data, variables = _variables(item, state)
    rates = [variables[name].ravel().tolist() for name in _RATES if name in variables]
    if rates[:1] != [[ATLAS_SFREQ]]:
        raise DataError(item, "its SamplingFrequency is not 200", "Download it again.")
    names = _strings(variables["ChannelName"])
    if all(name[-1:] in STATE_LETTERS.values() for name in names):
        names = [name[:-1] for name in names]
    try:
        channels = pd.DataFrame(
            {
                "name": names,
                "electrode_type": [
                    kind.upper() for kind in _strings(variables["ChannelType"], len(names))
                ],
                "patient": [str(int(patient)) for patient in variables["Patient"].ravel()],
                "hemisphere": [
                    side[:1].upper() for side in _strings(variables["Hemisphere"], len(names))
                ],
                "region": np.nan_to_num(variables["ChannelRegion"].ravel()).astype(int),
                **dict(zip(XYZ, variables["ChannelPosition"].astype(float).T, strict=True)),
            }
        )
        signals = dict(zip(names, (data.T * 1e-6).astype(np.float32), strict=True))
    except (ValueError, TypeError, OverflowError) as error:
        raise DataError(
            item, f"its variables do not fit together ({brief(error)})", "Download it again."
        ) from None
    regions = dict(enumerate(_strings(variables["RegionName"]), start=1))
    if not (
        set(channels["hemisphere"]) <= set("LR")
        and set(channels["electrode_type"]) <= set("DMAG")
        and set(channels["region"]) <= {0, *regions}
        and (channels[XYZ].abs() <= 150).all(axis=None)
    ):
        raise DataError(
            item,
            "a hemisphere, type, region or position is not one of the atlas's",
            "Use its EDF zips.",
        )
    signals = {name: signal for name, signal in signals.items() if np.isfinite(signal).any()}
    if broken := [
        name
        for name, signal in signals.items()
        if signal.ndim != 1 or not np.isfinite(signal).all()
    ]:
        raise DataError(
            item, f"the signal of {broken[0]} is not a row of numbers", "Download it again."
        )
    if len(set(names)) < len(names):
        raise DataError(item, "a name stands twice in ChannelName", "Download it again.")
    used = {number: regions[number] for number in sorted(set(channels["region"]) - {0})}
    return Release(channels, used, signals, dict.fromkeys(signals, 0.0), {})
