"""The published peak finders as estimators. Arrays only."""

from dataclasses import replace

import numpy as np

from .._log import logger
from ..model import Estimate, Measurement
from ..protocols import Component
from ..recording import Sweeps
from ._vedala import low_pass, remove_rhythms, screen, walsh_peaks

#: The paper's number of trials, which AMUSE takes as its channels.
GROUP = 10
#: The paper's sweep, how long an artifact's tail lasts, and the baseline, in s.
_SWEEP, _TAIL, _BASELINE = 0.1, 0.01, 0.03
#: The published methods have no rule for the first wave, so get this many widths around it.
_REACH = 3.5


def around(group: tuple[Component, ...], latency: float) -> tuple[Component, ...]:
    """Narrow a group's windows to where its first peak is known to be."""
    start, stop = latency + _REACH * group[0].width * np.array([-1, 1])
    lags = [component.lag or (0, 0) for component in group]
    return tuple(
        replace(component, window=(max(start + lag[0], component.window[0]), stop + lag[1]))
        for component, lag in zip(group, lags, strict=True)
    )


def after_artifact(sweeps: Sweeps, group: tuple[Component, ...] = ()) -> slice:
    """Give the paper's 100 ms sweep, or more for later waves, without the artifacts at its ends."""
    ends = [component.window[1] + component.width for component in group]
    stop = min(sweeps.limit, max([_SWEEP, *ends]))
    index = np.flatnonzero((sweeps.times > sweeps.pulse.stop) & (sweeps.times <= stop))
    if len(index) < 2 * GROUP:
        raise ValueError(
            f"Only {len(index)} samples follow the artifact, where {2 * GROUP} are needed; "
            "use longer epochs or a higher sampling rate."
        )
    return slice(index[0], index[-1] + 1)


def in_groups(count: int) -> list[np.ndarray]:
    """Split trials into consecutive groups of about ten."""
    return np.array_split(np.arange(count), max(1, count // GROUP))


def amuse_trials(trials: np.ndarray, sfreq: float, unit: float) -> np.ndarray:
    """Screen the trials, and remove their rhythms ten at a time."""
    # The next good trial replaces a bad one. The paper's data has no artifact tail.
    tail = np.median(trials, axis=0) * (np.arange(trials.shape[1]) < _TAIL * sfreq)
    tail -= np.median(trials) * (tail != 0)
    good = screen(trials - tail, sfreq, 25 * unit)
    if good.sum() < min(GROUP, len(trials)):
        logger.info("Only %d trials pass the screening; adding the quietest others", good.sum())
        order = np.lexsort((np.ptp(trials - tail, axis=1), ~good))
        good[order[:GROUP]] = True
    trials = trials[good]
    return np.vstack([remove_rhythms(trials[rows])[0] for rows in in_groups(len(trials))])


def _reaching(interval: tuple[float, float], value: float) -> tuple[float, float]:
    return min(interval[0], value), max(interval[1], value)


def walsh_estimates(
    sweeps: Sweeps,
    measured: Measurement,
    group: tuple[Component, ...],
    amuse: bool,
) -> Measurement:
    """Place peaks with the Walsh operator.

    The paper has neither a test nor an interval, so both come from the posterior. The
    intervals are widened to reach the operator's answer.
    """
    posterior, vector = measured.peaks, measured.derivation.vector(sweeps.names)
    if not posterior[0].found:
        return replace(measured, peaks=[Estimate(score=peak.score) for peak in posterior])
    span, group = after_artifact(sweeps, group), around(group, posterior[0].latency)
    times, data = sweeps.times[span], measured.derivation.sign * vector @ sweeps.data
    before = (sweeps.times < sweeps.pulse.start) & (sweeps.times > -_BASELINE)
    level = data[:, before] if before.sum() > 3 else data[:, span]
    trials = data[:, span] - level.mean(axis=1, keepdims=True)
    if amuse:
        trials = amuse_trials(trials, sweeps.sfreq, sweeps.units[np.abs(vector).argmax()])
    wave = low_pass(trials.mean(axis=0), sweeps.sfreq)
    latencies = walsh_peaks(wave[None], times, sweeps.sfreq, group)[:, 0].tolist()
    found: list[Estimate] = []
    for when, known in zip(latencies, posterior, strict=True):
        if known.found and np.isfinite(when):
            height = float(np.interp(when, times, wave))
            swing = abs(height - found[-1].amplitude) if found else np.nan
            known = replace(
                known,
                latency=when,
                latency_ci=_reaching(known.latency_ci, when),
                amplitude=height,
                amplitude_ci=_reaching(known.amplitude_ci, height),
                peak_to_peak_ci=_reaching(known.peak_to_peak_ci, swing),
            )
            found.append(known)
        else:
            found.append(Estimate(score=known.score))
    return replace(measured, peaks=found, fit=(times, wave))
