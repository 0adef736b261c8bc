"""From a download of the MNI Open iEEG Atlas to an Atlas, with its known faults corrected."""

from pathlib import Path

import numpy as np
import pandas as pd

from bidsapp.errors import DataError, MissingInputError
from bidsapp.preprocessing.streaming.spans import true_runs
from bidsapp.reference.contacts import contact_directions
from bidsapp.reference.download import WHERE, list_items
from bidsapp.reference.mni_edf import Release, find, read_edf_release
from bidsapp.reference.mni_mat import read_mat_release
from bidsapp.reference.model import ATLAS_SFREQ, XYZ, Atlas


def read_release(path: Path, state: str) -> Release:
    items = list_items(path)
    table = find(items, "ChannelInformation")
    matrices = [item for item in items if item.name.lower().endswith(".mat")]
    if table and (not matrices or any(item.name.lower().endswith(".edf") for item in items)):
        return read_edf_release(items, table, state)
    if len({item.name for item in matrices}) > 1:
        raise DataError(path, "it holds several MAT files", "Give --atlas the one to use.")
    if not matrices:
        raise MissingInputError(
            path, "it holds neither ChannelInformation.csv nor a MAT file", WHERE
        )
    return read_mat_release(matrices[0], state)


def cut_gaps(signals: np.ndarray, silence: np.ndarray) -> list[np.ndarray]:
    """The stretches between gaps.

    A gap is a second or more, or an end, in which all channels are silent.
    """
    silent = (np.abs(signals) <= silence[:, None]).all(axis=0)
    keep = np.ones(len(silent), bool)
    for start, stop in true_runs(silent):
        keep[start:stop] = stop - start < ATLAS_SFREQ and stop < len(silent)
    return [signals[:, start:stop] for start, stop in true_runs(keep)]


def correct_hemispheres(channels: pd.DataFrame, mirror: bool) -> list[str]:
    """Add the column x_mirrored, and mirror x where it contradicts the label.

    Returns what to tell the user.
    """
    conflict = channels["x"] * channels["hemisphere"].map({"L": -1, "R": 1}) < 0
    channels["x_mirrored"] = conflict & mirror
    channels.loc[channels["x_mirrored"], "x"] *= -1
    done = "x was mirrored (setting mirror_hemisphere)" if mirror else "they stay as published"
    return (
        [f"{conflict.sum()} channels lie opposite their hemisphere label; {done}."]
        if conflict.any()
        else []
    )


def bipolar_contacts(channels: pd.DataFrame, spacing_mm: dict[str, float]) -> np.ndarray:
    """Both contacts of each channel in millimetres, the lower number first.

    Adds the column direction_assumed.
    """
    midpoints = channels[XYZ].to_numpy()
    spacing = channels["electrode_type"].map(spacing_mm).to_numpy()
    names = (channels["patient"] + "/" + channels["name"]).tolist()
    subdural = (channels["electrode_type"] == "G").to_numpy()
    directions, channels["direction_assumed"] = contact_directions(
        names, midpoints, spacing, subdural
    )
    half = directions * spacing[:, None] / 2
    return np.stack([midpoints - half, midpoints + half], axis=1)


def read_mni_atlas(path: Path, *, state: str, mirror: bool, spacing_mm: dict[str, float]) -> Atlas:
    """From any of its published forms. ``spacing_mm`` is by electrode type."""
    release = read_release(path, state)
    channels = release.channels.copy()
    notes = correct_hemispheres(channels, mirror)

    unlabelled = channels["region"] == 0
    channels["region"] = channels["region"].mask(
        unlabelled, [release.file_regions.get(n, 0) for n in channels["name"]]
    )
    channels["region_from_file"] = unlabelled & (channels["region"] > 0)
    if count := channels["region_from_file"].sum():
        notes.append(f"{count} channels have no region in the table and take that of their file.")
    recorded = channels["name"].isin(release.signals)
    for region, name in release.region_names.items():
        if (members := channels["region"] == region).any() and not recorded[members].any():
            notes.append(
                f"Region {region} ({name}, {members.sum()} channels) has no signals and is left"
                " out."
            )
    usable = channels["name"].map(lambda name: np.ptp(release.signals.get(name, 0)) > 0) & (
        channels["region"] > 0
    )
    if len(
        lost := channels["name"][
            ~usable & channels["region"].isin([0, *channels["region"][recorded]])
        ]
    ):
        notes.append(
            f"{len(lost)} channels, such as {lost.iloc[0]}, lack a signal or a region and are left"
            " out."
        )
    if not usable.any():
        raise DataError(
            path, f"no channel has both a region and a signal of the state {state!r}", WHERE
        )

    left_out = channels.loc[~usable, ["name", "region", *XYZ]].sort_values("name")
    # One order whatever the table's, so that a sorted copy is the same atlas.
    order = sorted(
        np.flatnonzero(usable),
        key=lambda row: (int(channels["patient"][row]), channels["name"][row]),
    )
    channels = channels.iloc[order].reset_index(drop=True)
    channels["region_name"] = channels["region"].map(release.region_names)
    contacts = (
        bipolar_contacts(channels, spacing_mm)
        if release.bipolar
        else channels[XYZ].to_numpy()[:, None]
    )
    pieces = {}
    for patient, names in channels.groupby("patient", sort=False)["name"]:
        if len({len(release.signals[name]) for name in names}) > 1:
            raise DataError(
                path,
                f"the channels of patient {patient} differ in length",
                "Use files of one release.",
            )
        signals = np.stack([release.signals[name] for name in names])
        pieces[str(patient)] = cut_gaps(
            signals, np.array([release.silence[name] for name in names])
        )
    return Atlas(
        source=str(path),
        channels=channels,
        contacts=contacts / 1000,
        pieces=pieces,
        notes=tuple(notes),
        simulated=release.simulated,
        left_out=left_out,
    )
