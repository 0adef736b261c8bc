"""The regions analysis's group level: abnormality maps and contrasts, by task and method."""

import logging
from collections.abc import Callable, Iterator
from functools import partial

from bidsapp.analyses.common.pooling import cohort
from bidsapp.analyses.regions.comparisons import Comparisons, groupings
from bidsapp.analyses.regions.sources import Clinicals, gather
from bidsapp.dataset.finding.state_names import event_key
from bidsapp.dataset.inputs import Inputs
from bidsapp.errors import UsageError, VieegError
from bidsapp.jobs.job import Job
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


def describe_inputs(job: Job, inputs: Inputs) -> dict[str, str]:
    """For the dry run: the person's group.

    Raises what the group level would of their row in participants.tsv.
    """
    subject = inputs.recording.subject
    asked = [*groupings(job, "--controls"), *groupings(job, "--contrast")]
    for grouping in asked:
        grouping.require_clear([subject], job.accepted_groups)
    groups = dict.fromkeys(f"{grouping.column}={grouping.group_of(subject)}" for grouping in asked)
    return {"group": ", ".join(groups)} if groups else {}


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


def _work(
    job: Job, settings: Settings, cohorts: cohort.Cohorts, clinical: Clinicals
) -> Iterator[Callable[[], None]]:
    scored_tasks = set()
    of_groups = bool(groupings(job, "--contrast"))
    for (task, method), members in cohorts.members.items():
        own = Comparisons(job, settings, task, method, members, clinical)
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
                members = [
                    member for task in tasks for member in cohorts.members.get((task, method), [])
                ]
                yield partial(
                    Comparisons(job, settings, tasks[0], method, members, {}).between_tasks, tasks
                )


def run_group(job: Job) -> list[VieegError]:
    """Returns the faults that did not stop the others."""
    cohorts, clinical = gather(job)
    settings = cohort.common_settings(job, cohorts.results())
    if not (work := list(_work(job, settings, cohorts, clinical))):
        remedy = "Give --controls or --contrast; or --atlas, for people with their own iEEG."
        raise UsageError("--analysis regions", "there is nothing to compare", remedy)
    faults: list[VieegError] = []
    with cohorts.logged(job, settings):
        for write in work:
            try:
                write()
            except VieegError as fault:  # one task or method must not stop the others
                faults.append(fault)
    if len(faults) == len(work):
        raise faults[0]
    # A slip in a table stops each method alike.
    faults = list({str(fault): fault for fault in faults}.values())
    return cohorts.faults + faults
