"""Plots of a monitored response."""

from typing import TYPE_CHECKING, Any

import numpy as np

from .._figures import BLUE, GREEN, GREY, ORANGE, RED, finish, get_axes, literal, new_figure
from ..recording import display_unit
from ._state import GAIN_LIMIT, LATENCY_LIMIT
from ._trend import Trend, episodes

if TYPE_CHECKING:
    from ._coherence import CoherenceIndex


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
        ax.plot(times, row + wave / step * (1 if negative_up else -1), color=colour, lw=0.9)
    ax.axvline(1e3 * trend.baseline.latency, color=GREY, ls=":", lw=1)
    ticks = rows[:: max(1, len(rows) // 8)]
    ax.set_yticks(ticks, [f"{x[row * fall.size]:.{int(x[-1] < 30)}f}" for row in ticks])
    ax.invert_yaxis()
    ax.set(xlabel="Time after stimulus (ms)", ylabel=label)
    ax.set_title(
        f"{literal(trend.baseline.ch_name)}: rows {step:g} {unit} apart, "
        f"{'negative' if negative_up else 'positive'} up",
        fontsize="medium",
    )


def plot_trend(trend: Trend, axes: Any, negative_up: bool, show: bool) -> Any:
    """Plot the waterfall and the trends."""
    count = 2 if trend.averaged else 3
    if axes is None:
        layout = [["fall", str(row)] for row in range(count)]
        axes = list(new_figure((10.5, 5.6)).subplot_mosaic(layout, width_ratios=(2, 3)).values())
    figure, (fall, *panels) = get_axes(axes, count + 1)
    x, label = (trend.times - trend.times[0]) / 60, "Time (min)"
    if not np.isfinite(x).all():
        x, label = (np.arange(len(x)) + 1.0, f"{'Average' if trend.averaged else 'Sweep'} (count)")
    _waterfall(fall, trend, x, label, negative_up)
    base = 1e3 * trend.baseline.latency
    series = [
        ("amplitude", 100 * trend.gain, "Amplitude\n(% of baseline)", 100, [100 * GAIN_LIMIT]),
        (
            "latency",
            1e3 * trend.latency,
            f"{literal(trend.baseline.name)} latency (ms)",
            base,
            [base * (1 + LATENCY_LIMIT)],
        ),
        (
            "coherence",
            trend.coherence,
            "Coherence index\n(0 to 1)",
            np.mean(trend.coherence_limits),
            trend.coherence_limits,
        ),
    ]
    for ax, (name, values, ylabel, usual, limits) in zip(panels, series, strict=False):
        ax.plot(x, values, ".-" if trend.averaged else "-", color="k", lw=0.9)
        ax.plot(x[[0, trend.n_baseline - 1]], [usual] * 2, color=BLUE, lw=2.5, label="baseline")
        for limit in limits:
            ax.axhline(limit, color=ORANGE, ls="--", lw=1, label="limit")
        for kind, first, last in _episodes(trend):
            if kind == "signal":
                ax.axvspan(x[first], x[last], color=GREY, alpha=0.3, label="signal unusable")
            elif kind == name:
                ax.axvspan(x[first], x[last], color=RED, alpha=0.1, lw=0)
                ax.axvline(x[first], color=RED, label="alarm")
        for one in trend.recoveries:
            if one.kind == name:
                ax.axvline(x[one.index], color=GREEN, label="recovery")
        for index in trend.new_baselines:
            ax.axvline(x[min(index, len(x) - 1)], color=BLUE, ls=":", label="new baseline")
        ax.set(ylabel=ylabel, xlim=(x[0], x[-1]))
    panels[-1].set_xlabel(label)
    entries = {
        text: handle
        for ax in panels
        for handle, text in zip(*ax.get_legend_handles_labels(), strict=True)
    }
    place = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "ncols": 5, "frameon": False}
    panels[0].legend(entries.values(), entries, fontsize="small", **place)
    return finish(figure, show)


def plot_coherence(result: "CoherenceIndex", axes: Any, show: bool) -> Any:
    """Plot the coherence index of each channel."""
    figure, (ax,) = get_axes(axes)
    for row, name in enumerate(result.ch_names):
        (line,) = ax.plot(result.index, result.values[row], lw=1, label=literal(name))
        for limit in () if result.limits is None else result.limits[row]:
            ax.axhline(limit, color=line.get_color(), ls="--", lw=0.8)
    if result.alarms:
        marks = [alarm.index for alarm in result.alarms]
        ax.plot(marks, np.zeros(len(marks)), "^", color=RED, clip_on=False, label="beyond 2 SD")
    ax.set(xlabel="Sweep (count)", ylabel="Coherence index (0 to 1)", ylim=(0, None))
    if len(result.ch_names) <= 8:
        ax.legend(fontsize="small")
    return finish(figure, show)
