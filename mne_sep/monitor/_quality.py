"""Find broken channels and noisy curves, and tell when usable sweeps have stopped. Arrays only."""

from collections import deque

import numpy as np

from ..model import Grid
from ._state import GAINS

#: The published rules leave a sweep out at this many times the baseline's noise power.
LOUD = 12
#: Below this share of the baseline's noise power, a sweep and an average are a dropout.
_SILENT = {False: 0.01, True: 0.001}
#: A channel is saturated if so many more of its samples lie at its extremes, as a share.
_STUCK = 0.2
#: The signal is lost once so many of so many sweeps are unusable or missing, and is back once
#: no more than the third number are.
MISSING, _RECENT, _FEW = 8, 12, 2


class Quality:
    """Compare each sweep with the baseline's, channel by channel and in the derivation shown."""

    def __init__(
        self, baseline: np.ndarray, vector: np.ndarray, grid: Grid, averaged: bool
    ) -> None:
        self.vector, self.grid, self.averaged = vector, grid, averaged
        baseline = self._curves(baseline)
        self.shape = grid.steps(np.median(baseline, axis=0))
        self.size = (self.shape**2).mean(axis=1)
        # A few averages lie closer to their own median than a new one will.
        self.usual = np.median(self._power(baseline), axis=0) * (1 + 2 / len(baseline))
        self.usual += 1e-3 * self.size
        self.stuck = np.median(self._stuck(baseline), axis=0) + _STUCK

    def _curves(self, sweeps: np.ndarray) -> np.ndarray:
        """Give the channels on the grid, and below them the derivation."""
        curves = np.nan_to_num(self.grid.take(sweeps), posinf=0, neginf=0)
        return np.concatenate([curves, self.vector[None] @ curves], axis=1)

    def _power(self, curves: np.ndarray) -> np.ndarray:
        steps = self.grid.steps(curves)
        gain = ((steps * self.shape).mean(axis=2) / (self.size + 1e-300)).clip(*GAINS)
        return ((steps - gain[..., None] * self.shape) ** 2).mean(axis=2)

    def _stuck(self, curves: np.ndarray) -> np.ndarray:
        """Give the share of each curve's samples that lie at its extremes."""
        rails = curves.max(axis=2, keepdims=True), curves.min(axis=2, keepdims=True)
        return ((curves == rails[0]) | (curves == rails[1])).mean(axis=2)

    def measure(self, sweeps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Tell which channels of each sweep are NaN, flat or saturated.

        Give also the derivation's noise over the baseline's, which is then infinite.
        """
        curves = self._curves(sweeps)
        power = self._power(curves)
        broken = (power < _SILENT[self.averaged] * self.usual) | (self._stuck(curves) > self.stuck)
        broken = broken[:, :-1] | ~np.isfinite(sweeps).all(axis=2)
        # A shifted response is no noise either, so allow for twice its power.
        noise = power[:, -1] / (self.usual[-1] + 2 * self.size[-1])
        return broken, np.where(broken[:, self.vector != 0].any(axis=1), np.inf, noise)


class SignalLoss:
    """Whether usable sweeps are coming. ``stall`` is the longest wait for one, in s."""

    def __init__(self, averaged: bool, stall: float) -> None:
        self.recent: deque[bool] = deque(maxlen=1 if averaged else _RECENT)
        self.limits = (1, 0) if averaged else (MISSING, _FEW)
        self.stall, self.lost = stall, False
        #: The time of the last usable sweep, and of the last before the signal was lost.
        self.heard = self.blind = np.nan

    def push(self, usable: bool, time: float) -> None:
        """Count the next sweep."""
        self.recent.append(usable)
        bad = self.recent.count(False)
        self.lost = bad >= self.limits[0] or (self.lost and (bad > self.limits[1] or not usable))
        self.heard = time if usable else self.heard
        self.blind = self.blind if self.lost else self.heard
