"""The command's arguments, and how it ends."""

import argparse
import sys
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NoReturn

import mne

from .._log import show_progress
from .._version import __version__
from ..monitor import METHODS
from ..protocols import PROTOCOLS, SIDES, limb_name, parse_limb
from ..result import DISCLAIMER
from ._analyze import run_agreement, run_analyze, run_examine
from ._demo import run_demo
from ._monitor import run_monitor


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        """End with one sentence, not with the whole usage."""
        self.exit(2, f"mne-sep: {message}; see {self.prog} --help.\n")


def _limb(text: str) -> tuple[str, str]:
    event, _, limb = text.rpartition("=")
    try:
        if event:
            protocol, side = parse_limb(limb)
            return event, limb_name(protocol.name, side)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"write it as in 1=median:right, not {text!r}")


def _conditions(text: str) -> str | list[str]:
    return [part.strip() for part in text.split(",") if part.strip()] if "," in text else text


def _electrodes(text: str) -> list[str]:
    return text.split(",", 1)


def _window(text: str) -> tuple[str, list]:
    try:
        name, window = text.split("=", 1)
        start, stop, *place = window.split(":", 2)
        places = [[part.strip() for part in own.split(",")] for own in place]
        return name.strip(), [float(start), float(stop), *places]
    except ValueError:
        raise argparse.ArgumentTypeError(f"write it as in N20=20:45, not {text!r}") from None


def _adder(parser: Any) -> Callable[..., None]:
    """Give a function that adds an argument: its name, its value's type and name, and its help.

    One of the type ``bool`` is a switch.
    """

    def add(name: str, kind: Any, value: str | None, text: str, **options: Any) -> None:
        options |= {"action": "store_true"} if kind is bool else {"type": kind, "metavar": value}
        parser.add_argument(name, help=text, **options)

    return add


def _add_one_limb(parser: argparse.ArgumentParser) -> None:
    add = _adder(parser)
    add("--nerve", str.lower, None, "the stimulated nerve", choices=PROTOCOLS)
    add("--protocol", str, "NAME|FILE", "in place of --nerve: a protocol's name, or a TOML file")
    text = "a wave's window in ms, as in N20=20:45, or a new wave, as in P300=250:600:Pz,CPz"
    add("--window", _window, "WAVE=START:STOP[:PLACE]", text, action="append")
    add("--side", str.lower, None, "the stimulated side (default: from the data)", choices=SIDES)
    text = "the channels that show the cortex, where their names do not tell, as in a rat"
    add("--electrodes", _electrodes, "ACTIVE[,REFERENCE]", text)
    add("--event", str, None, "the trigger code, annotation or condition of the stimulus")


def _add_out(parser: argparse.ArgumentParser, out: str) -> None:
    _adder(parser)("--out", Path, "DIR", f"where to write (default: {out})", default=Path(out))


def _add_shared(parser: argparse.ArgumentParser, out: str) -> None:
    add = _adder(parser)
    text = "one of several limbs, as in 1=median:right; repeat it (default: from the labels)"
    add("--limb", _limb, "EVENT=NERVE:SIDE", text, action="append")
    add("--negative-up", bool, None, "draw waveforms with negative upward")
    _add_out(parser, out)
    add("--rate", float, "HZ", "the stimulus rate, to help find artifacts")
    add("--delay", float, "S", "seconds from each trigger to its stimulus")
    add("--verbose", bool, None, "log each step")
    add = _adder(parser.add_argument_group("text files"))
    add("--sfreq", float, "HZ", "the sampling rate")
    add("--unit", str, None, "V, mV, uV or nV")
    add("--tmin", float, "S", "the time of the first sample, in seconds")
    add("--ch-name", str, "NAME", "the derivation, such as C3-Fz")
    add("--sweeps", str, None, "how the sweeps lie in the table", choices=("rows", "columns"))


def _add_tables(parser: argparse.ArgumentParser) -> None:
    add = _adder(parser)
    text = "a reader's marks, as the report saves them (default: corrections.csv beside it)"
    add("--corrections", Path, "FILE", text, action="append")
    add("--write-norms", Path, "FILE", "write a study of healthy people as norms")
    text = "the people's heights and ages (default: participants.tsv or .csv among the files)"
    add("--participants", Path, "FILE", text)


def _add_analyze(parser: argparse.ArgumentParser) -> None:
    add = _adder(parser)
    add("files", Path, "FILE", "a recording; or several, a folder or a BIDS root", nargs="+")
    _add_one_limb(parser)
    _add_shared(parser, "mne-sep-results")
    add("--alpha", float, None, "the false-alarm rate (default: 0.05)", default=0.05)
    add("--no-localize", bool, None, "do not localize the source")
    add("--task", str, "NAME[,NAME]", "the BIDS tasks to use (default: those with the stimuli)")
    add("--dry-run", bool, None, "only show which recordings and events would be used")
    add("--jobs", int, "N", "recordings at a time; -1 for all cores", default=1)
    add("--scheduler", str, "ADDRESS", "run on the Dask cluster at this address")
    add("--derivative", bool, None, "also write a BIDS root's results as a derivative")
    add("--late", bool, None, "measure the later components too, up to the N140")
    _add_tables(parser)
    add = _adder(parser.add_argument_group("the person's own head, in place of the template"))
    add("--subject", str, "NAME", "a FreeSurfer subject with BEM surfaces")
    add("--subjects-dir", Path, "DIR", "its folder (default: SUBJECTS_DIR)")
    add("--trans", str, "FILE", "the coregistration, from mne coreg")
    add("--skull", float, "S/M", "the skull's conductivity (default: 0.0042)")
    add = _adder(parser.add_argument_group("experiments"))
    text = "the conditions: event, session, task, run, a column, or names as in attend,ignore"
    add("--by", _conditions, "WHAT", text)
    add("--groups", str, "COLUMN", "the groups in participants.tsv (default: group)")
    text = "what to test and correct over, as in 'N20-P25,N140 mean' (default: all)"
    add("--measures", _conditions, "NAME[,NAME]", text)
    parser.set_defaults(run=run_analyze)


def _add_examine(parser: argparse.ArgumentParser) -> None:
    add = _adder(parser)
    add("files", Path, "FILE", "one person's file or files, or a folder of patients", nargs="+")
    add("--protocol", str, "NAME|FILE", "the protocol of all limbs, such as neonatal")
    _add_shared(parser, "mne-sep-examination")
    add("--alpha", float, None, "the false-alarm rate (default: 0.05)", default=0.05)
    add("--norms", Path, "FILE", "your laboratory's table of means and SDs")
    add("--height", float, "CM", "the person's height, for the norms")
    add("--age", float, "YEARS", "the person's age, for the norms")
    _add_tables(parser)
    add("--jobs", int, "N", "patients at a time; -1 for all cores", default=1)
    parser.set_defaults(run=run_examine)


def _add_agreement(parser: argparse.ArgumentParser) -> None:
    _adder(parser)("files", Path, "READER", "a reader's corrections, or a folder of them", nargs=2)
    _add_out(parser, "mne-sep-agreement")
    parser.set_defaults(run=run_agreement, verbose=False, negative_up=False)


def _add_monitor(parser: argparse.ArgumentParser) -> None:
    add = _adder(parser.add_mutually_exclusive_group(required=True))
    add("file", Path, "FILE", "a recording to replay, or a folder of past operations", nargs="?")
    add("--lsl", str, "NAME", "a Lab Streaming Layer stream to follow")
    _add_one_limb(parser)
    _add_shared(parser, "mne-sep-monitor")
    add = _adder(parser)
    add("--n-baseline", int, "N", "the baseline (default: 500 sweeps or 5 averages)")
    add("--method", str, None, "the rule (default: template)", choices=METHODS, default="template")
    add("--duration", float, "S", "stop after this long (default: at Ctrl-C)")
    add("--stall", float, "S", "alarm after this long without data (default: 5; averages 900)")
    add("--follow", bool, None, "follow a file of averages that is still being written")
    add("--speed", float, "X", "replay a file at X times real speed, on the live page")
    add("--markers", str, "NAME", "the stream of markers (default: any that is found)")
    add("--new-baseline", bool, None, "going on after a kill, take a new baseline")
    add("--jobs", int, "N", "a folder's files at a time; -1 for all cores", default=1)
    parser.set_defaults(run=run_monitor)


def _parser() -> argparse.ArgumentParser:
    description = "Somatosensory evoked potentials and fields."
    parser = _Parser(prog="mne-sep", description=description, epilog=DISCLAIMER)
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(
        required=True, metavar="{demo,analyze,examine,agreement,monitor}"
    )
    command = commands.add_parser
    demo = command("demo", help="analyse simulated recordings, offline")
    _add_out(demo, "mne-sep-demo")
    demo.set_defaults(run=run_demo, verbose=False)
    _add_analyze(command("analyze", help="verdict, peaks and source of recordings"))
    _add_examine(command("examine", help="both sides and every level, on a page for each person"))
    _add_agreement(command("agreement", help="how well two readers' corrections agree"))
    _add_monitor(command("monitor", help="follow a response over time, from a file or live"))
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command.

    Parameters
    ----------
    argv : list of str | None
        The arguments. None takes those of the process.

    Returns
    -------
    int
        0 when done, 1 when some recordings of a study failed, 2 for a mistake in the
        input, and 130 when interrupted.
    """
    args = _parser().parse_args(argv)
    # A terminal that lacks "µ" must not end the run.
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="replace")
    try:
        with (
            mne.use_log_level("info" if args.verbose else "error"),
            warnings.catch_warnings(),
            show_progress(),
        ):
            warnings.simplefilter("ignore")  # ours are printed as notes
            if args.out.exists() and not args.out.is_dir():
                raise ValueError(f"{args.out} is a file; give a folder as --out.")
            if len(dict(limbs := getattr(args, "limb", None) or [])) < len(limbs):
                raise ValueError("Each limb needs one event of its own; check --limb.")
            return args.run(args)
    except (ValueError, OSError, ImportError, MemoryError) as error:
        text = " ".join(str(error).split())
        if isinstance(error, OSError) and error.filename:
            cause = f"Cannot use {error.filename} ({error.strerror})"
            text = f"{cause}; check the path and its permissions."
        elif isinstance(error, OSError) and error.strerror:
            text = error.strerror
        elif isinstance(error, MemoryError):
            text = "Out of memory; crop the recording, or use fewer --jobs."
        sys.stderr.write(f"mne-sep: {text}\n")
        return 2
    except KeyboardInterrupt:
        sys.stderr.write("mne-sep: Interrupted; run it again to go on.\n")
        return 130
