"""The settings, by the stage that reads them. docs/settings.md lists them all."""

from bidsapp.settings.analyses import (
    AtlasSettings,
    EventSettings,
    IeegSettings,
    NetworkSettings,
    SpikeSettings,
    SpikingSettings,
    StateSettings,
    WholeRecordingSettings,
)
from bidsapp.settings.checks import Bands, suggestion
from bidsapp.settings.combined import STAGES, Settings, named_settings
from bidsapp.settings.declaration import Setting, StageSettings
from bidsapp.settings.stages import (
    METRICS,
    BrainStateSettings,
    CleaningSettings,
    ContactSettings,
    ForwardSettings,
    GroupSettings,
    HeadSettings,
    LengthSettings,
    MeasureSettings,
    OpeningSettings,
    OutputSettings,
    SeedSettings,
    SourceSettings,
    SurrogateSettings,
)

__all__ = [
    "AtlasSettings",
    "Bands",
    "BrainStateSettings",
    "CleaningSettings",
    "ContactSettings",
    "EventSettings",
    "ForwardSettings",
    "GroupSettings",
    "HeadSettings",
    "IeegSettings",
    "LengthSettings",
    "METRICS",
    "MeasureSettings",
    "NetworkSettings",
    "OpeningSettings",
    "OutputSettings",
    "STAGES",
    "SeedSettings",
    "Setting",
    "Settings",
    "SourceSettings",
    "SpikeSettings",
    "SpikingSettings",
    "StageSettings",
    "StateSettings",
    "SurrogateSettings",
    "WholeRecordingSettings",
    "named_settings",
    "suggestion",
]
