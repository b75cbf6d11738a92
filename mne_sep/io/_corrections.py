"""The table of marks that a person has moved or removed."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from ..protocols import limb_name, plain_name, read_label, read_side
from ..result import write_csv
from ._table import rows_under
from ._text import NUMBER, naming, read_lines, to_float

_COLUMNS = ("recording", "limb", "component", "latency_ms")
_REMOVED = "none"
#: A latency outside this range, in ms, is in another unit.
_RANGE = (1.0, 1000.0)
#: The largest table, in bytes: some 20,000 rows.
_LARGEST = 1_000_000


class Correction(NamedTuple):
    """One row of the table."""

    recording: str
    #: As in "median right", or empty for every limb of the recording.
    limb: str
    component: str
    #: In s, or None where the mark is removed.
    latency: float | None

    @property
    def mark(self) -> tuple[str, str, str]:
        """Which mark is meant, however its names are spelled."""
        return plain_name(self.recording), self.limb, plain_name(self.component)


def _column(cell: str) -> str:
    """Spell ``Latency (ms)`` as ``latency_ms``."""
    return "_".join(re.findall(r"[a-z]+", cell.lower()))


def _limb(text: str, where: str) -> str:
    nerve = read_label(text)[0]
    limb = limb_name(nerve, read_side(text))
    # A side beside a misspelt nerve must not pass for every limb of that side.
    if text and not (nerve or (limb and text.isalpha())):
        raise ValueError(f"{where} names no limb; write it as in 'median right', or leave it out.")
    return limb


def _latency(text: str, where: str) -> float | None:
    if text.lower() == _REMOVED:
        return None
    number = plain_name(text).lower().removesuffix("ms").strip()
    value = to_float(number) if NUMBER.fullmatch(number) else 0.0
    if not _RANGE[0] <= value <= _RANGE[1]:
        raise ValueError(f"{where} has no latency in ms; write it as in 21.2, or '{_REMOVED}'.")
    return value / 1e3


def _is_header(cells: list[str]) -> bool:
    columns = [*map(_column, cells)]
    return all(columns.count(name) == 1 for name in _COLUMNS if name != "limb")


def _read(path: Path) -> tuple[list[str], list[tuple[int, list[str]]]]:
    """Give the columns, and the line number and the cells of each row."""
    if path.stat().st_size > _LARGEST:
        raise ValueError("The corrections are larger than 1 MB; check that this is the right file.")
    if not (rows := list(rows_under(read_lines(path, exact=True), _is_header, "corrections"))):
        raise ValueError("The corrections need a header; add recording, component and latency_ms.")
    return [*map(_column, rows[0][1])], rows[1:]


def _correction(row: dict[str, str], where: str) -> Correction:
    recording, limb, component, latency = (row.get(name, "") for name in _COLUMNS)
    if not (recording and component):
        raise ValueError(f"{where} lacks its recording or its component; mend or remove it.")
    return Correction(recording, _limb(limb, where), component, _latency(latency, where))


def read_corrections(path: Path) -> list[Correction]:
    """Read the table, as this package or a spreadsheet saved it."""
    found: dict[tuple[str, str, str], Correction] = {}
    with naming(path):
        columns, rows = _read(path)
        for number, cells in rows:
            new = _correction(dict(zip(columns, cells, strict=False)), f"Line {number}")
            if found.setdefault(new.mark, new).latency != new.latency:
                raise ValueError(f"Line {number} corrects the same mark a second time; keep one.")
    return list(found.values())


def write_corrections(
    path: Path, recording: str, limb: str, marks: Mapping[str, float | None]
) -> None:
    """Add one limb's marks to the table, in place of earlier rows for the same marks."""
    if not (isinstance(recording, str) and recording.strip()):
        raise ValueError("Give recording as its name in the study, such as 'sub-01_task-med_eeg'.")
    limb = _limb(limb, "The argument limb")
    new = [Correction(recording, limb, name, latency) for name, latency in marks.items()]
    old = read_corrections(path) if path.exists() else []
    if old and (others := set(_read(path)[0]) - {*_COLUMNS, ""}):
        raise ValueError(
            f"The corrections have a column of your own ({min(others)}), which saving would lose; "
            "add the row by hand."
        )
    rows = []
    for mark in {row.mark: row for row in (*old, *new)}.values():
        latency_ms = _REMOVED if mark.latency is None else round(1e3 * mark.latency, 4)
        rows.append(mark._asdict() | {"latency_ms": latency_ms})
    write_csv(path, rows, _COLUMNS)
