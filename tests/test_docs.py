import re

import mne
import numpy as np
import pytest

from bidsapp.cli import benchmark, parser, submit
from bidsapp.runner.choices import declared_settings
from bidsapp.settings import Settings
from tests.support import ROOT, manual_example, real
from tools.settings_page import page

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_the_settings_page_is_current_and_whole():
    assert (ROOT / "docs/settings.md").read_text() == page(), "tools/settings_page.py renews it"
    assert all(f"| `{name}` |" in page() for name in Settings.from_values({}, declared_settings()).of())


@pytest.mark.parametrize("command", [parser, submit, benchmark])
def test_every_flag_is_documented(command):
    text = "".join(path.read_text() for path in PAGES)
    flags = [action.option_strings[0] for action in command.build_parser().arguments() if action.option_strings]
    assert [flag for flag in flags if flag not in text and flag != "-h"] == []


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)
def test_links_lead_somewhere(path):
    assert path.name in PAGES[0].read_text() or path == PAGES[0]
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", path.read_text()):
        assert (target := path.parent / name if name else path).exists()
        if anchor:
            titles = re.findall(r"(?m)^#+ (.*)", target.read_text().lower())
            assert anchor in [re.sub(r"[^\w -]", "", title).replace(" ", "-") for title in titles]


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)
def test_no_placeholder_is_left(path):
    assert re.findall(r"@[A-Z_]+@|TODO|TBD", path.read_text()) == []


def test_the_python_example_finds_a_planted_source(person):
    folder, rng = real("anat/sample_ecog"), np.random.default_rng(0)
    space = mne.setup_source_space(folder.name, "oct5", subjects_dir=folder.parent, add_dist=False)
    trans = mne.coreg.estimate_head_mri_t(folder.name, folder.parent)
    forward = mne.make_forward_solution(person.info, trans, space, mne.make_sphere_model((0, 0, 0.04), None))
    gain = mne.convert_forward_solution(forward, force_fixed=True)["sol"]["data"]
    norms = np.linalg.norm(gain, axis=0)
    planted, times = 1026 + norms[1026:].argmax(), np.arange(-500, 100) / 250
    data = 5e-8 * np.outer(gain[:, planted], np.exp(-(((times - 0.1) / 0.02) ** 2))) + 2e-14 * rng.standard_normal(
        (len(gain), 600)
    )
    evoked = mne.EvokedArray(data, person.info, tmin=-2)
    evoked.add_proj(mne.compute_proj_evoked(evoked.copy().crop(-2, -1), n_mag=1)).apply_proj()
    evoked.info["bads"] = evoked.ch_names[:1]
    names = {"forward": forward, "evoked": evoked, "raw": mne.io.RawArray(evoked.data, evoked.info)}
    exec(manual_example("python.md"), names)
    for estimate in (names["spike"], names["rest"]):
        found = estimate.get_peak(vert_as_index=True)[0]
        assert np.linalg.norm(forward["source_rr"][found] - forward["source_rr"][planted]) < 0.03
    assert names["spike"].get_peak()[1] == pytest.approx(0.1, abs=0.01)


def test_the_map_of_the_code_names_what_exists():
    text = (ROOT / "docs/development.md").read_text()
    places = re.findall(r"`([\w/]+\.py)`((?:[:,] `\w+`)*)", text)
    assert len(places) > 40
    for name, functions in places:
        source = (ROOT / name if name.startswith(("tests", "tools")) else ROOT / "bidsapp" / name).read_text()
        assert [word for word in re.findall(r"\w+", functions) if f"def {word}(" not in source] == [], name
