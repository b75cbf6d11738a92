"""Plots of peaks and of AMUSE's components, and the figure in which marks are dragged."""

import contextlib
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from .._log import warn
from ..recording import display_unit
from ..result import BLUE, GREY, ORANGE, RED, finish, get_axes, is_single, literal
from ._marks import Curve, Marks, Peak

#: What is shown, in s: from the first, to the second or this multiple of the last peak.
_START, _END, _BEYOND = -0.01, 0.06, 1.8
_MARGIN = 0.25
#: How each curve is drawn. The plain average is broad and pale, so the others show on top of it.
_AVERAGE = {"label": "average", "color": "0.72", "lw": 2.4, "zorder": 1}
_CLEANED = {"label": "cleaned", "color": "#009E73", "lw": 1.2}
_FIT = {"label": "fit", "color": "k", "lw": 1.2}
#: The cleaned average is drawn too if it differs from the plain one by this share of its range.
_DIFFERS = 0.1
#: The curve at these shares of a latency tells a crest from a trough.
_AROUND = (0.9, 1.1)
#: A click takes a mark within so many pixels.
_REACH = 15
#: The place of the first waiting mark, and the step to the next, as shares of the axes.
_WAITING, _STEP = (0.03, 0.9), 0.13
_LEFT, _RIGHT = 1, 3
_HELP = "Drag a mark to move it, and right-click to remove it. Close the window when done."


def label_place(
    curve: Curve, peak: Peak, peaks: list[Peak], negative_up: bool
) -> tuple[bool, bool]:
    """Tell whether a mark's label goes to its left, and whether above it."""
    around = np.mean([curve.at(share * peak.latency) for share in _AROUND])
    crest = bool(curve.at(peak.latency) > around)
    # The curve often rises again after the P25, but it is low before it.
    left = crest and any(other.found and other.latency < peak.latency for other in peaks)
    return left, crest != negative_up


def _mark(
    ax: Any, curve: Curve, peak: Peak, peaks: list[Peak], factor: float, negative_up: bool
) -> None:
    """Mark a peak on its curve, with its intervals and its label."""
    x, y = 1e3 * peak.latency, factor * curve.at(peak.latency)
    ax.plot(1e3 * np.array(peak.latency_ci), [y, y], color=RED, lw=1.5)
    ax.plot([x, x], y + factor * (np.array(peak.amplitude_ci) - peak.amplitude), color=RED, lw=1.5)
    ax.plot(x, y, "o", color=RED, ms=4, gid=f"mark {peak.name}")
    left, above = label_place(curve, peak, peaks, negative_up)
    ax.annotate(
        f"{literal(peak.called)} {x:.1f} ms{' (corrected)' if peak.corrected else ''}",
        (x, y),
        (-6 if left else 6, 5 if above else -13),
        textcoords="offset points",
        ha="right" if left else "left",
        color=RED,
        fontsize="small",
        bbox={"facecolor": "white", "edgecolor": "none", "alpha": 0.7, "pad": 1},
        gid=f"mark {peak.name}",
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
    values = factor * np.vstack([curve.mean, curve.cleaned, curve.parts])[:, shown]
    low, high = np.nanmin(values), np.nanmax(values)
    plain, cleaned = factor * curve.average[shown], factor * curve.cleaned[shown]
    ax.plot(times, plain, **_AVERAGE)
    if np.nanmax(np.abs(plain - cleaned)) > _DIFFERS * (high - low):
        ax.plot(times, cleaned, **_CLEANED)
    if curve.fitted[shown].any():
        fit = np.where(curve.fitted, curve.mean, np.nan)
        ax.plot(times, factor * fit[shown], **_FIT)
    ax.axhline(0, color="0.85", lw=0.8, zorder=0)
    for peak in peaks:
        if peak.found:
            _mark(ax, curve, peak, peaks, factor, negative_up)
    # A large tail or hum may leave the frame, so that the response stays readable.
    reach = (high - low) / 2
    low, high = np.clip(
        [np.nanmin(plain), np.nanmax(plain)], [low - reach, high], [low, high + reach]
    )
    margin = _MARGIN * (high - low) or 1
    limits = (high + margin, low - margin) if negative_up else (low - margin, high + margin)
    ax.set(ylabel=f"Amplitude ({unit})", ylim=limits, xlim=(np.nanmin(times), 1e3 * end))


def shown_until(curves: dict[str, Curve], name: str, peaks: list[Peak]) -> float:
    """Give the last time to draw of a derivation. One with late waves is drawn whole."""
    late = any(np.isfinite(peak.mean_amplitude) for peak in peaks if peak.ch_name == name)
    latest = max((peak.latency for peak in peaks if peak.found), default=np.inf)
    return min(np.inf if late else max(_END, _BEYOND * latest), curves[name].times[-1])


def draw_panel(
    ax: Any, curves: dict[str, Curve], name: str, peaks: list[Peak], negative_up: bool
) -> None:
    """Draw one derivation with those of the peaks that are read in it."""
    own = [peak for peak in peaks if peak.ch_name == name]
    draw_curve(ax, curves[name], own, shown_until(curves, name, peaks), negative_up)
    missing = ", ".join(peak.called for peak in own if not (peak.found or peak.corrected))
    removed = ", ".join(peak.called for peak in own if peak.corrected and not peak.found)
    title = name + (f" ({missing} not found)" if missing else "")
    ax.set_title(literal(title + (f" ({removed} removed)" if removed else "")), loc="left")
    ax.set_xlabel("Time (ms)")


def drawn_derivations(curves: dict[str, Curve], peaks: Iterable[Peak]) -> list[str]:
    """List the derivations of some peaks that have a curve, each once."""
    return list(dict.fromkeys(peak.ch_name for peak in peaks if peak.ch_name in curves))


def plot_peaks(curves: dict[str, Curve], peaks: list[Peak], axes: Any, negative_up: bool) -> Any:
    """Plot some of the peaks, each derivation in a panel."""
    names = drawn_derivations(curves, peaks)
    if is_single(axes):
        names = names[:1]
    figure, panels = get_axes(axes, len(names) or 1, size=(7.5, 1.2 + 2.1 * len(names)))
    for ax, name in zip(panels, names, strict=False):
        draw_panel(ax, curves, name, peaks, negative_up)
    if names:
        above = {"loc": "lower right", "bbox_to_anchor": (1, 1), "ncols": 5}
        panels[0].legend(
            fontsize="small", frameon=False, columnspacing=0.8, handlelength=1, **above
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


class _Editor:
    """The figure. ``correct`` gives the marks after all the changes so far."""

    def __init__(self, marks: Marks, correct: Callable[[dict], Marks], negative_up: bool) -> None:
        (self.peaks, self.curves), self.correct, self.negative_up = marks, correct, negative_up
        self.changes: dict[str, float | None] = {}
        names = drawn_derivations(self.curves, self.peaks.values())
        if not names:
            raise ValueError("No channel shows any peak, so there is no curve to mark.")
        self.figure, panels = get_axes(None, len(names), size=(9, 1.5 + 2.1 * len(names)))
        self.figure.suptitle(_HELP, fontsize="medium")
        self.panels = dict(zip(names, panels, strict=True))
        self.handles: dict[str, Any] = {}
        self.held: str | None = None
        self.dragged = False
        for name in names:
            self._draw(name)
        # Matplotlib keeps only weak references to methods, but the figure must keep this alive.
        connect = self.figure.canvas.mpl_connect
        connect("button_press_event", lambda event: self._press(event))
        connect("motion_notify_event", lambda event: self._drag(event))
        connect("button_release_event", lambda event: self._release(event))

    def _draw(self, name: str) -> None:
        ax, factor = self.panels[name], display_unit(self.curves[name].kind)[0]
        limits = ax.get_xlim() if ax.lines else None
        ax.clear()
        draw_panel(ax, self.curves, name, [*self.peaks.values()], self.negative_up)
        x, y = _WAITING
        for peak in (peak for peak in self.peaks.values() if peak.ch_name == name):
            if peak.found:
                place = 1e3 * peak.latency, factor * self.curves[name].at(peak.latency)
                style = {"color": RED}
            else:
                place, y = (x, y), y - _STEP
                style = {"color": GREY, "mfc": "white", "transform": ax.transAxes}
                text = f"   {literal(peak.called)}"
                ax.text(*place, text, color=GREY, va="center", transform=ax.transAxes)
            (self.handles[peak.name],) = ax.plot(*place, "o", ms=8, gid=peak.name, **style)
        ax.set_xlim(limits or ax.get_xlim())
        self.figure.canvas.draw_idle()

    def _press(self, event: Any) -> None:
        def distance(name: str) -> float:
            handle = self.handles[name]
            x, y = handle.get_transform().transform(handle.get_xydata())[0]
            return float(np.hypot(x - event.x, y - event.y))

        name = min(self.handles, key=distance)
        if distance(name) > _REACH or self.figure.canvas.widgetlock.locked():  # as in zooming
            return
        if event.button == _RIGHT:
            self._change(name, None)
        elif event.button == _LEFT:
            self.held, self.dragged = name, False

    def _drag(self, event: Any) -> None:
        if self.held is None or event.inaxes is not (handle := self.handles[self.held]).axes:
            return
        curve = self.curves[self.peaks[self.held].ch_name]
        handle.set_transform(handle.axes.transData)
        handle.set_data([event.xdata], [display_unit(curve.kind)[0] * curve.at(event.xdata / 1e3)])
        self.dragged = True
        self.figure.canvas.draw_idle()

    def _release(self, event: Any) -> None:
        name, self.held = self.held, None
        if name is not None and self.dragged:
            self._change(name, float(self.handles[name].get_xdata()[0]) / 1e3)

    def _change(self, name: str, latency: float | None) -> None:
        # Dropped before the stimulus or on the artifact, a mark springs back.
        with contextlib.suppress(ValueError):
            self.peaks, self.curves = self.correct(self.changes | {name: latency})
            self.changes[name] = latency
        self._draw(self.peaks[name].ch_name)


def edit_marks(
    marks: Marks, correct: Callable[[dict], Marks], negative_up: bool, block: bool
) -> None:
    """Open the figure, which calls ``correct`` at each change."""
    import matplotlib.pyplot as plt

    editor = _Editor(marks, correct, negative_up)
    if type(editor.figure.canvas).__name__ == "FigureCanvasAgg":
        warn("Matplotlib's backend has no window to drag in; choose another, or use correct().")
    else:
        plt.show(block=block)
