"""How far a source may be from where it is found. Arrays only."""

import numpy as np
import scipy

from ..result import LEVEL

# All are standard deviations along each axis, in m.
#: Sensors are placed on the head to within about 5 mm, in any direction. An electrode is put
#: back on the scalp, so for EEG a part of that error is undone.
REGISTRATION = {"meg": 0.0024, "eeg": 0.002}
#: A wrong skull moves an EEG source in depth, by this much for a factor of e.
_SKULL_DEPTH = 0.004
#: The SD of the logarithm of a skull's conductivity that has not been fitted.
_UNKNOWN_SKULL = 0.6
#: A sphere is no head, and the template is another person's: a scalp does not say exactly where
#: the brain lies under it.
_HEADS = {"subject": 0.0, "sphere": 0.001, "template": 0.008}
#: A map's maximum lies on its grid. Minimum norm's is drawn to the surface, and dSPM's deep.
_METHODS = {"music": 0.0, "sloreta": 0.003, "eloreta": 0.003, "dspm": 0.012, "mne": 0.008}


def model_error(
    outward: np.ndarray, modality: str, head: str, method: str, skull_error: float | None
) -> np.ndarray:
    """Give the covariance of what is not noise, for a source in the direction ``outward``."""
    kind = "eeg" if modality == "eeg" else "meg"  # joined to MEG, EEG has little say
    covariance = (REGISTRATION[kind] ** 2 + _HEADS[head] ** 2 + _METHODS[method] ** 2) * np.eye(3)
    if kind == "eeg":
        depth = _SKULL_DEPTH * (_UNKNOWN_SKULL if skull_error is None else skull_error)
        outward = outward / (np.linalg.norm(outward) or 1)
        covariance += depth**2 * np.outer(outward, outward)
    return covariance


def half_axes(covariance: np.ndarray) -> np.ndarray:
    """Give the half axes of the 95% region, as rows."""
    values, vectors = np.linalg.eigh(covariance)
    return (vectors * np.sqrt(scipy.stats.chi2.ppf(LEVEL, 3) * values)).T


def covariance_of(axes: np.ndarray) -> np.ndarray:
    """Undo :func:`half_axes`."""
    return axes.T @ axes / scipy.stats.chi2.ppf(LEVEL, 3)
