"""The covariates of one comparison: who has them, and what the record says of them."""

from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bidsapp.analyses.regions.people import Scans
from bidsapp.dataset.tables.covariates import Covariate, design, read_covariates, require_separable
from bidsapp.errors import DataError
from bidsapp.files.text import shortened
from bidsapp.jobs.job import Job


def _labels(*sides: Scans) -> list[str]:
    return [scan.subject for scans in sides for scan in scans]


@dataclass(frozen=True)
class Adjustment:
    """Without --covariates, it keeps everyone and gives no columns."""

    covariates: Sequence[Covariate]
    left_out: dict[str, str] = field(default_factory=dict)  # why, by label
    _cautions: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, job: Job) -> "Adjustment":
        """Read the job's columns of participants.tsv."""
        return cls(read_covariates(job.bids_dir, job.covariates, job.accepted_groups))

    def lacking(self, label: str) -> list[str]:
        """The covariates that a person has no value of. Raises for a cell that is unreadable."""
        return [own.name for own in self.covariates if own.value(label) is None]

    def _kept(self, scans: Scans) -> Scans:
        return {scan: runs for scan, runs in scans.items() if scan.subject not in self.left_out}

    def complete(self, scans: Scans) -> Scans:
        """Leave out those who lack a value."""
        for label in _labels(scans):
            if names := self.lacking(label):
                self.left_out[label] = f"participants.tsv gives no {' or '.join(names)}."
        return self._kept(scans)

    def like_controls(self, scans: Scans, controls: Scans) -> Scans:
        """Leave out those of a category that no control has, and warn of extrapolation."""
        for own in self.covariates:
            usual: list[Any] = [own.value(label) for label in _labels(controls)]
            values: dict[str, Any] = {label: own.value(label) for label in _labels(scans)}
            if not own.is_numeric:
                for label in (label for label in values if values[label] not in usual):
                    self.left_out[label] = f"No control has the {own.name} {values[label]}."
                continue
            low, high = min(usual), max(usual)
            if beyond := [f"sub-{label}" for label in values if not low <= values[label] <= high]:
                self._cautions.append(
                    f"The controls' {own.name} runs from {low:g} to {high:g}, so their straight"
                    f" line is extended for {shortened(beyond)}."
                )
        return self._kept(scans)

    def require_separable(self, sides: Sequence[Sequence[str]], who: str) -> None:
        """Refuse covariates that cannot be fitted to one list of labels, or to two groups."""
        if self.covariates:
            labels = [label for side in sides for label in side]
            in_first = np.arange(len(labels)) < len(sides[0]) if len(sides) == 2 else None
            self._cautions.extend(require_separable(self.covariates, labels, who, in_first))

    def check_table(self, sides: Iterable[Collection[str]], who: str) -> None:
        """Refuse from participants.tsv alone what no choice of its people could mend.

        Unreadable cells are passed over: they count only for people who are analysed.
        """
        complete: list[list[str]] = []
        for side in sides:
            complete.append([])
            for label in sorted(side):
                with suppress(DataError):
                    complete[-1] += [label] * (not self.lacking(label))
        if all(complete):
            self.require_separable(complete, who)

    def columns(self, *sides: Scans) -> np.ndarray | None:
        """A row for each scan of the ``sides``, in their order."""
        return design(self.covariates, _labels(*sides)) if self.covariates else None

    def facts(self, *sides: Scans) -> dict[str, Any]:
        """For the record and the sidecars."""
        described = [own.described(_labels(*sides)) for own in self.covariates]
        return {"Covariates": described} if described else {}

    def cells(self, *sides: Scans) -> dict[str, Any]:
        """For the record, so that a later change of participants.tsv is noticed."""
        labels = sorted({*_labels(*sides), *self.left_out})
        cells = {
            own.name: {label: own.cells.group_of(label) for label in labels}
            for own in self.covariates
        }
        return {"CovariateValues": cells} if cells else {}

    def cautions(self) -> list[str]:
        """Who was left out, and what is doubtful in the fit."""
        by_reason: dict[str, list[str]] = {}
        for label, reason in self.left_out.items():
            by_reason.setdefault(reason, []).append(f"sub-{label}")
        left_out = [f"Left out: {shortened(who)}. {why}" for why, who in by_reason.items()]
        return left_out + self._cautions
