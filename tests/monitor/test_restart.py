"""Marks and new baselines, and what is left of a run after a restart."""

import json
import zipfile
from collections import deque

import numpy as np
import pytest

import mne_sep
from mne_sep._log import collect_notes
from mne_sep.cli._watch import Watch, going_on
from mne_sep.monitor import Limb, Monitoring, Store
from tests import recordings as rec
from tests import theatre
from tests.monitor.test_monitor import course, kinds

ARM = Limb(mne_sep.get_protocol("median"), "right", None)


def test_saved_monitor_goes_on(rng, tmp_path):
    epochs = course(rng, np.repeat([0.3, 0.05, 0.3], [100, 50, 50]), size=6e-5)
    epochs.info["subject_info"], epochs.info["description"] = {"last_name": "Zed"}, "Mrs Zed"
    monitor = mne_sep.Monitor(epochs[150:200], "median")
    monitor.update(epochs[200:250])
    monitor.mark("bolus")
    monitor.new_baseline(epochs[210:250])
    monitor.update(epochs[250:350])
    monitor.save(path := tmp_path / "arm.zip")
    with pytest.raises(FileExistsError, match="overwrite=True"):
        monitor.save(path)
    with zipfile.ZipFile(path) as archive:
        assert not any(b"Zed" in archive.read(name) for name in archive.namelist())
    before, again = monitor.trend, mne_sep.read_monitor(path)
    assert again.trend.marks == before.marks == [mne_sep.Mark(100, before.times[99], "bolus")]
    assert again.trend.to_data_frame().equals(before.to_data_frame())
    np.testing.assert_allclose(again.trend.curves[1].present, before.curves[1].present)
    assert (again.trend.status, again.trend.new_baselines) == ("amplitude", [100])
    assert not again.update(epochs[350:])
    assert (again.trend.status, kinds(again.trend.recoveries)) == ("ok", ["amplitude"])
    path.write_text("junk")
    with pytest.raises(ValueError, match="no saved monitor"):
        mne_sep.read_monitor(path)


def test_saved_averages_go_on(tmp_path):
    averages = mne_sep.read_inomed(rec.real("inomed/median-left.txt"))
    monitor = mne_sep.Monitor(averages[:5], "median")
    monitor.update(averages[5:20])
    monitor.save(tmp_path / "arm.zip")
    again = mne_sep.read_monitor(tmp_path / "arm.zip")
    assert again.update(averages[20:]) == monitor.update(averages[20:]) != []


def test_typed_marks_and_baseline_survive_a_kill(rng, tmp_path):
    epochs, monitoring = (
        course(rng, np.ones(40), size=6e-5)[150:],
        Monitoring([ARM], 30, "template"),
    )
    watch, store = Watch(monitoring, tmp_path, False, []), Store(tmp_path, [])
    monitoring.clock = 10 * 3600
    watch.step({}, 30.0, deque(["m <b>incision</b>"]))
    store.keep_baseline(ARM, watch.step({ARM: epochs[:60]}, 45.0, deque())[ARM])
    page = (tmp_path / "live.html").read_text("utf-8")
    for text in ("Median right", ">OK<", "N20 20.", ">ms<", "µV", "10:00:30 &lt;b&gt;incision"):
        assert text in page
    watch.step({ARM: epochs[80]}, 50.0, deque(["b"]))
    monitoring.monitors[ARM].mark_stalled(60)
    watch.step({}, 140.0, deque())
    page = (tmp_path / "live.html").read_text("utf-8")
    assert "no usable sweeps for 91 s" in page
    assert ">OK<" not in page
    store.save(monitoring, 140.0)
    events = [json.loads(line) for line in (tmp_path / "events.jsonl").read_text().splitlines()]
    assert [one["event"] for one in events][:3] == ["mark", "baseline", "baseline requested"]

    again = Monitoring([ARM], 30, "template")
    assert Store(tmp_path, []).load(again) >= 140
    assert [one.text for one in again.monitors[ARM].trend.marks] == ["<b>incision</b>"]
    assert again.marks == monitoring.marks
    assert ARM in again.gathered


def gathered(rng, tmp_path, notes, store):
    """Give a watch whose arm has a baseline, and the sweeps that come next."""
    epochs = course(rng, np.repeat([1, 0], 20), size=6e-5)[170:]
    epochs.rename_channels({epochs.ch_names[0]: "C3’-Fz"})
    watch = Watch(Monitoring([ARM], 30, "template"), tmp_path, False, notes)
    store.keep_baseline(ARM, watch.step({ARM: epochs[:50]}, 47.0, deque())[ARM])
    return watch, epochs[50:]


@pytest.mark.filterwarnings("ignore:An unfinished run")
def test_other_options_start_a_new_run_and_lose_nothing(rng, tmp_path):
    store = Store(tmp_path, [], {"--delay": 0.003})
    store.save(gathered(rng, tmp_path, [], store)[0].monitoring, 47.0)
    other, same = (Monitoring([ARM], 30, "template") for _ in range(2))
    with collect_notes() as notes:
        assert (slip := Store(tmp_path, [], {"--delay": 0.0})).load(other) is None
    assert (other.monitors, "other settings (--delay)" in notes[0]) == ({}, True)
    slip.clear()
    assert Store(tmp_path, [], {"--delay": 0.003}).load(same) >= 47
    assert same.monitors[ARM].trend.baseline.ch_name == "C3’-Fz"


@pytest.mark.filterwarnings("ignore:The monitor failed")
def test_no_failure_ends_the_watching(rng, tmp_path, monkeypatch):
    def fail(*_, **__):
        raise UnicodeError("Mrs Zed")

    store = Store(tmp_path, [])
    with collect_notes() as notes:
        watch, later = gathered(rng, tmp_path, notes, store)
        with monkeypatch.context() as patch:
            for name in ("mne.EpochsArray.save", "mne_sep.monitor.LivePage.write"):
                patch.setattr(name, fail)
            with going_on("save"):
                store.save(watch.monitoring, 47.0)
            watch.step({ARM: later[:15]}, 50.0, deque())
        # Sweeps that cannot be judged are not heard.
        watch.step({ARM: later[15:].crop(0)}, 56.0, deque())
    assert [one["kind"] for one in theatre.events(tmp_path, "alarm")] == ["amplitude", "signal"]
    assert (len(notes), "Zed" in str(notes)) == (3, False)
    store.save(watch.monitoring, 56.0)  # now with the baseline
    Store(tmp_path, []).load(again := Monitoring([ARM], 30, "template"))
    assert again.monitors[ARM].trend.status == "amplitude, signal"
