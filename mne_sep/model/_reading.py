"""Read the peaks of a fitted curve, and hold the clear ones to a cursor's. Arrays only."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy

from ..protocols import Component, time_scale
from ..result import Z95
from ._curve import FittedCurve
from ._noise import ENOUGH_RESIDUALS, Grid, mean_and_noise

#: The first peak is sought within this many widths of the latency of its shape.
_NEAR = 1.5
#: Crests within so many widths are one wave if the curve between them keeps this share of the lower.
#: It does after a shoulder or in a bifid N20, but not between the N20 and the N35.
_ONE_WAVE, _WAVE_REACH = 0.5, 7.0
#: A doubtful first peak needs a fall before it, within so many widths, in this share of the draws.
_ONSET, _SURE = 3.0, 0.95
#: No fit may swing this many times as far as the uncleaned average does.
_CANCELLED = 2.5
#: What lies between two samples moves a peak by about this share of their distance.
_UNRESOLVED = 0.1
#: A peak is clear from this many standard errors of the plain average on.
CLEAR_PEAK = 7.0
#: A wave under this share of a later one is a ripple before it, unless it starts a larger swing.
_RIPPLE = 1 / 6
#: A wave may not be the first if one of the other sign precedes it, with this share of its height
#: and so many standard errors.
_PRECEDED, _SEEN = 0.5, 3.0
#: A clear peak lies within this many s of a cursor's mark. Their heights differ by at most this
#: share, and by at most so many standard errors.
_CURSOR_TIME, _CURSOR_SHARE, _CURSOR_ERRORS = 0.0006, 0.08, 2.0
#: The fit moves to the average in so many steps.
_STEPS = 10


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
    #: The probability that the true peak is within a width of the latency.
    steady: float = 1.0
    #: For a clear peak, the plain average's height there, and the nuisance that adds most to it.
    plain: float = np.nan
    nuisance: str | None = None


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


def _interval(values: np.ndarray, mark: float) -> tuple[float, float]:
    """Give the middle 95% of some draws, moved as far as it takes to hold the mark."""
    low, high = np.percentile(np.append(values[np.isfinite(values)], mark), (2.5, 97.5))
    return float(min(low, mark)), float(max(high, mark))


@dataclass(frozen=True, eq=False)
class _Wave:
    """A peak on the fitted curve: its sample, and those that belong to its wave."""

    component: Component
    top: int
    extent: np.ndarray


class Reading:
    """The peaks of a group on a fitted curve."""

    def __init__(self, curve: FittedCurve) -> None:
        self.curve, self.times, self.waveforms = curve, curve.times, curve.trace.waveforms
        self.window, self.main = self.waveforms.window, self.waveforms.main
        self.slowing = max(float(self.waveforms.slowing(np.array([curve.latency]))[0, 0]), 1.0)
        #: Where the first peak may be.
        self._possible = tuple(
            self.waveforms.possible[[0, -1]] + self.main.width * np.array([-1, 1])
        )

    def _wave(self, component: Component, top: int, level: float, span: tuple) -> _Wave:
        """Follow a crest to the highest of its wave within a span. Heights count from ``level``."""
        height, times = component.polarity * (self.curve.mean - level), self.times
        inside, tops = (times >= span[0]) & (times <= span[1]), self._tops(component, *span)

        def extent(index: int) -> np.ndarray:
            near = np.abs(times - times[index]) <= _WAVE_REACH * component.width * self.slowing
            high = height >= min(_ONE_WAVE * height[index], height[index])
            runs = scipy.ndimage.label(near & high)[0]
            return (runs == runs[index]) & inside

        if not component.largest:
            tops = tops[extent(top)[tops]]
        # A far field just before the wave is no part of it, and noise must not move it far.
        gain = component.polarity * (self.curve.cortical[tops] - self.curve.cortical[top])
        error = np.std(self.curve.draws[:, tops] - self.curve.draws[:, [top]], axis=0)
        is_near = np.abs(times[tops] - times[top]) < _NEAR * component.width
        top = int(tops[np.where(is_near | (gain > Z95 * error), gain, -np.inf).argmax()])
        return _Wave(component, top, extent(top))

    def _tops(self, component: Component, start: float, stop: float) -> np.ndarray:
        """List the turning points in a span. The edge of a window is none."""
        tops = scipy.signal.find_peaks(component.polarity * self.curve.mean)[0]
        return tops[(self.times[tops] >= start) & (self.times[tops] <= stop)]

    @cached_property
    def first(self) -> _Wave | None:
        """The wave at the latency of the fit, in its window or not."""
        main, latency = self.main, self.curve.latency
        reach = _NEAR * main.width * self.slowing
        if not len(tops := self._tops(main, latency - reach, latency + reach)):
            return None
        top = tops[(main.polarity * self.curve.cortical[tops]).argmax()]
        start, stop = self._possible
        return self._wave(main, top, 0.0, (min(start, self.times[top]), max(stop, self.times[top])))

    @cached_property
    def waves(self) -> list[_Wave | None]:
        """The first wave, and each that rises from the one before beyond what noise explains."""
        mean, draws, first = self.curve.mean, self.curve.draws, self.first
        found = [first]
        before = self.curve.latency if first is None else self.times[first.top]
        level, heights = (0.0, 0.0) if first is None else (mean[first.top], draws[:, first.top])
        for component in self.window.group[1:]:
            low, high = component.lag or (0, 0)
            high *= max((1 + before / self.main.latency) / 2, 1)  # a slow volley is spread out
            span = max(before + low, component.window[0]), min(before + high, component.window[1])
            found.append(None)
            for top in self._tops(component, *span):
                if any(wave.extent[top] for wave in found if wave):  # a notch
                    continue
                if np.percentile(component.polarity * (draws[:, top] - heights), 2.5) > 0:
                    found[-1] = wave = self._wave(component, top, level, span)
                    before, level, heights = (
                        self.times[wave.top],
                        mean[wave.top],
                        draws[:, wave.top],
                    )
                    break
        return found

    @cached_property
    def _plain(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The times, values and standard errors of the plain average, against its baseline."""
        curve, window, average = self.curve, self.window, self.curve.trace.average
        sweeps, (before, after) = window.sweeps, window.grid.runs
        baseline = np.isin(np.arange(len(average.mean)), before) / max(len(before), 1)
        series = window.series(curve.trace.vector)
        mean, residuals = mean_and_noise(series, np.ones(len(series)))
        heights = np.eye(len(mean))[after] - (baseline if len(before) else 1 / len(mean))
        if len(residuals) >= ENOUGH_RESIDUALS:
            variance = ((residuals @ heights.T) ** 2).mean(axis=0)
        else:
            variance = ((heights @ average.covariance) * heights).sum(axis=1)
        # Without a baseline, the fit tells where zero is.
        zero = baseline @ mean if len(before) else mean.mean() + np.median(curve.artifact)
        span = tuple(sweeps.times[window.grid.index[after].ravel()[[0, -1]]])
        fine = Grid(sweeps.times, sweeps.sfreq, [span], 2 * window.grid.sfreq)
        wave = fine.take(curve.trace.vector / sweeps.units @ sweeps.mean) - zero
        error = np.interp(fine.times, window.clear, np.sqrt(variance))
        return fine.times, curve.sign * curve.unit * wave, curve.unit * error

    def _nuisance(self, times: np.ndarray) -> dict[str, np.ndarray]:
        """Give what each kind of nuisance that is shown adds to the plain average at some times."""
        grid, (before, after) = self.window.grid, self.window.grid.runs
        return {
            kind: self.curve.sign
            * self.curve.unit
            * (
                scipy.interpolate.CubicSpline(grid.times[after], wave[after])(times)
                - (wave[before].mean() if len(before) else np.median(wave))
            )
            for kind, wave in self.curve.shown.items()
        }

    @cached_property
    def _clear(self) -> list[_Wave]:
        """The waves that stand out of the plain average, from the baseline."""
        times, _, error = self._plain
        return [
            wave
            for wave in filter(None, self.waves)
            if wave.component.polarity * self.curve.mean[wave.top]
            >= CLEAR_PEAK * np.interp(self.times[wave.top], times, error)
        ]

    def _mark(self, wave: _Wave, line: np.ndarray) -> tuple[float, float]:
        """Give the time and the value of a wave's crest on a line, or NaN."""
        allowed = wave.extent
        if wave not in self._clear:
            allowed = allowed & (np.abs(self.times - self.times[wave.top]) < wave.component.width)
        latency = float(crest(wave.component.polarity * line[None], self.times, allowed)[0][0])
        return latency, float(np.interp(latency, self.times, line))

    @cached_property
    def line(self) -> np.ndarray:
        """The fit, moved towards the average until its clear peaks are where a cursor has them.

        That average is the plain one, less only the nuisance that it shows beyond doubt.
        """
        fit, (times, plain, error) = self.curve.mean, self._plain
        if not self._clear:
            return fit
        nuisance = sum(self._nuisance(times).values(), 0 * times)
        average, heights = plain - nuisance, np.abs(fit[[wave.top for wave in self._clear]])
        if np.ptp(nuisance[times > self.window.protocol.window[0]]) > heights.min():
            return fit  # nobody could put a cursor on that average
        slack = max(_CURSOR_TIME * time_scale(self.main), 2 * (times[1] - times[0]) / 3)
        cursors, slacks = [], []
        for wave in self._clear:
            inside = np.interp(times, self.times, wave.extent) > 0
            top = np.where(inside, wave.component.polarity * average, -np.inf).argmax()
            cursors.append((times[top], average[top]))
            slacks.append(
                (slack, min(_CURSOR_SHARE * abs(average[top]), _CURSOR_ERRORS * error[top]))
            )

        missed = scipy.interpolate.CubicSpline(times, average)(self.times) - fit
        # Slow differences go first, and the average's ripple last.
        for share in np.linspace(0, 1, _STEPS + 1):
            smoothing = (1 - share) * self.main.width / (self.times[1] - self.times[0])
            line = fit + share * scipy.ndimage.gaussian_filter(missed, smoothing)
            if np.all(
                np.abs(np.subtract([self._mark(wave, line) for wave in self._clear], cursors))
                <= slacks
            ):
                break
        return line

    def _estimate(self, wave: _Wave) -> tuple[Estimate, np.ndarray]:
        """Read a wave's peak. Also give its height in each draw."""
        sign, draws = wave.component.polarity, self.curve.draws
        latency, amplitude = self._mark(wave, self.line)
        if np.isnan(latency):
            return Estimate(), draws[:, wave.top]
        distance = np.abs(self.times - latency) / wave.component.width
        near = (distance < _NEAR) | (wave.extent & (distance < 2 * _NEAR))
        latencies = crest(sign * draws[:, near], self.times[near], near[near])[0]
        latencies += _UNRESOLVED / self.window.grid.sfreq * self.curve.jitter
        heights = draws[:, wave.top]
        peak = Estimate(
            True, latency, _interval(latencies, latency), amplitude, _interval(heights, amplitude)
        )
        peak = replace(
            peak, steady=float(np.mean(~(np.abs(latencies - latency) > wave.component.width)))
        )
        if wave in self._clear:
            added = self._nuisance(np.array(latency))
            most = max(added, key=lambda kind: abs(added[kind]), default=None)
            peak = replace(peak, plain=float(np.interp(latency, *self._plain[:2])), nuisance=most)
        return peak, heights

    def _dips(self, wave: _Wave) -> bool:
        """Tell whether the curve surely moves towards a peak before it."""
        sign, draws = wave.component.polarity, self.curve.draws
        lag = self.times[wave.top] - self.times
        before = np.flatnonzero((lag >= 0) & (lag < _ONSET * self.main.width))
        onset = before[(sign * self.curve.mean[before]).argmin()]
        return bool(np.mean(sign * (draws[:, wave.top] - draws[:, onset]) > 0) >= _SURE)

    def _is_made_by_cleaning(self, wave: _Wave) -> bool:
        """Tell whether nuisance would have to cancel a wave, since the average is far flatter."""
        curve, reach = self.curve, _ONSET * self.main.width
        average = curve.trace.average
        near = [np.abs(t - self.times[wave.top]) < reach for t in (self.times, average.grid.times)]
        return bool(
            np.ptp(curve.mean[near[0]]) > _CANCELLED * curve.unit * np.ptp(average.mean[near[1]])
        )

    def peaks(self, score: float) -> list[Estimate]:
        """Read the group's peaks, each a turning point of the curve.

        The first needs its sign, and an interval that excludes zero: its own, or that from
        peak to peak. The next need only rise from it, so a P25 below the baseline counts.
        """
        main, found = self.main, []
        level, heights = 0.0, np.zeros(len(self.curve.draws))
        for wave in self.waves:
            peak, own = (Estimate(), heights) if wave is None else self._estimate(wave)
            if wave and peak.found and found:
                rise = wave.component.polarity * (own - heights)
                interval = _interval(rise, abs(peak.amplitude - level))
                peak = replace(peak, score=rise.mean() / rise.std(), peak_to_peak_ci=interval)
            if peak.found:
                level, heights = peak.amplitude, own
            found.append(peak)
        first, *later = found
        if self.first and self._is_made_by_cleaning(self.first):
            return [Estimate(score=score), *(Estimate() for _ in later)]
        if self.first is None:
            return [Estimate(score=score), *later]
        signed = min(main.polarity * bound for bound in first.amplitude_ci) > 0
        # The foot of a wave that is upside down is no first peak.
        rises_to_next = any(
            peak.found and (self._dips(self.first) or not is_early(component, peak.latency))
            for component, peak in zip(self.window.group[1:2], later, strict=False)
        )
        if main.polarity * first.amplitude > 0 and (signed or rises_to_next):
            return [replace(first, score=score), *later]
        return [Estimate(score=score), *later]

    def first_latency(self) -> float | None:
        """Give the time of the first wave that the curve shows, in the window or not.

        A clear wave counts whatever the fit expected, and a ripple before one does not.
        """
        main, curve, first = self.main, self.curve, self.peaks(0.0)[0]
        height = main.polarity * curve.cortical
        tops = self._tops(main, *self._possible)
        tops = tops[height[tops] > CLEAR_PEAK * curve.error[tops]]
        clear = {self._wave(main, top, 0.0, self._possible).top for top in tops}
        expected = self.first.top if self.first and first.found else None
        signed = min(main.polarity * bound for bound in first.amplitude_ci) > 0
        for top in sorted(clear | ({expected} - {None})):
            later = [other for other in clear if other > top]
            if later:
                rise, size = height[top] - height[top : min(later)].min(), height[min(later)]
                if rise < size and (height[top] < _RIPPLE * size or not (top in clear or signed)):
                    continue
            if top == expected or self.opposite_before(self.times[top]) is None:
                return float(self.times[top])
            break
        return first.latency if first.found else None

    def opposite_before(self, latency: float) -> float | None:
        """Give the time of a wave of the other sign that precedes a peak, and rivals it in size."""
        curve, height = self.curve, self.main.polarity * self.curve.cortical
        peak = height[np.abs(self.times - latency) < self.main.width].max()
        before = (self.times >= self._possible[0]) & (self.times < latency)
        top = np.where(before, height, np.inf).argmin()
        if before.any() and -height[top] > max(_PRECEDED * peak, _SEEN * curve.error[top]):
            return float(self.times[top])
        return None
