"""Which analyses write band power by region, so that one can use another's."""

from bidsapp.analyses.common.interface import BandPowerSource
from bidsapp.analyses.registry import analysis_named, every_analysis
from bidsapp.jobs.job import Job


def band_power_sources() -> dict[str, BandPowerSource]:
    """By name, every analysis that declares that it writes band power."""
    return {own.name: own.band_power for own in every_analysis() if own.band_power}


def band_power_supplier(job: Job, asking: str) -> str:
    """The name of the analysis of ``job`` whose band power the analysis ``asking`` takes.

    That is another which measures all that the settings ask for, or else ``asking`` itself.
    """
    for name in job.analyses:
        analysis = analysis_named(name)
        is_too_short = job.settings.length.all_seconds and not analysis.recording.takes_all_seconds
        source = None if is_too_short else analysis.band_power
        if name != asking and source and source.covers(job.settings.cleaning):
            return name
    return asking
