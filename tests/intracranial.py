"""Write iEEG as BIDS, for tests."""

import mne
import nibabel as nib
import numpy as np
import pybv

from bidsapp.anatomy.meshes import transformed
from bidsapp.projection import ieeg_gain
from tests.support import write


def tsv(path, header, rows):
    return write(
        path, "\n".join("\t".join(map(str, row)) for row in [header.split(), *rows]) + "\n"
    )


def write_electrodes(folder, subject, points, system, units="mm", **columns):
    """``points`` by name, in metres."""
    scale = {"m": 1, "cm": 100}.get(units, 1000)
    rows = [
        (name, *(scale * np.asarray(point)), *more)
        for (name, point), *more in zip(points.items(), *columns.values())
    ]
    tsv(
        folder / f"sub-{subject}_space-{system}_electrodes.tsv",
        " ".join(["name x y z", *columns]),
        rows,
    )
    about = {"iEEGCoordinateSystem": system, "iEEGCoordinateUnits": units}
    write(folder / f"sub-{subject}_space-{system}_coordsystem.json", about)


def write_ieeg(root, subject, volts, sfreq, names, *, task="rest", types=None, reference="n/a"):
    """Returns the start of the files' names."""
    folder, stem = root / f"sub-{subject}/ieeg", f"sub-{subject}_task-{task}"
    pybv.write_brainvision(
        data=volts,
        sfreq=sfreq,
        ch_names=list(names),
        fname_base=f"{stem}_ieeg",
        folder_out=folder,
        overwrite=True,
    )
    rows = [(name, kind, reference) for name, kind in zip(names, types or ["SEEG"] * len(names))]
    tsv(folder / f"{stem}_channels.tsv", "name type reference", rows)
    return folder / stem


def implanted(person, targets):
    """Eight contacts from each target (mm in ICBM152) outward: head-frame positions by name, and
    their gain.
    """
    icbm = {
        f"{chr(65 + electrode)}{contact + 1}": (
            np.array(target) + [np.sign(target[0]) * 3.5 * (contact - 5), 0, 0]
        )
        / 1000
        for electrode, target in enumerate(targets)
        for contact in range(8)
    }
    points, sources = person.head.from_icbm(np.array(list(icbm.values()))), person.head.sources
    in_head = transformed(np.linalg.inv(person.head_to_mri), points)
    return dict(zip(icbm, in_head)), ieeg_gain(points, sources.positions, sources.normals)


def with_channels(raw, volts, names, kind):
    extra = mne.io.RawArray(volts, mne.create_info(list(names), raw.info["sfreq"], kind))
    return raw.copy().add_channels([extra], force_update_info=True)


def write_mask(path, centre, radius):
    """A ball in MNI152, in mm."""
    affine = nib.affines.from_matvec(3 * np.eye(3), [-90, -120, -70])
    places = nib.affines.apply_affine(affine, np.moveaxis(np.indices((60, 70, 55)), 0, -1))
    path.parent.mkdir(parents=True, exist_ok=True)
    nib.save(
        nib.Nifti1Image((np.linalg.norm(places - centre, axis=-1) < radius).astype("u1"), affine),
        path,
    )
    return path
