import numpy as np
import pytest

from bidsapp.dataset.tables.covariates import Covariate, read_covariates, require_separable
from bidsapp.errors import DataError
from tests.support import SAVED_FORMS, write


def values(root, title, cells):
    rows = [f"sub-{number}\t{cell}\n" for number, cell in enumerate(cells)]
    write(root / "participants.tsv", f"participant_id\t{title}\n" + "".join(rows))
    covariate = Covariate.of(root, title)
    return [covariate.value(str(number)) for number in range(len(cells))]


@pytest.mark.parametrize(
    ("title", "cells", "expected"),
    [
        ("age", ["89+", "30,5", "n/a", "20-25", "6 months", ""], [89, 30.5, None, 22.5, 0.5, None]),
        ("age_months", ["18", "2y"], [1.5, 2]),
        ("age", ["young", "Old"], ["young", "old"]),
        ("sex", ["M", "male", "F", "Female", "?"], ["m", "m", "f", "f", None]),
        ("score", ["-1,5", "2", "1,250"], [-1.5, 2, 1.25]),
        ("scanner", ["3T", "1.5T", "3T"], ["3t", "1.5t", "3t"]),
    ],
)
def test_cells_as_labs_write_them(title, cells, expected, tmp_path):
    assert values(tmp_path, title, cells) == expected


@pytest.mark.parametrize(
    ("title", "cells"),
    [
        ("age", ["30", "40", "3o"]),
        ("age", ["30", "40", "999"]),
        ("age", ["30", "40", "-1"]),
        ("score", ["1", "2", "many"]),
        ("dose", ["980", "12", "1,250"]),
        ("site", ["Oxford"] * 4 + ["Oxfrod"]),
    ],
)
def test_a_doubtful_cell_is_refused_with_its_line(title, cells, tmp_path):
    with pytest.raises(DataError, match=f"line {len(cells) + 1} has '{cells[-1]}'"):
        values(tmp_path, title, cells)


def test_declared_levels_make_codes_categories(tmp_path):
    write(tmp_path / "participants.json", {"site": {"Levels": {"1": "a", "2": "b", "3": "c"}}})
    values(tmp_path, "site", ["1", "2", "3.0", "3"])
    columns = Covariate.of(tmp_path, "site").columns(list("0123"))
    assert columns.tolist() == [[0, 0], [1, 0], [0, 1], [0, 1]]


@pytest.mark.parametrize("form", SAVED_FORMS)
def test_tables_as_saved(form, tmp_path):
    (tmp_path / "participants.tsv").write_bytes(SAVED_FORMS[form]("participant_id,Age\n01,30.5\n"))
    assert Covariate.of(tmp_path, "age").value("01") == 30.5


def test_columns_that_cannot_be_fitted(tmp_path):
    rows = [f"{k}\t{20 + k}\t{2000 - k}\tname{k}\t{k % 2}\t{30 * (k < 6) + k}\n" for k in range(12)]
    write(tmp_path / "participants.tsv", "participant_id\tage\tborn\tid\todd\tiq\n" + "".join(rows))

    def fitted(*names):
        people = list(map(str, range(12)))
        covariates = read_covariates(tmp_path, names)
        return require_separable(covariates, people, "people", np.arange(12) < 6)

    assert fitted("odd") == [] and "little power" in fitted("iq")[0]
    with pytest.raises(DataError, match="born follows from age"):
        fitted("age", "born")
    with pytest.raises(DataError, match="12 people are too few"):
        fitted("id")
