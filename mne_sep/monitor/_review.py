"""The cause of a standing alarm, as more sweeps come in. Arrays only."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ._baseline import Baseline
from ._cause import Controls
from ._tracker import Tracker

#: A cause is judged on the last sweeps that have these precisions: standard errors of 14%, 7% and
#: 3.5%. It is named from the longest run, and a new change may show first in a shorter one.
_PRECISIONS = (50.0, 200.0, 800.0)


class Review:
    """Name an alarm's cause, and then watch for another.

    Whether the change is focal or systemic stays once it is sure, since later sweeps may
    belong to another change. ``controls`` are the trackers of the other limbs that can show one.
    """

    def __init__(self, kind: str, known: Baseline, tracker: Tracker, level: str | None) -> None:
        self.kind, self.lower, self.tracker, self.estimator = (
            kind,
            known.lower,
            tracker,
            tracker.estimator,
        )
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
        return next((run for run in runs if run[0].against(self.level) > needed), None)
