"""Alarms, and the limits and settings that the monitoring rules share."""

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


def episodes(
    alarms: list[Alarm], recoveries: list[Alarm], new_baselines: list[int], last: int
) -> list[tuple[str, int, int]]:
    """Give each alarm's kind, first index and last index.

    It ends with a recovery, a new baseline, or the next alarm of its kind.
    """
    spans = []
    for number, alarm in enumerate(alarms):
        ends = [event.index for event in recoveries if event.kind == alarm.kind]
        ends = [index for index in ends if index >= alarm.index]
        ends += [index for index in new_baselines if index > alarm.index]
        ends += [later.index for later in alarms[number + 1 :] if later.kind == alarm.kind][:1]
        spans.append((alarm.kind, min(alarm.index, last), min([*ends, last])))
    return spans


def time_of_day(time: float, clock: float | None) -> str:
    """Write a time as on the clock, or without one as the time since the start."""
    minutes, seconds = divmod(round(time + (clock or 0)), 60)
    return f"{minutes // 60 % 24:02d}:{minutes % 60:02d}:{seconds:02d}"


def describe(event: Alarm | Mark, clock: float | None, averaged: bool) -> str:
    """Say when an event came, counting from 1 as people do."""
    text = f"{'average' if averaged else 'sweep'} {event.index + 1}"
    return text if event.time is None else f"{text} ({time_of_day(event.time, clock)})"


class RuleSettings(NamedTuple):
    """Counts of sweeps or of averages, and the evidence that an alarm needs."""

    #: The noise is checked this often, learned from so many, and learned anyway this often.
    check: int
    learn: int
    relearn: int
    #: The shortest run, and how often runs are tested.
    shortest: int
    test: int
    #: The least lag of the recent level, and the bounds of its memory.
    lag: int
    memory: tuple[int, int]
    #: One is unusable if it takes more than so many like it to show a total loss.
    patience: int
    #: The log likelihood ratios that raise an alarm. A delay is sought at many latencies, so it
    #: needs more than a loss. Averages get far fewer looks, so they need less.
    loss: float
    delay: float
    #: A run that is k times shorter than this has k times as many chances, so needs log k more.
    long: int


SWEEPS = RuleSettings(
    check=16,
    learn=48,
    relearn=256,
    shortest=6,
    test=3,
    lag=60,
    memory=(100, 1200),
    patience=1000,
    loss=11.0,
    delay=15.0,
    long=120,
)
AVERAGES = RuleSettings(
    check=1,
    learn=3,
    relearn=10,
    shortest=1,
    test=1,
    lag=1,
    memory=(10, 10),
    patience=10,
    loss=4.5,
    delay=4.5,
    long=1,
)
