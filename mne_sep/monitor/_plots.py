"""The figures of a trend and of the coherence index."""

import textwrap
from typing import Any

import numpy as np

from .. import result
from ..recording import display_unit
from ._clock import clock_ticks, item_of, time_of_day
from ._coherence import CoherenceIndex
from ._state import GAIN_LIMIT, LATENCY_LIMIT, in_force
from ._trend import Trend, as_shown, derivations_of, episodes_of

#: The trend's size in inches, the width of its lines, and the opacity of an alarm's shade.
_SIZE, _THIN, _SHADE = (9.0, 5.6), 0.9, 0.12
#: A mark's colour, and the most characters of it that are drawn.
_VIOLET, _MARK_LENGTH = "#8250DF", 22


def _waterfall(ax: Any, trend: Trend, label: str, negative_up: bool) -> None:
    """Stack the block averages, the first on top, and red where an alarm stands."""
    fall = trend.waterfall
    factor, unit = display_unit(fall.kind)
    rows, times, waves = fall.waves(trend.baseline.latency)
    times, waves = 1e3 * times, factor * waves
    step = float(f"{np.median(np.ptp(waves[:3], axis=1)) / (1 + len(rows) / 14):.1g}") or 1.0
    spans = [episode for episode in episodes_of(trend) if episode.kind != "signal"]
    for row, wave in zip(rows, waves, strict=True):
        middle = row * fall.size + fall.size // 2
        alarmed = any(span.first <= middle <= span.last for span in spans)
        colour = result.BLUE if middle < trend.n_baseline else result.RED if alarmed else "k"
        ax.plot(times, row + wave / step * (1 if negative_up else -1), color=colour, lw=_THIN)
    ax.axvline(1e3 * trend.baselines[0].latency, color=result.GREY, ls=":", lw=1)
    ticks = rows[:: max(1, len(rows) // 8)]
    starts = [row * fall.size for row in ticks]
    if np.isfinite(trend.times).all():
        ax.set_yticks(ticks, [time_of_day(trend.times[index], trend.clock) for index in starts])
    else:
        ax.set_yticks(ticks, [str(index + 1) for index in starts])
    ax.invert_yaxis()
    ax.set(xlabel="Time after stimulus (ms)", ylabel=label)
    name, up = result.literal(derivations_of(trend)), "negative" if negative_up else "positive"
    ax.set_title(f"{name}\nrows {step:g} {unit} apart, {up} up", fontsize="medium")


def _events(ax: Any, trend: Trend, x: np.ndarray, kind: str) -> None:
    """Draw a panel's own alarms, and the gaps, baselines and marks that all panels share."""
    last, timed = len(x) - 1, np.isfinite(trend.times).all()
    gaps = (np.reshape(trend.gaps, (-1, 2)) - trend.times[0]) / 60
    for alarm, (what, first, end, _) in zip(trend.alarms, episodes_of(trend), strict=True):
        if what == kind:
            systemic = alarm.level == "systemic"
            colour, label = (result.ORANGE, "systemic alarm") if systemic else (result.RED, "alarm")
            ax.axvspan(x[first], x[end], color=colour, alpha=_SHADE, lw=0)
            ax.axvline(x[first], color=colour, label=label)
    spans = [x[[first, end]] for what, first, end, _ in episodes_of(trend) if what == "signal"]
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
    indices, timed = np.arange(len(trend.times)), np.isfinite(trend.times).all()
    x, label = indices + 1.0, f"{item_of(trend.averaged).capitalize()} (count)"
    if timed:
        x = (trend.times - trend.times[0]) / 60
        label = "Time since the start" if trend.clock is None else "Time of day"
    _waterfall(fall, trend, label, negative_up)
    scale, of_what = as_shown(trend, indices)
    base, band = 1e3 * in_force(trend.baselines, indices)[1], trend.coherence_limits
    name, level = result.literal(trend.baseline.name), 100 * scale
    series = [
        ("amplitude", level * trend.gain, f"Amplitude (% of\n{of_what})", [level * GAIN_LIMIT]),
        ("latency", 1e3 * trend.latency, f"{name} latency\n(ms)", [base * (1 + LATENCY_LIMIT)]),
        ("coherence", trend.coherence, "Coherence index\n(0 to 1)", band),
    ]
    # No line may bridge a gap.
    breaks = [episode.first for episode in episodes_of(trend) if episode.kind == "signal"]
    usual = {"amplitude": level, "latency": base, "coherence": np.full(len(x), np.mean(band))}
    for ax, (kind, values, ylabel, limits) in zip(panels, series, strict=False):
        points = np.insert([x, values], breaks, np.nan, axis=1)
        ax.plot(*points, ".-" if trend.averaged else "-", color="k", lw=_THIN)
        for baseline in trend.baselines:
            span = x[[max(baseline.index - baseline.n_epochs, 0), baseline.index - 1]]
            height = usual[kind][min(baseline.index, len(x) - 1)]
            ax.plot(span, [height] * 2, color=result.BLUE, lw=3, label="baseline")
        for limit in limits:
            style = {"color": result.ORANGE, "ls": "--", "lw": 1, "drawstyle": "steps-post"}
            ax.plot(x, np.broadcast_to(limit, x.shape), label="limit", **style)
        _events(ax, trend, x, kind)
        ax.set_ylabel(ylabel)
        ax.margins(x=0)
    end = max(panel.get_xlim()[1] for panel in panels)
    for ax in panels:
        if timed:
            start = trend.times[0]
            ticks = clock_ticks(start, start + 60 * end, trend.clock, 6)
            ax.set_xticks([(time - start) / 60 for time, _ in ticks], [text for _, text in ticks])
        ax.set_xlim(x[0], end)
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
