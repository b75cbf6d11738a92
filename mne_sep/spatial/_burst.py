"""Test an average for a short oscillation, against noise, edges and ringing. Arrays only."""

from typing import NamedTuple

import numpy as np

from ..model import mean_and_noise

#: The SD of the wavelets' envelope in s, which is about that of a burst.
WIDTH = 0.0022
#: The steps of the search, in s and in Hz.
_STEP, _SPACING = 0.001, 30.0
#: A sharp wave shows below the band too: at this share of its lower edge, seen through a
#: wavelet that is this much longer, so that the smooth part of the wave stays out.
_BELOW, _LONGER = 0.8, 1.6
#: Ringing was larger before: these two times before a burst show it, and its decay.
_BEFORE = (0.007, 0.0105)
#: Power beyond this multiple of the noise's is taken for real.
_REAL = 3.0
_SURROGATES = 1999
#: The envelopes with which a burst is measured, in s.
_WIDTHS = (0.0015, 0.0021, 0.003, 0.0042)


class Burst(NamedTuple):
    """The strongest oscillation, in the unit of the data."""

    pvalue: float
    latency: float
    frequency: float
    amplitude: float


def wavelets(
    times: np.ndarray, latencies: np.ndarray, freqs: np.ndarray, width: float = WIDTH
) -> np.ndarray:
    """Give (freqs, latencies, times) of Morlet wavelets that read a steady wave's amplitude."""
    lags = times - latencies[:, None]
    scale = (times[1] - times[0]) * np.sqrt(2 / np.pi) / width
    envelope = scale * np.exp(-0.5 * (lags / width) ** 2)
    return envelope * np.exp(-2j * np.pi * freqs[:, None, None] * lags)


def _excess(mean: np.ndarray, noise: np.ndarray, bank: np.ndarray) -> np.ndarray:
    """Give the power of the average that is clearly more than its noise."""
    variance = np.mean(np.abs(bank @ noise.T) ** 2, axis=-1)
    return np.maximum(np.abs(bank @ mean) ** 2 - _REAL * variance, 0)


def _mimics(
    mean: np.ndarray, noise: np.ndarray, times: np.ndarray, latencies: np.ndarray, freqs: np.ndarray
) -> np.ndarray:
    """Give the power that a sharp wave, or ringing, can put at each frequency and latency."""
    below = _BELOW * freqs[:1]
    # The spectrum of a kink falls with the square of the frequency; a smooth wave's, faster.
    edge = _LONGER**2 * _excess(mean, noise, wavelets(times, latencies, below, _LONGER * WIDTH))
    near, far = (_excess(mean, noise, wavelets(times, latencies - lag, freqs)) for lag in _BEFORE)
    decay = near / np.maximum(far, near + 1e-300)
    return edge * (below / freqs[:, None]) ** 4 + near * decay ** (3 / 2)


def _measure(
    mean: np.ndarray, times: np.ndarray, latency: float, freq: float, band: tuple[float, float]
) -> tuple[float, float, float]:
    """Give the latency, frequency and height of the wavelet that fits a burst best."""
    latencies = latency + np.linspace(-2 * _STEP, 2 * _STEP, 17)
    freqs = np.clip(freq + np.linspace(-2 * _SPACING, 2 * _SPACING, 25), *band)
    heights = np.abs([wavelets(times, latencies, freqs, width) @ mean for width in _WIDTHS])
    fits = heights * np.sqrt(_WIDTHS)[:, None, None]
    best = np.unravel_index(fits.argmax(), fits.shape)
    return float(latencies[best[2]]), float(freqs[best[1]]), float(np.sqrt(2) * heights[best])


def find_burst(
    derivations: np.ndarray,
    weights: np.ndarray,
    times: np.ndarray,
    window: tuple[float, float],
    band: tuple[float, float],
) -> Burst:
    """Search (sweeps, derivations, times). The p-value is from signs flipped at random."""
    latencies = np.arange(window[0], window[1] + _STEP / 2, _STEP)
    freqs = np.linspace(*band, round((band[1] - band[0]) / _SPACING) + 2)
    bank = wavelets(times, latencies, freqs)
    means, noises = mean_and_noise(derivations, weights)
    signs = np.random.default_rng(0).choice([-1, 1], (len(noises), _SURROGATES))
    scores, chance = [], np.zeros(_SURROGATES)
    for mean, noise in zip(means, noises.transpose(1, 0, 2), strict=True):
        passed = bank @ noise.T
        power = np.mean(np.abs(passed) ** 2, axis=(1, 2))[:, None] + 1e-300
        mimics = _mimics(mean, noise, times, latencies, freqs)
        scores.append(np.abs(bank @ mean) ** 2 / (power + mimics))
        surrogates = np.abs(passed @ signs) ** 2 / len(noises) / power[..., None]
        chance = np.maximum(chance, surrogates.max(axis=(0, 1)))
    best, freq, latency = np.unravel_index(np.argmax(scores), np.shape(scores))
    pvalue = (1 + (chance >= np.max(scores)).sum()) / (1 + _SURROGATES)
    measures = _measure(means[best], times, latencies[latency], freqs[freq], band)
    return Burst(float(pvalue), *measures)
