"""The weighted average of each derivation, with its noise. Arrays only."""

from dataclasses import dataclass

import numpy as np

from ..prepare._noise import (
    Grid,
    Whitener,
    artifact_shapes,
    locked_lines,
    noise_covariance,
    remove_mains,
    residual_rows,
    sweep_weights,
)
from ..prepare._sweeps import Sweeps
from ..protocols import Protocol


@dataclass(frozen=True)
class Average:
    """One channel's average, in units of ``scale``, and what whitens it."""

    grid: Grid
    mean: np.ndarray
    scale: float
    whitener: Whitener
    #: The degrees of freedom behind the noise level.
    dof: float


def make_grid(
    sweeps: Sweeps, protocol: Protocol, before: float = 0.025, after: float = 0.025
) -> Grid:
    """Take the response and some baseline, but no artifact."""
    pulse = sweeps.pulse
    end = max(protocol.window[1], *(c.window[1] for c in protocol.components))
    first = max(-before, end + 0.02 - sweeps.period, pulse.before + end + 0.02)
    spans = [
        (first, pulse.start - 0.001),
        (pulse.stop + 0.001, min(end + after, sweeps.limit)),
    ]
    return Grid(sweeps.times, sweeps.sfreq, spans)


def _quiet_rows(sweeps: Sweeps, weights: np.ndarray, protocol: Protocol) -> list[np.ndarray]:
    """Give the parts of an average that hold no early response."""
    grid = make_grid(sweeps, protocol, 0.15, 0.2)
    mean = weights @ grid.take(sweeps.mean)
    before, after = grid.runs
    late = after[grid.times[after] > protocol.window[1] + 0.01]
    if len(before) > 0.045 * grid.sfreq:
        return [mean[None, before]]
    rows = [mean[None, run] for run in (before, late) if len(run) > 7]
    if sum(row.size for row in rows) > 0.015 * grid.sfreq:
        return rows
    # Nothing is quiet: take the end, which errs on the side of not finding a peak.
    return [mean[None, after[-max(len(after) // 4, 8) :]]]


def weigh(sweeps: Sweeps, grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    """Give the weighted mean of each channel on the grid, and rows of its noise."""
    data = grid.take(sweeps.data)
    data -= data.mean(axis=2, keepdims=True)
    return residual_rows(data, sweep_weights(data, grid))


def model_noise(
    sweeps: Sweeps,
    grid: Grid,
    protocol: Protocol,
    mean: np.ndarray,
    residual: np.ndarray,
    weights: np.ndarray,
) -> Average:
    """Model the noise of the channel that ``weights`` mixes from those of the sweeps."""
    size = float(np.ptp(mean)) or 1.0
    mean, residual = mean / size, residual / size
    rows = [residual[:, run] for run in grid.runs]
    if len(residual) == 1:
        rows = _quiet_rows(sweeps, weights / size, protocol)
    covariance = noise_covariance(rows, grid, 5e-4)
    scale = size / np.maximum(np.abs(weights), 1e-100)
    whitener = Whitener(covariance, artifact_shapes(sweeps, grid, mean[None], scale), soft=True)
    # Lines that only may be locked stay: removing them would distort a clear response.
    remove_mains(whitener, locked_lines(sweeps, grid)[0], grid, mean[None])
    # About one independent value every 5 ms, in the band of the response.
    dof = sum(row.size for row in rows) / grid.sfreq * 200 * ((1 - 1 / len(residual)) or 1)
    return Average(grid, mean, size, whitener, max(dof, 3))


def average_channels(sweeps: Sweeps, protocol: Protocol) -> list[Average]:
    """Average and model each channel by itself."""
    grid = make_grid(sweeps, protocol)
    means, residuals = weigh(sweeps, grid)
    weights = np.eye(len(means))
    return [
        model_noise(sweeps, grid, protocol, mean, residuals[:, row], weights[row])
        for row, mean in enumerate(means)
    ]
