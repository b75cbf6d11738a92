"""Sweeps for a monitor, cut as they are from a file or from a live stream.

Nothing is filtered, so nothing looks ahead, and saturation stays visible.
"""

from __future__ import annotations

import time
from collections.abc import Generator, Iterator

import mne
import numpy as np

from .._extras import require
from ..channels import electrodes, find_derivations, pick_names
from ..prepare._epochs import delayed, nerve_hints
from ..prepare._stimuli import NoStimuliError, locate_stimuli
from ..prepare._sweeps import check_sfreq
from ..protocols import Protocol, check_side

_BEFORE = 0.03
#: How much of a stream is kept, in s: enough to find a train of artifacts in.
_KEPT = 12.0


class Cutter:
    """Cut sweeps of the channels that a nerve's derivations need."""

    def __init__(self, info: mne.Info, protocol: Protocol, side: str | None) -> None:
        check_sfreq(info["sfreq"])
        names = pick_names(info)
        ends, main = electrodes(info, names), protocol.components[0]
        found = [one for s in check_side(side) for one in find_derivations(ends, main, s)]
        used = {name for one in found for name in (one.plus, one.minus)}
        if used and all(ends[name] == electrodes(info, [name])[name] for name in used if name):
            names = [name for name in names if name in used]  # else all positions are needed
        self.info = mne.pick_info(info, [info["ch_names"].index(n) for n in names], verbose="error")
        self.first = -round(_BEFORE * info["sfreq"])
        self.last = round(max(0.1, protocol.window[1] + 0.03) * info["sfreq"])

    def __call__(self, raw: mne.io.BaseRaw, samples: np.ndarray) -> mne.EpochsArray:
        """Cut at samples that are counted as events are."""
        starts, names = samples - raw.first_samp, self.info["ch_names"]
        data = [raw.get_data(names, s + self.first, s + self.last, verbose="error") for s in starts]
        events = np.column_stack([samples, 0 * samples, 0 * samples + 1])
        tmin = self.first / self.info["sfreq"]
        return mne.EpochsArray(np.array(data), self.info, events, tmin, proj=False, verbose="error")

    def whole(self, raw: mne.io.BaseRaw, samples: np.ndarray) -> np.ndarray:
        """Keep the samples whose sweeps are within the recording."""
        return samples[
            (samples + self.first >= raw.first_samp) & (samples + self.last <= raw.last_samp)
        ]


def replay(
    raw: mne.io.BaseRaw,
    protocol: Protocol,
    side: str | None,
    event: int | str | None,
    rate: float | None,
    delay: float,
) -> Iterator[mne.EpochsArray]:
    """Give a recording's sweeps, a hundred at a time."""
    cutter = Cutter(raw.info, protocol, side)
    events = locate_stimuli(raw, event, rate=rate, hints=nerve_hints(protocol, side))[0]
    samples = cutter.whole(raw, delayed(events, delay, raw.info["sfreq"])[:, 0])
    for first in range(0, len(samples), 100):
        yield cutter(raw, samples[first : first + 100])


def follow(
    name: str,
    protocol: Protocol,
    side: str | None,
    event: int | str | None,
    rate: float | None,
    delay: float,
) -> Generator[mne.EpochsArray | None, None, None]:
    """Give a live stream's new sweeps five times a second, or None when there are none."""
    lsl = require("mne_lsl.lsl", "A live stream")
    streams = lsl.resolve_streams(timeout=10, name=name)
    if len(streams) != 1:
        raise ValueError(
            f"{len(streams)} LSL streams are named {name!r}; start one, or check the name."
        )
    inlet = lsl.StreamInlet(streams[0], max_buffered=60, recover=True)
    inlet.open_stream(timeout=10)
    try:
        info = inlet.get_sinfo().get_channel_info()
        sfreq, cutter = info["sfreq"], Cutter(info, protocol, side)
        scale = np.array([[10.0 ** int(ch["unit_mul"])] for ch in info["chs"]])
        triggered = event is not None or "stim" in info.get_channel_types()
        buffer, total, done, stamp = np.empty((info["nchan"], 0)), 0, -np.inf, None
        while True:
            time.sleep(0.2)
            try:
                chunk, stamps = inlet.pull_chunk(timeout=0.0, max_samples=round(4 * sfreq))
            except RuntimeError:  # the stream is lost, which the caller sees as a stall
                stamps = ()
            if not len(stamps):
                yield None
                continue
            if stamp is not None and stamps[0] - stamp > 1:  # no sweep may span a gap
                buffer, total = (buffer[:, :0], total + round((stamps[0] - stamp) * sfreq))
            stamp, total = stamps[-1], total + len(stamps)
            buffer = np.hstack([buffer[:, -round(_KEPT * sfreq) :], chunk.T * scale])
            raw = mne.io.RawArray(buffer, info, total - buffer.shape[1], verbose="error")
            try:
                events = locate_stimuli(raw, event, "stim" if triggered else "artifact", rate)[0]
            except NoStimuliError:
                yield None
                continue
            samples = cutter.whole(raw, delayed(events, delay, sfreq)[:, 0])
            samples = samples[samples > done + 0.01 * sfreq]
            done = samples[-1] if len(samples) else done
            yield cutter(raw, samples) if len(samples) else None
    finally:
        inlet.close_stream()
