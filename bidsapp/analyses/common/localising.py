"""What the analyses share that point to a place in one person's head."""

from functools import cached_property
from pathlib import Path

from bidsapp.analyses.common.recording import RecordingAnalysis
from bidsapp.dataset.masks import find_mask, image_of
from bidsapp.errors import VieegError
from bidsapp.pipeline.backdrop import write_backdrop
from bidsapp.pipeline.target import Target, read_mask


class LocalisingAnalysis(RecordingAnalysis):
    """Its places are scored against the person's resection or onset zone, if there is a mask of one."""

    @cached_property
    def _mask_or_why_not(self) -> Path | str | None:
        """A mask that was merely found must not stop the maps; one that was asked for does."""
        try:
            if path := find_mask(self.inputs.recording, self.job.resection_mask):
                read_mask(path, self.inputs)
        except VieegError as fault:
            if self.job.resection_mask:
                raise
            return f"The mask cannot be used. {Path(fault.subject).name}: {fault.cause}. {fault.remedy}"
        return path

    @property
    def mask(self) -> Path | None:
        """The usable file."""
        return found if isinstance(found := self._mask_or_why_not, Path) else None

    def mask_notes(self) -> list[str]:
        """Why a mask that is there is not used."""
        if isinstance(self._mask_or_why_not, str):
            return [self._mask_or_why_not]
        is_absent = self.job.resection_mask and not self.mask
        return ["--resection-mask names no file for this participant."] if is_absent else []

    def mask_files(self) -> list[Path]:
        """For :meth:`further_files`."""
        return [path for path in (self.mask, self.mask and image_of(self.mask, self.inputs.recording)) if path]

    @cached_property
    def target(self) -> Target | None:
        """The mask in the head model."""
        return Target.of(self.mask, self.prepared) if self.mask else None

    def write_backdrop(self, scratch: Path, stem: str) -> None:
        """``STEM_brain.nii.gz``, for the slices on the page."""
        write_backdrop(scratch / f"{stem}_brain.nii.gz", self.prepared, self.target)
