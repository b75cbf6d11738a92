"""Sort one recording, or several, into limbs."""

from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import mne
import numpy as np

from ..io import read_recording
from ..protocols import Protocol, get_protocol, limb_name, parse_limb, read_label, read_side
from ..recording import (
    Stimulation,
    as_averages,
    conditions,
    match_event,
    replications,
    select_condition,
)

_REMEDY = "give limbs, as in {1: 'median right'} (--limb 1=median:right)."


class Part(NamedTuple):
    """The data of one limb. A label may name a nerve and leave the side to the data."""

    protocol: Protocol
    side: str | None
    inst: Any
    event: int | str | None


def open_limbs(inst: Any, rate: float | None) -> Any:
    """Read the stimuli of a recording, once for all its limbs."""
    if isinstance(inst, mne.io.BaseRaw):
        return Stimulation(inst, rate)
    if not (isinstance(inst, mne.BaseEpochs) or as_averages(inst)):
        raise TypeError(f"Expected Raw, Epochs, Evoked or a path, got {type(inst).__name__}.")
    return as_averages(inst) or inst


def labels_of(inst: Any) -> list:
    """List the repeated events, the conditions or the averages' comments."""
    if isinstance(inst, Stimulation):
        return inst.labels
    return list(replications(inst) if isinstance(inst, list) else conditions(inst))


def holds_event(inst: Any, event: int | str) -> bool:
    """Tell whether a recording has an event."""
    known = labels_of(inst)
    if isinstance(inst, Stimulation):
        known = known or list(inst.candidates()[0])
    elif isinstance(inst, list):
        known += [evoked.comment for evoked in inst]
    else:
        known += np.unique(inst.events[:, 2]).tolist()
    return match_event(dict.fromkeys(known, np.empty(0)), event) is not None


def _sources(given: Any, rate: float | None, options: dict[str, Any]) -> list[tuple[Any, Any]]:
    """Open each recording. Its name is its key or its path, if it has one."""
    named: list[tuple[Any, Any]]
    if isinstance(given, Mapping):
        named = [(key if isinstance(key, tuple) else str(key), item) for key, item in given.items()]
    else:
        several = isinstance(given, list | tuple) and not as_averages(given)
        items = given if several else [given]
        named = [(str(item) if isinstance(item, str | Path) else "", item) for item in items]
    if not named:
        raise ValueError("There is no recording to examine; give one or more.")
    opened = []
    for name, item in named:
        inst = read_recording(item, **options) if isinstance(item, str | Path) else item
        opened.append((name, open_limbs(inst, rate)))
    return opened


def _labelled(name: str | tuple, inst: Any, protocol: Protocol | None) -> list[Part]:
    """Give the limbs that the labels name, helped by the name of the file.

    ``protocol`` is the user's for all of them. A ``name`` may be the limb itself.
    """
    if isinstance(name, tuple) and isinstance(name[0], Protocol):
        return [Part(*parse_limb(name), inst, None)]
    stem, parts = Path(str(name)).stem, []
    for label in labels_of(inst):
        (nerve, side), named_side = read_label(str(label)), read_side(str(label))
        if protocol and named_side:
            parts.append(Part(protocol, named_side, inst, label))
        elif protocol is None:
            joint = read_label(f"{label} {stem}")
            if not (nerve and side) and (nerve or named_side) and joint[0]:
                nerve, side = joint
            if nerve:
                parts.append(Part(get_protocol(nerve), side, inst, label))
    if parts:
        return parts
    if protocol:
        return [Part(protocol, read_side(stem), inst, None)]
    nerve, side = read_label(stem)
    return [Part(get_protocol(nerve), side, inst, None)] if nerve else []


def _assigned(sources: list[tuple[str, Any]], key: int | str, limb: Any) -> list[Part]:
    """Find what a key of ``limbs`` means: a file, or an event."""
    protocol, side = parse_limb(limb)
    paths = [(Path(str(name)), inst) for name, inst in sources if name]
    files = [inst for path, inst in paths if str(key) in (str(path), path.name, path.stem)]
    if files:
        return [Part(protocol, side, inst, None) for inst in files]
    holders = [inst for _, inst in sources if holds_event(inst, key)]
    if holders or len(sources) == 1:
        return [Part(protocol, side, inst, key) for inst in holders or [sources[0][1]]]
    raise ValueError(f"No recording is named {key!r} or has that event; check limbs (--limb).")


def _joined(parts: list[Part]) -> Part:
    """Join the replications of one limb that came in several files."""
    if len(parts) == 1:
        return parts[0]
    if not all(isinstance(part.inst, list) for part in parts):
        limb = limb_name(parts[0].protocol.name, parts[0].side)
        raise ValueError(
            f"The limb '{limb}' occurs {len(parts)} times; name "
            "each file's limb, as in {'a.edf': 'median right'} (--limb a.edf=median:right), or "
            "join its runs first."
        )
    chosen = [select_condition(part.inst, part.event, part.protocol, part.side) for part in parts]
    averages = [evoked.copy() for own in chosen for evoked in own]
    for average in averages:
        average.comment = "replication"
    return parts[0]._replace(inst=averages, event=None)


def sort_limbs(given: Any, limbs: Any, rate: float | None, options: dict[str, Any]) -> list[Part]:
    """Give the data of each limb."""
    sources = _sources(given, rate, options)
    parts: list[Part] = []
    if limbs is None or isinstance(limbs, Protocol):
        for number, (name, inst) in enumerate(sources, 1):
            if not (found := _labelled(name, inst, limbs)):
                raise ValueError(f"No label of recording {number} names a limb; {_REMEDY}")
            parts += found
    elif isinstance(limbs, Mapping) and limbs:
        for key, limb in limbs.items():
            parts += _assigned(sources, key, limb)
        for number, (_, inst) in enumerate(sources, 1):
            if not any(part.inst is inst for part in parts):
                raise ValueError(f"Recording {number} has none of the limbs; {_REMEDY}")
    elif isinstance(limbs, list | tuple) and len(limbs) == len(sources):
        pairs = zip(limbs, sources, strict=True)
        parts = [Part(*parse_limb(limb), inst, None) for limb, (_, inst) in pairs]
    else:
        raise ValueError(f"limbs must map events or files to limbs; {_REMEDY}")
    protocols = {part.protocol.name: part.protocol for part in parts}
    if any(part.protocol != protocols[part.protocol.name] for part in parts):
        raise ValueError("Two different protocols have one name; give each its own.")
    by_limb = defaultdict(list)
    for part in parts:
        by_limb[part.protocol.name, part.side].append(part)
    return [*map(_joined, by_limb.values())]
