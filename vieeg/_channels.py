"""Which channels of MNE's objects are inverted, and their signals."""

from typing import TypeAlias

import mne
import numpy as np
from mne.io.constants import FIFF

Recording: TypeAlias = mne.io.BaseRaw | mne.BaseEpochs | mne.Evoked

_LEAST_CHANNELS = 4
_LEAST_FLAT_SAMPLES = 10  # fewer can be equal by rounding alone


def _compensation_grades(info: mne.Info, names: list[str]) -> set[int]:
    return {
        int(channel["coil_type"]) >> 16 for channel in info["chs"] if channel["ch_name"] in names
    }


def good_channels(
    info: mne.Info, forward: mne.Forward, noise_cov: mne.Covariance | None
) -> list[str]:
    """Those that all three have, and that neither the data nor the covariance marks bad.

    They are sorted by name, so that not even the rounding depends on the order in which they are
    stored.
    """
    bad = {*info["bads"], *(noise_cov["bads"] if noise_cov else ())}
    known = set(forward.ch_names) & set(noise_cov.ch_names if noise_cov else forward.ch_names)
    good = {
        info.ch_names[pick]
        for pick in mne.pick_types(info, meg=True, eeg=True, ref_meg=False, exclude=[])
    } - bad
    names = sorted(good & known)
    others = "forward and noise_cov" if noise_cov else "forward"
    if len(names) < _LEAST_CHANNELS:
        raise ValueError(
            f"inst has {len(names)} good MEG or EEG channels in common with {others}. "
            "Check ch_names and info['bads'], and make the forward solution from this info."
        )
    if len(names) < len(good):
        mne.utils.logger.info(
            f"Using the {len(names)} of {len(good)} good channels that are also in {others}."
        )
    if (ours := _compensation_grades(info, names)) != (
        theirs := _compensation_grades(forward["info"], names)
    ):
        raise ValueError(
            f"The compensation grade of inst ({max(ours)}) and of forward ({max(theirs)}) do not"
            " match. Use apply_gradient_compensation, or make the forward solution again."
        )
    for channel in info["chs"]:
        if channel["coil_type"] == FIFF.FIFFV_COIL_EEG_BIPOLAR and channel["ch_name"] in names:
            raise ValueError(
                f"{channel['ch_name']} is bipolar, which forward does not model. Give the single"
                " electrodes."
            )
    return names


def signals_of(inst: Recording, names: list[str]) -> np.ndarray:
    """pieces x these channels x times: each epoch, or else one piece.

    They are finite and not flat.
    """
    if isinstance(inst, mne.BaseEpochs) and not inst.preload:
        inst = inst.copy()  # reading drops the bad epochs
    data = inst.get_data([inst.ch_names.index(name) for name in names])
    if not data.size:
        raise ValueError("inst holds no epochs. Check its drop_log.")
    data = data.reshape(-1, *data.shape[-2:])
    if not (is_finite := np.isfinite(data).all(axis=(0, 2))).all():
        raise ValueError(
            f"{names[is_finite.argmin()]} has NaN or inf. Crop inst, or add it to info['bads']."
        )
    is_flat = (data == data[:1, :, :1]).all(axis=(0, 2)) & (data[:, 0].size >= _LEAST_FLAT_SAMPLES)
    is_eeg = np.array(inst.get_channel_types(names)) == "eeg"
    if is_flat[is_eeg].sum() == 1:  # the reference
        is_flat[is_eeg] = False
    if is_flat.any():
        raise ValueError(f"{names[is_flat.argmax()]} is flat. Add it to info['bads'].")
    return data
