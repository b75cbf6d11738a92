"""How far a source may be from where it is found. Arrays only."""

import numpy as np
import scipy

# All are standard deviations along each axis, in m.
#: Sensors are placed on the head to within about 5 mm, in any direction.
_REGISTRATION = 0.0026
#: The skull is a guess, which moves an EEG source, and mostly in depth.
_SKULL, _SKULL_DEPTH = 0.0015, 0.0036
#: A sphere is no head, and the template is another person's.
_HEADS = {"subject": 0.0, "sphere": 0.001, "template": 0.005}
#: A map's maximum lies on its grid, and without standardization is drawn off the source.
_METHODS = {"music": 0.0, "sloreta": 0.003, "eloreta": 0.003, "dspm": 0.008, "mne": 0.008}
_LEVEL = 0.95


def model_error(outward: np.ndarray, modality: str, head: str, method: str) -> np.ndarray:
    """Give the covariance of what is not noise, for a source in the direction ``outward``."""
    covariance = (_REGISTRATION**2 + _HEADS[head] ** 2 + _METHODS[method] ** 2) * np.eye(3)
    if modality == "eeg":  # joined to MEG, EEG has little say
        outward = outward / (np.linalg.norm(outward) or 1)
        covariance += _SKULL**2 * np.eye(3) + _SKULL_DEPTH**2 * np.outer(outward, outward)
    return covariance


def half_axes(covariance: np.ndarray) -> np.ndarray:
    """Give the half axes of the 95% region, as rows."""
    values, vectors = np.linalg.eigh(covariance)
    return (vectors * np.sqrt(scipy.stats.chi2.ppf(_LEVEL, 3) * values)).T
