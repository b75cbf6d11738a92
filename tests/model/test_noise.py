"""The noise model, against the sample covariance of many sweeps."""

import numpy as np
from scipy import signal

from mne_sep.model import Grid, joint_covariance


def test_joint_covariance_is_that_of_the_noise(rng):
    """One channel lags the other, so the covariance across them is not symmetric in time."""
    source = signal.lfilter([1], [1, -0.8], rng.standard_normal((3000, 140)))
    noise = np.stack([source[:, 100:], source[:, 98:-2] + rng.standard_normal((3000, 40))], axis=1)
    grid = Grid(np.arange(40) / 1200, 1200, [(0, 0.01), (0.015, 1)])
    noise = grid.take(noise)
    modelled = joint_covariance([noise[..., run] for run in grid.runs], grid, 1e-6)
    np.testing.assert_allclose(modelled, np.cov(noise.reshape(3000, -1).T), atol=0.3)
