"""What is joined must be alike: one check for runs, sessions, people and replications."""

from __future__ import annotations

import zlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import mne
import numpy as np
import scipy

from .._log import warn
from ..protocols import Protocol, clean_name, needed_band
from ._band import Band
from ._channels import HEAD_CENTRE, LEAST_CAP, Channel
from ._checks import as_array, misscale, spread
from ._description import describe_channels, narrower, stored_description
from ._leads import projector_fields
from ._sweeps import epochs_like, event_rate, get_sweeps, stated_band

#: The edges of two bands differ from this factor on. Sampling at 1,000 or 1,200 Hz does not.
_OTHER_EDGE = 1.25
#: An amplifier's filter is down by 3 dB at its edge. Ours, which run forward and back, are so at
#: these multiples of a high-pass's and a low-pass's cut-off.
_HALF_POWER = (1.2, 0.9)
#: Heads lie apart from this distance on, in m: about what a head moves within one run.
_MOVED = 0.005
#: The left and the right hand area, in the head frame, in m.
_HAND_AREAS = HEAD_CENTRE + np.array([[-0.04, 0, 0.05], [0.04, 0, 0.05]])
#: Against their average, the mean of the electrodes is under this share of a typical one.
_NO_MEAN = 0.02
#: Projectors that differ by less than this are one, as MNE has it.
_SAME_VECTOR = 0.01
#: Copies are told by the noise of so many channels, at frequencies in Hz that are far from mains.
_COMPARED, _NOISE_FREQS = 8, (14, 22, 30, 38, 72, 80, 88)
#: A time at which the sweeps vary by so many times the usual power holds an artifact.
_LOUD = 4
#: The noise of copies has a coherence above this. In a dozen sweeps, chance gives 0.1.
_SAME_NOISE = 0.5
#: The fewest sweeps for that test.
_FEWEST = 8
_AVERAGE, _UNKNOWN = "the average", "a reference that is not known"


@dataclass(frozen=True, eq=False)
class Setup:
    """How some data was recorded and processed."""

    band: tuple[float, float]
    #: That of the scalp electrodes, or None if every channel has its own.
    reference: str | None
    #: The vectors of the projectors that were applied.
    projectors: frozenset[bytes]
    #: Where the hand areas are in the MEG helmet, in m.
    head: np.ndarray | None
    #: By what factor the values seem too large; 1 where they can be a head's.
    misscale: float
    #: The sites of the channels: "scalp", "meg" or "inside".
    sites: frozenset[str]
    #: Each of a few channels' spectrum in the differences between successive sweeps.
    noise: dict[str, np.ndarray]
    #: A checksum of the values, by which the copy of an average is known.
    checksum: int


def _electrodes(info: mne.Info) -> list[Channel]:
    """Give the good scalp channels that share the recording's reference."""
    stored = stored_description(info)
    others = {*info["bads"], *(stored.derived if stored else ())}
    scalp = [ch for ch in describe_channels(info) if (ch.kind, ch.site) == ("eeg", "scalp")]
    return [
        channel for channel in scalp if channel.reference is None and channel.name not in others
    ]


def _reference(info: mne.Info, some: np.ndarray, stated: str | None) -> str | None:
    if not (electrodes := _electrodes(info)):
        return None
    waves = some[:, [info["ch_names"].index(channel.name) for channel in electrodes]]
    sizes = waves.std(axis=2).mean(axis=0)
    if len(flat := np.flatnonzero(sizes <= _NO_MEAN**2 * np.median(sizes))) == 1:
        return clean_name(electrodes[flat[0]].name).capitalize()
    if waves.mean(axis=1).std(axis=1).mean() < _NO_MEAN * np.median(sizes):
        return _AVERAGE
    return stated or ("a new reference" if electrodes[0].rereferenced else _UNKNOWN)


def _noise(info: mne.Info, some: np.ndarray, names: list[str]) -> dict[str, np.ndarray]:
    if len(some) < _FEWEST:
        return {}
    names = sorted(names, key=clean_name)[:_COMPARED]
    waves = some[:, [info["ch_names"].index(name) for name in names]]
    times = np.arange(some.shape[2]) / info["sfreq"]
    sines = np.exp(-2j * np.pi * np.outer(times, _NOISE_FREQS))
    # This takes the response out. The mean would too, but would put one sweep's twitch into all.
    waves = scipy.signal.detrend(np.diff(waves, axis=0))
    # What is left of the artifact would be alike in any two runs of one stimulator.
    power = np.median(waves**2, axis=0).mean(axis=0)
    waves /= np.maximum(power / (_LOUD * np.median(power) + 1e-300), 1)
    waves *= scipy.signal.windows.blackmanharris(len(times))  # mains leaks least through it
    return dict(zip(map(clean_name, names), (waves @ sines).swapaxes(0, 1), strict=True))


def read_setup(
    info: mne.Info, some: np.ndarray, averaged: bool, reference: str | None = None
) -> Setup:
    """Describe data, given some (sweeps, channels, samples) and any reference that is stated."""
    head = [ch for ch in describe_channels(info) if ch.on_head and ch.name not in info["bads"]]
    names, sites = [ch.name for ch in head], frozenset(channel.site for channel in head)
    few = [head[index] for index in spread(len(head), _COMPARED)]
    picks = [info["ch_names"].index(channel.name) for channel in few]
    trans = info["dev_head_t"] if "meg" in sites else None
    applied = [proj for proj in info["projs"] if proj["active"] and "Average" not in proj["desc"]]
    return Setup(
        band=stated_band(info),
        reference=_reference(info, some, reference),
        projectors=frozenset(proj["data"]["data"].astype("f4").tobytes() for proj in applied),
        head=trans and mne.transforms.apply_trans(np.linalg.inv(trans["trans"]), _HAND_AREAS),
        misscale=misscale(some[:, picks], few, averaged) if few else 1.0,
        sites=sites,
        noise=_noise(info, some, names),
        checksum=zlib.crc32(some.tobytes()),
    )


def setup_of(inst: mne.BaseEpochs | mne.Evoked, reference: str | None = None) -> Setup:
    """Describe Epochs or an average, given any reference that is stated."""
    data = as_array(inst)
    some = np.nan_to_num(data[spread(len(data), 2 * _FEWEST)].real)
    setup = read_setup(inst.info, some, isinstance(inst, mne.Evoked), reference)
    if stored := stored_description(inst.info):  # the data may have shown less than the header
        setup = replace(setup, band=narrower(stored.history.band, Band(*setup.band))[:2])
    return setup


def share_noise(first: Setup, other: Setup) -> bool:
    """Tell whether the same sweeps are in both, also after filtering or a new reference.

    The same stimulus times prove nothing, since a stimulator repeats them in every run.
    """
    names = [name for name in first.noise if name in other.noise]
    if not names or first.noise[names[0]].shape != other.noise[names[0]].shape:
        return first.checksum == other.checksum
    a, b = (np.array([setup.noise[name] for name in names]) for setup in (first, other))
    if len(names) > 1:  # differences between electrodes do not depend on the reference
        a, b = np.diff(a, axis=0), np.diff(b, axis=0)
    # Of phases alone, or a twitch in the same sweep of both would decide.
    coherence = np.abs(np.mean(a * b.conj() / np.maximum(np.abs(a * b), 1e-300), axis=1)) ** 2
    # The median passes over any line that two recordings share.
    return bool(np.median(coherence, axis=1).max() > _SAME_NOISE)


def _bands(setups: Iterable[Setup], protocol: Protocol | None) -> list[tuple[float, float]]:
    """Give each band, as far as it lies within the protocol's."""
    low, high = protocol.band if protocol else (0.0, np.inf)
    return [(max(setup.band[0], low), min(setup.band[1], high)) for setup in setups]


def holds_waves(setup: Setup, protocol: Protocol) -> bool:
    """Tell whether a band is wide enough to show all of a protocol's waves for sure."""
    needs = map(needed_band, protocol.components)
    return all(setup.band[0] <= low and setup.band[1] >= high for low, high in needs)


def common_band(setups: Iterable[Setup], protocol: Protocol | None) -> tuple[float, float] | None:
    """Give the band that all have, if some have clearly more."""
    if not (bands := _bands(setups, protocol)):
        return None
    lows, highs = zip(*bands, strict=True)
    differ = max(lows) > _OTHER_EDGE * min(lows) or max(highs) > _OTHER_EDGE * min(highs)
    return (max(lows), min(highs)) if differ and max(lows) < min(highs) else None


def missing_edges(band: tuple[float, float], wanted: tuple[float, float]) -> list[float | None]:
    """Give the high-pass and the low-pass that bring one band to another. None is no filter."""
    low, high = (edge / factor for edge, factor in zip(wanted, _HALF_POWER, strict=True))
    lacks = wanted[0] > _OTHER_EDGE * band[0], _OTHER_EDGE * wanted[1] < band[1]
    return [low if lacks[0] else None, high if lacks[1] else None]


def _some(names: list[str]) -> str:
    return ", ".join(names[:3]) + (f" and {len(names) - 3} more" if names[3:] else "")


def _odd_ones(values: Mapping[str, str | None]) -> str:
    """Say who has which value, if there are several. Those of the commonest are not named."""
    names: dict[str, list[str]] = {}
    for name, value in values.items():
        if value is not None:
            names.setdefault(value, []).append(name)
    *rare, usual = sorted(names, key=lambda value: len(names[value])) or [""]
    parts = [f"{value} in {_some(names[value])}" for value in rare[:4]]
    return ", ".join([*parts, f"and else {usual}"]) if rare else ""


def differences(setups: Mapping[str, Setup], protocol: Protocol | None) -> dict[str, str]:
    """Say how some named data differ in band, reference, projectors, head position and unit."""
    found = {}
    if common_band(setups.values(), protocol):
        bands = [f"{low:g}-{high:.4g} Hz" for low, high in _bands(setups.values(), protocol)]
        found["band"] = _odd_ones(dict(zip(setups, bands, strict=True)))
    found["reference"] = _odd_ones({name: setup.reference for name, setup in setups.items()})
    if len({setup.projectors for setup in setups.values()}) > 1:
        counts = sorted(len(setup.projectors) for setup in setups.values())
        found["projectors"] = f"each has its own, up to {counts[-1]}"
    heads = np.array([setup.head for setup in setups.values() if setup.head is not None])
    apart = np.linalg.norm(heads[:, None] - heads, axis=-1).max() if len(heads) else 0
    if apart > _MOVED:
        found["head position"] = f"up to {1e3 * apart:.0f} mm apart"
    is_human = protocol is None or protocol.species == "human"  # an animal's size is not known
    if is_human and any(setup.misscale == 1 for setup in setups.values()):
        sizes = {
            name: f"{setup.misscale:.1g} times a head's size" for name, setup in setups.items()
        }
        found["unit"] = _odd_ones(sizes)
    return {aspect: text for aspect, text in found.items() if text}


#: What follows from each difference that stays.
_REMEDIES = {
    "band": "Their amplitudes and latencies do not compare; filter them alike",
    "reference": "Only their bipolar derivations compare; give them one reference",
    "projectors": "Each takes another part out of the response; apply the same ones to all",
    "head position": (
        "A sensor then sees another field in each; mne.preprocessing.maxwell_filter can move them "
        "to one destination"
    ),
    "unit": "Their amplitudes do not compare; scale all to volts and tesla",
}
#: What is always done about one, within a person.
WITHIN_PERSON = {"projectors": "Each gets those of all"}


def filtered_to(band: tuple[float, float]) -> str:
    """Say that data was brought to a band."""
    return (
        f"They are filtered to {band[0]:g}-{band[1]:.4g} Hz, but may still differ a little, or "
        "much if an earlier filter has spread the stimulus artifact"
    )


def warn_of_differences(what: str, found: Mapping[str, str], done: Mapping[str, str]) -> None:
    """Say how some data differ, and what was ``done`` about it or is left to the user."""
    for aspect, text in found.items():
        warn(f"The {what} differ in {aspect} ({text}). {done.get(aspect, _REMEDIES[aspect])}.")


def to_band(inst: Any, own: tuple[float, float], band: tuple[float, float]) -> None:
    """Filter Epochs or an average in place, from their own band to a narrower one."""
    low, high = missing_edges(own, band)
    if not (low or high):
        return
    pulse = get_sweeps(inst, body=True).pulse
    if pulse.peak is not None:  # a filter would spread it over the response
        start, stop = max(pulse.start, inst.tmin), min(pulse.stop, inst.tmax)
        mne.preprocessing.fix_stim_artifact(inst, tmin=start, tmax=stop)
    for edges, order in (((low, None), 2), ((None, high), 4)):  # as make_epochs has them
        if any(edges):
            inst.filter(*edges, method="iir", iir_params={"order": order, "ftype": "butter"})


def to_average(inst: Any) -> bool:
    """Refer the electrodes of a cap to their average, in place. Tell whether they are a cap."""
    picks = [inst.ch_names.index(channel.name) for channel in _electrodes(inst.info)]
    # The average of a few electrodes would hold much of the response.
    if len(picks) < LEAST_CAP:
        return False
    data = as_array(inst)
    data[:, picks] -= data[:, picks].mean(axis=1, keepdims=True)
    return True


def shared_times(parts: Sequence[Any]) -> tuple[np.ndarray, float]:
    """Give the times that all have, at the lowest rate, and that rate."""
    slowest = min(parts, key=lambda part: part.info["sfreq"])
    slack = 1 / slowest.info["sfreq"] / 100
    first, last = max(part.times[0] for part in parts), min(part.times[-1] for part in parts)
    shared = (slowest.times > first - slack) & (slowest.times < last + slack)
    return slowest.times[shared], slowest.info["sfreq"]


def _with_one_info(parts: list[Any], what: str) -> list[Any]:
    """Give the data in the channels that are good in all, and at the times that all have."""

    def quality(part: Any) -> tuple:
        stored = stored_description(part.info)
        return part.info["sfreq"], bool(stored and stored.history.repaired), part.info["lowpass"]

    model = min(parts, key=quality)  # its Info then claims nothing that some lack
    good = [{k.lower(): k for k in part.ch_names if k not in part.info["bads"]} for part in parts]
    names = [name for name in model.ch_names if all(name.lower() in own for own in good)]
    times, sfreq = shared_times([model, *parts])
    if not names or len(times) < 2:
        raise ValueError(f"The {what} share no channel or no time; give each kind by itself.")
    model = model.copy().pick(names).crop(times[0], times[-1])
    projs = [proj for part in parts for proj in part.info["projs"]]
    model.add_proj(projs)
    # What one has lost to a projector, all must lose.
    applied = projector_fields([proj for proj in projs if proj["active"]], names)
    removed = scipy.linalg.orth(applied.T, _SAME_VECTOR) if len(applied) else applied.T
    joined = []
    for part, own in zip(parts, good, strict=True):
        data = as_array(part)[:, [part.ch_names.index(own[name.lower()]) for name in names]]
        if len(part.times) != len(times) or not np.allclose(part.times, times):
            data = scipy.interpolate.CubicSpline(part.times, data, axis=2)(times)
        data -= removed @ (removed.T @ data)
        if isinstance(part, mne.Evoked):
            new = model.copy()
            new.data, new.comment, new.nave = data[0], part.comment, part.nave
        else:
            new = epochs_like(part, data, model.info, times[0])
            samples = np.round(part.events[:, 0] * sfreq / event_rate(part))
            if len(set(samples)) == len(samples):  # else they only count the epochs
                new.events[:, 0] = samples
        joined.append(new)
    return joined


def make_alike(named: Mapping[str, Any], what: str, protocol: Protocol | None) -> list[Any]:
    """Give one person's Epochs or averages in one form, and say how they differed.

    ``what`` they are is for the messages. The inputs are not changed.
    """
    if len(parts := list(named.values())) < 2:
        return parts
    setups = {name: setup_of(part) for name, part in named.items()}
    found, done = differences(setups, protocol), dict(WITHIN_PERSON)
    layouts = {(*part.ch_names, *part.times[[0, -1]], len(part.times)) for part in parts}
    if isinstance(parts[0], mne.Evoked) and not found and len(layouts) == 1:
        return parts
    with mne.use_log_level("error"):
        if band := common_band(setups.values(), protocol):
            parts = [part.copy() for part in parts]
            for part, own in zip(parts, _bands(setups.values(), protocol), strict=True):
                to_band(part, own, band)
            done["band"] = filtered_to(band)
        parts = _with_one_info(parts, what)
        if "reference" in found and all([to_average(part) for part in parts]):
            done["reference"] = "The cap is referred to its average"
    warn_of_differences(what, found, done)
    good = {
        k.lower(): k for own in named.values() for k in own.ch_names if k not in own.info["bads"]
    }
    stored = filter(None, (stored_description(own.info) for own in named.values()))
    # A cap's derivations can be formed again.
    kept = {k.lower() for k in set(parts[0].ch_names).union(*(own.derived for own in stored))}
    if lost := [name for key, name in good.items() if key not in kept]:
        warn(f"Only some {what} have {_some(lost)}, which is therefore left out of all.")
    return parts


def join_epochs(runs: list[mne.BaseEpochs]) -> mne.BaseEpochs:
    """Join runs that are alike as one condition. Their own events and metadata are overwritten."""
    for run in runs:
        run.metadata, run.events[:, 2], run.event_id = None, 1, {"1": 1}
    return mne.concatenate_epochs(runs, verbose="error")
