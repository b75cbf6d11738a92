"""The bytes of EDF and BDF files, as Kemp and Olivan (2003) specify them for EDF+.

edfio will not do: it does not tell when each record of a file with pauses starts.

A long recording is read piece by piece, as whole numbers. The steps average neighbouring samples
first of all, and doing that before they are turned into volts is four times as fast as
``Raw.get_data``.
"""

import functools
import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import mne
import numpy as np

from ._text import NUMBER, decode, to_float, unit_scale

_ANNOTATIONS = ("EDF Annotations", "BDF Annotations")
#: A list of annotations: their onset, perhaps a duration, and the texts.
_LIST = re.compile(rb"([+-]\d+(?:\.\d*)?)(?:\x15(\d+(?:\.\d*)?))?\x14([^\x00]*)")
_FILTER = re.compile(r"([HL]P)F?\s*[:=]?\s*(\d*[.,]?\d+)\s*([KS]?)")
#: The width in bytes of each field that the header has for every signal, in their order.
_FIELDS = {
    "label": 16,
    "transducer": 80,
    "unit": 8,
    "low": 8,
    "high": 8,
    "digital_low": 8,
    "digital_high": 8,
    "filters": 80,
    "count": 8,
}
#: Records that start later than this after the last one's end, in s, follow a pause.
_ROUNDING = 1e-3
#: The file is compared with the Raw at so many places, for so many samples at each.
_PLACES, _COMPARED = 3, 200


@functools.lru_cache(maxsize=4096)
def _text(field: bytes) -> str:
    """Give a field without its padding, which should be spaces and often is NUL."""
    # Any bytes are Latin-1, so that one odd label costs no recording.
    return decode(field.partition(b"\0")[0], ("utf_8", "cp1252", "latin_1")).strip()


def _number(field: bytes) -> float:
    if not NUMBER.fullmatch(text := _text(field)):
        raise ValueError("its header lacks a number")
    return to_float(text)


@dataclass(frozen=True, eq=False)
class Signal:
    """One signal's fields of the header, and the place of its first sample in a record."""

    fields: dict[str, bytes]
    start: int

    @property
    def label(self) -> str:
        """The signal's name."""
        return _text(self.fields["label"])

    @cached_property
    def count(self) -> int:
        """The samples in a record."""
        return int(_number(self.fields["count"]))

    @property
    def unit(self) -> str:
        """The physical dimension."""
        return _text(self.fields["unit"])

    @property
    def volts(self) -> float | None:
        """The size of the unit in V, if it is one of voltage."""
        try:
            return unit_scale(self.unit)
        except ValueError:
            return None

    @property
    def band(self) -> tuple[float, float]:
        """The filters that it states, as in ``HP:0.1Hz LP:3kHz``, in Hz."""
        edges: dict[str, list[float]] = {"HP": [0.0], "LP": [np.inf]}
        for kind, number, unit in _FILTER.findall(_text(self.fields["filters"]).upper()):
            if (value := to_float(number)) and unit == "S":  # a time constant
                edges[kind].append(1 / (2 * np.pi * value))
            elif value:
                edges[kind].append(1000 * value if unit == "K" else value)
        return max(edges["HP"]), min(edges["LP"])

    @cached_property
    def calibration(self) -> tuple[float, float]:
        """The gain and the offset that turn its whole numbers into V, or else into its own unit."""
        low, high = _number(self.fields["low"]), _number(self.fields["high"])
        first, last = _number(self.fields["digital_low"]), _number(self.fields["digital_high"])
        step, unit = (high - low) / (last - first or 1), self.volts or 1
        return step * unit, (low - first * step) * unit


class Note(NamedTuple):
    """An annotation, by the file's clock."""

    onset: float
    duration: float
    label: str


class EdfFile:
    """The header of a file, and its records as they are needed."""

    def __init__(self, path: Path) -> None:
        with path.open("rb") as file:
            fixed = file.read(256)
            count = int(_number(fixed[252:256]))
            if not 0 < 256 * count < path.stat().st_size:
                raise ValueError("its header counts more signals than it has room for")
            columns = {name: [file.read(n) for _ in range(count)] for name, n in _FIELDS.items()}
        self.path, self._offset = path, 256 * (count + 1)
        self._width = 3 if fixed.startswith(b"\xffBIOSEMI") else 2
        self._discontinuous = fixed[193:197] == b"DF+D"
        #: The length of a record, in s.
        self.duration = _number(fixed[244:252])
        every, self._length = [], 0
        for fields in zip(*columns.values(), strict=True):
            every.append(Signal(dict(zip(_FIELDS, fields, strict=True)), self._length))
            self._length += every[-1].count
        self.signals = [signal for signal in every if signal.label not in _ANNOTATIONS]
        self.annotation_signals = [signal for signal in every if signal.label in _ANNOTATIONS]
        self.n_records = (path.stat().st_size - self._offset) // (self._width * self._length)
        #: Whether the header counts the records that there are. While recording, it has -1.
        self.is_whole = _number(fixed[236:244]) == self.n_records

    def _bytes(self, signal: Signal) -> np.ndarray:
        """Give a signal as (records, samples, bytes)."""
        shape = (self.n_records, self._length, self._width)
        records = np.memmap(self.path, np.uint8, "r", self._offset, shape)
        return np.array(records[:, signal.start : signal.start + signal.count])

    def values(self, signal: Signal) -> np.ndarray:
        """Give a signal in V, or else in its own unit."""
        content = self._bytes(signal).reshape(-1, self._width)
        digital = content[:, -1].view(np.int8).astype(np.int32)
        for byte in content[:, -2::-1].T:
            digital = 256 * digital + byte
        gain, offset = signal.calibration
        return gain * digital + offset

    def digital(self, signals: list[Signal], start: int, stop: int) -> np.ndarray:
        """Give the 16-bit numbers of signals of one rate, from one sample up to another."""
        count = signals[0].count
        first, last = start // count, -(-stop // count)
        place = self._offset + self._width * self._length * first
        shape = (last - first, self._length)
        records = np.asarray(np.memmap(str(self.path), "<i2", "r", place, shape))
        values = np.stack([records[:, signal.start : signal.start + count] for signal in signals])
        return values.reshape(len(signals), -1)[:, start - first * count : stop - first * count]

    @cached_property
    def _lists(self) -> list[list[tuple[bytes, bytes, bytes]]]:
        """The lists of annotations in each record. The first holds the record's start."""
        if not self.annotation_signals:
            return []
        texts = np.hstack([self._bytes(signal) for signal in self.annotation_signals])
        return [_LIST.findall(row.tobytes()) for row in texts]

    @cached_property
    def starts(self) -> np.ndarray:
        """When each record starts, in s."""
        if self._discontinuous and self._lists:
            if not all(self._lists):
                raise ValueError("a record of this discontinuous file does not say when it starts")
            return np.array([float(found[0][0]) for found in self._lists])
        first = self._lists[0][0] if self._lists and self._lists[0] else (b"0", b"", b"")
        start = 0.0 if first[2].partition(b"\x14")[0] else float(first[0])
        return start + self.duration * np.arange(self.n_records)

    @property
    def pauses(self) -> np.ndarray:
        """The records that follow a pause."""
        if not self._discontinuous:
            return np.empty(0, int)
        return np.flatnonzero(np.abs(np.diff(self.starts) - self.duration) > _ROUNDING) + 1

    @property
    def notes(self) -> list[Note]:
        """The annotations."""
        return [
            Note(float(onset), float(duration or 0), _text(label))
            for found in self._lists
            for onset, duration, labels in found
            for label in filter(None, labels.split(b"\x14"))
        ]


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
