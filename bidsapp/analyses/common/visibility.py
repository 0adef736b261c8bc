"""How much of each place the sensors see: its table, its cortical maps, and its part of a participant's page."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bidsapp.derivatives.cortex_maps import PARTS, read_maps, write_source_maps
from bidsapp.derivatives.results import Result
from bidsapp.derivatives.tables import Glossary, load_table
from bidsapp.methods.interface import desc_of
from bidsapp.pipeline.expectation import BROADBAND, EXPECTED, Expectation
from bidsapp.pipeline.preparation import Prepared
from bidsapp.reports.brain import vertex_maps
from bidsapp.reports.page import embedded

MOSTLY_MODEL_R = 0.5**0.5  # under it, over half of the power is unseen
_GLOSSARY = Glossary(
    {
        "band": "A spectral band, or broadband for all of the signal.",
        "predicted_r": (
            "The correlation that the estimated waveform should have with the real one. Its square is the share of the "
            "power that is known; the rest of the expected spectrum is the model's."
        ),
        "rms": f"In µV. {EXPECTED}",
        "rms_low": "Lower end of its 90 % interval, in µV.",
        "rms_high": "Upper end of its 90 % interval, in µV.",
    }
)


def write_visibility(
    folder: Path,
    stem: str,
    expected: Expectation,
    *,
    names: np.ndarray,
    pieces: Sequence[np.ndarray],
    prepared: Prepared,
    about: dict[str, Any],
) -> None:
    """For the channels ``names``, whose estimated waveforms are ``pieces``."""
    table = expected.table(names.tolist(), pieces, prepared.inspected.settings.spectral_bands, prepared.passband)
    _GLOSSARY.write_table(folder, f"{stem}_visibility", table, about | {"AnatomyMatch": expected.anatomy_match})


def write_visibility_maps(folder: Path, pattern: str, expected: Expectation, prepared: Prepared) -> None:
    """The predicted r of each source's own current. ``pattern`` has braces for the part of the brain."""
    maps = expected.predicted_r(prepared.inspected.settings.spectral_bands, prepared.passband)
    sources = prepared.head.sources
    write_source_maps(folder, f"{pattern}_visibility.func.gii", sources, np.column_stack([*maps.values()]), list(maps))


def visibility_content(result: Result) -> dict[str, Any] | None:
    """For the template analyses/common/visibility.html; None if the method has no model."""
    start, desc = result.record["Recording"], f"desc-{desc_of(result.record['Method'])}"
    if (name := f"{start}_{desc}_visibility.tsv") not in result.record["Files"]:
        return None
    table = load_table(result.folder / name)
    by_band = table.groupby("band", sort=False)
    summary = by_band["predicted_r"].agg(median_r="median", best_r="max").join(by_band["rms"].median())
    broadband = table.loc[table["band"] == BROADBAND, "predicted_r"]
    sides = [read_maps(result.folder / f"{start}_{part}_{desc}_visibility.func.gii") for part in list(PARTS)[:2]]
    n_sources = result.record["Settings"]["n_sources"]
    return {
        "picture": embedded(vertex_maps(sides, summary.index.tolist(), n_sources, "Predicted r")),
        "table": summary.reset_index(),
        "known": 100 * broadband.median() ** 2,
        "mostly_model": 100 * (broadband < MOSTLY_MODEL_R).mean(),
    }
