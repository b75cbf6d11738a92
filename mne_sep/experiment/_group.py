"""Many people's conditions as one table, with contrasts over people."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import mne
import numpy as np

from .._docs import fill_doc
from .._log import Verbose, collect_notes, logger, verbose, warn
from ..protocols import Protocol, clean_name, for_meg, parse_name
from ..result import Records, Result
from ._conditions import COLUMNS, Conditions, as_person, input_names
from ._contrast import Contrast, Difference, corrected
from ._design import name_of
from ._people import Person, alike_people, compare_people, split_half
from ._plot import plot_maps, plot_values

GROUP_COLUMNS = ["person", "group", "side", *COLUMNS]


@dataclass(frozen=True, repr=False, eq=False)
class Group(Result):
    """The result of :func:`summarize_group`.

    Its plot shows the conditions' grand averages, with bands of one standard error over people; it
    takes axes for each derivation, or for the first alone. Its table has a row for each person,
    condition and measure. Amplitudes have the protocol's polarity, also where a derivation was
    recorded the other way round. Its report compares each condition and group with the first. It
    saves ``group.csv``, ``contrasts.csv`` and ``group-ave.fif``.

    Attributes
    ----------
    evokeds : dict
        The grand average of each condition, as an :class:`mne.Evoked`. Each person counts alike.
    individual : dict
        For each condition, the list of each person's :class:`mne.Evoked`, whose ``comment`` is
        the person. All have the channels, times and side of the grand averages.
    rows : list of dict
        The table of :meth:`to_data_frame`.
    reliability : dict
        For each measure, the split-half reliability of its amplitude: the correlation over
        people between odd and even trials, with the Spearman-Brown correction, averaged over
        conditions. NaN with fewer than three people who have trials.
    groups : dict
        Each person's group, if any were given.
    side : str | None
        The stimulated side that the averages show. Where people differ, left is mirrored to right.
    protocol : Protocol
        What was measured.
    notes : list of str
        The warnings.
    """

    evokeds: dict[str, mne.Evoked]
    individual: dict[str, list[mne.Evoked]]
    rows: list[dict[str, Any]]
    reliability: dict[str, float]
    groups: dict[str, str]
    side: str | None
    protocol: Protocol
    notes: list[str]
    _people: dict[str, Person]

    @property
    def people(self) -> list[str]:
        """The people, in the order in which they were given."""
        return list(self._people)

    @property
    def conditions(self) -> list[str]:
        """The conditions that anybody has."""
        return list(dict.fromkeys(row["condition"] for row in self.rows))

    @property
    def settings(self) -> dict[str, list]:
        """For each setting, the values that it has among the people."""
        every = [person.settings for person in self._people.values()]
        return {key: list(dict.fromkeys(own.get(key) for own in every)) for key in every[0]}

    def _summary(self) -> str:
        groups = f"; groups {', '.join(dict.fromkeys(self.groups.values()))}" if self.groups else ""
        return f"{len(self.people)} people; {', '.join(self.conditions)}{groups}"

    def _known(self, name: Any, kind: str) -> str:
        known = self.conditions if kind == "condition" else [*dict.fromkeys(self.groups.values())]
        if name_of(name) not in known:
            raise ValueError(f"No {kind} {name_of(name)!r}; choose from {known}.")
        return name_of(name)

    def _members(self, group: Any) -> list[str]:
        name = None if group is None else self._known(group, "group")
        return [person for person in self.people if name in (None, self.groups.get(person))]

    def _weights(self, condition: Any) -> dict[str, float]:
        """Give what each condition counts in a person's value."""
        if condition is None:
            return dict.fromkeys(self.conditions, 1 / len(self.conditions))
        if not isinstance(condition, tuple | list):
            return {self._known(condition, "condition"): 1.0}
        names = [self._known(name, "condition") for name in condition]
        if len(names) != 2 or names[0] == names[1]:
            raise ValueError("condition is one name, or two different ones for their difference.")
        return {names[0]: 1.0, names[1]: -1.0}

    def contrast(
        self, first: Any, second: Any, *, condition: Any = None, group: Any = None
    ) -> Contrast[Difference]:
        """Compare two conditions by a paired t test, or two groups by Welch's.

        Parameters
        ----------
        first, second : str
            Two conditions, or two groups. A ratio is that of the means, the first over the second.
        condition : str | tuple of str | None
            For groups: the condition in which to compare them. Two compare the groups in the
            difference between those, which is the interaction. None takes the mean of all.
        group : str | None
            For conditions: the group in which to compare them. None takes everybody.

        Returns
        -------
        Contrast
            A :class:`Difference` for each measure, from the people who have it.
        """
        names = name_of(first), name_of(second)
        if names[0] == names[1]:
            raise ValueError(f"Both are {names[0]!r}; name two different conditions or groups.")
        paired = names[0] not in self.groups.values()
        if (condition if paired else group) is not None:
            raise ValueError("Give group to compare conditions, and condition to compare groups.")
        if paired:
            samples = [(self._members(group), self._weights(name)) for name in names]
            within = "" if group is None else f" in {name_of(group)}"
        else:
            samples = [(self._members(name), self._weights(condition)) for name in names]
            within = "" if condition is None else f" in {' minus '.join(samples[0][1])}"
        if min(len(people) for people, _ in samples) < 2:
            raise ValueError("A contrast over people needs two or more on each side; add people.")
        effects = compare_people(self.rows, samples, paired)
        ratios = {k: effects[k].ratio_ci for k in input_names(self.protocol) if k in effects}
        return corrected(" against ".join(names) + within, effects, ratios, self.protocol)

    def get_data(self, first: Any, second: Any = None, *, group: Any = None) -> np.ndarray:
        """Give the people's averages as MNE's cluster tests take them.

        Parameters
        ----------
        first : str
            The condition.
        second : str | None
            A condition to subtract from it, for the people who have both.
        group : str | None
            The group. None takes everybody.

        Returns
        -------
        ndarray, shape (n_people, n_times, n_channels)
            The data, at the times and channels of ``evokeds``.
        """
        weights = self._weights(first if second is None else (first, second))
        if not self.individual:
            raise ValueError("The people share no channel; name their electrodes alike.")
        data: dict[str, list[np.ndarray]] = {person: [] for person in self._members(group)}
        for condition, weight in weights.items():
            for evoked in self.individual[condition]:
                data.get(evoked.comment, []).append(weight * evoked.data.T)
        return np.array([sum(terms) for terms in data.values() if len(terms) == len(weights)])

    def _table(self) -> Records:
        return self.rows

    @fill_doc
    def plot_values(
        self, component: str | None = None, *, axes: Any = None, show: bool = True
    ) -> Any:
        """Plot each person's amplitude and latency in each condition.

        Parameters
        ----------
        component : str | None
            The measure, such as ``"N30"``. None takes the size from peak to peak, and the
            latency of the first peak.
        axes : matplotlib.axes.Axes | list of Axes | None
            Where to draw: two, or one for the amplitudes alone. None makes a new figure.
        %(show)s

        %(returns figure)s
        """
        return plot_values(self.rows, self._people, self.protocol, component, axes, show)

    @fill_doc
    def plot_topomap(self, *, axes: Any = None, show: bool = True) -> Any:
        """Plot each grand average's scalp map at each cortical peak.

        Parameters
        ----------
        %(map axes)s
        %(show)s

        %(returns figure)s
        """
        return plot_maps(self.evokeds, self.rows, self.protocol, axes, show)


def checked_groups(groups: Mapping | None, people: Collection[str]) -> dict[str, str]:
    """Give each person's group, from that or from each group's people."""
    if groups is None:
        return {}
    if not isinstance(groups, Mapping):
        raise TypeError("groups must be a dict, as in {'sub-01': 'patient', 'sub-02': 'control'}.")
    if all(isinstance(members, list | tuple | set) for members in groups.values()):
        pairs = [(person, name) for name, own in groups.items() for person in own]
        if len(groups := dict(pairs)) < len(pairs):
            raise ValueError("Somebody is in two groups; give each person one.")
    named = {name_of(person): name_of(name) for person, name in groups.items()}
    if missing := [person for person in people if person not in named]:
        raise ValueError(f"{missing[0]} is in no group; give one for everybody, or none.")
    return {person: named[person] for person in people}


def _warn_of_gaps(people: Mapping[str, Person]) -> None:
    """Name the people who lack a condition, or the first peak."""
    for condition in dict.fromkeys(name for person in people.values() for name in person.evokeds):
        if lacking := [name for name, person in people.items() if condition not in person.evokeds]:
            warn(f"{', '.join(lacking)}: no condition {condition}, so left out of its contrasts.")
    unseen = [k for k, person in people.items() if math.isnan(person.rows[0]["amplitude"])]
    if unseen:
        warn(
            f"{', '.join(unseen)}: no first cortical peak in the pooled trials, so left out of its "
            "contrasts; that can hide a loss of the response."
        )


def _ends(ch_name: str) -> tuple[str | None, str | None]:
    """Give a derivation's electrodes, however they are spelled, or else its name."""
    return ends if (ends := parse_name(ch_name))[0] else (clean_name(ch_name), None)


def _warn_of_derivations(people: Mapping[str, Person]) -> None:
    """Name the people whose EEG was read in another derivation than is usual for their side."""
    seen = {k: person for k, person in people.items() if math.isfinite(person.rows[0]["amplitude"])}
    for side in dict.fromkeys(person.settings["side"] for person in seen.values()):
        read = {
            name: person.rows[0]["ch_name"].removesuffix(" reversed")
            for name, person in seen.items()
            if (person.settings["side"], person.settings["kind"]) == (side, "eeg")
        }
        places = {name: _ends(own) for name, own in read.items()}
        typical = max(places, key=lambda name: [*places.values()].count(places[name]), default="")
        if others := [f"{k} in {own}" for k, own in read.items() if places[k] != places[typical]]:
            warn(
                f"Most people are measured in {read[typical]}, but {', '.join(others)}, so their "
                "amplitudes compare only within the person; Protocol.with_electrodes sets one "
                "derivation for all."
            )


def join_people(people: dict[str, Person], groups: Mapping | None, protocol: Protocol) -> Group:
    """Make a group of people who are measured already."""
    named = checked_groups(groups, people)
    conditions = {name for person in people.values() for name in person.evokeds}
    if shared := conditions & set(named.values()):
        raise ValueError(f"{min(shared)!r} is both a group and a condition; rename one.")
    if len({person.settings["kind"] for person in people.values()}) > 1:
        raise ValueError("The people were measured in different kinds of sensor; pick one kind.")
    kinds = {person.settings.get(k) for person in people.values() for k in ("kind", "field_kind")}
    if kinds & {"mag", "grad"}:
        protocol = for_meg(protocol, alone="eeg" not in kinds)
    sides = {person.settings["side"] for person in people.values()}
    mirror = sides >= {"left", "right"}
    with collect_notes() as notes, mne.use_log_level(max(logger.level, 30)):
        _warn_of_gaps(people)
        _warn_of_derivations(people)
        if mirror and None in sides:
            warn("The side of some people is not known, so they are not mirrored; give it.")
        left = {name for name, person in people.items() if person.settings["side"] == "left"}
        mirrored = left if mirror else set()
        averages = {name: person.evokeds for name, person in people.items()}
        aligned = alike_people(averages, mirrored, protocol)
        individual: dict[str, list[mne.Evoked]] = {}
        for condition, evoked in (pair for own in aligned.values() for pair in own.items()):
            individual.setdefault(condition, []).append(evoked)
        evokeds = {name: mne.combine_evoked(own, "equal") for name, own in individual.items()}
    for name, evoked in evokeds.items():
        evoked.comment, evoked.nave = name, len(individual[name])
    rows = [
        {"person": name, "group": named.get(name), "side": person.settings["side"]} | row
        for name, person in people.items()
        for row in person.rows
    ]
    return Group(
        evokeds=evokeds,
        individual=individual,
        rows=rows,
        reliability=split_half(rows),
        groups=named,
        side="right" if mirror else next(iter(sides - {None}), None),
        protocol=protocol,
        notes=notes,
        _people=people,
    )


@verbose
def summarize_group(
    people: Mapping[str, Conditions], *, groups: Mapping | None = None, verbose: Verbose = None
) -> Group:
    """Join the conditions of many people.

    Parameters
    ----------
    people : dict
        Each person's result of :func:`measure_conditions`. The keys label them in every output,
        so use codes such as ``"sub-01"``, and no names.
    groups : dict | None
        Each person's group, as in ``{"sub-01": "patient"}``, or each group's list of people.
    %(verbose)s

    Returns
    -------
    Group
        The table, the grand averages, and contrasts over people.

    Notes
    -----
    Where some people were stimulated on the left and others on the right, the electrodes of the
    former swap sides. So their reference should be on the midline, or symmetric. MEG sensors are
    not mirrored, and are then left out of the averages. An electrode of a cap that up to half of
    the people lack is interpolated.

    Examples
    --------
    >>> import mne_sep
    >>> people = {}
    >>> for seed in range(3):
    ...     raw, _ = mne_sep.simulate_sep(n_stimuli=60, noise=1e-6, seed=seed)
    ...     people[f"sub-0{seed}"] = mne_sep.measure_conditions(raw, "median")
    >>> mne_sep.summarize_group(people)
    <Group | 3 people; 1>
    """
    if not isinstance(people, Mapping) or set(map(type, people.values())) - {Conditions}:
        raise TypeError("Give a dict of each person's result of measure_conditions.")
    protocols = [person.protocol for person in people.values()]
    kinds = {(protocol.name, *(c.name for c in protocol.components)) for protocol in protocols}
    if len(kinds) != 1:
        raise ValueError("A group needs one or more people, all measured with the same protocol.")
    summaries = {name_of(name): as_person(person) for name, person in people.items()}
    group = join_people(summaries, groups, protocols[0])
    logger.info("%s", group)
    return group
