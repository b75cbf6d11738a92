"""Find trains of stimulus artifacts among a recording's spikes. Arrays only."""

from typing import NamedTuple

import numpy as np
import scipy

from ._checks import median
from ._pulse import ALIKE, MAD, MAX_OFFSET, curvature, sharp_lag

#: Fewer spikes than this make no train.
LEAST_REPEATS = 10
#: The most trains that are told apart: four limbs.
_MOST_TRAINS = 4
#: A spike stands out by this many standard deviations, also from its surroundings.
HEIGHT = 6.0
#: Without a rhythm to vouch for it, a spike must stand out by this many.
_UNMISTAKABLE = 10.0
#: The least time between spikes, and how far around one it is looked at, in s.
_APART, _AROUND = 0.008, 0.012
#: The most pulses in a burst.
_LONGEST_BURST = 8
#: A smooth wave curves by a quarter of what it does at twice the lag, and a pulse by more.
_CORNER = 0.34
#: A spike starts where its curvature passes this share of its top.
_RISING = 0.3
#: Below this rate in Hz a pulse is briefer than a sample, so what leads its top by more than one
#: sample is a filter's ringing.
_RINGING_RATE = 1000.0
#: The periods of stimulation, and how exactly a stimulator keeps them, in s.
_PERIODS, _SLACK = (0.015, 3.0), 0.0006
#: How far a rate that the user gave may be off: for a regular train, and a jittered one.
_RATE_ERROR, _JITTERED_RATE_ERROR = 0.05, 0.25
#: A period recurs exactly for this share of the intervals near it.
_EXACT = 0.6
#: Spikes of one train differ in height by less than this factor, and correlate by this much.
_SAME_SIZE, _SAME_PATTERN = 2.5, 0.7
#: Two stimulators differ if their patterns correlate by less than this.
_OTHER_PATTERN = 0.98
#: Jittered intervals are at least this long in s, and mostly over this share of the median.
_LEAST_JITTERED, _SHORTEST_SHARE = 0.03, 0.45


class Spikes(NamedTuple):
    """Sharp spikes, with a value for each."""

    onset: np.ndarray  # in samples
    height: np.ndarray  # in standard deviations of the noise
    contrast: np.ndarray  # the height against its own surroundings
    pattern: np.ndarray  # (spikes, channels): the signed height in each, of unit length

    def take(self, index: np.ndarray) -> "Spikes":
        """Keep some of the spikes."""
        return Spikes(*(values[index] for values in self))

    @classmethod
    def join(cls, parts: list["Spikes"]) -> "Spikes":
        """Put spikes together, in order of time."""
        joined = cls(*map(np.concatenate, zip(*parts, strict=True)))
        return joined.take(np.argsort(joined.onset, kind="stable"))


def binned(data: np.ndarray, step: int) -> np.ndarray:
    """Average each ``step`` samples of the rows. Unlike a filter, this does not ring."""
    if step == 1:
        return data
    size = data.shape[1] // step
    # The sums of a file's 16-bit numbers are exact in single precision.
    ones = np.ones(step, np.result_type(data, np.float32))
    sums = [row[: size * step].reshape(size, step) @ ones for row in data]
    return np.divide(sums, step, dtype=float)


def noise_level(sharp: np.ndarray) -> np.ndarray:
    """Give each row's robust standard deviation, also where it is mostly zero."""
    some = np.abs(sharp[:, :: max(1, sharp.shape[1] // 3000)])
    # A dropout is exactly zero, and says nothing of the noise.
    level = [median(row[row > 0] if 10 * np.mean(row > 0) > 1 else row, 0) for row in some]
    return np.maximum(MAD * np.array(level), np.abs(sharp).max(axis=1) / 100_000 + 1e-300)


def _first_of_bursts(top: np.ndarray, score: np.ndarray, sfreq: float) -> np.ndarray:
    """Move each spike to the first of like pulses that follow each other too closely to part."""
    lags = np.arange(max(round(_APART / 2 * sfreq), 3), round(_APART * sfreq) + 1)
    for _ in range(_LONGEST_BURST if len(lags) else 0):
        earlier = (top[:, None] - lags).clip(0)
        best = earlier[np.arange(len(top)), score[earlier].argmax(axis=1)]
        top = np.where(score[best] > ALIKE * score[top], best, top)
    return np.unique(top)


def find_spikes(data: np.ndarray, sfreq: float, gain: np.ndarray | float = 1.0) -> Spikes:
    """Find spikes that are far sharper than a heartbeat or any brain wave.

    ``gain`` turns the rows into SI units.
    """
    step = sharp_lag(sfreq)
    coarse = binned(data, step).astype(float, copy=False)
    if not np.isfinite(coarse.sum()):
        coarse = np.nan_to_num(coarse)
    sharp = curvature(coarse, 1)
    size = np.abs(sharp) / noise_level(sharp)[:, None]
    score = size.max(axis=0)
    apart = max(2, _APART * sfreq / step)
    top = scipy.signal.find_peaks(score * (score >= HEIGHT), HEIGHT, distance=apart)[0]
    top = _first_of_bursts(top, score, sfreq / step)
    reach = max(round(_AROUND * sfreq / step), 8)
    top = top[(top >= reach) & (top < len(score) - reach)]
    pick = size[:, top].argmax(axis=0)[:, None]
    around = top[:, None] + np.arange(-reach, reach + 1)
    near, far = (np.abs(curvature(coarse[pick, around], lag)[:, reach]) for lag in (1, 2))
    contrast = score[top] / (np.percentile(size[pick, around], 45, axis=1) + 1e-9)
    keep = (near > _CORNER * far) & (contrast > HEIGHT)  # not in a burst
    top, pick = top[keep], pick[keep]
    # The curvature starts one step before the pulse does.
    lead_in = size[pick, top[:, None] + np.arange(-4, 1)]
    rising = lead_in > np.maximum(_RISING * score[top], HEIGHT / 2)[:, None]
    start = top - 4 + rising.argmax(axis=1)
    onset = start + 1
    if sfreq < _RINGING_RATE:
        onset = np.where(onset < top - 1, top, onset)
    if step > 1:
        # Within that, the onset is where the signal is half way off the line that it was on.
        within = np.arange(3 * step)
        before, last = coarse[pick, start[:, None] - 2], coarse[pick, start[:, None] - 1]
        line = last + (last - before) * (within / step + 1 / 2)
        off_line = np.abs(np.nan_to_num(data[pick, step * start[:, None] + within] - line))
        onset = step * start + (off_line >= off_line.max(axis=1, keepdims=True) / 2).argmax(axis=1)
    pattern = gain * sharp[:, top]
    return Spikes(onset, score[top], contrast[keep], (pattern / np.linalg.norm(pattern, axis=0)).T)


def nearest(samples: np.ndarray, aims: np.ndarray) -> np.ndarray:
    """Give, for each aim, the nearest of the sorted samples."""
    after = np.searchsorted(samples, aims).clip(0, len(samples) - 1)
    early, late = samples[np.maximum(after - 1, 0)], samples[after]
    return np.where(np.abs(early - aims) <= np.abs(late - aims), early, late)


def _period(onset: np.ndarray, sfreq: float, slack: int, rate: float | None) -> float | None:
    """Find the shortest interval that keeps recurring, in samples."""
    gaps = np.concatenate([onset[k:] - onset[:-k] for k in range(1, min(12, len(onset)))])
    gaps = gaps[(gaps > _PERIODS[0] * sfreq) & (gaps < _PERIODS[1] * sfreq)]
    if rate is not None:
        gaps = gaps[np.abs(gaps * rate / sfreq - 1) < _RATE_ERROR]
    if not len(gaps):
        return None
    counts = scipy.ndimage.convolve1d(np.bincount(gaps), np.ones(2 * slack + 1), mode="constant")
    if counts.max() < LEAST_REPEATS - 1:
        return None
    # A second, weaker train (a pacemaker, or the other limb) must not set the period.
    first = int((counts >= _EXACT * counts.max()).argmax())
    period = gaps[np.abs(gaps - first) <= 2 * slack].mean()
    around = (np.abs(gaps - period) < 12 * slack).sum()
    exact = (np.abs(gaps - period) <= slack).sum()
    return float(period) if exact > _EXACT * around else None


def _in_step(onset: np.ndarray, period: float, slack: int) -> np.ndarray:
    """Tell which spikes have neighbours at whole periods, missed stimuli allowed."""
    aims = onset + period * np.array([-4, -3, -2, -1, 1, 2, 3, 4])[:, None]
    return (np.abs(nearest(onset, aims) - aims) <= slack).sum(axis=0) >= 2


def are_alike(spikes: Spikes) -> np.ndarray:
    """Tell which spikes have the size and the spread over channels of the strong ones."""
    order = np.argsort(spikes.height)
    mass = np.cumsum(np.minimum(spikes.height, np.sort(spikes.height)[-LEAST_REPEATS])[order])
    usual = spikes.height[order[np.searchsorted(mass, mass[-1] / 2)]]
    sized = np.abs(np.log(spikes.height / usual)) < np.log(_SAME_SIZE)
    model = np.median(np.abs(spikes.pattern[sized]), axis=0)
    return sized & (np.abs(spikes.pattern) @ model > _SAME_PATTERN * np.linalg.norm(model))


def are_plain(spikes: Spikes) -> bool:
    """Tell whether the usual spike is so high that none like it would be overlooked."""
    return bool(np.median(spikes.height) > _SAME_SIZE * _UNMISTAKABLE)


def _strongest_apart(spikes: Spikes, distance: float) -> Spikes:
    """Of two spikes that are too close to be two stimuli, keep the first, or a far stronger."""
    onsets, heights, kept = spikes.onset.tolist(), spikes.height.tolist(), [0]
    for index in range(1, len(onsets)):
        if onsets[index] - onsets[kept[-1]] >= distance:
            kept.append(index)
        elif heights[index] > _SAME_SIZE * heights[kept[-1]]:
            kept[-1] = index
    return spikes.take(np.array(kept))


def _periodic(spikes: Spikes, sfreq: float, rate: float | None) -> Spikes | None:
    """Keep the spikes that have a rhythm."""
    slack = max(2, round(_SLACK * sfreq))
    parts: list[Spikes] = []
    # The rate may change within a recording, so look again in what is left over.
    while len(spikes.onset) >= LEAST_REPEATS and len(parts) < _MOST_TRAINS:
        period = _period(spikes.onset, sfreq, slack, rate)
        if period is None:
            break
        train = spikes.take(_in_step(spikes.onset, period, slack))
        if len(train.onset) < LEAST_REPEATS:
            break
        height = np.percentile(train.height, 75)
        if parts and abs(np.log(height / np.median(parts[0].height))) > np.log(_SAME_SIZE):
            break
        train = train.take(train.height > height / (2 * _SAME_SIZE))
        parts.append(_strongest_apart(train, period - 4 * slack))
        gap = np.abs(spikes.onset - nearest(parts[-1].onset, spikes.onset))
        spikes = spikes.take(gap > period - 4 * slack)
    return Spikes.join(parts) if parts else None


def _jittered(spikes: Spikes, sfreq: float, rate: float | None) -> Spikes | None:
    """Keep the spikes that are as alike, strong and evenly spread as jittered stimuli."""
    train = spikes.take(are_alike(spikes))
    if len(train.onset) < LEAST_REPEATS or np.median(train.height) < _UNMISTAKABLE:
        return None
    # In a burst of noise, only a spike of the usual height is a stimulus.
    usual = np.abs(np.log(train.height / np.median(train.height))) < np.log(_SAME_SIZE) / 4
    train = train.take(usual | (train.contrast > _UNMISTAKABLE))
    low, middle, high = np.percentile(np.diff(train.onset), (15, 50, 75)) / sfreq
    near_rate = rate is None or abs(middle * rate - 1) < _JITTERED_RATE_ERROR
    if not (_LEAST_JITTERED < middle and low > _SHORTEST_SHARE * middle and high < 2 * middle):
        return None
    return _strongest_apart(train, _SHORTEST_SHARE * middle * sfreq) if near_rate else None


def _one_train(spikes: Spikes, sfreq: float, rate: float | None) -> Spikes | None:
    """Keep the spikes that are stimuli: by their rhythm, or else by their likeness."""
    if len(spikes.onset) < LEAST_REPEATS:
        return None
    periodic, jittered = _periodic(spikes, sfreq, rate), _jittered(spikes, sfreq, rate)
    if periodic and jittered and 2 * len(jittered.onset) > 3 * len(periodic.onset):
        # A jitter in coarse steps repeats some intervals by chance.
        steps = np.diff(jittered.onset)
        irregular = len(np.unique(steps // round(4 * _SLACK * sfreq))) > 2 * _MOST_TRAINS
        if irregular and np.isin(periodic.onset, jittered.onset).mean() > _EXACT:
            return jittered
    return periodic or jittered


def _in_turn(train: Spikes) -> list[Spikes]:
    """Split a train whose spikes take turns, as those of several stimulators do."""
    pattern = train.pattern

    def unlike(lag: int) -> float:
        return float(np.median(1 - np.abs((pattern[lag:] * pattern[:-lag]).sum(axis=1))))

    for count in range(2, min(_MOST_TRAINS, len(pattern) // LEAST_REPEATS) + 1):
        if unlike(1) > max(1 - _OTHER_PATTERN, 9 * unlike(count)):
            middle = len(pattern) // 2
            labels = np.abs(pattern @ pattern[middle : middle + count].T).argmax(axis=1)
            return [train.take(labels == label) for label in np.unique(labels)]
    return [train]


def find_trains(spikes: Spikes, sfreq: float, rate: float | None) -> list[np.ndarray]:
    """Give the samples of each train of stimuli, in the order in which they start."""
    trains: list[Spikes] = []
    while len(trains) < _MOST_TRAINS and (train := _one_train(spikes, sfreq, rate)):
        # A far weaker train is a pacemaker, or an echo.
        if trains and np.median(train.height) < np.median(trains[0].height) / (4 * _SAME_SIZE):
            break
        trains += _in_turn(train)
        # What closely follows every stimulus is a muscle's answer, or a second pulse.
        lag = spikes.onset - nearest(train.onset, spikes.onset)
        spikes = spikes.take(np.abs(lag) > MAX_OFFSET * sfreq)
    most = max((len(train.onset) for train in trains), default=0)
    kept = [train.onset for train in trains if len(train.onset) > most / 3]
    return sorted(kept, key=lambda onset: onset[0])


def second_pulse(sharp: np.ndarray, length: int, least: int) -> int | None:
    """Give the lag at which the pulse in the first ``length`` samples recurs, or 0.

    ``sharp`` is each channel's curvature in SDs of its noise. None if the first pulse is too faint.
    """
    pulse = sharp[:, :length]
    if (size := np.linalg.norm(pulse)) < _UNMISTAKABLE + np.sqrt(pulse.size):
        return None
    windows = np.lib.stride_tricks.sliding_window_view(sharp, length, axis=1)[:, least:]
    match = np.abs(np.einsum("ctk,ck->t", windows, pulse)) / size
    found = match.max(initial=0) > max(size / _SAME_SIZE, HEIGHT)
    return least + int(match.argmax()) if found else 0
