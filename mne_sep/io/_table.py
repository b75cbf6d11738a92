"""Find the table of numbers in a text file, and the rows above it that label its columns."""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from .._log import warn
from ._labels import JOIN, SWEEP, is_time, limbs_in, split_label
from ._text import NUMBER, ONLY_UNIT, UNITS_IN_CELLS, WITH_UNIT, to_float

_MISSING = re.compile(r"(?i)nan?|n/a|#.*|[+-]?inf\w*|null|none|-+|")
#: What a spreadsheet leaves where a formula failed, in any language, or a column was too narrow.
_ERROR = re.compile(r"#(N/?[ADV]|N\.A\.|[^\s,;|]+[!?]|###+)(?=$|[\s,;|\"])", re.I)
#: How many characters at each end of a file tell its layout, and how many are parsed at once.
_SAMPLE, _CHUNK = 300_000, 2_000_000
#: What the first cell says of a row: it is about the whole file, or counts sweeps or columns.
_TITLE = re.compile(
    r"(?i)\W*(patient|subject|name|id\b|birth|dob|sex|age\b|date|operator|sampl\w*\W*(rate|freq))"
)
_NAVE = re.compile(r"(?i)\W*(n|nave|count|accepted|(n\w*\W*(of )?)?(sweeps|trials|averages))\W*")
_COUNTS = re.compile(r"(?i)\W*(rep|run|set|trace|sweep|trial|epoch|sample|ch|col|$)")
_KEY = re.compile(r"(?i)\W*(units?|limb|nerve|side|stim\w*|condition|channel)\W*")
_CLOCK = re.compile(r"(?i)[\d:./ T-]*\d:\d\d[\d:.]*( ?[AP]M)?")


class Table(NamedTuple):
    """A block of numbers, and the text around it."""

    values: np.ndarray
    #: The lines above the numbers.
    preamble: list[str]
    #: A name for each column and for each row, where the file has them.
    columns: list[str] | None
    rows: list[str] | None
    #: The text at the right of each row, where it is not the same in all.
    remarks: list[str] | None


def split_cells(line: str, separator: str) -> list[str]:
    if separator == " ":
        return [cell.strip('"') for cell in line.split()]
    cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    cells = [cell.strip().lstrip("'") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _is_value(cell: str) -> bool:
    """Tell whether a cell is a number, or a spreadsheet's error in place of one."""
    return bool(NUMBER.fullmatch(cell) or _ERROR.fullmatch(cell))


def find_header(
    lines: list[str], is_header: Callable[[list[str]], bool], separators: str = ";\t|,"
) -> tuple[int, str] | None:
    """Give the line number of a table's header and its separator, if there is one."""
    tried = itertools.product(range(1, len(lines) + 1), separators)
    return next(((n, gap) for n, gap in tried if is_header(split_cells(lines[n - 1], gap))), None)


def rows_under(
    lines: list[str], is_header: Callable[[list[str]], bool], table: str
) -> Iterator[tuple[int, list[str]]]:
    """Give the line number and the cells of a table's header, and then of each row under it.

    ``table`` names it in messages. Without a header, there is nothing.
    """
    if (found := find_header(lines, is_header)) is None:
        return
    first, separator = found
    header = split_cells(lines[first - 1], separator)
    yield first, header
    for number, line in enumerate(lines[first:], first + 1):
        cells = split_cells(line, separator)
        if line.startswith("#") or not any(cells) or is_header(cells):
            continue
        if len(cells) > len(header):
            raise ValueError(
                f"Line {number} of the {table} has more cells than the header; with decimal "
                "commas, separate the cells by semicolons."
            )
        yield number, cells


def _count(cells: list[str]) -> int:
    return sum(NUMBER.fullmatch(cell) is not None for cell in cells)


def _separator(lines: list[str]) -> str:
    """Choose the separator under which most of the file is numbers."""
    digits = (line[:2000] for line in lines[len(lines) // 2 :] if re.search(r"\d", line))
    some = list(itertools.islice(digits, 30))

    def share(separator: str) -> float:
        rows = [split_cells(line, separator) for line in some]
        wide = [_count(row) / sum(map(bool, row)) for row in rows if _count(row) > 1]
        return round(sum(wide) / max(len(rows), 1), 1)

    # The comma is last, since it may be the decimal mark.
    for separator in ";\t|":
        if share(separator) >= 0.5:
            return separator
    return max(" ,", key=share)


def _is_data(cells: list[str]) -> bool:
    if any(map(_ERROR.fullmatch, cells[:1])):
        return True
    filled = [cell for cell in cells if not _MISSING.fullmatch(cell)]
    return _count(cells) >= max(1, len(filled) - 2, 3 * len(filled) / 5)


def _rises(cells: list[str]) -> bool:
    """Tell whether cells count up, as the numbers of sweeps and times do."""
    values = [to_float(cell) for cell in cells if NUMBER.fullmatch(cell)]
    return len(values) == len(cells) and bool((np.diff(values) >= 0).all())


def _last_number(cells: list[str]) -> int:
    """Give the place of the last cell that holds a number, counting from 1."""
    return max((place for place, cell in enumerate(cells, 1) if _is_value(cell)), default=1)


def _without_notes(rows: dict[int, list[str]]) -> dict[int, list[str]]:
    """Cut off the columns at the right that hold no number, such as remarks."""
    data = [cells for cells in rows.values() if _is_data(cells)]
    width = max(map(_last_number, data), default=None)
    return {number: cells[:width] for number, cells in rows.items()}


def _ends(numbers: list[int], lines: list[str]) -> list[int]:
    """Keep the first and the last lines of a large file, which show all of its layout."""
    sizes = np.cumsum([len(lines[n - 1]) for n in numbers])
    head = max(int(np.searchsorted(sizes, _SAMPLE)), 12)
    tail = int(np.searchsorted(sizes, sizes[-1] - _SAMPLE)) if numbers else 0
    return numbers[:head] + numbers[max(min(tail, len(numbers) - 12), head) :]


class _Layout(NamedTuple):
    separator: str
    #: The empty cells at the left, the cells of a row, and whether the first is a label.
    margin: int
    width: int
    labelled: bool

    def strictly(self, number: int, line: str) -> list[str]:
        """Give a line's numbers as text, or say what is wrong with it."""
        cells = split_cells(line, self.separator)[self.margin :]
        if len(cells) < self.width or _count(cells[self.width :]):
            raise ValueError(
                f"Line {number} has {len(cells)} cells where the others have {self.width}; "
                "the file is cut off or ragged, so mend that line or export it again."
            )
        for column, cell in enumerate(cells[self.labelled : self.width], 1 + self.labelled):
            if WITH_UNIT.fullmatch(cell):
                raise ValueError(f"Line {number} {UNITS_IN_CELLS}.")
            if not NUMBER.fullmatch(cell):
                is_error = _ERROR.fullmatch(cell) and len(cell) < 12
                what = f"the error {cell}" if is_error else "empty or not a plain number"
                raise ValueError(f"Line {number}, column {column} is {what}; mend or delete it.")
        return cells[self.labelled : self.width]

    def heading(self, line: str) -> list[str]:
        """Give the cells of a line above the numbers. Between spaces, a label may have some."""
        line = re.sub(r"^\s*#+ ?", "", line)
        cells = split_cells(line, self.separator)
        if self.separator == " " and len(cells) != self.width:
            wide = re.split(r"\s{2,}|\t", line.strip())
            glued = [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+(?: [(\[]\S+)?', line)]
            return next((layout for layout in (wide, glued) if len(layout) == self.width), cells)
        return cells if any(cells[: self.margin]) else cells[self.margin :]

    def remark(self, line: str) -> str:
        """Give the text that follows a line's numbers."""
        end = line.rstrip(f" {self.separator}").rpartition(self.separator)[2]
        if NUMBER.fullmatch(end.strip('" ')):
            return ""
        return " ".join(split_cells(line, self.separator)[self.margin + self.width :]).strip()

    def quickly(self, lines: list[str]) -> tuple[np.ndarray, str] | None:
        """Give the numbers and their text, if NumPy can read the lines as they are."""
        gap = None if self.separator == " " else self.separator
        skipped = self.margin + self.labelled
        padding = " " + self.separator
        text = "\n".join(line.split(gap, skipped)[-1].rstrip(padding) for line in lines)
        plain = (text if gap == "," else text.replace(",", ".")).split("\n")
        try:
            values = np.loadtxt(plain, delimiter=gap, comments=None, quotechar='"', ndmin=2)
        except ValueError:
            return None
        is_whole = values.shape == (len(lines), self.width - self.labelled)
        if not (is_whole and np.isfinite(values).all()):
            return None
        return values, text.replace(",", "") if gap == "," else text


def _numbers(lines: list[str], body: list[int], layout: _Layout) -> np.ndarray:
    """Parse the body, and refuse what is ragged or has holes."""
    marks: set[str] = set()
    parts, step = [], max(1, _CHUNK // len(lines[body[0] - 1]))
    for first in range(0, len(body), step):
        numbers = body[first : first + step]
        quick = layout.quickly([lines[n - 1] for n in numbers])
        if quick and len(found := marks | {mark for mark in ".," if mark in quick[1]}) < 2:
            parts.append(quick[0])
            marks = found
            continue
        for number in numbers:
            joined = " ".join(layout.strictly(number, lines[number - 1]))
            marks |= {mark for mark in ".," if mark in joined}
            if len(marks) > 1:
                raise ValueError(
                    f"By line {number} both point and comma have been used in numbers; save them "
                    "with one decimal mark and no thousands separator."
                )
            parts.append(np.array([joined.replace(",", ".").split()], float))
    return np.vstack(parts)


def _check_units(lines: list[str]) -> None:
    """Refuse a table whose cells hold units, since none of its rows would pass for numbers."""
    filled = [number for number, line in enumerate(lines, 1) if line.strip()]
    middle = filled[len(filled) // 2 :][:3]
    with_unit = re.compile(rf"(?:^|[,;|\t\"]|\d\s)\s*{WITH_UNIT.pattern}(?=$|[\s,;|\"])")
    if middle and all(with_unit.search(lines[number - 1][:2000]) for number in middle):
        raise ValueError(f"Line {middle[0]} {UNITS_IN_CELLS}.")


def _is_heading(cells: list[str]) -> bool:
    """Tell whether a row of numbers starts with a word, among rows that do not."""
    if _is_value(cells[0]):
        return False
    return _rises(cells[1:]) or not (_MISSING.fullmatch(cells[0]) or NUMBER.search(cells[0]))


def read_table(lines: list[str]) -> Table:
    """Read the one block of numbers, and refuse what is ragged or has holes."""
    _check_units(lines)
    separator = _separator(lines)
    filled = [
        number
        for number, line in enumerate(lines, 1)
        if (text := line.lstrip(f" \t\"'{separator}"))
        and (text[0] != "#" or _ERROR.match(text) or line.lstrip()[0] != "#")
    ]
    rows = {n: split_cells(lines[n - 1], separator) for n in _ends(filled, lines)}
    indents = [[*map(bool, cells)].index(True) for cells in rows.values() if _is_data(cells)]
    margin = min(indents, default=0)
    rows = _without_notes({n: cells[margin:] for n, cells in rows.items()})
    data = [n for n, cells in rows.items() if _is_data(cells)]
    if not data:
        raise ValueError("The file holds no table of numbers; save the sweeps as CSV.")
    width = Counter(len(rows[n]) for n in data).most_common(1)[0][0]
    start = next(n for n in data if len(rows[n]) >= width or _count(rows[n]) > max(2, width / 2))
    body = [n for n in filled if start <= n <= data[-1]]
    firsts = [rows[n][0] for n in rows if start <= n <= data[-1] and rows[n]]
    labelled = sum(not _is_value(cell) for cell in firsts) > len(firsts) / 2
    while not labelled and len(body) > 1 and _is_heading(rows.get(body[0]) or ["0"]):
        body.pop(0)
    last = rows[body[-1]]
    if len(last) < 3 < width and not _is_value(last[0]):
        body.pop()  # a closing note with a number in it
    layout = _Layout(separator, margin, width, labelled)
    values = _numbers(lines, body, layout)
    names = [split_cells(lines[n - 1][:200], separator)[margin] for n in body] if labelled else None
    remarks = [layout.remark(lines[n - 1]) for n in body]
    above = {n: cells for n in range(1, body[0]) if any(cells := layout.heading(lines[n - 1]))}
    if separator != " " and above and len(beyond := above[max(above)][width:]):
        if not any(remarks) and len(above[max(above)]) < 2 * width:
            warn(f"Column {width + 1} has a label and no values, and is ignored.", beyond[0])
        above = {number: cells[:width] for number, cells in above.items()}
    columns = read_header(above, width)
    varied = remarks if len({*remarks}) > 1 else None
    return Table(values, lines[: body[0] - 1], columns, names, varied)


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
    elif not texts and rows and len(rows[last]) == width - 1 and _names_waveforms(rows[last]):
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
