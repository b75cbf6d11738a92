import mne
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mne_sep
from tests import experiments as sim
from tests import recordings as rec


def vibrated(sizes, counts, seed=0, **options):
    rng = np.random.default_rng(seed)
    return sim.vibrated(rng, sim.order(rng, counts), sizes, **options)


@pytest.mark.parametrize("freq", [23.0, 22.7])
def test_amplitude_phase_and_channel(freq):
    epochs = vibrated([2e-6, 1e-6], [40, 40], freq=freq, names=("C3", "C4"), phases=[0.5, -2.5])
    # Mains that is locked to the trials, and an offset.
    epochs.get_data(copy=False)[:] += 1e-3 + 1e-4 * np.sin(2 * np.pi * 50 * epochs.times)
    before = epochs.get_data()
    found = epochs.measure_steady_state([freq, 31])
    for name, size, phase in (("a", 2e-6, 0.5), ("b", 1e-6, -2.5)):
        assert found.amplitude[name][0] == pytest.approx(size, abs=2e-7)
        assert found.phase[name][0] == pytest.approx(phase, abs=0.2)
        assert found.verdict[name] == ["present", "inconclusive"]
    assert found.rows[0]["ch_name"] == "C3"
    low, high = found.contrast("a", "b")[freq].ratio_ci
    assert 1.5 < low < 2 < high < 3
    np.testing.assert_array_equal(epochs.get_data(), before)


def test_noise_adds_nothing():
    rng, freqs = np.random.default_rng(0), np.arange(61.0, 100)
    for count in (1, 6):
        info = mne.create_info(count, 250.0, "eeg")
        epochs = mne.EpochsArray(rng.normal(0, 1e-5, (30, count, 250)), info)
        table = epochs.measure_steady_state(freqs).to_data_frame()
        plain = np.abs(np.fft.rfft(epochs.average().data)[:, 61:100]).max(axis=0).mean() / 125
        assert abs(table.amplitude.mean()) < 0.4 * plain
        assert table.found.mean() < 0.15


def test_the_real_response_and_its_halves(tmp_path):
    real = np.load(rec.real("steady-state/assr-50db.npz"))
    epochs = mne.EpochsArray(real["x"][:, None], mne.create_info(["Cz"], 1000.0, "eeg"))
    found = epochs.measure_steady_state(real["freqs"])
    plain = np.abs(np.fft.rfft(real["x"].mean(axis=0)))[real["freqs"].astype(int)] / 500
    low, high = found.amplitude_ci["1"].T
    assert found.verdict["1"] == ["present"] * 8
    assert ((low > 0) & (low < plain) & (plain < high)).all()
    epochs.metadata = pd.DataFrame({"half": np.repeat(["first", "second"], 120)})
    halves = epochs.measure_steady_state(real["freqs"], by="half")
    assert min(effect.pvalue for effect in halves.contrast("first", "second").values()) > 0.05
    halves.save(tmp_path)
    assert len(pd.read_csv(tmp_path / "steady_state.csv")) == 16


def test_a_group(tmp_path):
    people = {k: vibrated([1.5e-6, 1e-6], [12, 12], k).measure_steady_state(23) for k in range(4)}
    group = mne_sep.summarize_group(people)
    sizes = [[one.amplitude[name][0] for one in people.values()] for name in "ab"]
    assert group.contrast("a", "b")["23 Hz"].t == pytest.approx(stats.ttest_rel(*sizes).statistic)
    group.save(tmp_path)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "Steady-state responses at 23 Hz were analysed at 1000 Hz" in page
    assert "least-squares fit of" not in page


def test_a_raw_is_cut_by_its_annotations():
    rng, starts = np.random.default_rng(0), 500 + 1537 * np.arange(24)
    data, wave = rng.normal(0, 3e-6, (1, 38000)), 1e-6 * np.cos(2 * np.pi * 0.025 * np.arange(800))
    for start in starts:
        data[0, start : start + 800] += wave
    raw = mne.io.RawArray(data, mne.create_info(["C3"], 1000.0, "eeg"), first_samp=777)
    raw.set_annotations(mne.Annotations(starts / 1000, 0.8, "buzz"))
    assert mne_sep.measure_steady_state(raw, 25).amplitude["buzz"] == pytest.approx(1e-6, rel=0.1)
    raw.annotations.duration[:] = 0
    with pytest.warns(RuntimeWarning, match="until the next, 1.54 s"):
        mne_sep.measure_steady_state(raw, 25)
    late = mne_sep.measure_steady_state(raw, 25, tmin=0.21, tmax=0.8)
    assert late.phase["buzz"] == pytest.approx(0, abs=0.1)


def test_hands_may_be_conditions():
    epochs = vibrated([2e-6, 1e-6], [12, 12])
    epochs.event_id = {"tactile left": 1, "tactile right": 2}
    assert list(epochs.measure_steady_state(23).amplitude) == list(epochs.event_id)


def test_mains_is_no_response():
    epochs = vibrated([2e-6], [20], freq=50)
    with pytest.warns(RuntimeWarning, match="50 Hz could be the mains"):
        assert epochs.measure_steady_state(50).verdict["a"] == ["inconclusive"]
    epochs.info["line_freq"] = 60
    assert epochs.measure_steady_state(50).verdict["a"] == ["present"]


def test_mistakes_are_named():
    epochs = vibrated([1e-6], [12])
    for freqs, message in (
        ([], "1 to 100 frequencies"),
        ("high", "1 to 100 frequencies"),
        (600, "below 500 Hz"),
        ([23, 23.2], "1 Hz apart"),
        (1, "2 Hz or more"),
    ):
        with pytest.raises(ValueError, match=message):
            epochs.measure_steady_state(freqs)
    with pytest.raises(ValueError, match="outside the epochs"):
        epochs.measure_steady_state(23, tmax=800)
    with pytest.raises(ValueError, match="make_fixed_length_epochs"):
        mne_sep.measure_steady_state(mne.io.RawArray(epochs.get_data()[0], epochs.info), 23)
    with pytest.raises(TypeError, match="needs its trials"):
        mne_sep.measure_steady_state(epochs.average(), 23)
