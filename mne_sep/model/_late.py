"""The later cortical waves: turning points of the smoothed average, against its baseline.

Their shapes differ too much between people to fit one. Every measure is a weighted sum of the
samples, so its noise is known. Arrays only.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy

from ..protocols import Component, Protocol, last_time, late_components
from ..recording import Derivation, Sweeps
from ..result import Z95, Value
from ._crests import crest
from ._noise import ENOUGH_RESIDUALS, Grid, average_noise, bumps, weighted_average
from ._reading import Estimate
from ._search import LEAST_SAMPLES, Measurement
from ._verdict import stimulus_time
from ._window import GAP, Average

#: The longest baseline, and what is kept after the last window, in s.
_LATE_BASELINE, _LATE_AFTER = 0.1, 0.04
#: The SD of the smoothing, as a share of the latency. Later waves are broader.
_SMOOTHING = 0.03
#: The curve must fall on both sides of a peak within so many of its widths.
_FLANK = 3.0
#: A crest from which the curve falls by less than this share of its height is a shoulder.
_SHOULDER = 0.15
#: No touch reaches the cortex before this time, in s. A wave must be so many times as large as what
#: is there already.
_BEFORE_TOUCH, _OVER_DRIVE = 0.018, 3.0
#: Late waves need a high-pass of at most this, in Hz, and so many s between stimuli.
_SLOW_BAND, _SLOW_PERIOD = 1.0, 0.45


@dataclass(frozen=True)
class LateWave:
    """One late component in one derivation, in SI units and with the protocol's polarity."""

    component: Component
    measurement: Measurement
    #: The mean over its fixed window, if it has one.
    mean: Value


class LateWindow:
    """The baseline and the late part of the sweeps, with the weights that measure waves there.

    It ends ``beyond`` s after the last wave's window.
    """

    def __init__(self, sweeps: Sweeps, protocol: Protocol, beyond: float = _LATE_AFTER) -> None:
        self.sweeps, self.origin, pulse = sweeps, stimulus_time(sweeps), sweeps.pulse
        first = max(-_LATE_BASELINE, max(pulse.before, -sweeps.period) / 2)
        last = min(last_time(protocol) + beyond, sweeps.limit)
        spans = [(first, pulse.start - GAP), (pulse.stop + GAP, last)]
        self.grid = Grid(sweeps.times, sweeps.sfreq, spans)
        times, (before, after) = self.grid.times, self.grid.runs
        #: The times between the artifact and the next stimulus.
        self.clear = times[after]
        if len(before) < LEAST_SAMPLES:  # a clinic's average starts at the stimulus
            before = after[self.clear < protocol.window[0] + self.origin]
        self.quiet, self.sharpest = before, protocol.components[0].width
        self.baseline = np.isin(np.arange(len(times)), before) / max(len(before), 1)

    def _kernels(self, at: np.ndarray, latency: np.ndarray | float, run: np.ndarray) -> np.ndarray:
        width = np.maximum(_SMOOTHING * np.asarray(latency), 1 / self.grid.sfreq / 2)
        kernels = np.zeros((len(at), len(self.grid.times)))
        kernels[:, run] = bumps(self.grid.times[run], at, width)
        return kernels / kernels.sum(axis=1, keepdims=True)

    def at(self, times: np.ndarray) -> np.ndarray:
        """Give the weights of the smoothed curve at some times, as rows."""
        return self._kernels(times, times, self.grid.runs[1]) - self.baseline

    def ripple(self, mean: np.ndarray, latency: float) -> float:
        """Give the range of the baseline, smoothed as the curve is at a latency."""
        times = self.grid.times[self.quiet]
        if self.sweeps.history.smeared and times[0] < 0:
            # A filtered artifact rings as much before the stimulus as after, and fades both ways.
            times = times[times <= max(-latency, times[0]) / 2]
        return float(np.ptp(self._kernels(times, latency, self.quiet) @ mean)) if len(times) else 0

    def drive(self, average: Average, latency: float) -> float:
        """Give the size of what surely starts with a touch, as a vibrator's drive does."""
        early = self.clear[self.clear < _BEFORE_TOUCH]
        if self.sweeps.electric or not len(early):  # a shock's tail is large there, and fades
            return 0.0
        weights = self._kernels(early, latency, self.grid.runs[1]) - self.baseline
        return float((np.abs(weights @ average.mean) - Z95 * _error(weights, average)).max())

    def over(self, component: Component) -> np.ndarray | None:
        """Give the weights of a component's mean amplitude, if the sweeps cover its window."""
        if component.mean_window is None:
            return None
        start, stop = np.add(component.mean_window, self.origin)
        if start < self.clear[0] or stop > self.clear[-1] + 1 / self.grid.sfreq:
            return None
        inside = (self.grid.times >= start) & (self.grid.times <= stop)
        return inside / inside.sum() - self.baseline

    def average(self, derivation: Derivation, output: np.ndarray | None = None) -> Average:
        """Average a derivation, or a spatial filter's ``output``."""
        sweeps, grid, width = self.sweeps, self.grid, self.sharpest
        series = grid.take(sweeps.derived(derivation, output)) / sweeps.unit_of(derivation)
        weights, mean, residuals = weighted_average(series, grid)
        if len(residuals) >= ENOUGH_RESIDUALS:
            # A late wave's weights are fixed, so its error can be read from the residuals. The
            # autoregression would forget the alpha rhythm, which outlasts its memory.
            covariance, dof = residuals.T @ residuals / len(residuals), len(residuals) - 1.0
        else:
            covariance, dof = average_noise(mean, [], grid, sweeps.nave or len(series), width)
        none: dict[str, Any] = dict.fromkeys(
            ("artifacts", "ripple", "far"), np.empty((len(mean), 0))
        )
        artifact = np.full(len(mean), self.baseline @ mean)
        return Average(grid, mean, weights, residuals, covariance, dof, artifact=artifact, **none)


def _error(weights: np.ndarray, average: Average) -> np.ndarray:
    return np.sqrt(((weights @ average.covariance) * weights).sum(axis=-1).clip(1e-24))


def _peak(
    window: LateWindow,
    average: Average,
    sign: int,
    wave: Component,
    alpha: float,
    taken: Sequence[float],
) -> Estimate:
    """Find the highest turning point that stands out from the baseline and from its flanks."""
    times, weights = window.clear, sign * wave.polarity * window.at(window.clear)
    curve, (start, stop) = weights @ average.mean, wave.window
    ripple = window.ripple(average.mean, wave.latency)
    ripple = max(ripple, _OVER_DRIVE * window.drive(average, wave.latency))
    # The window holds about one independent value for every two widths.
    looks = max((stop - start) / wave.width / 2, 1)
    needed = -scipy.special.stdtrit(average.dof, alpha / looks)
    tops = scipy.signal.find_peaks(curve)[0]
    inside = tops[(times[tops] >= start) & (times[tops] <= stop)]
    inside = [top for top in inside if all(abs(times[top] - t) > wave.width / 2 for t in taken)]
    for top in sorted(inside, key=lambda index: -curve[index]):
        reach = 2 * round(_FLANK * wave.width * window.grid.sfreq) + 1
        _, left, right = scipy.signal.peak_prominences(curve, [top], reach)
        steps = np.vstack([weights[top], weights[top] - weights[[*left, *right]]])
        heights, errors = steps @ average.mean, _error(steps, average)
        clear = heights > np.maximum(needed * errors, ripple)
        # A wave may rise or fade slowly, so its gentler flank need only be there.
        is_there = heights > np.maximum(Z95 * errors, _SHOULDER * heights[0])
        if not (clear[0] and clear[1:].any() and is_there.all()):
            continue
        latency = float(crest(curve[None], times, np.arange(len(times)) == top)[0][0])
        # The peak may lie wherever the curve is not clearly lower than at its top.
        near = np.arange(left[0], right[0] + 1)
        level = curve[top] - curve[near] <= Z95 / 2 * _error(weights[top] - weights[near], average)
        half = 1 / window.grid.sfreq / 2
        amplitude = wave.polarity * float(np.interp(latency, times, curve))
        return Estimate(
            found=True,
            latency=latency,
            latency_ci=(times[near][level][0] - half, times[near][level][-1] + half),
            amplitude=amplitude,
            amplitude_ci=(amplitude - Z95 * errors[0], amplitude + Z95 * errors[0]),
            score=float(heights[0] / errors[0]),
        )
    return Estimate()


def find_peak(
    window: LateWindow,
    average: Average,
    sign: int,
    wave: Component,
    alpha: float,
    taken: Sequence[float] = (),
) -> Estimate:
    """Find a wave's peak in a curve that is turned by ``sign``.

    A wave of either sign is the larger one, and leaves alone the latencies that are ``taken``.
    """
    if not wave.either_sign:
        return _peak(window, average, sign, wave, alpha, ())
    signed = (replace(wave, polarity=polarity) for polarity in (1, -1))
    peaks = [_peak(window, average, sign, own, alpha / 2, taken) for own in signed]
    return max(peaks, key=lambda peak: abs(peak.amplitude) if peak.found else 0)


def late_wave(window: LateWindow, curve: Measurement, wave: Component, peak: Estimate) -> LateWave:
    """Put a peak together with its curve and its window's mean, in SI units."""
    derivation, average = curve.derivation, curve.average
    unit = window.sweeps.unit_of(derivation)
    low, high = peak.amplitude_ci
    peak = replace(peak, amplitude=unit * peak.amplitude, amplitude_ci=(unit * low, unit * high))
    signed, weights = unit * derivation.sign * average.mean, window.over(wave)
    fit = (window.clear, window.at(window.clear) @ signed)
    mean = Value()
    if weights is not None:
        mean = Value(float(weights @ signed), unit * float(_error(weights, average)))
    return LateWave(wave, replace(curve, peaks=[peak], fit=fit), mean)


def why_unfit(sweeps: Sweeps, protocol: Protocol) -> list[str]:
    """Say what makes a recording unfit for the late waves, if the protocol has any."""
    late, notes = late_components(protocol), []
    if late and sweeps.real_band[0] > _SLOW_BAND:
        notes.append(
            f"The high-pass of {sweeps.real_band[0]:g} Hz shrinks and shifts the late waves; they "
            f"need {_SLOW_BAND:g} Hz or less."
        )
    if late and sweeps.period < _SLOW_PERIOD:
        notes.append(
            f"At {1 / sweeps.period:.1f} stimuli a second the late waves are small, and reach into "
            "the next baseline; they need 2 a second or fewer."
        )
    end = min(sweeps.times[-1], sweeps.limit)
    if cut := [str(component) for component in late if component.window[1] > end]:
        notes.append(
            f"The sweeps end at {1e3 * end:.0f} ms, before the window of the {', '.join(cut)} does."
        )
    return notes
