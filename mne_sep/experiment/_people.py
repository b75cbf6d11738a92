"""Bring people to the same channels, times and side, and compare their measures."""

import math
import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import mne
import numpy as np
import scipy

from .. import recording
from .._log import warn
from ..protocols import Protocol
from ..result import Value
from ._contrast import Difference, as_difference
from ._measure import MEAN
from ._trials import Means

#: The fewest people for a correlation.
_FOR_RELIABILITY = 3
#: Some people, and what each condition counts in their values.
Sample = tuple[list[str], dict[str, float]]
#: Electrodes whose number is that of a vertebra, and not of a side.
_ON_THE_SPINE = ("T12", "L1", "L3")
#: A channel's two ends, or its name where they are not known.
_Key = tuple[str | None, str | None]


@dataclass(frozen=True, eq=False)
class Person:
    """A person's conditions, all with the protocol's polarity. All but ``evokeds`` fits JSON."""

    rows: list[dict[str, Any]]
    #: For each derivation, its ``times`` and under ``waves`` the average of each condition.
    curves: dict[str, dict[str, Any]]
    settings: dict[str, Any]
    evokeds: dict[str, mne.Evoked]


def measure_units(
    rows: list[dict[str, Any]], settings: Mapping[str, Any], protocol: Protocol
) -> dict[str, tuple[float, str]]:
    """Give the display unit of each measure in a group's table, from any person's settings.

    Those name the sensor of the first cortical peak, and that of the late fields. Any other
    derivation is of electrodes.
    """
    cortex = rows[0]["person"], rows[0]["ch_name"]
    kinds = {row["component"]: "eeg" for row in rows}
    kinds |= {
        r["component"]: settings["kind"] for r in rows if (r["person"], r["ch_name"]) == cortex
    }
    fields = {wave.name + end for wave in protocol.components if wave.sensors for end in ("", MEAN)}
    kinds |= dict.fromkeys(fields & set(kinds), settings.get("field_kind") or "eeg")
    return {name: recording.display_unit(kind) for name, kind in kinds.items()}


def _values(table: dict[tuple, dict], sample: Sample, name: str, column: str) -> np.ndarray:
    people, weights = sample
    values = [
        [table.get((person, k, name), {}).get(column, math.nan) for k in weights]
        for person in people
    ]
    return np.array(values, float) @ list(weights.values())


def _test(first: np.ndarray, second: np.ndarray, paired: bool) -> tuple[Value, Any]:
    """Give the difference of the means, by a t test, and their ratio with its interval."""
    if paired:
        known = np.isfinite(first + second)
        first, second = first[known], second[known]
    first, second = first[np.isfinite(first)], second[np.isfinite(second)]
    no_ratio = np.nan, (np.nan, np.nan)
    if min(len(first), len(second)) < 2:
        return Value(), no_ratio
    values, counts = np.array([first.mean(), second.mean()]), np.array([len(first), len(second)])
    if not (np.ptp(first - second) if paired else np.ptp(first) + np.ptp(second)):
        return Value(float(values[0] - values[1])), no_ratio
    variances = [first.var(ddof=1), second.var(ddof=1)]
    covariance = np.cov(first, second) / counts[0] if paired else np.diag(variances / counts)
    means = Means(values, covariance, counts - 1.0, np.zeros(2))
    # Satterthwaite's degrees of freedom make this Welch's test. Pairs have their own.
    size = means.estimate(np.array([1.0, -1.0]))
    size = replace(size, dof=counts[0] - 1.0) if paired else size
    return size, means.ratio(0, 1, size.dof)


def compare_people(
    rows: list[dict[str, Any]], samples: list[Sample], paired: bool
) -> dict[str, Difference]:
    """Compare two samples in each measure, as yet without a correction."""
    table, effects = {(r["person"], r["condition"], r["component"]): r for r in rows}, {}
    for name in dict.fromkeys(row["component"] for row in rows):
        sizes = [_values(table, sample, name, "amplitude") for sample in samples]
        times = [_values(table, sample, name, "latency") for sample in samples]
        size, ratio = _test(sizes[0], sizes[1], paired)
        shift = _test(times[0], times[1], paired)[0]
        effects[name] = as_difference(size, ratio, size.pvalue, shift)
    return effects


def split_half(rows: list[dict[str, Any]]) -> dict[str, float]:
    """Give each measure's reliability, from its correlation between odd and even trials."""
    halves: dict[str, dict[str, list]] = {row["component"]: {} for row in rows}
    for row in rows:
        if math.isfinite(row["amplitude_odd"] + row["amplitude_even"]):
            own = halves[row["component"]].setdefault(row["condition"], [])
            own.append((row["amplitude_odd"], row["amplitude_even"]))
    reliability = {}
    for name, conditions in halves.items():
        pairs = [np.transpose(own) for own in conditions.values() if len(own) >= _FOR_RELIABILITY]
        found = [np.corrcoef(halved)[0, 1] for halved in pairs if np.ptp(halved, axis=1).all()]
        # A negative correlation is no reliability, and the correction would blow it up.
        mean = max(float(np.mean(found)), 0.0) if found else math.nan
        reliability[name] = 2 * mean / (1 + mean)
    return reliability


def _opposite(electrode: str | None) -> str | None:
    if electrode is None or electrode in _ON_THE_SPINE:
        return electrode
    return re.sub(r"\d+", lambda m: str(int(m[0]) + (1 if int(m[0]) % 2 else -1)), electrode)


def _key(channel: recording.Channel) -> _Key:
    if channel.source == "name":
        return channel.electrode, channel.reference
    return channel.name, ""


def _sources(evoked: mne.Evoked, mirror: bool) -> dict[_Key, int]:
    """Give the index of each place's good channel. A channel with no mirror image has none."""
    channels, found = recording.describe_channels(evoked.info), {}
    placed = [channel for channel in channels if channel.ray]
    for pick, ch in enumerate(channels):
        if ch.name in evoked.info["bads"] or ch.site == "other":
            continue
        if not mirror:
            found[_key(ch)] = pick
        elif ch.source == "name":
            found[_opposite(ch.electrode), _opposite(ch.reference)] = pick
    for ch in placed if mirror else ():
        image = np.array(ch.ray) * (-1, 1, 1)
        other = max(placed, key=lambda channel: float(image @ np.array(channel.ray)))
        if other.name not in evoked.info["bads"]:
            found[_key(ch)] = channels.index(other)
    # A cap's derivations only repeat it, and have no place on a map.
    if cap := recording.cap_channels(channels):
        extra = [channel for channel in channels if channel.site == "scalp" and channel not in cap]
        found = {key: pick for key, pick in found.items() if channels[pick] not in extra}
    return found


def _wave_at(sources: dict[_Key, int], key: _Key, data: np.ndarray) -> np.ndarray | None:
    if key in sources:
        return data[sources[key]]
    return -data[sources[key[::-1]]] if key[::-1] in sources else None


def _info(keys: list[_Key], people: list[mne.Evoked], sfreq: float) -> mne.Info:
    """Describe the places as the first person does who has them. Nothing else is copied."""
    known: dict[_Key, tuple[recording.Channel, dict]] = {}
    for evoked in people:
        for channel, ch in zip(
            recording.describe_channels(evoked.info), evoked.info["chs"], strict=True
        ):
            known.setdefault(_key(channel), (channel, ch))
    names = [known[k][0].name if k in known else "-".join(filter(None, k)) for k in keys]
    info = mne.create_info(names, sfreq, [known[k][0].kind if k in known else "eeg" for k in keys])
    own, usual = {}, {}
    for key, new in zip(keys, info["chs"], strict=True):
        if key[0] in recording.standard_positions():
            usual[new["ch_name"]] = recording.standard_positions()[str(key[0])]
        if key in known and recording.has_position(old := known[key][1]):
            if known[key][0].kind == "eeg":
                own[new["ch_name"]] = old["loc"][:3]
            else:
                new.update(loc=old["loc"].copy(), coil_type=old["coil_type"])
    if len(places := own if len(own) >= len(usual) else usual) >= recording.LEAST_CAP:
        montage = mne.channels.make_dig_montage(places, coord_frame="head")
        info.set_montage(montage, on_missing="ignore")
    return info


def align(
    people: dict[str, dict[str, mne.Evoked]], mirrored: set[str]
) -> dict[str, dict[str, mne.Evoked]]:
    """Give each person's averages with the same channels and times.

    A channel that a few lack is interpolated in a cap, and else left out.
    """
    firsts = {name: next(iter(own.values())) for name, own in people.items()}
    for name, own in people.items():  # one condition's bad channel is bad in all
        firsts[name] = firsts[name].copy()
        firsts[name].info["bads"] = sorted({bad for e in own.values() for bad in e.info["bads"]})
    sources = {name: _sources(evoked, name in mirrored) for name, evoked in firsts.items()}
    order = sorted(people, key=lambda name: name in mirrored)
    counts: Counter[_Key] = Counter()
    for name in order:
        counts.update(key[::-1] if key[::-1] in counts else key for key in sources[name])
    keys = [key for key, count in counts.items() if count >= len(people) / 2]
    times, sfreq = recording.shared_times(list(firsts.values()))
    if keys:
        chs = _info(keys, [firsts[name] for name in order], sfreq)["chs"]
        eeg = mne.io.constants.FIFF.FIFFV_EEG_CH
        mendable = [recording.has_position(ch) and ch["kind"] == eeg for ch in chs]
        is_cap = sum(mendable) >= recording.LEAST_CAP
        pairs = zip(keys, mendable, strict=True)
        keys = [key for key, placed in pairs if counts[key] == len(people) or (placed and is_cap)]
    if not keys:
        warn(
            "The people share no channel, or none that can be mirrored, so there are no grand "
            "averages; name the electrodes, or summarize each side by itself."
        )
        return {}
    info = _info(keys, [firsts[name] for name in order], sfreq)
    aligned: dict[str, dict[str, mne.Evoked]] = {}
    for name, own in people.items():
        aligned[name] = {}
        for condition, evoked in own.items():
            data = np.nan_to_num(evoked.get_data(firsts[name].ch_names))
            data = scipy.interpolate.make_interp_spline(evoked.times, data, 1, axis=1)(times)
            waves = [_wave_at(sources[name], key, data) for key in keys]
            filled = np.array([0 * times if wave is None else wave for wave in waves])
            new = mne.EvokedArray(filled, info, times[0], name, evoked.nave)
            new.info["bads"] = [new.ch_names[k] for k, wave in enumerate(waves) if wave is None]
            if new.info["bads"]:
                unplaced = [ch["ch_name"] for ch in info["chs"] if not recording.has_position(ch)]
                new.interpolate_bads(origin=recording.HEAD_CENTRE, exclude=unplaced)
            aligned[name][condition] = new
    return aligned


def alike_people(
    people: dict[str, dict[str, mne.Evoked]], mirrored: set[str], protocol: Protocol
) -> dict[str, dict[str, mne.Evoked]]:
    """Give each person's averages in one band, reference and layout, and say how they differed."""
    setups = {name: recording.setup_of(next(iter(own.values()))) for name, own in people.items()}
    found, done = recording.differences(setups, protocol), {}
    wide = [setup for setup in setups.values() if recording.holds_waves(setup, protocol)]
    if band := recording.common_band(wide, protocol):
        people = {name: {k: e.copy() for k, e in own.items()} for name, own in people.items()}
        for name, own in people.items():
            for evoked in own.values():
                recording.to_band(evoked, setups[name].band, band)
        done["band"] = (
            f"The averages are filtered to {band[0]:g}-{band[1]:.4g} Hz, but the table's values "
            "compare only within a person; filter all alike before measuring"
        )
    aligned = align(people, mirrored)
    averages = [evoked for own in aligned.values() for evoked in own.values()]
    if "reference" in found and averages and all([*map(recording.to_average, averages)]):
        done["reference"] = "All averages are referred to the cap's average"
    # No two people's heads lie alike, so this has no remedy.
    done["head position"] = "That blurs the grand averages, but not each person's own measures"
    recording.warn_of_differences("people", found, done)
    return aligned
