"""Every answer is on a curve that the figure draws."""

import csv
import html
import json
import tempfile
from pathlib import Path

import mne
import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from matplotlib.colors import same_color

import mne_sep
from benchmarks import examination, ward
from tests import curves, files, heads
from tests import recordings as rec

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
seeds = st.integers(0, 2**32 - 1)


def check_figure(figure, peaks):
    """Each peak has a mark at its printed place, on the black line of its derivation's panel."""
    for peak in (one for one in peaks.values() if one.found):
        x, y = 1e3 * peak.latency, 1e6 * peak.amplitude
        assert any(
            any(peak.ch_name in ax.get_title(place) for place in ("left", "right"))
            and any(
                one.get_marker() == "o" and np.allclose(one.get_xydata(), [x, y])
                for one in ax.lines
            )
            and any(
                same_color(one.get_color(), "k")
                and np.isclose(curves.drawn_at(*one.get_data(), x), y)
                for one in ax.lines
            )
            for ax in figure.axes
        ), peak


def check_files(analysis):
    with tempfile.TemporaryDirectory() as folder:
        analysis.save(folder)
        page = html.unescape((Path(folder) / "report.html").read_text("utf-8"))
        stored = json.loads((Path(folder) / "results.json").read_text("utf-8"))
    n_found = sum(one.found for one in analysis.peaks.rows)
    n_best = sum(one.found for one in analysis.peaks.values())
    assert ("Other derivations" in page) == (n_found > n_best)
    assert stored["verdict"] == analysis.levels["cortical"]
    for peak in (one for one in analysis.peaks.values() if one.found):
        drawn = 1e6 * analysis.peaks.curves[peak.ch_name].at(peak.latency)
        assert f"{peak.name} at {1e3 * peak.latency:.1f} ms" in page
        assert f"), {drawn:z.1f} µV (" in page
        assert 1e6 * stored["peaks"][peak.name]["amplitude"] == pytest.approx(drawn)


@settings(max_examples=4, phases=[Phase.generate])
@given(seeds)
def test_analyze_and_its_report(seed):
    inst, options, case = ward.admit(np.random.default_rng(seed), range(4))
    analysis = mne_sep.analyze(inst, case.nerve, head=False, **options)
    assert not curves.faults(analysis.peaks, analysis.detection.verdict, case.nerve)
    check_figure(analysis.plot(show=False), analysis.peaks)
    check_files(analysis)


@settings(max_examples=8, phases=[Phase.generate])
@given(
    seed=seeds,
    nerve=st.sampled_from(["median", "tibial"]),
    amplitude=st.sampled_from([0, 1e-6, 3e-6, 2e-5]),
    method=st.sampled_from(["auto", "auto", "walsh", "template"]),
)
def test_the_steps_one_by_one(seed, nerve, amplitude, method):
    options = dict(nerve=nerve, n_stimuli=80, noise=4e-6, sfreq=1200, rate=6.7)
    epochs = mne_sep.make_epochs(
        mne_sep.simulate_sep(amplitude=amplitude, seed=seed, **options)[0], nerve
    )
    template = None
    if method == "template":
        raw = mne_sep.simulate_sep(amplitude=2e-5, **options)[0]
        template = mne_sep.make_epochs(raw, nerve).average()
    peaks = epochs.find_sep_peaks(nerve, method=method, template=template)
    check_figure(peaks.plot(show=False), peaks)
    if method == "auto":
        assert not curves.faults(peaks, epochs.detect_response(nerve).verdict, nerve)


@settings(max_examples=3, phases=[Phase.generate])
@given(seeds, st.sampled_from(["median", "tibial"]), st.sampled_from(examination.LEVELS))
def test_examine(seed, nerve, level):
    rng = np.random.default_rng(seed)
    limbs = {
        f"{nerve} {side}": examination.limb(rng, seed % 4, nerve, side, seed, fault)[0]
        for side, fault in (("left", level), ("right", None))
    }
    exam = mne_sep.examine(limbs)
    figure = exam.plot(show=False)
    for (_, side), analysis in exam.items():
        assert not curves.faults(analysis.peaks, analysis.detection.verdict, nerve)
        check_figure(figure, analysis.peaks)
        swings = [r for r in exam.rows if r["side"] == side and "-" in r["measure"]]
        for row in (one for one in swings if one["measure"].endswith("amplitude")):
            assert (row["low"], row["high"]) == analysis.peaks.peak_to_peak_ci


@pytest.mark.parametrize("source", ["71", "71b", "inomed", "256"])
def test_the_fit_does_not_shrink_a_clear_peak(rng, source):
    def wave(times):
        if source in heads.AVERAGES:
            return 8e-6 * np.subtract(*heads.cortex(source, ["CP3", "Fz"], times - 0.02))
        return 8e-6 * heads.one_derivation(source)(times - 0.02)

    peaks = rec.sweeps(rng, 1000, 1.0, wave, row=2).find_sep_peaks("median")
    low, high = rec.true_peak(wave, -1, 0.018, 0.022)[1], wave(np.array([peaks["P25"].latency]))[0]
    assert peaks["N20"].amplitude < 0.9 * low
    assert peaks.peak_to_peak == pytest.approx(high - low, rel=0.1)


def test_a_spatial_filter_that_decides_is_drawn_and_named(rng):
    epochs = heads.cap_sweeps(rng, heads.cap()[0], 200, 4e-6, source="71")
    # Noise that the electrodes share hides the response in every pair of them.
    pattern = heads.rays(epochs.ch_names) @ [[3], [1], [0]]
    noisy = epochs.get_data() + pattern * rec.pink(rng, (200, 1, len(epochs.times)), 1000, 3e-4)
    analysis = mne_sep.analyze(
        mne.EpochsArray(noisy, epochs.info, tmin=epochs.tmin), "median", head=False
    )
    assert analysis.peaks["N20"].ch_name == "spatial filter"
    assert "spatial filter" in analysis.detection.reason
    assert analysis.peaks["N20"].latency == pytest.approx(0.02, abs=1e-3)
    check_figure(analysis.plot(show=False), analysis.peaks)


def test_peak_to_peak_and_the_order_of_time(tmp_path, capsys):
    raw, truth = mne_sep.simulate_sep(n_stimuli=200, noise=3e-6, amplitude=5e-6)
    path = files.save(raw, tmp_path / "a_raw.fif")
    assert files.command("analyze", path, "--nerve", "median", "--out", tmp_path) == 0
    peaks = mne_sep.analyze(raw, "median").peaks
    assert list(peaks) == ["N20", "P25", "N9", "N13", "P14"]
    wave = np.subtract(*truth.evoked.get_data(["CP3", "Fz"]))
    true = np.ptp(np.interp([truth.latencies[n] for n in ("N20", "P25")], truth.evoked.times, wave))
    low, high = peaks.peak_to_peak_ci
    assert 0.85 * true < low < peaks.peak_to_peak < high < 1.15 * true
    for text in (
        repr(peaks),
        capsys.readouterr().out,
        (tmp_path / "report.html").read_text("utf-8"),
    ):
        places = [text.index(f"{name} at ") for name in ("N9", "N13", "P14", "N20", "P25")]
        assert places == sorted(places)
        assert f"N20-P25 {1e6 * peaks.peak_to_peak:.1f} µV ({1e6 * low:.1f} to " in text
    with open(tmp_path / "peaks.csv", encoding="utf-8-sig") as file:
        row = next(csv.DictReader(file))
    assert row["pair"] == "N20-P25"
    stored = [float(row[f"peak_to_peak{end}"]) for end in ("", "_low", "_high")]
    assert stored == pytest.approx([peaks.peak_to_peak, low, high], rel=1e-3)
