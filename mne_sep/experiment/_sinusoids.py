"""The amplitude and the phase of a steady state in each condition. Arrays only.

The magnitude of an average's Fourier coefficient grows with noise. Its part at a phase that other
trials gave does not, so a weak response is read there.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..detect import detect
from ..model import FOLDS, MAINS, power_weights
from ..result import Value
from ._trials import Layout, Means, Scores, trial_means

#: From this p-value down, a condition's phase is sure enough to read its own amplitude there.
_OWN_PHASE = 0.01


class Spectra(NamedTuple):
    """Each trial's complex amplitude as (trials, channels, freqs), and its weight in a channel."""

    values: np.ndarray
    weights: np.ndarray


class Reading(NamedTuple):
    """One frequency in each condition."""

    channel: int
    amplitude: Means
    #: The magnitudes of the plain Fourier coefficients.
    magnitudes: np.ndarray
    #: Those of the odd and of the even trials, as (conditions, 2).
    halves: np.ndarray
    phases: list[Value]
    msc: np.ndarray
    #: Corrected for the search over the channels.
    pvalues: np.ndarray


def fit_sinusoids(data: np.ndarray, times: np.ndarray, freqs: np.ndarray) -> Spectra:
    """Fit all frequencies at once to (trials, channels, times), beside drift and mains.

    Unlike a Fourier transform, this needs no whole number of cycles in the window.
    """
    lines = [line for line in MAINS if np.abs(freqs - line).min() * np.ptp(times) > 1 / 2]
    angles = 2 * np.pi * np.outer(times, [*freqs, *lines])
    design = np.column_stack([np.cos(angles), np.sin(angles), np.ones(len(times)), times])
    inverse, count = np.linalg.pinv(design, rcond=1e-6), angles.shape[1]
    # A difference over half a cycle measures the noise near the frequencies.
    lag = int(
        np.clip(round(1 / (2 * np.median(freqs) * (times[1] - times[0]))), 1, len(times) // 2)
    )
    values, weights = [], []
    for series in data.transpose(1, 0, 2):
        sizes = series @ inverse.T
        rest = series - sizes @ design.T
        power = np.mean((rest[:, lag:] - rest[:, :-lag]) ** 2, axis=1)
        weights.append(power_weights(power, np.ptp(series, axis=1) > 0) + 1e-12)
        values.append(sizes[:, : len(freqs)] - 1j * sizes[:, count : count + len(freqs)])
    return Spectra(np.stack(values, axis=1), np.stack(weights, axis=1))


def _coherence(values: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give each channel's MSC and its p-value, with the trials' noise made equal."""
    scaled = values * np.sqrt(weights) / (np.abs(values).max() or 1)
    msc, pvalues, _ = detect(np.ascontiguousarray(scaled[..., None]), "msc", _OWN_PHASE)
    return msc[:, 0], pvalues[:, 0]


def _at_others_phase(
    values: np.ndarray, weights: np.ndarray, folds: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Read each trial in the channel, and at the phase, in which the other folds respond most."""
    scores, used = np.zeros((2, len(values)))
    for fold in range(FOLDS):
        own = folds == fold
        channel = _coherence(values[~own], weights[~own])[0].argmax()
        phase = np.angle(weights[~own, channel] @ values[~own, channel])
        scores[own] = (values[own, channel] * np.exp(-1j * phase)).real
        used[own] = weights[own, channel]
    return scores, used


def read_frequency(values: np.ndarray, weights: np.ndarray, layout: Layout) -> Reading:
    """Measure the conditions in the channel that responds most, from (trials, channels)."""
    cells = [cell.trials for cell in layout.cells]
    msc, pvalues = np.stack([_coherence(values[own], weights[own]) for own in cells], axis=1)
    channel = int((np.array([*map(len, cells)]) @ msc).argmax())
    pvalues = 1 - (1 - pvalues[:, channel]) ** values.shape[1]  # Sidak's correction
    is_clear, folds = pvalues < _OWN_PHASE, np.zeros(len(values), int)
    for trials in cells:
        folds[trials] = np.arange(len(trials)) % FOLDS
    # Without a clear response, the best channel is just the one with the luckiest noise.
    searched = [channel] if is_clear.any() else slice(None)
    scores, used = _at_others_phase(values[:, searched], weights[:, searched], folds)
    conditions, magnitudes, phases = [], [], []
    for trials, clear in zip(cells, is_clear, strict=True):
        own, shares = values[trials, channel], weights[trials, channel]
        mean, places = np.average(own, weights=shares), layout.places[trials]
        turned = own * np.exp(-1j * np.angle(mean))
        across = trial_means([Scores(turned.imag, shares, places)]).of(0)
        magnitudes.append(abs(mean))
        phases.append(replace(across, value=np.angle(mean), error=across.error / (abs(mean) or 1)))
        if clear:
            # The noise at right angles to the response has added its variance to the square.
            excess = abs(mean) - np.sqrt(max(abs(mean) ** 2 - across.error**2, 0))
            scores[trials], used[trials] = turned.real - excess, shares
        conditions.append(Scores(scores[trials], used[trials], places))
    halves = [
        [np.average(c.values[k::2], weights=c.weights[k::2]) for k in (0, 1)] for c in conditions
    ]
    return Reading(
        channel=channel,
        amplitude=trial_means(conditions),
        magnitudes=np.array(magnitudes),
        halves=np.array(halves),
        phases=phases,
        msc=msc[:, channel],
        pvalues=pvalues,
    )
