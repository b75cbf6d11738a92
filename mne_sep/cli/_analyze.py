"""``mne-sep analyze``."""

import sys
from argparse import Namespace
from collections.abc import Iterable
from pathlib import Path

import mne

from ..analysis import analysis_summary, analyze
from ..cohort import CORRECTIONS, analyze_study, is_folder, plan_text, remove_stale, study_summary
from ..examination import examine
from ..io import TEXT_OPTIONS, read_protocol, with_own_windows
from ..protocols import PROTOCOLS, Protocol, get_protocol
from ..result import Result, check_writable, replacing
from ..source import CONDUCTIVITY, HeadModel

#: The options that make a study, even of one file.
_STUDY_OPTIONS = (
    "scheduler limb derivative write_norms task by groups measures corrections dry_run".split()
)


def say(*lines: str) -> None:
    """Print lines at once, also into a pipe."""
    sys.stdout.write("".join(f"{line}\n" for line in lines))
    sys.stdout.flush()


def say_outcome(lines: Iterable[str], notes: Iterable[str], out: Path) -> None:
    """Print a result's summary, its notes, and where its report is."""
    say(*lines, *(f"Note: {note}" for note in notes), f"Report: {out / 'report.html'}")


def _save(result: Result, args: Namespace) -> None:
    """Put a result in the place of all that an earlier run has written in the folder."""
    inputs = [path.resolve() for path in args.files]
    with replacing(args.out, inputs):
        result.save(args.out, negative_up=args.negative_up)
    remove_stale(args.out, (), inputs)


def text_options(args: Namespace) -> dict:
    """Give the options for text files that were set."""
    return {name: getattr(args, name) for name in TEXT_OPTIONS if getattr(args, name) is not None}


def protocol_of(args: Namespace, nerve: str | None) -> Protocol | None:
    """Give the protocol that the options name, or else a nerve's, with windows and electrodes."""
    protocol = None if nerve is None else get_protocol(nerve)
    if args.protocol and args.nerve:
        raise ValueError("--protocol replaces --nerve; give one of them.")
    if args.protocol and args.protocol.lower() in PROTOCOLS:
        protocol = get_protocol(args.protocol)
    elif args.protocol and not Path(args.protocol).is_file():
        raise ValueError(f"No protocol {args.protocol}; give a file, or {', '.join(PROTOCOLS)}.")
    elif args.protocol:
        protocol = read_protocol(args.protocol)
    if args.window:
        protocol = protocol and get_protocol(protocol, late=getattr(args, "late", False))
        protocol = with_own_windows(protocol, dict(args.window))
    if not args.electrodes:
        return protocol
    if protocol is None:
        raise ValueError("--electrodes needs the nerve; give --nerve.")
    return protocol.with_electrodes(*args.electrodes)


def _head(args: Namespace) -> HeadModel | bool:
    """Give the person's own head, or else whether to localize in the template."""
    if args.subject is None:
        if args.subjects_dir or args.trans or args.skull is not None:
            raise ValueError("--subjects-dir, --trans and --skull describe a head; give --subject.")
        return not args.no_localize
    root = args.subjects_dir or mne.get_config("SUBJECTS_DIR")
    if root is None or args.trans is None:
        raise ValueError("--subject needs its files; give --subjects-dir and --trans.")
    if len(args.files) > 1 or is_folder(args.files[0]):
        raise ValueError("A coregistration holds for one recording; give one file with --subject.")
    if args.no_localize:
        return False
    brain, skull, scalp = CONDUCTIVITY
    # MEG laboratories often make the inner skull alone.
    layered = (Path(root) / args.subject / "bem" / "outer_skull.surf").exists()
    layers = (brain, skull if args.skull is None else args.skull, scalp)
    conductivity = layers if layered or args.skull is not None else layers[:1]
    return HeadModel.from_subject(args.subject, root, args.trans, conductivity=conductivity)


def run_analyze(args: Namespace) -> int:
    """Analyse one recording, or several as a study."""
    options = {name: getattr(args, name) for name in ("side", "event", "rate", "delay", "alpha")}
    options |= text_options(args) | {"head": _head(args)}
    protocol = protocol_of(args, args.nerve)
    several = len(args.files) > 1 or is_folder(args.files[0])
    is_corrected = any((args.out / name).exists() for name in CORRECTIONS)
    if several or is_corrected or any(getattr(args, name) for name in _STUDY_OPTIONS):
        names = (
            "derivative negative_up late task by groups measures corrections dry_run jobs scheduler"
        ).split()
        options |= {name: getattr(args, name) for name in names}
        limbs = args.limb and dict(args.limb)
        if args.write_norms:
            check_writable(args.write_norms.resolve().parent)
        study = analyze_study(args.files, args.out, protocol, limbs=limbs, **options)
        if args.dry_run:
            say(*plan_text(study), *(f"Note: {note}" for note in study.notes))
            return 0
        notes = study.notes + (study.group.notes if study.group else [])
        say_outcome(study_summary(study), notes, args.out)
        if args.write_norms:
            study.save_norms(args.write_norms)
            say(f"Norms: {args.write_norms}")
        return int(bool(study.failed))
    if protocol is None:
        raise ValueError(f"The nerve is not known; give --nerve {', '.join(PROTOCOLS)}.")
    analysis = analyze(args.files[0], get_protocol(protocol, late=args.late), **options)
    _save(analysis, args)
    say_outcome(analysis_summary(analysis), analysis.notes, args.out)
    return 0


def run_examine(args: Namespace) -> int:
    """Examine the limbs of one person."""
    names = ("norms", "height", "age", "rate", "delay", "alpha")
    options = {name: getattr(args, name) for name in names}
    exam = examine(args.files, args.limb and dict(args.limb), **options, **text_options(args))
    _save(exam, args)
    say_outcome([exam.summary], exam.notes, args.out)
    return 0
