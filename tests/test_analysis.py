from datetime import UTC, datetime

import mne
import numpy as np
import pytest

import mne_sep
from tests import files
from tests import recordings as rec

BIPOLAR = [[1, 0, -1], [0, 1, -1], [1, -1, 0]]


def with_body_channels():
    raw = files.recording(["C3-Fz", "C4-Fz", "C3-C4"], BIPOLAR, label=None)
    body = rec.pink(np.random.default_rng(1), (4, raw.n_times), 2000)
    rec.add(body[0], np.arange(300, 50000, 1650), lambda t: rec.bumps(t, (0.03, 0.005, 1e-3)), 2000)
    rec.add(body[1], rec.stimuli(110, 4.7, 2000), lambda t: rec.toy_median(t - 0.004), 2000, 1e-3)
    return raw.add_channels([rec.as_raw(body, ["ECG", "EMG APB", "Erb L-Erb R", "Pop R"], 2000)])


def with_two_nerves():
    raw = files.recording(label="Median - Stimulation")
    raw.annotations.append(raw.annotations.onset + 0.11, 0, "Tibial - Stimulation")
    return raw


def with_bad_span():
    raw = files.recording(first_samp=12345)
    raw[0, 10000:14000] = 5e-3
    raw.annotations.append(raw.first_time + 4.9, 2.2, "BAD_Roe moved")
    return raw


LAYOUTS = {
    "clean.fif": files.recording,
    "spelling.edf": lambda: files.recording(["EEG CP3-REF", "EEG CP4-REF", "EEG FPz-REF"]),
    "quotes.vhdr": lambda: files.recording(["C3’", "C4’", "FZ"]),
    "reversed.set": lambda: files.recording(["Fz-C3'"], [[-1, 0, 1]]),
    "theatre.edf": with_body_channels,
    "fast.edf": lambda: files.recording(["EEG C3-CPz"], BIPOLAR[:1], None, sfreq=20000.0),
    "two.set": with_two_nerves,
    "lead.vhdr": lambda: files.recording(lead=0.005),
    "jitter.fif": lambda: files.recording(lead=0.003, jitter=0.002),
    "bad.fif": with_bad_span,
    "uneven.fif": lambda: files.recording(sfreq=600.615),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_layouts_through_the_command(tmp_path, name):
    path = files.save(LAYOUTS[name](), tmp_path / name)
    assert files.command("analyze", path, "--nerve", "median", "--out", tmp_path) == 0
    found = files.results(tmp_path)
    assert (found["verdict"], found["settings"]["side"]) == ("present", "right")
    assert found["peaks"]["N20"]["latency"] == pytest.approx(files.LATENCY, abs=5e-4)
    assert found["detection"]["n_epochs"] > 85
    assert "Roe" not in (tmp_path / "results.json").read_text()


def test_edf_with_a_sub_second_start(tmp_path):
    import edfio

    data, onsets = files.parts()
    signal = edfio.EdfSignal(
        1e6 * (data[0] - data[2]), 2000, label="C3-Fz", physical_dimension="uV"
    )
    notes = [edfio.EdfAnnotation(round(t, 4), None, "Stim") for t in onsets]
    start = datetime(2020, 1, 1, 9, 0, 0, 345600, UTC).time()
    edfio.Edf([signal], starttime=start, annotations=notes).write(tmp_path / "a.edf")
    peak = mne_sep.analyze(tmp_path / "a.edf", "median", delay=0).peaks["N20"]
    assert peak.latency == pytest.approx(files.LATENCY, abs=5e-4)


def test_real_waveform_in_real_background_without_a_trigger(tmp_path):
    data, samples = rec.background()[:1].copy(), rec.stimuli(1300)
    rec.add(data[0], samples, lambda t: 6.8e-6 * rec.median_wave(t) + rec.artifact(t))
    analysis = mne_sep.analyze(
        files.save(rec.as_raw(data, ["C3-Fz"]), tmp_path / "a.edf"), "median"
    )
    assert analysis.detection.present
    assert analysis.peaks["N20"].latency == pytest.approx(0.0233, abs=4e-4)


@pytest.mark.parametrize(("count", "latency"), [(71, 0.0233), (256, 0.0193)])
def test_real_averages(tmp_path, capsys, count, latency):
    path = rec.real(f"median-eeg-{count}/median-ave.fif")
    options = ["--no-localize"] * (count == 256)
    assert files.command("analyze", path, "--nerve", "median", "--out", tmp_path, *options) == 0
    found = files.results(tmp_path)
    assert found["peaks"]["N20"]["latency"] == pytest.approx(latency, abs=1e-3)
    assert (found["verdict"], found["localization"] is None) == ("present", count == 256)
    assert any("time zero" in note for note in found["notes"]) == (count == 71)
    assert "no trials to test" in capsys.readouterr().out
    assert "no trials to test" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.parametrize("factor", [1e6, 1e3, 1e-3])
def test_wrong_units(factor):
    with pytest.warns(RuntimeWarning, match="unit is probably wrong"):
        analysis = mne_sep.analyze(files.recording(mix=factor * np.eye(3)), "median")
    assert analysis.detection.present


def test_built_derivations_suit_the_side():
    analysis = mne_sep.analyze(files.recording(), "median")
    assert {p.ch_name: p.amplitude < 0 for p in analysis.peaks.rows if p.name == "N20"} == {
        "C3'-Fz": True,
        "C3'-C4'": True,
    }


def test_wrong_side_is_pointed_out():
    with pytest.warns(RuntimeWarning, match="that of the right side"):
        mne_sep.analyze(files.recording(), "median", side="left")


def test_conditions_of_epochs_and_averages():
    raw = files.recording()
    raw.annotations.append(raw.annotations.onset + 0.11, 0, "Other")
    epochs = mne.Epochs(raw, tmin=-0.05, tmax=0.09, baseline=None, preload=True)
    averages = epochs.average(by_event_type=True)
    with pytest.warns(RuntimeWarning, match="lacks the artifact.*Other"):
        assert mne_sep.analyze(raw, "median").settings["n_stimuli"] == 110
    in_turn = files.recording(label=["Other", "Stim"] * 55)
    for inst in (in_turn, epochs, averages):
        with pytest.raises(ValueError, match="Other.*Stim.*--event"):
            mne_sep.analyze(inst, "median")
        assert mne_sep.analyze(inst, "median", event="Stim").peaks["N20"].found
