"""Alarms, and what every monitoring rule has in common."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

#: The conventional limits: amplitude down by half, or latency up by a tenth.
GAIN_LIMIT, LATENCY_LIMIT = 0.5, 0.1


@dataclass(frozen=True)
class Alarm:
    """The start of an episode, or in ``Trend.recoveries`` its end.

    Attributes
    ----------
    index : int
        The sweep or average, counted from 0 with the baseline included.
    time : float | None
        Its time in s: in the recording for sweeps, and since the first for averages.
        None where the input has no times.
    kind : str
        ``"amplitude"``, ``"latency"``, ``"coherence"``, or ``"signal"`` for one that is
        unusable or stalled.
    level : str | None
        Where the cause seems to be. ``"peripheral"``: the response is lost at Erb's point
        or the knee too. ``"central"``: it is lost only above them. ``"systemic"``: it falls
        in all limbs together. None where the channels cannot tell.
    """

    index: int
    time: float | None
    kind: str
    level: str | None = None


class RuleOutput(NamedTuple):
    """What a rule makes of the response so far."""

    gain: float = np.nan
    shift: float = np.nan
    #: The limits that are crossed.
    crossed: frozenset[str] = frozenset()
