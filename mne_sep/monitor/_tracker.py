"""The default rule: a likelihood-ratio test of gain and delay. Arrays only.

For runs of every length up to now, the test weighs "as it has been lately" against "smaller than
the limit", "without its first wave" and "later than the limit". This is a cumulative-sum test that
need not be told the size of the change.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..result import Value
from ._gain import BANK, FIRST, HISTORY, WHOLE, GainEstimator, Reading, is_upright
from ._state import GAIN_LIMIT, LATENCY_LIMIT, RECOVERED, SWEEPS, RuleOutput

#: By how much a loss must beat other explanations of a change, as a log likelihood ratio, and by
#: how much more a response that has turned over must, which is rare.
_MARGIN, _TURNED_MARGIN = 1.5, 4.5
#: Baseline drift is followed only this far, so that it cannot absorb a slow loss.
_LEAST_GAIN, _MOST_GAIN, _MOST_DELAY = 0.65, 3.0, 0.07
#: A recovery must also be so many standard errors above the limit. A response that lingers at the
#: limit then alarms only once.
_ABOVE = 3.5
#: A fall to this share is harmless, and an alarm must rule it out by this log likelihood ratio.
_HARMLESS, _NOT_HARMLESS = 0.72, 4.5
#: A delay must beat a loss by this much. Either is an alarm, so more would only hold both back.
_NOT_LOST = 4.5
#: As shares of the recent level: the least size of a response that has only moved, and the most
#: that is left of a first wave that is lost by itself.
_MOVED, _FIRST_LEFT = 0.8, 0.35
#: The precision of the gain that is shown, for a standard error of 12%, and the least for any.
SHOWN, _LEAST_SHOWN = 64.0, 16.0
#: While the response is steady, it is shown from runs with these precisions, the last for an error
#: of 4%. It is not steady if a shorter run differs by so many standard errors.
_STEADY, _DIFFERS = (192.0, 576.0), 3.0
#: Those runs have at most so many sweeps, or a small change would take minutes to show.
_LONGEST_STEADY = 256
#: An alarm is checked on the average of its run, with the noise that this average has. There the
#: log likelihood ratio must reach this share of the alarm's threshold.
_CONFIRMED = 0.5


class _Evidence(NamedTuple):
    """Log likelihood ratios against no change, for each run."""

    #: Smaller than the limit; without its first wave; smaller than the limit or turned over.
    lost: np.ndarray
    alone: np.ndarray
    turned: np.ndarray
    #: Intact, at each delay.
    moved: np.ndarray


#: What gives each run's evidence for one change, as a share of what an alarm needs.
_Odds = Callable[[_Evidence], np.ndarray]


def _likelihood(gain: np.ndarray, precision: np.ndarray, low: float, high: float) -> np.ndarray:
    """Give the log likelihood of the best gain between two limits."""
    fitted = np.minimum(np.maximum(gain, low), high)
    return precision * fitted * (gain - fitted / 2)


class Tracker:
    """Follow gain and latency against the baseline, and against the recent level."""

    def __init__(self, estimator: GainEstimator) -> None:
        self.estimator, self.settings = estimator, estimator.settings
        self.delays = estimator.template.delays
        #: The limits that are crossed, and those of them that all limbs have crossed together.
        self.crossed, self.systemic = set[str](), set[str]()
        #: At the last alarms: the gain and the delay that the change is measured from, whether
        #: the first wave alone was lost, and the run that showed the change, in sweeps.
        self.reference, self.origin, self.first_lost, self.run = 1.0, 0.0, False, 1
        #: The count at the last decision that changed anything, and at the last gap or change.
        self._decided, self._fresh = 0, 0
        self._shown = RuleOutput()

    def state(self) -> dict[str, Any]:
        """Give what must outlast a restart."""
        levels = {"reference": self.reference, "origin": self.origin}
        return {"crossed": sorted(self.crossed), **levels, "first_lost": self.first_lost}

    def restore(self, state: dict[str, Any], gain: float, delay: float) -> None:
        """Go on from a state, and from the recent gain and delay."""
        self.crossed, self.first_lost = set(state["crossed"]), state["first_lost"]
        self.reference, self.origin = state["reference"], state.get("origin", 0.0)
        self.estimator.assume(gain, delay, SHOWN)

    def after_gap(self) -> None:
        """Show nothing from before a gap as the present."""
        self._fresh, self._shown = self.estimator.count, RuleOutput()

    def fresh(self, precision: float) -> int:
        """Give the number of the last sweeps that have a precision, or since a gap or change."""
        return self.estimator.enough(precision, min(self.estimator.count - self._fresh, HISTORY))

    def share(self, length: int) -> Reading:
        """Read a run, with its gain as a share of the level before any fall."""
        reading = self.estimator.reading(length)
        if self.first_lost and "amplitude" in self.crossed:
            gain, precision = self.estimator.runs(length)
            reading = Reading(Value(float(gain[FIRST]), float(precision[FIRST] ** -0.5)))
        level = self.reference if "amplitude" in self.crossed else max(self.estimator.level, 1)
        return reading._replace(gain=reading.gain.times(1 / level))

    def step(self) -> RuleOutput:
        """Judge the sweeps so far, after the estimator has taken a usable one."""
        estimator, raised = self.estimator, None
        estimator.following = "amplitude" not in self.crossed - self.systemic
        if not estimator.count % self.settings.test:
            lengths = estimator.lengths[estimator.lengths <= estimator.count - self._decided]
            raised = self._decide(lengths) if len(lengths) else None
            self._shown = self._display()
        return self._shown._replace(crossed=frozenset(self.crossed), raised=raised)

    def _weigh(self, gain: np.ndarray, precision: np.ndarray) -> _Evidence:
        """Weigh the changes against no change. Arrays are (runs, columns)."""
        level, reference = self._levels()
        limit, harmless = GAIN_LIMIT * reference, min(_HARMLESS * reference, level)
        whole, first = ((gain[:, column], precision[:, column]) for column in (WHOLE, FIRST))
        unchanged = _likelihood(*whole, level, level)
        lost = _likelihood(*whole, 0, limit)
        turned = _likelihood(*whole, -2 * level, limit) - _TURNED_MARGIN
        # Shifted so that one threshold serves for both comparisons.
        beyond = lost - _likelihood(*whole, harmless, level) + self.settings.loss - _NOT_HARMLESS
        alone = _likelihood(*first, -level, _FIRST_LEFT * level) - _MARGIN
        alone -= _likelihood(*first, harmless, level)
        moved = _likelihood(gain[:, BANK], precision[:, BANK], _MOVED * level, 2 * level)
        return _Evidence(
            lost=np.minimum(lost - unchanged, beyond) * (whole[0] <= limit),
            alone=alone * (first[0] <= _FIRST_LEFT * level),
            turned=np.maximum(lost, turned) - unchanged,
            moved=moved - unchanged[:, None],
        )

    def _levels(self) -> tuple[float, float]:
        """Give the gain that counts as unchanged, and the gain that a fall is measured from."""
        level = min(self.estimator.level, _MOST_GAIN)
        if "amplitude" in self.crossed:  # systemic, so a further fall counts from where that led
            return max(level, 0), max(level, 0)
        return max(level, _LEAST_GAIN), max(level, 1)

    def _confirmed(
        self, lengths: np.ndarray, odds: np.ndarray, columns: np.ndarray, again: _Odds
    ) -> int:
        """Give a run whose ``odds`` exceed 1 and whose average shows the change too, or 0.

        The best run is tried, and the shortest, in case older noise has spoiled that.
        """
        odds = odds / (1 + np.log(self.settings.long / lengths).clip(0) / self.settings.loss)
        passing = np.flatnonzero(odds > 1)
        for row in dict.fromkeys([odds.argmax(), passing[0]] if len(passing) else []):
            run = int(lengths[row])
            if again(self._weigh(*self.estimator.reread(run, columns[row])))[0] > _CONFIRMED:
                return run
        return 0

    def _decide(self, lengths: np.ndarray) -> str | None:
        """Raise or end an alarm, and give the kind that is raised."""
        (gain, precision), here = self.estimator.runs(lengths), self.estimator.here
        fallen = "amplitude" in self.crossed
        if fallen and self._recovered(lengths, gain, precision):
            return None
        if fallen and "amplitude" not in self.systemic:
            return None
        seen = self._weigh(gain, precision)
        # A response that has only moved also leaves less at its old place.
        moved = seen.moved[:, np.abs(self.delays - self.delays[here]) >= LATENCY_LIMIT / 2].max()
        for first_lost, best in ((False, seen.turned), (True, seen.alone)):

            def odds(evidence: _Evidence, first_lost: bool = first_lost) -> np.ndarray:
                return (evidence.alone if first_lost else evidence.lost) / self.settings.loss

            if best.max() > moved + _MARGIN and (
                run := self._confirmed(lengths, odds(seen), np.full(len(lengths), here), odds)
            ):
                if not fallen:
                    self.reference, self.first_lost = self._levels()[1], first_lost
                return self.start_alarm("amplitude", run)
        return self._decide_delay(lengths, seen)

    def _decide_delay(self, lengths: np.ndarray, seen: _Evidence) -> str | None:
        """Weigh a delay beyond the limit against one within it, and against a loss."""
        delays, late = self.delays, "latency" in self.crossed

        def run_that_shows(there: np.ndarray, rather_than: np.ndarray) -> int:
            def odds(evidence: _Evidence) -> np.ndarray:
                best = evidence.moved.max(axis=1, where=there, initial=-np.inf)
                return np.minimum(
                    (best - evidence.moved[:, rather_than].max(axis=1)) / self.settings.delay,
                    (best - np.maximum(evidence.turned, evidence.alone)) / _NOT_LOST,
                )

            columns = np.where(there, seen.moved, -np.inf).argmax(axis=1)
            return self._confirmed(lengths, odds(seen), columns, odds)

        back = delays <= self.origin + _MOST_DELAY
        if late and (run := run_that_shows(back, delays >= self.origin + LATENCY_LIMIT)):
            self.end_alarm("latency", run)
            return None
        if late and "latency" not in self.systemic:
            return None
        # After warming, or under a systemic alarm, a delay is measured from the recent latency.
        recent = self.estimator.delay
        origin = recent if late else min(recent, 0)
        usual = delays == delays[np.abs(delays - min(recent, origin + _MOST_DELAY)).argmin()]
        run = run_that_shows(delays >= origin + LATENCY_LIMIT, usual)
        if not (run and self.estimator.reading(run).delay.value >= origin + LATENCY_LIMIT):
            return None
        self.origin = self.origin if late else origin
        return self.start_alarm("latency", run)

    def _recovered(self, lengths: np.ndarray, gain: np.ndarray, precision: np.ndarray) -> bool:
        """End the amplitude alarm if the response is clearly above the limit, at any delay."""
        scores, runs = (gain * np.sqrt(precision))[:, BANK], np.arange(len(gain))
        best = scores.argmax(axis=1)
        column = np.full(len(gain), FIRST) if self.first_lost else best
        # A lucky run counts for no more than a whole response would.
        share = np.minimum(gain[runs, column], gain[runs, best]).clip(None, self.reference)
        back = (share - GAIN_LIMIT * self.reference) * np.sqrt(precision[runs, column])
        back[(share < RECOVERED * self.reference) | ~is_upright(scores)] = 0
        if back.max() <= _ABOVE:
            return False
        # Interference that is locked to the stimulus must no more end an alarm than raise one.
        row = back.argmax()
        again, sure = self.estimator.reread(int(lengths[row]), best[row])
        above = again[0, column[row]] - GAIN_LIMIT * self.reference
        if above * np.sqrt(sure[0, column[row]] / _CONFIRMED) <= _ABOVE:
            return False
        self.end_alarm("amplitude", int(lengths[row]))
        return True

    def _start_from(self, run: int) -> None:
        """Forget what came before the run that has shown a change."""
        self.run, self._decided = run, self.estimator.count
        self._fresh = max(self._fresh, self.estimator.count - run)
        self.take_as_recent(run)

    def take_as_recent(self, run: int) -> None:
        """Take a run's gain and delay as the recent ones."""
        estimator, now = self.estimator, self.estimator.reading(run)
        delay = now.delay.value if np.isfinite(now.delay.value) else self.delays[estimator.here]
        # The run that proves a change is a lucky one, and a level that is too high would alarm.
        luck = 0 if "amplitude" in self.crossed else 2 * now.gain.error
        gain = float(np.clip(now.gain.value - luck, 0, max(self.reference, estimator.level)))
        estimator.assume(gain, delay, min(now.gain.error**-2, SHOWN))

    def start_alarm(self, kind: str, run: int) -> str:
        """Note that a run has shown a change of this kind, and give the kind."""
        self.crossed.add(kind)
        self.systemic.discard(kind)
        self._start_from(run)
        return kind

    def end_alarm(self, kind: str, run: int) -> None:
        """Note that a run has shown a recovery of this kind."""
        self.crossed.remove(kind)
        self.systemic.discard(kind)
        self._start_from(run)

    def _display(self) -> RuleOutput:
        """Estimate gain and latency over the last sweeps, if they are enough."""
        estimator = self.estimator
        length = self.fresh(SHOWN)
        now = estimator.reading(length)
        if now.gain.error**-2 < min(_LEAST_SHOWN, estimator.usual * self.settings.patience / 10):
            return RuleOutput()
        if self.first_lost and "amplitude" in self.crossed:
            return RuleOutput(float(estimator.runs(length)[0][FIRST]))
        gain = self._steady(now.gain, length) if self.settings is SWEEPS else now.gain.value
        return RuleOutput(gain, now.delay.value * estimator.template.latency)

    def _steady(self, latest: Value, length: int) -> float:
        """Give the gain of the longest run that no shorter one contradicts."""
        agreed = [latest]
        for needed in _STEADY:
            if (run := min(self.fresh(needed), _LONGEST_STEADY)) <= length:
                break
            gains, precisions = self.estimator.runs(run)
            longer = Value(float(gains[WHOLE]), float(precisions[WHOLE] ** -0.5))
            if any(abs(one.value - longer.value) > _DIFFERS * one.error for one in agreed):
                break
            agreed.append(longer)
        return agreed[-1].value
