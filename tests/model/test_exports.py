"""Averages as clinical machines export them."""

import mne
import numpy as np
import pytest
from scipy import signal

import mne_sep
from benchmarks import examination
from tests import files, heads, rates
from tests import recordings as rec


def test_one_export_holds_alpha_and_shows_three_microvolts(rng):
    backgrounds = ["people", "background-eeg"] * 26
    found = np.array([examination.exported(rng, name, range(4), (0, 3e-6)) for name in backgrounds])
    rates.check_alpha(found[:, 0])
    assert found[:, 1].mean() >= 0.92


def export(wave, name, end, nave, rough=0.0):
    times = np.arange(round(end * 2500) + 1) / 2500
    data = wave(times) + rough * np.random.default_rng(0).standard_normal(len(times))
    return mne.EvokedArray(data[None], mne.create_info([name], 2500.0, "eeg"), nave=nave)


@pytest.mark.parametrize(
    ("nerve", "wave", "name", "end"),
    [("median", rec.toy_median, "C3'-Fz", 0.05), ("tibial", rec.tibial_wave, "Cz'-Fpz", 0.1)],
)
def test_judged_by_its_sweeps_and_its_roughness(nerve, wave, name, end):
    def verdict(nave, rough=0.0):
        evoked = export(lambda t: 2e-6 * wave(t), name, end, nave, rough)
        return mne_sep.analyze(evoked, nerve).detection.verdict

    assert verdict(500) == "present"
    assert verdict(10) == verdict(500, 3e-6) == "inconclusive"


@pytest.mark.parametrize("size", [-2e-3, 2e-3])
def test_the_swing_of_a_high_passed_artifact_is_no_response(size):
    def swing(times):
        sos = signal.butter(2, 30, "high", fs=2500.0, output="sos")
        return signal.sosfilt(sos, rec.artifact(times, size, size / 30, 0.005))

    assert not mne_sep.detect_response(export(swing, "CP3-Fz", 0.05, 500, 5e-8), "median").present


@pytest.mark.parametrize(("person", "latencies"), [("71", (23.3, 26.7)), ("71b", (25.2, 29.2))])
@pytest.mark.parametrize("whole", [True, False])
def test_real_people_through_the_command(tmp_path, person, latencies, whole):
    evoked = heads.average(person)
    wave = np.subtract(*evoked.get_data(["CP3", "Fz"]))
    if not whole:
        info = mne.create_info(["CP3-Fz"], evoked.info["sfreq"], "eeg")
        evoked = mne.EvokedArray(wave[None], info, evoked.tmin, nave=evoked.nave).crop(0, 0.05)
    evoked.save(tmp_path / "a-ave.fif")
    options = ("--nerve", "median", "--no-localize", "--out", tmp_path)
    assert files.command("analyze", tmp_path / "a-ave.fif", *options) == 0
    found = files.results(tmp_path)
    assert [1e3 * found["peaks"][n]["latency"] for n in ("N20", "P25")] == pytest.approx(
        latencies, abs=0.4
    )
    plain = np.ptp(np.interp(latencies, 1e3 * heads.average(person).times, wave))
    assert found["peak_to_peak"] == pytest.approx(plain, rel=0.1)


def test_each_real_export_on_its_own():
    for evoked in mne_sep.read_inomed(rec.real("inomed/median-left.txt"))[:27]:
        peaks = mne_sep.analyze(evoked, "median").peaks
        assert [peaks[n].latency for n in ("N20", "P25")] == pytest.approx(
            [0.0202, 0.0238], abs=6e-4
        )
        smooth = mne.filter.filter_data(evoked.data[0], 1e4, None, 450, method="iir")
        assert peaks.peak_to_peak == pytest.approx(np.ptp(smooth[180:260]), rel=0.1)


def test_the_mean_of_real_exports_is_not_taken_for_two_sweeps():
    series = mne_sep.read_inomed(rec.real("inomed/median-left.txt"))[:2]
    with pytest.warns(RuntimeWarning, match="mean of 2 averages"):
        analysis = mne_sep.analyze(series, "median")
    assert analysis.peaks["N20"].latency == pytest.approx(0.0204, abs=1e-3)
