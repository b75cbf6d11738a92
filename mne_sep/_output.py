"""Write files whole or not at all, with users' text kept as text."""

import contextlib
import csv
import json
import math
import os
import uuid
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

FORMAT_VERSION = 1
DISCLAIMER = "mne_sep is research software, not a medical device."


@contextlib.contextmanager
def whole(path: Path) -> Iterator[Path]:
    """Give a name to write to, which becomes ``path`` only if all goes well."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{uuid.uuid4().hex[:12]}-{path.name}")
    try:
        yield draft
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def plain(value: Any) -> Any:
    """Turn a value into what strict JSON can hold. NaN and infinity become null."""
    if isinstance(value, np.ndarray | np.generic):
        if value.dtype.kind == "f" and np.isfinite(value).all():
            return value.tolist()
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def write_json(path: Path, content: Mapping[str, Any], indent: int | None = 1) -> None:
    """Write a JSON file with the format's version."""
    text = json.dumps({"format_version": FORMAT_VERSION} | plain(content), indent=indent)
    with whole(path) as draft:
        draft.write_text(text + "\n", encoding="utf-8")


def _cell(value: Any) -> Any:
    """Keep a spreadsheet from running text as a formula."""
    risky = isinstance(value, str) and value.lstrip(" ")[:1] in tuple("=+-@\t\r\n")
    return "'" + value if risky else value


def write_csv(path: Path, rows: Iterable[Mapping[str, Any]], columns: Sequence[str]) -> None:
    """Write a table. A missing value is an empty cell, or in a TSV file "n/a", as in BIDS."""
    separator, missing = ("\t", "n/a") if path.suffix == ".tsv" else (",", "")
    with whole(path) as draft, draft.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, delimiter=separator, lineterminator="\n" if missing else "\r\n")
        writer.writerow(columns)
        for row in rows:
            cells = [_cell(plain(row.get(name))) for name in columns]
            writer.writerow([missing if cell is None or cell == "" else cell for cell in cells])
