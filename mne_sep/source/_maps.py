"""Minimum norm, dSPM, sLORETA and eLORETA on whitened arrays.

The maps are those of :func:`mne.minimum_norm.apply_inverse`. MNE decomposes the whole lead field
so as to serve any regularization; for one, its Gram matrix is enough, and several times quicker.
A lead field is (channels, sources, orientations).
"""

import numpy as np

from ._scan import block_products, inverse_root, project

#: Depth weighting lessens minimum norm's pull to the surface. EEG has MNE's exponent; with MEG
#: that overshoots, and draws known sources deep.
DEPTHS = {"eeg": 0.8, "meg": 0.7, "eeg+meg": 0.7}
#: MNE's limit on the ratio of the shallowest to the deepest field that is made up for.
DEPTH_LIMIT = 10.0
#: eLORETA's weights have settled when they change by less than this, or after so many steps.
_SETTLED, _MOST_STEPS = 1e-4, 20


def _weighted(gain: np.ndarray, roots: np.ndarray) -> np.ndarray:
    """Multiply each source's field by its block of ``roots``."""
    weighted = np.empty_like(gain)
    np.matmul(gain.transpose(1, 0, 2), roots, out=weighted.transpose(1, 0, 2))
    return weighted


def _inverse_gram(gain: np.ndarray, lambda2: float) -> np.ndarray:
    """Give (G G' + lambda2 I)^-1, for a G that is scaled as in MNE, in the units of ``gain``."""
    flat = gain.reshape(len(gain), -1)
    gram = (flat @ flat.T).astype(float)
    return np.linalg.inv(gram + lambda2 * np.trace(gram) / len(gram) * np.eye(len(gram)))


def _depth_roots(gain: np.ndarray, depth: float) -> np.ndarray:
    """Give the root of each source's depth weight."""
    weights = 1 / np.einsum("cso,cso->s", gain, gain).clip(1e-300)
    too_deep = weights[weights > DEPTH_LIMIT**2 * weights.min()]
    weights = np.minimum(weights, too_deep.min(initial=np.inf))
    return (weights / weights.max())[:, None, None] ** (depth / 2) * np.eye(gain.shape[2])


def _eloreta_roots(gain: np.ndarray, lambda2: float) -> np.ndarray:
    """Iterate each source's covariance to (G' N G)^-1/2 (Pascual-Marqui 2007); give its root."""
    # Single precision is enough for the weights, and twice as quick.
    gain = (gain / np.abs(gain).max()).astype(np.float32)
    roots = np.tile(np.eye(gain.shape[2], dtype=gain.dtype), (gain.shape[1], 1, 1))
    for _ in range(_MOST_STEPS):
        inverse = _inverse_gram(_weighted(gain, roots), lambda2).astype(gain.dtype)
        last = roots @ roots.swapaxes(1, 2)
        roots = inverse_root(block_products(gain, project(inverse, gain)), power=0.25)
        roots /= np.linalg.norm(roots)
        if np.linalg.norm(roots @ roots.swapaxes(1, 2) - last) < _SETTLED * np.linalg.norm(last):
            break
    return roots.astype(float)


def source_map(
    gain: np.ndarray, data: np.ndarray, lambda2: float, method: str, modality: str
) -> np.ndarray:
    """Give a method's estimate as (sources, times), from data whose noise has unit variance."""
    roots = np.eye(gain.shape[2])
    if method == "eloreta":
        roots = _eloreta_roots(gain, lambda2)
    elif method == "mne" and gain.shape[2] == 3:
        roots = _depth_roots(gain, DEPTHS[modality])
    weighted = _weighted(gain, roots)
    inverse = _inverse_gram(weighted, lambda2)
    currents = roots @ project(data.T @ inverse, weighted).transpose(1, 2, 0)
    if method in ("dspm", "sloreta"):
        kernel = project(inverse, gain)
        if method == "dspm":
            currents /= np.sqrt(np.einsum("cso,cso->s", kernel, kernel)).clip(1e-300)[:, None, None]
        else:
            # The whole 3 x 3 block of the resolution matrix (Pascual-Marqui 2002). MNE divides by
            # its trace, which gives up the zero error for free orientations.
            currents = inverse_root(block_products(kernel, gain)).swapaxes(1, 2) @ currents
    return currents[:, 0] if gain.shape[2] == 1 else np.linalg.norm(currents, axis=1)
