"""How well each conductivity of the skull lets one dipole explain MEG and EEG. Arrays only."""

from collections.abc import Sequence
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
import scipy

from ..result import LEVEL
from ._music import share_explained
from ._scan import REGISTRATION, LocalField, noise_level

#: The conductivities that are solved for, in S/m. They reach well past the 0.003-0.014 found in
#: people (Antonakakis et al. 2019), and the field between them is interpolated.
SOLVED = np.geomspace(0.001, 0.03, 4)
TRIED = np.geomspace(SOLVED[0], SOLVED[-1], 137)
#: The share of the EEG, in its size or any other pattern, that the mesh and the sensors' gains
#: leave open, as an SD. Without it, the finest details of a clear field would decide.
_MODEL_ERROR = 0.04
#: Within the interval, the misfit is less than this above its least.
THRESHOLD = NormalDist().inv_cdf((1 + LEVEL) / 2) ** 2


class Profile(NamedTuple):
    """The fit at each of the conductivities ``TRIED``."""

    #: Chi-square, less its least value.
    misfit: np.ndarray
    #: The EEG's size as a multiple of what the dipole of MEG predicts.
    ratio: np.ndarray
    #: The percent of the EEG beyond noise that the dipole explains at best.
    gof: float


def _rest(design: np.ndarray, data: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Fit columns of any scale; give what is left and their weights."""
    scale = np.linalg.norm(design, axis=0).clip(1e-300)
    weights = np.linalg.lstsq(design / scale, data, rcond=None)[0] / scale
    return data - design @ weights, weights


def profile(
    meg: LocalField,
    eeg: Sequence[LocalField],
    pos: np.ndarray,
    meg_data: np.ndarray,
    eeg_data: np.ndarray,
) -> Profile:
    """Fit one moment to both whitened fields, for each conductivity.

    ``pos`` is MEG's place, and ``eeg`` has the field for each of ``SOLVED``. MEG fixes the size
    of the tangential moment, so the skull must account for the size of its EEG (Aydin et al. 2014).
    What could pass for another skull is fitted too, within its own error: the dipole's place
    within MEG's noise, and the coregistration.
    """
    magnetic = meg(pos)
    by_skull = scipy.interpolate.CubicSpline(np.log(SOLVED), [local(pos) for local in eeg])
    fields = by_skull(np.log(TRIED))
    meg_noise = noise_level(_rest(magnetic, meg_data)[0])
    moments = [_rest(np.vstack([magnetic, f]), np.append(meg_data, eeg_data)) for f in fields]
    best = int(np.argmin([np.linalg.norm(rest) for rest, _ in moments]))
    moment = moments[best][1]
    solved = [local.slopes(pos, moment) for local in eeg]
    slopes = scipy.interpolate.CubicSpline(np.log(SOLVED), solved)
    eeg_rest = _rest(np.hstack([fields[best], slopes(np.log(TRIED[best]))]), eeg_data)[0]
    eeg_noise = np.hypot(noise_level(eeg_rest), _MODEL_ERROR * np.linalg.norm(eeg_data))
    # The columns: the moment, the place, and in units of their SD the coregistration.
    meg_rows = np.hstack([magnetic, meg.slopes(pos, moment), np.zeros((len(meg_data), 3))])
    data = np.concatenate([meg_data / meg_noise, eeg_data / eeg_noise, np.zeros(3)])
    misfit, ratio = [], []
    for field, slope in zip(fields, slopes(np.log(TRIED)), strict=True):
        eeg_rows = np.hstack([field, slope, REGISTRATION["meg"] * slope])
        design = np.vstack([meg_rows / meg_noise, eeg_rows / eeg_noise, np.eye(9)[6:]])
        misfit.append((_rest(design, data)[0] ** 2).sum())
        ratio.append(_rest((field @ moment)[:, None], eeg_data)[1][0])
    rest = (moments[best][0][len(meg_data) :] ** 2).sum()
    gof = share_explained((eeg_data**2).sum(), rest, len(eeg_data))
    return Profile(np.array(misfit) - min(misfit), np.array(ratio), gof)


def limits(misfit: np.ndarray) -> tuple[float, float]:
    """Give the interval of conductivities that fit; 0 or infinity where it has no end."""
    inside = np.flatnonzero(misfit < THRESHOLD)
    low = TRIED[inside[0] - 1] if inside[0] else 0.0
    return float(low), float(TRIED[inside[-1] + 1] if inside[-1] + 1 < len(TRIED) else np.inf)
