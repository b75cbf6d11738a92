"""Measure every component in every condition, as the pooled response dictates. Arrays only."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from ..model import Z95, Average, Grid, LateWindow, Response, Window, bumps, crest
from ..peaks import Curve, Peak, Peaks
from ..protocols import Component, late_components
from ..recording import Derivation, Sweeps
from ..spatial import filter_rows
from ._filters import EarlyFilters, LateFilters
from ._means import Means
from ._trials import Averages, Layout, Trials

#: A condition has a response from so many standard errors on. Its latency is searched for from
#: the second on, and it is measured there if that is the third from the pooled one.
_SEEN, _CLEAR, _MOVED = 2.0, 3.0, 2.0
#: The fewest pooled trials from which a spatial filter is fitted.
_FOR_A_FILTER = 50
#: What follows a broad wave's name in that of its window's mean.
MEAN = " mean"


@dataclass(frozen=True, eq=False)
class Measure:
    """A peak, a pair of peaks or a window's mean, in each condition and in SI units."""

    ch_name: str
    amplitude: Means
    #: NaN in a condition that has no such peak.
    latency: Means
    #: Whether the amplitudes come through a spatial filter, scaled to the derivation.
    filtered: bool = False


@dataclass(eq=False)
class Measured:
    """All that is measured, and for each derivation each condition's curve."""

    measures: dict[str, Measure] = field(default_factory=dict)
    curves: dict[str, list[Curve]] = field(default_factory=dict)


def _shifts(source: Trials | Averages, filters: EarlyFilters | LateFilters) -> np.ndarray:
    """Give the shift at which each condition is read: its own if that is clearly not zero."""
    count, middle = len(source.waves), len(filters.shifts) // 2
    errors = np.sqrt(np.diag(source.means(np.tile(filters.bank[middle], (count, 1))).covariance))
    scores = source.waves @ filters.bank.T / np.maximum(errors, 1e-30)[:, None]
    shifts, best = crest(scores, filters.shifts, np.ones(len(filters.shifts), bool))
    gain = best**2 - scores[:, middle] * np.abs(scores[:, middle])
    return np.where((best > _CLEAR) & (gain > _MOVED**2), shifts, 0.0)


def _latencies(
    source: Trials | Averages, delays: np.ndarray, sizes: np.ndarray, start: np.ndarray
) -> Means:
    """Give the latencies, as ``start`` plus the ratio of two scores."""
    size = (sizes * source.waves).sum(axis=1)
    size = np.where(size > 0, size, 1.0)
    delay = (delays * source.waves).sum(axis=1) / size
    # To first order, this is the error of that ratio.
    errors = source.means((delays - delay[:, None] * sizes) / size[:, None])
    return replace(errors, values=start + delay)


def _amplitudes(
    source: Trials | Averages, rows: np.ndarray, cap: list[int]
) -> tuple[list[Means], list[Means] | None]:
    """Give each peak's amplitudes and then their differences, from (peaks, conditions, samples).

    Also give them through a spatial filter over the channels ``cap``, if that helps.
    """
    steps = np.diff(rows, axis=0, prepend=0)
    plain = [source.means(one) for one in (*rows, *steps[1:])]
    if not cap or not isinstance(source, Trials):
        return plain, None
    # A P25 may lie on the baseline and have no field, but the step from the N20 to it has one.
    through = [source.through_cap(one, cap) for one in steps]
    if not any(through):
        return plain, None
    scores = [new or source.scores(one) for new, one in zip(through, steps, strict=True)]
    sums = np.cumsum([np.concatenate(one) for one in scores], axis=0)
    edges = np.cumsum([len(one) for one in scores[0]])[:-1]
    return plain, [*map(source.means_of, [*(np.split(one, edges) for one in sums), *scores[1:]])]


def _error(interval: tuple[float, float]) -> float:
    return float(np.nan_to_num(interval[1] - interval[0])) / 2 / Z95


def _through(curve: Curve, base: np.ndarray, marks: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """Bend a curve as little as makes it pass through (time, height) marks."""
    drawn = np.isfinite(curve.times)
    shapes = bumps(curve.times[drawn], marks[:, 0], widths)

    def at_marks(values: np.ndarray) -> np.ndarray:
        return np.interp(marks[:, 0], curve.times[drawn], values)

    misses = marks[:, 1] - at_marks(base[drawn])
    sizes = np.linalg.lstsq(np.transpose([*map(at_marks, shapes)]), misses, rcond=None)[0]
    bent = base.copy()
    bent[drawn] += sizes @ shapes
    return bent


def _places(peaks: Peaks, group: tuple[Component, ...]) -> list[Peak]:
    """List the peaks of a group to measure.

    Where one of a pair is too shallow to be found, the curve's extreme at its usual distance from
    the other stands in, so that the size from peak to peak is still measured.
    """
    own = [peaks[one.name] for one in group]
    if len(own) > 1 and own[0].found != own[1].found and group[1].lag:
        lost = int(own[0].found)
        known, curve = own[1 - lost], peaks.curves[own[0].ch_name]
        start, stop = sorted(known.latency + (2 * lost - 1) * np.array(group[1].lag))
        inside = np.flatnonzero((curve.times >= start) & (curve.times <= stop))
        if len(inside) and not own[lost].corrected:
            time = curve.times[inside[np.abs(curve.mean[inside] - known.amplitude).argmax()]]
            own[lost] = replace(own[lost], latency=float(time), amplitude=curve.at(time))
    return [one for one in own if np.isfinite(one.latency)]


class Meter:
    """Measures conditions with the derivations, latencies and waveform of the pooled response.

    ``peaks`` are the pooled ones, corrected or not. ``sweeps`` are those of all conditions.
    """

    def __init__(self, response: Response, peaks: Peaks, sweeps: Sweeps) -> None:
        self.response, self.peaks, self.sweeps = response, peaks, sweeps
        self._filters: dict[str, EarlyFilters] = {}

    def measure(self, conditions: Layout | list[Sweeps], first_only: bool = False) -> Measured:
        """Measure the trials of a layout, or each condition's averages.

        ``first_only`` leaves out all but the first cortical peaks.
        """
        response, self.conditions, self.result = self.response, conditions, Measured()
        self.count = len(conditions.matrix if isinstance(conditions, Layout) else conditions)
        for finding in response.findings[:1] if first_only else response.findings:
            names = [one.name for one in finding.group]
            self._unknown(*names, *(["-".join(names[:2])] if names[1:] else []))
            if finding.measurements:
                best = finding.measurements[0]
                self._early(finding.group, best.derivation, best.average)
        for component in () if first_only else late_components(response.protocol):
            name = component.name
            self._unknown(name, *([name + MEAN] if component.mean_window else []))
            if waves := [one for one in response.late if one.component == component]:
                self._late(component, waves[0].measurement.derivation)
        return self.result

    def _unknown(self, *names: str) -> None:
        nothing, ch_name = Means.unknown(self.count), self.peaks[names[0]].ch_name
        self.result.measures |= dict.fromkeys(names, Measure(ch_name, nothing, nothing))

    def _unit(self, derivation: Derivation) -> float:
        return float(self.sweeps.units[self.sweeps.names.index(derivation.weights[0][0])])

    def _source(
        self,
        derivation: Derivation,
        grid: Grid,
        measured: np.ndarray,
        model: Callable[[Sweeps], Average],
    ) -> Trials | Averages:
        """Give the conditions in a derivation, and draw their averages if that is still to do."""
        vector = derivation.vector(self.sweeps.names)
        source: Trials | Averages
        if isinstance(self.conditions, Layout):
            source = Trials(self.sweeps, self.conditions, vector, grid, measured)
        else:
            waves = np.array([grid.take(vector @ one.mean) for one in self.conditions])
            source = Averages([*map(model, self.conditions)], waves, self._unit(derivation))
        if derivation.name not in self.result.curves or grid.times[-1] > self._drawn(derivation):
            self._draw(derivation, grid, source)
        return source

    def _drawn(self, derivation: Derivation) -> float:
        return float(np.nanmax(self.result.curves[derivation.name][0].times))

    def _draw(self, derivation: Derivation, grid: Grid, source: Trials | Averages) -> None:
        """Give each condition the pooled curve, which is free of artifact, plus its difference."""
        pooled, old = self.peaks.curves[derivation.name], self.result.curves.get(derivation.name)
        shown = ~(pooled.times > grid.times[-1])
        times, before = pooled.times[shown], grid.runs[0] if len(grid.runs[0]) else grid.runs[1]
        baseline = np.isin(np.arange(len(grid.times)), before) / len(before)
        own = grid.take(derivation.vector(self.sweeps.names) @ self.response.sweeps.mean)
        removed = np.interp(times, grid.times, own - baseline @ own) - pooled.average[shown]
        curves = []
        for k, (wave, error) in enumerate(zip(source.waves, source.errors(baseline), strict=True)):
            average = np.interp(times, grid.times, wave - baseline @ wave) - removed
            mean = average.copy()
            if old:
                mean[: len(old[k].times)][old[k].fitted] = old[k].mean[old[k].fitted]
            curves.append(
                replace(
                    pooled,
                    times=times,
                    mean=mean,
                    average=average,
                    parts=np.empty((0, len(times))),
                    error=np.interp(times, grid.times, error),
                )
            )
        self.result.curves[derivation.name] = curves

    def _group(
        self,
        source: Trials | Averages,
        filters: EarlyFilters | LateFilters,
        peaks: list[Peak],
        cap: list[int],
    ) -> None:
        """Measure some peaks that share a derivation, and put their fit on each curve."""
        shifts, ch_name = _shifts(source, filters), peaks[0].ch_name
        by_shift = {shift: filters.at(shift) for shift in set(shifts)}
        amplitudes, sizes, delays = map(np.array, zip(*map(by_shift.get, shifts), strict=True))
        plain, filtered = _amplitudes(source, amplitudes.swapaxes(0, 1), cap)
        size = source.means(sizes)
        seen = size.values > _SEEN * np.sqrt(np.diag(size.covariance))
        starts = [*filters.latencies, filters.latencies[0]]
        latencies = [
            _latencies(source, rows, sizes, start + shifts).only(seen)
            for rows, start in zip(delays.swapaxes(0, 1), starts, strict=True)
        ]
        # The pooled waveform has errors of its own, which no condition escapes.
        intervals = [*(one.amplitude_ci for one in peaks), self.peaks.peak_to_peak_ci]
        means = [
            one.sharing(max(_error(interval), own.pooled_error), size.values)
            for one, own, interval in zip(filtered or plain, plain, intervals, strict=False)
        ]
        for peak, amplitude, latency in zip(peaks, means, latencies, strict=False):
            latency = latency.only(seen & peak.found)
            latency = latency.sharing(_error(peak.latency_ci), np.ones(self.count))
            self.result.measures[peak.name] = Measure(ch_name, amplitude, latency, bool(filtered))
        if (pair := "-".join(one.name for one in peaks[:2])) in self.result.measures and peaks[1:]:
            upward = np.sign(peaks[1].amplitude - peaks[0].amplitude) * np.eye(self.count)
            swing = means[len(peaks)].combined(upward)
            self.result.measures[pair] = Measure(ch_name, swing, latencies[-1], bool(filtered))
        curves = self.result.curves[ch_name]
        for k in np.flatnonzero(seen):
            curve = curves[k]
            marks = np.array([(t.values[k], a.values[k]) for t, a in zip(latencies, means)])
            marks, shift = marks[: len(peaks)], latencies[-1].values[k] - filters.latencies[0]
            if isinstance(filters, EarlyFilters):
                base = size.values[k] * filters.wave(curve.times - shift)
            else:
                clear = filters.window.clear
                base = np.interp(curve.times, clear, filters.window.at(clear) @ source.waves[k])
            first = min(filters.span[0] + shift, marks[:, 0].min() - filters.widths[0])
            last = max(filters.span[1] + shift, marks[:, 0].max() + filters.widths[0])
            own = (curve.times >= first) & (curve.times <= last)
            for other in self.result.measures.values():  # the marks of other groups stay as they are
                if other.ch_name == ch_name and (time := other.latency.values[k]) not in marks:
                    own &= ~(np.abs(curve.times - time) < np.abs(marks[:, 0] - time).min() / 2)
            fit = _through(curve, base, marks, filters.widths)
            curves[k] = replace(curve, mean=np.where(own, fit, curve.mean))

    def _early(self, group: tuple[Component, ...], derivation: Derivation, average: Average) -> None:
        protocol, sweeps = self.response.protocol, self.sweeps
        peaks, vector = _places(self.peaks, group), derivation.vector(sweeps.names)
        found = [one for one in group if one.name in {peak.name for peak in peaks}]

        def model(own: Sweeps) -> Average:
            own = replace(own, inherited=sweeps.history)
            return Window(own, protocol, group, grid=average.grid).average(vector)

        if not found:
            self._source(derivation, average.grid, np.empty((0, len(average.mean))), model)
            return
        cap = []
        if protocol.components[0] in group and not group[0].channels:
            cap = filter_rows(sweeps, True, False)
        if len(cap) < 2 or len(self.response.sweeps.data) < _FOR_A_FILTER:
            cap = []
        pulses = np.array([sweeps.history.artifact.get(name, 0.0) for name in sweeps.names])
        pulse = np.abs(pulses / sweeps.units)[[*cap, *np.flatnonzero(vector)]].max()
        curve = self.peaks.curves[derivation.name]
        if group[0].name not in self._filters:
            unit = self._unit(derivation)
            self._filters[group[0].name] = EarlyFilters(average, curve, peaks, found, unit, pulse)
        filters = self._filters[group[0].name]
        weights = filters.at(0.0)
        measured = np.vstack([weights.amplitudes, weights.delays])
        self._group(self._source(derivation, average.grid, measured, model), filters, peaks, cap)

    def _late(self, component: Component, derivation: Derivation) -> None:
        protocol, peak = self.response.protocol, self.peaks[component.name]
        window = LateWindow(self.response.sweeps, protocol)
        over, filters = window.over(component), None
        measured = [np.empty((0, len(window.grid.times))), *([] if over is None else [over])]
        if peak.found:
            pooled = window.grid.take(derivation.vector(self.sweeps.names) @ window.sweeps.mean)
            filters = LateFilters(window, pooled, peak, component.width)
            measured += [filters.at(0.0).amplitudes, filters.at(0.0).delays[0]]

        def model(own: Sweeps) -> Average:
            own = replace(own, inherited=self.sweeps.history)
            return LateWindow(own, protocol).average(derivation, protocol.components[0].width)

        source = self._source(derivation, window.grid, np.vstack(measured), model)
        if filters is not None:
            self._group(source, filters, [peak], [])
        if over is not None:
            mean = source.means(np.tile(over, (self.count, 1)))
            self.result.measures[component.name + MEAN] = Measure(
                derivation.name, mean, Means.unknown(self.count)
            )
