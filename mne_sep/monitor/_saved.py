"""A limb's history as JSON and bytes, and the file in which a monitor is saved."""

from __future__ import annotations

import json
import tempfile
import zipfile
from array import array
from dataclasses import asdict
from datetime import datetime
from pathlib import Path
from typing import Any

import mne
import numpy as np

from ..protocols import Component, Protocol
from ..recording import anonymous
from ..result import FORMAT_VERSION, plain, whole
from ._course import COLUMNS, Course
from ._curves import AlarmCurves
from ._review import Review
from ._state import Alarm, Mark

#: The recent level is restored from the gains and latencies of so many sweeps.
_RECENT_ROWS = 600


def snapshot(course: Course, since: int) -> tuple[dict[str, Any], bytes]:
    """Give what has happened since the baseline, and the rows from ``since`` on."""
    fall, tracker = course.waterfall, course.known.tracker
    state = {
        "n_rows": course.count,
        "n_baseline": course.n_baseline,
        "alarms": [asdict(alarm) for alarm in course.alarms],
        "recoveries": [asdict(recovery) for recovery in course.recoveries],
        "new_baselines": course.new_baselines,
        "marks": [asdict(mark) for mark in course.marks],
        "curves": {number: vars(curves) for number, curves in course.curves.items()},
        "standing": sorted(course.standing),
        "waterfall": {key: getattr(fall, key) for key in ("times", "size", "sums", "counts")},
        "tracker": tracker and tracker.state(),
    }
    return state, np.array(course.rows[since * len(COLUMNS) :], "<f8").tobytes()


def restore(course: Course, state: dict[str, Any], rows: bytes) -> None:
    """Give a course that was started from the same baseline its history back."""
    table = np.frombuffer(rows, "<f8", state["n_rows"] * len(COLUMNS))
    course.rows, course.n_baseline = array("d", table.tolist()), state["n_baseline"]
    course.alarms, course.recoveries = (
        [Alarm(**event) for event in state[key]] for key in ("alarms", "recoveries")
    )
    course.new_baselines = state["new_baselines"]
    course.marks = [Mark(**mark) for mark in state.get("marks", ())]
    for number, curves in state.get("curves", {}).items():
        arrays = {key: np.array(curves[key], float) for key in ("times", "baseline", "present")}
        course.curves[int(number)] = AlarmCurves(**(curves | arrays))
    latest = {alarm.kind: number for number, alarm in enumerate(course.alarms)}
    course.standing = {kind: latest[kind] for kind in state["standing"]}
    fall, stored = course.waterfall, state["waterfall"]
    fall.times, fall.size, fall.counts = np.array(stored["times"]), stored["size"], stored["counts"]
    fall.sums = [np.array(total, float) for total in stored["sums"]]

    times, gain, latency, _, usable = table.reshape(-1, len(COLUMNS)).T
    course.supply.heard = course.supply.blind = times[usable > 0][-1]
    course.supply.lost = "signal" in course.standing
    if (tracker := course.known.tracker) and state["tracker"]:
        changes = [
            event.index for event in course.alarms + course.recoveries if event.kind != "signal"
        ]
        first = max(0, course.count - _RECENT_ROWS, *changes, *course.new_baselines)

        def recent(values: np.ndarray, usual: float) -> float:
            known = values[first:][np.isfinite(values[first:])]
            return float(np.median(known)) if len(known) else usual

        base = course.known.peak.latency
        tracker.restore(state["tracker"], recent(gain, 1.0), recent(latency, base) / base - 1)
        levels = {kind: course.alarms[course.standing[kind]].level for kind in tracker.crossed}
        tracker.systemic = {kind for kind, level in levels.items() if level == "systemic"}
        course.reviews = {
            kind: Review(kind, course.known, tracker, levels[kind]) for kind in levels
        }


def _anonymous(inst: Any) -> Any:
    """Copy data without what may name a patient."""
    inst = anonymous(inst)
    if isinstance(inst, mne.Evoked):
        inst.comment = ""
        return inst
    inst.metadata = None
    inst.events[:, 2], inst.event_id = 1, {"1": 1}
    return inst.set_annotations(None, verbose="error")


def write_archive(path: Path, baseline: Any, settings: dict[str, Any], course: Course) -> None:
    """Write a ZIP file of a monitor's baseline, settings and history."""
    state, rows = snapshot(course, 0)
    start = settings["start"] and settings["start"].isoformat()
    settings = settings | {"protocol": asdict(settings["protocol"]), "start": start}
    content = {"format_version": FORMAT_VERSION, "settings": settings, "state": state}
    with (
        tempfile.TemporaryDirectory() as folder,
        whole(path) as draft,
        zipfile.ZipFile(draft, "w") as archive,
    ):
        if isinstance(baseline, list):
            for number, evoked in enumerate(baseline):
                _anonymous(evoked).save(Path(folder, f"{number:05}-ave.fif"), verbose="error")
        else:
            _anonymous(baseline).save(
                Path(folder, "baseline-epo.fif"), fmt="double", verbose="error"
            )
        for file in Path(folder).iterdir():
            archive.write(file, file.name)
        archive.writestr("state.json", json.dumps(plain(content)))
        archive.writestr("rows", rows)


def _tuples(values: dict[str, Any]) -> dict[str, Any]:
    return {
        key: tuple(value) if isinstance(value, list) else value for key, value in values.items()
    }


def read_archive(path: Path) -> tuple[Any, dict[str, Any], dict[str, Any], bytes]:
    """Give the baseline, the settings, the state and the rows of such a file."""
    with tempfile.TemporaryDirectory() as folder, zipfile.ZipFile(path) as archive:
        content, rows = json.loads(archive.read("state.json")), archive.read("rows")
        files = [
            archive.extract(n, folder) for n in sorted(archive.namelist()) if n.endswith(".fif")
        ]
        baseline = [
            mne.read_evokeds(file, 0, proj=False, verbose="error")
            for file in files
            if file.endswith("-ave.fif")
        ] or mne.read_epochs(Path(folder, "baseline-epo.fif"), proj=False, verbose="error")
    settings = content["settings"]
    protocol = _tuples(settings["protocol"])
    protocol["components"] = tuple(
        Component(**_tuples(component)) for component in protocol["components"]
    )
    start = settings["start"] and datetime.fromisoformat(settings["start"])
    settings |= {"protocol": Protocol(**protocol), "start": start}
    return baseline, settings, content["state"], rows
