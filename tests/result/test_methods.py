import mne
import numpy as np
import pytest

import mne_sep
from tests import recordings as rec

STEPS = ("straight line", "exponential tail", "Line noise", "Butterworth", "3 SD rule", "weighted")


def methods(result):
    return result.report().html[-1]


def steps(result):
    text = methods(result)
    return {step for step in STEPS if step in text}


def recording(sfreq, tail, mains):
    samples = rec.stimuli(40, 4.7, sfreq)
    data = rec.pink(np.random.default_rng(0), (1, samples[-1] + round(sfreq)), sfreq, 2e-6)
    data += mains * np.sin(2 * np.pi * 50 * np.arange(data.size) / sfreq)
    rec.add(
        data[0],
        samples,
        lambda t: 8e-6 * rec.toy_median(t) + rec.artifact(t, 1e-3, tail),
        sfreq=sfreq,
    )
    raw = rec.as_raw(data, ["CP3-Fz"], sfreq)
    return raw.set_annotations(mne.Annotations(samples / sfreq, 0, "stim"))


@pytest.mark.parametrize(("tail", "mains"), [(0, 0), (5e-5, 0), (0, 3e-5)])
def test_only_steps_that_were_taken_are_named(tail, mains):
    skipped = {step for step, size in zip(STEPS[1:3], (tail, mains), strict=True) if not size}
    assert steps(mne_sep.analyze(recording(2000.0, tail, mains), "median")) == {*STEPS} - skipped


def test_the_rate_and_the_steps_travel_with_the_epochs(tmp_path):
    epochs = mne_sep.make_epochs(recording(10000.0, 5e-5, 0), "median")
    epochs.save(tmp_path / "x-epo.fif")
    text = methods(mne_sep.analyze(tmp_path / "x-epo.fif", "median"))
    assert f"analysed at {epochs.info['sfreq']:.0f} Hz (recorded at 10000 Hz)" in text
    assert "exponential tail" in text


def test_an_average_was_neither_cleaned_nor_weighted():
    average = mne.Epochs(recording(2000.0, 0, 0), tmin=-0.05, tmax=0.1).average()
    assert not steps(mne_sep.analyze(average, "median"))
