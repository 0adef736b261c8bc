"""Write one recording's result for a parcellation and a method; columns.py lists its files."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from bidsapp.analyses.common.maps.band_power import focal_power_column
from bidsapp.analyses.common.recording import About
from bidsapp.analyses.regions.parcels import power
from bidsapp.analyses.regions.parcels.columns import (
    COLUMNS,
    GLOSSARY,
    INDISTINCT_RULE,
    LEAST_LINEAR_SHARE,
    relmat_ending,
)
from bidsapp.analyses.regions.parcels.courses import ParcelCourses, SomeRows, write_courses
from bidsapp.analyses.regions.parcels.leakage import Leakage, leakage_of, lender_columns
from bidsapp.derivatives.columns import SHARED_COLUMNS
from bidsapp.derivatives.saved_parcellation import save_parcellation
from bidsapp.errors import UnusableSignalError
from bidsapp.files.atomic import json_text
from bidsapp.files.text import shortened
from bidsapp.measures.all_pairs import BandEpochs, pairwise_coupling, symmetric_coupling
from bidsapp.measures.spectra import frequency_bins
from bidsapp.parcellations.parcellation import Parcellation
from bidsapp.parcellations.sources import SourceParcels
from bidsapp.pipeline.measuring import fit_peaks
from bidsapp.pipeline.preparation import Prepared
from bidsapp.settings import METRICS, SYMMETRIC_METRIC, Settings
from bidsapp.validation.own_share import linear_part

_FIRST_HIPPOCAMPUS = 2  # among the structures of a source space
_MANY_UNFIT = 0.25


@dataclass(frozen=True)
class ParcelResult:
    """The measures of ``courses``. Each method that writes files returns what needs attention."""

    parcellation: Parcellation
    parcels: SourceParcels
    courses: ParcelCourses
    focal: np.ndarray  # log10 of each source's focal power, as sources x bands
    prepared: Prepared
    settings: Settings
    folder: Path
    stem: str
    about: About

    @cached_property
    def _names(self) -> pd.DataFrame:
        return self.parcellation.table[["label", "name", "hemisphere"]]

    @cached_property
    def _labels(self) -> list[str]:
        return self._names["label"].tolist()

    @cached_property
    def _has_signal(self) -> np.ndarray:
        moves = np.zeros(len(self._labels), bool)
        for piece in self.courses.pieces:
            moves |= np.ptp(piece, axis=1) > 0
        return moves

    @cached_property
    def _signals(self) -> SomeRows:
        return SomeRows(self.courses.pieces, self._has_signal)

    @cached_property
    def _linear_part(self) -> tuple[np.ndarray, np.ndarray]:
        """The filters, which are zero where none describes the parcel, and what they explain."""
        if self.courses.filters is not None:
            return self.courses.filters, np.where(self._has_signal, 1.0, np.nan)
        clean = self.prepared.clean
        filters, explained = linear_part([self.courses.pieces], clean.selection.pieces, clean.basis)
        return filters * (explained >= LEAST_LINEAR_SHARE)[:, None], explained

    @cached_property
    def _leakage(self) -> Leakage:
        is_hippocampal = self.prepared.head.sources.structure >= _FIRST_HIPPOCAMPUS
        return leakage_of(
            self._linear_part[0], self.prepared.gain, self.parcels.rows, is_hippocampal
        )

    @property
    def _subject(self) -> str:
        return f"In {self.parcellation.seg} by {self.about['Method']}"

    def _write(self, ending: str, table: pd.DataFrame, more: About | None = None) -> None:
        GLOSSARY.write_table(self.folder, f"{self.stem}_{ending}", table, self.about | (more or {}))

    def _write_courses(self) -> list[str]:
        silent = self._names["label"][~self._has_signal & (self.parcels.counts > 0)].tolist()
        notes = [f"{self._subject}, these have no current: {shortened(silent)}."] if silent else []
        if not self.settings.output.save_signals:
            return notes
        selection = self.prepared.clean.selection
        seconds = np.array(selection.lengths) / selection.sfreq
        is_gap = np.abs(np.diff(selection.onsets) - seconds[:-1]) > 0.5 / selection.sfreq
        write_courses(
            self.folder / f"{self.stem}_raw.fif",
            self.courses.pieces,
            labels=self._labels,
            is_empty=~self._has_signal,
            sfreq=selection.sfreq,
            passband=self.prepared.passband,
            is_join=is_gap | (self.courses.filters is None),  # such a method treats pieces apart
        )
        sidecar = {
            "Description": (
                "Each parcel's mean current, with the signs of its sources aligned as by MNE's"
                " mean_flip. The clean pieces lie end to end. A parcel without a current is zero,"
                " and is marked bad."
            ),
            "Units": "A m",
            "SamplingFrequency": selection.sfreq,
            "PieceOnsetsInSource": list(selection.onsets),
            "PieceDurations": seconds.tolist(),
        }
        path = self.folder / f"{self.stem}_raw.json"
        path.write_text(json_text(self.about | sidecar), encoding="utf-8")
        return notes

    def _write_leakage(self) -> list[str]:
        table = self._names.assign(
            n_sources=self.parcels.counts,
            own_share=self._leakage.own_share,
            linear_share=self._linear_part[1],
        ).join(lender_columns(self._leakage, self._labels))
        self._write("leakage", table, {"Rule": INDISTINCT_RULE})
        if not (unknown := int((self._has_signal & table["own_share"].isna()).sum())):
            return []
        return [
            f"{self._subject}, {unknown} of {len(table)} parcels have no own_share and no"
            " cross-talk, since no fixed filter of the sensors comes near their time courses."
        ]

    def _write_power(self) -> list[str]:
        sfreq, passband = self.prepared.sfreq, self.prepared.passband
        settings = self.settings.measures
        frequencies = frequency_bins(sfreq, settings.welch_window_s)
        density = power.parcel_spectra(self.courses.pieces, sfreq, settings.welch_window_s)
        density[:, ~self._has_signal] = np.nan

        bands = pd.DataFrame({"band": [name for name, _, _ in settings.spectral_bands]})
        columns = power.power_columns(density, sfreq, passband, settings)
        table = self._names.merge(bands, how="cross").assign(
            **{name: values.ravel() for name, values in columns.items()}
        )
        table.insert(5, "relative_power", table.pop("relative_power"))
        table.insert(6, "own_share", self._leakage.own_share.repeat(len(bands)))
        table["focal_power"] = focal_power_column(self.focal, self.parcels.rows, len(self._labels))
        self._write("parcels", table, {"PassbandHz": list(passband)})

        bins = [str(round(float(hertz), 4)) for hertz in frequencies]
        held = pd.DataFrame(np.where(passband.holds(frequencies), density[0], np.nan), columns=bins)
        text = "Welch's density at {} Hz, in (nA m)^2 / Hz; n/a outside the pass band."
        explained = {column: {"Description": text.format(column)} for column in bins}
        self._write("spectra", self._names[["label"]].join(held), explained)

        fits = [fit_peaks(own, sfreq, settings, self.prepared.notches, passband) for own in density]
        self._write("aperiodic", self._names.assign(**power.fit_columns(fits)))
        unfit = int((fits[0].status[self._has_signal] != "ok").sum())
        if unfit <= _MANY_UNFIT * self._has_signal.sum():
            return []
        return [
            f"{self._subject}, the aperiodic fit is implausible or failed in {unfit} of"
            f" {len(self._labels)} parcels. Look at the sensor spectra. If a filter bends them, set"
            ' lowpass_hz under it, or fooof_mode = "fixed".'
        ]

    def _coupling(self) -> tuple[dict[str, np.ndarray], list[str]]:
        """Each metric, as (whole and halves) x pairs x bands, and what needs attention."""
        settings, passband = self.settings.measures, self.prepared.passband
        is_kept = passband.keeps(settings.connectivity_bands)
        bands = [band for band, kept in zip(settings.connectivity_bands, is_kept) if kept]
        a, b = np.triu_indices(len(self._labels), 1)
        is_measured = np.outer(self._has_signal[a] & self._has_signal[b], is_kept)
        is_symmetric = SYMMETRIC_METRIC in self.settings.parcels.connectivity_metrics
        names = [*METRICS, *[SYMMETRIC_METRIC] * is_symmetric]
        metrics = {name: np.full((3, *is_measured.shape), np.nan) for name in names}
        if not is_measured.any():
            return metrics, []
        signals = BandEpochs(
            self._signals,
            sum(self._signals.lengths),
            self.prepared.sfreq,
            [passband.within(band[1:]) for band in bands],
            order=settings.filter_order,
            epoch_s=settings.epoch_s,
            subband_hz=settings.subband_hz,
        )
        for name, values in zip(METRICS, np.moveaxis(pairwise_coupling(signals), -1, 0)):
            metrics[name][:, is_measured] = values.reshape(3, -1)
        if not is_symmetric:
            return metrics, []
        values, ranks = symmetric_coupling(signals, self.prepared.clean.basis.shape[1])
        metrics[SYMMETRIC_METRIC][:, is_measured] = values.reshape(3, -1)
        count = self._has_signal.sum()
        short = [f"{rank} in {band[0]}" for band, rank in zip(bands, ranks) if rank < count]
        note = (
            f"{self._subject}, symmetric orthogonalisation needs {count} independent signals, and"
            f" there are only {', '.join(short)}. There {SYMMETRIC_METRIC} is n/a. Take oaec, or"
            " fewer parcels."
        )
        return metrics, [note] if short else []

    def _write_square(self, metric: str, band: str, values: np.ndarray) -> None:
        square = np.full((len(self._labels),) * 2, np.nan)
        a, b = np.triu_indices(len(square), 1)
        square[a, b] = square[b, a] = values
        table = self._names[["label"]].join(pd.DataFrame(square, columns=self._labels))
        about = {
            "Measure": metric,
            "Band": band,
            "Description": (SHARED_COLUMNS | COLUMNS)[metric],
            **{label: {"Description": f"With {label}."} for label in self._labels},
        }
        self._write(relmat_ending(metric, band), table, about)

    def _write_pairs(self) -> list[str]:
        metrics, notes = self._coupling()
        bands = [name for name, _, _ in self.settings.measures.connectivity_bands]
        a, b = np.triu_indices(len(self._labels), 1)
        columns = {
            "label_a": pd.Categorical.from_codes(a.repeat(len(bands)), self._labels),
            "label_b": pd.Categorical.from_codes(b.repeat(len(bands)), self._labels),
            "band": np.tile(bands, len(a)),
            "crosstalk": self._leakage.crosstalk[a, b].repeat(len(bands)),
            **dict.fromkeys(metrics),  # the wholes come before the halves
        }
        for name, values in metrics.items():
            columns |= power.with_halves(name, values.reshape(3, -1))
        self._write("pairs", pd.DataFrame(columns), {"PassbandHz": list(self.prepared.passband)})
        for name in self.settings.parcels.connectivity_metrics:
            for band, values in zip(bands, metrics[name][0].T):
                self._write_square(name, band, values)
        return notes

    def write(self) -> list[str]:
        """Write every file, and return what needs attention."""
        if not self._has_signal.any():
            raise UnusableSignalError(
                f"no parcel of {self.parcellation.seg} has a current by {self.about['Method']}",
                "Choose parcels that lie on the cortex.",
            )
        save_parcellation(self.folder, self.stem, self.parcellation)
        return [
            *self._write_courses(),
            *self._write_leakage(),
            *self._write_power(),
            *self._write_pairs(),
        ]
