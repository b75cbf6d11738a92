import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

import mne_sep
from tests import recordings as rec

PLAIN = dict(blank=0, taper=0)


def as_epochs(data, sfreq=1000.0):
    return mne.EpochsArray(1e-5 * data, mne.create_info(data.shape[1], sfreq, "eeg"))


@pytest.mark.parametrize(
    ("method", "count", "published"),
    [
        ("msc", 500, 0.0060),
        ("lord", 500, 0.0073),
        ("mcsm", 100, 0.0300),
        ("mcsm", 800, 0.0037),
        ("csm", 100, 0.0300),
    ],
)
def test_published_critical_values(rng, method, count, published):
    spectrum = as_epochs(rng.standard_normal((count, 2, 64))).compute_ord(method)
    assert round(spectrum.critical, 4) == published


@given(st.integers(10, 40), st.integers(32, 99).filter(lambda n: n % 10 != 1), st.integers(0, 99))
def test_msc_equals_scipy(count, size, seed):
    data = np.random.default_rng(seed).standard_normal((count, 1, size))
    train = np.tile(signal.unit_impulse(size), count)
    freqs, expected = signal.coherence(train, data.ravel(), 1000, "boxcar", size, 0, detrend=False)
    tested = (freqs > 0) & (freqs < 499.9)
    for method in ("msc", "mmsc", "lord"):  # all three are the same for one channel
        spectrum = mne_sep.compute_ord(as_epochs(data), method, **PLAIN)
        np.testing.assert_allclose(spectrum.freqs, freqs[tested])
        np.testing.assert_allclose(spectrum.statistic[0], expected[tested], atol=1e-10, rtol=0)


@pytest.mark.parametrize("method", ["msc", "csm", "mcsm", "mmsc", "lord"])
def test_false_alarms_and_a_sinusoid(rng, method):
    data = rng.standard_normal((80, 3, 4000))
    data += np.sin(2 * np.pi * 37 * np.arange(4000) / 1000)
    if method == "mmsc":
        data[:, 2] = data[:, 0] - data[:, 1]  # as C3-Fz, C4-Fz and C3-C4
    spectrum = as_epochs(data).compute_ord(method, **PLAIN)
    assert spectrum.detected[:, spectrum.freqs == 37].all()
    assert 0.035 < spectrum.detected.mean() < 0.065
    np.testing.assert_array_equal(spectrum.detected, spectrum.pvalue < 0.05)


def test_real_steady_state():
    content = np.load(rec.real("steady-state/assr-50db.npz"))
    for options in ({}, PLAIN):
        spectrum = as_epochs(1e5 * content["x"][:, None]).compute_ord(**options)
        wanted = np.isin(spectrum.freqs, content["freqs"])
        assert spectrum.detected[0, wanted].sum() == 8
        assert spectrum.detected[0, ~wanted].mean() < 0.08


def test_offset_artifact_and_locked_mains(rng):
    shares = []
    for tau in np.geomspace(0.001, 0.01, 12):
        samples = rec.stimuli(100, 5.0)
        data = rec.pink(rng, (1, samples[-1] + 600)) + 2e-4
        data += 2e-5 * np.sin(2 * np.pi * 50 * np.arange(data.size) / 1200)
        rec.add(data[0], samples, lambda t, tau=tau: rec.artifact(t, tau=tau))
        spectrum = rec.cut(rec.as_raw(data, ["Cz"]), samples).compute_ord()
        shares.append(spectrum.detected.mean())
    np.testing.assert_allclose(spectrum.freqs[:3], [5, 10, 15])
    assert 50 in spectrum.freqs[spectrum.excluded]
    assert np.mean(shares) < 0.08


def test_bins_are_harmonics_after_decimation(rng):
    epochs = rec.sweeps(rng, 30, real=False, rate=8).decimate(2, verbose="error")
    assert epochs.compute_ord().resolution == pytest.approx(8)


def test_bad_input(rng):
    data = rng.standard_normal((20, 3, 200))
    epochs = as_epochs(data)
    for options, message in [
        (dict(method="x"), "Unknown method"),
        (dict(tmax=9), "outside the epochs"),
        (dict(alpha=5), "alpha"),
        (dict(fmin=1, fmax=2), "No frequency"),
        (dict(blank=3), "in seconds"),
    ]:
        with pytest.raises(ValueError, match=message):
            epochs.compute_ord(**options)
    with pytest.raises(TypeError, match="no trials"):
        mne_sep.compute_ord(epochs.average())
    data[:, 1], data[:, 2] = 0, data[:, 0]
    with pytest.warns(RuntimeWarning, match="1 is flat, 2 duplicates 0"):
        assert as_epochs(data).compute_ord().ch_names == ["0"]
    with pytest.raises(ValueError, match="NaN"):
        as_epochs(np.where(data[:, :1] > 3, np.nan, data[:, :1])).compute_ord()


def test_driving_band_of_two_rates(rng):
    spectra = []
    for rate in [4.91] * 5 + [5.13] * 5:
        times = np.arange(round(3000 / rate)) / 3000
        wave = sum(np.sin(2 * np.pi * (k * rate * times + rng.random())) for k in range(3, 13))
        data = rng.standard_normal((500, 2, len(times))) + 0.02 * wave
        spectra.append(as_epochs(data, 3000.0).compute_ord("lord"))
    band = mne_sep.find_driving_band(spectra)
    np.testing.assert_allclose(band.band, np.array([3, 12]) * 5.02, rtol=0.003)
    assert len(band.to_data_frame()) == len(band.harmonics)
    assert "15-60 Hz" in band.plot().axes[0].get_title()
