"""The weights in time that turn a sweep into amplitudes and latencies. Arrays only.

They come from the pooled response, and so are the same for every condition. A weighted sum of
samples does not grow with noise, as the extreme of a window does. That is why the model's
``TemplateFilters`` will not do: they average the gain over likely shifts, and scale the later waves
with the first.
"""

from typing import NamedTuple

import numpy as np
import scipy

from ..model import Average, LateWindow, bumps, gain_filters, smooth_basis, tail_shapes, whitening
from ..peaks import Curve, Peak

#: A condition's response is sought up to this share of the latency from the pooled one.
_REACH, _N_SHIFTS = 0.25, 61
#: A peak's own part of the curve lasts this many of its widths to each side.
_EXTENT = 2.0
#: The later waves may differ between conditions by this share of the response's range.
_LATER_CHANGE = 0.2
#: An artifact's tail may differ between conditions by this share of its pulse.
_TAIL_CHANGE = 0.005


class Weights(NamedTuple):
    """Rows of weights over the samples of a grid, for a response with a given shift."""

    #: For each peak, its amplitude.
    amplitudes: np.ndarray
    #: The size of the response, where the pooled one has about 1.
    size: np.ndarray
    #: For each peak, and then for the group as a whole: the size times a further delay in s.
    delays: np.ndarray


class EarlyFilters:
    """Fit the pooled waveform of a group of peaks, by generalized least squares.

    The waveform is scaled, and each of two peaks gets a bump of its own besides. The later
    waves are free, so that a change in them does not pass for one in these peaks. ``curve`` and
    ``latencies`` are the pooled ones, ``unit`` is their µV, and ``pulse`` the artifact's height.
    """

    def __init__(
        self,
        average: Average,
        curve: Curve,
        *,
        latencies: np.ndarray,
        widths: np.ndarray,
        unit: float,
        pulse: float,
    ) -> None:
        self.grid, self.latencies, self.widths = average.grid, latencies, widths
        self._end = latencies[-1] + _EXTENT * widths[-1]
        fitted = curve.fitted if curve.fitted.any() else np.isfinite(curve.times)
        self._wave = curve.times[fitted], curve.mean[fitted] / unit
        self._unit, times = unit, self.grid.times
        tails = _TAIL_CHANGE * pulse * tail_shapes(times, times[self.grid.runs[1][0]])
        nuisance = np.hstack([average.artifacts, average.ripple, average.far, tails])
        self._white = whitening(average.covariance, nuisance)
        self.shifts = _REACH * self.latencies[0] * np.linspace(-1, 1, _N_SHIFTS)
        filters = np.array([self._solve(self._design(times - s)[:1], s)[0] for s in self.shifts])
        #: For each shift, a matched filter. All pass the same noise.
        self.bank = filters / np.linalg.norm(filters, axis=1, keepdims=True) @ self._white

    def _pooled(self, times: np.ndarray) -> np.ndarray:
        """Give the pooled waveform, in SI units."""
        return self._unit * np.interp(times, *self._wave, left=0)

    def fit(self, times: np.ndarray, wave: np.ndarray, size: float, shift: float) -> np.ndarray:
        """Give the curve to draw for a condition: the pooled one, scaled and shifted."""
        return size * self._pooled(times - shift)

    def _before(self, times: np.ndarray, end: float) -> np.ndarray:
        return scipy.special.ndtr((end - times) / self.widths[0])

    def _design(self, times: np.ndarray) -> np.ndarray:
        own = self._pooled(times) / self._unit * self._before(times, self._end)
        if len(self.latencies) == 1:
            return own[None]
        return np.vstack([own, bumps(times, self.latencies, self.widths)])

    def _solve(self, design: np.ndarray, shift: float) -> np.ndarray:
        """Give the rows that take each shape's size from whitened data."""
        times, end, width = self.grid.times - shift, self._end, self.widths[-1]
        wave = self._pooled(times) / self._unit
        later = _LATER_CHANGE * np.ptp(wave) * smooth_basis(times, (end + width, times[-1]), width)
        rest = wave[None] * (1 - self._before(times, end))
        return gain_filters(*(waves @ self._white.T for waves in (design, rest, later)))

    def at(self, shift: float) -> Weights:
        """Give the weights for a response that is ``shift`` s later than the pooled one."""
        times, step = self.grid.times - shift, self.widths[0] / 4
        design = self._design(times)
        slope = (self._design(times - step)[0] - self._design(times + step)[0]) / 2 / step
        # With the slope among the shapes, a small shift changes no amplitude.
        together = self._solve(np.vstack([design, slope]), shift) @ self._white
        amplitudes = self._design(self.latencies).T @ together[:-1]
        middles = (self.latencies[1:] + self.latencies[:-1]) / 2
        edges = [0 * times, *(self._before(times, middle) for middle in middles), 1 + 0 * times]
        apart = self._solve(np.vstack([design, slope * np.diff(edges, axis=0)]), shift)
        pooled = self._pooled(self.latencies)
        if len(pooled) > 1:
            size = (amplitudes[1] - amplitudes[0]) / (pooled[1] - pooled[0])
        else:
            size = amplitudes[0] / pooled[0]
        delays = np.vstack([apart[len(design) :] @ self._white, together[-1]]) / self._unit
        return Weights(amplitudes, size, delays)


class LateFilters:
    """Read a late wave at its pooled latency, against the baseline.

    Its latency is that of the best match with a bump of its width. ``mean`` is the pooled
    average on the grid, in SI units.
    """

    def __init__(self, window: LateWindow, mean: np.ndarray, peak: Peak, width: float) -> None:
        self.grid, self.latencies = window.grid, np.array([peak.latency])
        self.widths, self._window = np.array([width]), window
        self._sign, self._centre = np.sign(peak.amplitude), peak.latency
        self.shifts = _EXTENT * width * np.linspace(-1, 1, _N_SHIFTS)
        near = self.shifts[np.abs(self.shifts) <= width]
        self._centre += near[(self._match(near) @ mean).argmax()]
        self.bank, self._amplitude = self._match(self.shifts), window.at(self.latencies)
        self._height = self._amplitude[0] @ mean
        before, top, after = self._match(width / 4 * np.arange(-1, 2)) @ mean
        curvature = (2 * top - before - after) / (width / 4) ** 2
        self._curvature = max(curvature, abs(top) / 4 / width**2)

    def fit(self, times: np.ndarray, wave: np.ndarray, size: float, shift: float) -> np.ndarray:
        """Give the curve to draw for a condition: its own average ``wave``, smoothed."""
        return np.interp(times, self._window.clear, self._window.at(self._window.clear) @ wave)

    def _match(self, shifts: np.ndarray) -> np.ndarray:
        """Give a bump less its surroundings, which ignores the slow wave under it."""
        inner, outer = (
            bumps(self.grid.times, self._centre + shifts, share * self.widths[0])
            for share in (2 / 3, 3 / 2)
        )
        return self._sign * (inner / inner.sum(1)[:, None] - outer / outer.sum(1)[:, None])

    def at(self, shift: float) -> Weights:
        """Give the weights for a wave that is ``shift`` s later than the pooled one."""
        step = self.widths[0] / 4
        before, after = self._match(shift + np.array([-step, step]))
        delay = (after - before) / 2 / step / self._curvature
        return Weights(self._amplitude, self._amplitude[0] / self._height, np.array([delay] * 2))
