"""What the columns of the states analysis mean."""

from bidsapp.derivatives.tables import Glossary

_COLUMNS = {
    "beta": "At the peak, in nAm for one SD of the state's time course.",
    "z_score": "At the peak, corrected over states and sources; 0 if the state is not present.",
    "present": "Whether the data vary along this map more than along maps like it.",
    "p_present": "The p of that test, corrected over states.",
    "explained": "Share of the sensor variance that lies along this map alone.",
    "collinear": "Whether its time course correlates above 0.9 with another state's.",
}
_BY_TABLE = {
    "states": {"name": "The state's name.", "n_significant": "Sources with a significant z."},
}

GLOSSARY = Glossary(_COLUMNS, _BY_TABLE)
