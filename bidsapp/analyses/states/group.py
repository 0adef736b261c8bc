"""Everyone's states in one table."""

from bidsapp.analyses.common.pooling.summaries import Runs, Tables, stacked, summarise
from bidsapp.analyses.states.columns import GLOSSARY
from bidsapp.errors import VieegError
from bidsapp.jobs.job import Job
from bidsapp.settings import Settings


def _pooled(runs: Runs, method: str, settings: Settings) -> Tables:
    return {"states": stacked(runs, [method], "states")}


def run_group(job: Job) -> list[VieegError]:
    """Pool each task."""
    return summarise(job, "states", descs={"tess": "tess"}, pool=_pooled, glossary=GLOSSARY)
