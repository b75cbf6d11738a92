"""Minimum norm, dSPM, sLORETA and eLORETA, by :mod:`mne.minimum_norm`."""

from __future__ import annotations

from typing import Any

import mne
import numpy as np

from ._problem import Problem
from ._scan import inverse_root
from ._signal import noise_rank

#: MNE's name of each method.
DISTRIBUTED = {"mne": "MNE", "sloreta": "sLORETA", "dspm": "dSPM", "eloreta": "eLORETA"}
#: Depth weighting lessens minimum norm's pull to the surface. EEG has MNE's exponent; with MEG
#: that overshoots, and draws known sources deep.
_DEPTHS = {"eeg": 0.8, "meg": 0.7, "eeg+meg": 0.7}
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
    depth = dict(exp=_DEPTHS[modality], limit_depth_chs="whiten", combine_xyz="fro", limit=10)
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


def source_map(problem: Problem, method: str) -> Any:
    """Give a method's estimate over the interval of a peak."""
    evoked, span = problem.evoked, problem.span
    operator = make_inverse(evoked, problem.forward, problem.noise_cov, method, problem.modality)

    def apply(data: np.ndarray, orientation: str | None = None) -> Any:
        part = mne.EvokedArray(data, evoked.info, evoked.times[span.start], nave=evoked.nave)
        lambda2, name = regularization(problem.peak_snr), DISTRIBUTED[method]
        return mne.minimum_norm.apply_inverse(part, operator, lambda2, name, orientation)

    with mne.use_log_level("error"):
        if method != "sloreta" or problem.raw_gain.shape[2] == 1:
            return apply(evoked.data[:, span])
        # The estimate of each sensor by itself is the inverse's kernel.
        vectors = apply(np.hstack([evoked.data[:, span], np.eye(len(evoked.data))]), "vector")
    currents, kernel = np.split(vectors.data, [span.stop - span.start], axis=2)
    # MNE standardizes a source by the trace of its 3 x 3 block of the resolution matrix, which
    # gives up the zero error for free orientations. The whole block keeps it (Pascual-Marqui 2002).
    gain = np.einsum("cso,sok->sck", problem.raw_gain, problem.axes)
    blocks = kernel[..., : len(problem.names)] @ gain
    blocks /= np.einsum("sii->s", blocks)[:, None, None].clip(1e-300)
    estimate = vectors.magnitude().crop(*evoked.times[span][[0, -1]])
    estimate.data = np.linalg.norm(inverse_root(blocks).swapaxes(1, 2) @ currents, axis=1)
    return estimate
