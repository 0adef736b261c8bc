from bidsapp.analyses.registry import ANALYSES, analysis_named
from tests.support import record, table


def test_each_analysis_is_registered_under_its_own_name():
    assert [analysis_named(name).name for name in ANALYSES] == list(ANALYSES)


def test_one_module_and_one_line_make_an_analysis_of_both_levels(study, tmp_path, monkeypatch):
    monkeypatch.setitem(ANALYSES, "toy", "tests.runner.toy_analysis")
    out, options = tmp_path / "out", ["--analysis", "toy", "--participant-label", "01", "02"]
    for level in ("participant", "group"):
        study.run(level, *options, out=out, toy_sensors=2).ok()
    pooled = table(out / "group", "*_loudness.tsv")
    assert pooled["participant"].tolist() == [1, 1, 2, 2] and (pooled["loudness"] > 1).all()
    assert "median sensor" in record(out / "group", "*_loudness.json")["loudness"]["Description"]
    assert f"The loudest is {pooled['name'][0]}." in (out / "sub-01.html").read_text()
    assert all(
        words in (out / "group.html").read_text()
        for words in ("Loud sensors: task rest", pooled["name"][3])
    )
    assert "*_loudness.*" in (out / ".bidsignore").read_text().split()
    assert (
        study.run("participant", *options, out=out, toy_sensors=2)
        .ok()
        .err.count("finished already")
        == 2
    )
