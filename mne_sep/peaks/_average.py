"""The weighted average of each derivation, with its noise. Arrays only."""

from dataclasses import dataclass

import numpy as np

from ..prepare._mains import sinusoids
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
    spans = [(first, pulse.start - 0.001), (pulse.stop + 0.001, min(end + after, sweeps.limit))]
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


def weigh(sweeps: Sweeps, grid: Grid, run: int = 1) -> tuple[np.ndarray, np.ndarray]:
    """Give the weighted mean of each channel on the grid, and rows of its noise."""
    data = grid.take(sweeps.data)
    data -= data.mean(axis=2, keepdims=True)
    return residual_rows(data, sweep_weights(data, grid), run)


def _allow_for_mains(
    whitener: Whitener,
    sweeps: Sweeps,
    grid: Grid,
    protocol: Protocol,
    weights: np.ndarray,
    mean: np.ndarray,
) -> None:
    """Count locked mains as noise, of the size that it has away from the response.

    A response has power at the mains frequency too, and would lose its shape with it.
    """
    lines = locked_lines(sweeps, grid)[0]
    if not len(lines):
        return
    wide = make_grid(sweeps, protocol, 0.1, 0.2)
    quiet = (wide.times < 0) | (wide.times > protocol.window[1] + 0.01)
    if quiet.sum() < 0.06 * wide.sfreq:
        remove_mains(whitener, lines, grid, mean[None])
        return
    times, wave = wide.times[quiet], (weights @ wide.take(sweeps.mean))[quiet]
    joined = np.diff(wide.bins[quiet]) == 1
    slopes = np.diff(sinusoids(lines, times), axis=0)[joined]
    fit = np.linalg.lstsq(slopes, np.diff(wave)[joined], rcond=1e-3)[0]
    whitener.remove(sinusoids(lines, grid.times) * np.tile(np.hypot(*fit.reshape(2, -1)), 2))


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
    _allow_for_mains(whitener, sweeps, grid, protocol, weights / size, mean)
    # About one independent value every 5 ms, in the band of the response.
    dof = sum(row.size for row in rows) / grid.sfreq * 200 * ((1 - 1 / len(residual)) or 1)
    return Average(grid, mean, size, whitener, max(dof, 3))


def average_channels(sweeps: Sweeps, protocol: Protocol) -> list[Average]:
    """Average and model each channel by itself."""
    grid = make_grid(sweeps, protocol)
    # A rhythm near a harmonic of the rate averages out more slowly than other noise.
    means, residuals = weigh(sweeps, grid, int(np.clip(len(sweeps.data) // 20, 1, 16)))
    weights = np.eye(len(means))
    return [
        model_noise(sweeps, grid, protocol, mean, residuals[:, row], weights[row])
        for row, mean in enumerate(means)
    ]
