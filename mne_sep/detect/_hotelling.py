"""One test of the whole response window, over all channels. Arrays only."""

import functools
from dataclasses import dataclass

import numpy as np
import scipy

from ..prepare._noise import (
    Grid,
    Whitener,
    artifact_shapes,
    batches,
    locked_lines,
    noise_covariance,
    power_weights,
    remove_mains,
    residual_rows,
    smooth_basis,
    sweep_weights,
    thin_svd,
)
from ..prepare._sweeps import Sweeps
from ..protocols import SHAPES, Component, model_wave

#: How likely a response must be to be seen, to count as one that "would have been".
POWER = 0.9
_N_FEATURES = 10


@dataclass(frozen=True)
class WindowTest:
    """The outcome of the test, with a value for each channel where it is an array."""

    pvalue: float
    channel_pvalues: np.ndarray
    #: The largest T² of any channel, less its mean in noise.
    excess: float
    #: The least response, peak to peak, that the test would have seen.
    least: np.ndarray
    lines: list[float]


def hotelling(features: np.ndarray, weights: np.ndarray) -> tuple[float, float, np.ndarray]:
    """Test that weighted rows have zero mean: p-value, T², the mean's precision."""
    count = np.count_nonzero(weights)
    rows = features * weights[:, None]
    basis, size, axes = np.linalg.svd(rows, full_matrices=False)
    keep = size > 1e-6 * size[0]
    rank = int(keep.sum())
    if not 0 < rank < count:
        return 1.0, 0.0, np.zeros((features.shape[1],) * 2)
    # This form depends on the rows' signs alone, so uneven weights do not inflate it.
    share = min((basis[:, keep].sum(axis=0) ** 2).sum() / count, 1 - 1e-12)
    mean = weights @ features / weights.sum()
    spread = (features - mean) * weights[:, None] / weights.sum()
    precision = np.linalg.pinv(spread.T @ spread, hermitian=True)
    pvalue = scipy.stats.beta.sf(share, rank / 2, (count - rank) / 2)
    return float(pvalue), (count - 1) * share / (1 - share), precision


@functools.lru_cache(maxsize=512)
def _needed(rank: int, count: int, alpha: float) -> float:
    """Give the noncentrality at which the test has the wanted power."""
    critical = scipy.stats.f.isf(alpha, rank, count - rank)

    def shortfall(size: float) -> float:
        return scipy.stats.ncf.sf(critical, rank, count - rank, size) - POWER

    return scipy.optimize.brentq(shortfall, 1e-6, 1e5) if shortfall(1e5) > 0 else np.inf


def _noisy_mixtures(residual: np.ndarray) -> np.ndarray:
    """Give, as columns, the mixtures of the channels that have a fair share of noise.

    In one that has almost none, such as (C3-Fz) - (C4-Fz) - (C3-C4), the least remnant
    of an artifact would pass for a response.
    """
    steps = np.hstack(list(np.diff(residual)))
    values, vectors = np.linalg.eigh(steps @ steps.T / steps.shape[1])
    return vectors[:, values > 0.04]


def window_test(
    sweeps: Sweeps,
    span: tuple[float, float],
    window: tuple[float, float],
    group: tuple[Component, ...],
    shares: np.ndarray,
    alpha: float,
) -> WindowTest:
    """Test for a wave within ``window``, using the samples of ``span``.

    ``shares`` divides alpha between the channels. ``group`` is the expected shape: it
    decides which few features are tested, but any wave that has them is detected.
    """
    grid = Grid(sweeps.times, sweeps.sfreq, [span])
    data = grid.take(sweeps.data)
    data -= data.mean(axis=2, keepdims=True)
    weights = sweep_weights(data, grid)
    mean, residual = residual_rows(data, weights)
    scale = np.diff(residual).std(axis=(0, 2)) + 1e-7 * np.abs(mean).max(axis=1) + 1e-300
    mean = mean / scale[:, None]
    rows = (residual / scale[:, None]).reshape(-1, data.shape[2])
    covariance = noise_covariance([rows], grid, 1e-3)
    whitener = Whitener(covariance, artifact_shapes(sweeps, grid, mean, scale, 1.0), soft=False)
    lines = remove_mains(whitener, np.append(*locked_lines(sweeps, grid)), grid, mean)

    latencies = np.linspace(*group[0].window, 15)[3:-3, None]
    if np.isfinite(sweeps.period):  # at a fast rate the response wraps around
        latencies = (latencies - 0.002) % sweeps.period + 0.002
    expected = model_wave(group, grid.times, latencies)
    prior = [smooth_basis(grid.times, window, group[0].width * f) * f for f in (1, 2.5)]
    if window[0] > 0:
        prior += [0.8 * model_wave(group, grid.times, latencies, *s) for s in SHAPES]
    _, size, axes = thin_svd(whitener(np.vstack(prior)))
    count = len(data)
    rank = max(1, min(_N_FEATURES, count // 4, int((size > 0.03 * size[0]).sum())))
    filters = whitener.matrix.T @ axes[:rank].T
    features = data @ filters / scale[:, None]
    # These weights ignore the sweeps' signs, which keeps the test exact.
    power = [(whitener(data[:, row]) ** 2).mean(axis=1) for row in range(len(shares))]
    weights = power_weights(np.array(power).T, weights > 0)

    run = int(np.clip(min(0.5 / sweeps.period, count // (6 * rank)), 1, 16))
    tests = [
        hotelling(*batches(features[:, row], weights[:, row], run)) for row in range(len(shares))
    ]
    pvalues = np.array([test[0] for test in tests])
    pvalue, count = (pvalues / shares).min(), -(-count // run)
    # Noise that channels share cancels in a joint test, if there are sweeps enough.
    mixing = _noisy_mixtures(residual / scale[:, None])
    if 1 < mixing.shape[1] <= count / (4 * rank):
        mixed = (features.transpose(0, 2, 1) @ mixing).reshape(len(data), -1)
        joint = hotelling(*batches(mixed, weights.min(axis=1), run))
        pvalue, shares = 2 * min(pvalue, joint[0]), shares / 2

    fine = np.linspace(0, 0.2, 2001)
    shapes = expected @ filters / np.ptp(model_wave(group, fine, 0.1))
    least = np.full(len(shares), np.inf)
    for row, (_, _, precision) in enumerate(tests):
        gain = np.median(np.einsum("lf,fg,lg->l", shapes, precision, shapes))
        if gain > 0:  # the estimated precision is too high by count / (count - rank)
            needed = _needed(rank, count, alpha * shares[row]) * count / (count - rank)
            least[row] = scale[row] * np.sqrt(needed / gain)
    excess = max(test[1] for test in tests) - rank
    return WindowTest(min(float(pvalue), 1.0), pvalues, excess, least, lines)
