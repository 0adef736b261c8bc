"""What the columns of the states analysis mean."""

from bidsapp.derivatives.tables import Glossary

PEAK_COLUMNS = (
    "x",
    "y",
    "z",
    "mni_x",
    "mni_y",
    "mni_z",
    "hemisphere",
    "region_name",
    "target_distance",
)
_COLUMNS = {
    "beta": "At the peak, in nAm for one SD of the state's time course.",
    "z_score": "At the peak, corrected over states and sources; 0 if the state is not present.",
    "present": "Whether the map is found in data that did not make it.",
    "p_present": "The p of that test, corrected over states.",
    "explained": "Share of the sensor variance that lies along this map alone.",
    "collinear": (
        "Whether its time course correlates above 0.9 with another state's or a confound's."
    ),
    **{
        f"{kind}_peak_{name}": f"As {name}, for the peak of {kind} and not of the standardised map."
        for kind in ("z", "beta")
        for name in PEAK_COLUMNS
    },
}
_BY_TABLE = {
    "states": {"name": "The state's name.", "n_significant": "Sources with a significant z."},
}

GLOSSARY = Glossary(_COLUMNS, _BY_TABLE)
