"""Single sweeps from a text table."""

from __future__ import annotations

import re
from pathlib import Path
from typing import NamedTuple

import mne
import numpy as np

from .._electrodes import parse_name
from .._log import Verbose, logger, verbose
from ._table import Table, read_table
from ._text import NUMBER, read_lines, stated_rate, stated_scale, unit_scale

_TIME = re.compile(r"(?i)\W*(time|zeit|temps|tiempo|tempo|latency|t|ms|s|sec)(?![a-z]|\W*\d)")
SWEEP = re.compile(r"(?i)sweep|trial|epoch")
SUMMARY = re.compile(r"(?i)\W*(mean|average|avg|sum|total|std|sd|median)\W*([umn]?V\W*)?$")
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
    return bool(
        np.abs(values - line).max()
        < max(_OFF_LINE * (line[1] - line[0]), 1e-3 * np.ptp(line) * (len(line) > 1000))
    )


def _is_count(values: np.ndarray) -> bool:
    return bool(len(values) > 1 and values[0] in (0, 1) and (np.diff(values) == 1).all())


def _roughness(values: np.ndarray) -> float:
    """Measure how much neighbours along a row differ, apart from offsets."""
    values = values[:2000, :2000]
    values = values - values.mean(axis=0)
    values = values - values.mean(axis=1, keepdims=True)
    return float(np.mean(np.diff(values) ** 2) / max(np.mean(values**2), 1e-300))


def _orientation(table: Table) -> str:
    """Tell how the sweeps lie, from the labels, a time axis, or the samples' smoothness."""
    values = table.values
    for labels, answer in ((table.columns, "columns"), (table.rows, "rows")):
        if labels and (
            any(map(_TIME.match, labels)) and len(labels) > 1 or SWEEP.search(labels[-1])
        ):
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
    named = re.search(
        r"(?i)(?<![a-z])([mu]?)s(?:ec(?:onds?)?)?(?![a-z])", label.lower().replace("milli", "m")
    )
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
        whole = [
            r for r in (round(sfreq, -1), round(sfreq)) if abs(r / sfreq - 1) < slack / 2 + 1e-9
        ]
        sfreq = float(whole[0] if whole else sfreq)
    return sfreq, float(start * scales[0])


def named_channel(text: str) -> str | None:
    """Find the one derivation that a header names."""
    words = set(re.findall(r"\w+['’]?-\w+['’]?", text))
    names = [word for word in words if all(parse_name(word))]
    return names[0] if len(names) == 1 else None


class Traces(NamedTuple):
    """The waveforms of a table, as it labels them."""

    values: list[np.ndarray]
    labels: list[str]
    header: str
    sfreq: float | None
    start: float

    def settle(self, unit: str | None, label: str = "") -> tuple[float, float]:
        """Give the sampling rate and the size of the unit, or ask for them."""
        scale = (
            unit_scale(unit)
            if unit is not None
            else stated_scale(label) or stated_scale(self.header)
        )
        if self.sfreq is None or scale is None:
            wanted = {
                "sfreq (--sfreq), its sampling rate in Hz": self.sfreq,
                "unit (--unit), such as 'uV'": scale,
            }
            missing = ", and ".join(text for text, value in wanted.items() if value is None)
            raise ValueError(f"The file does not say enough; give {missing}.")
        return self.sfreq, scale


def read_traces(path: str | Path, sfreq: float | None, sweeps: str | None) -> Traces:
    """Read a table, and take its time axis and its counters off."""
    if sweeps not in (None, "rows", "columns"):
        raise ValueError(f"sweeps must be 'rows' or 'columns', got {sweeps!r}.")
    if sfreq is not None and not 0 < sfreq < np.inf:
        raise ValueError(f"sfreq is the sampling rate in Hz; got {sfreq}.")
    table = read_table(read_lines(path))
    sweeps = sweeps or _orientation(table)
    header = "\n".join([*table.preamble, *(table.rows or [])[:3]])
    values, labels = table.values, table.rows
    corner = table.columns[0] if table.columns else ""
    if sweeps == "columns":
        values, labels = values.T, table.columns and table.columns[bool(table.rows) :]
    elif table.columns and all(map(NUMBER.fullmatch, table.columns[1:])):
        # The header is the time axis, and what stands under its corner counts sweeps.
        axis = [float(cell.replace(",", ".")) for cell in table.columns[1:]]
        values, labels = (np.vstack([axis, values[:, -len(axis) :]]), [corner] + [""] * len(values))
    labels = labels or [""] * len(values)
    # Counters of the sweeps, along the other edge, are no samples.
    for skip in (0, 1):
        if len(values) > 2 + skip and _is_count(values[skip:, 0]):
            values = values[:, 1:]
            break
    sfreq = sfreq or stated_rate(header)
    start = 0.0
    keep: list[np.ndarray] = []
    names: list[str] = []
    for row, label in zip(values, labels, strict=True):
        timed = _TIME.match(label)
        if timed and not _is_ramp(row):
            raise ValueError("The times are not evenly spaced; look for missing or repeated lines.")
        if (timed or not keep) and _is_ramp(row):
            if timed or not _is_count(row):
                sfreq, start = _time_axis(row, label, sfreq)
        elif not keep and len(row) > _MIN_SAMPLES and np.mean(np.diff(row) > 0) > _RISING:
            raise ValueError("The times are not evenly spaced; look for missing or repeated lines.")
        else:
            keep.append(row)
            names.append(label)
    if not keep or values.shape[1] < _MIN_SAMPLES:
        raise ValueError(
            f"The table has no sweep of {_MIN_SAMPLES} samples or more; check the export."
        )
    return Traces(keep, names, header, sfreq, start)


def as_sweeps(
    traces: Traces, unit: str | None, tmin: float | None, ch_name: str | None
) -> mne.EpochsArray:
    """Take the waveforms as one channel's sweeps."""
    rows = [
        row
        for row, label in zip(traces.values, traces.labels, strict=True)
        if not SUMMARY.match(label)
    ]
    if not rows:
        raise ValueError("The table holds an average and no sweeps; read it with read_averages.")
    sfreq, scale = traces.settle(unit)
    info = mne.create_info([ch_name or named_channel(traces.header) or "SEP"], sfreq, "eeg")
    logger.info("Read %d sweeps at %g Hz", len(rows), sfreq)
    data = np.array(rows)[:, None]
    data *= scale
    return mne.EpochsArray(data, info, tmin=traces.start if tmin is None else tmin, verbose="error")


@verbose
def read_sweeps(
    path: str | Path,
    *,
    sfreq: float | None = None,
    unit: str | None = None,
    tmin: float | None = None,
    ch_name: str | None = None,
    sweeps: str | None = None,
    verbose: Verbose = None,
) -> mne.EpochsArray:
    """Read one channel's sweeps from a CSV, TSV or whitespace table.

    Title lines, a header, a time column or row, empty rows, semicolons with decimal
    commas, and the usual encodings are all understood. What the file leaves open is
    asked for, by the name of the argument.

    Parameters
    ----------
    path : path-like
        The file, of at most 500 MB.
    sfreq : float | None
        The sampling rate in Hz, if the file has neither times nor a line that gives it.
    unit : str | None
        ``"V"``, ``"mV"``, ``"uV"`` or ``"nV"``, if the header does not say.
    tmin : float | None
        The time of the first sample, in s. None takes the file's; without times, a
        sweep starts at its stimulus.
    ch_name : str | None
        The derivation, such as ``"C3'-Fz"``, which decides the polarity of the peaks.
        None takes the one that the header names, or else ``"SEP"``.
    sweeps : str | None
        ``"rows"`` or ``"columns"``. None tells from the labels, the times, or the
        direction in which the values are smooth.
    verbose : bool | str | int | None
        The log level, as in MNE.

    Returns
    -------
    mne.EpochsArray
        The sweeps, in V. A column or row labelled as their mean is left out.

    Examples
    --------
    >>> import mne_sep
    >>> import numpy as np
    >>> np.savetxt("a.txt", np.random.default_rng(0).normal(size=(20, 200)))
    >>> len(mne_sep.read_sweeps("a.txt", sfreq=2000, unit="uV", sweeps="rows"))
    20
    """
    return as_sweeps(read_traces(path, sfreq, sweeps), unit, tmin, ch_name)
