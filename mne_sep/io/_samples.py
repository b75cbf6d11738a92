"""Read a long recording piece by piece, as the whole numbers of its EDF file where it has one.

The steps average neighbouring samples first of all. Doing that before the numbers are turned into
volts is four times as fast as ``Raw.get_data``.
"""

from __future__ import annotations

from pathlib import Path
from typing import NamedTuple

import mne
import numpy as np

from ._edf_file import EdfFile, Signal

#: The file is compared with the Raw at so many places, for so many samples at each.
_PLACES, _COMPARED = 3, 200


class Piece(NamedTuple):
    """Some channels over some time. In SI units they are ``gain * values + offset``."""

    values: np.ndarray
    #: Columns with a value for each channel, or one number for all.
    gain: np.ndarray | float = 1.0
    offset: np.ndarray | float = 0.0


class Samples:
    """The samples of a Raw. Those of its file serve for the channels in which they are the same.

    A Raw that is not loaded may still have been cropped, renamed or projected.
    """

    def __init__(self, raw: mne.io.BaseRaw) -> None:
        self._raw = raw
        self._signals: dict[int, Signal] = {}
        path = Path(raw.filenames[0] or "")
        if not raw.preload and len(raw.filenames) == 1 and path.suffix.lower() == ".edf":
            try:
                self._file = EdfFile(path)
                self._signals = self._unchanged()
            except ValueError:  # a header that only MNE understands
                pass

    def _unchanged(self) -> dict[int, Signal]:
        """Give the file's signal for each channel of the Raw that equals it."""
        raw, count = self._raw, round(self._raw.info["sfreq"] * self._file.duration)
        named = {signal.label: signal for signal in self._file.signals if signal.count == count}
        signals = {pick: named[name] for pick, name in enumerate(raw.ch_names) if name in named}
        if not signals or raw.last_samp >= count * self._file.n_records:
            return {}
        size = min(_COMPARED, raw.n_times)
        same, moving = np.ones(len(signals), bool), np.zeros(len(signals), bool)
        for start in np.linspace(0, raw.n_times - size, _PLACES).astype(int).tolist():
            values, gain, offset = self._from_file([*signals.values()], start, start + size)
            expected = raw.get_data([*signals], start, start + size, verbose="error")
            same &= (np.abs(gain * values + offset - expected) < np.abs(gain) / 1000).all(axis=1)
            moving |= np.ptp(expected, axis=1) > 0
        return {pick: signals[pick] for pick in np.array([*signals])[same & moving].tolist()}

    def _from_file(self, signals: list[Signal], start: int, stop: int) -> Piece:
        first = self._raw.first_samp
        gain, offset = np.transpose([signal.calibration for signal in signals])[..., None]
        return Piece(self._file.digital(signals, first + start, first + stop), gain, offset)

    def read(self, picks: list[int], start: int, stop: int) -> Piece:
        """Give fresh values of some channels, from one sample up to another."""
        if all(pick in self._signals for pick in picks):
            return self._from_file([self._signals[pick] for pick in picks], start, stop)
        return Piece(self._raw.get_data(picks, start, stop, verbose="error"))
