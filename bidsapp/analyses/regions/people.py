"""Everyone's band power by region, from this analysis's results or from the atlas analysis's."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bidsapp.analyses.common import cohort
from bidsapp.analyses.common.cohort import Cohorts, Member
from bidsapp.analyses.regions.participant import regions_desc
from bidsapp.anatomy.regions import region_table
from bidsapp.derivatives.folder import recording_folder
from bidsapp.derivatives.results import Result, read_result
from bidsapp.derivatives.tables import load_table
from bidsapp.errors import DataError, MissingInputError
from bidsapp.methods.interface import desc_of
from bidsapp.pipeline.job import Job
from bidsapp.validation.spectral import known_mean


def _usable(member: Member) -> Member:
    """Which atlas it was measured at does not matter here."""
    if not (result := member.result):
        return member
    if not result.has("regionpower.tsv"):
        return Member(member.recording, "missing", "It has no power by region yet. Run the participant level again.")
    return replace(member, result=replace(result, record=result.record | {"AtlasChecksum": None}))


def _rank(member: Member) -> tuple[bool, int]:
    """The included one, and of two the later."""
    return member.state == "included", member.result.file("provenance.json").stat().st_mtime_ns if member.result else 0


def gather(job: Job) -> Cohorts:
    """Every expected recording with its state."""
    found = []
    for analysis, desc in (("regions", regions_desc), ("atlas", desc_of)):
        with suppress(MissingInputError):
            found.append(
                cohort.gather(job, analysis, {name: desc(name) for name in cohort.methods_to_pool(job, analysis)})
            )
    if not found:
        cause = "it holds no band power of these participants, tasks and methods"
        raise MissingInputError(job.out_dir, cause, "Run the participant level first, with the same flags.")
    members = {}
    for key in dict.fromkeys(key for own in found for key in own.members):
        versions = zip(*(map(_usable, own.members[key]) for own in found if key in own.members))
        members[key] = [max(same, key=_rank) for same in versions]
    return Cohorts(members, min((own.faults for own in found), key=len))


def clinical_result(job: Job, runs: Sequence[Result], ending: str) -> Result | None:
    """The first step's result that has the table ``ending``, of any of one person's ``runs``."""
    for run in runs:
        name = run.record["Recording"]
        result = read_result(
            recording_folder(job.out_dir, name, run.record["Settings"]["modality"]), f"{name}_desc-regions"
        )
        if result and result.has(ending) and not result.damaged():
            return result
    return None


@dataclass(frozen=True)
class People:
    """Arrays are people x regions x bands, with each person's runs averaged."""

    labels: list[str]
    bands: list[str]
    shares: np.ndarray
    focal: np.ndarray  # log10

    @classmethod
    def of(cls, members: Sequence[Member]) -> "People":
        """Those who are included."""
        runs = cohort.included(members)
        tables = [[load_table(result.file("regionpower.tsv")) for result in own] for own in runs.values()]
        bands = tables[0][0]["band"].unique().tolist()
        values = [known_mean(np.array([table[["power", "focal_power"]] for table in own], float), 0) for own in tables]
        shares, focal = np.moveaxis(np.reshape(values, (len(runs), -1, len(bands), 2)), -1, 0)
        return cls(list(runs), bands, shares, focal)

    def rows(self, labels: Sequence[str]) -> list[int]:
        """Where these people stand."""
        return [self.labels.index(label) for label in labels]


def log_shares(shares: np.ndarray, source: object) -> np.ndarray:
    """Of people x regions x bands, over the bands that everyone's filters left; NaN for the others."""
    kept = np.isfinite(shares).any(axis=1).all(axis=0)
    if kept.sum() < 2:
        raise DataError(source, "under two bands are left in all recordings", "Leave out those with narrow filters.")
    return np.log10(np.where(kept, shares.clip(1e-12), np.nan) / shares[..., kept].sum(axis=-1, keepdims=True))


def region_rows(bands: Sequence[str]) -> pd.DataFrame:
    """A row for each region and band."""
    return region_table().drop(columns="lobe").merge(pd.DataFrame({"band": bands}), how="cross")
