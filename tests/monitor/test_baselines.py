"""A new baseline is no recovery."""

import json
import zipfile

import numpy as np
import pytest

import mne_sep
from mne_sep.monitor import trend_summary
from tests import files
from tests.monitor.test_monitor import course


@pytest.mark.parametrize("method", ["template", "block"])
def test_every_baseline_is_kept(rng, tmp_path, method):
    gains = np.repeat([0.35, 0.2], 100)
    epochs = course(rng, gains, np.repeat([0, 0.003], 100), size=1e-4)[150:]
    monitor = mne_sep.Monitor(epochs[:50], "median", method=method, n_epochs=25)
    for first in (50, 150):
        monitor.update(epochs[first : first + 75])
        monitor.new_baseline(epochs[first + 25 : first + 75])
        monitor.update(epochs[first + 75 : first + 100])
    monitor.save(tmp_path / "arm.zip")
    trend = mne_sep.read_monitor(tmp_path / "arm.zip").trend
    assert trend.baselines == monitor.trend.baselines
    assert [(one.index, one.time) for one in trend.baselines] == [
        (index, trend.times[index - 1]) for index in (50, 125, 225)
    ]
    assert [one.gain for one in trend.baselines] == pytest.approx([1, 0.35, 0.2], abs=0.05)
    latencies = [one.latency for one in trend.baselines]
    assert latencies == pytest.approx([0.02, 0.02, 0.023], abs=4e-4)
    assert (trend.gain[-1], trend.gain_to_first[-1]) == pytest.approx((1, 0.2), rel=0.25)
    assert not trend.recoveries
    headline, first, *_ = trend_summary(trend)
    assert "without a recovery; against the first baseline, amplitude" in headline
    assert f"{1e3 * latencies[0]:.1f} ms" in first
    # The drawn amplitude does not go back to 100%.
    assert trend.plot().axes[1].lines[0].get_ydata()[-1] == pytest.approx(20, abs=5)
    trend.save(tmp_path)
    results = files.results(tmp_path)
    assert [one["latency"] for one in results["baselines"]] == latencies
    assert results["against_first"]["delay"] == pytest.approx(0.15, abs=0.03)
    assert {one["outcome"] for one in results["episodes"]} == {"new baseline"}


def test_saved_monitor_that_kept_only_its_last_baseline(rng, tmp_path):
    epochs = course(rng, np.full(100, 0.35), size=1e-4)[150:]
    monitor = mne_sep.Monitor(epochs[:50], "median")
    monitor.update(epochs[50:100])
    monitor.new_baseline(epochs[50:100])
    monitor.save(tmp_path / "new.zip")
    with (
        zipfile.ZipFile(tmp_path / "new.zip") as new,
        zipfile.ZipFile(tmp_path / "old.zip", "w") as old,
    ):
        content = json.loads(new.read("state.json"))
        del content["state"]["baselines"]
        for name in new.namelist():
            old.writestr(name, json.dumps(content) if name == "state.json" else new.read(name))
    again = mne_sep.read_monitor(tmp_path / "old.zip")
    assert not again.update(epochs[100:])
    again.trend.save(tmp_path)
    results = files.results(tmp_path)
    assert [one["latency"] is None for one in results["baselines"]] == [True, False]
    assert (results["new_baselines"], results["against_first"]["is_back"]) == ([100], False)
