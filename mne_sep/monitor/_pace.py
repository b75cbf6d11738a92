"""What depends on whether a monitor is given sweeps or averages."""

from typing import NamedTuple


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
