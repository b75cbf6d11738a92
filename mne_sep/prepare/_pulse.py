"""Where the stimulus artifact lies, and how its tail decays. Arrays only."""

from typing import NamedTuple

import numpy as np
import scipy


class Pulse(NamedTuple):
    """The artifact's place in a sweep, in s."""

    start: float
    stop: float
    #: The time of its largest sample, or None if there is no artifact to see.
    peak: float | None
    #: Where the artifacts of the previous and the next stimulus bound the sweep.
    before: float
    after: float


def curvature(data: np.ndarray, lag: int) -> np.ndarray:
    """Give each sample's height over the mean of the two that are ``lag`` away."""
    ends = data[..., :1].repeat(lag, -1), data[..., -1:].repeat(lag, -1)
    padded = np.concatenate([ends[0], data, ends[1]], axis=-1)
    return data - (padded[..., : -2 * lag] + padded[..., 2 * lag :]) / 2


def sharp_lag(sfreq: float) -> int:
    """Give the lag that sets a stimulus pulse apart from any neural wave."""
    return max(1, round(0.0005 * sfreq))


def find_pulse(mean: np.ndarray, some: np.ndarray, times: np.ndarray, sfreq: float) -> Pulse:
    """Locate stimulus artifacts in sweeps that are scaled to µV.

    ``mean`` is the average of all sweeps, and ``some`` a few of them, which reveal
    a pulse that alternates in sign and so cancels in the average.
    """
    lag = sharp_lag(sfreq)
    sharp = np.abs(curvature(mean, lag))
    single = np.abs(curvature(some, lag)).mean(axis=0)
    # A neural wave is rounder than a pulse: it stands out more at a longer lag.
    broad = np.abs(curvature(mean, 4 * lag))
    spiky = sharp > 0.3 * broad
    loud = single > np.maximum(8 * np.median(single, axis=1, keepdims=True), 15)
    loud &= spiky | (single > 2 * broad)
    seen = sharp > 10 * np.median(sharp, axis=1, keepdims=True)
    seen &= sharp > 0.01 * sharp.max(axis=1, keepdims=True)
    near = (times > -0.02) & (times < 0.02)
    height = np.where(loud, single, 0).max(axis=0)
    own = np.where(near & (height > 0.2 * height.max()), height, 0)
    if not own.any():
        early = (times > -0.01) & (times < 0.007)
        own = np.where(seen & spiky & early & (sharp > 0.1), sharp, 0).max(axis=0)
    start, stop, peak = -0.001, 0.003, None
    if own.any():
        top = int(own.argmax())
        inside = (seen & spiky | loud).any(axis=0) & (abs(times - times[top]) < 0.006)
        inside &= sharp.max(axis=0) + height > 0.02 * own[top]
        inside[top] = True
        index = np.flatnonzero(inside)
        runs = np.split(index, np.flatnonzero(np.diff(index) > 3 * lag) + 1)
        run = next(run for run in runs if top in run)
        start, stop = times[run[0]] - 1 / sfreq, times[run[-1]] + 1 / sfreq
        level = np.abs(mean[:, run] - np.median(mean, axis=1, keepdims=True))
        peak = float(times[run[level.max(axis=0).argmax()]])
    elif (ringing := _rounded_pulse(mean, times)) is not None:
        peak, stop = ringing, max(stop, ringing + 0.004)
    others = times[height > 0.2 * height.max()] if height.any() else times[:0]
    before = others[others < start - 0.012].max(initial=-np.inf)
    after = others[others > stop + 0.008].min(initial=np.inf) - 0.002
    return Pulse(float(start), float(stop), peak, float(before), float(after))


def _rounded_pulse(mean: np.ndarray, times: np.ndarray) -> float | None:
    """Find an artifact that a low-pass filter has made as round as a response."""
    level = np.abs(mean - np.median(mean, axis=1, keepdims=True)).max(axis=0)
    top = level.argmax()
    towering = level[top] > 8 * np.median(level) and level[top] > 15
    return float(times[top]) if towering and -0.01 < times[top] < 0.007 else None


def is_smeared(data: np.ndarray, times: np.ndarray, peak: float) -> bool:
    """Tell whether a filter has spread the artifact, in sweeps of µV, to before its start."""
    width = max(3, round(0.005 / (times[1] - times[0])))
    far, near = times < peak - 0.035, (times > peak - 0.02) & (times < peak - 0.006)
    data = data - data[..., far].mean(axis=2, keepdims=True)
    window, mean = np.hanning(width + 2), data.mean(axis=0)
    swing = np.abs(scipy.ndimage.convolve1d(mean, window / window.sum()))
    error = data[..., near].std(axis=0).max(axis=1) / np.sqrt(len(data))
    limits = [3 * swing[:, far].max(axis=1), 7 * error, 0.003 * np.ptp(mean, axis=1)]
    return bool((swing[:, near].max(axis=1) > np.maximum(np.max(limits, axis=0), 3)).any())


def fit_tail(
    mean: np.ndarray, times: np.ndarray, start: float, quiet_until: float
) -> tuple[np.ndarray, np.ndarray]:
    """Fit ``size * exp(-(t - start) / tau)`` to each channel of an average.

    The fit is to the slope, which slow background barely touches, and gives little
    weight to what comes after ``quiet_until``, where the response lies. The size is
    zero where the tail does not stand out from the rest of the sweep, unless it does in
    eight other channels.
    """
    step = max(1, round(0.0005 / (times[1] - times[0])))
    after = np.flatnonzero((times >= start) & (times < start + 0.06))
    index = after[: len(after) // step * step].reshape(-1, step)
    sizes, taus = np.zeros(len(mean)), np.full(len(mean), 0.003)
    if len(index) < 8:
        return sizes, taus
    elapsed = times[index] - start
    weight = np.where(times[index[1:, 0]] < max(quiet_until, start + 0.003), 1.0, 0.25)

    def slope(log_tau: float) -> np.ndarray:
        return np.diff(np.exp(-elapsed / np.exp(log_tau)).mean(axis=1)) * weight

    def misfit(log_tau: float, data: np.ndarray) -> float:
        shape = slope(log_tau)
        return -((shape @ data) ** 2) / (shape @ shape)

    slopes = np.diff(mean[:, index].mean(axis=2)) * weight
    for channel, data in enumerate(slopes):
        best = scipy.optimize.minimize_scalar(
            misfit, bounds=np.log([0.0004, 0.025]), args=(data,), method="bounded"
        )
        shape = slope(best.x)
        size = shape @ data / (shape @ shape)
        noise = np.median(np.abs((data - size * shape) / weight)) / 0.6745
        if -best.fun > (4 * noise) ** 2:
            sizes[channel], taus[channel] = size, np.exp(best.x)
    seen = sizes != 0
    if seen.sum() >= 8:
        # In a cap, the others have a tail too, and leaving it would make a patchy field.
        taus[~seen] = np.median(taus[seen])
        shape = slope(np.log(np.median(taus[seen])))
        sizes[~seen] = slopes[~seen] @ shape / (shape @ shape)
    return sizes, taus


def bridge(data: np.ndarray, starts: np.ndarray, length: int) -> None:
    """Replace ``length`` samples from each start by a straight line, in place."""
    last = data.shape[1] - 1
    index = starts[:, None] + np.arange(length)
    left, right = starts - 1, starts + length
    left, right = np.where(left < 0, right, left), np.where(right > last, left, right)
    left, right = data[:, left.clip(0, last)], data[:, right.clip(0, last)]
    line = left[..., None] + (right - left)[..., None] * (np.arange(1, length + 1) / (length + 1))
    inside = (index >= 0) & (index <= last)
    data[:, index[inside]] = line[:, inside]
