import numpy as np
import pytest

import mne_sep
from tests import files, theatre
from tests import recordings as rec
from tests.monitor.test_monitor import course, kinds, track


@pytest.mark.parametrize("level", ["peripheral", "central", "systemic"])
def test_limb_and_cause(rng, level):
    gains = np.ones((4, 180))
    gains[slice(None) if level == "systemic" else 1, 120:] = 0.2
    raw = theatre.operation(rng, 180, gains, gains if level == "peripheral" else 1)
    trends = mne_sep.track_limbs(raw, theatre.LIMBS, n_baseline=80)
    alarms = {" ".join(limb): trend.alarms for limb, trend in trends.items() if trend.alarms}
    assert set(alarms) == (set(theatre.LIMBS.values()) if level == "systemic" else {"tibial left"})
    for (alarm,) in alarms.values():
        assert alarm.kind == "amplitude"
        assert 120 <= alarm.index < 150
    # Of four limbs that fall together, one may stay undecided for longer than this run.
    named = [alarm.level for (alarm,) in alarms.values() if alarm.level]
    assert set(named) == {level}
    assert len(named) >= len(alarms) - 1


def test_command_reports_each_limb(rng, tmp_path):
    gains = np.ones((4, 100))
    gains[0, 70:] = 0
    path = files.save(theatre.operation(rng, 100, gains), tmp_path / "a_raw.fif")
    assert (
        files.command("monitor", path, *theatre.OPTIONS, "--n-baseline=50", "--out", tmp_path) == 0
    )
    states = {name: one["status"] for name, one in files.results(tmp_path)["limbs"].items()}
    assert states == dict.fromkeys(theatre.LIMBS.values(), "ok") | {"median right": "amplitude"}


def test_fall_from_a_raised_level(rng):
    trend = track(
        course(rng, np.concatenate([np.linspace(1, 1.6, 600), [1.6] * 600, [0.72] * 300]))
    )
    assert kinds(trend.alarms) == ["amplitude"]
    assert trend.alarms[0].index >= 1400


def test_response_that_turns_over(rng):
    (alarm,) = track(course(rng, np.repeat([1, -1], 100))).alarms
    assert 300 <= alarm.index < 330


def test_lost_n20_with_later_waves_kept(rng):
    epochs = course(rng, np.ones(400))
    later = rec.bumps(epochs.times, (0.034, 0.003, -1.5e-5))
    first = np.outer(np.arange(600) >= 300, rec.bumps(epochs.times, (0.020, 0.0016, 0.55 * 12e-6)))
    trend = track(
        epochs.apply_function(lambda data: data + later + first[:, None], channel_wise=False)
    )
    assert kinds(trend.alarms) == ["amplitude"]


def test_no_second_alarm_after_a_lucky_recovery(rng):
    trend = track(course(rng, np.tile(np.repeat([0.2, 1], 250), 4), size=8e-6))
    assert len(trend.alarms) == 4


def test_new_baseline(rng):
    epochs = course(rng, np.repeat([0.4, 0.4, 0.1], 200), size=3e-5)
    monitor = mne_sep.Monitor(epochs[:200], "median")
    assert kinds(monitor.update(epochs[200:400])) == ["amplitude"]
    monitor.new_baseline(epochs[200:400])
    assert not monitor.update(epochs[400:600])
    assert (monitor.trend.status, monitor.trend.new_baselines) == ("ok", [400])
    assert kinds(monitor.update(epochs[600:])) == ["amplitude"]


def test_mains_that_an_average_cancels_does_not_slow_the_alarm(rng):
    def alarms():
        epochs = course(rng, np.repeat([1, 0], 150))
        hum = 4e-5 * np.sin(2 * np.pi * 50 * (epochs.events[:, :1, None] / 1200 + epochs.times))
        humming = epochs.copy().apply_function(lambda data: data + hum, channel_wise=False)
        return [track(one).alarms[0].index for one in (epochs, humming)]

    clean, humming = np.transpose([alarms() for _ in range(3)])
    assert humming.min() >= 350
    assert np.median(humming - clean) < 15


def right_arm(raw):
    return mne_sep.track_limbs(raw, theatre.LIMBS, n_baseline=50)["median", "right"]


def test_injury_ends_when_the_limb_is_back_with_its_controls(rng):
    gains = np.full((4, 180), 0.52)
    gains[:, :50], gains[0, 50:130] = 1, 0.05
    trend = right_arm(theatre.operation(rng, 180, gains, size=8e-6))
    assert trend.alarms[0].level == "central"
    assert 130 < trend.recoveries[0].index < 170


def test_cause_stays_when_an_injury_gives_way_to_anaesthesia(rng):
    """The injury is seen in strong noise, and the quiet sweeps after it would outweigh it."""
    gains = np.ones((4, 270))
    gains[:, 220:], gains[0, 60:220] = 0.35, 0
    raw = theatre.operation(rng, 270, gains, size=1.2e-5)
    hiss = rng.normal(0, 1.8e-5, (4, raw.n_times)) * (np.abs(raw.times - 58) < 35)
    trend = right_arm(raw.apply_function(hiss.__add__, theatre.SCALP, channel_wise=False))
    found = [(one.level, one.index < 220) for one in trend.alarms]
    assert found == [("central", True), ("systemic", False)]


def test_injury_under_anaesthesia_and_a_limb_that_stops(rng):
    gains = np.ones((4, 260))
    gains[:, 60:], gains[2, 170:] = 0.4, 0
    raw = theatre.operation(rng, 260, gains, size=1.2e-5)
    raw.apply_function(lambda row: row * ((row != 4) | (raw.times < 90)), "STI")
    trends = mne_sep.track_limbs(raw, theatre.LIMBS, n_baseline=40)
    found = {" ".join(limb): [(a.kind, a.level) for a in t.alarms] for limb, t in trends.items()}
    systemic = [("amplitude", "systemic")]
    assert found == dict.fromkeys(theatre.LIMBS.values(), systemic) | {
        "median left": [*systemic, ("amplitude", "central")],
        "tibial right": [*systemic, ("signal", None)],
    }
    assert np.diff(trends["tibial", "right"].gaps) == pytest.approx(20, abs=1)
