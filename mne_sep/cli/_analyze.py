"""``mne-sep analyze``, ``examine`` and ``agreement``."""

import contextlib
import sys
from argparse import Namespace
from collections.abc import Iterable
from pathlib import Path

import mne

from .._log import collect_notes
from ..analysis import (
    agreement_summary,
    analysis_summary,
    analyze,
    compare_readers,
    is_named,
    table_in,
)
from ..cohort import (
    Patients,
    Study,
    analyze_study,
    examine_patients,
    patients_summary,
    plan_text,
    remove_stale,
    study_summary,
)
from ..examination import SeveralPeopleError, examine
from ..io import TEXT_OPTIONS, is_folder, joined_corrections, read_protocol, with_own_windows
from ..protocols import PROTOCOLS, Protocol, get_protocol
from ..result import Result, check_writable, replacing
from ..source import CONDUCTIVITY, HeadModel

#: The options that make a study, even of one file.
_STUDY_OPTIONS = "scheduler limb derivative write_norms task by groups measures dry_run".split()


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


def _named_protocol(name: str | None) -> Protocol | None:
    """Give the protocol of ``--protocol``, which is a name or a file."""
    if not name:
        return None
    if name.lower() in PROTOCOLS:
        return get_protocol(name)
    if not Path(name).is_file():
        raise ValueError(f"No protocol {name}; give a file, or {', '.join(PROTOCOLS)}.")
    return read_protocol(name)


def protocol_of(args: Namespace, nerve: str | None) -> Protocol | None:
    """Give the protocol that the options name, or else a nerve's, with windows and electrodes."""
    protocol = None if nerve is None else get_protocol(nerve)
    if args.protocol and args.nerve:
        raise ValueError("--protocol replaces --nerve; give one of them.")
    protocol = _named_protocol(args.protocol) or protocol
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


def _write_norms(result: Study | Patients, path: Path | None) -> None:
    if path is not None:
        with collect_notes() as notes:
            result.save_norms(path)
        say(*(f"Note: {note}" for note in notes), f"Norms: {path}")


def run_analyze(args: Namespace) -> int:
    """Analyse one recording, or several as a study."""
    options = {name: getattr(args, name) for name in ("side", "event", "rate", "delay", "alpha")}
    options |= text_options(args) | {"head": _head(args)}
    protocol = protocol_of(args, args.nerve)
    several = len(args.files) > 1 or is_folder(args.files[0])
    tables = args.corrections or table_in(args.out)
    is_study = several or any(getattr(args, name) for name in _STUDY_OPTIONS)
    # A table that names its recordings is a study's. That of one report has a code in their place.
    marks = [] if is_study else joined_corrections(tables, named=not args.corrections)
    if is_study or any(map(is_named, marks)):
        names = (
            "derivative negative_up late task by groups measures corrections participants dry_run "
            "jobs scheduler"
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
        _write_norms(study, args.write_norms)
        return int(bool(study.failed))
    if protocol is None:
        raise ValueError(f"The nerve is not known; give --nerve {', '.join(PROTOCOLS)}.")
    analysis = analyze(
        args.files[0], get_protocol(protocol, late=args.late), corrections=marks, **options
    )
    _save(analysis, args)
    say_outcome(analysis_summary(analysis), analysis.notes, args.out)
    return 0


def run_examine(args: Namespace) -> int:
    """Examine the limbs of one person, or of each of several."""
    options = {name: getattr(args, name) for name in ("norms", "rate", "delay", "alpha")}
    options |= text_options(args)
    if args.limb and args.protocol:
        raise ValueError("--limb names each limb's protocol itself; leave --protocol out.")
    limbs = dict(args.limb) if args.limb else _named_protocol(args.protocol)
    if not (args.write_norms or args.participants or any(map(is_folder, args.files))):
        marks = args.corrections or joined_corrections(table_in(args.out))
        with contextlib.suppress(SeveralPeopleError):
            person = {"height": args.height, "age": args.age}
            exam = examine(args.files, limbs, corrections=marks, **person, **options)
            _save(exam, args)
            say_outcome([exam.summary], exam.notes, args.out)
            return 0
    if args.height is not None or args.age is not None:
        raise ValueError("--height and --age are one person's; for several, give --participants.")
    if args.write_norms:
        check_writable(args.write_norms.resolve().parent)
    options |= {
        name: getattr(args, name) for name in ("corrections", "participants", "negative_up", "jobs")
    }
    patients = examine_patients(args.files, args.out, limbs, **options)
    say_outcome(patients_summary(patients), patients.notes, args.out)
    say(f"Table: {args.out / 'patients.csv'}")
    _write_norms(patients, args.write_norms)
    return int(bool(patients.failed))


def run_agreement(args: Namespace) -> int:
    """Compare two readers' corrections."""
    agreement = compare_readers(*args.files)
    _save(agreement, args)
    say_outcome(agreement_summary(agreement), agreement.notes, args.out)
    return 0
