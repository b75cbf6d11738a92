"""A monitored response over time."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._docs import fill_doc
from ..peaks import Peak
from ..result import Records, Result, finish
from ._curves import AlarmCurves, Waterfall, plot_curves
from ._state import Alarm, Mark, describe, episodes


@dataclass(frozen=True, repr=False, eq=False)
class Trend(Result):
    """A response over time, with a value for each sweep or average.

    Its plot shows the waterfall, beside amplitude, latency and coherence over time; it takes four
    axes in that order, or three for averages, which have no coherence. Its table has a row for each
    of them: ``alarm`` holds the kinds raised there, and ``mark`` the events that were marked just
    before. It saves ``trend.csv`` and ``results.json``.

    Attributes
    ----------
    alarms : list of Alarm
        The start of each episode.
    recoveries : list of Alarm
        The end of each episode that has ended.
    status : str
        ``"ok"``, or the kinds of alarm that still stand, joined by commas.
    times : ndarray
        The time in s, as in :class:`Alarm`. NaN where the input has none.
    gain : ndarray
        The amplitude relative to the baseline. NaN within the baseline, and while the
        signal is unusable.
    latency : ndarray
        The main peak's latency, in s. NaN also where too little is left to place it.
    coherence : ndarray
        The coherence index of the last 100 sweeps. NaN for averages.
    coherence_limits : tuple of float
        Its baseline mean, less and plus 2 SD.
    usable : ndarray of bool
        Which sweeps were used.
    baseline : Peak
        The main peak of the baseline.
    n_baseline : int
        The number of sweeps or averages in the baseline.
    side : str | None
        The stimulated side, as given or as chosen from the baseline.
    method : str
        The rule.
    clock : float | None
        For averages with clock times, the first one's, in s after midnight.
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

    @property
    def gaps(self) -> list[tuple[float, float]]:
        """The start and the end in s of each stretch without usable sweeps; NaN without times."""
        found, times = [], np.append(self.times, np.fmax(self.times[-1], self.end))
        spans = episodes(self.alarms, self.recoveries, self.new_baselines, len(self.times))
        for kind, first, last in spans:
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
        curves, item = self.curves[number], "average" if self.averaged else "sweep"
        figure = plot_curves(curves, title, self.waterfall.kind, item, axes, negative_up)
        return finish(figure, show)


def trend_text(trend: Trend) -> str:
    """Sum a trend up in a line."""
    kinds = ", ".join(f"{alarm.kind} at {alarm.index}" for alarm in trend.alarms[:4]) or "none"
    return f"{len(trend.gain)} updates, now {trend.status}; alarms: {kinds}"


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
    }
