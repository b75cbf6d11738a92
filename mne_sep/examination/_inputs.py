"""Sort one recording, or several, into limbs."""

import re
from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import mne
import numpy as np

from .._log import warn
from ..analysis import from_raw
from ..io import is_folder, read_recording
from ..protocols import (
    Protocol,
    limb_name,
    parse_limb,
    read_label,
    read_side,
)
from ..recording import (
    Stimulation,
    as_averages,
    conditions,
    join_epochs,
    limbs_named,
    make_alike,
    match_event,
    replications,
    select_condition,
)

_REMEDY = "give limbs, as in {1: 'median right'} (--limb 1=median:right)."
#: The parts of a file's name that count a person's runs, and the words that tell no person.
_RUN = re.compile(r"(?i)(?<![a-z])(run|rep(lication|eat)?|trial|avg|average)[\s_.#-]*\d+")
_IMPERSONAL = re.compile(r"(?i)arms?|legs?|nerve|s?seps?|raw|ave|epo|eeg")


class SeveralPeopleError(ValueError):
    """Files that were given as one person's may be of several."""


class Source(NamedTuple):
    """An open recording."""

    #: Its path, its key, or nothing.
    name: Any
    inst: Any
    is_file: bool = False
    #: What else tells its limb, such as BIDS metadata.
    limb: str = ""


class Part(NamedTuple):
    """The data of one limb. A label may name a nerve and leave the side to the data."""

    protocol: Protocol
    side: str | None
    inst: Any
    event: int | str | None
    #: Where the data is from.
    sources: tuple[Source, ...] = ()
    #: Whether it was cut into epochs here, with the delay applied.
    is_cut: bool = False


def person_in(name: str) -> str:
    """Take the limb and the run out of a file's name: ``p01_med_L_run2`` is of ``p01``."""
    words = re.findall(r"[^\s_.-]+[\s_.-]*", _RUN.sub("", name))

    def is_personal(word: str) -> bool:
        word = word.rstrip(" _.-")
        parts = re.findall(r"[A-Z]?[a-z]+|[A-Z]+|[^A-Za-z]", word)  # as in MedL
        return not (
            _IMPERSONAL.fullmatch(word) or all(read_label(p)[0] or read_side(p) for p in parts)
        )

    return "".join(filter(is_personal, words)).strip(" _.-")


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


def open_sources(given: Any, rate: float | None, options: dict[str, Any]) -> list[Source]:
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
        is_path = isinstance(item, str | Path)
        if is_path and is_folder(Path(item)):
            raise SeveralPeopleError("A folder holds several people; give it to examine_patients.")
        inst = read_recording(item, **options) if is_path else item
        opened.append(Source(name, open_limbs(inst, rate), is_path and name == str(item)))
    return opened


def _labelled(source: Source, protocol: Protocol | None) -> list[Part]:
    """Give the limbs that the labels name, helped by the name of the file.

    ``protocol`` is the user's for all of them. A source's name may be the limb itself.
    """
    name, inst = source.name, source.inst
    if isinstance(name, tuple) and isinstance(name[0], Protocol):
        return [Part(*parse_limb(name), inst, None)]
    named = limbs_named(labels_of(inst), source.limb or Path(str(name)).stem, protocol)
    return [Part(own, side, inst, label) for own, side, label in named]


def _assigned(sources: list[Source], key: int | str, limb: Any) -> list[Part]:
    """Find what a key of ``limbs`` means: a file, or an event."""
    protocol, side = parse_limb(limb)
    paths = [(Path(str(source.name)), source) for source in sources if source.name]
    files = [source for path, source in paths if str(key) in (str(path), path.name, path.stem)]
    if files:
        return [Part(protocol, side, source.inst, None, (source,)) for source in files]
    holders = [source for source in sources if holds_event(source.inst, key)]
    if holders or len(sources) == 1:
        return [Part(protocol, side, source.inst, key, (source,)) for source in holders or sources]
    raise ValueError(f"No recording is named {key!r} or has that event; check limbs (--limb).")


def _check_runs(parts: list[Part], limb: str) -> None:
    """Refuse files of one limb whose names differ in more than the number of a run."""
    paths = [Path(source.name) for part in parts for source in part.sources if source.is_file]
    names = {
        (path.absolute().parent, re.sub(r"[\W_]", "", _RUN.sub("", path.name))) for path in paths
    }
    if len(names) > 1:
        raise SeveralPeopleError(
            f"The limb '{limb}' is in {len(paths)} files, which may be of different people; give "
            "those to examine_patients, or name one person's runs alike but for run1, run2."
        )


def _joined(parts: list[Part], is_told: bool, delay: float | None) -> Part:
    """Join the runs of one limb. ``is_told`` says that the user has given each file this limb."""
    if len(parts) == 1:
        return parts[0]
    (protocol, side, *_), sources = parts[0], tuple(one for part in parts for one in part.sources)
    limb = limb_name(protocol.name, side)
    if not is_told:
        _check_runs(parts, limb)
    are_averages = {isinstance(part.inst, list) for part in parts}
    if len(are_averages) > 1 or len({type(part.inst) is Stimulation for part in parts}) > 1:
        raise ValueError(f"The runs of '{limb}' are of different kinds; give those of one kind.")
    if True not in are_averages and len({id(part.inst) for part in parts}) < len(parts):
        raise ValueError(f"The limb '{limb}' has several events; choose one with limbs (--limb).")
    warn(f"{len(parts)} recordings of '{limb}' are joined as one person's runs.")
    runs = {}
    for number, (_, _, inst, event, *_) in enumerate(parts, 1):
        if isinstance(inst, Stimulation):
            runs[f"run {number}"] = from_raw(inst, protocol, side, event, delay)[0]
        else:
            runs[f"run {number}"] = select_condition(inst, event, protocol, side)
    if True in are_averages:
        averages = [evoked.copy() for own in runs.values() for evoked in own]
        for average in averages:
            average.comment = "replication"
        return Part(protocol, side, averages, None, sources)
    joined = join_epochs([own.copy() for own in make_alike(runs, "recordings", protocol)])
    return Part(protocol, side, joined, None, sources, isinstance(parts[0].inst, Stimulation))


def sort_limbs(
    sources: list[Source], limbs: Any, delay: float | None, lenient: bool = False
) -> list[Part]:
    """Give the data of each limb. With ``lenient``, some recordings or limbs may match nothing."""
    parts: list[Part] = []
    if limbs is None or isinstance(limbs, Protocol):
        parts = [part._replace(sources=(one,)) for one in sources for part in _labelled(one, limbs)]
    elif isinstance(limbs, Mapping) and limbs:
        for key, limb in limbs.items():
            if not lenient or any(holds_event(source.inst, key) for source in sources):
                parts += _assigned(sources, key, limb)
    elif isinstance(limbs, list | tuple) and len(limbs) == len(sources):
        pairs = zip(limbs, sources, strict=True)
        parts = [Part(*parse_limb(limb), one.inst, None, (one,)) for limb, one in pairs]
    else:
        raise ValueError(f"limbs must map events or files to limbs; {_REMEDY}")
    for number, source in enumerate(sources, 1):
        if not any(part.inst is source.inst for part in parts) and not (lenient and parts):
            if isinstance(limbs, Mapping):
                raise ValueError(f"Recording {number} has none of the limbs; {_REMEDY}")
            raise ValueError(f"No label of recording {number} names a limb; {_REMEDY}")
    protocols = {part.protocol.name: part.protocol for part in parts}
    if any(part.protocol != protocols[part.protocol.name] for part in parts):
        raise ValueError("Two different protocols have one name; give each its own.")
    by_limb = defaultdict(list)
    for part in parts:
        by_limb[part.protocol.name, part.side].append(part)
    is_given = isinstance(limbs, Mapping | list | tuple)
    return [
        _joined(own, is_given and all(part.event is None for part in own), delay)
        for own in by_limb.values()
    ]
