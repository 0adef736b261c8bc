"""The regions analysis's group level: cohorts in parcels, abnormality maps and contrasts."""

import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial

from bidsapp.analyses.common.pooling import cohort
from bidsapp.analyses.regions.adjustment import Adjustment
from bidsapp.analyses.regions.cohort.files import write_cohort
from bidsapp.analyses.regions.cohort.gathering import gather_parcels, segs_to_pool
from bidsapp.analyses.regions.cohort.means import ParcelCohort
from bidsapp.analyses.regions.comparisons import Comparisons, groupings
from bidsapp.analyses.regions.sources import Clinicals, gather
from bidsapp.dataset.finding.state_names import event_key
from bidsapp.dataset.inputs import Inputs
from bidsapp.errors import UsageError, VieegError
from bidsapp.jobs.job import Job
from bidsapp.jobs.staleness import InputCheck
from bidsapp.settings import Settings
from bidsapp.statistics.abnormality import MIN_CONTROLS

log = logging.getLogger(__name__)


def check_job(job: Job) -> None:
    """Refuse --controls and --contrast that the dataset cannot answer, before any analysis."""
    for controls in groupings(job, "--controls"):
        if len(controls.people) < MIN_CONTROLS:
            log.warning(
                "%s: it lists %d controls, and a norm needs %d.",
                controls.path,
                len(controls.people),
                MIN_CONTROLS,
            )
    states = set(map(event_key, job.settings.brain_states.during))
    sides = {event_key(side) if event_key(side) in states else side for side in job.contrast}
    if len({"=" in side for side in job.contrast}) > 1 or len(sides) == 1:
        remedy = (
            "Give two tasks or states, such as restClosed restOpen, or two groups, such as"
            " group=patient group=control."
        )
        raise UsageError("--contrast", f"{' and '.join(job.contrast)} cannot be compared", remedy)
    if (groups := groupings(job, "--contrast")) and (
        both := sorted(groups[0].people & groups[1].people)
    ):
        raise UsageError(
            "--contrast", f"sub-{both[0]} is in both groups", "Choose groups that share nobody."
        )
    if job.covariates:
        _check_covariates(job)


def _check_covariates(job: Job) -> None:
    adjustment = Adjustment.of(job)
    if not (job.controls or job.contrast):
        log.warning("--covariates has no effect without --controls or --contrast.")
    for controls in groupings(job, "--controls"):
        adjustment.check_table([controls.people], "controls")
    if job.contrast:
        sides = [group.people for group in groupings(job, "--contrast")]
        adjustment.check_table(sides or [set(adjustment.covariates[0].cells.rows)], "people")


def describe_inputs(job: Job, inputs: Inputs) -> dict[str, str]:
    """For the dry run: the person's group and covariates.

    Raises what the group level would of their row in participants.tsv.
    """
    subject = inputs.recording.subject
    asked = [*groupings(job, "--controls"), *groupings(job, "--contrast")]
    for grouping in asked:
        grouping.require_clear([subject], job.accepted_groups)
    groups = dict.fromkeys(f"{grouping.column}={grouping.group_of(subject)}" for grouping in asked)
    adjustment = Adjustment.of(job)
    values = ", ".join(f"{own.name}={own.value(subject)}" for own in adjustment.covariates)
    if lacking := adjustment.lacking(subject):
        values = f"no {' or '.join(lacking)}, so left out of the comparisons"
    lines = {"group": ", ".join(groups), "covariates": values}
    return {heading: text for heading, text in lines.items() if text}


def _contrasted_tasks(job: Job, cohorts: cohort.Cohorts) -> list[tuple[str, ...]]:
    """Pairs of tasks as results name them.

    Two states are compared in each task, and two tasks in each state.
    """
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


def _comparisons(
    job: Job,
    settings: Settings,
    cohorts: cohort.Cohorts,
    clinical: Clinicals,
    parcels: Sequence[ParcelCohort] = (),
) -> Iterator[Callable[[], None]]:
    """Those of the 98 regions, or with ``parcels`` those of a parcellation."""

    def of(method: str, *tasks: str) -> Comparisons:
        members = [one for task in tasks for one in cohorts.members.get((task, method), [])]
        own = [one for one in parcels if one.method == method and one.task in tasks]
        return Comparisons(job, settings, tasks[0], method, members, clinical, own)

    scored_tasks = set()
    of_groups = bool(groupings(job, "--contrast"))
    for task, method in cohorts.members:
        own = of(method, task)
        if job.controls:
            yield own.against_controls
        if of_groups:
            yield own.between_groups
        if job.atlas and own.implants and task not in scored_tasks:
            scored_tasks.add(task)
            yield own.against_atlas
    if job.contrast and not of_groups:
        for method in dict.fromkeys(method for _, method in cohorts.members):
            for tasks in _contrasted_tasks(job, cohorts):
                yield partial(of(method, *tasks).between_tasks, tasks)


@dataclass
class _Outcome:
    """What has been written, and what has failed without stopping the rest."""

    n_written: int = 0
    refusals: list[VieegError] = field(default_factory=list)
    unpooled: list[VieegError] = field(default_factory=list)

    @contextmanager
    def going_on(self) -> Iterator[None]:
        """One task, method or parcellation must not stop the others."""
        try:
            yield
        except VieegError as fault:
            self.refusals.append(fault)

    def write(self, work: Iterable[Callable[[], None]]) -> None:
        """Try each piece of ``work``."""
        for write in work:
            with self.going_on():
                write()
                self.n_written += 1


def _in_parcellation(check: InputCheck, seg: str, outcome: _Outcome) -> None:
    job = check.job
    cohorts, parcels = gather_parcels(check, seg)
    if not parcels:
        return
    settings = cohort.common_settings(job, cohorts.results())
    outcome.unpooled += cohorts.faults
    with cohorts.logged(job, settings):
        outcome.write(partial(write_cohort, job, settings, own) for own in parcels)
        earlier = len(outcome.refusals)
        outcome.write(_comparisons(job, settings, cohorts, {}, parcels))
        if not job.parcellations:  # it may have been tried on a few people, and is not asked for
            for fault in outcome.refusals[earlier:]:
                log.warning("Nothing was compared in seg-%s. %s", seg, fault)
            del outcome.refusals[earlier:]


def _in_regions(job: Job, outcome: _Outcome) -> None:
    cohorts, clinical = gather(job)
    settings = cohort.common_settings(job, cohorts.results())
    if work := list(_comparisons(job, settings, cohorts, clinical)):
        outcome.unpooled += cohorts.faults
        with cohorts.logged(job, settings):
            outcome.write(work)


def run_group(job: Job) -> list[VieegError]:
    """Returns the faults that did not stop the others."""
    outcome, check = _Outcome(), InputCheck(job)
    if job.controls or job.contrast or job.atlas:
        with outcome.going_on():
            _in_regions(job, outcome)
    for seg in segs_to_pool(job):
        with outcome.going_on():
            _in_parcellation(check, seg, outcome)
    if not outcome.n_written:
        cause = "there is nothing to pool or compare, since no result is in a parcellation"
        remedy = (
            "Run the participant level with --parcellation. Or give --controls or --contrast; or"
            " --atlas, for people with their own iEEG."
        )
        raise (outcome.refusals or [UsageError("--analysis regions", cause, remedy)])[0]
    # A slip in a table stops each method alike.
    return list({str(fault): fault for fault in outcome.unpooled + outcome.refusals}.values())
