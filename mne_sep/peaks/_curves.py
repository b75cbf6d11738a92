"""The waveforms that the peaks were measured on, for plots. Arrays only."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy

from ..model import Grid, Measurement
from ..recording import Sweeps

#: The most replications that are drawn.
_MOST_PARTS = 8
#: The points that are drawn for each sample.
_FINER = 4


@dataclass(frozen=True, eq=False)
class Curve:
    """One derivation, less offset, tail, ringing and mains, in SI units."""

    kind: str
    #: NaN marks the gap that the artifact leaves.
    times: np.ndarray
    #: The curve that the peaks are read from: the fitted one, and the average where none is.
    mean: np.ndarray
    #: The weighted average itself.
    average: np.ndarray
    #: The odd and the even sweeps, or the replicated averages.
    parts: np.ndarray
    replicated: bool
    #: The plain average, at the times of the sweeps.
    plain: np.ndarray
    #: The weighted one at those times, with nothing taken out.
    uncleaned: np.ndarray
    #: -1 where the derivation is the other way round than in the protocol.
    sign: int = 1
    #: For a condition, the standard error of ``average``.
    error: np.ndarray | None = None

    @property
    def fitted(self) -> np.ndarray:
        """Where ``mean`` is a fit."""
        return np.isfinite(self.times) & (self.mean != self.average)

    def at(self, time: float) -> float:
        """Give the height of the curve that the peaks are read from."""
        drawn = np.isfinite(self.times)
        return float(np.interp(time, self.times[drawn], self.mean[drawn]))


def _with_fits(times: np.ndarray, average: np.ndarray, found: list[Measurement]) -> np.ndarray:
    """Give each time the fit whose peaks are nearest, where levels share a derivation."""
    mean, nearest = average.copy(), np.full(len(times), np.inf)
    for measured in found:
        if measured.fit is not None and (marks := [p.latency for p in measured.peaks if p.found]):
            distance = np.abs(times[:, None] - marks).min(axis=1)
            own = (
                (distance < nearest)
                & (times >= measured.fit[0][0])
                & (times <= measured.fit[0][-1])
            )
            mean[own] = measured.derivation.sign * np.interp(times[own], *measured.fit)
            nearest[own] = distance[own]
    return mean


def make_curve(sweeps: Sweeps, found: list[Measurement], end: float) -> Curve:
    """Give a derivation's curve to ``end`` or further, the way round that its name has it."""
    first = found[0]
    vector, fitted = first.derivation.vector(sweeps.names), first.average.grid
    spans = [sweeps.times[fitted.index[run].ravel()[[0, -1]]] for run in fitted.runs if len(run)]
    spans[-1][1] = max(spans[-1][1], min(end, sweeps.limit))
    grid = Grid(sweeps.times, sweeps.sfreq, [(a, b) for a, b in spans], fitted.sfreq)
    # An early wave is fitted in a part of the sweep. Beyond that, only the offset is known.
    artifact = np.interp(grid.times, fitted.times, first.artifact)
    rows, weights = np.flatnonzero(vector), first.average.weights
    count, replicated = len(weights), sweeps.nave is not None
    n_parts = 0 if count == 1 else min(count, _MOST_PARTS) if replicated else 2
    shares = np.vstack(
        [weights, *(weights * (np.arange(count) % n_parts == k) for k in range(n_parts))]
    )
    shares /= np.maximum(shares.sum(axis=1, keepdims=True), 1e-300)
    whole = np.sum([vector[row] * (shares @ sweeps.data[:, row]) for row in rows], axis=0)
    waves = grid.take(whole)
    waves = waves - waves[:, : len(fitted.times)].mean(axis=1, keepdims=True)
    waves -= sweeps.units[rows[0]] * artifact
    # The line passes through the marks, so that it has exactly the printed amplitudes.
    marks = np.array([peak.latency for measured in found for peak in measured.peaks if peak.found])
    pieces: list = []
    smooth = []
    for run in (run for run in grid.runs if len(run) > 3):
        start, stop = grid.times[run[[0, -1]]]
        fine = np.linspace(start, stop, _FINER * (len(run) - 1) + 1)
        fine = np.union1d(fine, marks[(marks > start) & (marks < stop)])
        values = scipy.interpolate.CubicSpline(grid.times[run], waves[:, run], axis=1)(fine)
        pieces += [fine, [np.nan]]
        smooth += [values, np.full((len(waves), 1), np.nan)]
    times, joined = np.concatenate(pieces)[:-1], np.hstack(smooth)[:, :-1]
    return Curve(
        kind=sweeps.channels[rows[0]].kind,
        times=times,
        mean=_with_fits(times, joined[0], found),
        average=joined[0],
        parts=joined[1:],
        replicated=replicated,
        plain=vector @ sweeps.mean,
        uncleaned=whole[0],
        sign=first.derivation.sign,
    )
