"""Which events are stimuli, among cues, button presses, shams and other limbs."""

import mne
import numpy as np
import pandas as pd
import pytest

import mne_sep
from tests import experiments as sim
from tests import heads, untidy
from tests import recordings as rec

BLOCKS = [(0.9 + k * 20 / 2.3, 20 / 2.3, ("attend", "ignore")[k % 2]) for k in range(4)]


def counts(raw, **options):
    found = mne_sep.measure_conditions(raw, "median", side="right", **options)
    return {name: evoked.nave for name, evoked in found.evokeds.items()}


@pytest.mark.parametrize("lags", [(0.15, 0.3), (-0.03, -0.03), (-0.2, -0.2), (0, 0)])
@pytest.mark.parametrize("by", [None, ["attend", "ignore"]])
def test_the_artifact_tells_the_stimuli_from_other_events(rng, lags, by):
    raw, rows = untidy.recording(rng, ["shock"] * 80)
    untidy.annotated(raw, rows + BLOCKS + untidy.beside(rng, rows, "button", lags))
    with pytest.warns(RuntimeWarning, match=r"button \(40 times\) is left out"):
        assert counts(raw, by=by) == pytest.approx({"attend": 40, "ignore": 40}, abs=4)


@pytest.mark.parametrize("by", [None, ["attend", "ignore"]])
def test_without_artifacts_the_user_is_asked(rng, by):
    raw, rows = untidy.recording(rng, ["touch"] * 80, shock=False)
    untidy.annotated(raw, rows + BLOCKS + untidy.beside(rng, rows, "button", (0.1, 0.2)))
    with pytest.raises(ValueError, match=r"'touch' \(80 times\), 'button' \(40 times\).*event"):
        counts(raw, by=by)
    found = counts(raw, by=by, event="touch")
    assert found == pytest.approx({"attend": 40, "ignore": 40}, abs=4)


def test_conditions_that_take_turns_need_no_artifact(rng):
    labels = rng.permutation(["a/weak", "a/strong", "b/weak", "b/strong"] * 20).tolist()
    raw = untidy.annotated(*untidy.recording(rng, labels, shock=False))
    assert len(counts(raw)) == 4
    assert counts(raw, by=["a", "b"]) == pytest.approx({"a": 40, "b": 40}, abs=4)
    assert list(counts(raw, event="weak")) == ["a/weak", "b/weak"]
    assert list(counts(sim.cut(raw), event=["a/weak", "b"])) == ["a/weak", "b/strong", "b/weak"]


def test_a_sham_is_a_condition_but_is_not_pooled(rng):
    raw, rows = untidy.recording(rng, ["shock", "shock", "sham", "shock"] * 20, shock=False)
    shocks = np.array([round(at * untidy.SFREQ) for at, _, label in rows if label == "shock"])
    data = raw.get_data()
    sim.with_artifacts(rng, data, shocks)
    raw = untidy.annotated(rec.as_raw(data, untidy.NAMES, untidy.SFREQ), rows + BLOCKS)
    with pytest.warns(RuntimeWarning, match="20 of the 80 markers have no"):
        assert list(counts(raw)) == ["sham", "shock"]
    with pytest.warns(RuntimeWarning, match="sham"):
        assert max(counts(raw, by=["attend", "ignore"]).values()) <= 30


def test_two_stimulators_are_not_pooled(rng):
    raw, rows = untidy.recording(rng, ["1", "2"] * 40, shock=False)
    data, samples = raw.get_data(), np.array([round(at * untidy.SFREQ) for at, *_ in rows])
    for start, sizes in enumerate(([1, 0.2, 0.3], [0.2, 1, 0.3])):
        heads.add(data, samples[start::2], np.outer(sizes, rec.artifact(untidy.TIMES)))
    raw = untidy.annotated(rec.as_raw(data, untidy.NAMES, untidy.SFREQ), rows + BLOCKS)
    with pytest.raises(ValueError, match="artifacts differ"):
        counts(raw, by=["attend", "ignore"])


@pytest.mark.parametrize("shock", [True, False])
def test_epochs_of_button_presses_are_not_pooled(rng, shock):
    raw, rows = untidy.recording(rng, ["stim"] * 40, shock=shock)
    epochs = sim.cut(untidy.annotated(raw, rows + untidy.beside(rng, rows, "button", (0.15, 0.2))))
    epochs.metadata = pd.DataFrame({"half": np.repeat(["first", "second"], 30)})
    expected = (
        pytest.warns(RuntimeWarning, match="button")
        if shock
        else pytest.raises(ValueError, match="'button'")
    )
    with expected:
        assert counts(epochs, by="half") == {"first": 20, "second": 20}


def test_none_is_a_level_and_missing_values_are_counted(rng):
    epochs = sim.cut(untidy.annotated(*untidy.recording(rng, ["shock"] * 60)))
    epochs.metadata = pd.DataFrame({"Distraction": ["none", "high", None] * 20})
    with pytest.warns(RuntimeWarning, match="20 trials have no value"):
        assert counts(epochs, by="distraction") == {"high": 20, "none": 20}


@pytest.mark.parametrize("lag", [-0.15, -0.35, 0.3])
@pytest.mark.parametrize("artifact", [True, False])
def test_paired_pulses_beside_another_event(rng, lag, artifact):
    wave = 3e-5 * np.outer([0.7, -0.3], rec.toy_median(sim.TIMES))
    data, first, lags = sim.paired(rng, wave, {0.03: 0.5}, 20, period=0.8, artifact=artifact)
    pulses = np.append(first, (first + lags)[lags > 0])
    raw = sim.annotated(data, sim.PAIR, pulses, ["shock"] * len(pulses))
    raw.annotations.append(first[1:] / sim.SFREQ + lag, 0, "cue")
    if artifact:
        with pytest.warns(RuntimeWarning, match="cue"):
            found = mne_sep.measure_recovery(raw, "median")
    else:
        with pytest.raises(ValueError, match="'shock'.*'cue'"):
            mne_sep.measure_recovery(raw, "median")
        found = mne_sep.measure_recovery(raw, "median", event="shock")
    assert (found.n_single, *found.ratio["N20-P25"]) == pytest.approx((20, 0.5), abs=0.1)


def test_trigger_lines_beside_an_empty_sum(rng):
    raw, rows = untidy.recording(rng, ["1", "2", "2"] * 20, shock=False)
    lines = np.zeros((3, raw.n_times))
    for at, _, label in rows:
        lines[int(label), round(at * untidy.SFREQ)] = 1
    info = mne.create_info(["STI 014", "DIN1", "DIN2"], untidy.SFREQ, "stim")
    raw.add_channels([mne.io.RawArray(lines, info)], force_update_info=True)
    assert [len(mne_sep.find_stimuli(raw, event=name)) for name in ("DIN1", "din2")] == [20, 40]
    with pytest.raises(ValueError, match="'DIN1'"):
        mne_sep.find_stimuli(raw, event="DIN3")


@pytest.mark.parametrize("function", [mne_sep.analyze, mne_sep.measure_conditions])
def test_too_large_epochs_are_refused_before_the_search(rng, monkeypatch, function):
    raw = untidy.annotated(*untidy.recording(rng, ["shock"] * 60))
    monkeypatch.setattr("mne_sep.prepare._epochs.MAX_BYTES", 1000)
    monkeypatch.delattr("mne_sep.recording.Stimulation.spikes")
    with pytest.raises(ValueError, match="past the limit"):
        function(raw, "median")
