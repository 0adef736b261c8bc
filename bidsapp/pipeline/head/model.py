"""From a recording's inputs to the person's head, with registrations cached."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from bidsapp.anatomy.head import Head, Warp
from bidsapp.anatomy.images import read_volume
from bidsapp.anatomy.individual import freesurfer_head, t1w_head
from bidsapp.anatomy.registration import register
from bidsapp.anatomy.template import template_head
from bidsapp.dataset.geometry.mri import AnatomyChoice
from bidsapp.dataset.inputs import fingerprint
from bidsapp.derivatives.cache import cached
from bidsapp.errors import DataError, UnusableSignalError
from bidsapp.files.atomic import digest
from bidsapp.files.code import code_checksum

log = logging.getLogger(__name__)


@contextmanager
def blaming(path: Path) -> Iterator[None]:
    """Give the file's name to the errors of stages that do not know it."""
    try:
        yield
    except UnusableSignalError as error:
        raise DataError(path, error.cause, error.remedy) from None


def registered(image: Path, work: Path) -> Warp:
    """From ICBM152 into ``image``; kept in the folder ``work``."""

    def compute() -> dict[str, np.ndarray]:
        log.info("Registering the template to %s (about a minute).", image.name)
        with blaming(image):
            warp = register(read_volume(image)).warp
        return {name: np.asarray(value) for name, value in vars(warp).items()}

    return Warp(
        **cached(
            work, f"registration-{digest(fingerprint([image]), code_checksum(registered))}", compute
        )
    )


def build_head(choice: AnatomyChoice, n_sources: int, work: Path) -> Head:
    """By the chosen anatomy source, with ``n_sources`` cortical vertices."""
    if choice.anatomy_source == "template":
        return template_head(n_sources)
    image = choice.files()[0]
    if choice.reconstruction:
        return freesurfer_head(choice.reconstruction, registered(image, work), n_sources)
    return t1w_head(read_volume(image), registered(image, work), n_sources)
