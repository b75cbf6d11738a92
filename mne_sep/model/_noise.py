"""The noise of sweeps: their weights, and its covariance over time and across channels.

Every step takes its noise from here. Arrays only.
"""

from collections.abc import Iterable

import numpy as np
import scipy

from ..recording import median, spread

#: A quiet sweep counts at most as one with this share of the usual power: it may be luck.
QUIETEST = 0.7
#: A difference over this many s measures the noise in the band of the response.
_STEP = 0.004
#: The most runs into which sweeps are averaged. Near neighbours share their background.
_RUNS = 100
#: The longest memory of the autoregression, in s, and the samples that a coefficient needs.
_MEMORY, _PER_COEFFICIENT = 0.025, 40
_N_FFT = 4096
#: Where a filter has emptied a band, its noise counts as this share of that at 25-70 Hz.
#: Otherwise nanovolts there would pass for a response.
_EMPTIED, _FULL_BAND = 0.04, (25.0, 70.0)
#: One sweep of waking EEG between scalp electrodes: its density in µV²/Hz below a corner in
#: Hz, and that of muscle at all frequencies.
_EEG_DENSITY, _EEG_CORNER, _MUSCLE_DENSITY = 5.0, 18.0, 0.07
#: An average that does not tell its sweeps is taken to have as few as any machine averages.
_UNKNOWN_NAVE = 100
#: A baseline of this many s tells the variance to within this factor, 19 times in 20.
_LEAST_BASELINE, _BASELINE_MARGIN = 0.03, 3.0
#: Where roughness is measured, in cycles for each width of the peak (200-400 Hz for the N20),
#: and how many times stronger muscle is in the band of the peak.
_ROUGH_BAND, _ROUGH_MARGIN = (0.36, 0.72), 2.2
#: The noise of an average is at least this share of its range: no model is more exact.
NOISE_FLOOR = 5e-4
#: In the band of a peak, noise has about this many independent values for each of its widths.
_VALUES_PER_WIDTH = 0.3
#: The degrees of freedom that the assumed noise of one average counts for.
_ASSUMED_DOF = 30.0
#: From this many residuals on, the noise is measured at each latency as well as modelled.
ENOUGH_RESIDUALS = 5
#: A covariance is pulled to its diagonal by at least this share. An expected field is
#: never exact, and an unchecked mix would stake all on its finest detail.
_LEAST_SHRINKAGE = 0.01
#: A mix with less than this share of the usual noise is empty, as C3-Fz less C4-Fz less
#: C3-C4 is. It holds only remnants of the artifact.
_EMPTY = 1e-3
#: For a source, a sensor's variance is pulled this far to that of its kind. A covariance from
#: fewer independent samples than the second is unsure whatever the number of sensors.
_TO_KIND, _FEW_SAMPLES = 0.3, 60


class Grid:
    """The samples of a sweep that lie in given spans, averaged in short bins.

    ``scale`` is the ``time_scale`` of the wave, by which the noise model's times are stretched.
    """

    def __init__(
        self,
        times: np.ndarray,
        sfreq: float,
        spans: list[tuple[float, float]],
        rate: float = 1200,
        scale: float = 1.0,
    ) -> None:
        step = max(1, round(sfreq / rate))
        index = np.arange(len(times) // step * step).reshape(-1, step)
        first, last = times[index[:, 0]], times[index[:, -1]]
        runs = [np.flatnonzero((first >= start) & (last <= stop)) for start, stop in spans]
        self.bins = np.concatenate(runs)
        self.index = index[self.bins]
        self.times = times[self.index].mean(axis=1)
        self.sfreq, self.scale = sfreq / step, scale
        self.freqs = np.fft.rfftfreq(_N_FFT, 1 / self.sfreq)
        self.runs = np.split(np.arange(len(self.bins)), np.cumsum([*map(len, runs)])[:-1])

    def take(self, data: np.ndarray) -> np.ndarray:
        """Bin the last axis."""
        step = self.index.shape[1]
        binned = np.zeros((*data.shape[:-1], len(self.bins)))
        for run in filter(len, self.runs):  # slices are much faster than lists of samples
            part, samples = binned[..., run[0] : run[-1] + 1], self.index[run]
            for first in samples[0].tolist():
                part += data[..., first : samples[-1, -1] + 1 : step]
        binned /= step
        return binned

    def stationary(self, spectrum: np.ndarray) -> np.ndarray:
        """Give the covariance of a spectrum at ``freqs``."""
        return np.fft.irfft(spectrum)[np.abs(self.bins[:, None] - self.bins)]

    def steps(self, binned: np.ndarray) -> np.ndarray:
        """Give the differences that measure the noise in the band of the response."""
        lag = max(1, round(_STEP * self.scale * self.sfreq))
        parts = [binned[..., run[0] : run[-1] + 1] for run in self.runs if len(run)] or [binned]
        return np.concatenate([part[..., lag:] - part[..., :-lag] for part in parts], axis=-1)


def power_weights(power: np.ndarray, live: np.ndarray) -> np.ndarray:
    """Weight sweeps by the inverse of their noise power; a usual sweep has 1."""
    live = live | ~live.any()
    usual = np.median(power[live])
    return np.where(live, 1 / np.maximum(power / (usual or np.inf), QUIETEST), 0)


def _stray_power(sweeps: np.ndarray, centre: np.ndarray) -> np.ndarray:
    """Give the power by which each sweep differs from a centre, other than in size.

    Otherwise the weights would favour the usual size of a clear response over its mean.
    """
    strays = sweeps - centre
    along = strays @ centre / (np.linalg.norm(centre) or 1)
    return np.einsum("st,st->s", strays, strays) - along**2


def sweep_weights(channels: Iterable[np.ndarray], grid: Grid) -> np.ndarray:
    """Weight sweeps by how far each strays from the others, given binned a channel at a time."""
    steps, moving = [], []
    for data in channels:
        # Single precision is ample for a weight, and twice as fast.
        steps.append(grid.steps(data.astype(np.float32) / np.float32(np.abs(data[0]).max() or 1)))
        moving.append((data != data[:, :1]).any(axis=1))
    if len(steps[0]) < 3:
        return np.ones(len(steps[0]))
    live = np.any(moving, axis=0)  # a dropout is not a quiet sweep

    def around(centres: list[np.ndarray]) -> np.ndarray:
        power = np.array([*map(_stray_power, steps, centres)], float)
        usual = np.median(power, axis=1, keepdims=True)
        return power_weights((power / np.where(usual > 0, usual, np.inf)).mean(axis=0), live)

    weights = around([median(channel[spread(len(channel), 101)], 0) for channel in steps])
    # Weights pull the average towards their centre, so that must be a precise one.
    return around([(weights / weights.sum()).astype(np.float32) @ channel for channel in steps])


def runs_of(weights: np.ndarray) -> tuple[list[slice], np.ndarray, np.ndarray]:
    """Part sweeps into runs. Also give each run's share of the weight, and a factor.

    With those factors, the mean square of the runs' residuals is the sandwich variance of the mean.
    """
    edges = np.unique(np.linspace(0, len(weights), min(len(weights), _RUNS) + 1).astype(int))
    runs = [slice(a, b) for a, b in zip(edges, edges[1:], strict=False) if weights[a:b].any()]
    shares = np.array([weights[run].sum() for run in runs]) / weights.sum()
    return runs, shares, shares * np.sqrt(len(runs) / np.maximum(1 - shares, 1e-12))


def mean_and_noise(data: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give the weighted mean over the first axis, and residuals that vary as its noise does."""
    runs, shares, factors = runs_of(weights)
    means = np.array([np.tensordot(weights[r] / weights[r].sum(), data[r], 1) for r in runs])
    mean = np.tensordot(shares, means, 1)
    return mean, ((means - mean).T * factors).T[: len(runs) if len(runs) > 1 else 0]


def centred(series: np.ndarray) -> np.ndarray:
    """Take each sweep's offset away."""
    return series - series.mean(axis=-1, keepdims=True)


def weighted_average(series: np.ndarray, grid: Grid) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Give the weights of one derivation's sweeps, their mean and its residuals.

    Each sweep loses its offset first.
    """
    series = centred(series)
    weights = sweep_weights([series], grid)
    return weights, *mean_and_noise(series, weights)


def autoregression(segments: list[np.ndarray], order: int) -> tuple[np.ndarray, float]:
    """Fit one stable autoregression to many short segments, by Burg's method.

    Give its polynomial, which starts with 1, and the power of what it cannot predict.
    """
    forward = backward = [np.ascontiguousarray(segment.T) for segment in segments]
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


def measured_covariance(
    segments: list[np.ndarray], grid: Grid, floor: float, memory: float = _MEMORY
) -> np.ndarray:
    """Give the covariance over a grid's times of stationary noise, from segments of it.

    An autoregression has few parameters, so ten sweeps are enough to condition it.
    ``floor`` is the least standard deviation, for data that have no noise. ``memory`` is the
    longest lag of the autoregression, in s.
    """
    # A trace of dither keeps the fit stable on a smooth curve.
    dither = np.random.default_rng(0).standard_normal
    segments = [segment - segment.mean() for segment in segments if segment.shape[1] > 3]
    segments = [segment + floor / 2 * dither(segment.shape) for segment in segments]
    count = sum(segment.size for segment in segments)
    longest = max(segment.shape[1] for segment in segments)
    lags = round(memory * grid.scale * grid.sfreq)
    order = min(lags, count // _PER_COEFFICIENT + 2, longest // 2)
    poly, power = autoregression(segments, order)
    spectrum = power / (np.abs(np.fft.rfft(poly, _N_FFT)) ** 2 + 1e-12)
    return grid.stationary(_filled(spectrum, grid, floor))


def joint_covariance(segments: list[np.ndarray], grid: Grid, floor: float) -> np.ndarray:
    """Give the like of :func:`measured_covariance` for several channels, one after another.

    ``segments`` are (sweeps, channels, times). A vector autoregression lets each frequency have
    its own field: EEG, muscle and a drill each reach the electrodes in another way.
    """
    dither, n_channels = np.random.default_rng(0).standard_normal, segments[0].shape[1]
    segments = [segment + floor / 2 * dither(segment.shape) for segment in segments]
    count = sum(segment[:, 0].size for segment in segments)
    longest = max(segment.shape[2] for segment in segments)
    lags = round(_MEMORY * grid.scale * grid.sfreq)
    order = min(lags, count // (_PER_COEFFICIENT * n_channels) + 1, longest // 3)
    windows = [
        np.lib.stride_tricks.sliding_window_view(segment, order + 1, axis=2)[..., ::-1]
        for segment in segments
        if segment.shape[2] > order
    ]
    # A row for each sample: its channels, and then those of each sample before.
    rows = np.vstack(
        [part.transpose(0, 2, 3, 1).reshape(-1, (order + 1) * n_channels) for part in windows]
    )
    gram, now, past = rows.T @ rows, slice(n_channels), slice(n_channels, None)
    weights = np.linalg.solve(gram[past, past], gram[past, now])
    innovation = (gram[now, now] - gram[now, past] @ weights) / (len(rows) - len(weights))
    poly = np.vstack([np.eye(n_channels), -weights]).reshape(-1, n_channels, n_channels)
    transfer = np.linalg.inv(np.fft.rfft(poly.swapaxes(1, 2), _N_FFT, axis=0))
    spectrum = transfer @ innovation @ transfer.conj().swapaxes(1, 2)
    power = np.einsum("fii->fi", spectrum)  # a view of each channel's own spectrum
    power[:] = _filled(power.real, grid, floor)
    lagged = np.fft.irfft(spectrum, axis=0)[grid.bins[:, None] - grid.bins]
    return lagged.transpose(2, 0, 3, 1).reshape(n_channels * len(grid.bins), -1)


def _filled(spectrum: np.ndarray, grid: Grid, floor: float) -> np.ndarray:
    """Raise a spectrum, along its first axis, where a filter has emptied it."""
    low, high = np.divide(_FULL_BAND, grid.scale)
    full = np.median(spectrum[(grid.freqs > low) & (grid.freqs < high)], axis=0)
    return np.maximum(spectrum, _EMPTIED * full) + floor**2


def _assumed_spectrum(mean: np.ndarray, grid: Grid, nave: int, width: float) -> np.ndarray:
    """Give the spectrum of the noise in one average, which has no other to differ from.

    It is what ``nave`` sweeps of EEG leave, or more if the curve is rough at frequencies
    that a peak of this ``width`` lacks. A clean baseline lowers it, and for a slow wave a noisy
    one raises it.
    """
    density = _EEG_DENSITY / (1 + (grid.freqs / _EEG_CORNER) ** 4) + _MUSCLE_DENSITY
    spectrum = density * grid.sfreq / 2 / (nave if nave > 1 else _UNKNOWN_NAVE)
    before, after = (mean[run] for run in grid.runs)
    if len(before) > _LEAST_BASELINE * grid.sfreq:
        covariance = grid.stationary(spectrum)[: len(before), : len(before)]
        if grid.scale == 1:
            white = whitening(covariance, np.ptp(mean) * np.ones((len(before), 1))) @ before
            spectrum = spectrum * min(_BASELINE_MARGIN * np.mean(white**2), 1)
        else:  # a slow wave shares its band with the alpha rhythm, which can be far stronger
            ratio = before.var() / (covariance[0, 0] - covariance.mean())
            spectrum = spectrum * min(_BASELINE_MARGIN * ratio, max(ratio, 1))
    freqs, power = scipy.signal.periodogram(after, grid.sfreq, "hann", detrend="linear")
    rough = power[(freqs * width > _ROUGH_BAND[0]) & (freqs * width < _ROUGH_BAND[1])]
    level = np.median(rough) / np.log(2) * grid.sfreq / 2 if len(rough) else 0.0
    return np.maximum(spectrum, _ROUGH_MARGIN * level)


def average_noise(
    mean: np.ndarray, segments: list[np.ndarray], grid: Grid, nave: int, width: float
) -> tuple[np.ndarray, float]:
    """Give the covariance of an average's noise over time, and its degrees of freedom.

    ``segments`` are stretches of that noise. Without any, it is assumed from the ``nave`` sweeps.
    ``width`` is that of the sharpest peak in the average.
    """
    floor, count = NOISE_FLOOR * np.ptp(mean) or 1.0, sum(segment.size for segment in segments)
    if not count:
        return grid.stationary(_assumed_spectrum(mean, grid, nave, width) + floor**2), _ASSUMED_DOF
    dof = max(_VALUES_PER_WIDTH * count / grid.sfreq / width, 3)
    return measured_covariance(segments, grid, floor), dof


def _shrinkage(n_channels: int, independent: float) -> float:
    """Give the share by which a covariance from so many samples is pulled to its diagonal."""
    return min(_LEAST_SHRINKAGE + n_channels / independent / 3, 1)


def channel_whitener(samples: np.ndarray, independent: float) -> np.ndarray:
    """Give a matrix that whitens (channels, samples) of noise, with a row for each of its rank.

    ``independent`` is the number of independent samples that they are worth.
    """
    return covariance_whitener(samples @ samples.T / samples.shape[1], independent)


def covariance_whitener(covariance: np.ndarray, independent: float) -> np.ndarray:
    """Give the like of :func:`channel_whitener` from the covariance of the samples."""
    scale = np.sqrt(np.diag(covariance).clip(0))
    # The reference electrode is zero.
    scale = np.where(scale > _EMPTY * np.median(scale), scale, scale.max() or 1.0)
    values, vectors = np.linalg.eigh(covariance / np.outer(scale, scale))
    share = _shrinkage(len(scale), independent)
    kept = (values > _EMPTY) | (independent < 2 * len(scale))
    return (vectors[:, kept] / np.sqrt((1 - share) * values[kept] + share) / scale[:, None]).T


def whitening(covariance: np.ndarray, shapes: np.ndarray) -> np.ndarray:
    """Give the matrix that whitens noise to which the columns are added at random sizes."""
    total = covariance + shapes @ shapes.T
    total[np.diag_indices_from(total)] += 1e-13 * total.max()
    # NumPy throughout: SciPy's BLAS has its own threads, which fight NumPy's.
    return np.linalg.inv(np.linalg.cholesky(total))


def explained(data: np.ndarray, columns: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """Give the part of some data that comes from the columns, and not from the other noise."""
    matrix = whitening(covariance, columns)
    return columns @ ((matrix @ columns).T @ (matrix @ data))


def bumps(times: np.ndarray, centres: float | np.ndarray, width: float | np.ndarray) -> np.ndarray:
    """Give a Gaussian of height 1 for each centre, as rows."""
    distance = (times - np.asarray(centres)[..., None]) / np.asarray(width)[..., None]
    return np.exp(-0.5 * distance**2)


def smooth_basis(times: np.ndarray, window: tuple[float, float], width: float) -> np.ndarray:
    """Give Gaussians, as rows, whose random sum is a smooth wave of size 1 within the window."""
    centres = np.arange(window[0], window[1] + width / 4, width)
    return bumps(times, centres, width) / np.sqrt(np.sqrt(np.pi))


def mix(matrix: np.ndarray, sweeps: np.ndarray) -> np.ndarray:
    """Mix the channels of (..., channels, times). NaN in one that has no weight does no harm."""
    used = matrix.any(axis=0)
    return matrix @ sweeps if used.all() else matrix[:, used] @ sweeps[..., used, :]


def channel_covariance(
    samples: np.ndarray, kinds: np.ndarray, density: float, floor: float
) -> np.ndarray:
    """Give the covariance that new noise like (channels, samples) has, as MNE's inverse takes it.

    ``kinds`` labels the sensor types, ``density`` is the share of the samples that are independent,
    and ``floor`` is the least standard deviation.
    """

    def shrunk(noise: np.ndarray) -> np.ndarray:
        n_channels, independent = len(noise), density * noise.shape[1]
        covariance = noise @ noise.T / noise.shape[1]
        variance = np.diag(covariance).copy()
        for kind in np.unique(kinds):  # no sensor is trusted to be far quieter than its kind
            own = variance[kinds == kind]
            variance[kinds == kind] = (1 - _TO_KIND) * own + _TO_KIND * np.median(own)
        share = _shrinkage(n_channels, independent)
        if independent < max(n_channels, _FEW_SAMPLES):
            # That would leave only the diagonal of one average's baseline. A filter can afford it,
            # but a dipole would then be fitted to the background that neighbouring sensors share.
            share = max(n_channels / (n_channels + independent) / 2, 1 - independent / _FEW_SAMPLES)
        return (1 - share) * covariance + np.diag(share * variance.clip(1e-300) + floor**2)

    # New noise is louder under a covariance than the noise that it was fitted to.
    first, second = np.array_split(samples, 2, axis=1)
    inflation = np.mean(second * np.linalg.solve(shrunk(first), second))
    return np.clip(inflation, 1, 4) * shrunk(samples)
