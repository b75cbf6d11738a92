"""Plots of a monitored response."""

import textwrap
from typing import Any

import numpy as np

from ..recording import display_unit
from ..result import BLUE, GREEN, GREY, ORANGE, RED, get_axes, literal, make_figure, new_figure
from ._coherence import CoherenceIndex
from ._state import GAIN_LIMIT, LATENCY_LIMIT, episodes
from ._trend import Trend

#: The trend's size in inches, the width of its lines, and the opacity of an alarm's shade.
_SIZE, _THIN, _SHADE = (10.5, 5.6), 0.9, 0.12
#: A mark's colour, and the most characters of it that are drawn.
_VIOLET, _MARK_LENGTH = "#8250DF", 22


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
        colour = BLUE if middle < trend.n_baseline else RED if alarmed else "k"
        ax.plot(times, row + wave / step * (1 if negative_up else -1), color=colour, lw=_THIN)
    ax.axvline(1e3 * trend.baseline.latency, color=GREY, ls=":", lw=1)
    ticks = rows[:: max(1, len(rows) // 8)]
    ax.set_yticks(ticks, [f"{x[row * fall.size]:.{int(x[-1] < 30)}f}" for row in ticks])
    ax.invert_yaxis()
    ax.set(xlabel="Time after stimulus (ms)", ylabel=label)
    name, up = literal(trend.baseline.ch_name), "negative" if negative_up else "positive"
    ax.set_title(f"{name}: rows {step:g} {unit} apart, {up} up", fontsize="medium")


def _events(ax: Any, trend: Trend, x: np.ndarray, kind: str) -> None:
    """Draw a panel's own alarms, and the gaps, baselines and marks that all panels share."""
    last, timed = len(x) - 1, np.isfinite(trend.times).all()
    gaps = (np.reshape(trend.gaps, (-1, 2)) - trend.times[0]) / 60
    for alarm, (what, first, end) in zip(trend.alarms, _episodes(trend), strict=True):
        if what == kind:
            systemic = alarm.level == "systemic"
            colour, label = (ORANGE, "systemic alarm") if systemic else (RED, "alarm")
            ax.axvspan(x[first], x[end], color=colour, alpha=_SHADE, lw=0)
            ax.axvline(x[first], color=colour, label=label)
    spans = [x[[first, end]] for what, first, end in _episodes(trend) if what == "signal"]
    for start, stop in gaps if timed else spans:
        ax.axvspan(start, stop, color=GREY, alpha=2 * _SHADE, label="no usable signal")
    for recovery in trend.recoveries:
        if recovery.kind == kind:
            ax.axvline(x[recovery.index], color=GREEN, label="recovery")
    for index in trend.new_baselines:
        ax.axvline(x[min(index, last)], color=BLUE, ls=":", label="new baseline")
    for mark in trend.marks:
        at = x[min(mark.index, last)]
        at = (mark.time - trend.times[0]) / 60 if timed and mark.time is not None else at
        ax.axvline(at, color=_VIOLET, lw=_THIN)
        if kind == "amplitude":
            text = literal(textwrap.shorten(mark.text, _MARK_LENGTH, placeholder="…"))
            style = {"color": _VIOLET, "fontsize": "small", "rotation": 90, "ha": "right"}
            style["bbox"] = {"color": "w", "pad": 0}
            ax.annotate(text, (at, 1), xycoords=ax.get_xaxis_transform(), va="top", **style)


@make_figure.register
def _plot_trend(trend: Trend, axes: Any, negative_up: bool) -> Any:
    """Plot the waterfall and the trends."""
    count = 2 if trend.averaged else 3
    if axes is None:
        layout = [["fall", str(row)] for row in range(count)]
        axes = list(new_figure(_SIZE).subplot_mosaic(layout, width_ratios=(2, 3)).values())
    figure, (fall, *panels) = get_axes(axes, count + 1)
    x, label = (trend.times - trend.times[0]) / 60, "Time (min)"
    if not np.isfinite(x).all():
        x, label = (np.arange(len(x)) + 1.0, f"{'Average' if trend.averaged else 'Sweep'} (count)")
    _waterfall(fall, trend, x, label, negative_up)
    base, name = 1e3 * trend.baseline.latency, literal(trend.baseline.name)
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
        ax.plot(x[[0, trend.n_baseline - 1]], [usual] * 2, color=BLUE, lw=3, label="baseline")
        for limit in limits:
            ax.axhline(limit, color=ORANGE, ls="--", lw=1, label="limit")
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


@make_figure.register
def _plot_coherence(coherence: CoherenceIndex, axes: Any, negative_up: bool) -> Any:
    """Plot the coherence index of each channel."""
    figure, (ax,) = get_axes(axes)
    for row, name in enumerate(coherence.ch_names):
        (line,) = ax.plot(coherence.index, coherence.values[row], lw=1, label=literal(name))
        for limit in () if coherence.limits is None else coherence.limits[row]:
            ax.axhline(limit, color=line.get_color(), ls="--", lw=0.8)
    if coherence.alarms:
        marks = [alarm.index for alarm in coherence.alarms]
        ax.plot(marks, np.zeros(len(marks)), "^", color=RED, clip_on=False, label="beyond 2 SD")
    ax.set(xlabel="Sweep (count)", ylabel="Coherence index (0 to 1)", ylim=(0, None))
    if len(coherence.ch_names) <= 8:
        ax.legend(fontsize="small")
    return figure
