"""Keep a live run on disk, so that it can go on after a kill."""

import contextlib
import json
import shutil
import time
from pathlib import Path

import mne

from .._log import warn
from ..recording import for_fif, from_fif
from ..result import whole, write_json
from ._feeds import Limb
from ._limbs import Monitoring
from ._monitor import record_of
from ._record import COLUMNS
from ._saved import restore, snapshot

#: After this many s, the person on the table may be another.
_STALE = 30 * 60


class Store:
    """The folder ``resume``: each limb's baseline and rows, and one file that vouches for them."""

    def __init__(self, out: Path, key: list) -> None:
        self.folder, self.key = out / "resume", json.loads(json.dumps(key))
        self._rows: dict[Limb, int] = {}
        self._baselines: dict[Limb, str] = {}

    def _name(self, limb: Limb) -> str:
        return limb.name.replace(" ", "-")

    def load(self, monitoring: Monitoring) -> float | None:
        """Restore the limbs of a run that was killed, and give the time that it has reached."""
        path = self.folder / "state.json"
        if not path.exists():
            return None
        try:
            state, age = json.loads(path.read_text("utf-8")), time.time() - path.stat().st_mtime
            if state["key"] != self.key or age > _STALE:
                warn("An unfinished run here is too old, or of other settings; a new one starts.")
                return None
            for limb in (limb for limb in monitoring.limbs if limb.name in state["limbs"]):
                stored = state["limbs"][limb.name]
                fname = self.folder / Path(stored["baseline"]).name
                baseline = from_fif(mne.read_epochs(fname, proj=False, verbose="error"))
                rows = (self.folder / f"{self._name(limb)}.rows").read_bytes()
                restore(record_of(monitoring.adopt(limb, baseline)), stored, rows)
                self._rows[limb], self._baselines[limb] = stored["n_rows"], stored["baseline"]
                if stored.get("renewing"):
                    monitoring.gathered[limb] = []
            monitoring.marks = [(float(when), str(text)) for when, text in state.get("marks", ())]
        except (OSError, ValueError, KeyError, TypeError):
            warn("The unfinished run in this folder is damaged; limbs that it lacks start anew.")
            for limb in set(monitoring.monitors) - set(self._rows):
                del monitoring.monitors[limb]
                monitoring.gathered[limb] = []
        return float(state["time"]) + age if self._rows or monitoring.marks else None

    def keep_baseline(self, limb: Limb, baseline: mne.BaseEpochs) -> None:
        """Write a baseline. The one before stays, for the state that still names it."""
        self._baselines[limb] = f"{self._name(limb)}-{baseline.events[0, 0]}-epo.fif"
        with whole(self.folder / self._baselines[limb]) as draft:
            for_fif(baseline).save(draft, fmt="double", verbose="error")

    def save(self, monitoring: Monitoring, now: float) -> None:
        """Add the new rows, and then the state that counts them."""
        limbs = {}
        for limb in (limb for limb in monitoring.monitors if limb in self._baselines):
            state, rows = snapshot(record_of(monitoring.monitors[limb]), self._rows.get(limb, 0))
            with (self.folder / f"{self._name(limb)}.rows").open("ab") as file:
                file.truncate(8 * len(COLUMNS) * self._rows.get(limb, 0))
                file.write(rows)
            state |= {"baseline": self._baselines[limb], "renewing": limb in monitoring.gathered}
            self._rows[limb], limbs[limb.name] = state["n_rows"], state
        if limbs or monitoring.marks:
            content = {"key": self.key, "time": now, "limbs": limbs, "marks": monitoring.marks}
            write_json(self.folder / "state.json", content, None)

    def clear(self) -> None:
        """Forget the run, so that the next one is a new one."""
        with contextlib.suppress(FileNotFoundError):
            shutil.rmtree(self.folder)
