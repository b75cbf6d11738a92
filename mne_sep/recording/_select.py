"""Tell the limbs of Epochs or averages by their labels, and choose one."""

import re
from collections.abc import Iterable
from typing import Any

import mne
import numpy as np

from .._log import warn
from ..protocols import PROTOCOLS, SIDES, Protocol, get_protocol, nerve_of, read_label, read_side
from ._alike import make_alike
from ._markers import ChoiceError, Markers, ask, match_event, only_one, prefer_limb
from ._spikes import LEAST_REPEATS
from ._sweeps import as_averages

#: What tells replications of one average apart in their comments.
_REPLICATION = re.compile(r"(?i)[\s_#(-]*(rep(lication|eat)?|run|trial|set)[\s_.#-]*\d+\)?\s*$")


def is_series(averages: list[mne.Evoked]) -> bool:
    """Tell whether averages follow each other in time, as a monitor's export has them."""
    return all(re.fullmatch(r"\d\d:\d\d:\d\d", str(evoked.comment)) for evoked in averages)


def replications(averages: list[mne.Evoked]) -> dict[str, list[mne.Evoked]]:
    """Group averages whose comments differ only by the number of a replication."""
    grouped: dict[str, list[mne.Evoked]] = {}
    for evoked in averages:
        comment = _REPLICATION.sub("", str(evoked.comment or ""))
        if read_label(comment)[0]:
            comment = re.sub(r"[\s_#(-]*\d+\)?$", "", comment)
        grouped.setdefault(comment, []).append(evoked)
    return grouped


def alike(averages: list[mne.Evoked], protocol: Protocol | None) -> list[mne.Evoked]:
    """Give one person's averages in one form."""
    numbered = {f"number {number}": evoked for number, evoked in enumerate(averages, 1)}
    return make_alike(numbered, "averages", protocol)


def _select_averages(
    averages: list[mne.Evoked], event: int | str | None, protocol: Protocol, side: str | None
) -> list[mne.Evoked]:
    """Choose by number or comment. A series in time is averaged, if none is chosen."""
    grouped, comments = replications(averages), [str(evoked.comment) for evoked in averages]
    if event is not None:
        if str(event) in grouped:
            return grouped[str(event)]
        if str(event) in comments:
            return [averages[comments.index(str(event))]]
        if str(event).isdigit() and 1 <= int(event) <= len(averages):
            return [averages[int(event) - 1]]
    elif len(averages) > 1 and is_series(averages):
        warn(
            f"This is the mean of {len(averages)} averages, which hides any change among them; "
            "follow them with track_sep (mne-sep monitor), or choose one with event (--event)."
        )
        mean = mne.combine_evoked(alike(averages, protocol), "equal")
        # Unknown counts do not add up to a few sweeps.
        if all(evoked.nave == 1 for evoked in averages):
            mean.nave = 1
        return [mean]
    elif len(keys := prefer_limb(list(grouped), protocol, side)) == 1:
        return grouped[keys[0]]
    listed = ", ".join(f"{number} ({text!r})" for number, text in enumerate(comments[:8], 1))
    listed += " ..." if len(averages) > 8 else ""
    start = f"There are {len(averages)} averages"
    remedy = "choose one by its number with event (--event)."
    raise ChoiceError(f"{start}: {listed}; {remedy}", f"{start}; {remedy}")


def conditions(epochs: mne.BaseEpochs) -> Markers:
    """Give the indices of the epochs of each condition that has any."""
    found = {name: np.flatnonzero(epochs.events[:, 2] == c) for name, c in epochs.event_id.items()}
    return {name: index for name, index in found.items() if len(index)}


def select_condition(
    inst: Any, event: int | str | None, protocol: Protocol, side: str | None
) -> Any:
    """Reduce a recording to one kind of stimulus. Averages come back as a list."""
    if isinstance(inst, mne.Evoked):
        return [inst]
    if averages := as_averages(inst):
        return alike(_select_averages(averages, event, protocol, side), protocol)
    if isinstance(inst, mne.io.BaseRaw):
        return inst
    if not isinstance(inst, mne.BaseEpochs):
        raise TypeError(f"Expected Raw, Epochs, Evoked or a path, got {type(inst).__name__}.")
    found = conditions(inst)
    if event is None and len(found) <= 1:
        return inst
    if event is None:
        keys = [key for key, index in found.items() if len(index) >= LEAST_REPEATS]
        key = only_one(found, prefer_limb(keys, protocol, side)) if keys else None
    else:
        by_code = {str(code): name for name, code in inst.event_id.items()}
        key = match_event(found, event) or match_event(found, by_code.get(str(event), event))
    if key is None:
        raise ask("No such condition of 10 or more epochs among", found, "check event (--event)")
    return inst[found[key]]


def limbs_named(
    labels: Iterable, stem: str, protocol: Protocol | None
) -> list[tuple[Protocol, str | None, Any]]:
    """Give the protocol, the side and the label of each limb that a recording's labels name.

    ``stem`` is the name of its file, which helps. ``protocol`` is the user's for all limbs.
    """
    found: list[tuple[Protocol, str | None, Any]] = []
    for label in labels:
        (nerve, side), named_side = read_label(str(label)), read_side(str(label))
        if protocol and nerve not in (None, nerve_of(protocol)) and protocol.name in PROTOCOLS:
            continue
        if protocol and named_side:
            found.append((protocol, named_side, label))
        elif protocol is None:
            joint = read_label(f"{label} {stem}")
            if not (nerve and side) and (nerve or named_side) and joint[0]:
                nerve, side = joint
            if nerve:
                found.append((get_protocol(nerve), side, label))
    if found:
        return found
    if protocol:
        return [(protocol, read_side(stem), None)]
    nerve, side = read_label(stem)
    return [(get_protocol(nerve), side, None)] if nerve else []


def names_other_limb(label: str, nerve: str, side: str | None) -> bool:
    """Tell whether a label names another nerve or side. An own protocol may be of any nerve."""
    is_other_nerve = nerve in PROTOCOLS and read_label(label)[0] not in (None, nerve)
    return is_other_nerve or (side is not None and read_side(label) not in (None, side))


def one_limbs_averages(
    averages: list[mne.Evoked], protocol: Protocol | None, side: str | None
) -> list[mne.Evoked]:
    """Keep the averages that name a limb, and refuse any mixture of limbs."""
    keys = set(prefer_limb([str(evoked.comment) for evoked in averages], protocol, side))
    if len({read_label(key) for key in keys}) > 1 or {*map(read_side, keys)} >= {*SIDES}:
        raise ValueError("The averages are of different limbs; give those of one, or its side.")
    return [evoked for evoked in averages if str(evoked.comment) in keys]


def one_limb(inst: Any, protocol: Protocol | None = None, side: str | None = None) -> Any:
    """Keep the condition that names the limb. Without one, say that conditions are pooled."""
    if isinstance(inst, mne.BaseEpochs) and len(found := conditions(inst)) > 1:
        keys = prefer_limb(list(found), protocol, side)
        if len(keys) < len(found):
            inst = inst[np.sort(np.concatenate([found[key] for key in keys]))]
        if len(keys) > 1:
            warn(
                f"The epochs hold {len(keys)} conditions, which are pooled; if they are different "
                "limbs or stimuli, choose one, as in epochs['left']."
            )
    elif (averages := as_averages(inst)) and len(averages) > 1:
        inst = one_limbs_averages(averages, protocol, side)
        keys = [str(evoked.comment) for evoked in inst]
        if all(map(_REPLICATION.search, keys)) and len(replications(inst)) > 1:
            warn("The averages are of several conditions, which are pooled; give those of one.")
        inst = alike(inst, protocol)
    return inst
