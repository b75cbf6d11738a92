"""The tables of BIDS, also as R, a spreadsheet or a person has saved them."""

import io
import re
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from .._extras import require
from ..protocols import plain_name
from ._table import find_header
from ._text import naming, read_lines

#: How BIDS, R, NumPy and pandas write that there is no value. The word "none" is a value.
_MISSING = ("", "n/a", "N/A", "NA", "#N/A", "nan", "NaN", "<NA>", "NaT")
#: The header is sought within so many lines, since a title may stand above it.
_TITLE_LINES = 50


def is_missing(value: Any) -> bool:
    """Tell whether a cell of a table has no value."""
    return value is None or str(value).strip() in _MISSING


def one_spelling(labels: Iterable[str]) -> dict[str, str]:
    """Give the commonest spelling of each word that is written in several, as in another case."""
    usual: dict[str, str] = {}
    found = {}
    for label, _ in Counter(labels).most_common():
        if label[1:]:  # single letters, such as "a" and "A", are codes
            found[label] = usual.setdefault(plain_name(label).casefold().rstrip("."), label)
    return {label: spelling for label, spelling in found.items() if label != spelling}


def column_name(heading: str) -> str:
    """Spell ``Trial Type`` as ``trial_type``."""
    return re.sub(r"[\s-]+", "_", heading.strip(" \"'").lower())


def read_tsv(path: Path, key: str) -> dict[str, list[str | None]]:
    """Give each column of a table whose header has ``key``. A cell without a value is None."""
    pandas = require("pandas", "A BIDS study")
    with naming(path):
        lines = read_lines(path, exact=True)
        found = find_header(
            lines[:_TITLE_LINES], lambda cells: key in map(column_name, cells), "\t;,| "
        )
        if found is None:
            raise ValueError(f"It has no column {key}; add that to its header, as BIDS requires.")
        first, separator = found
        # One column is found with any separator, and must not be cut at a comma or a space.
        ending = f" {separator}"
        rows = [line.rstrip(ending) for line in lines[first - 1 :] if not line.startswith("#")]
        rows = [rows[0], *(row for row in rows[1:] if row.strip(f'"{ending}') and row != rows[0])]
        options = dict(dtype=str, keep_default_na=False, skipinitialspace=True, sep=separator)
        ragged = "A row has more cells than the header, or a quote is not closed; mend that row."
        try:
            table = pandas.read_csv(io.StringIO("\n".join(rows)), **options)
        except pandas.errors.ParserError as error:
            raise ValueError(ragged) from error
        # A first column without a heading becomes the index, which is right for R's row numbers.
        if not all(str(name).isdigit() for name in table.index):
            raise ValueError(ragged)
    columns: dict[str, list[str | None]] = {}
    for heading, cells in zip(table.columns, table.to_numpy().T.tolist(), strict=True):
        cells = [None if is_missing(cell) else cell.strip() for cell in cells]
        columns.setdefault(column_name(heading), cells)
    return columns
