"""The steps of Vedala et al. (2012): screening, AMUSE and Walsh. Arrays only."""

import functools
from typing import NamedTuple

import numpy as np
import scipy

from ..model import crest
from ..protocols import Component

PAPER_SFREQ = 6400.0
#: A source is one rhythm if this share of its power is in one spectral peak.
_ONE_RHYTHM = 0.8
#: The padding of the low-pass, in s.
_PADDING = 0.01


class Sources(NamedTuple):
    """Signals as ``mixing @ sources + offset``."""

    sources: np.ndarray
    mixing: np.ndarray
    offset: np.ndarray


def amuse(signals: np.ndarray, lag: int = 1) -> Sources:
    """Separate rows into uncorrelated sources of unit variance, slowest first."""
    offset = signals.mean(axis=1, keepdims=True)
    left, size, white = np.linalg.svd(signals - offset, full_matrices=False)
    keep = size > 1e-12 * size[0]
    left, size, white = left[:, keep], size[keep], white[keep]
    lagged = white[:, lag:] @ white[:, :-lag].T
    rotation = np.linalg.eigh(lagged + lagged.T)[1][:, ::-1]
    root = np.sqrt(signals.shape[1])
    mixing = left * size @ rotation / root
    sign = np.where(mixing.sum(axis=0) < 0, -1, 1)
    return Sources(sign[:, None] * rotation.T @ white * root, mixing * sign, offset)


def narrow_band(sources: np.ndarray) -> np.ndarray:
    """Tell which sources are one rhythm: over 80% of their power is in one peak.

    The peak is the main lobe of a Hann window. A sinusoid puts all its power there,
    and a wave that lasts a small part of the sweep cannot.
    """
    size = sources.shape[1]
    power = np.abs(np.fft.rfft(sources * scipy.signal.windows.hann(size), 4 * size)) ** 2
    away = np.abs(np.arange(power.shape[1]) - power.argmax(axis=1, keepdims=True))
    return (power * (away <= 6)).sum(axis=1) > _ONE_RHYTHM * power.sum(axis=1)


def remove_rhythms(trials: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Give the trials without their narrow-band sources, the sources, and which went."""
    parts = amuse(trials)
    removed = narrow_band(parts.sources)
    return (trials - parts.mixing[:, removed] @ parts.sources[removed], parts.sources, removed)


def screen(trials: np.ndarray, sfreq: float, limit: float) -> np.ndarray:
    """Tell which trials stay within ``limit`` and have the spectrum of EEG."""
    trials = scipy.signal.detrend(trials)  # in place of the paper's 10 Hz high-pass
    freqs, power = scipy.signal.periodogram(
        trials, sfreq, "hann", nfft=max(trials.shape[1], round(sfreq / 5))
    )
    slow = power[:, freqs <= 50].mean(axis=1)
    fast = power[:, (freqs >= 100) & (freqs <= 200)].mean(axis=1)
    return (np.abs(trials).max(axis=1) <= limit) & (slow >= 10 * fast)


@functools.lru_cache(maxsize=8)
def _butterworth(sfreq: float) -> np.ndarray:
    return scipy.signal.butter(4, 250, fs=sfreq, output="sos")


def low_pass(wave: np.ndarray, sfreq: float) -> np.ndarray:
    """Filter at 250 Hz. Order 4, forward and back, is the paper's 8 without a delay."""
    if sfreq <= 550:
        return wave
    return scipy.signal.sosfiltfilt(
        _butterworth(sfreq), wave, padlen=min(wave.shape[-1] - 1, round(_PADDING * sfreq))
    )


def walsh(waves: np.ndarray, times: np.ndarray, sfreq: float) -> tuple[np.ndarray, np.ndarray]:
    """Convolve with [1, -1, -1, 1] / 4, spread to span what it does at 6,400 Hz.

    The kernel has no centre sample, so the output's times lie between the input's.
    """
    step = max(1, round(sfreq / PAPER_SFREQ))
    a, b, c, d = (waves[..., k * step : waves.shape[-1] - (3 - k) * step] for k in range(4))
    return (a - b - c + d) / 4, times[: a.shape[-1]] + 1.5 * step / sfreq


def walsh_peaks(
    waves: np.ndarray, times: np.ndarray, sfreq: float, group: tuple[Component, ...]
) -> np.ndarray:
    """Give the latency of each component (rows) in each low-passed wave, or NaN.

    The strongest extreme of the Walsh output is one of the first two peaks, as its
    sign tells. The other is the strongest of opposite sign, before or after it.
    """
    curve, when = walsh(waves, times, sfreq)

    def best(component: Component, allowed: np.ndarray | bool) -> tuple[np.ndarray, np.ndarray]:
        inside = (when >= component.window[0]) & (when <= component.window[1])
        return crest(-component.polarity * curve, when, inside & allowed)

    def within(lag: np.ndarray, component: Component) -> np.ndarray:
        low, high = component.lag or (0, 0)
        return (lag >= low) & (lag <= high)

    first, strength = best(group[0], True)
    if len(group) > 1:
        second, rival = best(group[1], True)
        before, _ = best(group[0], within(second[:, None] - when, group[1]))
        first = np.where((rival > strength) & np.isfinite(before), before, first)
    latencies = [first]
    for component in group[1:]:
        latencies.append(best(component, within(when - latencies[-1][:, None], component))[0])
    return np.array(latencies)
