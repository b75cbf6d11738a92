"""One limb's record: its sweeps in order, and the alarms that they raise. Arrays only."""

from __future__ import annotations

from array import array
from collections import deque
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ._baseline import LOUD, MISSING, Baseline, SignalLoss
from ._cause import Review
from ._clock import known_time
from ._curves import AlarmCurves, Waterfall, compare, plain_comparison
from ._published import two_sd
from ._state import GAIN_LIMIT, Alarm, Mark, MonitorBaseline, RuleOutput
from ._tracker import Tracker
from ._trend import Trend

#: What is kept of each sweep.
COLUMNS = ("time", "gain", "latency", "coherence", "usable")
#: Without a usable sweep for this many s, the signal is lost. Averages come minutes apart.
STALL, STALL_OF_AVERAGES = 5.0, 900.0
#: A limb's average is overdue only once the other limbs have each had so many.
_PASSED_OVER = 3
#: The present curve holds the last sweeps that have this precision, an SNR of 20.
_READABLE = 400.0
#: The curves of so many alarms are kept, so that memory stays flat.
_KEPT_CURVES = 100


class LimbRecord:
    """What has happened since the first baseline, whose sweeps came at ``times``."""

    def __init__(self, known: Baseline, sweeps: np.ndarray, times: np.ndarray) -> None:
        self.baselines: list[MonitorBaseline] = []
        self.n_baseline, self.history = len(sweeps), array("d")
        block = 1 if known.averaged else 100
        self.waterfall = Waterfall(known.times[known.shown], known.kind, block)
        self.alarms: list[Alarm] = []
        self.recoveries: list[Alarm] = []
        self.marks: list[Mark] = []
        self.curves: dict[int, AlarmCurves] = {}
        #: The other limbs of the same person.
        self.peers: list[LimbRecord] = []
        #: The time of day at time zero, in s after midnight.
        self.clock: float | None = None
        #: The latest time that is known to have passed.
        self.now = np.nan
        #: How often time has passed since the limb's own last sweep.
        self._ticks = 0
        self.signal_loss = SignalLoss(
            known.averaged, STALL_OF_AVERAGES if known.averaged else STALL
        )
        self.signal_loss.heard = self.signal_loss.blind = times[-1]
        waves, noises = known.vector @ sweeps, known.quality.measure(sweeps)[1]
        coherence = self._adopt(known, sweeps)
        for wave, time, noise, index in zip(waves, times, noises, coherence, strict=True):
            self._draw(wave, noise)
            self.history.extend((time, np.nan, np.nan, index, True))
        self._list_baseline(len(sweeps), 1.0)

    def _list_baseline(self, size: int, gain: float) -> None:
        peak, time = self.known.peak, self.time_of(self.count)
        listed = MonitorBaseline(
            index=self.count,
            time=known_time(time),
            n_epochs=size,
            ch_name=peak.ch_name,
            latency=peak.latency,
            amplitude=peak.amplitude,
            gain=gain,
        )
        self.baselines.append(listed)

    def renew(self, known: Baseline, sweeps: np.ndarray, gain: float) -> None:
        """Go on with a new baseline, whose response has a ``gain`` against the last one."""
        self._adopt(known, sweeps)
        self._list_baseline(len(sweeps), gain * self.baselines[-1].gain)

    def gain_of(self, sweeps: np.ndarray) -> float:
        """Measure the response of other sweeps against the baseline, as its rule sees it."""
        known = self.known
        broken, noise = known.quality.measure(sweeps)
        if known.tracker:
            return known.tracker.estimator.measure(sweeps, broken)
        if not (clean := noise <= LOUD).any():
            return np.nan
        mean = known.vector @ np.nan_to_num(sweeps[clean]).mean(axis=0)
        curves = plain_comparison(known, mean, int(clean.sum()))
        return float(np.ptp(curves.present) / np.ptp(curves.baseline))

    @property
    def new_baselines(self) -> list[int]:
        """The first sweep that was judged against each later baseline."""
        return [baseline.index for baseline in self.baselines[1:]]

    def _adopt(self, known: Baseline, sweeps: np.ndarray) -> np.ndarray:
        """Judge what follows against a baseline, and give its sweeps' coherence index."""
        self.known, self.limits = known, (np.nan, np.nan)
        #: For each kind of alarm that stands, its place in the list.
        self.standing: dict[str, int] = {}
        self.reviews: dict[str, Review] = {}
        #: What the rule made of the last usable sweep, unless a gap has followed.
        self.latest = RuleOutput()
        self._waves: deque[np.ndarray] = deque(maxlen=known.block_size)
        if known.coherence is None:
            return np.full(len(sweeps), np.nan)
        values = np.array([known.coherence.push(wave[None])[0] for wave in known.vector @ sweeps])
        low, high = two_sd(values)
        self.limits = float(low), float(high)
        return values

    @property
    def count(self) -> int:
        """The number of sweeps so far, with the baseline's."""
        return len(self.history) // len(COLUMNS)

    def time_of(self, index: int) -> float:
        """Give the time of a sweep, or of the last if it is yet to come."""
        return self.history[len(COLUMNS) * min(index, self.count - 1)]

    def feedback_time(self) -> float:
        """Tell in about how many s a total loss would show, in the present noise."""
        if (tracker := self.known.tracker) is None or not self.known.period:
            return np.nan
        estimator = tracker.estimator
        needed = 2 * tracker.settings.loss / max(estimator.level, GAIN_LIMIT) ** 2
        length = min(estimator.count, estimator.settings.learn)
        rate = estimator.sums(length)[1, estimator.here] / length if length else estimator.usual
        return self.known.period * max(needed / rate, estimator.settings.shortest)

    def _draw(self, wave: np.ndarray, noise: float) -> None:
        shown = np.interp(self.waterfall.times, self.known.times, wave)
        self.waterfall.add(self.count, np.nan_to_num(shown), 1 / max(noise, 1))

    def _event(self, kind: str, index: int, time: float) -> Alarm:
        return Alarm(index, known_time(time), kind)

    def _raise(self, kind: str, index: int, time: float) -> None:
        """Start an alarm. It takes the place of any of its kind that stands."""
        number, tracker = len(self.alarms), self.known.tracker
        if kind in self.standing.keys() & self.reviews.keys() and self.reviews[kind].was_systemic:
            self._set_level(kind, "systemic")  # any doubt came from the change that is now seen
        self.standing[kind] = number
        self.alarms.append(self._event(kind, index, time))
        if kind == "signal":
            self.latest = RuleOutput()
            return tracker.after_gap() if tracker else None
        if curves := self.comparison(tracker.run if tracker else None):
            self.curves[number] = curves
        if len(self.curves) > _KEPT_CURVES:
            del self.curves[min(self.curves)]
        if tracker:
            self.reviews[kind] = Review(kind, self.known, tracker, None)
            self._review(kind, index, time)

    def _set_level(self, kind: str, level: str | None) -> None:
        number = self.standing[kind]
        self.alarms[number] = replace(self.alarms[number], level=level)

    def _controls(self, kind: str) -> list[Tracker]:
        """Give the other limbs that can show a systemic change, having no injury of their own."""

        def is_injured(limb: LimbRecord) -> bool:
            review = limb.reviews.get(kind) if kind in limb.standing else None
            return review is not None and review.settled and review.level != "systemic"

        limbs = [peer.known for peer in self.peers if not is_injured(peer)]
        # An injury of the cord takes both legs, and only an arm can tell it from anaesthesia.
        if all(limb.is_leg for limb in (self.known, *limbs)):
            return []
        return [limb.tracker for limb in limbs if limb.tracker]

    def _review(self, kind: str, index: int, time: float) -> None:
        """Name an alarm's cause. Another cause is a new alarm, or the end of this one."""
        review = self.reviews[kind]
        tracker, found = review.tracker, review.judge(self._controls(kind))
        self._set_level(kind, review.level)
        tracker.systemic.discard(kind)
        if review.level == "systemic" or review.was_systemic:
            tracker.systemic.add(kind)
        if found is None:
            return
        seen, run = found
        if not seen.is_within_limit():
            self._raise(tracker.start_alarm(kind, run), index, time)
        elif not review.was_systemic:
            tracker.end_alarm(kind, run)

    def _announce(self, crossed: set[str], raised: str | None, index: int, time: float) -> None:
        """Note which alarms end and which start."""
        for kind in sorted(self.standing.keys() - crossed):
            del self.standing[kind]
            self.recoveries.append(self._event(kind, index, time))
        for kind in sorted(crossed):
            if kind == raised or kind not in self.standing:
                self._raise(kind, index, time)

    def stall(self, time: float) -> None:
        """Raise the alarm that no usable sweeps come, unless it stands."""
        self.signal_loss.lost, self.now = True, np.fmax(self.now, time)
        self._announce({*self.standing, "signal"}, None, self.count, time)

    def tick(self, time: float) -> None:
        """Let time pass. Sweeps that never came are no more usable than any others."""
        self.now = time if np.isnan(self.now) else max(self.now, time)
        due = self.signal_loss.heard + max(self.signal_loss.stall, MISSING * self.known.period)
        self._ticks += 1
        # A pause in an export is no fault, unless the other limbs go on.
        is_missed = not self.known.averaged or self._ticks > _PASSED_OVER * len(self.peers) + 1
        if time > due and is_missed and "signal" not in self.standing:
            self.stall(due)

    def steps(self, sweeps: np.ndarray, times: np.ndarray, dropped: np.ndarray) -> Iterator[None]:
        """Take sweeps one at a time, so that a caller can interleave several limbs.

        ``dropped`` counts those that were dropped just before each.
        """
        known, tracker = self.known, self.known.tracker
        broken, noise = known.quality.measure(sweeps)
        waves = known.vector[known.vector != 0] @ np.nan_to_num(sweeps[:, known.vector != 0])
        estimators = [tracker.estimator, *known.lower.values()] if tracker else []
        # Without times, the limbs are set beside each other by their count.
        order = np.where(np.isnan(times), self.count + np.arange(len(times)), times)
        feeds = [estimator.feed(sweeps, broken, order) for estimator in estimators]
        for wave, level, time, gap in zip(waves, noise.tolist(), times, dropped, strict=True):
            for limb in (self, *self.peers):
                limb.tick(time)
            self._ticks = 0
            if gap >= MISSING and np.isnan(time):
                self.stall(time)
            clean, index, output = level <= LOUD, np.nan, RuleOutput()
            judged = [next(feed) for feed in feeds]  # every level takes every sweep
            usable = judged[0] if judged else clean
            crossed = self.standing.keys() - {"signal"}
            if usable:
                self._draw(wave, level)
                self._waves.append(wave)
                index = known.coherence.push(wave[None])[0] if known.coherence and clean else np.nan
                output = self.latest = self._judge(wave, index)
                crossed = set(output.crossed)
            self.signal_loss.push(usable, time)
            latency = known.peak.latency + output.shift
            self.history.extend((time, output.gain, latency, index, usable))
            crossed |= {"signal"} if self.signal_loss.lost else set()
            self._announce(crossed, output.raised, self.count - 1, time)
            if usable and tracker and not tracker.estimator.count % tracker.settings.shortest:
                for kind in sorted(tracker.crossed):
                    self._review(kind, self.count - 1, time)
            yield

    def _judge(self, wave: np.ndarray, index: float) -> RuleOutput:
        """Apply the rule, after a usable sweep with this coherence index."""
        if self.known.tracker:
            return self.known.tracker.step()
        if self.known.block:
            return self.known.block.push(wave[None])
        inside = self.limits[0] <= index <= self.limits[1]
        return RuleOutput(crossed=frozenset(() if inside else ("coherence",)))

    def comparison(self, length: int | None = None) -> AlarmCurves | None:
        """Compare the last sweeps with the baseline: so many, or enough to read."""
        known, waves = self.known, self._waves
        if known.tracker is None:
            return plain_comparison(known, np.mean(waves, axis=0), len(waves)) if waves else None
        length = length or known.tracker.fresh(_READABLE)
        estimator = known.tracker.estimator
        return compare(estimator, length) if length >= estimator.settings.shortest else None

    def trend(self, rows: np.ndarray, waterfall: Waterfall) -> Trend:
        """Give the trend at some of the rows."""
        times, gain, latency, coherence, usable = rows.T
        return Trend(
            alarms=list(self.alarms),
            recoveries=list(self.recoveries),
            status=", ".join(sorted(self.standing)) or "ok",
            times=times,
            gain=gain,
            latency=latency,
            coherence=coherence,
            coherence_limits=self.limits,
            usable=usable > 0,
            baseline=self.known.peak,
            n_baseline=self.n_baseline,
            side=self.known.side,
            method=self.known.method,
            clock=self.clock,
            waterfall=waterfall,
            averaged=self.known.averaged,
            new_baselines=self.new_baselines,
            baselines=list(self.baselines),
            nerve=self.known.nerve,
            marks=list(self.marks),
            curves=dict(self.curves),
            end=float(self.now),
        )


def watch_together(records: list[LimbRecord]) -> None:
    """Let one person's limbs see each other."""
    for record in records:
        record.peers = [other for other in records if other is not record]
