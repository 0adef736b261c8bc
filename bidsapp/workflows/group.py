"""The group level: validate each task and method against the atlas, and draw the report."""

import logging
import statistics
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bidsapp import __version__
from bidsapp.anatomy.template import template_head
from bidsapp.dataset import derivatives
from bidsapp.dataset.cortex_maps import PARTS, write_maps, write_surfaces
from bidsapp.dataset.derivatives import Result
from bidsapp.dataset.tables import write_table
from bidsapp.dataset.virtual_ieeg import ATLAS_SPACE
from bidsapp.errors import DataError
from bidsapp.files.atomic import digest
from bidsapp.measures.spectra import USUAL_MAINS
from bidsapp.settings import METHODS
from bidsapp.workflows import cohort
from bidsapp.workflows.cohort import Member
from bidsapp.workflows.group_connectome import CONNECTOME_TEST, connectome_table
from bidsapp.workflows.group_spectral import SPECTRAL_TEST, spectral_tables, trust_table
from bidsapp.workflows.job import Job, job_log, load_atlas, versions
from bidsapp.workflows.pooling import Pooled, pool
from bidsapp.workflows.reference import Reference

log = logging.getLogger(__name__)

_MIN_FOR_OUTLIERS = 5


def member_table(members: Sequence[Member]) -> pd.DataFrame:
    rows = []
    for member in members:
        row: dict[str, Any] = {
            "participant": member.recording.subject,
            "recording": member.recording.prefix,
            "state": member.state,
            "reason": member.reason,
        }
        if member.result:
            quality = member.result.record["Quality"]
            fit = quality["Coregistration"]
            row |= {
                "anatomy": quality["Anatomy"], "residual": fit["ResidualMm"] or np.nan,
                "flagged": bool(fit["Concerns"]), "n_bad_channels": len(quality["BadChannels"]),
                "rank": quality["Rank"],
            }  # fmt: skip
        rows.append(row)
    return pd.DataFrame(rows)


def _quality(members: Sequence[Member], pooled: Pooled) -> pd.DataFrame:
    power = np.log10(pooled.spectra.power.clip(1e-12))
    distance = np.sqrt(np.mean((power - np.median(power, axis=0)) ** 2, axis=(1, 2), dtype=float))
    excess = distance - np.median(distance)
    # The floor keeps a very even cohort from making outliers of trifles.
    outlier = excess > 3.5 * max(1.4826 * np.median(np.abs(excess)), 0.1 * np.median(distance))
    scores = pd.DataFrame({"spectral_distance": distance, "outlier": pd.array(outlier, "boolean")}, pooled.participants)
    if len(scores) < _MIN_FOR_OUTLIERS:
        scores["outlier"] = pd.NA
    seconds = [member.result.record["Quality"]["AnalysedSeconds"] if member.result else np.nan for member in members]
    return member_table(members).join(scores, on="participant").assign(seconds=seconds)


def matched_seconds(lengths: Sequence[float]) -> float:
    """The length at which the atlas has the recordings' mean bias and variance, which both go as one over length."""
    return lengths[0] if len(set(lengths)) == 1 else float(round(statistics.harmonic_mean(lengths)))


def _matched(reference: Reference, used: Sequence[Result]) -> Reference:
    """The atlas, measured over as long as these results were, and without the bins that they had notched."""
    qualities = [result.record["Quality"] for result in used]
    seconds = matched_seconds([quality["AnalysedSeconds"] for quality in qualities])
    mains = tuple(sorted({hertz for quality in qualities for hertz in quality["NotchHz"]} - set(USUAL_MAINS)))
    return replace(reference, seconds=seconds, mains=mains)


def _validate(
    folder: Path, task: str, method: str, members: Sequence[Member], reference: Reference, about: dict[str, Any]
) -> None:
    stem = f"task-{task}_desc-{method}"
    pooled = pool(cohort.included(members), reference)
    log.info("%s: spectra of %d participants", stem, len(pooled.participants))
    twin = pooled.null_spectra.periodic_power if pooled.null_spectra else None
    tables = spectral_tables(reference, pooled)
    tables["trust"] = trust_table(reference, pooled.spectra.periodic_power, twin, method)
    log.info("%s: connectomes, %d bootstraps", stem, reference.settings.n_bootstraps)
    tables["connectome"] = connectome_table(reference, pooled.cells, pooled.null_cells)
    tables["regionpairs"] = reference.region_pair_table(
        reference.sampling.connectome(pooled.cells.mean(axis=0, dtype=float))
    )
    tables["quality"] = _quality(members, pooled)
    tests = {"spectral": SPECTRAL_TEST, "amplitudes": SPECTRAL_TEST, "connectome": CONNECTOME_TEST}
    for name, table in tables.items():
        write_table(folder, f"{stem}_{name}", table, about | ({"Test": tests[name]} if name in tests else {}))
    structure = np.concatenate([np.full(len(pooled.cortex.get(part, ())), index) for index, part in enumerate(PARTS)])
    maps = np.vstack([pooled.cortex[part] for part in PARTS if part in pooled.cortex])
    bands = [name for name, _, _ in reference.settings.spectral_bands]
    write_maps(folder, f"task-{task}_{{}}_desc-{method}_power.func.gii", structure, maps, bands)


def run_atlas_group(job: Job) -> None:
    cohorts = cohort.gather(job, "atlas", {method: method for method in METHODS})
    results = {key: [r for runs in cohort.included(members).values() for r in runs] for key, members in cohorts.items()}
    settings, checksum = cohort.common_settings(job, [result for own in results.values() for result in own])
    folder = job.out_dir / "group"
    with job_log(job, "group", settings):
        atlas = load_atlas(job.atlas, settings, job.atlas_labels)
        if atlas.checksum != checksum:
            cause = f"it is not the atlas that the participant level used (checksum {atlas.checksum}, not {checksum})"
            raise DataError(job.atlas, cause, "Give the same atlas, or run the participant level again.")
        reference = Reference(atlas, settings, settings.duration)
        references = {(reference.seconds, reference.mains): reference}  # each keeps what it has measured
        about: dict[str, Any] = {"AtlasChecksum": checksum, "VieegVersion": __version__}
        own = about | {"Settings": settings.of("atlas", "measures", "group") | {"random_seed": settings.random_seed}}
        mark = digest(own, settings.n_sources, atlas.notes, atlas.title, list(reference.regions))
        if not derivatives.is_finished(folder, "atlas", mark):
            record: dict[str, Any] = own | {
                "Fingerprint": mark,
                "Notes": atlas.notes,
                "Simulated": atlas.simulated,
                "Title": atlas.title,
            }
            with derivatives.publishing(folder, "atlas", record) as scratch:
                reference.write(scratch, own)
                write_surfaces(
                    scratch,
                    f"{{}}_space-{ATLAS_SPACE}_midthickness.surf.gii",
                    template_head(settings.n_sources).sources,
                )
        for (task, method), members in cohorts.items():
            stem, used = f"task-{task}_desc-{method}", results[task, method]
            own = about | {"Method": method, "Settings": settings.of(), "Sources": cohort.sources(job, used)}
            matched = _matched(reference, used)
            matched = references.setdefault((matched.seconds, matched.mains), matched)
            own |= {"AtlasSeconds": matched.seconds, "DeepEccentricityMm": reference.deep_mm}
            record = own | {
                "Analysis": "atlas",
                "Task": task,
                "AtlasFingerprint": mark,
                "Fingerprint": digest(
                    own,
                    mark,
                    [r.record["Fingerprint"] for r in used],
                    [(m.recording.prefix, m.reason) for m in members],
                ),
                "Simulated": any(result.record["Simulated"] for result in used),
                "Versions": versions(),
                "ParticipantVersions": sorted({result.record["VieegVersion"] for result in used}),
            }
            if derivatives.is_finished(folder, stem, record["Fingerprint"]):
                log.info("%s: finished already", stem)
                continue
            with derivatives.publishing(folder, stem, record) as scratch:
                _validate(scratch, task, method, members, matched, own)
