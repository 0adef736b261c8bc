"""Results of different code: which are refused, and what is said of those that are pooled."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any

from bidsapp.derivatives.releases import RESULTS_CHANGED, results_version, version_numbers
from bidsapp.derivatives.results import Result
from bidsapp.errors import DataError
from bidsapp.files.text import shortened
from bidsapp.jobs.job import Job
from bidsapp.methods.registry import built_in


def listed(results: Sequence[Result]) -> str:
    """The first few names, for a message."""
    return shortened([result.stem for result in results], 5)


def _parted(
    results: Iterable[Result], mark: Callable[[dict[str, Any]], Hashable]
) -> list[list[Result]]:
    """Those whose records have the same ``mark``; the smallest group first."""
    groups = defaultdict(list)
    for result in results:
        groups[mark(result.record)].append(result)
    return sorted(groups.values(), key=len)


def _with_versions(groups: Sequence[Sequence[Result]]) -> str:
    def versions(results: Sequence[Result]) -> str:
        return ", ".join(sorted({result.record["VieegVersion"] for result in results}))

    return "; ".join(f"{listed(own)} (vieeg {versions(own)})" for own in groups)


def require_comparable(job: Job, results: Sequence[Result], what: str) -> None:
    """Refuse results of one method that are known to differ by their code.

    Parameters
    ----------
    job : Job
        Its output folder is named in the error.
    results : sequence of Result
        The participants' results that are to be pooled.
    what : str
        What the error calls them, such as "mne results of task rest".

    Raises
    ------
    DataError
        If a version that changed results lies between them. Also if a user's own method was
        edited between them, since no version says what such an edit does.
    """
    select = "or select with --participant-label."
    if len(groups := _parted(results, lambda own: results_version(own["VieegVersion"]))) > 1:
        versions = (result.record["VieegVersion"] for result in results)
        change = results_version(max(versions, key=version_numbers))
        cause = (
            f"its {what} are of versions that are known to differ: {_with_versions(groups)}."
            f" Since {change}, {RESULTS_CHANGED[change]}"
        )
        raise DataError(job.out_dir, cause, f"Run the participant level again, {select}")
    outside = [result for result in results if "MethodChecksum" in result.record]
    if len(groups := _parted(outside, lambda own: own["MethodChecksum"])) > 1:
        detail = "; another for ".join(map(listed, groups))
        cause = (
            f"its {what} were made with different versions of that method's code: one for {detail}"
        )
        raise DataError(
            job.out_dir, cause, f"Run the participant level again with one version, {select}"
        )


def _by_code(results: Sequence[Result]) -> list[list[Result]]:
    """Parted by the first checksum in which they differ, or none if they agree in all.

    Two analyses may supply one cohort, and their code is only compared within each. Early
    releases recorded no checksum, and go by their version.
    """
    partings = [_parted(results, lambda own: own.get("MethodCode"))]
    for some in _parted(results, lambda own: own["Analysis"]):
        partings.append(_parted(some, lambda own: own.get("AnalysisCode", own["VieegVersion"])))
    return next((groups for groups in partings if len(groups) > 1), [])


def code_cautions(results: Sequence[Result]) -> list[str]:
    """Sentences that say if the code of ``results`` differed, or is no longer the installed one."""
    said = []
    if groups := _by_code(results):
        said.append(
            f"Results of different code are pooled: {_with_versions(groups)}. No change of results"
            " is known between them. To be sure, run the participant level again for everyone"
            " with one installation."
        )
    made = {
        (result.record["Method"], result.record["MethodCode"])
        for result in results
        if "MethodCode" in result.record
    }
    today = [method.checksum() == code for name, code in made if (method := built_in(name))]
    if today and not any(today):
        said.append(
            "vieeg's code has changed since these results were made. The participant level would"
            " redo them."
        )
    return said
