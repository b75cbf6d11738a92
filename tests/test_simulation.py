import mne
import numpy as np
import pytest

import mne_sep
from tests import recordings as rec

CLEAN = dict(noise=0, mains=0, drift=0, artifact=0, jitter=0, n_stimuli=5)


@pytest.mark.parametrize(
    ("nerve", "pair", "name", "sign"),
    [("median", ["CP3", "Fz"], "N20", -1), ("tibial", ["CPz", "Fpz"], "P37", 1)],
)
def test_truth_is_in_the_recording(nerve, pair, name, sign):
    raw, truth = mne_sep.simulate_sep(nerve, amplitude=3e-6, **CLEAN)
    events = mne.find_events(raw, shortest_event=1)
    np.testing.assert_array_equal(events, truth.events)
    evoked = rec.cut(raw, events[:, 0]).average()
    wave = np.subtract(*evoked.get_data(pair))
    assert np.ptp(wave) == pytest.approx(3e-6, rel=0.01)
    assert evoked.times[(sign * wave).argmax()] == pytest.approx(truth.latencies[name], abs=3e-4)


def test_defaults_are_hard_and_seeded():
    raw, _ = mne_sep.simulate_sep(n_stimuli=50, trigger=False)
    assert "stim" not in raw
    assert raw.get_data().std(axis=1).min() > 15e-6
    again, _ = mne_sep.simulate_sep(n_stimuli=50, trigger=False)
    np.testing.assert_array_equal(raw.get_data(), again.get_data())


def test_own_background_and_waveform(rng):
    noise, wave = rec.pink(rng, (1, 9000)), 1e-6 * rec.toy_median(np.arange(100) / 1200)
    options = dict(sfreq=1200, amplitude=0, background=noise, waveform=wave)
    raw, truth = mne_sep.simulate_sep(**CLEAN, **options)
    expected = noise[0, : raw.n_times].copy()
    for sample in truth.events[:, 0]:
        expected[sample : sample + 100] += wave
    np.testing.assert_allclose(np.subtract(*raw.get_data(["CP3", "Fz"])), expected, atol=1e-15)
    with pytest.raises(ValueError, match="background needs"):
        mne_sep.simulate_sep(background=noise)
