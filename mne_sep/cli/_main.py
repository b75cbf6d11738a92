"""The command's arguments, and how it ends."""

import argparse
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

import mne

from .._log import show_progress
from .._version import __version__
from ..monitor import METHODS
from ..protocols import PROTOCOLS, SIDES, limb_name, parse_limb
from ..result import DISCLAIMER
from ._analyze import run_analyze, run_examine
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


def _add_one_limb(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--nerve", choices=PROTOCOLS, type=str.lower, help="the stimulated nerve")
    add(
        "--side", choices=SIDES, type=str.lower, help="the stimulated side (default: from the data)"
    )
    add(
        "--electrodes",
        type=lambda text: text.split(",", 1),
        metavar="ACTIVE[,REFERENCE]",
        help="the channels that show the cortex, where their names do not tell, as in a rat",
    )
    add("--event", help="the trigger code, annotation or condition of the stimulus")


def _add_shared(parser: argparse.ArgumentParser, out: str) -> None:
    add = parser.add_argument
    add(
        "--limb",
        type=_limb,
        action="append",
        metavar="EVENT=NERVE:SIDE",
        help="one of several limbs, as in 1=median:right; repeat it (default: from the labels)",
    )
    add("--negative-up", action="store_true", help="draw waveforms with negative upward")
    add(
        "--out",
        type=Path,
        default=Path(out),
        metavar="DIR",
        help=f"where to write (default: {out})",
    )
    add("--rate", type=float, metavar="HZ", help="the stimulus rate, to help find artifacts")
    add("--delay", type=float, metavar="S", help="seconds from each trigger to its stimulus")
    add("--verbose", action="store_true", help="log each step")
    add = parser.add_argument_group("text files").add_argument
    add("--sfreq", type=float, metavar="HZ", help="the sampling rate")
    add("--unit", help="V, mV, uV or nV")
    add("--tmin", type=float, metavar="S", help="the time of the first sample, in seconds")
    add("--ch-name", metavar="NAME", help="the derivation, such as C3-Fz")
    add("--sweeps", choices=("rows", "columns"), help="how the sweeps lie in the table")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="mne-sep", description="Somatosensory evoked potentials and fields.", epilog=DISCLAIMER
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(required=True, metavar="{demo,analyze,examine,monitor}")

    demo = commands.add_parser("demo", help="analyse simulated recordings, offline")
    demo.add_argument(
        "--out",
        type=Path,
        default=Path("mne-sep-demo"),
        metavar="DIR",
        help="where to write (default: mne-sep-demo)",
    )
    demo.set_defaults(run=run_demo, verbose=False)

    analyze = commands.add_parser("analyze", help="verdict, peaks and source of recordings")
    add = analyze.add_argument
    add(
        "files",
        nargs="+",
        type=Path,
        metavar="FILE",
        help="a recording; or several, a folder or a BIDS root",
    )
    _add_one_limb(analyze)
    _add_shared(analyze, "mne-sep-results")
    add("--alpha", type=float, default=0.05, help="the false-alarm rate (default: 0.05)")
    add("--no-localize", action="store_true", help="do not localize the source")
    add("--jobs", type=int, default=1, metavar="N", help="recordings at a time; -1 for all cores")
    add("--scheduler", metavar="ADDRESS", help="run on the Dask cluster at this address")
    add(
        "--derivative", action="store_true", help="also write a BIDS root's results as a derivative"
    )
    add("--write-norms", type=Path, metavar="FILE", help="write a study of healthy people as norms")
    add("--late", action="store_true", help="measure the later components too, up to the N140")
    add(
        "--corrections", type=Path, metavar="FILE", help="your marks (default: DIR/corrections.csv)"
    )
    add = analyze.add_argument_group("the person's own head, in place of the template").add_argument
    add("--subject", metavar="NAME", help="a FreeSurfer subject with BEM surfaces")
    add("--subjects-dir", type=Path, metavar="DIR", help="its folder (default: SUBJECTS_DIR)")
    add("--trans", metavar="FILE", help="the coregistration, from mne coreg")
    add("--skull", type=float, metavar="S/M", help="the skull's conductivity (default: 0.0042)")
    add = analyze.add_argument_group("experiments").add_argument
    add(
        "--by",
        type=lambda text: (
            [part.strip() for part in text.split(",") if part.strip()] if "," in text else text
        ),
        metavar="WHAT",
        help="the conditions: event, session, task, run, a column, or names as in attend,ignore",
    )
    add("--groups", metavar="COLUMN", help="the groups in participants.tsv (default: group)")
    analyze.set_defaults(run=run_analyze)

    examine = commands.add_parser(
        "examine", help="both sides and every level of one person, on one page"
    )
    add = examine.add_argument
    add(
        "files",
        nargs="+",
        type=Path,
        metavar="FILE",
        help="one file with all limbs, or one for each",
    )
    _add_shared(examine, "mne-sep-examination")
    add("--alpha", type=float, default=0.05, help="the false-alarm rate (default: 0.05)")
    add("--norms", type=Path, metavar="FILE", help="your laboratory's table of means and SDs")
    add("--height", type=float, metavar="CM", help="the person's height, for the norms")
    add("--age", type=float, metavar="YEARS", help="the person's age, for the norms")
    examine.set_defaults(run=run_examine)

    monitor = commands.add_parser(
        "monitor", help="follow a response over time, from a file or live"
    )
    source = monitor.add_mutually_exclusive_group(required=True)
    source.add_argument("file", nargs="?", type=Path, metavar="FILE", help="a recording to replay")
    source.add_argument("--lsl", metavar="NAME", help="a Lab Streaming Layer stream to follow")
    _add_one_limb(monitor)
    _add_shared(monitor, "mne-sep-monitor")
    add = monitor.add_argument
    add(
        "--n-baseline",
        type=int,
        metavar="N",
        help="the baseline (default: 500 sweeps or 5 averages)",
    )
    add("--method", choices=METHODS, default="template", help="the rule (default: template)")
    add(
        "--duration",
        type=float,
        metavar="S",
        help="stop a stream after this long (default: at Ctrl-C)",
    )
    add(
        "--stall",
        type=float,
        default=5.0,
        metavar="S",
        help="alarm after this long without a sweep (default: 5)",
    )
    add(
        "--speed",
        type=float,
        metavar="X",
        help="replay a file at X times real speed, on the live page",
    )
    add("--markers", metavar="NAME", help="the stream of markers (default: any that is found)")
    add("--new-baseline", action="store_true", help="going on after a kill, take a new baseline")
    monitor.set_defaults(run=run_monitor)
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
            text = (
                f"Cannot use {error.filename} ({error.strerror}); check the path and its "
                "permissions."
            )
        elif isinstance(error, OSError) and error.strerror:
            text = error.strerror
        elif isinstance(error, MemoryError):
            text = "Out of memory; crop the recording, or use fewer --jobs."
        sys.stderr.write(f"mne-sep: {text}\n")
        return 2
    except KeyboardInterrupt:
        sys.stderr.write("mne-sep: Interrupted; run it again to go on.\n")
        return 130
