"""Find a person's FreeSurfer reconstruction, T1-weighted image and landmarks."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bidsapp.anatomy.images import open_image, voxel_to_metres
from bidsapp.anatomy.individual import bem_files, reconstruction_files
from bidsapp.anatomy.meshes import transformed
from bidsapp.dataset.finding.discovery import Recording
from bidsapp.dataset.finding.index import Query, entities, select
from bidsapp.dataset.finding.layout import BidsFile, datatype_files, listing, subfolders
from bidsapp.dataset.geometry.digitisation import fiducial_entries
from bidsapp.errors import DataError, MissingInputError
from bidsapp.files.text import entry


@dataclass(frozen=True)
class AnatomyChoice:
    """The anatomy source of one recording, and the files that it is built from."""

    anatomy_source: str
    t1w: BidsFile | None = None  # with freesurfer anatomy it only lends its landmarks
    reconstruction: Path | None = None
    notes: tuple[str, ...] = ()

    def files(self) -> list[Path]:
        """List what the head model is built from; the image to register comes first."""
        if self.reconstruction:
            return [
                *reconstruction_files(self.reconstruction),
                *bem_files(self.reconstruction).values(),
            ]
        return [self.t1w.path] if self.t1w else []


def find_t1w(recording: Recording, intended_for: object, query: Query) -> BidsFile | None:
    """Find the T1w that the coordsystem file names, else this session's, else the first."""
    images = [
        path
        for path in datatype_files(recording.root / f"sub-{recording.subject}", "anat")
        if path.name.lower().endswith(("_t1w.nii", "_t1w.nii.gz"))
        and entities(path).get("part", "mag") == "mag"
    ]
    session = recording.entities.get("ses")
    images = select(recording.root, images, query)
    images.sort(
        key=lambda path: (path.name not in str(intended_for), entities(path).get("ses") != session)
    )
    return BidsFile(recording.root, images[0]) if images else None


def _reconstruction_folders(recording: Recording, subjects_dir: Path | None) -> list[Path]:
    """List every folder that may be this person's reconstruction, this session's first."""
    roots = [
        path
        for path in listing(recording.root / "derivatives")
        if path.name.lower().startswith("freesurfer")
    ]
    roots = (
        [subjects_dir]
        if subjects_dir
        else [
            *roots,
            *(p / "sourcedata/freesurfer" for p in listing(recording.root / "derivatives")),
        ]
    )
    name, session = f"sub-{recording.subject}", f"ses-{recording.entities.get('ses')}"
    folders = []
    for root in (base for top in roots for base in (top, top / "subjects")):
        nested = [
            place
            for folder in subfolders(root / name, "ses").values()
            for place in (folder / "anat", folder)
        ]
        others = [
            path
            for path in listing(root)
            if path.name.startswith(f"{name}_ses-") and ".long." not in path.name
        ]
        own = [root / f"{name}_{session}", root / name / session / "anat", root / name / session]
        folders += [
            *own,
            root / name,
            root / name / "anat",
            *nested,
            *others,
            root / recording.subject,
        ]
    return [
        folder
        for folder in dict.fromkeys(folders)
        if (folder / "surf").is_dir() or (folder / "mri").is_dir()
    ]


def choose_anatomy(
    recording: Recording, wanted: str, t1w: BidsFile | None, subjects_dir: Path | None
) -> AnatomyChoice:
    """Choose the anatomy source for a recording.

    Parameters
    ----------
    recording : Recording
        It gives the dataset, the person and the session.
    wanted : str
        freesurfer, t1w or template, which must then be there; or auto for the first of these that
        the files allow.
    t1w : BidsFile or None
        From :func:`find_t1w`.
    subjects_dir : Path or None
        FreeSurfer's subjects directory. Without it, derivatives/ is searched.

    Returns
    -------
    AnatomyChoice
        With notes on what was passed over.
    """
    notes: list[str] = []
    if wanted in ("auto", "freesurfer"):
        for folder in _reconstruction_folders(recording, subjects_dir):
            absent = [path for path in reconstruction_files(folder) if not path.exists()]
            if not absent:
                return AnatomyChoice("freesurfer", t1w, folder, tuple(notes))
            if wanted == "freesurfer":
                raise MissingInputError(
                    absent[0],
                    "the reconstruction lacks this file",
                    "Finish it, or use --anatomy auto.",
                )
            notes.append(
                f"The reconstruction {folder.name} lacks {absent[0].relative_to(folder)} and was"
                " not used."
            )
        if wanted == "freesurfer":
            cause = f"it holds no FreeSurfer reconstruction of sub-{recording.subject}"
            raise MissingInputError(
                subjects_dir or recording.root,
                cause,
                "Give --fs-subjects-dir, or use --anatomy auto.",
            )
    if wanted != "template" and t1w:
        return AnatomyChoice("t1w", t1w, notes=tuple(notes))
    if wanted == "t1w":
        folder = recording.root / f"sub-{recording.subject}"
        raise MissingInputError(
            folder, "it has no T1w image", "Add one under anat/, or use --anatomy auto."
        )
    if wanted == "auto":
        notes.append("There is no MRI of this person, so the scaled template stands in.")
    return AnatomyChoice("template", notes=tuple(notes))


def landmark_voxels(t1w: BidsFile, session: str = "") -> np.ndarray | None:
    """Read an MRI's nasion, left and right preauricular points as BIDS's voxel indices."""
    return fiducial_entries(
        entry(t1w.sidecar(), "AnatomicalLandmarkCoordinates"), t1w.path, session
    )


def mri_landmarks(t1w: BidsFile, session: str = "") -> np.ndarray | None:
    """Return an MRI's nasion and preauricular points in its scanner RAS, in metres, or None."""
    if (voxels := landmark_voxels(t1w, session)) is None:
        return None
    image = open_image(t1w.path)
    points = transformed(voxel_to_metres(image), voxels)
    if (
        (voxels < -1).any()
        or (voxels > image.shape[:3]).any()
        or not 0.08 < np.linalg.norm(points[1] - points[2]) < 0.22
    ):
        remedy = "Give them in its JSON sidecar as voxel indices, not millimetres, or remove them."
        raise DataError(
            t1w.path, "its AnatomicalLandmarkCoordinates are not places on this head", remedy
        )
    return points
