"""The default rule: a likelihood-ratio test of gain and shift, every sweep. Arrays only.

Each sweep passes a bank of matched filters, one for each latency shift. For runs of
every length up to now, the test weighs "unchanged" against "smaller than the limit",
"turned over", "without its first wave" and "later than the limit". This is a
cumulative-sum test that need not be told the size of the change.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ..peaks import Matched
from ._gain import HISTORY, Front, GainMeter, first_wave
from ._state import GAIN_LIMIT, LATENCY_LIMIT, RuleOutput

#: The log likelihood ratios that raise an alarm. A shift is sought at many latencies,
#: so needs more evidence than a loss; averages get far fewer looks, so need less.
_LOSS, _SHIFT, _AVERAGES = 8.6, 15.0, 4.5
#: By how much one explanation of a change must beat the other.
_MARGIN = 1.5
#: Drift is followed only this far, so that it cannot absorb a slow loss.
_LEAST_GAIN, _MOST_GAIN, _MOST_DELAY = 0.65, 3.0, 0.07
#: As shares of the recent level: a fall that is harmless, what a loss is taken to leave
#: at least, the least size of a response that has only moved or turned over, and the most
#: that is left of a first wave that is lost by itself.
_HARMLESS, _LEFT, _MOVED, _FIRST_LEFT = 0.72, 0.1, 0.8, 0.35
#: Between these SNRs of one sweep, there comes to be time to rule out a harmless fall.
_CLEAR = (0.7, 1.5)
#: The score from which a response can be placed, and that of a value for display.
_PLACED, _SHOWN = 4, 8


def _likelihood(gain: np.ndarray, precision: np.ndarray, low: float, high: float) -> np.ndarray:
    """Give the log likelihood of the best gain between two limits."""
    fitted = gain.clip(low, high)
    return precision * fitted * (gain - fitted / 2)


class Tracker:
    """Follow gain and latency against the baseline's average, and against the recent level."""

    def __init__(
        self, matched: Matched, baseline: np.ndarray, latency: float, width: float, averaged: bool
    ) -> None:
        self.front, self.shifts, self.averaged = Front(matched, baseline), matched.shifts, averaged
        known = self.front(baseline)
        self.whole = GainMeter(matched.bank, matched.unit, known, averaged)
        self.first = GainMeter(*first_wave(matched, latency, width), known, averaged)
        self.unit, self.zero, self.delays = self.whole.unit, self.whole.zero, self.shifts / latency
        self.lengths = np.unique(np.geomspace(1 if averaged else 6, HISTORY, 32).astype(int))
        self.loss, self.shift = (_AVERAGES, _AVERAGES) if averaged else (_LOSS, _SHIFT)
        power = self.unit[self.zero] ** 2
        self.lag = 1 if averaged else int(np.clip(100 / power, 60, 300))
        self.memory = 10 if averaged else int(np.clip(400 / power, 100, 1200))
        self.shown = 1 if averaged else int(np.clip(_SHOWN**2 / power, 10, 400))
        # The sums, fading with age, that give the recent level and latency.
        weight = min(known[1].sum(), np.inf if averaged else self.memory)
        self.slow = (
            np.append(self.unit[self.zero] * (matched.bank @ matched.bank[self.zero]), 1) * weight
        )
        self.since, self.crossed = 0, set[str]()
        #: At the last alarm: the gain that the fall is measured from, whether the first
        #: wave alone was lost, and the run that showed the change, in sweeps.
        self.reference, self.first_lost, self.run = 1.0, False, 1
        #: What is added to the thresholds, so that several limbs alarm as rarely as one.
        self.caution = 0.0

    def state(self) -> dict[str, Any]:
        """Give what must outlast a restart."""
        values = {
            "slow": self.slow,
            "crossed": sorted(self.crossed),
            "variance": self.whole.variance,
        }
        return values | {"reference": self.reference, "first_lost": self.first_lost}

    def restore(self, state: dict[str, Any]) -> None:
        """Go on from a state."""
        self.crossed, self.whole.variance = set(state["crossed"]), state["variance"]
        self.reference, self.first_lost = state["reference"], state["first_lost"]
        if len(state["slow"]) == len(self.slow):
            self.slow = np.array(state["slow"], float)

    def entries(self, sweeps: np.ndarray) -> np.ndarray:
        """Give what ``push`` takes of each sweep."""
        known = self.front(sweeps)
        return np.stack([self.whole.entries(*known), self.first.entries(*known)], axis=1)

    def push(self, entry: np.ndarray) -> RuleOutput:
        """Take the next sweep."""
        self.whole.push(entry[0])
        self.first.push(entry[1])
        self.since += 1
        if self.since >= self.lengths[0] and (
            self.averaged or self.whole.count % 2
        ):  # halves the work
            self._decide(self.lengths[self.lengths <= self.since])
        # The drift is learned late, so that it does not follow a change under way.
        if self.since > self.lag and "amplitude" not in self.crossed:
            self.slow = self.slow * (1 - 1 / self.memory) + self.whole.total(self.lag + 1, self.lag)
        return self._output()

    def _recent(self) -> tuple[int, float]:
        """Give the shift at which the response has been lately, and its gain."""
        allowed = self.delays > -LATENCY_LIMIT
        if "latency" not in self.crossed:
            allowed &= self.delays <= _MOST_DELAY
        here = int(np.where(allowed, self.slow[:-1], -np.inf).argmax())
        return here, min(
            max(self.slow[here] / self.slow[-1] / self.unit[here], _LEAST_GAIN), _MOST_GAIN
        )

    def change(self, count: int) -> tuple[float, float]:
        """Give the last sweeps' gain against the level before a fall, and its precision."""
        gain, precision = (one[0, self.zero] for one in self.whole.runs(np.array([count])))
        reference = self.reference if "amplitude" in self.crossed else max(self._recent()[1], 1)
        return float(gain / reference), float(precision * reference**2)

    def _restart(self, gain: np.ndarray, precision: np.ndarray) -> None:
        """Forget what came before a change, and take the given run as the present."""
        self.since, precision = 0, precision * self.whole.variance
        self.slow = np.append(gain * precision / self.unit, precision[0] / self.unit[0] ** 2)

    def _decide(self, lengths: np.ndarray) -> None:
        """Raise or clear alarms. Arrays are (run lengths, shifts)."""
        (gain, precision), (here, level) = self.whole.runs(lengths), self._recent()
        intact = _likelihood(gain, precision, _LEAST_GAIN, 2 * level)
        best, runs = intact.argmax(axis=1), np.arange(len(gain))
        if "amplitude" in self.crossed:
            # Back means clearly more than the limit, for a while.
            share, sureness = (
                one[runs, best]
                for one in (self.first.runs(lengths) if self.first_lost else (gain, precision))
            )
            back = (share - GAIN_LIMIT * self.reference) * np.sqrt(sureness)
            back[np.minimum(share, gain[runs, best]) < _LEAST_GAIN * self.reference] = 0
            if back.max() > np.sqrt(2 * self.loss):
                self.crossed.remove("amplitude")
                # The run that proves a recovery is a lucky one, and must not pass for a rise.
                run = gain[back.argmax()]
                self._restart(run * min(self.reference / run.max(), 1), precision[back.argmax()])
            return
        reference, now = max(level, 1), (gain[:, here], precision[:, here])
        limit, harmless = GAIN_LIMIT * reference, min(_HARMLESS * reference, level)
        spare = 0 if self.averaged else np.interp(self.unit[here], _CLEAR, (0, 1))
        unchanged = _likelihood(*now, level - spare * (level - harmless), level)
        lost = np.maximum(
            _likelihood(*now, _LEFT * level, limit), _likelihood(*now, -2 * level, -_MOVED * level)
        )
        loss = np.where(now[0] < limit, lost - unchanged, 0)
        first_gain, first_precision = self.first.runs(lengths)
        first = first_gain[:, here], first_precision[:, here]
        alone = _likelihood(*first, -level, _FIRST_LEFT * level) - _likelihood(
            *first, harmless, level
        )
        alone = np.where(first[0] < _FIRST_LEFT * level, alone - _MARGIN, 0)
        # A response that has only moved also leaves less at its old place.
        elsewhere = np.abs(self.delays - self.delays[here]) >= LATENCY_LIMIT / 2
        rival = (
            _likelihood(gain, precision, _MOVED * level, 2 * level)[:, elsewhere].max(axis=1)
            - unchanged
        )
        far = np.abs(self.delays - self.delays[here]) >= LATENCY_LIMIT
        far_rival = (
            _likelihood(gain[:, far], precision[:, far], _MOVED * level, 2 * level).max(axis=1)
            - unchanged
        )
        for evidence, against in ((loss, far_rival), (alone, rival)):
            if evidence.max() > max(self.loss + self.caution, against.max() + _MARGIN):
                self.crossed.add("amplitude")
                self.reference, self.first_lost = reference, evidence is alone
                self.since, self.run = 0, int(lengths[evidence.argmax()])
                return
        moved = intact[runs, best] - np.maximum(unchanged, intact[:, here])
        was_late = "latency" in self.crossed
        moved[
            self.delays[best] > _MOST_DELAY if was_late else self.delays[best] < LATENCY_LIMIT
        ] = 0
        if moved.max() > max(
            self.shift + self.caution, loss.max() + _MARGIN, alone.max() + _MARGIN
        ):
            self.crossed ^= {"latency"}
            self.run = int(lengths[moved.argmax()])
            self._restart(gain[moved.argmax()], precision[moved.argmax()])

    def _output(self) -> RuleOutput:
        """Estimate gain and shift over the recent sweeps, for display."""
        crossed = frozenset(self.crossed)
        if self.whole.count < self.shown / 4:
            return RuleOutput(crossed=crossed)
        meter = self.first if self.first_lost and "amplitude" in crossed else self.whole
        gain, precision = (row[0] for row in meter.runs(np.array([self.shown])))
        score = gain * np.sqrt(precision)
        here = int(self.slow[:-1].argmax()) if "latency" in crossed else self.zero
        # Where too little is left to place it, a search would inflate it.
        if score.max() < _PLACED or meter is self.first or -score[here] > score.max():
            return RuleOutput(float(gain[here]), np.nan, crossed)
        weight = np.exp((np.maximum(score, 0) ** 2 - score.max() ** 2) / 2)
        weight /= weight.sum()
        return RuleOutput(float(weight @ gain), float(weight @ self.shifts), crossed)
