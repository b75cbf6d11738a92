"""Where the cause of a change seems to be. Arrays only.

As the ISION recommends (MacDonald et al. 2019), the nerve's response is the peripheral control,
and the other limbs' cortical responses are the systemic controls.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..result import Value
from ._baseline import Baseline
from ._gain import Reading
from ._state import GAIN_LIMIT, LATENCY_LIMIT
from ._tracker import Tracker

#: The log likelihood ratio that makes a comparison sure: two standard errors. The run that raised
#: an alarm is a lucky one, so it takes three to call it worse than the controls.
_SURE, _WORSE = 2.0, 4.5
#: A limb is back with its controls at this ratio, which is that of any recovery.
_BACK = 6.0
#: A nerve conducts above the first gain, and has failed below the second. The cortex amplifies,
#: so it falls no more than the nerve.
_CONDUCTS, _FAILED = 0.7, 0.45
#: A nerve is slowed if its delay, as a share, is over this many times the cortex's. Over the
#: second, the time from the nerve to the cortex is not prolonged, as it is in a cooled body.
_NERVE_SLOWED, _NERVE_ALONE = 0.5, 1.4
#: A cause is judged on the last sweeps that have these precisions: standard errors of 14%, 7% and
#: 3.5%. It is named from the longest run, and a new change may show first in a shorter one.
_PRECISIONS = (50.0, 100.0, 200.0, 400.0, 800.0)


class Line(NamedTuple):
    """A multiple of a value, less an amount."""

    of: Value | float
    times: float = 1.0
    less: float = 0.0


def _errors_below(value: Value, line: Line) -> float:
    """Tell by how many standard errors a value lies below a line."""
    other = line.of if isinstance(line.of, Value) else Value(line.of, 0.0)
    distance = line.times * other.value - line.less - value.value
    return distance / np.hypot(value.error, line.times * other.error)


def _below(value: Value, upper: Line, lower: Line | None = None) -> float:
    """Give the log likelihood ratio of "below the lower line" to "above the upper one"."""
    down, up = _errors_below(value, upper), -_errors_below(value, lower or upper)
    return (max(down, 0) ** 2 - max(up, 0) ** 2) / 2


#: For each kind, the systemic controls are stable above the first value, and have changed below
#: the second.
_CHANGED = {"amplitude": (0.9, 0.8), "latency": (-0.04, -0.04)}
#: A limb shares their change if it lies above the first line, and has one of its own below the
#: second. Each line is a multiple of their value, less an amount.
_SHARED = {"amplitude": (0.75, 0.02), "latency": (1.0, 0.04)}
_OWN = {"amplitude": (0.35, 0.02), "latency": (1.0, 0.1)}


class Controls:
    """A limb's change beside that of its controls, all over the same time.

    ``lower`` holds its nerve and its cord by level, and ``others`` the systemic controls.
    Delays count from ``origin``, which is below 0 after warming.
    """

    def __init__(
        self,
        kind: str,
        own: Reading,
        lower: dict[str, Reading],
        others: list[Reading],
        origin: float,
    ) -> None:
        def value_of(reading: Reading | None) -> Value | None:
            """Give the gain, or the negative of the delay, so that lower is worse."""
            if reading is None:
                return None
            if kind == "amplitude":
                return reading.gain
            delay = reading.delay
            return None if np.isnan(delay.value) else Value(origin - delay.value, delay.error)

        self.kind, self.own = kind, value_of(own)
        self.nerve, self.cord = (value_of(lower.get(level)) for level in ("peripheral", "spinal"))
        # One injury can take two limbs, so only the better half can show a systemic change.
        values = list(filter(None, map(value_of, others)))
        values.sort(key=lambda limb: limb.error - limb.value)
        self.limbs: Value | None = None
        if better := values[: len(values) // 2 + 1]:
            value, error = np.transpose([(limb.value, limb.error) for limb in better])
            self.limbs = Value(np.average(value, weights=error**-2), (error**-2).sum() ** -0.5)
        # Cooling slows the nerve too, so for a delay that can stand in for the other limbs.
        self.control = self.limbs or (self.nerve if kind == "latency" else None)
        #: Log likelihood ratios: that the control has changed, that this limb has a change of its
        #: own, and that its nerve has failed, which anaesthesia never causes.
        self.changed, self.worse = -np.inf, 0.0
        self.failed = self._peripheral(self.nerve) if kind == "amplitude" else 0.0
        if self.own and self.control:
            self.changed = _below(self.control, *map(Line, _CHANGED[kind]))
            shared, own_change = Line(self.control, *_SHARED[kind]), Line(self.control, *_OWN[kind])
            self.worse = _below(self.own, shared, own_change)

    def _peripheral(self, lower: Value | None) -> float:
        """Give the log likelihood ratio that a lower level has changed too."""
        if not (lower and self.own):
            return 0.0
        if self.kind == "amplitude":
            return _below(lower, Line(_CONDUCTS), Line(_FAILED))
        # Only the part of either delay counts that the controls do not share.
        shared = min(self.control.value, 0) if self.control else 0
        return _below(lower, Line(self.own, _NERVE_SLOWED, (_NERVE_SLOWED - 1) * shared))

    def is_focal(self) -> bool:
        """Tell whether it is clear that the controls do not explain the change."""
        return self.changed < -_SURE or self.worse > _WORSE or self.failed > _SURE

    def level(self) -> str | None:
        """Name the cause, if it is clear."""
        if self.is_focal():
            if (nerve := self._peripheral(self.nerve)) > _SURE:
                return "peripheral"
            # An intact cord shows that the nerve conducts as well.
            return "central" if min(nerve, self._peripheral(self.cord)) < -_SURE else None
        if self.own and self.control and self.changed > _SURE and self.worse < 0:
            alone = not self.limbs and _below(self.control, Line(self.own, _NERVE_ALONE)) > _SURE
            return "peripheral" if alone else "systemic"
        return None

    def is_sure(self) -> bool:
        """Tell whether more sweeps are unlikely to turn a focal change systemic, or back."""
        return self.is_focal() or (self.level() is not None and self.worse < -_SURE)

    def against(self, level: str | None) -> float:
        """Give the log likelihood ratio against a systemic cause, or else against a focal one."""
        if level == "systemic":
            return self.worse + max(self.failed, 0) * (self.worse >= 0)
        return -self.worse if self.level() == "systemic" else 0.0

    def is_within_limit(self) -> bool:
        """Tell whether the limb itself no longer crosses the limit of an alarm."""
        limit = GAIN_LIMIT if self.kind == "amplitude" else -LATENCY_LIMIT
        return self.own is not None and self.own.value > limit


class Review:
    """Name an alarm's cause, and then watch for another.

    Whether the change is focal or systemic stays once it is sure, since later sweeps may
    belong to another change. ``controls`` are the trackers of the other limbs that can show one.
    """

    def __init__(self, kind: str, known: Baseline, tracker: Tracker, level: str | None) -> None:
        self.kind, self.lower = kind, known.lower
        self.tracker, self.estimator = tracker, tracker.estimator
        self.level, self.settled = level, level is not None
        #: Whether the change has been called systemic after its first sweeps.
        self.was_systemic = level == "systemic"
        self._raised, self._run = self.estimator.count, tracker.run

    def _compare(self, precision: float, controls: list[Tracker]) -> tuple[Controls, int]:
        """Set the last sweeps since the change began beside the controls', and give their count."""
        length = self.estimator.enough(precision, self._run + self.estimator.count - self._raised)
        began, lower = self.estimator.began(length), {}
        for level, estimator in self.lower.items():
            now = estimator.reading(estimator.count_since(began) if np.isfinite(began) else length)
            gain = replace(now.gain, value=now.gain.value / max(estimator.level, 1))
            lower[level] = now._replace(gain=gain)
        others = [control.share(control.estimator.count_since(began)) for control in controls]
        own = self.tracker.share(length)
        return Controls(self.kind, own, lower, others, self.tracker.origin), length

    def _name(self, seen: Controls, length: int) -> None:
        """Take the level from the sweeps so far, and settle it once it is sure."""
        self.level = seen.level()
        if self.estimator.count - self._raised >= self.estimator.settings.lag:
            self.was_systemic |= self.level == "systemic"
            self.settled = seen.is_sure()
        if self.settled and self.was_systemic:  # a better estimate than the alarm's lucky run
            self.tracker.take_as_recent(length)

    def judge(self, controls: list[Tracker]) -> tuple[Controls, int] | None:
        """Revise the level. Give a run that shows another cause, and its length, if any does."""
        seen, length = self._compare(_PRECISIONS[-1], controls)
        if not self.settled:
            # Whoever was told of anaesthesia needs a new alarm, and not a quiet correction.
            if self.was_systemic and seen.is_focal():
                return seen, length
            self._name(seen, length)
            return None
        # The nerve's failure may show later than the cortex's, but not much later.
        early = length >= self.estimator.count - self._raised
        if (self.level is None or (self.level == "central" and early)) and seen.is_focal():
            self.level = seen.level() or self.level
        runs = [self._compare(precision, controls) for precision in _PRECISIONS[:-1]]
        runs.append((seen, length))
        needed = self.estimator.settings.loss
        needed = needed if self.level == "systemic" else min(needed, _BACK)
        return next((run for run in runs if run[0].against(self.level) > needed), None)
