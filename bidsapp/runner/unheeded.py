"""Warn of flags that are accepted and do nothing, going by what the analyses declare."""

from collections.abc import Collection, Iterator, Sequence

from bidsapp.analyses.common.interface import Analysis
from bidsapp.analyses.registry import every_analysis
from bidsapp.jobs.job import Job
from bidsapp.methods.registry import DEFAULT_METHOD, built_ins, chosen_methods
from bidsapp.runner.choices import analyses_of, job_for, named_methods, why_not

_LEVELS = ("participant", "group")
_METHOD_FLAGS = ("--method", "--custom-method")


def _flags_of(analysis: Analysis, level: str) -> set[str]:
    """All that it can heed. Depth weights come with the methods."""
    of_methods = (*_METHOD_FLAGS, "--depth") if analysis.gives_methods else ()
    return {*analysis.flags.at(level), *of_methods}


def _names(analyses: Sequence[Analysis]) -> str:
    return ", ".join(analysis.name for analysis in analyses)


def _why_unheeded(job: Job, flag: str, levels: Sequence[str], given: Collection[str]) -> str:
    """The end of a sentence, or nothing if the flag has an effect."""
    able = [own for own in every_analysis() if any(flag in _flags_of(own, at) for at in _LEVELS)]
    if not able:  # it is not for single analyses
        return ""
    if not (chosen := [own for own in able if own.name in job.analyses]):
        return f"on {_names(analyses_of(job))}; it is for --analysis {_names(able)}"
    if not (here := [own for own in chosen if any(flag in _flags_of(own, at) for at in levels)]):
        other = next(level for level in _LEVELS if level not in levels)
        return f"at the {levels[0]} level; {_names(chosen)} takes it at the {other} level"
    needs = [own.flags.only_with.get(flag, flag) for own in here]
    return "" if set(needs) & set(given) else f"without {needs[0]}"


def _of_depth(job: Job) -> Iterator[str]:
    """A method from outside gets no settings."""
    methods = []
    for analysis in analyses_of(job):
        if "--depth" in analysis.flags.at("participant"):
            return
        if analysis.gives_methods:
            own = job_for(analysis, job)
            methods += [built_ins()[name] for name in analysis.own_methods]
            methods += chosen_methods(own.methods, own.custom_methods)
    if methods and not any(method.is_depth_weighted for method in methods):
        names = ", ".join(dict.fromkeys(method.name for method in methods))
        yield f"--depth has no effect on {names}."


def _of_methods(job: Job, levels: Sequence[str]) -> Iterator[str]:
    named = named_methods(job)
    for analysis in (own for own in analyses_of(job) if own.gives_methods):
        for method in named:
            if not analysis.runs(method):
                yield f"{method.name} is left out of {analysis.name}: {why_not(analysis, method)}."
        is_default = not analysis.own_methods and not job_for(analysis, job).methods
        if job.methods and is_default and "participant" in levels:
            yield f"{analysis.name} runs its default method, {DEFAULT_METHOD}."
    takers = [analysis for analysis in analyses_of(job) if analysis.gives_methods]
    if takers and job.methods and all(set(job.methods) <= set(own.own_methods) for own in takers):
        always = ", ".join(takers[0].own_methods)
        yield f"--method has no effect on {_names(takers)}, which always runs {always}."


def _of_length(job: Job) -> Iterator[str]:
    """Those that take no duration at all have their own warning."""
    limited = [
        own
        for own in analyses_of(job)
        if "--duration" in own.flags.at("participant") and not own.recording.takes_all_seconds
    ]
    if limited and job.settings.length.all_seconds:
        able = [own for own in every_analysis() if own.recording.takes_all_seconds]
        yield (
            f"--duration all has no effect on {_names(limited)}, where up to"
            f" {job.settings.length.duration:g} s are taken; it is for --analysis {_names(able)}."
        )


def unheeded(job: Job, given: Collection[str], levels: Sequence[str] = _LEVELS) -> list[str]:
    """A sentence for each flag that a user would wrongly expect to have an effect.

    Parameters
    ----------
    job : Job
    given : collection of str
        The flags on the command line, each by its first spelling.
    levels : sequence of "participant" and "group"
        Those that will run with these flags.
    """
    said = [
        f"{flag} has no effect {why}."
        for flag in given
        if (why := _why_unheeded(job, flag, levels, given))
    ]
    said += _of_methods(job, levels)
    said += _of_length(job)
    if "--depth" in given and "participant" in levels:
        said += _of_depth(job)
    anatomy = job.settings.head.anatomy
    if job.subjects_dir and anatomy not in ("auto", "freesurfer"):
        said.append(f"--fs-subjects-dir has no effect with the anatomy {anatomy}.")
    return said
