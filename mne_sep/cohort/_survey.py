"""What one recording holds, for a study's plan: its events, and how it was recorded."""

import contextlib
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import Any

import mne
import numpy as np

from .. import recording
from .._log import collect_notes
from ..examination import holds_event, labels_of
from ..experiment import RARE, LeftOut, Trialset, event_names, matches
from ..protocols import Protocol, limb_name, read_label
from ._experiment import label_run
from ._inputs import Entry
from ._job import failure, limbs_of, open_entry, own_event
from ._sidecars import Opened

#: So many of its first stimuli show how a recording was made.
_FIRST = 12


class Evidence(IntEnum):
    """What shows that a recording is of the stimulation that is asked for."""

    NOTHING, EVENTS, ARTIFACTS, NAME = range(4)


@dataclass(eq=False)
class Survey:
    """A recording, and what becomes of it."""

    entry: Entry
    limb: str = ""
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


#: Each person's recordings.
People = dict[str, list[Survey]]


def in_use(surveys: list[Survey]) -> list[Survey]:
    """Give the recordings that are not left out."""
    return [survey for survey in surveys if not survey.reason]


@contextlib.contextmanager
def _quietly() -> Iterator[list[str]]:
    """Gather the warnings and raise none: the work on the recording will."""
    with collect_notes() as notes, mne.use_log_level("error"):
        with warnings.catch_warnings(action="ignore"):
            yield notes


def evidence_of(entry: Entry, options: dict[str, Any]) -> Evidence | None:
    """Look for signs of the stimulation. None if the file cannot be read."""
    protocol, event = options["nerve"], options.get("event")
    try:
        with _quietly():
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
    anywhere = inst.raw.first_samp + recording.spread(inst.raw.n_times, 100)
    events = [own for found in inst.markers.values() for own in found.values()]
    repeated = [own for own in events if len(own) >= recording.LEAST_REPEATS]
    # The first stimuli are the same in a copy that was cut short.
    some = inst.around(max(repeated, key=len)[:_FIRST] if repeated else anywhere).data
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
    rare = [kind for kind, count in others.items() if count < recording.LEAST_REPEATS]
    survey.left += [
        LeftOut(k, n, "it is not the stimulus") for k, n in others.items() if k not in rare
    ]
    if rare:
        reason = f"each comes fewer than {recording.LEAST_REPEATS} times"
        survey.left.append(LeftOut(RARE, int(np.sum([others[kind] for kind in rare])), reason))


def look_at(survey: Survey, options: dict[str, Any], limb: tuple[Protocol, Any] | None) -> Survey:
    """Choose a recording's events as the work will. ``limb`` is its person's, with conditions."""
    with _quietly() as survey.notes:
        try:
            opened = open_entry(survey.entry, options, load=False)
            if limb is None:
                _of_limbs(survey, opened, options)
            else:
                trials = label_run(survey.entry, opened, *limb, options)
                survey.trials = replace(trials, inst=[] if isinstance(trials.inst, list) else None)
                survey.left, survey.limb = trials.left, limb_name(limb[0].name, limb[1])
            survey.setup = _setup(opened)
        except Exception as error:  # one bad file must stop nothing
            survey.fail(error)
    # The plan's own rows say these.
    survey.notes = [note for note in survey.notes if not any(k.reason in note for k in survey.left)]
    return survey
