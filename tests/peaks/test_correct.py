import functools

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.backend_bases import MouseEvent

import mne_sep
from mne_sep.io import read_corrections
from tests import curves, files
from tests import recordings as rec


@functools.cache
def found():
    epochs = rec.sweeps(np.random.default_rng(0), 100, 3e-5, rec.toy_median, real=False)
    return epochs.find_sep_peaks("median")


def test_a_mark_is_moved_or_removed():
    before = found()["N20"]
    moved = found().correct(N20=0.0212)
    assert (moved["N20"].latency, moved["N20"].corrected) == (0.0212, True)
    assert moved["N20"].amplitude == pytest.approx(3e-5 * rec.toy_median(0.0212), abs=2.5e-6)
    assert moved.peak_to_peak == moved["P25"].amplitude - moved["N20"].amplitude
    assert not curves.faults(moved, "present", "median")
    assert moved.to_data_frame().corrected.tolist() == [True, False]
    assert found()["N20"] is before
    removed = moved.correct(P25=None)
    assert (removed["P25"].found, removed["P25"].corrected) == (False, True)
    assert np.isnan(removed.peak_to_peak)
    assert removed.correct(P25=0.027).peak_to_peak == pytest.approx(moved.peak_to_peak, rel=0.03)


@pytest.mark.parametrize(
    ("marks", "message"),
    [({"N20": 21.2}, "in seconds"), ({"N20": 0.001}, "after the artifact"), ({"N2": 0.02}, "N20")],
)
def test_mistakes(marks, message):
    with pytest.raises(ValueError, match=message):
        found().correct(**marks)


def test_dragging():
    with pytest.warns(RuntimeWarning, match="no window"):
        edited = found().edit()
    canvas, ax = plt.gcf().canvas, plt.gcf().axes[0]

    def mouse(kind, place, button=1):
        MouseEvent(f"{kind}_event", canvas, *place, button)._process()

    def mark(name):
        canvas.draw()
        (line,) = (one for one in ax.lines if one.get_gid() == name)
        return line.get_transform().transform(line.get_xydata())[0]

    mouse("button_press", mark("P25"), 3)
    assert not edited["P25"].found
    for name, time in (("N20", 21.5), ("P25", 28)):
        mouse("button_press", mark(name))
        mouse("motion_notify", ax.transData.transform((time, 0)))
        mouse("button_release", ax.transData.transform((time, 0)))
    assert [edited[name].latency for name in edited] == pytest.approx([0.0215, 0.028], abs=2e-4)
    assert edited["N20"].corrected
    assert not found()["N20"].corrected


def test_a_study_reads_the_table_on_each_run(tmp_path):
    path, out = tmp_path / "one_raw.fif", tmp_path / "out"
    files.recording().save(path)
    found().correct(N20=0.0212).save_corrections(out / "corrections.csv", "one_raw")
    found().correct(P25=None).save_corrections(out / "corrections.csv", "one_raw")
    mne_sep.analyze_study(path, out, "median")
    table = pd.read_csv(out / "study.csv").set_index("component")
    assert (table.latency["N20"], table.found["P25"]) == (0.0212, False)
    assert "corrected by eye" in (out / "recordings/one_raw/report.html").read_text("utf-8")
    (out / "corrections.csv").write_text("recording,component,latency_ms\nother,N20,21\n")
    with pytest.warns(RuntimeWarning, match="not used"):
        study = mne_sep.analyze_study(path, out, "median")
    assert not any(row["corrected"] for row in study.rows)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("a,N20,0.0212", "no latency in ms"),
        ("a,N20,", "no latency in ms"),
        ("a,N20,21,2", "decimal commas"),
        ("a,N20,21\na,N20,22", "second time"),
    ],
)
def test_a_doubtful_table_is_refused(tmp_path, rows, message):
    (tmp_path / "c.csv").write_text(f"recording,component,latency_ms\n{rows}\n")
    with pytest.raises(ValueError, match=message):
        read_corrections(tmp_path / "c.csv")


def test_a_misspelt_nerve_is_refused(tmp_path):
    (tmp_path / "c.csv").write_text("recording,limb,component,latency_ms\na,medain left,N20,21\n")
    with pytest.raises(ValueError, match="names no limb"):
        read_corrections(tmp_path / "c.csv")
