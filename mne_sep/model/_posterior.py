"""What the waveform can be, given its average. Arrays only.

The waveform is one of the shapes, at an unknown latency and size, plus a smooth departure
from it. In much noise this acts as a matched filter. In little, the departure takes over,
and the peak is that of the average itself.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np
import scipy

from ..protocols import Component
from ._average import Average
from ._waves import Family

_DRAWS = 400
#: The sizes that are tried, as multiples of the best shape's.
_GAINS = np.geomspace(0.25, 3.0, 12)
#: A size that is this far below a family's least, in log units, is one SD off.
_LEAST_SPREAD = 0.15
#: A peak is there if this share of the draws has it.
_AGREEMENT = 0.75
#: A peak stands out by at least this share of the largest swing.
_PROMINENCE = 0.03
#: A departure takes at most this share off a peak.
_UNDONE = 0.5
#: A peak lies within this many widths of the latency of its shape.
NEAR = 2.0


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


def crest(
    waves: np.ndarray, times: np.ndarray, allowed: np.ndarray, first: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """Give the time and height of each row's highest, or first, allowed local maximum, or NaN.

    A parabola through three samples places it more finely than they are spaced.
    """
    left, mid, right = waves[:, :-2], waves[:, 1:-1], waves[:, 2:]
    local = (mid > left) & (mid >= right) & allowed[..., 1:-1]
    top = (local if first else np.where(local, mid, -np.inf)).argmax(axis=1)
    rows = np.arange(len(waves))
    a, b, c = left[rows, top], mid[rows, top], right[rows, top]
    offset = 0.5 * (a - c) / np.where(local[rows, top], a - 2 * b + c, np.nan)
    return times[top + 1] + offset * (times[1] - times[0]), b - (a - c) * offset / 4


@functools.cache
def _normal(rows: int, columns: int) -> np.ndarray:
    """Give fixed draws, so that the same input has the same answer."""
    half = np.random.default_rng(0).standard_normal((rows // 2, columns))
    return np.stack([half, -half], axis=1).reshape(rows, columns)


class Posterior:
    """The odds of each latency, size and shape, against noise alone.

    The family's first times are those of the average.
    """

    def __init__(self, average: Average, sign: int, family: Family) -> None:
        self.family, size = family, len(average.mean)
        data = sign * average.white(average.mean)
        models = average.white(family.shapes[..., :size]).transpose(1, 0, 2)
        basis = average.white(family.departures[..., :size])
        values, self.vectors = np.linalg.eigh(basis @ basis.transpose(0, 2, 1))
        basis = self.vectors.transpose(0, 2, 1) @ basis
        match, energy = models @ data, (models**2).sum(axis=2) + 1e-300
        best = np.unravel_index((match / np.sqrt(energy)).argmax(), match.shape)
        self.gains = _GAINS * max(match[best] / energy[best], 2 / np.sqrt(energy[best]))
        # The axes are (latency, size, shape, departure). Woodbury's identity does the rest.
        gain = self.gains[:, None, None]
        self.variance = 1 / (1 + gain**2 * values.clip(0)[:, None, None])
        rest = (basis @ data)[:, None, None] - gain * (models @ basis.transpose(0, 2, 1))[:, None]
        self.centre = gain * rest * self.variance
        gain = gain[..., 0]
        self.odds = gain * match[:, None] - gain**2 * energy[:, None] / 2
        self.odds += (
            (self.centre**2 / self.variance).sum(axis=3) + np.log(self.variance).sum(axis=3)
        ) / 2
        # A departure may bend a peak but not undo it, or any shape would fit any wave.
        for heights, moves in zip(family.heights, family.changes, strict=True):
            turned = moves @ self.vectors
            mean = (self.centre * turned[:, None]).sum(axis=3)
            spread = np.sqrt((self.variance * turned[:, None] ** 2).sum(axis=3)) + 1e-12
            self.odds += scipy.special.log_ndtr((_UNDONE * heights + mean) / spread)
        too_small = np.log(np.maximum(family.least / self.gains, 1)) / _LEAST_SPREAD
        self.odds -= too_small[:, None] ** 2 / 2
        self.odds += family.log_odds - np.log(self.odds[0].size)

    @property
    def evidence(self) -> np.ndarray:
        """The log Bayes factor of each latency."""
        return scipy.special.logsumexp(self.odds, axis=(1, 2))

    def draw(self, log_prior: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Draw waveforms at all the family's times, each with its latency's index."""
        odds = self.odds + log_prior[:, None, None]
        mass = np.cumsum(np.exp(odds - odds.max()))
        chosen = np.searchsorted(mass, (np.arange(_DRAWS) + 0.5) / _DRAWS * mass[-1])
        at, size, shape = np.unravel_index(chosen, odds.shape)
        weights = self.centre[at, size, shape]
        weights = weights + _normal(*weights.shape) * np.sqrt(self.variance[at, size, 0])
        waves = self.family.shapes[shape, at]
        for index in np.unique(at):
            waves[at == index] += (
                weights[at == index] @ self.vectors[index].T @ self.family.departures[index]
            )
        return self.gains[size, None] * waves, at


def _summary(latency: np.ndarray, height: np.ndarray, polarity: int, score: float) -> Estimate:
    """Sum up the draws. A peak that many of them lack is not found."""
    real = np.isfinite(latency)
    if not real.any():
        return Estimate(score=score)
    when = np.percentile(latency[real], (50, 2.5, 97.5)).tolist()
    size = np.percentile(polarity * height[real], (50, 2.5, 97.5)).tolist()
    found = bool(real.mean() >= _AGREEMENT)
    return Estimate(found, when[0], (when[1], when[2]), size[0], (size[1], size[2]), score)


def _standing_out(waves: np.ndarray, reach: int) -> np.ndarray:
    """Mark the samples from which a wave falls away on both sides, within ``reach``."""
    lows = [
        scipy.ndimage.minimum_filter1d(waves, 2 * reach + 1, origin=at) for at in (-reach, reach)
    ]
    return waves - np.maximum(*lows) > _PROMINENCE * np.ptp(waves, axis=1, keepdims=True)


def read_peaks(
    group: tuple[Component, ...],
    times: np.ndarray,
    waves: np.ndarray,
    model: np.ndarray,
    score: float,
) -> list[Estimate]:
    """Find a group's peaks in drawn waves, whose shapes have the latencies ``model``.

    A peak is a turning point. So one that stays on the other side of the baseline counts,
    and the edge of a window does not.
    """
    main = group[0]
    reach = round(NEAR * main.width / (times[1] - times[0]))
    allowed = (np.abs(times - model[:, None]) < NEAR * main.width) & (times >= main.window[0])
    allowed &= (times <= main.window[1]) & _standing_out(main.polarity * waves, reach)
    latency, height = crest(main.polarity * waves, times, allowed)
    found = [_summary(latency, height, main.polarity, score)]
    for component in group[1:]:
        lag, (low, high) = times - latency[:, None], component.lag or (0, 0)
        high *= max(np.nan_to_num(found[0].latency) / main.latency / 2 + 0.5, 1)
        allowed = (times >= component.window[0]) & (times <= component.window[1])
        allowed = allowed & (lag >= low) & (lag <= high)
        allowed &= _standing_out(component.polarity * waves, 2 * reach)
        before = height
        latency, height = crest(component.polarity * waves, times, allowed, first=True)
        swing = (height + before)[np.isfinite(height)]
        snr = float(swing.mean() / swing.std()) if len(swing) > 1 else 0.0
        found.append(_summary(latency, height, component.polarity, snr))
    return found
