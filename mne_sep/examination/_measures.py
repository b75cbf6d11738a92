"""What a clinic tabulates of a limb, and of two sides."""

import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from ..protocols import LEVELS, Protocol, first_peaks, groups, interpeaks, level_of
from ..result import Value

#: A z-score beyond this is flagged. Laboratories set their limits at 2.5 to 3 SD.
FLAGGED = 2.5
#: A side difference is worth a word from this share of the cortical latency on: 1.2 ms for
#: the arm and 2.3 ms for the leg, about what healthy people stay within.
_WORTH_A_WORD = 0.06


def _of(row: Mapping[str, Any], name: str) -> Value:
    cells = (row[name], row[f"{name}_low"], row[f"{name}_high"])
    value, low, high = (math.nan if cell is None else cell for cell in cells)
    return Value.within(value, (low, high))


def limb_measures(
    protocol: Protocol,
    rows: Iterable[Mapping[str, Any]],
    peak_to_peak_ci: tuple[float, float] = (math.nan, math.nan),
) -> dict[str, Value]:
    """Give the latencies, intervals and amplitudes of the peaks that were found.

    ``rows`` are the peaks as a table has them. A group of two is measured peak to peak,
    with the interval ``peak_to_peak_ci``.
    """
    found = {row["component"]: row for row in rows if row["found"]}
    upward = sorted(groups(protocol), key=lambda group: LEVELS.index(level_of(group[0])))
    names = [[peak.name for peak in group if peak.name in found] for group in upward]
    latency = {name: _of(found[name], "latency") for group in names for name in group}
    measures = {f"{name} latency": value for name, value in latency.items()}
    for first, second in interpeaks(protocol):
        if first in found and second in found:
            measures[f"{first}-{second} interval"] = latency[second].minus(latency[first])
    for group in filter(None, names):
        size = _of(found[group[0]], "amplitude")
        if len(group) > 1:
            size = Value.within(abs(size.value - found[group[1]]["amplitude"]), peak_to_peak_ci)
        measures[f"{'-'.join(group[:2])} amplitude"] = size.times(math.copysign(1, size.value))
    return measures


def side_differences(left: dict[str, Value], right: dict[str, Value]) -> dict[str, Value]:
    """Give left minus right of each latency and interval that both sides have."""
    return {
        f"{name.rpartition(' ')[0]} difference": value.minus(right[name])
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


def find_slowing(protocol: Protocol, differences: dict[str, Value]) -> Slowing | None:
    """Find the segment of the pathway in which the sides part most, if they clearly do."""
    names = [peak.name for peak in first_peaks(protocol)]
    chain = [(name, differences.get(f"{name} difference")) for name in names]
    known = [(name, value) for name, value in chain if value is not None]
    steps = []
    for index, (name, value) in enumerate(known):
        after, earlier = known[index - 1] if index else (None, Value(0, 0))
        step = value.minus(earlier)
        # A delay is carried upward, so the highest peak must have it too.
        sign = math.copysign(1, step.value)
        size, top = step.times(sign), known[-1][1].times(sign)
        least = _WORTH_A_WORD * protocol.components[0].latency
        if min(size.value, top.value) > least and min(size.interval[0], top.interval[0]) > 0:
            steps.append(Slowing("left" if step.value > 0 else "right", after, name, size.value))
    return max(steps, key=lambda step: step.lag, default=None)
