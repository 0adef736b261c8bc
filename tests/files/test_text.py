import errno

import pytest

from bidsapp.errors import DataError, StorageError
from bidsapp.files.atomic import staging
from bidsapp.files.text import MAX_TEXT_BYTES, entry, read_json, read_table, read_toml
from tests.support import SAVED_FORMS, write


@pytest.mark.parametrize("form", SAVED_FORMS)
def test_a_table_as_saved(form, tmp_path):
    (path := tmp_path / "é table.tsv").write_bytes(
        SAVED_FORMS[form]("name,units,x\nNA1,µV,-1.5\nv'1,µV,2.25\n")
    )
    rows = [
        (row.text("name"), row.text("units"), row.number("x"))
        for row in read_table(path, ["name", "x"])
    ]
    assert rows == [("NA1", "µV", -1.5), ("v'1", "µV", 2.25)]


@pytest.mark.parametrize("form", ["bom", "crlf", "latin-1", "utf-16", "utf-16 without a mark"])
def test_json_and_toml_as_saved(form, tmp_path):
    (path := tmp_path / "file").write_bytes(SAVED_FORMS[form]('{\n"UNITS": "µV"}\n'))
    assert entry(read_json(path), "Units") == "µV"
    path.write_bytes(SAVED_FORMS[form]("# café\ndepth = 0.3\n"))
    assert read_toml(path) == {"depth": 0.3}


def test_latin_1_is_announced(tmp_path, caplog):
    (path := tmp_path / "file").write_bytes("name\nµV\n".encode("latin-1"))
    read_table(path, ["name"])
    assert "Latin-1" in caplog.text


@pytest.mark.parametrize(
    "text, words",
    [
        ("name,x\nA,1,5\n", "line 2 has 3 values"),
        ("name,x\nA,1.234.5\n", "line 2 has '1.234.5' under x"),
        ("name,x,X\nA,1,2\n", "stands twice"),
        ("label,x\nA,1\n", "columns were not found"),
    ],
)
def test_an_ambiguous_table_names_its_fault(text, words, tmp_path):
    with pytest.raises(DataError, match=words):
        [row.number("x") for row in read_table(write(tmp_path / "file", text), ["name", "x"])]


def test_a_huge_file_is_refused_unread(tmp_path):
    with (path := tmp_path / "file").open("wb") as stream:
        stream.truncate(MAX_TEXT_BYTES + 1)
    with pytest.raises(DataError, match="past the limit"):
        read_json(path)


def test_a_failed_write_keeps_the_earlier_file(tmp_path):
    path = write(tmp_path / "result", "earlier")
    with pytest.raises(StorageError, match="No space"), staging(tmp_path) as scratch:
        write(scratch / "result", "half")
        raise OSError(errno.ENOSPC, "No space left on device")
    assert [file.read_text() for file in tmp_path.iterdir()] == [path.read_text()] == ["earlier"]
