"""A figure in which the marks of peaks are dragged."""

from __future__ import annotations

from dataclasses import fields, replace
from typing import Any

import numpy as np

from .._figures import GREY, RED, get_axes, literal
from .._log import warn
from ..recording import display_unit
from ._plot import draw_panel
from ._result import Peaks

#: A click takes a mark within so many pixels.
_REACH = 15
#: The place of the first waiting mark, and the step to the next, as shares of the axes.
_WAITING, _STEP = (0.03, 0.9), 0.13
_LEFT, _RIGHT = 1, 3
_HELP = "Drag a mark to move it, and right-click to remove it. Close the window when done."


class _Editor:
    """The figure, and the copy of the peaks that follows it."""

    def __init__(self, peaks: Peaks, negative_up: bool) -> None:
        self.original, self.peaks, self.negative_up = peaks, replace(peaks), negative_up
        self.changes: dict[str, float | None] = {}
        names = list(dict.fromkeys(p.ch_name for p in peaks.values() if p.ch_name in peaks.curves))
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
        ax, factor = self.panels[name], display_unit(self.peaks.curves[name].kind)[0]
        limits = ax.get_xlim() if ax.lines else None
        ax.clear()
        draw_panel(ax, self.peaks, name, [*self.peaks.values()], self.negative_up)
        x, y = _WAITING
        for peak in (one for one in self.peaks.values() if one.ch_name == name):
            if peak.found:
                place = 1e3 * peak.latency, factor * self.peaks.curves[name].at(peak.latency)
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
        curve = self.peaks.curves[self.peaks[self.held].ch_name]
        handle.set_transform(handle.axes.transData)
        handle.set_data([event.xdata], [display_unit(curve.kind)[0] * curve.at(event.xdata / 1e3)])
        self.dragged = True
        self.figure.canvas.draw_idle()

    def _release(self, event: Any) -> None:
        name, self.held = self.held, None
        if name is not None and self.dragged:
            self._change(name, float(self.handles[name].get_xdata()[0]) / 1e3)

    def _change(self, name: str, latency: float | None) -> None:
        try:
            new = self.original.correct(**self.changes | {name: latency})
        except ValueError:  # dropped before the stimulus or on the artifact, it springs back
            new = self.peaks
        else:
            self.changes[name] = latency
        for field in fields(new):
            object.__setattr__(self.peaks, field.name, getattr(new, field.name))
        self._draw(new[name].ch_name)


def edit_peaks(peaks: Peaks, negative_up: bool, block: bool) -> Peaks:
    """Open the figure, and give the copy that it changes."""
    import matplotlib.pyplot as plt

    editor = _Editor(peaks, negative_up)
    if type(editor.figure.canvas).__name__ == "FigureCanvasAgg":
        warn("Matplotlib's backend has no window to drag in; choose another, or use correct().")
    else:
        plt.show(block=block)
    return editor.peaks
