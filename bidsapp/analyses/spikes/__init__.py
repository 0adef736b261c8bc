"""Where averaged spikes come from (Afnan 2024, chapter 7)."""

from bidsapp.analyses.common.interface import Analysis
from bidsapp.analyses.spikes.group import run_group
from bidsapp.analyses.spikes.participant import SpikeAnalysis, describe_events
from bidsapp.analyses.spikes.pooled import PooledSpikes
from bidsapp.analyses.spikes.report import group_sections, participant_section
from bidsapp.analyses.spikes.solutions import SETTINGS

ANALYSIS = Analysis(
    title="averaged spikes",
    recording=SpikeAnalysis,
    participant_section=participant_section,
    run_group=run_group,
    group_sections=group_sections,
    across_runs=PooledSpikes.of,
    describe_inputs=describe_events,
    atlas="optional",
    suffixes=("average", "spikes", "virtual", "midthickness", "singles", "clusters", "brain"),
    descs=("spikes", "cmem"),
    settings=SETTINGS,
)
