"""The group level of the regions analysis: abnormality maps and contrasts, for each task and method."""

import logging
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import pandas as pd

from bidsapp import __version__
from bidsapp.analyses.common import cohort
from bidsapp.analyses.common.cohort import Member
from bidsapp.analyses.regions import abnormality, contrasts, people
from bidsapp.analyses.regions.columns import GLOSSARY
from bidsapp.analyses.regions.people import People, clinical_result
from bidsapp.dataset.participants import people_with
from bidsapp.dataset.state_names import event_key
from bidsapp.derivatives.results import publishing
from bidsapp.derivatives.virtual_ieeg import ATLAS_SPACE
from bidsapp.errors import DataError, MissingInputError, UsageError, VieegError
from bidsapp.methods.interface import desc_of
from bidsapp.pipeline.job import Job
from bidsapp.pipeline.logs import job_log, versions
from bidsapp.reference.loading import load_atlas
from bidsapp.reference.states import atlas_state_for, log_comparison
from bidsapp.settings import Settings
from bidsapp.validation.abnormality import MIN_CONTROLS

log = logging.getLogger(__name__)

OWN_IEEG = "ieeg"  # stands where a method's name would


def _groups(job: Job) -> list[set[str]]:
    """Both sides of a contrast between groups; none for one between tasks."""
    return [people_with(job.bids_dir, side, "--contrast") for side in job.contrast if "=" in side]


def check_job(job: Job) -> None:
    """Refuse --controls and --contrast that the dataset cannot answer, before any recording is analysed."""
    if job.controls:
        people_with(job.bids_dir, job.controls, "--controls")
    states = set(map(event_key, job.settings.during))
    sides = {event_key(side) if event_key(side) in states else side for side in job.contrast}
    if len({"=" in side for side in job.contrast}) > 1 or len(sides) == 1:
        remedy = (
            "Give two tasks or states, such as restClosed restOpen, or two groups, such as group=patient group=control."
        )
        raise UsageError("--contrast", f"{' and '.join(job.contrast)} cannot be compared", remedy)
    if (groups := _groups(job)) and (both := sorted(groups[0] & groups[1])):
        raise UsageError("--contrast", f"sub-{both[0]} is in both groups", "Choose groups that share nobody.")


def _passband_notes(members: Sequence[Member]) -> list[str]:
    ranges = sorted({tuple(result.record["Quality"]["PassbandHz"]) for result in cohort.included_results(members)})
    listed = ", ".join(f"{low:g} to {high:g}" for low, high in ranges)
    return [f"The recordings' filters differ ({listed} Hz), which shifts the bands at the edges."] * (len(ranges) > 1)


@dataclass(frozen=True)
class _Writer:
    """For one task and method."""

    job: Job
    settings: Settings
    task: str
    method: str
    members: Sequence[Member]

    def _publish(self, kind: str, tables: dict[str, pd.DataFrame], facts: dict[str, Any], entity: str = "") -> None:
        used = cohort.included_results(self.members)
        method = facts.get("Method", self.method)
        stem = f"{cohort.group_prefix(self.task, self.members)}{entity}_desc-{desc_of(method)}"
        about = {"Analysis": "regions", "Method": method, "Settings": self.settings.of(), "Space": ATLAS_SPACE}
        about |= {"VieegVersion": __version__, **cohort.origins(self.job, used), **facts}
        record = about | {
            "Kind": kind,
            "Task": self.task,
            "Simulated": any(result.record["Simulated"] for result in used),
            "Versions": versions(),
            "Notes": _passband_notes(self.members),
        }
        with publishing(self.job.out_dir / "group", stem + kind.capitalize(), record) as scratch:
            for name, table in tables.items():
                GLOSSARY.write_table(scratch, f"{stem}_{name}", table, about)
            members = cohort.member_table(self.members)
            GLOSSARY.write_table(scratch, f"{stem}{kind.capitalize()}_quality", members, about)

    def _with_results(self, named: set[str], condition: str) -> list[str]:
        """Those of ``named`` who can be used. The others may be slips in participants.tsv, so they are listed."""
        usable = cohort.included(self.members)
        if absent := sorted(named - set(usable)):
            listed = ", ".join(f"sub-{label}" for label in absent[:10]) + ", ..." * (len(absent) > 10)
            message = "Left out of %s, without a usable %s result of task %s: %s."
            log.warning(message, condition, self.method, self.task, listed)
        return [label for label in usable if label in named]

    def against_controls(self) -> None:
        """Everyone else's abnormality."""
        job = self.job
        runs = cohort.included(self.members)
        named = people_with(job.bids_dir, job.controls, "--controls")
        controls = self._with_results(named, job.controls)
        source = job.bids_dir / "participants.tsv"
        if len(controls) < MIN_CONTROLS:
            cause = f"only {len(controls)} controls ({job.controls}) have a {self.method} result of task {self.task}"
            raise DataError(source, cause, f"A norm needs at least {MIN_CONTROLS}, and 20 or more are better.")
        if len(controls) == len(runs):
            cause = f"everyone with a {self.method} result of task {self.task} is a control, so nobody is left to score"
            raise DataError(source, cause, "Run the participant level for the others, or correct --controls.")
        targets = {label: clinical_result(job, own, "target.tsv") for label, own in runs.items() if label not in named}
        tables = abnormality.against_controls(People.of(self.members), controls, targets, self.settings.alpha, source)
        self._publish("abnormality", tables, {"Test": abnormality.CONTROLS_TEST, "Controls": controls})

    def against_atlas(self) -> None:
        """The abnormality of everyone's own iEEG."""
        job = self.job
        found = {label: clinical_result(job, own, "psd.tsv") for label, own in cohort.included(self.members).items()}
        implants = {label: result for label, result in found.items() if result}
        settings = cohort.common_settings(job, list(implants.values()))
        if state := self.members[0].recording.during:
            settings = replace(
                settings, atlas_state=atlas_state_for(state, settings, is_set="atlas_state" in job.given)
            )
            log_comparison(state, settings)
        atlas = load_atlas(job.atlas, settings, job.atlas_labels)
        facts = {"Test": abnormality.IEEG_TEST, "Method": OWN_IEEG, "AtlasChecksum": atlas.checksum}
        writer = replace(self, settings=replace(self.settings, atlas_state=settings.atlas_state))
        writer._publish("abnormality", abnormality.against_atlas(implants, atlas, settings), facts)

    def contrast(self, first: People, second: People, labels: Sequence[Sequence[str]], sides: Sequence[str]) -> None:
        """Between the people ``labels[0]`` of ``first`` and ``labels[1]`` of ``second``, which ``sides`` name."""
        table = contrasts.contrast_table(
            first.shares[first.rows(labels[0])],
            second.shares[second.rows(labels[1])],
            first.bands,
            paired=first is not second,
            settings=self.settings,
            source="--contrast",
        )
        name = "Vs".join(re.sub("[^A-Za-z0-9]", "", side) for side in sides)
        facts = {"Test": contrasts.TEST, "Contrast": list(sides)}
        self._publish("contrast", {"contrast": table}, facts, f"_contrast-{name}")

    def between_groups(self) -> None:
        """The contrast of two COLUMN=VALUE."""
        everyone = People.of(self.members)
        sides = [sorted(self._with_results(*side)) for side in zip(_groups(self.job), self.job.contrast)]
        self.contrast(everyone, everyone, sides, self.job.contrast)


def _contrasted_tasks(job: Job, cohorts: cohort.Cohorts) -> list[tuple[str, ...]]:
    """Pairs of tasks as results name them. Two states are compared in each task, and two tasks in each state."""
    known = {task: members[0].recording for (task, _), members in cohorts.members.items()}

    def meant(side: str) -> list[str]:
        by_state = [name for name, own in known.items() if event_key(own.during) == event_key(side)]
        by_task = [name for name, own in known.items() if own.task == side]
        return [side] if side in known else by_state or by_task or [side]

    def differ_once(one: str, other: str) -> bool:
        if one not in known or other not in known:
            return False
        return (known[one].task == known[other].task) != (known[one].during == known[other].during)

    pairs = [(one, other) for one in meant(job.contrast[0]) for other in meant(job.contrast[1])]
    if len(pairs) > 1:
        pairs = [pair for pair in pairs if differ_once(*pair)]
    if not pairs or pairs[0][0] == pairs[0][1]:
        cause = f"{' and '.join(job.contrast)} do not name two of its results"
        raise UsageError("--contrast", cause, f"Choose two of: {', '.join(known)}.")
    return list(pairs)


def _between_tasks(job: Job, settings: Settings, method: str, cohorts: cohort.Cohorts, tasks: Sequence[str]) -> None:
    sides = [cohorts.members.get((task, method), []) for task in tasks]
    for task, members in zip(tasks, sides):
        if not cohort.included(members):
            cause = f"it holds no usable {method} result of {'task or state' if job.settings.during else 'task'} {task}"
            flags = "--during and --contrast" if job.settings.during else "--contrast"
            raise MissingInputError(job.out_dir, cause, f"Run the participant level with the same {flags}.")
    first, second = map(People.of, sides)
    both = sorted(set(first.labels) & set(second.labels))
    _Writer(job, settings, tasks[0], method, sides[0] + sides[1]).contrast(first, second, [both, both], tasks)


def _work(job: Job, settings: Settings, cohorts: cohort.Cohorts) -> Iterator[Callable[[], None]]:
    scored_tasks = set()
    for (task, method), members in cohorts.members.items():
        writer = _Writer(job, settings, task, method, members)
        if job.controls:
            yield writer.against_controls
        if _groups(job):
            yield writer.between_groups
        has_ieeg = any(clinical_result(job, runs, "psd.tsv") for runs in cohort.included(members).values())
        if job.atlas and has_ieeg and task not in scored_tasks:
            scored_tasks.add(task)
            yield writer.against_atlas
    if job.contrast and not _groups(job):
        for method in dict.fromkeys(method for _, method in cohorts.members):
            for tasks in _contrasted_tasks(job, cohorts):
                yield partial(_between_tasks, job, settings, method, cohorts, tasks)


def run_group(job: Job) -> list[VieegError]:
    """Returns the faults that did not stop the others."""
    cohorts = people.gather(job)
    if not cohorts.results():
        cause = "its results have no power by region yet"
        raise MissingInputError(job.out_dir, cause, "Run the participant level again.")
    settings = cohort.common_settings(job, cohorts.results())
    if not (work := list(_work(job, settings, cohorts))):
        remedy = "Give --controls or --contrast; or --atlas, for people with their own iEEG."
        raise UsageError("--analysis regions", "there is nothing to compare", remedy)
    faults: list[VieegError] = []
    with job_log(job, "group", settings):
        for write in work:
            try:
                write()
            except VieegError as fault:  # one task or method must not stop the others
                faults.append(fault)
    if len(faults) == len(work):
        raise faults[0]
    return cohorts.faults + faults
