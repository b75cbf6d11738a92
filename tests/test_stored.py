"""What earlier releases wrote still opens. The files in ``stored`` hold simulated data."""

import csv
import json
import shutil
from pathlib import Path

import mne
import pytest

import mne_sep
from mne_sep.monitor import Limb, Monitoring, Store

STORED = Path(__file__).with_name("stored")
ARM = Limb(mne_sep.get_protocol("median"), "right", None)
LOSS = mne_sep.Alarm(62, 14.191, "amplitude")


def copied(name, target):
    """Copy a folder with today's dates, since an old run is not resumed."""
    return shutil.copytree(STORED / name, target, copy_function=shutil.copyfile)


def recovered(monitor, epochs):
    """Give a monitor under alarm its baseline's sweeps again, and tell whether it recovers."""
    epochs.events[:, 0] += round(20 * epochs.info["sfreq"])
    return not monitor.update(epochs) and monitor.trend.status == "ok"


def test_epochs():
    peaks = mne.read_epochs(STORED / "format_1/median-epo.fif").find_sep_peaks("median")
    assert (peaks.side, peaks.side_inferred) == ("right", False)  # from their description
    assert peaks["N20"].latency == pytest.approx(0.0199, abs=1e-4)
    assert peaks.peak_to_peak == pytest.approx(29.07e-6, rel=0.01)


def test_saved_monitor():
    monitor = mne_sep.read_monitor(STORED / "format_1/monitor.zip")
    trend = monitor.trend
    assert (trend.alarms, trend.marks) == ([LOSS], [mne_sep.Mark(100, 22.064, "rod in")])
    assert (len(trend.gain), trend.status, list(trend.curves)) == (100, "amplitude", [0])
    healthy = mne.read_epochs(STORED / "format_1/median-epo.fif")
    assert recovered(monitor, healthy)


@pytest.mark.parametrize(
    ("name", "key", "alarm", "count"),
    [
        ("format_1/resume", ["amplifier"], LOSS, 100),
        (
            "killed_in_0.4",
            ["amplifier", ["C3-Fz", "STI"], 1200.0, [["median right", None]], "template"],
            mne_sep.Alarm(155, 16.099166666666665, "amplitude"),
            188,
        ),
    ],
)
def test_run_that_was_killed(tmp_path, name, key, alarm, count):
    folder, monitoring = copied(name, tmp_path / "resume"), Monitoring([ARM], 25, "template")
    assert Store(tmp_path, key).load(monitoring) > 19
    monitor = monitoring.monitors[ARM]
    assert (monitor.trend.alarms, len(monitor.trend.gain)) == ([alarm], count)
    assert recovered(monitor, mne.read_epochs(next(folder.glob("*-epo.fif"))))


def test_study_by_conditions(tmp_path, monkeypatch):
    """The inputs are empty, so the group can only come from the stored people."""
    out = copied("format_1/study", tmp_path / "out")
    for person in (out / "recordings").iterdir():
        (person / "report.html").touch()  # left out of the repository for its size
        (tmp_path / f"{person.name}.fif").touch()

    def stored_key(entry, options):
        return json.loads((out / "recordings" / entry.name / "record.json").read_bytes())["key"]

    monkeypatch.setattr("mne_sep.cohort._job._fingerprint", stored_key)
    study = mne_sep.analyze_study(sorted(tmp_path.glob("*.fif")), out, "median", by="event")
    assert study.group.contrast("move", "rest")["N20-P25"].ratio == pytest.approx(0.51, abs=0.01)
    for name in ("study.csv", "group.csv"):
        old, new = (
            list(csv.DictReader((folder / name).read_text("utf-8").splitlines()))
            for folder in (STORED / "format_1/study", out)
        )
        assert new == old
