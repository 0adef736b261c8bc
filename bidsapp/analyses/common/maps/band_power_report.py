"""A recording's band power on both hemispheres, for its page."""

from bidsapp.analyses.common.maps.visibility import CORTICES
from bidsapp.derivatives.cortex_maps import read_maps
from bidsapp.derivatives.results import Result
from bidsapp.reports.brain import vertex_maps
from bidsapp.reports.page import embedded


def band_power_pictures(results: list[Result]) -> dict[str, str]:
    """By method, for the template analyses/common/maps/band_power.html."""
    pictures = {}
    for result in results:
        settings = result.record["Settings"]
        names = [name for name in result.record["Files"] if name.endswith("_power.func.gii")]
        sides = [
            read_maps(result.folder / name)
            for part in CORTICES
            for name in names
            if f"_{part}_desc-" in name
        ]
        bands = [band[0] for band in settings["spectral_bands"]]
        pictures[result.record["Method"]] = embedded(
            vertex_maps(sides, bands, settings["n_sources"])
        )
    return pictures
