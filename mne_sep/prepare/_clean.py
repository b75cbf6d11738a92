"""Repair and filter a continuous recording, and cut its sweeps, a block at a time."""

from __future__ import annotations

import numpy as np
import scipy

from .._log import progress
from ..recording import BLOCK, bridge, spread
from ._artifact import Artifact, Reader
from ._mains import find_lines, remove_lines

#: A low-pass is applied only below this share of the sampling rate.
HIGHEST_EDGE = 0.45
#: Mains is removed up to this multiple of the low-pass.
_BEYOND_EDGE = 1.3
#: The mains fit leaves the responses out if this share of the samples is still left.
_ENOUGH_QUIET = 0.35
#: The longest block, in s.
_LONGEST = 60


def _fill_gaps(data: np.ndarray) -> np.ndarray:
    """Interpolate over NaN in place, and tell which samples had any."""
    if np.isfinite(data.sum()):
        return np.zeros(data.shape[1], bool)
    broken = ~np.isfinite(data)
    for row in np.flatnonzero(broken.any(axis=1)):
        good, bad = np.flatnonzero(~broken[row]), np.flatnonzero(broken[row])
        data[row, bad] = np.interp(bad, good, data[row, good]) if len(good) else 0
    return broken.any(axis=0)


def _outside(starts: np.ndarray, length: int, size: int) -> np.ndarray:
    """Mark what is not within ``length`` samples from any start."""
    steps = np.zeros(size + 1, int)
    np.add.at(steps, starts.clip(0, size), 1)
    np.add.at(steps, (starts + length).clip(0, size), -1)
    return steps.cumsum()[:-1] == 0


def subtract_tails(data: np.ndarray, starts: np.ndarray, tail: np.ndarray) -> None:
    """Take each channel's tail away from each start on, in place."""
    tailed = np.flatnonzero(tail.any(axis=1))
    rows = slice(None) if len(tailed) == len(tail) else tailed
    tail = tail[rows]
    for begin in starts.tolist() if len(tailed) else ():
        a, b = max(begin, 0), min(begin + tail.shape[1], data.shape[1])
        if a < b:
            data[rows, a:b] -= tail[:, a - begin : b - begin]


def _clean_block(
    data: np.ndarray, low: int, artifacts: list[Artifact], sfreq: float, top: float, response: float
) -> None:
    """Take every train's artifact and the mains out of a block that starts at ``low``."""
    size, repair = data.shape[1], artifacts[0].history.repaired
    starts = [one.samples + one.first - low for one in artifacts]
    starts = [
        s[(s > -one.tail.shape[1]) & (s < size)] for s, one in zip(starts, artifacts, strict=True)
    ]
    pairs = list(zip(starts, artifacts, strict=True))

    def bridge_all() -> None:
        for begins, one in pairs if repair else ():
            bridge(data, begins, one.length)

    for begins, one in pairs if repair else ():
        subtract_tails(data, begins + one.length, one.tail)
    bridge_all()
    # The harmonics of an artifact that is still there would pass for mains.
    if size > sfreq and repair:
        lines = find_lines(data[spread(len(data), 16), : round(_LONGEST * sfreq / 2)], sfreq, top)
        if len(lines):
            usable = _outside(np.concatenate(starts), round(response * sfreq), size)
            if usable.mean() < _ENOUGH_QUIET:
                usable = _outside(
                    np.concatenate(starts), max(one.length for one in artifacts), size
                )
            remove_lines(data, usable, sfreq, lines)
            bridge_all()  # the first bridge had no mains in it, so now it has the negative


def cut_clean(
    reader: Reader,
    artifacts: list[Artifact],
    band: tuple[float, float],
    response: float,
    offsets: range,
) -> tuple[np.ndarray, np.ndarray]:
    """Give the sweeps of the first train that lie within the recording, and which had NaN.

    ``response`` is how long a response lasts, in s.
    """
    sfreq, samples = reader.sfreq, artifacts[0].samples
    samples = samples[(samples + offsets.start >= 0) & (samples + offsets.stop <= reader.n_times)]
    filters = [scipy.signal.butter(2, band[0], "high", fs=sfreq, output="sos")] if band[0] else []
    if band[1] < HIGHEST_EDGE * sfreq:
        filters.append(scipy.signal.butter(4, band[1], fs=sfreq, output="sos"))
    pad = round(sfreq * max(1.0, 3 / band[0] if band[0] else 0))
    pad = max(pad, -2 * offsets.start, 2 * offsets.stop)  # long epochs reach beyond their block
    step = max(min(BLOCK // len(reader.made), round(_LONGEST * sfreq)), 10 * pad)
    sweeps = np.empty((len(samples), len(reader.made), len(offsets)))
    broken = np.zeros(len(samples), bool)
    top = min(_BEYOND_EDGE * band[1], HIGHEST_EDGE * sfreq)
    for start in progress(range(0, reader.n_times, step), "Cleaning"):
        rows = np.flatnonzero((samples >= start) & (samples < start + step))
        if not len(rows):
            continue
        low, high = max(start - pad, 0), min(start + step + pad, reader.n_times)
        data = reader.mix(reader.read(low, high))
        gaps = _fill_gaps(data)
        _clean_block(data, low, artifacts, sfreq, top, response)
        if filters:
            padlen = min(round(sfreq), data.shape[1] - 1)
            data = scipy.signal.sosfiltfilt(np.vstack(filters), data, padlen=padlen)
        for row, first in zip(
            rows.tolist(), (samples[rows] - low + offsets.start).tolist(), strict=True
        ):
            sweeps[row] = data[:, first : first + len(offsets)]
            broken[row] = gaps[first : first + len(offsets)].any()
    return sweeps, broken
