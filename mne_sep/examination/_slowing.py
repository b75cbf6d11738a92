"""Find where conduction is slow, against the norms and against the other side."""

import itertools
import math
from typing import NamedTuple

from ..analysis import is_late
from ..protocols import LEVELS, level_of, wave_levels
from ..result import Value
from ._measures import BOTH, FLAGGED, peaks_in
from ._nerve import OTHER, Abnormality, Nerve

#: Without a norm for it, a side difference counts from this share of the cortical latency on:
#: 1.2 ms for the arm and 2.3 ms for the leg, about what healthy people stay within.
_SIDE_DIFFERENCE = 0.06
#: A second peak, which stands in where the first has no latency, may differ this many times more.
_SECOND = 2.0


class _Delay(NamedTuple):
    """A segment of the pathway that takes too long."""

    #: Its ends, as places among the first peaks from the periphery up. The stimulus has -1.
    start: int
    stop: int
    #: By how much, in s.
    excess: float
    evidence: str
    row: tuple[str, str]
    #: Whether it is a finding by itself. Otherwise it only narrows down a longer segment.
    is_clear: bool
    #: Whether it ends at a second peak, which stands in for the first.
    is_second: bool = False

    @property
    def length(self) -> int:
        return self.stop - self.start

    def rank(self) -> tuple[int, float]:
        return self.length, -self.excess

    def holds(self, other: "_Delay") -> bool:
        return self.start <= other.start and other.stop <= self.stop


def _against_norms(nerve: Nerve, side: str) -> list[_Delay]:
    """List the latencies and intervals that are flagged as long."""
    delays, timed = [], set()
    firsts = {level_of(wave): wave.name for wave in nerve.chain}
    central = nerve.rows.get((side, f"{firsts.get('spinal')}-{firsts.get('cortical')} interval"))
    is_spanned = central is not None and math.isfinite(central["z"])
    for name in (name for name in nerve.measures[side] if not name.endswith("amplitude")):
        row, peaks = nerve.rows[side, name], peaks_in(name, nerve.protocol)
        if math.isnan(row["z"]) or peaks[-1] not in nerve.places:
            continue
        start, stop = (-1, *(nerve.places[peak] for peak in peaks))[-2:]
        # A second peak varies more than the first, and only stands in for it.
        if row["z"] > FLAGGED and (start, stop) not in timed:
            text = f"{'-'.join(peaks)} {1e3 * row['value']:.1f} ms, z {row['z']:+.1f}"
            excess = row["z"] * nerve.norms[name].sd
            # The brainstem's small wave is marked least surely, so it only tells where.
            only_locates = is_spanned and "subcortical" in map(
                wave_levels(nerve.protocol).get, peaks
            )
            is_clear = nerve.is_beyond(row) and not only_locates
            is_second = peaks[-1] != nerve.chain[stop].name
            delays.append(_Delay(start, stop, excess, text, (side, name), is_clear, is_second))
        timed.add((start, stop))
    main = nerve.protocol.components[0].name
    if (-1, nerve.places[main]) not in timed and is_late(nerve.sides[side]):
        latency, place = nerve.sides[side].peaks[main].latency, nerve.places[main]
        text = f"{main} {1e3 * latency:.1f} ms, late for an adult"
        excess = latency - nerve.protocol.components[0].latency
        delays.append(_Delay(-1, place, excess, text, (side, f"{main} latency"), is_clear=True))
    return delays


def _against_other_side(nerve: Nerve, side: str) -> list[_Delay]:
    """List the segments that take clearly longer than on the other side."""
    own, other = nerve.measures[side], nerve.measures.get(OTHER.get(side, ""), {})
    lags = {-1: ("", Value(0, 0))}
    for peak, place in nerve.places.items():
        if (name := f"{peak} latency") in own and name in other:
            lags.setdefault(place, (peak, own[name].minus(other[name])))
    usual = _SIDE_DIFFERENCE * nerve.protocol.components[0].latency
    top, delays = lags[max(lags)][1], []
    for start, stop in itertools.combinations(sorted(lags), 2):
        (lower, before), (upper, after) = lags[start], lags[stop]
        lag, name = after.minus(before), f"{lower}-{upper}" if lower else upper
        row = nerve.rows.get((BOTH, f"{name} difference"))
        # A delay is carried upward, so the highest peak must have it too.
        if not min(lag.interval[0], top.interval[0]) > 0:
            continue
        is_second = upper != nerve.chain[stop].name
        is_long = is_clear = min(lag.value, top.value) > usual * (_SECOND if is_second else 1)
        if row is not None and math.isfinite(row["z"]):
            is_long, is_clear = row["flagged"], nerve.is_beyond(row)
        if is_long:
            word = "longer" if lower else "later"
            text = f"{name} is {1e3 * lag.value:.1f} ms {word} on the {side}"
            key = (BOTH, f"{name} difference")
            delays.append(_Delay(start, stop, lag.value, text, key, is_clear, is_second))
    return delays


def find_slowing(nerve: Nerve, side: str) -> list[Abnormality]:
    """Find the shortest segments that explain what is late, none of which overlap."""
    delays = _against_norms(nerve, side) + _against_other_side(nerve, side)
    clear = [own for own in delays if own.is_clear]
    # In the very segment in which the other side is clearly slow, a flag is proof enough.
    if (other := OTHER.get(side)) in nerve.sides:
        theirs = [own for own in _against_norms(nerve, other) if own.is_clear]
        shortest = min((own.length for own in theirs), default=0)
        proven = [own[:2] for own in theirs if own.length == shortest]
        clear += [own for own in delays if own[:2] in proven]
    chosen: list[_Delay] = []
    for delay in sorted(clear, key=_Delay.rank):
        if all(delay.stop <= one.start or delay.start >= one.stop for one in chosen):
            chosen.append(delay)
    # A shorter segment that is flagged, and holds most of a clear one's delay, tells where.
    for index, outer in enumerate(chosen):
        inner = [own for own in delays if outer.holds(own) and own.excess > outer.excess / 2]
        chosen[index] = min(inner, key=_Delay.rank)
    return [_as_finding(nerve, side, delay, delays) for delay in sorted(chosen)]


def _as_finding(nerve: Nerve, side: str, delay: _Delay, delays: list[_Delay]) -> Abnormality:
    """Name the level of a segment, and gather what shows it among the limb's ``delays``."""
    main = nerve.protocol.components[0].name
    recorded, level = list(nerve.sides[side].levels), level_of(nerve.chain[delay.stop])
    below = level_of(nerve.chain[delay.start]) if delay.start >= 0 else None
    where = f"above the {below} level" if below else f"at or below the {level} level"
    if LEVELS.index(level) == (LEVELS.index(below) + 1 if below else 0):
        where = f"at the {level} level"
    # The table lacks some segments, so the shortest that holds this one is marked.
    listed = [own for own in delays if own.holds(delay) and own.row in nerve.rows]
    least = min((own.length for own in listed), default=0)
    what = "central slowing" if below in LEVELS[1:] else "slowing"
    same = [own for own in delays if own[:2] == delay[:2]]
    evidence = [own.evidence for own in same]
    # Without a first peak, the second one's mark may be on any later wave.
    untimed = [name for name, limb in nerve.sides.items() if not limb.peaks[main].found]
    is_sure = not untimed or any(not own.is_second for own in same)
    if not is_sure:
        what = f"possible {what}"
        evidence.append(f"the {untimed[0]} {main} has no latency")
    return Abnormality(
        nerve=nerve.name,
        side=side,
        kind="slow",
        level=level,
        # With a peak missing in between, the delay could have arisen there.
        located=[None, *recorded][recorded.index(level)] == below,
        what=what,
        where=where,
        evidence=evidence,
        is_sure=is_sure,
        rows=[own.row for own in listed if own.length == least],
    )
