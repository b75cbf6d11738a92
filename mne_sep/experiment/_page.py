"""The reports and files of conditions, of a recovery and of a group."""

import math
from collections.abc import Iterable
from html import escape
from pathlib import Path
from typing import Any

import mne
import numpy as np

from .. import result
from ..peaks import peak_row, unit_of
from ..protocols import Protocol, labelled, labels_of
from ..recording import anonymous, display_unit, for_fif
from ._conditions import COLUMNS, Conditions
from ._contrast import ALPHA, Contrast, Difference, contrast_rows, effect_text, p_text
from ._group import GROUP_COLUMNS, Group
from ._plot import can_map, colour_scale, group_units, overlay, plot_conditions, plot_group
from ._recovery import Recovery, called, main_measure, recovery_rows

CONTRAST_COLUMNS = (
    "contrast component difference difference_low difference_high ratio ratio_low ratio_high slope "
    "slope_low slope_high pvalue pvalue_uncorrected shift shift_low shift_high shift_pvalue input"
).split()
RECOVERY_COLUMNS = (
    "interval component n_trials ratio ratio_low ratio_high shift shift_low shift_high"
).split()
_MAPS = "The plain averages less their baseline; EEG against its average. Red is positive."
#: The factor from SI and the name of a unit.
_Unit = tuple[float, str]


def _p(value: float) -> str:
    if math.isnan(value):
        return "–"
    return "<\N{NO-BREAK SPACE}0.001" if value < 1e-3 else f"{value:.3f}"


def _effects(contrast: Contrast, units: dict[str, _Unit]) -> str:
    """Tabulate a contrast, under its title and over the word on the input."""
    rows = []
    for name, effect in contrast.items():
        factor, unit = units[name]
        if math.isnan(effect.pvalue):
            continue
        ratio, shift = "–", result.with_interval(effect.shift, effect.shift_ci, 1e3, 2)
        if isinstance(effect, Difference):
            size = result.with_interval(effect.difference, effect.difference_ci, factor, 2)
            if math.isfinite(effect.ratio_ci[0]):
                ratio = result.with_interval(effect.ratio, effect.ratio_ci, digits=2)
        else:
            size = result.with_interval(effect.slope, effect.slope_ci, factor, 3)
        size += f" {unit}"
        rows.append(
            (contrast.label(name), size, ratio, _p(effect.pvalue), shift, _p(effect.shift_pvalue))
        )
    heads = ("Measure", "Amplitude", "Ratio", "p", "Latency (ms)", "p")
    judged = "" if contrast.input == "not recorded" else result.paragraph(contrast.input_reason)
    return f"<h6>{escape(contrast.title)}</h6>{result.table(heads, rows)}{judged}"


def _outcome(contrast: Contrast) -> str:
    """Say in a line what differs."""
    found = []
    for name, effect in zip(map(contrast.label, contrast), contrast.values(), strict=True):
        if effect.pvalue <= ALPHA:
            found.append(f"{name} amplitude ({effect_text(effect)})")
        if effect.shift_pvalue <= ALPHA:
            shift = f"{1e3 * effect.shift:+.2g} ms, {p_text(effect.shift_pvalue)}"
            found.append(f"{name} latency ({shift})")
    tested = any(math.isfinite(effect.pvalue) for effect in contrast.values())
    text = ", ".join(found) or ("no significant effect" if tested else "nothing could be measured")
    return f"{contrast.title}: {text}; input {contrast.input}."


def _add_contrasts(page: result.Page, contrasts: list[Contrast], units: dict[str, _Unit]) -> None:
    legend = (
        "Differences are the first minus the second, with their signs, and slopes are for one unit "
        "of the number. Brackets hold 95% intervals; p is corrected over the measures, but not "
        "over the contrasts."
    )
    if contrasts:
        tables = "".join(_effects(contrast, units) for contrast in contrasts)
        page.add("Contrasts", result.paragraph(legend) + tables)


def _write_contrasts(path: Path, contrasts: Iterable[Contrast]) -> None:
    rows = [row | {"input": each.input} for each in contrasts for row in contrast_rows(each)]
    result.write_csv(path, rows, CONTRAST_COLUMNS)


def _of_row(row: dict[str, Any], key: str, factor: float = 1.0, digits: int = 2) -> str:
    """Write a table's value with its interval. One whose interval is unbounded says nothing."""
    bounds = row[f"{key}_low"], row[f"{key}_high"]
    return "–" if math.isinf(bounds[0]) else result.with_interval(row[key], bounds, factor, digits)


def _measures(rows: list[dict[str, Any]], units: dict[str, _Unit], protocol: Protocol) -> str:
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


def _of_conditions(conditions: Conditions) -> list[Contrast]:
    first, *others = conditions
    slopes: list[Contrast] = [conditions.slope()] if len(conditions.numbers) > 1 else []
    return slopes + [conditions.contrast(other, first) for other in others]


@result.make_figure.register
def _conditions_figure(conditions: Conditions, axes: Any, negative_up: bool) -> Any:
    evokeds = conditions.evokeds
    labelled = {f"{name} ({evokeds[name].nave})": peaks for name, peaks in conditions.items()}
    return plot_conditions(labelled, bool(conditions.numbers), axes, negative_up)


@result.make_page.register
def _conditions_page(conditions: Conditions, negative_up: bool, maps: bool = True) -> result.Page:
    """Make the report of one person's conditions. A study maps only its grand averages."""
    counts = ", ".join(f"{name} ({own.nave} trials)" for name, own in conditions.evokeds.items())
    pooled, contrasts = conditions.pooled, _of_conditions(conditions)
    headline, lines = f"Conditions: {counts}", map(_outcome, contrasts)
    mood = "good" if next(iter(pooled.values())).found else "unsure"
    title = "Somatosensory conditions"
    page = result.Page.answering(title, headline, mood, lines, conditions.notes)
    kinds = {name: display_unit(curve.kind) for name, curve in pooled.curves.items()}
    units = {r["component"]: kinds.get(r["ch_name"], display_unit("eeg")) for r in conditions.rows}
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
    page.add("Methods", _conditions_methods(conditions))
    return page


@result.write_files.register
def _conditions_files(conditions: Conditions, folder: Path) -> None:
    result.write_csv(folder / "conditions.csv", conditions.rows, COLUMNS)
    _write_contrasts(folder / "contrasts.csv", _of_conditions(conditions))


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
def _recovery_figure(recovery: Recovery, axes: Any, negative_up: bool) -> Any:
    """Draw the recovery curve, and beside it the single and each second response."""
    name, first, second = main_measure(recovery), recovery.first, recovery.second
    ratio, bounds = recovery.ratio[name], recovery.ratio_ci[name]
    alone = result.is_single(axes)
    figure, panels = result.get_axes(axes, 1, 1 if alone else 2, size=(10.5, 3.8))
    ax, times, colours = panels[0], 1e3 * recovery.intervals, colour_scale(len(second), True)
    ax.axhline(1, color=result.GREY, ls=":")
    ax.plot(times, ratio, color=result.GREY, lw=1)
    for time, value, (low, high), colour in zip(times, ratio, bounds, colours, strict=True):
        ax.plot([time, time], [low, high], color=colour)
        ax.plot(time, value, "o", color=colour, mfc=colour if np.isfinite(low) else "white")
    ax.set(xscale="log", xlabel="Interval (ms)")
    ax.set_ylabel(f"{result.literal(called(recovery, name))}, second over single")
    ax.set_xticks(times, [f"{time:.0f}" for time in times])
    ax.set_xticks([], minor=True)
    ax.set_ylim(bottom=min(ax.get_ylim()[0], 0))
    ax.set_title("Recovery, with 95% intervals", loc="left")
    if not alone and first.curves:
        responses = {"single": first}
        responses |= {f"{t:.0f} ms": peaks for t, peaks in zip(times, second, strict=True)}
        overlay(panels[1], responses, next(iter(first.curves)), ["k", *colours], negative_up)
        panels[1].set_xlabel("Time from the pulse (ms)")
        panels[1].legend(fontsize="small", frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    return figure


@result.make_page.register
def _recovery_page(recovery: Recovery, negative_up: bool) -> result.Page:
    """Make the report of paired pulses."""
    name, rows = main_measure(recovery), recovery_rows(recovery)
    values = zip(recovery.ratio[name], recovery.ratio_ci[name], strict=True)
    ratios = [result.with_interval(ratio, bounds, digits=2) for ratio, bounds in values]
    lines = [*map("At {:.0f} ms: {}".format, 1e3 * recovery.intervals, ratios)]
    peak = next(iter(recovery.first.values()))
    factor, unit = unit_of(recovery.first, peak)
    size = recovery.first.peak_to_peak if recovery.first.pair else peak.amplitude
    single = f"{result.number(size, factor)} {unit}"
    headline = f"Recovery of the {called(recovery, name)}, which is {single} after a single pulse"
    mood = "good" if peak.found else "unsure"
    page = result.Page.answering("Paired pulses", headline, mood, lines, recovery.notes)
    caption = "The second responses have the single one subtracted. Bands are a standard error."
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
    page.add("Methods", _recovery_methods(recovery))
    return page


@result.write_files.register
def _recovery_files(recovery: Recovery, folder: Path) -> None:
    result.write_csv(folder / "recovery.csv", recovery_rows(recovery), RECOVERY_COLUMNS)


def _of_group(group: Group) -> list[Contrast]:
    """Compare each condition and each group with the first, and the groups in each difference."""
    first, *others = group.conditions
    members = list(group.groups.values())
    names = [name for name in dict.fromkeys(members) if members.count(name) > 1]
    contrasts = [group.contrast(other, first) for other in others if len(group.people) > 1]
    for name in names[1:]:
        within = [*group.conditions, *((other, first) for other in others)]
        contrasts += [group.contrast(name, names[0], condition=condition) for condition in within]
    return contrasts


def group_summary(group: Group) -> list[str]:
    """Give the outcome in a few lines."""
    conditions = f"conditions {', '.join(group.conditions)}"
    if len(group.people) == 1:
        return [f"1 person; {conditions}", "The contrasts are in that person's own report."]
    return [f"{len(group.people)} people; {conditions}", *map(_outcome, _of_group(group))]


@result.make_figure.register
def _group_figure(group: Group, axes: Any, negative_up: bool) -> Any:
    return plot_group(group.rows, group._people, group.protocol, axes, negative_up)


@result.make_page.register
def group_page(group: Group, negative_up: bool, notes: Iterable[str] = ()) -> result.Page:
    """Make the report of a group. ``notes`` are those of the study that it comes from."""
    headline, *lines = group_summary(group)
    notes = [*notes, *group.notes]
    mood = "unsure" if notes else "good"
    page = result.Page.answering("Somatosensory group", headline, mood, lines, notes)
    units = group_units(group.rows, group._people, group.protocol)
    caption = "The mean of each person's own derivation, with a band of one standard error."
    page.add_figure("Grand averages", group.plot(negative_up=negative_up, show=False), caption)
    caption = "A line for each person. Black bars are the means."
    page.add_figure("People", group.plot_values(show=False), caption)
    _add_contrasts(page, _of_group(group), units)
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
    page.add("Methods", _group_methods(group))
    return page


@result.write_files.register
def _group_files(group: Group, folder: Path) -> None:
    """Write a group's tables and grand averages."""
    result.write_csv(folder / "group.csv", group.rows, GROUP_COLUMNS)
    _write_contrasts(folder / "contrasts.csv", _of_group(group))
    if not group.evokeds:
        (folder / "group-ave.fif").unlink(missing_ok=True)
        return
    _write_averages(folder / "group-ave.fif", group.evokeds)


def _linear(settings: result.Settings, pooled: str) -> list[str]:
    """Describe how conditions or pulses were measured."""
    return [
        f"Derivations, latencies and the waveform were determined on {pooled}. Early amplitudes "
        "were estimated by a generalized least-squares fit of that waveform, which is linear in "
        "the data and so independent of the number of trials. It was shifted only where a latency "
        "differed by over two standard errors.",
        result.where_true(
            settings,
            "filtered",
            "Cortical waves were measured through a cross-validated spatial filter where that was "
            "quieter, scaled to their derivation.",
        ),
        "Trials were weighted by the inverse of their noise power. Standard errors (Luck et al. "
        "2021) came from runs of neighbouring trials, and allowed for slow drift."
        if False in settings.get("modelled", [False])
        else "Standard errors came from a model of the noise in each average.",
    ]


def _experiment(settings: result.Settings, rows: list[dict], protocol: Protocol) -> list[str]:
    """Describe how the conditions of one person or many were measured."""
    peaks = {component.name for component in protocol.components}
    counts: dict[str, list[int]] = {}
    for row in rows:
        counts.setdefault(row["condition"], []).append(row["n_trials"])
    sized = [f"{name} ({result.value_range(count)} trials)" for name, count in counts.items()]
    rejected = f"Trials were rejected within each condition by {result.REJECTION_RULE}."
    pooled = "all conditions together, blind to their labels (Luck and Gaspelin 2017)"
    return [
        *result.recording_sentences(settings),
        result.where_true(settings, "rejected", rejected),
        f"The conditions were {result.listed(sized)}.",
        *_linear(settings, pooled),
        result.late_sentence(settings),
        *result.peak_sentences([r for r in rows if r["component"] in peaks], labels_of(protocol)),
    ]


_CORRECTED = (
    "Ratios have Fieller's intervals (Fieller 1954). P-values were corrected over the measures by "
    "the weighted Holm procedure (Holm 1979), with half of the weight on the first cortical size "
    "from peak to peak."
)


def _conditions_methods(conditions: Conditions) -> str:
    """Describe one person's experiment."""
    tests = "Conditions were compared by two-sided t tests on these standard errors."
    settings = result.gather_settings([conditions.settings])
    sentences = _experiment(settings, conditions.rows, conditions.protocol)
    return result.methods_section(*sentences, *((tests, _CORRECTED) if len(conditions) > 1 else ()))


def _recovery_methods(recovery: Recovery) -> str:
    """Describe paired pulses."""
    settings = result.gather_settings([recovery.settings])
    intervals = result.listed(f"{1e3 * time:.4g}" for time in recovery.intervals)
    return result.methods_section(
        *result.recording_sentences(settings),
        f"There were {recovery.n_single} single pulses, and "
        f"{result.value_range(recovery.n_trials)} pairs at each interval ({intervals} ms). The "
        "response to the second pulse was isolated by subtracting that to single pulses.",
        *_linear(settings, "the single pulses"),
        *result.peak_sentences(map(peak_row, recovery.first.values())),
        "Recovery is the second response over the single one, with a 95% interval (Fieller 1954).",
    )


def _group_methods(group: Group) -> str:
    """Describe a group's experiment."""
    members = list(group.groups.values())
    sizes = result.listed(f"{members.count(name)} {name}" for name in members)
    tests = "paired t tests" + (", and groups by Welch's t tests" if len(set(members)) > 1 else "")
    is_mirrored = set(group.settings["side"]) >= {"left", "right"} and group.evokeds
    mirrored = "For grand averages, the electrodes of those stimulated on the left were mirrored."
    return result.methods_section(
        f"There were {len(group.people)} participants{f' ({sizes})' if sizes else ''}.",
        *_experiment(group.settings, group.rows, group.protocol),
        mirrored if is_mirrored else "",
        f"Conditions were compared by two-sided {tests}.",
        _CORRECTED,
        "Reliability is the correlation between odd and even trials, with the Spearman-Brown "
        "correction.",
    )
