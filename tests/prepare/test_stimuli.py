import mne
import numpy as np
import pytest

import mne_sep
from tests import recordings as rec


def with_artifacts(rng, seconds, sfreq=2000.0, heart=True):
    samples = np.round(np.asarray(seconds) * sfreq).astype(int)
    data = rec.pink(rng, (2, round(45 * sfreq)), sfreq)
    rec.add(data[0], samples, lambda t: rec.artifact(t, 4e-4), sfreq)
    beats = np.round(np.cumsum(rng.uniform(0.78, 0.82, 54)) * sfreq).astype(int)
    for row in data if heart else ():
        rec.add(
            row, beats, lambda t: rec.bumps(t, (0.03, 0.005, 1.5e-3), (0.045, 0.004, -5e-4)), sfreq
        )
    data[:, round(20 * sfreq) : round(21 * sfreq)] += 4e-5 * rng.standard_normal((2, round(sfreq)))
    return rec.as_raw(data, ["C3-Fz", "C4-Fz"], sfreq, first_samp=777), samples + 777


@pytest.mark.parametrize("sfreq", [600.615, 2000.0, 20000.0])
@pytest.mark.parametrize("rate", [2.7, 29.0])
def test_artifacts_with_pause_misses_and_heartbeats(rng, sfreq, rate):
    seconds = np.concatenate([np.arange(1, 18, 1 / rate), np.arange(27.03, 44, 1 / rate)])
    seconds = np.delete(seconds, [7, 20, 21])
    raw, truth = with_artifacts(rng, seconds, sfreq)
    np.testing.assert_allclose(mne_sep.find_stimuli(raw)[:, 0], truth, atol=1)


def test_jittered_and_changing_rates(rng):
    jittered = np.cumsum(rng.uniform(0.15, 0.35, 70))
    two_rates = np.concatenate([np.arange(1, 19, 1 / 4.7), np.arange(22, 44, 1 / 3.1)])
    for seconds in (jittered, two_rates):
        raw, truth = with_artifacts(rng, seconds)
        np.testing.assert_allclose(mne_sep.find_stimuli(raw)[:, 0], truth, atol=1)


def test_heartbeats_and_noise_are_no_stimuli(rng):
    with pytest.raises(ValueError, match="No stimuli found"):
        mne_sep.find_stimuli(with_artifacts(rng, [])[0])


def test_real_background_has_no_stimuli():
    with pytest.raises(ValueError, match="No stimuli found"):
        mne_sep.find_stimuli(rec.as_raw(rec.background()[:2], ["Cz", "POz"]))


def test_one_sample_triggers_with_two_codes():
    line = np.zeros((1, 9000))
    line[0, ::400], line[0, 201::400] = 3, 5
    raw = mne.io.RawArray(line, mne.create_info(["STI"], 1000.0, "stim"), first_samp=50)
    with pytest.raises(ValueError, match=r"3 \(23 times\), 5 \(22 times\)"):
        mne_sep.find_stimuli(raw)
    np.testing.assert_array_equal(
        mne_sep.find_stimuli(raw, event=3)[:, 0], np.arange(50, 9050, 400)
    )


def test_annotations_and_their_free_text(rng):
    raw = rec.as_raw(rec.pink(rng, (1, 24000)), ["Cz"], first_samp=600)
    onsets = np.arange(1, 16.0)
    raw.set_annotations(
        mne.Annotations([*onsets, 0.5], 0, ["Stimulus/S  1"] * 15 + ["Jane Roe moved"])
    )
    np.testing.assert_array_equal(mne_sep.find_stimuli(raw)[:, 0], 600 + 1200 * onsets)
    assert len(mne_sep.find_stimuli(raw, event=1)) == 15
    with pytest.raises(ValueError, match="No event") as error:
        mne_sep.find_stimuli(raw, event="other")
    assert "Roe" not in str(error.value)
