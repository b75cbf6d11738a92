"""The sweeps' spectra, and the detectors of each frequency with their null distributions.

What is locked to the stimulus but no response is first projected out of each sweep, in the model's
shapes. The repair of ``prepare`` will not do here: it subtracts the same tail from every sweep, so
that its error would be locked to the stimulus. Arrays only.
"""

import numpy as np
import scipy

from .._log import warn
from ..model import SMEARED, Grid, line_shapes, locked_lines, ringing_shapes, sinusoids, tail_shapes
from ..prepare import fit_tail
from ..recording import Sweeps, is_smeared, spread

#: A tail is sought if the window starts before this, and the response after the second, in s.
_TAIL_START, _QUIET_UNTIL = 0.03, 0.013
#: A drift shows if it makes this share of the average's variance.
_DRIFT_SHARE = 0.4
#: Ringing is removed down to this size, in µV.
_LEAST_RINGING = 0.05
METHODS = ("msc", "csm", "mcsm", "mmsc", "lord")


def _warn_if_smeared(sweeps: Sweeps) -> None:
    if sweeps.pulse.peak is not None and sweeps.stored is None:
        some = sweeps.data[spread(len(sweeps.data), 100), :16] / sweeps.units[:16, None]
        if is_smeared(some, sweeps.times, sweeps.pulse):
            warn(SMEARED)


def _ringing(sweeps: Sweeps, times: np.ndarray) -> np.ndarray:
    """Give what a filter made of an artifact that is still in the sweeps."""
    filtered = sweeps.pulse.peak is not None and sweeps.band != (0, sweeps.sfreq / 2)
    if not filtered or sweeps.history.repaired:
        return np.empty((len(times), 0))
    sizes = [sweeps.history.artifact.get(name, 0.0) for name in sweeps.names] / sweeps.units
    return np.abs(sizes).max() * ringing_shapes(sweeps, times)


def find_nuisance(
    sweeps: Sweeps, span: slice, window: np.ndarray, top: float
) -> tuple[np.ndarray, np.ndarray]:
    """Give the shapes that are locked but no response, and the mains lines among them.

    Removing a shape also changes a true response, so each must show in the average.
    """
    _warn_if_smeared(sweeps)
    times = sweeps.times[span]
    ramp, shapes = (times - times.mean())[:, None], [np.ones((len(times), 1))]
    clear = np.flatnonzero((window > 0) & (times > sweeps.pulse.stop))
    if len(clear) <= 8:
        return shapes[0], np.empty(0)
    start = times[clear[0]]
    grid = Grid(sweeps.times, sweeps.sfreq, [(start, times[-1])])
    top = min(top, grid.sfreq / 2 - 1)
    lines = locked_lines(grid.take(sweeps.mean), grid.times, sweeps.onsets, top)
    waves = sinusoids(lines, times)
    mean = sweeps.mean[:, span][:, clear] / sweeps.units[:, None]
    if len(lines):  # mains would hide a tail and a drift
        design = np.hstack([waves, shapes[0], ramp, tail_shapes(times, start)])[clear]
        fit = np.linalg.lstsq(design, mean.T, rcond=1e-4)[0]
        mean = mean - (waves[clear] @ fit[: waves.shape[1]]).T
        shapes.append(line_shapes(lines, times))
    steep = np.argsort(np.abs(mean[:, 0] - mean[:, len(clear) // 8]))[-3:]
    sizes = fit_tail(mean[steep], times[clear], start, _QUIET_UNTIL)[0]
    tailed = start < _TAIL_START and sizes.any()
    trend = (mean @ (ramp[clear, 0] - ramp[clear].mean()) / len(clear)) ** 2 / ramp[clear].var()
    if tailed:
        shapes.append(tail_shapes(times, start))
    if tailed or (trend > _DRIFT_SHARE * mean.var(axis=1)).any():
        shapes.append(ramp)
    ringing = _ringing(sweeps, times) * (window > 0)[:, None]
    if ringing.size:
        basis, size, _ = np.linalg.svd(ringing, full_matrices=False)
        shapes.append(basis[:, size > _LEAST_RINGING])
    return np.hstack(shapes), lines


def paper_window(size: int, sfreq: float, blank: float, taper: float) -> np.ndarray:
    """Give zeros for ``blank`` s at each end, and a cosine rise over ``taper`` s."""
    edge = np.minimum(np.arange(size), np.arange(size)[::-1]) / sfreq
    if not taper:
        return (edge >= blank - 1e-12).astype(float)
    return np.sin(np.pi / 2 * np.clip((edge - blank) / taper, 0, 1)) ** 2


def fourier_basis(
    window: np.ndarray, bins: np.ndarray, nuisance: np.ndarray | None, memory: float
) -> np.ndarray:
    """Give real columns whose product with a sweep is its windowed spectrum.

    Cosines and sines alternate, so the product can be viewed as complex. Fitting
    and subtracting the nuisance shapes is linear, and so is folded into the columns.
    The fit allows for the noise's ``memory``, its correlation from sample to sample, so
    that slow background does not spill into the high bins.
    """
    size = len(window)
    phase = np.outer(np.arange(size), bins) % size * (-2j * np.pi / size)
    basis = (np.exp(phase) * window[:, None]).view(float)
    if nuisance is None:
        return basis
    used = np.flatnonzero(window)
    first = np.sqrt(1 - memory**2)
    innovations = nuisance[used[1:]] - memory * nuisance[used[:-1]]
    white = np.vstack([first * nuisance[used[0]], innovations])
    norm = np.maximum(np.linalg.norm(white, axis=0), 1e-300)
    share = np.linalg.pinv(white / norm, rcond=1e-4).T @ ((nuisance / norm).T @ basis)
    basis[used[0]] -= first * share[0]
    basis[used[1:]] -= share[1:]
    basis[used[:-1]] += memory * share[1:]
    return basis


def transform(data: np.ndarray, mean: np.ndarray, basis: np.ndarray, exact: bool) -> np.ndarray:
    """Give each sweep's spectrum, as (sweeps, channels, bins)."""
    shape = (*data.shape[:2], basis.shape[1])
    if exact:
        return (data.reshape(-1, len(basis)) @ basis).reshape(shape).view(complex)
    # Single precision is twice as fast, and ample for the noise. Its rounding could
    # look locked, so the mean is put back in double precision.
    spectra, single = np.empty(shape, np.float32), basis.astype(np.float32)
    step = max(1, 300_000 // mean.size)
    buffer = np.empty((step, *mean.shape), np.float32)
    for first in range(0, len(data), step):
        part = buffer[: len(data) - first]
        part[:] = data[first : first + step]
        out = spectra[first : first + step].reshape(-1, shape[2])
        np.matmul(part.reshape(-1, len(basis)), single, out=out)
    spectra += (mean @ basis - spectra.mean(axis=0, dtype=float)).astype(np.float32)
    return spectra.view(np.complex64)


def _phases(spectra: np.ndarray) -> np.ndarray:
    size = np.abs(spectra)
    return spectra / np.where(size > 0, size, 1)


def _multiple_coherence(spectra: np.ndarray) -> tuple[np.ndarray, int]:
    """Give the multiple coherence and the rank of the channels."""
    count = len(spectra)
    by_bin = [spectra[:, :, column].astype(complex) for column in range(spectra.shape[2])]
    # The rank is that of the noise: a remnant of the artifact may be in any direction.
    noise = [spectrum - spectrum.mean(axis=0) for spectrum in by_bin]
    gram = sum((spectrum.conj().T @ spectrum).real for spectrum in noise)
    gram += 1e-12 * np.diag(sum((np.abs(spectrum) ** 2).sum(axis=0) for spectrum in by_bin))
    scale = np.sqrt(np.diag(gram))
    values, vectors = np.linalg.eigh(gram / np.outer(scale, scale))
    # A file's rounding leaves a little in a direction that is really empty.
    mixing = (vectors / scale[:, None])[:, values > 1e-5]
    rank = mixing.shape[1]
    if count <= rank + 1:
        raise ValueError(
            f"Multiple coherence needs more epochs ({count}) than independent channels "
            f"({rank}); pick fewer channels."
        )
    # V^H S^-1 V is the part of a constant that the channels explain.
    sums = [np.linalg.qr(spectrum @ mixing)[0].sum(axis=0) for spectrum in by_bin]
    return (np.abs(sums) ** 2).sum(axis=1)[None] / count, rank


def detect(spectra: np.ndarray, method: str, alpha: float) -> tuple[np.ndarray, np.ndarray, float]:
    """Give statistic, p-value and critical value from (epochs, channels, bins)."""
    count, n_channels, _ = spectra.shape
    if method in ("csm", "mcsm"):
        phases = _phases(spectra.astype(complex))
        if method == "mcsm":
            phases = _phases(phases.sum(axis=1, keepdims=True))
        statistic = np.abs(phases.mean(axis=0)) ** 2
        return statistic, np.exp(-count * statistic), -np.log(alpha) / count
    if method == "mmsc":
        statistic, rank = _multiple_coherence(spectra)
        null = scipy.stats.beta(rank, count - rank)
        return statistic, null.sf(statistic), float(null.isf(alpha))
    parts = spectra.view(spectra.real.dtype)
    power = np.einsum("ecf,ecf->cf", parts, parts).reshape(n_channels, -1, 2).sum(axis=2)
    statistic = np.abs(spectra.sum(axis=0).astype(complex)) ** 2 / np.where(power, power, 1) / count
    pvalue = (1 - statistic.clip(0, 1)) ** (count - 1)
    if method == "lord":
        statistic = statistic.max(axis=0, keepdims=True)
        pvalue = scipy.stats.beta.cdf(pvalue.min(axis=0, keepdims=True), 1, n_channels)
        alpha = 1 - (1 - alpha) ** (1 / n_channels)
    return statistic, pvalue, 1 - alpha ** (1 / (count - 1))
