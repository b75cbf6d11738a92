"""Every column, header row and word of a label is understood, or named."""

import numpy as np
import pytest

import mne_sep
from mne_sep.io import read_norms
from tests import recordings as rec
from tests.io.test_text import EXPORT

MS = np.arange(250) / 5
WAVES = np.round(
    3 * rec.toy_median(MS / 1e3) + np.random.default_rng(0).normal(0, 0.1, (24, 250)), 3
)


def table(tmp_path, header, columns, separator=",", ends=None):
    rows = [separator.join(f"{value:g}" for value in row) for row in np.transpose(columns)]
    rows = [row + end for row, end in zip(rows, ends or [""] * len(rows), strict=True)]
    (tmp_path / "a.csv").write_text("\n".join([header, *rows]), "utf-8")
    return tmp_path / "a.csv"


def summary(averages):
    return [(one.comment.partition(" rep")[0], *one.ch_names) for one in averages]


LEFT, RIGHT = ("median left", "C4'-Fz"), ("median right", "C3'-Fz")


@pytest.mark.parametrize(
    "header",
    [
        "Time (ms),{0},{0},{1},{1}".format(
            *(form.format(s, c) for s, c in zip(sides, ("C4'-Fz (uV)", "C3'-Fz (uV)"), strict=True))
        )
        for form, sides in [
            ("{} median nerve {}", ("Left", "Right")),
            ("{}_Median_{}", ("Lt", "Rt")),
            ("N. medianus {}: {}", ("links", "rechts")),
            ("Median SSEP {1} {0}", ("left", "right")),
            ("Median ({}) {}", ("L", "R")),
        ]
    ]
    + [
        ",Median left,Median left,Median right,Median right\n"
        "ms,C4'-Fz,C4'-Fz,C3'-Fz,C3'-Fz\n,uV,uV,uV,uV",
        "Unit: uV\n,Median left,,Median right,\nTime (ms),C4'-Fz 1,C4'-Fz 2,C3'-Fz 1,C3'-Fz 2",
        "Nerve,Median\nSide,L,L,R,R\nChannel,C4'-Fz,,C3'-Fz\nRun,1,2,1,2\nUnit,µV,µV,µV,µV",
        "Patient,Jane,Roe,f,1961\n# Time (ms),Med L C4'-Fz (uV),Med L C4'-Fz (uV),"
        "Med R C3'-Fz (uV),Med R C3'-Fz (uV)",
    ],
    ids=range(9),
)
def test_limbs_however_they_are_written(tmp_path, header):
    averages = mne_sep.read_averages(table(tmp_path, header, [MS, *WAVES[:4]]))
    assert summary(averages) == [LEFT, LEFT, RIGHT, RIGHT]
    np.testing.assert_allclose([one.data[0] for one in averages], 1e-6 * WAVES[:4])


@pytest.mark.parametrize(
    ("header", "separator"),
    [
        ("Time (ms) Erb1-Erb2 (uV) C3-Fz (uV)", " "),
        ("Time in ms   Erb1-Erb2 in uV   C3-Fz in uV", " "),
        ("Unit: uV\nErb1-Erb2,C3-Fz", ","),
        ("Time (ms),Ch1 Erb1-Erb2 (uV),Ch2 C3-Fz (uV)\nSweeps,500,498", ","),
    ],
)
def test_labels_are_never_lost(tmp_path, header, separator):
    (average,) = mne_sep.read_averages(table(tmp_path, header, [MS, *WAVES[:2]], separator))
    assert average.ch_names == ["Erb1-Erb2", "C3-Fz"]
    assert average.nave == (498 if "Sweeps" in header else 1)


def test_conditions_are_not_pooled(tmp_path):
    header = ",before,before,after,after\nTime (ms)" + ",C3-Fz (uV)" * 4
    path = table(tmp_path, header, [MS, *WAVES[:4]])
    averages = mne_sep.read_averages(path)
    assert summary(averages) == [("before", "C3-Fz")] * 2 + [("after", "C3-Fz")] * 2
    with pytest.raises(ValueError, match="choose one"):
        mne_sep.analyze(path, "median")
    with pytest.warns(RuntimeWarning, match="pooled"):
        mne_sep.find_sep_peaks(averages, "median")


def test_statistics_of_other_columns_are_no_replications(tmp_path):
    header = "Unit: uV\nTime (ms),C3-Fz 1,C3-Fz 2,Mean,C3-Fz SD"
    assert summary(mne_sep.read_averages(table(tmp_path, header, [MS, *WAVES[:4]])))[1:] == [
        ("replication 2", "C3-Fz")
    ]


@pytest.mark.parametrize(
    ("header", "message"),
    [
        ("Time (ms),Jane C3-Fz (uV),Jane C3-Fz (uV)", "Column 2, Column 3: the label has words"),
        ("Time (ms),C3-Fz (uV),C3-Fz (uV)\nIntensity,5,10", "Line 2 seems to say"),
        ("Delay: 5 ms\nTime (ms),C3-Fz (uV),C3-Fz (uV)", r"Line 1 gives a setting \(delay\)"),
        ("Median left and Median right\nTime (ms),C3-Fz (uV),C3-Fz (uV)", "several limbs"),
    ],
)
def test_what_is_not_understood_is_named_but_not_quoted_in_a_report(tmp_path, header, message):
    with pytest.warns(RuntimeWarning, match=message):
        analysis = mne_sep.analyze(table(tmp_path, header, [MS, *WAVES[:2]]), "median")
    assert analysis.notes
    assert "Jane" not in str([analysis.notes, analysis.evoked.ch_names, analysis.evoked.comment])


def test_each_waveform_has_its_own_times(tmp_path):
    early, slow = MS - 5, 2 * MS
    columns = [early, np.cos(early / 3), slow, np.cos(slow / 3)]
    path = table(tmp_path, "Time (ms),Erb1-Erb2 (uV),Time (ms),C3-Fz (uV)", columns)
    with pytest.warns(RuntimeWarning, match="only the 0 to 44.8 ms"):
        (average,) = mne_sep.read_averages(path)
    np.testing.assert_allclose(1e6 * average.data, [np.cos(1e3 * average.times / 3)] * 2, atol=3e-3)
    header = "Median R C3-Fz,,Tibial R Cz-Fpz,\nms,uV,ms,uV"
    arm, leg = mne_sep.read_averages(table(tmp_path, header, columns))
    assert (arm.tmin, arm.info["sfreq"], leg.tmin, leg.info["sfreq"]) == (-0.005, 5000, 0, 2500)


def test_sweeps_of_two_limbs_and_a_stray_column(tmp_path):
    labels = [f"Median {side} sweep {k} (uV)" for side in "LR" for k in range(11)]
    path = table(tmp_path, ",".join(["Time (ms)", *labels, "Trigger"]), [MS, *WAVES[:23]])
    with pytest.warns(RuntimeWarning, match="Column 24"):
        epochs = mne_sep.read_sweeps(path)
    np.testing.assert_allclose(epochs["median right"].get_data()[:, 0], 1e-6 * WAVES[11:22])
    labels = [f"{name} sweep {k} (uV)" for name in ("C3-Fz", "C4-Fz") for k in range(12)]
    with pytest.raises(ValueError, match="several channels"):
        mne_sep.read_sweeps(table(tmp_path, ",".join(["Time (ms)", *labels]), [MS, *WAVES]))


def test_sweeps_in_rows_with_more_columns(tmp_path):
    header = ",".join(["Trial", "Intensity", *(f"{ms - 5:g} ms" for ms in MS), "Side"])
    columns = [np.arange(24), np.arange(24) % 3, *WAVES.T]
    path = table(tmp_path, header, columns, ends=[",left", ",right"] * 12)
    with pytest.warns(RuntimeWarning, match="Column 2 holds no samples.*Intensity"):
        epochs = mne_sep.read_sweeps(path, unit="uV")
    assert epochs.tmin == -0.005
    np.testing.assert_allclose(epochs["right"].get_data()[:, 0], 1e-6 * WAVES[1::2])


@pytest.mark.parametrize("reader", [mne_sep.read_averages, mne_sep.read_sweeps])
@pytest.mark.parametrize("ends", [[" µV"] * 250, [""] * 30 + ["mV"] + [""] * 219])
def test_units_in_cells_are_named(tmp_path, reader, ends):
    with pytest.raises(ValueError, match="has a unit in a cell"):
        reader(table(tmp_path, "Time (ms),C3-Fz,C3-Fz", [MS, *WAVES[:2]], ends=ends))


def test_inomed_units(tmp_path):
    def read(content):
        (tmp_path / "a.txt").write_text(content, "utf-8")
        return mne_sep.read_inomed(tmp_path / "a.txt")[0]

    in_row = read(
        EXPORT.replace("Data:", "Data:\n  µV  µV  µV").replace("Medianus R", "Left median")
    )
    np.testing.assert_allclose(in_row.data, read(EXPORT).data / 1e3)
    assert in_row.info["description"] == "median left"
    with pytest.raises(ValueError, match="has a unit in a cell"):
        read(EXPORT.rstrip() + " mV\n")


@pytest.mark.parametrize(
    "content",
    [
        "nerve,measure,unit,mean,sd,Height (cm),Height slope (ms/cm)\n"
        "tibial,P37,ms,38,1.5,170,0.18",
        "nerve,measure,Mean [ms],SD [ms],Height [m],Height slope [ms/m]\ntibial,P37,38,1.5,1.7,18",
        "nerve,measure,mean,sd,height,height_slope\n,,ms,ms,cm,ms/cm\ntibial,P37,38,1.5,170,0.18",
        "nerve,measure,mean,sd,height,height_slope\ntibial,P37,38 ms,1.5 ms,1.7 m,0.18 ms per cm",
        "nerve,measure,mean_s,sd_s,height_cm,height_slope,notes\ntibial,P37,.038,.0015,170,18e-5,x",
    ],
    ids=range(5),
)
def test_norms_with_units(tmp_path, content):
    (tmp_path / "a.csv").write_text(content)
    norm = read_norms(tmp_path / "a.csv")["tibial", "P37 latency"]
    assert norm.score(0.044, {"height": 195}) == pytest.approx(1)


def test_norms_name_what_they_ignore():
    row = dict(nerve="tibial", measure="P37", unit="ms", mean=38, sd=1.5, height=170)
    with pytest.warns(RuntimeWarning, match="ignored: sex, slope"):
        read_norms([row | dict(slope=0.18, sex="f")])
    with pytest.raises(ValueError, match="unit that is not known"):
        read_norms([row | {"height slope (ms/ell)": 1}])
    with pytest.raises(ValueError, match="two units"):
        read_norms([row | {"sd": "1.5 s"}])
