"""What is abnormal in a nerve: an absent response, slowing, or a small or a giant response."""

import itertools
import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..analysis import Analysis, is_late
from ..io import Norm
from ..peaks import giant_size, is_giant, largest_swing, unit_of
from ..protocols import LEVELS, first_peaks, groups, level_of, wave_levels
from ..result import Value
from ._measures import BOTH, FLAGGED, Row, measures_of, peaks_in

#: The share of healthy people in whom the norms find slowing somewhere, and of those in whom they
#: find a small response. At 2.5 SD alone, one of some 35 values is flagged in every fifth of them.
_FALSE_FINDINGS = 0.01
#: Without a norm for it, a side difference counts from this share of the cortical latency on:
#: 1.2 ms for the arm and 2.3 ms for the leg, about what healthy people stay within.
_SIDE_DIFFERENCE = 0.06
#: A second peak, which stands in where the first has no latency, may differ this many times more.
_SECOND = 2.0
#: A response that is under this share of the other side's is abnormal, as in clinics.
_HALF = 0.5
_OTHER = {"left": "right", "right": "left"}


class Abnormality(NamedTuple):
    """One finding in one limb."""

    nerve: str
    side: str
    #: "absent", "slow", "small" or "giant".
    kind: str
    #: The level at which it shows.
    level: str
    #: Whether it arises there. Otherwise a peak below is missing, and it may arise lower.
    located: bool
    #: In words: what it is, where, and what shows it.
    what: str
    where: str
    evidence: list[str]
    #: The side and the name of the table's rows that show it.
    rows: list[tuple[str, str]]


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

    def rank(self) -> tuple[int, float]:
        return self.stop - self.start, -self.excess

    def holds(self, other: "_Delay") -> bool:
        return self.start <= other.start and other.stop <= self.stop


def count_scores(rows: list[Row]) -> tuple[int, int]:
    """Count an examination's independent z-scores: of times, and of sizes.

    Each side has a time for each level, of which the other latencies and intervals are sums.
    """
    scored = [row for row in rows if math.isfinite(row["z"])]
    sizes = [row for row in scored if row["measure"].endswith("amplitude")]
    times = {(row["nerve"], row["side"], row["level"]) for row in scored if row not in sizes}
    return len(times), len({(row["nerve"], row["side"]) for row in sizes})


class Nerve:
    """The limbs of a nerve with their rows. ``n_scores`` is that of :func:`count_scores`."""

    def __init__(
        self,
        sides: dict[str, Analysis],
        rows: list[Row],
        norms: Mapping[tuple[str, str], Norm],
        n_scores: tuple[int, int],
    ) -> None:
        self.sides, self.protocol = sides, next(iter(sides.values())).protocol
        self.name = self.protocol.name
        self.rows = {(row["side"], row["measure"]): row for row in rows}
        self.norms = {name: norm for (nerve, name), norm in norms.items() if nerve == self.name}
        self.alpha, self.size_alpha = (_FALSE_FINDINGS / max(count, 1) for count in n_scores)
        self.measures = {side: measures_of(limb) for side, limb in sides.items()}
        self.chain = first_peaks(self.protocol)
        self.main = level_of(self.protocol.components[0])
        #: The place of each peak in the chain. One that follows another has that one's.
        self.places = {
            wave.name: self.chain.index(group[0])
            for group in groups(self.protocol)
            for wave in group
        }

    def _is_beyond(self, row: Row, sign: int = 1) -> bool:
        """Tell whether a value is further above its norm, or below, than chance explains."""
        if not sign * row["z"] > FLAGGED:
            return False
        norm = self.norms[row["measure"]]
        if row["measure"].endswith("amplitude"):
            return norm.chance(abs(row["z"])) < self.size_alpha
        # A time that is itself less certain than the norm's spread counts for less.
        error = np.nan_to_num(Value.within(row["value"], (row["low"], row["high"])).error)
        if row["side"] != BOTH:
            return norm.chance(row["z"] * norm.sd / max(norm.sd, error)) < self.alpha
        # The size of a difference is skewed. With its sign, it is normal around zero.
        spread = max(math.hypot(norm.mean, norm.sd), error)
        return 2 * norm.chance(abs(row["value"]) / spread) < self.alpha

    def _dwarfed(self, side: str) -> list[str]:
        """List the levels that are unseen, and at most half as large as on the other side."""
        if (other := self.sides.get(_OTHER.get(side, ""))) is None:
            return []
        sizes = {name: abs(peak.amplitude) for name, peak in other.peaks.items() if peak.found}
        if math.isfinite(other.peaks.peak_to_peak):
            sizes[self.protocol.components[0].name] = other.peaks.peak_to_peak
        ceilings = self.sides[side].ceilings
        return [
            level_of(peak)
            for peak in self.chain
            if ceilings.get(level_of(peak), math.inf) < _HALF * sizes.get(peak.name, 0)
        ]

    def _loss(self, side: str) -> list[Abnormality]:
        """Find a response that is absent, or unseen and under half of the other side's."""
        levels, dwarfed = self.sides[side].levels, self._dwarfed(side)
        lost = [level for level in levels if levels[level] == "absent" or level in dwarfed]
        present = [level for level in levels if levels[level] == "present"]
        above = list(levels)[list(levels).index(present[-1]) + 1 :] if present else list(levels)
        if self.main in lost or (not present and above[0] in lost):
            level = next(level for level in above if level in lost)
        # Below a cortex that responds, healthy people may lack a wave, but seldom on one side.
        elif (level := next((own for own in dwarfed if levels[own] == "absent"), "")) == "":
            return []
        named = self.main if self.main in lost else level
        what, evidence = f"no {named} response", []
        if levels[named] != "absent":
            what = f"no clear {named} response"
            peak = next(wave for wave in self.chain if level_of(wave) == named)
            evidence.append(f"any {side} {peak} is under half the other side's")
        if not present and level != self.main:
            evidence.append("none is seen at any level, so the nerve may not have been stimulated")
        elif not present:
            evidence.append("no lower level shows that the nerve was stimulated")
        elif self.main not in present:
            evidence.append(f"present up to the {present[-1]} level")
        located = [level] == above[:1]
        return [Abnormality(self.name, side, "absent", level, located, what, "", evidence, [])]

    def _against_norms(self, side: str) -> list[_Delay]:
        """List the latencies and intervals that are flagged as long."""
        delays, timed = [], set()
        for name in (name for name in self.measures[side] if not name.endswith("amplitude")):
            row, peaks = self.rows[side, name], peaks_in(name, self.protocol)
            if math.isnan(row["z"]) or peaks[-1] not in self.places:
                continue
            start, stop = (-1, *(self.places[peak] for peak in peaks))[-2:]
            # A second peak varies more than the first, and only stands in for it.
            if row["z"] > FLAGGED and (start, stop) not in timed:
                text = f"{'-'.join(peaks)} {1e3 * row['value']:.1f} ms, z {row['z']:+.1f}"
                excess = row["z"] * self.norms[name].sd
                delays.append(_Delay(start, stop, excess, text, (side, name), self._is_beyond(row)))
            timed.add((start, stop))
        main = self.protocol.components[0].name
        if (-1, self.places[main]) not in timed and is_late(self.sides[side]):
            latency = self.sides[side].peaks[main].latency
            text, row_key = (
                f"{main} {1e3 * latency:.1f} ms, late for an adult",
                (side, f"{main} latency"),
            )
            excess = latency - self.protocol.components[0].latency
            delays.append(_Delay(-1, self.places[main], excess, text, row_key, True))
        return delays

    def _against_other_side(self, side: str) -> list[_Delay]:
        """List the segments that take clearly longer than on the other side."""
        own, other = self.measures[side], self.measures.get(_OTHER.get(side, ""), {})
        lags = {-1: ("", Value(0, 0))}
        for peak, place in self.places.items():
            if (name := f"{peak} latency") in own and name in other:
                lags.setdefault(place, (peak, own[name].minus(other[name])))
        usual = _SIDE_DIFFERENCE * self.protocol.components[0].latency
        top, delays = lags[max(lags)][1], []
        for start, stop in itertools.combinations(sorted(lags), 2):
            (lower, before), (upper, after) = lags[start], lags[stop]
            lag, name = after.minus(before), f"{lower}-{upper}" if lower else upper
            row = self.rows.get((BOTH, f"{name} difference"))
            # A delay is carried upward, so the highest peak must have it too.
            if not min(lag.interval[0], top.interval[0]) > 0:
                continue
            is_second = upper != self.chain[stop].name
            is_long = is_clear = min(lag.value, top.value) > usual * (_SECOND if is_second else 1)
            if row is not None and math.isfinite(row["z"]):
                is_long, is_clear = row["flagged"], self._is_beyond(row)
            if is_long:
                word = "longer" if lower else "later"
                text = f"{name} is {1e3 * lag.value:.1f} ms {word} on the {side}"
                delays.append(
                    _Delay(start, stop, lag.value, text, (BOTH, f"{name} difference"), is_clear)
                )
        return delays

    def _slowing(self, side: str) -> list[Abnormality]:
        """Find the shortest segments that explain what is late, none of which overlap."""
        delays = self._against_norms(side) + self._against_other_side(side)
        main = self.protocol.components[0].name
        # In a small response without a first peak, the second one's mark may be on any later wave.
        if not self.sides[side].peaks[main].found and self._sizes(side):
            delays = [own for own in delays if own.stop != self.places[main]]
        clear = [own for own in delays if own.is_clear]
        # Where the other side is clearly slow, and no slower than this, a flag is proof enough.
        if (other := _OTHER.get(side)) in self.sides and not self._against_other_side(other):
            proven = [own[:2] for own in self._against_norms(other) if own.is_clear]
            clear += [own for own in delays if own[:2] in proven]
        chosen: list[_Delay] = []
        for delay in sorted(clear, key=_Delay.rank):
            if all(delay.stop <= one.start or delay.start >= one.stop for one in chosen):
                chosen.append(delay)
        # A shorter segment that is flagged, and holds most of a clear one's delay, tells where.
        for index, outer in enumerate(chosen):
            inner = [own for own in delays if outer.holds(own) and own.excess > outer.excess / 2]
            chosen[index] = min(inner, key=_Delay.rank)
        recorded, found = list(self.sides[side].levels), []
        for delay in sorted(chosen):
            level = level_of(self.chain[delay.stop])
            below = level_of(self.chain[delay.start]) if delay.start >= 0 else None
            # With a peak missing in between, the delay could have arisen there.
            located = [None, *recorded][recorded.index(level)] == below
            where = f"above the {below} level" if below else f"at or below the {level} level"
            if LEVELS.index(level) == (LEVELS.index(below) + 1 if below else 0):
                where = f"at the {level} level"
            what = "central slowing" if below in LEVELS[1:] else "slowing"
            same = [own for own in delays if own[:2] == delay[:2]]
            # The table lacks some segments, so the shortest that holds this one is marked.
            listed = [own for own in delays if own.holds(delay) and own.row in self.rows]
            least = min((own.stop - own.start for own in listed), default=0)
            rows = [own.row for own in listed if own.stop - own.start == least]
            evidence = [own.evidence for own in same]
            found.append(
                Abnormality(self.name, side, "slow", level, located, what, where, evidence, rows)
            )
        return found

    def _swing(self, side: str) -> Value:
        """Give how far the curve swings after the first cortical peak, until the second is due."""
        peaks, second = self.sides[side].peaks, self.protocol.components[1]
        if not (first := next(iter(peaks.values()))).found or second.lag is None:
            return Value()
        curve = peaks.curves[first.ch_name]
        after = (curve.times >= first.latency) & (curve.times <= first.latency + second.lag[1])
        return Value(float(np.ptp(curve.mean[after])), first.standard_error)

    def _share(self, side: str, name: str) -> float | None:
        """Give an amplitude's share of the other side's, if under half and surely smaller."""
        if (other := _OTHER.get(side)) not in self.sides:
            return None
        small, large = self.measures[side][name], self.measures[other].get(name, Value())
        ours, theirs = self.sides[side].peaks, self.sides[other].peaks
        if self.rows[side, name]["level"] != self.main:
            # The nerve's response varies with the electrodes' place, so must be surely under half.
            is_sure = large.times(_HALF).minus(small).interval[0] > 0
            return small.value / large.value if is_sure else None
        if ours.pair and math.isnan(ours.peak_to_peak + theirs.peak_to_peak):
            # One peak's height is no measure of size, since an export's zero is uncertain.
            small, large = self._swing(side), self._swing(other)
        # The sides may be read in derivations of different gain, so none of its own may be larger.
        elif largest_swing(ours) >= _HALF * largest_swing(theirs):
            return None
        is_small = small.value < _HALF * large.value and large.minus(small).interval[0] > 0
        return small.value / large.value if is_small else None

    def _size(self, side: str, name: str) -> list[Abnormality]:
        """Find whether an amplitude is small or giant, against the norms or the other side."""
        limb, row, peaks = self.sides[side], self.rows[side, name], peaks_in(name, self.protocol)
        level, pair = row["level"], limb.peaks.pair or peaks
        is_scored = level == self.main and peaks == list(pair) and math.isfinite(row["z"])
        giant, share = (
            level == self.main and is_giant(limb.peaks, self.protocol),
            self._share(side, name),
        )
        if share is not None or (is_scored and self._is_beyond(row, -1)):
            kind = "small"
        elif giant and (self._is_beyond(row) or not is_scored):
            kind = "giant"
        else:
            return []
        factor, unit = unit_of(limb.peaks, limb.peaks[peaks[0]])
        evidence, rows = f"{'-'.join(peaks)} {factor * row['value']:.1f} {unit}", [(side, name)]
        if share is not None:
            evidence += f", {share:.0%} of the {_OTHER[side]} side's size"
            rows.append((BOTH, name.replace("amplitude", "ratio")))
        evidence += f", z {row['z']:+.1f}" if row["flagged"] else ""
        if kind == "giant" and math.isfinite(
            (third := giant_size(limb.peaks, self.protocol))[1].value
        ):
            evidence += f", {third[0]} {factor * third[1].value:.1f} {unit}"
        what = f"{kind} {level} response"
        return [Abnormality(self.name, side, kind, level, True, what, "", [evidence], rows)]

    def _sizes(self, side: str) -> list[Abnormality]:
        """Judge the size at the nerve and at the cortex.

        The waves between them are too small, and vary too much between healthy sides.
        """
        names: dict[str, str] = {}
        for name in (name for name in self.measures[side] if name.endswith("amplitude")):
            names.setdefault(self.rows[side, name]["level"], name)
        judged = [name for level, name in names.items() if level in (LEVELS[0], self.main)]
        return [one for name in judged for one in self._size(side, name)]

    def abnormalities(self) -> list[Abnormality]:
        """List the findings of both sides, the gravest kind first."""
        steps = (self._loss, self._slowing, self._sizes)
        found = [one for step in steps for side in self.sides for one in step(side)]
        # Beside a giant response, one of the usual size is under half of it.
        beside = {(_OTHER.get(one.side), one.level) for one in found if one.kind == "giant"}
        return [
            one
            for one in found
            if not (one.kind == "small" and (one.side, one.level) in beside)
            or self.rows[one.rows[0]]["flagged"]
        ]

    def is_timed_by_norms(self, side: str) -> bool:
        """Tell whether a limb's cortical response has a z-score for its latency or an interval."""
        rows = [
            self.rows[side, name] for name in self.measures[side] if not name.endswith("amplitude")
        ]
        return any(row["level"] == self.main and math.isfinite(row["z"]) for row in rows)

    def is_compared(self) -> bool:
        """Tell whether the cortical responses of the two sides have been compared in time."""
        levels = wave_levels(self.protocol)
        return any(
            (BOTH, f"{name} difference") in self.rows
            for name in levels
            if levels[name] == self.main
        )
