"""From a recording's inputs to a head placed in the scanner, and its forward models."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import mne
import numpy as np

from bidsapp import __version__
from bidsapp.anatomy.coregistration import Coregistration, Digitisation, concerns, coregister
from bidsapp.anatomy.forward import bem_skull, meg_gain
from bidsapp.anatomy.head import Head, Warp
from bidsapp.anatomy.images import read_volume
from bidsapp.anatomy.individual import freesurfer_head, t1w_head
from bidsapp.anatomy.meshes import Surface, transformed
from bidsapp.anatomy.registration import register
from bidsapp.anatomy.template import template_head
from bidsapp.dataset.cache import cached
from bidsapp.dataset.digitisation import read_digitisation
from bidsapp.dataset.inputs import Inputs, fingerprint
from bidsapp.dataset.mri import AnatomyChoice, mri_landmarks
from bidsapp.errors import DataError, UnusableSignalError
from bidsapp.files.atomic import digest

log = logging.getLogger(__name__)

_AVERAGE_FIDUCIALS = np.array([[0, 0.1, 0], [-0.075, 0, 0], [0.075, 0, 0]])


@contextmanager
def blaming(path: Path) -> Iterator[None]:
    """Give the file's name to the errors of stages that do not know it."""
    try:
        yield
    except UnusableSignalError as error:
        raise DataError(path, error.cause, error.remedy) from None


def registered(image: Path, work: Path) -> Warp:
    def compute() -> dict[str, np.ndarray]:
        log.info("Registering the template to %s (about a minute).", image.name)
        with blaming(image):
            warp = register(read_volume(image)).warp
        return {name: np.asarray(value) for name, value in vars(warp).items()}

    return Warp(**cached(work, f"registration-{digest(fingerprint([image]), __version__)}", compute))


def build_head(choice: AnatomyChoice, n_sources: int, work: Path) -> Head:
    if choice.route == "template":
        return template_head(n_sources)
    image = choice.files()[0]
    if choice.reconstruction:
        return freesurfer_head(choice.reconstruction, registered(image, work), n_sources)
    return t1w_head(read_volume(image), registered(image, work), n_sources)


@dataclass(frozen=True)
class PlacedHead:
    fit: Coregistration
    digitised: Digitisation
    sensors: np.ndarray  # in the head frame
    skull: Surface
    concerns: list[str]
    notes: list[str]


def place_head(
    inputs: Inputs, info: mne.Info, work: Path, *, n_sources: int, bem_vertices: int, max_residual: float
) -> PlacedHead:
    choice = inputs.anatomy
    head = build_head(choice, n_sources, work)
    source = inputs.coordsystem_file or inputs.recording.path
    digitised = read_digitisation(info, inputs.coordsystem, source, inputs.head_shape)
    flags = [] if digitised else ["no fiducials were digitised, so an average head's were assumed"]
    digitised = digitised or Digitisation(_AVERAGE_FIDUCIALS, np.zeros((0, 3)))
    fit = coregister(head, digitised, mri_landmarks(choice.t1w) if choice.t1w else None)
    good = mne.pick_types(info, meg=True, ref_meg=False)
    sensors = transformed(info["dev_head_t"]["trans"], np.array([info["chs"][pick]["loc"][:3] for pick in good]))
    notes = [*choice.notes, *head.notes]
    if not len(fit.distances):
        notes.append("There is no head shape, so the coregistration rests on three fiducials and has no residual.")
    flags += concerns(fit, sensors, max_residual)
    return PlacedHead(fit, digitised, sensors, bem_skull(fit.head, bem_vertices), flags, notes)


def free_gain(
    info: mne.Info, names: list[str], placed: PlacedHead, points: np.ndarray, conductivity: float, work: Path
) -> np.ndarray:
    """The sensors ``names`` x points x 3, before projectors. Reference sensors take part until it is built."""
    references = [info["ch_names"][pick] for pick in mne.pick_types(info, meg=False, ref_meg=True, exclude=[])]
    picks = mne.pick_channels(info["ch_names"], names + references, ordered=False)
    with mne.use_log_level("error"):
        used = mne.pick_info(info, picks)
    used["bads"] = []
    coils = np.array([[*channel["loc"], channel["coil_type"]] for channel in used["chs"]])
    weights = [step["data"]["data"] for step in used["comps"]]
    geometry = (used["dev_head_t"]["trans"], placed.fit.head_to_mri, placed.skull.points, points)
    key = digest(coils, *weights, *geometry, conductivity, __version__, mne.__version__)

    def compute() -> dict[str, np.ndarray]:
        return {"gain": meg_gain(used, placed.fit.head_to_mri, placed.skull, points, conductivity).astype(np.float32)}

    return cached(work, f"forward-{key}", compute)["gain"]
