"""Stimuli as they come in practice: other trains, wrong triggers, and codes that mean else."""

import mne
import numpy as np
import pytest

import mne_sep
from tests import files
from tests import recordings as rec

SFREQ, SAMPLES = 2000, rec.stimuli(110, 4.7, 2000)


def n20(inst, **options):
    return mne_sep.analyze(inst, "median", **options).peaks["N20"].latency


def with_line(line, kind="stim"):
    info = mne.create_info(["Trigger"], SFREQ, kind)
    return files.recording(label=None).add_channels([mne.io.RawArray(line[None], info)])


def pulses(height=1.0):
    line = np.zeros(files.parts()[0].shape[1])
    line[SAMPLES[:, None] + np.arange(6)] = height
    return line


@pytest.mark.parametrize("lag", [0.05, 0.09], ids=["paired pulses", "another limb"])
def test_unmarked_second_train_is_repaired_too(lag):
    raw = files.recording()
    data = raw.get_data()
    rec.add(data[0], SAMPLES + round(lag * SFREQ), lambda t: rec.artifact(t, 2e-3), SFREQ)
    raw = rec.as_raw(data, raw.ch_names, SFREQ).set_annotations(raw.annotations)
    analysis = mne_sep.analyze(raw, "median")
    assert analysis.peaks["N20"].latency == pytest.approx(files.LATENCY, abs=5e-4)
    assert np.abs(analysis.evoked.data).max() < 5e-5  # of 2 mV


@pytest.mark.parametrize("lead", [-0.045, -0.012, 0.045])
def test_make_epochs_moves_triggers_that_are_off(lead):
    with pytest.warns(RuntimeWarning, match="after the trigger"):
        epochs = mne_sep.make_epochs(files.recording(lead=lead), "median")
    assert epochs.find_sep_peaks("median")["N20"].latency == pytest.approx(files.LATENCY, abs=5e-4)


def test_held_bits_and_steps_down():
    line = pulses()
    line[10_000:40_000] += 64
    np.testing.assert_array_equal(mne_sep.find_stimuli(with_line(line))[:, 0], SAMPLES)
    np.testing.assert_array_equal(mne_sep.find_stimuli(with_line(255 - pulses()))[:, 0], SAMPLES)


def test_noisy_analogue_trigger(rng):
    line = pulses(4.7)
    raw = with_line(line + rng.normal(0.2, 0.02, len(line)), "misc")
    np.testing.assert_array_equal(mne_sep.find_stimuli(raw, source="stim")[:, 0], SAMPLES)


def test_housekeeping_markers_are_no_stimuli():
    raw = files.recording(label=None).set_annotations(
        mne.Annotations(np.arange(1, 25, 2.0), 0, "tick")
    )
    assert n20(raw) == pytest.approx(files.LATENCY, abs=5e-4)


def test_conditions_are_not_pooled_in_silence():
    epochs = rec.cut(files.recording(), SAMPLES)
    epochs.events[::2, 2] = 2
    epochs.event_id = {"weak": 1, "strong": 2}
    with pytest.warns(RuntimeWarning, match="pooled"):
        epochs.detect_response("median")
    epochs.event_id = {"median left": 1, "median right": 2}
    assert epochs.detect_response("median", side="right").n_epochs == 55


def test_steps_one_by_one_equal_analyze_also_after_saving(tmp_path):
    raw = files.recording()
    mne_sep.make_epochs(raw, "median").drop_noisy().save(tmp_path / "a-epo.fif", fmt="double")
    epochs, whole = mne.read_epochs(tmp_path / "a-epo.fif"), mne_sep.analyze(raw, "median")
    assert epochs.find_sep_peaks("median")["N20"].latency == pytest.approx(
        whole.peaks["N20"].latency, abs=2e-5
    )
    assert epochs.detect_response("median").min_amplitude == pytest.approx(
        whole.detection.min_amplitude, rel=0.02
    )


def test_a_block_marker_keeps_the_code_of_the_stimuli():
    line = pulses()
    line[SAMPLES[20] : SAMPLES[80] - 50] += 64
    events = mne_sep.find_stimuli(with_line(line))
    np.testing.assert_array_equal(events[:, [0, 2]], np.c_[SAMPLES, np.ones(len(SAMPLES))])


def test_bits_that_come_two_samples_apart_are_one_code():
    line = pulses() + 2 * np.roll(pulses(), 2)
    events = mne_sep.find_stimuli(with_line(line), event=3)
    np.testing.assert_array_equal(events[:, 0], SAMPLES)


def spiky(rng, *trains):
    """Two quiet channels with trains of (samples, waveform, size in each channel)."""
    data = rng.normal(0, 1e-6, (2, SAMPLES[-1] + SFREQ))
    for samples, wave, sizes in trains:
        for row, size in zip(data, sizes, strict=True):
            rec.add(row, samples, wave, SFREQ, size)
    return rec.as_raw(data, ["CP3-Fz", "CP4-Fz"], SFREQ)


def test_a_train_of_smooth_waves_is_no_train_of_stimuli(rng):
    raw = spiky(rng, (SAMPLES, lambda t: rec.bumps(t, (0.01, 0.0015, 1e-3)), (1, 0.5)))
    with pytest.raises(ValueError, match="No stimuli"):
        mne_sep.find_stimuli(raw)


def test_pops_in_another_channel_do_not_join_jittered_stimuli(rng):
    samples = SAMPLES + rng.integers(-60, 60, len(SAMPLES))
    pops = samples[5::9] - 100
    raw = spiky(rng, (samples, rec.artifact, (1, 0)), (pops, rec.artifact, (0, 1)))
    np.testing.assert_allclose(mne_sep.find_stimuli(raw)[:, 0], samples, atol=1)


def test_pulses_that_differ_a_little_in_turn_are_one_train(rng):
    raw = spiky(
        rng, (SAMPLES[::2], rec.artifact, (1, 0.5)), (SAMPLES[1::2], rec.artifact, (1, 0.55))
    )
    np.testing.assert_allclose(mne_sep.find_stimuli(raw)[:, 0], SAMPLES, atol=1)


def test_a_trigger_within_its_pulse_is_on_time(rng):
    raw = spiky(rng, (SAMPLES - 2, lambda t: 1e-3 * (t < 0.002), (1, 0.5)))
    raw.set_annotations(mne.Annotations(SAMPLES / SFREQ, 0, "stim"))
    np.testing.assert_array_equal(mne_sep.make_epochs(raw, "median").events[:, 0], SAMPLES)
