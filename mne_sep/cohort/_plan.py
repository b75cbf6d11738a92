"""A study's plan: which recordings and events go into which person and condition, and why not.

It is made before any work, from headers, tables and a few excerpts of each recording.
"""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from .. import experiment, recording
from .._log import warn
from ..protocols import limb_name
from ._bids import entities
from ._experiment import common_limb
from ._groups import read_groups
from ._inputs import Entry, list_recordings
from ._pooling import note_repeats, plan_conditions
from ._survey import Survey, by_person, in_use, look_at, setups_of
from ._tasks import choose_by_names, choose_tasks
from ._workers import on_any_core

PLAN_COLUMNS = "person group recording limb event n_events condition used reason notes".split()
BLANK = dict.fromkeys(PLAN_COLUMNS, "") | {"n_events": None, "used": False}


class Plan(NamedTuple):
    """The table, and the work that follows from it."""

    rows: list[dict[str, Any]]
    #: The recordings, or in a study by conditions the people.
    entries: list[Entry]
    groups: dict[str, str] | None
    #: The cause for each recording that cannot be read, of a person who has others.
    failed: dict[str, str]


def _surveys(entries: list[Entry]) -> list[Survey]:
    """List the recordings person by person. A BIDS subject is one, and so is any other file."""
    roots, surveys = list(dict.fromkeys(entry.root for entry in entries if entry.root)), []
    for entry in entries:
        person = entry.name
        if entry.root is not None:
            dataset = f"-{roots.index(entry.root) + 1}" if roots[1:] else ""
            person = f"sub-{entities(entry.path)['sub']}{dataset}"
        surveys.append(Survey(entry, person))
    return [survey for own in by_person(surveys).values() for survey in own]


def _look_at_all(surveys: list[Survey], options: dict[str, Any], jobs: int) -> None:
    """Survey each recording that is left, and refuse options that suit none."""
    calls = []
    for own in by_person(surveys).values():
        try:
            entries = [survey.entry for survey in in_use(own)]
            limb = common_limb(entries, options) if entries and options["by"] is not None else None
        except recording.ChoiceError as error:
            for survey in in_use(own):
                survey.fail(error)
        calls += [(survey, options, limb) for survey in in_use(own)]
    done = on_any_core(look_at, calls, jobs, "Plan")
    for (survey, *_), seen in zip(calls, done, strict=True):
        vars(survey).update(vars(seen))
    asking = [survey for survey in surveys if isinstance(survey.error, recording.ChoiceError)]
    # To go on without such a recording would lose it for want of one word.
    unclear = [survey for survey in asking if isinstance(survey.error, experiment.UnclearError)]
    if asking := unclear or (asking if not in_use(surveys) else []):
        raise ValueError(f"{asking[0].entry.path.name}: {asking[0].error}")


def _rows(
    surveys: list[Survey], groups: Mapping[str, str], with_conditions: bool
) -> list[dict[str, Any]]:
    """Tabulate the plan. A label is written only where it cannot be a patient's name."""
    subjects = defaultdict(set)
    for survey in (survey for survey in surveys if survey.entry.root):
        for kind, *_ in (*survey.used, *survey.left):
            subjects[kind].add(survey.person)
    shown = {kind for kind, own in subjects.items() if len(own) > 1} | {experiment.RARE, "averages"}
    rows = []
    for survey in surveys:
        shared = BLANK | {"person": survey.person, "group": groups.get(survey.person, "")}
        if survey.limb:
            shared["limb"] = limb_name(survey.limb[0].name, survey.limb[1])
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


def _work(surveys: list[Survey], with_conditions: bool) -> tuple[list[Entry], dict[str, str]]:
    """List the jobs, and the recordings that have failed beside them.

    Where nothing but an error is left, the job is still run, and fails with it.
    """
    if not with_conditions:
        return [survey.entry for survey in surveys if survey.error or not survey.reason], {}
    entries, failed = [], {}
    for person, own in by_person(surveys).items():
        broken = [survey for survey in own if survey.error]
        if runs := [survey.entry for survey in in_use(own) or broken[:1]]:
            entries.append(replace(runs[0], name=person, runs=tuple(runs[1:])))
        for survey in broken if in_use(own) else ():
            warn(f"{survey.entry.name} is left out. {survey.reason}")
            if not isinstance(survey.error, recording.EventError):
                failed[survey.entry.name] = survey.reason
    return entries, failed


def passed_rows(passed: Mapping[str, int]) -> list[dict[str, Any]]:
    """Give a row for each ending of the files that are no recordings."""
    rows = []
    for ending, count in sorted(passed.items()):
        what = "folders are not searched" if ending == "folder" else "no recording has this ending"
        rows.append(BLANK | {"recording": f"({count} × {ending})", "reason": what})
    return rows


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
    surveys, with_conditions = _surveys(entries), options["by"] is not None
    choose_by_names(surveys, options, tasks)
    evidence = {} if tasks else choose_tasks(surveys, options)
    _look_at_all(surveys, options, jobs)
    if with_conditions:
        plan_conditions(surveys, options, evidence)
    else:
        found = recording.differences(setups_of(surveys), options["nerve"])
        if "band" in found:  # nothing is joined, but the latencies are summed up together
            recording.warn_of_differences("recordings", {"band": found["band"]}, {})
    note_repeats(surveys, with_conditions)
    work, failed = _work(surveys, with_conditions)
    conditions = {name for survey in in_use(surveys) for _, name, _ in survey.used}
    named = read_groups(work, groups, conditions) if with_conditions else None
    rows = _rows(surveys, named or {}, with_conditions)
    rows += passed_rows(passed)
    return Plan(rows, work, named, failed)
