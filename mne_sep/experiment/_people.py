"""What a group needs of each person, and statistics over people."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import mne
import numpy as np
import scipy

from ..recording import display_unit
from ..result import LEVEL
from ._contrast import Difference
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
    first, cortex = rows[0]["person"], rows[0]["ch_name"]
    sensed = {
        row["component"] for row in rows if (row["person"], row["ch_name"]) == (first, cortex)
    }
    names = dict.fromkeys(row["component"] for row in rows)
    return {name: display_unit(kind if name in sensed else "eeg") for name in names}


def _values(table: dict[tuple, dict], sample: Sample, name: str, column: str) -> np.ndarray:
    people, weights = sample
    rows = [
        [table.get((person, k, name), {}).get(column, math.nan) for k in weights]
        for person in people
    ]
    return np.array(rows, float) @ list(weights.values())


def _test(first: np.ndarray, second: np.ndarray, paired: bool) -> tuple[Any, ...]:
    """Give the difference of the means with its interval and p, and their ratio with its own."""
    if paired:
        known = np.isfinite(first + second)
        first, second = first[known], second[known]
    first, second, nowhere = (
        first[np.isfinite(first)],
        second[np.isfinite(second)],
        (np.nan, np.nan),
    )
    if min(len(first), len(second)) < 2:
        return np.nan, nowhere, np.nan, np.nan, nowhere
    values, counts = np.array([first.mean(), second.mean()]), np.array([len(first), len(second)])
    if not (np.ptp(first - second) if paired else np.ptp(first) + np.ptp(second)):
        return values[0] - values[1], nowhere, np.nan, np.nan, nowhere
    if paired:
        test = scipy.stats.ttest_rel(first, second)
        covariance = np.cov(first, second) / counts[0]
    else:
        test = scipy.stats.ttest_ind(first, second, equal_var=False)
        covariance = np.diag([first.var(ddof=1), second.var(ddof=1)] / counts)
    means = Means(values, covariance, counts - 1.0, np.zeros(2))
    interval = tuple(map(float, test.confidence_interval(LEVEL)))
    ratio = means.ratio(0, 1, float(test.df))
    return float(values[0] - values[1]), interval, float(test.pvalue), *ratio


def compare_people(
    rows: list[dict[str, Any]], samples: list[Sample], paired: bool
) -> dict[str, Difference]:
    """Compare two samples in each measure, as yet without a correction."""
    table, effects = {(r["person"], r["condition"], r["component"]): r for r in rows}, {}
    for name in dict.fromkeys(row["component"] for row in rows):
        sizes, times = (
            [_values(table, sample, name, column) for sample in samples]
            for column in ("amplitude", "latency")
        )
        size, size_ci, pvalue, ratio, ratio_ci = _test(sizes[0], sizes[1], paired)
        shift, shift_ci, shift_pvalue, *_ = _test(times[0], times[1], paired)
        effects[name] = Difference(
            difference=size,
            difference_ci=size_ci,
            ratio=ratio,
            ratio_ci=ratio_ci,
            pvalue=pvalue,
            pvalue_uncorrected=pvalue,
            shift=shift,
            shift_ci=shift_ci,
            shift_pvalue=shift_pvalue,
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
