"""Follow a response, sweep by sweep or average by average."""

from __future__ import annotations

import copy
import itertools
from array import array
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace
from typing import Any

import mne
import numpy as np

from .._log import Verbose, logger, verbose
from ..model import mix
from ..protocols import Protocol, get_protocol, is_leg
from ..recording import afresh, aligned, as_averages, check_epochs, event_rate, loaded, one_limb
from ._baseline import METHODS, Baseline
from ._cause import Gain, find_cause
from ._gain import HISTORY
from ._published import two_sd
from ._state import Alarm, RuleOutput
from ._trend import Trend, Waterfall, trend_text

#: What is kept of each sweep.
COLUMNS = ("time", "gain", "latency", "coherence", "usable")
#: An alarm's cause is reviewed for this many sweeps, or for twice the run that raised it.
#: While no cause is clear, the review lasts for the second number.
_REVIEW, _UNNAMED_REVIEW = 100, 600


def as_input(inst: Any) -> mne.BaseEpochs | list[mne.Evoked]:
    if (averages := as_averages(inst)) is not None:
        return averages
    check_epochs(inst)
    return loaded(inst)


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
        50% of the baseline or of the recent level, that the first wave is lost, or that the
        latency is up 10%. It uses every channel of the head.
        The published rules are ``"block"`` (those limits on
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

    References
    ----------
    Gerovichev O, Mozaffari Naeini H, Sherman DL, et al. (2001). Detection of brain herniation
    with spectral coherence analysis of somatosensory evoked potentials. Proc IEEE EMBS.

    Vedala K, Yaylali I, Cabrerizo M, Goryawala M, Adjouadi M (2012). Peak detection of
    somatosensory evoked potentials using an integrated principal component analysis-Walsh method.
    J Clin Neurophysiol 29.

    Examples
    --------
    >>> import mne_sep
    >>> gain = [1] * 200 + [0] * 100
    >>> raw, _ = mne_sep.simulate_sep(n_stimuli=300, gain=gain, amplitude=5e-6, noise=5e-6)
    >>> epochs = mne_sep.make_epochs(raw, "median")
    >>> monitor = mne_sep.Monitor(epochs[:150], "median")
    >>> [alarm.kind for alarm in monitor.update(epochs[150:])]
    ['amplitude']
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
        self._protocol, baseline = get_protocol(nerve), as_input(baseline)
        self._averaged = averaged = isinstance(baseline, list)
        if method not in (METHODS[:2] if averaged else METHODS):
            raise ValueError(
                f"method must be one of {METHODS}, and for averages one of the first two."
            )
        if n_epochs is not None and n_epochs < (1 if method == "block" else 3):
            raise ValueError(f"n_epochs is too small for {method!r}: {n_epochs}.")
        baseline = baseline if averaged else one_limb(baseline, self._protocol, side)
        self._options = (picks, method, n_epochs)
        self._known = known = Baseline(baseline, self._protocol, side, *self._options)
        self._n_baseline = len(baseline)
        self._rate = event_rate(baseline) if known.has_times else None
        dates = [one.info["meas_date"] for one in baseline] if averaged else [None]
        # The same date in all is that of one file, and no time for each average.
        self._start = dates[0] if len(set(dates)) > 1 else None
        self._waterfall = Waterfall(known.times[known.shown], known.kind, 1 if averaged else 100)
        self._rows = array("d")
        self._alarms: list[Alarm] = []
        self._recoveries: list[Alarm] = []
        self._new_baselines: list[int] = []
        self._standing: set[str] = set()
        #: The other limbs, the times of the last usable sweeps, and for the last alarm its
        #: place in the list, the sweeps that it has lasted, and for how long to review it.
        self._peers: list[Monitor] = []
        self._used: deque[float] = deque(maxlen=HISTORY)
        self._review: tuple[int, int, int] | None = None
        for wave, time in zip(
            known.vector @ self._data(baseline), self._clock(baseline), strict=True
        ):
            self._record(wave, time, RuleOutput())
        values = np.array(self._rows).reshape(-1, len(COLUMNS))[:, COLUMNS.index("coherence")]
        self._limits = (np.nan, np.nan) if averaged else tuple(map(float, two_sd(values)))

    @property
    def _count(self) -> int:
        return len(self._rows) // len(COLUMNS)

    def _data(self, inst: mne.BaseEpochs | list[mne.Evoked]) -> np.ndarray:
        parts = [
            aligned(afresh(one)[0], self._known.names, self._known.times)
            for one in (inst if isinstance(inst, list) else [inst])
        ]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def _clock(self, inst: mne.BaseEpochs | list[mne.Evoked]) -> list[float | None]:
        """Give the time of each sweep or average."""
        if isinstance(inst, list):
            dates = [one.info["meas_date"] for one in inst]
            return [(d - self._start).total_seconds() if d and self._start else None for d in dates]
        return [float(s / self._rate) if self._rate else None for s in inst.events[:, 0]]

    def _record(self, wave: np.ndarray | None, time: float | None, output: RuleOutput) -> float:
        """Add a row to the trend, and give the coherence index."""
        index, known = np.nan, self._known
        if wave is not None:
            self._waterfall.add(self._count, np.interp(self._waterfall.times, known.times, wave))
            index = known.coherence.push(wave[None])[0] if known.coherence else np.nan
        row = (np.nan if time is None else time, output.gain, known.peak.latency + output.shift)
        self._rows.extend((*row, index, wave is not None))
        return index

    def _announce(self, crossed: set[str], index: int, time: float | None) -> list[Alarm]:
        """Note which episodes start and which end."""
        raised = [Alarm(index, time, kind) for kind in sorted(crossed - self._standing)]
        self._recoveries += [Alarm(index, time, kind) for kind in sorted(self._standing - crossed)]
        self._standing, tracker = crossed, self._known.tracker
        for number, alarm in enumerate(raised, len(self._alarms)):
            self._alarms.append(alarm)
            if tracker and alarm.kind != "signal":
                self._review = (number, tracker.run, tracker.run + max(2 * tracker.run, _REVIEW))
                self._name_cause()
        return self._alarms[len(self._alarms) - len(raised) :]

    def _change_since(self, time: float) -> Gain | None:
        """Give this limb's gain since a time, if it has had sweeps since."""
        count = sum(1 for _ in itertools.takewhile(lambda t: t >= time, reversed(self._used)))
        return self._known.tracker.change(count) if count and self._known.tracker else None

    def _name_cause(self) -> None:
        """Set the last alarm's level from all that has been seen since its change began."""
        assert self._review is not None
        number, count, until = self._review
        lower = {}
        for level, (_, meter) in self._known.lower.items():
            gain, precision = meter.runs(np.array([count]))
            lower[level] = float(gain[0, 0]), float(precision[0, 0])
        began = self._used[-min(count, len(self._used))]
        others = [change for peer in self._peers if (change := peer._change_since(began))]
        legs_only = all(is_leg(one._protocol) for one in (self, *self._peers))
        self._alarms[number] = replace(
            self._alarms[number], level=find_cause(lower, others, legs_only)
        )
        stands = self._alarms[number].kind in self._standing
        going_on = count < (until if self._alarms[number].level else max(until, _UNNAMED_REVIEW))
        self._review = (number, count + 1, until) if going_on and stands else None

    def _steps(self, sweeps: np.ndarray, times: Sequence[float | None]) -> Iterator[list[Alarm]]:
        """Take sweeps one at a time, so that a caller can interleave several limbs."""
        known = self._known
        with np.errstate(invalid="ignore", over="ignore"):
            waves = mix(known.vector[None], sweeps)
            noise = known.quality.measure(mix(known.judged, sweeps))
        entries = known.tracker.entries(sweeps) if known.tracker else waves
        lower = [(meter, meter.entries(*front(sweeps))) for front, meter in known.lower.values()]
        for row, time in enumerate(times):
            index, crossed = self._count, self._standing - {"signal"}
            if not known.quality.usable(float(noise[row])):
                self._record(None, time, RuleOutput())
            else:
                rule = known.tracker or known.block
                output = rule.push(entries[row]) if rule else RuleOutput()
                coherence = self._record(waves[row, 0], time, output)
                crossed = set(output.crossed)
                if rule is None and not self._limits[0] <= coherence <= self._limits[1]:
                    crossed.add("coherence")
                for meter, values in lower:
                    meter.push(values[row])
                self._used.append(np.nan if time is None else time)
                if self._review and self._review[1] % 5:  # often enough
                    self._review = (self._review[0], self._review[1] + 1, self._review[2])
                elif self._review:
                    self._name_cause()
            yield self._announce(
                crossed | {"signal"} if known.quality.alarmed else crossed, index, time
            )

    def _check_kind(self, inst: Any) -> mne.BaseEpochs | list[mne.Evoked]:
        inst = as_input(inst)
        if isinstance(inst, list) != self._averaged:
            kind = "averages (Evoked)" if self._averaged else "single sweeps (Epochs)"
            raise TypeError(f"The baseline is {kind}, so the updates must be too.")
        return inst

    def update(
        self, epochs_or_evoked: mne.BaseEpochs | mne.Evoked | Sequence[mne.Evoked]
    ) -> list[Alarm]:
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
        inst = self._check_kind(epochs_or_evoked)
        if not len(inst):
            return []
        # All is checked before any is used, so an error leaves the monitor as it was.
        first = len(self._alarms)
        deque(self._steps(self._data(inst), self._clock(inst)), maxlen=0)
        return self._alarms[first:]

    def new_baseline(self, baseline: mne.BaseEpochs | Sequence[mne.Evoked]) -> None:
        """Judge what follows against a new baseline, as after a change of anaesthesia.

        Standing alarms end, without a recovery. The trend goes on, and lists the moment in
        ``new_baselines``.

        Parameters
        ----------
        baseline : mne.Epochs | list of mne.Evoked
            Usually the latest data. Without a response it is refused, and the old one stays.
        """
        old, inst = self._known, self._check_kind(baseline)
        self._known = Baseline(inst, self._protocol, old.side, *self._options)
        if self._known.coherence:
            waves = self._known.vector @ self._data(inst)
            values = [self._known.coherence.push(wave[None])[0] for wave in waves]
            self._limits = tuple(map(float, two_sd(np.array(values))))
        self._new_baselines.append(self._count)
        self._standing, self._review = set(), None
        watch_together([self, *self._peers])
        logger.info("A new baseline stands from number %d on", self._count + 1)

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
        self._known.quality.alarmed = True
        return self._announce(self._standing | {"signal"}, self._count, time)

    @property
    def trend(self) -> Trend:
        """The course so far, as a copy."""
        return self._trend(
            np.array(self._rows).reshape(-1, len(COLUMNS)), copy.deepcopy(self._waterfall)
        )

    def _trend(self, rows: np.ndarray, waterfall: Waterfall) -> Trend:
        (times, gain, latency, coherence, usable), start = rows.T, self._start
        return Trend(
            alarms=list(self._alarms),
            recoveries=list(self._recoveries),
            status=", ".join(sorted(self._standing)) or "ok",
            times=times,
            gain=gain,
            latency=latency,
            coherence=coherence,
            coherence_limits=(self._limits[0], self._limits[1]),
            usable=usable > 0,
            baseline=self._known.peak,
            n_baseline=self._n_baseline,
            side=self._known.side,
            method=self._options[1],
            clock=float(3600 * start.hour + 60 * start.minute + start.second) if start else None,
            waterfall=waterfall,
            averaged=self._averaged,
            new_baselines=list(self._new_baselines),
        )

    def __repr__(self) -> str:
        return f"<Monitor | {trend_text(self.trend)}>"


def watch_together(monitors: list[Monitor]) -> None:
    """Let the monitors of one person's limbs see each other, and share their false alarms."""
    for monitor in monitors:
        monitor._peers = [one for one in monitors if one is not monitor]
        if tracker := monitor._known.tracker:
            tracker.caution = float(np.log(len(monitors)))


def feed_in_order(parts: list[tuple[Monitor, mne.BaseEpochs]]) -> None:
    """Give several limbs' sweeps to their monitors in the order in which they came."""
    times = [monitor._clock(epochs) for monitor, epochs in parts]
    runs = [m._steps(m._data(epochs), when) for (m, epochs), when in zip(parts, times, strict=True)]
    for _, limb in sorted((time or 0.0, limb) for limb, when in enumerate(times) for time in when):
        next(runs[limb])


def sketch(monitor: Monitor, points: int) -> tuple[Trend, int]:
    """Give the trend at up to so many sweeps, the last among them, and how many there are."""
    step = -(-monitor._count // points)
    rows = np.frombuffer(monitor._rows).reshape(-1, len(COLUMNS))[
        (monitor._count - 1) % step :: step
    ]
    return monitor._trend(rows.copy(), monitor._waterfall), monitor._count


def snapshot(monitor: Monitor, since: int) -> tuple[dict[str, Any], bytes]:
    """Give what a monitor has learned since its baseline, and its rows from ``since`` on."""
    fall, tracker = monitor._waterfall, monitor._known.tracker
    state = {
        "n_rows": monitor._count,
        "n_baseline": monitor._n_baseline,
        "alarms": [asdict(one) for one in monitor._alarms],
        "recoveries": [asdict(one) for one in monitor._recoveries],
        "new_baselines": monitor._new_baselines,
        "standing": sorted(monitor._standing),
        "waterfall": {
            "times": fall.times,
            "size": fall.size,
            "sums": fall.sums,
            "counts": fall.counts,
        },
        "tracker": tracker and tracker.state(),
    }
    return state, np.array(monitor._rows[since * len(COLUMNS) :], "<f8").tobytes()


def restore(monitor: Monitor, state: dict[str, Any], rows: bytes) -> None:
    """Give a monitor that was made from the same baseline its history back."""
    table = np.frombuffer(rows, "<f8", state["n_rows"] * len(COLUMNS))
    monitor._rows, monitor._n_baseline = array("d", table.tolist()), state["n_baseline"]
    monitor._alarms, monitor._recoveries = (
        [Alarm(**one) for one in state[k]] for k in ("alarms", "recoveries")
    )
    monitor._new_baselines, monitor._standing = state["new_baselines"], set(state["standing"])
    fall, stored = monitor._waterfall, state["waterfall"]
    fall.times, fall.size, fall.counts = np.array(stored["times"]), stored["size"], stored["counts"]
    fall.sums = [np.array(one, float) for one in stored["sums"]]
    if monitor._known.tracker and state["tracker"]:
        monitor._known.tracker.restore(state["tracker"])
