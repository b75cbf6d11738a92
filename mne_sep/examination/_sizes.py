"""Find a response that is absent, small or giant."""

import math

import numpy as np

from ..analysis import curve_range
from ..peaks import giant_size, is_giant, largest_swing, unit_of
from ..protocols import LEVELS, level_of
from ..result import Value
from ._measures import BOTH, peaks_in
from ._nerve import OTHER, Abnormality, Nerve

#: A response that is under this share of the other side's is abnormal, as in clinics.
_HALF = 0.5


def _dwarfed(nerve: Nerve, side: str) -> list[str]:
    """List the levels that are unseen, and at most half as large as on the other side."""
    if (other := nerve.sides.get(OTHER.get(side, ""))) is None:
        return []
    sizes = {name: abs(peak.amplitude) for name, peak in other.peaks.items() if peak.found}
    if math.isfinite(other.peaks.peak_to_peak):
        sizes[nerve.protocol.components[0].name] = other.peaks.peak_to_peak
    limb, main = nerve.sides[side], nerve.protocol.components[0]
    small = [
        level_of(peak)
        for peak in nerve.chain
        if limb.ceilings.get(level_of(peak), math.inf) < _HALF * sizes.get(peak.name, 0)
    ]
    # Where some small wave leaves the test without a ceiling, the curves themselves tell.
    start = other.peaks[main.name].latency - main.width
    is_unseen = not limb.detection.present and not limb.peaks[main.name].corrected
    if is_unseen and curve_range(limb, start) < _HALF * curve_range(other, start):
        small.append(nerve.main)
    return small


def find_loss(nerve: Nerve, side: str) -> list[Abnormality]:
    """Find a response that is absent, or unseen and under half of the other side's."""
    levels, dwarfed = nerve.sides[side].levels, _dwarfed(nerve, side)
    lost = [level for level in levels if levels[level] == "absent" or level in dwarfed]
    present = [level for level in levels if levels[level] == "present"]
    above = list(levels)[list(levels).index(present[-1]) + 1 :] if present else list(levels)
    if above and (above[0] in lost or nerve.main in {*lost} & {*above}):
        shown = [level for level in above if level in lost]
    else:  # below a cortex that responds, healthy people may lack a wave, but seldom on one side
        shown = [level for level in dwarfed if levels[level] == "absent"]
    if not shown:
        return []
    level = shown[0]
    named = nerve.main if nerve.main in lost else level
    what, evidence = f"no {named} response", []
    if levels[named] != "absent":
        what = f"no clear {named} response"
        peak = next(wave for wave in nerve.chain if level_of(wave) == named)
        evidence.append(f"any {side} {peak} is under half the other side's")
    if not present and level != nerve.main:
        evidence.append("none is seen at any level, so the nerve may not have been stimulated")
    elif not present:
        evidence.append("no lower level shows that the nerve was stimulated")
    elif nerve.main not in present:
        evidence.append(f"present up to the {present[-1]} level")
    located = [level] == above[:1]
    return [
        Abnormality(
            nerve.name, side, "absent", level, located=located, what=what, evidence=evidence
        )
    ]


def _swing(nerve: Nerve, side: str) -> Value:
    """Give how far the curve swings after the first cortical peak, until the second is due."""
    peaks, second = nerve.sides[side].peaks, nerve.protocol.components[1]
    if not (first := next(iter(peaks.values()))).found or second.lag is None:
        return Value()
    curve = peaks.curves[first.ch_name]
    after = (curve.times >= first.latency) & (curve.times <= first.latency + second.lag[1])
    return Value(float(np.ptp(curve.mean[after])), first.standard_error)


def _share(nerve: Nerve, side: str, name: str) -> float | None:
    """Give an amplitude's share of the other side's, if under half and surely smaller."""
    if (other := OTHER.get(side)) not in nerve.sides:
        return None
    small, large = nerve.measures[side][name], nerve.measures[other].get(name, Value())
    ours, theirs = nerve.sides[side].peaks, nerve.sides[other].peaks
    if nerve.rows[side, name]["level"] != nerve.main:
        # The nerve's response varies with the electrodes' place, so must be surely under half.
        is_sure = large.times(_HALF).minus(small).interval[0] > 0
        return small.value / large.value if is_sure else None
    if not next(iter(theirs.values())).found:  # its size may then be that of some later wave
        return None
    is_corrected = nerve.rows[side, name]["corrected"]
    if ours.pair and math.isnan(ours.peak_to_peak + theirs.peak_to_peak):
        # One peak's height is no measure of size, since an export's zero is uncertain.
        small, large = _swing(nerve, side), _swing(nerve, other)
    # The sides may be read in derivations of different gain, so none of its own may be larger.
    elif largest_swing(ours) >= _HALF * largest_swing(theirs) and not is_corrected:
        return None
    if large.minus(small).interval[0] <= 0 or not small.value < _HALF * large.value:
        return None
    return small.value / large.value


def _size(nerve: Nerve, side: str, name: str) -> list[Abnormality]:
    """Find whether an amplitude is small or giant, against the norms or the other side."""
    limb, row, peaks = nerve.sides[side], nerve.rows[side, name], peaks_in(name, nerve.protocol)
    level, pair = row["level"], limb.peaks.pair or peaks
    is_scored = level == nerve.main and peaks == list(pair) and math.isfinite(row["z"])
    giant = level == nerve.main and is_giant(limb.peaks, nerve.protocol)
    share = _share(nerve, side, name)
    if share is not None or (is_scored and nerve.is_beyond(row, -1)):
        kind = "small"
    elif giant and (nerve.is_beyond(row) or not is_scored):
        kind = "giant"
    else:
        return []
    factor, unit = unit_of(limb.peaks, limb.peaks[peaks[0]])
    evidence, rows = f"{'-'.join(peaks)} {factor * row['value']:.1f} {unit}", [(side, name)]
    if share is not None:
        evidence += f", {share:.0%} of the {OTHER[side]} side's size"
        rows.append((BOTH, name.replace("amplitude", "ratio")))
    evidence += f", z {row['z']:+.1f}" if row["flagged"] else ""
    later, size = giant_size(limb.peaks, nerve.protocol)
    if kind == "giant" and math.isfinite(size.value):
        evidence += f", {later} {factor * size.value:.1f} {unit}"
    what = f"{kind} {level} response"
    return [Abnormality(nerve.name, side, kind, level, what=what, evidence=[evidence], rows=rows)]


def find_sizes(nerve: Nerve, side: str) -> list[Abnormality]:
    """Judge the size at the nerve and at the cortex.

    The waves between them are too small, and vary too much between healthy sides.
    """
    names: dict[str, str] = {}
    for name in (name for name in nerve.measures[side] if name.endswith("amplitude")):
        names.setdefault(nerve.rows[side, name]["level"], name)
    judged = [name for level, name in names.items() if level in (LEVELS[0], nerve.main)]
    return [one for name in judged for one in _size(nerve, side, name)]
