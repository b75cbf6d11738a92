"""The one place where Epochs and Evoked become checked arrays."""

from __future__ import annotations

from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any

import mne
import numpy as np
import scipy

from ..protocols import Protocol
from ._band import Band, measure_band, warn_of_band
from ._channels import Channel, pick_channels, response_unit
from ._checks import (
    as_array,
    check_averages,
    check_copies,
    check_epochs,
    check_sfreq,
    check_values,
    largest_response,
    loaded,
    misscale,
    spread,
    usable_picks,
    warn_of_unit,
    without_bursts,
)
from ._derivations import Derivation, as_named, check_named, suited
from ._description import (
    Description,
    History,
    checked_history,
    checked_side,
    describe_channels,
    narrower,
    stored_description,
)
from ._pulse import (
    EARLIEST_RESPONSE,
    NO_PULSE,
    Pulse,
    clipped_share,
    find_pulse,
    is_smeared,
    missing_share,
    pulse_sizes,
    sharp_lag,
    unless_faint,
    with_bridges,
)
from ._reference import update_derivations

#: No stimuli are closer than this, in s; events that are only count the epochs.
_SHORTEST_PERIOD = 0.012
#: Intervals that differ by less than this, in s, are one period.
_STEADY = 0.004
#: Sweeps share samples where this share of their signs agrees, beyond chance.
_REPEATED = 0.85
#: A sweep is kept this far from the next stimulus, and an artifact from the response, in s.
_MARGIN = 0.001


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
    #: What :func:`make_epochs` stored, unchecked, and its side if that still holds.
    stored: Description | None = None
    side: str | None = None
    #: The history, where it is that of other sweeps from which these were made.
    inherited: History | None = None
    #: The time before which no response comes, in s. A rat's comes sooner than a human's.
    earliest: float = EARLIEST_RESPONSE
    #: Whether the stimulus is of a kind that leaves an artifact.
    electric: bool = True
    human: bool = True

    @property
    def sfreq(self) -> float:
        """The sampling rate."""
        return float(self.info["sfreq"])

    @cached_property
    def names(self) -> list[str]:
        """The channels' names."""
        return [channel.name for channel in self.channels]

    @cached_property
    def mean(self) -> np.ndarray:
        """The plain average."""
        flat = self.data.reshape(len(self.data), -1)
        return (np.ones(len(flat)) / len(flat) @ flat).reshape(self.data.shape[1:])

    @cached_property
    def misscale(self) -> float:
        """By what factor the values seem too large; 1 where they can be a head's."""
        picks = spread(len(self.channels), 16)
        some = self.data[np.ix_(spread(len(self.data), 20), picks)]
        channels = [self.channels[pick] for pick in picks]
        factor = misscale(some, channels, self.nave is not None)
        # On an animal's skull, an average can be as large as a sweep.
        return factor if self.human or factor <= 1 else misscale(some, channels, False)

    @cached_property
    def units(self) -> np.ndarray:
        """One microvolt of response for each channel, or its like."""
        return self.misscale * np.array([response_unit(channel.kind) for channel in self.channels])

    def unit_of(self, derivation: Derivation) -> float:
        """Give one microvolt of response in a derivation, or its like, in SI units."""
        return float(self.units[self.names.index(derivation.weights[0][0])])

    def derived(self, derivation: Derivation, output: np.ndarray | None = None) -> np.ndarray:
        """Give each sweep of a derivation in SI units. A spatial filter brings its ``output``."""
        if output is not None:
            return output
        vector = derivation.vector(self.names)
        picks = np.flatnonzero(vector)
        return vector[picks] @ self.data[:, picks] if len(picks) <= 3 else vector @ self.data

    def _loudest(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Give the channels that show an artifact best, and some of their sweeps in µV."""
        unit = self.units[:, None]
        picks = np.argsort(np.ptp(self.data[0] / unit, axis=1))[-8:]
        picks = np.union1d(picks, np.argsort(np.ptp(self.mean / unit, axis=1))[-8:])
        some = self.data[np.ix_(spread(len(self.data), count), picks)] / unit[picks]
        return picks, without_bursts(some)

    @cached_property
    def _seen(self) -> History:
        """The history that the sweeps show by themselves."""
        picks, few = self._loudest(16)
        mean = self.mean[picks] / self.units[picks, None]
        ceiling = largest_response(self.channels, self.human)
        on_body = np.array([self.channels[pick].site == "body" for pick in picks])
        visible = NO_PULSE
        if self.electric:
            visible = find_pulse(mean, few, self.times, self.sfreq, ceiling, on_body, self.earliest)
        some = self._loudest(100)[1]
        sizes = pulse_sizes(self.mean, self.times, visible)
        if self.nave is None:
            visible = unless_faint(visible, np.abs(sizes / self.units).max())
        pulse = with_bridges(visible, some, self.times)
        noise = (some - some.mean(axis=0))[:24].reshape(-1, len(self.times))
        return History(
            pulse=pulse,
            artifact=dict(zip(self.names, sizes.tolist(), strict=True)),
            band=measure_band(noise if len(some) > 1 else noise[:, :0], self.sfreq, self.band),
            smeared=is_smeared(some, self.times, visible),
            repaired=visible.peak is None and pulse.peak is not None,
            clipped=clipped_share(some, self.times, pulse),
        )

    @cached_property
    def history(self) -> History:
        """What stimulation, the amplifier and earlier programs did to the sweeps."""
        if self.inherited is not None:
            return self.inherited
        if self.stored is None:
            return self._seen
        return checked_history(self.stored, self._seen, self.times, self.sfreq)

    @property
    def without_artifact(self) -> float:
        """The share of the sweeps that lack the stimulus artifact of the others."""
        if self.nave is not None or self.history.repaired or self.pulse.peak is None:
            return 0.0
        picks = self._loudest(1)[0]
        some = self.data[np.ix_(spread(len(self.data), 200), picks)] / self.units[picks, None]
        return missing_share(some, self.times, self.pulse, sharp_lag(self.sfreq))

    @property
    def pulse(self) -> Pulse:
        """The stimulus artifact."""
        return self.history.pulse

    @property
    def band(self) -> tuple[float, float]:
        """The band that the Info states, in Hz."""
        return stated_band(self.info)

    @property
    def real_band(self) -> tuple[float, float]:
        """The band that the data has, in Hz."""
        now = Band(*self.band) if self.inherited else self._seen.band
        return narrower(self.history.band, now)[:2]

    @property
    def record(self) -> dict[str, Any]:
        """The rate and the band that the sweeps have, and what was done in making them."""
        steps = asdict(self.stored.steps) if self.stored and self.stored.steps else {}
        highpass, lowpass = self.real_band
        return steps | {"analysed_sfreq": self.sfreq, "highpass": highpass, "lowpass": lowpass}

    @property
    def limit(self) -> float:
        """The last time that is clear of the next stimulus."""
        return min(self.period + min(self.pulse.start, 0) - _MARGIN, self.pulse.after)

    def mixed(self, matrix: np.ndarray, channels: list[Channel]) -> Sweeps:
        """Make other channels from these, with the same history."""
        sizes = matrix @ [self.history.artifact.get(name, 0.0) for name in self.names]
        names = [channel.name for channel in channels]
        history = replace(self.history, artifact=dict(zip(names, sizes.tolist(), strict=True)))
        return replace(self, data=matrix @ self.data, channels=channels, inherited=history)

    def some(self, chosen: slice | np.ndarray) -> Sweeps:
        """Keep some of the sweeps."""
        onsets = None if self.onsets is None else self.onsets[chosen]
        data = self.data[chosen]
        nave = self.nave and max(self.nave * len(data) // len(self.data), 1)
        return replace(self, data=data, onsets=onsets, nave=nave, inherited=self.history)


def stated_band(info: mne.Info) -> tuple[float, float]:
    """Give the high-pass and the low-pass that an Info reports, in Hz."""
    return float(info["highpass"] or 0.0), float(min(info["lowpass"] or np.inf, info["sfreq"] / 2))


def as_averages(inst: object) -> list[mne.Evoked] | None:
    """Give an average or several as a list, and anything else as None."""
    items = [inst] if isinstance(inst, mne.Evoked) else inst
    if isinstance(items, list | tuple) and all(isinstance(item, mne.Evoked) for item in items):
        return list(items)
    return None


def epochs_like(
    epochs: mne.BaseEpochs, data: np.ndarray, info: mne.Info, tmin: float | None = None
) -> mne.EpochsArray:
    """Give other channels of the same trials, with their events, metadata and drop log."""
    return mne.EpochsArray(
        data,
        info,
        epochs.events,
        epochs.tmin if tmin is None else tmin,
        epochs.event_id,
        on_missing="ignore",
        metadata=epochs.metadata,
        selection=epochs.selection,
        drop_log=epochs.drop_log,
        verbose="error",
    )


def aligned(inst: mne.BaseEpochs | mne.Evoked, names: list[str], times: np.ndarray) -> np.ndarray:
    """Give data as (sweeps, channels, samples), laid out like other data."""
    if missing := [name for name in names if name not in inst.ch_names]:
        raise ValueError(f"Some of the data lacks channel {missing[0]}; record the same channels.")
    if len(inst.times) != len(times) or np.abs(inst.times - times).max() > 1e-6:
        raise ValueError("Some of the data has other times; use one sampling rate, tmin and tmax.")
    data = as_array(inst)
    if np.iscomplexobj(data):
        raise ValueError("The data is complex, as after apply_hilbert; use it from before that.")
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
    protocol: Protocol | None = None,
) -> Sweeps:
    """Check and describe Epochs, an average or replicated averages.

    ``body`` adds the channels off the head. Without ``cap``, epochs of :func:`make_epochs`
    give their derivations alone. ``least`` is the fewest epochs to accept. A band that is too
    narrow for ``protocol`` gets a warning.
    """
    averages = as_averages(inst)
    if averages is None:
        check_epochs(inst, least)
        inst = loaded(inst)
        check_epochs(inst, least)
    else:
        check_averages(averages)
    parts, reviews = map(list, zip(*map(update_derivations, averages or [inst]), strict=True))
    info, times = parts[0].info, parts[0].times
    if (bads := {name for part in parts for name in part.info["bads"]}) != set(info["bads"]):
        info = info.copy()
        info["bads"] = [name for name in info["ch_names"] if name in bads]
    every = as_named(describe_channels(info), protocol)
    channels = pick_channels(every, info, picks, body=body)
    stored = stored_description(info)
    if stored and not cap and picks is None:
        channels = [channel for channel in channels if channel.name not in stored.extra] or channels
    if not cap:  # these steps take each channel by itself, and the reference holds nothing
        reference = reviews[0].reference
        channels = [channel for channel in channels if channel.name not in reference] or channels
    names = [channel.name for channel in channels]
    blocks = [aligned(part, names, times) for part in parts]
    data = blocks[0] if len(blocks) == 1 else np.concatenate(blocks)
    if averages and len(data) > 1:  # a copy is no replication, and would hide the noise
        data = data[np.sort(np.unique(data.reshape(len(data), -1), axis=0, return_index=True)[1])]
    spared = [*reviews[0].formed, *(reviews[0].reference if names[1:] else ())]
    kept = usable_picks(data, names, spared)
    unusable = [ch for ch in every if ch.name in info["bads"] and ch not in channels]
    flat = np.flatnonzero(np.ptp(data[0], axis=1) == 0)
    unusable += [channels[pick] for pick in flat if pick not in kept]
    if len(kept) < len(names):
        data, channels = data.take(kept, axis=1), [channels[pick] for pick in kept]
    if protocol is not None:
        check_sfreq(info["sfreq"])
        check_named(channels, protocol)
    if not averages:
        check_copies(data, parts[0].events[:, 0])
    onsets, period = (None, np.inf) if averages else timing(parts[0], data)
    sweeps = Sweeps(
        data=data,
        times=times,
        info=info,
        channels=channels,
        unusable=unusable + list(stored.unusable if stored else ()),
        onsets=onsets,
        period=period,
        nave=sum(evoked.nave for evoked in averages) if averages else None,
        stored=stored,
        side=checked_side(stored, parts) if stored else None,
        earliest=min(EARLIEST_RESPONSE, protocol.window[0] - _MARGIN if protocol else np.inf),
        electric=protocol is None or protocol.stimulus == "electric",
        human=protocol is None or protocol.species == "human",
    )
    check_values(data, sweeps.mean, sweeps.names)
    warn_of_unit(sweeps.misscale)
    if protocol is not None:
        warn_of_band(sweeps.real_band, suited(protocol, channels, sweeps.real_band[1]))
    return sweeps
