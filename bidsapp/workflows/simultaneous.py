"""Virtual iEEG at a person's own contacts, against the iEEG recorded there at the same time."""

import logging
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path

import numpy as np
import pandas as pd

from bidsapp.dataset.discovery import Recording
from bidsapp.dataset.ieeg import find_ieeg, ieeg_files
from bidsapp.dataset.recordings import mains_frequencies, open_recording
from bidsapp.dataset.tables import write_table
from bidsapp.dataset.virtual_ieeg import write_electrodes, write_signals
from bidsapp.errors import DataError, MissingInputError
from bidsapp.measures import spectra
from bidsapp.measures.oscillations import aperiodic_curves
from bidsapp.measures.reference import low_power_average
from bidsapp.preprocessing.stream import band_kernel
from bidsapp.settings import METRICS, SFREQ, Settings
from bidsapp.validation import concordance
from bidsapp.validation.spectral import known_mean
from bidsapp.workflows import measuring
from bidsapp.workflows.analysis import About, Analysis, Step
from bidsapp.workflows.inversion import UNITS, Inverter
from bidsapp.workflows.job import generator
from bidsapp.workflows.own_ieeg import Aligned, contact_table, open_ieeg, placed_contacts
from bidsapp.workflows.preparation import Prepared, prepare

log = logging.getLogger(__name__)

_N_SHIFTS = 200
_TEST = "r is positive and above the central range of the permutation null; not corrected over rows."


def label_of(method: str) -> str:
    return f"{method}Simultaneous"


@dataclass(frozen=True)
class Comparison:
    """One person's real channels, and how to score virtual ones against them."""

    real: list[np.ndarray]
    channels: pd.DataFrame
    settings: Settings
    mains: list[float]

    @cached_property
    def scored(self) -> np.ndarray:
        return spectra.clear_of_mains(spectra.frequency_bins(SFREQ, self.settings.welch_window_s), self.mains)

    @cached_property
    def masks(self) -> np.ndarray:
        frequencies = spectra.frequency_bins(SFREQ, self.settings.welch_window_s)
        return spectra.band_masks(frequencies, self.settings.spectral_bands) * self.scored[:, None]

    @cached_property
    def pairs(self) -> np.ndarray:
        return np.stack(np.triu_indices(len(self.channels), 1), axis=1)

    def power(self, pieces: list[np.ndarray]) -> np.ndarray:
        power = spectra.power_spectra(pieces, SFREQ, self.settings.welch_window_s)
        return spectra.relative(power * self.scored) @ self.masks

    def coupling(self, pieces: list[np.ndarray]) -> np.ndarray:
        return measuring.measure_coupling({"": pieces}, {"": self.pairs}, self.settings).reshape(len(self.pairs), -1)

    @cached_property
    def real_measures(self) -> tuple[np.ndarray, np.ndarray]:
        return self.power(self.real), self.coupling(self.real)

    @cached_property
    def dominant_hz(self) -> float:
        """Where the channels' mean spectrum stands highest above its aperiodic part."""
        measured = measuring.measure_spectra({"": self.real}, self.settings, self.mains)
        periodic = known_mean(
            np.log10(measured.psd) - aperiodic_curves(measured.frequencies, measured.fits.aperiodic), 0
        )
        periodic[~self.scored] = np.nan
        return float(measured.frequencies[np.nan_to_num(periodic, nan=-np.inf).argmax()])

    @cached_property
    def subsets(self) -> dict[str, np.ndarray]:
        deep = (self.channels["depth"] == "deep").to_numpy()
        return {"all": deep | ~deep, "superficial": ~deep, "deep": deep}

    def spatial(
        self, virtual: list[np.ndarray], twins: list[list[np.ndarray]], rng: np.random.Generator
    ) -> pd.DataFrame:
        """``twins`` holds the uniform and the regional twin's channels, or nothing."""
        settings, tables = self.settings, []
        kinds = (
            (self.power, np.arange(len(self.channels))[:, None], settings.spectral_bands, ["power"]),
            (self.coupling, self.pairs, settings.connectivity_bands, METRICS),
        )
        for index, (measure, members, bands, names) in enumerate(kinds):
            real, ours = self.real_measures[index], measure(virtual)
            null = measure(twins[index]) if twins else np.nan * ours
            labels = [
                (name, band, bool(spectra.in_band(np.array(self.dominant_hz), low, high)))
                for band, low, high in bands
                for name in names
            ]
            for subset, inside in self.subsets.items():
                rows = inside[members].all(axis=1)
                result = concordance.permuted_r(real[rows], ours[rows], settings.n_bootstraps, settings.alpha, rng)
                significant = pd.Series((result.r > result.high) & (result.r > 0), dtype="boolean")
                table = pd.DataFrame(labels, columns=["measure", "band", "dominant"]).assign(
                    subset=subset, r=result.r, significant=significant.mask(np.isnan(result.r)), p=result.p,
                    null_low=result.low, null_high=result.high, r_leakage=concordance.column_r(real[rows], null[rows]),
                    n_values=rows.sum(),
                )  # fmt: skip
                tables.append(table)
        table = pd.concat(tables, ignore_index=True)
        first = ["measure", "band", "subset", "r", "significant"]
        return table[first + [column for column in table if column not in first]]

    def waveforms(self, virtual: list[np.ndarray], *, signed: bool, aligned: bool) -> pd.DataFrame:
        window = self.settings.welch_window_s
        masks = np.column_stack([self.scored, self.masks])

        def transformed(pieces: list[np.ndarray]) -> np.ndarray:
            size = max(np.abs(piece).max() for piece in pieces)  # products of volts would underflow
            return spectra.window_spectra([p / size for p in pieces], SFREQ, window)[
                ..., spectra.bin_columns(SFREQ, window)
            ]

        real = transformed(self.real)
        observed = concordance.waveform_agreement(real, transformed(virtual), masks)
        shifts = (transformed(concordance.shifted(virtual, share)) for share in np.linspace(0, 1, _N_SHIFTS))
        surrogates = np.array([concordance.waveform_agreement(real, spectrum, masks) for spectrum in shifts])
        if not aligned:
            observed, surrogates = np.nan * observed, np.nan * surrogates
        seconds = sum(piece.shape[1] for piece in self.real) / SFREQ
        p = concordance.surrogate_p(observed, surrogates, seconds / window, signed=signed)
        bands = ["broadband", *(name for name, _, _ in self.settings.spectral_bands)]
        table = self.channels[["name", "eccentricity", "depth"]].merge(pd.DataFrame({"band": bands}), how="cross")
        table["coherence_chance"] = surrogates[:, 1].mean(axis=0).ravel()
        for index, name in enumerate(("correlation", "coherence")):
            found = pd.Series(concordance.discoveries(p[index], self.settings.alpha).ravel(), dtype="boolean")
            table[name], table[f"p_{name}"] = observed[index].ravel(), p[index].ravel()
            table[f"significant_{name}"] = found.mask(np.isnan(p[index].ravel()))
        if not signed:
            table["correlation"] = table["correlation"].abs()
        return table


def _by_depth(waveforms: pd.DataFrame) -> pd.DataFrame:
    both = pd.concat([waveforms.assign(subset="all"), waveforms.assign(subset=waveforms["depth"])])
    medians = {name: (name, "median") for name in ("correlation", "coherence", "coherence_chance")}
    shares = {f"share_{name}": (f"significant_{name}", "mean") for name in ("correlation", "coherence")}
    table = both.groupby(["band", "subset"], sort=False).agg(n_values=("name", "size"), **medians, **shares)
    return table.astype(dict.fromkeys(shares, float)).reset_index()


class SimultaneousAnalysis(Analysis):
    name = "simultaneous"

    @cached_property
    def partner(self) -> Recording:
        """Contacts inside the file need not be listed in a channels.tsv."""
        return find_ieeg(self.inputs.recording, self.job.filters.get("ieeg", {})) or self.inputs.recording

    def further_files(self) -> list[Path]:
        return ieeg_files(self.partner)

    @cached_property
    def _opened(self) -> tuple[Prepared, Aligned, np.ndarray, list[np.ndarray]]:
        settings, recording = self.settings, self.inputs.recording
        raw = open_recording(recording)
        if self.partner is recording and not {"seeg", "ecog", "dbs"} & set(raw.get_channel_types()):
            cause = "no iEEG file has its session, task and run, and it holds no SEEG or ECOG channel itself"
            raise MissingInputError(recording.path, cause, "Add the iEEG, or choose another --analysis.")
        aligned = Aligned.of(open_ieeg(self.partner, self.inputs, settings), recording, raw)
        if aligned.ieeg.raw.info["sfreq"] < 2 * settings.lowpass_hz:
            raise DataError(self.partner.path, f"its rate cannot hold {settings.lowpass_hz:g} Hz", "Lower lowpass_hz.")
        mains = mains_frequencies(recording, raw.info, settings.line_hz)
        kernel = band_kernel(settings.highpass_hz, settings.lowpass_hz, mains)
        aligned.mark_unusable(raw, kernel, settings.ieeg_artefact_ratio)
        prepared = prepare(self.inputs, settings, self.work, raw)
        ieeg, contacts = placed_contacts(aligned.ieeg, prepared, settings.spacing_dixi_mm)
        if len(contacts) < 2:
            raise DataError(
                self.partner.path, "it gives a single channel", "Check its channels.tsv and electrodes.tsv."
            )
        aligned = Aligned(ieeg, aligned.clock, aligned.notes)
        return prepared, aligned, contacts, aligned.signals(prepared, kernel)

    @cached_property
    def prepared(self) -> Prepared:
        return self._opened[0]

    @cached_property
    def inverter(self) -> Inverter:
        return Inverter(self.prepared, self._opened[2], self.settings)

    def _referenced(self, pieces: list[np.ndarray], method: str = "") -> list[np.ndarray]:
        """An average reference is made of the same contacts on both sides."""
        if self.settings.montage == "bipolar" or method == "lcmv":
            return pieces
        return low_power_average(pieces, self.settings.average_share, self._opened[3])

    @cached_property
    def comparison(self) -> Comparison:
        prepared, aligned, contacts, real = self._opened
        channels = contact_table(aligned.ieeg, contacts, prepared, self.settings.ieeg_deep_mm)
        return Comparison(self._referenced(real), channels, self.settings, prepared.mains)

    def _write_signals(self, scratch: Path, label: str, pieces: list[np.ndarray], method: str, about: About) -> None:
        channels, onsets = self.comparison.channels, self.prepared.clean.selection.onsets
        text = "The person's channels, each at the midpoint of its contacts, in the scanner RAS of the head model."
        write_electrodes(scratch.parent, self.prefix, channels, "Other", text)
        about = about | self.inverter.signal_metadata(method)
        write_signals(scratch, f"{self.prefix}_desc-{label}", pieces, channels, UNITS.get(method, "µV"), onsets, about)

    def _write_real(self, scratch: Path, about: About) -> About:
        self._write_signals(scratch, "aligned", self.comparison.real, "", about)
        write_table(scratch, f"{self.prefix}_desc-aligned_contacts", self.comparison.channels, about | {"Space": "MRI"})
        return self._opened[1].summary(self.prepared.times) | {"DominantHz": self.comparison.dominant_hz}

    def _write(self, method: str, scratch: Path, about: About) -> None:
        log.info("%s: %s: own contacts", self.prefix, method)
        prepared, comparison, stem = self.prepared, self.comparison, f"{self.prefix}_desc-{method}"
        rng = generator(self.settings.random_seed, self.prefix, method)
        recordings = [prepared.clean.selection.pieces]
        recordings += [prepared.uniform_twin, prepared.regional_twin] if self.settings.leakage_null else []
        virtual, *twins = (self._referenced(self.inverter.virtual(method, own, rng), method) for own in recordings)
        self._write_signals(scratch, label_of(method), virtual, method, about)
        write_table(scratch, f"{stem}_concordance", comparison.spatial(virtual, twins, rng), about | {"Test": _TEST})
        waveforms = comparison.waveforms(virtual, signed=method != "lcmv", aligned=self._opened[1].clock.precise)
        write_table(scratch, f"{stem}_waveforms", waveforms, about)
        write_table(scratch, f"{stem}_agreement", _by_depth(waveforms), about)

    def steps(self) -> list[Step]:
        settings, folder = self.settings, self.folder("ieeg")
        named = ("montage", "average_share", "spacing_dixi_mm", "ieeg_artefact_ratio", "n_bootstraps", "alpha")
        shared = settings.of("signal", "ieeg", "measures") | {name: getattr(settings, name) for name in named}
        steps = [replace(self.quality_step(f"{self.prefix}_desc-aligned", shared, self._write_real), folder=folder)]
        for method in self.job.methods or ("wmem",):
            depends = {"Method": method, "Settings": shared | settings.of("null", method)}
            steps.append(Step(folder, f"{self.prefix}_desc-{label_of(method)}", depends, partial(self._write, method)))
        return steps
