"""Values from the papers, to show beside ours.

They are of wMEM on 45 healthy adults in a CTF-275, against a larger release of the atlas.
"""

_CONNECTIVITY_BANDS = ("delta", "theta", "alpha", "beta", "lowgamma", "highgamma")
_SPECTRAL_BANDS = ("delta", "theta", "alpha", "beta", "gamma")

# Afnan et al. 2025, Results: the median cross-modal r minus the permutation null's, over all region
# pairs.
CONNECTOME_R = {
    (metric, band): value
    for metric, values in {
        "aec": (0.29, 0.30, 0.29, 0.38, 0.27, 0.29),
        "oaec": (0.06, 0.11, 0.15, 0.26, 0.07, 0.11),
        "plv": (0.29, 0.34, 0.25, 0.36, 0.31, 0.34),
        "wplistar": (0.14, 0.20, 0.13, 0.15, 0.12, 0.25),
    }.items()
    for band, value in zip(_CONNECTIVITY_BANDS, values)
}
COVERAGE = {"all": 0.44, "min2": 0.20, "min3": 0.10, "min4": 0.06, "min5": 0.03}

# Afnan et al. 2023, sections 3.3 and 3.5, in a common average montage.
AMPLITUDE_RHO = 0.69
AMPLITUDE_OVERLAP_RHO = dict(zip(_SPECTRAL_BANDS, (-0.19, -0.22, -0.33, -0.30, -0.03)))
OVERLAP = {
    (region, band): pair  # with, and without, the aperiodic part
    for region, (raw, periodic) in {
        "Angular gyrus": ((0.13, 0.13, 0.16, 0.01, 0.08), (0.53, 0.74, 0.31, 0.77, 0.52)),
        "Middle temporal gyrus": ((0.14, 0.30, 0.33, 0.01, 0.03), (0.20, 0.55, 0.55, 0.47, 0.48)),
        "Anterior cingulate": ((0.09, 0.29, 0.38, 0.18, 0.00), (0.27, 0.30, 0.61, 0.20, 0.30)),
        "Hippocampus": ((0.10, 0.32, 0.00, 0.00, 0.47), (0.13, 0.04, 0.29, 0.20, 0.37)),
    }.items()
    for band, pair in zip(_SPECTRAL_BANDS, zip(raw, periodic))
}
