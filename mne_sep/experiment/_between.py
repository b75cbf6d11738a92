"""Tests over people, by SciPy, from the rows of a group's table."""

import math
import warnings
from typing import Any, NamedTuple

import numpy as np
import scipy

from ..result import NO_CHANNEL, Value
from ._contrast import NO_RATIO, ONE_SAMPLE, PAIRED, Ratio, Tested
from ._factors import Weights
from ._measure import MEAN
from ._trials import Means
from ._within import slope_weights

#: The fewest people for a correlation.
_FOR_RELIABILITY = 3
#: For each measure, each person's row of each condition.
Table = dict[str, dict[str, dict[str, dict[str, Any]]]]


class Sample(NamedTuple):
    """Some people, and what each condition counts in their values. None takes their slopes."""

    people: list[str]
    weights: Weights | None


def as_table(rows: list[dict[str, Any]]) -> Table:
    """Sort a group's rows by measure, person and condition."""
    table: Table = {}
    for row in rows:
        people = table.setdefault(row["component"], {})
        people.setdefault(row["person"], {})[row["condition"]] = row
    return table


def _why_unknown(rows: list[dict[str, Any]]) -> str:
    """Say why a person's rows of one measure give no value."""
    if not rows or rows[0]["ch_name"] == NO_CHANNEL:
        return "no channel for it"
    if rows[0]["component"].endswith(MEAN):
        return "the epochs do not cover its window"
    return "no peak in a condition" if any(row["found"] for row in rows) else "no peak"


def _value(rows: dict[str, dict], weights: Weights | None, column: str) -> tuple[float, str]:
    """Give one person's value from the row of each condition, or else why there is none."""
    if not rows:
        return math.nan, _why_unknown([])
    if weights is None:
        numbers, counts, values = (
            np.array([row.get(key, math.nan) for row in rows.values()], float)
            for key in ("number", "n_trials", column)
        )
        if np.isfinite(numbers).sum() < 2:
            return math.nan, "fewer than two numbers"
        weights = dict(zip(rows, slope_weights(numbers, counts, values), strict=True))
    if lacking := [name for name in weights if name not in rows]:
        return math.nan, f"no condition {lacking[0]}"
    value = sum(weight * rows[name][column] for name, weight in weights.items() if weight)
    return value, "" if math.isfinite(value) else _why_unknown(list(rows.values()))


def _usable(
    people: dict[str, dict], samples: list[Sample], column: str
) -> tuple[list[np.ndarray], str]:
    """Give each sample's values, of the people who have all that is asked, and who are left out."""
    found = [
        {name: _value(people.get(name, {}), sample.weights, column) for name in sample.people}
        for sample in samples
    ]
    reasons = {name: why for own in found[::-1] for name, (_, why) in own.items() if why}
    values = [np.array([own[name][0] for name in own if name not in reasons]) for own in found]
    names: dict[str, list[str]] = {}
    for name, why in sorted(reasons.items()):
        names.setdefault(why, []).append(name)
    return values, "; ".join(f"{', '.join(own)} ({why})" for why, own in names.items())


def _ratio(first: np.ndarray, second: np.ndarray, paired: bool, dof: float) -> Ratio:
    """Give the ratio of two samples' means."""
    counts = np.array([len(first), len(second)])
    variances = [first.var(ddof=1), second.var(ddof=1)]
    covariance = np.cov(first, second) / counts[0] if paired else np.diag(variances / counts)
    means = Means(np.array([first.mean(), second.mean()]), covariance, counts - 1.0, np.zeros(2))
    return means.ratio(0, 1, dof)


def compare(
    people: dict[str, dict], samples: list[Sample], test: str, column: str
) -> tuple[Tested, Ratio]:
    """Test one column of one measure between two samples, or in one against zero."""
    values, left_out = _usable(people, samples, column)
    n = len(values[0]) if test == PAIRED else sum(map(len, values))
    if min(map(len, values)) < 2:
        # A measure that nobody has leaves nobody out.
        return Tested(n=n, left_out=left_out if n else ""), NO_RATIO
    tested = [values[0] - values[1]] if test == PAIRED else values
    mean = float(tested[0].mean() - (tested[1].mean() if tested[1:] else 0))
    if not any(map(np.ptp, tested)):
        return Tested(Value(mean), n, left_out=left_out), NO_RATIO
    with warnings.catch_warnings(action="ignore"):  # SciPy warns if one group's values are equal
        if len(tested) == 1:
            found = scipy.stats.ttest_1samp(tested[0], 0)
        else:
            found = scipy.stats.ttest_ind(*tested, equal_var=False)
    error = mean / float(found.statistic) if mean else math.inf
    pooled_sd = math.sqrt(sum(len(own) * own.var() for own in tested) / (n - len(tested)))
    result = Tested(Value(mean, error, float(found.df)), n, mean / pooled_sd, left_out)
    if test == ONE_SAMPLE:
        return result, NO_RATIO
    return result, _ratio(values[0], values[1], test == PAIRED, float(found.df))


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
