"""``mne-sep analyze``."""

import sys
from argparse import Namespace

from ..analysis import analyze
from ..cohort import analyze_study
from ..cohort._inputs import is_folder
from ..io._any import TEXT_OPTIONS
from ..report import _group, _recording


def say(*lines: str) -> None:
    """Print lines at once, also into a pipe."""
    sys.stdout.write("".join(f"{line}\n" for line in lines))
    sys.stdout.flush()


def text_options(args: Namespace) -> dict:
    """Give the options for text files that were set."""
    return {name: getattr(args, name) for name in TEXT_OPTIONS if getattr(args, name) is not None}


def run_analyze(args: Namespace) -> int:
    """Analyse one recording, or several as a study."""
    options = {name: getattr(args, name) for name in ("side", "event", "rate", "delay", "alpha")}
    options |= text_options(args) | {"head": not args.no_localize}
    if len(args.files) > 1 or is_folder(args.files[0]) or args.scheduler:
        study = analyze_study(
            args.files, args.out, args.nerve, jobs=args.jobs, scheduler=args.scheduler, **options
        )
        say(*_group.summary(study), f"Report: {args.out / 'report.html'}")
        return int(bool(study.failed))
    if args.nerve is None:
        raise ValueError("The nerve is not known; give --nerve median, ulnar or tibial.")
    analysis = analyze(args.files[0], args.nerve, **options)
    analysis.save(args.out)
    notes = [f"Note: {note}" for note in analysis.notes]
    say(*_recording.summary(analysis), *notes, f"Report: {args.out / 'report.html'}")
    return 0
