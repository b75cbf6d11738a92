"""Peaks without a template: what the waveform can be, given its average. Arrays only.

The waveform is taken as the protocol's model at an unknown latency, width and size,
plus a smooth departure from it. In much noise this acts as a matched filter; in
little, the departure takes over and the peak is that of the average itself.
"""

import functools
from dataclasses import dataclass

import numpy as np
import scipy

from ..prepare._noise import smooth_basis, thin_svd
from ..protocols import SHAPES, Component, model_wave
from ._average import Average

_DRAWS = 400


@dataclass(frozen=True)
class Estimate:
    """One peak, with the polarity of the protocol."""

    found: bool = False
    latency: float = np.nan
    latency_ci: tuple[float, float] = (np.nan, np.nan)
    amplitude: float = np.nan
    amplitude_ci: tuple[float, float] = (np.nan, np.nan)
    #: The size of the peak in standard deviations of the noise.
    score: float = 0.0


@functools.cache
def _normal(rows: int, columns: int) -> np.ndarray:
    """Give fixed draws, so that the same input has the same answer."""
    half = np.random.default_rng(0).standard_normal((rows // 2, columns))
    return np.vstack([half, -half])


def scan_pvalue(score: float, filters: np.ndarray, dof: float) -> float:
    """Give the chance that the best of these unit filters reaches ``score`` in noise.

    ``filters`` is (shapes, latencies, samples). This is Rice's bound on crossings
    along the latencies, with a term for the area that several shapes sweep out.
    """
    along = np.linalg.norm(np.diff(filters, axis=1), axis=2).sum(axis=1).mean()
    across = np.linalg.norm(np.diff(filters, axis=0), axis=2).sum(axis=0).mean()
    z = max(-scipy.special.ndtri(max(scipy.special.stdtr(dof, -score), 1e-300)), 0)
    crossings = (along + across) / (2 * np.pi) + along * across * z / (2 * np.pi) ** 1.5
    return float(scipy.special.ndtr(-z) + crossings * np.exp(-(z**2) / 2))


def crest(
    waves: np.ndarray, times: np.ndarray, allowed: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Give the time and height of each row's highest allowed local maximum, or NaN.

    A parabola through three samples places it more finely than they are spaced.
    """
    left, mid, right = waves[:, :-2], waves[:, 1:-1], waves[:, 2:]
    local = (mid > left) & (mid >= right) & allowed[..., 1:-1]
    top = np.where(local, mid, -np.inf).argmax(axis=1)
    rows = np.arange(len(waves))
    a, b, c = left[rows, top], mid[rows, top], right[rows, top]
    offset = 0.5 * (a - c) / np.where(local[rows, top], a - 2 * b + c, np.nan)
    return times[top + 1] + offset * (times[1] - times[0]), b - 0.25 * (a - c) * offset


def _summary(latency: np.ndarray, height: np.ndarray, polarity: int, score: float) -> Estimate:
    """Sum up the draws. A peak that most of them lack is not found."""
    real = np.isfinite(latency)
    if real.mean() < 0.8:
        return Estimate(score=score)
    when = np.percentile(latency[real], (50, 2.5, 97.5)).tolist()
    size = np.percentile(polarity * height[real], (50, 2.5, 97.5)).tolist()
    return Estimate(True, when[0], (when[1], when[2]), size[0], (size[1], size[2]), score)


def _unit(rows: np.ndarray) -> np.ndarray:
    return rows / np.maximum(np.linalg.norm(rows, axis=-1, keepdims=True), 1e-300)


class Scan:
    """A matched filter for one group of components, over latencies and widths."""

    def __init__(self, average: Average, group: tuple[Component, ...], sign: int) -> None:
        self.average, self.group = average, group
        times, main = average.grid.times, group[0]
        self.data = sign * average.whitener(average.mean)
        after = times[average.grid.runs[1]]
        self.window = (
            max(main.window[0], after[0] + 0.0005),
            min(main.window[1], after[-1] - 0.001),
        )
        count = max(3, round((self.window[1] - self.window[0]) / (main.width / 3)))
        self.latencies = np.linspace(*self.window, count)
        self.shapes = average.whitener(self._models(times))
        self.scores = _unit(self.shapes) @ self.data
        self.score = float(self.scores.max())
        self.pvalue = scan_pvalue(self.score, _unit(self.shapes), average.dof)

    def _models(self, times: np.ndarray) -> np.ndarray:
        where = self.latencies[:, None]
        return np.array([model_wave(self.group, times, where, *s) for s in SHAPES])

    def _departures(self, times: np.ndarray, end: float) -> np.ndarray:
        """Give the rows whose random sum is a departure from a model of height 1."""
        width, start = self.group[0].width, self.window[0]
        parts = (
            (0.45, 0.14, start - width, self.group[-1].window[1] + width),
            (0.9, 0.25, start - 2 * width, end),
            (2.2, 0.45, start + width, self.average.grid.times[-1] + 2 * width),
        )
        return np.vstack([size * smooth_basis(times, (a, b), f * width) for f, size, a, b in parts])

    def draws(self, end: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Draw waveforms from the posterior: times, waves, and their models' latency."""
        average, main = self.average, self.group[0]
        basis = average.whitener(self._departures(average.grid.times, end))
        left, spectrum, axes = thin_svd(basis)
        shapes = self.shapes.reshape(-1, len(self.data))
        inner, seen = shapes @ axes.T, axes @ self.data
        outer = shapes - inner @ axes
        guess = self.score / np.linalg.norm(shapes[self.scores.argmax()])
        gains = guess * np.geomspace(0.25, 2.5, 14)
        variance = 1 + np.outer(gains, spectrum) ** 2
        # The log posterior of each gain (rows) and model (columns).
        match = (seen / variance) @ inner.T + outer @ self.data
        energy = (1 / variance) @ (inner**2).T + (outer**2).sum(axis=1)
        rest = (seen**2 / variance + np.log(variance)).sum(axis=1, keepdims=True)
        odds = gains[:, None] * match - (gains[:, None] ** 2 * energy + rest) / 2
        latencies = np.tile(self.latencies, len(SHAPES))
        odds -= 0.5 * ((latencies - main.latency) / (0.4 * np.ptp(main.window))) ** 2
        mass = np.cumsum(np.exp(odds - odds.max()))
        chosen = np.searchsorted(mass, (np.arange(_DRAWS) + 0.5) / _DRAWS * mass[-1])
        row, model = np.unravel_index(chosen, odds.shape)
        gain = gains[row, None]
        centre = gain * spectrum * (seen - gain * inner[model]) / variance[row]
        weights = centre + _normal(_DRAWS, len(spectrum)) / np.sqrt(variance[row])
        last = min(max(c.window[1] for c in self.group), average.grid.times[-1])
        times = np.arange(self.window[0] - main.width / 3, last + main.width, main.width / 6)
        waves = self._models(times).reshape(-1, len(times))[model]
        waves += weights @ (left.T @ self._departures(times, end))
        return times, gain * waves, latencies[model]

    def follower_pvalue(self, component: Component, latency: float) -> tuple[float, float]:
        """Test for a following peak, beyond what the first alone explains."""
        average, main = self.average, self.group[0]
        times = average.grid.times
        lag = component.lag or (0, 0)
        first = np.array([model_wave((main,), times, latency, s) for s in (0.8, 1.4)])
        known = np.linalg.qr(average.whitener(first).T)[0]
        where = latency + np.linspace(lag[0], lag[1], 16)[:, None]
        bumps = np.array([model_wave((component,), times, where, s) for s in (0.6, 1.2)])
        filters = average.whitener(bumps)
        filters = _unit(filters - filters @ known @ known.T)
        score = float((filters @ self.data).max())
        return scan_pvalue(score, filters, average.dof), score

    def estimates(self, alpha: float, end: float) -> list[Estimate]:
        """Estimate the group's peaks. Each is found only if noise cannot explain it."""
        missing = [Estimate(score=self.score)] + [Estimate()] * (len(self.group) - 1)
        if self.pvalue > alpha or self.window[1] <= self.window[0]:
            return missing
        main = self.group[0]
        times, waves, model = self.draws(end)
        waves *= self.average.scale
        inside = (times >= self.window[0]) & (times <= self.window[1])
        # A wiggle beside a far larger wave is no peak.
        relief = main.polarity * (waves - np.median(waves, axis=1, keepdims=True))
        tall = relief > 0.12 * np.abs(relief).max(axis=1, keepdims=True)
        near = np.abs(times - model[:, None]) < 2.5 * main.width
        latency, height = crest(main.polarity * waves, times, inside & tall & near)
        found = [_summary(latency, height, main.polarity, self.score)]
        for component in self.group[1:]:
            if not found[-1].found:
                found.append(Estimate())
                continue
            lag = times - latency[:, None]
            low, high = component.lag or (0, 0)
            inside = (times >= component.window[0]) & (times <= component.window[1])
            allowed = inside & (lag >= low) & (lag <= high)
            latency, height = crest(component.polarity * waves, times, allowed)
            pvalue, score = self.follower_pvalue(component, found[-1].latency)
            summary = _summary(latency, height, component.polarity, score)
            found.append(summary if pvalue <= 0.05 else Estimate(score=score))
        return found
