"""The plain way: a cursor on the plain average. Like ``recordings``, this uses no mne_sep."""

import numpy as np
from scipy import signal

#: The smoothing cursor takes the first wave with this share of the largest, if that is so many
#: times the noise. Of the values tried, these are right most often in the ward of development.
FIRST_SHARE, ABOVE_NOISE = 0.5, 4.0


def plain_average(sweeps, times):
    """Give the mean of (sweeps, times), less that of the 50 ms before the stimulus."""
    mean = np.mean(sweeps, axis=0)
    return mean - mean[(times > -0.05) & (times < -0.002)].mean()


def extreme(wave, times, sign, start, stop):
    """Give the time and the value of the highest or the lowest sample in a window."""
    top = np.where((times >= start) & (times <= stop), sign * wave, -np.inf).argmax()
    return times[top], wave[top]


def pair(wave, times, sign, window, until):
    """Give the latency of the extreme in a window, and its size to the opposite one after it."""
    latency, height = extreme(wave, times, sign, *window)
    return latency, abs(height - extreme(wave, times, -sign, latency, until)[1])


def first_wave(sweeps, times, sign, window, reach):
    """Read sweeps or replications as a clinic does. Give the latency, or None without a wave.

    The loudest sweeps are left out, and what follows the artifact is filtered at 30-300 Hz. A
    wave's size is its fall within ``reach`` s, and the noise is that of the sweeps' plus-minus
    average. One average has none, so there a wave needs 1 µV.
    """
    after, sfreq = times > 0.008, 1 / (times[1] - times[0])
    sweeps, times = signal.detrend(sweeps[:, after]), times[after]
    if len(sweeps) > 10:
        size = np.ptp(sweeps, axis=1)
        sweeps = sweeps[size < np.percentile(size, 90)]
    sos = signal.butter(1, [30, min(300, 0.45 * sfreq)], "band", fs=sfreq, output="sos")
    sweeps = sign * signal.sosfiltfilt(sos, sweeps, padlen=len(times) // 2)
    wave, half = sweeps.mean(axis=0), len(sweeps) // 2
    least = 1e-6
    if half:
        least = ABOVE_NOISE * np.std((sweeps[:half] - sweeps[half : 2 * half]).mean(axis=0) / 2)
    tops = [top for top in signal.find_peaks(wave)[0] if window[0] <= times[top] <= window[1]]
    span = round(reach * sfreq)
    # A ripple on a flank is no peak.
    tops = [top for top in tops if wave[top] == wave[max(top - span // 3, 0) :][:span].max()]
    falls = np.array([wave[top] - wave[top : top + span + 1].min() for top in tops])
    if falls.max(initial=0) < least:
        return None
    return times[tops[(falls >= FIRST_SHARE * falls.max()).argmax()]]
