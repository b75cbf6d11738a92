"""A value with its error."""

from __future__ import annotations

import math
from dataclasses import dataclass

import scipy

#: The coverage of every interval, and how many standard errors it reaches to each side.
LEVEL, Z95 = 0.95, 1.959963984540054


@dataclass(frozen=True)
class Value:
    """A value with its standard error, which has ``dof`` degrees of freedom. NaN is unknown."""

    value: float = math.nan
    error: float = math.nan
    dof: float = math.inf
    #: The 95% interval, where it does not follow from the error, as that of a posterior.
    bounds: tuple[float, float] | None = None

    @classmethod
    def within(cls, value: float, interval: tuple[float, float]) -> Value:
        """Describe a value by its 95% interval, which may be longer on one side."""
        low, high = interval
        return cls(value, (high - low) / 2 / Z95, bounds=(low, high))

    @property
    def interval(self) -> tuple[float, float]:
        """The 95% interval."""
        if self.bounds is not None:
            return self.bounds
        reach = float(scipy.special.stdtrit(self.dof, (1 + LEVEL) / 2)) * self.error
        return self.value - reach, self.value + reach

    @property
    def pvalue(self) -> float:
        """The chance of a value so far from zero, on either side."""
        return float(2 * scipy.special.stdtr(self.dof, -abs(self.value) / max(self.error, 1e-300)))

    def times(self, factor: float) -> Value:
        """Multiply by a constant."""
        bounds = None
        if self.bounds is not None:
            low, high = sorted(factor * bound for bound in self.bounds)
            bounds = low, high
        return Value(factor * self.value, abs(factor) * self.error, self.dof, bounds)

    def minus(self, other: Value) -> Value:
        """Subtract a value whose error is independent, by each side of the intervals."""
        (low, high), (other_low, other_high) = self.interval, other.interval
        below = math.hypot(self.value - low, other_high - other.value)
        above = math.hypot(high - self.value, other.value - other_low)
        difference = self.value - other.value
        return Value.within(difference, (difference - below, difference + above))
