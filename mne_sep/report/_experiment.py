"""The reports and files of conditions, of a recovery and of a group."""

from __future__ import annotations

import math
from collections.abc import Iterable
from html import escape
from pathlib import Path
from typing import Any

import mne

from .._figures import offscreen
from .._output import together, whole, write_csv
from ..experiment import (
    ALPHA,
    COLUMNS,
    GROUP_COLUMNS,
    Conditions,
    Contrast,
    Difference,
    Group,
    Recovery,
    can_map,
    contrast_rows,
    effect_text,
    main_measure,
    measure_units,
    p_text,
    recovery_rows,
)
from ..peaks import unit_of
from ..recording import display_unit
from . import _methods
from ._page import Page, add_figure, add_html, number, paragraph, save_report, start_report, table
from ._recording import interval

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


def _ranged(value: float, bounds: Any, factor: float = 1.0, digits: int = 2) -> str:
    return number(value, factor, digits) + interval(bounds, factor, digits)


def _p(value: float) -> str:
    return (
        "–" if math.isnan(value) else "<\N{NO-BREAK SPACE}0.001" if value < 1e-3 else f"{value:.3f}"
    )


def _effects(contrast: Contrast, units: dict[str, _Unit]) -> str:
    """Tabulate a contrast, under its title and over the word on the input."""
    rows = []
    for name, one in contrast.items():
        factor, unit = units[name]
        if isinstance(one, Difference):
            size = _ranged(one.difference, one.difference_ci, factor)
            ratio = _ranged(one.ratio, one.ratio_ci) if math.isfinite(one.ratio_ci[0]) else "–"
        else:
            size, ratio = _ranged(one.slope, one.slope_ci, factor, 3), "–"
        shift = _ranged(one.shift, one.shift_ci, 1e3)
        if math.isfinite(one.pvalue):
            rows.append(
                (name, f"{size} {unit}", ratio, _p(one.pvalue), shift, _p(one.shift_pvalue))
            )
    heads = ("Measure", "Amplitude", "Ratio", "p", "Latency (ms)", "p")
    judged = "" if contrast.input == "not recorded" else paragraph(contrast.input_reason)
    return f"<h6>{escape(contrast.title)}</h6>{table(heads, rows)}{judged}"


def _outcome(contrast: Contrast) -> str:
    """Say in a line what differs."""
    found = []
    for name, one in contrast.items():
        if one.pvalue <= ALPHA:
            found.append(f"{name} amplitude ({effect_text(one)})")
        if one.shift_pvalue <= ALPHA:
            found.append(f"{name} latency ({1e3 * one.shift:+.2g} ms, {p_text(one.shift_pvalue)})")
    tested = any(math.isfinite(one.pvalue) for one in contrast.values())
    text = ", ".join(found) or ("no significant effect" if tested else "nothing could be measured")
    return f"{contrast.title}: {text}; input {contrast.input}."


def _add_contrasts(report: Page, contrasts: list[Contrast], units: dict[str, _Unit]) -> None:
    legend = (
        "Differences are the first minus the second, with their signs, and slopes are for one unit "
        "of the number. Brackets hold 95% intervals; p is corrected over the measures, but not "
        "over the contrasts."
    )
    if contrasts:
        tables = "".join(_effects(one, units) for one in contrasts)
        add_html(report, "Contrasts", paragraph(legend) + tables)


def _write_contrasts(path: Path, contrasts: Iterable[Contrast]) -> None:
    rows = [row | {"input": one.input} for one in contrasts for row in contrast_rows(one)]
    write_csv(path, rows, CONTRAST_COLUMNS)


def _of_row(row: dict[str, Any], key: str, factor: float = 1.0, digits: int = 2) -> str:
    """Write a table's value with its interval. One whose interval is unbounded says nothing."""
    bounds = row[f"{key}_low"], row[f"{key}_high"]
    return "–" if math.isinf(bounds[0]) else _ranged(row[key], bounds, factor, digits)


def _measures(rows: list[dict[str, Any]], units: dict[str, _Unit]) -> str:
    cells = [
        (
            name,
            row["condition"],
            row["ch_name"],
            _of_row(row, "latency", 1e3, 1),
            f"{_of_row(row, 'amplitude', factor)} {unit}"
            if math.isfinite(row["amplitude"])
            else "–",
            number(row["standard_error"], factor, 2),
        )
        for name, (factor, unit) in units.items()
        for row in rows
        if row["component"] == name
    ]
    heads = ("Measure", "Condition", "Derivation", "Latency (ms)", "Amplitude", "Standard error")
    return table(heads, cells)


def _of_conditions(conditions: Conditions) -> list[Contrast]:
    first, *others = conditions
    slopes: list[Contrast] = [conditions.slope()] if len(conditions.numbers) > 1 else []
    return slopes + [conditions.contrast(one, first) for one in others]


def conditions_report(conditions: Conditions, negative_up: bool = False, maps: bool = True) -> Page:
    """Make the report of one person's conditions. A study maps only its grand averages."""
    counts = ", ".join(f"{name} ({one.nave} trials)" for name, one in conditions.evokeds.items())
    pooled, contrasts = conditions.pooled, _of_conditions(conditions)
    headline, lines = f"Conditions: {counts}", map(_outcome, contrasts)
    mood = "good" if next(iter(pooled.values())).found else "unsure"
    report = start_report("Somatosensory conditions", headline, mood, lines, conditions.notes)
    kinds = {name: display_unit(curve.kind) for name, curve in pooled.curves.items()}
    units = {r["component"]: kinds.get(r["ch_name"], display_unit("eeg")) for r in conditions.rows}
    with offscreen():
        caption = (
            "Each condition's average with a band of one standard error. The marks are the "
            "measured peaks, with 95% intervals."
        )
        figure = conditions.plot(negative_up=negative_up, show=False)
        add_figure(report, "Conditions", figure, caption)
        _add_contrasts(report, contrasts, units)
        add_html(report, "Measures", _measures(conditions.rows, units))
        if maps and can_map(conditions.evokeds, conditions.rows, conditions.protocol):
            add_figure(report, "Scalp maps", conditions.plot_topomap(show=False), _MAPS)
        caption = "All conditions together. These marks say where each condition is measured."
        figure = pooled.plot(negative_up=negative_up, show=False)
        add_figure(report, "Pooled response", figure, caption)
    add_html(report, "Methods", _methods.of_conditions(conditions))
    return report


@together()
def save_conditions(
    conditions: Conditions, folder: Path, negative_up: bool = False, maps: bool = True
) -> None:
    """Write the three files."""
    save_report(conditions_report(conditions, negative_up, maps), folder / "report.html")
    write_csv(folder / "conditions.csv", conditions.rows, COLUMNS)
    _write_contrasts(folder / "contrasts.csv", _of_conditions(conditions))


def recovery_report(recovery: Recovery, negative_up: bool = False) -> Page:
    """Make the report of paired pulses."""
    name, rows = main_measure(recovery), recovery_rows(recovery)
    values = zip(recovery.intervals, recovery.ratio[name], recovery.ratio_ci[name], strict=True)
    lines = [f"At {1e3 * time:.0f} ms: {_ranged(ratio, bounds)}" for time, ratio, bounds in values]
    peak = next(iter(recovery.first.values()))
    factor, unit = unit_of(recovery.first, peak)
    size = recovery.first.peak_to_peak if recovery.first.pair else peak.amplitude
    headline = (
        f"Recovery of the {name}, which is {number(size, factor)} {unit} after a single pulse"
    )
    mood = "good" if peak.found else "unsure"
    report = start_report("Paired pulses", headline, mood, lines, recovery.notes)
    with offscreen():
        caption = "The second responses have the single one subtracted. Bands are a standard error."
        add_figure(report, "Recovery", recovery.plot(negative_up=negative_up, show=False), caption)
    cells = [
        (
            number(row["interval"], 1e3),
            row["component"],
            row["n_trials"],
            _of_row(row, "ratio"),
            _of_row(row, "shift", 1e3),
        )
        for row in rows
    ]
    heads = ("Interval (ms)", "Measure", "Pairs", "Ratio (95% interval)", "Delay (ms)")
    add_html(report, "Measures", table(heads, cells))
    add_html(report, "Methods", _methods.of_recovery(recovery))
    return report


@together()
def save_recovery(recovery: Recovery, folder: Path, negative_up: bool = False) -> None:
    """Write the report and the table."""
    save_report(recovery_report(recovery, negative_up), folder / "report.html")
    write_csv(folder / "recovery.csv", recovery_rows(recovery), RECOVERY_COLUMNS)


def _of_group(group: Group) -> list[Contrast]:
    """Compare each condition and each group with the first, and the groups in each difference."""
    first, *others = group.conditions
    members = list(group.groups.values())
    names = [name for name in dict.fromkeys(members) if members.count(name) > 1]
    contrasts = [group.contrast(one, first) for one in others if len(group.people) > 1]
    for name in names[1:]:
        within = [*group.conditions, *((one, first) for one in others)]
        contrasts += [group.contrast(name, names[0], condition=one) for one in within]
    return contrasts


def group_summary(group: Group) -> list[str]:
    """Give the outcome in a few lines."""
    conditions = f"conditions {', '.join(group.conditions)}"
    if len(group.people) == 1:
        return [f"1 person; {conditions}", "The contrasts are in that person's own report."]
    return [f"{len(group.people)} people; {conditions}", *map(_outcome, _of_group(group))]


def group_report(group: Group, negative_up: bool = False, notes: Iterable[str] = ()) -> Page:
    """Make the report of a group. ``notes`` are those of the study that it comes from."""
    headline, *lines = group_summary(group)
    notes = [*notes, *group.notes]
    report = start_report(
        "Somatosensory group", headline, "unsure" if notes else "good", lines, notes
    )
    units = measure_units(group.rows, group.settings["kind"][0])
    with offscreen():
        caption = "The mean of each person's own derivation, with a band of one standard error."
        add_figure(
            report, "Grand averages", group.plot(negative_up=negative_up, show=False), caption
        )
        caption = "A line for each person. Black bars are the means."
        add_figure(report, "People", group.plot_values(show=False), caption)
        _add_contrasts(report, _of_group(group), units)
        if can_map(group.evokeds, group.rows, group.protocol):
            add_figure(report, "Scalp maps", group.plot_topomap(show=False), _MAPS)
    rows = []
    for name, (factor, unit) in units.items():
        own = [r for r in group.rows if r["component"] == name and math.isfinite(r["amplitude"])]
        error = math.sqrt(sum(r["standard_error"] ** 2 for r in own) / len(own)) if own else None
        count, reliability = len({row["person"] for row in own}), group.reliability[name]
        rows.append((name, count, f"{number(error, factor, 2)} {unit}", number(reliability, 1, 2)))
    heads = ("Measure", "People", "Standard error of a person (RMS)", "Split-half reliability")
    add_html(report, "Data quality", table(heads, rows))
    add_html(report, "Methods", _methods.of_group(group))
    return report


def write_group(group: Group, folder: Path) -> None:
    """Write a group's tables and grand averages."""
    write_csv(folder / "group.csv", group.rows, GROUP_COLUMNS)
    _write_contrasts(folder / "contrasts.csv", _of_group(group))
    if not group.evokeds:
        (folder / "group-ave.fif").unlink(missing_ok=True)
        return
    with whole(folder / "group-ave.fif") as draft:
        mne.write_evokeds(draft, list(group.evokeds.values()), verbose="error")


@together()
def save_group(group: Group, folder: Path, negative_up: bool = False) -> None:
    """Write the four files."""
    save_report(group_report(group, negative_up), folder / "report.html")
    write_group(group, folder)
