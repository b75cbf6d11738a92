"""The noise covariance across channels, and spatial filters from it. Arrays only."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import scipy

from ..protocols import model_wave
from ..recording import Channel, far_fields, spread
from ._matched import RiceBound, as_normal, unit_rows
from ._noise import mean_and_noise, sweep_weights
from ._window import ENOUGH_ROWS, Window

#: A covariance is pulled to its diagonal by at least this share. An expected field is
#: never exact, and an unchecked mix would stake all on its finest detail.
_LEAST_SHRINKAGE = 0.01
#: A mix with less than this share of the usual noise is empty, as C3-Fz less C4-Fz less
#: C3-C4 is. It holds only remnants of the artifact.
_EMPTY = 1e-3
#: The patterns of a response that are kept: at most so many, down to this share of the first.
_MOST_PATTERNS, _WEAKEST_PATTERN = 3, 0.2
#: The first wave's field power is this many SD above the noise's.
_CLEAR_FIELD = 6.0


def whitening_rows(samples: np.ndarray, independent: float) -> np.ndarray:
    """Give rows that whiten (channels, samples), as many as the channels' rank."""
    covariance = samples @ samples.T / samples.shape[1]
    scale = np.sqrt(np.diag(covariance))
    # The reference electrode is zero.
    scale = np.where(scale > _EMPTY * np.median(scale), scale, scale.max() or 1.0)
    values, vectors = np.linalg.eigh(covariance / np.outer(scale, scale))
    share = min(_LEAST_SHRINKAGE + len(scale) / independent / 3, 1)
    kept = (values > _EMPTY) | (independent < 2 * len(scale))
    return (vectors[:, kept] / np.sqrt((1 - share) * values[kept] + share) / scale[:, None]).T


def blinded(whitener: np.ndarray, channels: list[Channel]) -> np.ndarray:
    """Make a whitener blind to what the whole scalp shares, if that leaves anything."""
    shared = whitener @ far_fields(channels)[0]
    if len(whitener) < 2 or np.linalg.norm(shared) < 1e-6 * np.linalg.norm(whitener):
        return whitener
    return np.linalg.svd(shared[:, None])[0][:, 1:].T @ whitener


class SensorSpace:
    """Some channels, all through the same matched filter, at every time of the sweep.

    Their covariance is thus that of the noise in the band that holds the response.
    """

    def __init__(self, window: Window, rows: list[int]) -> None:
        sweeps, grid, main = window.sweeps, window.grid, window.group[0]
        self.window, self.rows, self.unit = window, rows, sweeps.units[rows, None]
        some = np.array(rows)[spread(len(rows), 8)]
        self.weights = sweep_weights(map(window.channel, some), grid)
        mean, noise = (
            grid.take(part[..., rows, :]) / self.unit
            for part in mean_and_noise(sweeps.data, self.weights)
        )
        mean, noise = (part - part.mean(axis=-1, keepdims=True) for part in (mean, noise))
        # One model serves all: the noise that they have apart, and the largest artifact.
        apart = noise - noise.mean(axis=1, keepdims=True) * (len(rows) > 2)
        pooled = apart[np.arange(len(noise)), np.arange(len(noise)) * 7 % len(rows)]
        loudest = int(np.ptp(mean, axis=1).argmax())
        vector = np.eye(len(sweeps.names))[rows[loudest]]
        self.average = window.model(mean[loudest], pooled, self.weights, vector, far=False)
        self.latencies = np.concatenate(
            [
                np.arange(t[0], t[-1], main.width / 2)
                for t in (grid.times[r] for r in grid.runs)
                if len(t)
            ]
        )
        shapes = model_wave(window.group, grid.times, self.latencies[:, None])
        self.unit_filters = unit_rows(self.average.white(shapes))
        self.filters = self.unit_filters @ self.average.matrix
        self.mean, self.noise = mean @ self.filters.T, noise @ self.filters.T
        self.inside = (self.latencies >= main.window[0]) & (self.latencies <= main.window[1])
        self.measured = len(noise) >= ENOUGH_ROWS

    def _whiten(self, noise: np.ndarray) -> np.ndarray:
        # Filters two widths apart are nearly independent.
        return whitening_rows(np.hstack(list(noise)), noise[:, 0].size / 3)

    @cached_property
    def whitener(self) -> np.ndarray:
        """Rows that whiten the channels. One or two averages tell only their overall level."""
        if self.measured:
            return self._whiten(self.noise)
        quiet = self.noise if len(self.noise) else self.mean[None][..., ~self.inside]
        return np.eye(len(self.rows)) / (np.median(np.abs(quiet)) * 3 / 2 or 1.0)

    def _spread(self, vector: np.ndarray) -> np.ndarray:
        """Give a mix of these channels as one of all channels."""
        full = np.zeros((*vector.shape[:-1], len(self.window.sweeps.names)))
        full[..., self.rows] = vector
        return full

    def _blind(self, whitener: np.ndarray) -> np.ndarray:
        return blinded(whitener, [self.window.sweeps.channels[row] for row in self.rows])

    def beamformer(self, field: np.ndarray) -> tuple[np.ndarray, float] | None:
        """Give the quietest mix that passes a field whole, and the inflation of its noise.

        A mix is quieter on the sweeps that it was fitted to than on others, and the noise
        of the average is like that of others. Two halves show by how much.
        """

        def fit(whitener: np.ndarray) -> np.ndarray:
            whitener = self._blind(whitener)
            return whitener.T @ (whitener @ field)

        vector, inflation = fit(self.whitener), 1.0
        if vector @ field < 1e-6 * np.linalg.norm(self.whitener @ field) ** 2:
            return None
        if self.measured:
            halves = np.array_split(self.noise, 2)
            mixes = [fit(self._whiten(half)) for half in halves]
            power = np.array([[((mix @ half) ** 2).mean() for half in halves] for mix in mixes])
            inflation = max(
                np.sqrt(np.sqrt(power[0, 1] * power[1, 0] / power[0, 0] / power[1, 1])), 1
            )
        return self._spread(vector / (vector @ field)), float(inflation)

    def first_field(self, earliest: float) -> np.ndarray:
        """Give the field at the first clear peak of whitened field power, or at the largest."""
        whitener = self._blind(self.whitener)
        power = ((whitener @ self.mean) ** 2).sum(axis=0)
        allowed = self.inside & (self.latencies >= min(earliest, self.latencies[self.inside][-1]))
        floor = len(whitener) if self.measured else np.median(power[~self.inside])
        tops = np.intersect1d(scipy.signal.find_peaks(power)[0], np.flatnonzero(allowed))
        tops = tops[power[tops] > floor * (1 + _CLEAR_FIELD * np.sqrt(2 / len(whitener)))]
        return self.mean[:, tops[0] if len(tops) else np.where(allowed, power, -1).argmax()]

    def patterns(self, template: np.ndarray, span: tuple[float, float]) -> np.ndarray:
        """Give the few independent mixes that hold a known response, given on the grid in SI."""
        whitener = self._blind(self.whitener)
        during = (self.latencies >= span[0]) & (self.latencies <= span[1])
        white = whitener @ (template / self.unit) @ self.filters[during].T
        left, size, _ = np.linalg.svd(white, full_matrices=False)
        mixes = left[:, size > _WEAKEST_PATTERN * size[0]][:, :_MOST_PATTERNS].T @ whitener
        return self._spread(unit_rows(mixes))

    def pvalues(self) -> np.ndarray:
        """Give each channel's chance of so large a wave of either sign, by itself."""
        quiet = self.noise if len(self.noise) else self.mean[None][..., ~self.inside]
        error = np.sqrt((quiet**2).mean(axis=(0, 2))) + 1e-300
        best = as_normal(np.abs(self.mean[:, self.inside]).max(axis=1) / error, self.average.dof)
        bound = RiceBound(self.unit_filters[None, self.inside])
        return np.array([min(2 * bound.chance(np.full(self.inside.sum(), z)), 1) for z in best])
