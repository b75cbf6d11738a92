"""Several limbs of one person, each with its baseline and its monitor."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from typing import Any

import mne
import numpy as np

from .._log import Verbose, progress, verbose, warn
from ..recording import event_rate
from ._baseline import MIN_AVERAGES, MIN_SWEEPS, N_AVERAGES, N_SWEEPS, check_method
from ._clock import item_of, known_time, moment_text
from ._feeds import Batch, Limb
from ._monitor import Monitor, count_from, feed_in_order, note_dropped_end, record_of
from ._playback import Choice, Playback
from ._record import STALL, STALL_OF_AVERAGES, watch_together
from ._trend import Trend

#: A continuous file is read this many s at a time. Epochs are slow to slice, so they take more.
_STEP, _STEP_OF_EPOCHS = 10.0, 600.0


def _joined(parts: list[Any], n_baseline: int) -> Any:
    """Join lists of averages, or epochs. Of the baseline's, those with NaN become flat."""
    if isinstance(last := parts[-1], list):
        return [average for part in parts for average in part]
    data = np.concatenate([part.get_data(copy=False) for part in parts])
    whole = np.isfinite(data[:n_baseline]).all(axis=(1, 2))
    if len(parts) == 1 and whole.all():
        return last
    if whole.mean() > 0.5:  # a sweep with NaN keeps its place in the count
        data[:n_baseline][~whole] = 0
    events = np.concatenate([part.events for part in parts])
    options = {"proj": False, "raw_sfreq": event_rate(last), "verbose": "error"}
    return mne.EpochsArray(data, last.info, events, last.tmin, **options)


class Monitoring:
    """Gather each limb's baseline from its sweeps or averages as they come, and then monitor it.

    With ``patient``, a first baseline that is refused is tried again with later ones. A new one
    never is: it would replace the old one at a time that nobody has chosen.
    """

    def __init__(
        self,
        limbs: list[Limb],
        n_baseline: int | None,
        method: str,
        patient: bool = False,
        averaged: bool = False,
    ) -> None:
        check_method(method, averaged)
        least, usual = (MIN_AVERAGES, N_AVERAGES) if averaged else (MIN_SWEEPS, N_SWEEPS)
        self.n_baseline = usual if n_baseline is None else n_baseline
        self.averaged, self.items = averaged, f"{item_of(averaged)}s"
        if self.n_baseline < least:
            raise ValueError(f"The baseline needs {least} {self.items} or more; got {n_baseline}.")
        self.limbs, self.method, self.patient = list(limbs), method, patient
        self.monitors: dict[Limb, Monitor] = {}
        #: For the limbs that are gathering a baseline, its parts so far.
        self.gathered: dict[Limb, list[Any]] = {limb: [] for limb in limbs}
        #: Why a limb's latest baseline was refused.
        self.refusals: dict[Limb, str] = {}
        #: The time and the text of each event that the user has marked.
        self.marks: list[tuple[float, str]] = []
        #: In s: the longest wait for a usable sweep, the time, and the time of day at time zero.
        self.stall, self.now = STALL_OF_AVERAGES if averaged else STALL, 0.0
        self.clock: float | None = None
        #: The moment from which the times of averages count.
        self.start: datetime | None = None

    @classmethod
    def of(cls, playback: Playback, n_baseline: int | None, method: str) -> "Monitoring":
        """Prepare for a recording."""
        monitoring = cls([], n_baseline, method, averaged=playback.averaged)
        monitoring.keep_up_with(playback)
        return monitoring

    def keep_up_with(self, playback: Playback) -> None:
        """Take a recording's clock, and any limb that it has gained."""
        self.clock, self.start = playback.clock, playback.start
        for limb in (limb for limb in playback.limbs if limb not in self.limbs):
            self.limbs.append(limb)
            self.gathered[limb] = []

    def mark(self, text: str, time: float) -> None:
        """Mark an event in all limbs, also in those that have no baseline yet."""
        self.marks.append((time, text))
        for monitor in self.monitors.values():
            monitor.mark(text, known_time(time))

    def count(self, limb: Limb) -> int:
        """Give the number of sweeps that a limb's next baseline has."""
        return sum(map(len, self.gathered.get(limb, ())))

    def n_judged(self, limb: Limb) -> int:
        """Give the number of sweeps that a limb's monitor has had, with its baseline."""
        return record_of(self.monitors[limb]).count if limb in self.monitors else 0

    def take_new_baselines(self, limbs: Sequence[Limb]) -> None:
        """Gather new baselines. Until they are complete, the old ones stand."""
        for limb in limbs:
            self.gathered[limb] = []
            self.refusals.pop(limb, None)

    def adopt(self, limb: Limb, baseline: Any) -> Monitor:
        """Make a limb's monitor, or give it a new baseline."""
        if limb in self.monitors:
            self.monitors[limb].new_baseline(baseline)
        else:
            monitor = Monitor(baseline, limb.protocol, side=limb.side, method=self.method)
            self.monitors[limb], record_of(monitor).signal_loss.stall = monitor, self.stall
            if self.start:
                count_from(monitor, self.start)
            for time, text in self.marks:
                monitor.mark(text, known_time(time))
            watch_together(list(map(record_of, self.monitors.values())))
        self.gathered.pop(limb, None)
        self.refusals.pop(limb, None)
        return self.monitors[limb]

    def _refuse(self, limb: Limb, cause: str) -> None:
        self.refusals[limb] = cause
        del self.gathered[limb]
        if limb in self.monitors:
            record = record_of(self.monitors[limb])
            time = known_time(record.time_of(record.count))
            when = moment_text(record.count - 1, time, self.clock, self.averaged)
            warn(f"At {when}, a new baseline of {limb.name} was refused. {cause}")

    def _gather(self, limb: Limb, inst: Any) -> tuple[Any, Any]:
        """Add to a baseline. Once it stands, give it and what is beyond it; until then, None."""
        self.gathered[limb].append(inst)
        size = self.n_baseline
        while self.count(limb) >= size:
            joined = _joined(self.gathered[limb], size)
            try:
                self.adopt(limb, baseline := joined[:size])
            except ValueError as error:
                self._refuse(limb, str(error))
                if self.patient and limb not in self.monitors:
                    self.gathered[limb] = [joined[size - size // 2 :]]
            else:
                return baseline, joined[size:] if len(joined) > size else None
        return None, None

    def feed(self, batch: Batch) -> Batch:
        """Take the next sweeps of some limbs, and give the baselines that they complete."""
        ready = {limb: inst for limb, inst in batch.items() if limb in self.monitors}
        renewed, taken = [limb for limb in ready if limb in self.gathered], {}
        for limb in [limb for limb in batch if limb in self.gathered and limb not in ready]:
            taken[limb], rest = self._gather(limb, batch[limb])
            ready |= {} if rest is None else {limb: rest}
        # All together, so that no limb runs ahead of the others' time.
        feed_in_order([(self.monitors[limb], inst) for limb, inst in ready.items()])
        taken |= {limb: self._gather(limb, batch[limb])[0] for limb in renewed}
        return {limb: baseline for limb, baseline in taken.items() if baseline is not None}

    def play(self, playback: Playback, delay: float | None) -> None:
        """Take all of a recording, as fast as it can be read."""
        step = _STEP_OF_EPOCHS if playback.series else _STEP
        batches = playback.batches(delay, step)
        for _, _, batch in progress(batches, "Monitoring", int(playback.duration // step) + 1):
            self.feed(batch)
        for limb, epochs in playback.series.items():
            if limb in self.monitors and not self.averaged:
                note_dropped_end(self.monitors[limb], epochs)

    def unmonitored(self) -> dict[Limb, str]:
        """Give the cause for each limb that has no baseline."""
        return {
            limb: self.refusals.get(limb)
            or f"Only {self.count(limb)} {self.items} came, and the baseline takes "
            f"{self.n_baseline}; check the stimulation, or lower n_baseline (--n-baseline)."
            for limb in self.limbs
            if limb not in self.monitors
        }

    def check(self) -> None:
        """Refuse a run in which no limb was monitored."""
        if not self.monitors:
            raise ValueError(next(iter(self.unmonitored().values())))

    def trends(self) -> dict[Limb, Trend]:
        """Give the trend of each limb that has one."""
        self.check()
        limbs = [limb for limb in self.limbs if limb in self.monitors]
        return {limb: self.dated(self.monitors[limb].trend) for limb in limbs}

    def dated(self, trend: Trend) -> Trend:
        """Give a limb's trend the run's clock and its end."""
        return replace(trend, clock=self.clock, end=float(np.fmax(trend.end, self.now)))


@verbose
def track_limbs(
    raw: mne.io.BaseRaw | mne.BaseEpochs | Sequence[mne.Evoked],
    limbs: Mapping[int | str, Any] | None = None,
    *,
    n_baseline: int,
    method: str = "template",
    delay: float | None = None,
    verbose: Verbose = None,
) -> dict[tuple[str, str], Trend]:
    """Monitor several limbs that were stimulated in turn, as if it were live.

    Parameters
    ----------
    raw : mne.io.Raw | mne.Epochs | list of mne.Evoked
        The recording: continuous and unfiltered, or the limbs' sweeps or averages in order.
    limbs : dict | None
        The limb of each trigger code or label, as in ``{1: "median right", "Tib L":
        "tibial left", 3: (protocol, "left")}``. None reads them from the labels.
    n_baseline : int
        How many sweeps or averages of each limb, at the start, are its baseline.
    method : str
        The rule, as for :class:`Monitor`. Only the default names the cause of an alarm.
    %(delay)s
    %(verbose)s

    Returns
    -------
    dict
        A :class:`Trend` for each (nerve, side). An alarm's index counts that limb's sweeps,
        and its ``level`` says where the cause seems to be. A limb whose baseline has no
        response is left out, with a warning.

    Examples
    --------
    >>> import mne_sep
    >>> gain = [1] * 200 + [0] * 100
    >>> raw, _ = mne_sep.simulate_sep(n_stimuli=300, gain=gain, amplitude=5e-6, noise=5e-6)
    >>> trends = mne_sep.track_limbs(raw, {1: "median right"}, n_baseline=150)
    >>> [alarm.level for alarm in trends["median", "right"].alarms]
    ['central']
    """
    playback = Playback(raw, "", Choice(limbs))
    monitoring = Monitoring.of(playback, n_baseline, method)
    monitoring.play(playback, delay)
    trends = monitoring.trends()
    for limb, cause in monitoring.unmonitored().items():
        warn(f"The {limb.name} limb is not monitored. {cause}")
    return {(limb.protocol.name, str(trend.side)): trend for limb, trend in trends.items()}
