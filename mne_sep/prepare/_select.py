"""Choose one condition of Epochs, or one of several averages."""

from __future__ import annotations

import re
from typing import Any

import mne
import numpy as np

from .._log import warn
from ._stimuli import choose_event, list_events


def _one_average(
    averages: list[mne.Evoked], event: int | str | None, hints: tuple[str, ...]
) -> mne.Evoked:
    """Choose by number or comment. A series in time is averaged, if none is chosen."""
    comments = [str(one.comment) for one in averages]
    if event is not None:
        if str(event) in comments:
            return averages[comments.index(str(event))]
        if str(event).isdigit() and 1 <= int(event) <= len(averages):
            return averages[int(event) - 1]
    elif len(averages) > 1 and all(re.fullmatch(r"\d\d:\d\d:\d\d", text) for text in comments):
        warn(
            f"This is the mean of {len(averages)} averages, which hides any change among them; "
            "follow them with track_sep (mne-sep monitor), or choose one with event (--event)."
        )
        return mne.combine_evoked(averages, "equal")
    else:
        kept = averages
        for hint in hints:
            kept = [one for one in kept if re.search(hint, str(one.comment), re.I)] or kept
        if len(kept) == 1:
            return kept[0]
    listed = ", ".join(f"{number} ({text!r})" for number, text in enumerate(comments[:8], 1))
    raise ValueError(
        f"There are {len(averages)} averages: {listed}{' ...' * (len(averages) > 8)}; choose one "
        "by its number with event (--event)."
    )


def select_condition(inst: Any, event: int | str | None, hints: tuple[str, ...]) -> Any:
    """Reduce a recording to one kind of stimulus. Continuous data is passed through."""
    if isinstance(inst, list | tuple) and inst and all(isinstance(e, mne.Evoked) for e in inst):
        return _one_average(list(inst), event, hints)
    if isinstance(inst, mne.io.BaseRaw | mne.Evoked):
        return inst
    if not isinstance(inst, mne.BaseEpochs):
        raise TypeError(f"Expected Raw, Epochs, Evoked or a path, got {type(inst).__name__}.")
    if len(inst.event_id) == 1 and event is None:
        return inst
    codes = inst.events[:, 2]
    found: dict[int | str, np.ndarray] = {
        name: np.flatnonzero(codes == code) for name, code in inst.event_id.items()
    }
    by_code = {str(code): name for name, code in inst.event_id.items()}
    if event is not None and event not in found:
        event = by_code.get(str(event), event)
    key = choose_event(found, event, hints)
    if key is None:
        raise ValueError(
            f"No such condition of 10 or more epochs; choose from: {list_events(found)}."
        )
    return inst[found[key]]
