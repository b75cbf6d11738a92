import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mne_sep
from mne_sep.peaks._published import amuse, screen, walsh
from tests import recordings as rec

TIMES = np.arange(640) / 6400


def test_amuse_separates_known_sources(rng):
    sources = np.array(
        [np.sin(2 * np.pi * f * TIMES) for f in (60, 310, 900)] + [rng.standard_normal(640)]
    )
    found = amuse(rng.standard_normal((4, 4)) @ sources).sources
    assert np.abs(np.corrcoef(sources, found)[:4, 4:]).max(axis=1).min() > 0.99


@given(st.integers(2, 12), st.integers(0, 99), st.sampled_from([1e-6, 1.0]))
def test_amuse_reconstructs_exactly(count, seed, unit):
    trials = unit * np.random.default_rng(seed).standard_normal((count, 100))
    trials[-1] = trials[0]  # so the rank is not full
    parts = amuse(trials)
    np.testing.assert_allclose(
        parts.mixing @ parts.sources + parts.offset, trials, atol=1e-12 * unit
    )


def test_rhythm_is_removed_in_any_unit(rng):
    signal = 5 * rec.bumps(
        TIMES, (0.039, 0.003, 1), (0.048, 0.003, -1)
    ) + 0.3 * rng.standard_normal((10, 1, 640))
    hum = 5 * np.sin(2 * np.pi * (180 * TIMES + rng.random((10, 1, 1))))
    info = mne.create_info(["Cz-Fz"], 6400.0, "eeg")
    epochs = mne.EpochsArray(1e-6 * (signal + hum), info)
    cleaned = 1e6 * epochs.apply_amuse().get_data()
    assert (cleaned - signal)[..., 30:].std() < 0.2 * hum.std()
    with pytest.warns(RuntimeWarning, match="unit"):
        in_microvolts = mne.EpochsArray(signal + hum, info).apply_amuse()
    np.testing.assert_allclose(in_microvolts.get_data(), cleaned, atol=1e-8)
    np.testing.assert_array_equal(epochs.get_data(), 1e-6 * (signal + hum))
    assert "2 of 10 removed" in mne_sep.plot_amuse(epochs).axes[0].get_title()


def test_walsh_is_the_papers_convolution(rng):
    wave = rng.standard_normal(640)
    values, times = walsh(wave, TIMES, 6400.0)
    np.testing.assert_allclose(values, np.convolve(wave, [1, -1, -1, 1], "valid") / 4)
    assert times[0] == pytest.approx(1.5 / 6400)


def test_screening(rng):
    slow = np.sin(2 * np.pi * 20 * TIMES)
    trials = np.array([10 * slow, 40 * slow, 3 * rng.standard_normal(640)])
    assert screen(trials, 6400.0, 25).tolist() == [True, False, False]


def test_whole_chain(rng):
    epochs = rec.sweeps(rng, 40, 40e-6, rec.tibial_wave, "Cz-Fz", real=False)
    peaks = epochs.find_sep_peaks("tibial", method="amuse-walsh")
    assert peaks["P37"].latency == pytest.approx(0.039, abs=0.0015)
    with pytest.raises(TypeError, match="no trials"):
        mne_sep.find_sep_peaks(epochs.average(), "tibial", method="amuse-walsh")
