"""The distributed methods, through :mod:`mne.minimum_norm`."""

from __future__ import annotations

from typing import Any

import mne
import numpy as np

from ._music import lead_field
from ._scan import standardized

#: MNE's name for each method.
DISTRIBUTED = {"mne": "MNE", "sloreta": "sLORETA", "dspm": "dSPM", "eloreta": "eLORETA"}
#: Minimum norm pulls sources to the surface, which depth weighting lessens. The other
#: methods have their own remedy.
_DEPTH = {"exp": 0.8, "limit": 10.0, "limit_depth_chs": "whiten", "combine_xyz": "fro"}


def regularization(snr: float, method: str) -> float:
    """Give ``lambda2``. Smoothing draws dSPM's maximum deep, so it gets a tenth."""
    return float(np.clip(snr, 1, 10) ** -2 / (10 if method == "dspm" else 1))


def noise_rank(info: mne.Info) -> str | None:
    """Give MNE's ``rank``. A shrunk covariance hides what SSS has taken out."""
    return "info" if info["proc_history"] else None


def make_inverse(
    evoked: mne.Evoked, forward: mne.Forward, noise_cov: mne.Covariance, method: str
) -> Any:
    """Make the operator. Orientations are free, since an average cortex is nobody's own."""
    fixed = forward["sol"]["ncol"] == forward["nsource"]
    return mne.minimum_norm.make_inverse_operator(
        evoked.info,
        forward,
        noise_cov,
        loose=float(not fixed),
        depth=dict(_DEPTH) if method == "mne" and not fixed else None,
        fixed=fixed,
        rank=noise_rank(evoked.info),
        verbose="error",
    )


def estimate(
    evoked: mne.Evoked,
    forward: mne.Forward,
    inverse: Any,
    lambda2: float,
    method: str,
    names: list[str],
) -> Any:
    """Give a method's source estimate."""
    with mne.use_log_level("error"):
        stc = mne.minimum_norm.apply_inverse(evoked, inverse, lambda2, DISTRIBUTED[method])
        gain, axes = lead_field(forward, names)
        if method == "sloreta" and gain.shape[2] == 3:
            # The estimate of each channel alone is a column of the inverse.
            rows = [evoked.ch_names.index(name) for name in names]
            each = mne.EvokedArray(np.eye(len(evoked.data))[:, rows], evoked.info, nave=evoked.nave)
            kernel = mne.minimum_norm.apply_inverse(each, inverse, lambda2, "MNE", "vector").data
            stc.data = standardized(axes @ kernel, gain, evoked.data[rows])
    return stc
