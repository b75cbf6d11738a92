"""The weighted average of a mix of channels, with its noise and what else is locked."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from ..protocols import Component, Protocol, level_of
from ..recording import Sweeps, far_fields, spread
from ._noise import Grid, mean_and_noise, noise_covariance, smooth_basis, sweep_weights, whitening
from ._nuisance import (
    artifact_shapes,
    far_field_shapes,
    mains_shapes,
    neighbour_shapes,
    ringing_shapes,
    without_mains,
)

#: The samples that a peak gets for each of its widths.
_PER_WIDTH = 2.2
#: The baseline and the time after the response that are used, in s, and in a peak's widths.
_BASELINE, _AFTER, _IN_WIDTHS = 0.05, 0.045, 25
#: The gap that is kept from an artifact, in s.
_GAP = 0.0008
#: The noise of an average is at least this share of its swing: no model is more exact.
_FLOOR = 5e-4
#: In the band of a peak, noise has about this many independent values for each of its widths.
_VALUES_PER_WIDTH = 0.3
#: How much of one average, in s, is wanted to show its noise.
_QUIET = 0.06
#: How far from the stimulus that is sought, in s: so much before, and twice that after.
_FAR = 0.15
#: The sharp waves are over this many widths after the first.
_SHARP_END = 7
#: From this many rows on, the noise is measured at each latency as well as modelled.
ENOUGH_ROWS = 5


@dataclass(frozen=True, eq=False)
class Average:
    """One mix of channels on a grid, in µV or its like."""

    grid: Grid
    mean: np.ndarray
    #: The weight of each sweep.
    weights: np.ndarray
    #: Rows that vary as the noise of ``mean`` does. None for a single average.
    rows: np.ndarray
    #: The covariance of that noise, and the degrees of freedom behind it.
    covariance: np.ndarray
    dof: float
    #: As columns: what the apparatus adds, and what other generators add.
    technical: np.ndarray
    neural: np.ndarray
    #: The mains lines among them, in Hz.
    lines: list[float]

    @cached_property
    def matrix(self) -> np.ndarray:
        """What whitens the noise and all that is locked but no response."""
        return whitening(self.covariance, np.hstack([self.technical, self.neural]))

    def white(self, data: np.ndarray) -> np.ndarray:
        """Whiten the last axis."""
        return data @ self.matrix.T

    def apparatus(self, response: np.ndarray) -> np.ndarray:
        """Estimate offset, tail, ringing and mains, given the response on the grid."""
        rest = self.matrix.T @ self.white(self.mean - response)
        return self.technical @ (self.technical.T @ rest)


class Stretch:
    """The part of the sweeps that holds a group of components, clear of all stimuli."""

    def __init__(
        self,
        sweeps: Sweeps,
        protocol: Protocol,
        group: tuple[Component, ...],
        delays: tuple[float, ...] = (0.0,),
        end: float | None = None,
        until: float = np.inf,
    ) -> None:
        self.sweeps, self.protocol, self.group, self.delays = sweeps, protocol, group, delays
        main, pulse = group[0], sweeps.pulse
        self.is_cortical = level_of(main) == "cortical"
        self.end = end or max(group[-1].window[1], protocol.window[1] * self.is_cortical)
        before, after = (min(span, _IN_WIDTHS * main.width) for span in (_BASELINE, _AFTER))
        # The baseline starts once the response to the stimulus before is over.
        previous = max(pulse.before, -sweeps.period)
        first = max(-before, previous + protocol.window[1] + _AFTER / 2)
        last = min(self.end + after, sweeps.limit, until)
        spans = [(first, pulse.start - _GAP), (pulse.stop + _GAP, last)]
        self.grid = Grid(sweeps.times, sweeps.sfreq, spans, _PER_WIDTH / main.width)
        #: The times between the artifact and the next stimulus.
        self.clear = self.grid.times[self.grid.runs[1]]

    @cached_property
    def _ringing(self) -> np.ndarray:
        used = self.sweeps.times[self.grid.index]
        shapes = ringing_shapes(self.sweeps, used.ravel()).reshape(*used.shape, -1).mean(axis=1)
        values, vectors = np.linalg.eigh(shapes @ shapes.T)
        kept = values > 1e-14 * values[-1]
        return vectors[:, kept] * np.sqrt(values[kept])

    @cached_property
    def _far(self) -> np.ndarray:
        return far_fields(self.sweeps.channels)

    @cached_property
    def _any_response(self) -> np.ndarray:
        """Columns whose random sum is a response of size 1: sharp at first, then broad."""
        main, times = self.group[0], self.grid.times
        sharp = smooth_basis(times, (main.window[0], main.window[1] + 4 * main.width), main.width)
        broad = smooth_basis(times, (main.window[0], self.end + _AFTER / 2), 2 * main.width)
        return np.vstack(
            [sharp, broad, smooth_basis(times, (self.end, times[-1]), 4 * main.width)]
        ).T

    def series(self, vector: np.ndarray) -> np.ndarray:
        """Give each sweep of a mix of channels on the grid, in µV."""
        data, weights = self.sweeps.data, vector / self.sweeps.units
        used = np.flatnonzero(weights)
        if len(used) > 3:
            return self.grid.take(weights @ data)
        return reduce(np.add, (weights[row] * self.grid.take(data[:, row]) for row in used))

    def average(self, vector: np.ndarray, far: bool = True, singly: bool = False) -> Average:
        """Average and model a mix of the channels, with or without allowing for far fields.

        ``singly`` models the noise of single sweeps, with the mains that an average cancels.
        """
        series = self.series(vector)
        series -= series.mean(axis=1, keepdims=True)
        weights = sweep_weights([series], self.grid)
        mean, rows = mean_and_noise(series, weights)
        if singly and len(rows) < len(series) > 1:
            some = spread(len(series), len(rows))
            rows = (series[some] - mean) * np.sqrt(weights[some, None] / weights.sum())
        return self.model(mean, rows, weights, vector, far)

    def _differences(self, vector: np.ndarray, weights: np.ndarray) -> list[np.ndarray]:
        """Give the noise of a few replications from all their length, since there is little."""
        sweeps, pulse = self.sweeps, self.sweeps.pulse
        spans = [
            (max(-_FAR, pulse.before + _AFTER), pulse.start - _GAP),
            (pulse.stop + _GAP, min(sweeps.limit, _FAR)),
        ]
        grid = Grid(sweeps.times, sweeps.sfreq, spans, self.grid.sfreq)
        series = grid.take(vector / sweeps.units @ sweeps.data)
        rows = mean_and_noise(series - series.mean(axis=1, keepdims=True), weights)[1]
        return [rows[:-1, run] for run in grid.runs]  # the last follows from the others

    def _quiet(self, vector: np.ndarray) -> list[np.ndarray]:
        """Give the parts of one average that hold the least of a response."""
        sweeps, main, pulse = self.sweeps, self.group[0], self.sweeps.pulse
        first = max(-_FAR, pulse.before + self.protocol.window[1] + _AFTER)
        missing = _QUIET - max(pulse.start - max(first, sweeps.times[0]), 0)
        last = min(sweeps.times[-1], sweeps.limit, 2 * _FAR)
        cut = np.clip(
            last - missing,
            main.latency + _SHARP_END * main.width,
            self.protocol.window[1] + _AFTER / 2,
        )
        spans = [(first, pulse.start - _GAP), (min(cut, last - 8 / self.grid.sfreq), last)]
        grid = Grid(sweeps.times, sweeps.sfreq, spans, self.grid.sfreq)
        wave = without_mains(grid.times, grid.take(vector / sweeps.units @ sweeps.mean))
        return [wave[None, run] for run in grid.runs]

    def model(
        self,
        mean: np.ndarray,
        rows: np.ndarray,
        weights: np.ndarray,
        vector: np.ndarray,
        far: bool = True,
    ) -> Average:
        """Model an average of the mix ``vector``, given rows of its noise.

        ``far`` allows for far fields, where the cortex is searched.
        """
        sweeps, grid = self.sweeps, self.grid
        if len(rows) >= ENOUGH_ROWS:
            segments = [rows[-60:, run] for run in grid.runs]
        else:
            segments = self._differences(vector, weights) if len(rows) else self._quiet(vector)
        covariance = noise_covariance(segments, grid, _FLOOR * np.ptp(mean) or 1.0)
        seconds = sum(one.size for one in segments) / grid.sfreq
        dof = _VALUES_PER_WIDTH * seconds / self.group[0].width
        sizes = vector * [sweeps.history.artifact.get(name, 0.0) for name in sweeps.names]
        # Channels' artifacts differ in shape, so they never cancel in full.
        artifact = abs((sizes / sweeps.units).sum()) + np.linalg.norm(sizes / sweeps.units) / 10
        technical = artifact_shapes(grid, mean, float(artifact), self._ringing)
        neural = neighbour_shapes(sweeps, grid.times)
        if far and self.is_cortical:
            leak = self._far @ vector
            neural = np.hstack(
                [neural, far_field_shapes(self.protocol, grid.times, leak, self.delays)]
            )
        size = np.ptp(mean[grid.times > self.group[0].window[0]]) / 2
        others = np.hstack([technical, neural, size * self._any_response])
        mains, lines = mains_shapes(sweeps, grid, mean, covariance, others)
        return Average(
            grid=grid,
            mean=mean,
            weights=weights,
            rows=rows,
            covariance=covariance,
            dof=max(dof, 3.0),
            technical=np.hstack([technical, mains]),
            neural=neural,
            lines=lines,
        )
