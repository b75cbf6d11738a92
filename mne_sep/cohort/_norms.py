"""A table of normal values from a study of healthy people."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .._log import warn
from ..examination import limb_measures, person_in, side_differences
from ..io import NORM_COLUMNS, PARTICIPANTS, checked_trait, person_key, read_people
from ..protocols import PROTOCOLS, Protocol, get_protocol
from ..result import Value, write_csv
from ._job import rounded

#: A mean and an SD need so many people, and each slope as many again.
_FEWEST = 5
#: For each nerve and measure, its values in SI units, each with the recording that it is from.
Values = dict[tuple[str, str], list[tuple[str, float]]]
#: Each person's height and age, as far as they are known.
People = Mapping[str, Mapping[str, float]]


def _person(recording: str) -> str:
    found = re.match(r"sub-[A-Za-z0-9]+", recording)
    return found[0] if found else person_in(recording) or recording


def known_people(tables: Sequence[Path], **given: Mapping[str, float] | None) -> People:
    """Read some tables of people. A height or an age that is ``given`` takes their place."""
    people: dict[str, dict[str, float]] = defaultdict(dict)
    for table in tables:
        try:
            found = read_people(table)
        except ValueError as error:
            if table.name not in PARTICIPANTS:
                raise
            # A table that merely lies among the recordings stops nothing.
            warn(f"Heights and ages are not used. {error}")
            continue
        for name, traits in found.items():
            people[name] |= {key: value for key, value in traits.items() if given.get(key) is None}
    for trait, values in given.items():
        for name, value in (values or {}).items():
            if value is not None and np.isfinite(value):
                people[person_key(name)][trait] = checked_trait(trait, value)
    return dict(people)


def traits_of(people: People, recording: str) -> dict[str, float]:
    """Give the height and the age for a recording, by its own name or else by its person's."""
    own, persons = (people.get(person_key(name), {}) for name in (recording, _person(recording)))
    return {**persons, **own}


def study_values(rows: list[dict], protocols: Sequence[Protocol]) -> Values:
    """Gather the measures of a study's table."""
    known = {protocol.name: protocol for protocol in [*map(get_protocol, PROTOCOLS), *protocols]}
    limbs = defaultdict(list)
    for row in rows:
        if not row["error"] and row["nerve"] in known:
            limbs[row["recording"], row["nerve"], row["side"]].append(row)
    values: Values = defaultdict(list)
    sides: dict[tuple[str, str], dict[str, dict[str, Value]]] = defaultdict(dict)
    for (recording, nerve, side), peaks in limbs.items():
        measures = limb_measures(known[nerve], peaks)
        sides[_person(recording), nerve][side] = measures
        for name, measure in measures.items():
            values[nerve, name].append((recording, measure.value))
    for (person, nerve), both in sides.items():
        for name, measure in side_differences(both.get("left", {}), both.get("right", {})).items():
            values[nerve, name].append((person, measure.value))
    return values


def _count(found: list[tuple[str, float]]) -> int:
    return len({_person(recording) for recording, _ in found})


def _regressed(found: list[tuple[str, float]], people: People) -> dict[str, Any]:
    """Regress a time in ms on height and on age, as far as enough people have them."""
    traits: list[str] = []
    for trait in ("height", "age"):
        having = [own for own in found if trait in traits_of(people, own[0])]
        if len({traits_of(people, recording)[trait] for recording, _ in having}) < 2:
            continue
        if _count(having) < (needed := _FEWEST * (2 + len(traits))):
            warn(f"Some norms have no slope for {trait}, since that needs {needed} people with it.")
            continue
        if len(having) < len(found):
            warn(f"People whose {trait} is not known are left out of the norms for latencies.")
        found, traits = having, [*traits, trait]
    times = 1e3 * np.array([value for _, value in found])
    columns = {
        k: np.array([traits_of(people, recording)[k] for recording, _ in found]) for k in traits
    }
    design = np.column_stack([np.ones(len(times)), *(own - own.mean() for own in columns.values())])
    fit = np.linalg.lstsq(design, times, rcond=None)[0]
    row = {"unit": "ms", "mean": fit[0], "sd": (times - design @ fit).std(ddof=len(fit))}
    for (trait, own), slope in zip(columns.items(), fit[1:], strict=True):
        row |= {trait: own.mean(), f"{trait}_slope": slope, f"{trait}_sd": own.std(ddof=1)}
    return row | {"n": _count(found)}


def write_norms(path: Path, values: Values, people: People) -> None:
    """Write a row for each measure that enough people have, in ms and µV."""
    table = []
    recordings = {recording for found in values.values() for recording, _ in found}
    if people and not any(traits_of(people, recording) for recording in recordings):
        warn("The table of heights and ages names none of the recordings; check its names.")
    for (nerve, name), found in values.items():
        sizes = np.abs([value for _, value in found])
        if _count(found) < _FEWEST or not np.ptp(sizes) or name.endswith("ratio"):
            continue
        row: dict[str, Any] = {"nerve": nerve, "measure": name, "n": _count(found)}
        if name.endswith("amplitude"):  # they are skewed, and their logarithms far less so
            logs = np.log(1e6 * sizes)
            row |= {"unit": "uV", "mean": np.exp(logs.mean()), "sd": np.exp(logs.std(ddof=1))}
            row["scale"] = "log"
        elif name.endswith("difference"):
            row |= {"unit": "ms", "mean": 1e3 * sizes.mean(), "sd": 1e3 * sizes.std(ddof=1)}
        else:
            row |= _regressed(found, people)
        table.append(rounded(row, 4))
    if not table:
        raise ValueError(f"Norms need a peak in at least {_FEWEST} people; analyse more of them.")
    write_csv(path, table, NORM_COLUMNS)
