"""Sweeps for a monitor, cut as they are from a file.

Nothing is filtered, so nothing looks ahead, and saturation stays visible.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import mne
import numpy as np

from ..prepare import Reader, cut_sweeps, fits
from ..protocols import Protocol, margin
from ..recording import (
    Stimulation,
    anonymous,
    as_events,
    check_sfreq,
    describe_channels,
    pick_channels,
)

#: A sweep runs from this long before its stimulus to this long after the protocol's window, in s.
_BEFORE, _AFTER = 0.03, 0.04
#: Faster data is thinned to about this rate, in Hz.
_RATE = 2400


class Limb(NamedTuple):
    """What is stimulated, and the event that marks it."""

    protocol: Protocol
    side: str | None
    event: int | str | None

    @property
    def name(self) -> str:
        """The nerve and the side."""
        return f"{self.protocol.name} {self.side or ''}".strip()


#: The new sweeps of the limbs that have any.
Batch = dict[Limb, mne.BaseEpochs]


class Cutter:
    """The channels, the rate and the times of a monitor's sweeps."""

    def __init__(self, info: mne.Info, limbs: list[Limb]) -> None:
        for limb in limbs:
            check_sfreq(info["sfreq"], limb.protocol)
        every = describe_channels(info)
        self.channels = pick_channels(every, info, body=True)
        self.channels += [channel for channel in every if channel.kind == "ref_meg"]
        self.picks = [info["ch_names"].index(channel.name) for channel in self.channels]
        self.decim = max(int(info["sfreq"] // _RATE), 1)
        with mne.use_log_level("error"):
            blank = np.zeros((len(self.picks), 2 * self.decim))
            holder = mne.EvokedArray(blank, mne.pick_info(info, self.picks))
            self.info = anonymous(holder).decimate(self.decim).info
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
        events = as_events(samples)
        return mne.EpochsArray(sweeps, self.info, events, tmin, proj=False, verbose="error")


def replay(
    stimulation: Stimulation, limbs: list[Limb], delay: float | None, step: float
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
