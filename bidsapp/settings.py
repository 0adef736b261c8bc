"""The settings, validated once.

A method's own are declared in its file. docs/settings.md lists them all.
"""

import difflib
import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import Field, dataclass, field, fields
from typing import Any

from bidsapp.errors import UsageError

METRICS = ("aec", "oaec", "plv", "wplistar", "wpli")
Bands = tuple[tuple[str, float, float], ...]
_SHARED_BANDS: Bands = (
    ("delta", 0.5, 4.0),
    ("theta", 4.0, 8.0),
    ("alpha", 8.0, 13.0),
    ("beta", 13.0, 30.0),
)

SFREQ = 200.0  # the atlas's rate, and so the rate of everything after preprocessing


def _setting(default: Any, stage: str, text: str, allowed: tuple = ()) -> Any:
    """``stage`` says which results the value touches.

    ``allowed`` is a closed range, or the choices.
    """
    return field(default=default, metadata={"stage": stage, "help": text, "allowed": allowed})


@dataclass(frozen=True)
class Setting:
    """A setting that a method or an analysis declares in its own file.

    Read it as ``settings[SETTING]``.
    """

    name: str
    default: Any
    help: str
    allowed: tuple = ()  # a closed range, or the choices

    def checked(self, value: Any) -> Any:
        """``value`` in the default's type; a UsageError if it is not allowed."""
        return _checked(self.name, value, self.default, self.allowed)


@dataclass(frozen=True)
class Settings:
    """What every result may depend on. Each field's name ends in its unit, where it has one."""

    duration: float = _setting(
        60.0, "measures", "Seconds of clean data that are sought.", (6, 3600)
    )
    min_duration: float = _setting(
        30.0, "measures", "Fewest that will do; all, if duration is stated.", (6, 3600)
    )
    random_seed: int = _setting(
        0, "signal", "Seeds surrogates, the leakage null and resampling.", (0, 2**32 - 1)
    )

    during: tuple[str, ...] = _setting(
        (), "during", "Events whose time is analysed, each on its own; none takes all."
    )
    state_markers: tuple[str, ...] = _setting(
        (),
        "during",
        "Events that end a state whose marker has no duration; none goes by their names.",
    )

    atlas_state: str = _setting(
        "wake",
        "atlas",
        "Vigilance state of the atlas; if not set, the stage of during.",
        ("wake", "n2", "n3", "rem"),
    )
    atlas_task: str = _setting("", "atlas", "Task of a BIDS atlas; empty goes by atlas_state.")
    atlas_space: str = _setting(
        "", "atlas", "Template space of a BIDS atlas whose own files do not name it."
    )
    atlas_region_column: str = _setting(
        "", "atlas", "Column of electrodes.tsv with the region; empty looks for one."
    )
    mirror_hemisphere: bool = _setting(
        True, "atlas", "Mirror x where it contradicts the hemisphere label."
    )
    montage: str = _setting(
        "bipolar", "atlas", "`average` needs an atlas of single contacts.", ("bipolar", "average")
    )
    average_share: float = _setting(
        0.05, "atlas", "Share of weakest channels in the average reference.", (0.001, 1)
    )
    spacing_dixi_mm: float = _setting(
        4.1, "atlas", "Contact spacing of type D, in atlas space.", (0.5, 30)
    )
    spacing_mni_mm: float = _setting(5.6, "atlas", "Contact spacing of type M.", (0.5, 30))
    spacing_adtech_mm: float = _setting(
        11.2, "atlas", "Contact spacing of types A and G.", (0.5, 30)
    )

    modality: str = _setting(
        "meg",
        "signal",
        "The sensors that are inverted; eeg if the dataset has no MEG.",
        ("meg", "eeg"),
    )
    eeg_montage: str = _setting(
        "", "signal", "One of MNE's standard montages, in place of the dataset's positions."
    )
    highpass_hz: float = _setting(0.5, "signal", "Lower edge of the pass band.", (0.1, 10))
    lowpass_hz: float = _setting(80.0, "signal", "Upper edge of the pass band.", (20, 90))
    line_hz: float = _setting(
        0.0, "signal", "Mains frequency; 0 reads PowerLineFrequency.", (0, 90)
    )
    find_filters: bool = _setting(
        True, "signal", "Look in the spectrum for filters that nothing declares."
    )
    empty_room: bool = _setting(True, "signal", "Use an empty-room recording where there is one.")
    ctf_grade: int = _setting(3, "signal", "Order of CTF gradient compensation.", (0, 3))
    maxwell: str = _setting(
        "auto",
        "signal",
        "Maxwell filter of Neuromag data; auto is SSS if they were shielded.",
        ("auto", "sss", "tsss"),
    )
    tsss_buffer_s: float = _setting(10.0, "signal", "Window of tSSS.", (1, 60))
    tsss_correlation: float = _setting(
        0.98, "signal", "tSSS removes what correlates more than this.", (0.5, 1)
    )
    movement_compensation: bool = _setting(
        True, "signal", "In Maxwell filtering, where the head coils ran."
    )
    hfc_order: int = _setting(
        0, "signal", "Order of homogeneous field correction for OPM; 0 turns it off.", (0, 3)
    )
    bad_channel_ratio: float = _setting(
        5.0, "signal", "A sensor this many times noisier than its type is bad.", (2, 1e6)
    )
    ssp_components: int = _setting(
        1, "signal", "Projectors per artefact and sensor type; 0 turns SSP off.", (0, 5)
    )
    ica_cleaning: bool = _setting(
        True, "signal", "Remove eyes, muscle and loose electrodes that ICA finds."
    )
    artefact_ratio: float = _setting(
        4.0, "signal", "A second this many times above usual is rejected.", (1.5, 1e6)
    )
    min_piece_s: float = _setting(
        10.0, "signal", "Shortest continuous piece of clean data.", (2, 3600)
    )

    anatomy: str = _setting(
        "auto", "signal", "Source of the head model.", ("auto", "freesurfer", "t1w", "template")
    )
    n_sources: int = _setting(
        8000,
        "signal",
        "Cortical vertices; the medial wall goes, hippocampi are added.",
        (500, 20000),
    )
    bem_vertices: int = _setting(
        1500,
        "signal",
        "Vertices of each of EEG's BEM surfaces; MEG's has 5/3 as many.",
        (300, 5000),
    )
    brain_conductivity: float = _setting(0.33, "signal", "In S/m, for the BEM.", (0.01, 10))
    skull_conductivity: float = _setting(0.0165, "signal", "In S/m, for EEG.", (0.0001, 10))
    scalp_conductivity: float = _setting(0.33, "signal", "In S/m, for EEG.", (0.01, 10))
    ieeg_conductivity: float = _setting(0.25, "signal", "In S/m, for virtual iEEG.", (0.01, 10))
    ieeg_min_distance_mm: float = _setting(
        3.0, "signal", "Nearer sources count as this far from a contact.", (0.1, 30)
    )
    max_residual_mm: float = _setting(
        6.0, "signal", "A median head-shape distance above this is flagged.", (0.1, 100)
    )

    depth: float = _setting(
        0.5, "signal", "Depth-weighting exponent of MEM and minimum norm.", (0, 2)
    )
    depth_limit: float = _setting(
        10.0, "signal", "Greatest ratio of gains that depth weights make up for.", (1, 1e6)
    )
    save_signals: bool = _setting(
        True, "output", "Write the virtual iEEG itself; tables and reports need none."
    )
    leakage_null: bool = _setting(True, "null", "Also analyse simulated, unconnected sources.")

    welch_window_s: float = _setting(
        2.0, "measures", "Hamming window; windows overlap by half.", (1, 6)
    )
    spectral_bands: Bands = _setting(
        (*_SHARED_BANDS, ("gamma", 30.0, 80.0)), "measures", "In Hz.", (0.5, 80)
    )
    fooof_width_hz: tuple[float, float] = _setting(
        (1.0, 8.0), "measures", "Least and greatest peak width.", (0.1, 80)
    )
    fooof_max_peaks: int = _setting(8, "measures", "Most peaks in a spectrum.", (1, 20))
    fooof_min_height: float = _setting(
        0.3, "measures", "Least peak height in log10 power (3 dB).", (0, 10)
    )
    fooof_threshold_sd: float = _setting(
        2.0, "measures", "Least peak height in SD of the flat spectrum.", (0, 100)
    )
    fooof_overlap_sd: float = _setting(
        2.0, "measures", "Of two peaks nearer than this, the lower goes.", (0, 100)
    )
    fooof_mode: str = _setting("knee", "measures", "Aperiodic model.", ("knee", "fixed"))
    fooof_batched: bool = _setting(
        True, "measures", "If false, the fooof package fits each channel."
    )
    connectivity_bands: Bands = _setting(
        (*_SHARED_BANDS, ("lowgamma", 30.0, 55.0), ("highgamma", 55.0, 80.0)),
        "measures",
        "In Hz.",
        (0.5, 80),
    )
    filter_order: int = _setting(
        4, "measures", "Butterworth order of the band filters, run both ways.", (1, 10)
    )
    subband_hz: float = _setting(
        0.0, "measures", "Sum filters this narrow (the paper: 0.5); 0 uses one.", (0, 80)
    )
    epoch_s: float = _setting(6.0, "measures", "Epoch of the phase metrics.", (1, 3600))

    ieeg_space: str = _setting(
        "", "ieeg", "Frame of the person's contacts, where their own files do not name it."
    )
    ieeg_artefact_ratio: float = _setting(
        6.0, "atlas", "As artefact_ratio, for BIDS iEEG.", (1.5, 1e6)
    )
    ieeg_deep_mm: float = _setting(
        60.0, "ieeg", "A person's channels nearer the head's centre are deep.", (10, 200)
    )
    gross_artefact_ratio: float = _setting(
        20.0, "whole", "As artefact_ratio, where spikes must stay.", (1.5, 1e6)
    )
    event_types: tuple[str, ...] = _setting(
        (), "events", "Values of trial_type; none means those that name a spike."
    )
    spike_window_s: tuple[float, float] = _setting(
        (-0.1, 0.1), "events", "Where to seek the peak.", (-1, 1)
    )
    spike_align_s: float = _setting(
        0.02, "events", "Most that an event is shifted to fit the others.", (0, 0.2)
    )
    spike_extent_share: float = _setting(
        0.3, "spikes", "Share of the map's peak that bounds the extent.", (0.01, 1)
    )
    network_band_hz: tuple[float, float] = _setting(
        (1.0, 45.0), "networks", "Pass band.", (0.1, 90)
    )
    grid_mm: float = _setting(10.0, "whole", "Spacing of the volume grid.", (4, 30))
    ica_components: int = _setting(100, "networks", "Principal components kept for ICA.", (2, 400))
    ica_max_steps: int = _setting(
        200, "networks", "Most passes of Infomax over the data.", (10, 5000)
    )
    lcmv_candidates: int = _setting(
        15, "networks", "Local maxima of kurtosis that are examined.", (1, 100)
    )
    min_goodness_of_fit: float = _setting(
        0.75, "spiking", "A component's dipole must explain more.", (0, 1)
    )
    spike_height_sd: float = _setting(
        5.5, "spiking", "Least height of a spike, in robust SD.", (2, 100)
    )
    min_spikes: int = _setting(5, "spiking", "Fewest spikes of a spiking source.", (1, 10000))
    min_kurtosis: float = _setting(
        1.0, "spiking", "Least excess kurtosis of a spiking source.", (0, 1000)
    )
    max_spike_width_s: float = _setting(
        0.14, "spiking", "Greatest width at half height.", (0.01, 1)
    )
    joint_fit: bool = _setting(
        True, "spiking", "Refit the spiking sources together; false is the paper's way."
    )
    link_window_s: float = _setting(1.0, "spiking", "Window of the cross-correlation.", (0.5, 10))
    link_max_lag_s: float = _setting(0.1, "spiking", "Greatest lag, either way.", (0.005, 0.25))
    n_microstates: int = _setting(4, "states", "Maps that clustering finds.", (2, 30))
    state_orientation: str = _setting(
        "fixed", "states", "fixed: on the cortex; free: on the grid.", ("fixed", "free")
    )
    state_surrogates: str = _setting(
        "phase", "states", "Phase-randomised or block-permuted.", ("phase", "blocks")
    )
    state_block_s: float = _setting(0.1, "states", "Length of a permuted block.", (0.005, 60))
    state_permutations: int = _setting(1999, "states", "Surrogates.", (199, 20000))
    n_bootstraps: int = _setting(
        5000, "group", "Resampled connectomes, and permutations.", (40, 100000)
    )
    n_segment_bootstraps: int = _setting(
        100, "group", "Resamplings of the atlas's epochs.", (10, 5000)
    )
    n_interval_resamples: int = _setting(
        500, "group", "Resamplings of patients and participants.", (40, 20000)
    )
    alpha: float = _setting(
        0.05, "group", "Error rate of tests; intervals cover 1 - alpha.", (0.001, 0.5)
    )
    leakage_margin: float = _setting(
        0.03, "group", "Least gain over the leakage null, in Fisher's z.", (0, 1)
    )
    deep_eccentricity_mm: float = _setting(
        0.0, "group", "Regions nearer the centre are deep; 0 balances.", (0, 200)
    )
    trust_min_patients: int = _setting(
        6, "group", "Fewest atlas patients for a verdict.", (4, 1000)
    )
    trust_min_participants: int = _setting(
        3, "group", "Fewest participants for a verdict.", (2, 1000)
    )
    exclude_bad_coregistration: bool = _setting(
        False, "group", "Leave flagged recordings out of the group."
    )

    declared: tuple[tuple[str, Any], ...] = ()  # the name and value of each :class:`Setting`

    def __post_init__(self) -> None:
        for spec in shared_fields():
            value = _checked(
                spec.name, getattr(self, spec.name), spec.default, spec.metadata["allowed"]
            )
            object.__setattr__(self, spec.name, value)
        for short in ("epoch_s", "welch_window_s"):
            if getattr(self, short) > self.duration:
                raise UsageError(
                    short, f"it is longer than the duration of {self.duration:g} s", "Shorten it."
                )
        if self.welch_window_s > self.min_piece_s:
            raise UsageError("welch_window_s", "it is longer than min_piece_s", "Shorten it.")

    def __getitem__(self, setting: Setting) -> Any:
        return setting.checked(dict(self.declared).get(setting.name, setting.default))

    @classmethod
    def from_values(cls, values: Mapping[str, Any], declared: Iterable[Setting] = ()) -> "Settings":
        """The inverse of :meth:`of`.

        Those of ``declared`` that ``values`` lacks get their defaults.
        """
        shared = {spec.name: values[spec.name] for spec in shared_fields() if spec.name in values}
        others = {name: value for name, value in values.items() if name not in shared}
        others |= {
            setting.name: setting.checked(values.get(setting.name, setting.default))
            for setting in declared
        }
        return cls(**shared, declared=tuple(sorted(others.items())))

    @classmethod
    def stated(cls, given: Mapping[str, Any], declared: Iterable[Setting] = ()) -> "Settings":
        """From what a user named.

        A stated duration is strict, unless min_duration is stated too.
        """
        strict = {"min_duration": given["duration"]} if "duration" in given else {}
        return cls.from_values({**strict, **given}, declared)

    @property
    def fewest_seconds(self) -> float:
        """The least clean data that is analysed; it holds an epoch."""
        return min(max(self.min_duration, self.epoch_s), self.duration)

    def of(self, *parts: str | Setting) -> dict[str, Any]:
        """The settings of these stages and these declared ones, or all, in the form that JSON gives
        back.

        "All" is without the stage "during": a job may have several states, and each result records
        its own.
        """
        stages = parts or {spec.metadata["stage"] for spec in shared_fields()} - {"during"}
        shared = [spec.name for spec in shared_fields() if spec.metadata["stage"] in stages]
        values = {name: getattr(self, name) for name in shared}
        values |= {part.name: self[part] for part in parts if isinstance(part, Setting)}
        if not parts:
            values |= dict(self.declared)
        return {name: _plain(value) for name, value in values.items()}

    def named(self, *names: str) -> dict[str, Any]:
        """Like :meth:`of`, for single fields."""
        return {name: _plain(getattr(self, name)) for name in names}


def shared_fields() -> list[Field]:
    """The fields of :class:`Settings` that are settings themselves."""
    return [spec for spec in fields(Settings) if "stage" in spec.metadata]


def _plain(value: Any) -> Any:
    if isinstance(value, tuple) and value and isinstance(value[0], tuple):
        return [list(band) for band in value]
    return list(value) if isinstance(value, tuple) else value


def _number(name: str, value: Any, kind: type, allowed: tuple) -> Any:
    is_number = (
        isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value)
    )
    if not is_number or not allowed[0] <= value <= allowed[1] or kind(value) != value:
        wanted = "a whole number" if kind is int else "a number"
        raise UsageError(
            name,
            f"{value!r} is not allowed",
            f"Give {wanted} from {allowed[0]:g} to {allowed[1]:g}.",
        )
    return kind(value)


def _interval(name: str, value: Any, allowed: tuple) -> tuple[float, float]:
    if isinstance(value, list | tuple) and len(value) == 2:
        low, high = (_number(name, edge, float, allowed) for edge in value)
        if low < high:
            return low, high
    raise UsageError(name, f"{value!r} is not allowed", "Give two rising numbers, such as [8, 13].")


def _bands(name: str, value: Any, allowed: tuple) -> Bands:
    rows = value
    if isinstance(value, Mapping):
        rows = [
            (band, *edges) if isinstance(edges, list | tuple) else ()
            for band, edges in value.items()
        ]
    if not (
        isinstance(rows, list | tuple)
        and rows
        and all(
            isinstance(row, list | tuple)
            and row
            and re.fullmatch("[A-Za-z][A-Za-z0-9]*", str(row[0]))
            for row in rows
        )
        and len({row[0] for row in rows}) == len(rows)
    ):
        raise UsageError(
            name,
            f"{value!r} is not allowed",
            "Give alphanumeric names and edges: {alpha = [8, 13]}.",
        )
    return tuple((row[0], *_interval(name, row[1:], allowed)) for row in rows)


def _checked(name: str, value: Any, default: Any, allowed: tuple) -> Any:
    if isinstance(default, bool):
        if not isinstance(value, bool):
            raise UsageError(name, f"{value!r} is not allowed", "Give true or false.")
        return value
    if isinstance(default, str):
        if not isinstance(value, str) or (allowed and value.strip().lower() not in allowed):
            raise UsageError(
                name, f"{value!r} is not allowed", f"Give {', '.join(allowed) or 'text'}."
            )
        return value.strip().lower() if allowed else value.strip()
    if default == ():
        words = value if isinstance(value, list | tuple) else [value]
        if not all(isinstance(word, str | int) and str(word).strip() for word in words):
            raise UsageError(
                name, f"{value!r} is not allowed", 'Give a list of names, such as ["spike"].'
            )
        return tuple(dict.fromkeys(str(word).strip() for word in words))
    if isinstance(default, tuple):
        return (_bands if isinstance(default[0], tuple) else _interval)(name, value, allowed)
    return _number(name, value, type(default), allowed)


def suggestion(word: str, known: list[str]) -> str:
    """The sentence "Did you mean ...?" if a known word is close, else nothing."""
    close = difflib.get_close_matches(word, known, n=1)
    return f"Did you mean {close[0]!r}? " if close else ""


def named_settings(
    values: Mapping[str, Any], source: object, declared: Iterable[Setting] = ()
) -> dict[str, Any]:
    """Key ``values`` by the settings' own names, whatever the case and dashes; refuse unknown
    names.
    """
    known = [spec.name for spec in shared_fields()] + [setting.name for setting in declared]
    named: dict[str, Any] = {}
    for key, value in values.items():
        name = key.strip().lower().replace("-", "_")
        if name not in known:
            raise UsageError(
                source,
                f"{key!r} is not a setting",
                f"{suggestion(name, known)}See docs/settings.md.",
            )
        if name in named:
            raise UsageError(source, f"{name} is given twice", "Keep one.")
        named[name] = value
    return named
