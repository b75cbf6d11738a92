"""Peaks as marks on curves: where they lie, and what follows when a person moves them."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import scipy

from ..model import Grid, Measurement, bumps
from ..recording import Sweeps
from ..result import NO_CHANNEL, Z95, Value, with_bounds

#: The most replications that are drawn.
_MOST_PARTS = 8
#: The points that are drawn for each sample.
_FINER = 4
_NOWHERE = (math.nan, math.nan)
#: The SDs over which the average is smoothed at a mark, and the fit is bent to it, in s.
_SMOOTHING, _BEND = 0.0005, 0.0015


@dataclass(frozen=True, repr=False)
class Peak:
    """One component in one derivation.

    Attributes
    ----------
    name : str
        The component, such as ``"N20"``.
    ch_name : str
        The derivation, or ``"spatial filter"`` where only that shows the response. MEG is read
        through a filter, whose output is as large as in the best sensor or pair of gradiometers.
    found : bool
        Whether there is such a peak, beyond what noise explains.
    latency : float
        Its time, in s. NaN if it is not found.
    latency_ci : tuple of float
        A 95% interval.
    amplitude : float
        The value of the drawn curve at ``latency``, with the sign that it has in ``ch_name``,
        in V (T or T/m for MEG). NaN if it is not found, unless only its time is in doubt or a
        template gives it: a loss is measured even where no peak is left.
    amplitude_ci : tuple of float
        A 95% interval, as for the latency.
    snr : float
        Its size in standard deviations of the average's noise.
    standard_error : float
        That of the amplitude: a measure of the data's quality.
    mean_amplitude : float
        For a broad late wave, the mean over its fixed window, whether or not it has a peak.
        Otherwise NaN.
    mean_amplitude_ci : tuple of float
        A 95% interval.
    corrected : bool
        Whether a person has moved or removed the mark, with :meth:`Peaks.correct`.
    label : str
        What text and plots call it, if not by its name: in MEG the ``"N20"`` is the N20m.
    """

    name: str
    ch_name: str
    found: bool
    latency: float
    latency_ci: tuple[float, float]
    amplitude: float
    amplitude_ci: tuple[float, float]
    snr: float
    standard_error: float = math.nan
    mean_amplitude: float = math.nan
    mean_amplitude_ci: tuple[float, float] = (math.nan, math.nan)
    corrected: bool = False
    label: str = ""

    @property
    def called(self) -> str:
        """The label, or else the name."""
        return self.label or self.name

    def __repr__(self) -> str:
        return f"<Peak | {peak_text(self)}>"


def peak_text(peak: Peak) -> str:
    """Say where a peak is."""
    if peak.ch_name == NO_CHANNEL:
        return f"{peak.called} not found, for lack of a channel"
    where = f"at {1e3 * peak.latency:.1f} ms" if peak.found else "not found"
    return f"{peak.called} {where} in {peak.ch_name}{' (corrected)' if peak.corrected else ''}"


def peak_row(peak: Peak) -> dict[str, Any]:
    """Flatten a peak for a table, in SI units."""
    row = {"component": peak.name, **asdict(peak)}
    del row["name"], row["label"]
    # The bounds come last, so that the columns keep the order of format version 1.
    return with_bounds(dict(sorted(row.items(), key=lambda item: item[0].endswith("_ci"))))


@dataclass(frozen=True, eq=False)
class Curve:
    """One derivation as it is drawn, in SI units."""

    kind: str
    #: NaN marks the gap that the artifact leaves.
    times: np.ndarray
    #: The curve that the peaks are read from: the fitted one, and the cleaned one where none is.
    mean: np.ndarray
    #: The plain average, less only its baseline.
    average: np.ndarray
    #: The weighted average, less offset, drift, tail, ringing and mains.
    cleaned: np.ndarray
    #: The odd and the even sweeps, or the replicated averages, cleaned alike.
    parts: np.ndarray
    replicated: bool
    #: The plain average with its baseline, at the times of the sweeps.
    plain: np.ndarray
    #: The weighted one at those times, with nothing taken out.
    uncleaned: np.ndarray
    #: -1 where the derivation is the other way round than in the protocol.
    sign: int = 1
    #: For a condition, the standard error of ``cleaned``.
    error: np.ndarray | None = None

    @property
    def fitted(self) -> np.ndarray:
        """Where ``mean`` is a fit."""
        return np.isfinite(self.times) & (self.mean != self.cleaned)

    def at(self, time: float) -> float:
        """Give the height of the curve that the peaks are read from."""
        drawn = np.isfinite(self.times)
        return float(np.interp(time, self.times[drawn], self.mean[drawn]))


def _with_fits(times: np.ndarray, cleaned: np.ndarray, found: list[Measurement]) -> np.ndarray:
    """Give each time the fit whose peaks are nearest, where levels share a derivation."""
    mean, nearest = cleaned.copy(), np.full(len(times), np.inf)
    for measured in found:
        if measured.fit is not None and (marks := [p.latency for p in measured.peaks if p.found]):
            distance = np.abs(times[:, None] - marks).min(axis=1)
            first, last = measured.fit[0][[0, -1]]
            own = (distance < nearest) & (times >= first) & (times <= last)
            mean[own] = measured.derivation.sign * np.interp(times[own], *measured.fit)
            nearest[own] = distance[own]
    return mean


def make_curve(sweeps: Sweeps, found: list[Measurement], end: float) -> Curve:
    """Give a derivation's curve to ``end`` or further, the way round that its name has it."""
    first = found[0]
    vector, fitted = first.derivation.vector(sweeps.names), first.average.grid
    spans = [sweeps.times[fitted.index[run].ravel()[[0, -1]]] for run in fitted.runs if len(run)]
    spans[-1][1] = max(spans[-1][1], min(end, sweeps.limit))
    grid = Grid(sweeps.times, sweeps.sfreq, [(a, b) for a, b in spans], fitted.sfreq)
    # An early wave is fitted in a part of the sweep. Beyond that, only the offset is known.
    artifact = np.interp(grid.times, fitted.times, first.artifact)
    picks, weights = np.flatnonzero(vector), first.average.weights
    count, replicated = len(weights), sweeps.nave is not None
    n_parts = 0 if count == 1 else min(count, _MOST_PARTS) if replicated else 2
    parts = [weights * (np.arange(count) % n_parts == part) for part in range(n_parts)]
    shares = np.vstack([weights, *parts])
    shares /= np.maximum(shares.sum(axis=1, keepdims=True), 1e-300)
    series = sweeps.derived(first.derivation, first.output)
    whole, mean = shares @ series, series.mean(axis=0)
    waves = grid.take(whole)
    waves = waves - waves[:, : len(fitted.times)].mean(axis=1, keepdims=True)
    waves -= sweeps.units[picks[0]] * artifact
    plain = grid.take(mean)
    # Without a baseline, the cleaned average tells where zero is.
    plain -= plain[fitted.runs[0]].mean() if len(fitted.runs[0]) else np.median(plain - waves[0])
    waves = np.vstack([plain, waves])
    # The line passes through the marks, so that it has exactly the printed amplitudes.
    marks = np.array([peak.latency for measured in found for peak in measured.peaks if peak.found])
    pieces: list = []
    smooth = []
    for run in (run for run in grid.runs if len(run) > 3):
        start, stop = grid.times[run[[0, -1]]]
        fine = np.linspace(start, stop, _FINER * (len(run) - 1) + 1)
        fine = np.union1d(fine, marks[(marks > start) & (marks < stop)])
        values = scipy.interpolate.CubicSpline(grid.times[run], waves[:, run], axis=1)(fine)
        pieces += [fine, [np.nan]]
        smooth += [values, np.full((len(waves), 1), np.nan)]
    times, joined = np.concatenate(pieces)[:-1], np.hstack(smooth)[:, :-1]
    return Curve(
        kind=sweeps.channels[picks[0]].kind,
        times=times,
        mean=_with_fits(times, joined[1], found),
        average=joined[0],
        cleaned=joined[1],
        parts=joined[2:],
        replicated=replicated,
        plain=mean,
        uncleaned=whole[0],
        sign=first.derivation.sign,
    )


#: The peak of each component, and the curve of each derivation.
Marks = tuple[dict[str, Peak], dict[str, Curve]]


def _span(curve: Curve) -> tuple[float, float]:
    """Give the times between which a mark can lie: those of the curve after the artifact."""
    gaps = np.flatnonzero(np.isnan(curve.times))
    return max(curve.times[gaps[-1] + 1 if len(gaps) else 0], 0), np.nanmax(curve.times)


def _check(peaks: dict[str, Peak], curves: dict[str, Curve], name: str, latency: object) -> None:
    if name not in peaks:
        raise ValueError(f"No component {name!r}; choose from {', '.join(peaks)}.")
    if latency is None:
        return
    if (curve := curves.get(peaks[name].ch_name)) is None:
        raise ValueError(f"No channel shows the {name}, so there is no curve to mark it on.")
    first, last = _span(curve)
    if not (isinstance(latency, Real) and first <= float(latency) <= last):
        raise ValueError(
            f"The {name} must lie on its curve after the artifact, {first:.4f} to "
            f"{last:.4f} s; give its latency in seconds, not {latency!r}."
        )


def _noise(peak: Peak, curve: Curve) -> float:
    """Give a mark's standard error: that of the peak before, or else what the halves show."""
    if math.isfinite(peak.standard_error) or len(curve.parts) < 2:
        return peak.standard_error
    return float(np.sqrt(np.nanmean(curve.parts.var(axis=0, ddof=1)) / len(curve.parts)))


def _missed(curve: Curve, latencies: np.ndarray, error: float) -> np.ndarray:
    """Give by how much the fit misses the average at some times, or 0 if that is only noise."""
    drawn = np.isfinite(curve.times)
    near = bumps(curve.times[drawn], latencies, _SMOOTHING)
    miss = near @ (curve.cleaned - curve.mean)[drawn] / near.sum(axis=1)
    return np.where(np.abs(miss) > Z95 * np.nan_to_num(error), miss, 0.0)


def amplitudes_along(
    peak: Peak, curve: Curve, step: float, end: float
) -> tuple[np.ndarray, np.ndarray]:
    """Give the times up to ``end`` to which a mark can be moved, and its amplitude at each."""
    first, last = _span(curve)
    times = step * np.arange(math.floor(first / step) + 1, math.ceil(min(last, end) / step))
    drawn = np.isfinite(curve.times)
    heights = np.interp(times, curve.times[drawn], curve.mean[drawn])
    return times, heights + _missed(curve, times, _noise(peak, curve))


def _with_mark(curve: Curve, latency: float, error: float, others: list[float]) -> Curve:
    """Bend the fit to the average at a new mark, if it misses it by more than noise.

    A fit is flat before its first peak, which is where a wave that it overlooked would be.
    """
    if not (miss := _missed(curve, np.array([latency]), error)[0]):
        return curve
    # The bend ends before the other marks, which keep their amplitudes.
    width = min([_BEND, *(abs(other - latency) / 4 for other in others if other != latency)])
    return replace(curve, mean=curve.mean + miss * bumps(curve.times, latency, width))


def moved(peak: Peak, curve: Curve | None, latency: float | None, error: float) -> Peak:
    """Give a peak with its mark at another time, or with None removed."""
    amplitude = math.nan if curve is None or latency is None else curve.at(latency)
    error = error if latency is not None else math.nan
    return replace(
        peak,
        found=latency is not None,
        latency=math.nan if latency is None else float(latency),
        latency_ci=_NOWHERE,
        amplitude=amplitude,
        amplitude_ci=Value(amplitude, error).interval,
        snr=abs(amplitude) / error if error > 0 else 0.0,
        standard_error=error,
        corrected=True,
    )


def corrected(
    best: dict[str, Peak], curves: dict[str, Curve], latencies: Mapping[str, float | None]
) -> Marks:
    """Give copies of some peaks and their curves, with other marks."""
    best, curves = dict(best), dict(curves)
    for name, latency in latencies.items():
        _check(best, curves, name, latency)
        peak, error = best[name], math.nan
        if latency is not None:
            error = _noise(peak, curves[peak.ch_name])
            own = [key for key in best if best[key].ch_name == peak.ch_name and key != name]
            others = [latencies.get(key, best[key].latency) or math.nan for key in own]
            others = [time for time in others if math.isfinite(time)]
            curves[peak.ch_name] = _with_mark(curves[peak.ch_name], latency, error, others)
        best[name] = moved(peak, curves.get(peak.ch_name), latency, error)
    return best, curves
