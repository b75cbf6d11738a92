"""The waveforms of a text table, each with its label and its times."""

import re
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._log import warn
from ..protocols import limb_name, parse_name, read_label, read_side
from ._labels import JOIN, SWEEP, is_time, limbs_in
from ._table import Table, read_table
from ._text import (
    NUMBER,
    WITH_UNIT,
    read_lines,
    stated_rate,
    stated_scale,
    to_float,
    unit_scale,
    warn_of_settings,
)

_TIME_UNITS = {"s": 1.0, "ms": 1e-3, "us": 1e-6}
_MIN_SAMPLES = 16
#: A first column that rises in this share of its steps is a time axis.
_RISING = 0.97
#: A step is odd if it is off by this share. Rounding makes more than the second share odd.
_ODD_STEP, _ROUNDED = 0.6, 0.04
#: Rounded times lie within this share of a step of their line.
_OFF_LINE = 0.7
#: How much smoother a table must be one way than the other, and a rate's error as a share.
_SMOOTHER, _RATE_ERROR = 1.5, 0.01


def _is_ramp(values: np.ndarray) -> bool:
    """Tell whether values rise evenly, as times do even when they are rounded."""
    if len(values) < 3 or not values[-1] > values[0]:
        return False
    line = np.linspace(values[0], values[-1], len(values))
    # Rounding makes many steps uneven; a missing or repeated line makes just one.
    if 0 < np.mean(np.abs(np.diff(values) / (line[1] - line[0]) - 1) > _ODD_STEP) < _ROUNDED:
        return False
    slack = 1e-3 * np.ptp(line) if len(line) > 1000 else 0.0
    return bool(np.abs(values - line).max() < max(_OFF_LINE * (line[1] - line[0]), slack))


def _is_count(values: np.ndarray) -> bool:
    return bool(len(values) > 1 and values[0] in (0, 1) and (np.diff(values) == 1).all())


def _roughness(values: np.ndarray) -> float:
    """Measure how much neighbours along a row differ, apart from offsets."""
    values = values[:2000, :2000]
    values = values - values.mean(axis=0)
    values = values - values.mean(axis=1, keepdims=True)
    return float(np.mean(np.diff(values) ** 2) / max(np.mean(values**2), 1e-300))


def _header_times(heads: list[str]) -> tuple[np.ndarray, list[int], str]:
    """Give the times that head the columns, which columns those are, and their unit."""
    found = [WITH_UNIT.fullmatch(head) for head in heads]
    cells = [trace["number"] if trace else head for trace, head in zip(found, heads, strict=True)]
    places = [index for index, cell in enumerate(cells) if NUMBER.fullmatch(cell)]
    times = np.array([to_float(cells[index]) for index in places])
    unit = next((trace["unit"] for trace in found if trace), "")
    # Whole numbers from 0 or 1 only count the columns.
    return (times[:0] if _is_count(times) and not unit else times), places, unit


def stem(label: str) -> str:
    """Give what the labels of a series share."""
    return " ".join(re.findall(r"[^\W\d_]+", label))


def _orientation(table: Table) -> str:
    """Tell how the sweeps lie, from the labels, a time axis, or the samples' smoothness."""
    values = table.values
    if _header_times(table.columns or [])[0].size >= _MIN_SAMPLES:
        return "rows"
    for labels, answer in ((table.columns, "columns"), (table.rows, "rows")):
        if labels and (any(map(is_time, labels)) and len(labels) > 1 or SWEEP.search(labels[-1])):
            if not (answer == "columns" and table.rows):
                return answer
    for axis, answer in ((values[:, 0], "columns"), (values[0], "rows")):
        if len(axis) >= _MIN_SAMPLES and _is_ramp(axis[1:]) and not _is_count(axis[1:] - axis[1]):
            return answer
    if table.columns and SWEEP.search(table.columns[0]):
        return "rows"
    if min(values.shape) < _MIN_SAMPLES:
        return "rows" if values.shape[1] > values.shape[0] else "columns"
    along, down = _roughness(values[1:, 1:]), _roughness(values[1:, 1:].T)
    if max(along, down) < _SMOOTHER * min(along, down):
        raise ValueError(
            f"Cannot tell whether the sweeps are the {values.shape[0]} rows or the "
            f"{values.shape[1]} columns; give sweeps='rows' or 'columns' (--sweeps)."
        )
    return "rows" if along < down else "columns"


def _time_axis(axis: np.ndarray, label: str, sfreq: float | None) -> tuple[float, float]:
    """Give the sampling rate and the first time of an axis in s, ms or µs."""
    step, start = np.polyfit(np.arange(len(axis)), axis, 1)
    label = label.lower().replace("milli", "m")
    named = re.search(r"(?<![a-z])([mu]?)s(?:ec(?:onds?)?)?(?![a-z])", label)
    scales = [_TIME_UNITS[named[1] + "s"]] if named else list(_TIME_UNITS.values())
    if sfreq is not None:
        scales = [s for s in scales if abs(step * s * sfreq - 1) < _RATE_ERROR]
    elif not named:  # the units are 1000 apart, and the rates of recorders are not
        scales = [s for s in scales if 200 <= 1 / (step * s) <= 100_000]
    if len(scales) != 1:
        raise ValueError(
            f"The times rise in steps of {step:g}, which does not fit "
            f"{f'sfreq={sfreq:g}' if sfreq else 'one unit of time'}; check sfreq (--sfreq)."
        )
    if sfreq is None:
        sfreq = 1 / (step * scales[0])
        # Take a whole rate only where the rounding of the times cannot tell it apart.
        slack = np.abs(axis - start - step * np.arange(len(axis))).max() / np.ptp(axis)
        rounded = (round(sfreq, -1), round(sfreq))
        sfreq = float(next((r for r in rounded if abs(r / sfreq - 1) < slack / 2 + 1e-9), sfreq))
    return sfreq, round(float(start * scales[0]), 12) + 0.0


def named_channel(text: str) -> str | None:
    """Find the one derivation that a header names."""
    words = set(re.findall(r"\w+['’]?-\w+['’]?", text))
    names = [word for word in words if all(parse_name(word))]
    return names[0] if len(names) == 1 else None


class Trace(NamedTuple):
    """One waveform. Its rate is None where the file does not tell."""

    values: np.ndarray
    label: str
    #: Where it is in the file, such as "Column 3".
    place: str
    sfreq: float | None
    start: float


class Traces(NamedTuple):
    """The waveforms of a table, and the text above them."""

    waves: list[Trace]
    header: str

    @property
    def limb(self) -> str:
        """The limb that the title names, if it names just one."""
        lines = self.header.splitlines()
        named = limbs_in(self.header) or {limb for limb in map(read_label, lines) if all(limb)}
        if len(named) > 1:
            warn(
                "The header names several limbs, and it is not clear which columns are whose; "
                "start each column's label with its limb, as in Median L C4'-Fz."
            )
        keyed = [line for line in lines if re.match(r"(?i)\W*(nerve|side|stim)", line)]
        nerve = read_label(" ".join(keyed))[0]
        limb = named.pop() if len(named) == 1 else (nerve, nerve and read_side(" ".join(keyed)))
        return limb_name(*limb)

    def in_volts(
        self, waves: list[Trace], unit: str | None, tmin: float | None
    ) -> tuple[np.ndarray, float, float]:
        """Give some waveforms in V on one time axis, with its rate and its first time."""
        stated = unit_scale(unit) if unit is not None else stated_scale(self.header)
        scales = [stated if unit else stated_scale(wave.label) or stated for wave in waves]
        rates = [wave.sfreq for wave in waves]
        wanted = {
            "sfreq (--sfreq), its sampling rate in Hz": rates,
            "unit (--unit), such as 'uV'": scales,
        }
        if missing := [text for text, values in wanted.items() if None in values]:
            raise ValueError(f"The file does not say enough; give {', and '.join(missing)}.")
        data, sfreq, start = _on_one_axis(waves)
        data *= np.array(scales)[:, None]
        return data, sfreq, start if tmin is None else tmin + start - self.waves[0].start


def _on_one_axis(waves: list[Trace]) -> tuple[np.ndarray, float, float]:
    """Give the part that waveforms with time columns of their own share, at the highest rate."""
    axes = {(wave.sfreq or 1.0, wave.start) for wave in waves}
    size, sfreq, start = len(waves[0].values), max(axes)[0], max(first for _, first in axes)
    if len(axes) == 1:
        return np.array([wave.values for wave in waves]), sfreq, start
    stop = min(first + (size - 1) / rate for rate, first in axes)
    times = start + np.arange(int((stop - start) * sfreq + 1e-6) + 1) / sfreq
    if len(times) < _MIN_SAMPLES:
        raise ValueError("The time columns do not overlap; save each waveform in its own file.")
    if len(times) < size or len({rate for rate, _ in axes}) > 1:
        warn(
            f"The time columns differ, so only the {1e3 * start:g} to {1e3 * stop:g} ms that they "
            "share are read."
        )
    own = [wave.start + np.arange(size) / (wave.sfreq or 1.0) for wave in waves]
    data = [np.interp(times, axis, wave.values) for axis, wave in zip(own, waves, strict=True)]
    return np.array(data), sfreq, start


def _in_rows(table: Table) -> tuple[np.ndarray, list[str], list[str]]:
    """Give the waveforms, labels and places of a table with a row for each waveform."""
    values, labels = table.values, table.rows or [""] * len(table.values)
    remarks = table.remarks or [""] * len(labels)
    labels = [JOIN.join(filter(None, pair)) for pair in zip(labels, remarks, strict=True)]
    places = [f"Row {number} of the numbers" for number in range(1, len(labels) + 1)]
    if not table.columns:
        return values, labels, places
    heads = table.columns[bool(table.rows) :]
    times, samples, unit = _header_times(heads)
    if len(samples) < _MIN_SAMPLES:
        usual, count = Counter(map(stem, heads)).most_common(1)[0]
        mixed = count < len(heads) / 2
        samples = [index for index, head in enumerate(heads) if mixed or stem(head) == usual]
        times = times[:0]
    for index in sorted({*range(len(heads))} - {*samples}):
        steps = np.diff(values[:, index])
        if steps.any() and not (steps > 0).all():  # neither a constant nor a counter
            warn(
                f"Column {index + 1 + bool(table.rows)} holds no samples, and is ignored; if it "
                "tells conditions apart, save each in its own file.",
                heads[index],
            )
    values = values[:, samples]
    if not len(times):
        return values, labels, places
    label = f"({unit})" if unit else next(filter(is_time, table.columns), "")
    return np.vstack([times, values]), [label, *labels], ["The header", *places]


def _in_columns(table: Table) -> tuple[np.ndarray, list[str], list[str]]:
    """Give the waveforms, labels and places of a table with a column for each waveform."""
    first, count = 1 + bool(table.rows), table.values.shape[1]
    if table.remarks:
        warn(f"Column {first + count} holds text, which is ignored.", max(table.remarks, key=len))
    labels = table.columns[first - 1 :] if table.columns else [""] * count
    return table.values.T, labels, [f"Column {first + index}" for index in range(count)]


def _timed(
    values: np.ndarray, labels: list[str], places: list[str], sfreq: float | None
) -> list[Trace]:
    """Give each waveform the time axis before it, or where the axes come last, the one after."""
    axes: dict[int, tuple[float, float]] = {}
    waves: list[int] = []
    for index, (row, label) in enumerate(zip(values, labels, strict=True)):
        timed, even = is_time(label), _is_ramp(row)
        rises = len(row) > _MIN_SAMPLES and np.mean(np.diff(row) > 0) > _RISING
        if not even and (timed or (rises and not waves)):
            raise ValueError("The times are not evenly spaced; look for missing or repeated lines.")
        if not even:
            waves.append(index)
        elif timed or not _is_count(row):
            axes[index] = _time_axis(row, label, sfreq)
    if not waves or values.shape[1] < _MIN_SAMPLES:
        raise ValueError(f"The table has no sweep of {_MIN_SAMPLES} samples or more; export again.")
    first, found = min(axes, default=0), []
    for index in waves:
        if first < waves[0]:
            own = max((k for k in axes if k < index), default=first)
        else:
            own = min((k for k in axes if k > index), default=first)
        axis = axes.get(own, (sfreq, 0.0))
        found.append(Trace(values[index], labels[index], places[index], *axis))
    return found


def read_traces(path: str | Path, sfreq: float | None, sweeps: str | None) -> Traces:
    """Read a table, and take its time axes and its counters off."""
    if sweeps not in (None, "rows", "columns"):
        raise ValueError(f"sweeps must be 'rows' or 'columns', got {sweeps!r}.")
    if sfreq is not None and not 0 < sfreq < np.inf:
        raise ValueError(f"sfreq is the sampling rate in Hz; got {sfreq}.")
    table = read_table(read_lines(path))
    warn_of_settings(table.preamble)
    header = "\n".join([*table.preamble, *(table.rows or [])[:3]])
    by_row = (sweeps or _orientation(table)) == "rows"
    values, labels, places = _in_rows(table) if by_row else _in_columns(table)
    # Counters of the sweeps, along the other edge, are no samples.
    for skip in (0, 1):
        if len(values) > 2 + skip and _is_count(values[skip:, 0]):
            values = values[:, 1:]
            break
    return Traces(_timed(values, labels, places, sfreq or stated_rate(header)), header)
