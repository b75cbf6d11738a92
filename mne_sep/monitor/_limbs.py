"""Several limbs of one person, each with its baseline and its monitor."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import mne
import numpy as np

from .._log import Verbose, progress, verbose, warn
from ..protocols import check_choice
from ..recording import Stimulation, find_limbs
from ._baseline import METHODS, MIN_SWEEPS
from ._feeds import Batch, Limb, replay
from ._monitor import Monitor, feed_in_order, record_of
from ._record import STALL, watch_together
from ._trend import Trend

#: A file is read this many s at a time.
STEP = 10.0


class Monitoring:
    """Gather each limb's baseline from its sweeps as they come, and then monitor it.

    With ``patient``, a baseline that is refused is tried again with later sweeps.
    """

    def __init__(
        self, limbs: list[Limb], n_baseline: int, method: str, patient: bool = False
    ) -> None:
        check_choice("method", method, METHODS)
        if n_baseline < MIN_SWEEPS:
            raise ValueError(f"The baseline needs {MIN_SWEEPS} sweeps or more; got {n_baseline}.")
        self.limbs, self.n_baseline, self.method, self.patient = limbs, n_baseline, method, patient
        self.monitors: dict[Limb, Monitor] = {}
        #: For the limbs that are gathering a baseline, its sweeps so far.
        self.gathered: dict[Limb, list[mne.BaseEpochs]] = {limb: [] for limb in limbs}
        #: Why a limb's latest baseline was refused.
        self.refusals: dict[Limb, str] = {}
        #: The time and the text of each event that the user has marked.
        self.marks: list[tuple[float, str]] = []
        #: In s: the longest wait for a usable sweep, the time, and the time of day at time zero.
        self.stall, self.now = STALL, 0.0
        self.clock: float | None = None

    def mark(self, text: str, time: float) -> None:
        """Mark an event in all limbs, also in those that have no baseline yet."""
        self.marks.append((time, text))
        for monitor in self.monitors.values():
            monitor.mark(text, time)

    def count(self, limb: Limb) -> int:
        """Give the number of sweeps that a limb's next baseline has."""
        return sum(map(len, self.gathered.get(limb, ())))

    def take_new_baselines(self) -> None:
        """Gather new baselines. Until they are complete, the old ones stand."""
        self.gathered = {limb: [] for limb in self.limbs}

    def adopt(self, limb: Limb, baseline: mne.BaseEpochs) -> Monitor:
        """Make a limb's monitor, or give it a new baseline."""
        if limb in self.monitors:
            self.monitors[limb].new_baseline(baseline)
        else:
            monitor = Monitor(baseline, limb.protocol, side=limb.side, method=self.method)
            self.monitors[limb], record_of(monitor).signal_loss.stall = monitor, self.stall
            for time, text in self.marks:
                monitor.mark(text, time)
            watch_together(list(map(record_of, self.monitors.values())))
        self.gathered.pop(limb, None)
        self.refusals.pop(limb, None)
        return self.monitors[limb]

    def _gather(
        self, limb: Limb, epochs: mne.BaseEpochs
    ) -> tuple[mne.BaseEpochs | None, mne.BaseEpochs | None]:
        """Add to a baseline. Once it stands, give it and the sweeps that are beyond it."""
        parts = self.gathered[limb]
        parts.append(epochs)
        if self.count(limb) < self.n_baseline:
            return None, None
        data = np.concatenate([part.get_data(copy=False) for part in parts])
        events = np.concatenate([part.events for part in parts])
        first = data[: self.n_baseline]
        whole = np.isfinite(first).all(axis=(1, 2))
        if whole.mean() > 0.5:  # a sweep with NaN keeps its place in the count
            first[~whole] = 0
        info, tmin = epochs.info, epochs.tmin
        joined = mne.EpochsArray(data, info, events, tmin, proj=False, verbose="error")
        baseline = joined[: self.n_baseline]
        try:
            self.adopt(limb, baseline)
        except ValueError as error:
            self.refusals[limb] = str(error)
            self.gathered[limb] = [joined[-(self.n_baseline // 2) :]]
            if not self.patient:
                del self.gathered[limb]
            return None, None
        return baseline, joined[self.n_baseline :]

    def feed(self, batch: Batch) -> Batch:
        """Take the next sweeps of some limbs, and give the baselines that they complete."""
        ready = {limb: epochs for limb, epochs in batch.items() if limb in self.monitors}
        renewed, taken = [limb for limb in ready if limb in self.gathered], {}
        for limb in [limb for limb in batch if limb in self.gathered and limb not in ready]:
            taken[limb], rest = self._gather(limb, batch[limb])
            ready |= {limb: rest} if len(rest or ()) else {}
        # All together, so that no limb runs ahead of the others' time.
        feed_in_order([(self.monitors[limb], epochs) for limb, epochs in ready.items()])
        taken |= {limb: self._gather(limb, batch[limb])[0] for limb in renewed}
        return {limb: baseline for limb, baseline in taken.items() if baseline is not None}

    def play(self, stimulation: Stimulation, delay: float | None) -> None:
        """Take all sweeps of a recording, as fast as they can be read."""
        n_steps = int(stimulation.raw.times[-1] // STEP) + 1
        batches = replay(stimulation, self.limbs, delay, STEP)
        for _, batch in progress(batches, "Monitoring", n_steps):
            self.feed(batch)

    def trends(self) -> dict[Limb, Trend]:
        """Give each limb's trend. Warn of a limb that has none, and refuse if none has."""
        causes = {
            limb: self.refusals.get(limb)
            or f"Only {self.count(limb)} sweeps came, and the baseline takes {self.n_baseline}; "
            "check the stimulation, or lower n_baseline (--n-baseline)."
            for limb in self.limbs
            if limb not in self.monitors
        }
        if not self.monitors:
            raise ValueError(next(iter(causes.values())))
        for limb, cause in causes.items():
            warn(f"The {limb.name} limb is not monitored. {cause}")
        trends = {limb: self.monitors[limb].trend for limb in self.limbs if limb in self.monitors}
        for limb, trend in trends.items():
            trends[limb] = replace(trend, clock=self.clock, end=max(self.now, trend.end))
        return trends


def name_limbs(labels: Iterable, limbs: Mapping | None) -> list[Limb]:
    """List the limbs that a mapping names, or else the labels."""
    found = find_limbs(labels, limbs)
    return [Limb(protocol, side, event) for (protocol, side), event in found.items()]


@verbose
def track_limbs(
    raw: mne.io.BaseRaw,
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
    %(unfiltered)s
    limbs : dict | None
        The limb of each trigger code or annotation, as in ``{1: "median right", "Tib L":
        "tibial left", 3: (protocol, "left")}``. None reads them from the labels.
    n_baseline : int
        How many sweeps of each limb, at the start, are its baseline.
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
    stimulation = Stimulation(raw)
    monitoring = Monitoring(name_limbs(stimulation.labels, limbs), n_baseline, method)
    monitoring.play(stimulation, delay)
    trends = monitoring.trends()
    return {(limb.protocol.name, str(limb.side)): trend for limb, trend in trends.items()}
