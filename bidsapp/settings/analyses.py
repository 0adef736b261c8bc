"""The settings that only some analyses read."""

from dataclasses import dataclass

from bidsapp.settings.declaration import StageSettings, setting
from bidsapp.settings.stages import METRICS, SYMMETRIC_METRIC


@dataclass(frozen=True)
class AtlasSettings(StageSettings):
    """How reference iEEG is read and referenced."""

    atlas_state: str = setting(
        "wake",
        "Vigilance state of the atlas; if not set, the stage of during.",
        ("wake", "n2", "n3", "rem"),
    )
    atlas_task: str = setting("", "Task of a BIDS atlas; empty goes by atlas_state.")
    atlas_space: str = setting("", "Template space of a BIDS atlas whose own files do not name it.")
    atlas_region_column: str = setting(
        "", "Column of electrodes.tsv with the region; empty looks for one."
    )
    mirror_hemisphere: bool = setting(True, "Mirror x where it contradicts the hemisphere label.")
    montage: str = setting(
        "bipolar", "`average` needs an atlas of single contacts.", ("bipolar", "average")
    )
    average_share: float = setting(
        0.05, "Share of weakest channels in the average reference.", (0.001, 1)
    )
    spacing_dixi_mm: float = setting(4.1, "Contact spacing of type D, in atlas space.", (0.5, 30))
    spacing_mni_mm: float = setting(5.6, "Contact spacing of type M.", (0.5, 30))
    spacing_adtech_mm: float = setting(11.2, "Contact spacing of types A and G.", (0.5, 30))
    ieeg_artefact_ratio: float = setting(6.0, "As artefact_ratio, for BIDS iEEG.", (1.5, 1e6))


@dataclass(frozen=True)
class IeegSettings(StageSettings):
    """A person's own iEEG."""

    ieeg_space: str = setting(
        "", "Frame of the person's contacts, where their own files do not name it."
    )
    ieeg_deep_mm: float = setting(
        60.0, "A person's channels nearer the head's centre are deep.", (10, 200)
    )


@dataclass(frozen=True)
class ParcelSettings(StageSettings):
    """The results in a parcellation."""

    connectivity_metrics: tuple[str, ...] = setting(
        ("oaec",),
        "Metrics that get square tables of parcels; saec is measured only if named.",
        (*METRICS, SYMMETRIC_METRIC),
    )
    parcel_noise_s: float = setting(60.0, "As mne_noise_s, for the results in parcels.", (1, 600))


@dataclass(frozen=True)
class WholeRecordingSettings(StageSettings):
    """The analyses that search all of a recording for a place."""

    gross_artefact_ratio: float = setting(
        20.0, "As artefact_ratio, where spikes must stay.", (1.5, 1e6)
    )
    grid_mm: float = setting(10.0, "Spacing of the volume grid.", (4, 30))


@dataclass(frozen=True)
class EventSettings(StageSettings):
    """Which marked events are averaged, and how."""

    event_types: tuple[str, ...] = setting(
        (), "Values of trial_type; none means those that name a spike."
    )
    spike_window_s: tuple[float, float] = setting((-0.1, 0.1), "Where to seek the peak.", (-1, 1))
    spike_align_s: float = setting(
        0.02, "Most that an event is shifted to fit the others.", (0, 0.2)
    )


@dataclass(frozen=True)
class SpikeSettings(StageSettings):
    """The maps of averaged spikes."""

    spike_extent_share: float = setting(
        0.3, "Share of the map's peak that bounds the extent.", (0.01, 1)
    )


@dataclass(frozen=True)
class NetworkSettings(StageSettings):
    """The search for candidate sources of spikes."""

    network_band_hz: tuple[float, float] = setting((1.0, 45.0), "Pass band.", (0.1, 90))
    ica_components: int = setting(100, "Principal components kept for ICA.", (2, 400))
    ica_max_steps: int = setting(200, "Most passes of Infomax over the data.", (10, 5000))
    lcmv_candidates: int = setting(15, "Local maxima of kurtosis that are examined.", (1, 100))


@dataclass(frozen=True)
class SpikingSettings(StageSettings):
    """Which candidates count as spiking, and their links."""

    min_goodness_of_fit: float = setting(0.75, "A component's dipole must explain more.", (0, 1))
    spike_height_sd: float = setting(5.5, "Least height of a spike, in robust SD.", (2, 100))
    min_spikes: int = setting(5, "Fewest spikes of a spiking source.", (1, 10000))
    min_kurtosis: float = setting(1.0, "Least excess kurtosis of a spiking source.", (0, 1000))
    max_spike_width_s: float = setting(0.14, "Greatest width at half height.", (0.01, 1))
    joint_fit: bool = setting(True, "Refit the spiking sources together; false is the paper's way.")
    link_window_s: float = setting(1.0, "Window of the cross-correlation.", (0.5, 10))
    link_max_lag_s: float = setting(0.1, "Greatest lag, either way.", (0.005, 0.25))


@dataclass(frozen=True)
class StateSettings(StageSettings):
    """Microstates, and the test of their sources."""

    n_microstates: int = setting(4, "Maps that clustering finds.", (2, 30))
    state_orientation: str = setting(
        "fixed", "fixed: on the cortex; free: on the grid.", ("fixed", "free")
    )
    state_surrogates: str = setting(
        "phase", "Phase-randomised or block-permuted.", ("phase", "blocks")
    )
    state_block_s: float = setting(0.1, "Length of a permuted block.", (0.005, 60))
    state_permutations: int = setting(1999, "Surrogates.", (199, 20000))
