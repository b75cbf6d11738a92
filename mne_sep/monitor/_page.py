"""The figures, the summary, the report and the files of a monitored recording."""

import textwrap
from collections.abc import Iterable
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .. import result
from ..peaks import peak_row
from ..recording import display_unit
from ._coherence import CoherenceIndex
from ._feeds import Limb
from ._state import GAIN_LIMIT, LATENCY_LIMIT, Alarm, Mark, describe, episodes, time_of_day
from ._trend import Trend, trend_columns

#: The trend's size in inches, the width of its lines, and the opacity of an alarm's shade.
_SIZE, _THIN, _SHADE = (10.5, 5.6), 0.9, 0.12
#: A mark's colour, and the most characters of it that are drawn.
_VIOLET, _MARK_LENGTH = "#8250DF", 22
MEANINGS = {
    "amplitude": "amplitude below 50% of the baseline or the recent level",
    "latency": "latency up by more than 10%",
    "coherence": "coherence index beyond 2 SD",
    "signal": "no usable sweeps",
}
CAUSES = {
    "peripheral": "the nerve has changed too: check the stimulator and the limb's position",
    "central": "the nerve still conducts, so the change is above it",
    "systemic": "controls have changed alike: check anaesthesia, temperature and blood pressure",
}
#: A summary lists so many events of a kind, and a report draws the curves of so many alarms.
_LISTED, _DRAWN = 6, 12


def _episodes(trend: Trend) -> list[tuple[str, int, int]]:
    return episodes(trend.alarms, trend.recoveries, trend.new_baselines, len(trend.gain) - 1)


def _waterfall(ax: Any, trend: Trend, x: np.ndarray, label: str, negative_up: bool) -> None:
    """Stack the block averages, the first on top, and red where an alarm stands."""
    fall = trend.waterfall
    factor, unit = display_unit(fall.kind)
    rows, times, waves = fall.waves(trend.baseline.latency)
    times, waves = 1e3 * times, factor * waves
    step = float(f"{np.median(np.ptp(waves[:3], axis=1)) / (1 + len(rows) / 14):.1g}") or 1.0
    for row, wave in zip(rows, waves, strict=True):
        middle = row * fall.size + fall.size // 2
        alarmed = any(a <= middle <= b for kind, a, b in _episodes(trend) if kind != "signal")
        colour = result.BLUE if middle < trend.n_baseline else result.RED if alarmed else "k"
        ax.plot(times, row + wave / step * (1 if negative_up else -1), color=colour, lw=_THIN)
    ax.axvline(1e3 * trend.baseline.latency, color=result.GREY, ls=":", lw=1)
    ticks = rows[:: max(1, len(rows) // 8)]
    ax.set_yticks(ticks, [f"{x[row * fall.size]:.{int(x[-1] < 30)}f}" for row in ticks])
    ax.invert_yaxis()
    ax.set(xlabel="Time after stimulus (ms)", ylabel=label)
    name, up = result.literal(trend.baseline.ch_name), "negative" if negative_up else "positive"
    ax.set_title(f"{name}: rows {step:g} {unit} apart, {up} up", fontsize="medium")


def _events(ax: Any, trend: Trend, x: np.ndarray, kind: str) -> None:
    """Draw a panel's own alarms, and the gaps, baselines and marks that all panels share."""
    last, timed = len(x) - 1, np.isfinite(trend.times).all()
    gaps = (np.reshape(trend.gaps, (-1, 2)) - trend.times[0]) / 60
    for alarm, (what, first, end) in zip(trend.alarms, _episodes(trend), strict=True):
        if what == kind:
            systemic = alarm.level == "systemic"
            colour, label = (result.ORANGE, "systemic alarm") if systemic else (result.RED, "alarm")
            ax.axvspan(x[first], x[end], color=colour, alpha=_SHADE, lw=0)
            ax.axvline(x[first], color=colour, label=label)
    spans = [x[[first, end]] for what, first, end in _episodes(trend) if what == "signal"]
    for start, stop in gaps if timed else spans:
        ax.axvspan(start, stop, color=result.GREY, alpha=2 * _SHADE, label="no usable signal")
    for recovery in trend.recoveries:
        if recovery.kind == kind:
            ax.axvline(x[recovery.index], color=result.GREEN, label="recovery")
    for index in trend.new_baselines:
        ax.axvline(x[min(index, last)], color=result.BLUE, ls=":", label="new baseline")
    for mark in trend.marks:
        at = x[min(mark.index, last)]
        at = (mark.time - trend.times[0]) / 60 if timed and mark.time is not None else at
        ax.axvline(at, color=_VIOLET, lw=_THIN)
        if kind == "amplitude":
            text = result.literal(textwrap.shorten(mark.text, _MARK_LENGTH, placeholder="…"))
            style = {"color": _VIOLET, "fontsize": "small", "rotation": 90, "ha": "right"}
            style["bbox"] = {"color": "w", "pad": 0}
            ax.annotate(text, (at, 1), xycoords=ax.get_xaxis_transform(), va="top", **style)


@result.make_figure.register
def _plot_trend(trend: Trend, axes: Any, negative_up: bool) -> Any:
    """Plot the waterfall and the trends."""
    count = 2 if trend.averaged else 3
    if axes is None:
        layout = [["fall", str(row)] for row in range(count)]
        axes = list(result.new_figure(_SIZE).subplot_mosaic(layout, width_ratios=(2, 3)).values())
    figure, (fall, *panels) = result.get_axes(axes, count + 1)
    x, label = (trend.times - trend.times[0]) / 60, "Time (min)"
    if not np.isfinite(x).all():
        x, label = (np.arange(len(x)) + 1.0, f"{'Average' if trend.averaged else 'Sweep'} (count)")
    _waterfall(fall, trend, x, label, negative_up)
    base, name = 1e3 * trend.baseline.latency, result.literal(trend.baseline.name)
    latest, band = base * (1 + LATENCY_LIMIT), trend.coherence_limits
    series = [
        ("amplitude", 100 * trend.gain, "Amplitude\n(% of baseline)", 100, [100 * GAIN_LIMIT]),
        ("latency", 1e3 * trend.latency, f"{name} latency (ms)", base, [latest]),
        ("coherence", trend.coherence, "Coherence index\n(0 to 1)", np.mean(band), band),
    ]
    # No line may bridge a gap.
    breaks = [first for kind, first, _ in _episodes(trend) if kind == "signal"]
    for ax, (kind, values, ylabel, usual, limits) in zip(panels, series, strict=False):
        points = np.insert([x, values], breaks, np.nan, axis=1)
        ax.plot(*points, ".-" if trend.averaged else "-", color="k", lw=_THIN)
        baseline = x[[0, trend.n_baseline - 1]]
        ax.plot(baseline, [usual] * 2, color=result.BLUE, lw=3, label="baseline")
        for limit in limits:
            ax.axhline(limit, color=result.ORANGE, ls="--", lw=1, label="limit")
        _events(ax, trend, x, kind)
        ax.set_ylabel(ylabel)
        ax.margins(x=0)
    for ax in panels:
        ax.set_xlim(x[0], max(panel.get_xlim()[1] for panel in panels))
    panels[-1].set_xlabel(label)
    entries: dict[str, Any] = {}
    for ax in panels:
        handles, texts = ax.get_legend_handles_labels()
        entries |= dict(zip(texts, handles, strict=True))
    place = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "ncols": 4, "frameon": False}
    panels[0].legend(entries.values(), entries, fontsize="small", **place)
    return figure


@result.make_figure.register
def _plot_coherence(coherence: CoherenceIndex, axes: Any, negative_up: bool) -> Any:
    """Plot the coherence index of each channel."""
    figure, (ax,) = result.get_axes(axes)
    for row, name in enumerate(coherence.ch_names):
        (line,) = ax.plot(coherence.index, coherence.values[row], lw=1, label=result.literal(name))
        for limit in () if coherence.limits is None else coherence.limits[row]:
            ax.axhline(limit, color=line.get_color(), ls="--", lw=0.8)
    if coherence.alarms:
        marks = np.array([alarm.index for alarm in coherence.alarms])
        ax.plot(marks, 0 * marks, "^", color=result.RED, clip_on=False, label="beyond 2 SD")
    ax.set(xlabel="Sweep (count)", ylabel="Coherence index (0 to 1)", ylim=(0, None))
    if len(coherence.ch_names) <= 8:
        ax.legend(fontsize="small")
    return figure


def meaning(alarm: Alarm) -> str:
    """Say what an alarm means, and its cause where that is known."""
    cause = f"; {alarm.level} ({CAUSES[alarm.level]})" if alarm.level else ""
    return MEANINGS[alarm.kind] + cause


def mood_of(trend: Trend) -> str:
    """Give the colour of an outcome."""
    if trend.status not in ("ok", "signal"):
        return "bad"
    return "good" if not trend.alarms and len(trend.gain) > trend.n_baseline else "unsure"


def _some(lines: list[str], what: str) -> list[str]:
    more = len(lines) - _LISTED
    return [*lines[:_LISTED], f"And {more} more {what}."] if more > 0 else lines


def trend_summary(trend: Trend) -> list[str]:
    """Give the outcome in a few lines, of which the first is the state at the end."""
    count, items = len(trend.alarms), "averages" if trend.averaged else "sweeps"
    ended = "recovered" if len(trend.recoveries) == count else "ended or reset by a new baseline"
    headline = f"{count} alarm{'' if count == 1 else 's'}, all {ended}" if count else "No alarm"
    if trend.status != "ok":
        headline = f"Alarm standing: {trend.status}"
    elif len(trend.gain) == trend.n_baseline:
        headline = "Nothing was monitored after the baseline"
    peak, when = trend.baseline, partial(describe, clock=trend.clock, averaged=trend.averaged)
    spans = trend.gaps
    timed = np.isfinite(spans).all()
    listed_alarms = [alarm for alarm in trend.alarms if not (alarm.kind == "signal" and timed)]
    alarms = [f"Alarm at {when(alarm)}: {meaning(alarm)}." for alarm in listed_alarms]
    gaps = [
        f"No usable {items} for {stop - start:.0f} s from {time_of_day(start, trend.clock)}."
        for start, stop in (spans if timed else ())
    ]
    marks = [f"Marked at {when(mark)}: {mark.text}" for mark in trend.marks]
    return [
        headline,
        f"Baseline of {trend.n_baseline} {items}: {peak.name} at {1e3 * peak.latency:.1f} "
        f"ms in {peak.ch_name}.",
        f"Monitored {len(trend.gain) - trend.n_baseline} {items}, of which "
        f"{(~trend.usable).sum()} were unusable.",
        *_some(alarms, "alarms"),
        *_some(gaps, "stretches without usable sweeps"),
        *_some(marks, "marks"),
        *(f"A new baseline stands from number {index + 1} on." for index in trend.new_baselines),
    ]


def _add_figures(page: result.Page, title: str, trend: Trend, negative_up: bool) -> None:
    """Add the trend, and the curves that raised the last alarms."""
    caption = "In the waterfall the baseline is blue, and rows under an alarm are red."
    page.add_figure(title, trend.plot(negative_up=negative_up, show=False), caption)
    for number in list(trend.curves)[-_DRAWN:]:
        figure = trend.plot_alarm(number, negative_up=negative_up, show=False)
        page.add_figure(f"{title}: alarm {number + 1}", figure, meaning(trend.alarms[number]))


@result.make_page.register
def _page(trend: Trend, negative_up: bool) -> result.Page:
    headline, *lines = trend_summary(trend)
    mood = mood_of(trend)
    page = result.Page.answering("Somatosensory monitoring", headline, mood, lines, trend.notes)
    _add_figures(page, "Trend", trend, negative_up)
    events: list[tuple[Alarm | Mark, str, str]] = []
    events += [(mark, "mark", mark.text) for mark in trend.marks]
    events += [(alarm, "alarm", meaning(alarm)) for alarm in trend.alarms]
    events += [(recovery, "recovery", f"{recovery.kind} is back") for recovery in trend.recoveries]
    events.sort(key=lambda event: event[0].index)
    if rows := [(describe(event, trend.clock, trend.averaged), *rest) for event, *rest in events]:
        page.add("Events", result.table(("When", "Event", "Kind"), rows))
    page.add("Settings", result.table(("Setting", "Value"), _settings(trend).items()))
    page.add("Methods", _trends_methods([trend]))
    return page


def _settings(trend: Trend) -> dict[str, Any]:
    return {"method": trend.method, "n_baseline": trend.n_baseline, "side": trend.side}


@result.write_files.register
def _files(trend: Trend, folder: Path) -> None:
    result.write_table(folder / "trend.csv", trend_columns(trend))
    content = _results(trend) | {"notes": trend.notes, "settings": _settings(trend)}
    result.write_json(folder / "results.json", content)


def _results(trend: Trend) -> dict:
    return {
        "status": trend.status,
        "alarms": [asdict(alarm) for alarm in trend.alarms],
        "recoveries": [asdict(recovery) for recovery in trend.recoveries],
        "new_baselines": trend.new_baselines,
        "marks": [asdict(mark) for mark in trend.marks],
        "gaps": trend.gaps,
        "curves": [{"alarm": number} | vars(curves) for number, curves in trend.curves.items()],
        "baseline": peak_row(trend.baseline),
        "disclaimer": result.DISCLAIMER,
    }


def limbs_summary(trends: dict[Limb, Trend]) -> list[str]:
    """Give each limb's outcome under its name."""
    lines = []
    for limb, trend in trends.items():
        headline, *rest = trend_summary(trend)
        lines += [f"{limb.name.capitalize()}: {headline}", *(f"  {line}" for line in rest)]
    return lines


@result.together()
@result.offscreen()
def save_limbs(
    trends: dict[Limb, Trend], folder: Path, notes: list[str], negative_up: bool
) -> None:
    """Write a folder for each limb, and ``report.html`` and ``results.json`` for all."""
    for limb, trend in trends.items():
        own = folder / limb.name.replace(" ", "-")
        replace(trend, notes=notes).save(own, negative_up=negative_up)
    standing = [limb.name for limb, trend in trends.items() if trend.status != "ok"]
    mood = min(map(mood_of, trends.values()), key=("bad", "unsure", "good").index)
    headline = f"Alarm standing: {', '.join(standing)}" if standing else "No alarm is standing"
    lines = limbs_summary(trends)
    page = result.Page.answering("Somatosensory monitoring", headline, mood, lines, notes)
    for limb, trend in trends.items():
        _add_figures(page, limb.name.capitalize(), trend, negative_up)
    page.add("Methods", _trends_methods(trends.values()))
    page.save(folder)
    kinds = {kind for trend in trends.values() for kind in trend.status.split(", ")} - {"ok"}
    limbs = {limb.name: _results(trend) for limb, trend in trends.items()}
    content = {"status": ", ".join(sorted(kinds)) or "ok", "limbs": limbs, "notes": notes}
    result.write_json(folder / "results.json", content | {"disclaimer": result.DISCLAIMER})


def _trends_methods(trends: Iterable[Trend]) -> str:
    """Describe the monitoring of one limb or several."""
    trends = list(trends)
    rules = {
        "template": "Each new one was matched to the baseline's waveform for gain and latency, by "
        "filters that adapted to the noise. A likelihood ratio over the latest ones raised an "
        "alarm at an amplitude below 50% or a latency over 110% of the baseline or the recent "
        "level. Peripheral and systemic controls, where recorded, named its cause (MacDonald et "
        "al. 2019).",
        "coherence": "An alarm was raised when the coherence index left its baseline by more than "
        "2 SD (Gerovichev et al.).",
    }
    otherwise = (
        "Averages of successive blocks were compared with it, and an alarm was raised at an "
        "amplitude below 50% or a latency over 110%."
    )
    items = "averages" if trends[0].averaged else "sweeps"
    total = result.value_range(len(trend.gain) for trend in trends)
    first = result.value_range(trend.n_baseline for trend in trends)
    peaks = result.listed(f"{trend.baseline.name} in {trend.baseline.ch_name}" for trend in trends)
    unusable = sum(int((~trend.usable).sum()) for trend in trends)
    return result.methods_section(
        f"The {peaks} was followed over {total} {items}, of which the first {first} were the "
        "baseline.",
        rules.get(trends[0].method, otherwise),
        f"Saturated, flat or very noisy {items} were left out ({unusable} in all).",
    )
