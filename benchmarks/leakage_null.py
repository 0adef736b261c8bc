"""Error rate and power of exceeds_leakage, on simulated cohorts.

    python benchmarks/leakage_null.py WORK_DIR {white,smooth,regional,network} [--method mne] [--people 40]

Participants are simulated on a 5000-source mesh in a CTF-275 and inverted on the default one, through the product's
own steps. "network" plants lagged beta coupling and simulates the atlas's signals from the same network, at the real
atlas's channels; the others have no connectivity and face the real atlas.
"""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from common import ATLAS

from bidsapp.anatomy.template import template_head
from bidsapp.dataset.cache import cached
from bidsapp.settings import Settings
from bidsapp.simulation.leakage import mesh_smoothing
from bidsapp.simulation.rest import Field, aperiodic, simulate_rest
from bidsapp.workflows import measuring
from bidsapp.workflows.benchmark.rig import prepare_in_memory
from bidsapp.workflows.group_connectome import connectome_table
from bidsapp.workflows.inversion import Inverter
from bidsapp.workflows.job import generator, load_atlas
from bidsapp.workflows.reference import Reference
from bidsapp.workflows.simulated_atlas import network, patient_signals
from bidsapp.workflows.simulated_meg import as_recording, seat

N_HEADS = 4  # forward models take the longest, so people share a few heads


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("work", type=Path)
    parser.add_argument("case", choices=("white", "smooth", "regional", "network"))
    parser.add_argument("--method", default="mne")
    parser.add_argument("--people", type=int, default=40)
    parser.add_argument("--sizes", type=int, nargs="+", default=[5])
    parser.add_argument("--uniform", action="store_true", help="test against the uniform twin instead")
    parser.add_argument("--strength", type=float, default=0.8, help="of the links, in nAm for each source")
    args = parser.parse_args()

    settings = Settings(n_bootstraps=500, n_interval_resamples=40, n_segment_bootstraps=10)
    model, atlas = template_head(5000), load_atlas(ATLAS, settings)
    sources = model.sources
    plain = [Field(aperiodic(), 1.5e-9)]
    brain = {
        "white": {"fields": plain},
        "smooth": {
            "fields": [Field(aperiodic(1.2, 2), 0.7e-9)],
            "smoothing": mesh_smoothing(sources.triangles, len(sources.positions), 6),
        },
        "regional": {},
        "network": {"links": network(1e-9 * args.strength)},
    }[args.case]
    if args.case == "network":
        rng = generator(0, "atlas")
        signals = {
            p: [patient_signals(atlas.contacts[rows], sources, brain["links"], rng)] for p, rows in atlas.rows.items()
        }
        atlas = replace(atlas, pieces=signals)
    reference, heads = Reference(atlas, settings), {}

    def participant(number: int) -> dict[str, np.ndarray]:
        if (head := number % N_HEADS) not in heads:
            rng = generator(head, "head")
            heads[head] = seat(model.scaled(rng.normal(0.92, 0.02, 3)), 200.0, rng)
        rng = generator(number, args.case, "cohort")
        raw = as_recording(heads[head], simulate_rest(heads[head].gain, sources.positions, 12800, rng, **brain), rng)
        prepared = prepare_in_memory(raw, settings, args.work, subject=str(number))
        inverter = Inverter(prepared, prepared.head.from_icbm(atlas.contacts), settings)
        cells = {}
        for name, pieces in (
            ("real", prepared.clean.selection.pieces),
            ("null", prepared.uniform_twin if args.uniform else prepared.regional_twin),
        ):
            virtual = measuring.by_patient(atlas, inverter.virtual(args.method, pieces, rng))
            cells[name] = reference.sampling.cells(
                measuring.measure_coupling(virtual, atlas.pairs_by_patient, settings)
            )
        return cells

    label = f"{args.case}{args.strength if args.case == 'network' else ''}-{args.method}{'-uniform' * args.uniform}"
    people = [cached(args.work, f"{label}-{n}", lambda n=n: participant(n)) for n in range(args.people)]
    real, null = (np.array([person[name] for person in people], np.float32) for name in ("real", "null"))
    for size in args.sizes:
        starts = range(0, args.people - size + 1, size)  # disjoint cohorts
        tables = [connectome_table(reference, real[s : s + size], null[s : s + size]) for s in starts]
        headline = pd.concat(tables).query("subset == 'all'")
        print(f"\n{label}, {len(tables)} cohorts of {size}:")
        print(f"  any row of the table exceeds leakage: {sum(table['exceeds_leakage'].any() for table in tables)}")
        papers = headline.query("metric in ('aec', 'plv')")["significant"]
        print(f"  AEC and PLV rows that the papers' test calls significant: {papers.sum()} of {len(papers)}")
        beyond = headline[headline["exceeds_leakage"]].groupby(["metric", "band"]).size()
        print(f"  headline rows that exceed: {beyond.to_dict()}")
        print(f"  headline rows with uncorrected p < 0.05: {(headline['p_leakage'] < 0.05).mean():.3f}")
        shown = (
            headline.query("band in ('alpha', 'beta')").groupby(["band", "metric"])[["r_median", "r_leakage"]].mean()
        )
        print(shown.round(3).T.to_string())


if __name__ == "__main__":
    main()
