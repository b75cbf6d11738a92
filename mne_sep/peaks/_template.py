"""Latency shift and gain against the subject's own response. Arrays only."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy

from ..prepare._noise import Grid, Whitener, smooth_basis, thin_svd
from ..prepare._sweeps import Sweeps
from ..protocols import Component, Protocol
from ._average import Average, make_grid, model_noise, weigh
from ._posterior import scan_pvalue


@dataclass(frozen=True)
class Fit:
    """How a response differs from its template."""

    shift: float
    shift_ci: tuple[float, float]
    gain: float
    gain_ci: tuple[float, float]
    score: float
    pvalue: float
    #: Whether the best shift lies at the end of those that were tried.
    at_edge: bool


def spatial_whitener(residual: np.ndarray, means: np.ndarray) -> np.ndarray:
    """Give rows that mix channels into independent ones, as many as their rank."""
    steps = (residual[..., 2:] - residual[..., :-2]).transpose(1, 0, 2).reshape(len(means), -1)
    if len(residual) == 1:  # an average: its own roughness stands in for the noise
        steps = np.diff(means, n=2)
    gram = steps @ steps.T + 1e-8 * means @ means.T
    scale = np.sqrt(np.diag(gram))
    values, vectors = np.linalg.eigh(gram / np.outer(scale, scale))
    keep = values > 0.003  # a direction without noise holds only remnants of the artifact
    return (vectors[:, keep] / scale[:, None]).T


def whiten_channels(sweeps: Sweeps, protocol: Protocol) -> tuple[np.ndarray, list[Average]]:
    """Give the mixing of the channels, and the average of each independent one."""
    grid = make_grid(sweeps, protocol)
    means, residual = weigh(sweeps, grid)
    mixing = spatial_whitener(residual, means)
    means, residual = mixing @ means, mixing @ residual
    return mixing, [
        model_noise(sweeps, grid, protocol, mean, residual[:, row], mixing[row])
        for row, mean in enumerate(means)
    ]


def denoise(
    template: np.ndarray,
    grid: Grid,
    whitener: Whitener,
    window: tuple[float, float],
    width: float,
    noise: float | None = None,
) -> tuple[scipy.interpolate.CubicSpline, float]:
    """Smooth a template as far as its own noise demands.

    Give it as a function of time, and its whitened product with the true waveform.
    Noise in a template would otherwise pull every gain down. ``noise`` is its whitened
    variance, by default measured on what no response can be.
    """
    fine = np.arange(window[0] - 0.02, window[1] + 0.03, width / 4)
    # The sharp waves come first, and the later ones are ever broader.
    start, length = window[0], window[1] - window[0]
    parts = ((0.45, 0.3, 0.4), (0.9, 0.8, 0.6), (2.2, 1.3, 1.2))

    def basis(times: np.ndarray) -> np.ndarray:
        spans = [(size, (start, start + share * length), f * width) for f, size, share in parts]
        return np.vstack([size * smooth_basis(times, span, sd) for size, span, sd in spans])

    left, spectrum, axes = thin_svd(whitener(basis(grid.times)))
    white = whitener(template)
    seen = axes @ white
    if noise is None:
        rest = white - seen @ axes
        free = np.maximum(1 - (axes**2).sum(axis=0), 0)
        noise = (
            float(np.median((rest**2 / np.maximum(free, 0.3))[free > 0.3])) / 0.455
            if (free > 0.3).sum() > 5
            else 0.0
        )
    power = spectrum**2 * max((seen**2 - noise).sum(), 1e-3 * (seen**2).sum()) / (spectrum**2).sum()
    wiener = power / (power + noise + 1e-5 * power[0] + 1e-300)
    wave = (left @ (wiener * seen / spectrum)) @ basis(fine)
    energy = max(wiener @ (seen**2 - noise), 0.2 * wiener @ seen**2)
    return scipy.interpolate.CubicSpline(fine, wave, extrapolate=False), float(energy)


def filter_bank(
    templates: np.ndarray,
    averages: list[Average],
    window: tuple[float, float],
    width: float,
    shifts: np.ndarray,
    noise: float | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Give whitened unit filters for each shift, and their output at a gain of 1."""
    rows, energy = [], 0.0
    for template, average in zip(templates, averages, strict=True):
        wave, part = denoise(
            template / average.scale, average.grid, average.whitener, window, width, noise
        )
        times = average.grid.times - np.append(0, shifts)[:, None]
        rows.append(average.whitener(np.nan_to_num(wave(times))))
        energy += part
    bank = np.hstack(rows)
    norms = np.linalg.norm(bank, axis=1)
    if not norms[0] > 0:
        raise ValueError("The template is flat where the response lies; check its times.")
    norms = np.maximum(norms, 1e-6 * norms[0])
    return bank[1:] / norms[1:, None], energy * norms[1:] / norms[0] ** 2


def shift_range(main: Component) -> np.ndarray:
    """List the shifts to try."""
    reach = 0.3 * main.latency
    return np.linspace(-reach, reach, 2 * round(reach / (main.width / 7)) + 1)


def estimate(
    scores: np.ndarray, unit: np.ndarray, shifts: np.ndarray, sharpness: float = 1.0
) -> tuple[float, tuple[float, float], float, tuple[float, float]]:
    """Give shift and gain, each with its interval, from the filters' outputs."""
    if scores.max() > 12:  # the posterior is narrower than the grid
        top = shifts[scores.argmax()]
        step = shifts[1] - shifts[0]
        fine = np.linspace(max(top - 3 * step, shifts[0]), min(top + 3 * step, shifts[-1]), 301)
        scores, unit = scipy.interpolate.CubicSpline(shifts, [scores, unit], axis=1)(fine)
        prior, shifts = np.zeros(len(fine)), fine
    else:
        prior = -0.5 * (shifts / (0.4 * shifts[-1])) ** 2
    odds = sharpness * scores**2 / 2 + prior
    weight = np.exp(odds - odds.max()) * scipy.special.ndtr(scores) + 1e-300
    weight /= weight.sum()
    shift, low, high = np.interp((0.5, 0.025, 0.975), weight.cumsum() - weight / 2, shifts)
    # The best shift's gain is inflated by the search. Its mean over all shifts is not.
    gain = float(weight @ (scores / unit))
    error = 1.96 * np.sqrt(weight @ unit**-2.0 / sharpness)
    return float(shift), (float(low), float(high)), gain, (gain - error, gain + error)


def fit_template(
    templates: np.ndarray, averages: list[Average], window: tuple[float, float], main: Component
) -> Fit:
    """Fit by generalized least squares. Both inputs hold the same mixed channels."""
    shifts = shift_range(main)
    bank, unit = filter_bank(templates, averages, window, main.width, shifts)
    scores = bank @ np.concatenate([one.whitener(one.mean) for one in averages])
    dof = averages[0].dof
    sharpness = (1.96 / scipy.special.stdtrit(dof, 0.975)) ** 2
    pvalue = scan_pvalue(scores.max(), bank[None], dof)
    edge = scores.argmax() in (0, len(shifts) - 1) and scores.max() > 5
    return Fit(*estimate(scores, unit, shifts, sharpness), float(scores.max()), pvalue, bool(edge))
