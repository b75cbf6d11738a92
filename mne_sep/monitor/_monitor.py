"""Follow a response, sweep by sweep or average by average."""

from __future__ import annotations

import copy
from array import array
from collections.abc import Sequence
from typing import Any

import mne
import numpy as np

from .._log import Verbose, logger, progress, verbose
from ..peaks._average import make_grid
from ..peaks._search import response_window
from ..prepare._sweeps import event_rate, loaded
from ..protocols import Protocol, get_protocol, groups
from ._input import Input, aligned, as_averages, read_baseline, stack
from ._published import BlockRule, Coherence, two_sd
from ._quality import Quality
from ._state import Alarm, Reading, Rule
from ._tracker import Tracker
from ._trend import Trend, Waterfall

METHODS = ("template", "block", "amuse-walsh", "coherence")


class Monitor:
    """Watch a response against its baseline, and warn when it changes.

    mne_sep is research software, not a medical device.

    Parameters
    ----------
    baseline : mne.Epochs | list of mne.Evoked
        At least 20 sweeps (500 are better) or 2 averages (5 are better). It must show a
        response.
    nerve : str | Protocol
        ``"median"``, ``"ulnar"``, ``"tibial"`` or your own protocol.
    side : str | None
        The stimulated side. None chooses it from the baseline.
    picks : str | list | None
        The channels to make derivations from, as in MNE.
    method : str
        ``"template"`` warns as soon as the evidence says that the amplitude is below
        50% or the latency up 10%. The published rules are ``"block"`` (those limits on
        block averages), ``"amuse-walsh"`` (on AMUSE-Walsh estimates) and
        ``"coherence"`` (the coherence index beyond 2 SD).
    n_epochs : int | None
        The sweeps in a block or a coherence window. None takes 200 for ``"block"``, 10
        for ``"amuse-walsh"`` and 100 for the coherence.
    verbose : bool | str | int | None
        The log level, as in MNE.

    See Also
    --------
    track_sep : Run a monitor over a whole recording.

    Notes
    -----
    With every method, sweeps that are far noisier than the baseline, saturated, flat or
    NaN are set aside. When most recent sweeps are, a ``"signal"`` alarm stands.
    """

    @verbose
    def __init__(
        self,
        baseline: mne.BaseEpochs | Sequence[mne.Evoked],
        nerve: str | Protocol,
        *,
        side: str | None = None,
        picks: Any = None,
        method: str = "template",
        n_epochs: int | None = None,
        verbose: Verbose = None,
    ) -> None:
        protocol, averages = get_protocol(nerve), as_averages(baseline)
        averaged = self._averaged = averages is not None
        if method not in (METHODS[:2] if averaged else METHODS):
            raise ValueError(
                f"method must be one of {METHODS}, and for averages one of the first two."
            )
        if n_epochs is not None and n_epochs < (1 if method == "block" else 3):
            raise ValueError(f"n_epochs is too small for {method!r}: {n_epochs}.")
        epochs = loaded(baseline) if averages is None else stack(averages)
        self._names, self._matrix, sweeps, sign, self._peak, self._side = read_baseline(
            epochs, protocol, side, picks, averaged
        )
        self._times, self._method, self._n_baseline = sweeps.times, method, len(sweeps.data)

        channels = aligned(epochs, self._names, self._times)
        self._quality = Quality(channels, make_grid(sweeps, protocol), averaged)
        self._rule: Rule | None = None
        if method == "template":
            self._rule = Tracker(
                sweeps, protocol, response_window(protocol, 0), self._peak.latency, averaged
            )
        elif method != "coherence":
            size = n_epochs or (1 if averaged else 200 if method == "block" else 10)
            self._rule = BlockRule(sweeps, sign, groups(protocol)[0], size, method != "block")
        window = (n_epochs if method == "coherence" else None) or min(100, self._n_baseline // 2)
        self._coherence = None if averaged else Coherence(sweeps, window)
        if method == "coherence" and self._n_baseline < 2 * window:
            raise ValueError(f"The baseline must be twice n_epochs or longer: {2 * window} sweeps.")

        self._rate = None if sweeps.onsets is None else event_rate(epochs)
        self._start = epochs.info["meas_date"] if averaged else None
        if averages and all(one.info["meas_date"] == self._start for one in averages):
            self._start = None  # the date of one file, not a time for each average
        self._shown = (self._times > sweeps.pulse.stop) & (
            self._times < min(protocol.window[1], sweeps.limit)
        )
        self._waterfall = Waterfall(
            self._times[self._shown], sweeps.units[0], 1 if averaged else 100
        )
        self._rows = array("d")
        self._alarms: list[Alarm] = []
        self._recoveries: list[Alarm] = []
        self._standing: set[str] = set()
        for sweep, time in zip(sweeps.data, self._clock(averages or epochs), strict=True):
            self._record(sweep, time, Reading())
        values = np.frombuffer(self._rows).reshape(-1, 5)[:, 3]
        self._limits = (np.nan, np.nan) if averaged else tuple(map(float, two_sd(values)))
        del values  # a view would keep the array from growing

    def _clock(self, inst: mne.BaseEpochs | list[mne.Evoked]) -> list[float | None]:
        """Give the time of each sweep or average."""
        if isinstance(inst, list):
            dates = [one.info["meas_date"] for one in inst]
            return [(d - self._start).total_seconds() if d and self._start else None for d in dates]
        return [float(s / self._rate) if self._rate else None for s in inst.events[:, 0]]

    def _record(self, sweep: np.ndarray | None, time: float | None, reading: Reading) -> float:
        """Add a row to the trend, and give the coherence index."""
        index = np.nan
        if sweep is not None:
            self._waterfall.add(len(self._rows) // 5, sweep[0, self._shown])
            index = self._coherence.push(sweep)[0] if self._coherence else np.nan
        latency = self._peak.latency + reading.shift
        self._rows.extend(
            (np.nan if time is None else time, reading.gain, latency, index, sweep is not None)
        )
        return index

    def _announce(self, crossed: set[str], index: int, time: float | None) -> list[Alarm]:
        """Note which episodes start and which end."""
        raised = [Alarm(index, time, kind) for kind in sorted(crossed - self._standing)]
        self._recoveries += [Alarm(index, time, kind) for kind in sorted(self._standing - crossed)]
        self._alarms += raised
        self._standing = crossed
        return raised

    def _step(self, channels: np.ndarray, time: float | None) -> list[Alarm]:
        """Take one sweep."""
        index, crossed = len(self._rows) // 5, self._standing - {"signal"}
        if self._quality.usable(channels):
            sweep = self._matrix @ channels
            reading = self._rule.push(sweep) if self._rule else Reading()
            coherence = self._record(sweep, time, reading)
            crossed = set(reading.crossed)
            if self._rule is None and not self._limits[0] <= coherence <= self._limits[1]:
                crossed.add("coherence")
        else:
            self._record(None, time, Reading())
        return self._announce(
            crossed | {"signal"} if self._quality.alarmed else crossed, index, time
        )

    def update(self, epochs_or_evoked: Input) -> list[Alarm]:
        """Take the next sweeps or averages.

        Parameters
        ----------
        epochs_or_evoked : mne.Epochs | mne.Evoked | list of mne.Evoked
            New data of the baseline's kind, channels and times. How it is cut into
            calls makes no difference.

        Returns
        -------
        list of Alarm
            The alarms that are newly raised.
        """
        averages = as_averages(epochs_or_evoked)
        if (averages is not None) != self._averaged:
            kind = "averages (Evoked)" if self._averaged else "single sweeps (Epochs)"
            raise TypeError(f"The baseline is {kind}, so the updates must be too.")
        inst = loaded(epochs_or_evoked) if averages is None else averages
        if not len(inst):
            return []
        # All is checked before any is used, so an error leaves the monitor as it was.
        parts = [aligned(one, self._names, self._times) for one in averages or [inst]]
        sweeps = (sweep for part in parts for sweep in part)
        return [
            a for pair in zip(sweeps, self._clock(inst), strict=True) for a in self._step(*pair)
        ]

    def mark_stalled(self, time: float | None = None) -> list[Alarm]:
        """Report that data has stopped coming. The alarm ends with the next good sweep.

        Parameters
        ----------
        time : float | None
            The time for the alarm, in s.

        Returns
        -------
        list of Alarm
            A ``"signal"`` alarm, unless one already stands.
        """
        self._quality.alarmed = True
        return self._announce(self._standing | {"signal"}, len(self._rows) // 5, time)

    @property
    def trend(self) -> Trend:
        """The course so far, as a copy."""
        times, gain, latency, coherence, usable = np.array(self._rows).reshape(-1, 5).T
        start = self._start
        return Trend(
            list(self._alarms),
            list(self._recoveries),
            ", ".join(sorted(self._standing)) or "ok",
            times,
            gain,
            latency,
            coherence,
            (self._limits[0], self._limits[1]),
            usable > 0,
            self._peak,
            self._n_baseline,
            self._side,
            self._method,
            3600.0 * start.hour + 60 * start.minute + start.second if start else None,
            copy.deepcopy(self._waterfall),
            self._averaged,
        )

    def __repr__(self) -> str:
        return "<Monitor" + repr(self.trend)[len("<Trend") :]


@verbose
def track_sep(
    inst: mne.BaseEpochs | Sequence[mne.Evoked],
    nerve: str | Protocol,
    *,
    n_baseline: int,
    side: str | None = None,
    picks: Any = None,
    method: str = "template",
    n_epochs: int | None = None,
    verbose: Verbose = None,
) -> Trend:
    """Run a :class:`Monitor` over a recording, as if it were live.

    Parameters
    ----------
    inst : mne.Epochs | list of mne.Evoked
        The sweeps or averages, in order.
    nerve : str | Protocol
        ``"median"``, ``"ulnar"``, ``"tibial"`` or your own protocol.
    n_baseline : int
        How many at the start are the baseline.
    side : str | None
        The stimulated side. None chooses it from the baseline.
    picks : str | list | None
        The channels to make derivations from, as in MNE.
    method : str
        The rule, as for :class:`Monitor`.
    n_epochs : int | None
        The sweeps in a block or a coherence window, as for :class:`Monitor`.
    verbose : bool | str | int | None
        The log level, as in MNE.

    Returns
    -------
    Trend
        The alarms, and the course of amplitude, latency and coherence.
    """
    items = as_averages(inst)
    items = loaded(inst) if items is None else items
    if not 0 < n_baseline < len(items):
        raise ValueError(
            f"n_baseline={n_baseline} leaves nothing of {len(items)} sweeps or averages to "
            "monitor, or no baseline; choose a number in between."
        )
    monitor = Monitor(
        items[:n_baseline], nerve, side=side, picks=picks, method=method, n_epochs=n_epochs
    )
    for first in progress(range(n_baseline, len(items), 2000), "Monitoring"):
        monitor.update(items[first : first + 2000])
    trend = monitor.trend
    logger.info("%s", repr(trend)[9:-1])
    return trend
