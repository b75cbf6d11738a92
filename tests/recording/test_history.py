"""Recordings that have been through something give the right answer, or name the cause."""

import re

import edfio
import numpy as np
import pytest
from scipy import signal

import mne_sep
from tests import files
from tests import recordings as rec


def filtered(raw, edge, kind):
    """Filter without a trace in the Info."""
    sos = signal.butter(4, edge, kind, fs=raw.info["sfreq"], output="sos")
    return raw.apply_function(lambda row: signal.sosfiltfilt(sos, row))


HISTORIES = {
    "resampled": lambda raw: raw.resample(512),
    "notched": lambda raw: raw.notch_filter([50, 100]),
    "high-passed": lambda raw: raw.filter(10, None),
    "low-passed": lambda raw: filtered(raw, 300, "low"),
    "clipped": lambda raw: raw.apply_function(lambda row: row.clip(-1e-4, 1e-4)),
}


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("history", HISTORIES)
def test_response_stays_and_none_is_made(history):
    peak = mne_sep.analyze(HISTORIES[history](files.recording()), "median").peaks["N20"]
    assert peak.latency == pytest.approx(files.LATENCY, abs=1.5e-3)  # at 512 Hz a sample is 2 ms
    silent = HISTORIES[history](files.recording(["C3'-Fz"], [[0, 1, -1]]))
    assert not mne_sep.analyze(silent, "median").detection.present


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_real_band_is_reported_and_rules_out_an_absence(rng):
    raw = rec.as_raw(rec.pink(rng, (1, 60_000), size=5e-7), ["C3-Fz"])
    epochs = rec.cut(filtered(raw, 40, "low"), rec.stimuli(200))
    analysis = mne_sep.analyze(epochs, "median")
    assert 25 < analysis.settings["lowpass"] < 55
    assert analysis.detection.verdict == "inconclusive"
    assert "Hz" in analysis.detection.reason


def test_strong_mains_is_no_low_pass(rng):
    raw = rec.as_raw(
        rec.pink(rng, (1, 30_000)) + 1e-4 * np.sin(np.arange(30_000) * np.pi / 12), ["C3-Fz"]
    )
    for inst in (
        rec.cut(raw, rec.stimuli(100)),
        raw.set_annotations(files.recording().annotations[:100]),
    ):
        assert mne_sep.analyze(inst, "median").settings["lowpass"] == 600


def edf(*others):
    data, own = files.parts()
    eeg = edfio.EdfSignal(1e6 * (data[0] - data[2]), 2000, label="C3-Fz", physical_dimension="uV")
    notes = [edfio.EdfAnnotation(round(t, 4), None, "Stim") for t in own]
    return edfio.Edf([eeg, *others], annotations=notes)


def test_edf_with_a_faster_muscle_channel(tmp_path, rng):
    edf(edfio.EdfSignal(rng.normal(size=26 * 5000), 5000, label="EMG APB")).write(
        tmp_path / "a.edf"
    )
    analysis = mne_sep.analyze(tmp_path / "a.edf", "median")
    assert analysis.settings["sfreq"] == 2000
    assert analysis.peaks["N20"].latency == pytest.approx(files.LATENCY, abs=5e-4)


def test_edf_with_a_pause(tmp_path):
    edf().write(tmp_path / "a.edf")
    content = (tmp_path / "a.edf").read_bytes().replace(b"EDF+C", b"EDF+D", 1)
    # From second 10 on, the file's clock is 37 s ahead of its samples.
    content = re.sub(
        rb"\+(\d\d)(?=(\.\d+)?\x14)", lambda found: b"+%d" % (int(found[1]) + 37), content
    )
    (tmp_path / "a.edf").write_bytes(content)
    analysis = mne_sep.analyze(tmp_path / "a.edf", "median")
    assert analysis.detection.n_epochs > 100
    assert analysis.peaks["N20"].latency == pytest.approx(files.LATENCY, abs=5e-4)
    assert np.diff(analysis.epochs.events[:, 0]).max() < 2000
