"""The way in for MNE scripts, and epochs that are MNE's own."""

import runpy
from datetime import UTC, datetime
from pathlib import Path

import mne
import numpy as np
import pytest

import mne_sep
from tests import chains, files
from tests import recordings as rec


def onsets(raw, label):
    return mne.events_from_annotations(raw, {label: 1})[0][:, 0]


def test_all_but_the_artifact_is_kept(tmp_path):
    raw, truth = chains.recording("cap")
    raw = raw.copy().crop(0.5).set_meas_date(datetime(2020, 1, 1, tzinfo=UTC))
    raw.info["description"], raw.info["bads"] = "second visit", ["O1"]
    raw.set_annotations(mne.Annotations([2, 3], [0.1, 0], ["BAD_moved", "eyes closed"]))
    raw.save(tmp_path / "a_raw.fif")
    raw = mne.io.read_raw_fif(tmp_path / "a_raw.fif")
    out = mne_sep.repair_artifact(raw)
    assert not raw.preload
    assert len(raw.annotations) == 2
    assert mne.utils.object_diff(out.info, raw.info) == ""
    assert out.first_samp == raw.first_samp
    np.testing.assert_array_equal(onsets(out, "stimulus/1"), truth.events[:, 0])
    np.testing.assert_array_equal(onsets(out, "eyes closed"), onsets(raw, "eyes closed"))
    np.testing.assert_array_equal(out.get_data("STI"), raw.get_data("STI"))
    np.testing.assert_array_equal(out.get_data(stop=900), raw.get_data(stop=900))
    # The bad channel's pulse is bridged too.
    assert np.abs(np.diff(out.get_data("eeg"))).max() < 4e-5 < np.diff(raw.get_data("O1")).max()


@pytest.mark.parametrize("label", ["Stim", None])
@pytest.mark.parametrize("sfreq", [2000.0, 10000.0])
def test_a_filter_no_longer_rings(label, sfreq):
    out = mne_sep.repair_artifact(files.recording(label=label, sfreq=sfreq)).filter(1, 300)
    assert set(out.annotations.description) == {label or "stimulus/1"}
    peak = mne.Epochs(out, tmin=-0.05, tmax=0.1).find_sep_peaks("median")["N20"]
    assert peak.latency == pytest.approx(files.LATENCY, abs=5e-4)
    assert peak.amplitude == pytest.approx(8e-6 * rec.toy_median(files.LATENCY), rel=0.15)


def test_early_triggers_are_annotated_on_time():
    with pytest.warns(RuntimeWarning, match=r"\+5.0 ms.*new annotations"):
        out = mne_sep.repair_artifact(files.recording(lead=0.005))
    np.testing.assert_array_equal(onsets(out, "stimulus/Stim"), rec.stimuli(110, sfreq=2000.0))
    np.testing.assert_array_equal(onsets(out, "Stim") + 10, onsets(out, "stimulus/Stim"))
    peak = mne_sep.analyze(out, "median", event="Stim").peaks["N20"]
    assert peak.latency == pytest.approx(files.LATENCY, abs=5e-4)


def test_every_train_is_repaired_once_and_other_events_are_left(rng):
    data, own = rec.pink(rng, (1, 30_000), size=1e-6), rec.stimuli(100)
    clean, line = data.copy(), np.zeros(30_000)
    for code, samples in enumerate((own, own + 120), 1):
        rec.add(data[0], samples, lambda t, size=code: size * rec.artifact(t))
        line[samples] = code
    line[own[::2] + 190] = 4  # a button
    info = mne.create_info(["C3-Fz", "STI"], rec.SFREQ, ["eeg", "stim"])
    raw = mne.io.RawArray(np.vstack([data, line]), info)
    for events, labels in ((None, {1, 2}), (rec.as_events(own), {1})):
        out = mne_sep.repair_artifact(raw, events)
        assert set(out.annotations.description) == {f"stimulus/{code}" for code in labels}
        assert np.abs(out.get_data("eeg") - clean).max() < 4e-6


def test_a_long_bridge_is_seen_in_the_epochs(rng):
    """No noise is left where the N20 would be, which must not be called absent."""
    data, samples = rec.pink(rng, (1, 60_000), size=1e-6), rec.stimuli(200)
    raw = rec.as_raw(data, ["C3-Fz"])
    assert rec.cut(raw, samples).detect_response("median", side="right").verdict == "absent"
    mne.preprocessing.fix_stim_artifact(raw, rec.as_events(samples), tmin=-0.001, tmax=0.024)
    assert "artifact covers" in rec.cut(raw, samples).detect_response("median").reason


def test_what_a_repair_leaves_does_not_move_time_zero(rng):
    data, samples = rec.pink(rng, (1, 30_000), size=1e-6), rec.stimuli(100)
    rec.add(data[0], samples, lambda t: 4e-6 * rec.toy_median(t))
    data[0, samples + 4] += 5e-6
    assert rec.cut(rec.as_raw(data, ["C3-Fz"]), samples).find_sep_peaks("median").notes == []


def test_bad_input():
    with pytest.raises(TypeError, match="Raw"):
        mne_sep.repair_artifact(rec.cut(files.recording(), rec.stimuli(20)))
    with pytest.raises(ValueError, match="No stimuli"):
        mne_sep.repair_artifact(files.recording(["Fz"], [[0, 0, 1]], label=None))
    filtered = files.recording().filter(30, 300)
    with pytest.warns(RuntimeWarning, match="start from unfiltered"):
        out = mne_sep.repair_artifact(filtered)
    np.testing.assert_array_equal(out.get_data(), filtered.get_data())
    with pytest.warns(RuntimeWarning, match="unit is probably wrong"):
        mne_sep.repair_artifact(files.recording().apply_function(lambda x: 1e6 * x))


def test_our_epochs_are_mne_s():
    raw = chains.recording("cap")[0].copy()
    raw.info["description"] = "second visit"
    epochs = mne_sep.make_epochs(raw, "median", side="right", sensors=True)
    assert epochs.info["description"].startswith("second visit\n")
    epochs.info["description"] += " on Monday"
    assert not epochs.find_sep_peaks("median").side_inferred
    epochs.info["bads"] = ["F8"]
    epochs.interpolate_bads(origin=(0, 0, 0.04)).set_montage(raw.get_montage()).anonymize()
    assert epochs.find_sep_peaks("median")["N20"].found
    assert "visit" not in mne_sep.analyze(raw, "median", head=False).epochs.info["description"]


def test_runs_with_one_span_can_be_joined():
    raws = files.recording(), files.recording(rate=6.1)
    runs = [mne_sep.make_epochs(raw, "median", tmin=-0.3, tmax=0.12) for raw in raws]
    joined = mne.concatenate_epochs(runs)
    assert (joined.tmin, joined.tmax, len(joined)) == (-0.3, 0.12, 220)
    assert joined.find_sep_peaks("median")["N20"].latency == pytest.approx(files.LATENCY, abs=5e-4)
    for span in (dict(tmax=100), dict(tmin=0.1, tmax=0), dict(tmin=np.nan)):
        with pytest.raises(ValueError, match="in seconds"):
            mne_sep.make_epochs(raws[0], "median", **span)


@pytest.mark.filterwarnings("ignore:FigureCanvasAgg")
def test_the_tutorial_finds_the_truth():
    found = runpy.run_path(Path(__file__).parents[2] / "tutorials" / "11_mne_script.py")
    assert found["n20"].latency == pytest.approx(found["true_latency"], abs=chains.LATENCY)
    assert found["n20"].amplitude == pytest.approx(found["true_amplitude"], rel=chains.AMPLITUDE)
    assert np.linalg.norm(found["source"].pos - found["truth"].pos) < 0.006
