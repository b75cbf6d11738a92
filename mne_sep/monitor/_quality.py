"""Tell usable sweeps from cautery, saturation and loose electrodes. Arrays only."""

from collections import deque

import numpy as np

from ..prepare._noise import Grid


class Quality:
    """Compare each sweep's noise, channel by channel, with the baseline's."""

    def __init__(self, baseline: np.ndarray, grid: Grid, averaged: bool) -> None:
        self.grid, self.averaged = grid, averaged
        self.lag = max(1, round(0.003 * grid.sfreq))
        self.whole = grid.bins[self.lag :] - grid.bins[: -self.lag] == self.lag
        self.shape = self._steps(np.median(baseline, axis=0))
        power = np.array([self._power(sweep) for sweep in baseline])
        # A few averages lie closer to their own median than a new one will.
        self.usual = np.median(power, axis=0) * (1 + 2 / len(baseline))
        self.usual += 1e-3 * (self.shape**2).mean(axis=1)
        self.stuck = np.median([self._stuck(sweep) for sweep in baseline], axis=0) + 0.2
        self.recent: deque[bool] = deque(maxlen=1 if averaged else 12)
        self.powers: deque[float] = deque(maxlen=25)
        self.alarmed = False

    def _steps(self, sweep: np.ndarray) -> np.ndarray:
        binned = self.grid.take(sweep)
        return (binned[:, self.lag :] - binned[:, : -self.lag])[:, self.whole]

    def _power(self, sweep: np.ndarray) -> np.ndarray:
        """Give each channel's noise power. A lost response must not count as noise."""
        steps = self._steps(sweep)
        energy = (self.shape**2).sum(axis=1, keepdims=True) + 1e-300
        gain = ((steps * self.shape).sum(axis=1, keepdims=True) / energy).clip(0, 1.5)
        return ((steps - gain * self.shape) ** 2).mean(axis=1)

    def _stuck(self, sweep: np.ndarray) -> np.ndarray:
        """Give the share of each channel's samples that lie at its extremes."""
        part = sweep[:, self.grid.index[:, 0]]
        rails = part.max(axis=1, keepdims=True), part.min(axis=1, keepdims=True)
        return ((part == rails[0]) | (part == rails[1])).mean(axis=1)

    def usable(self, sweep: np.ndarray) -> bool:
        """Judge a sweep, and update whether the signal as a whole is unusable."""
        good = bool(np.isfinite(sweep).all())
        if good:
            power = self._power(sweep)
            ratio = power / self.usual
            # A shifted response is no noise either, so allow for twice its power.
            excess = (power / (self.usual + 2 * (self.shape**2).mean(axis=1))).max()
            self.powers.append(float(excess))
            loud = excess > 12 or (not self.averaged and np.median(self.powers) > 6 and excess > 3)
            quiet = ratio.min() < (1e-3 if self.averaged else 0.02)
            good = not (loud or quiet or (self._stuck(sweep) > self.stuck).any())
        self.recent.append(good)
        bad = len(self.recent) - sum(self.recent)
        size = self.recent.maxlen or 1
        self.alarmed = bad >= 0.6 * size or (self.alarmed and bad > 0)
        return good and not self.alarmed
