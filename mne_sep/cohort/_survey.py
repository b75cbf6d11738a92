"""What one recording holds, for a study's plan: its events, and how it was recorded."""

from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import Any

from .. import recording
from ..examination import holds_event, labels_of
from ..experiment import LeftOut, Trialset, event_names, matches, rare_events
from ..protocols import Protocol, limb_name, read_label
from ._experiment import label_run
from ._inputs import Entry
from ._job import failure, limbs_of, open_entry, own_event, quietly
from ._sidecars import Opened

#: A recording without events is looked at in some of so many evenly spaced places.
_PLACES = 100


class Evidence(IntEnum):
    """What shows that a recording is of the stimulation that is asked for."""

    NOTHING, EVENTS, ARTIFACTS, NAME = range(4)


@dataclass(eq=False)
class Survey:
    """A recording, and what becomes of it."""

    entry: Entry
    person: str
    #: In a study by conditions, its person's protocol and side.
    limb: tuple[Protocol, str | None] | None = None
    #: In a study by conditions, its trials without their data.
    trials: Trialset | None = None
    #: The events that are used, each as its kind, its limb or condition, and its count if known.
    used: list[tuple[str, str, int | None]] = field(default_factory=list)
    left: list[LeftOut] = field(default_factory=list)
    setup: recording.Setup | None = None
    notes: list[str] = field(default_factory=list)
    #: Why the whole recording is left out, and the error if that is why.
    reason: str = ""
    error: Exception | None = None

    def fail(self, error: Exception) -> None:
        """Leave it out for an error."""
        self.reason = failure(error, self.entry)["error"]
        self.error = error.with_traceback(None)  # which would keep the data in memory


def in_use(surveys: list[Survey]) -> list[Survey]:
    """Give the recordings that are not left out."""
    return [survey for survey in surveys if not survey.reason]


def by_person(surveys: list[Survey]) -> dict[str, list[Survey]]:
    """Give each person's recordings."""
    people: dict[str, list[Survey]] = {}
    for survey in surveys:
        people.setdefault(survey.person, []).append(survey)
    return people


def setups_of(surveys: list[Survey]) -> dict[str, recording.Setup]:
    """Give the setup of each recording that is not left out, by its name."""
    return {survey.entry.name: survey.setup for survey in in_use(surveys) if survey.setup}


def evidence_of(entry: Entry, options: dict[str, Any]) -> Evidence | None:
    """Look for signs of the stimulation. None if the file cannot be read."""
    protocol, event = options["nerve"], options.get("event")
    try:
        with quietly():
            opened = open_entry(entry, options, load=False)
            inst, labels = opened.inst, labels_of(opened.inst)
            names = [] if event is None else event_names(own_event(opened, event), labels)
            tagged = any(matches(str(label), name) for label in labels for name in names)
            if names and not (tagged or any(holds_event(inst, name) for name in names)):
                return Evidence.NOTHING
            nerves = {entry.nerve, *(read_label(str(label))[0] for label in labels)} - {None}
            if protocol.name in (*nerves, entry.task.lower()) if protocol else nerves:
                return Evidence.NAME
            if not isinstance(inst, recording.Stimulation):
                return Evidence.EVENTS
            found, source = inst.candidates()
            seen = (inst.around(samples).is_clear for samples in found.values())
            if found and (protocol is None or protocol.stimulus == "electric"):
                if source == "artifact" or any(seen):
                    return Evidence.ARTIFACTS
            return Evidence.EVENTS if found else Evidence.NOTHING
    except Exception:  # the plan's row for this recording will give the cause
        return None


def _setup(opened: Opened) -> recording.Setup | None:
    inst = opened.inst
    if not isinstance(inst, recording.Stimulation):
        return recording.setup_of(inst[0] if isinstance(inst, list) else inst, opened.reference)
    anywhere = inst.raw.first_samp + recording.spread(inst.raw.n_times, _PLACES)
    events = [own for found in inst.markers.values() for own in found.values()]
    repeated = [own for own in events if len(own) >= recording.LEAST_REPEATS]
    # The first stimuli are the same in a copy that was cut short.
    first = max(repeated, key=len)[: recording.N_EXCERPTS] if repeated else anywhere
    some = inst.around(first).data
    return recording.read_setup(inst.raw.info, some, False, opened.reference) if len(some) else None


def _chosen(inst: Any, protocol: Protocol, side: str | None, event: Any) -> dict[str, int | None]:
    """Count the events that :func:`analyze` takes for one limb, by their label."""
    if not isinstance(inst, recording.Stimulation):
        chosen = recording.select_condition(inst, event, protocol, side)
        if isinstance(chosen, list):
            return {"averages": len(chosen)}
        return {str(name): len(own) for name, own in recording.conditions(chosen).items()}
    if event is None and not any(inst.markers.values()):
        return {"artifacts": None}  # counting them is most of the work itself
    events, source, label = inst.choose(event, "auto", protocol, side)
    return {"artifacts" if source == "artifact" else label: len(events)}


def _of_limbs(survey: Survey, opened: Opened, options: dict[str, Any]) -> None:
    """Find the events of each limb, in a study without conditions."""
    inst, errors = opened.inst, []
    for protocol, side, event in limbs_of(survey.entry, opened, options):
        try:
            counts = _chosen(inst, protocol, side, event)
        except ValueError as error:
            errors.append(error)
            survey.left.append(LeftOut(str(event), 0, failure(error, survey.entry)["error"]))
        else:
            survey.used += [(kind, limb_name(protocol.name, side), n) for kind, n in counts.items()]
    if not survey.used:
        raise errors[0]
    every: recording.Markers = {}
    if isinstance(inst, recording.Stimulation):
        every = inst.markers["stim"] | inst.markers["annotations"]
    elif not isinstance(inst, list):
        every = recording.conditions(inst)
    taken = {kind for kind, *_ in survey.used}
    others = {str(key): len(own) for key, own in every.items() if str(key) not in taken}
    repeated = {kind: count for kind, count in others.items() if count >= recording.LEAST_REPEATS}
    survey.left += [LeftOut(kind, n, "it is not the stimulus") for kind, n in repeated.items()]
    survey.left += rare_events(sum(others.values()) - sum(repeated.values()))


def look_at(survey: Survey, options: dict[str, Any], limb: tuple[Protocol, Any] | None) -> Survey:
    """Choose a recording's events as the work will. ``limb`` is its person's, with conditions."""
    with quietly() as survey.notes:
        try:
            opened = open_entry(survey.entry, options, load=False)
            if limb is None:
                _of_limbs(survey, opened, options)
            else:
                trials = label_run(survey.entry, opened, *limb, options)
                survey.trials = replace(trials, inst=[] if isinstance(trials.inst, list) else None)
                survey.left, survey.limb = trials.left, limb
            survey.setup = _setup(opened)
        except Exception as error:  # one bad file must stop nothing
            survey.fail(error)
    # The plan's own rows say these.
    survey.notes = [note for note in survey.notes if not any(k.reason in note for k in survey.left)]
    return survey
