"""The plain way: a cursor on the plain average. Like ``recordings``, this uses no mne_sep."""

import numpy as np
from scipy import signal

#: The cursor takes the first wave with this share of the largest, if that is so many times the
#: noise. These values, and its filter, did best of about 200 that were tried in development.
FIRST_SHARE, ABOVE_NOISE = 0.35, 4.0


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


def without_tail_and_mains(sweeps, times):
    """Regress out a line, a decay and, where the sweeps hold four of its cycles, the mains."""
    shapes = [np.ones(len(times)), times, np.exp(-times / 0.006)]
    if np.ptp(times) > 0.08:
        mean = signal.detrend(np.diff(sweeps.mean(axis=0)))
        line = max((50, 60), key=lambda f: abs(mean @ np.exp(2j * np.pi * f * times[1:])))
        shapes += [wave(2 * np.pi * k * line * times) for wave in (np.sin, np.cos) for k in (1, 3)]
    basis = np.linalg.qr(np.transpose(shapes))[0]
    return sweeps - sweeps @ basis @ basis.T


def first_wave(sweeps, times, sign, window, reach):
    """Read sweeps or replications as a clinic does. Give the latency, or None without a wave.

    What follows the artifact loses its tail and the mains, and is filtered at 10-150 Hz. The
    loudest sweeps are left out. A wave's size is its fall within ``reach`` s, and the noise is that
    of the sweeps' plus-minus average. One average has none, so there a wave needs 1 µV.
    """
    after, sfreq = times > 0.006, 1 / (times[1] - times[0])
    sweeps, times = without_tail_and_mains(sweeps[:, after], times[after]), times[after]
    if len(sweeps) > 10:
        size = np.ptp(sweeps, axis=1)
        sweeps = sweeps[size < np.percentile(size, 90)]
    sos = signal.butter(2, [10, 150], "band", fs=sfreq, output="sos")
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
