"""The published monitoring rules. Arrays only."""

from collections import deque

import numpy as np

from ..detect import plan_transform
from ..model import crest
from ..peaks import after_artifact, amuse_trials, low_pass, walsh_peaks
from ..protocols import Component
from ..recording import Sweeps
from ._state import GAIN_LIMIT, LATENCY_LIMIT, RuleOutput


class BlockRule:
    """The 50% / 10% rule, on one derivation's averages of successive blocks."""

    def __init__(
        self, baseline: Sweeps, sign: int, group: tuple[Component, ...], size: int, amuse: bool
    ) -> None:
        self.span, self.sign, self.group = after_artifact(baseline, group), sign, group[:2]
        self.times, self.sfreq = baseline.times[self.span], baseline.sfreq
        self.size, self.amuse, self.unit = size, amuse, baseline.units[0]
        self.latency, self.amplitude = self._measure(sign * baseline.data[:, 0, self.span])
        if not np.isfinite(self.latency + self.amplitude):
            raise ValueError("This rule finds no peak in the baseline; use the default method.")
        self.block: list[np.ndarray] = []
        self.output = RuleOutput()

    def _measure(self, trials: np.ndarray) -> tuple[float, float]:
        """Give the main peak's latency, and its height from the peak that follows."""
        if self.amuse:
            trials = amuse_trials(trials, self.sfreq, self.unit)
        wave, main = low_pass(trials.mean(axis=0), self.sfreq), self.group[0]
        if self.amuse:
            latency = walsh_peaks(wave[None], self.times, self.sfreq, self.group)[0, 0]
        else:
            inside = (self.times >= main.window[0]) & (self.times <= main.window[1])
            latency = crest(main.polarity * wave[None], self.times, inside)[0][0]
        if not np.isfinite(latency):
            return np.nan, 0.0
        after = wave[(self.times > latency) & (self.times <= latency + 8 * main.width)]
        fall = main.polarity * (np.interp(latency, self.times, wave) - after)
        return float(latency), float(fall.max())

    def push(self, sweep: np.ndarray) -> RuleOutput:
        """Take the next sweep. The output changes when a block is full."""
        self.block.append(self.sign * sweep[0, self.span])
        if len(self.block) == self.size:
            latency, amplitude = self._measure(np.array(self.block))
            self.block.clear()
            gain, shift = amplitude / self.amplitude, latency - self.latency
            crossed = {"amplitude"} if gain < GAIN_LIMIT else set()
            if shift > LATENCY_LIMIT * self.latency:
                crossed.add("latency")
            self.output = RuleOutput(gain, shift, frozenset(crossed))
        return self.output


class Coherence:
    """The coherence index of the last sweeps, with its 2 SD limits."""

    def __init__(self, sweeps: Sweeps, size: int) -> None:
        tmin = max(0.0, sweeps.times[0])
        plan = plan_transform(sweeps, tmin, fmax=70 - 1e-3, widest=10)
        self.span, self.basis, freqs, excluded, _ = plan
        bands = (freqs // 10 == np.arange(7)[:, None]) & ~excluded
        bands = bands[bands.any(axis=1)]
        self.weights = (bands / bands.sum(axis=1, keepdims=True)).mean(axis=0)
        self.spectra: deque[np.ndarray] = deque(maxlen=size)
        self.total = np.zeros((len(sweeps.names), len(freqs)), complex)
        self.power = np.zeros(self.total.shape)

    def push(self, sweep: np.ndarray) -> np.ndarray:
        """Take the next sweep, and give each channel's index; NaN until there are enough."""
        spectrum = (sweep[:, self.span] @ self.basis).view(complex)
        if len(self.spectra) == self.spectra.maxlen:
            self.total -= self.spectra[0]
            self.power -= np.abs(self.spectra[0]) ** 2
        self.spectra.append(spectrum)
        self.total += spectrum
        self.power += np.abs(spectrum) ** 2
        if len(self.spectra) != self.spectra.maxlen:
            return np.full(len(sweep), np.nan)
        coherence = np.abs(self.total) / np.sqrt(len(self.spectra) * np.maximum(self.power, 1e-300))
        return coherence.clip(0, 1) @ self.weights


def two_sd(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give the limits of the coherence index from its baseline values, along axis 0."""
    mean, sd = np.nanmean(values, axis=0), np.nanstd(values, axis=0)
    return mean - 2 * sd, mean + 2 * sd
