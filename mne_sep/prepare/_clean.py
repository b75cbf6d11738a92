"""Repair and filter a continuous recording, and cut its sweeps, a block at a time."""

import numpy as np
import scipy

from .._log import progress
from ..model import find_lines, remove_lines
from ..recording import BLOCK, Steps, spread
from ._artifact import Artifact
from ._cut import HIGHEST_EDGE, Reader, cut_sweeps, fits
from ._repair import Pulses, bridge_pulses, repair

#: Mains is removed up to this multiple of the low-pass.
_BEYOND_EDGE = 1.3
#: The mains fit leaves the responses out if this share of the samples is still left.
_ENOUGH_QUIET = 0.35
#: The longest block, in s.
_LONGEST = 60
#: Lines are sought in so many channels.
_SOME = 16


def _fill_gaps(data: np.ndarray) -> np.ndarray:
    """Interpolate over NaN in place, and tell which samples had any."""
    if np.isfinite(data.sum()):
        return np.zeros(data.shape[1], bool)
    broken = ~np.isfinite(data)
    for pick in np.flatnonzero(broken.any(axis=1)):
        good, bad = np.flatnonzero(~broken[pick]), np.flatnonzero(broken[pick])
        data[pick, bad] = np.interp(bad, good, data[pick, good]) if len(good) else 0
    return broken.any(axis=0)


def _outside(starts: np.ndarray, length: int, size: int) -> np.ndarray:
    """Mark what is not within ``length`` samples from any start."""
    steps = np.zeros(size + 1, int)
    np.add.at(steps, starts.clip(0, size), 1)
    np.add.at(steps, (starts + length).clip(0, size), -1)
    return steps.cumsum()[:-1] == 0


def _clean_block(
    data: np.ndarray, trains: list[Pulses], sfreq: float, top: float, response: float, coils: bool
) -> bool:
    """Take every train's artifact, and the lines up to ``top`` Hz, out of a block, in place.

    The lines are the mains, and with ``coils`` the tones that track the head in MEG. Tell whether
    there were any.
    """
    repair(data, trains)
    size, starts = data.shape[1], np.concatenate([train.starts for train in trains])
    if size <= sfreq:
        return False
    picks = spread(len(data), _SOME)
    if coils:  # a coil shows in the few sensors beside it, which are then the roughest
        picks = np.union1d(picks, np.argsort(np.diff(data[:, : round(sfreq)]).std(axis=1))[-_SOME:])
    lines = find_lines(data[picks, : round(_LONGEST * sfreq / 2)], sfreq, top, coils)
    if len(lines):
        usable = _outside(starts, round(response * sfreq), size)
        if usable.mean() < _ENOUGH_QUIET:
            usable = _outside(starts, max(train.length for train in trains), size)
        remove_lines(data, usable, sfreq, lines)
        bridge_pulses(data, trains)  # the first bridge had no mains in it, so now has the negative
    return bool(len(lines))


def band_pass(
    data: np.ndarray, sfreq: float, band: tuple[float | None, float | None], padding: int
) -> np.ndarray:
    """Filter the last axis without delay, by Butterworth filters run forward and back."""
    (low, high), parts = band, []
    if low:
        parts.append(scipy.signal.butter(2, low, "high", fs=sfreq, output="sos"))
    if high and high < HIGHEST_EDGE * sfreq:
        parts.append(scipy.signal.butter(4, high, fs=sfreq, output="sos"))
    if not parts:
        return data
    return scipy.signal.sosfiltfilt(np.vstack(parts), data, padlen=min(padding, data.shape[-1] - 1))


def cut_clean(
    reader: Reader,
    artifacts: list[Artifact],
    band: tuple[float, float],
    response: float,
    offsets: range,
) -> tuple[np.ndarray, np.ndarray, Steps]:
    """Give the first train's sweeps within the recording, which had NaN, and what was done.

    ``response`` is how long a response lasts, in s.
    """
    sfreq, samples = reader.sfreq, artifacts[0].samples
    samples = samples[fits(samples, offsets, 0, reader.n_times)]
    pad = round(sfreq * max(1.0, 3 / band[0] if band[0] else 0))
    pad = max(pad, -2 * offsets.start, 2 * offsets.stop)  # long epochs reach beyond their block
    step = max(min(BLOCK // len(reader.made), round(_LONGEST * sfreq)), 10 * pad)
    sweeps = np.empty((len(samples), len(reader.made), len(offsets)))
    broken = np.zeros(len(samples), bool)
    top = min(_BEYOND_EDGE * band[1], HIGHEST_EDGE * sfreq)
    coils = any(channel.site == "meg" for channel in reader.made)
    is_repaired, had_lines = artifacts[0].history.repaired, False
    for start in progress(range(0, reader.n_times, step), "Cleaning"):
        own = slice(*np.searchsorted(samples, (start, start + step)))
        if not len(samples[own]):
            continue
        low, high = max(start - pad, 0), min(start + step + pad, reader.n_times)
        data = reader.mix(reader.read(low, high))
        gaps = _fill_gaps(data)
        # The harmonics of an artifact that cannot be repaired would pass for mains.
        if is_repaired:
            trains = [artifact.pulses(low, high) for artifact in artifacts]
            had_lines |= _clean_block(data, trains, sfreq, top, response, coils)
        data = band_pass(data, sfreq, band, round(sfreq))
        cut_sweeps(data, samples[own] - low, offsets, sweeps[own])
        if gaps.any():
            broken[own] = cut_sweeps(gaps[None], samples[own] - low, offsets).any(axis=(1, 2))
    steps = Steps(
        recorded_sfreq=float(reader.raw.info["sfreq"]),
        bridged=is_repaired and artifacts[0].length > 0,
        tail_subtracted=is_repaired and any(artifact.tail.any() for artifact in artifacts),
        lines_removed=had_lines,
        band_passed=bool(band[0] or band[1] < HIGHEST_EDGE * sfreq),
    )
    return sweeps, broken, steps
