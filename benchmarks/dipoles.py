"""Known dipoles in the real head, sensors and noise of ``vectorview``. MNE alone solves them.

The true heads have four times the nodes of the one that is analysed. Each takes a minute to solve
and 240 MB to keep, so they and their fields stay in a temporary folder for the next run.
"""

import functools
import tempfile
from pathlib import Path

import mne
import numpy as np
from joblib import Memory

from mne_sep.result import whole
from tests import recordings as rec

KEPT = Path(tempfile.gettempdir()) / "mne-sep-benchmarks"
N_TRIALS, MOMENT, DEFAULT_SKULL = 200, 15e-9, 0.0042
#: The true skulls, as multiples of the default.
SKULLS = (0.5, 0.75, 1, 1.5, 2, 3)
HAND, FOOT = (-40, -28, 54), (-6, -36, 66)
#: Peaks as (latency, width, height).
N20, P22 = ((0.020, 0.002, 1), (0.031, 0.004, -1.3)), ((0.0225, 0.002, 1), (0.031, 0.004, -0.8))
P37 = ((0.039, 0.003, 1), (0.048, 0.0035, -0.8))


@functools.cache
def sample():
    """The sensors, their noise, and the arguments of ``HeadModel.from_subject``."""
    folder = rec.real("vectorview")
    info = mne.read_evokeds(folder / "sample-ave.fif.gz", 0).pick(["meg", "eeg"]).info
    place = ("sample", folder / "subjects", mne.read_trans(folder / "sample-trans.fif"))
    return info, mne.read_cov(folder / "sample-cov.fif.gz"), place


def true_head(skull):
    path, (subject, folder, _) = KEPT / f"{skull:g}-bem-sol.fif", sample()[2]
    if not path.exists():
        model = mne.make_bem_model(subject, 4, (0.33, skull * DEFAULT_SKULL, 0.33), folder)
        with whole(path) as draft:  # two workers may solve the same head
            mne.write_bem_solution(draft, mne.make_bem_solution(model))
    return mne.read_bem_solution(path)


@Memory(KEPT, verbose=0).cache
def fields(skull, shift, pos, ori):
    """Give the fields as rows. The head lies ``shift`` from where the coregistration says."""
    (info, _, place), ones, moved = sample(), np.ones(len(pos)), np.eye(4)
    moved[:3, 3] = shift
    trans = mne.transforms.Transform("head", "mri", place[2]["trans"] @ moved)
    dipoles = mne.Dipole(ones.cumsum(), pos - shift, ones, ori, ones)
    return mne.make_forward_dipole(dipoles, true_head(skull), info, trans)[0]["sol"]["data"].T


def unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


@functools.cache
def inner_skull():
    subject, folder, trans = sample()[2]
    points = mne.read_surface(folder / subject / "bem" / "inner_skull.surf")[0] / 1e3
    return mne.transforms.apply_trans(np.linalg.inv(trans["trans"]), points)


def draw_places(rng, count, near=None, depths=(0.010, 0.025)):
    """Places under the upper skull, or under the part over an MNI place, and their outward rays."""
    skull, (subject, folder, trans) = inner_skull(), sample()[2]
    centre = skull.mean(axis=0)
    allowed = skull[:, 2] > centre[2] + 0.03
    if near is not None:
        distance = np.linalg.norm(mne.head_to_mni(skull, subject, trans, folder) - near, axis=1)
        allowed = distance < distance.min() + 6
    top = rng.choice(skull[allowed], count) + rng.normal(0, 0.001, (count, 3))
    return top - rng.uniform(*depths, (count, 1)) * unit(top - centre), unit(top - centre)


def tangential(rng, rays, lean=0.5):
    """Directions with a radial part of up to ``lean`` times the tangential one."""
    across = unit(np.cross(rays, rng.standard_normal(rays.shape)))
    return unit(across + rng.uniform(-lean, lean, (len(rays), 1)) * rays)


def radial(rng, rays):
    """Directions that are some 15 degrees from radial."""
    return unit(rays + 0.2 * rng.standard_normal(rays.shape))


@functools.cache
def _colour():
    cov = sample()[1].data
    size = np.sqrt(np.diag(cov))
    values, vectors = np.linalg.eigh(cov / np.outer(size, size))
    return size, (size[:, None] * vectors * np.sqrt(values.clip(0))).astype(np.float32)


def noisy(rng, *sources, count=N_TRIALS):
    """Sweeps with the measured sensor noise, and slow fields from 12 MEG interferers.

    Each source is a field and its peaks.
    """
    info, (size, colour) = sample()[0], _colour()
    times = np.arange(-48, 61) / info["sfreq"]
    data = (colour @ rng.standard_normal((count, len(size), len(times)), np.float32)).astype(float)
    meg = mne.pick_types(info, meg=True)
    patterns = size[meg, None] * rng.standard_normal((len(meg), 12))
    freqs, phases = rng.uniform(1, 8, (12, 1)), rng.random((count, 12, 1))
    # Half of them follow the stimulus, as a twitching limb does, and so do not average out.
    phases[:, :6] = phases[0, :6]
    heights = np.repeat([0.5, 3.0], 6)[:, None]
    data[:, meg] += patterns @ (heights * np.sin(2 * np.pi * (freqs * times + phases)))
    for field, peaks in sources:
        data += MOMENT * np.outer(field, rec.bumps(times, *peaks))
    # The Info says that its projectors have been applied, so they must be.
    projector = np.eye(len(size))
    for one in info["projs"]:
        vector = np.zeros(len(size))
        vector[[info.ch_names.index(name) for name in one["data"]["col_names"]]] = one["data"][
            "data"
        ]
        projector -= np.outer(*[unit(projector @ vector)] * 2)
    return mne.EpochsArray(projector @ data, info, tmin=times[0])
