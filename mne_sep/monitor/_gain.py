"""The gain and the delay of one level's response, in noise that changes. Arrays only.

A gain :math:`g` at one delay has the log likelihood :math:`g a - g^2 b / 2`, where :math:`a` is
the matched filter's output and :math:`b` the sweep's precision, its squared SNR. Both add up over
sweeps, whatever filter each has passed.
"""

from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..model import mix, shift_posterior
from ..recording import spread
from ..result import Value
from ._filters import AdaptiveFilters, Filters
from ._state import GAINS, SWEEPS, RuleSettings
from ._template import Template

#: The longest run, in sweeps, and the most values of past sweeps that are kept for its curve.
HISTORY, _KEPT_VALUES = 3000, 2_000_000
#: A response varies by at least this share, though a few averages may agree by luck.
_LEAST_SPREAD = 0.08
#: One sweep counts for at most this many standard deviations beyond the largest gain.
_WILD = 3.0
#: The filters' outputs are calibrated over this many sweeps, down to this share of the model's.
_CALIBRATION, _LEAST_SCALE = 300, 0.6
#: The scores from which a response can be found, and be timed to a fifth of its peak's width.
_PLACED, _TIMED = 4.0, 7.0
#: The precision of the recent level, for a standard error of 5%. The recent delay needs less, so it
#: follows this many times faster.
_RECENT, _QUICKER = 400.0, 3
#: The precision that shows a fall by half, by which both lag. It is more for a level down to this.
_LAG, _FAINT = 100.0, 0.3
#: The columns of the sums: one for each delay, and at the delay that the response had at the time,
#: one for all of it and one for its first wave alone.
BANK, WHOLE, FIRST = slice(-2), -2, -1


class Reading(NamedTuple):
    """A run's gain, and its delay as a share of the latency, where that can be told."""

    gain: Value
    delay: Value = Value()


class Run(NamedTuple):
    """A run's weighted average and how many sweeps it is worth, its noise, and filters for that."""

    mean: np.ndarray
    worth: float
    noise: np.ndarray
    filters: Filters


def is_upright(scores: np.ndarray) -> np.ndarray:
    """Tell a response from one that has turned over, whose flanks match at other delays."""
    return scores.max(axis=-1) > -scores.min(axis=-1)


class GainEstimator:
    """Running sums of the matched filters' outputs, and the recent level that they give."""

    def __init__(
        self, template: Template, baseline: np.ndarray, broken: np.ndarray, settings: RuleSettings
    ) -> None:
        self.template, self.settings, self.here = template, settings, template.zero
        sweeps, broken = self._take(baseline, broken)
        whole = ~broken.any(axis=1)
        self.filters = AdaptiveFilters(template, sweeps[whole | ~whole.any()], settings)
        self._last, self._scored = (0.0, 0.0), self.here
        entries = self.filters.score(sweeps, broken & whole.any(), self.here)[0]
        scores, precision = entries.swapaxes(0, 1)[..., BANK]
        gains = scores / (precision + 1e-300) - scores.sum(axis=0) / precision.sum(axis=0)
        excess = (precision * gains**2).sum(axis=0).mean() / max((precision[:, 0] > 0).sum() - 1, 1)
        #: By how much the outputs vary more than the model of the noise says.
        self.scale = max(float(excess), _LEAST_SCALE)
        #: The precision of one usual sweep of the baseline.
        self.usual = 1 / (self.scale / np.median(precision[:, self.here]) + _LEAST_SPREAD**2)
        self.least = min(2 * settings.loss / settings.patience, self.usual / 4)
        self.capacity = self.usual * float(np.clip(_RECENT / self.usual, *settings.memory))
        self.lengths = np.unique(np.geomspace(settings.shortest, HISTORY, 32).astype(int))
        # Outputs and precisions, for each delay and the two further columns.
        self._sums = np.zeros((HISTORY + 1, 2, len(template.delays) + 2))
        self._times, self._delays = np.full(HISTORY + 1, -np.inf), np.zeros(HISTORY + 1)
        #: The usable sweeps so far, and all of them.
        self.count, self._seen = 0, 0
        most = min(HISTORY, _KEPT_VALUES // sweeps[0].size)
        #: The last usable sweeps with their broken channels and precisions.
        self.kept: deque[tuple[np.ndarray, np.ndarray, float]] = deque(maxlen=most)
        #: Whether baseline drift is followed.
        self.following = True
        self.assume(1.0, 0.0, min(self.usual * len(sweeps), self.capacity))

    def _take(self, sweeps: np.ndarray, broken: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give this level's channels on the grid, and which are broken in each sweep."""
        front = self.template.front
        whole = np.where(broken[..., None], 0, sweeps) if broken.any() else sweeps
        return self.template.grid.take(mix(front, whole)), broken @ (front != 0).T

    def feed(self, sweeps: np.ndarray, broken: np.ndarray, times: np.ndarray) -> Iterator[bool]:
        """Take sweeps one at a time, and tell of each whether it is usable."""
        (sweeps, broken), check, start = self._take(sweeps, broken), self.settings.check, 0
        while start < len(sweeps):
            # The filters change only at fixed counts, so the cut into calls makes no difference.
            if not self._seen % check and self._seen:
                self._follow()
                gain = self.reading(self.settings.learn).gain.value
                self.filters.learn(gain, self.here, not self._seen % self.settings.relearn)
                self._scored = self.here
            part = slice(start, start + check - self._seen % check)
            start = part.stop
            failed = broken[part] | self.filters.off
            entries, excess = self.filters.score(sweeps[part], failed, self._scored)
            for row, sweep in enumerate(sweeps[part].astype(np.float32)):
                self._seen += 1
                seen = sweep.copy(), failed[row].copy()
                self.filters.latest.append((*seen, excess[row]))
                if precision := self._push(entries[row], times[part][row]):
                    self.kept.append((*seen, precision))
                yield bool(precision)

    def _push(self, entry: np.ndarray, time: float) -> float:
        """Add a sweep to the sums, and give its precision, or 0 if it is unusable."""
        score, precision = entry[:, self.here].tolist()
        if not precision >= self.least * self.scale:
            return 0.0
        if self.settings is SWEEPS:
            # Successive differences show how the outputs vary, and no lasting change.
            (before, other), self._last = self._last, (score / precision, precision)
            change = (self._last[0] - before) ** 2 * other * precision / (other + precision)
            change = min(change, (_WILD + 1) ** 2 * self.scale)
            self.scale = max(self.scale + (change - self.scale) / _CALIBRATION, _LEAST_SCALE)
        entry = entry / (self.scale + precision * _LEAST_SPREAD**2)
        limit = _WILD * np.sqrt(entry[1]) + GAINS[1] * entry[1]
        np.clip(entry[0], -limit, limit, out=entry[0])
        size = len(self._sums)
        self._sums[(self.count + 1) % size] = self._sums[self.count % size] + entry
        self._times[self.count % size] = time
        self._delays[self.count % size] = self.template.delays[self.here]
        self.count += 1
        return float(entry[1, self.here])

    def sums(self, first: np.ndarray | int, last: int = 0) -> np.ndarray:
        """Give the sums from ``first`` sweeps ago to ``last`` sweeps ago."""
        first, size = np.minimum(first, min(self.count, HISTORY)), len(self._sums)
        return self._sums[(self.count - last) % size] - self._sums[(self.count - first) % size]

    def runs(self, lengths: np.ndarray | int) -> tuple[np.ndarray, np.ndarray]:
        """Give the gains over the last sweeps and their precisions, for each run and column."""
        total = self.sums(lengths)
        precision = total[..., 1, :] + 1e-12
        return total[..., 0, :] / precision, precision

    def assume(self, gain: float, delay: float, precision: float) -> None:
        """Forget the recent level and delay, and take these."""
        self.here = int(np.abs(self.template.delays - delay).argmin())
        self.level, self.delay, self._weight, self._settled = gain, delay, precision, self.count
        self._assumed = self.count

    def _follow(self) -> None:
        """Follow the response's latency closely, and baseline drift from a distance."""
        lengths = self.lengths[self.lengths <= self.count - self._assumed]
        gain, precision = self.runs(lengths)
        scores = (gain * np.sqrt(precision))[:, BANK]
        # The latency drifts, so a rough one from the last minutes beats an exact one from long ago.
        needed = np.clip(_TIMED * np.sqrt(self.settings.long / lengths), _PLACED, _TIMED)
        timed = scores[np.abs(scores).max(axis=1) > needed]  # the shortest run comes first
        if len(timed) and is_upright(timed[0]):
            self.here = int(timed[0].argmax())
        # Sweeps join the recent level only once a change among them would have shown.
        lag = self.enough(_LAG / max(self.level, _FAINT) ** 2, HISTORY // 2)
        first, lag = self.count - self._settled, max(lag, self.settings.lag)
        if not self.following:
            self._settled = self.count
        elif first > lag:
            score, weight = self.sums(first, lag)[:, WHOLE]
            delay = self._delays[(self.count - (first + lag) // 2) % len(self._delays)]
            self._weight = self._weight * np.exp(-weight / self.capacity) + weight
            self.level += (score - weight * self.level) / self._weight
            self.delay += (delay - self.delay) * min(_QUICKER * weight / self._weight, 1)
            self._settled = self.count - lag

    def enough(self, precision: float, most: int = HISTORY) -> int:
        """Give the shortest run that has a precision, or else ``most``."""
        reached = self._sums[self.count % len(self._sums), 1, self.here] - precision
        lengths = self.lengths[self.lengths <= min(most, self.count)]
        before = self._sums[(self.count - lengths) % len(self._sums), 1, self.here]
        return int(min(lengths[before <= reached], default=most))

    def began(self, length: int) -> float:
        """Give the time at which a run began."""
        first = self.count - min(length, self.count, HISTORY)
        return float(self._times[first % len(self._times)])

    def count_since(self, time: float) -> int:
        """Give the number of usable sweeps since a time."""
        return int(np.count_nonzero(self._times >= time))

    def reading(self, length: int) -> Reading:
        """Estimate gain and delay over the last sweeps."""
        return self._read(*self.runs(length))

    def measure(self, sweeps: np.ndarray, broken: np.ndarray) -> float:
        """Give the gain of other sweeps, which do not join the sums. NaN if none can be judged."""
        scores, precision = self.filters.score(*self._take(sweeps, broken), self.here)[0].sum(0)
        return self._read(scores / precision, precision).gain.value if precision.all() else np.nan

    def _read(self, gain: np.ndarray, precision: np.ndarray) -> Reading:
        gain, precision = gain[BANK], precision[BANK]
        scores, error = gain * np.sqrt(precision), float(precision[self.here] ** -0.5)
        # Where too little is left to place it, a search would inflate it.
        if scores.max() < _PLACED or not is_upright(scores):
            return Reading(Value(float(gain[self.here]), error))
        weight, delays = shift_posterior(scores), self.template.delays
        delay = float(weight @ delays)
        width = np.sqrt(weight @ (delays - delay) ** 2 + (delays[1] - delays[0]) ** 2 / 12)
        return Reading(Value(float(weight @ gain), error), Value(delay, float(width)))

    def average(self, length: int) -> Run:
        """Average the last sweeps, and fit filters to their own noise."""
        kept = list(self.kept)[-max(length, self.settings.learn) :]
        sweeps, broken, weights = map(np.array, zip(*kept, strict=True))
        # A channel is left out where that costs less than to leave its broken sweeps out.
        good = weights[-length:] @ broken[-length:] < weights[-length:].sum() / 4
        good |= not self.template.patterns[good].any()
        whole = broken[:, good].sum(axis=1) == 0
        whole |= not whole[-length:].any()
        shares = (weights * whole)[-length:] / (weights * whole)[-length:].sum()
        some = np.flatnonzero(whole)[spread(whole.sum(), 2 * self.settings.learn)]
        # Sweeps before the run have their own gain, or the change itself would count as noise.
        gains = np.full(len(kept), self.reading(length).gain.value)
        if len(kept) > length:
            score, precision = self.sums(len(kept), length)[:, WHOLE]
            gains[:-length] = score / precision
        noise = self.filters.noise(sweeps[some], gains[some, None, None], self.here)
        mean = np.tensordot(shares, sweeps[-length:], 1)
        return Run(mean, 1 / (shares @ shares), noise, self.filters.fit(noise, good, self.here))

    def reread(self, length: int, column: int) -> tuple[np.ndarray, np.ndarray]:
        """Give what ``runs`` does for one run, but from its average and that average's noise.

        Noise that is locked to the stimulus for a while, as a line or an artifact may be, does not
        average out. It shows in the average, beside the response at the delay ``column``.
        """
        mean, count, _, filters = self.average(length)
        white = filters.white(mean[None])
        # The baseline's average has noise of its own.
        power = filters.power(white, column, 1 / (1 / count + 1 / self.template.count))
        outputs, energy = filters.outputs(white, self.here)
        count *= max(length / len(self.kept), 1)  # of a large cap, not all sweeps are kept
        return outputs / energy, energy[None] * count / power / self.scale
