"""Averages and norms as text, and what spreadsheets do to tables."""

import numpy as np
import pytest

import mne_sep
from mne_sep.io import read_norms
from tests import files
from tests import recordings as rec

TIMES = np.arange(400) / 5
WAVES = np.round(
    3 * rec.toy_median(TIMES / 1e3) + np.random.default_rng(0).normal(0, 0.1, (4, 400)), 3
)


def table(tmp_path, labels, separator=",", encoding="utf-8"):
    rows = [separator.join(map(str, row)) for row in np.vstack([TIMES, WAVES[: len(labels)]]).T]
    rows = [row.replace(".", ",") for row in rows] if separator == ";" else rows
    content = "\r\n".join([separator.join(["Time (ms)", *labels]), *rows])
    (tmp_path / "a.csv").write_bytes(content.encode(encoding))
    return tmp_path / "a.csv"


@pytest.mark.parametrize(
    ("separator", "encoding"), [(",", "utf-8"), (";", "cp1252"), ("\t", "utf-16")]
)
@pytest.mark.parametrize("counter", ["", " {}", " rep {}"])
def test_channels_and_replications(tmp_path, separator, encoding, counter):
    labels = [f"{name}{counter.format(k)} (µV)" for k in (1, 2) for name in ("C3'-Fz", "Cv5-Fz")]
    averages = mne_sep.read_averages(table(tmp_path, labels, separator, encoding))
    assert [one.ch_names for one in averages] == [["C3'-Fz", "Cv5-Fz"]] * 2
    np.testing.assert_allclose(np.vstack([one.data for one in averages]), 1e-6 * WAVES)


def test_units_in_a_row_of_their_own(tmp_path):
    path = table(tmp_path, ["C3-Fz", "C4-Fz"])
    path.write_text(path.read_text().replace("C4-Fz", "C4-Fz\n-,uV,[mV]"))
    (average,) = mne_sep.read_averages(path)
    assert average.ch_names == ["C3-Fz", "C4-Fz"]
    np.testing.assert_allclose(average.data, [[1e-6], [1e-3]] * WAVES[:2])


def test_limbs_in_the_labels(tmp_path):
    labels = [f"Median {limb} (uV)" for limb in ("R C3'-Fz", "R C3'-Fz", "L C4'-Fz", "L C4'-Fz")]
    exam = mne_sep.examine(table(tmp_path, labels))
    assert exam.differences["median"]["N20"] == pytest.approx(0, abs=4e-4)


def test_the_command_takes_averages(tmp_path):
    path = table(tmp_path, ["C3'-Fz (uV)"] * 2)
    assert files.command("analyze", path, "--nerve", "median", "--out", tmp_path) == 0
    assert files.results(tmp_path)["levels"] == {"cortical": "present"}


@pytest.mark.parametrize("cell", ["#DIV/0!", "#N/A"])
@pytest.mark.parametrize("reader", [mne_sep.read_averages, mne_sep.read_sweeps])
def test_error_cells_are_refused_with_their_line(tmp_path, cell, reader):
    path = table(tmp_path, ["C3'-Fz (uV)"] * 2)
    path.write_text(path.read_text().replace("\n0.0,", f"\n{cell},"))
    with pytest.raises(ValueError, match="Line 2"):
        reader(path)


def test_norms(tmp_path):
    content = (
        "Our lab\n\nNerve;Measure;Unit;Mean;SD\nMedian;N13 - N20;ms;5,7;0,5\nmedian;N20-P25 "
        "amplitude;µV;3;1\n"
    )
    (tmp_path / "a.csv").write_bytes(content.encode("cp1252"))
    norms = read_norms(tmp_path / "a.csv")
    assert norms["median", "N13-N20 interval"].score(0.0067, {}) == pytest.approx(2)
    assert norms["median", "N20-P25 amplitude"].mean == pytest.approx(3e-6)
    for old, new, message in [
        ("5,7", "#N/A", "Line 4"),
        (";ms;", ";s;", "too large"),
        ("SD", "x", "header"),
    ]:
        (tmp_path / "a.csv").write_text(content.replace(old, new), "utf-8")
        with pytest.raises(ValueError, match=message):
            read_norms(tmp_path / "a.csv")
