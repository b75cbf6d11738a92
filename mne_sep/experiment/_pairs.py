"""Tell single from paired pulses, by their events, their artifacts or their labels."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from .._log import warn
from ..protocols import Protocol
from ..recording import LEAST_REPEATS, Stimulation, Stimuli, as_events, nearest
from ._design import FEWEST_TRIALS, of_limb

#: The shortest and the longest interval of a pair, in s, with some slack around 5 and 200 ms.
_INTERVALS = (0.0035, 0.205)
#: A second pulse comes sooner than this share of the time between trials.
_OF_A_PERIOD = 0.8
#: Intervals that are this close, in s, are the same one.
_SAME = 0.0015
#: A label that states its interval, as "paired 30 ms" or "ISI30" do.
_STATED = re.compile(r"(?i)(\d+(?:\.\d+)?)[\s_]*ms|(?:isi|paired|pair|pp)[\s_/=:-]*(\d+(?:\.\d+)?)")


def _in_pairs(pulses: np.ndarray, sfreq: float) -> tuple[np.ndarray, np.ndarray]:
    """Give the pulses that start a trial, and the samples from each to its second, or 0."""
    pulses = pulses[np.diff(pulses, prepend=-np.inf) > _INTERVALS[0] * sfreq]
    gaps = np.diff(pulses)
    longest = min(_INTERVALS[1] * sfreq, _OF_A_PERIOD * np.percentile(gaps, 95))
    first, lags, index = [], [], 0
    while index < len(pulses):
        paired = index < len(gaps) and gaps[index] <= longest
        first.append(pulses[index])
        lags.append(gaps[index] if paired else 0)
        index += 2 if paired else 1
    return np.array(first), np.array(lags)


def _stated(kinds: dict[str, np.ndarray], first: np.ndarray, sfreq: float) -> np.ndarray:
    """Give the samples to each second pulse that the labels state, or 0."""
    lags = np.zeros(len(first), int)
    for label, samples in kinds.items():
        match = _STATED.search(label)
        interval = float(match[1] or match[2]) / 1e3 if match else 0
        if _INTERVALS[0] < interval < _INTERVALS[1]:
            lags[np.isin(first, samples)] = round(interval * sfreq)
    return lags


def _kinds(lags: np.ndarray, sfreq: float) -> list[np.ndarray]:
    """Give the trials of each interval that recurs, the single ones first."""
    order = np.argsort(lags, kind="stable")
    slack = max(_SAME * sfreq, 1)
    kinds = np.split(order, np.flatnonzero(np.diff(lags[order]) > slack) + 1)
    if np.sum(lags == 0) < FEWEST_TRIALS:
        raise ValueError(
            f"There are {np.sum(lags == 0)} single pulses, but their response has to be "
            f"subtracted; record {FEWEST_TRIALS} or more among the pairs."
        )
    kept = [k for k in kinds if len(k) >= FEWEST_TRIALS and np.ptp(lags[k]) <= 2 * slack]
    if len(kept) < 2:
        raise ValueError(
            f"No interval of 5-200 ms occurs in {FEWEST_TRIALS} or more pairs; use the unfiltered "
            "recording, or give each second pulse an event, or name events as in 'paired 30 ms'."
        )
    if lost := len(lags) - sum(map(len, kept)):
        warn(f"{lost} pairs are left out, since their interval is too rare or varies.")
    return [np.sort(trials) for trials in kept]


def find_pairs(
    stimulation: Stimulation, protocol: Protocol, side: str | None
) -> tuple[Stimuli, list[np.ndarray]]:
    """Give the first pulses with their ``lags``, and which of them have each interval."""
    sfreq, kinds = stimulation.sfreq, {}
    if stimulation.candidates()[1] == "artifact":
        pulses = stimulation.artifacts
    else:
        kinds = {str(key): samples for key, samples in stimulation.every_kind([]).items()}
        kinds = {key: kinds[key] for key in of_limb(list(kinds), protocol, side)}
        pulses = np.unique(np.concatenate(list(kinds.values())))
    if len(pulses) < LEAST_REPEATS:
        raise ValueError("No stimuli found; use an unfiltered recording, or add their events.")
    first, lags = _in_pairs(pulses, sfreq)
    stimuli = stimulation.stimuli(protocol, side, events=as_events(first))
    starts = stimuli.events[:, 0]
    seen = stimulation.second_pulses(starts, _INTERVALS)
    lags = np.where(lags > 0, lags, _stated(kinds, first, sfreq) if seen is None else seen)
    # The second pulses are repaired as the first are, and so are no train of their own.
    every = np.sort(np.concatenate([starts, starts + lags]))
    apart = 2 * _SAME * sfreq
    others = [train[np.abs(train - nearest(every, train)) > apart] for train in stimuli.others]
    others = [train for train in others if len(train) >= LEAST_REPEATS]
    return replace(stimuli, others=others, lags=lags), _kinds(lags, sfreq)
