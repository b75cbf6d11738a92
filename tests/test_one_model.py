"""The steps share their mechanisms, so they agree with each other."""

from unittest import mock

import numpy as np
import pytest

import mne_sep
from mne_sep.analysis import _analyze
from tests import experiments, files


def test_without_a_side_the_model_is_fitted_once():
    raw = files.recording()
    with mock.patch.object(_analyze, "fit_response", wraps=_analyze.fit_response) as fit:
        found = mne_sep.analyze(raw, "median")
    assert fit.call_count == 1
    told = mne_sep.analyze(raw, "median", side=found.peaks.side)
    assert set(found.epochs.ch_names) == set(told.epochs.ch_names)
    assert found.peaks["N20"].latency == pytest.approx(told.peaks["N20"].latency, abs=1e-4)


def test_four_steps_measure_one_gain(rng):
    wave = 2e-5 * experiments.response("71", experiments.PAIR, experiments.TIMES)
    labels = np.repeat([0, 1], 200)
    epochs = experiments.cut(experiments.session(rng, labels, [wave, 0.6 * wave], person=0))
    before, after = epochs["a"], epochs["b"]
    limb = dict(nerve="median", side="right")
    monitor = mne_sep.Monitor(before, **limb)
    monitor.update(after)
    trials = epochs.find_single_trials(**limb).amplitude
    gains = [
        after.find_sep_peaks(**limb, template=before.average()).gain,
        monitor.trend.gain[-1],
        epochs.measure_conditions(**limb).contrast("b", "a")["N20-P25"].ratio,
        trials[200:].mean() / trials[:200].mean(),
    ]
    assert gains == pytest.approx([0.6] * 4, abs=0.04)


@pytest.mark.parametrize("amplitude", [1.5e-6, 2e-6, 3e-6])
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_the_source_step_does_not_deny_the_verdict(amplitude):
    options = dict(sensors="eeg", n_stimuli=100, rate=7.3, sfreq=1000, noise=1e-5)
    raw, _ = mne_sep.simulate_sep(amplitude=amplitude, **options)
    analysis = mne_sep.analyze(
        raw, "median", head=mne_sep.HeadModel.sphere(raw.info, spacing=0.015)
    )
    assert analysis.detection.verdict == "present"
    assert not any("stands out" in note for note in analysis.notes)
