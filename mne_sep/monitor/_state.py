"""Alarms and baselines, and the limits and settings that the monitoring rules share."""

from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

import numpy as np

#: The conventional limits: amplitude down by half, or latency up by a tenth.
GAIN_LIMIT, LATENCY_LIMIT = 0.5, 0.1
#: A response has recovered at this share.
RECOVERED = 0.6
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


@dataclass(frozen=True)
class MonitorBaseline:
    """A baseline that a response was judged against.

    A monitor that was saved before version 0.15 kept only its last baseline. What is not known
    of the others is NaN.

    Attributes
    ----------
    index : int
        The first sweep or average that was judged against it, counted as in :class:`Alarm`.
    time : float | None
        When it was complete, in s, as in :class:`Alarm`.
    n_epochs : int
        How many sweeps or averages it holds.
    ch_name : str
        The derivation that shows it best.
    latency, amplitude : float
        Those of its main peak in that derivation, in s and in V, T or T/m.
    gain : float
        The size of its response, as a share of the first baseline's.
    """

    index: int
    time: float | None
    n_epochs: int
    ch_name: str
    latency: float
    amplitude: float
    gain: float


def in_force(baselines: list[MonitorBaseline], indices: np.ndarray) -> np.ndarray:
    """Give the gain and the latency of the baseline that each sweep was judged against."""
    starts = [baseline.index for baseline in baselines[1:]]
    values = np.array([(baseline.gain, baseline.latency) for baseline in baselines])
    return values[np.searchsorted(starts, indices, "right")].T


def size_words(gain: float, delay: float) -> list[str]:
    """Write what is known of a gain, and of a delay as a share."""
    words = [f"amplitude {max(gain, 0):.0%}"] if np.isfinite(gain) else []
    return words + ([f"latency {delay:+z.0%}"] if np.isfinite(delay) else [])


class AgainstFirst(NamedTuple):
    """A response's gain, and its delay as a share, against the first of several baselines."""

    gain: float
    delay: float

    @classmethod
    def of(cls, baselines: list[MonitorBaseline], gain: float, latency: float) -> "AgainstFirst":
        """Convert a reading against the last baseline. What it lacks is that baseline's own."""
        first, last = baselines[0], baselines[-1]
        gain = max(gain, 0) if np.isfinite(gain) else 1.0
        if np.isnan(latency) and gain > GAIN_LIMIT:  # a lost response has no latency
            latency = last.latency
        return cls(gain * last.gain, latency / first.latency - 1)

    @property
    def is_back(self) -> bool:
        """Whether that would count as a recovery. What is not known does not."""
        return bool(self.gain >= RECOVERED and self.delay <= LATENCY_LIMIT)

    def __str__(self) -> str:
        return ", ".join(size_words(self.gain, self.delay)) or "not known"


def is_beyond_limits(gain: float, delay: float) -> bool:
    """Tell whether a reading crosses a limit, whether or not it is sure enough for an alarm."""
    return bool(gain < GAIN_LIMIT or delay > LATENCY_LIMIT)


class RuleOutput(NamedTuple):
    """What a rule makes of the response so far."""

    gain: float = np.nan
    shift: float = np.nan
    #: The limits that are crossed.
    crossed: frozenset[str] = frozenset()
    #: The kind of alarm that starts now, even if one of its kind stands.
    raised: str | None = None


class Episode(NamedTuple):
    """An alarm's kind, its first and last index, and how it has ended."""

    kind: str
    first: int
    last: int
    #: "recovered", "new baseline", "next alarm" of its kind, or "standing".
    outcome: str


def episodes(
    alarms: list[Alarm], recoveries: list[Alarm], new_baselines: list[int], last: int
) -> list[Episode]:
    """Give the episode of each alarm. No index is beyond ``last``."""
    found = []
    for number, alarm in enumerate(alarms):
        # Of two ends at one index, the one that is listed first came first.
        ends = [(index, "new baseline") for index in new_baselines if index > alarm.index]
        ends += [
            (event.index, "recovered")
            for event in recoveries
            if event.kind == alarm.kind and event.index >= alarm.index
        ]
        later = (other for other in alarms[number + 1 :] if other.kind == alarm.kind)
        ends += [(other.index, "next alarm") for other in islice(later, 1)]
        end, outcome = min(ends, key=lambda end: end[0], default=(last, "standing"))
        found.append(Episode(alarm.kind, min(alarm.index, last), min(end, last), outcome))
    return found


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
