"""The means of conditions, with errors that allow for dependent trials. Arrays only."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy

from ..result import LEVEL, Value

#: Neighbouring trials share their background, so the error is taken from runs of them: at most
#: so long, and at least so many in the smallest condition.
_LONGEST_RUN, _FEWEST_RUNS = 10, 20
#: Drift is sought in so many parts of the session, with these time constants as shares of it.
_PARTS, _DRIFT_TIMES = 40, (0.03, 0.1, 0.4)
#: The SDs of drift that are tried, in standard errors of the mean of all trials, each with its
#: prior probability. Most sessions have none that matters.
_DRIFT_SIZES = {0.0: 0.6, 1.0: 0.1, 2.0: 0.1, 4.0: 0.1, 8.0: 0.06, 16.0: 0.03, 32.0: 0.01}
#: A session holds few cycles of a slow drift, so its size has about these degrees of freedom.
_DRIFT_DOF = 4


class Scores(NamedTuple):
    """One score for each trial of a condition."""

    values: np.ndarray
    weights: np.ndarray
    #: Each trial's place in the session, from 0.
    places: np.ndarray

    @property
    def mean(self) -> float:
        """The weighted mean."""
        return float(self.weights @ self.values / self.weights.sum())


@dataclass(frozen=True, eq=False)
class Means:
    """One measure in each condition. NaN marks a condition that lacks it."""

    values: np.ndarray
    covariance: np.ndarray
    dof: np.ndarray
    #: The error that all conditions get from the pooled waveform. It is in no ratio or test.
    shared: np.ndarray

    @classmethod
    def independent(cls, values: np.ndarray, variances: np.ndarray, dof: np.ndarray) -> Means:
        """Describe conditions whose errors have nothing in common."""
        return cls(np.asarray(values), np.diag(variances), np.asarray(dof), np.zeros(len(values)))

    @classmethod
    def unknown(cls, count: int) -> Means:
        """Describe a measure that no condition has."""
        return cls.independent(np.full(count, np.nan), np.zeros(count), np.ones(count))

    def estimate(self, weights: np.ndarray, shared: bool = True) -> Value:
        """Give a weighted sum of the conditions, with Satterthwaite's degrees of freedom."""
        used = weights != 0
        value = float(weights[used] @ self.values[used])
        if np.isnan(value):
            return Value(np.nan, np.nan, 1.0)
        variance = weights @ self.covariance @ weights
        variance += (weights @ self.shared) ** 2 if shared else 0
        parts = weights**2 * np.diag(self.covariance)
        shares = parts / parts.sum() if parts.any() else used / used.sum()
        inverse = float((shares**2 / self.dof).sum())
        return Value(value, float(np.sqrt(max(variance, 0))), 1 / inverse if inverse else np.inf)

    def of(self, condition: int) -> Value:
        """Give one condition."""
        return self.estimate(np.eye(len(self.values))[condition])

    def combined(self, matrix: np.ndarray) -> Means:
        """Give the weighted sums that the rows of a matrix name."""
        sums = [self.estimate(row) for row in matrix]
        return Means(
            values=np.array([total.value for total in sums]),
            covariance=matrix @ self.covariance @ matrix.T,
            dof=np.array([total.dof for total in sums]),
            shared=matrix @ self.shared,
        )

    @property
    def pooled_error(self) -> float:
        """The standard error of all conditions together."""
        return float((1 / np.diag(self.covariance).clip(1e-60)).sum() ** -0.5)

    def sharing(self, error: float, sizes: np.ndarray) -> Means:
        """Add a shared error, so that all conditions together have ``error`` at least."""
        rest = np.sqrt(max(np.nan_to_num(error) ** 2 - self.pooled_error**2, 0))
        return replace(self, shared=sizes * rest)

    def only(self, known: np.ndarray) -> Means:
        """Keep the values of some conditions."""
        return replace(self, values=np.where(known, self.values, np.nan))

    def ratio(
        self, top: int, bottom: int, dof: float | None = None
    ) -> tuple[float, tuple[float, float]]:
        """Give one condition over another, with Fieller's interval.

        The interval is unbounded where the lower one cannot be told from zero.
        """
        a, b = self.values[[top, bottom]]
        if np.isnan(a + b) or b == 0:
            return np.nan, (np.nan, np.nan)
        ratio, unit = float(a / b), np.eye(len(self.values))
        dof = dof or self.estimate(unit[top] - ratio * unit[bottom]).dof
        critical = scipy.special.stdtrit(dof, (1 + LEVEL) / 2) ** 2
        # The bounds r solve (a - r b)² = t² var(a - r b), here in units of b².
        spread = critical * self.covariance / b**2
        square, linear = 1 - spread[bottom, bottom], ratio - spread[top, bottom]
        if square <= 0:
            return ratio, (-np.inf, np.inf)
        reach = np.sqrt(max(linear**2 - square * (ratio**2 - spread[top, top]), 0))
        return ratio, (float((linear - reach) / square), float((linear + reach) / square))


def _binned(conditions: list[Scores], size: float) -> tuple[np.ndarray, np.ndarray]:
    """Give each stretch of trials' share of each condition, and its part of that mean's error."""
    count = int(max(scores.places.max() for scores in conditions) // size) + 1
    shares, errors = np.zeros((2, len(conditions), count))
    for row, scores in enumerate(conditions):
        bins, weights = (scores.places // size).astype(int), scores.weights / scores.weights.sum()
        shares[row] = np.bincount(bins, weights, count)
        errors[row] = np.bincount(bins, weights * (scores.values - scores.mean), count)
    return shares, errors


def _drift(conditions: list[Scores], variances: np.ndarray) -> np.ndarray:
    """Give the covariance that slow drift adds to the means, as far as the trials show any.

    Drift is an autoregression over the session, seen only within each condition. Its variance
    is averaged over sizes and time constants by their restricted likelihood. It cancels between
    interleaved conditions, and not between blocks.
    """
    total = max(scores.places.max() for scores in conditions) + 1
    shares, errors = _binned(conditions, max(total / _PARTS, 1))
    precisions = 1 / variances / (1 / variances).sum()
    unit = 1 / (1 / variances).sum()  # the variance of the mean of all trials
    seen = precisions @ errors / np.sqrt(unit)
    information = np.diag(precisions @ shares) - shares.T @ (precisions[:, None] * shares)
    uneven = shares - precisions @ shares
    lags = scipy.linalg.toeplitz(np.arange(shares.shape[1]) / shares.shape[1])
    sizes, priors = np.array(list(_DRIFT_SIZES.items())).T
    odds, covariances = [], []
    for time in _DRIFT_TIMES:
        kernel = np.exp(-lags / time)
        root = np.linalg.cholesky(kernel)
        values, vectors = np.linalg.eigh(root.T @ information @ root)
        spread = 1 + np.outer(sizes**2, values.clip(0))
        gain = sizes[:, None] ** 2 * (seen @ root @ vectors) ** 2 / spread - np.log(spread)
        odds.append(np.log(priors) + gain.sum(axis=1) / 2)
        covariances.append(uneven @ kernel @ uneven.T)
    return unit * np.tensordot(scipy.special.softmax(odds) @ sizes**2, covariances, 1)


def trial_means(conditions: list[Scores]) -> Means:
    """Give the conditions' means. They may share trials."""
    fewest = min(len(scores.values) for scores in conditions)
    shares, errors = _binned(conditions, np.clip(fewest // _FEWEST_RUNS, 1, _LONGEST_RUN))
    errors /= np.sqrt(np.maximum(1 - shares, 1e-12))
    covariance, dof = errors @ errors.T, np.maximum(1 / (shares**2).sum(axis=1) - 1, 1)
    if (variances := np.diag(covariance)).all():
        covariance = covariance + _drift(conditions, variances)
        noise = variances / np.diag(covariance)
        dof = 1 / (noise**2 / dof + (1 - noise) ** 2 / _DRIFT_DOF)
    values = np.array([scores.mean for scores in conditions])
    return Means(values, covariance, dof, shared=np.zeros(len(conditions)))
