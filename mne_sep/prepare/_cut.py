"""Read a continuous recording at a lower rate, and cut sweeps from it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import mne
import numpy as np

from ..io import Samples
from ..recording import BLOCK, Channel, binned


def fits(samples: np.ndarray, offsets: range, start: int, stop: int) -> np.ndarray:
    """Tell which stimuli have their whole sweep between two samples."""
    return (samples + offsets.start >= start) & (samples + offsets.stop <= stop)


def cut_sweeps(
    data: np.ndarray, samples: np.ndarray, offsets: range, out: np.ndarray | None = None
) -> np.ndarray:
    """Cut (channels, samples) into (sweeps, channels, times), at ``offsets`` from each stimulus."""
    sweeps = np.empty((len(samples), len(data), len(offsets)), data.dtype) if out is None else out
    for sweep, start in zip(sweeps, (samples + offsets.start).tolist(), strict=True):
        sweep[:] = data[:, start : start + len(offsets)]
    return sweeps


class Epochs(mne.Epochs, mne.EpochsArray):
    """Epochs that are made from an array, and are ``mne.Epochs`` as our functions promise.

    The constructor of ``mne.Epochs`` would want the whole cleaned recording in memory as well.
    """

    def __init__(
        self, data: np.ndarray, info: mne.Info, events: np.ndarray, **options: Any
    ) -> None:
        mne.EpochsArray.__init__(self, data, info, events, proj=False, verbose="error", **options)
        self.reject_by_annotation = True


@dataclass(frozen=True)
class Reader:
    """A recording's channels, thinned out by averaging, and the mixes to make of them."""

    raw: mne.io.BaseRaw
    recorded: list[Channel]
    made: list[Channel]
    #: The weights of the first channels that are made. The rest are the recorded ``kept``.
    matrix: np.ndarray
    kept: list[int]
    decim: int

    @classmethod
    def of(cls, raw: mne.io.BaseRaw, channels: list[Channel], decim: int = 1) -> Reader:
        """Read some channels as they were recorded."""
        count = len(channels)
        return cls(raw, channels, channels, np.empty((0, count)), list(range(count)), decim)

    @property
    def sfreq(self) -> float:
        """The rate after thinning."""
        return self.raw.info["sfreq"] / self.decim

    @property
    def n_times(self) -> int:
        """The length after thinning."""
        return self.raw.n_times // self.decim

    def thinned(self, samples: np.ndarray) -> np.ndarray:
        """Turn the samples of events into those that ``read`` counts."""
        middles = samples - self.raw.first_samp - (self.decim - 1) / 2
        return np.round(middles / self.decim).astype(int)

    @cached_property
    def _samples(self) -> Samples:
        return Samples(self.raw)

    def read(self, start: int, stop: int) -> np.ndarray:
        """Give a fresh array of the recorded channels."""
        rows = [self.raw.ch_names.index(channel.name) for channel in self.recorded]
        step = max(BLOCK // len(rows) // self.decim, 1)
        data = np.empty((len(rows), stop - start))
        for first in range(start, stop, step):
            last = min(first + step, stop)
            values, gain, offset = self._samples.read(rows, self.decim * first, self.decim * last)
            part = data[:, first - start : last - start]
            np.multiply(binned(values, self.decim), gain, out=part)
            part += offset
        return data

    def mix(self, data: np.ndarray) -> np.ndarray:
        """Make the wanted channels from the recorded ones."""
        if not len(self.matrix):
            return data
        used = self.matrix.any(axis=0)
        return np.vstack([self.matrix[:, used] @ data[used], data[self.kept]])

    def consistent(self, tails: np.ndarray) -> np.ndarray:
        """Change the kept electrodes' tails as little as makes each derivation their difference.

        Every channel's tail is fitted by itself, and a derivation's fit has the least noise.
        """
        count, own = len(self.matrix), ~self.matrix[:, len(self.kept) :].any(axis=1)
        if not own.any():
            return tails
        derived, kept, weights = tails[:count].copy(), tails[count:], self.matrix[own][:, self.kept]
        kept = kept + np.linalg.pinv(weights) @ (derived[own] - weights @ kept)
        derived[own] = weights @ kept
        return np.vstack([derived, kept])
