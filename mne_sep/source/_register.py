"""Fit measured points to a sphere or to a template's scalp. Arrays only."""

import numpy as np
import scipy
from mne.transforms import apply_trans

#: The weight of the anchors against the surface, and that with which points are all but free.
_PULL, _FREE = 0.3, 0.03
#: Electrodes and hair hold digitized points up to this far above the scalp, in m.
_STANDOFF = 0.005
#: A fit of the points to the scalp gains under 1 mm on a good coregistration. One that gains
#: this much, in m, shows it to be about 1 cm off.
_BETTER_FIT = 0.002
#: A point that is further off than this, in m, counts for less.
_OUTLIER = 0.005


def rigid(affine: np.ndarray, centre: np.ndarray) -> np.ndarray:
    """Give a transform without its scaling, which moves ``centre`` as it does."""
    turn = affine[:3, :3] / np.cbrt(np.linalg.det(affine[:3, :3]))
    shift = apply_trans(affine, centre) - turn @ centre
    return np.vstack([np.column_stack([turn, shift]), affine[3]])


def fit_sphere(points: np.ndarray) -> tuple[np.ndarray, float]:
    """Give the centre and the radius that fit best."""
    design = np.column_stack([2 * points, np.ones(len(points))])
    solution = np.linalg.lstsq(design, (points**2).sum(axis=1), rcond=None)[0]
    return solution[:3], float(np.sqrt(solution[3] + solution[:3] @ solution[:3]))


def similarity(source: np.ndarray, target: np.ndarray, scaled: bool) -> np.ndarray:
    """Give the rotation, shift and perhaps scale that bring pairs of points together."""
    a, b = source - source.mean(axis=0), target - target.mean(axis=0)
    affine = np.eye(4)
    scale = np.linalg.norm(b) / np.linalg.norm(a) if scaled else 1
    affine[:3, :3] = scale * scipy.spatial.transform.Rotation.align_vectors(b, a)[0].as_matrix()
    affine[:3, 3] = target.mean(axis=0) - affine[:3, :3] @ source.mean(axis=0)
    return affine


class Scalp:
    """A surface, as points with their normals."""

    def __init__(self, points: np.ndarray, normals: np.ndarray) -> None:
        self.points, self.normals, self.tree = points, normals, scipy.spatial.KDTree(points)

    def height(self, points: np.ndarray) -> np.ndarray:
        """Give how far outside each point is."""
        distance, near = self.tree.query(points, 3)
        weight = 1 / (distance + 1e-6) ** 2
        above = ((points[:, None] - self.points[near]) * self.normals[near]).sum(axis=2)
        return (above * weight).sum(axis=1) / weight.sum(axis=1)


def fit_scalp(
    scalp: Scalp,
    points: np.ndarray,
    anchors: tuple[np.ndarray, np.ndarray],
    scaled: bool,
    pull: float = _PULL,
) -> np.ndarray:
    """Give the transform that lays points on the scalp.

    A head is nearly round, so the surface alone lets them slide. The anchors, pairs of
    a measured place and where it should lie, hold them.
    """
    start = similarity(*anchors, scaled)
    points, source = apply_trans(start, points), apply_trans(start, anchors[0])
    pull = pull * np.sqrt(len(points) / len(source))

    def affine(values: np.ndarray) -> np.ndarray:
        matrix = np.eye(4)
        turn = scipy.spatial.transform.Rotation.from_rotvec(values[:3]).as_matrix()
        matrix[:3, :3] = turn * np.exp(values[6] * scaled)
        matrix[:3, 3] = values[3:6] / 10
        return matrix

    def misfit(values: np.ndarray) -> np.ndarray:
        astray = apply_trans(affine(values), source) - anchors[1]
        return np.append(scalp.height(apply_trans(affine(values), points)), pull * astray)

    best = scipy.optimize.least_squares(
        misfit, np.zeros(7), loss="soft_l1", f_scale=_OUTLIER, max_nfev=30
    )
    return affine(best.x) @ start


def better_fit(scalp: Scalp, points: np.ndarray) -> np.ndarray | None:
    """Give the rigid move that lays points clearly closer to the scalp, if there is one."""

    def misfit(places: np.ndarray) -> float:
        height = scalp.height(places)
        return float(np.abs(height - np.clip(np.median(height), 0, _STANDOFF)).mean())

    affine = fit_scalp(scalp, points, (points, points), False, _FREE)
    return affine if misfit(points) - misfit(apply_trans(affine, points)) > _BETTER_FIT else None
