"""Averages from a text table: a column for each channel or replication."""

from __future__ import annotations

from collections import defaultdict
from pathlib import Path

import mne

from .._log import Verbose, logger, verbose, warn
from ..protocols import parse_name
from ._labels import SWEEP, Label, split_label
from ._sweeps import FEW, named_channels
from ._traces import Trace, Traces, named_channel, read_traces

_Columns = list[tuple[Trace, Label]]


def holds_averages(traces: Traces, ch_name: str | None) -> bool:
    """Tell whether a table's waveforms are averages, and not one channel's sweeps."""
    labels = [split_label(trace.label) for trace in traces.waves]
    if len(named_channels(labels)) > 1 or any(label.nave for label in labels if not label.summary):
        return True
    if len(labels) >= FEW or any(SWEEP.search(trace.label) for trace in traces.waves):
        return False
    named = any(label.channel or label.numbered or label.limb for label in labels)
    return len(labels) == 1 or bool(ch_name) or named


def _replications(traces: Traces) -> _Columns:
    """Leave out the statistics of other columns, which would count their noise twice."""
    columns = [(trace, split_label(trace.label)) for trace in traces.waves]
    plain = [label for _, label in columns if not label.summary]

    def repeats(label: Label) -> bool:
        return any(label.limb in ("", o.limb) and label.channel in ("", o.channel) for o in plain)

    kept = [
        (trace, label)
        for trace, label in columns
        if not label.summary or (label.summary == "mean" and not repeats(label))
    ]
    if not kept:
        raise ValueError("The table holds no average, only their spread; check the export.")
    if left := len(columns) - len(kept):
        logger.info("%d columns are statistics of the others, and are left out", left)
    return kept


def _conditions(columns: _Columns) -> dict[str, _Columns]:
    """Group the columns by limb, and by the words in which those of one channel differ."""
    grouped: dict[str, _Columns] = defaultdict(list)
    ignored = []
    for trace, label in columns:
        alike = [{*text.words} for _, text in columns if text[:2] == label[:2]]
        shared = set.intersection(*alike)
        own = [word for word in label.words if word not in shared]
        grouped[" ".join([label.limb, *own]).strip()].append((trace, label))
        ignored += [trace] if shared else []
    if ignored:
        warn(
            f"{', '.join(trace.place for trace in ignored[:6])}: the label has words besides limb, "
            "derivation, replication and unit, which are ignored.",
            ignored[0].label,
        )
    return grouped


def as_averages(
    traces: Traces, unit: str | None, tmin: float | None, ch_name: str | None
) -> list[mne.Evoked]:
    """Sort the waveforms into limbs and conditions, channels and replications."""
    columns, averages = _replications(traces), []
    names = {label.channel for _, label in columns}
    given = None
    if len(names) == 1 and not parse_name(min(names))[0]:
        given = ch_name or named_channel(traces.header)
    title = "" if any(label.limb for _, label in columns) else traces.limb
    for condition, own in _conditions(columns).items():
        channels: dict[str, _Columns] = defaultdict(list)
        for trace, label in own:
            channels[given or label.channel or "SEP"].append((trace, label))
        counts = {name: len(replications) for name, replications in channels.items()}
        if len(set(counts.values())) > 1:
            most, fewest = max(counts, key=counts.__getitem__), min(counts, key=counts.__getitem__)
            raise ValueError(
                f"Channel {most} has {counts[most]} replications and {fewest} has "
                f"{counts[fewest]}; export as many of each, and name their columns alike."
            )
        # All replications get one time axis, since they are compared sample by sample.
        waves = [trace for replications in channels.values() for trace, _ in replications]
        data, sfreq, start = traces.in_volts(waves, unit, tmin)
        info = mne.create_info(list(channels), sfreq, "eeg")
        data = data.reshape(len(channels), -1, data.shape[1]).swapaxes(0, 1)
        for index, average in enumerate(data):
            comment = " ".join(filter(None, (title, condition, f"replication {index + 1}")))
            nave = min(own[index][1].nave or 1 for own in channels.values())
            averages.append(mne.EvokedArray(average, info, start, comment, nave, verbose="error"))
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
    name, or numbered as in ``C3'-Fz rep 2``, are replications. A label, or a row above it,
    may name the limb, as in ``Median L C4'-Fz``. Columns of one channel whose labels differ in
    other words are kept apart, as conditions. What is not understood is named in a warning.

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
    %(verbose)s

    Returns
    -------
    list of mne.Evoked
        One for each replication, in V, with its limb and condition in ``comment``.

    Examples
    --------
    >>> import mne_sep
    >>> from pathlib import Path
    >>> rows = "".join(f"{ms};{ms % 7};{ms % 5}\n" for ms in range(50))
    >>> _ = Path("a.csv").write_text("Time (ms);C3-Fz 1 (uV);C3-Fz 2 (uV)\n" + rows)
    >>> [evoked.ch_names for evoked in mne_sep.read_averages("a.csv")]
    [['C3-Fz'], ['C3-Fz']]
    """
    return as_averages(read_traces(path, sfreq, None), unit, tmin, ch_name)
