"""The results that comparisons rest on: band power from any analysis, masks, and own iEEG."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from bidsapp.analyses.common.maps.band_power_sources import band_power_sources, band_power_supplier
from bidsapp.analyses.common.pooling import cohort
from bidsapp.analyses.common.pooling.members import RUN_AGAIN, Member, stale_mask_text
from bidsapp.analyses.regions.participant import RegionAnalysis
from bidsapp.derivatives.folder import recording_folder
from bidsapp.derivatives.results import Result, read_result
from bidsapp.errors import MissingInputError
from bidsapp.files.atomic import digest
from bidsapp.jobs.input_record import FURTHER, MASK, RECORDING
from bidsapp.jobs.job import Job
from bidsapp.jobs.staleness import Finding, InputCheck
from bidsapp.settings import datatype_of

_MORE_TELLING = ("missing", "failed", "stale", "excluded", "included")


@dataclass(frozen=True)
class Clinical:
    """A recording's first result, as far as it is current."""

    with_target: Result | None = None
    with_ieeg: Result | None = None
    notes: tuple[str, ...] = ()  # the participant level's


Clinicals = Mapping[str, Clinical]  # by the recording's prefix


def _usable(member: Member) -> Member:
    """Neither the atlas that it was measured at nor the leakage null matters here."""
    if not (result := member.result):
        return member
    if not result.has("regionpower.tsv"):
        return Member(member.recording, "failed", f"It has no power by region yet. {RUN_AGAIN}")
    settings = {
        name: value for name, value in result.record["Settings"].items() if name != "leakage_null"
    }
    return replace(
        member,
        result=replace(
            result, record=result.record | {"AtlasChecksum": None, "Settings": settings}
        ),
    )


def _one_each(job: Job, versions: Sequence[Sequence[Member]]) -> list[Member]:
    """For each recording, the one of its ``versions`` by several analyses that is used.

    That is the current one. Of two such, it is the one whose settings were asked for; else the one
    whose settings and code most recordings share; else that of the later run, by the date in its
    record.
    """
    records = [
        own.result.record
        for same in versions
        for own in same
        if own.state == "included" and own.result
    ]
    shared = (
        set.intersection(*(set(record["Settings"]) for record in records)) if records else set()
    )
    shared -= set(cohort.PERSONAL_SETTINGS)
    asked = {
        name: value for name, value in job.settings.of().items() if name in shared & set(job.given)
    }

    def recipe(record: dict[str, Any]) -> str:
        settings = {name: record["Settings"].get(name) for name in shared}
        return digest(settings, record.get("MethodCode"), record.get("MethodChecksum"))

    def date(record: dict[str, Any]) -> str:
        return record.get("Date", "")

    def raw_marks(record: dict[str, Any]) -> set[str]:
        return set(record.get("Inputs", {}).get(RECORDING, {}).values())

    counts = Counter(
        recipe(record)
        for record in {(recipe(own), own["Recording"]): own for own in records}.values()
    )
    last_run = {recipe(record): date(record) for record in sorted(records, key=date)}

    supplier = band_power_supplier(job, RegionAnalysis.name)

    def best(same: Sequence[Member]) -> Member:
        usable = [
            (own, own.result.record) for own in same if own.state == "included" and own.result
        ]
        if not usable:
            return max(same, key=lambda own: _MORE_TELLING.index(own.state))
        newest = max((record for _, record in usable), key=date)
        ranks = [
            (
                bool(own.inputs and not own.inputs.unchecked)
                or raw_marks(record) == raw_marks(newest),
                all(record["Settings"][name] == value for name, value in asked.items()),
                counts[recipe(record)],
                last_run[recipe(record)],
                record["Quality"]["PassbandHz"][1],  # an analysis may have kept to a lower band
                date(record),
                record["Analysis"] == supplier,
            )
            for own, record in usable
        ]
        member, record = usable[ranks.index(max(ranks))]
        if other := next((own for _, own in usable if recipe(own) != recipe(record)), None):
            passed_over = f"That of the {other['Analysis']} analysis has other settings or code."
            return member.noting(
                f"The result of the {record['Analysis']} analysis is used.", passed_over
            )
        return member

    return list(map(best, versions))


def _with_clinical(check: InputCheck, member: Member) -> tuple[Member, Clinical]:
    """``member`` with what is stale of its mask and iEEG, which leave its band power alone."""
    if member.state != "included" or not (power := member.result):
        return member, Clinical()
    name = power.record["Recording"]
    folder = recording_folder(
        check.job.out_dir, name, datatype_of(power.record["Settings"]["modality"])
    )
    if not (first := read_result(folder, f"{name}_desc-regions")) or first.damaged():
        if "Inputs" not in power.record:
            return member, Clinical()
        unscored = replace(
            power, record=power.record | {"Inputs": power.record["Inputs"] | {MASK: {}}}
        )
        mask = check.of(unscored, MASK)
        return member.noting(mask.changed and stale_mask_text(mask.changed)), Clinical()
    has_target, has_ieeg = first.has("target.tsv"), first.has("psd.tsv")
    mask = check.of(first, MASK, *[RECORDING] * has_target)
    ieeg = check.of(first, RECORDING, FURTHER) if has_ieeg else Finding()
    member = member.also_checked(Finding.first([mask, ieeg])).noting(
        mask.changed and stale_mask_text(mask.changed),
        ieeg.changed and f"Its iEEG is not scored, since {ieeg.changed}. {RUN_AGAIN}",
    )
    first = replace(first, has_stale_mask=bool(mask.changed))
    return member, Clinical(
        with_target=first if has_target and not mask.changed else None,
        with_ieeg=first if has_ieeg and not ieeg.changed else None,
        notes=() if mask.changed else tuple(first.record.get("Notes", ())),
    )


def gather(job: Job) -> tuple[cohort.Cohorts, Clinicals]:
    """Every expected recording with its state, and its current results of a mask and of iEEG."""
    check = InputCheck(job)
    declared = band_power_sources()
    sources = {RegionAnalysis.name: declared[RegionAnalysis.name]} | declared
    methods = [name for analysis in sources for name in cohort.methods_to_pool(job, analysis)]
    descs = {
        analysis: {name: source.desc(name) for name in methods}
        for analysis, source in sources.items()
    }
    try:
        found = cohort.candidates(check, descs, [RECORDING])
    except MissingInputError:
        cause = "it holds no band power of these participants, tasks and methods"
        raise MissingInputError(
            job.out_dir, cause, "Run the participant level first, with the same flags."
        ) from None
    expected = {}
    clinical: dict[str, Clinical] = {}
    for key, versions in found.items():
        chosen = _one_each(job, [list(map(_usable, same)) for same in versions])
        checked = [_with_clinical(check, member) for member in chosen]
        expected[key] = [member for member, _ in checked]
        clinical |= {
            member.recording.prefix: own for member, own in checked if member.state == "included"
        }
    return cohort.poolable(job, "regions", expected), clinical
