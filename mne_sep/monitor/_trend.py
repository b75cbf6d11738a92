"""The course of a monitored response."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy

from .._extras import data_frame
from ..peaks import Peak, low_pass
from ._state import Alarm


class Waterfall:
    """Averages of successive sweeps. The blocks grow, so their number stays bounded."""

    def __init__(self, times: np.ndarray, kind: str, size: int) -> None:
        self.times, self.kind, self.size = times, kind, size
        self.sums: list[np.ndarray] = []
        self.counts: list[int] = []

    def add(self, index: int, wave: np.ndarray) -> None:
        """Add a usable sweep."""
        while index // self.size >= 48:
            self.sums = [sum(self.sums[i : i + 2], 0 * wave) for i in range(0, len(self.sums), 2)]
            self.counts = [sum(self.counts[i : i + 2]) for i in range(0, len(self.counts), 2)]
            self.size *= 2
        while len(self.sums) <= index // self.size:
            self.sums.append(0 * wave)
            self.counts.append(0)
        self.sums[-1] = self.sums[-1] + wave
        self.counts[-1] += 1

    def waves(self, latency: float) -> tuple[list[int], np.ndarray, np.ndarray]:
        """Give the blocks that are full enough, the times after the tail, and the waves."""
        rows = [row for row, count in enumerate(self.counts) if count > self.size / 4]
        waves = np.array([self.sums[row] / self.counts[row] for row in rows]).reshape(
            -1, len(self.times)
        )
        keep = self.times > latency / 2  # the tail would dwarf the response
        waves = low_pass(waves, 1 / (self.times[1] - self.times[0]))[:, keep]
        return rows, self.times[keep], scipy.signal.detrend(waves) if len(rows) else waves


@dataclass(frozen=True, repr=False, eq=False)
class Trend:
    """A response over time, with a value for each sweep or average.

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

    def __repr__(self) -> str:
        return f"<Trend | {trend_text(self)}>"

    def to_data_frame(self) -> Any:
        """Tabulate the trend.

        Returns
        -------
        pandas.DataFrame
            A row for each sweep or average. ``alarm`` holds the kinds raised there.
        """
        return data_frame(trend_columns(self))

    def plot(self, *, axes: Any = None, negative_up: bool = False, show: bool = True) -> Any:
        """Plot the waterfall, beside amplitude, latency and coherence over time.

        Parameters
        ----------
        axes : list of matplotlib.axes.Axes | None
            Four axes in that order, or three for averages, which have no coherence.
            None makes a new figure.
        negative_up : bool
            Whether to draw the waterfall with negative values upward, as clinics do.
        show : bool
            Whether to show the figure.

        Returns
        -------
        matplotlib.figure.Figure
            The figure.
        """
        from ._plot import plot_trend

        return plot_trend(self, axes, negative_up, show)


def trend_text(trend: Trend) -> str:
    """Sum a trend up in a line."""
    kinds = ", ".join(f"{one.kind} at {one.index}" for one in trend.alarms[:4]) or "none"
    return f"{len(trend.gain)} updates, now {trend.status}; alarms: {kinds}"


def episodes(
    alarms: list[Alarm], recoveries: list[Alarm], new_baselines: list[int], last: int
) -> list[tuple[str, int, int]]:
    """Give each alarm's kind, first index and last index. A new baseline ends it too."""
    spans = []
    for alarm in alarms:
        ends = [
            one.index for one in recoveries if one.kind == alarm.kind and one.index >= alarm.index
        ]
        ends += [index for index in new_baselines if index > alarm.index]
        spans.append((alarm.kind, min(alarm.index, last), min([*ends, last])))
    return spans


def trend_columns(trend: Trend) -> dict[str, Any]:
    """Give a trend as the columns of a table."""
    raised = [""] * len(trend.gain)
    for alarm in trend.alarms:
        index = min(alarm.index, len(raised) - 1)
        raised[index] = f"{raised[index]} {alarm.kind}".strip()
    names = ("gain", "latency", "coherence", "usable")
    columns = {"index": np.arange(len(raised)), "time": trend.times}
    return columns | {name: getattr(trend, name) for name in names} | {"alarm": raised}


def describe(alarm: Alarm, clock: float | None, averaged: bool) -> str:
    """Say when an alarm came, counting from 1 as people do."""
    text = f"{'average' if averaged else 'sweep'} {alarm.index + 1}"
    if alarm.time is None:
        return text
    minutes, seconds = divmod(round(alarm.time + (clock or 0)), 60)
    return f"{text} ({minutes // 60 % 24:02d}:{minutes % 60:02d}:{seconds:02d})"
