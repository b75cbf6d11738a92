"""``mne-sep monitor``, on a stream, a growing export, a file, or a folder of past operations."""

import contextlib
import math
import signal
import time
from argparse import Namespace
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import asdict
from datetime import datetime
from pathlib import Path
from typing import Any

from .. import monitor
from .._log import collect_notes, warn
from .._threads import one_core
from ..cohort import monitor_operations, operations_summary
from ..io import is_folder, recording_name
from ..protocols import read_label
from ..recording import check_delay
from ..result import DISCLAIMER
from ._analyze import protocol_of, say, say_outcome, text_options
from ._watch import Watch, going_on, listen, signals

#: How often new samples are taken and the page is written, in s. Each turn has a fixed cost, and
#: this still keeps the page less than 2 s behind.
_TICK = 0.8
#: What a killed run needs is saved at every event, and else this often, in s.
_SAVE_EVERY = 2.0
_LOCK = ".mne_sep_lock"


def _remove_if_unused(folder: Path) -> None:
    with contextlib.suppress(OSError):
        if {path.name for path in folder.iterdir()} <= {_LOCK}:
            (folder / _LOCK).unlink(missing_ok=True)
            folder.rmdir()


@contextlib.contextmanager
def _alone_in(folder: Path) -> Iterator[None]:
    """Keep other monitors out of a folder. The system frees the lock if this one is killed."""
    import filelock  # which is slow to load, and which no other command needs

    with contextlib.ExitStack() as stack:
        if not folder.exists():
            stack.callback(_remove_if_unused, folder)
        try:
            folder.mkdir(parents=True, exist_ok=True)
            stack.enter_context(filelock.FileLock(folder / _LOCK, timeout=0))
        except filelock.Timeout:
            raise ValueError(
                f"Another monitor is running in {folder}; stop it, or give this one its own --out."
            ) from None
        except (OSError, NotImplementedError):
            warn("The output folder cannot be locked; see that no other monitor uses it.")
        yield


def _choice(args: Namespace, stated: str | None = None) -> monitor.Choice:
    """Give what the options say of the limbs. ``stated`` is the limb in an export's header."""
    own = args.nerve or args.protocol or args.window or args.electrodes
    if args.limb and (own or args.side or args.event):
        raise ValueError("--limb replaces --nerve, --side, --event and --electrodes; omit those.")
    if args.limb:
        return monitor.Choice(limbs=dict(args.limb))
    protocol = protocol_of(args, args.nerve or read_label(stated or "")[0]) if own else None
    return monitor.Choice(protocol=protocol, side=args.side, event=args.event)


def _shaping(args: Namespace) -> dict[str, Any]:
    """Give the options that decide what a sweep holds, and how it is read."""
    protocol = _choice(args).protocol
    options = {f"--{name}": getattr(args, name) for name in ("rate", "markers", "side", "event")}
    options |= {"--delay": args.delay or 0.0, "--limb": sorted(args.limb or ())}
    return options | {"the protocol": protocol and asdict(protocol), "reading": text_options(args)}


def _watch(args: Namespace, monitoring: monitor.Monitoring, notes: list[str]) -> Watch:
    if args.stall is not None:
        monitoring.stall = args.stall
    return Watch(monitoring, args.out, args.negative_up, notes)


def _report(args: Namespace, watch: Watch) -> None:
    """End the page, write the files, and print the outcome."""
    watch.end()
    lines = monitor.save_run(watch.monitoring, args.out, watch.notes, args.negative_up, args.limb)
    say_outcome(lines, watch.notes, args.out)


def _ticks(args: Namespace, caught: list[int]) -> Iterator[None]:
    """Wait for each turn, until it is time to stop."""
    start = time.monotonic()
    while not caught and time.monotonic() - start < (args.duration or math.inf):
        time.sleep(_TICK - (time.monotonic() - start) % _TICK)
        yield


def _resume(args: Namespace, watch: Watch, store: monitor.Store, typed: deque[str]) -> float:
    """Go on with a run that was killed, if there is one, and give the time that it has reached."""
    reached = store.load(watch.monitoring)
    if reached is None:
        store.clear()
    elif args.new_baseline:
        typed.append("baseline")
    return reached or 0.0


def _keep_watch(
    args: Namespace,
    watch: Watch,
    store: monitor.Store,
    ticks: Iterator[None],
    caught: list[int],
    step: Callable[[], monitor.Batch],
) -> None:
    """Take a step at each tick and keep the run on disk. At the end, report."""
    saved: tuple[int, float] | None = None
    for _ in ticks:
        with going_on("take a step"):
            for limb, baseline in step().items():
                store.keep_baseline(limb, baseline)
        if (due := (watch.n_events, time.monotonic() // _SAVE_EVERY)) != saved:
            saved = due
            with going_on("save its state"):
                store.save(watch.monitoring, watch.monitoring.now)
    with going_on("save its state"):
        store.save(watch.monitoring, watch.monitoring.now)
    _report(args, watch)
    # Only the user ends a run for good, and only once its report is written.
    if set(caught) <= {signal.SIGINT}:
        store.clear()


def _follow_stream(args: Namespace, notes: list[str]) -> None:
    """Follow a stream until it is time to stop, and report."""
    limbs = monitor.choose_limbs([], "", _choice(args))
    monitoring = monitor.Monitoring(limbs, args.n_baseline, args.method, patient=True)
    say(DISCLAIMER)
    with (
        signals() as caught,
        _alone_in(args.out),
        contextlib.closing(monitor.Streams(args.lsl, args.markers)) as streams,
    ):
        info, names = streams.info, [[limb.name, limb.event] for limb in limbs]
        key = [args.lsl, info["ch_names"], info["sfreq"], names, args.method]
        options = _shaping(args) | {"the channels' types": info.get_channel_types()}
        watch, typed = _watch(args, monitoring, notes), listen()
        store = monitor.Store(args.out, key, options)
        monitoring.now = _resume(args, watch, store, typed)
        monitoring.clock = monitor.seconds_of_day(datetime.now()) - monitoring.now
        live = monitor.Live(info, limbs, args.rate, args.delay or 0.0, monitoring.now)
        watch.start(f"Following {args.lsl}")
        if monitoring.now:
            watch.resume()
        heard = time.monotonic()

        def step() -> monitor.Batch:
            nonlocal heard
            batch: monitor.Batch = {}
            with going_on("read the stream"):
                data, stamps = streams.pull(live.triggers)
                live.mark(streams.markers())
                if len(stamps):
                    live.add(data, stamps, time.monotonic() - heard)
                    heard = time.monotonic()
                batch = live.cut()
            return watch.step(batch, live.total / live.sfreq + time.monotonic() - heard, typed)

        _keep_watch(args, watch, store, _ticks(args, caught), caught, step)


def _follow_export(args: Namespace, notes: list[str]) -> None:
    """Follow a file of averages until it is time to stop, and report."""
    export = monitor.Export(args.file, text_options(args), _choice(args))
    monitoring = monitor.Monitoring([], args.n_baseline, args.method, patient=True, averaged=True)
    monitoring.now = math.nan
    say(DISCLAIMER)
    with signals() as caught, _alone_in(args.out):
        watch, typed, ticks = _watch(args, monitoring, notes), listen(), _ticks(args, caught)
        watch.start("Following the export")
        waiting: monitor.Batch = {}
        for _ in ticks:
            with going_on("read the export"):
                waiting = export.look()
            if waiting:
                break
            watch.step({}, math.nan, deque())
        if export.playback is None:
            watch.end()
            raise ValueError(f"No average was read from the export. {export.fault}")
        monitoring.keep_up_with(export.playback)
        store = monitor.Store(args.out, [export.identity, args.method], _shaping(args))
        if _resume(args, watch, store, typed):
            watch.resume()
        waiting = {limb: own[monitoring.n_judged(limb) :] for limb, own in waiting.items()}

        def step() -> monitor.Batch:
            nonlocal waiting
            batch, waiting = {limb: own for limb, own in waiting.items() if own}, {}
            with going_on("read the export"):
                batch = batch or export.look()
            assert export.playback is not None
            monitoring.keep_up_with(export.playback)
            for limb in monitoring.limbs if export.is_broken else ():
                watch.stall(limb)
            return watch.step(batch, export.now, typed, time.time() - export.written)

        _keep_watch(args, watch, store, ticks, caught, step)


def _replay(args: Namespace, notes: list[str]) -> None:
    """Run through a file, at once or at a given speed, and report."""
    inst = monitor.read_series(args.file, text_options(args), args.n_baseline)
    choice = _choice(args, inst[0].info["description"] if isinstance(inst, list) else None)
    playback = monitor.Playback(inst, recording_name(args.file), choice, args.rate)
    monitoring = monitor.Monitoring.of(playback, args.n_baseline, args.method)
    watch = _watch(args, monitoring, notes)
    with _alone_in(args.out):
        if not args.speed:
            monitoring.play(playback, args.delay)
            monitoring.check()
        else:
            with signals() as caught:
                start, typed = None, listen()
                for elapsed, now, batch in playback.batches(args.delay, _TICK * args.speed):
                    if start is None:  # only now have the stimuli been found
                        start, monitoring.now = time.monotonic(), now - elapsed
                        watch.start("Replaying the file")
                    time.sleep(max(start + elapsed / args.speed - time.monotonic(), 0))
                    watch.step(batch, now, typed)
                    if caught or time.monotonic() - start > (args.duration or math.inf):
                        break
        _report(args, watch)


def _review(args: Namespace) -> int:
    """Run through each recording of a folder, and write one table."""
    if args.speed or args.follow:
        raise ValueError("--speed and --follow are for one file; leave them out for a folder.")
    options = {name: getattr(args, name) for name in ("n_baseline", "method", "rate", "delay")}
    options |= text_options(args) | {"choice": _choice(args), "negative_up": args.negative_up}
    with _alone_in(args.out):
        operations = monitor_operations(args.file, args.out, options, args.jobs)
    say_outcome(operations_summary(operations), operations.notes, args.out)
    say(f"Table: {args.out / 'operations.csv'}")
    return int(bool(operations.failed))


def run_monitor(args: Namespace) -> int:
    """Monitor a stream, a file or a folder, and write the report."""
    check_delay(args.delay)
    if args.speed is not None and (args.lsl or args.follow or not args.speed > 0):
        raise ValueError("--speed replays a finished file, and is above 0; 1 is real speed.")
    if args.lsl and args.follow:
        raise ValueError("--follow is for a file of averages; a stream is followed without it.")
    with collect_notes() as notes, one_core():
        if args.lsl:
            _follow_stream(args, notes)
        elif is_folder(args.file):
            return _review(args)
        elif args.follow:
            _follow_export(args, notes)
        else:
            _replay(args, notes)
    return 0
