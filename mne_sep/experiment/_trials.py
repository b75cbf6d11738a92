"""The sweeps of each condition in one derivation, and the means of their scores. Arrays only."""

from __future__ import annotations

import itertools
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..model import (
    Average,
    Grid,
    blinded,
    channel_whitener,
    filter_outputs,
    lines_in_noise,
    spatial_filter,
    sweep_weights,
    trusted_field,
)
from ..recording import Channel, Sweeps, spread
from ._means import Means, Scores, trial_means

#: A trial's spatial filter is fitted without it, in so many folds.
_FOLDS = 5
#: The noise across channels is sampled at so many times of each sweep.
_NOISE_TIMES = 8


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
        return replace(
            self, cells=[cell._replace(trials=cell.trials[which::2]) for cell in self.cells]
        )


class Trials:
    """A derivation's sweeps on a grid, in SI units.

    ``measured`` are rows of weights, as on the grid, of what is going to be measured.
    """

    def __init__(
        self, sweeps: Sweeps, layout: Layout, vector: np.ndarray, grid: Grid, measured: np.ndarray
    ) -> None:
        self.sweeps, self.layout, self.grid = sweeps, layout, grid
        whole = vector @ sweeps.data
        by_lag = {}
        for lag in {cell.lag for cell in layout.cells}:
            trials = np.concatenate([cell.trials for cell in layout.cells if cell.lag == lag])
            series, weights = grid.take(whole[:, lag:]), np.zeros(len(whole))
            weights[trials] = self._weights(series[trials], measured) + 1e-12
            by_lag[lag] = series, weights
        self.series = [by_lag[cell.lag][0][cell.trials] for cell in layout.cells]
        self.weights = [by_lag[cell.lag][1][cell.trials] for cell in layout.cells]

    def _weights(self, series: np.ndarray, measured: np.ndarray) -> np.ndarray:
        """Weight each sweep by its noise, apart from what goes with its scores.

        Weights that knew the scores would pull every condition towards the pooled mean.
        """
        series = series - series.mean(axis=1, keepdims=True)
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
        turns = spread(len(self.grid.times), _NOISE_TIMES + 1)[:-1]
        for cell, own in zip(self.layout.cells, filters[self.layout.owners], strict=True):
            if (key := (cell.lag, own.tobytes())) not in known:
                moved = np.array([np.roll(own, turn) for turn in turns])
                known[key] = filter_outputs(self.sweeps, self.grid, moved, picks, cell.lag)
            fields.append(known[key][cell.trials])
        return fields

    def through_cap(self, filters: np.ndarray, picks: list[int]) -> list[np.ndarray] | None:
        """Give the scores through a spatial filter, or None where that is no quieter.

        Their pooled mean is that in the derivation.
        """
        cells, fields = self.layout.cells, self._fields(filters, picks)
        pooled = self.pool(self.scores(filters))
        known = np.concatenate([*itertools.compress(fields, [cell.pooled for cell in cells])])
        folds = np.concatenate([np.arange(len(c.trials)) % _FOLDS for c in cells if c.pooled])
        channels = [self.sweeps.channels[pick] for pick in picks]
        mixes = np.empty((_FOLDS, len(picks)))
        for fold in range(_FOLDS):
            used = folds != fold
            scores, weights = pooled.values[used], pooled.weights[used]
            mixes[fold] = _filter_of_trials(known[used], scores, weights, channels)
        relative = [
            (outputs[..., 0] * mixes[np.arange(len(outputs)) % _FOLDS]).sum(1) for outputs in fields
        ]
        filtered = self.pool(relative)
        if not _snr(filtered) > abs(_snr(pooled)):
            return None
        return [values * pooled.mean / filtered.mean for values in relative]


def _filter_of_trials(
    fields: np.ndarray, scores: np.ndarray, weights: np.ndarray, channels: list[Channel]
) -> np.ndarray:
    """Give the quietest mix of channels that makes 1 of the trials' mean field.

    As far as that field is uncertain, the mix stays the derivation that gave the ``scores``.
    """
    shares = weights / weights.sum()
    mean = np.tensordot(shares, fields, 1)
    noise = (fields - mean) * np.sqrt(shares)[:, None, None]
    samples = noise.swapaxes(0, 1).reshape(len(channels), -1)
    whitener = blinded(channel_whitener(samples, samples.shape[1] / 2), channels)
    field, white = mean[:, 0], noise[..., 0] @ whitener.T
    error = np.sqrt((white**2).sum(axis=0).mean() * shares @ shares)
    # The derivation is the best mix for a field that is shaped like its own noise.
    usual = (np.sqrt(shares) * (scores - shares @ scores)) @ white
    return spatial_filter(whitener, field, trusted_field(whitener @ field, error, usual))


def _snr(scores: Scores) -> float:
    error = np.linalg.norm(scores.weights * (scores.values - scores.mean)) / scores.weights.sum()
    return scores.mean / max(float(error), 1e-300)


class Averages:
    """A derivation's average of each condition, with the noise that the model gives it."""

    def __init__(self, averages: list[Average], waves: np.ndarray, unit: float) -> None:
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
