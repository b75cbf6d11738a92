"""A study's plan: which recordings and events go into which person and condition, and why not.

It is made before any work, from headers, tables and a few excerpts of each recording.
"""

import itertools
from collections import Counter, defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .. import experiment, recording
from .._log import warn
from ..io import one_spelling
from ..protocols import NERVES, Protocol, limb_name, lost_waves
from ..result import listed
from ._bids import entities
from ._experiment import common_limb, conditions_by, joined_labels
from ._groups import read_groups
from ._inputs import Entry, list_recordings
from ._survey import Evidence, Survey, evidence_of, look_at
from ._workers import on_any_core

PLAN_COLUMNS = "person group recording limb event n_events condition used reason notes".split()
#: A task is judged by so many of its recordings.
_PROBED = 3
#: The parts of a name by which BIDS tells a recording's processed copies apart.
_PROCESSING = ("proc", "desc", "rec")
_SITES = {"scalp": "EEG", "meg": "MEG", "inside": "intracranial EEG"}
#: Each person's recordings.
People = dict[str, list[Survey]]


class Plan(NamedTuple):
    """The table, and the work that follows from it."""

    rows: list[dict[str, Any]]
    #: The recordings, or in a study by conditions the people.
    entries: list[Entry]
    groups: dict[str, str] | None
    #: The cause for each recording that cannot be read, of a person who has others.
    failed: dict[str, str]


def _used(surveys: Collection[Survey]) -> list[Survey]:
    return [survey for survey in surveys if not survey.reason]


def _leave_out(survey: Survey, reason: str) -> None:
    survey.reason = reason
    warn(f"{survey.entry.name} is left out, since {reason}.")


def _people(surveys: list[Survey]) -> People:
    """Join each BIDS subject's recordings. Any other file is a person."""
    people: People = defaultdict(list)
    roots = list(dict.fromkeys(survey.entry.root for survey in surveys if survey.entry.root))
    for survey in surveys:
        name, root = survey.entry.name, survey.entry.root
        if root is not None:
            dataset = f"-{roots.index(root) + 1}" if roots[1:] else ""
            name = f"sub-{entities(survey.entry.path)['sub']}{dataset}"
        people[name].append(survey)
    return dict(people)


def _choose_by_names(surveys: list[Survey], options: dict[str, Any], tasks: list[str]) -> None:
    """Leave out empty rooms, and the recordings of other tasks and limbs than were asked for."""
    known = sorted({survey.entry.task for survey in surveys} - {""})
    tasks = [task.removeprefix("task-").lower() for task in tasks]
    if unknown := set(tasks) - {task.lower() for task in known}:
        found = f"choose from {listed(known)}" if known else "the files' names have no tasks"
        raise ValueError(f"No recording is of the task {min(unknown)}; {found} (--task).")
    for survey in surveys:
        entry = survey.entry
        if entry.root and (entities(entry.path)["sub"] == "emptyroom" or entry.task == "noise"):
            survey.reason = "it is of the empty room"
        elif tasks and entry.task.lower() not in tasks:
            survey.reason = "task names others"
    nerve, side, others = options["nerve"], options["side"], []
    for survey in (left := _used(surveys)):
        entry = survey.entry
        other_nerve = nerve and nerve.name in NERVES and entry.nerve not in (None, nerve.name)
        if other_nerve or (side and entry.side not in (None, side)):
            others.append(survey)
    if len(others) == len(left) and (options["by"] is not None or not left):
        raise ValueError("No recording is of that nerve and side; check them (--nerve, --side).")
    # If the metadata contradicts the options everywhere, the options are meant to correct it.
    for survey in others if len(others) < len(left) and not options["limbs"] else ():
        survey.reason = f"it is of another limb, {limb_name(survey.entry.nerve, survey.entry.side)}"


def _choose_tasks(people: People, options: dict[str, Any]) -> dict[str, Evidence]:
    """Leave out the tasks with less sign of the stimulation than others. Give that of the rest."""
    tasks = defaultdict(list)
    for survey in _used(sum(people.values(), [])):
        if survey.entry.root:
            tasks[survey.entry.task].append(survey)
    evidence = {}
    for task, own in tasks.items() if len(tasks) > 1 else ():
        signs = [evidence_of(own[k].entry, options) for k in recording.spread(len(own), _PROBED)]
        if known := [sign for sign in signs if sign is not None]:
            evidence[task] = max(known)
    best = max(evidence.values(), default=Evidence.NOTHING)
    least = min(best, Evidence.EVENTS if options["by"] == "task" else Evidence.ARTIFACTS)
    dropped = {task for task, sign in evidence.items() if sign < least}
    for own in people.values() if options["by"] not in (None, "task") else ():
        signs_of = {s.entry.task: evidence[s.entry.task] for s in own if s.entry.task in evidence}
        if Evidence.NAME in signs_of.values():  # only this one is sure to be of the nerve
            dropped |= {task for task, sign in signs_of.items() if sign < Evidence.NAME}
    kept = listed(sorted(set(evidence) - dropped))
    sign = "names the nerve" if best == Evidence.NAME else "has stimulus artifacts"
    for task in sorted(dropped):
        reason = f"the task {task} has no such stimuli"
        if evidence.pop(task) > Evidence.NOTHING:
            reason = f"only the task {kept} {sign}"
            warn(f"The task {task} is left out, since {reason}; to have it, name it (--task).")
        for survey in tasks[task]:
            survey.reason = reason
    return evidence


def _look_at_all(people: People, options: dict[str, Any], jobs: int) -> None:
    """Survey each recording that is left, and refuse options that suit none."""
    calls = []
    for own in people.values():
        try:
            entries = [survey.entry for survey in _used(own)]
            limb = common_limb(entries, options) if entries and options["by"] is not None else None
        except recording.ChoiceError as error:
            for survey in _used(own):
                survey.fail(error)
        calls += [(survey, options, limb) for survey in _used(own)]
    done = on_any_core(look_at, calls, jobs, "Plan")
    for (survey, *_), seen in zip(calls, done, strict=True):
        vars(survey).update(vars(seen))
    every = sum(people.values(), [])
    asking = [survey for survey in every if isinstance(survey.error, recording.ChoiceError)]
    # To go on without such a recording would lose it for want of one word.
    unclear = [survey for survey in asking if isinstance(survey.error, experiment.UnclearError)]
    if asking := unclear or (asking if not _used(every) else []):
        raise ValueError(f"{asking[0].entry.path.name}: {asking[0].error}")


def _are_copies(first: Survey, other: Survey) -> bool:
    return bool(first.setup and other.setup and recording.share_noise(first.setup, other.setup))


def _leave_out_copies(surveys: list[Survey]) -> None:
    """Keep one of a person's recordings that hold the same stimuli."""

    def run(survey: Survey) -> tuple:
        keys = entities(survey.entry.path)
        return survey.entry.path.parent, *(p for p in keys.items() if p[0] not in _PROCESSING)

    def processing(survey: Survey) -> tuple:
        # Filters spread the artifact, so the original is best. But "proc" in MEG is MaxFilter.
        keys, is_meg = entities(survey.entry.path), survey.entry.path.parent.name == "meg"
        low, high = survey.setup.band if survey.setup else (0, 0)
        count = sum(count or 0 for *_, count in survey.used)
        return "desc" in keys, ("proc" in keys) != is_meg, -count, -high, low

    for first, other in itertools.combinations(sorted(_used(surveys), key=processing), 2):
        if first.reason or other.reason:
            continue
        pooled = {name for _, name, _ in first.used} & {name for _, name, _ in other.used}
        if run(first) == run(other) or (pooled and _are_copies(first, other)):
            _leave_out(other, f"it holds the same stimuli as {first.entry.path.name}")


def _leave_out_unlike(surveys: list[Survey], protocol: Protocol) -> None:
    """Leave out the recordings that nothing can make like the others."""
    setups = {survey: survey.setup for survey in _used(surveys) if survey.setup}
    counts = Counter(site for setup in setups.values() for site in sorted(setup.sites))
    usual, faults = max(counts, key=lambda site: counts[site], default=None), {}
    for survey, setup in setups.items():
        if usual and setup.sites and usual not in setup.sites:
            faults[survey] = f"it has no {_SITES[usual]}, which most recordings have"
        elif setup.misscale != 1 and protocol.species == "human":
            faults[survey] = f"its unit is wrong by a factor of about {setup.misscale:.1g}"
        elif (main := protocol.components[0]) in lost_waves(protocol, setup.band[1]):
            faults[survey] = f"its low-pass at {setup.band[1]:g} Hz has removed the {main}"
    for survey, fault in faults.items() if len(faults) < len(setups) else ():
        _leave_out(survey, fault)


def _sort_into_conditions(surveys: list[Survey], by: Any, final: bool) -> None:
    """Count each recording's events in each condition of their person.

    ``final`` moves those that are in none to the events that are left out.
    """
    if not (runs := [(s, s.trials) for s in _used(surveys) if s.trials is not None]):
        return
    trials = joined_labels([own for _, own in runs], dict(runs[0][0].entry.spelling))
    design = experiment.sort_trials(trials, by)
    few = experiment.too_few(trials, design) if final else []
    conditions = np.full(len(trials.labels), "", object)
    for name, members in design.members.items():
        conditions[members] = name
    if final:
        experiment.check_design(design)
    ends = np.cumsum([len(own.labels) for _, own in runs])
    for (survey, own), names in zip(runs, np.split(conditions, ends[:-1]), strict=True):
        counts = Counter(pair for pair in zip(own.kinds, names, strict=True) if pair[0])
        survey.used = [
            (kind, name, n) for (kind, name), n in counts.items() if name and name not in few
        ]
        for (kind, name), count in counts.items() if final else ():
            if not name or name in few:
                reason = f"the condition {name} has fewer than {experiment.FEWEST_TRIALS} trials"
                reason = reason if name else "it is in no condition"
                survey.left.append(experiment.LeftOut(kind, count, reason))


def _check_tasks(people: People, evidence: dict[str, Evidence], by: Any) -> None:
    """Ask for the task, where several would be taken for one stimulation without grounds."""
    used = _used(sum(people.values(), []))
    every = {(name, survey.entry.task) for survey in used for _, name, _ in survey.used}
    # Tasks that no one person has together are taken for one task under two names.
    for together in ({survey.entry.task for survey in own} for own in people.values()):
        cells = {(name, task) for name, task in every if task in together}
        tasks = {task for _, task in cells}
        sign = min((evidence.get(task, Evidence.NAME) for task in tasks), default=Evidence.NAME)
        pooled = len(cells) > len({name for name, _ in cells})
        doubtful = by == "event" and len(tasks) > 1 and sign < Evidence.ARTIFACTS
        if sign < Evidence.NAME and (pooled or doubtful):
            raise ValueError(
                f"Several tasks could be the stimulation: {listed(sorted(tasks))}; name those that "
                "are with task (--task), or compare them (--by task)."
            )


def _make_alike(people: People, protocol: Protocol) -> None:
    """Choose one band and one reference for all, and note what else differs within a person."""
    setups = {s.entry.name: s.setup for own in people.values() for s in _used(own) if s.setup}
    # One recording in a band that hardly holds the wave must not cost everybody theirs.
    wide = {name: own for name, own in setups.items() if recording.holds_wave(own, protocol)}
    found = recording.differences(setups, protocol)
    done = {"reference": "A cap is referred to its average, and else only derivations compare"}
    if band := recording.common_band(wide.values(), protocol):
        done["band"] = recording.filtered_to(band)
    shown = {aspect: text for aspect, text in found.items() if aspect in done}
    recording.warn_of_differences("recordings", shown, done)
    for person, own in people.items():
        runs = {s.entry.name: s.setup for s in _used(own) if s.setup}
        band = recording.common_band((wide | runs).values(), protocol)
        for survey in own:
            survey.entry = replace(survey.entry, band=band, average="reference" in found)
        differing = recording.differences(runs, protocol)
        differing = {aspect: text for aspect, text in differing.items() if aspect not in shown}
        recording.warn_of_differences(f"recordings of {person}", differing, recording.WITHIN_PERSON)


def _plan_conditions(people: People, options: dict[str, Any], evidence: dict) -> None:
    """Settle each person's recordings and conditions."""
    every = sum(people.values(), [])
    if not (runs := [(s, s.trials) for s in _used(every) if s.trials is not None]):
        return
    if len({survey.limb.removesuffix(" left").removesuffix(" right") for survey, _ in runs}) > 1:
        raise ValueError("The people were stimulated at different nerves; choose one (--nerve).")
    protocol = common_limb([survey.entry for survey, _ in runs], options, one_side=False)[0]
    experiment.check_names(options["by"], sorted({k for _, own in runs for k in own.declared}))
    spelling = one_spelling(k for _, own in runs for k in own.labels if isinstance(k, str))
    for label, usual in spelling.items():
        warn(f"The condition {usual} is also written {label}; the two are taken as one.")
    for survey in every:
        survey.entry = replace(survey.entry, spelling=tuple(sorted(spelling.items())))
    _leave_out_unlike(every, protocol)
    for own in people.values():
        by = conditions_by(own[0].entry, options["by"])
        _sort_into_conditions(own, by, final=False)
        _leave_out_copies(own)
        try:
            _sort_into_conditions(own, by, final=True)
        except recording.ChoiceError as error:
            for survey in _used(own):
                survey.fail(error)
            if not _used(every):
                raise
        # Where only some runs have trials, the others need not be alike.
        for survey in _used(own) if any(survey.used for survey in _used(own)) else ():
            if not survey.used:
                survey.reason = "; ".join(dict.fromkeys(left.reason for left in survey.left))
    _check_tasks(people, evidence, options["by"])
    _make_alike(people, protocol)


def _note_repeats(people: People, pooled: bool) -> None:
    """Name the recordings that are counted twice: those of two people, or any if none is pooled."""
    kept: list[tuple[str, Survey]] = []
    repeats = []
    for person, survey in ((name, survey) for name, own in people.items() for survey in _used(own)):
        earlier = (one for name, one in kept if name != person or not pooled)
        if twin := next((one for one in earlier if _are_copies(one, survey)), None):
            survey.notes.append(f"It holds the same stimuli as {twin.entry.name}.")
            repeats.append(f"{survey.entry.name} and {twin.entry.name}")
        else:
            kept.append((person, survey))
    if repeats:
        more = f", and {len(repeats) - 1} more as the plan says" if repeats[1:] else ""
        warn(f"{repeats[0]} hold the same stimuli{more}, and so count twice; remove one.")


def _rows(people: People, groups: Mapping[str, str], with_conditions: bool) -> list[dict[str, Any]]:
    """Tabulate the plan. A label is written only where it cannot be a patient's name."""
    subjects = defaultdict(set)
    for person, survey in ((name, survey) for name, own in people.items() for survey in own):
        for kind, *_ in (*survey.used, *survey.left) if survey.entry.root else ():
            subjects[kind].add(person)
    shown = {kind for kind, own in subjects.items() if len(own) > 1} | {experiment.RARE, "averages"}
    rows = []
    for person, survey in ((name, survey) for name, own in people.items() for survey in own):
        shared = dict.fromkeys(PLAN_COLUMNS, "") | {"n_events": None, "used": False}
        shared |= {"person": person, "group": groups.get(person, ""), "limb": survey.limb}
        own: list[dict[str, Any]] = []
        for kind, name, count in survey.used:
            column = "condition" if with_conditions else "limb"
            own.append({"event": kind, "n_events": count, column: name, "used": True})
        own += [{"event": kind, "n_events": n, "reason": why} for kind, n, why in survey.left]
        for row in own:
            if row["event"] not in (*shown, row.get("condition")):
                row["event"] = recording.discreet(row["event"])
        if survey.reason or not own:
            own = [{"reason": survey.reason or "it has no events"}]
        own[0]["notes"] = " ".join(survey.notes)
        rows += [shared | {"recording": survey.entry.name} | row for row in own]
    return rows


def _work(people: People, with_conditions: bool) -> tuple[list[Entry], dict[str, str]]:
    """List the jobs, and the recordings that have failed beside them.

    Where nothing but an error is left, the job is still run, and fails with it.
    """
    if not with_conditions:
        return [s.entry for own in people.values() for s in own if s.error or not s.reason], {}
    entries, failed = [], {}
    for person, own in people.items():
        broken = [survey for survey in own if survey.error]
        if runs := [survey.entry for survey in _used(own) or broken[:1]]:
            entries.append(replace(runs[0], name=person, runs=tuple(runs[1:])))
        for survey in broken if _used(own) else ():
            warn(f"{survey.entry.name} is left out. {survey.reason}")
            if not isinstance(survey.error, recording.EventError):
                failed[survey.entry.name] = survey.reason
    return entries, failed


def make_plan(
    inputs: Sequence[Path],
    own_files: Collection[Path],
    options: dict[str, Any],
    tasks: list[str],
    groups: Mapping | str | None,
    jobs: int,
) -> Plan:
    """Make the plan, or refuse the options. ``own_files`` are the study's, and no recordings."""
    entries, passed = list_recordings(inputs, own_files)
    surveys, with_conditions = [Survey(entry) for entry in entries], options["by"] is not None
    people = _people(surveys)
    _choose_by_names(surveys, options, tasks)
    evidence = {} if tasks else _choose_tasks(people, options)
    _look_at_all(people, options, jobs)
    if with_conditions:
        _plan_conditions(people, options, evidence)
    else:
        setups = {s.entry.name: s.setup for s in _used(surveys) if s.setup}
        found = recording.differences(setups, options["nerve"])
        recording.warn_of_differences("recordings", {k: found[k] for k in {"band"} & {*found}}, {})
    _note_repeats(people, with_conditions)
    work, failed = _work(people, with_conditions)
    conditions = {name for survey in _used(surveys) for _, name, _ in survey.used}
    named = read_groups(work, groups, conditions) if with_conditions else None
    rows = _rows(people, named or {}, with_conditions)
    for ending, count in sorted(passed.items()):
        what = "folders are not searched" if ending == "folder" else "no recording has this ending"
        row = {"recording": f"({count} × {ending})", "used": False, "reason": what}
        rows.append(dict.fromkeys(PLAN_COLUMNS, "") | row | {"n_events": None})
    return Plan(rows, work, named, failed)
