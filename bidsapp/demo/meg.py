"""A simulated person in a CTF-275, written as BIDS."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import mne
import mne_bids
import numpy as np
from mne_bids.config import BIDS_VERSION

from bidsapp.anatomy.head import Head
from bidsapp.anatomy.meshes import transformed
from bidsapp.files.atomic import write_json
from bidsapp.jobs.job import SIMULATOR
from bidsapp.physics.forward import bem_skull, meg_gain
from bidsapp.simulation.rest import Link, simulate_rest

SENSOR_NOISE = 4e-15  # T per root Hz


@dataclass(frozen=True)
class Person:
    """A head in a helmet."""

    head: Head
    info: mne.Info
    head_to_mri: np.ndarray

    @cached_property
    def gain(self) -> np.ndarray:
        """MEG sensors x sources."""
        sources = self.head.sources
        gain = meg_gain(
            self.info, self.head_to_mri, bem_skull(self.head, 900), sources.positions, 0.33
        )
        return sources.along_normals(gain)


def place_in_helmet(
    head: Head, sfreq: float, rng: np.random.Generator, info: mne.Info | None = None
) -> Person:
    """Digitise ``head`` with 1 mm of error, under the sensors of ``info`` or of a CTF-275."""
    mri_to_head = mne.transforms.get_ras_to_neuromag_trans(*head.fiducials)
    scalp = transformed(mri_to_head, head.scalp.points[head.scalp_seen])
    if info is None:
        layout = mne.channels.read_meg_canonical_info("ctf275", verbose="error")
        info = mne.create_info(layout["ch_names"], sfreq, "mag")
        for channel, model in zip(info["chs"], layout["chs"]):
            channel["loc"] = model["loc"]
            channel["coil_type"] = model["coil_type"]
        crown = max(channel["loc"][2] for channel in info["chs"])
        centre = transformed(mri_to_head, head.centre[None])[0]
        offset = [0, centre[1], scalp[:, 2].max() + 0.025 - crown] + rng.normal(0, 0.002, 3)
        info["dev_head_t"] = mne.transforms.Transform(
            "meg", "head", mne.transforms.translation(*offset)
        )
    shape = rng.choice(scalp[scalp[:, 2] > -0.01], 150, replace=False) + rng.normal(
        0, 0.001, (150, 3)
    )
    nasion, left, right = transformed(mri_to_head, head.fiducials)
    info.set_montage(
        mne.channels.make_dig_montage(
            nasion=nasion, lpa=left, rpa=right, hsp=shape, coord_frame="head"
        )
    )
    info["line_freq"] = 50
    return Person(head, info, np.linalg.inv(mri_to_head))


def as_recording(person: Person, fields: np.ndarray, rng: np.random.Generator) -> mne.io.RawArray:
    """``fields`` (sensors x times) plus white sensor noise."""
    sizes = np.where(np.array(person.info.get_channel_types()) == "grad", 100, 1) * SENSOR_NOISE
    noise = sizes[:, None] * np.sqrt(person.info["sfreq"] / 2) * rng.standard_normal(fields.shape)
    return mne.io.RawArray(fields + noise, person.info, verbose="error")


def resting_recording(
    person: Person,
    icbm: np.ndarray,
    seconds: float,
    links: Sequence[Link],
    rng: np.random.Generator,
) -> mne.io.RawArray:
    """Regional rhythms and ``links``.

    ``icbm`` holds the person's sources in the template, in metres.
    """
    sfreq = person.info["sfreq"]
    return as_recording(
        person,
        simulate_rest(person.gain, icbm, round(seconds * sfreq), rng, links=links, sfreq=sfreq),
        rng,
    )


def write_recording(root: Path, raw: mne.io.BaseRaw, **entities: str) -> Path:
    """Add ``raw`` to the dataset at ``root``, which is marked as simulated."""
    description = {
        "Name": "Simulated MEG",
        "BIDSVersion": BIDS_VERSION,
        "GeneratedBy": [{"Name": SIMULATOR}],
    }
    write_json(root / "dataset_description.json", description)
    path = mne_bids.BIDSPath(root=root, datatype="meg", **entities)
    return mne_bids.write_raw_bids(
        raw, path, format="FIF", allow_preload=True, overwrite=True, verbose="error"
    ).fpath
