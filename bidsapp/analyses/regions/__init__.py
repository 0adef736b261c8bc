"""Band power by region: people against controls, iEEG against the atlas, and contrasts."""

from bidsapp.analyses.common.interface import Analysis, BandPowerSource
from bidsapp.analyses.regions.group import check_job, describe_inputs, run_group
from bidsapp.analyses.regions.participant import RegionAnalysis, regions_desc
from bidsapp.analyses.regions.report import group_sections, participant_section

ANALYSIS = Analysis(
    title="band power by region",
    recording=RegionAnalysis,
    participant_section=participant_section,
    run_group=run_group,
    group_sections=group_sections,
    describe_inputs=describe_inputs,
    check_job=check_job,
    takes_methods=True,
    band_power=BandPowerSource(regions_desc),
    suffixes=("power", "regionpower", "target", "psd", "contacts"),
)
