import functools

import mne
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mne_sep
from mne_sep.experiment._contrast import holm
from mne_sep.experiment._trials import Means, Scores, trial_means
from tests import curves, heads
from tests import experiments as sim
from tests import recordings as rec

PAIR = "N20-P25"


def wave(first=1.0, second=1.0, later=1.0, delay=0.0):
    """CP3 and Fz, with 10 µV from the N20 to the P25."""
    peaks = (0.020, 0.0016, -5.5 * first), (0.027, 0.0022, 4.5 * second), (0.042, 0.005, 6 * later)
    return 1e-6 * np.outer([0.7, -0.3], rec.bumps(sim.TIMES - delay, *peaks))


def raw_of(waves, counts, seed=0, blocks=0, **options):
    rng = np.random.default_rng(seed)
    return sim.session(rng, sim.order(rng, counts, blocks), waves, **options)


@functools.cache
def halved():
    epochs = sim.cut(raw_of([wave() / 2, wave()], [80, 160]))
    return epochs, epochs.measure_conditions("median", side="right")


def test_a_halved_response():
    epochs, found = halved()
    pair, first = (found.contrast("a", "b")[name] for name in (PAIR, "N20"))
    assert pair.ratio == pytest.approx(0.5, abs=0.08)
    assert pair.ratio_ci[0] < 0.5 < pair.ratio_ci[1]
    assert pair.difference_ci[0] < -5e-6 < pair.difference_ci[1]
    assert pair.pvalue_uncorrected < pair.pvalue < 1e-4
    assert pair.shift_ci[0] < 0 < pair.shift_ci[1]
    assert first.difference == pytest.approx(
        found["a"]["N20"].amplitude - found["b"]["N20"].amplitude
    )
    assert found["b"].peak_to_peak == pytest.approx(1e-5, rel=0.08)
    assert found["a"]["N20"].standard_error > found["b"]["N20"].standard_error
    assert found.contrast("a", "b").input == "not recorded"
    np.testing.assert_allclose(found.evokeds["a"].data, epochs["a"].average().data, atol=1e-15)
    assert (found.evokeds["a"].nave, found.evokeds["a"].comment) == (80, "a")
    assert not any(curves.faults(peaks, "present", "median") for peaks in found.values())


def test_nothing_is_chosen_by_the_labels():
    epochs, found = halved()
    shuffled = epochs.copy()
    shuffled.events[:, 2] = np.random.default_rng(0).permutation(epochs.events[:, 2])
    other = shuffled.measure_conditions("median", side="right")
    assert other.pooled["P25"].latency == found.pooled["P25"].latency
    assert other.contrast("a", "b")[PAIR].pvalue > 0.05


def test_amplitudes_do_not_grow_with_noise():
    """Twenty conditions of 12 trials have the mean of one of 240, where the extremes have more."""
    epochs = sim.cut(raw_of([wave() / 3], [480]))
    epochs.metadata = pd.DataFrame(
        {"set": [f"few{k % 40}" if k % 2 else "many" for k in range(480)]}
    )
    found = epochs.measure_conditions("median", side="right", by="set")
    few = [name for name in found if name != "many"]
    extremes = [np.ptp(np.subtract(*found.evokeds[k].copy().crop(0.017, 0.031).data)) for k in few]
    assert np.mean([found[name].peak_to_peak for name in few]) == pytest.approx(3.3e-6, rel=0.15)
    assert np.mean(extremes) > 1.3 * 3.3e-6


@pytest.mark.parametrize(
    ("change", "ratios", "shift"),
    [
        ({"delay": 0.0015}, (1, 1), 0.0015),
        ({"second": 0.4}, (1, 0.4), 0),
        ({"later": 0}, (1, 1), 0),
    ],
)
def test_a_change_is_put_where_it_is(change, ratios, shift):
    epochs = sim.cut(raw_of([2 * wave(**change), 2 * wave()], [150, 150]))
    contrast = epochs.measure_conditions("median", side="right").contrast("a", "b")
    assert [contrast["N20"].ratio, contrast["P25"].ratio] == pytest.approx(ratios, abs=0.13)
    assert contrast["N20"].shift == pytest.approx(shift, abs=3e-4)


def test_mains_is_neither_measured_nor_drawn():
    raw = raw_of([wave(), 2 * wave()], [30, 200])
    raw.apply_function(lambda x: x + 5e-5 * np.sin(2 * np.pi * 50 * raw.times), "CP3")
    found = sim.cut(raw).measure_conditions("median", side="right")
    assert found["a"].peak_to_peak == pytest.approx(1e-5, rel=0.25)
    curve = found["a"].curves["CP3-Fz"]
    truth = np.interp(curve.times, sim.TIMES, np.subtract(*wave()))
    plain = np.subtract(*found.evokeds["a"].data)[50:] - np.subtract(*wave())[:111]
    assert np.nanstd(curve.cleaned - truth) < 1.5e-6 < plain.std() / 2


def test_a_few_noisy_trials_are_in_no_curve():
    epochs = sim.cut(raw_of([wave(), 2 * wave()], [60, 60]))
    epochs.get_data(copy=False)[::40, 0] += np.random.default_rng(0).normal(0, 5e-4, (3, 161))
    for gain, peaks in enumerate(epochs.measure_conditions("median", side="right").values(), 1):
        curve = peaks.curves["CP3-Fz"]
        truth = gain * np.interp(curve.times, sim.TIMES, np.subtract(*wave()))
        assert np.nanstd(curve.cleaned - truth) < 1.5e-6


def test_a_lost_response_has_an_amplitude_but_no_latency():
    found = mne_sep.measure_conditions(
        raw_of([0 * wave(), wave()], [60, 60]), "median", side="right"
    )
    assert not found["a"]["N20"].found
    assert found["a"].peak_to_peak_ci[0] < 0 < found["a"].peak_to_peak_ci[1]
    assert found.contrast("b", "a")[PAIR].ratio_ci == (-np.inf, np.inf)
    assert np.isnan(found.contrast("b", "a")[PAIR].shift)


def test_no_response_gives_no_effect():
    with pytest.warns(RuntimeWarning, match="N20 is not measured"):
        found = sim.cut(raw_of([0 * wave()] * 2, [30, 30])).measure_conditions("median")
    assert np.isnan(found.contrast("a", "b")[PAIR].pvalue)
    assert "nothing could be measured" in "".join(found.report().html)


def test_a_cap_narrows_the_interval():
    response = 4e-6 * sim.response("71b", sim.CAP, sim.TIMES)
    epochs = sim.cut(raw_of([response / 2, response], [150, 150], seed=1, names=sim.CAP, person=0))
    cap, few = (
        epochs.measure_conditions("median", side="right", picks=p) for p in (None, sim.PAIR)
    )
    wide, narrow = (one.contrast("a", "b")[PAIR].ratio_ci for one in (few, cap))
    assert narrow[0] < 0.5 < narrow[1]
    assert np.ptp(narrow) < 0.9 * np.ptp(wide)
    assert len(cap.plot_topomap(show=False).axes) == 2 * 2 + 2
    with pytest.raises(ValueError, match="six or more"):
        halved()[1].plot_topomap()


def test_tags_columns_and_slope():
    raw = raw_of([gain * wave() for gain in (1.2, 1.8, 2.4, 3)], [40] * 4)
    epochs = sim.cut(raw)
    epochs.event_id = {"weak/x": 1, "weak/y": 2, "strong/x": 3, "strong/y": 4}
    epochs.metadata = pd.DataFrame({"mA": 2.0 * epochs.events[:, 2], "free": np.arange(160.0)})
    by_tag = epochs.measure_conditions("median", by=["weak", "strong"])
    assert by_tag.contrast("weak", "strong")[PAIR].ratio == pytest.approx(0.5 / 0.9, abs=0.1)
    series = epochs.measure_conditions("median", by="mA")
    low, high = series.slope()[PAIR].slope_ci
    assert 2e-6 < low < 3e-6 < high < 4e-6
    assert series[4] is series["4"] is series[4.0]
    assert len(epochs.measure_conditions("median", by="free")) == 5
    with pytest.raises(ValueError, match="column of numbers"):
        by_tag.slope()
    with pytest.raises(ValueError, match="share trials: 'weak', 'x'"):
        epochs.measure_conditions("median", by=["weak", "x"])


def test_raw_with_a_rare_condition_a_button_and_blocks():
    raw = raw_of([wave() / 2, wave()], [20, 140], artifact=(3, 1))
    raw.annotations.append(np.arange(12) * 2.5 + 1.11, 0, "button")
    with pytest.warns(RuntimeWarning, match="button .* lacks the artifact"):
        found = mne_sep.measure_conditions(raw, "median")
    assert list(found) == ["a", "b"]
    assert found.contrast("a", "b")[PAIR].ratio == pytest.approx(0.5, abs=0.15)

    raw = raw_of([wave()], [120], gains=np.repeat([1, 0.5], 60), rate=4)
    raw.annotations.append([0, 15.4], 15.3, ["rest", "move"])
    found = mne_sep.measure_conditions(raw, "median")
    assert found.contrast("move", "rest")[PAIR].ratio == pytest.approx(0.5, abs=0.12)
    assert "one block" in " ".join(found.notes)


def test_averages():
    epochs, trials = halved()
    found = mne_sep.measure_conditions(epochs.average(by_event_type=True), "median")
    pair = found.contrast("a", "b")[PAIR]
    assert pair.ratio == pytest.approx(trials.contrast("a", "b")[PAIR].ratio, abs=0.05)
    assert pair.ratio_ci[0] < 0.5 < pair.ratio_ci[1] < 0.8


def test_the_real_surgery_before_and_after_its_fall():
    averages = mne_sep.read_recording(rec.real("inomed/median-left.txt"))
    for number, one in enumerate(averages, 1):
        one.comment = "before" if number < 28 else "after"
    found = mne_sep.measure_conditions(averages, "median")
    low, high = found.contrast("after", "before")[PAIR].ratio_ci
    assert 0.15 < low < 0.28 < high < 0.45
    assert found["before"]["N20"].latency_ci == pytest.approx((0.0202, 0.0202), abs=1e-3)


@pytest.mark.parametrize(("nerve", "word"), [(0.5, "changed"), (1.0, "unchanged")])
def test_the_input(nerve, word):
    volley = np.outer([1, 0], rec.bumps(sim.TIMES, (0.0098, 0.001, -1.5e-5)))
    waves = [np.vstack([wave() / 2, nerve * volley]), np.vstack([wave(), volley])]
    raw = raw_of(waves, [80, 80], names=[*sim.PAIR, "Erb R", "Erb L"])
    contrast = sim.cut(raw).measure_conditions("median", side="right").contrast("a", "b")
    assert contrast.input == word
    assert "N9" in contrast.input_reason


def test_attention_acts_on_the_late_wave_alone():
    names, times = [*sim.PAIR, "Cz", "A2"], np.arange(250) / sim.SFREQ
    early = np.pad(wave(later=0), ((0, 2), (0, 100)))
    late = np.outer([0, 0, 1, 0], rec.bumps(times, (0.14, 0.016, -1e-5)))
    raw = raw_of([early + late, early + late / 2], [90, 90], names=names, rate=2)
    epochs, protocol = sim.cut(raw, -0.1, 0.25), mne_sep.get_protocol("median", late=True)
    found = epochs.measure_conditions(protocol, side="right")
    contrast = found.contrast("a", "b")
    assert contrast["N140"].pvalue < 0.01 < contrast[PAIR].pvalue
    assert contrast["N140 mean"].ratio_ci[0] < 2 < contrast["N140 mean"].ratio_ci[1]
    by_hand = np.subtract(
        *epochs["a"].average().get_data(["Cz", "A2"], tmin=0.12, tmax=0.17)
    ).mean()
    assert found["a"]["N140"].mean_amplitude == pytest.approx(by_hand, abs=3e-7)
    assert found["a"]["N140"].latency == pytest.approx(0.14, abs=0.008)
    assert not curves.faults(found["a"], "present", "median")
    assert len(found.plot(show=False).axes) == len(found["a"].curves)
    averages = mne_sep.measure_conditions(epochs.average(by_event_type=True), protocol)
    assert averages["a"]["N140"].mean_amplitude == pytest.approx(by_hand, abs=3e-7)


def late_sizes(gains, seed=0, count=100):
    """Conditions in which some waves are scaled, in real EEG."""
    rng = np.random.default_rng(seed)
    parts = sim.late_response(rng, "71")
    waves = [sum(own.get(name, 1) * part for name, part in parts.items()) for own in gains]
    labels = sim.order(rng, [count] * len(gains))
    epochs = sim.cut(sim.session(rng, labels, waves, sim.LATE_NAMES, 0, rate=2), -0.1, 0.25)
    return epochs.measure_conditions(mne_sep.get_protocol("median", late=True), side="right")


def test_a_late_wave_is_fitted_and_its_neighbour_left_alone():
    contrast = late_sizes([{"P45": 0.2}, {}]).contrast("a", "b")
    low, high = contrast["P45"].difference_ci
    assert low < -2e-6 < high < 0
    assert high - low < np.ptp(contrast["P45 mean"].difference_ci) / 2
    assert [name for name in contrast if contrast[name].pvalue < 0.05] == ["P45"]


def test_a_broad_change_is_read_from_the_curve():
    """A fitted bump would miss most of it."""
    names, times = ["C3", "A2"], np.arange(250) / sim.SFREQ
    peak, broad = (np.outer([1, 0], rec.bumps(times, (0.045, w, 1e-5))) for w in (0.005, 0.02))
    epochs = sim.cut(raw_of([peak + broad, peak], [60, 60], names=names, rate=2), -0.1, 0.25)
    protocol = mne_sep.Protocol.from_windows("own", P45=(0.035, 0.055, "C3"))
    low, high = epochs.measure_conditions(protocol).contrast("a", "b")["P45"].difference_ci
    assert 0.7e-5 < low < 1e-5 < high


def test_mistakes_are_named():
    epochs, found = halved()
    few = epochs[np.flatnonzero((epochs.events[:, 2] == 2) | (np.arange(240) < 12))]
    empty = epochs.copy().drop(epochs.events[:, 2] == 1)
    for inst, by, message in (
        (epochs, ["a", "z"], "No condition 'z'; choose from 'a', 'b'"),
        (epochs, "mood", "no column mood"),
        (few, None, r"Too few trials.*'a' has \d"),
        (empty, None, "No trial is left.*'a'"),
        ([epochs.average()], "mood", "no columns"),
    ):
        with pytest.raises(ValueError, match=message):
            mne_sep.measure_conditions(inst, "median", by=by)
    with pytest.raises(ValueError, match="No condition 'z'"):
        found.contrast("a", "z")
    sides = epochs.copy()
    sides.event_id = {"median left": 1, "median right": 2}
    with pytest.raises(ValueError, match="both sides"):
        sides.measure_conditions("median")


def test_input_is_not_changed_and_text_stays_text(tmp_path):
    raw = raw_of([wave(), wave()], [20, 20])
    epochs = mne.Epochs(raw.copy(), tmin=-0.05, tmax=0.1)
    epochs.event_id = {"<b>$x$": 1, "=1+1": 2}
    epochs.measure_conditions("median").save(tmp_path)
    assert not epochs.preload
    assert "<b>$x$" not in (tmp_path / "report.html").read_text("utf-8")
    assert set(pd.read_csv(tmp_path / "conditions.csv").condition) == {"<b>$x$", "'=1+1"}


def false_alarms(counts, blocks, drift):
    rng, ours, plain = np.random.default_rng(0), [], []
    for _ in range(200):
        labels = sim.order(rng, counts, blocks)
        values = sim.drift(rng, len(labels), drift) + rng.standard_normal(len(labels))
        own = [np.flatnonzero(labels == k) for k in (0, 1)]
        means = trial_means([Scores(values[k], np.ones(len(k)), k) for k in own])
        ours.append(means.estimate(np.array([1.0, -1])).pvalue)
        plain.append(stats.ttest_ind(*(values[k] for k in own)).pvalue)
    return np.mean(np.array([ours, plain]) <= 0.05, axis=1)


def test_errors_allow_for_drift():
    assert 0.02 <= false_alarms([100, 600], 0, 0.0)[0] <= 0.08
    ours, plain = false_alarms([100, 600], 1, 0.4)
    assert ours < 0.16 < 0.45 < plain


def test_fieller_and_holm_by_their_definitions():
    covariance = np.array([[0.04, 0.01], [0.01, 0.09]])
    means = Means(np.array([1.0, 2.0]), covariance, np.full(2, 30.0), np.zeros(2))
    for bound in means.ratio(0, 1, 30)[1]:
        weights = np.array([1, -bound])
        score = abs(weights @ means.values) / np.sqrt(weights @ covariance @ weights)
        assert score == pytest.approx(stats.t.ppf(0.975, 30))
    np.testing.assert_allclose(holm([0.04, np.nan, 0.01, 0.03]), [0.06, np.nan, 0.03, 0.06])
    np.testing.assert_allclose(holm([0.5, 0.03, 0.02], main=2), [0.5, 0.06, 0.04])


def test_the_real_waveform_in_a_reversed_derivation():
    response = 1e-5 * heads.one_derivation("inomed")(sim.TIMES - 0.02)[None]
    raw = raw_of([-response / 2, -response], [60, 60], names=["Fz-C3'"])
    found = sim.cut(raw).measure_conditions("median")
    assert found["b"]["N20"].amplitude > 0
    assert found.contrast("a", "b")[PAIR].difference < 0
    assert mne_sep.summarize_group({"x": found}).rows[0]["amplitude"] < 0
