"""The table of marks that a reader has moved, removed or accepted."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from ..protocols import PROTOCOLS, limb_name, plain_name, read_label, read_side
from ..result import write_csv
from ._table import rows_under
from ._text import NUMBER, as_paths, naming, read_lines, to_float

#: A table needs the first four. A report's page writes them all.
CORRECTION_COLUMNS = ("recording", "limb", "component", "latency_ms", "reader", "automatic_ms")
_ALIASES = {"initials": "reader"}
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
    #: In s, or None where there is no mark.
    latency: float | None
    #: The reader's initials.
    reader: str = ""
    #: The program's own latency, where it had one and the table gives it.
    automatic: float | None = None
    #: Whether the reader has left the program's mark as it was.
    accepted: bool = False

    @property
    def mark(self) -> tuple[str, str, str]:
        """Which mark is meant, however its names are spelled."""
        return plain_name(self.recording), self.limb, plain_name(self.component)


def _column(cell: str) -> str:
    """Spell ``Latency (ms)`` as ``latency_ms``."""
    name = "_".join(re.findall(r"[a-z]+", cell.lower()))
    return _ALIASES.get(name, name)


def _limb(text: str, where: str) -> str:
    named = [word for word in re.split(r"[\s:]+", text.lower()) if word in PROTOCOLS]
    nerve = named[0] if named else read_label(text)[0]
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
    return columns.count("component") == columns.count("latency_ms") == 1


def _read(path: Path) -> tuple[list[str], list[tuple[int, list[str]]]]:
    """Give the columns, and the line number and the cells of each row."""
    if path.stat().st_size > _LARGEST:
        raise ValueError("The corrections are larger than 1 MB; check that this is the right file.")
    if not (rows := list(rows_under(read_lines(path, exact=True), _is_header, "corrections"))):
        raise ValueError("The corrections need a header; add recording, component and latency_ms.")
    columns = [*map(_column, rows[0][1])]
    if any(columns.count(name) > 1 for name in CORRECTION_COLUMNS):
        raise ValueError("The corrections name a column twice; keep one.")
    return columns, rows[1:]


def _correction(row: dict[str, str], where: str, named: bool) -> Correction:
    recording, limb, component, latency, reader, automatic = (
        row.get(name, "") for name in CORRECTION_COLUMNS
    )
    if not component or (named and not recording):
        raise ValueError(f"{where} lacks its recording or its component; mend or remove it.")
    return Correction(
        recording,
        _limb(limb, where),
        component,
        _latency(latency or automatic, where),
        reader=reader,
        automatic=_latency(automatic, where) if automatic else None,
        accepted=not latency,
    )


def read_corrections(path: Path, named: bool = True) -> list[Correction]:
    """Read the table, as this package or a spreadsheet saved it.

    With ``named``, each row must name its recording.
    """
    found: dict[tuple[str, str, str], Correction] = {}
    with naming(path):
        columns, rows = _read(path)
        for number, cells in rows:
            new = _correction(dict(zip(columns, cells, strict=False)), f"Line {number}", named)
            old = found.setdefault(new.mark, new)
            if old.accepted:
                found[new.mark] = new
            elif old.latency != new.latency and not new.accepted:
                raise ValueError(f"Line {number} corrects the same mark a second time; keep one.")
    return list(found.values())


def joined_corrections(tables: Any, named: bool = True) -> list[Correction]:
    """Read a table, or a list of them in which a later one overrules an earlier."""
    rows = [row for path in as_paths(tables) for row in read_corrections(path, named)]
    return list({row.mark: row for row in rows}.values())


def _cells(row: Correction) -> dict[str, Any]:
    def written(latency: float | None) -> float | str:
        return _REMOVED if latency is None else round(1e3 * latency, 4)

    cells = row._asdict() | {"latency_ms": "" if row.accepted else written(row.latency)}
    return cells | {"automatic_ms": written(row.automatic) if row.automatic or row.accepted else ""}


def write_corrections(
    path: Path, recording: str, limb: str, marks: Mapping[str, float | None], reader: str = ""
) -> None:
    """Add one limb's marks to the table, in place of earlier rows for the same marks."""
    if not (isinstance(recording, str) and recording.strip()):
        raise ValueError("Give recording as its name in the study, such as 'sub-01_task-med_eeg'.")
    limb = _limb(limb, "The argument limb")
    new = [Correction(recording, limb, name, latency, reader) for name, latency in marks.items()]
    old = read_corrections(path) if path.exists() else []
    if old and (others := set(_read(path)[0]) - {*CORRECTION_COLUMNS, ""}):
        raise ValueError(
            f"The corrections have a column of your own ({min(others)}), which saving would lose; "
            "add the row by hand."
        )
    rows = [*map(_cells, {row.mark: row for row in (*old, *new)}.values())]
    optional = [name for name in CORRECTION_COLUMNS[4:] if any(row[name] for row in rows)]
    write_csv(path, rows, [*CORRECTION_COLUMNS[:4], *optional])
