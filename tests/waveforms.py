"""Waveforms that the model was not built on: of random shape, and those of real rats.

Each is a function of the time from its N20, which is negative, and is 1 from peak to peak.
"""

import functools

import mne
import numpy as np
from scipy import interpolate

from tests import recordings as rec

SHAPES = ("plain", "shoulder", "bifid", "giant P25", "no P25")
#: The electrode over the barrel cortex.
BARREL = "e12"


def _from_its_trough(wave, reach):
    """Move a wave's lowest point within ``reach`` s to time zero, and scale it."""
    top, size = rec.true_peak(wave, -1, -reach, reach)[0], np.ptp(wave(np.arange(-200, 600) / 1e4))
    return lambda lag: wave(lag + top) / size


def random_wave(rng, shape, latency):
    """An N20 that is 1-5 ms wide, with later waves. None is so broad as to start before 8 ms."""
    width = np.exp(rng.uniform(*np.log([0.001, np.clip((latency - 0.008) / 3, 0.0015, 0.005)])))
    second = np.clip(width * rng.uniform(1, 1.6), 0.0015, 0.005)
    lag = np.clip((width + second) * rng.uniform(1.1, 1.8), 0.0035, 0.0105)
    heights = {"giant P25": rng.uniform(3, 8), "no P25": 0.0}
    peaks = [(0, width, -1), (lag, second, heights.get(shape, rng.uniform(0.4, 1.8)))]
    if shape == "shoulder":
        peaks.append((-width * rng.uniform(1.8, 2.6), width / 2, -rng.uniform(0.15, 0.4)))
    elif shape == "bifid":  # two lobes in the place of one, of which either may be the deeper
        apart = rng.choice([-1, 1]) * width * rng.uniform(1.3, 1.6)
        peaks[:1] = [(0, width / 2, -1), (apart, width / 2, -rng.uniform(0.5, 0.8))]
        peaks[2] = (lag + max(apart, 0), *peaks[2][1:])
    later = lag + 2 * second + rng.uniform(0.004, 0.008)
    peaks.append((later, rng.uniform(0.003, 0.005), -rng.uniform(0, 0.7)))
    peaks.append((later + rng.uniform(0.009, 0.014), rng.uniform(0.005, 0.008), rng.uniform(0, 1)))
    wave = _from_its_trough(lambda times: rec.bumps(times, *peaks), 2 * width)
    # A giant P25 can cancel the N20 altogether.
    return wave if wave(0.0) < -0.1 else random_wave(rng, shape, latency)


@functools.cache
def rat(number):
    """The sweeps of one of the four rats. Do not change them."""
    return mne.read_epochs(rec.real(f"rat-whisker/rat{number}-epo.fif"), verbose="error")


@functools.cache
def rat_wave(number):
    """A rat's average upside down, so that its P1 stands for an N20."""
    times, wave = rat(number).times, -rat(number).get_data(BARREL).mean(axis=0)[0]
    wave = wave - wave[(times > 0) & (times < 0.004)].mean()
    wave *= np.clip(times / 0.004, 0, 1) * np.clip((0.09 - times) / 0.03, 0, 1)
    spline = interpolate.CubicSpline(times - 0.013, wave, extrapolate=False)
    return _from_its_trough(lambda lag: np.nan_to_num(spline(lag)), 0.004)


def draw(rng, kind, latency, rats):
    """Give a waveform of one of ``SHAPES``, or with "rat" that of one of ``rats``."""
    return rat_wave(int(rng.choice(rats))) if kind == "rat" else random_wave(rng, kind, latency)
