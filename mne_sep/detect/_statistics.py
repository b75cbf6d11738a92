"""The frequency-domain detectors and their null distributions. Arrays only."""

import numpy as np
import scipy

METHODS = ("msc", "csm", "mcsm", "mmsc", "lord")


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
    rows = np.flatnonzero(window)
    first = np.sqrt(1 - memory**2)
    white = np.vstack(
        [first * nuisance[rows[0]], nuisance[rows[1:]] - memory * nuisance[rows[:-1]]]
    )
    norm = np.maximum(np.linalg.norm(white, axis=0), 1e-300)
    share = np.linalg.pinv(white / norm, rcond=1e-4).T @ ((nuisance / norm).T @ basis)
    basis[rows[0]] -= first * share[0]
    basis[rows[1:]] -= share[1:]
    basis[rows[:-1]] += memory * share[1:]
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
    rows = [spectra[:, :, column].astype(complex) for column in range(spectra.shape[2])]
    # The rank is that of the noise: a remnant of the artifact may be in any direction.
    noise = [row - row.mean(axis=0) for row in rows]
    gram = sum((row.conj().T @ row).real for row in noise)
    gram += 1e-12 * np.diag(sum((np.abs(row) ** 2).sum(axis=0) for row in rows))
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
    sums = [np.linalg.qr(row @ mixing)[0].sum(axis=0) for row in rows]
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
