"""A simulated atlas, written in the MNI Open iEEG Atlas's own file format."""

from collections.abc import Sequence
from pathlib import Path

import edfio
import numpy as np
import pandas as pd

from bidsapp.anatomy.head import Sources
from bidsapp.methods.problem import channel_gain
from bidsapp.reference.model import ATLAS_SFREQ, XYZ
from bidsapp.simulation.rest import Link, rhythm, simulate_rest

# Rough centres in the right hemisphere of ICBM152, in mm. A channel belongs to the nearest.
REGIONS = {
    "Occipital pole": (22, -92, 0),
    "Cuneus": (10, -80, 26),
    "Precuneus": (8, -56, 42),
    "Angular gyrus": (46, -62, 36),
    "Superior parietal": (26, -56, 62),
    "Central": (40, -20, 54),
    "Supramarginal gyrus": (56, -32, 32),
    "Superior frontal": (20, 22, 54),
    "Inferior frontal": (48, 24, 12),
    "Frontal pole": (20, 56, 6),
    "Anterior cingulate": (8, 28, 30),
    "Middle temporal gyrus": (58, -30, -8),
    "Temporal pole": (42, 8, -30),
    "Hippocampus": (28, -20, -16),
}
_SPACING = 4.1
_CHANNELS = 5


def network(strength: float = 8e-10) -> list[Link]:
    """Beta bursts that pass between pairs of regions in a quarter cycle, in each hemisphere."""
    centres = np.array(list(REGIONS.values()))
    edges = [
        (0, 11),
        (1, 4),
        (2, 10),
        (3, 8),
        (4, 7),
        (5, 6),
        (5, 7),
        (6, 11),
        (8, 12),
        (9, 10),
        (3, 5),
        (8, 9),
    ]
    return [
        Link(
            (centres[a] * [side, 1, 1], centres[b] * [side, 1, 1]), rhythm(20, 3), 0.0125, strength
        )
        for a, b in edges
        for side in (-1, 1)
    ]


def implant(n_patients: int, rng: np.random.Generator) -> pd.DataFrame:
    """Six depth electrodes for each patient, entering from the side, mostly in one hemisphere."""
    centres = np.array(list(REGIONS.values()), float)
    rows = []
    for patient in range(1, n_patients + 1):
        for electrode, target in zip("abcdef", rng.choice(len(centres), 6, replace=False)):
            side = (-1) ** (patient + (rng.random() < 0.15))
            tip = centres[target] + rng.normal(0, 4, 3)
            tip[0] = max(3, tip[0] - 2 * _SPACING)
            for number in range(_CHANNELS):
                x, y, z = np.round(tip + [number * _SPACING, 0, 0], 1)
                region = 1 + np.linalg.norm(centres - [x, y, z], axis=1).argmin()
                hemisphere = "L" if side < 0 else "R"
                name = f"GD{patient:03d}{hemisphere}{electrode}{number + 1}"
                rows.append((name, "D", patient, hemisphere, region, side * x, y, z))
    return pd.DataFrame(
        rows, columns=["name", "electrode_type", "patient", "hemisphere", "region", *XYZ]
    )


def patient_signals(
    contacts: np.ndarray, sources: Sources, links: Sequence[Link], rng: np.random.Generator
) -> np.ndarray:
    """60 s in volts at ``contacts`` (channels x contacts x 3, metres in ICBM152)."""
    signals = simulate_rest(
        channel_gain(contacts, sources, conductivity=0.25, min_distance=0.003),
        sources.positions,
        round(60 * ATLAS_SFREQ),
        rng,
        links=links,
    )
    return signals + 0.3e-6 * rng.standard_normal(signals.shape)


def write_atlas(
    folder: Path, channels: pd.DataFrame, signals: np.ndarray, region_names: dict[int, str]
) -> None:
    """``signals`` is channels x times in volts, gaps included, a whole number of seconds long."""
    tables = folder / "Information"
    waves = folder / "Wakefulness_AllRegions"
    for made in (tables, waves):
        made.mkdir(parents=True, exist_ok=True)
    lines = ["Channel name,Electrode type,Patient,Hemisphere,Region,x,y,z"]
    lines += [
        f"'{c.name}','{c.electrode_type}',{c.patient},'{c.hemisphere}',{c.region},{c.x},{c.y},{c.z}"
        for c in channels.itertuples()
    ]
    (tables / "ChannelInformation.csv").write_text("\n".join([*lines, ""]), encoding="utf-8")
    lines = [
        "Region #,Region name,Lobe",
        *(f"{number},'{name}',n/a" for number, name in region_names.items()),
    ]
    (tables / "RegionInformation.csv").write_text("\n".join([*lines, ""]), encoding="utf-8")
    (folder / "SIMULATED.txt").write_text(
        "Every channel, position and patient here is simulated.\n"
    )
    for region, rows in channels.groupby("region").indices.items():
        traces = [
            edfio.EdfSignal(
                1e6 * signals[row],
                ATLAS_SFREQ,
                label=f"{channels['name'].iloc[row]}W",
                physical_dimension="uV",
            )
            for row in rows
        ]
        edfio.Edf(traces).write(waves / f"{region_names[region]}_W.edf")


def simulate_atlas(
    folder: Path, sources: Sources, n_patients: int, links: Sequence[Link], rng: np.random.Generator
) -> None:
    """Implant ``n_patients`` among ``sources`` and ``links``; write their rest to ``folder``."""
    channels = implant(n_patients, rng)
    signals = np.zeros((len(channels), round(68 * ATLAS_SFREQ)), np.float32)
    for rows in channels.groupby("patient").indices.values():
        midpoints = channels[XYZ].to_numpy()[rows]
        half = np.sign(midpoints[:, :1]) * [_SPACING / 2, 0, 0]
        own = patient_signals(
            np.stack([midpoints - half, midpoints + half], axis=1) / 1000, sources, links, rng
        )
        # As in the real files: 2 s between segments, and padding at the end.
        gap = int(rng.integers(15, 45) * ATLAS_SFREQ)
        signals[rows, :gap] = own[:, :gap]
        signals[rows, gap + 400 : own.shape[1] + 400] = own[:, gap:]
    write_atlas(folder, channels, signals, dict(enumerate(REGIONS, start=1)))
