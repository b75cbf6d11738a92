"""Keep a live run on disk, so that it can go on after a kill."""

import json
import shutil
import time
from pathlib import Path
from typing import Any

import mne
import numpy as np

from .._log import warn
from ..result import listed, plain, whole, write_json
from ._feeds import Limb
from ._limbs import Monitoring
from ._monitor import record_of
from ._record import COLUMNS
from ._saved import read_stored, restore, snapshot, to_store

#: After this many s, the person on the table may be another.
_STALE = 30 * 60
_DAMAGE = (OSError, ValueError, KeyError, TypeError)


class Store:
    """The folder ``resume``: each limb's baseline and rows, and one file that vouches for them.

    A run goes on only with the same ``key``, which names the source, and the same ``options``,
    which are all that shape a sweep, each under the name that the user knows.
    """

    def __init__(self, out: Path, key: list, options: dict[str, Any] | None = None) -> None:
        self.folder = out / "resume"
        #: Where a run waits that was started again with other settings, which may be a slip.
        self._aside = out / "resume-before"
        self.key, self.options = json.loads(json.dumps(plain([key, options or {}])))
        self._rows: dict[Limb, int] = {}
        self._baselines: dict[Limb, str] = {}
        #: The baselines that are yet to be written.
        self._unwritten: dict[Limb, Any] = {}

    def _differences(self, state: dict[str, Any]) -> list[str]:
        """Name what the run of a state had otherwise. Before version 0.15 it kept no options."""
        stored = state.get("options", self.options)
        other = [name for name, value in self.options.items() if stored.get(name) != value]
        return other + ([] if state["key"] == self.key else ["source, channels, limbs or method"])

    def _find(self) -> tuple[dict[str, Any], float] | None:
        """Give the state of this run and its age, and move any other run out of the way."""
        states, ages = {}, {}
        for folder in (self.folder, self._aside):
            if (path := folder / "state.json").exists():
                ages[folder] = time.time() - path.stat().st_mtime
            if ages.get(folder, np.inf) <= _STALE:
                states[folder] = json.loads(path.read_text("utf-8"))
        same = [folder for folder, state in states.items() if not self._differences(state)]
        if same:
            if same[0] == self._aside:
                self.clear()
                self._aside.rename(self.folder)
            return states[same[0]], ages[same[0]]
        if self.folder in states:
            other = listed(self._differences(states[self.folder]))
            warn(
                f"An unfinished run here had other settings ({other}), so a new one starts, with "
                "new baselines; to go on with that run, start again as it was started."
            )
            shutil.rmtree(self._aside, ignore_errors=True)
            self.folder.rename(self._aside)
        elif self.folder in ages:
            warn("An unfinished run here is too old; a new one starts.")
        if self._aside in ages and ages[self._aside] > _STALE and self.folder not in states:
            shutil.rmtree(self._aside, ignore_errors=True)
        return None

    def _restore(self, monitoring: Monitoring, limb: Limb, stored: dict[str, Any]) -> None:
        baseline = read_stored(self.folder / Path(stored["baseline"]).name)
        rows = (self.folder / f"{limb.stem}.rows").read_bytes()
        restore(record_of(monitoring.adopt(limb, baseline)), stored, rows)
        self._rows[limb], self._baselines[limb] = stored["n_rows"], stored["baseline"]
        if stored.get("renewing"):
            monitoring.gathered[limb] = []
        if refusal := stored.get("refusal"):
            monitoring.refusals[limb] = refusal

    def load(self, monitoring: Monitoring) -> float | None:
        """Restore the limbs of a run that was killed, and give the time that it has reached."""
        reached = None
        try:
            if (found := self._find()) is None:
                return None
            state, age = found
            reached = float(state["time"] or 0) + age
            for limb in (limb for limb in monitoring.limbs if limb.name in state["limbs"]):
                self._restore(monitoring, limb, state["limbs"][limb.name])
            marks = state.get("marks", ())
            monitoring.marks = [(np.nan if at is None else at, str(text)) for at, text in marks]
            if self.options and "options" not in state:
                warn(
                    "The run that goes on is from a version that did not keep its options; if "
                    "--delay or the protocol was another, type b for a new baseline."
                )
        except _DAMAGE:
            warn("The unfinished run in this folder is damaged; limbs that it lacks start anew.")
            for limb in set(monitoring.monitors) - set(self._rows):
                del monitoring.monitors[limb]
                monitoring.gathered[limb] = []
        return reached if self._rows or monitoring.marks else None

    def keep_baseline(self, limb: Limb, baseline: Any) -> None:
        """Have a baseline written by the next :meth:`save` that succeeds."""
        self._unwritten[limb] = baseline

    def _write_baseline(self, limb: Limb, number: int) -> None:
        """Write a limb's baseline. The one before stays, for the state that still names it."""
        baseline = self._unwritten[limb]
        name = f"{limb.stem}-n{number}-{'ave' if isinstance(baseline, list) else 'epo'}.fif"
        with whole(self.folder / name) as draft:
            if isinstance(baseline, list):
                mne.write_evokeds(draft, list(map(to_store, baseline)), verbose="error")
            else:
                to_store(baseline).save(draft, fmt="double", verbose="error")
        self._baselines[limb] = name
        del self._unwritten[limb]

    def save(self, monitoring: Monitoring, now: float) -> None:
        """Add the new baselines and rows, and then the state that counts them."""
        limbs = {}
        for limb, monitor in monitoring.monitors.items():
            record = record_of(monitor)
            if limb in self._unwritten:
                self._write_baseline(limb, len(record.baselines))
            if limb not in self._baselines:
                continue
            state, rows = snapshot(record, self._rows.get(limb, 0))
            with (self.folder / f"{limb.stem}.rows").open("ab") as file:
                file.truncate(8 * len(COLUMNS) * self._rows.get(limb, 0))
                file.write(rows)
            state |= {"baseline": self._baselines[limb], "renewing": limb in monitoring.gathered}
            state["refusal"] = monitoring.refusals.get(limb)
            self._rows[limb], limbs[limb.name] = state["n_rows"], state
        if limbs or monitoring.marks:
            content = {"key": self.key, "options": self.options, "time": now, "limbs": limbs}
            write_json(self.folder / "state.json", content | {"marks": monitoring.marks}, None)

    def clear(self) -> None:
        """Forget the run, so that the next one is a new one."""
        shutil.rmtree(self.folder, ignore_errors=True)
