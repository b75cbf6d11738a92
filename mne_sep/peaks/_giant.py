"""The further wave of a giant response, which is so clear that a cursor can read it."""

from dataclasses import replace

import numpy as np
import scipy

from ..protocols import GIANT, Protocol, giant_wave
from ..result import Z95, Value
from ._marks import Peak
from ._result import Peaks


def is_giant(peaks: Peaks, protocol: Protocol) -> bool:
    """Tell whether the first cortical waves are giant, in a protocol that knows such responses."""
    wave, main = giant_wave(protocol), next(iter(peaks.values()))
    if wave is None or main.ch_name not in peaks.curves or peaks.curves[main.ch_name].kind != "eeg":
        return False
    sizes = Value.within(peaks.peak_to_peak, peaks.peak_to_peak_ci), giant_size(peaks, protocol)[1]
    # Noise must not make a response giant, so the whole interval counts, if there is one.
    return any(np.fmin(size.value, size.interval[0]) > GIANT for size in sizes)


def giant_size(peaks: Peaks, protocol: Protocol) -> tuple[str, Value]:
    """Give the name and the size from the second peak to the giant response's third, or NaN."""
    wave = giant_wave(protocol)
    if wave is None or wave.name not in peaks or peaks.pair is None:
        return "", Value()
    second, third = peaks[peaks.pair[1]], peaks[wave.name]
    error = np.hypot(second.standard_error, third.standard_error)
    return f"{second.called}-{third.called}", Value(abs(second.amplitude - third.amplitude), error)


def with_giant_wave(peaks: Peaks, protocol: Protocol) -> Peaks:
    """Add the wave after the first two, if the response is giant.

    It is the drawn curve's highest crest, in the sense of its sign, within its lag.
    """
    wave = giant_wave(protocol)
    if wave is None or wave.lag is None or wave.name in peaks or peaks.pair is None:
        return peaks
    if not (second := peaks[peaks.pair[1]]).found:
        return peaks
    curve, error = peaks.curves[second.ch_name], second.standard_error
    after = curve.times > second.latency
    times, height = curve.times[after], wave.polarity * curve.sign * curve.mean[after]
    crests = scipy.signal.find_peaks(height, prominence=Z95 * error)[0]
    lags = times[crests] - second.latency
    crests = crests[(lags >= wave.lag[0]) & (lags <= wave.lag[1])]
    if not len(crests):
        return peaks
    top = crests[height[crests].argmax()]
    # The true crest lies where the curve has not surely fallen from the mark.
    runs = scipy.ndimage.label(height >= height[top] - Z95 * error)[0]
    first, last = times[runs == runs[top]][[0, -1]]
    amplitude = Value(float(curve.mean[after][top]), error)
    third = Peak(
        name=wave.name,
        ch_name=second.ch_name,
        found=True,
        latency=float(times[top]),
        latency_ci=(float(first), float(last)),
        amplitude=amplitude.value,
        amplitude_ci=amplitude.interval,
        snr=abs(amplitude.value - second.amplitude) / error,
        standard_error=error,
    )
    order = [*peaks._order, *((name, wave.name) for name in peaks.pair)]
    more = replace(
        peaks, best=peaks.best | {wave.name: third}, rows=[*peaks.rows, third], _order=order
    )
    return more if is_giant(more, protocol) else peaks
