"""Repair, filter and thin out a continuous recording, a block at a time."""

from __future__ import annotations

from dataclasses import dataclass

import mne
import numpy as np
import scipy

from .._log import logger, progress, warn
from ._mains import find_lines, remove_lines
from ._pulse import bridge, find_pulse, fit_tail, is_smeared
from ._stimuli import BLOCK, blocks
from ._sweeps import spread, stimulus_period


@dataclass(frozen=True)
class Reader:
    """A recording, seen through derivations."""

    raw: mne.io.BaseRaw
    names: list[str]
    #: The weights of the derivations, or None for the channels themselves.
    matrix: np.ndarray | None
    #: One microvolt of response for each row, or its like for MEG.
    units: np.ndarray

    def read(self, start: int, stop: int) -> np.ndarray:
        """Give a fresh array of the samples."""
        data = self.raw.get_data(self.names, start, stop, verbose="error")
        return data if self.matrix is None else self.matrix @ data

    def sweeps(self, samples: np.ndarray, offsets: range) -> np.ndarray:
        """Give the sweeps that are whole and finite."""
        whole = (samples + offsets.start >= 0) & (samples + offsets.stop <= self.raw.n_times)
        cut = [self.read(s + offsets.start, s + offsets.stop) for s in samples[whole]]
        return np.array([sweep for sweep in cut if np.isfinite(sweep).all()])


@dataclass(frozen=True)
class Artifact:
    """The pulse, in samples from the stimulus, and each row's tail after it.

    A length of 0 means that it is beyond repair.
    """

    first: int
    length: int
    tail: np.ndarray


def measure_artifact(reader: Reader, samples: np.ndarray, quiet_until: np.ndarray) -> Artifact:
    """Measure pulse and tail on an average of sweeps from all over the recording."""
    sfreq = reader.raw.info["sfreq"]
    period = stimulus_period(samples / sfreq)
    offsets = range(-round(0.065 * sfreq), round(0.07 * sfreq))
    times = np.array(offsets) / sfreq
    count = np.clip(4 * BLOCK // (len(offsets) * len(reader.names)), 20, 600)
    data = reader.sweeps(samples[spread(len(samples), count)], offsets)
    if not len(data):
        raise ValueError("No stimulus has finite data around it; check the events.")
    data /= reader.units[:, None]
    size = np.ptp(data, axis=2).max(axis=1)
    data = data[size <= 3 * np.median(size)]
    mean = data.mean(axis=0)
    pulse = find_pulse(mean, data[spread(len(data), 16)], times, sfreq)
    first, last = (
        int(np.floor(pulse.start * sfreq + 1e-6)),
        int(np.ceil(pulse.stop * sfreq - 1e-6)),
    )
    if pulse.peak is not None and is_smeared(data, times, pulse.peak):
        # Hiding the pulse would hide its ringing from the detectors' guards too.
        warn(
            "The recording was filtered with its stimulus artifact, which now rings through "
            "the response and cannot be repaired; start from unfiltered data."
        )
        return Artifact(0, 0, np.zeros((len(mean), 1)))
    elapsed = np.arange(round(0.2 * sfreq)) / sfreq
    tail = np.zeros((len(mean), len(elapsed)))
    if pulse.peak is not None:
        clear = times < min(pulse.after, period + pulse.start)
        for until in np.unique(quiet_until):
            rows = quiet_until == until
            sizes, taus = fit_tail(mean[rows][:, clear], times[clear], (last + 0.5) / sfreq, until)
            decay = np.exp(-(elapsed + 0.5 / sfreq) / taus[:, None])
            tail[rows] = (sizes * reader.units[rows])[:, None] * decay
        logger.info(
            "Repairing the artifact from %.1f to %.1f ms, and its tail in %d channels",
            1e3 * pulse.start,
            1e3 * pulse.stop,
            tail.any(axis=1).sum(),
        )
    return Artifact(first, last - first + 1, tail)


def _fill_gaps(data: np.ndarray) -> np.ndarray:
    """Interpolate over NaN in place, and tell which samples had any."""
    broken = ~np.isfinite(data)
    for row in np.flatnonzero(broken.any(axis=1)):
        good = np.flatnonzero(~broken[row])
        bad = np.flatnonzero(broken[row])
        data[row, bad] = np.interp(bad, good, data[row, good]) if len(good) else 0
    return broken.any(axis=0)


def _outside(samples: np.ndarray, first: int, last: int, size: int) -> np.ndarray:
    """Mark what is not within ``first`` to ``last`` samples of any stimulus."""
    steps = np.zeros(size + 1, int)
    np.add.at(steps, (samples + first).clip(0, size), 1)
    np.add.at(steps, (samples + last + 1).clip(0, size), -1)
    return steps.cumsum()[:-1] == 0


def clean(
    reader: Reader,
    samples: np.ndarray,
    artifact: Artifact,
    band: tuple[float, float],
    response_end: float,
    decim: int,
) -> tuple[np.ndarray, list[tuple[float, float]]]:
    """Give every ``decim``-th sample after repair and filters, and the spans of NaN."""
    raw, sfreq = reader.raw, reader.raw.info["sfreq"]
    rate = sfreq / decim
    filters = [scipy.signal.butter(2, band[0], "high", fs=rate, output="sos")] if band[0] else []
    if band[1] < 0.45 * rate:
        filters.append(scipy.signal.butter(4, band[1], fs=rate, output="sos"))
    # The response stays out of the mains fit, if that leaves enough to fit.
    period = stimulus_period(samples / sfreq)
    hidden = response_end + 0.02 if period > 2 * (response_end + 0.02) else 0.0
    first, last = artifact.first, artifact.first + artifact.length
    pad = decim * round(rate * max(1.0, 3 / band[0] if band[0] else 0))
    step = max(decim * (min(BLOCK // len(reader.names), round(60 * sfreq)) // decim), 10 * pad)
    output = np.empty((len(reader.units), -(-raw.n_times // decim)))
    tailed = np.flatnonzero(artifact.tail.any(axis=1))
    gaps = []
    for start, stop, low, high in progress(list(blocks(raw, step, pad)), "Cleaning"):
        data = reader.read(low, high)
        broken = _fill_gaps(data)[start - low : stop - low]
        edges = np.flatnonzero(np.diff(broken, prepend=False, append=False))
        gaps += [tuple(pair) for pair in (start + edges.reshape(-1, 2)) / sfreq]
        near = samples[(samples > low - artifact.tail.shape[1]) & (samples < high - first)] - low
        for begin in near + last if len(tailed) else ():
            a, b = max(begin, 0), min(begin + artifact.tail.shape[1], data.shape[1])
            if a < b:
                data[tailed, a:b] -= artifact.tail[tailed, a - begin : b - begin]
        bridge(data, near + first, artifact.length)
        if decim > 1:
            taps = scipy.signal.firwin(6 * decim + 1, 0.8 / decim)
            data = scipy.signal.resample_poly(data, 1, decim, axis=1, window=taps, padtype="edge")
        near = np.round(near / decim).astype(int)
        begin, end = first // decim - (decim > 1), -(-last // decim) + (decim > 1)
        if data.shape[1] > rate:
            some = data[spread(len(data), 16), : round(30 * rate)]
            lines = find_lines(some, rate, min(1.3 * band[1], 0.48 * rate))
            if len(lines):
                usable = _outside(near, begin, max(end, round(hidden * rate)), data.shape[1])
                remove_lines(data, usable, rate, lines)
                # The first bridge had no mains in it, so now it has the negative.
                bridge(data, near + begin, end - begin if artifact.length else 0)
        if filters:
            data = scipy.signal.sosfiltfilt(
                np.vstack(filters), data, padlen=min(round(rate), data.shape[1] - 1)
            )
        kept = data[:, (start - low) // decim : -(-(stop - low) // decim)]
        output[:, start // decim : start // decim + kept.shape[1]] = kept
    return output, gaps
