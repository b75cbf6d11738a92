"""What a clinic tabulates of a limb, and of two sides."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from ..peaks import INTERPEAKS
from ..protocols import LEVELS, Component, Protocol, groups, level_of

#: A z-score beyond this is flagged. Laboratories set their limits at 2.5 to 3 SD.
FLAGGED = 2.5
#: A side difference is worth a word from this share of the cortical latency on: 1.2 ms for
#: the arm and 2.3 ms for the leg, about what healthy people stay within.
_WORTH_A_WORD = 0.06


class Measure(NamedTuple):
    """A value with its 95% interval, in SI units."""

    value: float
    low: float
    high: float

    def minus(self, other: Measure) -> Measure:
        """Subtract a measure whose error is independent."""
        value = self.value - other.value
        below = math.hypot(self.value - self.low, other.high - other.value)
        above = math.hypot(self.high - self.value, other.value - other.low)
        return Measure(value, value - below, value + above)

    def turned(self, sign: float) -> Measure:
        """Give the measure or, for a negative sign, its negative."""
        return self if sign >= 0 else Measure(-self.value, -self.high, -self.low)


def _of(row: Mapping[str, Any], name: str) -> Measure:
    values = (row[name], row[f"{name}_low"], row[f"{name}_high"])
    return Measure(*(math.nan if value is None else value for value in values))


def first_peaks(protocol: Protocol) -> list[Component]:
    """List the first peak of each level, from the periphery up."""
    return sorted((g[0] for g in groups(protocol)), key=lambda one: LEVELS.index(level_of(one)))


def limb_measures(
    protocol: Protocol,
    rows: Iterable[Mapping[str, Any]],
    swing_ci: tuple[float, float] = (math.nan, math.nan),
) -> dict[str, Measure]:
    """Give the latencies, intervals and amplitudes of the peaks that were found.

    ``rows`` are the peaks as a table has them. A group of two is measured peak to peak,
    with the interval ``swing_ci``.
    """
    found = {row["component"]: row for row in rows if row["found"]}
    upward = sorted(groups(protocol), key=lambda group: LEVELS.index(level_of(group[0])))
    names = [[one.name for one in group if one.name in found] for group in upward]
    latency = {name: _of(found[name], "latency") for group in names for name in group}
    measures = {f"{name} latency": value for name, value in latency.items()}
    for first, second in INTERPEAKS:
        if first in found and second in found:
            measures[f"{first}-{second} interval"] = latency[second].minus(latency[first])
    for group in filter(None, names):
        size = _of(found[group[0]], "amplitude")
        if len(group) > 1:
            size = Measure(abs(size.value - found[group[1]]["amplitude"]), *swing_ci)
        measures[f"{'-'.join(group[:2])} amplitude"] = size.turned(size.value)
    return measures


def side_differences(left: dict[str, Measure], right: dict[str, Measure]) -> dict[str, Measure]:
    """Give left minus right of each latency and interval that both sides have."""
    return {
        f"{name.split()[0]} difference": value.minus(right[name])
        for name, value in left.items()
        if name in right and not name.endswith("amplitude")
    }


class Slowing(NamedTuple):
    """Where one side falls behind the other."""

    side: str
    #: The last peak that is on time, if any, and the first that is late.
    after: str | None
    before: str
    lag: float


def find_slowing(protocol: Protocol, differences: dict[str, Measure]) -> Slowing | None:
    """Find the segment of the pathway in which the sides part most, if they clearly do."""
    chain = [(one.name, differences.get(f"{one.name} difference")) for one in first_peaks(protocol)]
    known = [(name, value) for name, value in chain if value is not None]
    steps = []
    for index, (name, value) in enumerate(known):
        after, earlier = known[index - 1] if index else (None, Measure(0, 0, 0))
        step = value.minus(earlier)
        # A delay is carried upward, so the highest peak must have it too.
        size, top = step.turned(step.value), known[-1][1].turned(step.value)
        least = _WORTH_A_WORD * protocol.components[0].latency
        if min(size.value, top.value) > least and min(size.low, top.low) > 0:
            steps.append(Slowing("left" if step.value > 0 else "right", after, name, size.value))
    return max(steps, key=lambda one: one.lag, default=None)
