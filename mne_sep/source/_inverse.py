"""MNE's inverse operator for the distributed methods."""

from __future__ import annotations

from typing import Any

import mne
import numpy as np

from ._maps import DEPTH_LIMIT, DEPTHS
from ._whiten import noise_rank

DISTRIBUTED = ("mne", "sloreta", "dspm", "eloreta")
#: The SNR that sets the regularization is kept within these. Beyond, the head model's error
#: outweighs the noise.
_SNR_RANGE = (1, 10)


def regularization(snr: float) -> float:
    """Give ``lambda2``."""
    return float(np.clip(snr, *_SNR_RANGE) ** -2)


def make_inverse(
    evoked: mne.Evoked, forward: mne.Forward, noise_cov: mne.Covariance, method: str, modality: str
) -> Any:
    """Make the operator. Orientations are free, since an average cortex is nobody's own."""
    fixed = forward["sol"]["ncol"] == forward["nsource"]
    depth = {
        "exp": DEPTHS[modality],
        "limit": DEPTH_LIMIT,
        "limit_depth_chs": "whiten",
        "combine_xyz": "fro",
    }
    return mne.minimum_norm.make_inverse_operator(
        evoked.info,
        forward,
        noise_cov,
        loose=float(not fixed),
        depth=depth if method in ("mne", "music") and not fixed else None,
        fixed=fixed,
        rank=noise_rank(noise_cov, evoked.info),
        verbose="error",
    )
