"""A level's baseline response, at each delay that is tried. Arrays only."""

import numpy as np
import scipy

from ..model import (
    Finding,
    TemplateFilters,
    Window,
    blinded,
    channel_whitener,
    tail_shapes,
)
from ..recording import Channel, Sweeps, spread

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
