import pandas as pd

from bidsapp.derivatives.tables import load_table, tsv_text


def test_text_that_looks_like_a_formula_stays_text_and_numbers_keep_their_sign(tmp_path):
    names = ["=1+1", "+A1", "-SUM(1)", "@x", "'=quoted", "-1", "-1.5e3", "a=b", "v'1", '=a\t"b"']
    table = pd.DataFrame({"name": names, "=state": -1.5})
    (tmp_path / "a.tsv").write_text(text := tsv_text(table))
    cells = [line.split("\t") for line in text.splitlines()]
    assert cells[:2] == [["name", "'=state"], ["'=1+1", "-1.5"]]
    assert [row[0] for row in cells if row[0].lstrip('"')[0] in "=+-@"] == ["-1", "-1.5e3"]
    pd.testing.assert_frame_equal(load_table(tmp_path / "a.tsv"), table, check_dtype=False)
