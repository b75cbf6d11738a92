"""Sweeps for a monitor, cut as they are from a file.

Nothing is filtered, so nothing looks ahead, and saturation stays visible.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import mne
import numpy as np

from ..protocols import Protocol, margin
from ..recording import (
    Stimulation,
    as_events,
    binned,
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
    """Thin a recording's channels out, and wrap their sweeps."""

    def __init__(self, info: mne.Info, limbs: list[Limb]) -> None:
        for limb in limbs:
            check_sfreq(info["sfreq"], limb.protocol)
        channels = pick_channels(describe_channels(info), info, body=True)
        self.rows = [info["ch_names"].index(one.name) for one in channels]
        self.rows += mne.pick_types(info, ref_meg=True, exclude=()).tolist()
        self.decim = max(int(info["sfreq"] // _RATE), 1)
        with mne.use_log_level("error"):
            holder = mne.EvokedArray(
                np.zeros((len(self.rows), 2 * self.decim)), mne.pick_info(info, self.rows)
            )
            self.info = holder.set_meas_date(None).anonymize().decimate(self.decim).info
        self.info["description"], self.sfreq = None, self.info["sfreq"]

    def span(self, limb: Limb) -> tuple[int, int]:
        """Give a sweep's bounds from its stimulus, in thinned samples."""
        main = limb.protocol.components[0]
        tmin, tmax = -margin(_BEFORE, main), limb.protocol.window[1] + margin(_AFTER, main)
        return round(tmin * self.sfreq), round(tmax * self.sfreq)

    def wrap(self, limb: Limb, sweeps: list[np.ndarray], samples: np.ndarray) -> mne.EpochsArray:
        """Make Epochs of sweeps at thinned samples."""
        tmin = self.span(limb)[0] / self.sfreq
        return mne.EpochsArray(
            np.array(sweeps), self.info, as_events(samples), tmin, proj=False, verbose="error"
        )


def replay(
    stimulation: Stimulation, limbs: list[Limb], delay: float | None, step: float
) -> Iterator[tuple[float, Batch]]:
    """Give a recording's sweeps ``step`` s at a time, each batch with the time at its end."""
    raw = stimulation.raw
    cutter = Cutter(raw.info, limbs)
    decim, size = cutter.decim, raw.n_times // cutter.decim
    samples: Mapping[Limb, np.ndarray] = {
        limb: np.unique(
            np.round(
                (
                    stimulation.stimuli(
                        limb.protocol, limb.side, event=limb.event, delay=delay
                    ).events[:, 0]
                    - raw.first_samp
                    - (decim - 1) / 2
                )
                / decim
            ).astype(int)
        )
        for limb in limbs
    }
    spans = {limb: cutter.span(limb) for limb in limbs}
    length = max(round(step * cutter.sfreq), 1)
    longest = max(last - first for first, last in spans.values())
    for start in range(0, size, length):
        low, high = max(start - longest, 0), min(start + length, size)
        data = binned(raw.get_data(cutter.rows, low * decim, high * decim, verbose="error"), decim)
        batch = {}
        for limb, (first, last) in spans.items():
            own = samples[limb]
            own = own[(own + last > start) & (own + last <= high) & (own + first >= 0)]
            if len(own):
                sweeps = [data[:, s + first - low : s + last - low] for s in own]
                batch[limb] = cutter.wrap(limb, sweeps, own + round(raw.first_samp / decim))
        yield high / cutter.sfreq, batch
