"""A file's mark follows its content, and nothing else."""

import os
import shutil

import numpy as np
import pytest

from bidsapp.dataset.finding.marks import content_mark
from bidsapp.dataset.inputs import fingerprint

MB = 2**20


def changed(path, start, length):
    """Whether the mark notices other bytes there, in a file whose size and times stay the same."""
    before, times = content_mark(path), path.stat()
    with path.open("r+b") as file:
        file.seek(start)
        file.write(np.random.default_rng(start).bytes(length))
    os.utime(path, ns=(times.st_atime_ns, times.st_mtime_ns))
    return content_mark(path) != before


def blank(path, size):
    with path.open("wb") as file:
        file.truncate(size)
    return path


def test_a_copy_has_the_same_fingerprint(tmp_path):
    path = blank(tmp_path / "a.fif", 3 * MB)
    (tmp_path / "copy").mkdir()
    os.utime(copy := shutil.copyfile(path, tmp_path / "copy/a.fif"), (0, 0))
    assert fingerprint([copy]) == fingerprint([path])


@pytest.mark.parametrize(
    ("name", "size"), [("a.tsv", 1000), ("a.fif", 20 * MB), ("mask.nii", 40 * MB)]
)
def test_a_few_bytes_count_in_small_files_and_in_images(name, size, tmp_path):
    assert changed(blank(tmp_path / name, size), size * 3 // 7, 4)


def test_a_large_file_counts_by_its_ends_and_by_any_500th_of_it(tmp_path):
    path = blank(tmp_path / "a.edf", size := 200 * MB)
    assert changed(path, 300, 4) and changed(path, size - 4, 4)
    assert all(
        changed(path, int(start), size // 500)
        for start in np.random.default_rng(0).integers(0, 199 * MB, 10)
    )


def test_what_has_not_been_fetched_has_no_mark(tmp_path):
    (tmp_path / "link").symlink_to(".git/annex/objects/x")
    (tmp_path / "unlocked").write_text("/annex/objects/MD5E-s2457600--0123.eeg\n")
    (tmp_path / "lfs").write_text("version https://git-lfs.github.com/spec/v1\noid sha256:0123\n")
    (tmp_path / "empty").touch()
    assert [content_mark(path) for path in [*tmp_path.iterdir(), tmp_path / "absent"]] == [None] * 5
