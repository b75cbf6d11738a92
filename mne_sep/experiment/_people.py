"""Bring people to the same conditions, channels, times and side."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import mne
import numpy as np
import scipy

from .. import recording
from .._log import warn
from ..protocols import Protocol
from ._design import name_of
from ._measure import MEAN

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
    if settings.get("steady"):
        return {row["component"]: recording.display_unit(settings["kind"]) for row in rows}
    cortex = rows[0]["person"], rows[0]["ch_name"]
    kinds = {row["component"]: "eeg" for row in rows}
    kinds |= {
        r["component"]: settings["kind"] for r in rows if (r["person"], r["ch_name"]) == cortex
    }
    fields = {wave.name + end for wave in protocol.components if wave.sensors for end in ("", MEAN)}
    kinds |= dict.fromkeys(fields & set(kinds), settings.get("field_kind") or "eeg")
    return {name: recording.display_unit(kind) for name, kind in kinds.items()}


def with_ranks(people: dict[str, Person]) -> dict[str, Person]:
    """Name the conditions by their rank, where each person has numbers or ranges of their own."""
    numbers = [{row["condition"]: row.get("number") for row in p.rows} for p in people.values()]
    if any(None in own.values() for own in numbers):
        return people
    counts = Counter(name for own in numbers for name in own)
    are_ranges = any(name != name_of(number) for own in numbers for name, number in own.items())
    # Levels that are set for everybody keep their names, though somebody lacks one.
    shared = sum(count for count in counts.values() if count > len(people) / 2)
    if min(counts.values()) == len(people) or not (are_ranges or shared <= counts.total() / 2):
        return people

    def ranked(person: Person) -> Person:
        ranks = {name: f"rank {rank}" for rank, name in enumerate(person.evokeds, 1)}
        curves = {
            ch_name: curve | {"waves": {ranks[k]: wave for k, wave in curve["waves"].items()}}
            for ch_name, curve in person.curves.items()
        }
        rows = [row | {"condition": ranks[row["condition"]]} for row in person.rows]
        evokeds = {ranks[name]: evoked for name, evoked in person.evokeds.items()}
        return Person(rows, curves, person.settings | {"ranked": True}, evokeds)

    return {name: ranked(person) for name, person in people.items()}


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
