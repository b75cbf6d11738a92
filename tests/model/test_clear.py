"""A clear wave is read as a cursor reads it, and a doubt about it is said."""

import mne
import numpy as np
import pytest

import mne_sep
from benchmarks import clear
from tests import cursor, curves, waveforms
from tests import recordings as rec

SFREQ = 2500.0
TIMES = np.arange(-125, 300) / SFREQ
N20 = (0.020, 0.0017, -2), (0.0255, 0.0023, 2.5), (0.034, 0.0035, -1), (0.045, 0.006, 1)


def sweeps(rng, *peaks, count=100, noise=2.0):
    """Sweeps of Gaussians in 1/f noise, in µV."""
    return rec.bumps(TIMES, *peaks) + rec.pink(rng, (count, len(TIMES)), SFREQ, noise)


def as_epochs(data, name="CP3-Fz"):
    info = mne.create_info([name], SFREQ, "eeg")
    return mne.EpochsArray(1e-6 * data[:, None], info, tmin=TIMES[0], verbose="error")


def as_exports(*runs):
    info, after = mne.create_info(["C3'-Fz"], SFREQ, "eeg"), TIMES >= 0
    return [mne.EvokedArray(1e-6 * run.mean(axis=0)[None, after], info, nave=500) for run in runs]


def analyze(inst, protocol="median"):
    return mne_sep.analyze(inst, protocol, side="right", head=False)


@pytest.mark.parametrize("kind", clear.KINDS)
def test_any_shape_is_marked_as_by_a_cursor(rng, kind):
    late, size, cursor_late, cursor_size, *_ = np.transpose(
        [clear.marks(rng, kind, 15) for _ in range(4)]
    )
    assert late == pytest.approx(cursor_late, abs=0.7)
    assert 1 + size == pytest.approx(1 + cursor_size, rel=0.1)


def test_intervals_hold_the_truth_and_are_no_wider_than_that_needs(rng):
    runs = np.array(
        [clear.marks(rng, kind, height) for kind in clear.KINDS for height in (3, 5, 8, 12, 20) * 2]
    )
    late, *_, holds_latency, holds_amplitude, width = runs[np.isfinite(runs[:, 0])].T
    assert len(late) >= 66
    assert min(holds_latency.mean(), holds_amplitude.mean()) >= 0.87
    assert np.median(width) < 10 * np.median(np.abs(late))


def test_a_broad_late_wave_has_a_narrow_interval(rng):
    peak = analyze(as_epochs(sweeps(rng, (0.031, 0.0035, -2), (0.04, 0.0045, 2.4)))).peaks["N20"]
    assert 0.029 < peak.latency_ci[0] < peak.latency_ci[1] < 0.0325


def test_the_protocol_says_whether_the_first_or_the_largest_wave_counts(rng):
    waves = (0.017, 0.0015, -2), (0.022, 0.0015, 1.5), (0.03, 0.002, -4), (0.036, 0.0025, 3)
    epochs, found = as_epochs(sweeps(rng, *waves)), []
    for largest in (False, True):
        wave = mne_sep.Component("N", -1, (0.012, 0.04), ("CPc-Fz",), 0.022, largest=largest)
        found.append(analyze(epochs, mne_sep.Protocol("own", (wave,), (0.012, 0.06))).peaks["N"])
    assert [peak.latency for peak in found] == pytest.approx([0.017, 0.03], abs=5e-4)


def test_a_notch_between_two_lobes_is_no_p25(rng):
    waves = (0.019, 0.0012, -3), (0.0225, 0.0012, -2.5), (0.028, 0.002, 3)
    peaks = analyze(as_epochs(sweeps(rng, *waves, noise=1))).peaks
    assert [peaks["N20"].latency, peaks["P25"].latency] == pytest.approx([0.019, 0.028], abs=5e-4)


@pytest.mark.parametrize("latency", [0.043, 0.046, 0.055, 0.075])
def test_a_wave_beyond_the_window_is_told_and_gives_no_phantom(rng, latency):
    epochs = as_epochs(sweeps(rng, (latency, 0.003, -1.5), (latency + 0.008, 0.004, 2)))
    analysis = analyze(epochs)
    assert analysis.detection.verdict == "inconclusive"
    assert "a later wave" in analysis.detection.reason
    assert not analysis.peaks["N20"].found
    wider = mne_sep.get_protocol("median").with_windows(N20=(latency - 0.015, latency + 0.01))
    assert analyze(epochs, wider).peaks["N20"].latency == pytest.approx(latency, abs=1.5e-3)


def test_a_reversed_channel_is_no_slow_n20(rng):
    for _ in range(4):
        runs = [sweeps(rng, *N20), sweeps(rng, *N20)]
        assert not analyze(as_exports(*runs)).notes
        turned = analyze(as_exports(*(-run for run in runs)))
        assert "polarity" in " ".join([*turned.notes, turned.detection.reason])


def test_the_grey_curve_is_the_plain_average_and_a_change_is_explained(rng):
    data = sweeps(rng, *N20, noise=1)
    hum = np.cos(2 * np.pi * 50 * (TIMES - 0.02))
    for added, told in ((0.0, False), (0.8 * hum, True)):
        peaks = analyze(as_epochs(data + added)).peaks
        curve, plain = peaks.curves["CP3-Fz"], cursor.plain_average(data + added, TIMES)
        gap = 1e6 * curve.average - np.interp(curve.times, TIMES, plain)
        assert np.nanmax(np.abs(gap)) < 0.2
        assert 1e6 * peaks["N20"].amplitude == pytest.approx(-1.87, rel=0.1)
        assert any("N20" in note and "mains" in note for note in peaks.notes) == told
        labels = peaks.plot(show=False).axes[0].get_legend_handles_labels()[1]
        assert ("average" in labels, "cleaned" in labels) == (True, told)
        assert not curves.plain_faults(peaks)


def test_a_wave_at_the_end_of_an_export_does_not_bend_its_average(rng):
    runs = [sweeps(rng, (0.046, 0.003, -2), (0.054, 0.004, 2.5)) for _ in range(2)]
    exports = [evoked.crop(0, 0.05) for evoked in as_exports(*runs)]
    assert not curves.plain_faults(analyze(exports).peaks)


def test_a_response_of_two_cycles_is_no_vibrator(rng):
    waves = [(0.024 + 0.014 * turn, 0.004, 2 * (-1) ** (turn + 1)) for turn in range(4)]
    analysis = analyze(as_epochs(sweeps(rng, *waves)))
    assert 1e6 * analysis.peaks["N20"].amplitude == pytest.approx(-2, rel=0.2)
    assert not analysis.notes


def test_a_twitch_in_one_of_two_runs_is_inconclusive(rng):
    twitch = sweeps(rng, (0.024, 0.002, -5), (0.031, 0.003, 5))
    analysis = analyze(as_exports(twitch, sweeps(rng)))
    assert analysis.detection.verdict == "inconclusive"
    assert "replication 1: N20 at 23." in analysis.detection.reason
    assert "replication 2: no N20" in analysis.detection.reason


@pytest.mark.parametrize(
    ("lost", "words"),
    [(slice(50, None), "the second half: no N20"), (slice(1, None, 2), "the even sweeps: no N20")],
)
def test_a_wave_in_half_of_the_sweeps_is_inconclusive(rng, lost, words):
    data = sweeps(rng, *N20)
    data[lost] -= rec.bumps(TIMES, *N20)
    detection = as_epochs(data).detect_response("median")
    assert detection.verdict == "inconclusive"
    assert words in detection.reason


@pytest.mark.parametrize(("gain", "shift"), [(0.4, 0), (1, 0.002)])
def test_halves_that_differ_each_get_their_answer(rng, gain, shift):
    changed = [(at + shift, width, gain * size) for at, width, size in N20]
    analysis = analyze(as_epochs(np.vstack([sweeps(rng, *N20), sweeps(rng, *changed)])))
    assert analysis.detection.present
    (note,) = (note for note in analysis.notes if "differs" in note)
    first, second = (float(part.split()[0]) for part in note.split("N20 at ")[1:])
    assert [first, second] == pytest.approx([19.9, 19.9 + 1e3 * shift], abs=0.4)


def test_a_steady_response_replicates(rng):
    runs = [analyze(as_epochs(sweeps(rng, *N20, count=40, noise=4))) for _ in range(40)]
    assert sum("half" in str(run.notes) or "odd" in str(run.notes) for run in runs) <= 2


def test_pooled_conditions_need_not_agree(rng):
    data = np.vstack([sweeps(rng, *N20), sweeps(rng)])
    events = rec.as_events(1000 * np.arange(200))
    events[100:, 2] = 2
    info = mne.create_info(["CP3-Fz"], SFREQ, "eeg")
    epochs = mne.EpochsArray(1e-6 * data[:, None], info, events, TIMES[0], {"on": 1, "off": 2})
    on = mne_sep.measure_conditions(epochs, "median", side="right")["on"]
    assert on["N20"].latency == pytest.approx(0.02, abs=5e-4)


def test_the_rats_waveform_at_human_size_is_marked_at_its_main_peak(rng):
    data = sweeps(rng) + 4 * waveforms.rat_wave(1)(TIMES - 0.021)
    assert analyze(as_epochs(data)).peaks["N20"].latency == pytest.approx(0.021, abs=5e-4)
