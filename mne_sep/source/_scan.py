"""MUSIC, dipole fits and their errors, on whitened arrays.

A lead field is (channels, sources, orientations) throughout.
"""

import itertools
from typing import NamedTuple

import numpy as np
import scipy

#: A direction is silent if its field is below this share of the strongest.
_SILENT = 0.02
#: The step for the slope of a field, in m.
_STEP = 1e-4


class Found(NamedTuple):
    """A source of MUSIC."""

    source: int
    orientation: np.ndarray
    #: The subspace correlation of every source, at this step of the recursion.
    correlation: np.ndarray


def _grams(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Give each source's product of two lead fields, as (sources, 3, 3)."""
    size = left.shape[2]
    grams = np.empty((left.shape[1], size, size))
    for i, j in itertools.combinations_with_replacement(range(size), 2):
        grams[:, i, j] = grams[:, j, i] = np.einsum("cs,cs->s", left[..., i], right[..., j])
    return grams


def _inverse_root(grams: np.ndarray, floor: np.ndarray | float = 0.0) -> np.ndarray:
    """Give R with R' G R = I, leaving out silent directions such as MEG's radial one."""
    values, vectors = np.linalg.eigh(grams)
    heard = values > np.maximum(1e-10 * values[:, -1:], floor)
    return vectors * (heard / np.sqrt(np.where(heard, values, 1)))[:, None]


def project(rows: np.ndarray, gain: np.ndarray) -> np.ndarray:
    """Multiply a lead field from the left."""
    return (rows @ gain.reshape(len(gain), -1)).reshape(len(rows), *gain.shape[1:])


def music(gain: np.ndarray, subspace: np.ndarray) -> list[Found]:
    """Find a source for each column of the signal subspace, scanning all at once.

    Each is projected out before the next is sought (Mosher and Leahy 1999). That
    changes only the sources' small Gram matrices, so the lead field is never copied.
    """
    grams = _grams(gain, gain)
    floor = 1e-10 * np.einsum("sii->s", grams)[:, None]
    taken = np.empty((len(gain), 0))
    found = []
    for _ in range(subspace.shape[1]):
        rest = subspace - taken @ (taken.T @ subspace)
        roots = _inverse_root(grams, floor)
        match = project(rest.T, gain).transpose(1, 0, 2) @ roots
        values, vectors = np.linalg.eigh(match.transpose(0, 2, 1) @ match)
        index = int(values[:, -1].argmax())
        orientation = roots[index] @ vectors[index, :, -1]
        orientation /= np.linalg.norm(orientation)
        found.append(Found(index, orientation, np.sqrt(values[:, -1].clip(0))))
        if len(found) < subspace.shape[1]:
            field = gain[:, index] @ orientation
            field -= taken @ (taken.T @ field)
            taken = np.column_stack([taken, field / np.linalg.norm(field)])
            part = project(taken.T[-1:], gain)
            grams = grams - _grams(part, part)
    return found


def standardized(kernel: np.ndarray, gain: np.ndarray, data: np.ndarray) -> np.ndarray:
    """Give sLORETA's statistic as (sources, times), from a (sources, 3, channels) inverse.

    It divides by each source's whole 3 x 3 resolution block (Pascual-Marqui 2002). MNE
    divides by the block's trace, which gives up the zero error for free orientations.
    """
    blocks = kernel @ gain.transpose(1, 0, 2)
    roots = _inverse_root((blocks + blocks.transpose(0, 2, 1)) / 2)
    return np.linalg.norm(roots.transpose(0, 2, 1) @ (kernel @ data), axis=1)


class LocalField:
    """The lead field around a point, as a polynomial fitted to nearby sources."""

    def __init__(self, points: np.ndarray, gain: np.ndarray, centre: np.ndarray) -> None:
        self.centre, self.reach = centre, np.linalg.norm(points - centre, axis=1).max()
        degree = 3 if len(points) >= 45 else 2 if len(points) >= 18 else 1
        self.powers = np.array(
            [p for p in itertools.product(range(4), repeat=3) if sum(p) <= degree]
        )
        self.points, self.shape = points, (len(gain), gain.shape[2])
        values = gain.transpose(1, 0, 2).reshape(len(points), -1)
        self.terms = np.linalg.lstsq(self._design(points), values, rcond=1 / 10_000)[0]

    def _design(self, points: np.ndarray) -> np.ndarray:
        return (((points - self.centre) / self.reach)[..., None, :] ** self.powers).prod(axis=-1)

    def __call__(self, point: np.ndarray) -> np.ndarray:
        """Give the field of each orientation, as columns."""
        return (self._design(point) @ self.terms).reshape(self.shape)


def fit_moment(field: np.ndarray, data: np.ndarray) -> np.ndarray:
    """Fit a dipole's moment, leaving out a direction that is all but silent."""
    return np.linalg.lstsq(field, data, rcond=_SILENT)[0]


def refine(local: LocalField, subspace: np.ndarray, others: np.ndarray, step: float) -> np.ndarray:
    """Climb to the best subspace correlation, within ``step`` of the known sources."""

    def without_others(columns: np.ndarray) -> np.ndarray:
        return columns - others @ (others.T @ columns)

    target = without_others(subspace)

    def cost(offset: np.ndarray) -> float:
        point = local.centre + offset * 1e-3
        basis, size, _ = np.linalg.svd(without_others(local(point)), full_matrices=False)
        match = np.linalg.norm(basis[:, size > _SILENT * size[0]].T @ target, 2)
        outside = np.linalg.norm(local.points - point, axis=1).min() / step - 1
        return 1 - match**2 + max(outside, 0) ** 2

    simplex = np.vstack([np.zeros(3), 2 * np.eye(3)])
    options = {"initial_simplex": simplex, "xatol": 1 / 50, "fatol": 1e-9, "maxfev": 400}
    best = scipy.optimize.minimize(cost, np.zeros(3), method="Nelder-Mead", options=options)
    return local.centre + best.x * 1e-3


def position_covariance(local: LocalField, point: np.ndarray, data: np.ndarray) -> np.ndarray:
    """Give the covariance, in m², that noise gives the place of a dipole fitted to ``data``.

    The noise is whatever the dipole leaves unexplained, and at least the measured one.
    """
    field = local(point)
    moment = fit_moment(field, data)
    slopes = np.array(
        [(local(point + h) - local(point - h)) @ moment / (2 * _STEP) for h in _STEP * np.eye(3)]
    ).T
    slopes -= field @ fit_moment(field, slopes)
    variance = max(((data - field @ moment) ** 2).sum() / max(len(data) - 6, 1), 1)
    values, vectors = np.linalg.eigh(slopes.T @ slopes / variance)
    return vectors / np.maximum(values, 100) @ vectors.T
