"""Spiking sources and their links against simultaneous iEEG (Coelli et al. 2023, section 2.5)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bidsapp.measures.links import link_courses
from bidsapp.settings import SpikingSettings
from bidsapp.validation.known_truth.networks import (
    cross_r,
    local_fdr_threshold,
    r_p_value,
    spike_snr,
)

HALF_EPOCH_S = 0.5
SNR_HALF_S = 0.1
_MIN_WINDOWS = 10
_MEASURED = ["r", "p", "distance", "lfdr_threshold", "above_lfdr"]


def links_of(
    courses: np.ndarray, sfreq: float, starts: np.ndarray, settings: SpikingSettings
) -> tuple[np.ndarray, np.ndarray]:
    """Strength, and lag in samples, each pairs x windows, for ``courses`` of sources x times."""
    return link_courses(
        courses,
        starts,
        round(settings.link_window_s * sfreq),
        round(settings.link_max_lag_s * sfreq),
    )


@dataclass(frozen=True)
class IeegTruth:
    """The chosen iEEG channels over the analysed samples, with its marked spikes."""

    signals: np.ndarray  # channels x the analysed samples; NaN where the iEEG has none
    channels: pd.DataFrame  # name first second
    places: np.ndarray  # mm in the MRI
    spikes: np.ndarray  # samples
    starts: np.ndarray  # of the link windows that the iEEG covers
    sfreq: float  # in Hz
    settings: SpikingSettings
    alpha: float  # of the local false discovery rate

    @cached_property
    def links(self) -> np.ndarray:
        """The strength of the links among the channels: pairs x windows."""
        return links_of(self.signals, self.sfreq, self.starts, self.settings)[0]

    def _judged(self, table: pd.DataFrame, everything: np.ndarray, count: int) -> pd.DataFrame:
        threshold = local_fdr_threshold(everything, self.alpha)
        above = (
            (table["r"] >= threshold)
            .astype("boolean")
            .mask(np.full(len(table), np.isnan(threshold)))
        )
        return table.assign(
            p=r_p_value(table["r"].to_numpy(), count), lfdr_threshold=threshold, above_lfdr=above
        )

    def sources(
        self, names: np.ndarray, courses: np.ndarray, places: np.ndarray
    ) -> tuple[pd.DataFrame, np.ndarray]:
        """Each source's best channel around the spikes; and every r."""
        half = round(HALF_EPOCH_S * self.sfreq)
        samples = np.unique(self.spikes[:, None] + np.arange(-half, half))
        r = np.abs(cross_r(courses[:, samples], self.signals[:, samples]))
        best = np.nan_to_num(r).argmax(axis=1)
        table = pd.DataFrame(
            {
                "name": names,
                "channel": self.channels["name"].to_numpy()[best],
                "r": r[np.arange(len(r)), best],
                "distance": np.linalg.norm(places - self.places[best], axis=1),
                "snr": spike_snr(courses, self.spikes, round(SNR_HALF_S * self.sfreq)),
            }
        )
        return self._judged(table, r, len(samples)), r.ravel()

    def best_links(
        self, names: np.ndarray, courses: np.ndarray, places: np.ndarray
    ) -> tuple[pd.DataFrame, np.ndarray]:
        """For each link, the iEEG link whose strength follows it best over time; and every r."""
        if len(names) < 2 or len(self.signals) < 2 or len(self.starts) < _MIN_WINDOWS:
            return pd.DataFrame(
                columns=["source_a", "source_b", "channel_a", "channel_b", *_MEASURED]
            ), np.zeros(0)
        r = cross_r(links_of(courses, self.sfreq, self.starts, self.settings)[0], self.links)
        best = np.nan_to_num(r, nan=-1).argmax(axis=1)
        ours = np.transpose(np.triu_indices(len(names), 1))
        theirs = np.transpose(np.triu_indices(len(self.signals), 1))[best]
        gaps = np.linalg.norm(
            places[ours][:, :, None] - self.places[theirs][:, None], axis=3
        ).reshape(-1, 4)
        nearest = gaps.argmin(axis=1)
        rows = np.arange(len(ours))
        table = pd.DataFrame(
            {
                **dict(zip(("source_a", "source_b"), names[ours.T])),
                **dict(zip(("channel_a", "channel_b"), self.channels["name"].to_numpy()[theirs.T])),
                "r": r[rows, best],
                "distance": (gaps[rows, nearest] + gaps[rows, 3 - nearest])
                / 2,  # the nearest two ends, and the other two
            }
        )
        return self._judged(table, r, len(self.starts)), r.ravel()
