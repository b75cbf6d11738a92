"""Tell usable sweeps from cautery, saturation and loose electrodes. Arrays only."""

from collections import deque

import numpy as np

from ..model import Grid

#: A sweep is unusable at this many times the baseline's noise power. If the second lasts,
#: then so is one at the third.
_LOUD, _LASTING, _STILL_LOUD = 12, 6, 3
#: Below this share of the baseline's noise, a sweep and an average are a dropout.
_SILENT = {False: 0.02, True: 0.001}
#: A channel is saturated if so many more of its samples lie at its extremes, as a share.
_STUCK = 0.2
#: The signal is unusable once this share of so many sweeps is.
_MOSTLY, _RECENT = 0.6, 12
#: A response between these gains is no noise: it may be lost, larger, or turned over.
_GAINS = (-2.0, 2.5)


class Quality:
    """Compare each sweep's noise, row by row, with the baseline's."""

    def __init__(self, baseline: np.ndarray, grid: Grid, averaged: bool) -> None:
        self.grid, self.averaged = grid, averaged
        self.shape = grid.steps(grid.take(np.median(baseline, axis=0)))
        self.size = (self.shape**2).mean(axis=1)
        # A few averages lie closer to their own median than a new one will.
        self.usual = np.median(self._power(baseline), axis=0) * (1 + 2 / len(baseline))
        self.usual += 1e-3 * self.size
        self.stuck = np.median(self._stuck(baseline), axis=0) + _STUCK
        self.recent: deque[bool] = deque(maxlen=1 if averaged else _RECENT)
        self.powers: deque[float] = deque(maxlen=2 * _RECENT + 1)
        self.alarmed = False

    def _power(self, sweeps: np.ndarray) -> np.ndarray:
        steps = self.grid.steps(self.grid.take(sweeps))
        gain = ((steps * self.shape).mean(axis=2) / (self.size + 1e-300)).clip(*_GAINS)
        return ((steps - gain[..., None] * self.shape) ** 2).mean(axis=2)

    def _stuck(self, sweeps: np.ndarray) -> np.ndarray:
        """Give the share of each row's samples that lie at its extremes."""
        part = sweeps[..., self.grid.index[:, 0]]
        rails = part.max(axis=2, keepdims=True), part.min(axis=2, keepdims=True)
        return ((part == rails[0]) | (part == rails[1])).mean(axis=2)

    def measure(self, sweeps: np.ndarray) -> np.ndarray:
        """Give each sweep's noise over the baseline's. It is NaN where the sweep is broken."""
        power = self._power(sweeps)
        broken = (power / self.usual < _SILENT[self.averaged]) | (self._stuck(sweeps) > self.stuck)
        # A shifted response is no noise either, so allow for twice its power.
        return np.where(
            broken.any(axis=1), np.nan, (power / (self.usual + 2 * self.size)).max(axis=1)
        )

    def usable(self, excess: float) -> bool:
        """Judge the next sweep, and update whether the signal as a whole is unusable."""
        good = excess <= _LOUD
        if np.isfinite(excess):
            self.powers.append(excess)
        if good and excess > _STILL_LOUD and not self.averaged:
            good = bool(np.median(self.powers) <= _LASTING)
        self.recent.append(good)
        bad = self.recent.count(False)
        self.alarmed = bad >= _MOSTLY * (self.recent.maxlen or 1) or (self.alarmed and bad > 0)
        return good and not self.alarmed
