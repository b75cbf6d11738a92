"""A laboratory's table of normal values."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import scipy

from .._log import warn
from ..protocols import PROTOCOLS, Protocol, get_protocol, last_time, read_label, read_side
from ._table import rows_under
from ._text import NUMBER, naming, read_lines, to_float, unit_scale

NORM_COLUMNS = (
    "nerve measure unit mean sd n height height_slope age age_slope height_sd age_sd scale"
).split()
_ALIASES = {"component": "measure", "peak": "measure", "units": "unit"}
_ALIASES |= dict.fromkeys(("std", "stdev", "standard_deviation"), "sd")
#: Columns for the reader of the table, which change no score.
_REMARKS = re.compile(r"(notes?|comments?|remarks?|source|reference|unnamed.*)?")
#: A column's name or a cell's number, followed by a unit.
_HEADING = re.compile(r"(.*?)\s*(?:[(\[](.*)[)\]]|(?:\bin |[\s_])(cm|m|ms|s|[umn]v|years|months))?")
_CELL = re.compile(rf"(?P<number>{NUMBER.pattern})\s*(?P<unit>[A-Za-zµμ][\w/ ]*)?")
#: Heights in cm, and ages in years.
_PERSON = {
    "height": {"cm": 1.0, "m": 100.0, "mm": 0.1, "in": 2.54, "inch": 2.54},
    "age": {"year": 1.0, "yr": 1.0, "y": 1.0, "a": 1.0, "month": 1 / 12, "decade": 10.0},
}
#: A peak as the built-in protocols name it.
_PEAK = r"[A-Z]\d+"
_TIMES = {"s": 1.0, "ms": 1e-3}
#: No time of an early response is longer than this, in s, and no amplitude larger, in V.
_LONGEST, _LARGEST = 0.2, 2e-4
#: A height under this is in m.
TALLEST = 3.0
#: Each column's text, and the unit in its heading.
Cells = dict[str, tuple[str, str]]
_EMPTY = ("", "")


@dataclass(frozen=True)
class Norm:
    """A measure in healthy people, in SI units."""

    mean: float
    sd: float
    #: For "height" in cm and "age" in years: where the mean holds, and the slope.
    slopes: dict[str, tuple[float, float]]
    #: The SD of those traits among the controls, where it is known.
    spreads: dict[str, float] = field(default_factory=dict)
    #: Whether ``mean`` is the geometric mean, and ``sd`` a factor.
    is_log: bool = False
    #: The number of controls.
    n: float = field(default=math.inf, compare=False)

    def score(self, value: float, person: dict[str, float | None]) -> float:
        """Give a value's z-score.

        A trait that the person lacks adds its share of the controls' variance. Where that is not
        known, the score is NaN.
        """
        if self.is_log:
            return math.log(value / self.mean, self.sd) if value else -math.inf
        expected, variance = self.mean, self.sd**2
        for name, (at, slope) in self.slopes.items():
            if (trait := person[name]) is None:
                variance += (slope * self.spreads.get(name, math.nan)) ** 2
            else:
                expected += slope * (trait - at)
        return (value - expected) / math.sqrt(variance)

    def chance(self, z: float) -> float:
        """Give the share of healthy people above a z-score, allowing for few controls."""
        dof = max(self.n - 1 - len(self.slopes), 1)
        return float(scipy.special.stdtr(dof, -z / math.sqrt(1 + (1 + len(self.slopes)) / self.n)))


def column_and_unit(cell: object) -> tuple[str, str]:
    """Give a column's name, and the unit in its heading."""
    match = _HEADING.fullmatch(str(cell).strip().lower())
    assert match is not None
    name = re.sub(r"[\s-]+", "_", match[1])
    return _ALIASES.get(name, name), (match[2] or match[3] or "").strip()


def cells_by_column(headings: list, cells: list) -> dict[str, tuple[str, str]]:
    """Give a row's texts by their column, each with the unit of its heading."""
    texts = ["" if cell is None or cell != cell else str(cell).strip() for cell in cells]
    return {name: (text, unit) for (name, unit), text in zip(headings, texts, strict=False)}


def _with_units(headings: list, cells: list[str]) -> list | None:
    """Add a row of units to the headings, or give None if the row is not one."""
    has_values = any(re.search(r"\d", cell) or read_label(cell)[0] for cell in cells)
    if has_values or sum(map(bool, cells)) < 2:
        return None
    units = [cell.strip("()[]- ").lower() for cell in cells] + [""] * len(headings)
    return [(name, new or unit) for (name, unit), new in zip(headings, units, strict=False)]


def _is_header(cells: list[str]) -> bool:
    return {"nerve", "measure", "mean", "sd"} <= {column_and_unit(cell)[0] for cell in cells}


def _file_rows(path: Path) -> Iterator[tuple[str, Cells]]:
    """Give each line under the header by its columns."""
    if not (lines := list(rows_under(read_lines(path), _is_header, "norms"))):
        raise ValueError("The norms need a header with nerve, measure, unit, mean and sd; add one.")
    first, headings = lines[0][0], [*map(column_and_unit, lines[0][1])]
    names = [name for name, _ in headings]
    if len({*names} - {""}) < sum(map(bool, names)):
        raise ValueError(f"Line {first} of the norms names a column twice; keep one.")
    last_row = max(number for number, cells in lines if len(cells) > 3)
    for number, cells in lines[1:]:
        row = cells_by_column(headings, cells)
        if number == first + 1 and (joined := _with_units(headings, cells)):
            headings = joined
        # A closing remark has a cell or two, and names no nerve.
        elif sum(map(bool, cells)) > 2 or read_label(row.get("nerve", _EMPTY)[0])[0]:
            yield f"Line {number} of the norms", row
        elif number < last_row:
            text = " ".join(cells)
            warn(f"Line {number} of the norms is no row of values, and is ignored.", text)


def cell_number(row: Cells, name: str, where: str, needed: bool) -> tuple[float, str]:
    """Give a cell's number, and the unit in the cell or else in the heading."""
    text, unit = row.get(name, _EMPTY)
    if text.lower() in ("", "nan", "n/a", "na", "-") and not needed:
        return 0.0, ""
    if (match := _CELL.fullmatch(text)) is None:
        raise ValueError(f"{where} has no plain number as its {name}; mend it.")
    return to_float(match["number"]), (match["unit"] or unit).strip()


def _scale(unit: str, kind: str, where: str) -> float:
    """Give the size of a measure's unit."""
    try:
        return unit_scale(unit) if kind == "amplitude" else _TIMES[unit.lower().replace("sec", "s")]
    except (KeyError, ValueError):
        raise ValueError(f"{where} lacks its unit; give ms, s or uV.") from None


def person_scale(unit: str, name: str, where: str) -> float:
    """Give the size of a unit of height in cm, or of age in years."""
    known, unit = _PERSON[name], unit.strip().lower()
    if unit and (unit := unit.removesuffix("s")) not in known:
        raise ValueError(
            f"{where} has its {name} or that slope in a unit that is not known; use "
            f"{', '.join(known)}."
        )
    return known.get(unit, 1.0)


def _slope(row: Cells, name: str, kind: str, unit: str, where: str) -> tuple[float, float] | None:
    """Give the height or the age at which the mean holds, and the slope for a cm or a year."""
    slope, ratio = cell_number(row, f"{name}_slope", where, False)
    if not slope:
        return None
    at, at_unit = cell_number(row, name, where, True)
    at_unit = at_unit or ("m" if name == "height" and at < TALLEST else "")
    above, below = (*re.split(r"/|\bper\b", ratio, maxsplit=1), "")[:2]
    slope *= _scale(above.strip() or unit, kind, where) / person_scale(below, name, where)
    return at * person_scale(at_unit, name, where), slope


def _measure(row: Cells, protocol: Protocol | None) -> tuple[str, str] | None:
    """Give the peak or the pair that a row names, and the kind of measure."""
    text = re.sub(r"\s*[-–—]\s*", "-", row.get("measure", _EMPTY)[0].upper())
    own = {c.name.upper(): c.name for c in protocol.components} if protocol else {}
    peak = "|".join([*map(re.escape, own), _PEAK])
    kinds = "LATENCY|INTERVAL|AMPLITUDE|DIFFERENCE"
    if (match := re.fullmatch(rf"({peak})(?:-({peak}))?[\s_]*({kinds})?", text)) is None:
        return None
    names = [own.get(name, name) for name in match.group(1, 2) if name]
    return "-".join(names), (match[3] or ("interval" if match[2] else "latency")).lower()


def _norm(row: Cells, where: str, protocols: Sequence[Protocol]) -> tuple[tuple[str, str], Norm]:
    label = row.get("nerve", _EMPTY)[0]
    protocol = next((p for p in protocols if p.name.lower() == label.lower()), None)
    protocol = protocol or (get_protocol(label) if label.lower() in PROTOCOLS else None)
    nerve = protocol.name if protocol else read_label(label)[0]
    if nerve and not protocol and read_side(label):
        warn("The norms name a side, which is ignored: a nerve's row holds for both.")
    if not nerve or (measure := _measure(row, protocol)) is None:
        raise ValueError(
            f"{where} needs a nerve such as median, and a measure such as 'N20 "
            "latency', 'N13-N20 interval', 'N20-P25 amplitude' or 'N20 difference'; mend it."
        )
    peaks, kind = measure
    longest = max(_LONGEST, last_time(protocol)) if protocol else _LONGEST
    unit = row.get("unit", _EMPTY)[0] or cell_number(row, "mean", where, False)[1]
    scale = _scale(unit, kind, where)
    values = [cell_number(row, name, where, True) for name in ("mean", "sd")]
    if any(_scale(own or unit, kind, where) != scale for _, own in values):
        raise ValueError(f"{where} gives its mean or sd two units; keep one.")
    mean, sd = (value * scale for value, _ in values)
    if not (sd > 0 and max(abs(mean), sd) < (_LARGEST if kind == "amplitude" else longest)):
        raise ValueError(f"{where} has an sd of 0, or too large values; mend it.")
    slopes = {name: found for name in _PERSON if (found := _slope(row, name, kind, unit, where))}
    spreads = {}
    for name in slopes:
        spread, its_unit = cell_number(row, f"{name}_sd", where, False)
        spreads[name] = spread * person_scale(its_unit, name, where)
    count = re.match(r"[1-9]\d*", row.get("n", _EMPTY)[0])
    if (written := row.get("scale", _EMPTY)[0].lower()) not in ("", "linear", "log"):
        raise ValueError(f"{where} has a scale that is not known; write linear or log.")
    if is_log := written == "log":
        sd = values[1][0]
        if slopes or kind != "amplitude" or not (sd > 1 and mean > 0):
            raise ValueError(
                f"{where} has a log scale, which is for an amplitude without slopes; give its "
                "geometric mean, and as sd a factor over 1."
            )
    spreads = {name: spread for name, spread in spreads.items() if spread > 0}
    norm = Norm(mean, sd, slopes, spreads, is_log, int(count[0]) if count else math.inf)
    return (nerve, f"{peaks} {kind}"), norm


def read_norms(norms: Any, protocols: Sequence[Protocol] = ()) -> dict[tuple[str, str], Norm]:
    """Give the norm of each nerve and measure, from a file, a pandas table or rows.

    Besides the built-in nerves and peaks, the rows may name those of ``protocols``.
    """
    if isinstance(norms, str | Path):
        with naming(norms):
            return _norms(list(_file_rows(Path(norms))), protocols)
    records = norms.to_dict("records") if hasattr(norms, "to_dict") else norms
    if not isinstance(records, list | tuple) or not all(isinstance(r, dict) for r in records):
        raise TypeError("norms must be a file, a pandas table or a list of dicts.")
    cells = [
        cells_by_column([*map(column_and_unit, record)], [*record.values()]) for record in records
    ]
    return _norms(
        [(f"Row {number} of the norms", row) for number, row in enumerate(cells, 1)], protocols
    )


def _norms(
    rows: list[tuple[str, Cells]], protocols: Sequence[Protocol]
) -> dict[tuple[str, str], Norm]:
    filled = {name for _, row in rows for name, (text, _) in row.items() if text}
    if unknown := sorted(n for n in filled - {*NORM_COLUMNS} if not _REMARKS.fullmatch(n)):
        warn(
            f"The norms have columns that are not understood, and are ignored: "
            f"{', '.join(unknown)}. The known ones are {', '.join(NORM_COLUMNS)}."
        )
    found: dict[tuple[str, str], Norm] = {}
    for where, row in rows:
        key, norm = _norm(row, where, protocols)
        if found.setdefault(key, norm) != norm:
            raise ValueError(f"{where} gives {' '.join(key)} a second time; keep one.")
    if not found:
        raise ValueError("The norms have no row; add one for each measure.")
    return found
