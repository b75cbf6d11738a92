"""Join people into a group, and say where they are not alike."""

import math
from collections.abc import Collection, Mapping

import mne
import numpy as np

from .._log import Verbose, collect_notes, logger, verbose, warn
from ..protocols import Protocol, clean_name, for_meg, parse_name
from . import _contrast
from ._between import split_half
from ._conditions import Conditions, as_person
from ._contrast import Planned
from ._design import name_of
from ._group import Group
from ._people import Person, alike_people, with_ranks
from ._steady import SteadyState, steady_person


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


def _warn_of_gaps(people: Mapping[str, Person], measures: list[str]) -> None:
    """Name the people who lack a condition, the first peak, or a measure that was planned."""
    for condition in dict.fromkeys(name for person in people.values() for name in person.evokeds):
        if lacking := [name for name, person in people.items() if condition not in person.evokeds]:
            warn(f"{', '.join(lacking)}: no condition {condition}, so left out of its contrasts.")
    for name in measures:
        sizes = {
            k: [r["amplitude"] for r in p.rows if r["component"] == name] for k, p in people.items()
        }
        if lacking := [person for person, own in sizes.items() if not np.isfinite(own).any()]:
            warn(
                f"{', '.join(lacking)}: no {name}, so left out of its tests; that can hide a loss."
            )
    unseen = [k for k, person in people.items() if math.isnan(person.rows[0]["amplitude"])]
    if unseen and not measures:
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
    is_steady = any(person.settings.get("steady") for person in people.values())
    remedy = "picks" if is_steady else "Protocol.with_electrodes"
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
                f"amplitudes compare only within the person; {remedy} sets one "
                "derivation for all."
            )


def join_people(
    people: dict[str, Person], groups: Mapping | None, protocol: Protocol, measures: Planned = None
) -> Group:
    """Make a group of people who are measured already."""
    named, people = checked_groups(groups, people), with_ranks(people)
    conditions = {name for person in people.values() for name in person.evokeds}
    if shared := conditions & set(named.values()):
        raise ValueError(f"{min(shared)!r} is both a group and a condition; rename one.")
    if len({person.settings["kind"] for person in people.values()}) > 1:
        raise ValueError("The people were measured in different kinds of sensor; pick one kind.")
    kinds = {person.settings.get(k) for person in people.values() for k in ("kind", "field_kind")}
    if kinds & {"mag", "grad"}:
        protocol = for_meg(protocol, alone="eeg" not in kinds)
    sides = {person.settings["side"] for person in people.values()}
    names = dict.fromkeys(row["component"] for person in people.values() for row in person.rows)
    planned = _contrast.planned_measures(measures, names, protocol)
    mirror = sides >= {"left", "right"}
    with collect_notes() as notes, mne.use_log_level(max(logger.level, 30)):
        _warn_of_gaps(people, planned)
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
        measures=planned,
    )


@verbose
def summarize_group(
    people: Mapping[str, Conditions] | Mapping[str, SteadyState],
    *,
    groups: Mapping | None = None,
    measures: Planned = None,
    verbose: Verbose = None,
) -> Group:
    """Join the conditions of many people.

    Parameters
    ----------
    people : dict
        Each person's result of :func:`measure_conditions`, or of :func:`measure_steady_state`. The
        keys label them in every output, so use codes such as ``"sub-01"``, and no names.
    groups : dict | None
        Each person's group, as in ``{"sub-01": "patient"}``, or each group's list of people.
    %(planned measures)s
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

    Where each person has other numbers as conditions, as with response times, they are named
    ``"rank 1"`` and so on from the lowest. :meth:`Group.slope` uses the numbers themselves.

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
    types = set(map(type, people.values())) if isinstance(people, Mapping) else {None}
    if not (types <= {Conditions} or types <= {SteadyState}):
        raise TypeError(
            "Give a dict of each person's result of measure_conditions, or of measure_steady_state."
        )
    protocols = [person.protocol for person in people.values()]
    kinds = {(protocol.name, *(c.name for c in protocol.components)) for protocol in protocols}
    if len(kinds) != 1:
        raise ValueError("A group needs one or more people, all measured with the same protocol.")
    summaries = {
        name_of(name): as_person(one) if isinstance(one, Conditions) else steady_person(one)
        for name, one in people.items()
    }
    if (
        measures is None
        and len(plans := {one.settings.get("measures") for one in people.values()}) == 1
    ):
        measures = plans.pop()
    group = join_people(summaries, groups, protocols[0], measures)
    logger.info("%s", group)
    return group
