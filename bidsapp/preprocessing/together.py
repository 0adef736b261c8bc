"""MEG and EEG of one file, cleaned apart and then joined at one level of noise."""

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from bidsapp.errors import CAUTION
from bidsapp.preprocessing.artefacts.components import Component
from bidsapp.preprocessing.artefacts.removal import Removal
from bidsapp.preprocessing.artefacts.segments import JudgedBlock
from bidsapp.preprocessing.artefacts.sensors import sensor_noise
from bidsapp.preprocessing.cleaning import Cleaned, Cleaning


def with_eeg_notes(of_meg: list[str], of_eeg: list[str]) -> list[str]:
    """The MEG's notes, and then those that only the EEG has, marked as the EEG's."""
    own = [note for note in of_eeg if note not in of_meg]
    marks = [CAUTION if note.startswith(CAUTION) else "" for note in own]
    return of_meg + [f"{mark}EEG: {note.removeprefix(mark)}" for mark, note in zip(marks, own)]


def _noise_levels(clean: Cleaned) -> np.ndarray:
    """Each sensor's own noise, as a standard deviation in the units of the clean data."""
    # The difference of two samples of white noise has twice its variance.
    return sensor_noise(clean.operator @ clean.before_ssp) / np.sqrt(2)


def _joined_removal(meg: Removal, eeg: Removal, factor: float) -> Removal:
    n_meg, n_eeg = len(meg.scales), len(eeg.scales)
    components = [replace(own, pattern=np.pad(own.pattern, (0, n_eeg))) for own in meg.components]
    components += [
        Component(own.kind, np.pad(own.pattern, (n_meg, 0)), factor * own.course)
        for own in eeg.components
    ]
    return Removal(
        operator=block_diag(meg.operator, factor * eeg.operator),
        scaling=block_diag(meg.scaling, factor * eeg.scaling),
        scales=np.concatenate([meg.scales, factor * eeg.scales]),
        ssp=meg.ssp | {f"{kind} in the EEG": found for kind, found in eeg.ssp.items()},
        components=components,
        variance=meg.variance + factor**2 * eeg.variance,
        loose=meg.loose + eeg.loose,
        mean_beat=None,  # each has been subtracted from its own blocks
        notes=meg.notes + eeg.notes,
    )


def _joined_noise(meg: Cleaned, eeg: Cleaned, eeg_levels: np.ndarray) -> np.ndarray | None:
    """The empty room's covariance, beside independent noise in each electrode."""
    if meg.noise is None:
        return None
    patterns = eeg.operator / eeg.scales * eeg_levels
    return block_diag(meg.noise, patterns @ patterns.T)


def cleaned_together(meg: Cleaning, eeg: Cleaning) -> Cleaning:
    """Join the MEG and the EEG of one recording, which were read with one filter and one timeline.

    The EEG is multiplied by k = median(s_MEG) / median(s_EEG), where s is each sensor's noise
    level, so that a volt and a tesla weigh by their signal-to-noise ratios. The gain gets the same
    factor through ``Cleaned.operator``. A second is clean if it is clean in both.
    """
    one, other = meg.chosen, eeg.chosen
    eeg_levels = _noise_levels(other)
    factor = float(np.median(_noise_levels(one)) / np.median(eeg_levels))
    n_meg, n_eeg = len(one.names), len(other.names)
    calibrated = min(one.before_ssp.shape[1], other.before_ssp.shape[1])

    def joined(first: JudgedBlock, second: JudgedBlock) -> JudgedBlock:
        sensors, leads = np.split(first.data, [n_meg])
        return replace(
            first,
            data=np.vstack([sensors, factor * second.data[:n_eeg], leads]),
            is_clean=first.is_clean & second.is_clean,
        )

    chosen = replace(
        one,
        names=one.names + other.names,
        types=np.concatenate([one.types, other.types]),
        operator=block_diag(one.operator, factor * other.operator),
        removal=_joined_removal(one.removal, other.removal, factor),
        basis=block_diag(one.basis, other.basis),
        noise=_joined_noise(one, other, factor * eeg_levels),
        before_ssp=np.vstack([own.before_ssp[:, :calibrated] for own in (one, other)]),
        bad=one.bad | other.bad,
        notes=with_eeg_notes(one.notes, other.notes),
    )
    return Cleaning(chosen, (joined(*pair) for pair in zip(meg.blocks, eeg.blocks, strict=True)))
