"""Sweeps for a monitor, cut as they are from a file or from samples as they come.

Nothing is filtered, so nothing looks ahead, and saturation stays visible.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import mne
import numpy as np

from .. import recording
from .._log import warn
from ..prepare import Reader, cut_sweeps, fits
from ..protocols import Protocol, limb_name, margin

#: A sweep runs from this long before its stimulus to this long after the protocol's window, in s.
_BEFORE, _AFTER = 0.03, 0.04
#: Faster data is thinned to about this rate, in Hz.
_RATE = 2400
#: How much is kept, in s: enough to find a train of artifacts in. A trigger line needs less.
_KEPT, _LINE_KEPT = 12.0, 5.0
#: Time stamps that jump by more than this, in s, mark a gap.
_GAP = 0.25
#: The stream's clock is the median over so many chunks, until it steps by so many times its jitter.
_CHUNKS, _STEP = 30, 10
#: A marker moves onto an artifact that is this near, in s: its time stamp jitters.
_SNAP = 0.015
#: An event is taken for the stimulus once it has come this often.
_REPEATS = 3


class Limb(NamedTuple):
    """What is stimulated, and the event that marks it."""

    protocol: Protocol
    side: str | None
    event: int | str | None

    @property
    def name(self) -> str:
        """The nerve and the side."""
        return limb_name(self.protocol.name, self.side)

    @property
    def stem(self) -> str:
        """The name of its files and its folder."""
        return self.name.replace(" ", "-")


#: The new sweeps, or list of averages, of the limbs that have any.
Batch = dict[Limb, Any]


class Cutter:
    """The channels, the rate and the times of a monitor's sweeps."""

    def __init__(self, info: mne.Info, limbs: list[Limb]) -> None:
        recording.check_sfreq(info["sfreq"])
        every = recording.describe_channels(info)
        self.channels = recording.pick_channels(every, info, body=True)
        self.channels += [channel for channel in every if channel.kind == "ref_meg"]
        self.picks = [info["ch_names"].index(channel.name) for channel in self.channels]
        self.decim = max(int(info["sfreq"] // _RATE), 1)
        with mne.use_log_level("error"):
            blank = np.zeros((len(self.picks), 2 * self.decim))
            holder = mne.EvokedArray(blank, mne.pick_info(info, self.picks))
            self.info = recording.anonymous(holder).decimate(self.decim).info
        self.info["description"], self.sfreq = None, self.info["sfreq"]

    def offsets(self, limb: Limb) -> range:
        """Give a sweep's thinned samples, counted from its stimulus."""
        main = limb.protocol.components[0]
        tmin, tmax = -margin(_BEFORE, main), limb.protocol.window[1] + margin(_AFTER, main)
        return range(round(tmin * self.sfreq), round(tmax * self.sfreq))

    def cut(self, limb: Limb, data: np.ndarray, start: int, samples: np.ndarray) -> mne.EpochsArray:
        """Cut the sweeps of some stimuli from thinned data that begins at the sample ``start``."""
        offsets = self.offsets(limb)
        sweeps, tmin = cut_sweeps(data, samples - start, offsets), offsets.start / self.sfreq
        events = recording.as_events(samples)
        return mne.EpochsArray(sweeps, self.info, events, tmin, proj=False, verbose="error")


def replay(
    stimulation: recording.Stimulation, limbs: list[Limb], delay: float | None, step: float
) -> Iterator[tuple[float, Batch]]:
    """Give a recording's sweeps ``step`` s at a time, each batch with the time at its end."""
    raw, samples = stimulation.raw, {}
    cutter = Cutter(raw.info, limbs)
    reader = Reader.of(raw, cutter.channels, cutter.decim)
    first_samp = round(raw.first_samp / cutter.decim)
    for limb in limbs:
        stimuli = stimulation.stimuli(limb.protocol, limb.side, event=limb.event, delay=delay)
        samples[limb] = np.unique(reader.thinned(stimuli.events[:, 0]))
    length = max(round(step * cutter.sfreq), 1)
    longest = max(len(cutter.offsets(limb)) for limb in limbs)
    for start in range(0, reader.n_times, length):
        low, high = max(start - longest, 0), min(start + length, reader.n_times)
        data, batch = reader.read(low, high), {}
        for limb, own in samples.items():
            # A sweep belongs to the batch in which it ends.
            offsets = cutter.offsets(limb)
            own = own[fits(own, offsets, 0, high) & (own + offsets.stop > start)]
            if len(own):
                batch[limb] = cutter.cut(limb, data, low + first_samp, own + first_samp)
        yield high / cutter.sfreq, batch


class Live:
    """The last seconds of a stream, thinned out, with the events in them.

    Samples count from ``start`` s, so that a run that was killed goes on in its own time.
    """

    def __init__(
        self, info: mne.Info, limbs: list[Limb], rate: float | None, delay: float, start: float = 0
    ) -> None:
        self.cutter, self.limbs, self.rate = Cutter(info, limbs), limbs, rate
        self.sfreq, self.triggers = self.cutter.sfreq, recording.trigger_picks(info)[:1]
        self.delay, self.total = round(delay * self.sfreq), round(start * self.sfreq)
        #: Each limb's source of events and its key there, once it is known, and its last sweep.
        self.chosen: dict[Limb, tuple[str, int | str]] = {}
        self._done = dict.fromkeys(limbs, -np.inf)
        self._markers: list[tuple[float, str, bool]] = []
        self._stamp: float | None = None
        self._forget()

    def _forget(self) -> None:
        self._buffer = self._rest = np.empty((len(self.cutter.picks), 0))
        self._line, self._zeros = np.empty(0), list[float]()

    def add(self, data: np.ndarray, stamps: np.ndarray, waited: float) -> None:
        """Take new samples, which came ``waited`` s after the ones before."""
        step = 1 / self.sfreq / self.cutter.decim
        if self._stamp is None:  # the clock has run while the first samples were waited for
            self.total += round(max(waited - len(stamps) * step, 0) * self.sfreq)
        previous = stamps[0] - step if self._stamp is None else self._stamp
        jumps = np.diff(stamps, prepend=previous) - step
        # Stamps of one chunk may all be alike, so a gap is longer than the chunk.
        chunk = len(stamps) * step if np.median(jumps) < -step / 2 else 0.0
        gaps = np.flatnonzero(np.abs(jumps) > _GAP + chunk)
        if len(gaps):  # no sweep may span one
            lost = jumps[gaps[-1]] if 0 < jumps[gaps[-1]] < waited + _KEPT else waited
            data, stamps = data[:, gaps[-1] :], stamps[gaps[-1] :]
            self.total += round((lost + gaps[-1] * step) * self.sfreq)
            self._forget()
        self._stamp, joined = float(stamps[-1]), np.hstack([self._rest, data[self.cutter.picks]])
        thinned = recording.binned(joined, self.cutter.decim)
        self._rest = joined[:, thinned.shape[1] * self.cutter.decim :]
        self._buffer = np.hstack([self._buffer[:, -round(_KEPT * self.sfreq) :], thinned])
        self.total += thinned.shape[1]
        if self.triggers:
            kept = self._line[-round(_LINE_KEPT / step) :]
            self._line = np.append(kept, np.nan_to_num(data[self.triggers[0]]))
        # The stamp that sample 0 would have, from each recent chunk.
        zero, zeros = self._stamp - self._end() / self.sfreq, np.array(self._zeros[-_CHUNKS:])
        if len(zeros) >= _REPEATS:
            # A step beyond the stamps' jitter is a few lost samples, which move all later markers.
            jitter = np.median(np.abs(zeros - np.median(zeros))) + 1 / self.sfreq / _STEP
            zeros = zeros[:0] if abs(zero - np.median(zeros)) > _STEP * jitter else zeros
        self._zeros = [*zeros, zero]

    def _end(self) -> float:
        """Give the place of the newest sample, in thinned samples."""
        return self.total + (self._rest.shape[1] - (self.cutter.decim + 1) / 2) / self.cutter.decim

    def mark(self, markers: list[tuple[float, str, bool]]) -> None:
        """Take new markers."""
        self._markers = [*self._markers[-2000:], *markers]

    def _from_line(self) -> recording.Markers:
        if not len(self._line):
            return {}
        changes = np.append(0, np.flatnonzero(np.diff(self._line)) + 1)
        length, decim = len(self._line), self.cutter.decim
        sfreq = self.sfreq * decim
        onsets, codes, _ = recording.read_line(changes, self._line[changes], length, sfreq)
        samples = np.round(self._end() - (length - 1 - onsets) / decim).astype(int)
        return {code: samples[(codes == code) & (onsets > 0)] for code in np.unique(codes).tolist()}

    def _spikes(self) -> recording.Spikes:
        spikes = recording.find_spikes(self._buffer[:8], self.sfreq)
        return spikes._replace(onset=spikes.onset + self.total - self._buffer.shape[1])

    def _from_markers(self, ours: bool) -> recording.Markers:
        found, zero = defaultdict(list), np.median(self._zeros)
        for stamp, label, is_ours in self._markers:
            sample = round((stamp - zero) * self.sfreq)
            if is_ours == ours and 0 < self.total - sample < self._buffer.shape[1]:
                found[label].append(sample)
        markers: recording.Markers = {label: np.array(samples) for label, samples in found.items()}
        if markers and not self.delay and len(onsets := self._spikes().onset):
            for key, samples in markers.items():
                near = recording.nearest(onsets, samples)
                markers[key] = np.where(np.abs(near - samples) < _SNAP * self.sfreq, near, samples)
        return markers

    def _events(self, source: str) -> recording.Markers:
        if source == "artifacts":
            trains = recording.find_trains(self._spikes(), self.sfreq, self.rate)
            if len(trains) > 1:
                warn("The artifacts come from several stimulators; only triggers tell them apart.")
            return {1: trains[0]} if len(trains) == 1 else {}
        if source == "trigger channel":
            return self._from_line()
        return self._from_markers(source == "markers")

    def _choose(self, limb: Limb, source: str, found: recording.Markers) -> int | str | None:
        """Give the event that is a limb's stimulus, if it has come."""
        if limb.event is not None:
            return None if source == "artifacts" else recording.match_event(found, limb.event)
        keys = [key for key, samples in found.items() if len(samples) >= _REPEATS]
        keys = recording.prefer_limb(keys, limb.protocol, limb.side)
        return max(keys, key=lambda key: len(found[key]), default=None)

    def cut(self) -> Batch:
        """Give the sweeps that have become whole."""
        seen: dict[str, recording.Markers] = {}
        batch = {}
        for limb in self.limbs if self._buffer.shape[1] > self.sfreq / 2 else ():
            # Artifacts serve only until triggers come, and again if those stop.
            for source in ("trigger channel", "markers", "artifacts", "other markers"):
                if source not in seen:
                    seen[source] = self._events(source)
                found, (known_source, key) = seen[source], self.chosen.get(limb, (None, None))
                if source != known_source:
                    key = self._choose(limb, source, found)
                if key in found and len(found[key]):
                    self.chosen[limb] = source, key
                    delay = 0 if source == "artifacts" else self.delay
                    if (epochs := self._cut(limb, found[key] + delay)) is not None:
                        batch[limb] = epochs
                    break
                if source == known_source and (found or limb.event is not None):
                    break
        for source, found in seen.items():
            keys = [key for where, key in self.chosen.values() if where == source]
            counts = [len(samples) for key, samples in found.items() if key not in keys]
            if keys and max(counts, default=0) >= _REPEATS:
                what = "stream of markers" if "markers" in source else source
                warn(f"The {what} has further events, which are left out; see --limb.")
        return batch

    def _cut(self, limb: Limb, samples: np.ndarray) -> mne.EpochsArray | None:
        start = self.total - self._buffer.shape[1]
        samples = np.unique(samples[fits(samples, self.cutter.offsets(limb), start, self.total)])
        samples = samples[samples > self._done[limb] + 2 * _SNAP * self.sfreq]
        if not len(samples):
            return None
        self._done[limb] = samples[-1]
        return self.cutter.cut(limb, self._buffer, start, samples)
