"""The limbs of one nerve with their measures, and the limits beyond which those are abnormal."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..analysis import Analysis
from ..protocols import first_peaks, groups, level_of, wave_levels
from ..result import Value
from ._measures import BOTH, FLAGGED, Measures, Norms, Row

#: The share of healthy people in whom the norms find slowing somewhere, and of those in whom they
#: find a small response. Each has some 35 values, so one beyond 2.5 SD is no rarity.
_FALSE_FINDINGS = 0.01
OTHER = {"left": "right", "right": "left"}


class Abnormality(NamedTuple):
    """One finding in one limb."""

    nerve: str
    side: str
    #: "absent", "slow", "small" or "giant".
    kind: str
    #: The level at which it shows.
    level: str
    #: Whether it arises there. Otherwise a peak below is missing, and it may arise lower.
    located: bool = True
    #: In words: what it is, where, and what shows it.
    what: str = ""
    where: str = ""
    evidence: Sequence[str] = ()
    #: The side and the name of the table's rows that show it.
    rows: Sequence[tuple[str, str]] = ()
    #: Otherwise it is only suspected, which makes an examination inconclusive.
    is_sure: bool = True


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
        measures: Measures,
        rows: list[Row],
        norms: Norms,
        n_scores: tuple[int, int],
    ) -> None:
        self.sides, self.protocol = sides, next(iter(sides.values())).protocol
        self.name = self.protocol.name
        self.rows = {(row["side"], row["measure"]): row for row in rows}
        self.norms = {name: norm for (nerve, name), norm in norms.items() if nerve == self.name}
        self.alpha, self.size_alpha = (_FALSE_FINDINGS / max(count, 1) for count in n_scores)
        self.measures = measures
        self.chain = first_peaks(self.protocol)
        self.main = level_of(self.protocol.components[0])
        #: The place of each peak in the chain. One that follows another has that one's.
        self.places = {
            wave.name: self.chain.index(group[0])
            for group in groups(self.protocol)
            for wave in group
        }

    def is_beyond(self, row: Row, sign: int = 1) -> bool:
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
