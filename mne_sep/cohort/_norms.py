"""A table of normal values from a study of healthy people."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..examination import limb_measures, side_differences
from ..protocols import NERVES, Protocol, get_protocol
from ..result import Value
from ._job import rounded

#: A mean and an SD need so many people, and each slope as many again.
_FEWEST = 5


def _person(recording: str) -> str:
    found = re.match(r"sub-[A-Za-z0-9]+", recording)
    return found[0] if found else recording


def _values(
    rows: list[dict], protocols: Sequence[Protocol]
) -> dict[tuple[str, str], list[tuple[str, float]]]:
    """Gather each measure of each nerve, with the recording that it is from."""
    known = {protocol.name: protocol for protocol in [*map(get_protocol, NERVES), *protocols]}
    limbs = defaultdict(list)
    for row in rows:
        if not row["error"] and row["nerve"] in known:
            limbs[row["recording"], row["nerve"], row["side"]].append(row)
    values = defaultdict(list)
    sides: dict[tuple[str, str], dict[str, dict[str, Value]]] = defaultdict(dict)
    for (recording, nerve, side), peaks in limbs.items():
        measures = limb_measures(known[nerve], peaks)
        sides[_person(recording), nerve][side] = measures
        for name, measure in measures.items():
            values[nerve, name].append((recording, measure.value))
    for (person, nerve), both in sides.items():
        for name, measure in side_differences(both.get("left", {}), both.get("right", {})).items():
            values[nerve, name].append((person, abs(measure.value)))
    return values


def _trait(name: str, known: Mapping[str, float], recording: str) -> float:
    value = known.get(recording, known.get(_person(recording)))
    if value is None or not np.isfinite(value):
        raise ValueError(f"The {name} of {recording} is missing; give it for every person.")
    return 100 * value if name == "height" and value < 3 else value


def make_norms(
    rows: list[dict], protocols: Sequence[Protocol], traits: dict[str, Mapping[str, float]]
) -> list[dict[str, Any]]:
    """Give a row for each measure that enough people have, in ms and µV."""
    table = []
    for (nerve, name), found in _values(rows, protocols).items():
        recordings, values = zip(*found, strict=True)
        people = len(set(map(_person, recordings)))
        if people < _FEWEST:
            continue
        unit, factor = ("uV", 1e6) if name.endswith("amplitude") else ("ms", 1e3)
        own = {k: np.array([_trait(k, v, r) for r in recordings]) for k, v in traits.items()}
        own = {k: v for k, v in own.items() if np.ptp(v) and name.endswith(("latency", "interval"))}
        if people < _FEWEST * (1 + len(own)):
            raise ValueError(f"{people} people are too few for slopes; leave out height and age.")
        design = np.column_stack([np.ones(len(values)), *(v - v.mean() for v in own.values())])
        fit = np.linalg.lstsq(design, factor * np.array(values), rcond=None)[0]
        sd = (factor * np.array(values) - design @ fit).std(ddof=len(fit))
        row = {"nerve": nerve, "measure": name, "unit": unit, "mean": fit[0], "sd": sd, "n": people}
        for (trait, known), slope in zip(own.items(), fit[1:], strict=True):
            row |= {trait: known.mean(), f"{trait}_slope": slope}
        if sd > 0:
            table.append(rounded(row, 4))
    if not table:
        raise ValueError(f"Norms need a peak in at least {_FEWEST} people; analyse more of them.")
    return table
