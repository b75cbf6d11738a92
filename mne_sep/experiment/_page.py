"""The reports and files of conditions, steady states, a recovery and a group."""

import math
from collections.abc import Collection, Iterable
from html import escape
from pathlib import Path
from typing import Any

import mne

from .. import result
from ..peaks import unit_of
from ..protocols import Protocol, labelled, labels_of
from ..recording import anonymous, for_fif
from ._conditions import COLUMNS, Conditions
from ._contrast import ALPHA, Contrast, Difference, Units, contrast_rows, has_ratio, usual_measure
from ._group import GROUP_COLUMNS, Group, group_contrasts
from ._group_plot import group_units, plot_frequencies, plot_group
from ._measure import MEAN
from ._methods import group_methods, person_methods, recovery_methods
from ._plot import can_map, colour_scale, legend_beside, overlay, plot_conditions, plot_spectra
from ._recovery import Recovery, bounded_ratios, called, main_measure, recovery_rows
from ._steady import STEADY_COLUMNS, SteadyState
from ._within import person_contrasts

CONTRAST_COLUMNS = (
    "contrast component difference difference_low difference_high ratio ratio_low ratio_high slope "
    "slope_low slope_high pvalue pvalue_uncorrected shift shift_low shift_high shift_pvalue input "
    "test t df n effect_size left_out shift_t shift_df shift_n shift_effect_size shift_left_out"
).split()
RECOVERY_COLUMNS = (
    "interval component n_trials ratio ratio_low ratio_high shift shift_low shift_high"
).split()
#: With more contrasts than a 2x2 design has, those without an effect are only named at the top.
_FEW_CONTRASTS = 3
_MAPS = "The plain averages less their baseline; EEG against its average. Red is positive."


def _p(value: float) -> str:
    if math.isnan(value):
        return "–"
    return "<\N{NO-BREAK SPACE}0.001" if value < 1e-3 else f"{value:.3f}"


def _effects(contrast: Contrast, units: Units) -> str:
    """Tabulate a contrast, under its title and over the people left out and the input."""
    rows, remarks = [], []
    for name, effect in contrast.items():
        (factor, unit), label = units[name], contrast.label(name)
        remarks += [f"Left out of the {label}: {effect.left_out}."] if effect.left_out else []
        if math.isnan(effect.pvalue):
            continue
        key = "difference" if isinstance(effect, Difference) else "slope"
        size = result.significant(factor, getattr(effect, key), *getattr(effect, f"{key}_ci"))
        ratio = (
            result.with_interval(effect.ratio, effect.ratio_ci, digits=2)
            if has_ratio(effect)
            else "–"
        )
        test = f"{effect.t:z.2f}", f"{round(effect.df, 1):g}", _p(effect.pvalue)
        shift = result.with_interval(effect.shift, effect.shift_ci, 1e3, 2)
        amplitude = (
            "{} ({} to {}) {}".format(*size, unit),
            ratio,
            *test,
            f"{effect.effect_size:z.2f}",
        )
        rows.append((label, *amplitude, effect.n, shift, _p(effect.shift_pvalue)))
        if effect.shift_n and effect.shift_left_out != effect.left_out:
            remarks.append(f"Left out of the {label} latency: {effect.shift_left_out}.")
    heads = ("Measure", "Amplitude", "Ratio", "t", "df", "p", "d", "n", "Latency (ms)", "p")
    remarks += [] if contrast.input == "not recorded" else [contrast.input_reason]
    below = result.paragraph(" ".join(remarks)) if remarks else ""
    return f"<h6>{escape(contrast.title)}</h6>{result.table(heads, rows)}{below}"


def _outcome(contrast: Contrast, planned: Collection[str], brief: bool) -> list[str]:
    """Quote the planned measures, or those that are significant, or unless ``brief`` the usual."""
    tested = [name for name, effect in contrast.items() if math.isfinite(effect.pvalue)]
    # A wave's mean has those people too who lack its peak.
    whole = [name for name in tested if not (contrast[name].left_out and name + MEAN in tested)]
    names = list(planned) or [name for name in whole if contrast[name].pvalue <= ALPHA]
    results = [*map(contrast.quote, names)]
    results += [
        contrast.quote(k, latency=True) for k in contrast if contrast[k].shift_pvalue <= ALPHA
    ]
    if not results and tested:
        usual = usual_measure(list(contrast))
        quoted = contrast.quote(usual if usual in whole else whole[0])
        results = ["no significant effect" if brief else f"no significant effect; {quoted}"]
    results = results or ["nothing could be measured"]
    judged = "" if contrast.input == "not recorded" else f"; input {contrast.input}"
    return [f"{contrast.title}: {text}{judged}." for text in results]


def _outcomes(contrasts: list[Contrast], planned: Collection[str] | None) -> list[str]:
    """Give the first lines of a report."""
    brief = len(contrasts) > _FEW_CONTRASTS
    lines = [line for contrast in contrasts for line in _outcome(contrast, planned or (), brief)]
    if contrasts[1:]:
        lines.append(f"P-values are not corrected for the number of contrasts ({len(contrasts)}).")
    return lines


def _add_contrasts(page: result.Page, contrasts: list[Contrast], units: Units) -> None:
    legend = (
        "Differences are the first minus the second, with their signs, and slopes are for one unit "
        "of the number. Brackets hold 95% intervals, and d is Cohen's. P is corrected over the "
        "measures, but not over the contrasts."
    )
    if contrasts:
        tables = "".join(_effects(contrast, units) for contrast in contrasts)
        page.add("Contrasts", result.paragraph(legend) + tables)


def _write_rows(path: Path, rows: list[dict[str, Any]], columns: list[str]) -> None:
    """Write a table, with those further columns that its rows have, such as ``number``."""
    result.write_csv(path, rows, list(dict.fromkeys([*columns, *(k for row in rows for k in row)])))


def _write_contrasts(path: Path, contrasts: Iterable[Contrast]) -> None:
    rows = [row | {"input": each.input} for each in contrasts for row in contrast_rows(each)]
    result.write_csv(path, rows, CONTRAST_COLUMNS)


def _of_row(row: dict[str, Any], key: str, factor: float = 1.0, digits: int = 2) -> str:
    """Write a table's value with its interval. One whose interval is unbounded says nothing."""
    bounds = row[f"{key}_low"], row[f"{key}_high"]
    return "–" if math.isinf(bounds[0]) else result.with_interval(row[key], bounds, factor, digits)


def _measures(rows: list[dict[str, Any]], units: Units, protocol: Protocol) -> str:
    cells = []
    for key, (factor, unit) in units.items():
        name = labelled(key, labels_of(protocol))
        for row in (r for r in rows if r["component"] == key and r["ch_name"] != result.NO_CHANNEL):
            size = _of_row(row, "amplitude", factor)
            size = f"{size} {unit}" if math.isfinite(row["amplitude"]) else "–"
            time = _of_row(row, "latency", 1e3, 1)
            error = result.number(row["standard_error"], factor, 2)
            cells.append((name, row["condition"], row["ch_name"], time, size, error))
    heads = ("Measure", "Condition", "Derivation", "Latency (ms)", "Amplitude", "Standard error")
    return result.table(heads, cells)


@result.make_figure.register
def _conditions_figure(conditions: Conditions, axes: Any, negative_up: bool) -> Any:
    evokeds = conditions.evokeds
    labelled = {f"{name} ({evokeds[name].nave})": peaks for name, peaks in conditions.items()}
    return plot_conditions(labelled, bool(conditions.numbers), axes, negative_up)


@result.make_page.register
def _conditions_page(conditions: Conditions, negative_up: bool, maps: bool = True) -> result.Page:
    """Make the report of one person's conditions. A study maps only its grand averages."""
    counts = ", ".join(f"{name} ({own.nave} trials)" for name, own in conditions.evokeds.items())
    pooled, contrasts = conditions.pooled, person_contrasts(conditions)
    headline, lines = (
        f"Conditions: {counts}",
        _outcomes(contrasts, conditions.settings.get("measures")),
    )
    mood = "good" if next(iter(pooled.values())).found else "unsure"
    title = "Somatosensory conditions"
    page = result.Page.answering(title, headline, mood, lines, conditions.notes)
    units = conditions.units
    caption = "Averages with a band of one standard error, and measured peaks with 95% intervals."
    figure = conditions.plot(negative_up=negative_up, show=False)
    page.add_figure("Conditions", figure, caption)
    _add_contrasts(page, contrasts, units)
    page.add("Measures", _measures(conditions.rows, units, conditions.protocol))
    if maps and can_map(conditions.evokeds, conditions.rows, conditions.protocol):
        page.add_figure("Scalp maps", conditions.plot_topomap(show=False), _MAPS)
    caption = "All conditions together. These marks say where each condition is measured."
    figure = pooled.plot(negative_up=negative_up, show=False)
    page.add_figure("Pooled response", figure, caption)
    page.add("Methods", person_methods(conditions, contrasts))
    return page


@result.write_files.register
def _conditions_files(conditions: Conditions, folder: Path) -> None:
    _write_rows(folder / "conditions.csv", conditions.rows, COLUMNS)
    _write_contrasts(folder / "contrasts.csv", person_contrasts(conditions))


@result.offscreen()
def save_person(conditions: Conditions, folder: Path, negative_up: bool) -> None:
    """Save the conditions of one person of a study, without the maps, which take long."""
    _conditions_page(conditions, negative_up, maps=False).save(folder)
    _conditions_files(conditions, folder)
    _write_averages(folder / "conditions-ave.fif", conditions.evokeds)


def _write_averages(path: Path, evokeds: dict[str, mne.Evoked]) -> None:
    averages = [for_fif(anonymous(evoked)) for evoked in evokeds.values()]
    with result.whole(path) as draft:
        mne.write_evokeds(draft, averages, verbose="error")


@result.make_figure.register
def _steady_figure(steady: SteadyState, axes: Any, negative_up: bool) -> Any:
    return plot_spectra(steady.rows, steady.evokeds, steady.settings, axes)


@result.make_page.register
def _steady_page(steady: SteadyState, negative_up: bool) -> result.Page:
    """Make the report of one person's steady states."""
    found = dict.fromkeys(row["component"] for row in steady.rows if row["found"])
    headline = f"Response present at {result.listed(found)}" if found else "No response detected"
    contrasts, mood = person_contrasts(steady), "good" if found else "unsure"
    lines = _outcomes(contrasts, None)
    page = result.Page.answering("Steady state", headline, mood, lines, steady.notes)
    caption = (
        "The spectrum of each plain average, which noise raises, and the amplitudes without that "
        "bias, with 95% intervals. A filled mark is a detected response."
    )
    page.add_figure("Spectrum", steady.plot(show=False), caption)
    cells = []
    for row in steady.rows:
        factor, unit = steady.units[row["component"]]
        size = result.significant(
            factor, *(row[f"amplitude{end}"] for end in ("", "_low", "_high"))
        )
        what = row["component"], row["condition"], row["ch_name"], row["verdict"], _p(row["pvalue"])
        cells.append(
            (*what, "{} ({} to {}) {}".format(*size, unit), _of_row(row, "phase", 180 / math.pi, 0))
        )
    heads = ("Frequency", "Condition", "Channel", "Verdict", "p", "Amplitude", "Phase (°)")
    page.add("Measures", result.table(heads, cells))
    _add_contrasts(page, contrasts, steady.units)
    page.add("Methods", person_methods(steady, contrasts))
    return page


@result.write_files.register
def _steady_files(steady: SteadyState, folder: Path) -> None:
    _write_rows(folder / "steady_state.csv", steady.rows, STEADY_COLUMNS)
    _write_contrasts(folder / "contrasts.csv", person_contrasts(steady))


@result.make_figure.register
def _recovery_figure(recovery: Recovery, axes: Any, negative_up: bool) -> Any:
    """Draw the recovery curve, and beside it the single and each second response."""
    name, first, second = main_measure(recovery), recovery.first, recovery.second
    ratio, bounds = bounded_ratios(recovery, name), recovery.ratio_ci[name]
    reference = "single" if recovery.n_single else "first"
    alone = result.is_single(axes)
    figure, panels = result.get_axes(axes, 1, 1 if alone else 2, size=(9.5, 3.8))
    ax, times, colours = panels[0], 1e3 * recovery.intervals, colour_scale(len(second), True)
    ax.axhline(1, color=result.GREY, ls=":")
    ax.plot(times, ratio, color=result.GREY, lw=1)
    for time, value, (low, high), colour in zip(times, ratio, bounds, colours, strict=True):
        ax.plot([time, time], [low, high], color=colour)
        ax.plot(time, value, "o", color=colour)
    ax.set(xscale="log", xlabel="Interval (ms)")
    ax.set_ylabel(f"{result.literal(called(recovery, name))}, second over {reference}")
    ax.set_xticks(times, [f"{time:.0f}" for time in times])
    ax.set_xticks([], minor=True)
    ax.set_ylim(bottom=min(ax.get_ylim()[0], 0))
    ax.set_title("Recovery, with 95% intervals", loc="left")
    if not alone and first.curves:
        responses = {reference: first}
        responses |= {f"{t:.0f} ms": peaks for t, peaks in zip(times, second, strict=True)}
        overlay(panels[1], responses, next(iter(first.curves)), ["k", *colours], negative_up)
        panels[1].set_xlabel("Time from the pulse (ms)")
        legend_beside(panels[1], axes)
    return figure


@result.make_page.register
def _recovery_page(recovery: Recovery, negative_up: bool) -> result.Page:
    """Make the report of paired pulses."""
    name, rows = main_measure(recovery), recovery_rows(recovery)
    values = zip(bounded_ratios(recovery, name), recovery.ratio_ci[name], strict=True)
    ratios = [result.with_interval(ratio, bounds, digits=2) for ratio, bounds in values]
    lines = [*map("At {:.0f} ms: {}".format, 1e3 * recovery.intervals, ratios)]
    peak = next(iter(recovery.first.values()))
    factor, unit = unit_of(recovery.first, peak)
    size = recovery.first.peak_to_peak if recovery.first.pair else peak.amplitude
    single = f"{result.number(size, factor)} {unit}"
    pulse = "a single" if recovery.n_single else "the first"
    headline = f"Recovery of the {called(recovery, name)}, which is {single} after {pulse} pulse"
    mood = "good" if peak.found else "unsure"
    page = result.Page.answering("Paired pulses", headline, mood, lines, recovery.notes)
    caption = "The second responses have the single one subtracted. " if recovery.n_single else ""
    caption += "Bands are a standard error."
    page.add_figure("Recovery", recovery.plot(negative_up=negative_up, show=False), caption)
    cells = []
    for row in rows:
        what = (
            result.number(row["interval"], 1e3),
            called(recovery, row["component"]),
            row["n_trials"],
        )
        cells.append((*what, _of_row(row, "ratio"), _of_row(row, "shift", 1e3)))
    heads = ("Interval (ms)", "Measure", "Pairs", "Ratio (95% interval)", "Delay (ms)")
    page.add("Measures", result.table(heads, cells))
    page.add("Methods", recovery_methods(recovery))
    return page


@result.write_files.register
def _recovery_files(recovery: Recovery, folder: Path) -> None:
    result.write_csv(folder / "recovery.csv", recovery_rows(recovery), RECOVERY_COLUMNS)


def group_summary(group: Group) -> list[str]:
    """Give the outcome in a few lines."""
    conditions = f"conditions {', '.join(group.conditions)}"
    if len(group.people) == 1:
        return [f"1 person; {conditions}", "The contrasts are in that person's own report."]
    lines = _outcomes(group_contrasts(group), group.measures)
    return [f"{len(group.people)} people; {conditions}", *lines]


@result.make_figure.register
def _group_figure(group: Group, axes: Any, negative_up: bool) -> Any:
    if group.settings.get("steady"):
        return plot_frequencies(group.rows, group.settings["kind"][0], axes)
    return plot_group(group.rows, group._people, group.protocol, axes, negative_up)


@result.make_page.register
def group_page(group: Group, negative_up: bool, notes: Iterable[str] = ()) -> result.Page:
    """Make the report of a group. ``notes`` are those of the study that it comes from."""
    headline, *lines = group_summary(group)
    notes = [*notes, *group.notes]
    mood = "unsure" if notes else "good"
    page = result.Page.answering("Somatosensory group", headline, mood, lines, notes)
    units, contrasts = (
        group_units(group.rows, group._people, group.protocol),
        group_contrasts(group),
    )
    caption = "The mean of each person's own derivation, with one standard error."
    page.add_figure("Grand averages", group.plot(negative_up=negative_up, show=False), caption)
    caption = "A thin line for each person, and a thick one for the mean with its standard error."
    page.add_figure("People", group.plot_values(show=False), caption)
    _add_contrasts(page, contrasts, units)
    if can_map(group.evokeds, group.rows, group.protocol):
        page.add_figure("Scalp maps", group.plot_topomap(show=False), _MAPS)
    rows = []
    for name, (factor, unit) in units.items():
        own = [r for r in group.rows if r["component"] == name and math.isfinite(r["amplitude"])]
        error = math.sqrt(sum(r["standard_error"] ** 2 for r in own) / len(own)) if own else None
        count, reliability = len({row["person"] for row in own}), group.reliability[name]
        error_text = f"{result.number(error, factor, 2)} {unit}"
        label = labelled(name, labels_of(group.protocol))
        rows += [(label, count, error_text, result.number(reliability, 1, 2))] if own else []
    heads = ("Measure", "People", "Standard error of a person (RMS)", "Split-half reliability")
    page.add("Data quality", result.table(heads, rows))
    page.add("Methods", group_methods(group, contrasts))
    return page


@result.write_files.register
def _group_files(group: Group, folder: Path) -> None:
    """Write a group's tables and grand averages."""
    _write_rows(folder / "group.csv", group.rows, GROUP_COLUMNS)
    _write_contrasts(folder / "contrasts.csv", group_contrasts(group))
    if not group.evokeds:
        (folder / "group-ave.fif").unlink(missing_ok=True)
        return
    _write_averages(folder / "group-ave.fif", group.evokeds)
