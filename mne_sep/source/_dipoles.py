"""Fit several fixed dipoles to one interval (Scherg and von Cramon 1985), on whitened arrays."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import scipy

from ..model import unit_rows
from ._scan import LocalField, covariance_from, music, noise_level, project

#: Two dipoles in one place can trade their directions and explain the same data, so their expected
#: orientations tell them apart. This is the SD of the tangent of the angle from that: 17 degrees.
_TILT_SD = 0.3
#: The crown is about 1 cm from the wall. This is the SD of its place along each axis, in m.
CROWN_SD = 0.01
#: The most steps of a fit, and the step for its slopes, in mm or radians.
_MOST_STEPS, _STEP = 100, 1e-4


class Dipole(NamedTuple):
    """A fixed dipole."""

    pos: np.ndarray
    #: Its direction, of length 1.
    ori: np.ndarray


def _rest(fields: np.ndarray, data: np.ndarray) -> np.ndarray:
    """Give what some fields leave of the data."""
    basis = np.linalg.qr(fields)[0]
    return data - basis @ (basis.T @ data)


def next_source(
    gain: np.ndarray, taken: np.ndarray, data: np.ndarray, radial: np.ndarray | None
) -> tuple[int, np.ndarray]:
    """Find the source and orientation that explain most of what the fields ``taken`` leave.

    ``radial`` is each source's orientation, if that is known.
    """
    if radial is not None:
        gain = np.einsum("cso,so->cs", gain, radial)[..., None]
    found = music(project(_rest(taken, np.eye(len(taken))), gain), _rest(taken, data), 1)[0]
    return found.source, found.orientation if radial is None else radial[found.source]


def _from_anatomy(
    dipoles: list[Dipole], directions: Sequence[str | None], centre: np.ndarray
) -> np.ndarray:
    """Give how far the dipoles are from what anatomy expects of them, in SDs."""
    terms: list[float] = []
    for dipole, expected in zip(dipoles, directions, strict=True):
        outward = unit_rows(dipole.pos - centre)
        along, across = dipole.ori @ outward, np.cross(dipole.ori, outward)
        if expected == "tangential":
            terms.append(along / np.linalg.norm(across) / _TILT_SD)
        elif expected == "radial":
            terms += [*across / along / _TILT_SD, *(dipole.pos - dipoles[0].pos) / CROWN_SD]
    return np.array(terms)


def fit_dipoles(
    local_fields: Sequence[LocalField],
    start: Sequence[Dipole],
    directions: Sequence[str | None],
    data: np.ndarray,
    centre: np.ndarray,
    weigh: Callable[[np.ndarray], np.ndarray],
) -> tuple[list[Dipole], list[np.ndarray]]:
    """Give the dipoles that leave least of the data, and the covariance of each one's place.

    Each stays where its local field is known. ``directions`` are the components' orientations,
    None for a free one; a radial dipole is near the first. ``centre`` is the head's. ``weigh``
    gives the weights of the data's principal components, which allow for the head's error:
    ignored, that would draw the second dipole in to mend the first.
    """
    left, sizes, _ = np.linalg.svd(data, full_matrices=False)
    # Later components hold noise alone, and would only count a filter's correlated samples.
    data = (left * sizes)[:, : len(start)]
    weights = weigh(data)

    def dipoles(values: np.ndarray) -> list[Dipole]:
        return [Dipole(1e-3 * row[:3], unit_rows(row[3:])) for row in values.reshape(-1, 6)]

    def unexplained(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        pairs = zip(local_fields, dipoles(values), strict=True)
        fields = np.array([at(dipole.pos) @ dipole.ori for at, dipole in pairs])
        parts = zip(weights.T, data.T, strict=True)
        return np.concatenate([_rest((own * fields).T, own * part) for own, part in parts])

    def misfit(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        # A direction's length is free, and is held at 1.
        lengths = np.linalg.norm(values.reshape(-1, 6)[:, 3:], axis=1)
        prior = _from_anatomy(dipoles(values), directions, centre)
        return np.concatenate([unexplained(values, weights), lengths - 1, prior])

    def within(values: np.ndarray) -> np.ndarray:
        pairs = zip(local_fields, dipoles(values), strict=True)
        outside = np.array([at.outside(dipole.pos) for at, dipole in pairs])
        penalty = np.linalg.norm(weights * data) * outside
        return np.append(misfit(values, weights), penalty)

    values = np.ravel([[*1e3 * dipole.pos, *dipole.ori] for dipole in start])
    values = scipy.optimize.least_squares(within, values, x_scale="jac", max_nfev=_MOST_STEPS).x
    covariances = []
    for number in range(len(start)):
        # The head's error is added to the first dipole's region later, as for a single one. The
        # others suffer from the first one's too.
        own, place = weights if number else np.ones_like(weights), slice(6 * number, 6 * number + 3)
        own = own / noise_level(unexplained(values, own))
        slopes = scipy.optimize.approx_fprime(values, misfit, _STEP, own)
        alone = _rest(np.delete(slopes, place, axis=1), slopes[:, place])
        covariances.append(covariance_from(1e3 * alone))
    return dipoles(values), covariances
