"""The text export of inomed NeuroExplorer."""

import re
from datetime import datetime
from pathlib import Path

import mne
import numpy as np

from .._log import Verbose, logger, verbose, warn
from ..protocols import limb_name, read_label
from ._text import (
    CLOCK,
    NUMBER,
    ONLY_UNIT,
    UNITS_IN_CELLS,
    WITH_UNIT,
    clock_times,
    naming,
    read_lines,
    stated_rate,
    stated_scale,
    to_float,
    unit_scale,
    warn_of_settings,
)

_ROW = re.compile(r"\s*(\d+)\s*:(?!\d\d:)(.*)")


def is_inomed(lines: list[str]) -> bool:
    """Tell whether lines of text come from NeuroExplorer."""
    return bool(re.search(r"(?i)inomed|neuro\s*explorer", "\n".join(lines[:40])))


def _clock_times(header: list[str]) -> list[datetime]:
    """Read the last lines of the header that hold nothing but clock times."""
    lines = [line for line in header if not re.search(r"[\w/]", CLOCK.sub("", line))]
    return clock_times(" ".join(lines))


def _values(lines: list[str], first: int, width: int) -> np.ndarray:
    """Read the numbered rows, and refuse any that is damaged or missing."""
    rows: list[list[float]] = []
    remedy = "the file is cut off or damaged, so export it again"
    last = first
    for number, line in enumerate(lines[first:], first + 1):
        match = _ROW.match(line)
        if match is None:
            if re.match(r"\s*[+-]?\d", line):
                raise ValueError(f"Line {number} is not a whole row of samples; {remedy}.")
            continue
        cells = match[2].split()
        if rows and int(match[1]) == 1:
            raise ValueError(f"Line {number} starts a second block; export one channel to a file.")
        if int(match[1]) != len(rows) + 1:
            raise ValueError(f"Line {number} is sample {match[1]}, not {len(rows) + 1}; {remedy}.")
        if WITH_UNIT.search(match[2]):
            raise ValueError(f"Line {number} {UNITS_IN_CELLS}.")
        if len(cells) != width or not all(map(NUMBER.fullmatch, cells)):
            raise ValueError(f"Line {number} does not hold {width} numbers; {remedy}.")
        rows.append([*map(to_float, cells)])
        last = number
    # Without a line break, the last number may have lost digits.
    if last == len(lines) and len(rows) > 1 and not lines[-1][-1].isspace():
        ends = [line.split()[-1] for line in lines[first:] if _ROW.match(line)]
        digits = [len(re.split("[.,]", end)[-1]) for end in ends]
        if digits[-1] < min(digits[:-1]):
            raise ValueError(f"Line {last} ends within a number; {remedy}.")
    return np.array(rows).T


def _field(header: str, label: str) -> str:
    match = re.search(rf"(?im)^\s*(?:{label})\s*[=:][ \t]*(.*?)\s*$", header)
    return match[1] if match else ""


def _stated_unit(header: list[str]) -> float | None:
    """Give the unit of a field or of a row of units, and refuse several."""
    rows = [line for line in header if line.strip() and all(map(ONLY_UNIT.fullmatch, line.split()))]
    cells = [_field("\n".join(header), "Units?|Einheit"), *" ".join(rows).split()]
    scales = {stated_scale(f"({cell.strip('()[]')})") for cell in cells} - {None}
    if len(scales) > 1:
        raise ValueError("The header gives several units; export all averages in one.")
    return scales.pop() if scales else None


@verbose
def read_inomed(
    path: str | Path, *, unit: str | None = None, verbose: Verbose = None
) -> list[mne.Evoked]:
    """Read the averages of an inomed NeuroExplorer text export.

    Parameters
    ----------
    %(text file)s
    unit : str | None
        The unit of the values. None takes the header's, or else mV.
    %(verbose)s

    Returns
    -------
    list of mne.Evoked
        The averages in order, in V, as electrode 1 minus electrode 2. The clock time is
        in ``comment`` and in ``info["meas_date"]``, which counts days from 2000-01-01.
        Neither the patient's name nor the date is read.

    Notes
    -----
    The export states neither unit nor polarity. Both are inferred from a real file: it
    is in mV, and negative up, so the values are turned over. Nor does it state its
    length. A file that stops at the end of a line is known to be cut off only where the
    sweep then has no round length: a multiple of 5 ms or of 50 samples, or a power of 2.

    Examples
    --------
    >>> import mne_sep
    >>> averages = mne_sep.read_inomed("export.txt")  # doctest: +SKIP
    >>> mne_sep.track_sep(averages, "median", n_baseline=5)  # doctest: +SKIP
    """
    with naming(path):
        return _averages(read_lines(path), unit)


def _averages(raw_lines: list[str], unit: str | None) -> list[mne.Evoked]:
    # A spreadsheet puts separators and quotes around the same fields.
    lines = [re.sub(r'[;"]|,(?![\d])|(?<=\.\d{5}),|(?<!\d),', " ", line) for line in raw_lines]
    numbers = [match and match[1] for match in map(_ROW.match, lines)]
    first = numbers.index("1") if "1" in numbers else None
    if not is_inomed(lines) and first is None:
        raise ValueError("This is no NeuroExplorer export; for a table of sweeps use read_sweeps.")
    if first is None:
        raise ValueError(f"The file is cut off at line {len(lines)}, in its header; export again.")
    header = "\n".join(lines[:first])
    sfreq, stamps = stated_rate(header), _clock_times(lines[:first])
    if not sfreq or not stamps:
        lacking = "measure times" if sfreq else "sampling rate"
        raise ValueError(f"The header (to line {first}) lacks the {lacking}; export it again.")
    data = _values(lines, first, len(stamps))
    count = data.shape[1]
    milliseconds = 1e3 * count / sfreq
    if round(milliseconds, 6) % 5 and count % 50 and count & (count - 1):
        raise ValueError(
            f"The file stops at line {first + count}, after {milliseconds:g} ms of the sweep; "
            "it is cut off, so export it again."
        )
    pair = [_field(header, rf"Ele[ck]trode\s*{number}") for number in (1, 2)]
    info = mne.create_info(["-".join(filter(None, pair)) or "SEP"], sfreq, "eeg")
    site = _field(header, r"Stimulation\s*site|Stimulationsort")
    # The side may be German and short, as in "Medianus li".
    if limb := limb_name(*read_label(re.sub(r"(?i)\b([lr])[ie]\b", r"\1", site))):
        info["description"] = limb
    elif site:
        warn("The stimulation site is not understood; give the nerve and the side.", site)
    warn_of_settings(raw_lines[:first])
    scale = unit_scale(unit) if unit else _stated_unit(lines[:first]) or 1e-3
    averages = []
    for row, stamp in zip(-scale * data, stamps, strict=True):
        evoked = mne.EvokedArray(row[None], info, comment=f"{stamp:%H:%M:%S}", verbose="error")
        averages.append(evoked.set_meas_date(stamp))
    logger.info("Read %d averages of %s", len(averages), info["ch_names"][0])
    return averages
