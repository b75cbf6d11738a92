"""Monitor past operations, and give their limbs and alarms as one table."""

import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any
from urllib.parse import quote

from .. import monitor, result
from .._log import collect_notes, warn
from ..io import TEXT_OPTIONS, recording_name
from ..protocols import limb_name
from ._folder import check_folder, not_recordings, remove_stale, results_in
from ._inputs import Entry, by_person, with_safe_names
from ._job import rounded
from ._page import failure_lines, some_names
from ._sidecars import read_bids
from ._study import check_study

COLUMNS = (
    *"operation recording limb status summary n_monitored baseline_latency_ms".split(),
    *"alarm kind number clock time_s amplitude_percent latency_ms".split(),
    *"delay_percent cause outcome end_number end_clock duration_s notes error".split(),
)


@dataclass(frozen=True)
class Operations:
    """A row for each alarm, for each limb without one, and for each file that has failed."""

    rows: list[dict[str, Any]]
    notes: list[str]

    @property
    def failed(self) -> dict[str, str]:
        """The cause, for each recording that could not be monitored."""
        return {row["recording"]: row["error"] for row in self.rows if row["error"]}


def _limb_rows(trend: monitor.Trend) -> list[dict[str, Any]]:
    """Give a row for each of a limb's alarms, or one without. Sweeps count from 1, as in text."""

    def clock(time: float) -> str | None:
        return monitor.time_of_day(time, trend.clock) if math.isfinite(time) else None

    limb = {
        "limb": monitor.limb_of(trend),
        "status": monitor.status_of(trend),
        "summary": monitor.headline_of(trend),
        "n_monitored": len(trend.gain) - trend.n_baseline,
        "baseline_latency_ms": 1e3 * trend.baselines[0].latency,
    }
    alarms = [
        {
            "alarm": number,
            "kind": alarm["kind"],
            "number": alarm["index"] + 1,
            "clock": clock(alarm["time"]),
            "time_s": round(alarm["time"], 1),
            "amplitude_percent": round(100 * alarm["gain"], 1),
            "latency_ms": round(1e3 * alarm["latency"], 2),
            "delay_percent": round(100 * alarm["delay"], 1),
            "cause": alarm["level"],
            "outcome": alarm["outcome"],
            "end_number": None if alarm["end_index"] is None else alarm["end_index"] + 1,
            "end_clock": clock(alarm["end_time"]),
            "duration_s": round(alarm["end_time"] - alarm["time"], 1),
        }
        for number, alarm in enumerate(monitor.alarm_rows(trend), 1)
    ]
    return [rounded(limb, 4) | alarm for alarm in alarms or [{}]]


def _monitor_entry(entry: Entry, folder: Path, options: dict[str, Any]) -> dict[str, Any]:
    """Monitor and save one recording, and give its rows of the table."""
    text = {name: options[name] for name in TEXT_OPTIONS if name in options}
    with collect_notes() as notes:
        if entry.root is None:
            inst = monitor.read_series(entry.path, text, options["n_baseline"])
        else:
            inst = read_bids(entry.path, entry.root, False).inst
        stem = limb_name(entry.nerve, entry.side) or recording_name(entry.path)
        playback = monitor.Playback(inst, stem, options["choice"], options["rate"])
        monitoring = monitor.Monitoring.of(playback, options["n_baseline"], options["method"])
        monitoring.play(playback, options["delay"])
    monitor.save_run(monitoring, folder, notes, options["negative_up"])
    rows = [row for trend in monitoring.trends().values() for row in _limb_rows(trend)]
    rows += [
        {"limb": limb.name, "status": "unmonitored", "summary": f"Not monitored. {cause}"}
        for limb, cause in monitoring.unmonitored().items()
    ]
    return {"rows": [{"limb": ""}], "operation": [row | {"notes": " ".join(notes)} for row in rows]}


def monitor_operations(folder: Path, out: Path, options: dict[str, Any], jobs: int) -> Operations:
    """Monitor each recording of a folder by itself, and write the table and each one's report.

    An operation is a folder within the folder, or the files whose names differ only by the limb.
    """
    check_study({name: options.get(name) for name in ("rate", "delay", "unit")}, jobs)
    out, spared = out.resolve(), {folder.resolve()}
    check_folder(out, spared)
    with collect_notes() as notes:
        people, passed = by_person([folder], not_recordings(out, ()))
        if passed:
            counts = ", ".join(f"{count} × {ending}" for ending, count in sorted(passed.items()))
            warn(f"What is no recording was passed over: {counts}.")
    operation_of, named = {}, {}
    for person in people:
        for run in (person, *person.runs):
            name = recording_name(run.path)
            name = name if person.name in name else f"{person.name}_{name}"
            operation_of[run.path], named[run.path] = person.name, replace(run, name=name, runs=())
    entries = with_safe_names(named)
    results = results_in(out, entries, _monitor_entry, options, jobs, None)
    rows = []
    for entry, own in zip(entries, results, strict=True):
        shared = dict.fromkeys(COLUMNS) | {
            "operation": operation_of[entry.path],
            "recording": entry.name,
        }
        failed = [{"status": "failed", "error": own.get("error")}]
        rows += [shared | row for row in own.get("operation", failed)]
    operations = Operations(rows, notes)
    with result.replacing(out, spared):
        _page(operations).save(out)
        result.write_csv(out / "operations.csv", rows, COLUMNS)
    remove_stale(out, {entry.name for entry in entries} - set(operations.failed), spared)
    return operations


def _headline(operations: Operations) -> tuple[str, str]:
    """Name the operations that need a look, and give the mood of that line."""
    rows = operations.rows
    groups = {
        "with an alarm standing": [row for row in rows if row["outcome"] == "standing"],
        "with alarms that ended": [row for row in rows if row["outcome"] == "recovered"],
        "not wholly monitored": [row for row in rows if not row["n_monitored"]],
    }
    clauses = []
    for what, own in groups.items():
        if names := list(dict.fromkeys(row["operation"] for row in own)):
            clauses.append(f"{len(names)} {what} ({some_names(names)})")
    count = len({row["operation"] for row in rows})
    mood = "bad" if groups["with an alarm standing"] else "unsure" if clauses else "good"
    return f"{count} operation{'' if count == 1 else 's'}: {', '.join(clauses) or 'no alarm'}", mood


def operations_summary(operations: Operations) -> list[str]:
    """Give the outcome in a line, and then that of each limb."""
    limbs = [row for row in operations.rows if row["limb"] and row["alarm"] in (None, 1)]
    lines = [f"{row['operation']}, {row['limb']}: {row['summary']}" for row in limbs]
    return [_headline(operations)[0], *lines, *failure_lines(operations.failed)]


def _cells(row: dict[str, Any]) -> list[str]:
    """Give a row as the report shows it."""

    def when(number: int | None, clock: str | None) -> str:
        return "" if number is None else clock or f"no. {number}"

    start = [row["operation"], row["limb"] or ""]
    if row["alarm"] is None:
        return [*start, row["summary"] or "Failed", "", "", "", ""]
    sizes = (
        [f"amplitude {max(row['amplitude_percent'], 0):.0f}%"]
        if row["amplitude_percent"] is not None
        else []
    )
    sizes += [f"latency {row['delay_percent']:+z.0f}%"] if row["delay_percent"] is not None else []
    end = f"{monitor.OUTCOMES[row['outcome']]} {when(row['end_number'], row['end_clock'])}"
    alarm = [row["kind"], when(row["number"], row["clock"]), ", ".join(sizes), row["cause"] or ""]
    return [*start, *alarm, end.strip()]


def _page(operations: Operations) -> result.Page:
    lines, rows = failure_lines(operations.failed), operations.rows
    page = result.Page.answering("Past operations", *_headline(operations), lines, operations.notes)
    links = [
        None if row["error"] else quote(f"recordings/{row['recording']}/report.html")
        for row in rows
    ]
    heads = ("Operation", "Limb", "Alarm", "When", "Size", "Cause", "End")
    text = "A size is the median while the alarm stood. Each operation links to its curves."
    page.add(
        "Limbs and alarms", result.table(heads, map(_cells, rows), links) + result.caption(text)
    )
    return page
