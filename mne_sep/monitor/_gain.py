"""The gain of a known wave over the last sweeps, for runs of any length. Arrays only."""

from __future__ import annotations

import numpy as np

from ..model import QUIETEST, unit_rows
from ..peaks import Matched

#: The longest run, in sweeps.
HISTORY = 3000
#: Averages differ by at least this share of the response, though a few may agree by luck.
_LEAST_SPREAD = 0.08
#: One sweep counts for at most this many standard deviations beyond this gain.
_WILD, _MOST_GAIN = 3.0, 2.5
#: The noise level follows over this many sweeps, and stays above this share of the baseline's.
_NOISE_MEMORY, _LEAST_NOISE = 300, 0.6
#: The first wave is over after this many of its widths.
_FIRST_WAVE = 1.5


class Front:
    """Whiten sweeps as the baseline's were, and weight them by their noise."""

    def __init__(self, matched: Matched, baseline: np.ndarray) -> None:
        self.matched = matched
        self.response_space = np.linalg.svd(matched.bank, full_matrices=False)[2][:12]
        self.usual = float(np.median(self._power(matched.white(baseline)))) or 1.0

    def _power(self, white: np.ndarray) -> np.ndarray:
        """Give the power of what no response explains."""
        return np.maximum(
            (white**2).sum(axis=1) - ((white @ self.response_space.T) ** 2).sum(axis=1), 0
        )

    def __call__(self, sweeps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give the whitened sweeps and their weights. A broken one has none."""
        with np.errstate(invalid="ignore", over="ignore"):
            white = self.matched.white(sweeps)
            power = self._power(white) / self.usual
        whole = np.isfinite(power) & (power > 1e-6)
        return np.where(whole[:, None], white, 0), np.where(
            whole, 1 / np.maximum(power, QUIETEST), 0
        )


class GainMeter:
    """Running sums of matched filters, one for each shift."""

    def __init__(
        self,
        bank: np.ndarray,
        unit: np.ndarray,
        baseline: tuple[np.ndarray, np.ndarray],
        averaged: bool,
    ) -> None:
        white, weights = baseline
        scores, self.zero = white @ bank.T, len(bank) // 2
        # The noise level is measured on the baseline, not taken from the model.
        spread = weights @ (scores - weights @ scores / weights.sum()) ** 2 / (len(scores) - 1)
        sigma = max(np.sqrt(spread.mean()), _LEAST_SPREAD * unit[self.zero])
        self.bank, self.unit, self.averaged = bank / sigma, unit / sigma, averaged
        self.limit = np.inf if averaged else _WILD + _MOST_GAIN * self.unit
        # The sums of the weighted scores, and in the last column of the weights.
        self.sums = np.zeros((HISTORY + 1, len(bank) + 1))
        self.count, self.variance, self.last = 0, 1.0, (0.0, 1.0)

    def entries(self, white: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Give what each sweep adds to the sums. One wild sweep must not decide."""
        scores = (white @ self.bank.T).clip(-self.limit, self.limit)
        return np.column_stack([scores, np.ones(len(scores))]) * weights[:, None]

    def push(self, entry: np.ndarray) -> None:
        """Take the next sweep."""
        size, weight = len(self.sums), float(entry[-1])
        self.sums[(self.count + 1) % size] = self.sums[self.count % size] + entry
        self.count += 1
        if weight and not self.averaged:
            # Noise changes over hours. Successive differences show it, and no real change.
            (before, other), self.last = self.last, (float(entry[self.zero]) / weight, weight)
            change = min((self.last[0] - before) ** 2 / (1 / other + 1 / weight), 16)
            self.variance = max(
                self.variance + (change - self.variance) / _NOISE_MEMORY, _LEAST_NOISE
            )

    def total(self, first: np.ndarray | int, last: int = 0) -> np.ndarray:
        """Give the sums from ``first`` sweeps ago to ``last`` sweeps ago."""
        return (
            self.sums[(self.count - last) % len(self.sums)]
            - self.sums[(self.count - first) % len(self.sums)]
        )

    def runs(self, lengths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give the gain at each shift over the last sweeps, and its precision."""
        total = self.total(np.minimum(lengths, min(self.count, HISTORY)))
        weight = total[:, -1:] + 1e-9
        return total[:, :-1] / weight / self.unit, weight * self.unit**2 / self.variance


def first_wave(matched: Matched, latency: float, width: float) -> tuple[np.ndarray, np.ndarray]:
    """Give filters that see only the first wave, and their output at a gain of 1."""
    whole = matched.shifted(matched.shifts)
    first = matched.shifted(matched.shifts, latency + _FIRST_WAVE * width)
    later = unit_rows(whole - first)
    bank = unit_rows(first - later * (first * later).sum(axis=1, keepdims=True))
    return bank, (bank * whole).sum(axis=1).clip(1e-9) * matched.unit / np.linalg.norm(
        whole, axis=1
    )
