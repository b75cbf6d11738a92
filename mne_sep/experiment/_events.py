"""Which of a recording's events are the stimuli of an experiment, and why the others are not."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from .. import recording
from .._log import warn
from ..protocols import SIDES, Protocol, plain_name, read_label, read_side

Event = int | str | Sequence[int | str] | None
#: The samples of each kind of event, by its label.
Kinds = dict[str, np.ndarray]
#: An event comes within the trials of others if the gap to them is under this share of the usual.
_SOONER = 0.75
#: The artifacts of one stimulator have patterns over the channels that agree by this cosine.
_SAME_STIMULATOR = 0.9
RARE = "(rare events)"
#: The side of a measure that needs no derivation, so that limbs may be conditions.
ANY_LIMB = "any"


class UnclearError(recording.ChoiceError):
    """Several kinds of event could be the stimulus."""


class LeftOut(NamedTuple):
    """Events of one kind that are in no condition."""

    kind: str
    n_events: int
    reason: str


def rare_events(count: int) -> list[LeftOut]:
    """Leave out the events that do not repeat, as one kind: free notes may name a patient."""
    reason = f"each comes fewer than {recording.LEAST_REPEATS} times"
    return [LeftOut(RARE, count, reason)] if count else []


@dataclass
class Events:
    """The kinds of event that are taken for stimuli, and those that are left out."""

    kinds: Kinds
    left: list[LeftOut] = field(default_factory=list)
    #: Whether the user has named them, and whether their artifacts show that they are stimuli.
    named: bool = False
    seen: bool = False

    def leave_out(self, kind: str, reason: str, tell: bool = False) -> None:
        """Leave out one kind. ``tell`` warns of it."""
        self.left.append(LeftOut(kind, len(self.kinds.pop(kind)), reason))
        if tell:
            recording.warn_of_left_out(*self.left[-1])


def matches(label: str, wanted: str) -> bool:
    """Match as MNE does, where ``a`` selects ``a/b``, or as people write a trigger's name."""
    has_tags = {*plain_name(wanted).split("/")} <= {*plain_name(label).split("/")}
    return has_tags or bool(recording.match_event({label: np.empty(0)}, wanted))


def event_names(event: Event, known: Sequence[Any] = ()) -> list[str]:
    """Give the names in ``event``. Commas part them, unless a ``known`` label has those too."""
    if isinstance(event, str) and event not in known:
        return [name.strip() for name in event.split(",")]
    return [str(name) for name in np.ravel(np.array(event, object))]


def of_limb(labels: list[str], protocol: Protocol, side: str | None) -> list[str]:
    """Leave out the labels of other limbs."""
    if side == ANY_LIMB:
        return labels
    limbs = {label: read_label(label) for label in labels}
    kept = [label for label in labels if limbs[label][0] in (None, protocol.name)] or labels
    kept = [k for k in kept if side is None or limbs[k][1] in (None, side)] or kept
    if side is None and {limbs[label][1] for label in kept} >= set(SIDES):
        cause = "The events are of both sides, which are measured apart"
        raise recording.ChoiceError(f"{cause}; give the side (--side).")
    own = recording.prefer_limb(kept, None, side)
    if len(own) > 1 and {*map(read_side, kept)} >= set(SIDES):
        kept = own
    if {*map(read_side, kept)} >= set(SIDES):
        warn(
            "The conditions name both sides, but all are read in the same derivation; if those "
            "are the stimulated sides, measure each by itself."
        )
    return kept


def _as_kinds(markers: recording.Markers) -> Kinds:
    return {str(key).removeprefix(recording.STIMULUS): own for key, own in markers.items()}


def _named(stimulation: recording.Stimulation, event: Event) -> tuple[Kinds, Kinds]:
    """Give the events that the user named, by name or by tag, and all of their source."""
    notes, source, errors = stimulation.markers["annotations"], "", []
    named: recording.Markers = {}
    names = event_names(event, list(notes))
    for name in names:
        tagged = {key: own for key, own in notes.items() if matches(str(key), name)}
        try:
            samples, source, key = stimulation.named(name)
        except recording.ChoiceError as error:
            errors += [] if tagged else [error]
        else:
            tagged = tagged if key in tagged else {key: samples}
        named |= tagged
    if not named:
        raise errors[0]
    for missing in errors:
        warn(missing.discreet)
    every = stimulation.markers.get(source or "annotations", {})
    return _as_kinds(named), _as_kinds(every | named)


def _candidates(stimulation: recording.Stimulation, wanted: list[str]) -> tuple[Kinds, Kinds]:
    """Give the events that may be stimuli, and all of their source.

    Triggers serve, unless only the annotations have the ``wanted`` names.
    """
    found, source = stimulation.candidates()
    if not found:
        stimulation.choose()  # it says what was looked for
    notes = stimulation.markers["annotations"]
    has_names = any(matches(str(label), name) for label in notes for name in wanted)
    if has_names and sum(map(len, notes.values())) >= max(map(len, found.values())):
        found, source = found if source == "annotations" else {}, "annotations"
    every = stimulation.markers.get(source, found)
    # A condition may be far rarer than the others.
    kept = {
        key: samples
        for key, samples in every.items()
        if key in found
        or len(samples) >= recording.LEAST_REPEATS
        or any(matches(str(key), name) for name in wanted)
    }
    return _as_kinds(kept), _as_kinds(every)


def block_tags(raw: Any, samples: np.ndarray, train: np.ndarray) -> list[set[str]]:
    """Give each of some sorted events the labels of the annotations that span much of a train."""
    notes = raw.annotations
    tags: list[set[str]] = [set() for _ in samples]
    # A block may start with its first stimulus, whose time is rounded to a sample.
    spans = np.array([notes.onset, notes.onset + notes.duration]) * raw.info["sfreq"] - 1 / 2
    first, last = np.searchsorted(samples, spans)
    counts = np.diff(np.searchsorted(train, spans), axis=0)[0]
    for index in np.flatnonzero(counts >= recording.LEAST_REPEATS):
        if not (label := str(notes.description[index])).lower().startswith(("bad", "edge")):
            for own in tags[first[index] : last[index]]:
                own.add(label)
    return tags


def joined(kinds: Mapping[Any, np.ndarray]) -> np.ndarray:
    """Give the samples of all kinds, in order."""
    return np.unique(np.concatenate(list(kinds.values())))


def among_others(kind: str, kinds: Kinds, halfway: bool = False) -> bool:
    """Tell whether one kind comes within the trials of the rest, as a cue or a button press does.

    The conditions of one train take turns instead, each with the usual gap before and after it.
    ``halfway`` is the answer for a kind in the middle of every gap, which could be either.
    """
    rest = [own for other, own in kinds.items() if other != kind]
    others, own = np.unique(np.concatenate([[], *rest])), kinds[kind]
    slots = np.searchsorted(others, own)
    counts = np.bincount(slots, minlength=len(others) + 1)
    alone = (counts[slots] == 1) & (slots > 0) & (slots < len(others))
    if not alone.any() or alone.mean() < recording.MARKED:  # it has blocks of its own
        return False
    before = np.median(own[alone] - others[slots[alone] - 1])
    after = np.median(others[slots[alone]] - own[alone])
    free = np.diff(others)[counts[1:-1] == 0]
    if len(free) < recording.LEAST_REPEATS:
        return halfway or bool(min(before, after) < _SOONER * max(before, after))
    return bool(min(before, after) < _SOONER * np.median(free))


def stimulus_events(
    stimulation: recording.Stimulation,
    protocol: Protocol,
    side: str | None,
    event: Event,
    wanted: list[str],
    stands_alone: Callable[[str, np.ndarray, Kinds], bool] | None = None,
) -> Events:
    """Choose the events that are stimuli: those of ``event``, or else by the data.

    ``wanted`` are the names of conditions. One without an artifact, such as a sham, is kept only if
    it ``stands_alone``: if it would share no condition with the stimuli that have one.
    """
    kinds, every = _candidates(stimulation, wanted) if event is None else _named(stimulation, event)
    events = Events(every, named=event is not None)
    train, commonest = joined(kinds), max(kinds, key=lambda kind: len(kinds[kind]))
    blocks = set().union(*block_tags(stimulation.raw, train, train)) - {commonest}
    kept = [kind for kind in kinds if kind not in blocks]
    kept = kept if events.named else of_limb(kept, protocol, side)
    rare = [
        k for k in every if len(every[k]) < recording.LEAST_REPEATS and k not in {*kinds, *blocks}
    ]
    events.left += rare_events(sum(len(every.pop(kind)) for kind in rare))
    for kind in [kind for kind in every if kind not in kept]:
        other = "event names others" if events.named else "it is of another limb"
        events.leave_out(kind, "it marks blocks" if kind in blocks else other)
    if events.named:
        return events
    electric = protocol.stimulus == "electric"
    asked = [kind for kind in kept if any(matches(kind, name) for name in wanted)]
    reasons = stimulation.not_stimuli(every, electric, asked)
    shocks = {kind: samples for kind, samples in every.items() if kind not in reasons}
    events.seen = electric and any(stimulation.around(own).is_clear for own in shocks.values())
    for kind, reason in reasons.items():
        alone = stands_alone is not None and stands_alone(kind, every[kind], shocks)
        if reason == recording.NO_ARTIFACT and alone:
            is_rare = recording.is_rare(len(every[kind]), max(map(len, shocks.values())))
            if kind in asked or not (
                is_rare or among_others(kind, shocks | {kind: every[kind]}, True)
            ):
                continue
        events.leave_out(kind, reason, tell=True)
    return events


def ask_which(kinds: Kinds, why: str = "no artifact tells which") -> UnclearError:
    """Make the error for events among which the data cannot choose."""
    cause = f"Several events could be the stimulus, and {why}"
    error = recording.ask(cause, kinds, "name those that are with event (--event)")
    return UnclearError(str(error), error.discreet)


def check_pooling(
    stimulation: recording.Stimulation, events: Events, shared: Callable[[Kinds], bool], asked: list
) -> None:
    """Refuse to guess where the data does not show that all the events are the same stimulus.

    ``shared`` tells whether some kinds would go into one condition. The user has ``asked`` for some
    by their whole name.
    """
    kinds = events.kinds
    if events.named or len(kinds) < 2:
        return
    if events.seen:
        pairs = [dict(pair) for pair in itertools.combinations(kinds.items(), 2)]
        for pair in filter(shared, pairs):
            first, second = (stimulation.around(samples).pattern for samples in pair.values())
            if first.any() and second.any() and first @ second < _SAME_STIMULATOR:
                raise ask_which(pair, "their artifacts differ, as two limbs' do")
        return
    most = max(map(len, kinds.values()))
    usual = {k: own for k, own in kinds.items() if not recording.is_rare(len(own), most)}
    for kind in [kind for kind in kinds if kind not in (*usual, *asked)]:
        both = usual | {kind: kinds[kind]}
        pairs = [{kind: kinds[kind], other: own} for other, own in usual.items()]
        if any(map(shared, pairs)) or among_others(kind, both):
            events.leave_out(kind, "it is far rarer than the stimuli", tell=True)
    if shared(kinds) or any(among_others(kind, kinds) for kind in kinds if kind not in asked):
        raise ask_which(kinds)


def not_to_pool(epochs: Any, trials: Kinds, protocol: Protocol) -> list[str]:
    """List those of some kinds of epoch that lack the others' artifact, or ask which are meant.

    ``trials`` has the indices of each kind that would share a condition with another.
    """
    if len(trials) < 2:
        return []
    seen = {kind: recording.excerpts_of(epochs, own) for kind, own in trials.items()}
    if protocol.stimulus == "electric" and any(own.is_clear for own in seen.values()):
        return [kind for kind, own in seen.items() if own.lag is None and len(own.data) > 1]
    kinds = {kind: np.sort(epochs.events[own, 0]) for kind, own in trials.items()}
    if any(among_others(kind, kinds) for kind in kinds):
        raise ask_which(kinds)
    return []
