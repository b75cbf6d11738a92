"""Read the peaks of a fitted curve, with their intervals. Arrays only."""

from dataclasses import dataclass, replace

import numpy as np
import scipy

from ..protocols import Component
from ._crests import Wave, crest, find_waves
from ._cursor import Cursor
from ._curve import FittedCurve

#: A doubtful first peak needs a fall before it, within so many widths, in this share of the draws.
_ONSET, _SURE = 3.0, 0.95
#: A peak's top ends where the curve has fallen by so many standard errors, or after so many widths.
_FALLEN, _FLAT_REACH = 3.0, 3.0
#: No fit may swing this many times as far as the uncleaned average does.
_CANCELLED = 2.5
#: What lies between two samples moves a peak by about this share of their distance, and changes its
#: height by the second.
_UNRESOLVED, _UNRESOLVED_HEIGHT = 0.09, 0.03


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
    timed: float = 1.0
    #: For a clear peak, the plain average's height there, and the nuisance that adds most to it.
    plain: float = np.nan
    nuisance: str | None = None


def is_early(component: Component, latency: float) -> bool:
    """Tell whether a later peak comes so early that it may be the first one upside down."""
    return latency < component.latency - component.width


def excludes_zero(component: Component, peak: Estimate) -> bool:
    """Tell whether all of a peak's interval has the component's sign."""
    return all(component.polarity * bound > 0 for bound in peak.amplitude_ci)


def _interval(values: np.ndarray, mark: float) -> tuple[float, float]:
    """Give the middle 95% of some draws, widened if it does not hold the mark."""
    low, high = np.percentile(np.append(values[np.isfinite(values)], mark), (2.5, 97.5))
    return float(min(low, mark)), float(max(high, mark))


class Reading:
    """A group's peaks on a fitted curve, each a turning point of the ``line`` that is drawn."""

    def __init__(self, curve: FittedCurve) -> None:
        self.curve, self.group = curve, curve.trace.waveforms.group
        self.waves = find_waves(curve)
        self._cursor = Cursor(curve, [wave for wave in self.waves if wave])
        self.line = self._cursor.line()
        first, *later = self._estimates()
        if self.waves[0] and self._is_made_by_cleaning(self.waves[0]):
            first, later = Estimate(), [Estimate() for _ in later]
        self.peaks = [first if self._is_first_peak(first, later) else Estimate(), *later]

    def _heights(self, wave: Wave) -> np.ndarray:
        """Give a wave's height in each draw."""
        return self.curve.draws[:, wave.top] * (1 + _UNRESOLVED_HEIGHT * self.curve.jitter)

    def _estimate(self, wave: Wave) -> Estimate:
        curve, width = self.curve, wave.component.width
        latency, amplitude = self._cursor.mark(wave, self.line)
        if np.isnan(latency):
            return Estimate()
        # The true crest lies where the curve has not surely fallen from the mark.
        sign, top = wave.component.polarity, np.abs(curve.times - latency).argmin()
        near = np.flatnonzero(np.abs(curve.times - latency) < _FLAT_REACH * width)
        error = np.std(curve.draws[:, near] - curve.draws[:, [top]], axis=0)
        fall = sign * (amplitude - self.line[near])
        runs = scipy.ndimage.label((fall <= _FALLEN * error) | (np.abs(near - top) <= 2))[0]
        on_top = runs == runs[near == top]
        latencies = crest(sign * curve.draws[:, near], curve.times[near], on_top)[0]
        latencies += _UNRESOLVED / curve.trace.average.grid.sfreq * curve.jitter
        plain, nuisance = self._cursor.at(latency) if wave in self._cursor.clear else (np.nan, None)
        return Estimate(
            found=True,
            latency=latency,
            latency_ci=_interval(latencies, latency),
            amplitude=amplitude,
            amplitude_ci=_interval(self._heights(wave), amplitude),
            timed=1 - float(np.mean(np.abs(latencies - latency) > width)),
            plain=plain,
            nuisance=nuisance,
        )

    def _estimates(self) -> list[Estimate]:
        """Read each wave, and each later one's rise from the one before."""
        peaks: list[Estimate] = []
        level, heights = 0.0, np.zeros(len(self.curve.draws))
        for wave in self.waves:
            peak = self._estimate(wave) if wave else Estimate()
            if wave and peak.found:
                if peaks:
                    rise = wave.component.polarity * (self._heights(wave) - heights)
                    interval = _interval(rise, abs(peak.amplitude - level))
                    peak = replace(peak, score=rise.mean() / rise.std(), peak_to_peak_ci=interval)
                level, heights = peak.amplitude, self._heights(wave)
            peaks.append(peak)
        return peaks

    def _is_made_by_cleaning(self, wave: Wave) -> bool:
        """Tell whether nuisance would have to cancel a wave, since the average is far flatter."""
        curve, average = self.curve, self.curve.trace.average
        time, reach = curve.times[wave.top], _ONSET * wave.component.width
        fitted = np.ptp(curve.mean[np.abs(curve.times - time) < reach])
        uncleaned = np.ptp(average.mean[np.abs(average.grid.times - time) < reach])
        return bool(fitted > _CANCELLED * curve.unit * uncleaned)

    def _has_onset(self, wave: Wave) -> bool:
        """Tell whether the curve surely moves towards a peak before it."""
        curve, sign = self.curve, wave.component.polarity
        lag = curve.times[wave.top] - curve.times
        before = np.flatnonzero((lag >= 0) & (lag < _ONSET * wave.component.width))
        onset = before[(sign * curve.mean[before]).argmin()]
        return bool(np.mean(sign * (curve.draws[:, wave.top] - curve.draws[:, onset]) > 0) >= _SURE)

    def _is_first_peak(self, first: Estimate, later: list[Estimate]) -> bool:
        """Tell whether the first wave has its sign, and stands out of the noise.

        It may do so from zero, or from peak to peak: without a baseline, zero is uncertain.
        """
        wave, main = self.waves[0], self.group[0]
        if wave is None or not main.polarity * first.amplitude > 0:
            return False
        if excludes_zero(main, first):
            return True
        if not later:
            return self._has_onset(wave)
        # The foot of a wave that is upside down is no first peak.
        is_foot = is_early(self.group[1], later[0].latency) and not self._has_onset(wave)
        return later[0].found and not is_foot
