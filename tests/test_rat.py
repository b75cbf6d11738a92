import mne
import numpy as np
import pytest

import mne_sep
from tests import cursor, files, waveforms
from tests import recordings as rec
from tests.waveforms import BARREL

SFREQ = 5000.0


def rat(names, latency, size=3e-4, artifact=2e-3):
    """Screws with the response at the first. It is larger than any on a human scalp."""
    rng, samples = np.random.default_rng(0), rec.stimuli(60, 3.1, SFREQ)
    data = rec.pink(rng, (len(names), samples[-1] + 3000), SFREQ, 1.5e-5)
    peaks = (latency, 0.0018, 0.45), (latency + 0.007, 0.0035, -0.6), (0.045, 0.01, 0.1)
    rec.add(data[0], samples, lambda t: size * rec.bumps(t, *peaks), SFREQ)
    for row, share in zip(data, (1, 0.6, -0.4), strict=False):
        rec.add(
            row, samples, lambda t: rec.artifact(t, artifact, artifact / 50, 0.002), SFREQ, share
        )
    raw = rec.as_raw(data, names, SFREQ)
    raw.annotations.append(samples / SFREQ, 0, "pulse")
    return raw


@pytest.mark.parametrize(
    ("limb", "latency", "names", "artifact"),
    [
        ("forelimb", 0.009, ["Screw-1", "Screw-2", "Screw-3"], 2e-3),
        ("forelimb", 0.009, ["C3", "Fz", "C4"], 0),
        ("hindlimb", 0.018, ["L1", "R1", "Cb"], 2e-3),
    ],
)
def test_named_screws(limb, latency, names, artifact):
    protocol = mne_sep.get_protocol(f"rat-{limb}").with_electrodes(*names[:2])
    analysis = mne_sep.analyze(rat(names, latency, artifact=artifact), protocol, side="right")
    peak = analysis.peaks["P1"]
    assert (analysis.detection.verdict, peak.ch_name) == ("present", "-".join(names[:2]))
    assert peak.latency == pytest.approx(latency, abs=7e-4)
    assert analysis.peaks.peak_to_peak == pytest.approx(2.9e-4, rel=0.1)
    assert not analysis.notes


def test_no_response_unnamed_screws_and_a_wrong_name(tmp_path, capsys):
    names, protocol = ["one", "two"], mne_sep.get_protocol("rat-forelimb")
    silent = mne_sep.analyze(rat(names, 0.01, size=0), protocol.with_electrodes("one"))
    assert not silent.detection.present
    with pytest.warns(RuntimeWarning, match="with_electrodes"):
        assert mne_sep.analyze(rat(names, 0.01), protocol).peaks["P1"].ch_name == "one"
    rat(names, 0.01).save(tmp_path / "rat_raw.fif")
    command = ("analyze", tmp_path / "rat_raw.fif", "--nerve", "rat-forelimb", "--out", tmp_path)
    assert files.command(*command, "--electrodes", "one,three") == 2
    assert "Channel three is missing" in capsys.readouterr().err
    with pytest.raises(ValueError, match="No late waves"):
        mne_sep.get_protocol("rat-hindlimb", late=True)


def cursor_on(epochs):
    plain = cursor.plain_average(epochs.get_data(BARREL)[:, 0], epochs.times)
    return cursor.pair(plain, epochs.times, 1, (0.006, 0.022), 0.035)


def check_as_cursor(latency, size, epochs):
    assert latency == pytest.approx(cursor_on(epochs)[0], abs=1e-3)
    assert size == pytest.approx(cursor_on(epochs)[1], rel=0.15)


@pytest.mark.parametrize("name", ["rat-whisker", "rat-forelimb"])
@pytest.mark.parametrize("number", range(1, 5))
def test_real_rats_whole_from_one_electrode_and_averaged(number, name):
    epochs, protocol = waveforms.rat(number), mne_sep.get_protocol(name).with_electrodes(BARREL)
    for inst in (epochs, epochs.copy().pick(BARREL), epochs.average()):
        analysis = mne_sep.analyze(inst, protocol)
        check_as_cursor(analysis.peaks["P1"].latency, analysis.peaks.peak_to_peak, epochs)
        assert "artifact" not in " ".join(analysis.notes)


@pytest.mark.parametrize("number", range(1, 5))
def test_real_rats_from_the_command_line(number, tmp_path):
    path = rec.real(f"rat-whisker/rat{number}-epo.fif")
    options = ("--nerve", "rat-whisker", "--electrodes", BARREL, "--out", tmp_path)
    assert files.command("analyze", path, *options) == 0
    peaks = files.results(tmp_path)["peaks"]
    size = peaks["P1"]["amplitude"] - peaks["N1"]["amplitude"]
    check_as_cursor(peaks["P1"]["latency"], size, waveforms.rat(number))


@pytest.mark.parametrize("method", ["auto", "template", "walsh", "amuse-walsh"])
def test_ten_real_sweeps_against_all(method):
    epochs = waveforms.rat(1).copy().pick(BARREL)
    protocol = mne_sep.get_protocol("rat-whisker").with_electrodes(BARREL)
    template = epochs[:20].average() if method == "template" else None
    peaks = mne_sep.find_sep_peaks(epochs[20:30], protocol, method=method, template=template)
    check_as_cursor(peaks["P1"].latency, peaks.peak_to_peak, epochs)


def screws(rng, sfreq=2000.0):
    """Fifteen screws, of which the first has a P1 of 800 µV with a sharp wavelet before it."""
    times = np.arange(round(-0.1 * sfreq), round(0.2 * sfreq)) / sfreq
    data = rec.pink(rng, (60, 15, len(times)), sfreq, 2e-5)
    waves = (0.0075, 0.0008, 14e-5), (0.0125, 0.0018, 8e-4), (0.019, 0.0022, -5e-4)
    data[:, 0] += rng.normal(1, 0.15, (60, 1)) * rec.bumps(times, *waves)
    return data, times, mne.create_info([f"L{number}" for number in range(1, 16)], sfreq, "eeg")


@pytest.mark.parametrize("sfreq", [1000.0, 2000.0, 10000.0])
@pytest.mark.parametrize("pulse", [0, 1e-4, 2e-3])
def test_a_sharp_onset_is_no_artifact(rng, sfreq, pulse):
    data, times, info = screws(rng, sfreq)
    epochs = mne.EpochsArray(data + pulse * (times == 0), info, tmin=times[0]).pick(["L1", "L2"])
    for inst in (epochs, epochs.average()):
        analysis = mne_sep.analyze(inst, mne_sep.get_protocol("rat-forelimb").with_electrodes("L1"))
        assert analysis.peaks["P1"].latency == pytest.approx(0.0125, abs=4e-4)
        assert analysis.peaks["P1"].amplitude == pytest.approx(7.9e-4, rel=0.08)
        assert not analysis.notes


def test_only_the_named_screw_rejects_sweeps(rng):
    data, times, info = screws(rng)
    slow = rec.bumps(times, (0.12, 0.02, 2e-3))
    data[:, 1:] += (rng.random((60, 14, 1)) < 0.1) * slow
    data[:3, 0] += slow
    epochs = mne.EpochsArray(data, info, tmin=times[0])
    analysis = mne_sep.analyze(epochs, mne_sep.get_protocol("rat-whisker").with_electrodes("L1"))
    assert 54 <= len(analysis.epochs) <= 57
    assert min(analysis.epochs.selection) >= 3


def test_a_short_sweep_that_the_response_fills_keeps_its_size():
    epochs, protocol = waveforms.rat(4), mne_sep.get_protocol("rat-whisker").with_electrodes(BARREL)
    short = epochs.copy().pick(BARREL).crop(0, 0.05)
    for inst in (short, short.average()):
        peaks = mne_sep.analyze(inst, protocol).peaks
        check_as_cursor(peaks["P1"].latency, peaks.peak_to_peak, epochs)
