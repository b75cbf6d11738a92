"""Matched filters for a known response, which follow the noise. Arrays only.

The model's own filters are fitted once, to all sweeps. A monitor may use only the sweeps so far,
and its noise changes, so it puts the same parts together again for the latest few.
"""

from collections import deque

import numpy as np
import scipy

from ..model import measured_covariance, unit_rows, waveform_filters, whitening
from ..recording import spread
from ._state import GAINS, RuleSettings
from ._template import Template

#: Noise is at least this share of the response: no template is more exact.
_FLOOR = 1e-3
#: The sweeps that a temporal model is fitted to.
_FOR_SPECTRUM = 200
#: The noise is learned anew when its power has grown by this factor.
_CHANGED = 2.0
#: The baseline's noise is learned from so many of its sweeps.
_CALM_SWEEPS = 300
#: An electrode has come off if its background, at two frequencies or more, has fallen to this
#: share of the power that it had, of the other electrodes', and of what they have kept.
_OFF = 0.1


def noise_covariance(template: Template, residuals: np.ndarray, clear: np.ndarray) -> np.ndarray:
    """Model (sweeps, times) of noise in µV: a spectrum, drift, and what the stimulus leaves.

    Nothing is known of the times that are not ``clear``.
    """
    grid, residuals = template.grid, residuals[spread(len(residuals), _FOR_SPECTRUM)]
    residuals = residuals - residuals[:, clear].mean(axis=1, keepdims=True)
    runs = [residuals[:, run[clear[run]]] for run in grid.runs]
    noise = measured_covariance(runs, grid, _FLOOR * template.size)
    drift = np.vander((grid.times - grid.times.mean()) / np.ptp(grid.times), 3)
    # What is locked does not average out, so it counts as in an average of the baseline's length.
    locked = np.hstack([template.artifacts, np.sqrt(noise[0, 0]) * drift])
    noise += template.count * locked @ locked.T
    return noise * np.outer(clear, clear) + np.diag(~clear * noise[0, 0])


def whitener(template: Template, residuals: np.ndarray, clear: np.ndarray) -> np.ndarray:
    """Give the matrix that whitens such noise, and drops the times that are not clear."""
    return whitening(noise_covariance(template, residuals, clear), residuals[:0].T) * clear


class Filters:
    """The best linear filters for a template, given (sweeps, channels, times) of noise in µV.

    Only ``good`` channels and ``clear`` times are used. ``here`` is the response's present delay.
    """

    def __init__(
        self, template: Template, noise: np.ndarray, good: np.ndarray, clear: np.ndarray, here: int
    ) -> None:
        self.template, self.good, self.clear = template, good, clear
        #: Independent mixes of the channels, the best first, and what whitens each in time.
        self.mixes = self._mixes(noise, here)
        mixed = (self.mixes @ noise).swapaxes(0, 1)
        self.whiteners = np.array([whitener(template, residuals, clear) for residuals in mixed])
        waves = self.mixes @ template.patterns @ template.waves
        self.bank = self._in_time(waves)
        first = self._in_time(waves * template.early[:, None])
        later = unit_rows(self.bank - first)
        #: The filters for the part of the first wave that no later wave can mimic.
        self.first = first - later * (first * later).sum(axis=1, keepdims=True)
        self.energy = (self.bank**2).sum(axis=1)
        self._rest = self.white(template.rest[None])
        self.usual = float(np.median(self._slid(self.white(noise), here)))

    def _mixes(self, noise: np.ndarray, here: int) -> np.ndarray:
        """Find the quietest mixes for the response, by the noise that passes its own filter."""
        template = self.template
        basis = template.basis(self.good)
        if len(basis) == 1:
            return unit_rows(basis)
        turn = np.arange(len(noise))
        shared = whitener(template, (unit_rows(basis) @ noise)[turn, turn % len(basis)], self.clear)
        wave = basis @ template.patterns @ template.waves[here] @ shared.T
        band = np.linalg.norm(np.fft.rfft(wave), axis=0)
        passed = np.hstack(list(np.fft.rfft(basis @ noise @ shared.T) * band))
        values, vectors = np.linalg.eigh((passed @ passed.conj().T).real)
        independent = 2 * len(noise) * (band**2).sum() ** 2 / (band**4).sum()
        # So few sweeps are pulled to the baseline's noise, which is white in this basis, and not
        # to a diagonal, as ``channel_whitener`` would.
        values = values.clip(0) + np.median(values) * len(basis) / independent
        sphering = (vectors / np.sqrt(values + 1e-12 * values[-1])).T
        return unit_rows(waveform_filters(sphering, wave) @ basis)

    def _in_time(self, mixed: np.ndarray) -> np.ndarray:
        white = mixed.swapaxes(0, 1) @ self.whiteners.swapaxes(1, 2)
        return white.swapaxes(0, 1).reshape(len(mixed), -1)

    def white(self, sweeps: np.ndarray) -> np.ndarray:
        """Mix and whiten (sweeps, channels, times), into a row for each sweep."""
        mixed = self.mixes @ sweeps
        return self._in_time(mixed - mixed[..., self.clear].mean(axis=2, keepdims=True))

    def outputs(self, white: np.ndarray, here: int) -> tuple[np.ndarray, np.ndarray]:
        """Give each filter's output for whitened sweeps, and its output at a gain of 1.

        After one for each delay come two at the present delay: for the whole, and the first wave.
        """
        filters = np.vstack([self.bank, self.bank[here], self.first[here]])
        return white @ filters.T, np.append(self.energy, (filters[-2:] ** 2).sum(axis=1))

    def _slid(self, white: np.ndarray, here: int) -> np.ndarray:
        """Slide the filter along each row, and give its mean square over that in white noise."""
        shape = (len(self.mixes), -1)
        spectra = np.fft.fft(white.reshape(len(white), *shape))
        passed = (spectra * np.fft.fft(self.bank[here].reshape(shape)).conj()).sum(axis=1)
        return (np.abs(passed) ** 2).mean(axis=1) / self.clear.sum() / self.energy[here]

    def power(self, white: np.ndarray, here: int, count: float = 1) -> np.ndarray:
        """Give the noise of each whitened sweep, or mean of ``count``, as the filter sees it."""
        rest = white - self._rest
        rest -= np.outer(rest @ self.bank[here] / self.energy[here], self.bank[here])
        # One sweep tells its noise only roughly, so a quiet one is most likely luck.
        return np.maximum(count * self._slid(rest, here), self.usual)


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
