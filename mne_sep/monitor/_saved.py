"""A limb's history as JSON and bytes, and the file in which a monitor is saved."""

import json
import tempfile
import zipfile
from array import array
from dataclasses import asdict, replace
from datetime import datetime
from pathlib import Path
from typing import Any

import mne
import numpy as np

from ..protocols import Component, Protocol
from ..recording import anonymous, for_fif, from_fif
from ..result import FORMAT_VERSION, plain, whole
from ._cause import Review
from ._clock import known_time
from ._curves import AlarmCurves
from ._record import COLUMNS, LimbRecord
from ._state import Alarm, Mark, MonitorBaseline

#: The recent level is restored from the gains and latencies of so many sweeps.
_RECENT_ROWS = 600


def snapshot(record: LimbRecord, since: int) -> tuple[dict[str, Any], bytes]:
    """Give what has happened since the baseline, and the rows from ``since`` on."""
    fall, tracker = record.waterfall, record.known.tracker
    state = {
        "n_rows": record.count,
        "n_baseline": record.n_baseline,
        "alarms": [asdict(alarm) for alarm in record.alarms],
        "recoveries": [asdict(recovery) for recovery in record.recoveries],
        "new_baselines": record.new_baselines,
        "baselines": [asdict(baseline) for baseline in record.baselines],
        "marks": [asdict(mark) for mark in record.marks],
        "curves": {number: vars(curves) for number, curves in record.curves.items()},
        "standing": sorted(record.standing),
        "waterfall": {key: getattr(fall, key) for key in ("times", "size", "sums", "counts")},
        "tracker": tracker and tracker.state(),
    }
    return state, np.array(record.history[since * len(COLUMNS) :], "<f8").tobytes()


def _baselines(record: LimbRecord, state: dict[str, Any]) -> list[MonitorBaseline]:
    """Read a state's baselines. Before version 0.15, only the last one had values."""
    if "baselines" in state:
        numbers = ("latency", "amplitude", "gain")
        return [
            MonitorBaseline(**stored | {key: np.nan for key in numbers if stored[key] is None})
            for stored in state["baselines"]
        ]
    (last,), starts = record.baselines, [state["n_baseline"], *state["new_baselines"]]
    unknown = replace(last, ch_name="", latency=np.nan, amplitude=np.nan, gain=np.nan)
    found = [unknown] * (len(starts) - 1) + [replace(last, gain=np.nan)]
    found[0] = replace(found[0], n_epochs=state["n_baseline"], gain=1.0)
    times = [record.time_of(index - 1) for index in starts]
    return [
        replace(baseline, index=index, time=known_time(time))
        for baseline, index, time in zip(found, starts, times, strict=True)
    ]


def restore(record: LimbRecord, state: dict[str, Any], rows: bytes) -> None:
    """Give a record that was started from the same baseline its history back."""
    table = np.frombuffer(rows, "<f8", state["n_rows"] * len(COLUMNS))
    record.history, record.n_baseline = array("d", table.tolist()), state["n_baseline"]
    record.alarms = [Alarm(**alarm) for alarm in state["alarms"]]
    record.recoveries = [Alarm(**recovery) for recovery in state["recoveries"]]
    record.baselines = _baselines(record, state)
    record.marks = [Mark(**mark) for mark in state.get("marks", ())]
    for number, curves in state.get("curves", {}).items():
        arrays = {key: np.array(curves[key], float) for key in ("times", "baseline", "present")}
        record.curves[int(number)] = AlarmCurves(**(curves | arrays))
    latest = {alarm.kind: number for number, alarm in enumerate(record.alarms)}
    record.standing = {kind: latest[kind] for kind in state["standing"]}
    fall, stored = record.waterfall, state["waterfall"]
    fall.times, fall.size, fall.counts = np.array(stored["times"]), stored["size"], stored["counts"]
    fall.sums = [np.array(total, float) for total in stored["sums"]]

    times, gain, latency, _, usable = table.reshape(-1, len(COLUMNS)).T
    record.signal_loss.heard = record.signal_loss.blind = times[usable > 0][-1]
    record.signal_loss.lost = "signal" in record.standing
    if (tracker := record.known.tracker) and state["tracker"]:
        events = record.alarms + record.recoveries
        changes = [event.index for event in events if event.kind != "signal"]
        first = max(0, record.count - _RECENT_ROWS, *changes, *record.new_baselines)

        def recent(values: np.ndarray, usual: float) -> float:
            known = values[first:][np.isfinite(values[first:])]
            return float(np.median(known)) if len(known) else usual

        base = record.known.peak.latency
        tracker.restore(state["tracker"], recent(gain, 1.0), recent(latency, base) / base - 1)
        levels = {kind: record.alarms[record.standing[kind]].level for kind in tracker.crossed}
        tracker.systemic = {kind for kind, level in levels.items() if level == "systemic"}
        for kind, level in levels.items():
            record.reviews[kind] = Review(kind, record.known, tracker, level)


def to_store(inst: Any) -> Any:
    """Copy data without what may name a patient."""
    inst = for_fif(anonymous(inst))
    if isinstance(inst, mne.Evoked):
        inst.comment = ""
        return inst
    inst.metadata = None
    inst.events[:, 2], inst.event_id = 1, {"1": 1}
    return inst.set_annotations(None, verbose="error")


def read_stored(fname: Path) -> Any:
    """Read such data back: a list of averages, or epochs."""
    if fname.name.endswith("-ave.fif"):
        return list(map(from_fif, mne.read_evokeds(fname, proj=False, verbose="error")))
    return from_fif(mne.read_epochs(fname, proj=False, verbose="error"))


def write_archive(path: Path, baseline: Any, settings: dict[str, Any], record: LimbRecord) -> None:
    """Write a ZIP file of a monitor's baseline, settings and history."""
    state, rows = snapshot(record, 0)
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
                to_store(evoked).save(Path(folder, f"{number:05}-ave.fif"), verbose="error")
        else:
            fname = Path(folder, "baseline-epo.fif")
            to_store(baseline).save(fname, fmt="double", verbose="error")
        for file in Path(folder).iterdir():
            archive.write(file, file.name)
        archive.writestr("state.json", json.dumps(plain(content)))
        archive.writestr("rows", rows)


def _tuples(values: dict[str, Any]) -> dict[str, Any]:
    return {key: tuple(item) if isinstance(item, list) else item for key, item in values.items()}


def read_archive(path: Path) -> tuple[Any, dict[str, Any], dict[str, Any], bytes]:
    """Give the baseline, the settings, the state and the rows of such a file."""
    with tempfile.TemporaryDirectory() as folder, zipfile.ZipFile(path) as archive:
        content, rows = json.loads(archive.read("state.json")), archive.read("rows")
        names = sorted(name for name in archive.namelist() if name.endswith(".fif"))
        parts = [read_stored(Path(archive.extract(name, folder))) for name in names]
    # Each average has a file of its own.
    baseline = [part[0] for part in parts] if isinstance(parts[0], list) else parts[0]
    settings = content["settings"]
    protocol = _tuples(settings["protocol"])
    for key in ("components", "magnetic"):  # older files lack the second
        protocol[key] = tuple(Component(**_tuples(wave)) for wave in protocol.get(key, ()))
    start = settings["start"] and datetime.fromisoformat(settings["start"])
    settings |= {"protocol": Protocol(**protocol), "start": start}
    return baseline, settings, content["state"], rows
