"""The folder of a study: what may be written there, the reader's tables in it, and its results."""

import contextlib
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from .._log import progress, warn
from ..analysis import CORRECTIONS, table_in
from ..io import as_paths, joined_corrections
from ..protocols import plain_name
from ..result import check_writable, clear, own_files, remove_draft, remove_empty
from ._inputs import Entry
from ._job import finished
from ._plan import PLAN_COLUMNS
from ._workers import LOST, results_of

#: The files that a study or a table of patients may write, besides the plan and the report.
_WRITTEN = ("study.csv", "group.csv", "group-ave.fif", "patients.csv", "operations.csv")


def correction_tables(out: Path, given: str | Path | Sequence[str | Path] | None) -> list[Path]:
    """Give the user's tables, or else the folder's own and then those beside the reports."""
    if given is not None:
        return [path.resolve() for path in as_paths(given)]
    return [
        table for folder in (out, *sorted(out.glob("recordings/**/"))) for table in table_in(folder)
    ]


def not_recordings(out: Path, tables: Collection[Path]) -> set[Path]:
    """Give what a folder of recordings may hold besides them, if it holds the results too."""
    ours = {out / name for name in ("recordings", "plan.csv", *CORRECTIONS)}
    return {out, *tables, *own_files(out), *ours}


def with_corrections(entries: list[Entry], tables: list[Path]) -> list[Entry]:
    """Give each recording its rows of the table, so that only it is redone when they change."""
    rows = joined_corrections(tables)
    names = {plain_name(entry.name) for entry in entries}
    if unknown := len({row.mark[0] for row in rows} - names):
        warn(
            f"The corrections for {unknown} recording(s) are not used, since the study has none of "
            "that name; write the names as in study.csv or patients.csv."
        )
    return [
        replace(
            entry, corrections=tuple(row for row in rows if row.mark[0] == plain_name(entry.name))
        )
        for entry in entries
    ]


def check_folder(out: Path, inputs: Collection[Path]) -> None:
    """Refuse a folder that cannot be written, or in which the user has a file of a name of ours."""
    check_writable(out)
    if out.is_file():
        raise ValueError(f"{out} is a file; give a folder for the results (--out).")
    plan = out / "plan.csv"
    is_ours = plan.is_file() and plan.read_bytes().startswith(",".join(PLAN_COLUMNS).encode())
    taken = [out / name for name in _WRITTEN if out / name in inputs]
    if taken or (plan.exists() and not is_ours and plan not in own_files(out)):
        name = (taken or [plan])[0].name
        raise ValueError(f"The study would replace your {name}; choose another folder (--out).")


def _remove_drafts(out: Path) -> None:
    for draft in list(out.glob("recordings/**/.*-*")):
        remove_draft(draft, out)
    remove_empty(out / "recordings", out)


def remove_stale(out: Path, current: Collection[str], spared: Collection[Path]) -> None:
    """Remove the results of all recordings but the ``current`` ones, and what was half written."""
    _remove_drafts(out)
    for folder in list(out.glob("recordings/*/")):
        if folder.name not in current and not folder.is_symlink():
            clear(folder, spared)
    remove_empty(out / "recordings", out)


def results_in(
    out: Path,
    entries: list[Entry],
    work: Callable,
    options: dict[str, Any],
    jobs: int,
    scheduler: Any,
) -> list[dict]:
    """Do the work, and refuse if none of it could be done where there are earlier results."""
    try:
        with contextlib.closing(results_of(entries, jobs, scheduler, out, options, work)) as coming:
            done = dict(progress(coming, "Recordings", len(entries), 0))
    finally:
        _remove_drafts(out)
    # A worker may have finished a recording, now or in an earlier run, and not been heard.
    results = [
        finished(entry, out, options) or LOST if done[index] is LOST else done[index]
        for index, entry in enumerate(entries)
    ]
    has_results = any(out.glob("recordings/*/record.json")) or out / "peaks.csv" in own_files(out)
    if has_results and all("error" in result for result in results):
        raise ValueError(
            f"No recording could be analysed, so the earlier results are kept. {entries[0].name}: "
            f"{results[0]['error']}"
        )
    return results
