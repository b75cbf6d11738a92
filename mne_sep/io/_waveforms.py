"""The waveforms of a text table, taken as single sweeps or as averages."""

from collections import Counter, defaultdict
from datetime import datetime, timedelta
from itertools import compress
from pathlib import Path

import mne
import numpy as np

from .._log import Verbose, logger, verbose, warn
from ..protocols import parse_name
from ._labels import SWEEP, Label, split_label
from ._text import clock_times, naming
from ._traces import Trace, Traces, named_channel, read_traces, stem

#: Fewer waveforms than this cannot be tested as sweeps.
FEW = 10
_Columns = list[tuple[Trace, Label]]


def named_channels(labels: list[Label]) -> set[str]:
    """Give the derivations that the labels name. T1 to T20 count sweeps, and name none."""
    names = [label.channel for label in labels]
    if len({*names}) == len(names) >= FEW and len({*map(stem, names)}) == 1:
        return set()
    return {name for name in names if parse_name(name)[0]}


def _sort_out(pairs: _Columns, named: bool) -> tuple[_Columns, list[str]]:
    """Give the waveforms that are sweeps, and the condition of each.

    ``named`` tells whether their labels name a derivation.
    """
    names = [
        " ".join([label.limb, *(label.words if named else [stem(label.channel)])]).strip()
        for _, label in pairs
    ]
    counts = Counter(names)
    if len(counts) > max(len(names) / 2, 1) or (len(counts) == 1 and pairs[0][1].words):
        message = "The labels have words that are not understood; all are taken as sweeps alike."
        warn(message, pairs[0][0].label)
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
    labelled = [(trace, split_label(trace.label)) for trace in traces.waves]
    pairs = [(trace, label) for trace, label in labelled if not label.summary]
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
    %(text file)s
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
    with naming(path):
        return as_sweeps(read_traces(path, sfreq, sweeps), unit, tmin, ch_name)


def holds_averages(traces: Traces, ch_name: str | None) -> bool:
    """Tell whether a table's waveforms are averages, and not one channel's sweeps."""
    labels = [split_label(trace.label) for trace in traces.waves]
    if len(named_channels(labels)) > 1 or any(label.nave for label in labels if not label.summary):
        return True
    if any(SWEEP.search(trace.label) for trace in traces.waves):
        return False
    clocks = [label.clock for label in labels]
    if len(labels) >= FEW:  # several sweeps come in each second
        return all(clocks) and 2 * len(set(clocks)) >= len(clocks)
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


def _dates(first: str, clocks: list[str]) -> list[datetime]:
    """Give each time of day the date on which it is nearest to the one before.

    They start from the table's ``first``, so that all limbs agree on the day.
    """
    start, *stamps = (clock_times(clock)[0] for clock in (first, *clocks))
    seconds = [0, *((stamp - start).total_seconds() for stamp in stamps)]
    return [start + timedelta(seconds=own) for own in np.unwrap(seconds, period=86400)[1:]]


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
    first_clock = next((label.clock for _, label in columns if label.clock), "")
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
        clocks = [label.clock for _, label in next(iter(channels.values()))]
        dates = _dates(first_clock, clocks) if all(clocks) else []
        for index, average in enumerate(data):
            comment = " ".join(filter(None, (title, condition, f"replication {index + 1}")))
            nave = min(own[index][1].nave or 1 for own in channels.values())
            averages.append(mne.EvokedArray(average, info, start, comment, nave, verbose="error"))
            averages[-1].set_meas_date(dates[index] if dates else None)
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
    %(text file)s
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
        One for each replication, in V, with its limb and condition in ``comment``. A time of day
        in its label, as in ``Tib L 10:04:41``, is in ``info["meas_date"]``.

    Examples
    --------
    >>> import mne_sep
    >>> from pathlib import Path
    >>> rows = "".join(f"{ms};{ms % 7};{ms % 5}\n" for ms in range(50))
    >>> _ = Path("a.csv").write_text("Time (ms);C3-Fz 1 (uV);C3-Fz 2 (uV)\n" + rows)
    >>> [evoked.ch_names for evoked in mne_sep.read_averages("a.csv")]
    [['C3-Fz'], ['C3-Fz']]
    """
    with naming(path):
        return as_averages(read_traces(path, sfreq, None), unit, tmin, ch_name)
