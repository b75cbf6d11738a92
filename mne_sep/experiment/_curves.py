"""Each condition's curve, with the fit that its marks lie on. Arrays only."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..model import Grid, bumps, sinusoids
from ..peaks import Curve
from ._trials import Averages, Trials


def average_curves(pooled: Curve, grid: Grid, source: Trials | Averages) -> list[Curve]:
    """Give each condition's average, less mains and what the pooled curve is rid of."""
    mean = grid.take(pooled.uncleaned)
    shown, before = ~(pooled.times > grid.times[-1]), grid.runs[0 if len(grid.runs[0]) else 1]
    times, drawn = pooled.times[shown], np.isfinite(pooled.times)
    clean = np.interp(grid.times, pooled.times[drawn], pooled.average[drawn])
    # Mains that is not locked to the stimulus is left in each condition by another amount.
    mains = sinusoids(source.lines, grid.times)
    fitted = np.linalg.pinv(np.column_stack([mains, clean / np.ptp(clean), np.ones(len(clean))]))
    cleaning = np.eye(len(clean)) - mains @ fitted[:-2]
    cleaning -= cleaning[before].mean(axis=0)
    curves = []
    for wave, error in zip(source.waves, source.errors(cleaning), strict=True):
        average = pooled.average[shown] + np.interp(times, grid.times, cleaning @ (wave - mean))
        curve = replace(pooled, times=times, mean=average, average=average)
        error = np.interp(times, grid.times, error)
        curves.append(replace(curve, parts=np.empty((0, len(times))), error=error))
    return curves


def with_fit(
    curve: Curve, fit: np.ndarray, marks: np.ndarray, widths: np.ndarray, others: list[float]
) -> Curve:
    """Put a fit around some marks on a curve, bent as little as makes it pass through them.

    ``marks`` has rows of time and height. ``others`` are the times of marks with their own fit.
    """
    drawn = np.isfinite(curve.times)
    times, (at, heights) = curve.times[drawn], marks.T
    shapes = bumps(times, at, widths)
    design = np.transpose([np.interp(at, times, shape) for shape in shapes])
    sizes = np.linalg.lstsq(design, heights - np.interp(at, times, fit[drawn]), rcond=None)[0]
    distance = np.abs(times[:, None] - at).min(axis=1)
    own = (times > at.min() - 2 * widths[0]) & (times < at.max() + 2 * widths[-1])
    own &= distance < np.abs(times[:, None] - others).min(axis=1, initial=np.inf)
    mean = curve.mean.copy()
    mean[np.flatnonzero(drawn)[own]] = (fit[drawn] + sizes @ shapes)[own]
    return replace(curve, mean=mean)
