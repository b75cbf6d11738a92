"""What a running monitor tells its user: the terminal, the log and the live page."""

import contextlib
import errno
import json
import os
import time
from collections import deque
from collections.abc import Iterator
from dataclasses import asdict
from datetime import datetime
from pathlib import Path
from typing import Any

from .._log import warn
from ..monitor import (
    MEANINGS,
    Alarm,
    Batch,
    Limb,
    LivePage,
    Monitoring,
    describe,
    limb_state,
    meaning,
    sketch,
    time_of_day,
)
from ..result import FORMAT_VERSION, append_line
from ._analyze import say

#: How often the state is printed, in s.
_STATUS_EVERY = 10.0
_KEYS = "Type m and some text, then Enter, to mark an event; b takes a new baseline."


class Watch:
    """Print each event, and put it on disk at once, so that a crash loses nothing."""

    def __init__(
        self, monitoring: Monitoring, folder: Path, negative_up: bool, notes: list[str]
    ) -> None:
        self.monitoring, self.folder = monitoring, folder
        self.page = LivePage(folder, monitoring, negative_up)
        #: How many events have been logged.
        self.n_events = 0
        self.notes, self.n_notes, self.shown = notes, 0, time.monotonic()
        #: For each limb: the alarms and recoveries that are logged, and when it was last heard.
        self.logged: dict[Limb, tuple[list[Alarm], list[Alarm]]] = {}
        self.heard = dict.fromkeys(monitoring.limbs, time.monotonic())
        self.stalled: set[Limb] = set()
        self.refusals: dict[Limb, str] = {}

    @contextlib.contextmanager
    def writing(self) -> Iterator[None]:
        """Go on monitoring if the disk fails. The page then says that it is stale."""
        try:
            yield
        except OSError as error:
            cause = os.strerror(error.errno or errno.EIO)
            warn(f"Cannot write to the output folder ({cause}); free some space.")

    def log(self, event: str, text: str, limb: Limb | None = None, **values: Any) -> None:
        """Append a line. Earlier runs' lines stay."""
        clock = f"{datetime.now():%H:%M:%S}"
        line = {"format_version": FORMAT_VERSION, "event": event, "clock": clock}
        self.n_events += 1
        line |= {"limb": limb.name} if limb else {}
        has_several = len(self.monitoring.limbs) > 1
        say(f"{limb.name.capitalize()}: {text}" if limb and has_several else text)
        with self.writing():
            append_line(self.folder / "events.jsonl", json.dumps(line | values))

    def start(self, text: str, resumed: bool) -> None:
        """Say that monitoring starts, or goes on."""
        self.heard = dict.fromkeys(self.monitoring.limbs, time.monotonic())
        page = self.folder / "live.html"
        self.log("start", f"{text}; open {page}. Ctrl-C stops and writes the report. {_KEYS}")
        if resumed:
            self.log("resume", "Going on with the baseline and history of the run that was killed.")
        for limb, monitor in self.monitoring.monitors.items():
            trend = sketch(monitor, 1)[0]
            self.logged[limb] = trend.alarms, trend.recoveries

    def _catch_up(self, limb: Limb) -> None:
        """Log the alarms and recoveries that are new, and causes that have become clear."""
        trend = sketch(self.monitoring.monitors[limb], 1)[0]
        alarms, recoveries = self.logged.get(limb, ([], []))
        new = [(alarm, "alarm") for alarm in trend.alarms[len(alarms) :]]
        new += [(recovery, "recovery") for recovery in trend.recoveries[len(recoveries) :]]
        pairs = zip(alarms, trend.alarms, strict=False)
        new += [(now, "cause") for was, now in pairs if was != now]
        for alarm, event in sorted(new, key=lambda pair: (pair[0].index, pair[1])):
            text = f"{alarm.kind} is back" if event == "recovery" else meaning(alarm)
            when = describe(alarm, self.monitoring.clock, False)
            self.log(event, f"{event.upper()} at {when}: {text}", limb, **asdict(alarm))
        self.logged[limb] = trend.alarms, trend.recoveries

    def _check_stall(self, limb: Limb, now: float) -> None:
        if limb in self.stalled or time.monotonic() - self.heard[limb] <= self.monitoring.stall:
            return
        self.stalled.add(limb)
        if limb in self.monitoring.monitors:
            self.monitoring.monitors[limb].mark_stalled(now)
        else:
            text = f"ALARM before the baseline: {MEANINGS['signal']}"
            self.log("alarm", text, limb, kind="signal")

    def obey(self, line: str) -> None:
        """Act on a line that the user has typed."""
        monitoring, (word, _, text) = self.monitoring, line.strip().partition(" ")
        if word.lower() in ("b", "baseline") and not text:
            monitoring.take_new_baselines()
            text = f"Taking a new baseline from the next {monitoring.n_baseline} sweeps."
            self.log("baseline requested", text)
        elif word.lower() in ("m", "mark"):
            text, when = text.strip() or "event", time_of_day(monitoring.now, monitoring.clock)
            monitoring.mark(text, monitoring.now)
            self.log("mark", f"MARK at {when}: {text}", time=monitoring.now, label=text)
        elif word:
            say(_KEYS)

    def step(self, batch: Batch, now: float, typed: deque[str]) -> Batch:
        """Take new sweeps and typed lines at the time ``now``; give the baselines now complete."""
        monitoring = self.monitoring
        monitoring.now = now
        while typed:
            self.obey(typed.popleft())
        baselines = monitoring.feed(batch)
        self.heard |= dict.fromkeys(batch, time.monotonic())
        self.stalled -= set(batch)
        for limb in monitoring.limbs:
            if limb in baselines:
                trend = sketch(monitoring.monitors[limb], 1)[0]
                peak, event = trend.baseline, "new baseline" if trend.new_baselines else "baseline"
                text = (
                    f"{event.capitalize()} of {monitoring.n_baseline} sweeps: "
                    f"{peak.name} at {1e3 * peak.latency:.1f} ms in {peak.ch_name}."
                )
                self.log(event, text, limb)
            if (refusal := monitoring.refusals.get(limb)) and refusal != self.refusals.get(limb):
                self.log("baseline refused", refusal, limb)
            self._check_stall(limb, now)
            if limb in monitoring.monitors:
                self._catch_up(limb)
        self.refusals = dict(monitoring.refusals)
        say(*(f"Note: {note}" for note in self.notes[self.n_notes :]))
        self.n_notes = len(self.notes)
        with self.writing():
            self.page.write(self.stalled)
        if time.monotonic() - self.shown > _STATUS_EVERY:
            self.shown = time.monotonic()
            for limb in monitoring.limbs:
                _, state, line = limb_state(monitoring, limb, limb in self.stalled)
                say(f"{limb.name.capitalize()}: {state}; {line}".removesuffix("; "))
        return baselines

    def end(self) -> None:
        """Mark the page as ended."""
        with self.writing():
            self.page.write(self.stalled, ended=True)
