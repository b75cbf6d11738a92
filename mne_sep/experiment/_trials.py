"""Each condition's sweeps in one derivation, and the means of their scores. Arrays only.

The errors allow for trials that depend on each other.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy

from ..model import (
    FOLDS,
    Average,
    Grid,
    centred,
    filter_outputs,
    fold_fields,
    fold_whiteners,
    lines_in_noise,
    spatial_filter,
    sweep_weights,
)
from ..recording import Sweeps, spread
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
#: A response is seen from so many standard errors on.
SEEN = 2.0
#: The noise across channels is sampled at so many times of each sweep.
_NOISE_TIMES = 8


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
    #: An error that is added to all conditions alike. It is in a ratio, and not in a difference.
    offset: np.ndarray | float = 0.0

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
        variance = weights @ self.covariance @ weights + np.sum(weights * self.offset) ** 2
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
            offset=np.sum(matrix * self.offset, axis=1),
        )

    @property
    def pooled_error(self) -> float:
        """The standard error of all conditions together."""
        return float((1 / np.diag(self.covariance).clip(1e-60)).sum() ** -0.5)

    def sharing(self, error: float, sizes: np.ndarray) -> Means:
        """Add a shared error, so that all conditions together have ``error`` at least."""
        rest = np.sqrt(max(np.nan_to_num(error) ** 2 - self.pooled_error**2, 0))
        return replace(self, shared=sizes * rest)

    def centred_on(self, other: Means) -> Means:
        """Keep the differences between the conditions, and take their mean from ``other``."""
        precisions = 1 / np.diag(self.covariance).clip(1e-60)
        step = np.average(other.values - self.values, weights=precisions)
        error = np.sqrt(max(other.pooled_error**2 - self.pooled_error**2, 0))
        return replace(self, values=self.values + step, shared=0 * self.shared, offset=error)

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
        offsets = np.broadcast_to(self.offset, len(self.values))
        spread = critical * (self.covariance + np.outer(offsets, offsets)) / b**2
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


class Cell(NamedTuple):
    """Some trials, read from ``lag`` samples after their stimulus."""

    trials: np.ndarray
    lag: int = 0
    #: Whether they are among those that gave the pooled response.
    pooled: bool = True


@dataclass(frozen=True, eq=False)
class Layout:
    """Which trials make which condition."""

    cells: list[Cell]
    #: Each condition as a weighted sum of the cells. No cell is in two conditions.
    matrix: np.ndarray
    #: Each trial's place in the session.
    places: np.ndarray

    @property
    def owners(self) -> np.ndarray:
        """The condition of each cell."""
        return np.abs(self.matrix).argmax(axis=0)

    def half(self, which: int) -> Layout:
        """Keep the odd or the even trials of each cell."""
        cells = [cell._replace(trials=cell.trials[which::2]) for cell in self.cells]
        return replace(self, cells=cells)


class Trials:
    """A derivation's sweeps on a grid, in SI units.

    ``whole`` are its sweeps at all times. ``measured`` are rows of weights, as on the grid, of what
    is going to be measured.
    """

    def __init__(
        self, sweeps: Sweeps, layout: Layout, whole: np.ndarray, grid: Grid, measured: np.ndarray
    ) -> None:
        self.sweeps, self.layout, self.grid = sweeps, layout, grid
        by_lag = {}
        for lag in {cell.lag for cell in layout.cells}:
            trials = np.concatenate([cell.trials for cell in layout.cells if cell.lag == lag])
            series, weights = grid.take(whole[:, lag:]), np.zeros(len(whole))
            weights[trials] = self._weights(series[trials], measured) + 1e-12
            by_lag[lag] = series, weights
        self.series = [by_lag[cell.lag][0][cell.trials] for cell in layout.cells]
        self.weights = [by_lag[cell.lag][1][cell.trials] for cell in layout.cells]
        means = [np.roll(whole[cell.trials].mean(axis=0), -cell.lag) for cell in layout.cells]
        #: The plain average of each condition, at the times of the sweeps.
        self.plain = layout.matrix @ means

    def _weights(self, series: np.ndarray, measured: np.ndarray) -> np.ndarray:
        """Weight each sweep by its noise, apart from what goes with its scores.

        Weights that knew the scores would pull every condition towards the pooled mean.
        """
        series = centred(series)
        # Without these first weights, a few wild sweeps would be fitted whole and seem quiet.
        first = sweep_weights([series], self.grid)
        scores, root = series @ measured.T, np.sqrt(first)[:, None]
        scores -= np.average(scores, axis=0, weights=first + 1e-12)
        rest = series - scores @ np.linalg.lstsq(root * scores, root * series, rcond=None)[0]
        return np.where(np.ptp(series, axis=1) > 0, sweep_weights([rest], self.grid), 0)

    @property
    def waves(self) -> np.ndarray:
        """The weighted average of each condition."""
        pairs = zip(self.weights, self.series, strict=True)
        return self.layout.matrix @ np.array([w @ series / w.sum() for w, series in pairs])

    @property
    def lines(self) -> list[float]:
        """The frequencies of the mains that is in the trials, in Hz."""
        noise = np.vstack([series - series.mean(axis=0) for series in self.series])
        return lines_in_noise(noise, self.grid.times, self.grid.sfreq)

    def errors(self, cleaning: np.ndarray) -> np.ndarray:
        """Give the standard error of each condition's average, after a matrix has cleaned it."""
        variances = []
        for weights, series in zip(self.weights, self.series, strict=True):
            shares, series = weights / weights.sum(), series @ cleaning.T
            variances.append(shares**2 / (1 - shares + 1e-12) @ (series - shares @ series) ** 2)
        return np.sqrt(self.layout.matrix**2 @ variances)

    def scores(self, filters: np.ndarray) -> list[np.ndarray]:
        """Give each cell's scores, given a row of weights for each condition."""
        return [*map(np.matmul, self.series, filters[self.layout.owners])]

    def _as_scores(self, scores: list[np.ndarray]) -> list[Scores]:
        places = [self.layout.places[cell.trials] for cell in self.layout.cells]
        return [*map(Scores, scores, self.weights, places)]

    def means_of(self, scores: list[np.ndarray]) -> Means:
        """Give the conditions' means, from each cell's scores."""
        return trial_means(self._as_scores(scores)).combined(self.layout.matrix)

    def means(self, filters: np.ndarray) -> Means:
        """Give the conditions' means, given a row of weights for each."""
        return self.means_of(self.scores(filters))

    def pool(self, scores: list[np.ndarray]) -> Scores:
        """Join the scores of the pooled cells."""
        pairs = zip(self._as_scores(scores), self.layout.cells, strict=True)
        return Scores(*map(np.concatenate, zip(*(s for s, c in pairs if c.pooled), strict=True)))

    def _fields(self, filters: np.ndarray, picks: list[int]) -> list[np.ndarray]:
        """Give each cell's (trials, channels, outputs) in µV or its like.

        The first output is the condition's filter's. The others are of that filter at other
        times, and sample the noise in its band.
        """
        known, fields = {}, []
        for cell, own in zip(self.layout.cells, filters[self.layout.owners], strict=True):
            if (key := (cell.lag, own.tobytes())) not in known:
                # Turned through a longer span, a window and its baseline would pass other noise.
                used = np.trim_zeros(own, "b")
                turns = spread(len(used), _NOISE_TIMES + 1)[:-1]
                moved = np.zeros((len(turns), len(own)))
                moved[:, : len(used)] = [np.roll(used, turn) for turn in turns]
                known[key] = filter_outputs(self.sweeps, self.grid, moved, picks, cell.lag)
            fields.append(known[key][cell.trials])
        return fields

    def through_cap(
        self, filters: np.ndarray, picks: list[int], unwanted: np.ndarray | None = None
    ) -> list[np.ndarray] | None:
        """Give the scores through a spatial filter, or None where that is no quieter.

        Its weights suit the frequencies that ``filters`` pass. The pooled mean of the scores is
        that in the derivation.
        """
        cells, fields = self.layout.cells, self._fields(filters, picks)
        pooled = self.pool(self.scores(filters))
        known = np.concatenate([*itertools.compress(fields, [cell.pooled for cell in cells])])
        folds = np.concatenate([np.arange(len(c.trials)) % FOLDS for c in cells if c.pooled])
        mixes = _filters_of_trials(known, pooled, folds, unwanted)
        own_mixes = [mixes[np.arange(len(outputs)) % FOLDS] for outputs in fields]
        relative = [(out[..., 0] * mix).sum(1) for out, mix in zip(fields, own_mixes, strict=True)]
        filtered = self.pool(relative)
        if not _snr(filtered) > abs(_snr(pooled)):
            return None
        return [values * pooled.mean / filtered.mean for values in relative]

    def is_seen(self, filters: np.ndarray) -> bool:
        """Tell whether all trials together have a score that differs from zero."""
        return abs(_snr(self.pool(self.scores(filters)))) > SEEN


def _filters_of_trials(
    fields: np.ndarray, scores: Scores, folds: np.ndarray, unwanted: np.ndarray | None
) -> np.ndarray:
    """Give, for each fold, the quietest mix of channels that makes 1 of the others' mean field.

    As far as that field is uncertain, the mix stays the derivation that gave the ``scores``.
    """
    weights = scores.weights / scores.weights.mean()
    noise = (fields - np.average(fields, axis=0, weights=weights)) * np.sqrt(weights)[:, None, None]
    whiteners = fold_whiteners(noise, folds, noise.shape[2] / 2)
    # The derivation is the best mix for a field that is shaped like its own noise.
    usual = (np.sqrt(weights) * (scores.values - scores.mean)) @ noise[..., 0]
    means = fold_fields(fields[..., 0], weights, folds, whiteners, usual)
    return np.array([*map(spatial_filter, whiteners, means, itertools.repeat(unwanted))])


def _snr(scores: Scores) -> float:
    error = np.linalg.norm(scores.weights * (scores.values - scores.mean)) / scores.weights.sum()
    return scores.mean / max(float(error), 1e-300)


class Averages:
    """A derivation's average of each condition, with the noise that the model gives it."""

    def __init__(self, averages: list[Average], plain: np.ndarray, unit: float) -> None:
        self.plain, waves = plain, averages[0].grid.take(plain)
        self.waves, self._dof = waves, np.array([average.dof for average in averages])
        self.lines = sorted({freq for average in averages for freq in average.lines})
        self._covariances = unit**2 * np.array([average.covariance for average in averages])

    def errors(self, cleaning: np.ndarray) -> np.ndarray:
        """Give the standard error of each average, after a matrix has cleaned it."""
        return np.sqrt(((cleaning @ self._covariances) * cleaning).sum(axis=2).clip(0))

    def means(self, filters: np.ndarray) -> Means:
        """Give the conditions' values, given a row of weights for each."""
        variances = np.einsum("ki,kij,kj->k", filters, self._covariances, filters)
        return Means.independent((filters * self.waves).sum(axis=1), variances, self._dof)
