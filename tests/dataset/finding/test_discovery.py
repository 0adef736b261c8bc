"""Which files are used, on small trees of placeholders and on real OpenNeuro trees."""

import json

import numpy as np
import pytest

from bidsapp.dataset.empty_room import find_empty_room
from bidsapp.dataset.finding.discovery import find_recordings
from bidsapp.dataset.finding.layout import read_filters
from bidsapp.dataset.geometry.digitisation import read_points
from bidsapp.dataset.geometry.mri import choose_anatomy
from bidsapp.errors import InvalidBidsError, MissingInputError, UsageError
from tests.support import SAVED_FORMS, dataset, real, vieeg, write

RUNS = [
    f"sub-01/ses-{s}/meg/sub-01_ses-{s}_task-{t}_run-01_meg.fif"
    for s in ("01", "1")
    for t in ("rest", "faces")
]


def prefixes(root, **options):
    return [
        recording.prefix for own in find_recordings(root, **options).values() for recording in own
    ]


def first(root):
    return next(iter(find_recordings(root).values()))[0]


def test_rest_is_the_default_and_noise_and_calibration_are_no_recordings(tmp_path, caplog):
    others = ["task-noise_meg.fif", "acq-crosstalk_meg.fif", "acq-calibration_meg.dat"]
    dataset(tmp_path, [*RUNS, *(f"sub-01/ses-1/meg/sub-01_ses-1_{name}" for name in others)])
    write(tmp_path / "sub-emptyroom/meg/sub-emptyroom_task-rest_meg.fif")
    with caplog.at_level("INFO"):
        assert prefixes(tmp_path) == [
            "sub-01_ses-01_task-rest_run-01",
            "sub-01_ses-1_task-rest_run-01",
        ]
    assert "taking the rest task" in caplog.text
    assert prefixes(tmp_path, tasks=["faces"], sessions=["1"]) == ["sub-01_ses-1_task-faces_run-01"]


@pytest.mark.parametrize("form", ["bom", "crlf", "utf-16"])
@pytest.mark.parametrize(
    "query, count",
    [
        ({"session": "01"}, 1),
        ({"Session": ["01", "1"]}, 2),
        ({"run": 1, "acquisition": None}, 2),
        ({"run": "*"}, 2),
        ({"run": 1.0}, 2),
    ],
)
def test_filter_files(query, count, form, tmp_path):
    (path := dataset(tmp_path, RUNS) / "filter.json").write_bytes(
        SAVED_FORMS[form](json.dumps({"MEG": query}, indent=1))
    )
    assert len(prefixes(tmp_path, query=read_filters(path)["meg"])) == count


def test_a_misspelt_filter_is_not_ignored(tmp_path):
    with pytest.raises(UsageError, match="Did you mean 'session'"):
        read_filters(write(tmp_path / "filter.json", {"meg": {"sesion": "1"}}))


def test_a_name_that_does_not_fit_its_folder_is_refused_unless_validation_is_skipped(tmp_path):
    dataset(tmp_path, ["sub-01/ses-1/meg/sub-01_ses-2_task-rest_meg.fif"])
    with pytest.raises(InvalidBidsError, match="does not fit its folder"):
        prefixes(tmp_path)
    assert len(prefixes(tmp_path, validate=False)) == 1


def test_splits_are_one_recording_and_a_processed_copy_is_preferred(tmp_path):
    names = ["split-01", "split-02", "proc-sss_split-01", "proc-sss_split-02"]
    (recording,) = find_recordings(
        dataset(tmp_path, [f"sub-1/meg/sub-1_task-a_{n}_meg.fif" for n in names])
    )["1"]
    assert (recording.prefix, recording.entities["proc"], len(recording.later_splits)) == (
        "sub-1_task-a",
        "sss",
        1,
    )


def test_each_session_gets_its_own_empty_room(tmp_path):
    rooms = [
        f"sub-emptyroom/ses-{day}/meg/sub-emptyroom_ses-{day}_task-noise_meg.fif"
        for day in (20200101, 20200601)
    ]
    dataset(tmp_path, [*RUNS, *rooms])
    for session, day in (("01", "2020-05-20"), ("1", "2020-01-03")):
        row = f"meg/sub-01_ses-{session}_task-rest_run-01_meg.fif\t{day}T10:00:00"
        write(
            tmp_path / f"sub-01/ses-{session}/sub-01_ses-{session}_scans.tsv",
            f"filename\tacq_time\n{row}\n",
        )
    early, late = find_recordings(tmp_path)["01"]
    assert [find_empty_room(own, {})[0].relative for own in (late, early)] == rooms
    own = write(tmp_path / "sub-01/ses-01/meg/sub-01_ses-01_task-noise_meg.fif")
    assert find_empty_room(early, {})[0].path == own
    assert (
        find_empty_room(early, {"AssociatedEmptyRoom": [f"bids::{rooms[0]}"]})[0].relative
        == rooms[0]
    )
    write(
        tmp_path / "sub-01/ses-1/sub-01_ses-1_scans.tsv",
        f"filename\tacq_time\n{late.relative}\t3rd of May\n",
    )
    assert find_empty_room(late, {}) == (
        None,
        "there are several, but no link and no dates to choose by",
    )


def test_a_linked_empty_room_that_is_absent_is_not_replaced(tmp_path):
    dataset(tmp_path, [RUNS[0], "sub-emptyroom/meg/sub-emptyroom_task-noise_meg.fif"])
    with pytest.raises(MissingInputError, match="gone_meg.fif"):
        find_empty_room(first(tmp_path), {"AssociatedEmptyRoom": "sub-emptyroom/meg/gone_meg.fif"})


def reconstruction(folder):
    for name in ("T1.mgz", "aseg.mgz"):
        write(folder / "mri" / name)
    for name in ("white", "pial", "sphere.reg"):
        write(folder / f"surf/lh.{name}"), write(folder / f"surf/rh.{name}")
    return folder


def test_this_sessions_reconstruction_is_preferred_and_a_broken_one_is_mentioned(tmp_path):
    recording = first(dataset(tmp_path, RUNS))
    plain, own, _ = (
        reconstruction(tmp_path / f"derivatives/freesurfer/sub-01{s}")
        for s in ("", "_ses-01", "_ses-1")
    )
    assert choose_anatomy(recording, "auto", None, None).reconstruction == own
    (own / "surf/rh.white").unlink()
    choice = choose_anatomy(recording, "auto", None, None)
    assert choice.reconstruction == plain and "lacks surf/rh.white" in choice.notes[0]
    with pytest.raises(MissingInputError, match="rh.white"):
        choose_anatomy(recording, "freesurfer", None, None)


def test_the_template_stands_in_with_a_note_and_only_when_allowed(tmp_path):
    recording = first(dataset(tmp_path, RUNS))
    assert "scaled template stands in" in choose_anatomy(recording, "auto", None, None).notes[0]
    with pytest.raises(MissingInputError, match="no T1w"):
        choose_anatomy(recording, "t1w", None, None)


@pytest.mark.parametrize(
    "name, counts, expected",
    [
        (
            "ds000246",
            "1 participants, 2 recordings",
            [
                "task-noise_run-01_meg.ds (linked",
                "t1w, sub-0001/anat",
                "sub-0001_headshape.pos",
                "MEG: AnatomicalLand",
            ],
        ),
        (
            "ds000247",
            "5 participants, 5 recordings",
            [
                "ses-18901014_task-noise_run-01_meg.ds (linked",
                "t1w, sub-0002/ses-0001/anat",
                "link leads nowhere",
            ],
        ),
        (
            "ds000248",
            "1 participants, 1 recordings",
            [
                "3 days apart",
                "freesurfer, derivatives/freesurfer/subjects/sub-01",
                "MRI: marked",
                "MEG: HeadCoil",
            ],
        ),
        (
            "ds000117",
            "2 participants, 12 recordings",
            [
                "ses-20090409_task-noise_meg.fif (linked",
                "freesurfer/sub-01/ses-mri/anat",
                "marked in sub-01_ses-mri",
            ],
        ),
    ],
)
def test_dry_run_on_real_trees(name, counts, expected, tmp_path):
    root = real("bids-layouts") / ".." / "bids-layouts" / name
    text = vieeg(root, tmp_path / "out", "participant", "--dry-run").ok().out
    assert all(words in text for words in [counts, *expected]), text
    problems = [line for line in text.splitlines() if "problem:" in line and "--atlas" not in line]
    assert problems and all(
        "placeholder" in line or "not a readable MRI" in line for line in problems
    )
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("name", ["ds000246/sub-0001/meg", "ds000247/sub-0002/ses-0001/meg"])
def test_real_head_shapes_in_centimetres(name):
    shape = read_points(next(real(f"bids-layouts/{name}").glob("*_headshape.pos")))
    assert len(shape.points) > 100
    assert 0.13 < np.linalg.norm(shape.named["lpa"] - shape.named["rpa"]) < 0.17
