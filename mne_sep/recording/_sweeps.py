"""The one place where Epochs and Evoked become checked arrays."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import mne
import numpy as np
import scipy

from .._log import warn
from ._band import measure_band
from ._channels import Channel, pick_channels, response_unit
from ._description import Description, History, describe_channels, stored_description
from ._pulse import Pulse, at_rail, find_pulse, is_smeared, pulse_sizes

MIN_SFREQ = 400.0
#: The spread of EEG in µV, for sweeps and for averages. Beyond it, the unit is wrong.
_PLAUSIBLE = {False: (0.1, 1500.0), True: (0.0, 150.0)}
#: What a wrongly scaled signal is taken to be, in µV.
_ORDINARY = {False: 8.0, True: 1.0}
#: No response on the scalp is larger than this, in µV.
_LARGEST = 80.0
#: A sweep is kept this far from the next stimulus, in s.
_MARGIN = 0.001
#: No stimuli are closer than this, in s; events that are only count the epochs.
_SHORTEST_PERIOD = 0.012
#: Intervals that differ by less than this, in s, are one period.
_STEADY = 0.004
#: Sweeps share samples where this share of their signs agrees, beyond chance.
_REPEATED = 0.85


@dataclass(frozen=True, eq=False)
class Sweeps:
    """Sweeps with their description. The arrays are never written to.

    An average is one sweep, and replicated averages are several.
    """

    data: np.ndarray  # (sweeps, channels, samples)
    times: np.ndarray
    info: mne.Info
    channels: list[Channel]
    #: The channels that would have been used, were they not bad or flat.
    unusable: list[Channel]
    #: The stimulus times in s, where the events are real ones.
    onsets: np.ndarray | None = None
    #: The time to the next stimulus, or infinity where it is not known.
    period: float = np.inf
    #: For averages, how many sweeps went into all of them.
    nave: int | None = None
    stored: Description | None = None

    @property
    def sfreq(self) -> float:
        """The sampling rate."""
        return float(self.info["sfreq"])

    @cached_property
    def names(self) -> list[str]:
        """The channels' names."""
        return [one.name for one in self.channels]

    @cached_property
    def mean(self) -> np.ndarray:
        """The plain average."""
        flat = self.data.reshape(len(self.data), -1)
        return (np.ones(len(flat)) / len(flat) @ flat).reshape(self.data.shape[1:])

    @cached_property
    def misscale(self) -> float:
        """By what factor the values seem too large; 1 where they can be a head's."""
        rows = spread(len(self.channels), 16)
        some = self.data[np.ix_(spread(len(self.data), 20), rows)]
        return misscale(some, [self.channels[row] for row in rows], self.nave is not None)

    @cached_property
    def units(self) -> np.ndarray:
        """One microvolt of response for each channel, or its like."""
        return self.misscale * np.array([response_unit(one.kind) for one in self.channels])

    def _loudest(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Give the channels that show an artifact best, and some of their sweeps in µV."""
        unit = self.units[:, None]
        rows = np.argsort(np.ptp(self.data[0] / unit, axis=1))[-8:]
        rows = np.union1d(rows, np.argsort(np.ptp(self.mean / unit, axis=1))[-8:])
        some = self.data[np.ix_(spread(len(self.data), count), rows)] / unit[rows]
        return rows, without_bursts(some)

    @cached_property
    def pulse(self) -> Pulse:
        """The stimulus artifact."""
        if self.stored is not None:
            return self.stored.history.pulse
        rows, some = self._loudest(16)
        mean, ceiling = self.mean[rows] / self.units[rows, None], largest_response(self.channels)
        on_body = np.array([self.channels[row].site == "body" for row in rows])
        return find_pulse(mean, some, self.times, self.sfreq, ceiling, on_body)

    @cached_property
    def history(self) -> History:
        """What stimulation, the amplifier and earlier programs did to the sweeps."""
        if self.stored is not None:
            return self.stored.history
        some = self._loudest(100)[1]
        noise = (some - some.mean(axis=0))[:24].reshape(-1, len(self.times))
        sizes = pulse_sizes(self.mean, self.times, self.pulse)
        return History(
            pulse=self.pulse,
            artifact=dict(zip(self.names, sizes.tolist(), strict=True)),
            band=measure_band(noise if len(some) > 1 else noise[:, :0], self.sfreq, self.band),
            smeared=is_smeared(some, self.times, self.pulse),
            clipped=clipped_share(some, self.times, self.pulse),
        )

    @property
    def band(self) -> tuple[float, float]:
        """The band that the Info states, in Hz."""
        return stated_band(self.info)

    @property
    def real_band(self) -> tuple[float, float]:
        """The band that the data has, in Hz."""
        recorded = self.history.band
        return max(recorded.low, self.band[0]), min(recorded.high, self.band[1])

    @property
    def side(self) -> str | None:
        """The side that :func:`make_epochs` was told."""
        return self.stored.side if self.stored else None

    @property
    def limit(self) -> float:
        """The last time that is clear of the next stimulus."""
        return min(self.period + min(self.pulse.start, 0) - _MARGIN, self.pulse.after)

    def mixed(self, matrix: np.ndarray, channels: list[Channel]) -> Sweeps:
        """Make other channels from these, with the same history."""
        sizes = matrix @ [self.history.artifact.get(name, 0.0) for name in self.names]
        artifact = {one.name: size for one, size in zip(channels, sizes.tolist(), strict=True)}
        return self._with(replace(self.history, artifact=artifact), matrix @ self.data, channels)

    def first(self, count: int) -> Sweeps:
        """Keep the first sweeps."""
        part = self._with(self.history, self.data[:count], self.channels)
        return replace(part, onsets=None if self.onsets is None else self.onsets[:count])

    def _with(self, history: History, data: np.ndarray, channels: list[Channel]) -> Sweeps:
        stored = Description(tuple(channels), tuple(self.unusable), history, self.side)
        return replace(self, data=data, channels=channels, stored=stored)


def stated_band(info: mne.Info) -> tuple[float, float]:
    """Give the high-pass and the low-pass that an Info reports, in Hz."""
    return float(info["highpass"] or 0.0), float(min(info["lowpass"] or np.inf, info["sfreq"] / 2))


def misscale(some: np.ndarray, channels: list[Channel], averaged: bool) -> float:
    """Tell by what factor some sweeps seem too large; 1 where they can be a head's."""
    low, high = np.percentile(some[..., spread(some.shape[2], 64)], (16, 84), axis=2)
    size = np.median((high - low) / [response_unit(one.kind) for one in channels]) / 2
    plausible = size == 0 or _PLAUSIBLE[averaged][0] < size < _PLAUSIBLE[averaged][1]
    return 1.0 if plausible else float(size / _ORDINARY[averaged])


def largest_response(channels: list[Channel]) -> float:
    """Give the size in µV beyond which a wave is an artifact. Only the scalp has one."""
    return _LARGEST if all(one.source in ("name", "position") for one in channels) else np.inf


def without_bursts(data: np.ndarray) -> np.ndarray:
    """Leave out the sweeps that swing three times as far as most."""
    size = np.ptp(data, axis=2).max(axis=1)
    return data[size <= 3 * np.median(size)]


def clipped_share(data: np.ndarray, times: np.ndarray, pulse: Pulse) -> float:
    """Give the share of sweeps in which some channel stays at its limit, after the artifact."""
    after = (times > pulse.stop + _STEADY) & (times < pulse.after)
    if len(data) < 3 or not after.any():
        return 0.0
    return float((at_rail(data)[..., after].sum(axis=2) > 2).any(axis=1).mean())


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
    if len(samples) < 2 or np.median(np.diff(samples)) < _SHORTEST_PERIOD * epochs.info["sfreq"]:
        return None
    return samples / event_rate(epochs)


def stimulus_period(onsets: np.ndarray) -> float:
    """Give the usual interval of a regular train, or the shortest of a jittered one."""
    steps = np.diff(np.sort(onsets))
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


def as_averages(inst: object) -> list[mne.Evoked] | None:
    """Give an average or several as a list, and anything else as None."""
    items = [inst] if isinstance(inst, mne.Evoked) else inst
    if isinstance(items, list | tuple) and all(isinstance(one, mne.Evoked) for one in items):
        return list(items)
    return None


def aligned(inst: mne.BaseEpochs | mne.Evoked, names: list[str], times: np.ndarray) -> np.ndarray:
    """Give data as (sweeps, channels, samples), laid out like other data."""
    if missing := [name for name in names if name not in inst.ch_names]:
        raise ValueError(f"Some of the data lacks channel {missing[0]}; record the same channels.")
    if len(inst.times) != len(times) or np.abs(inst.times - times).max() > 1e-6:
        raise ValueError(
            "Some of the data has other times than the rest; use the same sampling rate, "
            "tmin and tmax."
        )
    if isinstance(inst, mne.Evoked):
        data = inst.data[None]
    else:
        data = inst.get_data(copy=False, verbose="error")
    if names == inst.ch_names[: len(names)]:
        return data[:, : len(names)]  # no copy
    return data.take([inst.ch_names.index(name) for name in names], axis=1)


def get_sweeps(
    inst: mne.BaseEpochs | mne.Evoked | list[mne.Evoked],
    picks: object = None,
    *,
    body: bool = False,
    cap: bool = True,
    least: int = 1,
) -> Sweeps:
    """Check and describe Epochs, an average or replicated averages.

    ``body`` adds the channels off the head. Without ``cap``, epochs of :func:`make_epochs`
    give their derivations alone. ``least`` is the fewest epochs to accept.
    """
    averages = as_averages(inst)
    if averages == []:
        raise ValueError("The list of averages is empty; give one or more Evoked.")
    if averages is None:
        check_epochs(inst, least)
        inst = loaded(inst)
        check_epochs(inst, least)
    parts: list = averages or [inst]
    info, times = parts[0].info, parts[0].times
    if (bads := {name for one in parts for name in one.info["bads"]}) != set(info["bads"]):
        info = info.copy()
        info["bads"] = [name for name in info["ch_names"] if name in bads]
    every = describe_channels(info)
    channels = pick_channels(every, info, picks, body=body)
    stored = stored_description(info)
    if stored and not cap and picks is None:
        channels = [one for one in channels if one.name not in stored.extra] or channels
    names = [one.name for one in channels]
    blocks = [aligned(one, names, times) for one in parts]
    data = blocks[0] if len(blocks) == 1 else np.concatenate(blocks)
    if averages and len(data) > 1:  # a copy is no replication, and would hide the noise
        data = data[np.sort(np.unique(data.reshape(len(data), -1), axis=0, return_index=True)[1])]
    rows = usable_rows(data, names)
    unusable = [one for one in every if one.name in info["bads"] and one not in channels]
    unusable += [
        one for row, one in enumerate(channels) if not np.ptp(data[0, row]) and row not in rows
    ]
    if len(rows) < len(names):
        data, channels = data.take(rows, axis=1), [channels[row] for row in rows]
    onsets, period = (None, np.inf) if averages else _timing(inst, data)
    sweeps = Sweeps(
        data=data,
        times=times,
        info=info,
        channels=channels,
        unusable=unusable + list(stored.unusable if stored else ()),
        onsets=onsets,
        period=period,
        nave=sum(one.nave for one in averages) if averages else None,
        stored=stored,
    )
    broken = ~np.isfinite(sweeps.mean).all(axis=1)
    if broken.any():
        count = (~np.isfinite(data).all(axis=(1, 2))).sum()
        raise ValueError(
            f"Channel {sweeps.names[broken.argmax()]} has NaN or infinite values, in {count} "
            f"of {len(data)} sweeps; drop those sweeps or mark the channel as bad."
        )
    return sweeps
