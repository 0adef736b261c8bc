"""Bring positions from the frame that they were given in to that of the head model's MRI."""

import logging
from pathlib import Path

import mne
import numpy as np

from bidsapp.anatomy.head import Head
from bidsapp.anatomy.images import open_image, read_volume
from bidsapp.anatomy.individual import surface_to_scanner
from bidsapp.anatomy.meshes import transformed
from bidsapp.anatomy.registration import rigid_between
from bidsapp.dataset.geometry.digitisation import from_als
from bidsapp.dataset.geometry.electrodes import Electrodes
from bidsapp.dataset.geometry.mri import AnatomyChoice
from bidsapp.dataset.inputs import fingerprint
from bidsapp.derivatives.cache import cached
from bidsapp.errors import DataError, MissingInputError
from bidsapp.files.atomic import digest
from bidsapp.files.code import code_checksum
from bidsapp.pipeline.head.model import blaming

log = logging.getLogger(__name__)


def from_image(points: np.ndarray, image: Path, anatomy: AnatomyChoice, work: Path) -> np.ndarray:
    """Move ``points`` from the person's ``image``, of any session, to the head model's MRI."""
    if image == (target := anatomy.files()[0]):
        return points

    def compute() -> dict[str, np.ndarray]:
        log.info("Registering %s to %s.", image.name, target.name)
        with blaming(image):
            return {"affine": rigid_between(read_volume(image), read_volume(target))}

    key = digest(fingerprint([image, target]), code_checksum(from_image))
    return transformed(cached(work, f"rigid-{key}", compute)["affine"], points)


def lacking_anatomy(electrodes: Electrodes, anatomy: AnatomyChoice) -> str:
    """What the frame of these positions needs, and this anatomy does not have; empty if nothing."""
    if electrodes.frame == "surface" and not anatomy.reconstruction:
        return "FreeSurfer reconstruction"
    return "MRI" if electrodes.frame == "mri" and anatomy.anatomy_source == "template" else ""


def require_anatomy(electrodes: Electrodes, anatomy: AnatomyChoice) -> None:
    """Refuse positions whose frame this anatomy does not have."""
    if needed := lacking_anatomy(electrodes, anatomy):
        cause = f"its positions are in {electrodes.system}, which needs the person's own {needed}"
        remedy = "Add that and use --anatomy auto, or add electrodes in an MNI152 space."
        raise DataError(electrodes.source, cause, remedy)
    if electrodes.image:
        if not electrodes.image.exists():
            cause = (
                f"this image, in which {Path(electrodes.source).name} has its positions, is not"
                " there"
            )
            raise MissingInputError(electrodes.image, cause, "Fetch it, or correct IntendedFor.")
        open_image(electrodes.image)


def in_mri(
    points: np.ndarray,
    electrodes: Electrodes,
    *,
    anatomy: AnatomyChoice,
    info: mne.Info,
    head: Head,
    head_to_mri: np.ndarray,
    work: Path,
) -> np.ndarray:
    """``points`` are in the frame of ``electrodes``, which has passed :func:`require_anatomy`."""
    frame = electrodes.frame
    if frame == "icbm":
        return head.from_icbm(points)
    if frame in ("head", "head-als"):
        return transformed(
            head_to_mri @ from_als(info) if frame == "head-als" else head_to_mri, points
        )
    if frame == "surface" and anatomy.reconstruction:
        return transformed(surface_to_scanner(anatomy.reconstruction), points)
    return from_image(points, electrodes.image, anatomy, work) if electrodes.image else points
