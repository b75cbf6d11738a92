"""``mne-sep monitor``."""

from __future__ import annotations

import contextlib
import json
import os
import signal
import threading
import time
from argparse import Namespace
from collections.abc import Iterator
from dataclasses import asdict
from datetime import datetime
from pathlib import Path
from typing import Any

import mne
import numpy as np

from .._log import collect_notes
from .._output import DISCLAIMER, FORMAT_VERSION
from ..io._any import read_recording
from ..monitor._feeds import follow, replay
from ..monitor._monitor import Monitor, track_sep
from ..monitor._trend import Trend, describe
from ..prepare._epochs import nerve_hints
from ..prepare._select import select_condition
from ..protocols import Protocol, get_protocol, read_label
from ..report._monitoring import MEANINGS, save_trend, summary
from ._analyze import say, text_options

_STATUS_EVERY = 10.0  # seconds


class Log:
    """Print each event, and put it on disk at once, so that a crash loses nothing."""

    def __init__(self, path: Path) -> None:
        self.path, self.seen = path, {"alarm": 0, "recovery": 0}

    def write(self, event: str, text: str, **values: Any) -> None:
        """Append a line. Earlier runs' lines stay."""
        line = {
            "format_version": FORMAT_VERSION,
            "event": event,
            "clock": f"{datetime.now():%H:%M:%S}",
        }
        self.path.parent.mkdir(parents=True, exist_ok=True)
        with self.path.open("a", encoding="utf-8") as file:
            file.write(json.dumps(line | values) + "\n")
            file.flush()
            os.fsync(file.fileno())
        say(text)

    def catch_up(self, monitor: Monitor) -> None:
        """Write the alarms and recoveries that are new."""
        lists = {"alarm": monitor._alarms, "recovery": monitor._recoveries}
        new = [(one, event) for event, items in lists.items() for one in items[self.seen[event] :]]
        for one, event in sorted(new, key=lambda pair: (pair[0].index, pair[1])):
            text = MEANINGS[one.kind] if event == "alarm" else f"{one.kind} is back"
            self.write(
                event, f"{event.upper()} at {describe(one, None, False)}: {text}", **asdict(one)
            )
        self.seen = {event: len(items) for event, items in lists.items()}


class Session:
    """Gather a baseline from sweeps as they come, and then monitor them."""

    def __init__(self, args: Namespace, protocol: Protocol) -> None:
        self.args, self.protocol = args, protocol
        self.size = 500 if args.n_baseline is None else args.n_baseline
        self.parts: list[mne.BaseEpochs] = []
        self.monitor: Monitor | None = None

    def feed(self, epochs: mne.BaseEpochs) -> None:
        """Take the next sweeps."""
        if self.monitor is None:
            self.parts.append(epochs)
            if sum(map(len, self.parts)) < self.size:
                return
            data = np.concatenate([part.get_data(copy=False) for part in self.parts])
            events = np.concatenate([part.events for part in self.parts])
            joined = mne.EpochsArray(data, epochs.info, events, epochs.tmin, proj=False)
            options = {"side": self.args.side, "method": self.args.method}
            self.monitor = Monitor(joined[: self.size], self.protocol, **options)
            self.parts, epochs = [], joined[self.size :]
        self.monitor.update(epochs)

    def trend(self) -> Trend:
        """Give the outcome."""
        if self.monitor is None:
            raise ValueError(
                f"Only {sum(map(len, self.parts))} sweeps came, and the baseline takes "
                f"{self.size}; check the stimulation, or lower --n-baseline."
            )
        return self.monitor.trend

    def status(self) -> str:
        """Say how things stand."""
        if self.monitor is None:
            return f"Baseline: {sum(map(len, self.parts))} of {self.size} sweeps"
        trend = self.monitor.trend
        text = f"Sweep {len(trend.gain)}: {trend.status}"
        if np.isfinite(trend.gain[-1]) and "signal" not in trend.status:
            text += f", amplitude {trend.gain[-1]:.0%}"
            text += f", latency {1e3 * trend.latency[-1]:.1f} ms" * bool(
                np.isfinite(trend.latency[-1])
            )
        return text


@contextlib.contextmanager
def _until_stopped() -> Iterator[threading.Event]:
    """Turn Ctrl-C and a request to end into a flag, so that no update is cut short."""
    stop = threading.Event()
    numbers = (
        (signal.SIGINT, signal.SIGTERM)
        if threading.current_thread() is threading.main_thread()
        else ()
    )
    before = {number: signal.signal(number, lambda *_: stop.set()) for number in numbers}
    try:
        yield stop
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _live(args: Namespace, protocol: Protocol) -> Trend:
    """Follow a stream until it is time to stop."""
    session, log = Session(args, protocol), Log(args.out / "events.jsonl")
    say(DISCLAIMER)
    start = heard = shown = last = None
    feed = follow(args.lsl, protocol, args.side, args.event, args.rate, args.delay or 0.0)
    with _until_stopped() as stop, contextlib.closing(feed):
        for epochs in feed:
            now = time.monotonic()
            if start is None:
                start = heard = shown = now
                log.write("start", f"Following {args.lsl}; Ctrl-C stops and writes the report.")
            if epochs is not None:
                waiting, heard = session.monitor is None, now
                last = float(epochs.events[-1, 0] / epochs.info["sfreq"])
                session.feed(epochs)
                if waiting and session.monitor is not None:
                    log.write("baseline", summary(session.trend())[1])
            elif heard is not None and now - heard > args.stall:
                if session.monitor is not None:
                    session.monitor.mark_stalled((last or 0) + now - heard)
                else:
                    log.write(
                        "alarm", f"ALARM before the baseline: {MEANINGS['signal']}", kind="signal"
                    )
                heard = None
            if session.monitor is not None:
                log.catch_up(session.monitor)
            if now - (shown or 0) > _STATUS_EVERY:
                shown = now
                say(session.status())
            if stop.is_set() or now - start > (args.duration or np.inf):
                break
    return session.trend()


def _protocol(args: Namespace, description: str | None = None) -> Protocol:
    """Take the nerve from the options, or from a machine's export."""
    nerve = args.nerve or read_label(description or "")[0]
    if nerve is None:
        raise ValueError("The nerve is not known; give --nerve median, ulnar or tibial.")
    return get_protocol(nerve)


def _replay(args: Namespace) -> Trend:
    """Run through a file."""
    inst = read_recording(args.file, **text_options(args))
    protocol = _protocol(args, (inst[0] if isinstance(inst, list) else inst).info["description"])
    if isinstance(inst, mne.io.BaseRaw):
        session = Session(args, protocol)
        for epochs in replay(inst, protocol, args.side, args.event, args.rate, args.delay or 0.0):
            session.feed(epochs)
        return session.trend()
    if not isinstance(inst, list):
        inst = select_condition(inst, args.event, nerve_hints(protocol, args.side))
    size = args.n_baseline if args.n_baseline is not None else 5 if isinstance(inst, list) else 500
    return track_sep(inst, protocol, n_baseline=size, side=args.side, method=args.method)


def run_monitor(args: Namespace) -> int:
    """Monitor a file or a stream, and write the report."""
    with collect_notes() as notes:
        trend = _live(args, _protocol(args)) if args.lsl else _replay(args)
    save_trend(trend, args.out, notes)
    say(
        *summary(trend), *(f"Note: {note}" for note in notes), f"Report: {args.out / 'report.html'}"
    )
    return 0
