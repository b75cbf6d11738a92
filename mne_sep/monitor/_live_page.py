"""The page that is watched during surgery. It is opened from disk, with no server.

Its charts are SVG, which is far quicker to redraw than Matplotlib's.
"""

import html
import json
import time
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from ..recording import display_unit
from ..result import DISCLAIMER, asset, whole
from ._curves import AlarmCurves
from ._feeds import Limb
from ._limbs import Monitoring
from ._monitor import record_of, sketch
from ._page import CAUSES
from ._state import GAIN_LIMIT, LATENCY_LIMIT, episodes, time_of_day
from ._trend import Trend

#: The lines are drawn in a square of this size, which is then stretched. Text is not.
_SIZE = 1000

_WHITE, _BLUE, _RED, _AMBER, _VIOLET = "#e6edf3", "#58a6ff", "#ff7b72", "#f0b400", "#d2a8ff"
#: The points of a trend, the rows of a waterfall, and the last alarms that are shaded.
_POINTS, _ROWS, _SHADED = 300, 8, 50
#: The top of the amplitude axis, and the least range of the latency's, as shares of the baseline.
_TOP, _LATENCIES = 1.6, (0.9, 1.2)
#: The steps of a time axis, in s.
_TIME_STEPS = (60, 120, 300, 600, 1200, 1800, 3600, 7200, 14400, 86400)

#: An alarm's kind, and the times at which it starts and ends.
Span = tuple[str, float, float]
#: The page calls itself stale after this many s without news.
_STALE = 3
#: The charts are redrawn after so many s, or at any event. The page lists so many marks.
_REDRAW, _MARKS = 5.0, 6
_STATES = {
    "amplitude": "AMPLITUDE DOWN",
    "latency": "LATENCY UP",
    "coherence": "COHERENCE",
    "signal": "NO SIGNAL",
}

_STYLE, _SCRIPT = (asset("monitor", name) for name in ("page.css", "page.js"))


def round_step(span: float, count: float) -> float:
    """Give the step of 1, 2 or 5 times a power of ten that cuts a span into at most so many."""
    power = 10 ** np.floor(np.log10(span / count or 1))
    return float(next(power * digit for digit in (1, 2, 5, 10) if power * digit * count >= span))


def steps(low: float, high: float, step: float) -> np.ndarray:
    """List the multiples of a step between two values."""
    return step * np.arange(np.ceil(low / step), np.floor(high / step) + 1) + 0.0


class Chart:
    """Axes with limits ``x`` and ``y``, each as (left or bottom, right or top)."""

    def __init__(self, x: tuple[float, float], y: tuple[float, float]) -> None:
        self.x, self.y = x, y
        self.lines: list[str] = []
        self.texts: list[str] = []
        self.line([x[0], x[0], x[1]], [y[1], y[0], y[0]], "#57606a")

    def _place(self, x: object, y: object) -> np.ndarray:
        """Give points as shares of the box, from its top left."""
        (left, right), (bottom, top) = self.x, self.y
        across = (np.asarray(x, float) - left) / (right - left or 1)
        return np.array([across, (top - np.asarray(y, float)) / (top - bottom or 1)])

    def line(self, x: object, y: object, colour: str, dashed: bool = False) -> None:
        """Draw a line, with gaps at NaN. What lies outside is drawn along the edge."""
        points = self._place(x, y)
        drawn = np.isfinite(points).all(axis=0)
        moves = np.where(np.append(False, drawn[:-1]), "L", "M")[drawn].tolist()
        across, down = (_SIZE * points[:, drawn].clip(0, 1)).astype(int).tolist()
        path = map("{}{} {}".format, moves, across, down)
        dashes = ' stroke-dasharray="5"' if dashed else ""
        self.lines.append(f'<path stroke="{colour}"{dashes} d="{"".join(path)}"/>')

    def shade(self, start: float, stop: float, colour: str) -> None:
        """Colour the background between two places on the x axis."""
        left, right = _SIZE * self._place([start, stop], self.y)[0]
        self.lines.append(
            f'<rect x="{left:.0f}" width="{max(right - left, 4):.0f}" height="{_SIZE}" '
            f'fill="{colour}" opacity=".35"/>'
        )

    def text(self, x: float, y: float, text: str, attributes: str) -> None:
        """Write at a point."""
        across, down = self._place(x, y)
        place = f'x="{across:.1%}" y="{down:.1%}" {attributes}'
        self.texts.append(f"<text {place}>{html.escape(text)}</text>")

    def x_ticks(self, ticks: Iterable[tuple[float, str]]) -> None:
        """Label places on the x axis."""
        for x, label in ticks:
            self.line([x, x], self.y, "#21262d")
            self.text(x, self.y[0], label, 'dy="1.1em" text-anchor="middle"')

    def y_ticks(self, ticks: Iterable[tuple[float, str]]) -> None:
        """Label places on the y axis."""
        for y, label in ticks:
            self.text(self.x[0], y, label, 'dx="-.3em" dy=".35em" text-anchor="end"')

    def figure(self, caption: str) -> str:
        """Give the chart under a caption, which is HTML."""
        square = f'viewBox="0 0 {_SIZE} {_SIZE}" preserveAspectRatio="none"'
        content = f"<svg {square}>{''.join(self.lines)}</svg>{''.join(self.texts)}"
        return f"<figure><figcaption>{caption}</figcaption><div><svg>{content}</svg></div></figure>"


def _coloured(text: str, colour: str) -> str:
    return f'<span style="color:{colour}">{html.escape(text)}</span>'


def _numbers(low: float, high: float, count: int) -> list[tuple[float, str]]:
    return [(tick, f"{tick:g}") for tick in steps(low, high, round_step(high - low, count))]


def _sweep_chart(times: np.ndarray, y: tuple[float, float], latency: float) -> Chart:
    """Start a chart over the time after the stimulus in ms, with the baseline's latency."""
    chart = Chart((times[0], times[-1]), y)
    chart.x_ticks(_numbers(times[0], times[-1], 5))
    chart.text(times[0], y[0], "ms", 'dx="-1.1em" dy="1.1em" text-anchor="end"')
    chart.line([1e3 * latency] * 2, y, "#57606a", dashed=True)
    return chart


def _curves(curves: AlarmCurves, trend: Trend, label: str, colour: str, negative_up: bool) -> str:
    """Draw a curve over the baseline's."""
    factor, unit = display_unit(trend.waterfall.kind)
    times, waves = 1e3 * curves.times, factor * np.array([curves.baseline, curves.present])
    top = float(np.abs(waves).max())
    chart = _sweep_chart(times, (top, -top) if negative_up else (-top, top), trend.baseline.latency)
    chart.y_ticks(_numbers(-top, top, 5))
    chart.line(times, waves[0], _BLUE)
    chart.line(times, waves[1], colour)
    legend = f"{_coloured(label, colour)}, {_coloured('baseline', _BLUE)}"
    return chart.figure(f"{legend}<br>{html.escape(curves.ch_name)}, {unit}; n={curves.n_epochs}")


def _waterfall(
    monitoring: Monitoring, limb: Limb, trend: Trend, spans: list[Span], negative_up: bool
) -> str:
    """Stack the latest blocks under the first, which is the baseline's."""
    fall, record = trend.waterfall, record_of(monitoring.monitors[limb])
    factor, unit = display_unit(fall.kind)
    rows, times, waves = fall.waves(trend.baseline.latency)
    if not rows:
        return ""
    shown = sorted({0, *range(max(len(rows) - _ROWS, 0), len(rows))})
    step = round_step(factor * np.ptp(waves[0]), 2)
    sign = 1 if negative_up else -1
    heights = np.arange(len(shown))[:, None] + sign * waves[shown] * factor / step
    limits = max(heights.max(), _ROWS + 1), min(heights.min(), -1)
    chart = _sweep_chart(1e3 * times, limits, trend.baseline.latency)
    for place, (index, wave) in enumerate(zip(shown, heights, strict=True)):
        first = rows[index] * fall.size
        start, stop = record.time_of(first), record.time_of(first + fall.size - 1)
        alarmed = any(a <= stop and start <= b for kind, a, b in spans if kind != "signal")
        colour = _BLUE if first < trend.n_baseline else _RED if alarmed else _WHITE
        chart.line(1e3 * times, wave, colour)
        chart.y_ticks([(place, time_of_day(start, monitoring.clock)[:5])])
    name, up = html.escape(trend.baseline.ch_name), "negative" if negative_up else "positive"
    spoiled = len(fall.counts) - rows[-1] > 2  # the last block may only be incomplete
    scale = _coloured("now too noisy", _AMBER) if spoiled else f"rows {step:g} {unit} apart"
    return chart.figure(f"{name}, {up} up<br>{scale}")


def _trend(monitoring: Monitoring, trend: Trend, spans: list[Span], kind: str) -> str:
    """Draw amplitude or latency over the clock, with its alarms, the gaps and the marks."""
    levels: tuple[float, float]
    base, clock = 1e3 * trend.baseline.latency, monitoring.clock or 0.0
    if kind == "amplitude":
        values, levels, y = 100 * trend.gain, (100, 100 * GAIN_LIMIT), (0.0, 100 * _TOP)
        caption = "Amplitude, % of baseline"
    else:
        values, levels = 1e3 * trend.latency, (base, base * (1 + LATENCY_LIMIT))
        known = np.append(values, np.multiply(base, _LATENCIES))
        y, caption = (np.nanmin(known), np.nanmax(known)), f"{trend.baseline.name} latency, ms"
    x = trend.times[0], max(trend.times[-1], monitoring.now)
    chart = Chart(x, y)
    step = next(seconds for seconds in _TIME_STEPS if 4 * seconds >= x[1] - x[0])
    ticks = steps(x[0] + clock, x[1] + clock, step)
    chart.x_ticks((tick - clock, time_of_day(tick, None)[:5]) for tick in ticks)
    chart.y_ticks(_numbers(*y, 4))
    for what, start, stop in spans[-_SHADED:]:
        if what in (kind, "signal"):
            chart.shade(start, stop, _AMBER if what == "signal" else _RED)
        if what == "signal":  # no line may bridge a gap
            values[np.searchsorted(trend.times, start) :][:1] = np.nan
    for level, colour in zip(levels, (_BLUE, _AMBER), strict=True):
        chart.line(x, [level] * 2, colour, dashed=True)
    for number, (marked, _) in enumerate(monitoring.marks, 1):
        chart.line([marked] * 2, y, _VIOLET)
        style = f'dx="-.2em" dy=".8em" text-anchor="end" style="fill:{_VIOLET}"'
        chart.text(marked, y[1], str(number), style)
    chart.line(trend.times, values, _WHITE)
    return chart.figure(html.escape(caption))


def limb_charts(monitoring: Monitoring, limb: Limb, negative_up: bool) -> str:
    """Draw a monitored limb, in three columns."""
    record = record_of(monitoring.monitors[limb])
    trend, count = sketch(monitoring.monitors[limb], _POINTS)
    spans, indices = [], episodes(trend.alarms, trend.recoveries, trend.new_baselines, count)
    for alarm, (kind, first, last) in zip(trend.alarms, indices, strict=True):
        stop = record.time_of(last) if last < count else monitoring.now
        spans.append((kind, alarm.time or record.time_of(first), stop))
    curves = []
    # While nothing can be judged, an old curve must not pass for the present.
    if "signal" not in record.standing and (now := record.comparison()):
        curves.append(_curves(now, trend, "Now", _WHITE, negative_up))
    for number in sorted(trend.curves.keys() & record.standing.values())[-1:]:
        label = f"Alarm {time_of_day(trend.alarms[number].time or 0, monitoring.clock)}"
        curves.append(_curves(trend.curves[number], trend, label, _RED, negative_up))
    columns = (
        "".join(curves) or "<figure><figcaption>No present curve</figcaption></figure>",
        _waterfall(monitoring, limb, trend, spans, negative_up),
        "".join(_trend(monitoring, trend, spans, kind) for kind in ("amplitude", "latency")),
    )
    return f'<div class="charts">{"".join(f"<div>{column}</div>" for column in columns)}</div>'


def limb_state(monitoring: Monitoring, limb: Limb, stalled: bool = False) -> tuple[str, str, str]:
    """Give a limb's state as a class, in a word or two, and in a line."""
    gathering = f"{monitoring.count(limb)} of {monitoring.n_baseline} sweeps"
    refusal = monitoring.refusals.get(limb, "")
    if limb not in monitoring.monitors:
        if stalled or refusal:
            return "signal", "NO SIGNAL" if stalled else "NO BASELINE", f"{gathering}. {refusal}"
        return "waiting", "BASELINE", gathering
    record = record_of(monitoring.monitors[limb])
    kinds, now, peak, parts = sorted(record.standing), record.latest, record.known.peak, []
    if "signal" in kinds:
        blind = max(monitoring.now - record.signal_loss.blind, 0)
        parts.append(f"no usable sweeps for {blind:.0f} s")
    elif np.isfinite(now.gain):
        parts.append(f"amplitude {max(now.gain, 0):.0%}")
        if np.isfinite(now.shift):
            latency = 1e3 * (peak.latency + now.shift)
            parts.append(f"{peak.name} {latency:.1f} ms ({now.shift / peak.latency:+z.0%})")
    levels = dict.fromkeys(record.alarms[record.standing[kind]].level for kind in kinds)
    parts += [f"{level}: {CAUSES[level].rpartition(': ')[2]}" for level in levels if level]
    if not kinds and np.isfinite(wait := record.feedback_time()):
        parts.append(f"a loss would show in {wait:.0f} s")
    if limb in monitoring.gathered:
        parts.append(f"new baseline: {gathering}{', refused once' if refusal else ''}")
    if kinds:
        mood = "signal" if kinds == ["signal"] else "alarm"
        return mood, ", ".join(_STATES[kind] for kind in kinds), "; ".join(parts)
    # "OK" needs a response that has been seen since the last gap.
    seen = np.isfinite(now.gain) or monitoring.method == "coherence"
    return "ok" if seen else "waiting", "OK" if seen else "CHECKING", "; ".join(parts)


class LivePage:
    """``live.html``, and ``live.js``, from which an open page keeps itself up to date."""

    def __init__(self, folder: Path, monitoring: Monitoring, negative_up: bool) -> None:
        self.folder, self.monitoring, self.negative_up = folder, monitoring, negative_up
        #: Each limb's charts, with what they were drawn for. They cost more than the rest.
        self._charts: dict[Limb, tuple[tuple, str]] = {}

    def _panel(self, limb: Limb, stalled: bool, ended: bool) -> str:
        monitoring, charts = self.monitoring, ""
        mood, state, line = limb_state(monitoring, limb, stalled)
        if limb in monitoring.monitors:
            record = record_of(monitoring.monitors[limb])
            events = len(record.alarms) + len(record.new_baselines) + len(monitoring.marks)
            key = (state, ended, events, time.monotonic() // _REDRAW)
            if self._charts.get(limb, ((), ""))[0] != key:
                self._charts[limb] = key, limb_charts(monitoring, limb, self.negative_up)
            charts, limb = self._charts[limb][1], limb._replace(side=record.known.side)
        return (
            f'<section class="{mood}"><header><span>{html.escape(limb.name.capitalize())}</span>'
            f"<span>{state}</span></header><p>{html.escape(line) or '&nbsp;'}</p>{charts}</section>"
        )

    def write(self, stalled: set[Limb], ended: bool = False) -> None:
        """Write both files."""
        monitoring = self.monitoring
        limbs = "".join(self._panel(limb, limb in stalled, ended) for limb in monitoring.limbs)
        marks = f"<b>{time_of_day(monitoring.now, monitoring.clock)}</b>" + "".join(
            f"<span>({number}) {time_of_day(when, monitoring.clock)[:5]} {html.escape(text)}</span>"
            for number, (when, text) in list(enumerate(monitoring.marks, 1))[-_MARKS:]
        )
        stamp = {"written": time.time(), "ended": ended}
        page = (
            '<!doctype html><html lang="en"><meta charset="utf-8">'
            "<title>Somatosensory monitoring</title>"
            f'<style>{_STYLE}</style><body><div id="stale" role="alert" hidden></div>'
            '<noscript><div id="stale">This page does not update without JavaScript.</div>'
            f'</noscript><main id="limbs">{limbs}</main><div id="marks">{marks}</div>'
            f"<footer>{DISCLAIMER}</footer>"
            f"<script>let latest = {json.dumps(stamp)}, staleAfter = {_STALE};\n{_SCRIPT}</script>"
            "</body></html>"
        )
        news = json.dumps(stamp | {"limbs": limbs, "marks": marks})
        for name, text in (("live.js", f"show({news});"), ("live.html", page)):
            with whole(self.folder / name) as draft:
                draft.write_text(text, encoding="utf-8")
