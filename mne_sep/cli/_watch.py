"""What a running monitor tells its user, in the terminal, the log and the page, and hears."""

import contextlib
import json
import math
import os
import signal
import sys
import threading
import time
import traceback
from collections import deque
from collections.abc import Iterator
from dataclasses import asdict
from datetime import datetime
from pathlib import Path
from typing import Any

from .. import monitor
from .._log import logger, warn
from ..protocols import nerve_of, read_label, read_side
from ..result import FORMAT_VERSION, append_line, is_full_disk, plain
from ._analyze import say

#: How often the state is printed, in s.
_STATUS_EVERY = 10.0
_KEYS = (
    "Type m and some text, then Enter, to mark an event; b takes a new baseline, and b tibial left "
    "that of one limb."
)


@contextlib.contextmanager
def going_on(task: str) -> Iterator[None]:
    """Let no failure end the watching. It becomes a note, and the page shows what it has cost."""
    try:
        yield
    except Exception as error:
        if is_full_disk(error):
            warn("Cannot write to the output folder, since the disk is full; free some space.")
        else:
            # The message may quote a file, so a report gets only its kind.
            cause = error.errno and os.strerror(error.errno) if isinstance(error, OSError) else None
            warn(f"The monitor failed to {task} ({cause or type(error).__name__}), and goes on.")
            logger.info("%s", traceback.format_exc())


def _tell(*lines: str) -> None:
    with contextlib.suppress(OSError):  # the page and the log outlive a pipe or a terminal
        say(*lines)


class Watch:
    """Print each event, and put it on disk at once, so that a crash loses nothing."""

    def __init__(
        self, monitoring: monitor.Monitoring, folder: Path, negative_up: bool, notes: list[str]
    ) -> None:
        self.monitoring, self.folder = monitoring, folder
        self.page = monitor.LivePage(folder, monitoring, negative_up)
        #: How many events have been logged.
        self.n_events = 0
        self.notes, self.n_notes, self.shown = notes, 0, time.monotonic()
        #: For each limb: the trend as far as it is logged, and when the limb was last heard.
        self.logged: dict[monitor.Limb, monitor.Trend] = {}
        self.heard: dict[monitor.Limb, float] = {}
        self.stalled: set[monitor.Limb] = set()
        self.refusals: dict[monitor.Limb, str] = {}

    def _time_text(self, time: float | None = None) -> str | None:
        """Write a time, by default the present, by the run's clock if it has one."""
        time = self.monitoring.now if time is None else time
        return monitor.time_of_day(time, self.monitoring.clock) if math.isfinite(time) else None

    def log(self, event: str, text: str, limb: monitor.Limb | None = None, **values: Any) -> None:
        """Append a line. Earlier runs' lines stay."""
        line: dict[str, Any] = {"format_version": FORMAT_VERSION, "event": event}
        line["clock"] = self._time_text(values.get("time")) or f"{datetime.now():%H:%M:%S}"
        line |= {"limb": limb.name} if limb else {}
        self.n_events += 1
        _tell(f"{limb.name.capitalize()}: {text}" if limb else text)
        with going_on("log an event"):
            append_line(self.folder / "events.jsonl", json.dumps(plain(line | values)))

    def start(self, text: str) -> None:
        """Say that monitoring starts."""
        page = self.folder / "live.html"
        self.log("start", f"{text}; open {page}. Ctrl-C stops and writes the report. {_KEYS}")

    def resume(self) -> None:
        """Say that a run goes on, whose events are logged already."""
        self.log("resume", "Going on with the baseline and history of the run that was killed.")
        self.logged = {limb: self._trend(limb) for limb in self.monitoring.monitors}
        self.refusals = dict(self.monitoring.refusals)

    def _trend(self, limb: monitor.Limb) -> monitor.Trend:
        return self.monitoring.dated(monitor.sketch(self.monitoring.monitors[limb], 1)[0])

    def _catch_up(self, limb: monitor.Limb) -> None:
        """Log the baselines, alarms and recoveries that are new, and causes that became clear."""
        trend, was = self._trend(limb), self.logged.get(limb)
        baselines, alarms, recoveries = (
            (was.baselines, was.alarms, was.recoveries) if was else [[]] * 3
        )
        new: list[tuple[Any, str]] = [(alarm, "alarm") for alarm in trend.alarms[len(alarms) :]]
        new += [(recovery, "recovery") for recovery in trend.recoveries[len(recoveries) :]]
        pairs = zip(alarms, trend.alarms, strict=False)
        new += [(now, "cause") for before, now in pairs if before != now]
        if not baselines:
            self.log(
                "baseline", monitor.baseline_text(trend, 0), limb, **asdict(trend.baselines[0])
            )
        for alarm, event in sorted(new, key=lambda pair: (pair[0].index, pair[1])):
            text = f"{alarm.kind} is back" if event == "recovery" else monitor.meaning(alarm)
            when = monitor.describe(alarm, trend.clock, trend.averaged)
            self.log(event, f"{event.upper()} at {when}: {text}", limb, **asdict(alarm))
        for number in range(max(len(baselines), 1), len(trend.baselines)):
            baseline, text = trend.baselines[number], monitor.baseline_text(trend, number)
            ends = monitor.episodes_of(trend, baseline.index)
            ended = [
                e.kind for e in ends if (e.last, e.outcome) == (baseline.index, "new baseline")
            ]
            text += " This ends the alarm, and is no recovery." if ended else ""
            self.log("new baseline", text, limb, **asdict(baseline), ends=ended)
        self.logged[limb] = trend

    def stall(self, limb: monitor.Limb) -> None:
        """Raise the alarm that nothing comes from a limb, unless that is known."""
        if limb in self.stalled:
            return
        self.stalled.add(limb)
        if limb in self.monitoring.monitors:
            self.monitoring.monitors[limb].mark_stalled(self.monitoring.now)
        else:
            text = f"ALARM before the baseline: {monitor.MEANINGS['signal']}"
            self.log("alarm", text, limb, kind="signal")

    def _limbs_named(self, text: str) -> list[monitor.Limb]:
        """Give all limbs, or those of the nerve and the side that a text names."""
        nerve, side = read_label(text)[0], read_side(text)
        if text and not (nerve or side):
            return []
        limbs = [limb for limb in self.monitoring.limbs if nerve in (None, nerve_of(limb.protocol))]
        return [limb for limb in limbs if side in (None, limb.side or side)]

    def obey(self, line: str) -> None:
        """Act on a line that the user has typed."""
        monitoring, (word, _, text) = self.monitoring, line.strip().partition(" ")
        if word.lower() in ("b", "baseline") and (limbs := self._limbs_named(text.strip())):
            monitoring.take_new_baselines(limbs)
            self.refusals = dict(monitoring.refusals)
            names, size = (
                [limb.name for limb in limbs],
                f"{monitoring.n_baseline} {monitoring.items}",
            )
            text = f"Taking a new baseline of {', '.join(names)} from the next {size}."
            self.log("baseline requested", text, limbs=names)
        elif word.lower() in ("m", "mark"):
            text, when = text.strip() or "event", self._time_text()
            monitoring.mark(text, monitoring.now)
            said = f"MARK at {when}: {text}" if when else f"MARK: {text}"
            self.log("mark", said, time=monitoring.now, label=text)
        elif word:
            _tell(_KEYS)

    def step(
        self, batch: monitor.Batch, now: float, typed: deque[str], age: float = 0.0
    ) -> monitor.Batch:
        """Take new data and typed lines at the time ``now``, and give the baselines now complete.

        The data has waited for ``age`` s. Data that cannot be judged counts as not heard.
        """
        monitoring, baselines = self.monitoring, {}
        monitoring.now, moment = now, now if math.isfinite(now) else time.monotonic()
        while typed:
            self.obey(typed.popleft())
        with going_on(f"judge some {monitoring.items}"):
            baselines = monitoring.feed(batch)
            self.heard |= dict.fromkeys(batch, moment - age)
            self.stalled -= set(batch)
        for limb in monitoring.limbs:
            if (refusal := monitoring.refusals.get(limb)) and refusal != self.refusals.get(limb):
                self.log("baseline refused", f"BASELINE REFUSED. {refusal}", limb, cause=refusal)
            if moment - self.heard.setdefault(limb, moment) > monitoring.stall:
                self.stall(limb)
            if limb in monitoring.monitors:
                self._catch_up(limb)
        self.refusals = dict(monitoring.refusals)
        self._show()
        return baselines

    def _show(self) -> None:
        with going_on("draw the page"):  # which then says that it has stopped
            self.page.write(self.stalled, notes=self.notes)
        _tell(*(f"Note: {note}" for note in self.notes[self.n_notes :]))
        self.n_notes = len(self.notes)
        if time.monotonic() - self.shown > _STATUS_EVERY:
            self.shown = time.monotonic()
            for limb in self.monitoring.limbs:
                _, words, line = monitor.limb_state(self.monitoring, limb, limb in self.stalled)
                _tell(f"{limb.name.capitalize()}: {words}; {line}".removesuffix("; "))

    def end(self) -> None:
        """Mark the page as ended."""
        with going_on("draw the page"):
            self.page.write(self.stalled, ended=True, notes=self.notes)


@contextlib.contextmanager
def signals() -> Iterator[list[int]]:
    """List Ctrl-C and requests to end as they come, so that no update is cut short."""
    caught: list[int] = []
    is_main = threading.current_thread() is threading.main_thread()
    names = ("SIGINT", "SIGTERM", "SIGHUP") if is_main else ()  # the last: a terminal is closed
    numbers = [getattr(signal, name) for name in names if hasattr(signal, name)]
    numbers = [n for n in numbers if n == signal.SIGINT or signal.getsignal(n) != signal.SIG_IGN]
    before = {number: signal.signal(number, lambda n, _: caught.append(n)) for number in numbers}
    try:
        yield caught
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def listen() -> deque[str]:
    """Give a queue of the lines that the user types."""
    typed: deque[str] = deque()

    def read() -> None:
        with contextlib.suppress(OSError, ValueError, AttributeError):
            # Unbuffered, since a thread that waits on the buffer would block Python's exit.
            rest, source, encoding = b"", sys.stdin.fileno(), sys.stdin.encoding
            while text := os.read(source, 4096):
                *lines, rest = (rest + text).split(b"\n")
                typed.extend(line.decode(encoding, "replace") for line in lines)
            typed.append(rest.decode(encoding, "replace"))

    if hasattr(signal, "SIGTTIN") and threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGTTIN, signal.SIG_IGN)  # reading must not stop a background job
    threading.Thread(target=read, daemon=True).start()
    return typed
