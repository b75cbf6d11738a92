"""Repair stimulus artifacts: subtract each fitted tail, and bridge each pulse. Arrays only."""

from typing import NamedTuple

import numpy as np
import scipy

from ..model import sinusoids
from ..recording import MAD

#: The time constants of a tail, in s, the step of its fit, and how far the fit reaches.
_TAUS, _TAIL_STEP, _TAIL_REACH = np.geomspace(0.0004, 0.025, 90), 0.0005, 0.06
#: The strongest lines of the two mains frequencies, in Hz.
_LINES = (50.0, 60.0, 150.0, 180.0)
#: The weight of samples that may hold the response, and the standard errors for a tail.
_IN_RESPONSE, _TAIL_SCORE = 0.25, 4.0
#: In s: the baseline of the fit ends so long before the tail, and no response is in its start.
_BEFORE_PULSE, _ALWAYS_QUIET = 0.012, 0.003


class Pulses(NamedTuple):
    """The artifacts of one train of stimuli, in some data."""

    #: The first sample of each pulse, and how many samples it lasts.
    starts: np.ndarray
    length: int
    #: What follows each pulse, as (channels, samples).
    tail: np.ndarray


def fit_tail(
    mean: np.ndarray, times: np.ndarray, start: float, quiet_until: float
) -> tuple[np.ndarray, np.ndarray]:
    """Fit ``size * exp(-(t - start) / tau)`` to each channel of an average.

    The fit is to the slope, which slow background barely touches, and gives little
    weight to what comes after ``quiet_until``, where the response lies. The size is
    zero where the tail does not stand out from the rest of the sweep, unless it does in
    eight other channels.
    """
    step = max(1, round(_TAIL_STEP / (times[1] - times[0])))
    spans = (
        np.flatnonzero((times >= start) & (times < start + _TAIL_REACH)),
        np.flatnonzero(times < start - _BEFORE_PULSE),
    )
    after, before = (span[: len(span) // step * step].reshape(-1, step) for span in spans)
    if len(after) < 8:
        return np.zeros(len(mean)), np.full(len(mean), _TAUS[0])
    is_quiet = times[after[1:, 0]] < max(quiet_until, start + _ALWAYS_QUIET)
    weight = np.where(is_quiet, 1.0, _IN_RESPONSE)
    weight = np.append(weight, np.ones(max(len(before) - 1, 0)))

    def slope(waves: np.ndarray) -> np.ndarray:
        binned = [waves[:, index].mean(axis=2) for index in (after, before)]
        return np.hstack([*map(np.diff, binned)]) * weight

    # Mains that is locked to the stimulus would pass for a slow tail. A baseline shows it.
    lines = list(_LINES) if len(before) > len(after) / 2 else []
    mains = np.linalg.qr(slope(sinusoids(lines, times).T).T)[0]

    def without_mains(waves: np.ndarray) -> np.ndarray:
        return waves - waves @ mains @ mains.T

    def slopes(taus: np.ndarray) -> np.ndarray:
        return without_mains(slope(decays(np.ones(len(taus)), taus, times - start)))

    data, shapes = without_mains(slope(mean)), slopes(_TAUS)
    match = (data @ shapes.T) ** 2 / (shapes**2).sum(axis=1)
    smooth = scipy.interpolate.CubicSpline(np.log(_TAUS), match, axis=1)
    fine = np.linspace(np.log(_TAUS[0]), np.log(_TAUS[-1]), 2000)
    taus = np.exp(fine[smooth(fine).argmax(axis=1)])

    def fitted(taus: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        best = slopes(taus)
        return (best * data).sum(axis=1) / (best**2).sum(axis=1), best

    sizes, best = fitted(taus)
    noise = MAD * np.median(np.abs((data - sizes[:, None] * best) / weight), axis=1)
    seen = match.max(axis=1) > (_TAIL_SCORE * noise) ** 2
    if seen.sum() < 8:
        return sizes * seen, taus
    # In a cap, the others have a tail too, and leaving it would make a patchy field.
    taus[~seen] = np.median(taus[seen])
    return fitted(taus)[0], taus


def decays(sizes: np.ndarray, taus: np.ndarray, elapsed: np.ndarray) -> np.ndarray:
    """Draw the tails of :func:`fit_tail`, at the times that have elapsed since their start."""
    return sizes[:, None] * np.exp(-elapsed.clip(0) / taus[:, None]) * (elapsed >= 0)


def _bridge(data: np.ndarray, starts: np.ndarray, length: int) -> None:
    """Replace ``length`` samples from each start by a straight line, in place."""
    last = data.shape[1] - 1
    index = starts[:, None] + np.arange(length)
    left, right = starts - 1, starts + length
    left, right = np.where(left < 0, right, left), np.where(right > last, left, right)
    left, right = data[:, left.clip(0, last)], data[:, right.clip(0, last)]
    line = left[..., None] + (right - left)[..., None] * (np.arange(1, length + 1) / (length + 1))
    inside = (index >= 0) & (index <= last)
    data[:, index[inside]] = line[:, inside]


def _subtract_tails(data: np.ndarray, starts: np.ndarray, tail: np.ndarray) -> None:
    """Take each channel's tail away from each start on, in place."""
    tailed = np.flatnonzero(tail.any(axis=1))
    picks = slice(None) if len(tailed) == len(tail) else tailed
    tail = tail[picks]
    for begin in starts.tolist() if len(tailed) else ():
        a, b = max(begin, 0), min(begin + tail.shape[1], data.shape[1])
        if a < b:
            data[picks, a:b] -= tail[:, a - begin : b - begin]


def bridge_pulses(data: np.ndarray, trains: list[Pulses]) -> None:
    """Draw a straight line across every pulse, in place."""
    for train in trains:
        _bridge(data, train.starts, train.length)


def repair(data: np.ndarray, trains: list[Pulses]) -> None:
    """Take the tails and the pulses of all trains out of (channels, samples), in place."""
    for train in trains:
        _subtract_tails(data, train.starts + train.length, train.tail)
    bridge_pulses(data, trains)
