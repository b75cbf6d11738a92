"""A good file with bytes cut, changed or repeated gives data, or an error with its remedy."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mne_sep
from mne_sep.io import read_corrections, read_norms, read_tsv
from tests.io.test_edf import write
from tests.io.test_text import EXPORT

MS = np.arange(60.0)
TABLE = pd.DataFrame({"Time (ms)": MS, "C3'-Fz 1 (µV)": np.sin(MS), "C3'-Fz 2 (µV)": np.cos(MS)})
SWEEPS = pd.DataFrame(np.sin(np.outer(MS, np.arange(1, 13)))).add_prefix("Sweep ")
NORMS = "nerve,measure,unit,mean,sd,height,height_slope\nmedian,N20,ms,19.5,1.1,170,0.09\n"
MARKS = "recording;limb;component;latency_ms\na;median left;N20;21,5\nb;;P25;none\n"
TEXTS = {
    "inomed.txt": (EXPORT, mne_sep.read_recording),
    "averages.csv": (TABLE.round(3).to_csv(index=False), mne_sep.read_recording),
    "sweeps.txt": (
        "Sampling rate: 2 kHz\nUnit: uV\n" + SWEEPS.round(2).to_csv(sep="\t"),
        mne_sep.read_recording,
    ),
    "norms.csv": (NORMS, read_norms),
    "corrections.csv": (MARKS, read_corrections),
    "events.tsv": (
        "onset\tduration\ttrial_type\n1.5\t0\ta\n2\tn/a\tb\n",
        lambda path: read_tsv(path, "onset"),
    ),
}
#: Half of the damage is near the start, where the headers are.
PLACES = st.integers(0, 800) | st.integers(0, 6000)
BYTES = st.binary(min_size=1, max_size=3) | st.sampled_from(
    [text.encode() for text in '0 - -1 9 99999999 e999 nan . , ; " \t \n \0 # µ'.split(" ")]
)
DAMAGE = st.lists(
    st.tuples(
        st.sampled_from(["end", "cut", "change", "repeat"]), PLACES, st.integers(1, 300), BYTES
    ),
    min_size=1,
    max_size=3,
)


def damaged(content, steps):
    for kind, place, length, new in steps:
        at = place % max(len(content), 1)
        head, part, tail = content[:at], content[at : at + length], content[at + length :]
        changed = new + content[at + len(new) :]
        content = (
            head + {"end": b"", "cut": tail, "change": changed, "repeat": 2 * part + tail}[kind]
        )
    return content


def read_or_refuse(path, reader):
    try:
        with warnings.catch_warnings(action="ignore"):
            found = reader(path)
            if hasattr(found, "load_data"):
                found.load_data()
    except ValueError as error:
        return str(error)
    assert found is not None
    return None


def check(path, reader):
    """An error has the file, a cause, and after a semicolon a remedy."""
    if message := read_or_refuse(path, reader):
        assert re.search(rf"{path.name}.*\w.*; \w+.*\.$", message), message


@pytest.mark.parametrize("name", TEXTS)
@settings(max_examples=150)
@given(steps=DAMAGE)
def test_damaged_text(tmp_path_factory, name, steps):
    text, reader = TEXTS[name]
    (path := tmp_path_factory.getbasetemp() / name).write_bytes(damaged(text.encode(), steps))
    check(path, reader)


@pytest.mark.parametrize("name", ["a.edf", "a.bdf"])
@settings(max_examples=150)
@given(steps=DAMAGE)
def test_damaged_edf(tmp_path_factory, name, steps):
    signals = [("C3-Fz", "uV", np.sin(np.arange(300))), ("Erb R", "nV", np.cos(np.arange(150)))]
    path = tmp_path_factory.getbasetemp() / name
    write(path, signals[: 1 + (name == "a.bdf")], [0, 1, 5], [0.5, 1.2, 5.7])
    path.write_bytes(damaged(path.read_bytes(), steps))
    check(path, mne_sep.read_recording)


def test_the_undamaged_files_are_read(tmp_path):
    for name, (text, reader) in TEXTS.items():
        (tmp_path / name).write_bytes(text.encode())
        assert read_or_refuse(tmp_path / name, reader) is None


def test_a_workbook_reads_as_its_table(tmp_path):
    TABLE.to_excel(tmp_path / "a.xlsx", index=False, startrow=2, startcol=1)
    averages = mne_sep.read_recording(tmp_path / "a.xlsx")
    np.testing.assert_allclose([one.data[0] for one in averages], 1e-6 * TABLE.to_numpy().T[1:])
    for name, separator in (("norms.csv", ","), ("corrections.csv", ";")):
        text, reader = TEXTS[name]
        (tmp_path / name).write_text(text)
        pd.read_csv(tmp_path / name, sep=separator).to_excel(tmp_path / "b.xlsx", index=False)
        assert reader(tmp_path / "b.xlsx") == reader(tmp_path / name)
    with pytest.raises(ValueError, match="only read"):
        mne_sep.analyze(averages, "median").peaks.save_corrections(tmp_path / "b.xlsx", "a")


def test_a_workbook_that_could_be_misread(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "a.xlsx") as book:
        for sheet in ("Left", "Right"):
            TABLE.replace({np.sin(MS[9]): "#DIV/0!"}).to_excel(book, sheet_name=sheet, index=False)
    with (
        pytest.warns(RuntimeWarning, match="first sheet"),
        pytest.raises(ValueError, match="Line 11"),
    ):
        mne_sep.read_recording(path)
    path.write_bytes(path.read_bytes()[:900])
    with pytest.raises(ValueError, match="a.xlsx: .*save it as CSV"):
        mne_sep.read_recording(path)


def test_a_reader_s_own_advice_is_passed_on(tmp_path, monkeypatch):
    def refuse(path, verbose):
        raise RuntimeError("The width is not known.\nSet data_format to 'int16' or 'int32'.")

    monkeypatch.setattr("mne.io.read_raw_cnt", refuse)
    (tmp_path / "a.cnt").touch()
    failed = mne_sep.analyze_study(tmp_path / "a.cnt", tmp_path / "out", "median").failed
    assert "data_format to 'int16' or 'int32'); open it with MNE's reader" in failed["a"]
