"""Write files whole or not at all, with users' text kept as text."""

import contextlib
import csv
import errno
import json
import math
import os
import re
import uuid
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import numpy as np

FORMAT_VERSION = 1
DISCLAIMER = "mne_sep is research software, not a medical device."
#: What the system reports when a disk or a quota is full.
_NO_SPACE = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
#: A draft is hidden, and has so many random digits before its file's name.
_DIGITS = 12
_DRAFTS: ContextVar[list[tuple[Path, Path]] | None] = ContextVar("drafts", default=None)


def is_full_disk(error: BaseException) -> bool:
    """Tell whether an error says that there is no room to write."""
    return isinstance(error, OSError) and error.errno in _NO_SPACE


@contextlib.contextmanager
def _explained(path: Path) -> Iterator[None]:
    """Let a failure to write name the file, and not its draft, and say what to do."""
    try:
        yield
    except OSError as error:
        if error.errno is None:
            raise
        remedy = "free some space" if is_full_disk(error) else "check the folder's permissions"
        text = f"Cannot write {path} ({os.strerror(error.errno)}); {remedy}, and run again."
        raise OSError(error.errno, text) from error


@contextlib.contextmanager
def together() -> Iterator[None]:
    """Let the files of a block replace the earlier ones only once all are written."""
    if _DRAFTS.get() is not None:
        yield
        return
    drafts: list[tuple[Path, Path]] = []
    token = _DRAFTS.set(drafts)
    try:
        yield
        for draft, path in drafts:
            with _explained(path):
                os.replace(draft, path)
    finally:
        _DRAFTS.reset(token)
        for draft, _ in drafts:
            draft.unlink(missing_ok=True)


def drafts_of() -> list[tuple[Path, Path]]:
    """Give each draft that waits within :func:`together`, and its file, in order."""
    drafts = _DRAFTS.get()
    assert drafts is not None
    return drafts


@contextlib.contextmanager
def whole(path: Path, wait: bool = True) -> Iterator[Path]:
    """Give a name to write to, which becomes ``path`` only if all goes well.

    Within :func:`together` it waits for the other files, unless ``wait`` is False.
    """
    draft = path.with_name(f".{uuid.uuid4().hex[:_DIGITS]}-{path.name}")
    with _explained(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield draft
            if wait and (drafts := _DRAFTS.get()) is not None:
                drafts.append((draft, path))
            else:
                os.replace(draft, path)
        except BaseException:
            with contextlib.suppress(OSError):
                draft.unlink()
            raise


def append_line(path: Path, line: str) -> None:
    """Put a line at the end of a log at once, whole or not at all."""
    path.parent.mkdir(parents=True, exist_ok=True)
    size = path.stat().st_size if path.exists() else 0
    try:
        with path.open("a", encoding="utf-8") as file:
            file.write(line + "\n")
            file.flush()
            os.fsync(file.fileno())
    except OSError:
        with contextlib.suppress(OSError):
            os.truncate(path, size)
        raise


def check_writable(folder: Path) -> None:
    """Refuse a folder that cannot be written to, before any long work."""
    nearest = next(parent for parent in (folder, *folder.parents) if parent.exists())
    if not os.access(nearest, os.W_OK):
        raise PermissionError(f"Cannot write to {folder}; check its permissions.")


def remove_empty(folder: Path, top: Path) -> None:
    """Remove a folder and those above it, below ``top``, as far as they are empty."""
    with contextlib.suppress(OSError):
        for parent in (folder, *folder.parents):
            if top not in parent.parents:
                break
            with contextlib.suppress(FileNotFoundError):
                parent.rmdir()


def remove_draft(path: Path, top: Path) -> None:
    """Remove a file if it is what a process that was killed had begun to write."""
    if re.match(rf"\.[0-9a-f]{{{_DIGITS}}}-", path.name):
        with contextlib.suppress(OSError):
            path.unlink()
        remove_empty(path.parent, top)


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
    if path.suffix.lower() == ".xlsx":
        raise ValueError(f"{path.name} is a workbook, which is only read; give a .csv file.")
    separator, missing = ("\t", "n/a") if path.suffix == ".tsv" else (",", "")
    with whole(path) as draft, draft.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, delimiter=separator, lineterminator="\n" if missing else "\r\n")
        writer.writerow(columns)
        for row in rows:
            cells = [_cell(plain(row.get(name))) for name in columns]
            writer.writerow([missing if cell is None or cell == "" else cell for cell in cells])
