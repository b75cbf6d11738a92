"""Find the table of numbers in a text file, whatever separates and surrounds them."""

import csv
import re
from collections import Counter
from typing import NamedTuple

import numpy as np

from ._text import NUMBER

_MISSING = re.compile(r"(?i)nan?|n/a|#.*|[+-]?inf\w*|null|none|-+|")


class Table(NamedTuple):
    """A block of numbers, and the text around it."""

    values: np.ndarray
    #: The lines above the numbers.
    preamble: list[str]
    #: A name for each column and for each row, where the file has them.
    columns: list[str] | None
    rows: list[str] | None


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        return [cell.strip('"') for cell in line.split()]
    cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    cells = [cell.strip().lstrip("'") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _count(cells: list[str]) -> int:
    return sum(NUMBER.fullmatch(cell) is not None for cell in cells)


def _separator(lines: list[str]) -> str:
    """Choose the separator under which most of the file is numbers."""
    some = [line[:2000] for line in lines[len(lines) // 2 :] if re.search(r"\d", line)][:30]

    def share(separator: str) -> float:
        rows = [_split(line, separator) for line in some]
        wide = [_count(row) / sum(map(bool, row)) for row in rows if _count(row) > 1]
        return round(sum(wide) / max(len(rows), 1), 1)

    # The comma is last, since it may be the decimal mark.
    for separator in ";\t|":
        if share(separator) >= 0.5:
            return separator
    return max(" ,", key=share)


def _is_data(cells: list[str]) -> bool:
    filled = [cell for cell in cells if not _MISSING.fullmatch(cell)]
    return _count(cells) >= max(1, len(filled) - 2, 0.6 * len(filled))


def _rises(cells: list[str]) -> bool:
    """Tell whether cells count up, as the numbers of sweeps and times do."""
    values = [float(cell.replace(",", ".")) for cell in cells if NUMBER.fullmatch(cell)]
    return len(values) == len(cells) and bool((np.diff(values) >= 0).all())


def _without_notes(rows: dict[int, list[str]]) -> dict[int, list[str]]:
    """Cut off the columns at the right that hold no number, such as remarks."""
    data = [cells for cells in rows.values() if _is_data(cells)]
    last = (next(i for i in range(len(c), 0, -1) if NUMBER.fullmatch(c[i - 1])) for c in data)
    width = max(last, default=None)
    return {number: cells[:width] for number, cells in rows.items()}


def read_table(lines: list[str]) -> Table:
    """Read the one block of numbers, and refuse what is ragged or has holes."""
    separator = _separator(lines)
    rows = {
        n: _split(line, separator)
        for n, line in enumerate(lines, 1)
        if not line.lstrip().startswith("#")
    }
    rows = {n: cells for n, cells in rows.items() if any(cells)}
    margin = min(
        (next(i for i, c in enumerate(r) if c) for r in rows.values() if _is_data(r)), default=0
    )
    rows = _without_notes({n: cells[margin:] for n, cells in rows.items()})
    data = [n for n, cells in rows.items() if _is_data(cells)]
    if not data:
        raise ValueError("The file holds no table of numbers; save the sweeps as CSV.")
    width = Counter(len(rows[n]) for n in data).most_common(1)[0][0]
    start = next(n for n in data if len(rows[n]) >= width or _count(rows[n]) > max(2, width / 2))
    body = [n for n in rows if start <= n <= data[-1]]
    labelled = sum(not NUMBER.fullmatch(rows[n][0]) for n in body) > len(body) / 2
    above = [n for n in rows if n < start]
    columns = rows[above[-1]] if above and len(rows[above[-1]]) == width else None
    # Sweeps that are only numbered make a header that looks like data.
    if not labelled and not NUMBER.fullmatch(rows[start][0]) and _rises(rows[start][1:]):
        columns = rows[body.pop(0)]
    if len(rows[body[-1]]) < 3 < width and not NUMBER.fullmatch(rows[body[-1]][0]):
        body.pop()  # a closing note with a number in it
    values, marks = [], set()
    for number in body:
        cells = rows[number][labelled:]
        if len(rows[number]) != width:
            raise ValueError(
                f"Line {number} has {len(rows[number])} cells where the others have {width}; "
                "the file is cut off or ragged, so mend that line or export it again."
            )
        for column, cell in enumerate(cells, 1 + labelled):
            if not NUMBER.fullmatch(cell):
                raise ValueError(
                    f"Line {number}, column {column} is empty or not a plain number; mend it, "
                    "or delete that sweep."
                )
        joined = " ".join(cells)
        marks |= {mark for mark in ".," if mark in joined}
        if len(marks) > 1:
            raise ValueError(
                f"By line {number} both point and comma have been used in numbers; save them "
                "with one decimal mark and no thousands separator."
            )
        values.append(np.array(joined.replace(",", ".").split(), float))
    names = [rows[n][0] for n in body] if labelled else None
    return Table(np.array(values), lines[: body[0] - 1], columns, names)
