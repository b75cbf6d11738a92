"""A limb's charts on the live page: its curves, its waterfall and its trends."""

import html

import numpy as np

from ..recording import display_unit
from ._clock import clock_ticks, item_of, time_of_day
from ._curves import AlarmCurves
from ._feeds import Limb
from ._limbs import Monitoring
from ._monitor import record_of, sketch
from ._record import LimbRecord
from ._state import GAIN_LIMIT, LATENCY_LIMIT, Mark, MonitorBaseline, in_force
from ._svg import Chart, number_ticks, round_step
from ._trend import Trend, as_shown, derivations_of, episodes_of

_WHITE, _BLUE, _RED, _AMBER, _VIOLET = "#e6edf3", "#58a6ff", "#ff7b72", "#f0b400", "#d2a8ff"
#: The points of a trend, the rows of a waterfall, and the last alarms that are shaded.
_POINTS, _ROWS, _SHADED = 300, 8, 50
#: The top of the amplitude axis, and the least range of the latency's, as shares of the baseline.
_TOP, _LATENCIES = 1.6, (0.9, 1.2)


class Axis:
    """Where a limb's events lie: at their time, or without times at the number of their sweep."""

    def __init__(self, record: LimbRecord, monitoring: Monitoring) -> None:
        self.record, self.clock = record, monitoring.clock
        self.is_timed = bool(np.isfinite(record.time_of(0)))
        self.start, self.stop = self.place(0), self.place(record.count - 1)
        if self.is_timed:
            self.stop = float(np.fmax(self.stop, monitoring.now))

    def place(self, index: int, time: float | None = None) -> float:
        """Give the place of a sweep, or of an event before it. One yet to come is at the end."""
        if self.is_timed and time is not None:
            return time
        if index >= self.record.count:
            return self.stop
        return self.record.time_of(index) if self.is_timed else index + 1.0

    def text(self, place: float) -> str:
        """Write a place."""
        return time_of_day(place, self.clock) if self.is_timed else f"no. {place:.0f}"

    def ticks(self) -> list[tuple[float, str]]:
        """Give a few round places, with their text."""
        if self.is_timed:
            return clock_ticks(self.start, self.stop, self.clock, 5)
        return [tick for tick in number_ticks(self.start, self.stop, 4) if not tick[0] % 1]


#: An alarm's kind, and the places at which it starts and ends.
Span = tuple[str, float, float]


def _coloured(text: str, colour: str) -> str:
    return f'<span style="color:{colour}">{html.escape(text)}</span>'


def _sweep_chart(times: np.ndarray, y: tuple[float, float], latency: float) -> Chart:
    """Start a chart over the time after the stimulus in ms, with the baseline's latency."""
    chart = Chart((times[0], times[-1]), y)
    chart.x_ticks(number_ticks(times[0], times[-1], 5))
    chart.text(times[0], y[0], "ms", 'dx="-1.1em" dy="1.1em" text-anchor="end"')
    chart.line([1e3 * latency] * 2, y, "#57606a", dashed=True)
    return chart


def _curves(curves: AlarmCurves, trend: Trend, label: str, colour: str, negative_up: bool) -> str:
    """Draw a curve over the baseline's."""
    factor, unit = display_unit(trend.waterfall.kind)
    times, waves = 1e3 * curves.times, factor * np.array([curves.baseline, curves.present])
    top = float(np.abs(waves).max())
    chart = _sweep_chart(times, (top, -top) if negative_up else (-top, top), trend.baseline.latency)
    chart.y_ticks(number_ticks(-top, top, 5))
    chart.line(times, waves[0], _BLUE)
    chart.line(times, waves[1], colour)
    baseline = "new baseline" if trend.new_baselines else "baseline"
    legend = f"{_coloured(label, colour)}, {_coloured(baseline, _BLUE)}"
    return chart.figure(f"{legend}<br>{html.escape(curves.ch_name)}, {unit}; n={curves.n_epochs}")


def _waterfall(trend: Trend, axis: Axis, spans: list[Span], negative_up: bool) -> str:
    """Stack the latest blocks under the first, which is the first baseline's."""
    fall = trend.waterfall
    factor, unit = display_unit(fall.kind)
    rows, times, waves = fall.waves(trend.baseline.latency)
    if not rows:
        return ""
    shown = sorted({0, *range(max(len(rows) - _ROWS, 0), len(rows))})
    step = round_step(factor * np.ptp(waves[0]), 2)
    sign = 1 if negative_up else -1
    heights = np.arange(len(shown))[:, None] + sign * waves[shown] * factor / step
    limits = max(heights.max(), _ROWS + 1), min(heights.min(), -1)
    chart = _sweep_chart(1e3 * times, limits, trend.baselines[0].latency)
    for height, (index, wave) in enumerate(zip(shown, heights, strict=True)):
        first = rows[index] * fall.size
        start, stop = axis.place(first), axis.place(first + fall.size - 1)
        alarmed = any(a <= stop and start <= b for kind, a, b in spans if kind != "signal")
        colour = _BLUE if first < trend.n_baseline else _RED if alarmed else _WHITE
        chart.line(1e3 * times, wave, colour)
        chart.y_ticks([(height, axis.text(start)[:5] if axis.is_timed else f"{start:.0f}")])
    name, up = html.escape(derivations_of(trend)), "negative" if negative_up else "positive"
    spoiled = len(fall.counts) - rows[-1] > 2  # the last block may only be incomplete
    scale = _coloured("now too noisy", _AMBER) if spoiled else f"rows {step:g} {unit} apart"
    return chart.figure(f"{name}, {up} up<br>{scale}")


def _trend(trend: Trend, indices: np.ndarray, axis: Axis, spans: list[Span], kind: str) -> str:
    """Draw amplitude or latency, with its baselines and limits, alarms, gaps and marks."""
    if kind == "amplitude":
        scale, of_what = as_shown(trend, indices)
        values, base, limit = 100 * scale * trend.gain, 100 * scale, GAIN_LIMIT
        y, caption = (0.0, max(100, base.max()) * _TOP), f"Amplitude, % of {of_what}"
    else:
        values, base = 1e3 * trend.latency, 1e3 * in_force(trend.baselines, indices)[1]
        known = np.append(values, np.outer([*base, 1e3 * trend.baseline.latency], _LATENCIES))
        y, caption = (np.nanmin(known), np.nanmax(known)), f"{trend.baseline.name} latency, ms"
        limit = 1 + LATENCY_LIMIT
    x = trend.times if axis.is_timed else indices + 1.0
    chart = Chart((axis.start, axis.stop), y)
    chart.x_ticks(axis.ticks())
    chart.y_ticks(number_ticks(*y, 4))
    for what, start, stop in spans[-_SHADED:]:
        if what in (kind, "signal"):
            chart.shade(start, stop, _AMBER if what == "signal" else _RED)
        if what == "signal":  # no line may bridge a gap
            values[np.searchsorted(x, start) :][:1] = np.nan
    for levels, colour in ((base, _BLUE), (limit * base, _AMBER)):
        chart.line([*x, axis.stop], [*levels, levels[-1]], colour, dashed=True)
    events: list[tuple[Mark | MonitorBaseline, str, str]] = []
    events += [(mark, str(number), _VIOLET) for number, mark in enumerate(trend.marks, 1)]
    events += [(baseline, "B", _BLUE) for baseline in trend.baselines[1:]]
    for event, text, colour in events:
        place = axis.place(event.index, event.time)
        chart.line([place] * 2, y, colour)
        style = f'dx="-.2em" dy=".8em" text-anchor="end" style="fill:{colour}"'
        chart.text(max(place, axis.start), y[1], text, style)
    chart.line(x, values, _WHITE)
    caption += "" if axis.is_timed else f", by {item_of(trend.averaged)}"
    return chart.figure(html.escape(caption))


def limb_charts(monitoring: Monitoring, limb: Limb, negative_up: bool) -> str:
    """Draw a monitored limb, in three columns."""
    record = record_of(monitoring.monitors[limb])
    (trend, indices), axis = sketch(monitoring.monitors[limb], _POINTS), Axis(record, monitoring)
    spans = [
        (alarm.kind, axis.place(episode.first, alarm.time), axis.place(episode.last))
        for alarm, episode in zip(trend.alarms, episodes_of(trend, record.count), strict=True)
    ]
    curves = []
    # While nothing can be judged, an old curve must not pass for the present.
    if "signal" not in record.standing and (now := record.comparison()):
        curves.append(_curves(now, trend, "Now", _WHITE, negative_up))
    for number in sorted(trend.curves.keys() & record.standing.values())[-1:]:
        label = f"Alarm {axis.text(spans[number][1])}"
        curves.append(_curves(trend.curves[number], trend, label, _RED, negative_up))
    columns = (
        "".join(curves) or "<figure><figcaption>No present curve</figcaption></figure>",
        _waterfall(trend, axis, spans, negative_up),
        "".join(_trend(trend, indices, axis, spans, kind) for kind in ("amplitude", "latency")),
    )
    return f'<div class="charts">{"".join(f"<div>{column}</div>" for column in columns)}</div>'
