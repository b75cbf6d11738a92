"""Which trials belong to which condition: by event names, tags, spans of time or a column."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import mne
import numpy as np

from .. import recording
from .._log import warn
from ..prepare import cut_epochs, find_noisy
from ..protocols import SIDES, Protocol, read_label, read_side

By = str | Sequence[Any] | None
#: The fewest trials of a condition, from which its standard error can be told.
FEWEST_TRIALS = 10
#: The most conditions. A column with more numbers than the second is cut into so many ranges.
_MOST_CONDITIONS, _MOST_LEVELS, _RANGES = 50, 12, 5
_MISSING = ("", "nan", "n/a", "none", "<na>")


@dataclass(frozen=True, eq=False)
class Trialset:
    """Epochs or averages, each with what can tell its condition."""

    inst: Any
    #: Each one's event name, or its value in the column that was asked for.
    labels: list[Any]
    #: The conditions that have a name, whether or not any trial is left of them.
    declared: list[str] = field(default_factory=list)
    #: Whether the epochs were cut here, so that the noisy ones are still to be rejected.
    uncleaned: bool = False


@dataclass(frozen=True, eq=False)
class Design:
    """The epochs or averages of each condition."""

    members: dict[str, np.ndarray]
    #: The number that each condition stands for, where a column gave one.
    numbers: dict[str, float]


def name_of(value: Any) -> str:
    """Write a condition's name. The numbers 2 and 2.0 have the same."""
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    return f"{float(value):.10g}" if is_number else str(value)


def _number(value: Any) -> float | None:
    try:
        return None if isinstance(value, bool | np.bool_) else float(value)
    except (TypeError, ValueError):
        return None


def _is_known(value: Any) -> bool:
    return str(value).strip().lower() not in _MISSING


def _matches(label: str, wanted: str) -> bool:
    """Match as MNE does, where ``a`` selects ``a/b``, or as people write a trigger's name."""
    has_tags = set(wanted.split("/")) <= set(label.split("/"))
    return has_tags or bool(recording.match_event({label: np.empty(0)}, wanted))


def _refuse(cause: str, named: str, remedy: str) -> recording.EventError:
    """Make an error. A study's table does not get ``named``, which quotes labels."""
    return recording.EventError(f"{cause}: {named}; {remedy}.", f"{cause}; {remedy}.")


def of_limb(labels: list[str], protocol: Protocol, side: str | None) -> list[str]:
    """Leave out the labels of other limbs."""
    limbs = {label: read_label(label) for label in labels}
    kept = [label for label in labels if limbs[label][0] in (None, protocol.name)] or labels
    kept = [k for k in kept if side is None or limbs[k][1] in (None, side)] or kept
    if side is None and {limbs[label][1] for label in kept} >= set(SIDES):
        raise ValueError("The events are of both sides, which are measured apart; give the side.")
    if len(own := recording.prefer_limb(kept, None, side)) > 1 and {*map(read_side, kept)} >= set(
        SIDES
    ):
        kept = own
    if {*map(read_side, kept)} >= set(SIDES):
        warn(
            "The conditions name both sides, but all are read in the same derivation; if those "
            "are the stimulated sides, measure each by itself."
        )
    return kept


def _spans(raw: mne.io.BaseRaw, samples: np.ndarray) -> list[str]:
    """Give each stimulus the labels of the annotations that span many stimuli, as tags."""
    notes, times = raw.annotations, samples / raw.info["sfreq"]
    tags: list[set[str]] = [set() for _ in samples]
    for onset, duration, label in zip(notes.onset, notes.duration, notes.description, strict=True):
        inside = np.flatnonzero((times >= onset) & (times < onset + duration))
        if len(inside) >= recording.LEAST_REPEATS and not label.lower().startswith(("bad", "edge")):
            for index in inside:
                tags[index].add(str(label))
    return ["/".join(sorted(own)) for own in tags]


def _column_of_raw(raw: mne.io.BaseRaw, samples: np.ndarray, column: str) -> list[Any]:
    """Give each stimulus its value in the annotations' extras, which hold an events.tsv."""
    notes, sfreq = raw.annotations, raw.info["sfreq"]
    having = [k for k, extra in enumerate(notes.extras) if extra.get(column) is not None]
    if not having:
        known = ", ".join(sorted({key for extra in notes.extras for key in extra})) or "none"
        raise ValueError(
            f"The events have no column {column} (they have: {known}); for event names, give a "
            "list of them, or none."
        )
    onsets = np.round(notes.onset[having] * sfreq)
    last = (np.searchsorted(onsets, samples + 1, "right") - 1).clip(0)
    inside = np.abs(samples - onsets[last]) <= np.maximum(notes.duration[having][last] * sfreq, 1)
    values = [notes.extras[having[index]][column] for index in last]
    return [value if own else None for value, own in zip(values, inside, strict=True)]


def _from_raw(
    raw: mne.io.BaseRaw, protocol: Protocol, side: str | None, by: By, options: dict[str, Any]
) -> Trialset:
    """Cut the stimuli of all conditions together, so that all are cleaned alike."""
    stimulation = recording.Stimulation(raw, options.get("rate"))
    wanted = [] if by is None or isinstance(by, str) else [*map(name_of, by)]
    event = options.get("event")
    if event is None:
        kinds = stimulation.every_kind(wanted)
        found = {str(key).removeprefix(recording.STIMULUS): kinds[key] for key in kinds}
        found = {key: found[key] for key in of_limb(list(found), protocol, side)}
    else:
        events, _, key = stimulation.choose(event)
        found = {key: events[:, 0]}
    samples, first = np.unique(np.concatenate(list(found.values())), return_index=True)
    labels: list[Any] = np.repeat(list(found), [*map(len, found.values())])[first].tolist()
    if isinstance(by, str):
        labels = _column_of_raw(raw, samples, by)
    elif any(spans := _spans(raw, samples)) and (len(found) == 1 or wanted):
        own = labels if wanted else [""] * len(labels)
        labels = ["/".join(tags).strip("/") or None for tags in zip(own, spans, strict=True)]
    declared = [] if isinstance(by, str) else sorted(set(labels) - {None})
    # An event that is in no condition may be no stimulus, and must not be repaired as one.
    names = {k for k in declared if not wanted or any(_matches(k, name) for name in wanted)}
    used = [_is_known(label) if isinstance(by, str) else label in names for label in labels]
    if any(used):
        samples, labels = samples[used], [*itertools.compress(labels, used)]
    sides = {read_label(key)[1] for key in found}
    side = side or (sides.pop() if len(sides) == 1 else None)
    delay = options.get("delay")
    stimuli = stimulation.stimuli(protocol, side, events=recording.as_events(samples), delay=delay)
    span = (None, options.get("tmax"))
    epochs, note = cut_epochs(raw, protocol, side, stimuli, move=delay is None, span=span)
    if note:
        warn(note)
    moved = round((stimuli.shift + (delay or 0)) * raw.info["sfreq"])
    unmoved = stimuli.events[epochs.selection, 0] - moved
    kept = np.searchsorted(samples, recording.nearest(samples, unmoved))
    return Trialset(epochs, [labels[index] for index in kept], declared, uncleaned=True)


def _from_epochs(epochs: mne.BaseEpochs, protocol: Protocol, side: str | None, by: By) -> Trialset:
    epochs = recording.loaded(epochs)
    names = {code: name for name, code in epochs.event_id.items()}
    kept = of_limb(list(names.values()), protocol, side)
    labels = [names[code] if names[code] in kept else None for code in epochs.events[:, 2]]
    if not isinstance(by, str):
        return Trialset(epochs, labels, kept)
    columns = [] if epochs.metadata is None else list(epochs.metadata.columns)
    if by not in columns:
        raise ValueError(
            f"The metadata has no column {by} (it has: {', '.join(map(str, columns)) or 'none'}); "
            "for event names, give a list of them."
        )
    values = epochs.metadata[by].tolist()
    return Trialset(epochs, [None if k is None else v for k, v in zip(labels, values, strict=True)])


def read_trials(
    inst: Any, protocol: Protocol, side: str | None, by: By, **options: Any
) -> Trialset:
    """Give a recording's trials with their labels. ``options`` choose and cut the stimuli."""
    if not (by is None or isinstance(by, str | list | tuple | np.ndarray)):
        raise TypeError("by must be None, a list of event names, or the name of a column.")
    if isinstance(inst, mne.io.BaseRaw):
        return _from_raw(inst, protocol, side, by, options)
    if options.get("event") is not None:
        inst = recording.select_condition(inst, options["event"], protocol, side)
    if isinstance(inst, mne.BaseEpochs):
        return _from_epochs(inst, protocol, side, by)
    if not (averages := recording.as_averages(inst)):
        raise TypeError(f"Expected Raw, Epochs or a list of Evoked, got {type(inst).__name__}.")
    if isinstance(by, str):
        raise ValueError("Averages have no columns; give by as a list of their comments, or None.")
    grouped = recording.replications(averages)
    names = {id(evoked): name for name, own in grouped.items() for evoked in own}
    if "" in names.values() or "No comment" in names.values():
        raise ValueError("An average has no comment; set each one's to the name of its condition.")
    kept = of_limb(list(dict.fromkeys(names.values())), protocol, side)
    labels = [names[id(evoked)] if names[id(evoked)] in kept else None for evoked in averages]
    return Trialset(averages, labels, kept)


def _by_value(labels: list[Any]) -> Design:
    """Make a condition of each value of a column, or of each range of a continuous one."""
    known = np.array([k for k, v in enumerate(labels) if _is_known(v)], int)
    numbers = [_number(labels[index]) for index in known]
    if None in numbers or not numbers:
        names = np.array([name_of(labels[index]) for index in known])
        return Design({name: known[names == name] for name in sorted(set(names.tolist()))}, {})
    values = np.array(numbers)
    edges = np.unique(values)
    if len(edges) > _MOST_LEVELS:
        edges = np.unique(np.quantile(values, np.arange(_RANGES) / _RANGES, method="lower"))
    levels, members, means = np.searchsorted(edges, values, "right") - 1, {}, {}
    for level in np.unique(levels):
        own = values[levels == level]
        name = f"{own.min():.4g} to {own.max():.4g}" if np.ptp(own) else name_of(own[0])
        members[name], means[name] = known[levels == level], float(own.mean())
    return Design(members, means)


def _by_name(trials: Trialset, wanted: list[str] | None) -> Design:
    labels = np.array([label or "" for label in trials.labels])
    members = {}
    for name in trials.declared if wanted is None else wanted:
        own = [name] if wanted is None else [k for k in trials.declared if _matches(k, name)]
        if not own:
            known = ", ".join(map(repr, trials.declared[:12]))
            message = f"No condition {name!r}; choose from {known}."
            raise recording.EventError(message, f"No condition {name}; check by.")
        members[name] = np.flatnonzero(np.isin(labels, own))
    return Design(members, {})


def find_design(trials: Trialset, by: By, protocol: Protocol, side: str | None) -> Design:
    """Sort the trials into conditions, and refuse those that cannot be measured."""
    if isinstance(by, str):
        design = _by_value(trials.labels)
    else:
        design = _by_name(trials, None if by is None else [*map(name_of, by)])
    members = design.members
    for name, own in members.items() if trials.uncleaned else ():
        if len(own) >= FEWEST_TRIALS:  # within each condition, or its own response would be noise
            members[name] = own[find_noisy(trials.inst[own], protocol, side) == ""]
    if not 0 < len(members) <= _MOST_CONDITIONS:
        raise ValueError(
            f"There are {len(members)} conditions, where 1 to {_MOST_CONDITIONS} can be measured; "
            "choose them with by."
        )
    if empty := [repr(name) for name, own in members.items() if not len(own)]:
        raise _refuse("No trial is left of a condition", ", ".join(empty), "leave it out of by")
    few = [f"{name!r} has {len(own)}" for name, own in members.items() if len(own) < FEWEST_TRIALS]
    if few and not isinstance(trials.inst, list):
        cause = f"Too few trials, where each condition needs {FEWEST_TRIALS}"
        raise _refuse(cause, ", ".join(few[:6]), "leave those out, or join conditions")
    counts = np.bincount(np.concatenate(list(members.values())))
    if shared := [repr(name) for name, own in members.items() if (counts[own] > 1).any()]:
        remedy = "name conditions that exclude each other, as 'a/left' and 'a/right' do"
        raise _refuse("Some conditions share trials", ", ".join(shared), remedy)
    return design
