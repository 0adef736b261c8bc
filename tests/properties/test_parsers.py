"""Whatever our own parsers are given, they return a result or an error that names the file."""

import io
import zipfile
from contextlib import suppress

import edfio
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat

from bidsapp.dataset.contents.cutoffs import cell_cutoffs, prefiltering_cutoffs
from bidsapp.dataset.finding.state_names import is_scoring, known_state, state_label
from bidsapp.dataset.signals.marker_names import is_join, is_structural, may_be_join
from bidsapp.errors import UnusableSignalError, VieegError
from bidsapp.files.text import decode, parse_table, read_json, read_toml
from bidsapp.reference.loading import load_atlas
from bidsapp.settings import Settings
from tests.labs import CLINICAL_SITES, edf_signals, inspected, rest_eeg, write_edf
from tests.properties.seeded import seeded
from tests.support import write

NUMBERS = [
    "0",
    "1",
    "-1",
    "0,5",
    "70",
    "1e999",
    "1e308",
    "1e-320",
    "99999999999999999999",
    "nan",
    "inf",
    "n/a",
    ".",
    "٣",
]
CELLS = st.sampled_from(
    [*NUMBERS, "", " ", '"', "\t", ",", ";", "\n", "good", "bad", "boundary", "EEG"]
) | st.text(max_size=5)


def text_of(*words):
    return st.lists(st.sampled_from(words) | CELLS, max_size=12).map("".join)


def damaged(content, reach=None):
    """``content`` with a few stretches of its first ``reach`` bytes overwritten, and perhaps cut
    short.
    """

    def apply(edits, length):
        result = bytearray(content)
        for place, new in edits:
            result[place : place + len(new)] = new
        return bytes(result[:length])

    edit = st.tuples(
        st.integers(0, (reach or len(content)) - 1), CELLS.map(str.encode) | st.binary(max_size=4)
    )
    return st.builds(
        apply,
        st.lists(edit, min_size=1, max_size=3),
        st.none() | st.none() | st.integers(0, len(content)),
    )


@seeded(200)
@given(text_of("HP:", "LP:", "TC=", "Hz", "kHz", " s", "ms", "DC"), text_of("Hz", "s"))
def test_filter_strings(text, cell):
    for low, high in (prefiltering_cutoffs(text), cell_cutoffs(text, cell)):
        assert 0 <= low <= high and np.isfinite(low)


@seeded(200)
@given(text_of("Recording", "pause", "boundary", "eyes", "closed", "Comment/", "N2", "_"))
def test_markers_names(name):
    assert not (is_join(name) and may_be_join(name)) and (is_structural(name) or not is_join(name))
    assert state_label(name).isascii() and (known_state(name) != "n2" or is_scoring(name))


@seeded(200)
@given(
    st.binary(max_size=40)
    | text_of("name", "\tx", "\nCz", "\ufeff", "\r").map(lambda text: f"name\tx\n{text}".encode())
)
def test_tables(content):
    try:
        rows = parse_table(decode(content, "table.tsv"), "table.tsv", ["name", "x"])
        assert all(np.isfinite(row.number("x")) for row in rows)
    except VieegError as error:
        assert error.subject == "table.tsv" and error.remedy


@seeded(200)
@given(text=text_of("{", "}", '"a"', ":", "[", "]", "a = ", "[" * 2000, "9" * 5000))
def test_json_and_toml(text, tmp_path_factory):
    path = write(tmp_path_factory.getbasetemp() / "fuzzed.txt", text)
    for read in (read_json, read_toml):
        try:
            assert isinstance(read(path), dict)
        except VieegError as error:
            assert error.subject == str(path)


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    ecg = edfio.EdfSignal(np.sin(np.arange(14 * 250)), 250, label="ECG")
    signals = [
        *edf_signals(rest_eeg(seconds=14).pick(CLINICAL_SITES), prefiltering="HP:0.1Hz LP:70Hz"),
        ecg,
    ]
    return write_edf(
        tmp_path_factory.mktemp("fuzzed"), signals, annotations=[edfio.EdfAnnotation(1, 1, "spike")]
    )


def is_inspected_or_refused(path):
    with suppress(VieegError, UnusableSignalError):
        found = inspected(path.parents[2])
        return 0.5 <= found.passband.low < found.passband.high <= 80
    return True


@seeded(40)
@given(data=st.data())
def test_the_header_of_an_edf_file(data, recording):
    path, content = recording, recording.read_bytes()
    path.write_bytes(data.draw(damaged(content, reach=256 * 22)))
    try:
        assert is_inspected_or_refused(path)
    finally:
        path.write_bytes(content)


@seeded(40)
@given(
    channels=st.lists(CELLS, min_size=4, max_size=4),
    event=st.lists(CELLS, min_size=3, max_size=3),
    only=st.booleans(),
)
def test_channels_and_events(channels, event, only, recording):
    path = recording
    tables = {
        "channels": (
            "name\tlow_cutoff\thigh_cutoff\tsampling_frequency\tunits\nCz\t" + "\t".join(channels)
        ),
        "events": "onset\tduration\ttrial_type\n" + "\t".join(event),
    }
    name = list(tables)[only]
    table = write(path.with_name(f"sub-01_task-rest_{name}.tsv"), tables[name])
    try:
        assert is_inspected_or_refused(path)
    finally:
        table.unlink()


NAMES = ["A1", "A2", "B1"]
NOISE = np.random.default_rng(0).normal(0, 30, (3, 600))


def atlas_files():
    """The smallest atlas, as tables with an EDF file, and as their zip."""
    signals = [
        edfio.EdfSignal(row, 200, label=f"{name}W", physical_dimension="uV")
        for name, row in zip(NAMES, NOISE)
    ]
    edfio.Edf(signals).write(edf := io.BytesIO())
    rows = "".join(f"{name},D,1,R,1,30,{4 * k},10\n" for k, name in enumerate(NAMES))
    files = {
        "ChannelInformation.csv": (
            f"Channel name,Electrode type,Patient,Hemisphere,Region,x,y,z\n{rows}".encode()
        ),
        "RegionInformation.csv": b"Region,Region name\n1,Insula\n",
        "Insula_W.edf": edf.getvalue(),
    }
    with zipfile.ZipFile(zipped := io.BytesIO(), "w") as archive:
        for name, content in files.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return {"unpacked": files, "zipped": {"atlas.zip": zipped.getvalue()}}


def channels_unless_refused(path):
    try:
        atlas = load_atlas(path, Settings())
    except VieegError as error:
        assert str(path) in error.subject
        return 0
    assert np.isfinite(atlas.contacts).all()
    assert all(np.isfinite(piece).all() for pieces in atlas.pieces.values() for piece in pieces)
    return len(atlas.channels)


@pytest.mark.parametrize("form", ["unpacked", "zipped"])
@seeded(80)
@given(data=st.data())
def test_the_files_of_the_atlas(form, data, tmp_path_factory):
    files = atlas_files()[form]
    (folder := tmp_path_factory.getbasetemp() / form).mkdir(exist_ok=True)
    for name, content in files.items():
        (folder / name).write_bytes(content)
    assert channels_unless_refused(folder) == 3
    name = data.draw(st.sampled_from(sorted(files)))
    (folder / name).write_bytes(data.draw(damaged(files[name], reach=min(len(files[name]), 1100))))
    assert channels_unless_refused(folder) <= 3


VARIABLES = {
    "ChannelName": np.array(NAMES, object),
    "ChannelType": np.array(["D"] * 3, object),
    "Hemisphere": np.array(["R"] * 3, object),
    "RegionName": np.array(["Insula"], object),
    "Patient": np.ones(3),
    "ChannelRegion": np.ones(3),
    "ChannelPosition": 30 + np.eye(3),
    "Data_W": NOISE.T,
    "SamplingFrequency": 200,
}
ODD_VALUES = [
    *(
        "text",
        {"field": 1},
        np.zeros((0, 0)),
        np.ones((2, 3, 3)),
        np.array(["A1"] * 3, object),
        np.full(3, np.nan),
    ),
    *(
        np.full(3, np.inf),
        np.full((3, 3), 1j),
        np.where(NOISE.T > 80, np.nan, NOISE.T),
        NOISE,
        np.full(3, 1e30),
    ),
]


@pytest.mark.parametrize("name", VARIABLES)
def test_the_variables_of_the_atlas(name, tmp_path):
    savemat(path := tmp_path / "MatlabFile.mat", VARIABLES)
    assert channels_unless_refused(path) == 3
    for value in ODD_VALUES:
        savemat(path, VARIABLES | {name: value})
        assert channels_unless_refused(path) <= 3
