"""Pick a train of stimulus artifacts out of a recording's spikes. Arrays only."""

from typing import NamedTuple

import numpy as np
import scipy

from ._pulse import curvature, sharp_lag

_LEAST = 10  # fewer spikes than this make no train


class Spikes(NamedTuple):
    """Sharp spikes, with a value for each."""

    onset: np.ndarray  # in samples
    height: np.ndarray  # in standard deviations of the noise
    pattern: np.ndarray  # (spikes, channels): the height in each

    def take(self, index: np.ndarray) -> "Spikes":
        """Keep some of the spikes."""
        return Spikes(*(values[index] for values in self))


def noise_level(sharp: np.ndarray) -> np.ndarray:
    """Give each row's robust standard deviation, also where it is mostly zero."""
    some = np.abs(sharp[:, :: max(1, sharp.shape[1] // 5000)])
    # A dropout is exactly zero, and says nothing of the noise.
    level = [np.median(row[row > 0] if np.mean(row > 0) > 0.1 else row) / 0.6745 for row in some]
    return np.maximum(level, 1e-5 * np.abs(sharp).max(axis=1) + 1e-300)


def find_spikes(data: np.ndarray, sfreq: float) -> Spikes:
    """Find spikes that are far sharper than a heartbeat or any brain wave."""
    lag = sharp_lag(sfreq)
    sharp = curvature(data, lag)
    sharp /= noise_level(sharp)[:, None]
    score = np.abs(sharp).max(axis=0)
    top, _ = scipy.signal.find_peaks(score, height=6, distance=max(2, round(0.008 * sfreq)))
    reach = max(round(0.012 * sfreq), 8)
    top = top[(top >= reach) & (top < len(score) - reach)]
    row = np.abs(sharp[:, top]).argmax(axis=0)[:, None]
    around = top[:, None] + np.arange(-reach, reach + 1)
    piece, height = np.abs(sharp[row, around]), score[top]
    # A smooth wave stands out four times as much at twice the lag, a pulse hardly more.
    near, far = (np.abs(curvature(data[row, around], k * lag)[:, reach]) for k in (1, 2))
    keep = near > 0.34 * far
    keep &= height > 6 * np.percentile(piece, 45, axis=1)  # not within a burst of noise
    # The curvature starts one lag before the pulse does.
    rising = piece[:, reach - 5 * lag : reach + 1] > np.maximum(0.3 * height, 3.5)[:, None]
    onset = top - 4 * lag + rising.argmax(axis=1)
    pattern = np.abs(sharp[:, around[:, reach - lag : reach + lag + 1]]).max(axis=2)
    return Spikes(onset, height, pattern.T).take(keep)


def _period(onset: np.ndarray, sfreq: float, slack: int, rate: float | None) -> float | None:
    """Find the shortest interval that keeps recurring, in samples."""
    gaps = np.concatenate([onset[k:] - onset[:-k] for k in range(1, min(12, len(onset)))])
    gaps = gaps[(gaps > 0.015 * sfreq) & (gaps < 3 * sfreq)]
    if rate is not None:
        gaps = gaps[np.abs(gaps * rate / sfreq - 1) < 0.05]
    if not len(gaps):
        return None
    counts = np.convolve(np.bincount(gaps), np.ones(2 * slack + 1), "same")
    if counts.max() < max(_LEAST - 1, 0.1 * len(onset)):
        return None
    # A second, weaker train (a pacemaker, or the other limb) must not set the period.
    first = int((counts >= 0.6 * counts.max()).argmax())
    period = gaps[np.abs(gaps - first) <= 2 * slack].mean()
    around = (np.abs(gaps - period) < 12 * slack).sum()
    exact = (np.abs(gaps - period) <= slack).sum()
    return float(period) if exact > 0.6 * around else None


def _in_step(onset: np.ndarray, period: float, slack: int) -> np.ndarray:
    """Tell which spikes have neighbours at whole periods, missed stimuli allowed."""
    votes = np.zeros(len(onset))
    for multiple in (-4, -3, -2, -1, 1, 2, 3, 4):
        aim = onset + multiple * period
        votes += np.searchsorted(onset, aim + slack, "right") > np.searchsorted(onset, aim - slack)
    return votes >= 2


def _alike(spikes: Spikes) -> np.ndarray:
    """Tell which spikes have the size and the spread over channels of the strong ones."""
    order = np.argsort(spikes.height)
    mass = np.cumsum(np.minimum(spikes.height, np.sort(spikes.height)[-_LEAST])[order])
    usual = spikes.height[order[np.searchsorted(mass, mass[-1] / 2)]]
    sized = (spikes.height > 0.35 * usual) & (spikes.height < 4 * usual)
    if not sized.any():
        return sized
    size = np.log(spikes.height / np.median(spikes.height[sized]))
    sized &= np.abs(size) < max(7 * np.median(np.abs(size[sized])), 0.4)
    shape = spikes.pattern / np.linalg.norm(spikes.pattern, axis=1, keepdims=True)
    model = np.median(shape[sized], axis=0)
    return sized & (shape @ model > 0.7 * np.linalg.norm(model))


def _strongest_apart(spikes: Spikes, distance: float) -> Spikes:
    """Of two spikes that are too close to be two stimuli, keep the stronger."""
    kept = [0]
    for index in range(1, len(spikes.onset)):
        if spikes.onset[index] - spikes.onset[kept[-1]] >= distance:
            kept.append(index)
        elif spikes.height[index] > 1.5 * spikes.height[kept[-1]]:
            kept[-1] = index
    return spikes.take(np.array(kept))


def _periodic(spikes: Spikes, sfreq: float, rate: float | None) -> Spikes | None:
    """Keep the spikes that have a rhythm."""
    slack = max(2, round(0.0006 * sfreq))
    trains: list[Spikes] = []
    # The rate may change within a recording, so look again in what is left over.
    while len(spikes.onset) >= _LEAST and len(trains) < 4:
        period = _period(spikes.onset, sfreq, slack, rate)
        if period is None:
            break
        train = spikes.take(_in_step(spikes.onset, period, slack))
        if len(train.onset) < _LEAST:
            break
        height = np.percentile(train.height, 75)
        if trains and not 0.4 < height / np.median(trains[0].height) < 2.5:
            break
        train = _strongest_apart(train.take(train.height > 0.2 * height), 0.6 * period)
        trains.append(train)
        after = np.searchsorted(train.onset, spikes.onset).clip(1, len(train.onset) - 1)
        gap = np.abs(spikes.onset - train.onset[[after - 1, after]]).min(axis=0)
        spikes = spikes.take(gap > 0.9 * period)
    if not trains:
        return None
    joined = Spikes(*map(np.concatenate, zip(*trains, strict=True)))
    return joined.take(np.argsort(joined.onset))


def _jittered(spikes: Spikes, sfreq: float, rate: float | None) -> Spikes | None:
    """Keep the spikes that are as alike, strong and evenly spread as jittered stimuli."""
    train = spikes.take(_alike(spikes))
    if len(train.onset) < _LEAST or np.median(train.height) < 10:
        return None
    low, middle, high = np.percentile(np.diff(train.onset), (15, 50, 75)) / sfreq
    near_rate = rate is None or abs(middle * rate - 1) < 0.25
    if not (0.03 < middle and low > 0.45 * middle > 0.25 * high and near_rate):
        return None
    return _strongest_apart(train, 0.4 * middle * sfreq)


def select_train(spikes: Spikes, sfreq: float, rate: float | None) -> Spikes | None:
    """Keep the spikes that are stimuli: by their rhythm, or else by their likeness."""
    if len(spikes.onset) < _LEAST:
        return None
    periodic, jittered = _periodic(spikes, sfreq, rate), _jittered(spikes, sfreq, rate)
    if periodic and jittered and len(jittered.onset) > 1.5 * len(periodic.onset):
        # A jitter in coarse steps repeats some intervals by chance.
        return jittered if np.isin(periodic.onset, jittered.onset).mean() > 0.8 else periodic
    return periodic or jittered


def alternates(train: Spikes) -> bool:
    """Tell whether odd and even artifacts differ, as those of two stimulators do."""
    shape = train.pattern
    if len(shape) < 20:
        return False
    near = np.linalg.norm(shape[1:-1] - shape[:-2], axis=1)
    far = np.linalg.norm(shape[2:] - shape[:-2], axis=1)
    unit = shape / np.linalg.norm(shape, axis=1, keepdims=True)
    turned = np.median((unit[1:] * unit[:-1]).sum(axis=1)) < 0.95
    return bool(turned and np.median(near) > 3 * np.median(far))
