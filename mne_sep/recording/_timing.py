"""When the sweeps were recorded, and how long each has until the next stimulus."""

import mne
import numpy as np
import scipy

from ._checks import spread

#: No stimuli are closer than this, in s; events that are only count the epochs.
_SHORTEST_PERIOD = 0.012
#: Intervals that differ by less than this, in s, are one period.
_STEADY = 0.004
#: Sweeps share samples where this share of their signs agrees, beyond chance.
_REPEATED = 0.85


def event_rate(epochs: mne.BaseEpochs) -> float:
    """Give the rate at which the events count samples.

    After decimation this is no longer ``info["sfreq"]``. MNE documents no attribute
    for it, but uses it to place annotations, so one long annotation reveals it.
    """
    index = int(np.abs(epochs.events[:, 0]).argmax())
    sample = epochs.events[index, 0]
    probe = epochs[index]
    probe.set_annotations(mne.Annotations(0, 1e9, "clock"), verbose="error")
    found = probe.get_annotations_per_epoch()[0]
    if not found or not found[0][0]:
        return float(epochs.info["sfreq"])
    return float(sample / -found[0][0])


def event_times(epochs: mne.BaseEpochs) -> np.ndarray | None:
    """Give the stimulus times in s, or None where the events only count the epochs."""
    samples = epochs.events[:, 0]
    steps = np.diff(np.sort(samples))
    if not len(steps) or np.median(steps) < _SHORTEST_PERIOD * epochs.info["sfreq"]:
        return None
    return samples / event_rate(epochs)


def stimulus_period(onsets: np.ndarray) -> float:
    """Give the usual interval of a regular train, or the shortest of a jittered one."""
    steps = np.diff(np.unique(onsets))
    if not len(steps):
        return np.inf
    short = np.percentile(steps, 2)
    usual = steps[steps < 3 * short / 2]
    return float(usual.mean() if np.ptp(usual) < _STEADY else short)


def _shared_lag(data: np.ndarray) -> int | None:
    """Find the lag at which successive sweeps repeat each other's samples."""
    lags = []
    centre = data[spread(len(data), 32), 0].mean(axis=0)
    pairs = spread(len(data) - 1, 7)
    for index in pairs:
        pair = np.diff(data[index : index + 2, 0] - centre, n=2)
        early, late = np.sign(pair)  # signs keep one large artifact from deciding
        match = scipy.signal.correlate(early, late)[len(early) - 1 :]
        match = (match / np.arange(len(early), 0, -1))[:-24]
        if len(match) > 8 and match[8:].max() > _REPEATED:
            lags.append(8 + match[8:].argmax())
    return int(min(lags)) if len(lags) > len(pairs) / 2 else None


def timing(epochs: mne.BaseEpochs, data: np.ndarray) -> tuple[np.ndarray | None, float]:
    """Give the stimulus times and the period, from the events or from the samples."""
    onsets = event_times(epochs)
    if onsets is not None:
        return onsets, stimulus_period(onsets)
    lag = _shared_lag(data) if len(data) > 3 else None
    return None, np.inf if lag is None else lag / epochs.info["sfreq"]
