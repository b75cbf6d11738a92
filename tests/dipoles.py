"""Known dipoles in a small spherical head with EEG and MEG, whose fields come from MNE alone."""

import functools

import mne
import numpy as np

from tests import heads
from tests import recordings as rec

CENTRE, RADIUS = np.array([0, 0.015, 0.045]), 0.095
HAND = CENTRE + (-0.041, -0.007, 0.051)
RADIAL = (HAND - CENTRE) / np.linalg.norm(HAND - CENTRE)
FORWARD = np.cross(RADIAL, (-1, 0, 0)) / np.linalg.norm(np.cross(RADIAL, (-1, 0, 0)))
N20, P22 = ((0.020, 0.0018, 1), (0.027, 0.0025, -1)), ((0.0225, 0.002, 1), (0.031, 0.0035, -0.8))
TIMES = np.arange(-60, 71) / 1000
_CAP = heads.TEN_TWENTY + "FC5 FC1 FC2 FC6 CP5 CP3 CP1 CP2 CP4 CP6 C5 C1 FC3 Oz".split()


def sphere(skull=0.0042):
    shells = dict(relative_radii=(0.87, 0.92, 1), sigmas=(0.33, skull, 0.33))
    return mne.make_sphere_model(CENTRE, RADIUS, **shells)


@functools.cache
def sensors():
    """33 electrodes on the sphere, and 60 magnetometers around it."""
    names = [f"MEG {n:03}" for n in range(60)]
    info = mne.create_info(names + _CAP, 1000.0, ["mag"] * 60 + ["eeg"] * len(_CAP))
    for n, ch in enumerate(info["chs"][:60]):
        z, turn = 1 - (n + 0.5) / 60, 2.4 * n
        out = np.array([np.sqrt(1 - z**2) * np.cos(turn), np.sqrt(1 - z**2) * np.sin(turn), z])
        across = np.array([-np.sin(turn), np.cos(turn), 0])
        ch["loc"][:] = np.r_[0.115 * out, across, np.cross(out, across), out]
    lift = np.eye(4)
    lift[:3, 3] = CENTRE
    info["dev_head_t"] = mne.transforms.Transform("meg", "head", lift)
    places = dict(zip(_CAP, CENTRE + RADIUS * heads.rays(_CAP), strict=True))
    return info.set_montage(mne.channels.make_dig_montage(places, coord_frame="head"))


def field(pos=HAND, ori=FORWARD, skull=0.0042):
    """The field of 20 nAm."""
    dipole = mne.Dipole([0], [pos], [1], [ori], [1])
    return 2e-8 * mne.make_forward_dipole(dipole, sphere(skull), sensors())[0]["sol"]["data"][:, 0]


def sweeps(rng, *sources, count=40, noise=1.0, gains=1.0):
    """Epochs with white noise. Each source is a field and its peaks."""
    size = noise * np.repeat([4e-14, 7e-7], [60, len(_CAP)])
    data = size[:, None] * rng.standard_normal((count, len(size), len(TIMES)))
    for pattern, peaks in sources:
        data += np.reshape(gains, (-1, 1, 1)) * np.outer(pattern, rec.bumps(TIMES, *peaks))
    return mne.EpochsArray(data, sensors(), rec.as_events(300 * np.arange(1, count + 1)), TIMES[0])


@functools.cache
def forward():
    src = mne.setup_volume_source_space(pos=12.0, sphere=sphere(), exclude=10)
    return mne.make_forward_solution(sensors(), None, src, sphere())
