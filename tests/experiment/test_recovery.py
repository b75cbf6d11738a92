import mne
import numpy as np
import pytest

import mne_sep
from tests import experiments as sim
from tests import heads
from tests import recordings as rec

PAIR = "N20-P25"
RATIOS = {0.005: 0.3, 0.02: 0.5, 0.2: 1.0}
WAVE = 3e-5 * np.outer([0.7, -0.3], rec.toy_median(sim.TIMES))


def recording(marks, ratios=RATIOS, count=30):
    artifact = marks in ("first", "none")
    data, first, lags = sim.paired(np.random.default_rng(0), WAVE, ratios, count, artifact=artifact)
    samples, labels = first, ["pulse"] * len(first)
    if marks == "both":
        samples = np.sort(np.append(first, (first + lags)[lags > 0]))
        labels = ["pulse"] * len(samples)
    elif marks == "labels":
        labels = [f"paired/{lag} ms" if lag else "single" for lag in lags]
    raw = sim.annotated(data, sim.PAIR, samples, labels)
    return raw.set_annotations(None) if marks == "none" else raw


@pytest.mark.parametrize("marks", ["first", "both", "labels", "none"])
def test_pairs_are_found_and_measured(marks):
    found = mne_sep.measure_recovery(recording(marks), "median")
    np.testing.assert_allclose(found.intervals, list(RATIOS))
    np.testing.assert_allclose(found.ratio[PAIR], list(RATIOS.values()), atol=0.1)
    assert found.ratio_ci[PAIR].shape == (3, 2)
    assert (np.ptp(found.ratio_ci[PAIR], axis=1) < 0.3).all()
    assert (found.n_single, *found.n_trials) == (30,) * 4
    assert np.abs(found.shift[PAIR]).max() < 6e-4


def test_a_fast_recording_and_its_report(tmp_path):
    ratios = {0.01: 0.4, 0.05: 0.8}
    options = dict(n_stimuli=60, rate=3.1, sfreq=10000, noise=2e-6, amplitude=1e-5, pairs=ratios)
    found = mne_sep.measure_recovery(mne_sep.simulate_sep("tibial", **options)[0], "tibial")
    np.testing.assert_allclose(found.ratio["P37-N45"], [0.4, 0.8], atol=0.08)
    found.save(tmp_path)
    assert "20 single pulses" in (tmp_path / "report.html").read_text("utf-8")
    assert len(found.to_data_frame()) == len((tmp_path / "recovery.csv").read_text().split()) - 1


@pytest.mark.parametrize(("marks", "singles"), [("first", True), ("both", False), ("none", False)])
def test_sensory_gating(marks, singles):
    rng, first = np.random.default_rng(0), rec.stimuli(45, 0.4, sim.SFREQ)
    first = first + rng.integers(200, size=len(first))
    lags = np.resize([500, 1000, 0][: 2 + singles], len(first))
    second, data = (
        (first + lags)[lags > 0],
        sim.background(rng, None, sim.PAIR, first[-1] + 2000) / 5,
    )
    heads.add(data, first, WAVE)
    heads.add(data, second, WAVE, np.where(lags == 500, 0.4, 0.8)[lags > 0])
    if marks != "both":
        sim.with_artifacts(rng, data, np.append(first, second))
    samples = np.append(first, second) if marks == "both" else first
    raw = sim.annotated(data, sim.PAIR, samples, ["S1"] * 45 + ["S2"] * (len(samples) - 45))
    found = mne_sep.measure_recovery(
        raw.set_annotations(None) if marks == "none" else raw, "median"
    )
    np.testing.assert_allclose(found.intervals, [0.5, 1])
    np.testing.assert_allclose(found.ratio[PAIR], [0.4, 0.8], atol=0.1)
    assert found.n_single == 15 * singles


def test_jittered_single_pulses_are_no_pairs():
    rng = np.random.default_rng(0)
    first = 500 + np.cumsum(rng.integers(300, 900, 120))
    pulses = np.append(first, first[::2] + 30)
    data = sim.background(rng, None, sim.PAIR, first[-1] + 900)
    heads.add(data, pulses, WAVE)
    found = mne_sep.measure_recovery(sim.annotated(data, sim.PAIR, pulses, ["x"] * 180), "median")
    assert (found.n_single, *found.intervals) == (60, 0.03)


def test_what_is_missing_is_named():
    with pytest.raises(ValueError, match="No interval"):
        mne_sep.measure_recovery(recording("first", {}), "median")
    raw = recording("labels", {0.03: 0.5})
    raw.set_annotations(raw.annotations[raw.annotations.description != "single"])
    with pytest.raises(ValueError, match="0 single pulses"):
        mne_sep.measure_recovery(raw, "median")
    with pytest.raises(TypeError, match="Raw"):
        mne_sep.measure_recovery(mne.Epochs(raw), "median")
