"""A reader's corrections, and two readers' agreement."""

import numpy as np
import pytest
from statsmodels.stats.inter_rater import cohens_kappa

import mne_sep
from mne_sep.analysis._correct import data_code
from tests import clinic, files


@pytest.mark.parametrize(
    ("size", "marks", "verdict"),
    [
        (4, dict(N20=0.0201), "present"),
        (4, dict(P25=None), "present"),
        (4, dict(N20=None), "inconclusive"),
        (4, dict(N20=None, P25=None), "absent"),
        (0, dict(N20=0.02), "present"),
    ],
)
def test_the_verdict_follows_the_reader(tmp_path, size, marks, verdict):
    analysis = mne_sep.analyze(clinic.arm("right", size=size), "median", corrections=marks)
    assert (analysis.detection.verdict, analysis.levels["cortical"]) == (verdict, verdict)
    analysis.save(tmp_path)
    finding = files.results(tmp_path)["finding"]
    assert finding.startswith(f"Response {verdict}")
    assert "the reader" in finding
    flagged = {
        row["component"]
        for row in files.table(tmp_path / "peaks.csv")
        if row["corrected"] == "True"
    }
    assert flagged == set(marks)


@pytest.mark.parametrize("marks", [dict(N20=0.027), dict(P25=0.018), dict(N13=0.009)])
def test_marks_out_of_order_are_refused(marks):
    with pytest.raises(ValueError, match="must come before"):
        mne_sep.analyze(clinic.arm("right"), "median", corrections=marks)


def test_an_examination_follows_the_reader(tmp_path):
    paths = [
        clinic.export(tmp_path / f"{side}.csv", clinic.arm(side)) for side in ("left", "right")
    ]
    (tmp_path / "marks.csv").write_text(
        "recording;component;Latency (ms);Initials\nleft;N20;22,0;AB\n"
    )
    for corrections in (tmp_path / "marks.csv", {"median left": {"N20": 0.022}}):
        exam = mne_sep.examine(paths, corrections=corrections)
        assert "central slowing on the left" in exam.summary.splitlines()[0]
        assert "the reader" in exam.summary.splitlines()[0]
    flagged = [row["measure"] for row in exam.rows if row["corrected"] and row["side"] == "left"]
    assert flagged == ["N20 latency", "N13-N20 interval", "N9-N20 interval", "N20-P25 amplitude"]


def test_another_patient_s_corrections_are_not_applied(tmp_path):
    code = data_code(clinic.arm("right", seed=1), None)
    for recording in (code, "other"):
        (tmp_path / "c.csv").write_text(f"recording,component,latency_ms\n{recording},N20,none\n")
        path = clinic.export(tmp_path / "mine.csv", clinic.arm("right"))
        with pytest.warns(RuntimeWarning, match="another recording"):
            assert (
                mne_sep.analyze(path, "median", corrections=tmp_path / "c.csv").peaks["N20"].found
            )


def test_the_codes_in_users_tables_never_change():
    (evoked, _) = clinic.arm("right")
    evoked.data[:] = np.arange(250) * 1e-6
    assert data_code([evoked], "Med R") == "data-fcd7afd369"


def test_two_readers(tmp_path, capsys):
    first = [20.0, 21.0, 19.5, 22.0, None, None, 20.5]
    second = [20.2, 20.6, 19.5, None, None, 23.0, 21.0]
    for reader, latencies in (("A", first), ("B", second)):
        (tmp_path / reader).mkdir()
        for number, latency in enumerate(latencies):
            cell = "" if latency == 19.5 else latency or "none"
            text = f"recording,component,latency_ms,automatic_ms\np{number},N20,{cell},19.5\n"
            (tmp_path / reader / f"corrections ({number}).csv").write_text(text)
    row = mne_sep.compare_readers(tmp_path / "A", tmp_path / "B").rows[-1]
    assert (row["n"], row["changed"], row["n_timed"]) == (7, 6, 4)
    assert row["kappa"] == pytest.approx(cohens_kappa([[4, 1], [1, 1]]).kappa)
    differences = np.array([-0.2, 0.4, 0, -0.5]) / 1e3
    limit = differences.mean() + 1.96 * differences.std(ddof=1)
    assert row["limit_high"] == pytest.approx(limit, rel=1e-3)
    assert files.command("agreement", tmp_path / "A", tmp_path / "B", "--out", tmp_path / "o") == 0
    assert "agreed on 71% of 7 marks" in capsys.readouterr().out
