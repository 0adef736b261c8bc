"""How far from a planted rhythm is the virtual channel with the largest share of it?

    python -m benchmarks.accuracy.planted_rhythms WORK_DIR

Eight 60 s recordings in a CTF-275, each with three patches of 10 mm radius at random atlas channels
(6, 10 and 20 Hz, 3 nAm a vertex, over a background of 1 nAm), simulated on 5000 sources and
inverted on 8000.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.common import ATLAS
from bidsapp.anatomy.template import template_head
from bidsapp.demo.meg import as_recording, place_in_helmet
from bidsapp.measures.spectra import power_spectra, relative
from bidsapp.methods.problem import InverseProblem
from bidsapp.methods.registry import PAPERS_METHODS, method_named
from bidsapp.reference.loading import load_atlas
from bidsapp.scoring.rig import prepare_in_memory
from bidsapp.settings import Settings
from bidsapp.simulation.rest import Field, aperiodic, coloured, rhythm, simulate_rest

settings, rng, model = Settings(), np.random.default_rng(0), template_head(5000)
atlas, icbm = load_atlas(ATLAS, settings), model.sources.positions
person, places, rows = (
    place_in_helmet(model.scaled(np.full(3, 0.92)), 200.0, rng),
    atlas.contacts.mean(axis=1),
    [],
)
for _ in range(8):
    fields, patches = (
        simulate_rest(person.gain, icbm, 12400, rng, fields=[Field(aperiodic(), 1e-9)]),
        {},
    )
    for hertz, place in zip((6, 10, 20), rng.choice(places, 3)):
        centre = icbm[np.linalg.norm(icbm - place, axis=1).argmin()]
        patches[hertz] = patch = np.linalg.norm(icbm - centre, axis=1) < 0.01
        fields += (
            3e-9
            * person.gain[:, patch].sum(axis=1)[:, None]
            * coloured(1, 12400, rhythm(hertz, 0.5), rng)
        )
    prepared = prepare_in_memory(as_recording(person, fields, rng), settings, Path(sys.argv[1]))
    problem = InverseProblem(prepared, prepared.head.from_icbm(atlas.contacts), settings)
    for method in PAPERS_METHODS:
        power = power_spectra(
            method_named(method).virtual_ieeg(problem, prepared.clean.selection.pieces, rng), 200, 2
        )
        for kind, values in (("relative", relative(power)), ("absolute", power)):
            for hertz, patch in patches.items():
                peak = places[values[:, 2 * hertz - 2 : 2 * hertz + 1].sum(axis=1).argmax()]
                rows.append((kind, method, 1000 * np.linalg.norm(icbm[patch] - peak, axis=1).min()))
distances = pd.DataFrame(rows, columns=["power", "method", "mm"]).groupby(["power", "method"])["mm"]
print(
    distances.agg(median="median", within_30_mm=lambda mm: (mm < 30).sum(), patches="size").round(1)
)
