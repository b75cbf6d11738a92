"""Alarms, and what every monitoring rule has in common."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

#: The conventional limits: amplitude down by half, or latency up by a tenth.
GAIN_LIMIT, LATENCY_LIMIT = 0.5, 0.1
#: A response between these gains is no noise: it may be lost, larger, or turned over.
GAINS = (-2.0, 2.5)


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
        ``"amplitude"``, ``"latency"``, ``"coherence"``, or ``"signal"`` where usable sweeps
        have stopped coming.
    level : str | None
        Where the cause seems to be. ``"peripheral"``: the response has changed at Erb's point
        or the knee too. ``"central"``: it has changed only above them. ``"systemic"``: the other
        limbs have changed alike, or all waves have slowed. None where the channels cannot tell.
    """

    index: int
    time: float | None
    kind: str
    level: str | None = None


@dataclass(frozen=True)
class Mark:
    """An event that the user has marked.

    Attributes
    ----------
    index : int
        The first sweep or average after it, counted as in :class:`Alarm`.
    time : float | None
        Its time in s, as in :class:`Alarm`.
    text : str
        What happened.
    """

    index: int
    time: float | None
    text: str


class RuleOutput(NamedTuple):
    """What a rule makes of the response so far."""

    gain: float = np.nan
    shift: float = np.nan
    #: The limits that are crossed.
    crossed: frozenset[str] = frozenset()
    #: The kind of alarm that starts now, even if one of its kind stands.
    raised: str | None = None
