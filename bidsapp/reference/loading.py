"""Open whatever the user gave as --atlas."""

import logging
from pathlib import Path

from bidsapp.errors import UsageError
from bidsapp.reference.bids import read_bids_atlas
from bidsapp.reference.download import WHERE
from bidsapp.reference.mni import read_mni_atlas
from bidsapp.reference.model import Atlas
from bidsapp.settings import Settings

log = logging.getLogger(__name__)


def require_atlas(path: Path | None) -> Path:
    """``path``, or a UsageError that says where to get an atlas."""
    if path is None:
        raise UsageError("--atlas", "it is required for the atlas analysis", WHERE)
    return path


def load_atlas(given: Path | None, settings: Settings, labels: Path | None = None) -> Atlas:
    """A BIDS dataset or the MNI atlas's own files, checked against the setting montage."""
    path = require_atlas(given)
    adtech = settings.atlas.spacing_adtech_mm
    spacing = {
        "D": settings.atlas.spacing_dixi_mm,
        "M": settings.atlas.spacing_mni_mm,
        "A": adtech,
        "G": adtech,
    }
    if (path / "dataset_description.json").exists():
        atlas = read_bids_atlas(path, settings, spacing, labels)
    elif labels:
        raise UsageError(
            "--atlas-labels", "only a BIDS atlas takes its regions from an image", "Leave it out."
        )
    else:
        atlas = read_mni_atlas(
            path,
            state=settings.atlas.atlas_state,
            mirror=settings.atlas.mirror_hemisphere,
            spacing_mm=spacing,
        )
    if settings.atlas.montage == "average" and atlas.contacts.shape[1] == 2:
        cause = "its channels are bipolar, and single contacts cannot be recovered from differences"
        raise UsageError(
            path, cause, 'An average reference needs single contacts; set montage = "bipolar".'
        )
    if settings.atlas.montage == "bipolar" and atlas.contacts.shape[1] == 1:
        raise UsageError(path, "it holds single contacts", 'Set montage = "average".')
    log.info("Atlas: %d channels of %d patients.", len(atlas.channels), len(atlas.pieces))
    for note in atlas.notes:
        log.warning("Atlas: %s", note)
    return atlas
