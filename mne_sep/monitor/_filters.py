"""Matched filters for a template that follow the noise. Arrays only.

The model's own filters are fitted once, to all sweeps. A monitor may use only the sweeps so far,
and its noise changes, so it puts the same parts together again for the latest few.
"""

from collections import deque

import numpy as np
import scipy

from ..model import (
    Grid,
    joint_covariance,
    locked_lines,
    measured_covariance,
    sinusoids,
    unit_rows,
    waveform_filters,
    whitening,
)
from ..recording import spread
from ._state import GAINS, RuleSettings
from ._template import Template

#: Noise is at least this share of the response: no template is more exact.
_FLOOR = 1e-3
#: The sweeps that a temporal model is fitted to.
_FOR_SPECTRUM = 200

#: At most so many mixes without the response predict the noise of those with it. More cost time
#: and add little. Each needs the second number of sweeps to be fitted.
_MOST_REFERENCES, _PER_REFERENCE = 3, 5
#: Mains is locked to the stimulus from this MSC on, which chance does not give so many sweeps.
_LOCKED, _LEAST_FOR_MSC = 0.25, 24
#: The noise is learned anew when its power has grown by this factor.
_CHANGED = 2.0
#: The baseline's noise is learned from so many of its sweeps.
_CALM_SWEEPS = 300
#: An electrode has come off if its background, at two frequencies or more, has fallen to this
#: share of the power that it had, of the other electrodes', and of what they have kept.
_OFF = 0.1


def _locked_mains(grid: Grid, noise: np.ndarray, clear: np.ndarray) -> dict[float, float]:
    """Give the size of each mains line that keeps its phase in (sweeps, channels, times)."""
    noise, times = noise[..., clear], grid.times[clear]
    noise = noise - noise.mean(axis=2, keepdims=True)
    lines = locked_lines(noise.mean(axis=0), times, None, grid.sfreq / 2)
    phasors = noise @ np.exp(2j * np.pi * np.outer(times, lines)) * 2 / len(times)
    sizes = np.abs(phasors.mean(axis=0))
    # A strong line stands out in a short average even if it is not locked.
    is_locked = (sizes**2 > _LOCKED * np.mean(np.abs(phasors) ** 2, axis=0)).any(axis=0)
    return dict(zip(lines[is_locked], sizes.max(axis=0)[is_locked], strict=True))


def noise_covariance(
    template: Template, residuals: np.ndarray, clear: np.ndarray, mains: dict[float, float]
) -> np.ndarray:
    """Model (sweeps, channels, times) of noise in µV: a spectrum, drift, and what shocks leave.

    The channels follow each other. Nothing is known of the times that are not ``clear``. ``mains``
    has the size of each line that is locked to the stimulus.
    """
    grid, residuals = template.grid, residuals[spread(len(residuals), _FOR_SPECTRUM)]
    residuals = residuals - residuals[..., clear].mean(axis=2, keepdims=True)
    runs, floor = [residuals[..., run[clear[run]]] for run in grid.runs], _FLOOR * template.size
    if residuals.shape[1] == 1:
        noise = measured_covariance([run[:, 0] for run in runs], grid, floor)
    else:
        noise = joint_covariance(runs, grid, floor)
    drift = np.vander((grid.times - grid.times.mean()) / np.ptp(grid.times), 3)
    # Locked mains is taken out of each channel by itself, since its field may change.
    lines = sinusoids(list(mains), grid.times) * np.tile(list(mains.values()), 2)
    for own in np.split(np.arange(len(noise)), residuals.shape[1]):
        block = noise[own[0] : own[-1] + 1, own[0] : own[-1] + 1]
        # What is locked does not average out, so it counts as in the baseline's average.
        locked = np.hstack([template.artifacts, lines, np.sqrt(block[0, 0]) * drift])
        block += template.count * locked @ locked.T
    clear = np.tile(clear, residuals.shape[1])
    return noise * np.outer(clear, clear) + np.diag(~clear * noise.diagonal())


def whitener(
    template: Template, residuals: np.ndarray, clear: np.ndarray, mains: dict[float, float]
) -> np.ndarray:
    """Give the matrix that whitens such noise, and drops the times that are not clear."""
    covariance = noise_covariance(template, residuals, clear, mains)
    return whitening(covariance, covariance[:, :0]) * np.tile(clear, residuals.shape[1])


class Filters:
    """The best linear filters for a template, given (sweeps, channels, times) of noise in µV.

    Only ``good`` channels and ``clear`` times are used. ``here`` is the response's present delay.
    """

    def __init__(
        self,
        template: Template,
        noise: np.ndarray,
        good: np.ndarray,
        clear: np.ndarray,
        mains: dict[float, float],
        here: int,
    ) -> None:
        self.template, self.good, self.clear, self.mains = template, good, clear, mains
        #: Independent mixes of the channels that hold the response, the best first.
        self.mixes, references = self._mixes(noise, here)
        # The mixes without a response come first, so that they predict the others' noise.
        self.inputs = np.vstack([references, self.mixes])
        matrix = whitener(template, self.inputs @ noise, clear, mains)
        self.whitener = matrix[len(references) * len(clear) :]
        waves = self.inputs @ template.patterns @ template.waves
        self.bank = self._in_time(waves)
        first = self._in_time(waves * template.early[:, None])
        later = unit_rows(self.bank - first)
        #: The filters for the part of the first wave that no later wave can mimic.
        self.first = first - later * (first * later).sum(axis=1, keepdims=True)
        self.energy = (self.bank**2).sum(axis=1)
        self._rest = self.white(template.rest[None])
        self.usual = float(np.median(self._slid(self.white(noise), here)))

    def _mixes(self, noise: np.ndarray, here: int) -> tuple[np.ndarray, np.ndarray]:
        """Find the quietest mixes for the response, and references for their noise.

        The mixes are judged by the noise that passes the response's own filter.
        """
        template = self.template
        basis = template.basis(self.good)
        if len(basis) == 1:
            return unit_rows(basis), basis[:0]
        turn = np.arange(len(noise))
        pooled = (unit_rows(basis) @ noise)[turn, turn % len(basis), None]
        shared = whitener(template, pooled, self.clear, self.mains)
        wave = basis @ template.patterns @ template.waves[here] @ shared.T
        band = np.linalg.norm(np.fft.rfft(wave), axis=0)
        passed = np.hstack(list(np.fft.rfft(basis @ noise @ shared.T) * band))
        values, vectors = np.linalg.eigh((passed @ passed.conj().T).real)
        independent = 2 * len(noise) * (band**2).sum() ** 2 / (band**4).sum()
        # So few sweeps are pulled to the baseline's noise, which is white in this basis, and not
        # to a diagonal, as ``channel_whitener`` would.
        values = values.clip(0) + np.median(values) * len(basis) / independent
        sphering = (vectors / np.sqrt(values + 1e-12 * values[-1])).T
        mixes = waveform_filters(sphering, wave)
        # Of the mixes that lack the response, the loudest tell most about the noise.
        fields = np.linalg.svd(sphering @ wave, full_matrices=False)[0][:, : len(mixes)]
        empty = scipy.linalg.null_space(np.linalg.solve(sphering, fields).T).T @ basis
        steps = np.hstack(list(template.grid.steps(empty @ noise)))
        most = min(_MOST_REFERENCES, len(noise) // _PER_REFERENCE)
        references = np.linalg.eigh(steps @ steps.T)[1].T[::-1][:most] @ empty
        return unit_rows(mixes @ basis), unit_rows(references)

    def _in_time(self, mixed: np.ndarray) -> np.ndarray:
        return mixed.reshape(len(mixed), -1) @ self.whitener.T

    def white(self, sweeps: np.ndarray) -> np.ndarray:
        """Mix and whiten (sweeps, channels, times), into a row for each sweep."""
        mixed = self.inputs @ sweeps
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
        #: The size of each mains line that has become locked to the stimulus.
        self.mains: dict[float, float] = {}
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

    def noise(self, sweeps: np.ndarray, gain: float | np.ndarray, here: int) -> np.ndarray:
        """Take the response out of sweeps, and scale the loud ones down to the usual size."""
        template = self.template
        response = np.clip(gain, *GAINS) * template.patterns @ template.waves[here]
        noise = sweeps - template.rest - response
        power = (template.grid.steps(noise) ** 2).mean(axis=(1, 2))
        return noise / np.sqrt(np.maximum(power / (np.median(power) or np.inf), 1))[:, None, None]

    def fit(self, noise: np.ndarray, good: np.ndarray, here: int) -> Filters:
        """Fit filters to some noise, in the good channels."""
        return Filters(self.template, noise * good[:, None], good, self.clear, self.mains, here)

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
        good = broken[last].mean(axis=0) < 1 / 2
        whole = ~broken[:, good].any(axis=1)
        can_fit = self.template.patterns[good].any() and whole.sum() >= self.settings.check
        noise = self.noise(sweeps[whole], gain, here) if can_fit else sweeps[:0]
        mains = {}
        if len(noise) > _LEAST_FOR_MSC:
            mains = _locked_mains(
                self.template.grid, unit_rows(self.template.basis(good)) @ noise, clear
            )
        # Noise can hide an artifact or a line, so those are forgotten only now and then, in known
        # noise. Both sets must know them: a sweep's own noise does not show what is locked.
        if not (due and known):
            clear, mains = clear & self.clear, self.mains | mains
        if (clear != self.clear).any() or mains.keys() != self.mains.keys():
            self.clear, self.mains = clear, mains
            self.sets = [self.fit(self._calm, self.sets[0].good, here)]
        elif known and not due:
            return
        if can_fit:
            self.sets[1:] = [self.fit(noise, good, here)]
