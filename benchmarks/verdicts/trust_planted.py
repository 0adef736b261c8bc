"""The positive control of "trusted": the demo's simulated brain, recorded at the real atlas's
contacts.

    python -m benchmarks.verdicts.trust_planted WORK_DIR

The simulated atlas has the real one's regions and patients, where the demo's own has 14 regions.
The method "nearest" has no inverse.
"""

import sys
from pathlib import Path

import numpy as np

from benchmarks.common import ATLAS, ROOT, run_vieeg, verdicts_by_band
from bidsapp.anatomy.template import template_head
from bidsapp.demo.atlas import network, patient_signals, write_atlas
from bidsapp.demo.study import simulate_study
from bidsapp.derivatives.tables import load_table
from bidsapp.files.atomic import staging
from bidsapp.methods.registry import PAPERS_METHODS
from bidsapp.reference.loading import load_atlas
from bidsapp.settings import Settings


def simulate_at_real_contacts(folder: Path) -> None:
    real, sources, rng = (
        load_atlas(ATLAS, Settings()),
        template_head(5000).sources,
        np.random.default_rng(0),
    )
    signals = np.vstack(
        [
            patient_signals(real.contacts[rows], sources, network(), rng)
            for rows in real.rows.values()
        ]
    )
    names = dict(real.channels[["region", "region_name"]].drop_duplicates().itertuples(index=False))
    with staging(folder.parent) as scratch:
        write_atlas(scratch / folder.name, real.channels, signals, names)


def main(work: Path) -> None:
    bids = simulate_study(work, n_participants=6, n_patients=24, seconds=70, seed=0)[0]
    if not (atlas := work / "large-atlas").exists():
        simulate_at_real_contacts(atlas)
    options = ["--atlas", atlas, "--method", *PAPERS_METHODS, "--n-bootstraps", 100]
    options += ["--custom-method", ROOT / "benchmarks/verdicts/nearest_sensor.py:nearest"]
    for level in ("participant", "group"):
        run_vieeg(bids, work / "large-out", level, *options)
    for path in sorted((work / "large-out/group").glob("*_trust.tsv")):
        trust = load_table(path)
        print(path.name, verdicts_by_band(trust), sep="\n")
        stronger = trust.query("verdict == 'trusted' and departure_ieeg > 0")
        print("trusted as stronger:", stronger.groupby("band")["region_name"].agg(list).to_dict())


if __name__ == "__main__":
    main(Path(sys.argv[1]).absolute())
