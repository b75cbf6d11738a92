"""Marks that a reader can drag in a report. ``marks.js`` moves them, and saves their table."""

import html
import json
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from .. import result
from ..io import CORRECTION_COLUMNS
from ..peaks import Peak, amplitudes_along, earlier_peaks, label_place, unit_of
from ..protocols import PROTOCOLS, limb_name
from ._result import Analysis

_STYLE, _SCRIPT = (result.asset("analysis", name) for name in ("marks.css", "marks.js"))
#: A mark moves in steps of the first, in ms, or of the second along a curve that is longer than
#: the third.
_STEP, _LONG_STEP, _LONG = 0.1, 1.0, 250.0
#: Where the first peak without a mark waits, and the step to the next, as shares of the axes.
_WAITING, _NEXT = (0.05, 0.12), 0.2
#: Twice the dots of a screen, for tablets and print.
_DPI = 170
_TOOLS = """<div class="sep-tools">
<p class="sep-help">To correct a mark, drag it along its curve, or select it and use the arrow keys.
Drag a hollow mark in to add that peak. With all marks of a level removed, it counts as absent.</p>
<div class="sep-selected" hidden><strong></strong>
<label><input name="latency" type="number" aria-label="Latency"> ms</label><output></output>
<button type="button" name="remove">No such peak</button>
<button type="button" name="undo">Undo</button></div>
<div><label>Your initials <input name="reader" size="5" maxlength="12" autocomplete="off"></label>
<button type="button" name="save">Save corrections.csv</button></div>
<p class="sep-status" role="status"></p></div>"""
_PENDING = (
    '<p class="sep-pending" hidden>Marks have been changed on this page. Its finding and its '
    "tables follow once you save the corrections and run the analysis again.</p>"
)


class Panel(NamedTuple):
    """Axes that show a curve of a limb, and the peaks whose marks belong there."""

    ax: Any
    analysis: Analysis
    peaks: list[Peak]


def _in_ms(latency: float | None) -> float | None:
    return None if latency is None or np.isnan(latency) else round(1e3 * latency, 2)


def _handle(panel: Panel, peak: Peak, waiting: int, negative_up: bool) -> str:
    """Write a mark as a button. Places are in percent of the figure, from its upper left."""
    ax, analysis, peaks = panel.ax, panel.analysis, panel.analysis.peaks
    curve, (factor, unit) = peaks.curves[peak.ch_name], unit_of(peaks, peak)
    to_figure = ax.transData + ax.figure.transFigure.inverted()
    origin, one = 100 * (to_figure.transform([(0, 0), (1, 1)]) * [1, -1] + [0, 1])
    box, end = ax.get_position(), ax.get_xlim()[1]
    step = _STEP if end < _LONG else _LONG_STEP
    times, amplitudes = amplitudes_along(peak, curve, step / 1e3, end / 1e3)
    row, nerve = analysis._marks.get(peak.name), analysis.protocol.name
    data = {
        "recording": analysis._recording,
        "limb": limb_name(nerve if nerve in PROTOCOLS else None, peaks.side),
        "name": peak.called,
        "latency": _in_ms(peak.latency),
        "amplitude": factor * peak.amplitude,
        "automatic": _in_ms(row.automatic if row else peak.latency),
        "corrected": peak.corrected,
        "reader": row.reader if row else "",
        "earlier": [
            peaks[name].called for name in earlier_peaks(peaks, peak.name) if name in peaks
        ],
        "pair": peak.name in (peaks.pair or ()),
        "unit": unit,
        "start": round(1e3 * times[0], 2),
        "step": step,
        "amplitudes": (factor * amplitudes).round(2),
        "origin": origin,
        "scale": one - origin,
        "waiting": [
            100 * (box.x0 + _WAITING[0] * box.width),
            100 * (1 - box.y1 + (_WAITING[1] + waiting * _NEXT) * box.height),
        ],
    }
    left, top = origin + (one - origin) * [1e3 * peak.latency, factor * peak.amplitude]
    is_left, is_above = label_place(curve, peak, panel.peaks, negative_up)
    classes = ["sep-mark", "sep-left" if is_left else "", "sep-above" if is_above else ""]
    # Where scripts do not run, as in a mail's preview, the mark still shows.
    style = f"left:{left:.2f}%;top:{top:.2f}%" if peak.found else "display:none"
    text = f"{peak.called} {1e3 * peak.latency:.1f} ms{' (corrected)' if peak.corrected else ''}"
    content = html.escape(json.dumps(result.plain(data), separators=(",", ":")))
    return (
        f'<button type="button" class="{" ".join(classes)}" style="{style}" data-mark="{content}">'
        f"<span>{html.escape(text if peak.found else peak.called)}</span></button>"
    )


def markable(figure: Any, panels: list[Panel], title: str, negative_up: bool) -> str:
    """Draw a figure into the page, with buttons in place of its marks."""
    for panel in panels:
        for artist in (*panel.ax.lines, *panel.ax.texts):
            if artist.get_gid() in [f"mark {peak.name}" for peak in panel.peaks]:
                artist.set_visible(False)
    parts = [result.picture(figure, title, _DPI)]  # which also lays the axes out
    for panel in panels:
        unmarked = 0
        for peak in panel.peaks:
            parts.append(_handle(panel, peak, unmarked, negative_up))
            unmarked += not peak.found
    return f'<div class="sep-figure">{"".join(parts)}</div>'


def editor(content: Iterable[str]) -> str:
    """Put the tools for correcting marks under some figures of :func:`markable`."""
    return (
        f'<div class="sep-editor" data-columns="{",".join(CORRECTION_COLUMNS)}">'
        f"<style>{_STYLE}</style>{_PENDING}{''.join(content)}{_TOOLS}"
        f"<script>{_SCRIPT}</script></div>"
    )
