"""A table of people's heights and ages."""

import contextlib
import json
from pathlib import Path

from ..protocols import plain_name
from ._norms import TALLEST, Cells, cell_number, cells_by_column, column_and_unit, person_scale
from ._table import rows_under
from ._text import naming, read_lines
from ._tsv import is_missing

#: The tables that are read without being named, if they lie among the recordings.
PARTICIPANTS = ("participants.tsv", "participants.csv", "participants.xlsx")
_NAMES = ("participant_id", "participant", "patient", "subject", "recording", "id")
#: What a person's height in cm, and age in years, can be.
_POSSIBLE = {"height": (30, 260), "age": (0, 125)}
#: The largest table, in bytes.
_LARGEST = 10_000_000


def checked_trait(name: str, value: float) -> float:
    """Give a height in cm or an age in years, or refuse one that nobody has."""
    if name == "height" and value < TALLEST:
        value *= 100
    if not _POSSIBLE[name][0] <= value <= _POSSIBLE[name][1]:
        raise ValueError(f"No {name} can be {value:g}; give height in cm, and age in years.")
    return value


def person_key(name: str) -> str:
    """Give ``sub-01``, ``SUB-01`` and a spreadsheet's ``1`` one spelling."""
    return plain_name(name).lower().removeprefix("sub-").lstrip("0")


def _is_header(cells: list[str]) -> bool:
    return any(column_and_unit(cell)[0] in _NAMES for cell in cells)


def _sidecar_units(path: Path) -> dict[str, str]:
    """Give the units that BIDS states beside the table."""
    with contextlib.suppress(FileNotFoundError, AttributeError):
        columns = json.loads(path.with_suffix(".json").read_bytes())
        return {
            name.lower(): str(column.get("Units", ""))
            for name, column in columns.items()
            if isinstance(column, dict)
        }
    return {}


def _traits(row: Cells, units: dict[str, str], where: str) -> dict[str, float]:
    traits = {}
    for name in _POSSIBLE:
        text, unit = row.get(name, ("", ""))
        if not (is_missing(text) or text == "-"):
            # BIDS writes "89+", to keep the oldest from being recognized.
            value, unit = cell_number({name: (text.rstrip("+"), unit)}, name, where, True)
            scale = person_scale(unit or units.get(name, ""), name, where)
            traits[name] = checked_trait(name, value * scale)
    return traits


def read_people(path: Path) -> dict[str, dict[str, float]]:
    """Give each person's height in cm and age in years, as far as known, by :func:`person_key`."""
    people: dict[str, dict[str, float]] = {}
    with naming(path):
        if path.stat().st_size > _LARGEST:
            raise ValueError("The table is larger than 10 MB; check that this is the right file.")
        if not (lines := list(rows_under(read_lines(path), _is_header, "participants"))):
            raise ValueError("The table needs a header; add participant_id, height and age.")
        headings, units = [*map(column_and_unit, lines[0][1])], _sidecar_units(path)
        columns = [name for name, _ in headings]
        if any(columns.count(name) > 1 for name in _POSSIBLE):
            raise ValueError("The table has two columns of height or of age; keep one.")
        key = next(name for name in _NAMES if name in columns)
        for number, cells in lines[1:]:
            row = cells_by_column(headings, cells)
            name, traits = row.get(key, ("", ""))[0], _traits(row, units, f"Line {number}")
            if name and traits and people.setdefault(person_key(name), traits) != traits:
                raise ValueError(f"Line {number} gives a person a second time; keep one.")
    return people
