"""Matched filters that follow the noise. Arrays only."""

from __future__ import annotations

from collections import deque

import numpy as np
import scipy

from ..recording import spread
from ._filters import Filters
from ._pace import RuleSettings
from ._state import GAINS
from ._template import Template

#: The noise is learned anew when its power has grown by this factor.
_CHANGED = 2.0
#: The baseline's noise is learned from so many of its sweeps.
_CALM_SWEEPS = 300
#: An electrode has come off if its background, at two frequencies or more, has fallen to this
#: share of the power that it had, of the other electrodes', and of what they have kept.
_OFF = 0.1


class AdaptiveFilters:
    """Two sets of filters: for the baseline's noise, and for that of the last sweeps.

    Each sweep passes the one that sees it better. So noise that lasts is learned, and the first
    clean sweep after it counts in full. Sweeps are (sweeps, channels, times) on the template's
    grid, ``broken`` marks their channels, and ``here`` is the response's present delay.
    """

    def __init__(self, template: Template, baseline: np.ndarray, settings: RuleSettings) -> None:
        self.template, self.settings = template, settings
        good, self.clear = (np.ones(size, bool) for size in baseline.shape[1:])
        self._calm = self.noise(baseline, 1.0, template.zero)[spread(len(baseline), _CALM_SWEEPS)]
        self.sets = [self.fit(self._calm, good, template.zero)]
        self._eeg = self._eeg_power(self._calm)
        #: The electrodes that have come off. They may still pick up lines, and so not be flat.
        self.off = ~good
        #: The last sweeps, with their broken channels and their noise over what was expected.
        self.latest: deque[tuple[np.ndarray, np.ndarray, float]] = deque(maxlen=settings.learn)

    def _eeg_power(self, sweeps: np.ndarray) -> np.ndarray:
        """Give each channel's usual power at each frequency."""
        after = sweeps[..., self.template.grid.runs[1]]
        power = scipy.signal.periodogram(after, window="hann", detrend="constant")[1]
        return np.median(power[..., 1:-1], axis=0) + 1e-30

    def _find_off(self, sweeps: np.ndarray) -> np.ndarray:
        """Find electrodes without the EEG that the others have. They have no response either."""
        power = self._eeg_power(sweeps - self.template.mean)
        kept = power / self._eeg
        shares = kept, power / np.median(power, axis=0), kept / np.median(kept, axis=0)
        return (np.max(shares, axis=0) < _OFF).sum(axis=1) > 1

    def noise(self, sweeps: np.ndarray, gain: float, here: int) -> np.ndarray:
        """Take the response out of sweeps, and scale the loud ones down to the usual size."""
        template = self.template
        response = np.clip(gain, *GAINS) * template.patterns @ template.waves[here]
        noise = sweeps - template.rest - response
        power = (template.grid.steps(noise) ** 2).mean(axis=(1, 2))
        return noise / np.sqrt(np.maximum(power / (np.median(power) or np.inf), 1))[:, None, None]

    def fit(self, noise: np.ndarray, good: np.ndarray, here: int) -> Filters:
        """Fit filters to some noise, in the good channels."""
        return Filters(self.template, noise * good[:, None], good, self.clear, here)

    def score(
        self, sweeps: np.ndarray, broken: np.ndarray, here: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Give each sweep's outputs and precisions, and its noise over what the filters expect."""
        entries = np.zeros((len(sweeps), 2, len(self.template.delays) + 2))
        excess = np.full(len(sweeps), np.inf)
        for filters in self.sets:
            white = filters.white(sweeps)
            power = filters.power(white, here)
            weight = ~broken[:, filters.good].any(axis=1) / power
            outputs, energy = filters.outputs(white, here)
            better = weight * energy[here] > entries[:, 1, here]
            both = np.stack(np.broadcast_arrays(outputs, energy), axis=1)
            entries[better] = (both * weight[:, None, None])[better]
            excess[better] = power[better] / filters.usual
        return entries, excess

    def learn(self, gain: float, here: int, due: bool) -> None:
        """Fit filters to the last sweeps, if their noise has changed or if it is ``due``."""
        sweeps, broken, excess = map(np.array, zip(*self.latest, strict=True))
        last = slice(-self.settings.check, None)
        known, clear = np.median(excess[last]) <= _CHANGED, self.template.clear_times(sweeps[last])
        if self.settings.check > 1:  # one average's spectrum is too uncertain
            off, self.off = self.off, self._find_off(sweeps[last])
            known, broken = known and (off == self.off).all(), broken | self.off
        # Noise can hide an artifact, so times are given back only now and then, in known noise.
        clear = clear if due and known else clear & self.clear
        if (clear != self.clear).any():
            self.clear = clear
            self.sets = [self.fit(self._calm, self.sets[0].good, here)]
        elif known and not due:
            return
        good = broken[last].mean(axis=0) < 1 / 2
        whole = ~broken[:, good].any(axis=1)
        if self.template.patterns[good].any() and whole.sum() >= self.settings.check:
            self.sets[1:] = [self.fit(self.noise(sweeps[whole], gain, here), good, here)]
