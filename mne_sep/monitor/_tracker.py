"""The default rule: a likelihood-ratio test of gain and shift, every sweep. Arrays only.

Each sweep passes a bank of matched filters, one for each latency shift. For runs of
every length up to now, the test weighs "unchanged" against "smaller than the limit"
and "later than the limit". This is a cumulative-sum test that need not be told the
size of the change.
"""

import numpy as np

from ..peaks._template import filter_bank, shift_range, whiten_channels
from ..prepare._sweeps import Sweeps
from ..protocols import Protocol
from ._state import GAIN_LIMIT, LATENCY_LIMIT, Reading

#: The log likelihood ratios that raise an alarm. A shift is sought at many latencies,
#: so needs more evidence than a loss; averages get far fewer looks, so need less.
_LOSS, _SHIFT, _AVERAGES = 8.6, 15.0, 4.5
#: By how much one explanation of a change must beat the other.
_MARGIN = 1.5
#: Drift is followed only this far, so that it cannot absorb a slow loss.
_LEAST_GAIN, _MOST_DELAY = 0.65, 0.07
_HISTORY = 3000


class Tracker:
    """Follow gain and latency against the baseline's average."""

    def __init__(
        self,
        baseline: Sweeps,
        protocol: Protocol,
        window: tuple[float, float],
        latency: float,
        averaged: bool,
    ) -> None:
        main = protocol.components[0]
        mixing, averages = whiten_channels(baseline, protocol)
        self.grid, self.shifts, self.averaged = (averages[0].grid, shift_range(main), averaged)
        templates = np.array([one.mean * one.scale for one in averages])
        bank, unit = filter_bank(templates, averages, window, main.width, self.shifts, 1.0)
        self.mixing = mixing
        self.whiteners = np.array([one.whitener.matrix / one.scale for one in averages])
        self.bank, self.zero = bank, len(self.shifts) // 2
        self.response_space = np.linalg.svd(bank, full_matrices=False)[2][:12]

        # The noise level is measured on the baseline, not taken from the model.
        self.usual = 1.0
        scores, power = map(np.array, zip(*map(self._measure, baseline.data), strict=True))
        self.usual = float(np.median(power)) or 1.0
        weights = 1 / np.maximum(power / self.usual, 0.7)
        centre = weights @ scores / weights.sum()
        spread = np.sqrt(weights @ (scores - centre) ** 2 / (len(scores) - 1))
        # Averages differ by more than their noise, and a few can agree by luck.
        self.sigma = max(np.sqrt(np.mean(spread**2)), 0.08 * unit[self.zero])
        self.unit = unit / self.sigma
        self.delays = self.shifts / latency

        self.lengths = np.unique(np.geomspace(1 if averaged else 6, _HISTORY, 32).astype(int))
        self.loss, self.shift = (_AVERAGES, _AVERAGES) if averaged else (_LOSS, _SHIFT)
        self.variance, self.last = 1.0, (0.0, 1.0)
        # Running sums of the weighted scores, and in the last column of the weights.
        self.sums = np.zeros((_HISTORY + 1, len(self.shifts) + 1))
        self.count = self.since = 0
        lag = int(np.clip(100 / self.unit[self.zero] ** 2, 60, 300))
        self.memory, self.lag = (10, 1) if averaged else (4 * lag, lag)
        self.slow = np.append(self.unit[self.zero] * (bank @ bank[self.zero]), 1) * weights.sum()
        self.shown = 1 if averaged else int(np.clip((8 / self.unit[self.zero]) ** 2, 10, 400))
        self.crossed: set[str] = set()

    def _measure(self, sweep: np.ndarray) -> tuple[np.ndarray, float]:
        """Give the filters' outputs, and the power of what they cannot explain."""
        mixed = self.mixing @ self.grid.take(sweep)
        white = (self.whiteners @ (mixed - mixed.mean(axis=1, keepdims=True))[..., None]).ravel()
        explained = self.response_space @ white
        return self.bank @ white, max(white @ white - explained @ explained, 0) / self.usual

    def _runs(self, lengths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give the gain at each shift over the last sweeps, and its precision."""
        size = len(self.sums)
        total = self.sums[self.count % size] - self.sums[(self.count - lengths) % size]
        return total[:, :-1] / total[:, -1:] / self.unit, total[
            :, -1:
        ] * self.unit**2 / self.variance

    def _restart(self, gain: np.ndarray, precision: np.ndarray) -> None:
        """Forget what came before a change, and take the given run as the present."""
        self.since = 0
        precision = precision * self.variance
        self.slow = np.append(gain * precision / self.unit, precision[0] / self.unit[0] ** 2)

    def push(self, sweep: np.ndarray) -> Reading:
        """Take the next sweep."""
        scores, power = self._measure(sweep)
        scores /= self.sigma
        if not self.averaged:  # one wild sweep must not decide
            scores = scores.clip(-3 - self.unit, 3 + 1.5 * self.unit)
        entry = np.append(scores, 1) / max(power, 0.7)
        if not self.averaged:
            # Noise changes over hours. Successive differences show it, and no real change.
            (before, weight), self.last = self.last, (scores[self.zero], entry[-1])
            change = (scores[self.zero] - before) ** 2 / (1 / weight + 1 / entry[-1])
            self.variance = max(self.variance + (min(change, 16) - self.variance) / 300, 0.6)
        size = len(self.sums)
        self.sums[(self.count + 1) % size] = self.sums[self.count % size] + entry
        self.count, self.since = self.count + 1, self.since + 1
        lengths = self.lengths[self.lengths <= self.since]
        if len(lengths) and (self.averaged or self.count % 2):  # halves the work
            self._decide(*self._runs(lengths))
        # The drift is learned late, so that it does not follow a change under way.
        if self.since > self.lag:
            old = self.count - self.lag
            entry = self.sums[old % size] - self.sums[(old - 1) % size]
            self.slow = self.slow * (1 - 1 / self.memory) + entry
        return self._reading()

    def _decide(self, gain: np.ndarray, precision: np.ndarray) -> None:
        """Raise or clear alarms. The inputs are (run lengths, shifts)."""
        late = self.delays >= LATENCY_LIMIT
        allowed = self.delays > -LATENCY_LIMIT
        if "latency" not in self.crossed:
            allowed &= self.delays <= _MOST_DELAY
        here = int(np.where(allowed, self.slow[:-1], -np.inf).argmax())
        level = float(np.clip(self.slow[here] / self.slow[-1] / self.unit[here], _LEAST_GAIN, 2))

        def likelihood(low: float, high: float) -> np.ndarray:
            fitted = gain.clip(low, high)
            return precision * fitted * (gain - fitted / 2)

        intact = likelihood(_LEAST_GAIN, 2 * level)
        best = intact.argmax(axis=1)
        runs = np.arange(len(gain))
        if "amplitude" in self.crossed:
            # Back means clearly more than the limit, for a while.
            back = (gain[runs, best] - GAIN_LIMIT) * np.sqrt(precision[runs, best])
            back[gain[runs, best] < _LEAST_GAIN] = 0
            if back.max() > np.sqrt(2 * self.loss):
                self.crossed.remove("amplitude")
                self._restart(gain[back.argmax()], precision[back.argmax()])
            return
        # A clear response leaves time to rule out a harmless fall as well.
        spare = 0 if self.averaged else np.clip((self.unit[here] - 0.7) / 0.8, 0, 1)
        unchanged = likelihood(level - spare * max(level - 0.72, 0), level)[:, here]
        loss = likelihood(0.15 * level, GAIN_LIMIT)[:, here] - unchanged
        loss[gain[:, here] >= GAIN_LIMIT] = 0
        moved = intact[runs, best] - np.maximum(unchanged, intact[:, here])
        # A response that has only moved also leaves less at its old place.
        elsewhere = np.abs(self.delays - self.delays[here]) >= LATENCY_LIMIT
        rival = (likelihood(0.8 * level, 2 * level)[:, elsewhere].max(axis=1) - unchanged).max()
        if loss.max() > max(self.loss, rival + _MARGIN):
            self.crossed.add("amplitude")
            self.since = 0
            return
        was_late = "latency" in self.crossed
        moved[self.delays[best] > _MOST_DELAY if was_late else ~late[best]] = 0
        if moved.max() > max(self.shift, loss.max() + _MARGIN):
            self.crossed ^= {"latency"}
            self._restart(gain[moved.argmax()], precision[moved.argmax()])

    def _reading(self) -> Reading:
        """Estimate gain and shift over the recent sweeps, for display."""
        crossed = frozenset(self.crossed)
        if self.count < self.shown / 4:
            return Reading(crossed=crossed)
        gain, precision = (row[0] for row in self._runs(np.array([min(self.shown, self.count)])))
        score = gain * np.sqrt(precision)
        if score.max() < 4:  # too little is left to place, and a search would inflate it
            return Reading(
                float(gain[self.slow[:-1].argmax() if "latency" in crossed else self.zero]),
                np.nan,
                crossed,
            )
        weight = np.exp((np.maximum(score, 0) ** 2 - score.max() ** 2) / 2)
        weight /= weight.sum()
        return Reading(float(weight @ gain), float(weight @ self.shifts), crossed)
