"""What the columns of the spikes analysis mean."""

from bidsapp.derivatives.tables import Glossary

_COLUMNS = {
    "event_type": "The averaged events' trial_type.",
    "moment": "midpoint (halfway up the rising phase) or peak.",
    "n_events": "Events averaged.",
    "structure": "Where the map peaks: left or right cortex or hippocampus.",
    "current": (
        "At the map's peak, in nAm, positive outward. Distributed solutions shrink it; a dipole's"
        " has no sign."
    ),
    "extent": "Area of the mesh above spike_extent_share of the peak, in square cm.",
    "potential": "Virtual iEEG, in uV.",
    "recorded": "The simultaneous iEEG, averaged over the same events, in uV.",
    "statistic": "At the map's peak. Noise like the quiet baseline gives about 1.",
    "goodness_of_fit": "Share of the whitened field that the dipole explains.",
    "confidence_radius": (
        "Holds 95 % of the peaks of resampled events, in mm. It covers noise, not the head model."
    ),
    "confidence_volume": (
        "Of the 95 % ellipsoid of those peaks, in cubic cm; at most the whole brain."
    ),
    "run": "The recording that holds the event.",
    "cluster": "From 1 for the largest; n/a for an event that lies in none.",
    "spread": "RMS distance of the cluster's dipoles from their mean, in mm.",
}

GLOSSARY = Glossary(_COLUMNS)
