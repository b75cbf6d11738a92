"""What a response can look like, the evidence for each latency, and the curve that is fitted.

A waveform is a textbook shape plus a smooth random departure from it. Before the first peak
the departure is next to nothing, which is what makes that peak the first. Arrays only.
"""

import functools
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy

from ..protocols import Component, model_wave
from ._matched import MatchedFilter
from ._noise import bumps, smooth_basis, whitening
from ._window import Average, Window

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


class Shape(NamedTuple):
    """The arguments of ``model_wave``: the first peak's width, the second's lag and height."""

    widening: float
    spacing: float
    ratio: float


#: The shapes that the matched filter tests, from narrow to broad. The second peak may be
#: missing, or larger than the first.
SHAPES = (
    Shape(0.75, 0.65, 0.9),
    Shape(0.9, 1.0, 0.15),
    Shape(1.0, 1.05, 0.7),
    Shape(1.05, 1.8, 0.7),
    Shape(1.1, 1.4, 2.0),
    Shape(1.5, 1.5, 0.7),
)
TYPICAL = 2
#: How many times larger than the first peak the later waves can be, with its probability.
_LATER_SIZES = {0.4: 0.3, 1.0: 0.35, 2.3: 0.21, 5.3: 0.14}
#: The lags of the second peak where it is the larger, as multiples of the usual one.
_SPACINGS = (0.55, 0.8, 1.2, 1.8)
#: The sizes that are tried, as multiples of that of the best match.
_GAINS = np.geomspace(0.15, 2.5, 9)
#: The departure up to the first peak: lag and width in that peak's widths, and SD in its height.
_EARLY = ((-3.0, 4.0, 0.15), (-2.6, 0.9, 0.16), (0.0, 1.0, 0.12))
#: Its SD after the peak, and the lags from which the later waves' size holds and at which it ends.
_LATE_SD, _LATE_LAGS = 0.7, (3.0, 40.0)
#: Its bumps are this many of their widths apart, and twice as wide after so many of the peak's.
_APART, _BROADENING = 1.3, 12.0
#: A far field may be as late as the first peak is, at these lags and with this width.
_FAR_LAGS, _FAR_WIDTH = np.array([-3.1, -4.2]), 0.7
#: No waveform fits better than to this share of the largest deflection so far. So large late
#: waves cannot outvote a small first one.
_MISFIT = 0.2
#: Most people's latency is near this multiple of the typical one, within this share of it.
_USUAL_CENTRE, _USUAL_SPREAD = 1.05, 0.14
#: The share of patients whose latency may be anywhere in the window.
_UNUSUAL = 0.25
#: Outside these multiples of the typical latency, a peak is called unusual.
USUAL_RANGE = (0.8, 1.3)
#: The test allows for the largest far fields. The timing expects this share of them.
_USUAL_FAR = 0.4
#: A curve with next to no noise is timed as if its score were this: no prior is more exact.
_EXACT = 80.0
#: Below the cortex, a wave counts as at most this many standard errors when it is timed.
_CLEAR = 6.0


class Hypothesis(NamedTuple):
    """The likeliest waveform at one latency."""

    shape: Shape
    #: The first peak's height in µV, and how many times larger the later waves are.
    height: float
    later: float


def _log_bayes_factors(
    data: np.ndarray, shapes: np.ndarray, departures: np.ndarray, heights: np.ndarray
) -> np.ndarray:
    """Weigh "height × (a shape + departures with random weights)" against noise alone.

    All are whitened: ``data`` is (latencies, times), and the others (latencies, waves, times).
    The result is (signs, latencies, heights × shapes).
    """
    # On uncorrelated departures, Woodbury's identity integrates each weight out by itself.
    energies, rotation = np.linalg.eigh(departures @ departures.swapaxes(1, 2))
    departures = (rotation.swapaxes(1, 2) @ departures).swapaxes(1, 2)
    # From here on the axes are (sign, height, latency, shape), and then the departures.
    gain = np.outer([1, -1], heights)[..., None, None]
    match = (shapes @ data[..., None])[..., 0]
    misfit = gain**2 * (shapes**2).sum(axis=2) - 2 * gain * match
    left_over = data[:, None] @ departures - gain[..., None] * (shapes @ departures)
    variance = 1 + gain[..., None] ** 2 * energies.clip(0)[:, None]
    regained = gain**2 * (left_over**2 / variance).sum(axis=4)
    penalty = np.log(variance).sum(axis=4)
    deviance = misfit - regained + penalty
    return np.moveaxis(-deviance / 2, 2, 1).reshape(2, len(data), -1)


class Waveforms:
    """The prior on the waveform of a group of components in a window."""

    def __init__(self, window: Window) -> None:
        self.window, self.group, self.times = window, window.group, window.grid.times
        main = self.main = self.group[0]
        start = max(main.window[0], window.clear[0] + main.width)
        stop = min(main.window[1], window.clear[-1] - main.width)
        self.latencies = np.arange(start, stop + 1e-9, main.width / 3)
        share = self.latencies / main.latency
        self.usual = (share > USUAL_RANGE[0]) & (share < USUAL_RANGE[1])
        self.kinds = SHAPES if len(self.group) > 1 else (*SHAPES[:4:2], SHAPES[-1])
        #: The shapes to test for, as (shapes, latencies, times).
        self.bank = self.shapes(self.kinds, self.times, self.latencies)

    def prior(self, delay: float) -> np.ndarray:
        """Give the log probability of each latency, if the levels below came ``delay`` late."""
        typical = self.main.latency
        usual = bumps(self.latencies, _USUAL_CENTRE * typical + delay, _USUAL_SPREAD * typical)
        return np.log((1 - _UNUSUAL) * usual / max(usual.sum(), 1) + _UNUSUAL / len(usual))

    def _slowing(self, latencies: np.ndarray) -> np.ndarray:
        """Give the usual width: a slow volley is also spread out, and a child's is brief."""
        return np.sqrt(latencies / self.main.latency)[:, None]

    def shapes(self, kinds: tuple[Shape, ...], times: np.ndarray, at: np.ndarray) -> np.ndarray:
        """Give (shapes, latencies, times), each with a first peak of height 1."""
        slow = self._slowing(at)
        return np.array(
            [model_wave(self.group, times, at[:, None], w * slow, s * slow, r) for w, s, r in kinds]
        )

    def departures(self, times: np.ndarray, at: np.ndarray, later: float) -> np.ndarray:
        """Give (latencies, bumps, times), whose random sum departs from a shape."""
        parts, lag = list(_EARLY), _APART
        while lag < _LATE_LAGS[1]:
            own = 1 + lag / _BROADENING
            parts.append((lag, own, _LATE_SD * (later if lag > _LATE_LAGS[0] else min(later, 1))))
            lag += _APART * own
        (lags, widths, sizes), width = np.transpose(parts), self.main.width * self._slowing(at)
        return sizes[:, None] * bumps(times, at[:, None] + width * lags, width * widths)

    @cached_property
    def _families(self) -> list[tuple[float, tuple[Shape, ...], np.ndarray]]:
        """For each size of the later waves: its shapes, and (latencies, shapes + bumps, times)."""
        families = []
        for later in _LATER_SIZES:
            kinds = self.kinds if later <= 1 else tuple(Shape(1, s, later) for s in _SPACINGS)
            shapes = self.shapes(kinds, self.times, self.latencies).transpose(1, 0, 2)
            waves = np.hstack([shapes, self.departures(self.times, self.latencies, later)])
            families.append((later, kinds, waves))
        return families

    def evidence(
        self, average: Average, size: float, excess: float
    ) -> tuple[np.ndarray, list[list[Hypothesis]]]:
        """Give the log Bayes factors against noise as (signs, latencies), and the best waveforms.

        The signs are + and -. ``size`` is that of the best match, and ``excess`` the factor by
        which the noise is larger than modelled.
        """
        white = average.white(average.mean)
        largest = np.maximum.accumulate(np.abs(white) * (self.times > self.latencies[0]))
        noise_sd = np.hypot(excess, _MISFIT * largest)
        white = white / noise_sd

        # Each latency has its own far fields. They count as noise, so they are whitened too.
        width = self.main.width * self._slowing(self.latencies)
        fields = bumps(self.times, self.latencies[:, None] + width * _FAR_LAGS, _FAR_WIDTH * width)
        fields *= np.abs(average.far).max(initial=0)
        _, sizes, axes = np.linalg.svd(average.white(fields) / noise_sd, full_matrices=False)
        shrunk_axes = (1 - 1 / np.hypot(1, sizes))[..., None] * axes

        def without_far_fields(waves: np.ndarray) -> np.ndarray:
            return waves - waves @ axes.swapaxes(1, 2) @ shrunk_axes

        data = without_far_fields(white[None, None])[:, 0]
        explained = white @ white - (data**2).sum(axis=1)
        far_field_odds = (explained - np.log1p(sizes**2).sum(axis=1)) / 2

        odds, hypotheses = [], []
        for later, kinds, waves in self._families:
            waves = without_far_fields(average.white(waves) / noise_sd)
            heights = size * _GAINS / max(later, 1)
            log_prior = np.log(_LATER_SIZES[later] / len(kinds) / len(heights))
            shapes, departures = np.split(waves, [len(kinds)], axis=1)
            odds.append(log_prior + _log_bayes_factors(data, shapes, departures, heights))
            hypotheses += [
                Hypothesis(shape, height, max(later, 1)) for height in heights for shape in kinds
            ]
        every = np.concatenate(odds, axis=2)
        best = [[hypotheses[index] for index in indices] for indices in every.argmax(axis=2)]
        return scipy.special.logsumexp(every, axis=2) + far_field_odds, best


class Trace:
    """A derivation's average with its matched filter. Candidates of either sign share it."""

    def __init__(self, waveforms: Waveforms, vector: np.ndarray, inflation: float = 1.0) -> None:
        self.waveforms, self.vector, window = waveforms, vector, waveforms.window
        self.average = window.average(vector)
        prior = waveforms.prior(min(window.delays, key=abs))
        self.filter = MatchedFilter(self.average, waveforms.bank, prior, inflation)

    @cached_property
    def evidence(self) -> tuple[np.ndarray, list[list[Hypothesis]]]:
        """The log Bayes factor, and the likeliest waveform, for each sign and latency."""
        scores, errors = self.filter.scores, self.filter.errors
        top = np.abs(scores).argmax()
        size = max(abs(scores.flat[top]), 2) * errors.flat[top]
        if self.waveforms.window.is_cortical:
            usual = replace(self.average, far=_USUAL_FAR * self.average.far)
            excess = self.filter.excess * max(abs(scores.flat[top]) / _EXACT, 1)
            return self.waveforms.evidence(usual, size, excess)
        # Below the cortex the wave is the clearest at about its usual time, not the first.
        signed = np.maximum([scores, -scores], 0) / np.hypot(1, scores.flat[top] / _CLEAR)
        by_shape = [Hypothesis(shape, size, 1.0) for shape in self.waveforms.kinds]
        best = [[by_shape[index] for index in indices] for indices in signed.argmax(axis=1)]
        return signed.max(axis=1) ** 2 / 2, best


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
