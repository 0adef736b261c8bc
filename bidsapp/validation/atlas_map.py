"""The atlas as a map over regions, which is what a trust verdict is measured against."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bidsapp.statistics.smooth_maps import MapModel
from bidsapp.validation.spectral import known_mean


@dataclass(frozen=True)
class AtlasMap:
    """The atlas's channels and their band power, in the regions that have enough patients."""

    periodic: np.ndarray  # channels x bands
    regions: list[np.ndarray]  # the channels of each
    patients: np.ndarray  # of each channel
    places: np.ndarray  # channels x 3, in mm
    eccentricity: np.ndarray  # of each channel, in mm

    def _patient_weights(self, rows: np.ndarray) -> np.ndarray:
        """Return the weights (patients x ``rows``) that average each patient's channels."""
        members = np.unique(self.patients[rows])[:, None] == self.patients[rows]
        return members / members.sum(axis=1, keepdims=True)

    @cached_property
    def weights(self) -> np.ndarray:
        """The weights (regions x channels) of a region's mean, with all its patients alike."""
        weights = np.zeros((len(self.regions), len(self.periodic)))
        for own, rows in zip(weights, self.regions):
            own[rows] = self._patient_weights(rows).mean(axis=0)
        return weights

    @np.errstate(invalid="ignore")
    def means(self, values: np.ndarray) -> np.ndarray:
        """Average channels into regions, by :attr:`weights`.

        Parameters
        ----------
        values : ndarray, shape (..., n_channels, n_bands)
            NaN, as for a flat channel, does not count.

        Returns
        -------
        ndarray, shape (..., n_regions, n_bands)
            NaN where a region has no known value.
        """
        known = np.isfinite(values)
        return self.weights @ np.where(known, values, 0) / (self.weights @ known)

    def departures(self, periodic: np.ndarray) -> np.ndarray:
        """Return each region's mean, less the mean of that over regions.

        Parameters
        ----------
        periodic : ndarray, shape (..., n_channels, n_bands)
            log10 power above the spectrum's background.

        Returns
        -------
        ndarray, shape (..., n_regions, n_bands)
            In the same unit.
        """
        means = self.means(periodic)
        return means - np.expand_dims(known_mean(means, -2), -2)

    @cached_property
    def n_patients(self) -> np.ndarray:
        """The number of patients in each region."""
        return np.array([len(np.unique(self.patients[rows])) for rows in self.regions])

    @cached_property
    def standard_error(self) -> np.ndarray:
        """The standard error of each region's mean over its patients, regions x bands."""
        by_patient = [self._patient_weights(rows) @ self.periodic[rows] for rows in self.regions]
        return np.array([own.std(axis=0, ddof=1) / np.sqrt(len(own)) for own in by_patient])

    @cached_property
    def channel_sd(self) -> np.ndarray:
        """The SD over each region's channels, regions x bands."""
        return np.array([self.periodic[rows].std(axis=0, ddof=1) for rows in self.regions])

    @cached_property
    def model(self) -> MapModel:
        """The random fields from which surrogate maps over these regions are drawn."""
        return MapModel.of(self.weights, self.places)

    @cached_property
    def gradients(self) -> np.ndarray:
        """Three maps that need no recording, regions x 3, in mm.

        They run back to front, bottom to top, and deep to shallow.
        """
        return self.departures(np.column_stack([self.places[:, 1:], self.eccentricity]))
