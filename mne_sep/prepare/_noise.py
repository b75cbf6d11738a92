"""A model of the noise in sweeps, and of what is locked but no response. Arrays only.

Detection, peak finding and monitoring all work on sweeps that this model has whitened.
"""

import functools

import mne
import numpy as np
import scipy

from ._mains import MAINS, harmonics, locked_by_timing, prominent, sinusoids
from ._sweeps import Sweeps, spread

#: Sweeps are binned to about this rate, in Hz, which is ample for a peak 2 ms wide.
WORK_RATE = 1200.0


class Grid:
    """The samples of a sweep that lie in given spans, averaged in short bins."""

    def __init__(self, times: np.ndarray, sfreq: float, spans: list[tuple[float, float]]) -> None:
        step = max(1, round(sfreq / WORK_RATE))
        index = np.arange(len(times) // step * step).reshape(-1, step)
        runs = [
            np.flatnonzero((times[index[:, 0]] >= a) & (times[index[:, -1]] <= b)) for a, b in spans
        ]
        self.bins = np.concatenate(runs)
        self.index = index[self.bins]
        self.times = times[self.index].mean(axis=1)
        self.sfreq = sfreq / step
        self.runs = np.split(np.arange(len(self.bins)), np.cumsum([*map(len, runs)])[:-1])

    def take(self, data: np.ndarray) -> np.ndarray:
        """Bin the last axis."""
        binned = data[..., self.index[:, 0]].astype(float, copy=False)
        for column in self.index.T[1:]:
            binned += data[..., column]
        return binned / self.index.shape[1]


def power_weights(power: np.ndarray, live: np.ndarray) -> np.ndarray:
    """Weight by the inverse of (sweeps, channels) noise power; a usual sweep has 1."""
    live = live | ~live.any(axis=0)
    usual = np.array([np.median(p[ok]) for p, ok in zip(power.T, live.T, strict=True)])
    ratio = power / np.where(usual > 0, usual, np.inf)
    return np.where(live, 1 / np.maximum(ratio, 0.7), 0)


def sweep_weights(data: np.ndarray, grid: Grid) -> np.ndarray:
    """Weight each sweep and channel by how far it strays from the others."""
    if len(data) < 3:
        return np.ones(data.shape[:2])
    # A 4 ms difference measures the noise in the band of the response.
    lag = max(1, round(0.004 * grid.sfreq))
    whole = grid.bins[lag:] - grid.bins[:-lag] == lag
    steps = (data[..., lag:] - data[..., :-lag])[..., whole]
    live = np.ptp(data, axis=2) > 0  # a dropout is not a quiet sweep
    centre = np.median(steps[spread(len(data), 101)], axis=0)
    weights = power_weights(((steps - centre) ** 2).mean(axis=2), live)
    # Weights pull the average towards their centre, so that must be a precise one.
    centre = np.einsum("ec,ect->ct", weights / weights.sum(axis=0), steps)
    return power_weights(((steps - centre) ** 2).mean(axis=2), live)


def _burg(segments: list[np.ndarray], order: int) -> tuple[np.ndarray, float]:
    """Fit one stable autoregression to many short rows, by Burg's method."""
    forward = backward = [np.ascontiguousarray(rows.T) for rows in segments]
    poly = np.ones(1)
    power = sum(np.vdot(s, s) for s in segments) / sum(s.size for s in segments)
    for _ in range(order):
        pairs = [(f[1:], b[:-1]) for f, b in zip(forward, backward, strict=True)]
        total = sum(np.vdot(f, f) + np.vdot(b, b) for f, b in pairs)
        if total <= 0:
            break
        reflection = -2 * sum(np.vdot(f, b) for f, b in pairs) / total * (1 - 1e-9)
        forward = [f + reflection * b for f, b in pairs]
        backward = [b + reflection * f for f, b in pairs]
        poly = np.append(poly, 0) + reflection * np.append(poly, 0)[::-1]
        power *= 1 - reflection**2
    return poly, float(power)


def noise_covariance(segments: list[np.ndarray], grid: Grid, floor: float) -> np.ndarray:
    """Model noise, given as rows, as stationary, and give its covariance on the grid.

    An autoregression has few parameters, so ten sweeps are enough to condition it.
    ``floor`` is the least standard deviation, for data that have no noise.
    """
    segments = [s - s.mean() for s in segments if s.shape[1] > 3]
    # A trace of dither keeps the fit stable on a smooth curve.
    dither = np.random.default_rng(0).standard_normal
    segments = [s + floor / 2 * dither(s.shape) for s in segments]
    size = 4096
    spectrum = np.zeros(size // 2 + 1)
    if segments:
        count = sum(s.size for s in segments)
        longest = max(s.shape[1] for s in segments)
        order = min(round(0.025 * grid.sfreq), count // 40 + 2, longest // 2)
        poly, power = _burg(segments, order)
        spectrum = power / (np.abs(np.fft.rfft(poly, size)) ** 2 + 1e-12)
    freqs = np.fft.rfftfreq(size, 1 / grid.sfreq)
    # Where a filter has removed the noise it has removed the response too.
    spectrum += 0.1 * np.percentile(spectrum[(freqs > 30) & (freqs < 150)], 60) + floor**2
    lags = np.abs(grid.bins[:, None] - grid.bins)
    return np.fft.irfft(spectrum)[lags]


def batches(data: np.ndarray, weights: np.ndarray, run: int) -> tuple[np.ndarray, np.ndarray]:
    """Average runs of sweeps, since near neighbours share their background."""
    edges = np.arange(0, len(weights), run)
    total = np.add.reduceat(weights, edges)
    sums = np.add.reduceat(data * weights[..., None], edges)
    return sums / np.where(total > 0, total, 1)[..., None], total


def residual_rows(
    data: np.ndarray, weights: np.ndarray, run: int = 1
) -> tuple[np.ndarray, np.ndarray]:
    """Give the weighted mean, and residuals scaled as the noise of that mean.

    With ``run``, the residuals are those of so many successive sweeps together.
    """
    if run > 1:
        data, weights = batches(data, weights, run)
    total = weights.sum(axis=0)
    mean = np.einsum("ec,ect->ct", weights, data) / total[:, None]
    live = (weights > 0).sum(axis=0)
    scale = weights / total * (len(data) / np.maximum(live - 1, 1))
    rows = spread(len(data), max(10, 100 // data.shape[1]))
    return mean, (data[rows] - mean) * np.sqrt(scale[rows])[..., None]


class Whitener:
    """Make the noise of an average white, and remove nuisance shapes from it.

    A test must not see the shapes at all. An estimate does better to count them as
    more noise of their given size, which ``soft`` does.
    """

    def __init__(self, covariance: np.ndarray, nuisance: np.ndarray, *, soft: bool) -> None:
        # NumPy throughout: SciPy's BLAS has its own threads, which fight NumPy's.
        self.matrix = np.linalg.inv(np.linalg.cholesky(covariance))
        self.soft = soft
        self.remove(nuisance)

    def remove(self, nuisance: np.ndarray) -> None:
        """Remove the columns, which are given at their plausible size."""
        basis, size, _ = np.linalg.svd(self.matrix @ nuisance, full_matrices=False)
        # What stays well below the noise can do no harm, and removing it costs power.
        share = 1 - 1 / np.sqrt(1 + size**2) if self.soft else size > 0.15
        share = share * (size > 1e-11 * size[0])
        self.matrix = self.matrix - basis * share @ (basis.T @ self.matrix)

    def __call__(self, data: np.ndarray) -> np.ndarray:
        """Whiten the last axis."""
        return data @ self.matrix.T


def tail_shapes(times: np.ndarray, start: float) -> np.ndarray:
    """Give decays from 1 at ``start`` that together span any artifact tail."""
    elapsed = (times - start)[:, None]
    taus = np.geomspace(0.0007, 0.016, 9)
    return np.exp(-np.maximum(elapsed, 0) / taus) * (elapsed > -1e-9)


@functools.lru_cache(maxsize=16)
def _filtered_artifacts(sfreq: float, low: float | None, high: float | None) -> np.ndarray:
    """Pass pulses and tails through MNE's two default filters. Each peaks at 1."""
    half = round(sfreq)
    times = np.arange(-half, half + 1) / sfreq
    shifts = np.unique(np.round(np.linspace(-0.001, 0.001, 5) * sfreq).astype(int))
    pulses = [scipy.signal.unit_impulse(len(times), half + shift) for shift in shifts]
    shapes = np.vstack([pulses, tail_shapes(times, 0).T])
    out = []
    for method in ("fir", "iir"):
        rung = mne.filter.filter_data(shapes, sfreq, low, high, method=method, verbose="error")
        out.append(rung / np.abs(rung).max(axis=1, keepdims=True))
        out[-1][len(pulses) :] *= 0.3
    return np.vstack(out)


def ringing_shapes(sweeps: Sweeps, times: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """Give what the filters in the Info made of an artifact that was not repaired."""
    low, high = sweeps.band
    band = (low if low >= 0.5 else None, high if high < 0.4 * sweeps.sfreq else None)
    peak = sweeps.pulse.peak
    if peak is None or band == (None, None):
        return np.empty((len(times), 0))
    top = np.abs(sweeps.times - peak).argmin()
    size = np.abs(sweeps.mean[:, top] - np.median(sweeps.mean, axis=1)) / scale
    shapes = _filtered_artifacts(sweeps.sfreq, *band)
    axis = peak + (np.arange(shapes.shape[1]) - shapes.shape[1] // 2) / sweeps.sfreq
    # Artifacts of the neighbouring stimuli ring into the sweep too.
    trains = [times[None]]
    if np.isfinite(sweeps.period):
        steps = np.arange(1, 9)[:, None] * sweeps.period
        trains += [times + steps, times - steps]
    columns = [
        np.interp(train, axis, shape, 0, 0).sum(axis=0) for train in trains for shape in shapes
    ]
    return 0.7 * size.max() * np.array(columns).T


def artifact_shapes(
    sweeps: Sweeps, grid: Grid, mean: np.ndarray, scale: np.ndarray, hidden: float = 0.0
) -> np.ndarray:
    """Give offset, drift, tail and ringing, at the size that ``mean`` allows.

    ``mean`` is on the grid, and ``scale`` is what each channel was divided by. A tail
    of the size ``hidden`` is allowed for in any case.
    """
    times = grid.times
    edge = max(2, len(times) // 8)
    rise = np.abs(mean[:, -edge:].mean(axis=1) - mean[:, :edge].mean(axis=1)).max()
    shapes = [
        np.full((len(times), 1), 1e3 * np.abs(mean).max()),
        (times - times.mean())[:, None] / np.ptp(times) * 2 * rise,
    ]
    after = np.flatnonzero(times > sweeps.pulse.start)
    if len(after) > 8:
        # A tail of any length loses a good part of its height in 5 ms.
        early = mean[:, after[: max(3, round(0.005 * grid.sfreq))]]
        # The noise can hide a small one, such as the error of an earlier repair.
        size = 0.7 * np.ptp(early, axis=1).max() + hidden
        shapes.append(size * tail_shapes(times, times[after[0]]))
        # A high-pass gives the tail a slow undershoot, at the filter's own poles.
        rate = np.sqrt(2) * np.pi * sweeps.band[0]
        swing = np.exp((1j - 1) * rate * np.abs(times)[:, None]).view(float)
        shapes.append(size * min(0.02 * rate, 1) * swing)
    return np.hstack([*shapes, ringing_shapes(sweeps, times, scale)])


def locked_lines(sweeps: Sweeps, grid: Grid, top: float = np.inf) -> tuple[np.ndarray, np.ndarray]:
    """List the mains lines below ``top`` that are locked, and those that may be.

    A line is locked if it stands out in the average, or if the stimulus times say so.
    Without stimulus times, any line may be.
    """
    run = max(grid.runs, key=len)
    times = grid.times[run]
    lines = harmonics(MAINS, min(top, 0.49 * grid.sfreq))
    locked = np.zeros(len(lines), bool)
    if len(run) > 0.05 * grid.sfreq:
        height = prominent(lines, grid.take(sweeps.mean)[:, run], times)
        locked = (height > 8 * len(height) ** 0.3).any(axis=0)
    if sweeps.onsets is None or len(sweeps.onsets) < 3:
        return lines[locked], lines[~locked]
    return lines[locked | locked_by_timing(lines, sweeps.onsets)], lines[:0]


def remove_mains(
    whitener: Whitener, lines: np.ndarray, grid: Grid, mean: np.ndarray
) -> list[float]:
    """Project out each of the lines that shows in the average, and list them."""
    removed: list[int] = []
    ramp = (grid.times - grid.times.mean())[:, None]
    waves = sinusoids(lines, grid.times)
    while len(lines) > len(removed):
        white = whitener(waves.T).reshape(2, len(lines), -1).transpose(1, 0, 2)
        match = white @ whitener(mean).T
        gram = white @ white.transpose(0, 2, 1)
        gram += np.eye(2) * (1e-9 * gram.max() + 1e-300)
        fit = np.linalg.solve(gram, match)
        evidence = (fit * match).sum(axis=1).max(axis=1)
        evidence[removed] = 0
        # Strong lines go first, since they leak into the others.
        chosen = np.flatnonzero(evidence > max(3, evidence.max() / 10))
        if not len(chosen):
            break
        size = np.linalg.norm(fit[chosen], axis=1).max(axis=1)
        shapes = sinusoids(lines[chosen], grid.times) * np.tile(size, 2)
        # The ramps allow for mains that is a little off its nominal frequency.
        drift = shapes * ramp * np.tile(lines[chosen], 2) / 100
        whitener.remove(np.hstack([1e3 * shapes, drift]))
        removed += chosen.tolist()
    return sorted(lines[removed].tolist())


def thin_svd(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Give the leading part of an SVD, from the Gram matrix, which is quicker."""
    values, left = np.linalg.eigh(rows @ rows.T)
    keep = np.flatnonzero(values > 1e-9 * values[-1])[::-1]
    size, left = np.sqrt(values[keep]), left[:, keep]
    return left, size, left.T @ rows / size[:, None]


def smooth_basis(times: np.ndarray, window: tuple[float, float], width: float) -> np.ndarray:
    """Give Gaussians, as rows, whose random sum is a smooth wave within the window."""
    centres = np.arange(window[0], window[1] + width / 4, width)
    return np.exp(-0.5 * ((times - centres[:, None]) / width) ** 2) / np.pi**0.25
