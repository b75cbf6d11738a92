"""The verdict is about the cortex, and "absent" must be earned."""

import itertools

import mne
import numpy as np
import pytest

import mne_sep
from benchmarks import clear, detection, examination
from tests import heads, rates
from tests import recordings as rec


def quiet(rng, waves, count=200, noise=1e-6):
    """Sweeps with little noise, from a waveform in V for each channel."""
    samples = rec.stimuli(count)
    data = rec.pink(rng, (len(waves), samples[-1] + 600), size=noise)
    for row, wave in zip(data, waves.values(), strict=True):
        rec.add(row, samples, wave or np.zeros_like)
    return rec.cut(rec.as_raw(data, waves), samples)


def n9(times):
    return rec.bumps(times, (0.0098, 0.0009, -4e-6))


def far_field(times):
    return rec.bumps(times, (0.0143, 0.0011, 1e-6), (0.0183, 0.0022, -1.2e-6))


def test_far_fields_are_no_cortical_response(rng):
    against_an_ear = mne_sep.analyze(quiet(rng, {"CP3-A2": far_field}), "median", side="right")
    assert not against_an_ear.detection.present
    assert not against_an_ear.peaks["N20"].found
    epochs = quiet(rng, dict.fromkeys(["CP3-A2", "CP4-A2", "Fz-A2"], far_field))
    levels = mne_sep.analyze(epochs, "median", side="right").levels
    assert levels == {"subcortical": "present", "cortical": "absent"}


def test_absent_needs_a_nerve_that_was_stimulated(rng):
    verdicts = [
        quiet(rng, {"CP3-Fz": None, "Erb R-Erb L": wave}).detect_response("median", side="right")
        for wave in (n9, None)
    ]
    assert [one.verdict for one in verdicts] == ["absent", "inconclusive"]
    assert "stimulated" in verdicts[1].reason


@pytest.mark.parametrize("latency", [0.007, 0.0098])
def test_a_volley_is_not_taken_for_an_artifact(rng, latency):
    waves = {"CP3-Fz": None, "Erb R-Erb L": lambda t: n9(t + 0.0098 - latency)}
    peak = quiet(rng, waves).find_sep_peaks("median")["N9"]
    assert peak.latency == pytest.approx(latency, abs=3e-4)


def test_absent_needs_a_channel_that_would_show_it(rng):
    epochs = quiet(rng, dict.fromkeys(["CP3-Fz", "CP4-Fz"]))
    epochs.info["bads"] = ["CP3-Fz"]
    assert epochs.detect_response("median").verdict == "inconclusive"
    assert epochs.detect_response("median", side="left").verdict == "absent"


@pytest.mark.parametrize("sequential", [False, True])
def test_a_small_response_is_never_absent(rng, sequential):
    for count in (50, 150, 400):
        epochs = quiet(rng, {"CP3-Fz": lambda t: 6e-7 * rec.toy_median(t)}, count, 4e-6)
        assert epochs.detect_response("median", sequential=sequential).verdict != "absent"


def test_slow_late_wave_in_a_chosen_window(rng):
    epochs = quiet(rng, {"CP3-Fz": lambda t: rec.bumps(t, (0.11, 0.012, 4e-6))}, noise=5e-6)
    assert epochs.detect_response("median", tmin=0.07, tmax=0.18).present


def test_peak_and_verdict_agree(rng):
    runs = [rec.sweeps(rng, 30, 5e-6, rec.toy_median, real=False) for _ in range(20)]
    present = [one.detect_response("median").present for one in runs]
    assert present == [one.find_sep_peaks("median")["N20"].found for one in runs]
    assert 0 < sum(present) < 20


def test_sham_stimuli_in_people(rng):
    with mne.use_log_level("error"):
        alarms = [detection.sham(rng, rate) for rate in (2.5, 4.0, 5.0)]
    for person, rate in itertools.product(range(8), (2.0, 2.5, 3.1, 4.0, 4.7, 5.0, 7.3)):
        data = heads.resting(person)[0][[heads.TEN_TWENTY.index(name) for name in ("C3", "Fz")]]
        epochs = rec.cut(rec.as_raw(data, ["C3", "Fz"], 500.0), rec.stimuli(200, rate, 500.0))
        with mne.use_log_level("error"):  # this EEG has had a low-pass
            alarms.append(epochs.detect_response("median").present)
    rates.check_alpha(alarms)


def test_averages_hold_alpha_and_find_three_microvolts(rng):
    found = np.array([examination.verdicts(rng, (0, 3e-6)) for _ in range(26)])
    rates.check_alpha(found[:, 0].flat)
    assert found[:, 1].mean() >= 0.95


def test_one_average_holds_alpha_in_any_noise(rng):
    found = np.array([clear.one_average(rng, kind) for kind in [*clear.NOISES] * 6])[..., 0]
    rates.check_alpha(found[:, 0])
    assert found[:, 1].mean() >= 0.9


def test_one_average_holds_alpha_in_mains_and_muscle(rng):
    noise = clear.sweep_noise(rng, "mains, muscle, wide-band", 100 * 500, 2500)
    pieces = noise.reshape(100, 1, 500)[..., :126] / np.sqrt(500)
    info = mne.create_info(["C3'-Fz"], 2500.0, "eeg")
    averages = [mne.EvokedArray(piece, info, nave=500) for piece in pieces]
    rates.check_alpha(
        mne_sep.detect_response(one, "median", side="right").present for one in averages
    )


def test_real_averages_are_each_present():
    series = mne_sep.read_inomed(rec.real("inomed/median-left.txt"))[:27]
    assert all(mne_sep.detect_response(one, "median").present for one in series)
    low, high = mne_sep.find_sep_peaks(series[:2], "median")["N20"].latency_ci
    assert 0.0194 < low < high < 0.0214
