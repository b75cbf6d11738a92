"""Single sweeps from a text table."""

from __future__ import annotations

from collections import Counter
from itertools import compress
from pathlib import Path

import mne
import numpy as np

from .._log import Verbose, logger, verbose, warn
from ..protocols import parse_name
from ._labels import Label, split_label
from ._traces import Trace, Traces, named_channel, read_traces, stem

#: Fewer waveforms than this cannot be tested as sweeps.
FEW = 10
_Pairs = list[tuple[Trace, Label]]


def named_channels(labels: list[Label]) -> set[str]:
    """Give the derivations that the labels name. T1 to T20 count sweeps, and name none."""
    names = [label.channel for label in labels]
    if len({*names}) == len(names) >= FEW and len({*map(stem, names)}) == 1:
        return set()
    return {name for name in names if parse_name(name)[0]}


def _sort_out(pairs: _Pairs, named: bool) -> tuple[_Pairs, list[str]]:
    """Give the waveforms that are sweeps, and the condition of each.

    ``named`` tells whether their labels name a derivation.
    """
    names = [
        " ".join([label.limb, *(label.words if named else [stem(label.channel)])]).strip()
        for _, label in pairs
    ]
    counts = Counter(names)
    if len(counts) > max(len(names) / 2, 1) or (len(counts) == 1 and pairs[0][1].words):
        warn(
            "The labels have words that are not understood; all waveforms are taken as sweeps "
            "alike.",
            pairs[0][0].label,
        )
        return pairs, [""] * len(names)
    kept = [counts[name] > 1 or len(names) == 1 for name in names]
    if alone := [trace for (trace, _), keep in zip(pairs, kept, strict=True) if not keep]:
        places = ", ".join(trace.place for trace in alone[:6])
        warn(f"Left out, since the label is unlike the sweeps': {places}.", alone[0].label)
    return list(compress(pairs, kept)), list(compress(names, kept))


def as_sweeps(
    traces: Traces, unit: str | None, tmin: float | None, ch_name: str | None
) -> mne.EpochsArray:
    """Take the waveforms as one channel's sweeps. Labels that differ make conditions."""
    pairs = [
        (trace, label) for trace in traces.waves if not (label := split_label(trace.label)).summary
    ]
    if not pairs:
        raise ValueError("The table holds an average and no sweeps; read it with read_averages.")
    labels = [label for _, label in pairs]
    if len(channels := named_channels(labels)) > 1:
        raise ValueError(
            f"The table holds several channels ({', '.join(sorted(channels)[:4])}); save each "
            "one's sweeps in its own file, or read averages with read_averages."
        )
    pairs, names = _sort_out(pairs, bool(channels))
    data, sfreq, start = traces.in_volts([trace for trace, _ in pairs], unit, tmin)
    ch_name = ch_name or named_channel(traces.header) or min(channels, default="SEP")
    info = mne.create_info([ch_name], sfreq, "eeg")
    codes = {name or "unlabelled": code for code, name in enumerate(dict.fromkeys(names), 1)}
    events = np.array([[k, 0, codes[name or "unlabelled"]] for k, name in enumerate(names)])
    logger.info("Read %d sweeps at %g Hz", len(data), sfreq)
    if len(codes) == 1:
        codes = {pairs[0][1].limb or traces.limb or "1": 1}
    return mne.EpochsArray(data[:, None], info, events, start, codes, verbose="error")


@verbose
def read_sweeps(
    path: str | Path,
    *,
    sfreq: float | None = None,
    unit: str | None = None,
    tmin: float | None = None,
    ch_name: str | None = None,
    sweeps: str | None = None,
    verbose: Verbose = None,
) -> mne.EpochsArray:
    """Read one channel's sweeps from a CSV, TSV or whitespace table.

    Title lines, a header, a time column or row, empty rows, semicolons with decimal
    commas, and the usual encodings are all understood. What the file leaves open is
    asked for, by the name of the argument.

    Parameters
    ----------
    path : path-like
        The file, of at most 500 MB.
    sfreq : float | None
        The sampling rate in Hz, if the file has neither times nor a line that gives it.
    unit : str | None
        ``"V"``, ``"mV"``, ``"uV"`` or ``"nV"``, if the header does not say.
    tmin : float | None
        The time of the first sample, in s. None takes the file's; without times, a
        sweep starts at its stimulus.
    ch_name : str | None
        The derivation, such as ``"C3'-Fz"``, which decides the polarity of the peaks.
        None takes the one that the header names, or else ``"SEP"``.
    sweeps : str | None
        ``"rows"`` or ``"columns"``. None tells from the labels, the times, or the
        direction in which the values are smooth.
    %(verbose)s

    Returns
    -------
    mne.EpochsArray
        The sweeps, in V. A column or row labelled as their mean is left out. Labels that name
        different limbs or conditions become the ``event_id``.

    Examples
    --------
    >>> import mne_sep
    >>> import numpy as np
    >>> np.savetxt("a.txt", np.random.default_rng(0).normal(size=(20, 200)))
    >>> len(mne_sep.read_sweeps("a.txt", sfreq=2000, unit="uV", sweeps="rows"))
    20
    """
    return as_sweeps(read_traces(path, sfreq, sweeps), unit, tmin, ch_name)
