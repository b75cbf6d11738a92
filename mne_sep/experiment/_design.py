"""Which trials belong to which condition: by event names, tags, spans of time or a column."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np

from .. import recording
from .._log import warn
from ..io import is_missing
from ..prepare import find_noisy
from ..protocols import Protocol
from ._events import LeftOut, matches

By = str | Sequence[Any] | None
#: The fewest trials of a condition, from which its standard error can be told.
FEWEST_TRIALS = 10
#: The most conditions. A column with more numbers than the second is cut into so many ranges.
_MOST_CONDITIONS, _MOST_LEVELS, _RANGES = 50, 12, 5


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
    #: Each one's event name, and the events that are no trials.
    kinds: list[str] = field(default_factory=list)
    left: list[LeftOut] = field(default_factory=list)
    #: Each one's sample, where ``inst`` is a recording that is yet to be cut.
    samples: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class Design:
    """The epochs or averages of each condition."""

    members: dict[str, np.ndarray]
    #: The number that each condition stands for, where a column gave one.
    numbers: dict[str, float]

    def number_of(self, condition: str) -> dict[str, float]:
        """Give a condition's column ``number``, if it has one."""
        return {"number": self.numbers[condition]} if self.numbers else {}


def name_of(value: Any) -> str:
    """Write a condition's name. The numbers 2 and 2.0 have the same."""
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    return f"{float(value):.10g}" if is_number else str(value)


def frequency_name(freq: Any) -> str:
    """Name the measure of a steady state at one frequency."""
    return f"{name_of(freq)} Hz"


def _number(value: Any) -> float | None:
    try:
        return None if isinstance(value, bool | np.bool_) else float(value)
    except (TypeError, ValueError):
        return None


def _refuse(cause: str, named: str, remedy: str) -> recording.EventError:
    """Make an error. A study's table does not get ``named``, which quotes labels."""
    return recording.ChoiceError(f"{cause}: {named}; {remedy}.", f"{cause}; {remedy}.")


def _by_value(labels: list[Any]) -> Design:
    """Make a condition of each value of a column, or of each range of a continuous one."""
    known = np.array([k for k, v in enumerate(labels) if not is_missing(v)], int)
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


def sort_trials(trials: Trialset, by: By) -> Design:
    """Sort the trials into conditions. One that is named and not there has none."""
    if isinstance(by, str):
        return _by_value(trials.labels)
    labels, members = np.array([label or "" for label in trials.labels]), {}
    for name in trials.declared if by is None else map(name_of, by):
        own = [name] if by is None else [k for k in trials.declared if matches(k, name)]
        members[name] = np.flatnonzero(np.isin(labels, own))
    return Design(members, {})


def check_names(by: By, declared: list[str]) -> None:
    """Refuse the name of a condition that no event has."""
    for name in () if by is None or isinstance(by, str) else map(name_of, by):
        if not any(matches(label, name) for label in declared):
            known = ", ".join(map(repr, declared[:12]))
            message = f"No condition {name!r}; choose from {known}."
            raise recording.ChoiceError(message, f"No condition {name}; check by.")


def too_few(trials: Trialset, design: Design) -> list[str]:
    """Name the conditions whose standard error cannot be told."""
    least = 1 if isinstance(trials.inst, list) else FEWEST_TRIALS
    return [name for name, own in design.members.items() if len(own) < least]


def check_design(design: Design) -> None:
    """Refuse too many conditions, and any that share trials."""
    members = design.members
    if not 0 < len(members) <= _MOST_CONDITIONS:
        raise recording.ChoiceError(
            f"There are {len(members)} conditions, where 1 to {_MOST_CONDITIONS} can be measured; "
            "choose them with by."
        )
    counts = np.bincount(np.concatenate(list(members.values())))
    if shared := [repr(name) for name, own in members.items() if (counts[own] > 1).any()]:
        remedy = "name conditions that exclude each other, as 'a/left' and 'a/right' do"
        raise _refuse("Some conditions share trials", ", ".join(shared), remedy)


def find_design(
    trials: Trialset, by: By, protocol: Protocol, side: str | None, lenient: bool = False
) -> Design:
    """Sort the clean trials into conditions, and refuse those that cannot be measured.

    ``lenient`` leaves those out instead, as a study does for a person who lacks some.
    """
    if not lenient:
        check_names(by, trials.declared)
    design = sort_trials(trials, by)
    check_design(design)
    members = design.members
    for name, own in members.items() if trials.uncleaned else ():
        if len(own) >= FEWEST_TRIALS:  # within each condition, or its own response would be noise
            members[name] = own[find_noisy(trials.inst[own], protocol, side) == ""]
    few = too_few(trials, design)
    if lenient and len(few) < len(members):
        for name in few:
            design.numbers.pop(name, None)
            if count := len(members.pop(name)):
                warn(f"The condition {name} is left out, since it has only {count} usable trials.")
    elif empty := [repr(name) for name in few if not len(members[name])]:
        raise _refuse("No trial is left of a condition", ", ".join(empty), "leave it out of by")
    elif few:
        cause = f"Too few trials, where each condition needs {FEWEST_TRIALS}"
        counts = ", ".join(f"{name!r} has {len(members[name])}" for name in few[:6])
        raise _refuse(cause, counts, "leave those out, or join conditions")
    return design
