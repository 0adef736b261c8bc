import pytest

from bidsapp.dataset.tables.choices import state_maps
from bidsapp.errors import DataError
from tests.support import write


def test_a_column_of_remarks_is_named_and_is_no_map(tmp_path, caplog):
    write(path := tmp_path / "maps.tsv", "name\tRemarks\tblink\nFp1\tchecked\t1.5\nCz\t\t-2\n")
    names, maps = state_maps(path, ["Cz", "Fp1"])
    assert (names, maps.tolist()) == (["blink"], [[-2], [1.5]])
    assert "Remarks holds no numbers" in caplog.text


@pytest.mark.parametrize("cells", [("about 1", "2"), ("", ""), ("1 uV", "2 uV")])
def test_a_faulty_map_is_not_taken_for_remarks(cells, tmp_path):
    write(
        path := tmp_path / "maps.tsv", "name\tblink\theart\nFp1\t1\t{}\nCz\t2\t{}\n".format(*cells)
    )
    with pytest.raises(DataError, match="under heart"):
        state_maps(path, ["Fp1", "Cz"])
