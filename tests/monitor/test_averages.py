"""Tables of averages, as surgical machines export them: limbs, clocks, growth and folders."""

import os
import shutil
import time

import numpy as np
import pytest

import mne_sep
from mne_sep._log import collect_notes
from mne_sep.monitor import Choice, Export
from tests import files, theatre
from tests import recordings as rec

LOST, WELL = np.repeat([1, 0.2], [9, 5]), np.ones(14)
TIMED = "Tib {side} Cz'-Fpz {clock} (uV)"


def states(folder):
    limbs = files.results(folder)["limbs"]
    return {name: [alarm["index"] for alarm in own["alarms"]] for name, own in limbs.items()}


@pytest.mark.parametrize(
    ("label", "name", "options"),
    [
        ("Tib {side} Cz'-Fpz {number} (uV) n=300", "op", ["--nerve=tibial"]),
        ("Tib {side} Cz'-Fpz {number} (uV)", "op", []),  # as many could be single sweeps
        (TIMED, "op", ["--speed=1e6"]),
        ("{side} Cz'-Fpz rep {number} (uV) n=300", "op_tibial", []),
        (TIMED, "op", ["--limb=Tib L=tibial:left", "--limb=Tib R=tibial:right"]),
    ],
)
def test_each_leg_by_itself(tmp_path, capsys, label, name, options):
    path = theatre.export(tmp_path / f"{name}.csv", {"L": LOST, "R": WELL}, label)
    assert files.command("monitor", path, *options, "--out", tmp_path / "out") == 0
    assert states(tmp_path / "out") == {"tibial left": [9], "tibial right": []}
    said = capsys.readouterr().out
    assert "Alarm standing: tibial left\n" in said
    assert ("average 10 (23:48:00)" in said) == (label == TIMED)


def test_python_keeps_the_legs_apart_too(tmp_path):
    path = theatre.export(tmp_path / "op.csv", {"L": LOST, "R": WELL}, TIMED, minutes=5)
    averages = mne_sep.read_averages(path)
    with pytest.raises(ValueError, match="different limbs"):
        mne_sep.track_sep(averages, "tibial", n_baseline=5)
    right = mne_sep.track_sep(averages, "tibial", side="right", n_baseline=5)
    assert (len(right.gain), right.alarms) == (14, [])
    monitor = mne_sep.Monitor(averages[:5], "tibial")
    assert [alarm.index for alarm in monitor.update(averages[5:])] == [9]
    assert (len(monitor.trend.gain), monitor.trend.status) == (14, "amplitude")
    trends = mne_sep.track_limbs(averages, n_baseline=5)
    # Both count from the table's first average, and on through midnight.
    np.testing.assert_allclose(trends["tibial", "left"].times, 300 * np.arange(14))
    np.testing.assert_allclose(trends["tibial", "right"].times, 300 * np.arange(14) + 10)
    lines = [line.split(",") for line in path.read_text().splitlines()]
    path.write_text("".join(",".join([time, *rest[::-1]]) + "\n" for time, *rest in lines))
    newest_first = mne_sep.track_limbs(mne_sep.read_averages(path), n_baseline=5)
    assert newest_first["tibial", "left"].alarms == trends["tibial", "left"].alarms


def test_leg_that_is_no_longer_exported(tmp_path):
    path = theatre.export(tmp_path / "op.csv", {"L": WELL[:7], "R": WELL}, TIMED, minutes=20)
    trends = mne_sep.track_limbs(mne_sep.read_averages(path), n_baseline=5)
    assert [trend.status for trend in trends.values()] == ["signal", "ok"]


def test_limb_without_a_baseline_leads_the_report(tmp_path, capsys):
    path = theatre.export(tmp_path / "op.csv", {"L": 0 * WELL, "R": WELL})
    assert files.command("monitor", path, "--out", tmp_path) == 0
    assert capsys.readouterr().out.startswith("Not monitored: tibial left\n")
    assert ">Not monitored: tibial left</h3>" in (tmp_path / "report.html").read_text("utf-8")
    results = files.results(tmp_path)
    assert (results["status"], list(results["unmonitored"])) == ("unmonitored", ["tibial left"])
    options = "--side=right", "--n-baseline=14"
    assert files.command("monitor", path, *options, "--out", tmp_path) == 0
    assert files.results(tmp_path)["status"] == "unmonitored"


def test_side_that_the_table_lacks_and_conditions_in_turn(tmp_path, capsys):
    path = theatre.export(tmp_path / "op.csv", {"L": WELL})
    assert files.command("monitor", path, "--side=right", "--out", tmp_path) == 2
    assert "No average is of that limb" in capsys.readouterr().err
    theatre.export(path, {"L weak": LOST, "L strong": WELL})
    assert files.command("monitor", path, "--out", tmp_path) == 0
    assert "taken one after another" in files.results(tmp_path)["notes"][0]
    theatre.export(path, {"L weak": LOST, "L strong": LOST}, TIMED)
    assert files.command("monitor", path, "--out", tmp_path) == 0
    assert [alarm["index"] for alarm in files.results(tmp_path)["alarms"]] == [18]


@pytest.mark.filterwarnings("ignore:The export cannot be used")
def test_export_that_grows_and_breaks(tmp_path, monkeypatch):
    monkeypatch.setattr("mne_sep.monitor._export._WRITING", -1)
    path = tmp_path / "Mrs Zed.csv"
    export = Export(path, {}, Choice())

    def news():
        os.utime(path, (time.time(),) * 2) if path.exists() else None
        return {limb.side: len(own) for _ in range(2) for limb, own in export.look().items()}

    with collect_notes() as notes:
        assert (news(), export.is_broken) == ({}, True)
        theatre.export(path, {"L": WELL[:1]}, TIMED)
        assert (news(), export.is_broken) == ({"left": 1}, False)
        whole = theatre.export(path, {"L": WELL, "R": WELL[:3]}, TIMED).read_bytes()
        for half_written in (whole[:40], whole[: whole.index(b"\n", len(whole) // 2) + 1]):
            path.write_bytes(half_written)
            assert (news(), export.is_broken) == ({}, True)
        path.write_bytes(whole)
        assert (news(), news()) == ({"left": 13, "right": 3}, {})
        theatre.export(path, {"L": 2 * WELL, "R": WELL}, TIMED)  # the next patient's
        assert (news(), export.is_broken) == ({}, True)
    assert "earlier averages have changed" in notes[-1]
    assert not any("Zed" in note for note in notes)


def test_folder_of_past_operations(tmp_path, capsys):
    folder, out = tmp_path / "past", tmp_path / "out"
    (folder / "op3").mkdir(parents=True)
    back = np.repeat([1, 0.3, 1], [7, 3, 4])
    theatre.export(folder / "op1.csv", {"L": back, "R": WELL}, TIMED)
    (folder / "op2.csv").write_text("junk")
    shutil.copyfile(rec.real("inomed/median-left.txt"), folder / "op3" / "export.txt")
    assert files.command("monitor", folder, "--out", out) == 1
    assert capsys.readouterr().out.startswith("3 operations: 1 with an alarm standing (op3), ")
    left, right, failed, real = rows = files.table(out / "operations.csv")
    names = "operation limb status clock outcome end_clock duration_s".split()
    assert [[row[name] for name in names] for row in rows] == [
        ["op1", "tibial left", "ok", "23:44:00", "recovered", "23:50:00", "360.0"],
        ["op1", "tibial right", "ok", "", "", "", ""],
        ["op2", "", "failed", "", "", "", ""],
        ["op3", "median left", "amplitude", "13:04:41", "standing", "", ""],
    ]
    assert float(left["amplitude_percent"]) == pytest.approx(30, abs=5)
    assert (real["number"], right["summary"], bool(failed["error"])) == ("28", "No alarm", True)
    assert (out / "recordings" / real["recording"] / "report.html").exists()
    assert not any(b"Anonymous, A" in content for content in files.contents(out).values())
