"""How much of each place a source model says that the sensors see: its table and cortical maps."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bidsapp.derivatives.cortex_maps import PARTS, read_maps, write_maps, write_source_maps
from bidsapp.derivatives.results import Result
from bidsapp.derivatives.tables import Glossary
from bidsapp.measures.passband import Passband
from bidsapp.methods.interface import desc_of
from bidsapp.pipeline.expectation import BROADBAND, EXPECTED, Expectation
from bidsapp.pipeline.preparation import Prepared
from bidsapp.settings import Bands

CORTICES = list(PARTS)[:2]
_GLOSSARY = Glossary(
    {
        "band": "A spectral band, or broadband for all of the signal.",
        "predicted_r": (
            "The model's own figure for the waveform's r: the root of the share of its power that"
            " the sensors see, times the chosen discount AnatomyMatch. It is not measured, and the"
            " r with real iEEG may be several times larger or smaller."
        ),
        "rms": f"In µV. {EXPECTED}",
        "rms_low": (
            "Lower end of a nominal 90 % interval, in µV. Its width was chosen in simulation."
        ),
        "rms_high": "Upper end of that interval, in µV.",
    }
)


def write_visibility(
    folder: Path,
    stem: str,
    expected: Expectation,
    *,
    names: np.ndarray,
    pieces: Sequence[np.ndarray],
    bands: Bands,
    passband: Passband,
    about: dict[str, Any],
) -> None:
    """For the channels ``names``, whose estimated waveforms are ``pieces``."""
    table = expected.table(names.tolist(), pieces, bands, passband)
    _GLOSSARY.write_table(
        folder, f"{stem}_visibility", table, about | {"AnatomyMatch": expected.anatomy_match}
    )


def write_visibility_maps(
    folder: Path, pattern: str, expected: Expectation, prepared: Prepared, bands: Bands
) -> None:
    """The predicted r of each source's own current.

    ``pattern`` has braces for the part of the brain.
    """
    maps = expected.predicted_r(bands, prepared.passband)
    sources = prepared.head.sources
    write_source_maps(
        folder,
        f"{pattern}_visibility.func.gii",
        sources,
        np.column_stack([*maps.values()]),
        list(maps),
    )


def write_mean_maps(folder: Path, start: str, runs: Mapping[str, Sequence[Result]]) -> None:
    """The mean over participants of their cortical maps, if their method has any.

    ``start`` begins the names.
    """
    record = next(iter(runs.values()))[0].record
    ending = f"desc-{desc_of(record['Method'])}_visibility.func.gii"
    if not any(name.endswith(ending) for name in record["Files"]):
        return

    def of_participant(results: Sequence[Result], part: str) -> np.ndarray:
        return np.mean(
            [
                read_maps(own.folder / f"{own.record['Recording']}_{part}_{ending}")
                for own in results
            ],
            axis=0,
        )

    sides = [
        sum(of_participant(results, part) for results in runs.values()) / len(runs)
        for part in CORTICES
    ]
    structure = np.repeat([0, 1], [len(np.atleast_1d(side)) for side in sides])
    write_maps(folder, f"{start}_{{}}_{ending}", structure, np.vstack(sides), map_names(record))


def map_names(record: dict[str, Any]) -> list[str]:
    """Of a result's cortical maps, in their order."""
    return [BROADBAND, *(band[0] for band in record["Settings"]["spectral_bands"])]
