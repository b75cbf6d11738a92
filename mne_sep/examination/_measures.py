"""What a clinic tabulates of each limb and of the two sides, and its score against the norms."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

from .._log import warn
from ..analysis import Analysis
from ..io import Norm
from ..peaks import peak_row
from ..protocols import LEVELS, Protocol, giant_wave, groups, interpeaks, level_of, wave_levels
from ..result import Value, listed

#: A z-score beyond this is flagged. Laboratories set their limits at 2.5 to 3 SD.
FLAGGED = 2.5
COLUMNS = "nerve side measure value low high z flagged level verdict corrected finding".split()
#: The side of what compares left and right, and of a stimulus that has none.
BOTH, MIDLINE = "both", "midline"
Row = dict[str, Any]
#: The norm of each nerve and measure, and the measures of each side.
Norms = Mapping[tuple[str, str], Norm]
Measures = dict[str, dict[str, Value]]


def _of(row: Mapping[str, Any], name: str) -> Value:
    cells = (row[name], row[f"{name}_low"], row[f"{name}_high"])
    value, low, high = (math.nan if cell is None else cell for cell in cells)
    # A reader's mark has no interval. It is taken as exact.
    if name == "latency" and math.isnan(low):
        return Value(value, 0.0)
    return Value.within(value, (low, high))


def limb_measures(
    protocol: Protocol,
    rows: Iterable[Mapping[str, Any]],
    peak_to_peak_ci: tuple[float, float] = (math.nan, math.nan),
) -> dict[str, Value]:
    """Give the latencies, intervals and amplitudes of the peaks that were found.

    ``rows`` are the peaks as a table has them. A group of two is measured peak to peak,
    with the interval ``peak_to_peak_ci``, also where only the time of the first is in doubt.
    """
    peaks = {row["component"]: row for row in rows}
    heights = {name: _of(row, "amplitude") for name, row in peaks.items()}
    heights = {name: height for name, height in heights.items() if math.isfinite(height.value)}
    upward = sorted(groups(protocol), key=lambda group: LEVELS.index(level_of(group[0])))
    names = [[peak.name for peak in group if peak.name in heights] for group in upward]
    third = giant_wave(protocol)
    giant = [third.name] if third and third.name in heights else []
    timed = [name for name in (*sum(names, []), *giant) if peaks[name]["found"]]
    latency = {name: _of(peaks[name], "latency") for name in timed}
    measures = {f"{name} latency": value for name, value in latency.items()}
    for first, second in interpeaks(protocol):
        if first in latency and second in latency:
            measures[f"{first}-{second} interval"] = latency[second].minus(latency[first])
    for group in (group for group in names if latency.keys() & group):
        size = heights[group[0]]
        if len(group) > 1:
            size = Value.within(abs(size.value - heights[group[1]].value), peak_to_peak_ci)
        measures[f"{'-'.join(group[:2])} amplitude"] = size.times(math.copysign(1, size.value))
    if giant and (second := protocol.components[1].name) in heights:
        size = heights[second].minus(heights[giant[0]])
        measures[f"{second}-{giant[0]} amplitude"] = size.times(math.copysign(1, size.value))
    return measures


def measures_of(analysis: Analysis) -> dict[str, Value]:
    """Give the measures of an analysis."""
    peaks = analysis.peaks
    return limb_measures(analysis.protocol, map(peak_row, peaks.values()), peaks.peak_to_peak_ci)


def side_differences(left: dict[str, Value], right: dict[str, Value]) -> dict[str, Value]:
    """Give left minus right of each latency and interval that both sides have."""
    return {
        f"{name.rpartition(' ')[0]} difference": value.minus(right[name])
        for name, value in left.items()
        if name in right and not name.endswith("amplitude")
    }


def side_ratios(left: dict[str, Value], right: dict[str, Value]) -> dict[str, Value]:
    """Give left over right of each amplitude that both sides have."""
    ratios = {}
    for name in (name for name in left if name in right and name.endswith("amplitude")):
        if not right[name].value:
            continue
        sizes = left[name], right[name]
        ratio, bounds = sizes[0].value / sizes[1].value, (math.nan, math.nan)
        if all(size.interval[0] > 0 for size in sizes):  # else it has no bound
            logs = [
                Value.within(math.log(s.value), (math.log(s.interval[0]), math.log(s.interval[1])))
                for s in sizes
            ]
            low, high = logs[0].minus(logs[1]).interval
            bounds = math.exp(low), math.exp(high)
        ratios[f"{name.rpartition(' ')[0]} ratio"] = Value.within(ratio, bounds)
    return ratios


def peaks_in(measure: str, protocol: Protocol) -> list[str]:
    """Name the one or two peaks of a measure. A user's name for a peak may hold a dash."""
    text, names = measure.rpartition(" ")[0], wave_levels(protocol)
    if text in names:
        return [text]
    return next([a, b] for a in names for b in names if f"{a}-{b}" == text)


def _score(name: str, value: float, norm: Norm | None, person: dict) -> float:
    if norm is None:
        return math.nan
    # A side difference is scored by its size, whichever side is later.
    z = norm.score(abs(value) if name.endswith("difference") else value, person)
    if missing := listed(trait for trait in norm.slopes if person[trait] is None):
        result = "give no z-score" if math.isnan(z) else "are taken as wide as all controls were"
        warn(f"Some norms depend on {missing}, so they {result}; give {missing}.")
    if name.endswith("amplitude") and not norm.is_log and norm.mean <= FLAGGED * norm.sd:
        warn(
            "The lower limit of an amplitude's norm is below zero, so it flags no small response; "
            "give amplitudes on a log scale, as --write-norms does."
        )
    return z


def nerve_rows(
    sides: dict[str, Analysis], measures: Measures, norms: Norms, person: dict
) -> list[Row]:
    """Tabulate a nerve: each side's measures, and then what compares the sides."""
    protocol = next(iter(sides.values())).protocol
    if {"left", "right"} <= set(sides):
        pair = measures["left"], measures["right"]
        measures = measures | {BOTH: side_differences(*pair) | side_ratios(*pair)}
    rows = []
    for side, own in measures.items():
        limbs = [sides["left"], sides["right"]] if side == BOTH else [sides[side]]
        for name, measure in own.items():
            z = _score(name, measure.value, norms.get((protocol.name, name)), person)
            peaks = peaks_in(name, limbs[0].protocol)
            level = wave_levels(limbs[0].protocol)[peaks[-1]]
            low, high = measure.interval if measure.error else (math.nan, math.nan)
            row: Row = {"nerve": protocol.name, "side": side, "measure": name}
            row |= {"value": measure.value, "low": low, "high": high, "z": z}
            row["flagged"] = bool((z if side == BOTH else abs(z)) > FLAGGED)
            row |= {"level": level, "verdict": "" if side == BOTH else limbs[0].levels[level]}
            row["corrected"] = any(limb.peaks[peak].corrected for limb in limbs for peak in peaks)
            rows.append(row | {"finding": False})
    return rows
