"""The rows above a table: which of them label its columns, and what they say of each."""

from __future__ import annotations

import re

import numpy as np

from .._log import warn
from ._labels import JOIN, SWEEP, is_time, limbs_in, split_label
from ._text import NUMBER, ONLY_UNIT

#: What the first cell says of a row: it is about the whole file, or counts sweeps or columns.
_TITLE = re.compile(
    r"(?i)\W*(patient|subject|name|id\b|birth|dob|sex|age\b|date|operator|sampl\w*\W*(rate|freq))"
)
_NAVE = re.compile(r"(?i)\W*(n|nave|count|accepted|(n\w*\W*(of )?)?(sweeps|trials|averages))\W*")
_COUNTS = re.compile(r"(?i)\W*(rep|run|set|trace|sweep|trial|epoch|sample|ch|col|$)")
_KEY = re.compile(r"(?i)\W*(units?|limb|nerve|side|stim\w*|condition|channel)\W*")
_CLOCK = re.compile(r"(?i)[\d:./ T-]*\d:\d\d[\d:.]*( ?[AP]M)?")


def _is_units(cells: list[str]) -> bool:
    return any(cells[1:]) and all(map(ONLY_UNIT.fullmatch, cells[bool(_KEY.fullmatch(cells[0])) :]))


def _names_waveforms(cells: list[str]) -> bool:
    """Tell whether some of the cells are plainly labels of columns."""
    return any(is_time(c) or SWEEP.match(c) or "-" in split_label(c).channel for c in cells)


def _is_aligned(cells: list[str], width: int) -> bool:
    """Tell a row with a cell for each column, or with merged cells, from a title."""
    filled = [index for index, cell in enumerate(cells) if cell]
    if not filled or len(cells) > width or _TITLE.match(cells[0]):
        return False
    if len(cells) == width or len(filled) < 2:
        return len(cells) == width
    merged = not cells[0] or np.diff(filled).max() > 1
    return bool(merged or _KEY.fullmatch(cells[0]) or _is_units(cells) or limbs_in(" ".join(cells)))


def _spread(cells: list[str], width: int) -> list[str]:
    """Repeat each merged cell over its columns. The first may say what the row is."""
    cells = cells + [""] * (width - len(cells))
    if _is_units(cells):
        units = [cell.strip("()[]- ") if ONLY_UNIT.fullmatch(cell) else "" for cell in cells]
        return [f"({unit})" if unit else "" for unit in units]
    cells[0] = "" if _KEY.fullmatch(cells[0]) else cells[0]
    for index in range(1, width):
        if not cells[index] and not is_time(cells[index - 1]):
            cells[index] = cells[index - 1]
    return cells


def read_header(rows: dict[int, list[str]], width: int) -> list[str] | None:
    """Give each column's label, joined from the rows above the numbers, by their line."""
    aligned = {number: cells for number, cells in rows.items() if _is_aligned(cells, width)}
    texts = {
        number: cells
        for number, cells in aligned.items()
        if not all(NUMBER.fullmatch(c) or _CLOCK.fullmatch(c) for c in cells[1:] if c) or width == 1
    }
    last = max(rows, default=0)
    if not texts and last in aligned:  # the sweeps are numbered, or these are the times
        texts = {last: aligned[last]}
    elif not texts and len(rows.get(last, ())) == width - 1 and _names_waveforms(rows[last]):
        texts = {last: ["", *rows[last]]}  # as R writes it, with no label over the rows' names
    parts = [_spread(cells, width) for cells in texts.values()]
    for number, cells in rows.items():
        if number in texts or not cells or _TITLE.match(cells[0]):
            continue
        if number in aligned:
            is_about_columns = len({*cells[1:]} - {""}) > 1 and not _COUNTS.match(cells[0])
        else:
            is_last = not texts and number == last
            is_about_columns = is_last and len(cells) > 2 and _names_waveforms(cells)
        if number in aligned and _NAVE.fullmatch(cells[0]):
            parts.append(["", *(f"n={cell}" for cell in _spread(cells, width)[1:])])
        elif is_about_columns:
            warn(
                f"Line {number} seems to say something of each column, but is not understood and "
                "is ignored; if it tells the columns apart, write that in their labels.",
                ", ".join(cells),
            )
    return [JOIN.join(filter(None, cells)) for cells in zip(*parts, strict=True)] or None
