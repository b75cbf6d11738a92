"""Which crests of a fitted curve are the peaks of a group. Arrays only."""

from dataclasses import dataclass

import numpy as np
import scipy

from ..protocols import Component
from ..result import Z95
from ._curve import FittedCurve

#: A crest within this many widths of a time is at that time.
NEAR = 1.5
#: Crests within so many widths are one wave, if the curve between them keeps this share of the
#: lower. It does after a shoulder and in a bifid N20, but not between the N20 and the N35.
_ONE_WAVE, _WAVE_REACH = 0.5, 7.0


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


@dataclass(frozen=True, eq=False)
class Wave:
    """A wave of the fitted curve: the index of its top, and the samples that belong to it."""

    component: Component
    top: int
    extent: np.ndarray


def tops_within(curve: FittedCurve, component: Component, span: tuple[float, float]) -> np.ndarray:
    """List the turning points of a component's sign. The edge of a span is none."""
    tops = scipy.signal.find_peaks(component.polarity * curve.mean)[0]
    return tops[(curve.times[tops] >= span[0]) & (curve.times[tops] <= span[1])]


def wave_at(
    curve: FittedCurve,
    component: Component,
    top: int,
    span: tuple[float, float],
    level: float = 0.0,
) -> Wave:
    """Follow a crest to the highest of its wave, within a span. Heights count from ``level``."""
    times, height = curve.times, component.polarity * (curve.mean - level)

    def extent(index: int) -> np.ndarray:
        near = np.abs(times - times[index]) <= _WAVE_REACH * component.width * curve.slowing
        runs = scipy.ndimage.label(
            near & (height >= min(_ONE_WAVE * height[index], height[index]))
        )[0]
        return (runs == runs[index]) & (times >= span[0]) & (times <= span[1])

    tops = tops_within(curve, component, span)
    if not component.largest:
        tops = tops[extent(top)[tops]]
    # A far field just before the wave is no part of it, and noise must not move its top far.
    gain = component.polarity * (curve.cortical[tops] - curve.cortical[top])
    error = np.std(curve.draws[:, tops] - curve.draws[:, [top]], axis=0)
    is_near = np.abs(times[tops] - times[top]) < NEAR * component.width
    top = int(tops[np.where(is_near | (gain > Z95 * error), gain, -np.inf).argmax()])
    return Wave(component, top, extent(top))


def _first_wave(curve: FittedCurve, main: Component) -> Wave | None:
    """Give the wave at the latency of the fit, whether or not that is in its window."""
    reach = NEAR * main.width * curve.slowing
    tops = tops_within(curve, main, (curve.latency - reach, curve.latency + reach))
    if not len(tops):
        return None
    top = tops[(main.polarity * curve.cortical[tops]).argmax()]
    start, stop = curve.trace.waveforms.span
    return wave_at(curve, main, top, (min(start, curve.times[top]), max(stop, curve.times[top])))


def find_waves(curve: FittedCurve) -> list[Wave | None]:
    """Give the first wave, and each that rises from the one before by more than noise explains."""
    main, *followers = curve.trace.waveforms.group
    found = [before := _first_wave(curve, main)]
    for component in followers:
        time = curve.times[before.top] if before else curve.latency
        level = curve.mean[before.top] if before else 0.0
        heights = curve.draws[:, before.top] if before else 0.0
        low, high = component.lag or (0, 0)
        high *= max((1 + time / main.latency) / 2, 1)  # a slow volley is spread out
        span = max(time + low, component.window[0]), min(time + high, component.window[1])
        found.append(None)
        for top in tops_within(curve, component, span):
            is_notch = before is not None and before.extent[top]
            rise = component.polarity * (curve.draws[:, top] - heights)
            if not is_notch and np.percentile(rise, 2.5) > 0:
                found[-1] = before = wave_at(curve, component, top, span, level)
                break
    return found
