"""Plots of a group: its grand averages, and each person's values."""

import itertools
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..protocols import Protocol, labelled, labels_of
from ..recording import display_unit
from ..result import NO_CHANNEL, finish, get_axes, is_single, literal
from ._contrast import planned_measures, usual_measure
from ._factors import find_factors
from ._people import Person, measure_units
from ._plot import START, band, colour_scale, frame, legend_beside, stacked

_LINES, _MARKS = ("-", "--", ":", "-."), "os^D"
#: How far apart the other factors' levels are drawn, as a share of the step between conditions.
_DODGE = 0.12
#: The width in inches of a panel's frame, and that for each place along its axis, up to so many.
_FRAME, _PLACE, _MOST_PLACES = 2.2, 0.7, 8


def _derivations(
    people: Mapping[str, Person], protocol: Protocol
) -> dict[tuple[str, ...], list[str]]:
    """Join the components that everybody has in one derivation. Give each person's name for it."""
    joined: dict[tuple[str, ...], list[str]] = {}
    own = [{row["component"]: row["ch_name"] for row in person.rows} for person in people.values()]
    for wave in protocol.components:
        key = tuple(ch_names.get(wave.name, "") for ch_names in own)
        if any(k in person.curves for k, person in zip(key, people.values(), strict=True)):
            joined.setdefault(key, []).append(wave.name)
    return joined


def group_units(
    rows: list[dict], people: Mapping[str, Person], protocol: Protocol
) -> dict[str, tuple[float, str]]:
    """Give the display unit of each of a group's measures."""
    return measure_units(rows, next(iter(people.values())).settings, protocol)


def plot_group(
    rows: list[dict], people: Mapping[str, Person], protocol: Protocol, axes: Any, negative_up: bool
) -> Any:
    """Average each person's own derivation of each component."""
    derivations, units = _derivations(people, protocol), group_units(rows, people, protocol)
    figure, panels = stacked(axes, len(derivations))
    conditions = list(dict.fromkeys(name for person in people.values() for name in person.evokeds))
    colours = colour_scale(len(conditions), ordered="number" in rows[0])
    groups = {row["person"]: row["group"] or "" for row in rows}
    names = list(dict.fromkeys(groups.values()))
    for ax, (key, components) in zip(panels, derivations.items(), strict=False):
        pairs = zip(people.items(), key, strict=True)
        curves = {name: person.curves[k] for (name, person), k in pairs if k in person.curves}
        times = min((np.array(curve["times"], float) for curve in curves.values()), key=np.nanmax)
        times = times[~(times < START)]
        factor, unit = units[components[0]]
        for order, group in enumerate(names):
            for condition, colour in zip(conditions, colours, strict=True):
                waves = [
                    factor * _at(times, curve["times"], curve["waves"][condition])
                    for name, curve in curves.items()
                    if groups[name] == group and condition in curve["waves"]
                ]
                if not waves:
                    continue
                error = np.std(waves, axis=0) / np.sqrt(max(len(waves) - 1, 1))
                label = literal(f"{group} {condition} ({len(waves)})".strip())
                style = {"color": colour, "ls": _LINES[order % len(_LINES)], "label": label}
                band(ax, times, np.mean(waves, axis=0), error, **style)
        counts = Counter(name for name in key if name not in ("", NO_CHANNEL))
        usual = " or ".join(name for name, _ in counts.most_common(2))
        waves_named = ", ".join(labelled(name, labels_of(protocol)) for name in components)
        frame(ax, f"{waves_named} in {usual}", unit, negative_up)
    if derivations:
        legend_beside(panels[0], axes)
    return figure


def _at(times: np.ndarray, own: Any, wave: Any) -> np.ndarray:
    own, wave = np.array(own, float), np.array(wave, float)
    return np.interp(times, own[np.isfinite(own)], wave[np.isfinite(own)])


def plot_frequencies(rows: list[dict], kind: str, axes: Any) -> Any:
    """Give each condition's mean amplitude at the frequencies of a steady state."""
    figure, (ax,) = stacked(axes, 1)
    factor, unit = display_unit(kind)
    conditions, groups = _unique(rows, "condition"), _unique(rows, "group")
    names, colours = _unique(rows, "component"), colour_scale(len(conditions))
    cells = list(itertools.product(groups, conditions))
    for (group, condition), offset in zip(cells, _offsets(len(cells)), strict=True):
        values = [factor * _values(rows, name, "amplitude", group, [condition]) for name in names]
        mean, error = _mean_and_error(np.hstack(values))
        style = {
            "color": colours[conditions.index(condition)],
            "marker": _MARKS[groups.index(group) % len(_MARKS)],
        }
        label = literal(f"{group or ''} {condition}".strip())
        ax.errorbar(np.arange(len(names)) + offset, mean, error, ls="", label=label, **style)
    ax.axhline(0, color="0.85", lw=0.8, zorder=0)
    ax.set(ylabel=f"Amplitude ({unit})", xlim=(-1 / 2, len(names) - 1 / 2))
    ax.set_xticks(range(len(names)), names)
    legend_beside(ax, axes)
    _untangle(ax)
    return figure


def _unique(rows: list[dict], column: str) -> list[Any]:
    return list(dict.fromkeys(row[column] for row in rows))


def _offsets(count: int) -> np.ndarray:
    """Set some series side by side, within half a step."""
    return min(_DODGE, 1 / 2 / count) * (np.arange(count) - (count - 1) / 2)


def _values(rows: list[dict], name: str, column: str, group: Any, conditions: list) -> np.ndarray:
    """Give one measure as (people, conditions). A condition of None is a gap in the design."""
    own = [row for row in rows if row["group"] == group]
    table = {(r["person"], r["condition"]): r[column] for r in own if r["component"] == name}
    people = _unique(own, "person")
    return np.array([[table.get((person, k), np.nan) for k in conditions] for person in people])


def _mean_and_error(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give the mean over the people who have a value, and its standard error."""
    known = np.ma.masked_invalid(values)
    error = known.std(axis=0, ddof=1) / np.sqrt(known.count(axis=0).clip(1))
    return known.mean(axis=0).filled(np.nan), error.filled(0)


def _series(conditions: list[str]) -> tuple[list[str], dict[str, list]]:
    """Give the first factor's levels, and each cell of the others with its condition at those."""
    levels, *others = find_factors(conditions)
    tags = {name: name.split("/") for name in conditions}
    if not others or not all({*own} & {*levels} for own in tags.values()):
        return conditions, {"": list(conditions)}
    series: dict[str, list] = {}
    for name, own in tags.items():
        rest = "/".join(tag for factor in others for tag in factor if tag in own)
        place = next(index for index, level in enumerate(levels) if level in own)
        if series.setdefault(rest, [None] * len(levels))[place] is not None:
            return conditions, {"": list(conditions)}  # the tags do not tell two conditions apart
        series[rest][place] = name
    return levels, series


def _untangle(ax: Any) -> None:
    """Turn the labels of the ticks upright if they would overprint."""
    ax.figure.draw_without_rendering()
    boxes = [label.get_window_extent().padded(2) for label in ax.get_xticklabels()]
    if any(first.overlaps(second) for first, second in itertools.pairwise(boxes)):
        ax.tick_params("x", labelrotation=90)


def _draw_people(ax: Any, rows: list[dict], name: str, column: str, factor: float) -> None:
    """Draw a thin line for each person and a thick one for the mean, the groups side by side."""
    (levels, series), groups = _series(_unique(rows, "condition")), _unique(rows, "group")
    colours = colour_scale(len(series) if len(series) > 1 else len(groups))
    for order, group in enumerate(groups):
        places = order * len(levels) + np.arange(len(levels))
        for index, (label, offset) in enumerate(zip(series, _offsets(len(series)), strict=True)):
            values = factor * _values(rows, name, column, group, series[label])
            colour = colours[index if len(series) > 1 else order]
            ax.plot(places + offset, values.T, "o-", color=colour, alpha=0.35, ms=3, lw=0.7)
            style = {"color": colour, "lw": 2.2, "mec": "k", "capsize": 3, "zorder": 3}
            shown = literal(label) if order == 0 else None
            ax.errorbar(places + offset, *_mean_and_error(values), fmt="o-", label=shown, **style)
        if group is not None:
            middle = (order + 1 / 2) / len(groups)
            ax.text(middle, 1.02, literal(group), ha="center", transform=ax.transAxes)
        if order:
            ax.axvline(places[0] - 1 / 2, color="0.85", lw=0.8)
    ticks = [*map(literal, levels)] * len(groups)
    ax.set_xticks(range(len(ticks)), ticks)
    ax.set_xlim(-1 / 2, len(ticks) - 1 / 2)


def plot_values(
    rows: list[dict],
    people: Mapping[str, Person],
    protocol: Protocol,
    component: Any,
    axes: Any,
    show: bool,
) -> Any:
    """Join each person's values over the conditions, with the groups side by side."""
    names, labels = _unique(rows, "component"), labels_of(protocol)
    component = next(iter(planned_measures(component, names, protocol)), None)
    size = component or usual_measure(names) or names[0]
    factor, unit = group_units(rows, people, protocol)[size]
    shown = [(size, "amplitude", factor, unit), (component or names[0], "latency", 1e3, "ms")]
    timed = any(row["component"] == shown[1][0] and np.isfinite(row["latency"]) for row in rows)
    count = 1 if is_single(axes) else 1 + timed
    levels, series = _series(_unique(rows, "condition"))
    places = min(len(levels) * len(_unique(rows, "group")), _MOST_PLACES)
    figure, panels = get_axes(axes, 1, count, size=((_FRAME + _PLACE * places) * count, 3.8))
    for ax, (name, column, scale, label) in zip(panels, shown, strict=False):
        _draw_people(ax, rows, name, column, scale)
        ax.set_ylabel(f"{literal(labelled(name, labels))} {column} ({label})")
    if len(series) > 1:
        legend_beside(panels[-1], axes)
    for ax in panels:
        _untangle(ax)
    return finish(figure, show)
