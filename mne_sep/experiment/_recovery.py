"""Paired pulses: which trials are pairs, and how the response recovers after the first."""

import re
from dataclasses import dataclass, replace
from operator import attrgetter
from typing import Any

import mne
import numpy as np

from .. import recording
from .._log import Verbose, collect_notes, logger, verbose, warn
from ..peaks import Peaks
from ..prepare import check_size, cut_epochs
from ..protocols import Protocol, check_side, get_protocol, labelled, last_time, margin
from ..result import Records, Result, number, with_bounds
from ._conditions import Corrections, fit_pooled, peaks_of, settings_of
from ._design import FEWEST_TRIALS
from ._events import Event, Kinds, among_others, ask_which, joined, stimulus_events
from ._measure import BEYOND_LATE, measure
from ._trials import Cell, Layout
from ._within import difference

#: The shortest and the longest interval of a pair, in s, with some slack around 5 ms and 1 s.
_INTERVALS = (0.0035, 1.02)
#: Up to this interval in s, the second response rides on the first. Beyond it, two pulses may as
#: well be two trials.
_OVERLAP = 0.205
#: A second pulse comes sooner than this share of the time between trials.
_OF_A_PERIOD = 0.8
#: Intervals that are this close, in s, are the same one.
_SAME = 0.0015
#: A label that states its interval, as "paired 30 ms" or "ISI30" do.
_STATED = re.compile(r"(?i)(\d+(?:\.\d+)?)[\s_]*ms|(?:isi|paired|pair|pp)[\s_/=:-]*(\d+(?:\.\d+)?)")
#: Up to this share of the pairs may have lost the event of one pulse.
_STRAY = 0.1
#: What the epochs hold after the second response's window, in s.
_AFTER = 0.05


def _recurring(lags: np.ndarray, sfreq: float) -> list[np.ndarray]:
    """Give the indices of each lag that recurs often enough, the shortest first."""
    order, slack = np.argsort(lags, kind="stable"), max(_SAME * sfreq, 1)
    kinds = np.split(order, np.flatnonzero(np.diff(lags[order]) > slack) + 1)
    return [np.sort(k) for k in kinds if len(k) >= FEWEST_TRIALS and np.ptp(lags[k]) <= 2 * slack]


def _in_pairs(pulses: np.ndarray, sfreq: float) -> tuple[np.ndarray, np.ndarray]:
    """Give the pulses that start a trial, and the samples from each to its second, or 0."""
    pulses = pulses[np.diff(pulses, prepend=-np.inf) > _INTERVALS[0] * sfreq]
    gaps = np.diff(pulses)
    is_pair = gaps <= min(_OVERLAP * sfreq, _OF_A_PERIOD * np.percentile(gaps, 95))
    # A longer interval is a pair's only if it recurs, and is shorter than the gaps around it.
    around = np.minimum(np.append(np.inf, gaps[:-1]), np.append(gaps[1:], np.inf))
    longer = np.flatnonzero(gaps <= np.minimum(_INTERVALS[1] * sfreq, _OF_A_PERIOD * around))
    for same in _recurring(gaps[longer], sfreq):
        is_pair[longer[same]] = True
    first, lags, index = [], [], 0
    while index < len(pulses):
        paired = index < len(gaps) and is_pair[index]
        first.append(pulses[index])
        lags.append(gaps[index] if paired else 0)
        index += 2 if paired else 1
    return np.array(first), np.array(lags)


def _stated(kinds: Kinds, first: np.ndarray, sfreq: float) -> np.ndarray:
    """Give the samples to each second pulse that the labels state, or 0."""
    lags = np.zeros(len(first), int)
    for label, samples in kinds.items():
        match = _STATED.search(label)
        interval = float(match[1] or match[2]) / 1e3 if match else 0
        if _INTERVALS[0] < interval < _INTERVALS[1]:
            lags[np.isin(first, samples)] = round(interval * sfreq)
    return lags


def _kinds(lags: np.ndarray, sfreq: float) -> list[np.ndarray]:
    """Give the trials of each interval that recurs, after the single ones if there are enough."""
    singles, kept = np.flatnonzero(lags == 0), _recurring(lags, sfreq)
    pairs = [trials for trials in kept if lags[trials[0]]]
    if not pairs:
        raise ValueError(
            f"No interval of 5 ms to 1 s occurs in {FEWEST_TRIALS} or more pairs; use the "
            "unfiltered recording, or give each second pulse an event, or name events as in "
            "'paired 30 ms'."
        )
    if len(singles) < FEWEST_TRIALS and lags[pairs[0][0]] <= _OVERLAP * sfreq:
        raise ValueError(
            f"There are {len(singles)} single pulses, but up to 200 ms their response has to be "
            f"subtracted; record {FEWEST_TRIALS} or more among the pairs, or check event."
        )
    if lost := np.count_nonzero(lags) - sum(map(len, pairs)):
        warn(f"{lost} pairs are left out, since their interval is too rare or varies.")
    return [singles if len(singles) >= FEWEST_TRIALS else singles[:0], *pairs]


def find_pairs(
    stimulation: recording.Stimulation, protocol: Protocol, side: str | None, event: Event
) -> tuple[recording.Stimuli, list[np.ndarray]]:
    """Give the first pulses with their ``lags``, and which of them have each interval."""
    sfreq, kinds, is_sure = stimulation.sfreq, {}, True
    if event is None and stimulation.candidates()[1] == "artifact":
        pulses = stimulation.artifacts
    else:
        events = stimulus_events(stimulation, protocol, side, event, [])
        kinds, is_sure = events.kinds, events.named or events.seen
        pulses = joined(kinds)
    if len(pulses) < recording.LEAST_REPEATS:
        raise ValueError("No stimuli found; use an unfiltered recording, or add their events.")
    first, lags = _in_pairs(pulses, sfreq)
    stimuli = stimulation.stimuli(protocol, side, events=recording.as_events(first))
    starts = stimuli.events[:, 0]
    seen = stimulation.second_pulses(starts, _INTERVALS)
    lags = np.where(lags > 0, lags, _stated(kinds, first, sfreq) if seen is None else seen)
    # Without artifacts, a cue or a button press would pass for a single or a first pulse.
    firsts = {kind: np.intersect1d(own, first) for kind, own in kinds.items()}
    singles = [own for own in kinds.values() if np.isin(own, first[lags == 0]).mean() > _STRAY]
    if not is_sure and (singles[1:] or any(among_others(kind, firsts) for kind in kinds)):
        raise ask_which(kinds)
    # The second pulses are repaired as the first are, and so are no train of their own.
    every = np.sort(np.concatenate([starts, starts + lags]))
    apart = 2 * _SAME * sfreq
    others = [own[np.abs(own - recording.nearest(every, own)) > apart] for own in stimuli.others]
    others = [train for train in others if len(train) >= recording.LEAST_REPEATS]
    return replace(stimuli, others=others, lags=lags), _kinds(lags, sfreq)


@dataclass(frozen=True, repr=False, eq=False)
class Recovery(Result):
    """The result of :func:`measure_recovery`.

    Its plot shows the recovery curve and the responses that it comes from; it takes two axes, or
    one for the curve alone. Its table has a row for each interval and measure, and is saved as
    ``recovery.csv``.

    Attributes
    ----------
    intervals : ndarray, shape (n,)
        The times between the two pulses, in s.
    ratio : dict
        For each peak and for the size from peak to peak (``"N20-P25"``), the second response
        over that to a single pulse, of shape (n,).
    ratio_ci : dict
        Fieller's 95% intervals, of shape (n, 2).
    shift, shift_ci : dict
        How much later the second response is, in s, likewise. NaN where too little is left.
    first : Peaks
        The response to a single pulse, or without any to the first pulses of the pairs.
    second : list of Peaks
        That to the second pulse at each interval, less any single response and timed from
        that pulse.
    n_trials : ndarray, shape (n,)
        The pairs at each interval.
    n_single : int
        The single pulses.
    notes : list of str
        The warnings, and what is unusual.
    settings : dict
        What was chosen.
    """

    intervals: np.ndarray
    ratio: dict[str, np.ndarray]
    ratio_ci: dict[str, np.ndarray]
    shift: dict[str, np.ndarray]
    shift_ci: dict[str, np.ndarray]
    first: Peaks
    second: list[Peaks]
    n_trials: np.ndarray
    n_single: int
    notes: list[str]
    settings: dict[str, Any]

    def _summary(self) -> str:
        name = main_measure(self)
        pairs = zip(bounded_ratios(self, name), self.intervals, strict=True)
        ratios = ", ".join(
            f"{number(ratio, digits=2)} at {1e3 * time:.0f} ms" for ratio, time in pairs
        )
        return f"{called(self, name)} {ratios}"

    def _table(self) -> Records:
        return recovery_rows(self)


def main_measure(recovery: Recovery) -> str:
    """Name the size from peak to peak, or else the one peak."""
    return "-".join(recovery.first.pair or list(recovery.ratio)[:1])


def called(recovery: Recovery, measure: str) -> str:
    """Write a measure with the labels of its waves."""
    return labelled(measure, {name: peak.called for name, peak in recovery.first.items()})


def bounded_ratios(recovery: Recovery, measure: str) -> np.ndarray:
    """Give a measure's ratios, and NaN where the single response could be zero."""
    return np.where(np.isfinite(recovery.ratio_ci[measure][:, 0]), recovery.ratio[measure], np.nan)


def recovery_rows(recovery: Recovery) -> list[dict[str, Any]]:
    """Flatten a recovery for a table."""
    arrays = {k: getattr(recovery, k) for k in ("ratio", "ratio_ci", "shift", "shift_ci")}
    arrays["ratio"] = {name: bounded_ratios(recovery, name) for name in recovery.ratio}
    return [
        {"interval": float(interval), "component": name, "n_trials": int(recovery.n_trials[index])}
        | with_bounds({key: values[name][index].tolist() for key, values in arrays.items()})
        for index, interval in enumerate(recovery.intervals)
        for name in recovery.ratio
    ]


def _layout(kinds: list[np.ndarray], lags: list[int], count: int) -> Layout:
    """Make the single response the first condition, and each pair less it the others."""
    single, *paired = kinds
    if not len(single):  # the first response is over, and is the one to compare with
        seconds = [Cell(own, lag, pooled=False) for own, lag in zip(paired, lags, strict=True)]
        cells = [Cell(np.sort(np.concatenate(paired))), *seconds]
        return Layout(cells, np.eye(len(cells)), np.arange(count))
    cells, matrix = [Cell(single)], np.zeros((len(kinds), 2 * len(kinds) - 1))
    matrix[0, 0] = 1
    for index, (trials, lag) in enumerate(zip(paired, lags, strict=True), 1):
        matrix[index, len(cells) : len(cells) + 2] = 1, -1
        cells += [Cell(trials, lag, pooled=False), Cell(single, lag, pooled=False)]
    return Layout(cells, matrix, np.arange(count))


def _sweeps(
    raw: mne.io.BaseRaw, protocol: Protocol, side: str | None, event: Event
) -> tuple[recording.Sweeps, list[np.ndarray], np.ndarray]:
    """Give the clean sweeps, which of them are single and which of each interval, and those."""
    stimuli, kinds = find_pairs(recording.Stimulation(raw), protocol, side, event)
    assert stimuli.lags is not None
    lags = np.array([np.median(stimuli.lags[trials]) for trials in kinds[1:]])
    intervals = lags / raw.info["sfreq"]
    main = protocol.components[0]
    end = protocol.window[1] + margin(_AFTER, main)
    end = max(end, last_time(protocol) + BEYOND_LATE) if main.late else end
    span = (None, intervals.max() + end)
    check_size(raw, protocol, side, stimuli.events[:, 0], span=span)
    epochs, note = cut_epochs(raw, protocol, side, stimuli, span=span)
    if note:
        warn(note)
    has_singles = len(kinds[0]) > 0
    kinds = [np.flatnonzero(np.isin(epochs.selection, trials)) for trials in kinds]
    names = ["single", *(f"{1e3 * interval:.0f} ms" for interval in intervals)]
    for name, count in zip(names, map(len, kinds), strict=True):
        if count < FEWEST_TRIALS and (has_singles or name != "single"):
            raise ValueError(f"Too few trials are left ({name}: {count}); check BAD annotations.")
    return recording.get_sweeps(epochs, body=True, protocol=protocol), kinds, intervals


@verbose
def measure_recovery(
    raw: mne.io.BaseRaw,
    nerve: str | Protocol,
    *,
    side: str | None = None,
    event: Event = None,
    corrections: Corrections = None,
    verbose: Verbose = None,
) -> Recovery:
    """Measure the response to the second of two pulses, against that to a single one.

    Parameters
    ----------
    raw : mne.io.Raw
        An unfiltered recording with pairs of pulses that are 5 ms to 1 s apart. Intervals of up to
        200 ms need single pulses too. A second pulse is known by an event of its own, or by its
        artifact. Where there is neither, the first pulse's label can state the interval, as in
        ``"paired 30 ms"``.
    %(nerve)s
    %(side)s
    %(stimulus events)s
    corrections : dict | None
        Your own latencies for the single response, as for :meth:`Peaks.correct`.
    %(verbose)s

    Returns
    -------
    Recovery
        The ratio of the second response to the first, for each interval.

    Notes
    -----
    The artifact is measured on the single pulses, and repaired at every pulse. The second response
    rides on the later waves of the first, so the single response is subtracted. Both are then
    measured as :func:`measure_conditions` does, with the waveform of the single response. In a
    recording of sensory gating without single pulses, the first pulses take their place, and
    nothing is subtracted.

    Examples
    --------
    >>> import mne_sep
    >>> raw, _ = mne_sep.simulate_sep(n_stimuli=80, rate=2.3, amplitude=1e-4, pairs={0.03: 0.5})
    >>> recovery = mne_sep.measure_recovery(raw, "median")
    >>> recovery.ratio["N20-P25"].round(1)
    array([0.5])
    """
    recording.check_raw(raw)
    protocol = get_protocol(nerve)
    check_side(side)
    recording.check_sfreq(raw.info["sfreq"])
    with collect_notes() as notes:
        sweeps, kinds, intervals = _sweeps(raw, protocol, side, event)
        lags = np.round(intervals * sweeps.sfreq).astype(int).tolist()
        layout = _layout(kinds, lags, len(sweeps.data))
        reference = sweeps.some(layout.cells[0].trials)
        if not len(kinds[0]):  # what follows the second pulse is no part of the first response
            reference = replace(reference, period=min(reference.period, intervals[0]))
        response, pooled = fit_pooled(reference, protocol, side, corrections)
    counts = np.array([len(reference.data), *map(len, kinds[1:])])
    sides = [np.eye(len(kinds))[[index, 0]] for index in range(1, len(kinds))]
    measured = measure(response, pooled, sweeps, layout, first_only=True)
    effects = {
        name: [difference(measure, own, counts) for own in sides]
        for name, measure in measured.measures.items()
    }

    def gathered(key: str) -> dict[str, np.ndarray]:
        return {name: np.array([*map(attrgetter(key), own)]) for name, own in effects.items()}

    first, *second = (peaks_of(measured, pooled, k, int(n)) for k, n in enumerate(counts))
    recovery = Recovery(
        intervals=intervals,
        ratio=gathered("ratio"),
        ratio_ci=gathered("ratio_ci"),
        shift=gathered("shift"),
        shift_ci=gathered("shift_ci"),
        first=first,
        second=second,
        n_trials=counts[1:],
        n_single=len(kinds[0]),
        notes=notes + pooled.notes,
        settings=settings_of(response, pooled, measured),
    )
    logger.info("%s", recovery)
    return recovery
