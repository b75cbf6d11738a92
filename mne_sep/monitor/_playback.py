"""A file for a monitor: its limbs, and its sweeps or averages in the order in which they came."""

from collections.abc import Iterator, Mapping
from datetime import datetime
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import mne
import numpy as np

from .._log import warn
from ..io import is_text, read_averages, read_recording
from ..protocols import PROTOCOLS, Protocol, limb_name, nerve_of, read_label, read_side
from ..recording import (
    Stimulation,
    as_averages,
    check_epochs,
    conditions,
    event_times,
    find_limbs,
    limbs_named,
    loaded,
    match_event,
    names_other_limb,
    replications,
    select_condition,
)
from ._baseline import MIN_SWEEPS, N_SWEEPS
from ._clock import are_dated, seconds_of_day, seconds_since
from ._feeds import Batch, Limb, replay

#: Without times, a replay gives a sweep and an average after so many s.
_PACE = {False: 0.2, True: 60.0}


class Choice(NamedTuple):
    """What the user has said of the limbs: a limb for each event, or what is known of one."""

    limbs: Mapping | None = None
    protocol: Protocol | None = None
    side: str | None = None
    event: int | str | None = None


def name_limbs(labels: Any, limbs: Mapping | None) -> list[Limb]:
    """List the limbs that a mapping names, or else the labels."""
    found = find_limbs(labels, limbs)
    return [Limb(protocol, side, event) for (protocol, side), event in found.items()]


def choose_limbs(labels: list, stem: str, choice: Choice, averaged: bool = False) -> list[Limb]:
    """Give the limbs to monitor. Labels and the file's name are read as in an examination."""
    if choice.limbs is not None:
        return name_limbs(labels, choice.limbs)
    if choice.event is not None:
        if choice.protocol:
            return [Limb(choice.protocol, choice.side, choice.event)]
        labels = [choice.event]
    if choice.protocol and not averaged:  # among a recording's events, "left" may be a button
        labels = [label for label in labels if all(read_label(str(label)))]
    named = [Limb(*limb) for limb in limbs_named(labels, stem, choice.protocol)]
    named = [limb for limb in named if limb.side] or named
    if not named:
        raise ValueError(
            "No label names a nerve and a side; give limbs, as in {1: 'median right'} "
            f"(--limb 1=median:right, or --nerve {', '.join(PROTOCOLS)})."
        )
    if choice.side:
        named = [limb for limb in named if limb.side == choice.side] or [
            limb._replace(side=choice.side, event=None) for limb in named
        ]
    limbs = list(dict.fromkeys(limb._replace(event=choice.event) for limb in named))
    # Averages are chosen by what their labels say, and one limb's stimuli by the usual search.
    if averaged or (len(limbs) == 1 and choice.protocol):
        return limbs
    if len(limbs) < len(named):
        raise ValueError("Each limb needs one event of its own; check limbs (--limb).")
    return [limb._replace(event=choice.event or limb.event) for limb in named]


def averages_of(limb: Limb, averages: list[mne.Evoked]) -> list[mne.Evoked]:
    """Give one limb's averages, the oldest first."""
    series, nerve = replications(averages), nerve_of(limb.protocol)
    if limb.event is not None:
        same = [label for label in series if all(read_label(label))]
        same = [label for label in same if read_label(label) == read_label(str(limb.event))]
        key = match_event(dict.fromkeys(series, np.empty(0)), limb.event)
        labels = same if key is None else [str(key)]
    else:
        labels = [label for label in series if not names_other_limb(label, nerve, limb.side)]
        labels = [label for label in labels if read_side(label)] or labels
    chosen = {id(average) for label in labels for average in series[label]}
    own = [average for average in averages if id(average) in chosen]
    dates = [average.info["meas_date"] for average in own]
    is_dated = are_dated(own)
    n_conditions = sum(len(series[label]) > 1 for label in labels)
    if n_conditions > 1 and not is_dated:
        warn(
            f"The averages of {limb.name} are of several conditions, which are taken one after "
            "another; if they came in turn, choose one with --event."
        )
    steps_back = sum(later < date for date, later in pairwise(dates)) if is_dated else 0
    # One step back within a series is the end of summer time, and no other order.
    if steps_back > 1 or (steps_back and (n_conditions > 1 or len(own) == 2)):
        own.sort(key=lambda average: average.info["meas_date"])
    return own


def read_series(path: Path, options: dict[str, Any], n_baseline: int | None) -> Any:
    """Read a file. Waveforms in a table that are too few to monitor as sweeps are averages."""
    inst = read_recording(path, **options)
    if not (is_text(path) and isinstance(inst, mne.BaseEpochs)):
        return inst
    most = max(map(len, conditions(inst).values()))
    if most > N_SWEEPS if n_baseline is None else n_baseline >= MIN_SWEEPS:
        return inst
    warn(
        "The table's waveforms are taken as averages; if they are single sweeps, give an "
        f"--n-baseline of {MIN_SWEEPS} or more."
    )
    return read_averages(path, **{key: value for key, value in options.items() if key != "sweeps"})


class Playback:
    """A recording's limbs and its clock. ``stem`` is its file's name, which may name a limb."""

    def __init__(self, inst: Any, stem: str, choice: Choice, rate: float | None = None) -> None:
        self.averaged = as_averages(inst) is not None
        stem = "" if choice.protocol else stem  # the data tell a side more surely than a name
        #: The time of day at time zero, in s after midnight, and for averages that moment.
        self.clock: float | None = None
        self.start: datetime | None = None
        #: Unless the recording is continuous: each limb's sweeps or averages, and their times.
        self.series: Batch = {}
        self._times: dict[Limb, np.ndarray] = {}
        self._stimulation = Stimulation(inst, rate) if isinstance(inst, mne.io.BaseRaw) else None
        if self._stimulation:
            self.limbs = choose_limbs(self._stimulation.labels, stem, choice)
        elif averages := as_averages(inst):
            self._sort_averages(averages, stem, choice)
        else:
            check_epochs(inst)
            self._sort_epochs(inst, stem, choice)
        date = self.start if self.averaged else inst.info["meas_date"]
        self.is_timed = all(np.isfinite(times).all() for times in self._times.values())
        self.clock = seconds_of_day(date) if date and self.is_timed else None
        if not self.is_timed:
            pace = _PACE[self.averaged]
            self._times = {limb: pace * np.arange(len(own)) for limb, own in self.series.items()}

    def _sort_averages(self, averages: list[mne.Evoked], stem: str, choice: Choice) -> None:
        # An export of one limb names it in its header, which outranks the file's name.
        stated = limb_name(*read_label(averages[0].info["description"] or ""))
        self.limbs = choose_limbs(list(replications(averages)), stated or stem, choice, True)
        self.series = {limb: averages_of(limb, averages) for limb in self.limbs}
        used = [average for own in self.series.values() for average in own]
        if not used:
            raise ValueError(
                "No average is of that limb; check --nerve, --side, --event or --limb."
            )
        if len(used) < len(averages) and not (choice.side or choice.event or choice.limbs):
            warn("Averages of another nerve, or whose label names no limb, are left out.")
        if are_dated(used):
            self.start = min(average.info["meas_date"] for average in used)
        for limb, own in self.series.items():
            self._times[limb] = seconds_since(self.start, own)

    def _sort_epochs(self, epochs: mne.BaseEpochs, stem: str, choice: Choice) -> None:
        self.limbs = choose_limbs(list(conditions(epochs)), stem, choice)
        for limb in self.limbs:
            own = loaded(select_condition(epochs, limb.event, limb.protocol, limb.side))
            times = event_times(own)
            self.series[limb] = own
            self._times[limb] = np.full(len(own), np.nan) if times is None else times

    @property
    def duration(self) -> float:
        """How long a replay at real speed takes, in s."""
        if self._stimulation:
            return float(self._stimulation.raw.times[-1])
        return float(np.ptp(np.concatenate(list(self._times.values()))))

    def batches(self, delay: float | None, step: float) -> Iterator[tuple[float, float, Batch]]:
        """Give ``step`` s at a time: the time that has passed, that on the clock, and the data."""
        if self._stimulation:
            for elapsed, batch in replay(self._stimulation, self.limbs, delay, step):
                yield elapsed, self._stimulation.raw.first_time + elapsed, batch
            return
        first = min(times.min(initial=np.inf) for times in self._times.values())
        # The order of the file counts, also where its clock was set back.
        due = {limb: np.maximum.accumulate(times - first) for limb, times in self._times.items()}
        duration, taken = self.duration, dict.fromkeys(self.limbs, 0)
        for elapsed in [*np.arange(step, duration, step).tolist(), duration]:
            batch = {}
            for limb, own in self.series.items():
                if (count := int(np.searchsorted(due[limb], elapsed, "right"))) > taken[limb]:
                    batch[limb], taken[limb] = own[taken[limb] : count], count
            yield elapsed, first + elapsed if self.is_timed else np.nan, batch
