"""The one place where Epochs and Evoked become checked arrays."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import mne
import numpy as np
import scipy

from .._log import warn
from ..channels import RESPONSE_UNITS
from ._pulse import Pulse, find_pulse

MIN_SFREQ = 400.0


@dataclass(frozen=True)
class Sweeps:
    """Sweeps with what is known of their timing. The arrays are never written to."""

    data: np.ndarray  # (sweeps, channels, samples)
    times: np.ndarray
    sfreq: float
    names: list[str]
    #: One microvolt of response for each channel, or its like for MEG.
    units: np.ndarray
    #: The stimulus times in s, where the events are real ones.
    onsets: np.ndarray | None
    #: The time to the next stimulus, or infinity where it is not known.
    period: float
    #: The high-pass and the low-pass that the Info reports, in Hz.
    band: tuple[float, float]

    @cached_property
    def mean(self) -> np.ndarray:
        """The plain average."""
        flat = self.data.reshape(len(self.data), -1)
        return (np.ones(len(flat)) / len(flat) @ flat).reshape(self.data.shape[1:])

    @cached_property
    def pulse(self) -> Pulse:
        """The stimulus artifact."""
        unit = self.units[:, None]
        # The channels with the largest swing are enough, and keep this quick.
        rows = np.argsort(np.ptp(self.data[0] / unit, axis=1))[-8:]
        rows = np.union1d(rows, np.argsort(np.ptp(self.mean / unit, axis=1))[-8:])
        some = self.data[spread(len(self.data), 16)][:, rows] / unit[rows]
        if len(some) > 2:  # one burst of noise is no artifact
            size = np.ptp(some, axis=2).max(axis=1)
            some = some[size <= 3 * np.median(size)]
        return find_pulse(self.mean[rows] / unit[rows], some, self.times, self.sfreq)

    @property
    def limit(self) -> float:
        """The last time that is clear of the next stimulus."""
        return min(self.period + min(self.pulse.start, 0) - 0.001, self.pulse.after)

    def combine(self, matrix: np.ndarray, names: list[str]) -> Sweeps:
        """Make derivations."""
        units = self.units[np.abs(matrix).argmax(axis=1)]
        derived = replace(self, data=matrix @ self.data, names=names, units=units)
        vars(derived)["pulse"] = self.pulse  # the same stimulus, so no second search
        return derived

    def first(self, count: int) -> Sweeps:
        """Keep the first sweeps."""
        onsets = None if self.onsets is None else self.onsets[:count]
        return replace(self, data=self.data[:count], onsets=onsets)


def spread(total: int, count: int) -> np.ndarray:
    """Choose up to ``count`` indices evenly."""
    return np.unique(np.linspace(0, total - 1, min(total, count)).round().astype(int))


def check_sfreq(sfreq: float) -> None:
    """Refuse a sampling rate that cannot resolve the peaks."""
    if sfreq < MIN_SFREQ:
        raise ValueError(
            f"The sampling rate of {sfreq:g} Hz is too low for peaks a few ms wide; "
            f"use a recording of {MIN_SFREQ:g} Hz or more, and do not downsample it."
        )


def check_epochs(inst: object, least: int = 0) -> None:
    """Refuse what is not Epochs, or too few of them."""
    if not isinstance(inst, mne.BaseEpochs):
        remedy = (
            "an average has no trials to test, so pass the Epochs it was made from"
            if isinstance(inst, mne.Evoked)
            else "cut a continuous recording with make_epochs first"
        )
        raise TypeError(f"Expected Epochs, got {type(inst).__name__}; {remedy}.")
    if len(inst.events) < least:
        raise ValueError(
            f"Too few epochs: {len(inst.events)}, where at least {least} are needed; "
            "record more, or reject fewer."
        )


def loaded(epochs: mne.BaseEpochs) -> mne.BaseEpochs:
    """Load a copy, since loading drops bad epochs from the object itself."""
    if epochs.preload:
        return epochs
    with mne.use_log_level("error"):
        return epochs.copy().load_data()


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
    if len(samples) < 2 or np.median(np.diff(samples)) < 0.012 * epochs.info["sfreq"]:
        return None
    return samples / event_rate(epochs)


def stimulus_period(onsets: np.ndarray) -> float:
    """Give the usual interval of a regular train, or the shortest of a jittered one."""
    steps = np.diff(np.sort(onsets))
    if not len(steps):
        return np.inf
    short = np.percentile(steps, 2)
    usual = steps[steps < 1.5 * short]
    return float(usual.mean() if np.ptp(usual) < 0.004 else short)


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
        if len(match) > 8 and match[8:].max() > 0.85:
            lags.append(8 + match[8:].argmax())
    return int(min(lags)) if len(lags) > len(pairs) / 2 else None


def _timing(epochs: mne.BaseEpochs, data: np.ndarray) -> tuple[np.ndarray | None, float]:
    """Give the stimulus times and the period, from the events or from the samples."""
    onsets = event_times(epochs)
    if onsets is not None:
        return onsets, stimulus_period(onsets)
    lag = _shared_lag(data) if len(data) > 3 else None
    return None, np.inf if lag is None else lag / epochs.info["sfreq"]


def usable_rows(data: np.ndarray, names: list[str]) -> list[int]:
    """List the channels that are neither flat nor copies, and warn of the others."""
    some = data[spread(len(data), 4)]
    seen: dict[bytes, int] = {}
    kept, faults = [], []
    for row, name in enumerate(names):
        twin = seen.setdefault(some[:, row].tobytes(), row)
        if not np.ptp(some[:, row], axis=1).any() and not np.ptp(data[:, row], axis=1).any():
            faults.append(f"{name} is flat")
        elif twin != row and np.array_equal(data[:, row], data[:, twin]):
            faults.append(f"{name} duplicates {names[twin]}")
        else:
            kept.append(row)
    if not kept:
        raise ValueError(
            f"Every channel is flat ({', '.join(names[:6])}); check the electrodes "
            "and the export, or pick other channels."
        )
    if faults:
        more = f" and {len(faults) - 6} more" if len(faults) > 6 else ""
        warn(f"Channels left out: {', '.join(faults[:6])}{more}. Mark them as bad.")
    return kept


def response_units(info: mne.Info, names: list[str]) -> np.ndarray:
    """Give each channel's counterpart of one microvolt."""
    kinds = dict(zip(info["ch_names"], info.get_channel_types(), strict=True))
    return np.array([RESPONSE_UNITS.get(kinds[name], 1e-6) for name in names])


def get_sweeps(inst: mne.BaseEpochs | mne.Evoked, names: list[str], *, least: int = 1) -> Sweeps:
    """Check the named channels and give them as sweeps. An average is one sweep."""
    onsets, period = None, np.inf
    if isinstance(inst, mne.Evoked):
        data = inst.data[None]
    else:
        check_epochs(inst, least)
        inst = loaded(inst)
        check_epochs(inst, least)
        data = inst.get_data(copy=False, verbose="error")
    info = inst.info
    if names != info["ch_names"]:
        data = data.take([info["ch_names"].index(name) for name in names], axis=1)
    rows = usable_rows(data, names)
    if len(rows) < len(names):
        data, names = data.take(rows, axis=1), [names[row] for row in rows]
    if not isinstance(inst, mne.Evoked):
        onsets, period = _timing(inst, data)
    sweeps = Sweeps(
        data,
        inst.times,
        float(info["sfreq"]),
        names,
        response_units(info, names),
        onsets,
        period,
        (info["highpass"] or 0.0, info["lowpass"] or info["sfreq"] / 2),
    )
    broken = ~np.isfinite(sweeps.mean).all(axis=1)
    if broken.any():
        count = (~np.isfinite(data).all(axis=(1, 2))).sum()
        raise ValueError(
            f"Channel {names[broken.argmax()]} has NaN or infinite values, in {count} "
            f"of {len(data)} sweeps; drop those sweeps or mark the channel as bad."
        )
    return sweeps
