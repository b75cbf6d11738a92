"""Matched filters over latency, and the chance that noise passes them. Arrays only."""

from __future__ import annotations

import numpy as np
import scipy

from ._average import ENOUGH_ROWS, Average

#: How likely a response must be to be seen, to count as one that "would have been".
POWER = 0.9
#: The variance at one latency is pulled to that at all, as if by this many rows.
_POOLED_ROWS = 30
#: The score that the mirror image of the window, before the stimulus, may reach by chance.
_MIRROR_CHANCE = 3.5


def unit_rows(rows: np.ndarray) -> np.ndarray:
    """Scale the last axis to length 1."""
    return rows / np.maximum(np.linalg.norm(rows, axis=-1, keepdims=True), 1e-300)


def as_normal(scores: np.ndarray, dof: float, freedom: int = 1) -> np.ndarray:
    """Give the normal scores that are as rare as these, whose noise level is estimated.

    ``freedom`` is the number of directions in which the mix of channels was fitted to the
    data. Scheffé's bound then holds.
    """
    if freedom == 1:
        tail = scipy.special.stdtr(dof, -np.abs(scores))
    else:
        tail = scipy.special.fdtrc(freedom, dof, scores**2 / freedom) / 2
    return -np.sign(scores) * scipy.special.ndtri(np.maximum(tail, 1e-300))


class Path:
    """The way that unit filters of (shapes, latencies, samples) take, for Rice's bound."""

    def __init__(self, filters: np.ndarray) -> None:
        along = np.linalg.norm(np.diff(filters, axis=1), axis=2).mean(axis=0)
        self.along = np.append(along, along[-1:]) if len(along) else np.zeros(1)
        self.across = np.linalg.norm(np.diff(filters, axis=0), axis=2).sum(axis=0)
        self.n_shapes = len(filters)

    def chance(self, levels: np.ndarray) -> float:
        """Give the chance that noise passes the level of some latency."""
        shapes = np.minimum(1 + self.across * levels / np.sqrt(2 * np.pi), self.n_shapes)
        crossings = self.along / (2 * np.pi) * shapes * np.exp(-(levels**2) / 2)
        return float(min(scipy.special.ndtr(-levels.min()) + crossings.sum(), 1))


class Scan:
    """The match of an average with a bank of (shapes, latencies, samples).

    ``log_prior`` says where the wave is expected. Elsewhere it has to be clearer, so a
    wide window costs little. ``mirror`` is the bank before the stimulus, if there is room.
    """

    def __init__(
        self,
        average: Average,
        bank: np.ndarray,
        log_prior: np.ndarray,
        mirror: np.ndarray | None = None,
        inflation: float = 1.0,
        freedom: int = 1,
    ) -> None:
        white = average.white(bank)
        unit, data = unit_rows(white), average.white(average.mean)
        self.path, self.freedom, self.dof = Path(unit), freedom, average.dof
        self.handicap = 2 * (log_prior.max() - log_prior)
        variance = np.ones(unit.shape[:2])
        if len(average.rows) >= ENOUGH_ROWS:
            # The model of the noise is checked against what the sweeps really do.
            filters = unit @ average.matrix
            modelled = ((filters @ average.covariance) * filters).sum(axis=2)
            measured = ((filters @ average.rows.T) ** 2).mean(axis=2)
            pooled = modelled * (measured.sum(axis=1) / modelled.sum(axis=1))[:, None]
            self.dof = len(average.rows) - 1 + _POOLED_ROWS
            blend = pooled + (measured - pooled) * (len(average.rows) - 1) / self.dof
            variance += np.maximum(inflation * blend - modelled, 0)
        #: By what factor the noise is larger than the model has it.
        self.excess = float(np.sqrt(variance.mean()))
        if mirror is not None:
            # What a filter spread before the stimulus, it has spread after it too.
            before = np.abs(unit_rows(average.white(mirror)) @ data).max() / self.excess
            factor = max(as_normal(before, self.dof) / _MIRROR_CHANCE, 1)
            variance *= (before / _MIRROR_CHANCE * 2) ** 2 if factor > 1 else 1
        #: The match in standard errors, and the standard error of a shape's size.
        self.scores = unit @ data / np.sqrt(variance)
        self.errors = np.sqrt(variance) / np.maximum(np.linalg.norm(white, axis=2), 1e-300)

    def _chance(self, statistic: float) -> float:
        return self.path.chance(np.sqrt(np.maximum(statistic + self.handicap, 0)))

    def pvalue(self, sign: int) -> float:
        """Give the chance of so good a match of this sign in noise."""
        best = as_normal((sign * self.scores).max(axis=0), self.dof, self.freedom)
        return self._chance((np.maximum(best, 0) ** 2 - self.handicap).max())

    def needed(self, alpha: float) -> np.ndarray:
        """Give the score that is seen with the wanted power, at each latency."""
        statistic = scipy.optimize.brentq(lambda s: self._chance(s) - alpha, -1e3, 2e3, xtol=1e-2)
        tail = scipy.special.ndtr(-np.sqrt(np.maximum(statistic + self.handicap, 0)))
        level = np.sqrt(self.freedom * scipy.stats.f.isf(2 * tail, self.freedom, self.dof))
        return level + scipy.special.ndtri(POWER)
