import mne
import numpy as np
import pytest

import mne_sep
from benchmarks.peaks import clean_template, draw
from tests import rates
from tests import recordings as rec


def average(wave, name="C3'-Fz", sfreq=1000.0, tmin=-0.05):
    times = np.arange(round(tmin * sfreq), round(0.12 * sfreq)) / sfreq
    return mne.EvokedArray(
        4e-6 * wave(times)[None], mne.create_info([name], sfreq, "eeg"), times[0]
    )


def test_real_averages():
    evoked = mne.read_evokeds(rec.real("median-eeg-71/median-ave.fif"))[0]
    peaks = mne_sep.find_sep_peaks(evoked, "median")
    assert (peaks.side, peaks.side_inferred, peaks["N20"].ch_name) == ("right", True, "CP3-Fz")
    assert peaks["N20"].latency == pytest.approx(0.0233, abs=3e-4)
    assert peaks["N20"].amplitude == pytest.approx(-3.9e-6, rel=0.1)
    dense = mne.read_evokeds(rec.real("median-eeg-256/median-ave.fif"))[0]
    for inst in (dense, dense.copy().set_montage(None)):
        assert mne_sep.find_sep_peaks(inst, "median")["N20"].latency == pytest.approx(
            0.0193, abs=5e-4
        )


@pytest.mark.parametrize("method", ["auto", "walsh"])
@pytest.mark.parametrize("sfreq", [600.615, 1000.0, 6400.0, 20000.0])
@pytest.mark.parametrize("tmin", [-0.05, 0])
def test_finer_than_a_sample(method, sfreq, tmin):
    evoked = average(
        lambda t: rec.bumps(t, (0.0214, 0.002, -1), (0.030, 0.0025, 0.8)), sfreq=sfreq, tmin=tmin
    )
    peaks = mne_sep.find_sep_peaks(evoked, "median", method=method)
    assert peaks["N20"].latency == pytest.approx(0.0214, abs=2e-4)
    assert peaks["P25"].latency == pytest.approx(0.030, abs=2e-4)
    assert peaks.peak_to_peak == pytest.approx(7.2e-6, rel=0.08)


@pytest.mark.parametrize(
    ("nerve", "name", "sign", "side"),
    [
        ("median", "Fz-C3'", -1, "right"),
        ("median", "C3-C4", 1, "right"),
        ("median", "C3-C4", -1, "left"),
        ("tibial", "Fpz'-Cz'", -1, None),
    ],
)
def test_polarity_and_side(nerve, name, sign, side):
    wave, latency = (rec.toy_median, 0.020) if nerve == "median" else (rec.tibial_wave, 0.039)
    peaks = mne_sep.find_sep_peaks(average(lambda t: sign * wave(t), name), nerve)
    peak = next(iter(peaks.values()))
    assert peak.latency == pytest.approx(latency, abs=3e-4)
    assert np.sign(peak.amplitude) == sign * np.sign(wave(np.array(latency)))
    assert peaks.side == side


@pytest.mark.parametrize(
    "wave",
    [
        lambda t: -10 * t,
        lambda t: rec.bumps(t, (0.046, 0.003, -1)),  # the window's edge is lowest
        lambda t: rec.bumps(t, (0.021, 0.002, 1)),
        lambda t: -5 * np.exp(-t / 0.01) * (t >= 0),
    ],
)
def test_not_found_where_there_is_none(wave):
    peak = mne_sep.find_sep_peaks(average(wave), "median", side="right")["N20"]
    assert not peak.found
    assert np.isnan(peak.latency)


@pytest.mark.parametrize("prepared", [True, False])
def test_rate_locked_to_the_mains(prepared):
    raw, truth = mne_sep.simulate_sep(rate=5, n_stimuli=300, noise=5e-6, sfreq=1200)
    epochs = mne_sep.make_epochs(raw, "median") if prepared else rec.cut(raw, truth.events[:, 0])
    peaks = epochs.find_sep_peaks("median")
    assert peaks.side == "right"
    assert peaks["N20"].latency == pytest.approx(truth.latencies["N20"], abs=5e-4)


def test_other_windows():
    late = average(lambda t: rec.toy_median(t - 0.013))
    protocol = mne_sep.get_protocol("median").with_windows(N20=(0.026, 0.040))
    assert mne_sep.find_sep_peaks(late, protocol)["N20"].latency == pytest.approx(0.033, abs=2e-4)


def test_noise_alone(rng):
    runs = [rec.sweeps(rng, 10, real=False) for _ in range(52)]
    for insts in (runs, [run.average() for run in runs]):
        rates.check_alpha(mne_sep.find_sep_peaks(inst, "median")["N20"].found for inst in insts)


def test_all_components_table_and_plot():
    raw, truth = mne_sep.simulate_sep(side="left", n_stimuli=300, noise=4e-6)
    peaks = mne_sep.make_epochs(raw, "median").find_sep_peaks("median")
    assert peaks.side == "left"
    for name, latency in truth.latencies.items():
        assert peaks[name].latency == pytest.approx(latency, abs=7e-4), name
        assert peaks[name].latency_ci[0] < peaks[name].latency < peaks[name].latency_ci[1]
    assert peaks.interpeak["N13-N20"] == peaks["N20"].latency - peaks["N13"].latency
    table = peaks.to_data_frame()
    assert table.best.sum() == 5 < len(table)
    assert len(peaks.plot().axes) == 4


@pytest.mark.parametrize("gain", [1, 0.5])
def test_template_from_ten_real_trials(rng, gain):
    errors, gains, covered = [], [], []
    for _ in range(40):
        epochs, shift = draw(rng, "median", 10, 7 * gain)
        peaks = epochs.find_sep_peaks("median", template=clean_template("median", 7, epochs))
        errors.append(abs(peaks.shift - shift))
        gains.append(peaks.gain)
        low, high = peaks["N20"].amplitude_ci
        covered.append(low < -4e-6 * gain < high)
    assert np.mean(errors) < (0.0006 if gain == 1 else 0.0013)
    assert np.mean(gains) == pytest.approx(gain, abs=0.07)
    assert np.mean(covered) > 0.88


def test_noise_in_a_template_does_not_lower_the_gain(rng):
    clear = rec.sweeps(rng, 300, 7e-6, real=False)
    templates = [rec.sweeps(rng, 60, 7e-6, real=False).average() for _ in range(12)]
    gains = [clear.find_sep_peaks("median", template=one).gain for one in templates]
    assert np.mean(gains) == pytest.approx(1, abs=0.1)


def test_in_much_noise_a_template_stays_near_its_latency(rng):
    template = rec.sweeps(rng, 1000, 7e-6, real=False).average()
    runs = [rec.sweeps(rng, 10, 1e-6, real=False) for _ in range(20)]
    shifts = [run.find_sep_peaks("median", template=template).shift for run in runs]
    assert np.std(shifts) < 0.002


def test_walsh_takes_the_first_trough_and_not_the_sharpest():
    def wave(times):
        return rec.toy_median(times) + rec.bumps(times, (0.034, 0.001, -2))

    peaks = mne_sep.find_sep_peaks(average(wave, sfreq=2500.0), "median", method="walsh")
    assert peaks["N20"].latency == pytest.approx(0.02, abs=1e-3)


def test_template_over_dependent_derivations(rng):
    def epochs(count, shift, gain):
        samples = rec.stimuli(count)
        data = rec.pink(rng, (2, samples[-1] + 600), size=3e-6)
        rec.add(data[0], samples, lambda t: rec.toy_median(t - shift), gains=gain * 8e-6)
        names = ["C3-Fz", "C3-CPz", "C3-C4"]
        return rec.cut(rec.as_raw(np.array([data[0], data[0] - data[1], data[1]]), names), samples)

    template = epochs(200, 0, 1).average().resample(2000)
    peaks = epochs(30, 0.002, 0.6).find_sep_peaks("median", side="right", template=template)
    assert peaks["N20"].latency == pytest.approx(0.022, abs=4e-4)
    assert peaks.gain == pytest.approx(0.6, abs=0.12)


def test_bad_input(rng):
    epochs = rec.sweeps(rng, 10, real=False)
    for inst, options, message in [
        (epochs, dict(method="template"), "needs a template"),
        (epochs, dict(template=epochs.average()), "template shows no N20"),
        (epochs, dict(side="both"), "Unknown side"),
        (epochs.copy().crop(None, 0.015), {}, "outside the epoch"),
    ]:
        with pytest.raises(ValueError, match=message):
            inst.find_sep_peaks("median", **options)
    with pytest.warns(RuntimeWarning, match="known derivation"):
        assert mne_sep.find_sep_peaks(average(rec.toy_median, "ch1"), "median")["N20"].found


@pytest.mark.parametrize(
    ("nerve", "latency"),
    [("median", 0.0135), ("median", 0.037), ("tibial", 0.026), ("tibial", 0.066)],
)
def test_from_a_child_to_a_long_delay(nerve, latency):
    wave, usual = (rec.toy_median, 0.020) if nerve == "median" else (rec.tibial_wave, 0.039)
    name = "C3'-Fz" if nerve == "median" else "CPz-Fpz"
    peaks = mne_sep.find_sep_peaks(average(lambda t: wave(t + usual - latency), name), nerve)
    assert next(iter(peaks.values())).latency == pytest.approx(latency, abs=4e-4)
    assert "unusually" in peaks.notes[0]


@pytest.mark.parametrize(
    "later",
    [
        [(0.026, 0.002, 6), (0.034, 0.003, -7)],
        [(0.0235, 0.0013, 1.5), (0.028, 0.0016, -0.9), (0.035, 0.003, 1.3), (0.048, 0.008, 0.8)],
    ],
    ids=["giant", "W shape"],
)
def test_the_first_wave_is_taken(later):
    evoked = average(lambda t: rec.bumps(t, (0.020, 0.0015, -1), *later), sfreq=2500.0, tmin=0)
    assert mne_sep.find_sep_peaks(evoked, "median")["N20"].latency == pytest.approx(0.02, abs=5e-4)


def test_real_p25_below_the_baseline_and_marks_on_the_curve():
    evoked = mne.read_evokeds(rec.real("median-eeg-71b/median-ave.fif"))[0]
    peaks = mne_sep.find_sep_peaks(evoked, "median")
    assert [peaks[n].latency for n in ("N20", "P25")] == pytest.approx([0.0252, 0.0292], abs=6e-4)
    curve = peaks.curves[peaks["N20"].ch_name]
    assert curve.at(peaks["N20"].latency) == pytest.approx(peaks["N20"].amplitude, rel=0.15)
    assert peaks.plot(negative_up=True).axes[0].yaxis_inverted()
