"""The derivations that can be made from the channels, for each component and side."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._log import warn
from ..protocols import (
    EARS,
    ELSEWHERE,
    GENERATORS,
    SIDES,
    Component,
    Protocol,
    candidates,
    for_band,
    for_meg,
    level_of,
    short_name,
)
from ._channels import LEAST_CAP, Channel, on_scalp, standard_ray

_COMMON = "common reference"


@dataclass(frozen=True)
class Derivation:
    """One recorded channel, or a sum of several that leaves two electrodes."""

    name: str
    #: Pairs of a channel's name and its weight.
    weights: tuple[tuple[str, float], ...]
    ends: tuple[str | None, str | None] = (None, None)
    #: -1 where the electrodes are the other way round than in the protocol.
    sign: int = 1

    @classmethod
    def of(cls, channel: Channel, sign: int = 1) -> Derivation:
        """Take a channel as it is."""
        return cls(channel.name, ((channel.name, 1),), channel.ends, sign)

    def vector(self, names: Sequence[str]) -> np.ndarray:
        """Give the weight of each of the channels."""
        weights = dict(self.weights)
        return np.array([weights.get(name, 0.0) for name in names], float)


def _ends(channel: Channel) -> tuple[str, str]:
    """Give a channel's ends as nodes of the graph that all channels form."""
    if channel.reference == ELSEWHERE:
        return str(channel.electrode), f"elsewhere {channel.name}"
    common = f"{_COMMON} {channel.kind == 'csd'} {channel.rereferenced}"
    return str(channel.electrode), channel.reference or common


def _written(channel: Channel, end: str) -> str:
    """Give an end of a channel as the channel's name writes it."""
    parts = re.split(r"\s*[-‐‑–—−/:]\s*", short_name(channel.name))
    if channel.reference is None:
        return short_name(channel.name)
    return parts[end != channel.electrode] if len(parts) == 2 else end.capitalize()


def _paths(channels: Sequence[Channel], start: str) -> dict[str, list[tuple[Channel, int]]]:
    """Give, for each electrode, the fewest signed channels that sum to ``start`` minus it."""
    edges: dict[str, list[tuple[str, Channel, int]]] = {}
    for channel in channels:
        if channel.electrode is not None:
            plus, minus = _ends(channel)
            edges.setdefault(plus, []).append((minus, channel, 1))
            edges.setdefault(minus, []).append((plus, channel, -1))
    paths: dict[str, list[tuple[Channel, int]]] = {start: []}
    queue = [start]
    for node in queue:
        for other, channel, sign in edges.get(node, ()):
            if other not in paths:
                paths[other] = [*paths[node], (channel, sign)]
                queue.append(other)
    return paths


def _between(
    channels: Sequence[Channel], active: Sequence[str], reference: Sequence[str]
) -> list[Derivation]:
    """Give the recorded channels between two roles, or else the best that can be built."""
    recorded = [
        Derivation.of(channel, sign)
        for place in active
        for channel in channels
        for sign in (1, -1)
        if (pair := channel.ends[::sign])[0] == place and pair[1] in reference
    ]
    if recorded:
        return recorded
    built: list[Derivation] = []
    mirrored = active[0][:-1] == reference[0][:-1]
    for rank, place in enumerate(active):
        paths = _paths(channels, place)
        choices = [*reference[rank : rank + 1], *reference] if mirrored else reference
        other = next((choice for choice in choices if paths.get(choice)), None)
        if other is not None:
            path = paths[other]
            name = f"{_written(path[0][0], place)}-{_written(path[-1][0], other)}"
            built.append(Derivation(name, tuple((c.name, s) for c, s in path), (place, other)))
            # Between two stand-ins, such as C3 and P3 for CP3, the data will choose.
            if rank == 0 or len(built) == 2:
                break
    return built


def _named(channels: Sequence[Channel], names: tuple[str, ...]) -> list[Derivation]:
    """Give the derivation of channels that the user named, if they are there."""
    by_name, name = {channel.name: channel for channel in channels}, "-".join(names)
    if name in by_name:
        return [Derivation.of(by_name[name])]
    if len(names) != 2 or not set(names) <= set(by_name):
        return []
    return [Derivation(name, ((names[0], 1), (names[1], -1)))]


def are_dipoles(channels: Sequence[Channel]) -> bool:
    """Tell whether the channels are the moments of fitted sources, which are not to be mixed."""
    return all(channel.kind == "dipole" for channel in channels)


def _of_dipoles(
    channels: Sequence[Channel], component: Component, main: Component
) -> list[Derivation]:
    """Give the dipole that shows a component. Each is named after a peak, and positive there."""

    def named(wave: Component) -> list[Derivation]:
        own = [channel for channel in channels if channel.name in (wave.name, wave.label)]
        return [Derivation.of(channel, wave.polarity) for channel in own[:1]]

    # A later wave of the first one's area and derivation is read from the first one's dipole.
    follows = component.generator == main.generator and main.derivations[0] in component.derivations
    return named(component) or (named(main) if follows else [])


def as_named(channels: list[Channel], protocol: Protocol | None) -> list[Channel]:
    """Put the channels that the user named on the head: a screw called L1 is no vertebra."""
    if protocol is None or not (names := protocol.components[0].channels):
        return channels
    named, is_human = (*names, "-".join(names)), protocol.species == "human"
    return [
        Channel(channel.name, channel.kind, "scalp", source="user")
        if channel.name in named and not (is_human and channel.on_head)
        else channel
        for channel in channels
    ]


def _channel_for(channels: Sequence[Channel], name: str, side: str) -> Channel | None:
    """Find a channel by its name, or else by its electrode, which may be a role such as CPc."""
    if named := [channel for channel in channels if channel.name == name]:
        return named[0]
    places = candidates(name, side)
    places = places if name[-1] in "ci" else places[:1]  # only a role takes a stand-in
    return next((ch for place in places for ch in channels if ch.electrode == place), None)


def _region(channels: Sequence[Channel], names: tuple[str, ...], side: str) -> list[Derivation]:
    """Give the mean of those of some channels that are there, or the difference that one names."""
    if found := [*dict.fromkeys(filter(None, (_channel_for(channels, n, side) for n in names)))]:
        name = "+".join(channel.name for channel in found)
        name = f"mean of {name}" if found[1:] else name
        return [Derivation(name, tuple((channel.name, 1 / len(found)) for channel in found))]
    return _named(channels, tuple(names[0].split("-", 1))) if len(names) == 1 else []


def check_named(channels: Sequence[Channel], protocol: Protocol) -> None:
    """Refuse a recording that lacks the channels that the user named. A region may lack some."""
    names, main = [channel.name for channel in channels], protocol.components[0]
    missing = [] if _named(channels, main.channels) else [*main.channels]
    for wave in (wave for wave in protocol.components if wave.region):
        if not any(_region(channels, wave.region, side) for side in SIDES):
            missing += wave.region
        elif gone := [n for n in wave.region if not any(_region(channels, (n,), s) for s in SIDES)]:
            warn(f"The {wave} is read without {', '.join(gone)}, which is missing, bad or flat.")
    if missing := [name for name in missing if name not in names]:
        raise ValueError(f"Channel {missing[0]} is missing, bad or flat; choose from {names[:8]}.")


def cap_channels(channels: Sequence[Channel]) -> list[Channel]:
    """Give the scalp electrodes that share one reference, if they are enough for a cap."""
    eeg = [channel for channel in channels if channel.kind == "eeg"]
    scalp = [channel for channel in eeg if on_scalp(channel.electrode)]
    references = [channel.reference for channel in scalp]
    cap = [channel for channel in scalp if references.count(channel.reference) >= LEAST_CAP]
    return [channel for channel in cap if channel.reference == cap[0].reference]


def _against_average(channels: Sequence[Channel], active: Sequence[str]) -> list[Derivation]:
    """Give an electrode of a cap, by its name or else by its place, less the cap's average."""
    cap, ray = cap_channels(channels), standard_ray(active[0])
    if ray is not None and (placed := [channel for channel in cap if channel.ray]):
        chosen = [max(placed, key=lambda channel: float(ray @ np.array(channel.ray)))]
    else:
        chosen = [channel for place in active for channel in cap if channel.electrode == place][:1]
    return [
        Derivation(
            f"{_written(channel, str(channel.electrode))}-average",
            tuple((other.name, (other is channel) - 1 / len(cap)) for other in cap),
            (channel.electrode, None),
        )
        for channel in chosen
    ]


def _late_derivations(channels: Sequence[Channel], wanted: list[list]) -> list[Derivation]:
    """Give the derivations of a late wave, all against the first reference that is there.

    A cap's average stands in for an ear. The recording's own reference is the last resort.
    """
    by_reference: dict[tuple[str, ...], list[Derivation]] = {}
    for active, reference in wanted:
        found = _between(channels, active, reference)[:1]
        if not found and reference[0] in EARS:
            found = _against_average(channels, active)
        by_reference.setdefault(reference, []).extend(found)
    scalp = [channel for channel in channels if channel.site == "scalp"]
    referential = [channel for channel in scalp if channel.reference is None]
    last = [Derivation.of(c) for place in wanted[0][0] for c in referential if c.electrode == place]
    first = next(filter(None, by_reference.values()), last[:1])
    return list({derivation.name: derivation for derivation in first}.values())


def find_derivations(
    channels: Sequence[Channel], component: Component, side: str, main: Component | None = None
) -> list[Derivation]:
    """Choose or build the derivations that show a component, best first.

    ``main`` is the protocol's first component, where that is another.
    """
    if component.channels:
        return _named(channels, component.channels)
    if component.region:
        return _region(channels, component.region, side)
    if are_dipoles(channels):
        return _of_dipoles(channels, component, main or component)
    if component.sensors:
        return []
    roles = [text.split("-") for text in component.derivations]
    wanted = [[candidates(role, side) for role in pair] for pair in roles]
    if component.late or component.mean_window:
        return _late_derivations(channels, wanted)
    exact = [_between(channels, active, reference) for active, reference in wanted]
    found, level = merge_derivations(sum(exact, [])), level_of(component)
    # A far field is the same all over the scalp, so it needs a reference of its own.
    if level == "subcortical":
        return found
    if level != "cortical" and found:
        return found if not exact[0] else exact[0]
    used = {derivation.name for derivation in found}
    places = wanted[0][0] + (wanted[1][0] if len(wanted) > 1 and not found else ())
    loose: list[Derivation] = []
    referred: list[Derivation] = []
    for channel in sorted(channels, key=lambda channel: _rank(channel, places)):
        pair = channel.ends
        ranks = [places.index(end) if end in places else len(places) for end in pair]
        # Of two electrodes over the cord, as in L1-L3, the better placed is the active one.
        is_ambiguous = level == "cortical" and max(ranks) < len(places)
        if channel.name in used or ranks[0] == ranks[1] or is_ambiguous:
            continue
        derivation = Derivation.of(channel, 1 if ranks[0] < ranks[1] else -1)
        if level != "cortical" or all(map(on_scalp, pair)):
            loose.append(derivation)
        elif channel.on_head:
            referred.append(derivation)
    # An ear or an unknown reference shows the far fields too, so it is the last resort.
    return found + loose[:2] or referred[:1]


def suited(protocol: Protocol, channels: Sequence[Channel], lowpass: float) -> Protocol:
    """Give the protocol for the sensors and the band of a recording.

    Source waveforms are read as MEG is if they are from it, include SII, or bear no peak's name.
    """
    protocol, given = for_band(protocol, lowpass), {channel.name for channel in channels}
    is_source = are_dipoles(channels) and (
        channels[0].source == "meg"
        or bool(given & set(GENERATORS))
        or not given & {wave.name for wave in protocol.components}
    )
    if not (is_source or any(channel.site == "meg" for channel in channels)):
        return protocol
    has_eeg = any(find_derivations(channels, protocol.components[0], side) for side in SIDES)
    return for_meg(protocol, is_source or not has_eeg, lowpass)


def _rank(channel: Channel, places: Sequence[str]) -> int:
    ends = channel.ends
    return min((places.index(end) for end in ends if end in places), default=len(places))


def merge_derivations(derivations: list[Derivation]) -> list[Derivation]:
    """Keep one of each derivation, whichever way round it is."""
    kept: dict[frozenset, Derivation] = {}
    for derivation in derivations:
        kept.setdefault(frozenset(name for name, _ in derivation.weights), derivation)
    return list(kept.values())


def rebuild(wanted: Channel, channels: Sequence[Channel]) -> np.ndarray | None:
    """Give the weights with which some channels make another, if they can."""
    names = [channel.name for channel in channels]
    if wanted.name in names:
        return np.eye(len(names))[names.index(wanted.name)]
    active, _, reference = wanted.name.partition("-")
    if active in names and reference in names:
        return np.eye(len(names))[names.index(active)] - np.eye(len(names))[names.index(reference)]
    if wanted.electrode is None:
        return None
    every = (*channels, wanted)
    pairs = [_ends(channel) if channel.electrode else (channel.name, "") for channel in every]
    ends = np.array(sorted({end for pair in pairs for end in pair}))
    *known, target = [1.0 * (ends == plus) - (ends == minus) for plus, minus in pairs]
    weights = np.linalg.lstsq(np.transpose(known), target, rcond=None)[0]
    return weights.round(9) if np.allclose(weights @ known, target) else None
