"""What is locked to the stimulus, but does not come from the cortex, is no response."""

import mne
import numpy as np
import pytest
from scipy import signal

import mne_sep
from tests import heads
from tests import recordings as rec

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
SFREQ = 2500.0


def recording(rng, waves, count=200, rate=3.1):
    """Quiet channels with a waveform in V each, and annotated stimuli."""
    samples = rec.stimuli(count, rate, SFREQ)
    data = rec.pink(rng, (len(waves), samples[-1] + 2000), SFREQ, 3e-6)
    for row, wave in zip(data, waves.values(), strict=True):
        rec.add(row, samples, wave, SFREQ)
    raw = rec.as_raw(data, waves, SFREQ)
    raw.annotations.append(samples / SFREQ, 0, "stim")
    return raw


def pulse(times):
    return rec.artifact(times, 3e-4, 6e-6, 0.0015)


def far_field(times):
    return rec.bumps(times, (0.0143, 0.001, 1e-6), (0.0185, 0.0022, -1.2e-6))


@pytest.mark.parametrize("size", [0, 3e-6])
def test_guidelines_montage_is_read_between_scalp_electrodes(rng, size):
    waves = {
        "CP3-CP4": lambda t: size * rec.toy_median(t),
        "CP4-Erb L": far_field,
        "Cv5-Erb L": lambda t: rec.bumps(t, (0.0132, 0.0012, -2e-6)),
        "Erb R-Erb L": lambda t: rec.bumps(t, (0.0098, 0.0008, -4e-6)),
    }
    analysis = mne_sep.analyze(recording(rng, waves), "median")
    assert analysis.levels["subcortical"] == "present"
    assert analysis.detection.present == analysis.peaks["N20"].found == bool(size)
    assert {one.ch_name for one in analysis.peaks.rows if one.name == "N20"} == {"CP3-CP4"}


def test_channels_off_the_head_do_not_raise_the_significance(rng):
    waves = {
        "CP3-Fz": lambda t: 8e-7 * rec.toy_median(t),
        "CP4-Fz": np.zeros_like,
        "Erb R-Erb L": lambda t: rec.bumps(t, (0.0098, 0.0008, -4e-6)),
    }
    epochs = rec.cut(recording(rng, waves), rec.stimuli(200, 3.1, SFREQ))
    with_body, alone = (
        epochs.detect_response("median", picks=picks).pvalue for picks in (None, list(waves)[:2])
    )
    assert alone < 0.5
    assert with_body == pytest.approx(alone, rel=0.05)


@pytest.mark.parametrize("gap", [0.004, 0.005, 0.01])
def test_further_pulses_are_artifact(rng, gap):
    def burst(times):
        return sum(pulse(times - number * gap + 1e-9) for number in range(3))

    raw = recording(rng, {"CP3-Fz": burst, "Cv5-AC": lambda t: -0.7 * burst(t)})
    for inst in (raw, rec.cut(raw, rec.stimuli(200, 3.1, SFREQ))):
        analysis = mne_sep.analyze(inst, "median", side="right", alpha=0.01)
        assert not any(peak.found for peak in analysis.peaks.values())
        assert not analysis.notes


@pytest.mark.parametrize(("freq", "length"), [(25, 0.15), (80, 0.05), (200, 0.05)])
def test_a_drive_from_the_stimulus_on_is_taken_out(rng, freq, length):
    def drive(times):
        return 5e-6 * np.sin(2 * np.pi * freq * times) * (times < length)

    silent = mne_sep.analyze(recording(rng, {"CP3-Fz": drive}), "median", alpha=0.01)
    assert not silent.detection.present
    assert any("vibrator" in note for note in silent.notes)


def test_a_response_under_a_drive_is_found(rng):
    waves = {
        "CP3-Fz": lambda t: 5e-6 * np.sin(400 * np.pi * t) * (t < 0.05) + 3e-6 * rec.toy_median(t)
    }
    peak = mne_sep.analyze(recording(rng, waves), "median").peaks["N20"]
    assert peak.latency == pytest.approx(0.02, abs=5e-4)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("quality", [8, 30])
@pytest.mark.parametrize("size", [0, 3e-6])
def test_causal_high_pass_and_notch(rng, order, quality, size):
    raw = recording(rng, {"CP3-Fz": lambda t: pulse(t) + size * rec.toy_median(t)})
    sos = signal.butter(order, 30, "high", fs=SFREQ, output="sos")
    sos = np.vstack([sos, np.hstack(signal.iirnotch(50, quality, SFREQ))])
    analysis = mne_sep.analyze(
        raw.apply_function(lambda x: signal.sosfilt(sos, x)), "median", alpha=0.01
    )
    assert analysis.detection.present == bool(size)
    if size:
        assert analysis.peaks["N20"].latency == pytest.approx(0.0195, abs=1e-3)


@pytest.mark.parametrize("size", [3e-6, 1e-5, 4e-5])
def test_a_reversed_wave_has_no_early_n20(rng, size):
    raw = recording(rng, {"CP3-Fz": lambda t: -size * rec.toy_median(t)})
    assert not mne_sep.analyze(raw, "median", side="right").peaks["N20"].latency < 0.018


def test_a_heartbeat_is_no_low_pass(rng):
    raw = recording(rng, dict.fromkeys(["CP3", "Fz"], np.zeros_like))
    beats = np.zeros(raw.n_times)
    rec.add(
        beats, np.arange(0, raw.n_times, 2100), lambda t: rec.bumps(t, (0.05, 0.008, 1e-3)), SFREQ
    )
    raw.apply_function(lambda row: row + beats + rng.normal(0, 3e-6, len(row)))
    assert mne_sep.analyze(raw, "median").settings["lowpass"] == 600


def test_a_window_that_is_covered_in_part_sets_no_ceiling(rng):
    epochs = rec.cut(recording(rng, {"CP3-Fz": np.zeros_like}), rec.stimuli(200, 3.1, SFREQ))
    whole, part = (
        mne_sep.analyze(one, "median", side="right").ceilings["cortical"]
        for one in (epochs, epochs.copy().crop(None, 0.025))
    )
    assert whole < 1e-6
    assert part == np.inf


def test_a_late_far_field_is_not_the_late_n20(rng):
    def wave(times):
        return rec.bumps(times, (0.0185, 0.0011, -5e-7)) + 3e-6 * rec.toy_median(times - 0.0045)

    peak = mne_sep.analyze(recording(rng, {"CP3-Fz": wave}), "median").peaks["N20"]
    assert peak.latency == pytest.approx(0.0245, abs=5e-4)


def test_the_cortex_in_a_spinal_derivation_does_not_hide_it(rng):
    waves = {
        "CP3-Fz": lambda t: 3e-6 * rec.toy_median(t),
        "Cv5-Fz": lambda t: 1e-6 * rec.toy_median(t),
    }
    peak = mne_sep.analyze(recording(rng, waves), "median", side="right").peaks["N20"]
    assert peak.latency == pytest.approx(0.02, abs=5e-4)


def test_a_real_response_that_swings_is_no_drive(rng):
    """Up to 80 ms, the N20, P25, N35, P45 and N60 are much like 2.5 cycles of 32 Hz."""
    times, info = np.arange(201) / SFREQ, mne.create_info(["CP3-Fz"], SFREQ, "eeg")
    for source in ("71", "71b", "256", "inomed"):
        wave = 4e-6 * heads.one_derivation(source)(times - 0.021) + pulse(times)
        pair = wave + rec.pink(rng, (2, 1, len(times)), SFREQ, 5e-8)
        averages = [mne.EvokedArray(one, info, nave=2000) for one in pair]
        peaks = mne_sep.analyze(averages, "median", side="right").peaks
        assert not any("vibrator" in note for note in peaks.notes), source
        assert peaks["N20"].latency == pytest.approx(0.021, abs=7e-4)
