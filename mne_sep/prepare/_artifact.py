"""Measure the artifact of every train of stimuli in a continuous recording."""

from dataclasses import dataclass, replace

import numpy as np

from .. import recording
from .._log import logger
from ..model import OFF_ZERO
from ..protocols import Protocol
from ._cut import Reader, fits
from ._repair import Pulses, decays, fit_tail

#: The part of a sweep in which its artifact is measured, and the length of a tail, in s.
_SPAN, _TAIL_LENGTH = (-recording.MAX_OFFSET - 0.01, recording.MAX_OFFSET + 0.025), 0.2
#: Until when no response comes, in s: on the body, and before a cortical window.
_BODY_QUIET, _BEFORE_WINDOW = 0.007, 0.001
#: The most that is bridged on each side of a low-passed pulse, in s.
_WIDEST_SKIRT = 0.006
#: A high-pass up to this, in Hz, leaves a tail its shape.
_UNFILTERED = 5.0
#: Another train keeps its distance if that varies by less than this, in s.
_LOCKED = 0.005


@dataclass(frozen=True)
class Artifact:
    """What one train's stimuli leave in the channels that are made."""

    samples: np.ndarray
    history: recording.History
    #: The pulse, in samples from the stimulus, and each channel's tail after it.
    first: int
    length: int
    tail: np.ndarray

    def pulses(self, start: int, stop: int) -> Pulses:
        """Give the pulses that reach into some samples, counted from the first of those."""
        starts = self.samples + self.first
        near = (starts > start - self.tail.shape[1]) & (starts < stop)
        return Pulses(starts[near] - start, self.length, self.tail)


def _units(channels: list[recording.Channel]) -> np.ndarray:
    return np.array([[recording.response_unit(channel.kind)] for channel in channels])


def _sweeps(reader: Reader, samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give whole and finite sweeps from all over the recording, and their times."""
    offsets = range(*(round(time * reader.sfreq) for time in _SPAN))
    samples = samples[fits(samples, offsets, 0, reader.n_times)]
    count = int(np.clip(4 * recording.BLOCK // (len(offsets) * len(reader.recorded)), 20, 400))
    starts = (samples[recording.spread(len(samples), count)] + offsets.start).tolist()
    cut = [reader.read(start, start + len(offsets)) for start in starts]
    data = np.array([sweep for sweep in cut if np.isfinite(sweep).all()])
    if not len(data):
        raise ValueError("No stimulus has finite data around it; check the events.")
    return data, np.array(offsets) / reader.sfreq


def _measure(
    reader: Reader, samples: np.ndarray, protocol: Protocol, band: recording.Band
) -> Artifact:
    """Measure one train's pulse on the recorded channels, and its tail on those that are made."""
    data, times = _sweeps(reader, samples)
    quiet_until = protocol.window[0] - _BEFORE_WINDOW
    sfreq, scale = reader.sfreq, recording.misscale(data[:20], reader.recorded, False)
    recording.warn_of_unit(scale)
    units = scale * _units(reader.recorded)
    data = recording.without_bursts(data / units)
    mean = data.mean(axis=0)
    head = [pick for pick, channel in enumerate(reader.recorded) if channel.site != "other"]
    loudest = np.array(head)[np.argsort(np.ptp(mean[head], axis=1))[-8:]]
    some = data[np.ix_(recording.spread(len(data), 100), loudest)]
    ceiling = recording.largest_response(reader.recorded, protocol.species == "human")
    bodily = np.array([reader.recorded[pick].site == "body" for pick in head])
    few = data[recording.spread(len(data), 16)][:, head]
    pulse, electric = recording.NO_PULSE, protocol.stimulus == "electric"
    if electric:
        earliest = min(recording.EARLIEST_RESPONSE, quiet_until)
        pulse = recording.find_pulse(mean[head], few, times, sfreq, ceiling, bodily, earliest)
    if pulse.peak is None:
        pulse = recording.with_bridges(pulse, some, times)
    elif band.high < sfreq / 4:  # a low-pass gives the pulse a skirt
        skirt = min(1 / band.high, _WIDEST_SKIRT)
        start, stop = min(pulse.start, pulse.peak - skirt), max(pulse.stop, pulse.peak + skirt)
        pulse = pulse._replace(start=start, stop=stop)
    first, last = int(np.floor(pulse.start * sfreq + 1e-6)), int(np.ceil(pulse.stop * sfreq - 1e-6))
    mean = reader.mix(mean * units)
    elapsed = (np.arange(round(_TAIL_LENGTH * sfreq)) + 0.5) / sfreq
    tail = np.zeros((len(mean), len(elapsed)))
    # A high-pass has made the tail oscillate, so that no decay fits. The model allows for it.
    clear = times < min(pulse.after, recording.stimulus_period(samples / sfreq) + pulse.start)
    for on_body in (False, True) if pulse.peak is not None and band.low <= _UNFILTERED else ():
        picks = np.array([(channel.site == "body") == on_body for channel in reader.made])
        if picks.any():
            until = pulse.start + (_BODY_QUIET if on_body else quiet_until)
            sizes, taus = fit_tail(mean[picks][:, clear], times[clear], (last + 0.5) / sfreq, until)
            tail[picks] = decays(sizes, taus, elapsed)
    tail = reader.consistent(tail)
    names = [channel.name for channel in reader.made]
    heights = recording.pulse_sizes(mean, times, pulse)
    history = recording.History(
        pulse=pulse,
        artifact=dict(zip(names, heights.tolist(), strict=True)),
        band=band,
        smeared=recording.is_smeared(some, times, pulse),
        clipped=recording.clipped_share(some, times, pulse),
    )
    return Artifact(samples, history, first, last - first + 1 if electric else 0, tail)


def _band_of(reader: Reader) -> recording.Band:
    """Measure the band on excerpts of the head's channels."""
    size = min(round(reader.sfreq), reader.n_times)
    picks = [pick for pick, channel in enumerate(reader.recorded) if channel.on_head] or [0]
    picks = np.array(picks)[recording.spread(len(picks), 8)]
    starts = recording.spread(reader.n_times - size + 1, 12).tolist()
    cut = [reader.read(start, start + size)[picks] for start in starts]
    data, channels = np.nan_to_num(cut), [reader.recorded[pick] for pick in picks]
    data /= recording.misscale(data, channels, False) * _units(channels)
    stated = recording.stated_band(reader.raw.info)
    return recording.measure_band(data.reshape(-1, size), reader.sfreq, stated)


def _neighbours(own: np.ndarray, trains: list[Artifact], sfreq: float) -> tuple[float, float]:
    """Give the lags of the other trains' stimuli that keep their distance, before and after."""
    lags = [-np.inf, np.inf]
    for train in trains:
        after = np.searchsorted(train.samples, own)
        for index in (after - 1, after):
            neighbours = train.samples[index.clip(0, len(train.samples) - 1)]
            low, high = np.percentile(neighbours - own, (20, 80))
            if high - low < _LOCKED * sfreq:
                lags.append((low + train.first - 2) / sfreq)
    return max(t for t in lags if t < 0), min(t for t in lags if t > 0)


def measure_artifacts(
    reader: Reader,
    own: np.ndarray,
    others: list[np.ndarray],
    protocol: Protocol,
    move: bool,
    marked: float,
) -> tuple[list[Artifact], float]:
    """Measure the artifacts of all trains, the own first, which gets the whole history.

    Also give how far off its events the own artifact is, in s. ``move`` corrects that.
    ``marked`` is where the triggers were before they were moved.
    """
    sfreq, band = reader.sfreq, _band_of(reader)
    artifact, offset = _measure(reader, own, protocol, band), 0.0
    pulse: recording.Pulse = artifact.history.pulse
    # A low-pass widens a pulse to both sides, so that only its top tells the time.
    at_trigger = abs((pulse.peak or 0) - marked) < OFF_ZERO / 2
    rounded = at_trigger or band.high < min(sfreq / 4, 1 / OFF_ZERO)
    misses = abs(pulse.peak or 0) > OFF_ZERO and not pulse.start < 0 < pulse.stop
    if pulse.peak and (misses or (rounded and abs(pulse.peak) > OFF_ZERO / 2)):
        offset = pulse.peak
        if move:
            artifact = _measure(reader, own + round(offset * sfreq), protocol, band)
    own, pulse = artifact.samples, artifact.history.pulse
    # A second pulse that has no trigger of its own shows in the average.
    for lag in filter(np.isfinite, (pulse.before, pulse.after)):
        train, known = own + round(lag * sfreq), np.sort(np.concatenate([own, *others]))
        if np.median(np.abs(recording.nearest(known, train) - train)) > _LOCKED * sfreq:
            others = [*others, train]
    rest = []
    for train in others:
        inside = (train > -_SPAN[0] * sfreq) & (train < reader.n_times - _SPAN[1] * sfreq)
        found = _measure(reader, train, protocol, band) if inside.any() else None
        # An event without an artifact of its own is no stimulus.
        if found and found.history.pulse.peak is not None:
            at = found.samples + round(found.history.pulse.peak * sfreq)
            lags = (at - recording.nearest(own, at)) / sfreq
            within = (lags > pulse.start) & (lags < pulse.stop)
            if np.mean(~within & (np.abs(lags) > _LOCKED)) > 1 / 2:
                rest.append(found)
    before, after = _neighbours(own, rest, sfreq)
    pulse = pulse._replace(before=max(before, pulse.before), after=min(after, pulse.after))
    smeared = any(train.history.smeared for train in (artifact, *rest))
    history = replace(artifact.history, pulse=pulse, smeared=smeared, repaired=not smeared)
    logger.info("The artifact lasts from %.1f to %.1f ms", 1e3 * pulse.start, 1e3 * pulse.stop)
    return [replace(artifact, history=history), *rest], offset
