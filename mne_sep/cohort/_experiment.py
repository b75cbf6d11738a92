"""A study by conditions: all of a person's recordings are measured together, as one job."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from .. import experiment, recording
from .._log import collect_notes, warn
from ..analysis import own_marks
from ..experiment import Trialset
from ..protocols import Protocol, get_protocol, last_time, late_components, margin, wave_levels
from ..result import is_full_disk
from ._bids import entities
from ._inputs import Entry
from ._job import (
    NO_NERVE,
    failure,
    open_entry,
    own_event,
    peak_rows,
    read_person,
    rounded,
)
from ._sidecars import Opened

#: What ``by`` calls the parts of a BIDS file's name.
_ENTITIES = {"session": "ses", "ses": "ses", "task": "task", "run": "run", "acq": "acq"}
#: What the epochs hold after the response, in s.
_AFTER = 0.045


def common_limb(runs: list[Entry], options: dict[str, Any]) -> tuple[Protocol, str | None]:
    """Give the protocol and the side of some recordings, from the options or their metadata."""
    nerves = {options["nerve"]} if options["nerve"] else {run.nerve for run in runs if run.nerve}
    sides = {options["side"]} if options["side"] else {run.side for run in runs} - {None}
    if not nerves:
        raise recording.ChoiceError(NO_NERVE)
    if len(nerves) > 1 or len(sides) > 1:
        remedy = "choose one (--nerve, --side)"
        raise recording.ChoiceError(f"The recordings are of several limbs; {remedy}.")
    return get_protocol(nerves.pop(), late=options["late"]), next(iter(sides), None)


def _entity(run: Entry, by: Any) -> str | None:
    """Give the part of a BIDS file's name that ``by`` means, if it means one."""
    return _ENTITIES.get(by) if run.root and isinstance(by, str) else None


def conditions_by(run: Entry, by: Any) -> Any:
    """Give ``by`` as :func:`measure_conditions` takes it, once :func:`label_run` has labelled."""
    return None if by in ("event", "trial_type") or _entity(run, by) else by


def label_run(
    run: Entry, opened: Opened, protocol: Protocol, side: str | None, options: dict[str, Any]
) -> Trialset:
    """Choose a recording's trials, labelled by their events or by a part of the file's name."""
    by = options["by"]
    entity = _entity(run, by)
    name = entities(run.path).get(entity, "") if entity else ""
    if entity and not name:
        raise recording.ChoiceError(f"The file's name has no {by}; choose another by (--by).")
    event = own_event(opened, options.get("event"))
    by_type = by == "trial_type" and isinstance(opened.inst, recording.Stimulation)
    if by_type and any(by in extra for extra in opened.inst.raw.annotations.extras):
        # The events' names may also hold their codes.
        trials = experiment.label_trials(opened.inst, protocol, side, by, event)
        return replace(trials, declared=sorted(set(trials.labels) - {None}))
    return experiment.label_trials(opened.inst, protocol, side, conditions_by(run, by), event, name)


def joined_labels(parts: list[Trialset], spelling: Mapping[str, str]) -> Trialset:
    """Join the labels of several recordings' trials, each condition in one spelling."""
    labels = [
        spelling.get(k, k) if isinstance(k, str) else k for part in parts for k in part.labels
    ]
    declared = dict.fromkeys(spelling.get(name, name) for part in parts for name in part.declared)
    return Trialset(parts[0].inst, labels, list(declared), any(part.uncleaned for part in parts))


def _read(run: Entry, protocol: Protocol, side: str | None, options: dict[str, Any]) -> Trialset:
    """Give a recording's trials, in the study's band."""
    try:
        opened = open_entry(run, options)
        trials = label_run(run, opened, protocol, side, options)
        if run.band and isinstance(opened.inst, recording.Stimulation):
            # A filter is truer on the continuous recording than on short epochs.
            own = recording.stated_band(opened.inst.raw.info)
            low, high = recording.missing_edges(own, run.band)
            protocol = replace(protocol, band=(low or protocol.band[0], high or protocol.band[1]))
        after = experiment.BEYOND_LATE if late_components(protocol) else 0
        tmax = last_time(protocol) + max(margin(_AFTER, protocol.components[0]), after)
        by = conditions_by(run, options["by"])
        trials = experiment.cut_trials(trials, protocol, side, by, options.get("delay"), tmax)
    except Exception as error:
        # Outside BIDS, the person has the file's name already.
        if is_full_disk(error) or run.root is None or run.path.name in str(error):
            raise
        raise ValueError(f"{failure(error, run)['error']} This is in {run.path.name}.") from error
    if run.band:
        for part in trials.inst if isinstance(trials.inst, list) else [trials.inst]:
            recording.to_band(part, recording.stated_band(part.info), run.band)
    return trials


def _joined(runs: dict[str, Trialset], entry: Entry, protocol: Protocol) -> tuple[Trialset, bool]:
    """Join a person's recordings in one form, and tell if they were referred to their average."""
    trials = joined_labels(list(runs.values()), dict(entry.spelling))
    every = [part.inst for part in runs.values()]
    if len({isinstance(inst, list) for inst in every}) > 1:
        raise ValueError("Only some of its recordings are averages; give recordings of one kind.")
    if are_averages := isinstance(every[0], list):
        parts: list = sum(every, [])  # they are made alike when they are measured
    else:
        parts = recording.make_alike(dict(zip(runs, every, strict=True)), "recordings", protocol)
    referred = entry.average and any([*map(recording.to_average, parts)])
    if are_averages:
        return replace(trials, inst=parts), referred
    if len(parts) == 1:
        return replace(trials, inst=parts[0]), referred
    return replace(trials, inst=recording.join_epochs(parts)), referred


def _steps(runs: Iterable[Trialset]) -> dict[str, Any]:
    """Give what was done to any of a person's runs. Joined epochs tell only of the first."""
    infos = [run.inst.info for run in runs if not isinstance(run.inst, list)]
    done = [
        asdict(own.steps) for own in map(recording.stored_description, infos) if own and own.steps
    ]
    return {key: max(steps[key] for steps in done) for key in done[0]} if done else {}


def measure_person(entry: Entry, folder: Path, options: dict[str, Any]) -> dict[str, Any]:
    """Measure and save a person's conditions, and give what the study needs of them."""
    runs, by = [entry, *entry.runs], conditions_by(entry, options["by"])
    protocol, side = common_limb(runs, options)
    with collect_notes() as notes:
        parts = {run.path.name: _read(run, protocol, side, options) for run in runs}
        trials, referred = _joined(parts, entry, protocol)
        marks = own_marks(entry.corrections, protocol, side, alone=True)
        conditions = experiment.measure_trials(
            trials,
            protocol,
            side,
            by,
            corrections={wave: row.latency for wave, row in marks.items()},
            lenient=True,
            measures=options["measures"],
        )
    conditions.settings.update(_steps(parts.values()), average_reference=referred)
    conditions.notes[:0] = notes
    experiment.save_person(conditions, folder, options["negative_up"])
    person, settings = experiment.as_person(conditions), conditions.settings
    shared = {key: settings[key] for key in ("nerve", "side", "verdict")}
    shared |= {"limb": "", "notes": " ".join(conditions.notes)}
    shared["n_epochs"] = sum(evoked.nave for evoked in conditions.evokeds.values())
    stored = {"curves": person.curves, "settings": person.settings}
    rows = [rounded(shared | row) for row in peak_rows(conditions.pooled)]
    levels = wave_levels(protocol)
    for row in rows:  # only the cortex is judged here
        if levels.get(row["component"], "cortical") != levels[protocol.components[0].name]:
            row["verdict"] = "present" if row["found"] else "inconclusive"
    return {"rows": rows, "person": {"rows": [*map(rounded, person.rows)]} | stored}


def _as_person(stored: dict[str, Any], folder: Path) -> experiment.Person:
    """Rebuild a person who went through JSON, which has no NaN."""
    rows = [{k: math.nan if v is None else v for k, v in row.items()} for row in stored["rows"]]
    names = dict.fromkeys(str(row["condition"]) for row in rows)
    by_name = dict(zip(names, read_person(folder), strict=True))
    return experiment.Person(rows, stored["curves"], stored["settings"], by_name)


def make_group(
    results: dict[str, dict], out: Path, groups: Mapping | None, options: dict[str, Any]
) -> experiment.Group | None:
    """Join the people who could be measured, if any. Nothing here may cost their results."""
    people = {}
    for name, result in results.items():
        try:
            if "person" in result:
                people[name] = _as_person(result["person"], out / "recordings" / name)
        except ValueError as error:
            warn(f"{name} is left out of the group. {error}")
    if not people:
        return None
    kind = Counter(person.settings["kind"] for person in people.values()).most_common(1)[0][0]
    for name in [name for name, person in people.items() if person.settings["kind"] != kind]:
        own = people.pop(name).settings["kind"]
        warn(f"{name} is left out of the group, being measured in {own} and most in {kind}.")
    nerve = options["nerve"] or next(iter(people.values())).settings["nerve"]
    try:
        protocol = get_protocol(nerve, late=options["late"])
        return experiment.join_people(people, groups, protocol, options["measures"])
    except ValueError as error:
        warn(f"The people are not joined. {error}")
        return None
