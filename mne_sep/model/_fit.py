"""The fitted curve of one derivation, and the peaks that are read from it. Arrays only."""

import functools
from dataclasses import dataclass, replace

import numpy as np
import scipy

from ..protocols import Component
from ._noise import smooth_basis, whitening
from ._waveforms import Trace

_DRAWS = 400
#: The fitted curve has this many points for each width of the first peak.
_POINTS = 8
#: The prior SD of the shape's size, as a multiple of its likeliest: it is all but free.
_FREE = 3.0
#: The fit takes this share of the departure, since its latency and its shape are chosen already.
_DEPARTURE = 0.4
#: A peak lies within this many widths of the latency of its shape.
_NEAR = 1.5
#: A doubtful first peak needs a fall before it in this share of the draws.
_SURE = 0.95
#: The fit adds detail of half the peak's width, and slow waves of four times it, with these
#: SDs as shares of the response's size.
_DETAIL_SD, _SLOW_SD = 0.2, 0.8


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
    #: The interval of its size from peak to peak, with the one before it.
    peak_to_peak_ci: tuple[float, float] = (np.nan, np.nan)


def crest(
    waves: np.ndarray, times: np.ndarray, allowed: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Give the time and height of each row's highest allowed local maximum, or NaN.

    A parabola through three samples places it more finely than they are spaced.
    """
    left, mid, right = waves[:, :-2], waves[:, 1:-1], waves[:, 2:]
    local = (mid > left) & (mid >= right) & allowed[..., 1:-1]
    top, rows = np.where(local, mid, -np.inf).argmax(axis=1), np.arange(len(waves))
    a, b, c = left[rows, top], mid[rows, top], right[rows, top]
    offset = 0.5 * (a - c) / np.where(local[rows, top], a - 2 * b + c, np.nan)
    return times[top + 1] + offset * (times[1] - times[0]), b - (a - c) * offset / 4


def is_early(component: Component, latency: float) -> bool:
    """Tell whether a later peak comes so early that it may be the first one upside down."""
    return latency < component.latency - component.width


@functools.cache
def _normal(columns: int) -> np.ndarray:
    """Give fixed draws, so that the same input has the same answer."""
    half = np.random.default_rng(0).standard_normal((_DRAWS // 2, columns))
    return np.vstack([half, -half])


def _interval(values: np.ndarray) -> tuple[float, float]:
    low, high = np.percentile(values, (2.5, 97.5))
    return float(low), float(high)


class FittedCurve:
    """The posterior of the waveform, given the latency and the shape of its first peak.

    ``sign`` turns the trace to the protocol's polarity, and ``unit`` is its µV in SI units.
    """

    def __init__(self, trace: Trace, sign: int, latency: float, unit: float) -> None:
        waveforms, average = trace.waveforms, trace.average
        best = trace.evidence[1][int(sign < 0)][np.abs(waveforms.latencies - latency).argmin()]
        window, size, at = waveforms.window, len(average.mean), np.array([latency])
        self.group, self.latency = window.group, latency
        self.times = np.arange(window.clear[0], window.clear[-1], waveforms.main.width / _POINTS)
        times = np.append(average.grid.times, self.times)
        width, scale = waveforms.main.width, best.height * best.later
        onset = smooth_basis(times, (latency - 3 * width, latency), width / 2)
        basis = np.vstack(
            [
                _FREE * best.height * waveforms.shapes((best.shape,), times, at)[0],
                _DEPARTURE * best.height * waveforms.departures(times, at, best.later)[0],
                _DETAIL_SD * scale * smooth_basis(times, (latency, latency + 8 * width), width / 2),
                _DETAIL_SD * best.height * onset,
                _SLOW_SD * scale * smooth_basis(times, (latency + 8 * width, times[-1]), 4 * width),
                # A peak is measured as the derivation has it, with the far fields under it.
                window.far_shapes(trace.vector, times).T,
            ]
        )
        nuisance = np.hstack([average.artifacts, average.ripple])
        matrix = whitening(trace.filter.excess**2 * average.covariance, nuisance)
        design, data = basis[:, :size] @ matrix.T, sign * matrix @ average.mean
        root = whitening(np.eye(len(basis)), design)
        weights = root.T @ (root @ (design @ data))
        #: The curve at ``times``, and draws that show how sure it is.
        self.mean = unit * weights @ basis[:, size:]
        self.draws = self.mean + unit * _normal(len(basis)) @ (root @ basis[:, size:])
        rest = (matrix @ average.artifacts).T @ (data - weights @ design)
        #: What the artifacts add to the average, given this curve.
        self.artifact = sign * average.artifacts @ rest

    def _peak(self, component: Component, index: int) -> tuple[Estimate, np.ndarray]:
        """Read the turning point at an index of the curve. Also give its height in each draw."""
        times, sign = self.times, component.polarity
        here = np.arange(len(times)) == index
        latency = float(crest(sign * self.mean[None], times, here)[0][0])
        near = np.abs(times - latency) < _NEAR * component.width
        drawn = crest(sign * self.draws[:, near], times[near], near[near])[0]
        low, high = _interval(np.append(drawn[np.isfinite(drawn)], latency))
        step, heights = (times[1] - times[0]) / 2, self.draws[:, index]
        amplitude = float(np.interp(latency, times, self.mean))
        heights = heights + amplitude - self.mean[index]
        span = (min(low, latency) - step, max(high, latency) + step)
        return Estimate(True, latency, span, amplitude, _interval(heights)), heights

    def _tops(self, component: Component, start: float, stop: float) -> np.ndarray:
        """List the turning points in a span. The edge of a window is none."""
        tops = scipy.signal.find_peaks(component.polarity * self.mean)[0]
        start, stop = max(start, component.window[0]), min(stop, component.window[1])
        return tops[(self.times[tops] >= start) & (self.times[tops] <= stop)]

    def peaks(self, score: float) -> list[Estimate]:
        """Read the group's peaks, each a turning point of the curve.

        The first needs its sign, and an interval that excludes zero: its own, or that from
        peak to peak. The next need only rise from it, so a P25 below the baseline counts.
        """
        main, reach = self.group[0], _NEAR * self.group[0].width
        tops = self._tops(main, self.latency - reach, self.latency + reach)
        peak, before, heights, dips = Estimate(), self.latency, np.zeros(_DRAWS), False
        if len(tops):
            index = tops[(main.polarity * self.mean[tops]).argmax()]
            peak, heights = self._peak(main, index)
            onset = index - (main.polarity * self.mean[index::-1][: 3 * _POINTS]).argmin()
            fall = main.polarity * (self.draws[:, index] - self.draws[:, onset])
            before, dips = peak.latency, np.mean(fall > 0) >= _SURE
        found = [replace(peak, score=score)]
        for component in self.group[1:]:
            low, high = component.lag or (0, 0)
            high *= max((1 + before / main.latency) / 2, 1)  # a slow volley is spread out
            found.append(Estimate())
            for top in self._tops(component, before + low, before + high):
                peak, own = self._peak(component, top)
                rise = component.polarity * (own - heights)
                if (interval := _interval(rise))[0] > 0:
                    score = rise.mean() / rise.std()
                    found[-1] = replace(peak, score=score, peak_to_peak_ci=interval)
                    before, heights = peak.latency, own
                    break
        first, *later = found
        signed = min(main.polarity * bound for bound in first.amplitude_ci) > 0
        # The foot of a wave that is upside down is no first peak.
        rises_to_next = any(
            peak.found and (dips or not is_early(component, peak.latency))
            for component, peak in zip(self.group[1:2], later, strict=False)
        )
        if main.polarity * first.amplitude > 0 and (signed or rises_to_next):
            return found
        return [Estimate(score=first.score), *later]
