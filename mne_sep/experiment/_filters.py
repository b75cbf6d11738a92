"""The weights in time that turn a sweep into amplitudes and latencies. Arrays only.

They come from the pooled response, and so are the same for every condition. A weighted sum of
samples does not grow with noise, as the extreme of a window does. That is why the model's
``TemplateFilters`` will not do: they average the gain over likely shifts, and scale the later waves
with the first.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy

from ..model import (
    ENOUGH_RESIDUALS,
    NOISE_FLOOR,
    Average,
    LateWindow,
    bumps,
    gain_filters,
    measured_covariance,
    smooth_basis,
    tail_shapes,
    whitening,
)
from ..peaks import Curve, Peak
from ..protocols import Component
from ._changes import FREE, best_weights

#: A condition's response is sought up to this share of the latency from the pooled one.
_REACH, _N_SHIFTS = 0.25, 61
#: A peak's own part of the curve lasts this many of its widths to each side, and a late wave's
#: the second, since its true width is less sure.
_EXTENT, _LATE_EXTENT = 2.0, 3.0
#: The later waves may differ between conditions by this share of the response's range.
_LATER_CHANGE = 0.2
#: An artifact's tail may differ between conditions by this share of its pulse.
_TAIL_CHANGE = 0.005
#: Where the shape changes but slightly, each other wave does so by this share of the range.
#: Beside a late wave, those that the protocol names get twice that, and any others half.
_SLIGHT = 0.05
#: The later waves as a whole, and the far fields, may then change by this share of their size.
_REST_CHANGE = 0.15
#: The noise under a late wave is modelled over this time, in s: a cycle of the alpha rhythm.
_ALPHA_CYCLE = 0.1
#: The widths of the waves in a great change, as shares of a late wave's own.
_ANY_WIDTH = (1 / 3, 1, 4)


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
        self.unit, times = unit, self.grid.times
        tails = _TAIL_CHANGE * pulse * tail_shapes(times, times[self.grid.runs[1][0]])
        nuisance = np.hstack([average.artifacts, average.ripple, average.far, tails])
        self._white = whitening(average.covariance, nuisance)
        nuisance, self._far = np.hstack([average.artifacts, average.ripple, tails]), average.far.T
        #: The noise of the pooled average, in µV² or its like. None where no shape is presumed.
        self.noise = average.covariance + nuisance @ nuisance.T if len(latencies) == 2 else None
        self.shifts = _REACH * self.latencies[0] * np.linspace(-1, 1, _N_SHIFTS)
        filters = np.array([self._solve(self._design(times - s)[:1], s)[0] for s in self.shifts])
        #: For each shift, a matched filter. All pass the same noise.
        self.bank = filters / np.linalg.norm(filters, axis=1, keepdims=True) @ self._white

    @cached_property
    def plain(self) -> np.ndarray:
        """The weights of the response's size, where its shape is free."""
        return self.at(0.0).size

    @cached_property
    def fitted(self) -> np.ndarray:
        """The weights of the response's size, where it keeps its shape."""
        return self.at(0.0, slight=True).size

    def _pooled(self, times: np.ndarray) -> np.ndarray:
        """Give the pooled waveform, in SI units."""
        return self.unit * np.interp(times, *self._wave, left=0)

    def fit(self, times: np.ndarray, wave: np.ndarray, size: float, shift: float) -> np.ndarray:
        """Give the curve to draw for a condition: the pooled one, scaled and shifted."""
        return size * self._pooled(times - shift)

    def _before(self, times: np.ndarray, end: float) -> np.ndarray:
        return scipy.special.ndtr((end - times) / self.widths[0])

    def _design(self, times: np.ndarray) -> np.ndarray:
        own = self._pooled(times) / self.unit * self._before(times, self._end)
        if len(self.latencies) == 1:
            return own[None]
        return np.vstack([own, bumps(times, self.latencies, self.widths)])

    def _solve(self, design: np.ndarray, shift: float) -> np.ndarray:
        """Give the rows that take each shape's size from whitened data."""
        times, end, width = self.grid.times - shift, self._end, self.widths[-1]
        wave = self._pooled(times) / self.unit
        later = _LATER_CHANGE * np.ptp(wave) * smooth_basis(times, (end + width, times[-1]), width)
        rest = wave[None] * (1 - self._before(times, end))
        return gain_filters(*(waves @ self._white.T for waves in (design, rest, later)))

    def _slope(self, times: np.ndarray) -> np.ndarray:
        step = self.widths[0] / 4
        return (self._design(times - step)[0] - self._design(times + step)[0]) / 2 / step

    def _cortical_changes(self, times: np.ndarray, slight: bool) -> np.ndarray:
        """Give the ways in which the cortex may differ from the pooled response, at any times."""
        (own, *peaks), width = self._design(times), self.widths[-1]
        wave, size = self._pooled(times) / self.unit, np.ptp(self._wave[1])
        free = [FREE * wave, FREE * self.widths[0] * self._slope(times)]
        if not slight:
            span = self.latencies[0] - _EXTENT * self.widths[0], self.grid.times[-1]
            return np.vstack(
                [*free, wave - own, _LATER_CHANGE * size * smooth_basis(times, span, width)]
            )
        step = np.ptp(self._pooled(self.latencies)) / self.unit
        later = smooth_basis(times, (self._end + width, self.grid.times[-1]), width)
        rest = _REST_CHANGE * (wave - own)
        return np.vstack([*free, rest, _SLIGHT * step * np.array(peaks), _SLIGHT * size * later])

    def changes(self, slight: bool, shift: float = 0.0) -> np.ndarray:
        """Give the ways in which a condition may differ from the pooled response."""
        far = self._far * (_REST_CHANGE if slight else 1)
        return np.vstack([self._cortical_changes(self.grid.times - shift, slight), far])

    def at(self, shift: float, slight: bool = False) -> Weights:
        """Give the weights for a response that is ``shift`` s later than the pooled one.

        ``slight`` presumes that its shape is nearly the pooled one, for the size from peak to peak.
        """
        times = self.grid.times - shift
        design, slope = self._design(times), self._slope(times)
        # With the slope among the shapes, a small shift changes no amplitude.
        together = self._solve(np.vstack([design, slope]), shift) @ self._white
        amplitudes = self._design(self.latencies).T @ together[:-1]
        if slight and self.noise is not None:
            # The first peak keeps its own weights, so a change of the second never passes for one.
            steps = np.diff(self._cortical_changes(self.latencies, slight))[:, 0]
            steps[1] = 0  # a shift is no change of size, and nor is one of the far fields
            steps = np.pad(steps, (0, len(self._far)))
            step = best_weights(self.noise, self.changes(slight, shift), steps)
            amplitudes[1] = amplitudes[0] + step
        middles = (self.latencies[1:] + self.latencies[:-1]) / 2
        edges = [0 * times, *(self._before(times, middle) for middle in middles), 1 + 0 * times]
        apart = self._solve(np.vstack([design, slope * np.diff(edges, axis=0)]), shift)
        pooled = self._pooled(self.latencies)
        if len(pooled) > 1:
            size = (amplitudes[1] - amplitudes[0]) / (pooled[1] - pooled[0])
        else:
            size = amplitudes[0] / pooled[0]
        delays = np.vstack([apart[len(design) :] @ self._white, together[-1]]) / self.unit
        return Weights(amplitudes, size, delays)


class LateSize:
    """Read a late wave's amplitude at one latency, whether or not it has a peak there.

    ``mean`` is the pooled average on the grid, in SI units. ``average`` has its noise, in multiples
    of ``unit``. ``others`` are the protocol's other cortical waves.
    """

    def __init__(
        self,
        window: LateWindow,
        mean: np.ndarray,
        average: Average,
        *,
        latency: float,
        width: float,
        others: list[Component],
        unit: float,
    ) -> None:
        self._times, self._span = window.grid.times, (window.clear[0], window.clear[-1])
        self._latency, self._width, self.unit = latency, width, unit
        self._others = [
            bumps(self._times, window.origin + own.latency, own.width) for own in others
        ]
        self._wave = np.zeros(len(mean))
        self._wave[window.grid.runs[1]] = window.at(window.clear) @ mean / unit
        #: The weights of the smoothed curve against the baseline, and those of a fitted bump.
        self.plain = self.fitted = window.at(np.array([latency]))[0]
        #: The noise of the pooled average, in µV² or its like. None where no shape is presumed.
        self.noise = None
        if len(average.residuals) >= ENOUGH_RESIDUALS and (size := np.ptp(self._wave)):
            runs = [average.residuals[:, run] for run in average.grid.runs]
            noise = measured_covariance(runs, window.grid, NOISE_FLOOR * size, _ALPHA_CYCLE)
            self.noise = noise + (FREE * size) ** 2  # any offset
            changes = self.changes(slight=True)
            self.fitted = best_weights(self.noise, changes, changes @ self.plain)

    def changes(self, slight: bool) -> np.ndarray:
        """Give the ways in which a condition may differ from the pooled response."""
        times, width, size = self._times, self._width, np.ptp(self._wave)
        own = size * bumps(times, self._latency, width)
        moved = own * (times - self._latency) / width
        if slight:
            others = smooth_basis(times, self._span, width)
            # Under the wave itself, a change is the wave's.
            distances = np.abs(times[others.argmax(axis=1)] - self._latency) / width
            others *= _SLIGHT / 2 * np.clip(distances / _LATE_EXTENT, 0, 1)[:, None] ** 2
            others = np.vstack([others, *(2 * _SLIGHT * wave for wave in self._others)])
        else:
            bases = [smooth_basis(times, self._span, share * width) for share in _ANY_WIDTH]
            others = _LATER_CHANGE / len(bases) * np.vstack(bases)
        whole = self._wave * (_REST_CHANGE if slight else 1)
        return np.vstack([FREE * own, moved, whole, size * others]) * (times >= self._span[0])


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
