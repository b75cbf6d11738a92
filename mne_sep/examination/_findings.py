"""What is abnormal in a nerve: an absent response, slowing, or a small or a large response."""

import itertools
import math
from collections.abc import Mapping
from typing import NamedTuple

from ..analysis import Analysis, is_late
from ..io import Norm
from ..peaks import is_giant, largest_swing, unit_of
from ..protocols import LEVELS, first_peaks, groups, level_of, wave_levels
from ..result import Value
from ._measures import BOTH, FLAGGED, Row, measures_of, peaks_in

#: The share of healthy people who get a finding from the norms, over all their measures. It leaves
#: as much again to the comparison of the sides.
_FALSE_FINDINGS = 0.025
#: Without a norm for it, a side difference counts from this share of the cortical latency on:
#: 1.2 ms for the arm and 2.3 ms for the leg, about what healthy people stay within.
_SIDE_DIFFERENCE = 0.06
#: A response that is under this share of the other side's is abnormal, as in clinics.
_HALF = 0.5
_OTHER = {"left": "right", "right": "left"}


class Abnormality(NamedTuple):
    """One finding in one limb."""

    nerve: str
    side: str
    #: "absent", "slow", "small" or "large".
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

    def holds(self, other: "_Delay") -> bool:
        return self.start <= other.start and other.stop <= self.stop


class Nerve:
    """The limbs of a nerve with their rows, of ``n_scores`` z-scores in the whole examination."""

    def __init__(
        self,
        sides: dict[str, Analysis],
        rows: list[Row],
        norms: Mapping[tuple[str, str], Norm],
        n_scores: int,
    ) -> None:
        self.sides, self.protocol = sides, next(iter(sides.values())).protocol
        self.name = self.protocol.name
        self.rows = {(row["side"], row["measure"]): row for row in rows}
        self.norms = {name: norm for (nerve, name), norm in norms.items() if nerve == self.name}
        self.alpha = _FALSE_FINDINGS / max(n_scores, 1)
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
        if row["side"] != BOTH:
            return norm.chance(abs(row["z"])) < self.alpha
        # The size of a difference is skewed. With its sign, it is normal around zero.
        return 2 * norm.chance(abs(row["value"]) / math.hypot(norm.mean, norm.sd)) < self.alpha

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
            evidence.append("any is under half the other side's")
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
            is_long = is_clear = min(lag.value, top.value) > usual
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
        delays = [own for own in delays if any(one.is_clear and one.holds(own) for one in delays)]
        chosen: list[_Delay] = []
        for delay in sorted(delays, key=lambda own: (own.stop - own.start, -own.excess)):
            is_apart = all(delay.stop <= one.start or delay.start >= one.stop for one in chosen)
            if is_apart and (delay.is_clear or not chosen):
                chosen.append(delay)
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

    def _under_half(self, side: str, name: str) -> str | None:
        """Say so if an amplitude is under half of the other side's, and surely smaller."""
        other = _OTHER.get(side, "")
        if (large := self.measures.get(other, {}).get(name)) is None:
            return None
        small, peaks = self.measures[side][name], self.sides[side].peaks
        if not small.value < _HALF * large.value or large.minus(small).interval[0] <= 0:
            return None
        # The sides may be read in derivations of different gain, so none of its own may be larger.
        if name == f"{'-'.join(peaks.pair or ())} amplitude" and largest_swing(
            peaks
        ) >= _HALF * largest_swing(self.sides[other].peaks):
            return None
        return f"{small.value / large.value:.0%} of the {other} side's"

    def _sizes(self, side: str) -> list[Abnormality]:
        """Find what is small or large, against the norms or the other side."""
        limb = self.sides[side]
        found: dict[str, Abnormality] = {}
        for name in (name for name in self.measures[side] if name.endswith("amplitude")):
            row, peaks = self.rows[side, name], peaks_in(name, self.protocol)
            level, (factor, unit) = row["level"], unit_of(limb.peaks, limb.peaks[peaks[0]])
            # The small waves below the cortex differ between healthy sides by over half too often.
            half = self._under_half(side, name) if level == self.main else None
            is_unscored_giant = math.isnan(row["z"]) and is_giant(limb.peaks, self.protocol)
            if half or self._is_beyond(row, -1):
                kind, word = "small", "small"
            elif level == self.main and (is_unscored_giant or self._is_beyond(row)):
                kind, word = "large", "giant" if is_giant(limb.peaks, self.protocol) else "large"
            else:
                continue
            score = f"z {row['z']:+.1f}" if row["flagged"] else None
            size = f"{'-'.join(peaks)} {factor * row['value']:.1f} {unit}"
            blank = Abnormality(
                self.name, side, kind, level, True, f"{word} {level} response", "", [], []
            )
            own = found.setdefault(level, blank)
            own.evidence.append(", ".join(filter(None, (size, half, score))))
            own.rows.extend(
                [(side, name), *([(BOTH, name.replace("amplitude", "ratio"))] if half else [])]
            )
        return list(found.values())

    def abnormalities(self) -> list[Abnormality]:
        """List the findings of both sides, the gravest kind first."""
        steps = (self._loss, self._slowing, self._sizes)
        found = [one for step in steps for side in self.sides for one in step(side)]
        # Beside a giant response, one of the usual size is under half of it.
        giant = {one.side for one in found if one.kind == "large"}
        return [
            one
            for one in found
            if not (one.kind == "small" and _OTHER.get(one.side) in giant)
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
