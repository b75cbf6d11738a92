"""Noise that lasts, gaps, and changes that all limbs share."""

import mne
import numpy as np
import pytest

import mne_sep
from tests import heads
from tests import recordings as rec
from tests.monitor.test_monitor import course, kinds, track

NAMES = ["CP3", "C3", "Fz", "Erb R", "Erb L"]


def arm(rng, gain=1.0, slowing=1.0, block=0.0, nerve_late=0.0, count=400):
    """Sweeps of the right arm, the first 100 unchanged. ``block`` delays the cortex alone, in s."""
    times, samples = np.arange(-24, 96) / 1200, rec.stimuli(100 + count)
    gain, slowing, block, nerve_late = (
        np.append(np.full(100, usual), np.broadcast_to(values, count))[:, None]
        for usual, values in ((1, gain), (1, slowing), (0, block), (0, nerve_late))
    )
    data = rec.pink(rng, (len(samples), len(NAMES), 512), size=2e-6)[..., : len(times)]
    lag = (times - nerve_late) / slowing
    data[:, :3] += np.c_[[4e-6, 3e-6, -2e-6]] * (gain * rec.toy_median(lag - block))[:, None]
    data[:, 3] += rec.bumps(lag, (0.0098, 9e-4, -5e-6))
    info = mne.create_info(NAMES, 1200.0, "eeg")
    return mne.EpochsArray(data, info, rec.as_events(samples), times[0])


def changes(trend):
    return [one for one in trend.alarms if one.kind != "signal"]


def follow(epochs):
    return epochs.track_sep("median", n_baseline=100, side="right")


@pytest.mark.parametrize("noise", ["muscle", "drill", "loose", "off", "floating"])
def test_loss_in_noise_that_lasts(rng, noise):
    epochs = arm(rng, np.repeat([1, 0], [200, 200]))
    data, clock = epochs.get_data(), epochs.events[130:, :1, None] / 1200 + epochs.times
    if noise == "muscle":
        data[130:] += rng.normal(0, 8e-6, data[130:].shape)
    elif noise == "drill":
        data[130:] += rng.normal(0, 3e-4, (len(NAMES), 1)) * np.sin(2 * np.pi * 83 * clock)
    elif noise == "floating":
        data[130:, 0] = 1e-4 * np.sin(2 * np.pi * 83 * clock[:, 0])
    else:
        data[130:, 0] = rng.normal(0, 5e-4, data[130:, 0].shape) if noise == "loose" else 5e-3
    trend = follow(mne.EpochsArray(data, epochs.info, epochs.events, epochs.tmin))
    (alarm,) = changes(trend)
    assert (alarm.kind, alarm.level, trend.status) == ("amplitude", "central", "amplitude")
    assert 300 <= alarm.index < 400
    assert np.nanmean(trend.gain[200:300]) == pytest.approx(1, abs=0.25)
    (curves,) = trend.curves.values()
    assert ("CP3" in curves.ch_name) == (noise in ("muscle", "drill"))
    # The loss is on the curve: little of the baseline's shape is left in it.
    assert curves.present @ curves.baseline < curves.baseline @ curves.baseline / 2


def test_alarm_curves_are_the_waves_in_volts(rng):
    trend = track(course(rng, np.repeat([1, 0.3], 30), size=3e-4).apply_function(lambda x: x / 10))
    (curves,) = trend.curves.values()
    truth = 3e-5 * rec.toy_median(curves.times)
    last = trend.alarms[0].index
    averaged = np.repeat([1, 0.3], [230, 30])[last + 1 - curves.n_epochs : last + 1].mean()
    for curve, gain in ((curves.baseline, 1), (curves.present, averaged)):
        assert np.polyfit(truth, curve, 1)[0] == pytest.approx(gain, abs=0.08)
    assert trend.plot_alarm().axes[0].get_ylabel() == "CP3-Fz (µV)"
    with pytest.raises(ValueError, match=r"have curves: \[0\]"):
        trend.plot_alarm(1)


def test_alarm_curves_of_prepared_epochs():
    """These hold derivations beside their electrodes."""
    options = {"n_stimuli": 90, "amplitude": 2e-5, "noise": 3e-6, "sfreq": 1000, "rate": 7.3}
    raw, _ = mne_sep.simulate_sep(sensors="eeg", gain=np.arange(90) < 70, **options)
    epochs = mne_sep.make_epochs(raw.pick([*heads.TEN_TWENTY[3:12], "STI"]), "median")
    trend = epochs.track_sep("median", n_baseline=50)
    (curves,) = trend.curves.values()
    average = epochs[:50].average().crop(*curves.times[[0, -1]])
    # A spatial filter is scaled to the baseline's derivation.
    name = trend.baseline.ch_name if curves.ch_name == "spatial filter" else curves.ch_name
    assert np.ptp(curves.baseline) == pytest.approx(np.ptp(average.get_data(name)), 0.3)
    assert np.ptp(curves.present) < np.ptp(curves.baseline) / 2


def test_injury_under_cautery_is_flagged_when_it_ends(rng):
    epochs = arm(rng, np.repeat([1, 0], [80, 120]), count=200)
    data = epochs.get_data()
    data[130:250] += rng.normal(0, 1e-3, data[130:250].shape)
    trend = follow(mne.EpochsArray(data, epochs.info, epochs.events, epochs.tmin))
    assert kinds(trend.alarms) == ["signal", "amplitude"]
    assert 250 <= trend.alarms[1].index < 270
    np.testing.assert_allclose(trend.gaps, [trend.times[[129, 250]]])


@pytest.mark.parametrize("timed", [True, False])
def test_dropped_stretches_are_never_stable(rng, timed):
    epochs = course(rng, np.ones(200))
    if not timed:
        epochs = mne.EpochsArray(epochs.get_data(), epochs.info, tmin=epochs.tmin)
    trend = track(epochs.drop([*range(240, 287), *range(353, 400)], "NOISY"))
    assert [(one.kind, one.index) for one in trend.alarms] == [("signal", 240), ("signal", 306)]
    assert trend.status == "signal"
    if timed:
        np.testing.assert_allclose(np.diff(trend.gaps), 47 / 4.7, atol=0.3)


RAMP, STEP = np.linspace(0, 1, 400).clip(0, 0.6) / 0.6, np.arange(400) >= 340


@pytest.mark.parametrize(
    ("change", "levels"),
    [
        ({"slowing": 1 + 0.15 * RAMP}, ["systemic"]),
        ({"block": 0.003 * STEP}, ["central"]),
        ({"nerve_late": 0.003 * STEP}, ["peripheral"]),
        ({"slowing": 1 + 0.15 * RAMP, "block": 0.003 * STEP}, ["systemic", "central"]),
    ],
)
def test_cause_of_a_delay(rng, change, levels):
    alarms = follow(arm(rng, **change)).alarms
    assert [(one.kind, one.level) for one in alarms] == [("latency", one) for one in levels]


def test_delay_after_warming(rng):
    (alarm,) = follow(arm(rng, slowing=1 - 0.12 * RAMP, block=0.0035 * STEP)).alarms
    assert (alarm.kind, alarm.index >= 440) == ("latency", True)


def test_another_limbs_artifact_moves_into_the_sweep(rng):
    epochs = arm(rng, count=200)
    spike = np.c_[[4e-4, -3e-4, 1e-4, 0, 0]] * rec.artifact(epochs.times - 0.045, 1, 0.02, 0.002)
    data = epochs.get_data() + spike * (np.arange(300) >= 130)[:, None, None]
    trend = follow(mne.EpochsArray(data, epochs.info, epochs.events, epochs.tmin))
    assert (changes(trend), trend.status) == ([], "ok")
    assert np.nanmean(trend.gain[230:]) == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize("noisy", ["CPz", "Fpz"])
def test_amplitude_is_the_cortexs_with_a_noisy_electrode(rng, noisy):
    """The far fields outlast the cortical response, and there is mains."""
    gains = np.repeat([1, 0.2, 0], 130)
    options = {"rate": 4.3, "sfreq": 1000, "noise": 3e-6, "amplitude": 8e-6, "muscle": 0}
    raw, _ = mne_sep.simulate_sep("tibial", n_stimuli=len(gains), gain=gains, **options)
    raw.apply_function(lambda row: row + rng.normal(0, 5e-6, row.shape), noisy)
    (trend,) = mne_sep.track_limbs(raw, {1: "tibial right"}, n_baseline=80).values()
    errors = np.abs(trend.gain - gains).reshape(3, -1)[:, -25:]
    assert np.mean(errors <= 0.1) > 0.9


@pytest.mark.parametrize(("size", "muscle"), [(5e-6, 0), (4e-5, 4e-6)])
def test_locked_mains_does_not_stand_in_for_a_lost_response(rng, size, muscle):
    epochs = arm(rng, np.repeat([1, 0], [100, 400]), count=500)
    data, hum = epochs.get_data(), np.cos(2 * np.pi * 50 * (epochs.times - 0.027))
    data[130:] += size * np.c_[[1, -0.75, 0.25, 0, 0]] * hum + rng.normal(
        0, muscle, data[130:].shape
    )
    data[400:, 0] += 5e-6 * hum  # an electrode's impedance changes
    trend = follow(mne.EpochsArray(data, epochs.info, epochs.events, epochs.tmin))
    assert ([one.kind for one in changes(trend)], trend.status) == (["amplitude"], "amplitude")
    assert abs(np.nanmean(trend.gain[450:])) < 0.15
