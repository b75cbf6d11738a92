"""Which of a dataset's tasks are the stimulation, for a study's plan."""

from collections import defaultdict
from typing import Any

from .. import recording
from .._log import warn
from ..protocols import NERVES, limb_name, nerve_of
from ..result import listed
from ._bids import entities
from ._survey import Evidence, Survey, by_person, evidence_of, in_use

#: A task is judged by so many of its recordings.
_PROBED = 3


def choose_by_names(surveys: list[Survey], options: dict[str, Any], tasks: list[str]) -> None:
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
    named = nerve and nerve_of(nerve)
    for survey in (left := in_use(surveys)):
        entry = survey.entry
        other_nerve = named in NERVES and entry.nerve not in (None, named)
        if other_nerve or (side and entry.side not in (None, side)):
            others.append(survey)
    if len(others) == len(left) and (options["by"] is not None or not left):
        raise ValueError("No recording is of that nerve and side; check them (--nerve, --side).")
    # If the metadata contradicts the options everywhere, the options are meant to correct it.
    for survey in others if len(others) < len(left) and not options["limbs"] else ():
        survey.reason = f"it is of another limb, {limb_name(survey.entry.nerve, survey.entry.side)}"


def choose_tasks(surveys: list[Survey], options: dict[str, Any]) -> dict[str, Evidence]:
    """Leave out the tasks with less sign of the stimulation than others. Give that of the rest."""
    tasks = defaultdict(list)
    for survey in in_use(surveys):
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
    for own in by_person(surveys).values() if options["by"] not in (None, "task") else ():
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


def check_tasks(surveys: list[Survey], evidence: dict[str, Evidence], by: Any) -> None:
    """Ask for the task, where several would be taken for one stimulation without grounds."""
    every = {(name, survey.entry.task) for survey in in_use(surveys) for _, name, _ in survey.used}
    # Tasks that no one person has together are taken for one task under two names.
    for own in by_person(surveys).values():
        together = {survey.entry.task for survey in own}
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
