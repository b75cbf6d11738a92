import functools
import html
import itertools
import re
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from statsmodels.stats.anova import AnovaRM
from statsmodels.stats.multitest import multipletests

import mne_sep
from mne_sep.experiment._factors import contrast_term, find_factors, implied_effects
from tests import experiments as sim
from tests import files
from tests import recordings as rec

PAIR = "N20-P25"
CELLS = {"attend/weak": 1.0, "attend/strong": 2.0, "ignore/weak": 0.8, "ignore/strong": 1.2}
ATTENTION, INTENSITY = ("attend", "ignore"), ("strong", "weak")
GROUPS = {f"sub-{k}": ("control", "patient")[k % 2] for k in range(7)}


def epochs_of(seed, gains=CELLS, count=15):
    rng = np.random.default_rng(seed)
    wave = rng.uniform(1, 1.5) * 1e-5 * np.outer([0.7, -0.3], rec.toy_median(sim.TIMES))
    labels = sim.order(rng, [count] * len(gains))
    epochs = sim.cut(sim.session(rng, labels, [gain * wave for gain in gains.values()]))
    epochs.event_id = {name: code for code, name in enumerate(gains, 1)}
    return epochs


def measured(*args, **options):
    return epochs_of(*args, **options).measure_conditions("median", side="right")


@functools.cache
def people():
    return {name: measured(seed) for seed, name in enumerate(GROUPS)}


@functools.cache
def group():
    return mne_sep.summarize_group(people(), groups=GROUPS)


def wide(column="amplitude"):
    table = group().to_data_frame().query("component == @PAIR")
    return table.pivot(index="person", columns="condition", values=column)


def assert_same(effect, test, n, size):
    assert (effect.t, effect.df, effect.n) == pytest.approx((test.statistic, test.df, n))
    assert (effect.pvalue_uncorrected, effect.effect_size) == pytest.approx((test.pvalue, size))
    interval = getattr(effect, "difference_ci", None) or effect.slope_ci
    np.testing.assert_allclose(interval, test.confidence_interval())


def cohen(first, second):
    squares = (len(first) - 1) * first.var() + (len(second) - 1) * second.var()
    return (first.mean() - second.mean()) / np.sqrt(squares / (len(first) + len(second) - 2))


def text_of(folder):
    return html.unescape(re.sub("<[^>]*>", "\n", (folder / "report.html").read_text("utf-8")))


def test_effects_are_those_of_a_repeated_measures_anova():
    table = group().to_data_frame().query("component == @PAIR").copy()
    table[["attention", "intensity"]] = table.condition.str.split("/", expand=True)
    table["amplitude"] *= 1e6
    anova = AnovaRM(table, "amplitude", "person", ["attention", "intensity"]).fit().anova_table
    ours = [group().contrast(*pair)[PAIR] for pair in (ATTENTION, INTENSITY)]
    ours.append(group().interaction(ATTENTION, INTENSITY)[PAIR])
    np.testing.assert_allclose([effect.t**2 for effect in ours], anova["F Value"])
    np.testing.assert_allclose([effect.pvalue_uncorrected for effect in ours], anova["Pr > F"])
    assert ours[0].ratio == pytest.approx(1.5, abs=0.1)
    assert np.isnan(ours[2].ratio)


def test_every_statistic_is_scipys():
    cells = wide()
    main = cells.filter(like="attend").mean(axis=1) - cells.filter(like="ignore").mean(axis=1)
    both = cells[list(CELLS)] @ [-1, 1, 1, -1]
    is_patient = cells.index.map(GROUPS) == "patient"
    for effect, values in (
        (group().contrast(*ATTENTION), main),
        (group().contrast(*ATTENTION, group="patient"), main[is_patient]),
        (group().interaction(ATTENTION, INTENSITY), both),
        (group().interaction(ATTENTION, INTENSITY, group="control"), both[~is_patient]),
    ):
        test = stats.ttest_1samp(values, 0)
        assert_same(effect[PAIR], test, len(values), values.mean() / values.std())
    groups = ("patient", "control")
    for effect, values in (
        (group().contrast(*groups), cells.mean(axis=1)),
        (group().contrast(*groups, condition="weak"), cells.filter(like="weak").mean(axis=1)),
        (group().interaction(ATTENTION, groups), main),
        (group().interaction(groups, ATTENTION), main),
        (group().interaction(ATTENTION, INTENSITY, group=groups), both),
    ):
        first, second = values[is_patient], values[~is_patient]
        test = stats.ttest_ind(first, second, equal_var=False)
        assert_same(effect[PAIR], test, 7, cohen(first, second))
    times, effect = wide("latency"), group().contrast("attend/weak", "ignore/weak")[PAIR]
    test = stats.ttest_rel(times["attend/weak"], times["ignore/weak"])
    assert (effect.shift_t, effect.shift_df, effect.shift_n) == pytest.approx(
        (test.statistic, 6, 7)
    )


def test_one_persons_factors():
    person = people()["sub-0"]
    sizes = np.array([person[name].peak_to_peak for name in CELLS])
    main, both = person.contrast(*ATTENTION)[PAIR], person.interaction(ATTENTION, INTENSITY)[PAIR]
    assert 1e6 * main.difference == pytest.approx(1e6 * sizes @ [0.5, 0.5, -0.5, -0.5])
    assert 1e6 * both.difference == pytest.approx(1e6 * sizes @ [-1, 1, 1, -1])
    assert both.difference_ci[0] < 0.6 * sizes[0] < both.difference_ci[1]
    assert main.pvalue_uncorrected == pytest.approx(2 * stats.t.sf(main.t, main.df))
    assert main.effect_size == pytest.approx(main.t * np.sqrt(1 / 30 + 1 / 30))
    assert main.n == 60


def test_planned_measures_are_all_that_is_corrected_over():
    every = group().contrast("attend/weak", "ignore/weak")
    two = group().contrast("attend/weak", "ignore/weak", measures=["N20", PAIR])
    holm = multipletests([every[name].pvalue_uncorrected for name in two], method="holm")[1]
    np.testing.assert_allclose([effect.pvalue for effect in two.values()], holm)
    planned = mne_sep.summarize_group(people(), measures="P25")
    (name, effect), *others = planned.contrast("attend/weak", "ignore/weak").items()
    assert (name, effect.pvalue, others) == ("P25", every["P25"].pvalue_uncorrected, [])


def test_mistakes_are_named():
    for call, message in (
        (lambda: group().contrast(*ATTENTION, measures="N140"), "No measure 'N140'.*N20-P25"),
        (lambda: group().contrast(*ATTENTION, measures=[]), "No measure is given"),
        (lambda: group().contrast("attend", "weak"), "'attend/weak' is on both sides"),
        (lambda: group().interaction(ATTENTION, "weak"), "Give a pair of names"),
        (lambda: group().interaction(ATTENTION, ATTENTION), "both ignore and attend"),
        (lambda: group().interaction(ATTENTION, ("patient", "x")), "No group 'x'"),
        (lambda: group().slope(), "column of numbers"),
        (lambda: epochs_of(0).measure_conditions("median", measures="P45"), "No measure 'P45'"),
    ):
        with pytest.raises(ValueError, match=message):
            call()


@given(st.lists(st.integers(2, 3), min_size=2, max_size=3), st.randoms(use_true_random=False))
def test_factors_are_found_in_any_order_of_tags(sizes, random):
    factors = [
        [f"{name}{k}" for k in range(size)] for name, size in zip("xyz", sizes, strict=False)
    ]
    cells = [["Stimulus", *cell] for cell in itertools.product(*factors)]
    names = ["/".join(random.sample(cell, len(cell))) for cell in random.sample(cells, len(cells))]
    assert sorted(map(sorted, find_factors(names))) == factors


def test_a_gap_in_the_design_is_no_effect():
    names = [*CELLS][:3]
    term = contrast_term(names, ATTENTION)
    assert term == ("attend against ignore (without attend/strong)", {names[0]: 1}, {names[2]: 1})
    assert contrast_term(["a/1", "a/2", "b/3"], ("a", "b")).first == {"a/1": 0.5, "a/2": 0.5}
    assert implied_effects(["rest", *CELLS])[1] == [(ATTENTION[::-1], INTENSITY)]
    assert implied_effects(["S/1", "S/2"]) == ([("S/2", "S/1")], [])


def test_who_is_left_out_is_said():
    with pytest.warns(RuntimeWarning, match="N20 is not measured"):
        more = {"flat": measured(8, dict.fromkeys(CELLS, 0))}
    more["short"] = measured(9, dict(list(CELLS.items())[:3]))
    more["long"] = measured(10, CELLS | {"attend/third": 9, "ignore/third": 1})
    with pytest.warns(RuntimeWarning, match="left out"):
        found = mne_sep.summarize_group(people() | more)
    contrast = found.contrast(*ATTENTION)
    assert contrast[PAIR].left_out == "flat (no peak); short (no condition ignore/strong)"
    assert (contrast[PAIR].n, contrast[PAIR].df) == (8, 7)
    assert contrast[PAIR].ratio == pytest.approx(1.5, abs=0.1)
    assert "without attend/third" in contrast.title
    assert contrast.quote(PAIR).endswith(f"n = 8; left out: {contrast[PAIR].left_out}")


def test_small_late_waves_stay_in():
    protocol, found = mne_sep.get_protocol("tactile"), {}
    wave = np.outer([1, 0], rec.bumps(np.arange(250) / sim.SFREQ, (0.145, 0.016, -1e-5)))
    for seed, size in enumerate([1, 1, 1, 0.6, 0.02, 0.02]):
        raw = sim.session(
            np.random.default_rng(seed), np.zeros(40, int), [size * wave], ["Cz", "A2"], rate=2
        )
        with warnings.catch_warnings(action="ignore"):
            found[seed] = sim.cut(raw, -0.1, 0.25).measure_conditions(protocol, side="right")
    assert not found[5].pooled["N140"].found
    with warnings.catch_warnings(action="ignore"):
        joined = mne_sep.summarize_group(found, groups={"control": [0, 1, 2], "patient": [3, 4, 5]})
    effect = joined.contrast("patient", "control")["N140"]
    assert (effect.n, effect.left_out) == (6, "")
    assert effect.shift_left_out.endswith("5 (no peak)")
    assert effect.ratio == pytest.approx(0.64 / 3, abs=0.15)  # those with a peak have 0.6


def test_slopes_over_a_continuous_column(tmp_path):
    found, wave = {}, 3e-5 * np.outer([0.7, -0.3], rec.toy_median(sim.TIMES))
    for seed in range(4):
        rng = np.random.default_rng(seed)
        times = rng.uniform(0.2, 0.6 + seed / 10, 60)
        epochs = sim.cut(sim.session(rng, np.zeros(60, int), [wave], gains=1 + 2 * times))
        epochs.metadata = pd.DataFrame({"time": times})
        found[f"sub-{seed}"] = epochs.measure_conditions("median", side="right", by="time")
    joined = mne_sep.summarize_group(
        found, groups={"x": ["sub-0", "sub-1"], "y": ["sub-2", "sub-3"]}
    )
    assert joined.conditions == [f"rank {k}" for k in range(1, 6)]
    joined.save(tmp_path)
    table = pd.read_csv(tmp_path / "group.csv").query("component == @PAIR")
    fits = [
        sm.WLS(own.amplitude, sm.add_constant(own.number), own.n_trials)
        for _, own in table.groupby("person")
    ]
    slopes = pd.Series([fit.fit().params["number"] for fit in fits])
    np.testing.assert_allclose(slopes, [one.slope()[PAIR].slope for one in found.values()])
    assert_same(joined.slope()[PAIR], stats.ttest_1samp(slopes, 0), 4, slopes.mean() / slopes.std())
    test = stats.ttest_ind(slopes[:2], slopes[2:], equal_var=False)
    assert_same(joined.slope(group=("x", "y"))[PAIR], test, 4, cohen(slopes[:2], slopes[2:]))
    assert joined.slope()[PAIR].slope == pytest.approx(6e-5, rel=0.15)
    assert pd.read_csv(tmp_path / "contrasts.csv").contrast[0] == "slope"


def test_no_ratio_is_written_whose_denominator_could_be_zero():
    contrast = measured(0, {"lost": 0, "kept": 2}, count=20).contrast("kept", "lost")
    assert np.isnan(contrast.to_data_frame().set_index("component").ratio[PAIR])
    assert "ratio" not in contrast.quote(PAIR) + repr(contrast)


def test_the_command_reports_the_design(tmp_path, capsys):
    for seed in range(3):
        epochs_of(seed).save(tmp_path / f"p{seed}-epo.fif")
    out, inputs = tmp_path / "out", sorted(tmp_path.glob("*.fif"))
    command = ("analyze", *inputs, "--nerve", "median", "--by", "event", "--out", out)
    assert files.command(*command, "--measures", "N140") == 2
    assert "No measure 'N140'" in capsys.readouterr().err
    assert files.command(*command, "--measures", PAIR) == 0
    table = pd.read_csv(out / "contrasts.csv")
    assert list(table.contrast) == [
        "ignore against attend",
        "strong against weak",
        "interaction: ignore minus attend, in strong against weak",
    ]
    assert list(table.pvalue) == list(table.pvalue_uncorrected)
    first, printed, page = table.iloc[0], capsys.readouterr().out, text_of(out)
    quoted = f"t(2) = {first.t:.2f}, p = {first.pvalue:.2g}, dz = {first.effect_size:.2f}, n = 3"
    assert quoted in printed
    assert quoted in page
    assert "The measure N20-P25 was analysed by two-sided paired t tests" in page
    for step in ("Holm's", "Welch", "straight line", "Butterworth", "rejected", "spatial filter"):
        assert step not in page


@pytest.mark.parametrize("long", ["", " and a long name"])
def test_figures_can_be_read(long):
    names = {name: f"{name.replace('/', long + '/')}" for name in CELLS}
    found = group()
    if long:
        gains = {names[name]: gain for name, gain in CELLS.items()}
        found = mne_sep.summarize_group({k: measured(k, gains) for k in range(2)})
    values, curves = found.plot_values(show=False), found.plot(show=False)
    for figure in (values, curves):
        figure.canvas.draw()
        (legend,) = [ax.get_legend() for ax in figure.axes if ax.get_legend()]
        assert not any(legend.get_window_extent().overlaps(ax.bbox) for ax in figure.axes)
    boxes = [label.get_window_extent() for label in values.axes[0].get_xticklabels()]
    assert not any(first.overlaps(second) for first, second in itertools.pairwise(boxes))
    first = next(iter(found.people))
    weak = [row["amplitude"] for row in found.rows if row["person"] == first][2::6]
    np.testing.assert_allclose(values.axes[0].lines[0].get_ydata(), 1e6 * np.array(weak))
