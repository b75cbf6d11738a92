"""A level's baseline response, and matched filters for it that follow the noise. Arrays only.

The model's own filters are fitted once, to all sweeps. A monitor may use only the sweeps so far,
and its noise changes, so it puts the same parts together again for the latest few.
"""

from collections import deque

import numpy as np
import scipy

from ..model import (
    Finding,
    Grid,
    TemplateFilters,
    Window,
    blinded,
    channel_whitener,
    joint_covariance,
    lines_in_noise,
    measured_covariance,
    sinusoids,
    tail_shapes,
    unit_rows,
    waveform_filters,
    whitening,
)
from ..recording import Channel, Sweeps, spread
from ._state import GAINS, RuleSettings

#: The delays that are tried, as shares of the latency: from a cold baseline that is warmed,
#: to an injury on top of cooling. They are this share of the peak's width apart.
_DELAYS, _STEP = (-0.25, 0.45), 1 / 7
#: The first wave is over after this many of its widths.
_FIRST_WAVE = 1.5
#: A bend in an average is a stimulus artifact if it exceeds the response, and is this many times
#: the median bend. It is sought from this many of the peak's widths after the peak.
_SPIKE, _AFTER_PEAK = 10.0, 4
#: The sweeps that tell how the channels' noise is related.
_SPATIAL_SWEEPS = 200
#: Noise is at least this share of the response: no template is more exact.
_FLOOR = 1e-3
#: The sweeps that a temporal model is fitted to.
_FOR_SPECTRUM = 200

#: At most so many mixes without the response predict the noise of those with it. More cost time
#: and add little. Each needs the second number of sweeps to be fitted.
_MOST_REFERENCES, _PER_REFERENCE = 3, 5
#: Mains is locked to the stimulus from this MSC on.
_LOCKED = 0.25
#: The noise is learned anew when its power has grown by this factor.
_CHANGED = 2.0
#: The baseline's noise is learned from so many of its sweeps.
_CALM_SWEEPS = 300
#: An electrode has come off if its background, at two frequencies or more, has fallen to this
#: share of the power that it had, of the other electrodes', and of what they have kept.
_OFF = 0.1


def _as_electrodes(channels: list[Channel]) -> np.ndarray:
    """Give each channel as a row of weights: itself, or two others if it only repeats them."""
    is_single = [channel.on_head and not channel.reference for channel in channels]
    single = {channels[pick].electrode: pick for pick in np.flatnonzero(is_single)}
    weights = np.eye(len(channels))
    for pick, channel in enumerate(channels):
        if channel.reference and {channel.electrode, channel.reference} <= single.keys():
            weights[pick] = weights[single[channel.electrode]] - weights[single[channel.reference]]
    return weights


def _derivations(finding: Finding, sweeps: Sweeps, front: np.ndarray) -> dict[str, np.ndarray]:
    """Give the derivations that the rows of ``front`` can form, as weights, the usual one first."""
    named, inverse = {}, np.linalg.pinv(front)
    for measured in finding.measurements:
        recorded = measured.derivation.vector(sweeps.names)
        for wanted in (recorded, recorded @ _as_electrodes(sweeps.channels)):
            if np.allclose(wanted @ inverse @ front, wanted):
                named[measured.derivation.name] = wanted @ inverse
    return named


class Template:
    """The response is ``patterns @ waves[j]`` in µV, for each delay ``delays[j]``.

    Every delay comes twice: as a shift of the whole response, which a conduction block gives,
    and as a stretch of the time since the stimulus, which cooling gives.
    """

    def __init__(self, window: Window, finding: Finding) -> None:
        sweeps, best, self.grid = window.sweeps, finding.measurements[0], window.grid
        self.latency, self.width = best.peaks[0].latency, window.group[0].width
        self.count, vector = len(sweeps.data), best.derivation.vector(sweeps.names)
        mean = np.tensordot(best.average.weights / best.average.weights.sum(), sweeps.data, 1)
        matched = TemplateFilters(window, mean, self.latency, vector, 1.0)
        on_head = [channel.on_head for channel in sweeps.channels]
        own = _as_electrodes(sweeps.channels).diagonal() * on_head
        picks = np.flatnonzero(own if window.is_cortical else vector)
        picked = np.eye(len(vector))[picks] if len(picks) > 1 else vector[None]
        self.channels = [sweeps.channels[pick] for pick in np.abs(picked).argmax(axis=1)]
        #: What turns recorded sweeps into this level's channels, in µV.
        self.front = picked / sweeps.units
        #: One µV or its like in SI units, and the derivations that these channels give in it.
        self.unit = float(sweeps.units[np.abs(vector).argmax()])
        self.named = _derivations(finding, sweeps, self.front * self.unit)
        self.mean = self.grid.take(self.front @ mean)

        step = _STEP * self.width / self.latency
        delays = step * np.arange(round(_DELAYS[0] / step), round(_DELAYS[1] / step) + 1)
        self.delays, self.zero = np.tile(delays, 2), int(np.abs(delays).argmin())
        times = self.grid.times
        times = np.vstack([times - self.latency * delays[:, None], times / (1 + delays[:, None])])
        self.waves = np.nan_to_num(np.stack([wave(times) for wave in matched.waves], axis=1))
        first_wave_end = self.latency + _FIRST_WAVE * self.width
        #: For each delay, 1 during the first wave and 0 after it.
        self.early = scipy.special.expit((first_wave_end - times) * self.grid.sfreq)

        model = matched.averages[0]
        centred = self.mean - self.mean.mean(axis=1, keepdims=True)
        design, data = model.white(self.waves[self.zero]).T, model.white(centred).T
        fitted = np.linalg.lstsq(design, data, rcond=None)[0].T
        # The baseline matches itself too well, by its own noise. New sweeps will not.
        middle = len(matched.bank) // 2
        self.patterns = fitted * matched.unit[middle] / (matched.bank[middle] @ matched.white(mean))
        #: What is locked to the stimulus besides the response.
        self.rest = self.mean - self.patterns @ self.waves[self.zero]
        self.size = float(np.ptp(self.patterns @ self.waves[self.zero], axis=1).max())
        locked = [np.hstack([average.artifacts, average.ripple]) for average in matched.averages]
        tails = self.size * tail_shapes(self.grid.times, window.clear[0])
        #: The artifact's shapes as columns, in µV. Its tail may change with the electrodes.
        self.artifacts = np.hstack([*locked, tails])
        some = spread(self.count, _SPATIAL_SWEEPS)
        some = some[best.average.weights[some] > 0]
        noise = self.grid.steps(self.grid.take(self.front @ sweeps.data[some]) - self.mean)
        self._noise = np.hstack(list(noise * np.sqrt(best.average.weights[some])[:, None, None]))
        self._bases: dict[bytes, np.ndarray] = {}

    def basis(self, good: np.ndarray) -> np.ndarray:
        """Give independent mixes of the good channels, in which the baseline's noise is white.

        They are blind to far fields, which outlast a loss of the cortical response.
        """
        if (key := good.tobytes()) not in self._bases:
            channels = [channel for channel, kept in zip(self.channels, good, strict=True) if kept]
            noise = self._noise[good]
            mixes = np.ones((1, 1))
            if len(noise) > 1:
                mixes = blinded(channel_whitener(noise, noise.shape[1] / 4), channels)
            self._bases = dict(list(self._bases.items())[-3:])  # memory stays flat
            self._bases[key] = mixes @ np.eye(len(good))[good]
        return self._bases[key]

    def clear_times(self, sweeps: np.ndarray) -> np.ndarray:
        """Tell which times of some sweeps are clear of the stimuli before and after.

        At a faster rate than the baseline's, those move into the sweep.
        """
        before, spikes = self.grid.runs[0], np.zeros(len(self.grid.times), bool)
        if len(sweeps) > 1:
            # An artifact shows in the odd sweeps and in the even ones.
            halves = np.array([np.median(sweeps[first::2], axis=0) for first in (0, 1)])
            bends = np.abs(np.diff(halves - self.mean, 2))
            usual = np.median(bends, axis=2, keepdims=True)
            sharp = (bends > np.maximum(_SPIKE * usual, self.size)) & (usual > 0)
            spikes[1:-1] = sharp.all(axis=0).any(axis=0)
        late = self.grid.times > self.latency + _AFTER_PEAK * self.width
        clear = ~np.logical_or.accumulate(spikes & late)
        clear[before] = not spikes[before[:-1]].any()
        return clear


def _locked_mains(grid: Grid, residuals: np.ndarray, clear: np.ndarray) -> np.ndarray:
    """Give the mains that keeps its phase from sweep to sweep, as columns of its size."""
    noise, times = residuals[..., clear], grid.times[clear]
    loudest = noise[:, noise.var(axis=(0, 2)).argmax()]
    lines = np.array(lines_in_noise(loudest, times, grid.sfreq))
    phasors = loudest @ np.exp(2j * np.pi * np.outer(times, lines)) * 2 / len(times)
    sizes = np.abs(phasors.mean(axis=0))
    is_locked = sizes**2 > _LOCKED * np.mean(np.abs(phasors) ** 2, axis=0)
    return sinusoids(lines[is_locked], grid.times) * np.tile(sizes[is_locked], 2)


def noise_covariance(template: Template, residuals: np.ndarray, clear: np.ndarray) -> np.ndarray:
    """Model (sweeps, channels, times) of noise in µV: a spectrum, drift, and what shocks leave.

    The channels follow each other. Nothing is known of the times that are not ``clear``.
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
    mains = _locked_mains(grid, residuals, clear)
    for own in np.split(np.arange(len(noise)), residuals.shape[1]):
        block = noise[own[0] : own[-1] + 1, own[0] : own[-1] + 1]
        # What is locked does not average out, so it counts as in the baseline's average.
        locked = np.hstack([template.artifacts, mains, np.sqrt(block[0, 0]) * drift])
        block += template.count * locked @ locked.T
    clear = np.tile(clear, residuals.shape[1])
    return noise * np.outer(clear, clear) + np.diag(~clear * noise.diagonal())


def whitener(template: Template, residuals: np.ndarray, clear: np.ndarray) -> np.ndarray:
    """Give the matrix that whitens such noise, and drops the times that are not clear."""
    covariance = noise_covariance(template, residuals, clear)
    return whitening(covariance, covariance[:, :0]) * np.tile(clear, residuals.shape[1])


class Filters:
    """The best linear filters for a template, given (sweeps, channels, times) of noise in µV.

    Only ``good`` channels and ``clear`` times are used. ``here`` is the response's present delay.
    """

    def __init__(
        self, template: Template, noise: np.ndarray, good: np.ndarray, clear: np.ndarray, here: int
    ) -> None:
        self.template, self.good, self.clear = template, good, clear
        #: Independent mixes of the channels that hold the response, the best first.
        self.mixes, references = self._mixes(noise, here)
        # The mixes without a response come first, so that they predict the others' noise.
        self.inputs = np.vstack([references, self.mixes])
        self.whitener = whitener(template, self.inputs @ noise, clear)[
            len(references) * len(clear) :
        ]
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
        shared = whitener(template, pooled, self.clear)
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
