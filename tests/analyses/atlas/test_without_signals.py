import re

from tests.support import table


def test_without_signals_the_tables_and_the_page_are_the_same(analysed, tmp_path):
    out = tmp_path / "out"
    flags = ["--participant-label", "01", "--method", "wmem", "mne"]
    analysed.run("participant", *flags, out=out, figures=True, save_signals=False).ok()
    assert not list(out.rglob("*_ieeg.*"))
    for ending in ("psd", "connectivity", "nullconnectivity"):
        assert table(out, f"*wmem_{ending}.tsv").equals(
            table(analysed.out, f"sub-01*wmem_{ending}.tsv")
        )
    pages = [
        re.findall('alt="[^"]*"', (folder / "sub-01.html").read_text())
        for folder in (out, analysed.out)
    ]
    assert pages[0] == pages[1] and 'alt="Virtual iEEG"' in pages[0]
    analysed.run("participant", *flags[:-1], out=out).ok()
    assert len(list(out.rglob("*wmem_ieeg.eeg"))) == 1 and not list(out.rglob("*wmem_preview.tsv"))
