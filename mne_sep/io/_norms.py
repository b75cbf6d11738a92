"""A laboratory's table of normal values."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..protocols import read_label
from ._table import split_cells
from ._text import NUMBER, read_lines, unit_scale

NORM_COLUMNS = "nerve measure unit mean sd n height height_slope age age_slope".split()
_ALIASES = {"component": "measure", "peak": "measure", "std": "sd", "stdev": "sd", "units": "unit"}
_MEASURE = re.compile(r"([A-Z]\d+(?:-[A-Z]\d+)?)[\s_]*(LATENCY|INTERVAL|AMPLITUDE|DIFFERENCE)?")
_TIMES = {"s": 1.0, "ms": 1e-3}
#: No time of an early response is longer than this, in s, and no amplitude larger, in V.
_LARGEST = {False: 0.2, True: 2e-4}


@dataclass(frozen=True)
class Norm:
    """A measure in healthy people, in SI units."""

    mean: float
    sd: float
    #: For "height" in cm and "age" in years: where the mean holds, and the slope.
    slopes: dict[str, tuple[float, float]]

    def score(self, value: float, person: dict[str, float | None]) -> float:
        """Give a value's z-score, or NaN if the person lacks what a slope needs."""
        known = {name: np.nan if given is None else given for name, given in person.items()}
        expected = self.mean + sum(
            slope * (known[k] - at) for k, (at, slope) in self.slopes.items()
        )
        return (value - expected) / self.sd


def _column(cell: object) -> str:
    name = re.sub(r"[\s-]+", "_", str(cell).strip().lower())
    return _ALIASES.get(name, name)


def _file_rows(path: Path) -> Iterator[tuple[str, dict[str, Any]]]:
    """Give each line under the header by its columns."""
    lines = read_lines(path)
    for first, line in enumerate(lines, 1):
        for separator in ";\t|,":
            header = [_column(cell) for cell in split_cells(line, separator)]
            if {"nerve", "measure", "mean", "sd"} <= set(header):
                if len({*header} - {""}) < sum(map(bool, header)):
                    raise ValueError(f"Line {first} of the norms names a column twice; keep one.")
                for number, row in enumerate(lines[first:], first + 1):
                    cells = split_cells(row, separator)
                    if len(cells) > len(header):
                        raise ValueError(
                            f"Line {number} of the norms has more cells than the header; with "
                            "decimal commas, separate the cells by semicolons."
                        )
                    named = dict(zip(header, cells, strict=False))
                    # A closing remark has a cell or two, and names no nerve.
                    is_row = sum(map(bool, cells)) > 2 or read_label(named.get("nerve", ""))[0]
                    if is_row and [*map(_column, cells)] != header and not row.startswith("#"):
                        yield f"Line {number}", named
                return
    raise ValueError("The norms need a header with nerve, measure, unit, mean and sd; add one.")


def _number(row: dict[str, Any], name: str, where: str, needed: bool) -> float | None:
    text = "" if row.get(name) is None else str(row[name]).strip()
    if text.lower() in ("", "nan", "n/a", "na", "-") and not needed:
        return None
    if not NUMBER.fullmatch(text):
        raise ValueError(f"{where} of the norms has no plain number as its {name}; mend it.")
    return float(text.replace(",", "."))


def _norm(row: dict[str, Any], where: str) -> tuple[tuple[str, str], Norm]:
    nerve = read_label(str(row.get("nerve")))[0]
    text = re.sub(r"\s*[-–—]\s*", "-", str(row.get("measure") or "").strip().upper())
    if not nerve or (match := _MEASURE.fullmatch(text)) is None:
        raise ValueError(
            f"{where} of the norms needs a nerve such as median, "
            "and a measure such as 'N20 latency', 'N13-N20 "
            "interval', 'N20-P25 amplitude' or 'N20 difference'; mend it."
        )
    kind = (match[2] or ("INTERVAL" if "-" in match[1] else "LATENCY")).lower()
    unit = str(row.get("unit") or "").strip()
    try:
        scale = (
            unit_scale(unit) if kind == "amplitude" else _TIMES[unit.lower().replace("sec", "s")]
        )
    except (KeyError, ValueError):
        raise ValueError(
            f"{where} of the norms needs its unit: ms or s, or uV for an amplitude."
        ) from None
    mean, sd = (scale * float(_number(row, name, where, True) or 0) for name in ("mean", "sd"))
    if not (sd > 0 and max(abs(mean), sd) < _LARGEST[kind == "amplitude"]):
        raise ValueError(
            f"{where} of the norms has an sd of 0, or values too large for its unit; mend it."
        )
    slopes = {}
    for name in ("height", "age"):
        if slope := _number(row, f"{name}_slope", where, False):
            at = float(_number(row, name, where, True) or 0)
            slopes[name] = (100 * at if name == "height" and at < 3 else at, scale * slope)
    return (nerve, f"{match[1]} {kind}"), Norm(mean, sd, slopes)


def read_norms(norms: Any) -> dict[tuple[str, str], Norm]:
    """Give the norm of each nerve and measure, from a file, a pandas table or rows."""
    if isinstance(norms, str | Path):
        rows = list(_file_rows(Path(norms)))
    else:
        records = norms.to_dict("records") if hasattr(norms, "to_dict") else norms
        if not isinstance(records, list | tuple) or not all(isinstance(r, dict) for r in records):
            raise TypeError(
                "norms must be a file, a pandas table or a list of dicts, "
                "with a row for each measure."
            )
        rows = [
            (f"Row {n}", {_column(k): v for k, v in r.items()}) for n, r in enumerate(records, 1)
        ]
    found: dict[tuple[str, str], Norm] = {}
    for where, row in rows:
        key, norm = _norm(row, where)
        if found.setdefault(key, norm) != norm:
            raise ValueError(f"{where} of the norms gives {' '.join(key)} a second time; keep one.")
    if not found:
        raise ValueError("The norms have no row; add one for each measure.")
    return found
