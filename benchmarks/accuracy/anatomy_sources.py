"""How near each anatomy source comes to one real person's FreeSurfer output, and what it
costs in virtual iEEG.

    python -m benchmarks.accuracy.anatomy_sources WORK_DIR

Rest is simulated on 12,000 sources of the person's own cortex, giving both MEG and true iEEG at the
atlas's channels.
"""

import shutil
import sys
from pathlib import Path

import mne
import nibabel as nib
import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from benchmarks.common import ATLAS, DATA, run_vieeg
from bidsapp.anatomy.head import Warp
from bidsapp.anatomy.images import read_volume
from bidsapp.anatomy.individual import freesurfer_head, mid_surface
from bidsapp.anatomy.meshes import transformed
from bidsapp.anatomy.template import template_head
from bidsapp.demo.meg import as_recording, place_in_helmet, write_recording
from bidsapp.measures.spectra import power_spectra, relative
from bidsapp.methods.problem import channel_gain
from bidsapp.methods.registry import PAPERS_METHODS
from bidsapp.pipeline.head.model import registered
from bidsapp.reference.loading import load_atlas
from bidsapp.settings import Settings
from bidsapp.simulation.rest import simulate_rest

work, folder, rng = (
    Path(sys.argv[1]) / "anatomy",
    DATA / "anat" / "sample_ecog",
    np.random.default_rng(0),
)
atlas, warp = (
    load_atlas(ATLAS, Settings()),
    registered(folder / "mri" / "T1.mgz", work / "work" / "sub-01"),
)
head, aseg = freesurfer_head(folder, warp, 12000), read_volume(folder / "mri" / "aseg.mgz")
cortex = KDTree(np.vstack([mid_surface(folder, side)[0].points for side in ("lh", "rh")]))
hippocampi = KDTree(transformed(aseg.affine, np.argwhere(np.isin(aseg.values, [17, 53]))))
for name, used in (("nonlinear", warp), ("affine", Warp(warp.affine))):
    sources = template_head(12000, used).sources
    carried = sources.positions[sources.structure < 2]
    distances = {
        "to the true cortex": cortex.query(carried)[0],
        "to the same vertex of it": np.linalg.norm(
            carried - head.sources.positions[head.sources.structure < 2], axis=1
        ),
        "hippocampal channels": hippocampi.query(
            used(atlas.contacts[atlas.channels["region"] == 37].mean(axis=1))
        )[0],
    }
    print(
        name,
        {key: round(1000 * float(np.median(value)), 2) for key, value in distances.items()},
        "mm, medians",
    )

person, contacts = place_in_helmet(head, 200.0, rng), warp(atlas.contacts)
to_channels = channel_gain(contacts, head.sources, conductivity=0.25, min_distance=0.003)
both = simulate_rest(
    np.vstack([person.gain, to_channels]), template_head(12000).sources.positions, 12000, rng
)
fields, truth = np.split(both, [len(person.gain)])
truth = mne.filter.filter_data(truth, 200, 0.5, 80, verbose="error")
shutil.rmtree(bids := work / "bids", ignore_errors=True)
write_recording(bids, as_recording(person, fields, rng), subject="01", task="rest")
(bids / "sub-01" / "anat").mkdir()
image = nib.load(folder / "mri" / "T1.mgz")
nib.Nifti1Image(np.asarray(image.dataobj), image.affine).to_filename(
    bids / "sub-01" / "anat" / "sub-01_T1w.nii.gz"
)
(bids / "derivatives" / "freesurfer").mkdir(parents=True)
(bids / "derivatives" / "freesurfer" / "sub-01").symlink_to(folder)
(config := work / "settings.toml").write_text("leakage_null = false")
rows = {}
for anatomy_source in ("freesurfer", "t1w", "template"):
    options = [
        "--anatomy",
        anatomy_source,
        "--method",
        *PAPERS_METHODS,
        "--config-file",
        config,
        "-w",
        work / "work",
    ]
    run_vieeg(bids, work / anatomy_source, "participant", "--atlas", ATLAS, *options)
    for method in PAPERS_METHODS:
        virtual = mne.io.read_raw_brainvision(
            next((work / anatomy_source).rglob(f"*{method}_ieeg.vhdr")), verbose="error"
        ).get_data()
        r = np.array([np.corrcoef(one, other)[0, 1] for one, other in zip(truth, virtual)])
        alpha = [
            relative(power_spectra([x], 200, 2))[:, 15:25].sum(axis=1) for x in (truth, virtual)
        ]
        rows[anatomy_source, method] = {
            "median waveform r": np.median(np.abs(r) if method == "lcmv" else r),
            "90th percentile of |r|": np.quantile(np.abs(r), 0.9),
            "r of the alpha map": np.corrcoef(alpha)[0, 1],
        }
print(pd.DataFrame(rows).T.round(3).to_string())
