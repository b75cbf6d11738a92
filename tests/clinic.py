"""A clinic's exports, drawn from Gaussians. Like ``recordings``, this uses no mne_sep."""

import mne
import numpy as np

MS = np.arange(250) / 2.5


def waves(*peaks):
    """Sum Gaussians, each given by its latency and width in ms and its height in µV."""
    return sum(size * np.exp(-0.5 * ((MS - at) / width) ** 2) for at, width, size in peaks)


def cortex(at=20.0, size=4.0):
    return size * waves((at, 1.7, -0.45), (at + 5.5, 2.3, 0.6), (at + 14, 3.5, -0.25))


def averages(channels, comment="", seed=0):
    """Two averages of some curves in µV, by the channels' names."""
    rng, info = np.random.default_rng(seed), mne.create_info(list(channels), 2500, "eeg")
    data = np.array([*channels.values()]) + 0.06 * rng.normal(size=(2, len(channels), len(MS)))
    return [mne.EvokedArray(1e-6 * one, info, 0, comment, 500) for one in data]


def arm(side, n9=9.8, n13=13.2, n20=19.5, size=4.0, erb=4.0, seed=0):
    scalp, shoulder = ("C3'-Fz", "EP2-EP1") if side == "right" else ("C4'-Fz", "EP1-EP2")
    channels = {scalp: cortex(n20, size), shoulder: waves((n9, 0.8, -erb))}
    channels["Cv5-AC"] = waves((n13, 1.2, -2.0 if erb else 0))
    return averages(channels, f"median {side}", (seed, side == "left"))


def export(path, *limbs):
    """Write some limbs' averages as a machine's table."""
    every = [one for limb in limbs for one in limb]
    names = [f"{one.comment} {name} (uV) n=500" for one in every for name in one.ch_names]
    table = np.vstack([MS, *(1e6 * one.data for one in every)]).T
    path.parent.mkdir(parents=True, exist_ok=True)
    np.savetxt(path, table, "%.3f", ",", header=",".join(["Time (ms)", *names]), comments="")
    return path
