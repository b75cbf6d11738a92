"""Which wave is the first? This doubt is kept apart from the error of its time. Arrays only."""

from typing import NamedTuple

import numpy as np
import scipy

from ._search import Candidate, Search

#: So many stretches of the posterior are looked up on the curve, down to this share of it.
_MOST_TRIED, _LEAST_TRIED = 4, 0.02
#: The odds that a named derivation is upside down: its cables are swapped, or its export is.
_REVERSED_ODDS = 0.03


class FirstWave(NamedTuple):
    """The wave that is likeliest to be the first, and what else might be."""

    latency: float
    #: The probability that it is the first, and the latency of the next likeliest.
    chance: float
    rival: float = np.nan
    #: Where a wave of the other sign precedes it: the probability that the channels are upside down,
    #: and the latency of that wave.
    reversed_chance: float = 0.0
    reversed_latency: float = np.nan


def _stretches(mass: np.ndarray, latencies: np.ndarray, width: float) -> list[tuple[float, float]]:
    """Cut a posterior into stretches of two widths. Give the mean and the mass of the largest."""
    near, found = np.abs(latencies - latencies[:, None]) <= width, []
    while len(found) < _MOST_TRIED and mass.sum() > _LEAST_TRIED:
        own = mass * near[(near @ mass + mass / 2).argmax()]
        found.append((float(own @ latencies / own.sum()), float(own.sum())))
        mass = mass - own
    return found


def _waves(search: Search, lead: Candidate, mass: np.ndarray) -> dict[float, float]:
    """Give the latency and the probability of each wave that may be the first, on one curve.

    The posterior ``mass`` is that of textbook shapes. A shoulder, a notch or a broad wave spreads
    it over several latencies, which count together if they lead to the same peak of the curve.
    """
    width, waves = search.main.width, dict[float, float]()
    stretches = _stretches(mass, search.waveforms.possible, width)
    for latency, share in stretches:
        peak = search.read(lead, latency).first_latency() if search.window.is_cortical else None
        if peak is not None and (abs(peak - latency) > width or waves):
            latency = peak
        latency = next((known for known in waves if abs(known - latency) < 2 * width), latency)
        waves[latency] = waves.get(latency, 0.0) + share / sum(share for _, share in stretches)
    return waves


def first_wave(
    search: Search, odds: dict[str, np.ndarray], side: str, lead: Candidate
) -> FirstWave:
    """Weigh the waves of one side's curve ``lead``, given the log odds of each side and latency."""
    possible, width = search.waveforms.possible, search.main.width
    own = scipy.special.softmax(odds[side])
    waves = _waves(search, lead, own)
    best = max(waves, key=waves.__getitem__)
    # Were the other side stimulated, the first wave might come where this side has none.
    known = [best, *(latency for latency, _ in _stretches(own, possible, width))]
    elsewhere = np.abs(possible[:, None] - known).min(axis=1) > width
    others = scipy.special.softmax(list(odds.values()))[[name != side for name in odds]]
    others = others.sum(axis=0) * elsewhere
    chance = waves.pop(best) * (1 - others.sum())
    if others.any():
        waves[possible[others.argmax()]] = others.sum()
    wave = FirstWave(best, chance, max(waves, key=waves.__getitem__, default=np.nan))
    earlier = search.read(lead, best).opposite_before(best) if search.window.is_cortical else None
    if earlier is None:
        return wave
    upright, turned = search.odds[side], search.reversed_odds[side] + np.log(_REVERSED_ODDS)
    log_odds = scipy.special.logsumexp(turned) - scipy.special.logsumexp(upright)
    return wave._replace(reversed_chance=scipy.special.expit(log_odds), reversed_latency=earlier)
