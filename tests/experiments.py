"""Experiments with a known truth: real responses in real EEG. This uses no mne_sep."""

import mne
import numpy as np

from tests import heads
from tests import recordings as rec

SFREQ = 1000.0
PAIR = ["CP3", "Fz"]
CAP = [*heads.TEN_TWENTY, *"CP3 CP4 CPz FC3 FC4 FCz CP5 CP6 FC5 FC6 AFz POz TP9".split()]
WAVES = ("71", "71b", "256", "inomed")
TIMES = np.arange(round(0.15 * SFREQ)) / SFREQ
LATE = ("P22", "N30", "P45", "N60", "P100", "N140")
#: The later waves in plots of the real averages against their mean, in s. These are model-labelled.
#: The frontal positivity of 71 and 71b is at the N20's own time, and so is no P22.
READINGS = {
    "71": {"N30": 0.037, "P45": 0.043, "N60": 0.061},
    "71b": {"P45": 0.048, "N60": 0.068, "P100": 0.092},
    "256": {"N30": 0.0295, "P45": 0.050, "N60": 0.067},
}


def early(times):
    """An N20 and a P25 with nothing after them, about 1 from peak to peak."""
    return rec.bumps(times, (0.020, 0.0016, -0.55), (0.026, 0.0022, 0.46))


def response(source, names, times):
    """A real response with its N20 at 20 ms, 1 from peak to peak in CP3-Fz."""
    if source in heads.AVERAGES:
        return heads.cortex(source, names, times - 0.020)
    field = np.array([{"CP3": 0.7, "Fz": -0.3}.get(name, 0.0) for name in names])
    return np.outer(field, heads.one_derivation(source)(times - 0.020))


#: Modelled late waves: the ranges of latency and width in s, the size in V, and the field.
LATE_NAMES = ["CP3", "C3", "Cz", "Fz", "A1"]
LATE_WAVES = {
    "P45": ((0.042, 0.048), (0.0035, 0.0065), 2.5e-6, (0.8, 1, 0.4, -0.1, 0)),
    "N60": ((0.060, 0.068), (0.005, 0.009), -2e-6, (0.8, 1, 0.5, 0.2, 0)),
    "P100": ((0.090, 0.105), (0.009, 0.015), 2e-6, (0.8, 0.8, 0.8, 0.3, 0)),
    "N140": ((0.130, 0.155), (0.012, 0.024), -5e-6, (0.5, 0.6, 1, 0.7, 0)),
}
LATE_TIMES = np.arange(round(0.3 * SFREQ)) / SFREQ


def late_response(rng, source=None):
    """Each wave of one person at ``LATE_NAMES``. The N20-P25 is a real one, or for None a model."""
    waves = {
        name: np.outer(field, rec.bumps(LATE_TIMES, (rng.uniform(*at), rng.uniform(*width), size)))
        for name, (at, width, size, field) in LATE_WAVES.items()
    }
    first = np.outer((0.7, 0.5, 0, -0.3, 0), early(LATE_TIMES))
    if source is not None:
        first = response(source, LATE_NAMES, LATE_TIMES) * np.clip(
            (0.038 - LATE_TIMES) / 0.008, 0, 1
        )
    return waves | {"N20-P25": 4e-6 * first}


def in_pair(source, times):
    return np.subtract(*response(source, PAIR, np.atleast_1d(times)))


def order(rng, counts, blocks=0):
    """Each trial's condition: shuffled, or each condition in so many blocks."""
    if not blocks:
        return rng.permutation(np.repeat(np.arange(len(counts)), counts))
    parts = [np.array_split(np.full(count, k), blocks) for k, count in enumerate(counts)]
    turn = rng.permutation(len(counts))
    return np.concatenate([parts[k][block] for block in range(blocks) for k in turn])


def drift(rng, count, size, memory=0.15):
    """Gains around 1 that wander, with a memory of that share of the session."""
    keep, steps = np.exp(-1 / (memory * count)), rng.standard_normal(count)
    for k in range(1, count):
        steps[k] = keep * steps[k - 1] + np.sqrt(1 - keep**2) * steps[k]
    return 1 + size * (steps - steps.mean())


def background(rng, person, names, length):
    """A person's EEG, or for None simulated 1/f noise."""
    if person is None:
        return rec.pink(rng, (len(names), length), SFREQ, 5e-6)
    return heads.eeg(rng, person, names, length, SFREQ)


def with_artifacts(rng, data, samples, gains=1.0):
    sizes = rng.uniform(0.3, 1, (len(data), 1)) * rng.choice([-1, 1], (len(data), 1))
    heads.add(data, samples, sizes * rec.artifact(TIMES, 1e-3, 25e-6), gains)


def annotated(data, names, samples, labels):
    raw = rec.as_raw(data, names, SFREQ)
    return raw.set_annotations(mne.Annotations(samples / SFREQ, 0, list(labels)))


def session(rng, labels, waves, names=PAIR, person=None, gains=1.0, artifact=None, rate=None):
    """A Raw in which condition k, annotated "abc"[k], has the response ``waves[k]``."""
    samples = rec.stimuli(len(labels), rate or rng.uniform(4.1, 4.9), SFREQ)
    data = background(rng, person, names, samples[-1] + 600)
    gains = np.broadcast_to(gains, len(labels))
    for k, wave in enumerate(waves):
        heads.add(data, samples[labels == k], wave, gains[labels == k])
    if artifact is not None:
        with_artifacts(rng, data, samples, np.asarray(artifact)[labels])
    return annotated(data, names, samples, np.array(list("abcdefgh"))[labels])


def cut(raw, tmin=-0.05, tmax=0.11):
    """Epochs as a user makes them with plain MNE."""
    return mne.Epochs(raw, tmin=tmin, tmax=tmax, preload=True, verbose="error")


def vibrated(rng, labels, sizes, freq=23.0, names=("C3",), person=None, phases=None):
    """Epochs of 1 s, in which condition k has a cosine of ``sizes[k]`` in the first channel."""
    noise = background(rng, person, [*names, "Fz"], 1000 * len(labels))
    data = (noise[:-1] - noise[-1]).reshape(len(names), len(labels), 1000).transpose(1, 0, 2)
    angles = (
        2 * np.pi * freq * np.arange(1000) / SFREQ + np.array(phases or [0] * len(sizes))[:, None]
    )
    data[:, 0] += (np.array(sizes)[:, None] * np.cos(angles))[labels]
    events = np.column_stack([1000 * np.arange(len(labels)), 0 * labels, labels + 1])
    codes = {name: k + 1 for k, name in enumerate("abcdefgh"[: len(sizes)])}
    info = mne.create_info(list(names), SFREQ, "eeg")
    return mne.EpochsArray(data, info, events, event_id=codes, verbose="error")


def paired(rng, wave, ratios, count, names=PAIR, person=None, period=0.43, artifact=True):
    """Data with single pulses, and pairs at each interval of ``ratios``, ``count`` of each.

    Also give the first pulses, and the samples from each to its second, or 0.
    """
    lags = np.round(SFREQ * np.array([0, *ratios])).astype(int)
    kinds = order(rng, [count] * len(lags))
    first = rec.stimuli(len(kinds), 1 / period, SFREQ) + rng.integers(20, size=len(kinds))
    data, second = background(rng, person, names, first[-1] + 900), (first + lags[kinds])[kinds > 0]
    heads.add(data, first, wave)
    heads.add(data, second, wave, np.array([0, *ratios.values()])[kinds[kinds > 0]])
    if artifact:
        with_artifacts(rng, data, np.concatenate([first, second]))
    return data, first, lags[kinds]
