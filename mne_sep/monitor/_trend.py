"""A monitored response over time."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._docs import fill_doc
from ..peaks import Peak
from ..protocols import limb_name
from ..result import Records, Result, finish
from ._clock import describe, item_of
from ._curves import AlarmCurves, Waterfall, plot_curves
from ._state import AgainstFirst, Alarm, Episode, Mark, MonitorBaseline, episodes, in_force


@dataclass(frozen=True, repr=False, eq=False)
class Trend(Result):
    """A response over time, with a value for each sweep or average.

    Its plot shows the waterfall, beside amplitude, latency and coherence over time; it takes four
    axes in that order, or three for averages, which have no coherence. Its table has a row for each
    of them: ``alarm`` holds the kinds raised there, ``mark`` the events that were marked just
    before, and ``baseline`` the number of the baseline, from 1. It saves ``trend.csv`` and
    ``results.json``.

    Attributes
    ----------
    alarms : list of Alarm
        The start of each episode.
    recoveries : list of Alarm
        The end of each episode in which the response came back. A new baseline is none.
    status : str
        ``"ok"``, or the kinds of alarm that stand against the last baseline, joined by commas.
    times : ndarray
        The time in s, as in :class:`Alarm`. NaN where the input has none.
    gain : ndarray
        The amplitude relative to the baseline of the time. NaN within the first baseline, and
        while the signal is unusable. ``gain_to_first`` is relative to the first.
    latency : ndarray
        The main peak's latency, in s. NaN also where too little is left to place it.
    coherence : ndarray
        The coherence index of the last 100 sweeps. NaN for averages.
    coherence_limits : tuple of float
        Its baseline mean, less and plus 2 SD.
    usable : ndarray of bool
        Which sweeps were used.
    baseline : Peak
        The main peak of the last baseline.
    n_baseline : int
        The number of sweeps or averages in the first baseline.
    side : str | None
        The stimulated side, as given or as chosen from the baseline.
    method : str
        The rule.
    clock : float | None
        The time of day at time zero, in s after midnight, where it is known.
    waterfall : object
        The averages of successive blocks, for plots.
    averaged : bool
        Whether the input is averages, and not sweeps.
    new_baselines : list of int
        The first sweep or average that was judged against each later baseline.
    marks : list of Mark
        The events that the user has marked.
    curves : dict of AlarmCurves
        The curves that raised an alarm, by its place in ``alarms``, for the last 100.
        A ``"signal"`` alarm has none.
    end : float
        The time up to which the monitor ran, in s. It is after the last sweep if none came since.
    notes : list of str
        The warnings that the report shows.
    baselines : list of MonitorBaseline
        Every baseline, with its time and its values.
    nerve : str
        The name of the protocol.
    """

    alarms: list[Alarm]
    recoveries: list[Alarm]
    status: str
    times: np.ndarray
    gain: np.ndarray
    latency: np.ndarray
    coherence: np.ndarray
    coherence_limits: tuple[float, float]
    usable: np.ndarray
    baseline: Peak
    n_baseline: int
    side: str | None
    method: str
    clock: float | None
    waterfall: Waterfall
    averaged: bool
    new_baselines: list[int] = field(default_factory=list)
    marks: list[Mark] = field(default_factory=list)
    curves: dict[int, AlarmCurves] = field(default_factory=dict)
    end: float = np.nan
    notes: list[str] = field(default_factory=list)
    baselines: list[MonitorBaseline] = field(default_factory=list)
    nerve: str = ""

    @property
    def gain_to_first(self) -> np.ndarray:
        """The amplitude relative to the first baseline, whatever baseline was in force."""
        return self.gain * in_force(self.baselines, np.arange(len(self.gain)))[0]

    @property
    def gaps(self) -> list[tuple[float, float]]:
        """The start and the end in s of each stretch without usable sweeps; NaN without times."""
        found, times = [], np.append(self.times, np.fmax(self.times[-1], self.end))
        for kind, first, last, _ in episodes_of(self, len(self.times)):
            if kind == "signal":
                # The alarm starts after the first unusable sweep, and ends after the last.
                before = np.flatnonzero(self.usable[:first])[-1]
                after = first + max(np.flatnonzero(~self.usable[first:last]), default=-1) + 1
                found.append((float(times[before]), float(times[after])))
        return found

    def _summary(self) -> str:
        return trend_text(self)

    def _table(self) -> Records:
        return trend_columns(self)

    @fill_doc
    def plot_alarm(
        self,
        number: int | None = None,
        *,
        axes: Any = None,
        negative_up: bool = False,
        show: bool = True,
    ) -> Any:
        """Plot the baseline's curve, and the present one that raised an alarm.

        Parameters
        ----------
        number : int | None
            The alarm's place in ``alarms``. None takes the last that has curves.
        %(axes)s
        %(negative_up)s
        %(show)s

        %(returns figure)s
        """
        number = max(self.curves, default=None) if number is None else number
        if number is None or number not in self.curves:
            raise ValueError(f"Only these alarms have curves: {list(self.curves)}; choose one.")
        alarm = self.alarms[number]
        cause = f" ({alarm.level})" if alarm.level else ""
        when = describe(alarm, self.clock, self.averaged)
        title = f"{alarm.kind.capitalize()} alarm{cause} at {when}"
        curves, item = self.curves[number], item_of(self.averaged)
        figure = plot_curves(curves, title, self.waterfall.kind, item, axes, negative_up)
        return finish(figure, show)


def episodes_of(trend: Trend, last: int | None = None) -> list[Episode]:
    """Give each alarm's episode, up to an index or else to the trend's last."""
    last = len(trend.gain) - 1 if last is None else last
    return episodes(trend.alarms, trend.recoveries, trend.new_baselines, last)


def limb_of(trend: Trend) -> str:
    """Name the nerve and the side."""
    return limb_name(trend.nerve, trend.side)


def derivations_of(trend: Trend) -> str:
    """Name the derivations of the waterfall, which are those of the baselines."""
    return ", then ".join(dict.fromkeys(filter(None, (one.ch_name for one in trend.baselines))))


def as_shown(trend: Trend, indices: np.ndarray) -> tuple[np.ndarray, str]:
    """Give the factor by which some sweeps' gains are drawn, and what they are then a share of.

    That is the first baseline, so that a new one does not lift the curve back to 100%.
    """
    if trend.new_baselines and all(np.isfinite(one.gain) for one in trend.baselines):
        return in_force(trend.baselines, indices)[0], "first baseline"
    return np.ones(len(indices)), "baseline"


def against_first(trend: Trend) -> AgainstFirst:
    """Set the last reading against the first baseline."""
    since = trend.baselines[-1].index
    read = since + np.flatnonzero(np.isfinite(trend.gain[since:]))
    gain, latency = (trend.gain[read[-1]], trend.latency[read[-1]]) if len(read) else (np.nan,) * 2
    return AgainstFirst.of(trend.baselines, gain, latency)


def trend_text(trend: Trend) -> str:
    """Sum a trend up in a line."""
    kinds = ", ".join(f"{alarm.kind} at {alarm.index}" for alarm in trend.alarms[:4]) or "none"
    renewed = f" on a new baseline (against the first: {against_first(trend)})"
    state = trend.status + (renewed if trend.new_baselines else "")
    return f"{len(trend.gain)} updates, now {state}; alarms: {kinds}"


def trend_columns(trend: Trend) -> dict[str, Any]:
    """Give a trend as the columns of a table."""
    count = len(trend.gain)

    def column(entries: list[tuple[int, str]], separator: str) -> list[str]:
        cells = [""] * count
        for index, text in entries:
            row = min(index, count - 1)
            cells[row] = separator.join(filter(None, (cells[row], text)))
        return cells

    columns = {"index": np.arange(count), "time": trend.times}
    columns |= {name: getattr(trend, name) for name in ("gain", "latency", "coherence", "usable")}
    return columns | {
        "alarm": column([(alarm.index, alarm.kind) for alarm in trend.alarms], " "),
        "mark": column([(mark.index, mark.text) for mark in trend.marks], "; "),
        "gain_to_first": trend.gain_to_first,
        "baseline": 1 + np.searchsorted(trend.new_baselines, np.arange(count), "right"),
    }
