"""Label the trials of a recording by event, block or column, and cut them."""

import itertools
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import mne
import numpy as np

from .. import recording
from .._log import warn
from ..io import column_name, is_missing
from ..prepare import check_size, cut_epochs
from ..protocols import Protocol, read_label
from ._design import By, Trialset, name_of, sort_trials
from ._events import (
    Event,
    Kinds,
    LeftOut,
    block_tags,
    check_pooling,
    event_names,
    joined,
    matches,
    not_to_pool,
    of_limb,
    stimulus_events,
)


def _column_name(known: Sequence[Any], column: str, of: str) -> Any:
    """Find a column, in any case and with spaces or underscores."""
    found = [name for name in known if column_name(str(name)) == column_name(column)]
    if not found:
        raise recording.ChoiceError(
            f"The {of} no column {column} (there are: {', '.join(map(str, known)) or 'none'}); "
            "check by (--by), where event names go in a list."
        )
    return column if column in found else found[0]


def _column_of_raw(raw: mne.io.BaseRaw, kind: str, samples: np.ndarray, column: str) -> list[Any]:
    """Give some events their value in the annotations' extras, which hold an events.tsv.

    An event without a value takes that of another at its time, or of a block around it.
    """
    notes, values = raw.annotations, np.full(len(samples), None, object)
    extras = list(notes.extras)
    column = _column_name(sorted({key for extra in extras for key in extra}), column, "events have")
    is_own = np.isin(notes.description, [kind, recording.STIMULUS + kind])
    spans = np.array([notes.onset, notes.onset + notes.duration * ~is_own]) * raw.info["sfreq"]
    first = np.searchsorted(samples, spans[0].round() - 1)
    last = np.searchsorted(samples, np.maximum(spans[1], spans[0].round() + 2))
    for row in np.lexsort((-notes.duration, is_own)):  # the most specific row comes last
        if not is_missing(value := extras[row].get(column)):
            values[first[row] : last[row]] = value
    return values.tolist()


def _of_raw(
    stimulation: recording.Stimulation,
    protocol: Protocol,
    side: str | None,
    by: By,
    event: Event,
    pooled: bool,
) -> Trialset:
    """Choose the stimuli of a recording, and label each."""
    raw, wanted = stimulation.raw, [] if by is None or isinstance(by, str) else [*map(name_of, by)]
    if not any(stimulation.markers.values()):  # finding the artifacts takes long
        check_size(raw, protocol, side, stimulation.expected(None, protocol, side))
    candidates = stimulation.candidates()[0] if wanted else {}
    known: dict[str, set] = {}

    def conditions(kind: str, samples: np.ndarray) -> set:
        """Give the conditions that a kind of event would go into. Each pair of kinds asks again."""
        if kind in known:
            return known[kind]
        if isinstance(by, str):
            values = _column_of_raw(raw, kind, samples, by)
            known[kind] = {name_of(value) for value in values if value is not None}
        elif wanted:
            train = joined(candidates | {"": samples})
            labels = {"/".join([kind, *tags]) for tags in block_tags(raw, samples, train)}
            known[kind] = {name for name in wanted for label in labels if matches(label, name)}
        else:
            known[kind] = {"" if pooled else kind}
        return known[kind]

    def stands_alone(kind: str, samples: np.ndarray, others: Kinds) -> bool:
        own = conditions(kind, samples)
        return not any(own & conditions(*other) for other in others.items())

    def shared(kinds: Kinds) -> bool:
        """Tell whether kinds would be pooled by anything but a tag that they have in common."""
        own = [{c for c in conditions(k, kinds[k]) if not matches(k, c)} for k in kinds]
        return sum(map(len, own)) > len(set().union(*own))

    events = stimulus_events(stimulation, protocol, side, event, wanted, stands_alone)
    # An event that is in no condition may be no stimulus, and must not be repaired as one.
    idle = [kind for kind, samples in events.kinds.items() if not conditions(kind, samples)]
    others = list(events.kinds)
    for kind in idle if len(idle) < len(events.kinds) else ():
        events.leave_out(kind, "it is in no condition")
    asked = [kind for kind in events.kinds if any(matches(name, kind) for name in wanted)]
    check_pooling(stimulation, events, shared, asked)
    found = events.kinds
    samples, first = np.unique(np.concatenate(list(found.values())), return_index=True)
    kinds: list[str] = np.repeat(list(found), [*map(len, found.values())])[first].tolist()
    labels: list[Any] = list(kinds)
    tags = block_tags(raw, samples, samples)
    if isinstance(by, str):
        values = [_column_of_raw(raw, kind, own, by) for kind, own in found.items()]
        labels = np.array([*itertools.chain(*values)], object)[first].tolist()
    elif not pooled and any(tags) and (len(found) == 1 or wanted):
        pairs = zip(kinds if wanted else [""] * len(kinds), tags, strict=True)
        labels = ["/".join([kind, *sorted(own)]).strip("/") or None for kind, own in pairs]
    names = {*labels, *(others if wanted else ())} - {None}
    declared = [] if isinstance(by, str) else sorted(names)
    return Trialset(stimulation, labels, declared, kinds=kinds, left=events.left, samples=samples)


def _without_others(trials: Trialset, by: By, protocol: Protocol) -> Trialset:
    """Keep the epochs of cues and button presses out of the conditions of the stimuli."""
    kinds = np.array(trials.kinds)
    pooled: Kinds = {}
    for members in sort_trials(trials, by).members.values():
        if len(own := set(kinds[members].tolist())) > 1:
            pooled |= {kind: np.flatnonzero(kinds == kind) for kind in sorted(own)}
    others = not_to_pool(trials.inst, pooled, protocol)
    left = [LeftOut(kind, len(pooled[kind]), recording.NO_ARTIFACT) for kind in others]
    for events in left:
        recording.warn_of_left_out(*events)
    pairs = zip(trials.kinds, trials.labels, strict=True)
    labels = [None if kind in others else label for kind, label in pairs]
    names = ["" if kind in others else kind for kind in trials.kinds]
    return replace(trials, labels=labels, kinds=names, left=trials.left + left)


def _of_cut(inst: Any, protocol: Protocol, side: str | None, by: By, event: Event) -> Trialset:
    """Label Epochs, or averages."""
    values: Any
    if isinstance(inst, mne.BaseEpochs):
        inst = recording.loaded(inst)
        names = {code: name for name, code in inst.event_id.items()}
        known, codes = list(names.values()), inst.events[:, 2].tolist()
        kinds = values = [names[code] for code in codes]
        if isinstance(by, str):
            columns = [] if inst.metadata is None else list(inst.metadata.columns)
            column = _column_name(columns, by, "metadata has")
            values = inst.metadata[column].tolist()
    elif averages := recording.as_averages(inst):
        if isinstance(by, str):
            raise recording.ChoiceError(
                "Averages have no columns; give by as a list of their comments, or None."
            )
        inst, grouped = averages, recording.replications(averages)
        names = {id(evoked): name for name, own in grouped.items() for evoked in own}
        kinds = values = [names[id(evoked)] for evoked in averages]
        known, codes = list(grouped), list(range(1, len(averages) + 1))
    else:
        raise TypeError(f"Expected Raw, Epochs or a list of Evoked, got {type(inst).__name__}.")
    if event is None:
        kept, reason = of_limb(known, protocol, side), "it is of another limb"
        used = [kind in kept for kind in kinds]
    else:
        wanted, reason = event_names(event, known), "event names others"
        kept = [kind for kind in known if any(matches(kind, name) for name in wanted)]
        numbers = [name for name in wanted if not any(matches(kind, name) for kind in kept)]
        used = [k in kept or str(code) in numbers for k, code in zip(kinds, codes, strict=True)]
        kept = list(dict.fromkeys([*kept, *itertools.compress(kinds, used)]))
        if not any(used):
            counts = {kind: range(count) for kind, count in Counter(kinds).items()}
            raise recording.ask(f"No event {event!r} among", counts, "check event (--event)")
    lost = Counter(kind for kind, is_used in zip(kinds, used, strict=True) if not is_used)
    return Trialset(
        inst,
        [value if is_used else None for value, is_used in zip(values, used, strict=True)],
        [] if isinstance(by, str) else kept,
        kinds=[kind if is_used else "" for kind, is_used in zip(kinds, used, strict=True)],
        left=[LeftOut(kind, count, reason) for kind, count in lost.items()],
    )


def label_trials(
    inst: Any, protocol: Protocol, side: str | None, by: By, event: Event, condition: str = ""
) -> Trialset:
    """Choose a recording's trials and label them, without cutting them.

    ``condition`` is that of them all, where the recording itself is one.
    """
    if not (by is None or isinstance(by, str | list | tuple | np.ndarray)):
        raise TypeError("by must be None, a list of event names, or the name of a column.")
    inst = recording.Stimulation(inst) if isinstance(inst, mne.io.BaseRaw) else inst
    if isinstance(inst, recording.Stimulation):
        trials = _of_raw(inst, protocol, side, by, event, bool(condition))
    else:
        trials = _of_cut(inst, protocol, side, by, event)
    if condition:
        labels = [None if label is None else condition for label in trials.labels]
        trials = replace(trials, labels=labels, declared=[condition])
    if isinstance(inst, mne.BaseEpochs) and event is None:
        trials = _without_others(trials, by, protocol)
    if condition and event is None and len(set(trials.kinds) - {""}) > 1:
        warn("A recording has several kinds of event, which are pooled; choose with event.")
    if isinstance(trials.inst, list) and {"", "No comment"} & set(trials.declared):
        raise ValueError("An average has no comment; set each one's to the name of its condition.")
    pairs = zip(trials.kinds, trials.labels, strict=True)
    if isinstance(by, str) and (count := sum(bool(k) and is_missing(v) for k, v in pairs)):
        warn(f"{count} trials have no value for {by}, and are left out.")
    return trials


def cut_trials(
    trials: Trialset,
    protocol: Protocol,
    side: str | None,
    by: By,
    delay: float | None = None,
    tmax: float | None = None,
) -> Trialset:
    """Cut the stimuli of all conditions together, so that all are cleaned alike."""
    if trials.samples is None:
        return trials
    used = np.unique(np.concatenate([[], *sort_trials(trials, by).members.values()])).astype(int)
    used = used if len(used) else np.arange(len(trials.samples))
    stimulation, samples = trials.inst, trials.samples[used]
    sides = {read_label(kind)[1] for kind in trials.kinds}
    side = side or (sides.pop() if len(sides) == 1 else None)
    check_size(stimulation.raw, protocol, side, samples, span=(None, tmax))
    stimuli = stimulation.stimuli(protocol, side, events=recording.as_events(samples), delay=delay)
    epochs, note = cut_epochs(
        stimulation.raw, protocol, side, stimuli, move=delay is None, span=(None, tmax)
    )
    if note:
        warn(note)
    moved = round((stimuli.shift + (delay or 0)) * stimulation.sfreq)
    unmoved = stimuli.events[epochs.selection, 0] - moved
    kept = used[np.searchsorted(samples, recording.nearest(samples, unmoved))]
    return Trialset(epochs, [trials.labels[k] for k in kept], trials.declared, uncleaned=True)
