"""Plots of peaks and of AMUSE's components."""

from typing import Any

import numpy as np

from ..recording import display_unit
from ..result import BLUE, GREY, ORANGE, RED, finish, get_axes, is_single, literal
from ._curves import Curve
from ._peak import Peak

#: What is shown, in s: from the first, to the second or this multiple of the last peak.
_START, _END, _BEYOND = -0.01, 0.06, 1.8
_MARGIN = 0.25
_AVERAGE = "0.68"
#: The curve at these shares of a latency tells a crest from a trough.
_AROUND = (0.9, 1.1)


def _mark(
    ax: Any, curve: Curve, peak: Peak, peaks: list[Peak], factor: float, negative_up: bool
) -> None:
    """Mark a peak on its curve, with its intervals and its label."""
    x, y = 1e3 * peak.latency, factor * curve.at(peak.latency)
    ax.plot(1e3 * np.array(peak.latency_ci), [y, y], color=RED, lw=1.5)
    ax.plot([x, x], y + factor * (np.array(peak.amplitude_ci) - peak.amplitude), color=RED, lw=1.5)
    ax.plot(x, y, "o", color=RED, ms=4)
    crest = y > factor * np.mean([curve.at(share * peak.latency) for share in _AROUND])
    # The curve often rises again after the P25, but it is low before it.
    left = crest and any(other.found and other.latency < peak.latency for other in peaks)
    ax.annotate(
        f"{literal(peak.name)} {x:.1f} ms{' (corrected)' if peak.corrected else ''}",
        (x, y),
        (-6 if left else 6, 5 if crest != negative_up else -13),
        textcoords="offset points",
        ha="right" if left else "left",
        color=RED,
        fontsize="small",
        bbox={"facecolor": "white", "edgecolor": "none", "alpha": 0.7, "pad": 1},
    )


def draw_curve(ax: Any, curve: Curve, peaks: list[Peak], end: float, negative_up: bool) -> None:
    """Draw a derivation's average, its parts and its peaks, up to the time ``end``."""
    factor, unit = display_unit(curve.kind)
    shown = ~((curve.times < _START) | (curve.times > end))
    times = 1e3 * curve.times[shown]
    labels = ("replications",) if curve.replicated else ("odd sweeps", "even sweeps")
    for index, part in enumerate(curve.parts):
        label = labels[index] if index < len(labels) else None
        ax.plot(times, factor * part[shown], color=(BLUE, ORANGE)[index % 2], lw=0.7, label=label)
    if curve.fitted[shown].any():
        ax.plot(times, factor * curve.average[shown], color=_AVERAGE, lw=2.4, label="average")
        fit = np.where(curve.fitted, curve.mean, np.nan)
        ax.plot(times, factor * fit[shown], "k", lw=1.2, label="fit")
    else:
        ax.plot(times, factor * curve.mean[shown], "k", lw=1.2, label="average")
    ax.axhline(0, color="0.85", lw=0.8, zorder=0)
    for peak in peaks:
        if peak.found:
            _mark(ax, curve, peak, peaks, factor, negative_up)
    values = factor * np.vstack([curve.mean, curve.average, curve.parts])[:, shown]
    low, high = np.nanmin(values), np.nanmax(values)
    margin = _MARGIN * (high - low) or 1
    limits = (high + margin, low - margin) if negative_up else (low - margin, high + margin)
    ax.set(ylabel=f"Amplitude ({unit})", ylim=limits, xlim=(np.nanmin(times), 1e3 * end))


def shown_until(curves: dict[str, Curve], name: str, rows: list[Peak]) -> float:
    """Give the last time to draw of a derivation. One with late waves is drawn whole."""
    late = any(np.isfinite(peak.mean_amplitude) for peak in rows if peak.ch_name == name)
    latest = max((peak.latency for peak in rows if peak.found), default=np.inf)
    return min(np.inf if late else max(_END, _BEYOND * latest), curves[name].times[-1])


def draw_panel(
    ax: Any, curves: dict[str, Curve], name: str, rows: list[Peak], negative_up: bool
) -> None:
    """Draw one derivation with those of the peaks that are read in it."""
    own = [peak for peak in rows if peak.ch_name == name]
    draw_curve(ax, curves[name], own, shown_until(curves, name, rows), negative_up)
    missing = ", ".join(peak.name for peak in own if not peak.found)
    ax.set_title(literal(name + (f" ({missing} not found)" if missing else "")), loc="left")
    ax.set_xlabel("Time (ms)")


def plot_peaks(curves: dict[str, Curve], rows: list[Peak], axes: Any, negative_up: bool) -> Any:
    """Plot some of the peaks, each derivation in a panel."""
    names = list(dict.fromkeys(p.ch_name for p in rows if p.ch_name in curves))
    if is_single(axes):
        names = names[:1]
    figure, panels = get_axes(axes, len(names) or 1, size=(7.5, 1.2 + 2.1 * len(names)))
    for ax, name in zip(panels, names, strict=False):
        draw_panel(ax, curves, name, rows, negative_up)
    if names:
        panels[0].legend(
            fontsize="small", loc="lower right", bbox_to_anchor=(1, 1), ncols=4, frameon=False
        )
    return figure


def plot_components(
    times: np.ndarray, sources: np.ndarray, removed: np.ndarray, name: str, axes: Any, show: bool
) -> Any:
    """Stack AMUSE's components, with those that are removed in red."""
    figure, (ax,) = get_axes(axes, size=(7.5, 5))
    for number, (source, gone) in enumerate(zip(sources, removed, strict=True), 1):
        ax.plot(1e3 * times, number - source / 6, color=RED if gone else GREY, lw=1)
    labels = [f"{n} {'removed' if gone else 'kept'}" for n, gone in enumerate(removed, 1)]
    ax.set_yticks(np.arange(len(sources)) + 1, labels)
    ax.invert_yaxis()
    ax.set(xlabel="Time (ms)", ylabel="Component (unit variance)")
    ax.set_title(f"AMUSE of {literal(name)}: {removed.sum()} of {len(removed)} removed")
    return finish(figure, show)
