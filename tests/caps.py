"""EEG recordings held in memory, with their sidecars on disk, to try tables of electrodes and
references on.
"""

from dataclasses import dataclass
from functools import cache

import mne
import numpy as np

from bidsapp.dataset.cap.montages import standard_electrodes
from bidsapp.dataset.finding.discovery import Recording
from bidsapp.dataset.geometry.electrodes import Electrodes
from bidsapp.dataset.geometry.mri import AnatomyChoice
from bidsapp.dataset.inputs import Inputs
from bidsapp.errors import CAUTION
from bidsapp.pipeline.opening.eeg_sensors import place_eeg
from bidsapp.settings import Settings
from tests.intracranial import tsv
from tests.support import write

CLINICAL = [
    "Fp1",
    "Fp2",
    "F3",
    "F4",
    "C3",
    "C4",
    "P3",
    "P4",
    "O1",
    "O2",
    "F7",
    "F8",
    "T7",
    "T8",
    "P7",
    "P8",
    "Fz",
    "Cz",
    "Pz",
]
SITES = mne.channels.make_standard_montage("biosemi64").ch_names
STEM = "sub-01/eeg/sub-01"


@cache
def digitised(seed=0):
    """``SITES`` x 3 and fiducials in metres in the head frame: another head than the standard
    cap's, 3 mm off.
    """
    cap = standard_electrodes("fsaverage_1005")
    rng = np.random.default_rng(seed)
    shape = rng.uniform(0.9, 1.0, 3)
    return shape * cap.of(SITES) + rng.normal(0, 0.003, (64, 3)), shape * cap.fiducials


def smooth_field(places, seconds=4, seed=0):
    """places x times at 100 Hz, in volts: neighbours see alike."""
    rng = np.random.default_rng(seed)
    distances = np.linalg.norm(places[:, None] - places, axis=2)
    mixing = np.exp(-((distances / 0.04) ** 2)) + 0.1 * np.eye(len(places))
    return 1e-5 * mixing @ rng.standard_normal((len(places), 100 * seconds))


def recording_of(names, volts=None, types="eeg"):
    volts = (
        1e-5 * np.random.default_rng(0).standard_normal((len(names), 400))
        if volts is None
        else volts
    )
    return mne.io.RawArray(volts, mne.create_info(list(names), 100, types), verbose="error")


def write_cap(root, names, points, system="CapTrak", units="m", fiducials=None, **more):
    """Without a ``system`` there is no coordsystem file."""
    tsv(
        root / f"{STEM}_electrodes.tsv",
        "name x y z",
        [(name, *point) for name, point in zip(names, points)],
    )
    (root / f"{STEM}_coordsystem.json").unlink(missing_ok=True)
    if system:
        about = {"EEGCoordinateSystem": system, "EEGCoordinateUnits": units, **more}
        if fiducials is not None:
            about["AnatomicalLandmarkCoordinates"] = dict(
                zip(("NAS", "LPA", "RPA"), fiducials.tolist())
            )
        write(root / f"{STEM}_coordsystem.json", about)


@dataclass
class Placed:
    raw: mne.io.BaseRaw
    electrodes: Electrodes
    unplaced: list
    notes: list

    @property
    def cautions(self):
        return " ".join(note for note in self.notes if note.startswith(CAUTION))


def placed(root, raw, anatomy="template", **settings):
    inputs = Inputs(
        Recording(root, root / f"{STEM}_task-rest_eeg.vhdr"),
        eeg=True,
        anatomy=AnatomyChoice(anatomy),
    )
    notes = []
    return Placed(*place_eeg(raw.copy(), inputs, Settings(**settings), notes), notes)
