import json

import numpy as np
import pytest
from scipy import sparse

from bidsapp.anatomy.meshes import Surface
from bidsapp.files.packed import read_packed, write_packed


def test_every_kind_of_value_comes_back_as_it_was(tmp_path):
    surface = Surface(np.random.default_rng(0).random((4, 3)).T, np.arange(3, dtype="i2")[None])
    plain = {"é": (1, 0.1 + 0.2, None, True), 3: [[], (), float("inf")]}
    value = [plain, surface, sparse.csr_array(np.eye(3)[:2]), np.float32(0.1), np.array(["mag"])]
    write_packed(tmp_path / "a.npz", value)
    again, mesh, matrix, scalar, words = read_packed(tmp_path / "a.npz")
    assert again == plain and words.tolist() == ["mag"]
    assert scalar == np.float32(0.1) and scalar.dtype == np.float32
    assert np.array_equal(mesh.points, surface.points) and mesh.triangles.dtype == np.int16
    assert np.array_equal(matrix.toarray(), np.eye(3)[:2])


def test_reading_makes_no_object_but_one_of_our_dataclasses(tmp_path):
    layout = json.dumps({"dataclass": ["fractions", "Fraction", {}]}).encode()
    np.savez(tmp_path / "a.npz", layout=np.array(layout))
    with pytest.raises(ValueError, match="not one of vieeg's dataclasses"):
        read_packed(tmp_path / "a.npz")
    with pytest.raises(TypeError, match="set cannot be saved"):
        write_packed(tmp_path / "b.npz", {1})
