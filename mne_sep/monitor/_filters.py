"""Matched filters for a known response, in the noise of some sweeps. Arrays only.

The model's own filters are fitted once, to all sweeps. A monitor may use only the sweeps so far,
and its noise changes, so it puts the same parts together again for the latest few.
"""

from __future__ import annotations

import numpy as np

from ..model import measured_covariance, unit_rows, waveform_filters, whitening
from ..recording import spread
from ._template import Template

#: Noise is at least this share of the response: no template is more exact.
_FLOOR = 1e-3
#: The sweeps that a temporal model is fitted to.
_FOR_SPECTRUM = 200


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
