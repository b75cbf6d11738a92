"""Averages from a text table: a column for each channel or replication."""

from __future__ import annotations

import re
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import mne
import numpy as np

from .._electrodes import parse_name
from .._log import Verbose, logger, verbose
from ..protocols import read_label
from ._sweeps import SUMMARY, SWEEP, Traces, named_channel, read_traces

_UNIT = re.compile(
    r"(?i)[\s_,]*[(\[]\s*(micro|milli|nano|[umn])?v(olts?)?\s*[)\]]|[\s_/,]+(in )?[umn]V\b"
)
_NUMBERED = r"(rep(lication|licate|eat)?|run|average|avg|set|trace|trial)[\s_.#-]*(\d+|[AB]\b)"
_REPLICATION = re.compile(rf"(?i)[\s_#(:-]*(?<![a-z]){_NUMBERED}\)?[\s_:-]*")
_COUNTER = re.compile(r"[\s_#.]+\(?\d+\)?$|\(\d+\)$")
_MEAN = re.compile(r"(?i)[\s_(-]+(grand[\s_]*)?(mean|average|avg)\)?$")
_LIMB = re.compile(
    r"(?i)\b((left|right|[LR])[\s_]+)?(med|uln|tib|finger)[a-z]*\.?(?(1)|[\s_]+(left|right|[LR])(?![a-z]))[\s_:/-]*"
)
#: Fewer waveforms than this cannot be tested as sweeps.
_FEW = 10


class _Label(NamedTuple):
    channel: str
    limb: str
    numbered: bool
    is_mean: bool


def _read_label(label: str) -> _Label:
    """Split a column's label, such as ``Med L C4'-Fz rep 2 (uV)``."""
    text, limb = _UNIT.sub("", label).strip(), ""
    if found := _LIMB.search(text):
        limb, text = " ".join(filter(None, read_label(found[0]))), _LIMB.sub("", text)
    text, count = _REPLICATION.subn(" ", text)
    is_mean = bool(SUMMARY.match(text) or _MEAN.search(text))
    text = "" if SUMMARY.match(text) else _MEAN.sub("", text).strip()
    bare = _COUNTER.sub("", text)
    # "Erb 1" is an electrode, and "C3-Fz 1" the first replication.
    if bare != text and parse_name(bare)[0] and parse_name(text)[0] in (None, parse_name(bare)[0]):
        text, count = bare, 1
    return _Label("" if text.isdigit() else text, limb, bool(count), is_mean)


def holds_averages(traces: Traces, ch_name: str | None) -> bool:
    """Tell whether a table's waveforms are averages, and not one channel's sweeps."""
    labels = [_read_label(label) for label in traces.labels]
    if len({one.channel for one in labels if parse_name(one.channel)[0]}) > 1:
        return True
    if len(labels) >= _FEW or any(map(SWEEP.search, traces.labels)):
        return False
    return len(labels) == 1 or bool(ch_name) or any(one.channel or one.numbered for one in labels)


def as_averages(
    traces: Traces, unit: str | None, tmin: float | None, ch_name: str | None
) -> list[mne.Evoked]:
    """Sort the waveforms into limbs, channels and replications."""
    labels = [_read_label(label) for label in traces.labels]
    known = any(parse_name(one.channel)[0] for one in labels)
    limbs: dict[str, dict[str, list[np.ndarray]]] = defaultdict(lambda: defaultdict(list))
    for row, text, label in zip(traces.values, traces.labels, labels, strict=True):
        # The mean of replications would count their noise twice.
        if label.is_mean and any(one[:2] == label[:2] and not one.is_mean for one in labels):
            continue
        sfreq, scale = traces.settle(unit, text)
        name = label.channel
        if not known and len({one.channel for one in labels}) == 1:
            name = ch_name or named_channel(traces.header) or name
        limbs[label.limb][name or "SEP"].append(scale * row)
    title = next(filter(all, map(read_label, traces.header.splitlines())), ())
    averages = []
    for limb, channels in limbs.items():
        counts = {name: len(rows) for name, rows in channels.items()}
        if len(set(counts.values())) > 1:
            most, fewest = max(counts, key=counts.__getitem__), min(counts, key=counts.__getitem__)
            raise ValueError(
                f"Channel {most} has {counts[most]} replications and {fewest} has "
                f"{counts[fewest]}; "
                "export as many of each, and name their columns alike."
            )
        info = mne.create_info(list(channels), sfreq, "eeg")
        for number, rows in enumerate(zip(*channels.values(), strict=True), 1):
            comment = f"{limb or ' '.join(filter(None, title))} replication {number}".strip()
            start = traces.start if tmin is None else tmin
            averages.append(mne.EvokedArray(np.array(rows), info, start, comment, verbose="error"))
    logger.info("Read %d averages of %s", len(averages), ", ".join(averages[0].ch_names))
    return averages


@verbose
def read_averages(
    path: str | Path,
    *,
    sfreq: float | None = None,
    unit: str | None = None,
    tmin: float | None = None,
    ch_name: str | None = None,
    verbose: Verbose = None,
) -> list[mne.Evoked]:
    r"""Read averages from a table with a column for each channel or replication.

    The table may be saved in any way that :func:`read_sweeps` understands. Columns of one
    name, or numbered as in ``C3'-Fz rep 2``, are replications. A label may start with its
    limb, as in ``Median L C4'-Fz``.

    Parameters
    ----------
    path : path-like
        The file, of at most 500 MB.
    sfreq : float | None
        The sampling rate in Hz, if the file has neither times nor a line that gives it.
    unit : str | None
        ``"V"``, ``"mV"``, ``"uV"`` or ``"nV"``, if the header does not say.
    tmin : float | None
        The time of the first sample, in s. None takes the file's, or else 0.
    ch_name : str | None
        The derivation, where the columns do not name one.
    verbose : bool | str | int | None
        The log level, as in MNE.

    Returns
    -------
    list of mne.Evoked
        One for each replication, in V, with its limb in ``comment`` where the file names it.

    Examples
    --------
    >>> import mne_sep
    >>> from pathlib import Path
    >>> rows = "".join(f"{ms};{ms % 7};{ms % 5}\n" for ms in range(50))
    >>> _ = Path("a.csv").write_text("Time (ms);C3-Fz 1 (uV);C3-Fz 2 (uV)\n" + rows)
    >>> [one.ch_names for one in mne_sep.read_averages("a.csv")]
    [['C3-Fz'], ['C3-Fz']]
    """
    return as_averages(read_traces(path, sfreq, None), unit, tmin, ch_name)
