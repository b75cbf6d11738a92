"""A study by conditions: all of a person's recordings are measured together, as one job."""

import csv
import math
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import mne

from .. import experiment
from .._log import collect_notes, warn
from ..io import read_lines
from ..protocols import NERVES, Protocol, get_protocol, last_time, margin
from ..recording import anonymous
from ..result import whole
from ._inputs import Entry, entities
from ._job import NO_NERVE, PERSON_FILES, open_entry, own_marks, peak_rows, rounded

#: What ``by`` calls the parts of a BIDS file's name, and the events' own names.
_ENTITIES = {"session": "ses", "ses": "ses", "task": "task", "run": "run", "acq": "acq"}
_EVENT_NAMES = ("event", "trial_type")
#: What the epochs hold after the response, in s.
_AFTER = 0.045


def list_people(entries: list[Entry], nerve: Protocol | None, side: str | None) -> list[Entry]:
    """Join each BIDS subject's recordings, but for other limbs'. Any other file is a person."""
    people: dict[str, list[Entry]] = {}
    roots = list(dict.fromkeys(entry.root for entry in entries if entry.root))
    for entry in entries:
        other_nerve = nerve and entry.nerve not in (None, nerve.name) and nerve.name in NERVES
        if entry.root is None:
            people[entry.name] = [entry]
        elif not other_nerve and (side is None or entry.side in (None, side)):
            dataset = f"-{roots.index(entry.root) + 1}" if roots[1:] else ""
            people.setdefault(f"sub-{entities(entry.path)['sub']}{dataset}", []).append(entry)
    if not people:
        raise ValueError("No recording is of that nerve and side; check them (--nerve, --side).")
    return [replace(own[0], name=name, runs=tuple(own[1:])) for name, own in people.items()]


def _limb(runs: list[Entry], options: dict[str, Any]) -> tuple[Protocol, str | None]:
    nerves = {options["nerve"]} if options["nerve"] else {run.nerve for run in runs if run.nerve}
    sides = {options["side"]} if options["side"] else {run.side for run in runs} - {None}
    if not nerves:
        raise ValueError(NO_NERVE)
    if len(nerves) > 1 or len(sides) > 1:
        raise ValueError("Its recordings are of several limbs; choose one (--nerve, --side).")
    return get_protocol(nerves.pop(), late=options["late"]), next(iter(sides), None)


def _read(
    run: Entry, protocol: Protocol, side: str | None, options: dict[str, Any]
) -> experiment.Trialset:
    """Give a recording's trials, labelled by their events or by a part of the file's name."""
    by, (inst, labels) = options["by"], open_entry(run, options)
    entity = _ENTITIES.get(by) if run.root and isinstance(by, str) else None
    event = options.get("event")
    trials = experiment.read_trials(
        inst,
        protocol,
        side,
        None if entity or by in _EVENT_NAMES else by,
        event=labels.get(str(event), event),
        rate=options.get("rate"),
        delay=options.get("delay"),
        tmax=last_time(protocol) + margin(_AFTER, protocol.components[0]),
    )
    if entity is None:
        return trials
    if (name := entities(run.path).get(entity)) is None:
        raise ValueError(f"The name of one of its files has no {entity}; choose another by (--by).")
    if len(set(trials.labels) - {None}) > 1:
        warn("A recording has several kinds of event, which are pooled; choose one with event.")
    return replace(trials, labels=[label and name for label in trials.labels])


def _joined(parts: list[experiment.Trialset]) -> experiment.Trialset:
    """Join the trials of several recordings, in the channels that are good in all."""
    if len(parts) == 1:
        return parts[0]
    every = [part.inst for part in parts]
    if len({isinstance(inst, list) for inst in every}) > 1:
        raise ValueError("Only some of its recordings are averages; give recordings of one kind.")
    inst: Any
    if isinstance(every[0], list):
        inst = sum(every, [])
    else:
        good = [set(inst.ch_names) - set(inst.info["bads"]) for inst in every]
        names = [name for name in every[0].ch_names if all(name in own for own in good)]
        if not names or len({(inst.info["sfreq"], inst.tmin, inst.tmax) for inst in every}) > 1:
            raise ValueError("Its recordings differ in channels, rate or times; make them alike.")
        for recording in every:
            recording.pick(names).metadata = None
            recording.events[:, 2], recording.event_id = 1, {"1": 1}
        inst = mne.concatenate_epochs(every, on_mismatch="ignore")
    return experiment.Trialset(
        inst,
        [label for part in parts for label in part.labels],
        list(dict.fromkeys(name for part in parts for name in part.declared)),
        any(part.uncleaned for part in parts),
    )


def measure_person(entry: Entry, folder: Path, options: dict[str, Any]) -> dict[str, Any]:
    """Measure and save a person's conditions, and give what the study needs of them."""
    runs, by = [entry, *entry.runs], options["by"]
    protocol, side = _limb(runs, options)
    with collect_notes() as notes:
        trials = _joined([_read(run, protocol, side, options) for run in runs])
        marks = own_marks(entry, protocol, side, alone=True)
        by = None if by in _EVENT_NAMES else by
        conditions = experiment.measure_trials(trials, protocol, side, by, corrections=marks)
    conditions.notes[:0] = notes
    experiment.save_person(conditions, folder, options["negative_up"])
    with whole(folder / PERSON_FILES[-1]) as draft:
        mne.write_evokeds(draft, [anonymous(evoked) for evoked in conditions.evokeds.values()])
    person, settings = experiment.as_person(conditions), conditions.settings
    shared = {key: settings[key] for key in ("nerve", "side", "verdict")}
    shared |= {"limb": "", "notes": " ".join(conditions.notes)}
    shared["n_epochs"] = sum(evoked.nave for evoked in conditions.evokeds.values())
    stored = {"curves": person.curves, "settings": person.settings}
    rows = [rounded(shared | row) for row in peak_rows(conditions.pooled)]
    return {"rows": rows, "person": {"rows": [*map(rounded, person.rows)]} | stored}


def _as_person(stored: dict[str, Any], folder: Path) -> experiment.Person:
    """Rebuild a person who went through JSON, which has no NaN."""
    rows = [{k: math.nan if v is None else v for k, v in row.items()} for row in stored["rows"]]
    names = dict.fromkeys(str(row["condition"]) for row in rows)
    evokeds = mne.read_evokeds(folder / PERSON_FILES[-1], proj=False, verbose="error")
    by_name = dict(zip(names, evokeds, strict=True))
    return experiment.Person(rows, stored["curves"], stored["settings"], by_name)


def read_groups(people: list[Entry], groups: Mapping | str | None) -> Mapping | None:
    """Give each person's group, from a column of participants.tsv. By default that is "group"."""
    if not (groups is None or isinstance(groups, str)):
        return groups
    column, found = groups or "group", {}
    for root in {person.root for person in people if person.root}:
        path = root / "participants.tsv"
        rows = list(csv.DictReader(read_lines(path), delimiter="\t")) if path.is_file() else []
        cells = {row.get("participant_id"): (row.get(column) or "").strip() for row in rows}
        for person in (person for person in people if person.root == root):
            found[person.name] = cells.get(f"sub-{entities(person.path)['sub']}", "")
    missing = [person.name for person in people if found.get(person.name, "") in ("", "n/a")]
    if missing and groups:
        raise ValueError(f"participants.tsv gives {missing[0]} no {column}; check --groups.")
    if 0 < len(missing) < len(people):
        warn(f"participants.tsv gives {missing[0]} no group, so no groups are compared.")
    return None if missing else found


def make_group(
    results: dict[str, dict], out: Path, groups: Mapping | None, options: dict[str, Any]
) -> experiment.Group | None:
    """Join the people who could be measured, if any."""
    people = {
        name: _as_person(result["person"], out / "recordings" / name)
        for name, result in results.items()
        if "person" in result
    }
    if not people:
        return None
    nerves = {person.settings["nerve"] for person in people.values()}
    if len(nerves) > 1:
        raise ValueError("The people were stimulated at different nerves; choose one (--nerve).")
    protocol = get_protocol(options["nerve"] or nerves.pop(), late=options["late"])
    return experiment.join_people(people, groups, protocol)
