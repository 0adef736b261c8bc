"""Where averaged spikes come from (Afnan 2024, chapter 7)."""

from bidsapp.analyses.common.interface import Analysis
from bidsapp.analyses.spikes.group import run_group
from bidsapp.analyses.spikes.participant import SpikeAnalysis, describe_events
from bidsapp.analyses.spikes.report import group_sections, participant_section

ANALYSIS = Analysis(
    title="averaged spikes",
    recording=SpikeAnalysis,
    participant_section=participant_section,
    run_group=run_group,
    group_sections=group_sections,
    describe_inputs=describe_events,
    atlas="optional",
    suffixes=("average", "spikes", "virtual", "midthickness"),
    descs=("spikes", "cmem"),
)
