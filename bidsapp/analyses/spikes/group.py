"""Everyone's peaks in one table."""

from bidsapp.analyses.common.summaries import Runs, Tables, stacked, summarise
from bidsapp.analyses.spikes.columns import GLOSSARY
from bidsapp.analyses.spikes.participant import SOLUTIONS
from bidsapp.errors import VieegError
from bidsapp.pipeline.job import Job
from bidsapp.settings import Settings


def _pooled(runs: Runs, method: str, settings: Settings) -> Tables:
    return {"spikes": stacked(runs, SOLUTIONS, "spikes")}


def run_group(job: Job) -> list[VieegError]:
    """Pool each task."""
    return summarise(job, "spikes", descs={"spikes": "spikes"}, pool=_pooled, glossary=GLOSSARY)
