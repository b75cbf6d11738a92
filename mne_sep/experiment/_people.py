"""What a group needs of each person, and statistics over people."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import mne
import numpy as np

from ..recording import display_unit
from ..result import Value
from ._contrast import Difference, as_difference
from ._means import Means

#: The fewest people for a correlation.
_FOR_RELIABILITY = 3
#: Some people, and what each condition counts in their values.
Sample = tuple[list[str], dict[str, float]]


@dataclass(frozen=True, eq=False)
class Person:
    """A person's conditions, all with the protocol's polarity. All but ``evokeds`` fits JSON."""

    rows: list[dict[str, Any]]
    #: For each derivation, its ``times`` and under ``waves`` the average of each condition.
    curves: dict[str, dict[str, Any]]
    settings: dict[str, Any]
    evokeds: dict[str, mne.Evoked]


def measure_units(rows: list[dict[str, Any]], kind: str) -> dict[str, tuple[float, str]]:
    """Give the display unit of each measure in a group's table.

    ``kind`` is the sensor of the first cortical peak. Any other derivation is of electrodes.
    """
    cortex = rows[0]["person"], rows[0]["ch_name"]
    sensed = {row["component"] for row in rows if (row["person"], row["ch_name"]) == cortex}
    names = dict.fromkeys(row["component"] for row in rows)
    return {name: display_unit(kind if name in sensed else "eeg") for name in names}


def _values(table: dict[tuple, dict], sample: Sample, name: str, column: str) -> np.ndarray:
    people, weights = sample
    values = [
        [table.get((person, k, name), {}).get(column, math.nan) for k in weights]
        for person in people
    ]
    return np.array(values, float) @ list(weights.values())


def _test(first: np.ndarray, second: np.ndarray, paired: bool) -> tuple[Value, Any]:
    """Give the difference of the means, by a t test, and their ratio with its interval."""
    if paired:
        known = np.isfinite(first + second)
        first, second = first[known], second[known]
    first, second = first[np.isfinite(first)], second[np.isfinite(second)]
    no_ratio = np.nan, (np.nan, np.nan)
    if min(len(first), len(second)) < 2:
        return Value(), no_ratio
    values, counts = np.array([first.mean(), second.mean()]), np.array([len(first), len(second)])
    if not (np.ptp(first - second) if paired else np.ptp(first) + np.ptp(second)):
        return Value(float(values[0] - values[1])), no_ratio
    variances = [first.var(ddof=1), second.var(ddof=1)]
    covariance = np.cov(first, second) / counts[0] if paired else np.diag(variances / counts)
    means = Means(values, covariance, counts - 1.0, np.zeros(2))
    # Satterthwaite's degrees of freedom make this Welch's test. Pairs have their own.
    size = means.estimate(np.array([1.0, -1.0]))
    size = replace(size, dof=counts[0] - 1.0) if paired else size
    return size, means.ratio(0, 1, size.dof)


def compare_people(
    rows: list[dict[str, Any]], samples: list[Sample], paired: bool
) -> dict[str, Difference]:
    """Compare two samples in each measure, as yet without a correction."""
    table, effects = {(r["person"], r["condition"], r["component"]): r for r in rows}, {}
    for name in dict.fromkeys(row["component"] for row in rows):
        sizes = [_values(table, sample, name, "amplitude") for sample in samples]
        times = [_values(table, sample, name, "latency") for sample in samples]
        size, ratio = _test(sizes[0], sizes[1], paired)
        effects[name] = as_difference(
            size, ratio, size.pvalue, _test(times[0], times[1], paired)[0]
        )
    return effects


def split_half(rows: list[dict[str, Any]]) -> dict[str, float]:
    """Give each measure's reliability, from its correlation between odd and even trials."""
    halves: dict[str, dict[str, list]] = {row["component"]: {} for row in rows}
    for row in rows:
        if math.isfinite(row["amplitude_odd"] + row["amplitude_even"]):
            own = halves[row["component"]].setdefault(row["condition"], [])
            own.append((row["amplitude_odd"], row["amplitude_even"]))
    reliability = {}
    for name, conditions in halves.items():
        pairs = [np.transpose(own) for own in conditions.values() if len(own) >= _FOR_RELIABILITY]
        found = [np.corrcoef(halved)[0, 1] for halved in pairs if np.ptp(halved, axis=1).all()]
        # A negative correlation is no reliability, and the correction would blow it up.
        mean = max(float(np.mean(found)), 0.0) if found else math.nan
        reliability[name] = 2 * mean / (1 + mean)
    return reliability
