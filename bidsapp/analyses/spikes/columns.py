"""What the columns of the spikes analysis mean."""

from bidsapp.derivatives.tables import Glossary

_COLUMNS = {
    "event_type": "The averaged events' trial_type.",
    "moment": "midpoint (halfway up the rising phase) or peak.",
    "n_events": "Events averaged.",
    "structure": "Where the map peaks: left or right cortex or hippocampus.",
    "current": "At the map's peak, in nAm, positive outward. Inverse solutions shrink it.",
    "extent": "Area of the mesh above spike_extent_share of the peak, in square cm.",
    "potential": "Virtual iEEG, in uV.",
}

GLOSSARY = Glossary(_COLUMNS)
