"""A figure in which the marks of peaks are dragged."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from typing import Any

import numpy as np

from .._log import warn
from ..recording import display_unit
from ..result import GREY, RED, get_axes, literal
from ._correct import Marks
from ._plot import draw_panel

#: A click takes a mark within so many pixels.
_REACH = 15
#: The place of the first waiting mark, and the step to the next, as shares of the axes.
_WAITING, _STEP = (0.03, 0.9), 0.13
_LEFT, _RIGHT = 1, 3
_HELP = "Drag a mark to move it, and right-click to remove it. Close the window when done."


class _Editor:
    """The figure. ``correct`` gives the marks after all the changes so far."""

    def __init__(self, marks: Marks, correct: Callable[[dict], Marks], negative_up: bool) -> None:
        (self.peaks, self.curves), self.correct, self.negative_up = marks, correct, negative_up
        self.changes: dict[str, float | None] = {}
        names = list(
            dict.fromkeys(p.ch_name for p in self.peaks.values() if p.ch_name in self.curves)
        )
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
                text = f"   {literal(peak.name)}"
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
