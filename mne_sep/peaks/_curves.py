"""The waveforms that the peaks were measured on, for plots. Arrays only."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy

from ..model import Grid, Reading
from ..recording import Sweeps

#: The most replications that are drawn.
_MOST_PARTS = 8


@dataclass(frozen=True, eq=False)
class Curve:
    """One derivation's weighted average, less offset, tail, ringing and mains, in SI units."""

    kind: str
    #: NaN marks the gap that the artifact leaves.
    times: np.ndarray
    mean: np.ndarray
    #: The odd and the even sweeps, or the replicated averages.
    parts: np.ndarray
    replicated: bool
    #: The plain average, at the times of the sweeps.
    plain: np.ndarray

    def at(self, time: float) -> float:
        """Give the height of the average as it is drawn."""
        drawn = np.isfinite(self.times)
        return float(np.interp(time, self.times[drawn], self.mean[drawn]))


def make_curve(sweeps: Sweeps, reading: Reading, end: float) -> Curve:
    """Give a derivation's curve to ``end`` or further, the way round that its name has it."""
    vector, fitted = reading.derivation.vector(sweeps.names), reading.average.grid
    spans = [sweeps.times[fitted.index[run].ravel()[[0, -1]]] for run in fitted.runs if len(run)]
    spans[-1][1] = max(spans[-1][1], min(end, sweeps.limit))
    grid = Grid(sweeps.times, sweeps.sfreq, [(a, b) for a, b in spans], fitted.sfreq)
    # An early wave is fitted in a part of the sweep. Beyond that, only the offset is known.
    apparatus = np.interp(grid.times, fitted.times, reading.apparatus)
    rows, weights = np.flatnonzero(vector), reading.average.weights
    count, replicated = len(weights), sweeps.nave is not None
    n_parts = 0 if count == 1 else min(count, _MOST_PARTS) if replicated else 2
    shares = np.vstack(
        [weights, *(weights * (np.arange(count) % n_parts == k) for k in range(n_parts))]
    )
    shares /= np.maximum(shares.sum(axis=1, keepdims=True), 1e-300)
    waves = grid.take(
        np.sum([vector[row] * (shares @ sweeps.data[:, row]) for row in rows], axis=0)
    )
    waves -= waves[:, : len(fitted.times)].mean(axis=1, keepdims=True)
    waves -= sweeps.units[rows[0]] * apparatus
    times: list = []
    smooth = []
    for run in (run for run in grid.runs if len(run) > 3):
        fine = np.linspace(grid.times[run[0]], grid.times[run[-1]], 4 * len(run) - 3)
        values = scipy.interpolate.CubicSpline(grid.times[run], waves[:, run], axis=1)(fine)
        times += [fine, [np.nan]]
        smooth += [values, np.full((len(waves), 1), np.nan)]
    joined = np.hstack(smooth)[:, :-1]
    return Curve(
        kind=sweeps.channels[rows[0]].kind,
        times=np.concatenate(times)[:-1],
        mean=joined[0],
        parts=joined[1:],
        replicated=replicated,
        plain=vector @ sweeps.mean,
    )
