"""Measure every component in every condition, as the pooled response dictates. Arrays only."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..model import (
    Average,
    Finding,
    Grid,
    LateWindow,
    Measurement,
    Response,
    Window,
    bumps,
    crest,
    sinusoids,
)
from ..peaks import Curve, Peak, Peaks
from ..protocols import Component, broad_components, level_of
from ..recording import Sweeps, are_dipoles, far_fields
from ..result import Value
from ..spatial import filter_picks
from ._changes import is_slight
from ._filters import EarlyFilters, LateFilters, LateSize, Weights
from ._trials import SEEN, Averages, Layout, Means, Trials

#: A condition's latency is searched for from so many standard errors on, and it is measured there
#: if that is the second from the pooled one.
_CLEAR, _MOVED = 3.0, 2.0
#: The fewest pooled trials from which a spatial filter is fitted.
_FOR_A_FILTER = 50
#: The slow EEG under a late wave is told by what follows it too, up to so many s after its window.
BEYOND_LATE = 0.12
#: What follows a broad wave's name in that of its window's mean.
MEAN = " mean"
#: What holds the conditions' data, and what turns that into amplitudes and latencies.
Source = Trials | Averages
Filters = EarlyFilters | LateFilters


def average_curves(pooled: Curve, grid: Grid, source: Source) -> list[Curve]:
    """Give each condition's average, also less mains and what the pooled curve is rid of."""
    mean = grid.take(pooled.uncleaned)
    shown, before = ~(pooled.times > grid.times[-1]), grid.runs[0 if len(grid.runs[0]) else 1]
    times, drawn = pooled.times[shown], np.isfinite(pooled.times)
    clean = np.interp(grid.times, pooled.times[drawn], pooled.cleaned[drawn])
    # Mains that is not locked to the stimulus is left in each condition by another amount.
    mains = sinusoids(source.lines, grid.times)
    fitted = np.linalg.pinv(np.column_stack([mains, clean / np.ptp(clean), np.ones(len(clean))]))
    cleaning = np.eye(len(clean)) - mains @ fitted[:-2]
    cleaning -= cleaning[before].mean(axis=0)
    curves = []
    for plain, wave, error in zip(source.plain, source.waves, source.errors(cleaning), strict=True):
        apart = grid.take(plain - pooled.plain)
        average = pooled.average[shown] + np.interp(times, grid.times, apart - apart[before].mean())
        cleaned = pooled.cleaned[shown] + np.interp(times, grid.times, cleaning @ (wave - mean))
        curve = replace(
            pooled, times=times, mean=cleaned, average=average, cleaned=cleaned, plain=plain
        )
        error = np.interp(times, grid.times, error)
        curves.append(replace(curve, parts=np.empty((0, len(times))), error=error))
    return curves


def with_fit(
    curve: Curve, fit: np.ndarray, marks: np.ndarray, widths: np.ndarray, others: list[float]
) -> Curve:
    """Put a fit around some marks on a curve, bent as little as makes it pass through them.

    ``marks`` has rows of time and height. ``others`` are the times of marks with their own fit.
    """
    drawn = np.isfinite(curve.times)
    times, (at, heights) = curve.times[drawn], marks.T
    shapes = bumps(times, at, widths)
    design = np.transpose([np.interp(at, times, shape) for shape in shapes])
    sizes = np.linalg.lstsq(design, heights - np.interp(at, times, fit[drawn]), rcond=None)[0]
    distance = np.abs(times[:, None] - at).min(axis=1)
    own = (times > at.min() - 2 * widths[0]) & (times < at.max() + 2 * widths[-1])
    own &= distance < np.abs(times[:, None] - others).min(axis=1, initial=np.inf)
    mean = curve.mean.copy()
    mean[np.flatnonzero(drawn)[own]] = (fit[drawn] + sizes @ shapes)[own]
    return replace(curve, mean=mean)


@dataclass(frozen=True, eq=False)
class Measure:
    """A peak, a pair of peaks or a window's mean, in each condition and in SI units."""

    ch_name: str
    amplitude: Means
    #: NaN in a condition that has no such peak.
    latency: Means
    #: Whether the amplitudes come through a spatial filter, scaled to the derivation.
    filtered: bool = False


class Measured(NamedTuple):
    """All that is measured, and for each derivation each condition's curve."""

    measures: dict[str, Measure]
    curves: dict[str, list[Curve]]
    #: The peaks for which the conditions were found to share a shape.
    fitted: list[str]
    #: Whether an early wave was measured at a condition's own latency.
    shifted: bool


class _Cap(NamedTuple):
    """The channels of a spatial filter, and the fields that it must not pass."""

    picks: list[int]
    unwanted: np.ndarray | None = None


def _shifts(source: Source, filters: Filters) -> tuple[np.ndarray, np.ndarray]:
    """Give the shift at which each condition matches best, and whether that is clearly not zero."""
    count, middle = len(source.waves), len(filters.shifts) // 2
    errors = np.sqrt(np.diag(source.means(np.tile(filters.bank[middle], (count, 1))).covariance))
    scores = source.waves @ filters.bank.T / np.maximum(errors, 1e-30)[:, None]
    shifts, best = crest(scores, filters.shifts, np.ones(len(filters.shifts), bool))
    gain = best**2 - scores[:, middle] * np.abs(scores[:, middle])
    return np.where(best > _CLEAR, shifts, 0.0), (best > _CLEAR) & (gain > _MOVED**2)


def _keep_shape(source: Source, model: EarlyFilters | LateSize) -> bool:
    """Tell whether the conditions differ in little but a wave's size. Averages cannot show it."""
    if model.noise is None or not isinstance(source, Trials) or len(source.waves) < 2:
        return False
    # These weights follow the pooled waveform closely, so its noise would favour its own trials.
    if not all(cell.pooled for cell in source.layout.cells):
        return False
    weights, count = model.fitted, len(source.waves)
    # The trials themselves must bear out that the presumption changes no effect.
    apart = source.means(np.tile(weights - model.plain, (count, 1)))
    departures = [apart.estimate(row) for row in np.eye(count) - 1 / count]
    if any(abs(own.value) > _CLEAR * own.error for own in departures):
        return False
    variances = np.diag(source.means(np.tile(weights, (count, 1))).covariance)
    shares = model.unit**2 * (weights @ model.noise @ weights) / variances.clip(1e-60)
    slight, great = model.changes(slight=True), model.changes(slight=False)
    return is_slight(source.waves / model.unit, shares, model.noise, slight, great)


def _latencies(source: Source, delays: np.ndarray, sizes: np.ndarray, start: np.ndarray) -> Means:
    """Give the latencies, as ``start`` plus the ratio of two scores."""
    size = (sizes * source.waves).sum(axis=1)
    size = np.where(size > 0, size, 1.0)
    delay = (delays * source.waves).sum(axis=1) / size
    # To first order, this is the error of that ratio.
    errors = source.means((delays - delay[:, None] * sizes) / size[:, None])
    return replace(errors, values=start + delay)


def _amplitudes(
    source: Source, filters: np.ndarray, cap: _Cap | None
) -> tuple[list[Means], list[Means] | None]:
    """Give each peak's amplitudes and then their differences, from (peaks, conditions, samples).

    Also give them through a spatial filter over the channels ``cap``, if that helps.
    """
    steps = np.diff(filters, axis=0, prepend=0)
    plain = [source.means(weights) for weights in (*filters, *steps[1:])]
    if cap is None or not isinstance(source, Trials):
        return plain, None
    # A P25 may lie on the baseline and have no field, but the step from the N20 to it has one.
    through = [source.through_cap(step, *cap) for step in steps]
    if not any(through):
        return plain, None
    scores = [new or source.scores(step) for new, step in zip(through, steps, strict=True)]
    sums = np.cumsum([np.concatenate(cells) for cells in scores], axis=0)
    edges = np.cumsum([len(cell) for cell in scores[0]])[:-1]
    scores = [*(np.split(total, edges) for total in sums), *scores[1:]]
    return plain, [*map(source.means_of, scores)]


def _places(peaks: Peaks, group: tuple[Component, ...]) -> list[Peak]:
    """List the peaks of a group to measure.

    Where one of a pair is too shallow to be found, the curve's extreme at its usual distance from
    the other stands in, so that the size from peak to peak is still measured.
    """
    own = [peaks[peak.name] for peak in group]
    if len(own) > 1 and own[0].found != own[1].found and group[1].lag:
        lost = int(own[0].found)
        known, curve = own[1 - lost], peaks.curves[own[0].ch_name]
        start, stop = sorted(known.latency + (2 * lost - 1) * np.array(group[1].lag))
        inside = np.flatnonzero((curve.times >= start) & (curve.times <= stop))
        if len(inside) and not own[lost].corrected:
            time = curve.times[inside[np.abs(curve.mean[inside] - known.amplitude).argmax()]]
            own[lost] = replace(own[lost], latency=float(time), amplitude=curve.at(time))
    return [peak for peak in own if np.isfinite(peak.latency)]


class _Measures:
    """Gathers the measures of some conditions, one group of peaks after the other."""

    def __init__(
        self, response: Response, peaks: Peaks, sweeps: Sweeps, conditions: Layout | list[Sweeps]
    ) -> None:
        self.response, self.peaks, self.sweeps = response, peaks, sweeps
        self.conditions, self.protocol = conditions, response.protocol
        self.count = len(conditions.matrix if isinstance(conditions, Layout) else conditions)
        self.measures: dict[str, Measure] = {}
        self.curves: dict[str, list[Curve]] = {}
        self.fitted: list[str] = []
        self.shifted = False

    def _declare(self, peak: str, names: list[str]) -> None:
        """List some measures as unknown, so that every person has the same ones."""
        nothing, ch_name = Means.unknown(self.count), self.peaks[peak].ch_name
        self.measures |= dict.fromkeys(names, Measure(ch_name, nothing, nothing))

    def _source(
        self,
        shown: Measurement,
        grid: Grid,
        weights: list[np.ndarray],
        model: Callable[[Sweeps], Average],
    ) -> Source:
        """Give the conditions in a derivation. Its curves are the longest that any peak needs."""
        derivation = shown.derivation
        vector, name = derivation.vector(self.sweeps.names), derivation.name
        source: Source
        if isinstance(self.conditions, Layout):
            measured = np.vstack([np.empty((0, len(grid.times))), *weights])
            output = shown.output if self.sweeps is self.response.sweeps else None
            whole = self.sweeps.derived(derivation, output)
            source = Trials(self.sweeps, self.conditions, whole, grid, measured)
        else:
            own = [replace(averages, inherited=self.sweeps.history) for averages in self.conditions]
            plain = np.array([vector @ condition.mean for condition in own])
            source = Averages([*map(model, own)], plain, self.sweeps.unit_of(derivation))
        curves = average_curves(self.peaks.curves[name], grid, source)
        for k, old in enumerate(self.curves.get(name, ())):
            if len(old.times) >= len(curves[k].times):
                return source
            mean = curves[k].mean.copy()
            mean[np.flatnonzero(old.fitted)] = old.mean[old.fitted]
            curves[k] = replace(curves[k], mean=mean)
        self.curves[name] = curves
        return source

    def _group(
        self,
        source: Source,
        filters: Filters,
        peaks: list[Peak],
        cap: _Cap | None = None,
        late: Measure | None = None,
    ) -> None:
        """Measure some peaks that share a derivation, and the size from the first to the second.

        A ``late`` wave has its amplitudes already.
        """
        (shifts, moved), ch_name = _shifts(source, filters), peaks[0].ch_name
        at: Callable[[float], Weights] = filters.at
        if isinstance(filters, EarlyFilters) and _keep_shape(source, filters):
            at = partial(filters.at, slight=True)
            self.fitted.append(peaks[1].name)
        best = [at(shift) for shift in shifts]
        # An amplitude that always followed the best match would grow with noise.
        unmoved = at(0.0)
        self.shifted |= late is None and bool(moved.any())
        chosen = [weights if far else unmoved for weights, far in zip(best, moved, strict=True)]
        plain, filtered = _amplitudes(source, np.stack([w.amplitudes for w in chosen], 1), cap)
        size = source.means(np.array([weights.size for weights in chosen]))
        seen = size.values > SEEN * np.sqrt(np.diag(size.covariance))
        sizes, starts = np.array([w.size for w in best]), [*filters.latencies, filters.latencies[0]]
        latencies = [
            _latencies(source, delays, sizes, start + shifts).only(seen)
            for delays, start in zip(np.stack([w.delays for w in best], 1), starts, strict=True)
        ]
        # The pooled waveform has errors of its own, which no condition escapes.
        intervals = [*(peak.amplitude_ci for peak in peaks), self.peaks.peak_to_peak_ci]
        means = [
            used.sharing(np.fmax(Value.within(0, interval).error, own.pooled_error), size.values)
            for used, own, interval in zip(filtered or plain, plain, intervals, strict=False)
        ]
        means, is_filtered = ([late.amplitude], late.filtered) if late else (means, bool(filtered))
        others = [own.latency.values for own in self.measures.values() if own.ch_name == ch_name]
        for peak, amplitude, latency in zip(peaks, means, latencies, strict=False):
            error = Value.within(peak.latency, peak.latency_ci).error
            timed = latency.only(seen & peak.found).sharing(error, seen * 1.0)
            self.measures[peak.name] = Measure(ch_name, amplitude, timed, is_filtered)
        if len(peaks) > 1 and (pair := f"{peaks[0].name}-{peaks[1].name}") in self.measures:
            upward = np.sign(peaks[1].amplitude - peaks[0].amplitude) * np.eye(self.count)
            peak_to_peak = means[len(peaks)].combined(upward)
            self.measures[pair] = Measure(ch_name, peak_to_peak, latencies[-1], is_filtered)
        for k in np.flatnonzero(seen):
            curve, shift = self.curves[ch_name][k], latencies[-1].values[k] - filters.latencies[0]
            marks = [(latencies[n].values[k], means[n].values[k]) for n in range(len(peaks))]
            fit = filters.fit(curve.times, source.waves[k], size.values[k], shift)
            taken = [latency[k] for latency in others if np.isfinite(latency[k])]
            self.curves[ch_name][k] = with_fit(curve, fit, np.array(marks), filters.widths, taken)

    def _cap(self, wave: Component) -> _Cap | None:
        """Give the channels for a wave's spatial filter. Those that the user named get none."""
        sweeps, is_few = self.sweeps, len(self.response.sweeps.data) < _FOR_A_FILTER
        if wave.channels or wave.region or is_few or are_dipoles(sweeps.channels):
            return None
        picks = filter_picks(sweeps, True, False)
        if not wave.late:
            shared = far_fields([sweeps.channels[pick] for pick in picks])[:1]
            return _Cap(picks, shared) if picks[1:] else None
        # A late magnetic wave has its filter already, which keeps SI and SII apart.
        picks = [pick for pick in picks if sweeps.channels[pick].site == "scalp"]
        return _Cap(picks) if picks[1:] and wave.sensors in (None, "eeg") else None

    def _mean(self, source: Source, over: np.ndarray, cap: _Cap | None) -> tuple[Means, bool]:
        """Give the scores of some weights, and whether they came through a spatial filter.

        That is scaled to the derivation, so the derivation must show the wave.
        """
        filters = np.tile(over, (self.count, 1))
        plain = source.means(filters)
        if cap is None or not (isinstance(source, Trials) and source.is_seen(filters)):
            return plain, False
        if (scores := source.through_cap(filters, *cap)) is None:
            return plain, False
        means = source.means_of(scores)
        return means.sharing(plain.pooled_error, means.values / source.pool(scores).mean), True

    def early(self, finding: Finding) -> None:
        """Measure a group of early peaks."""
        group, sweeps, names = finding.group, self.sweeps, [peak.name for peak in finding.group]
        self._declare(names[0], names + ["-".join(names[:2])] if names[1:] else names)
        if not finding.measurements:
            return
        derivation, average = finding.measurements[0].derivation, finding.measurements[0].average
        peaks, vector = _places(self.peaks, group), derivation.vector(sweeps.names)

        def model(own: Sweeps) -> Average:
            return Window(own, self.protocol, group, grid=average.grid).average(vector)

        if not peaks:
            self._source(finding.measurements[0], average.grid, [], model)
            return
        cap = self._cap(group[0]) if finding is self.response.findings[0] else None
        pulses = np.array([sweeps.history.artifact.get(name, 0.0) for name in sweeps.names])
        filters = EarlyFilters(
            average,
            self.peaks.curves[derivation.name],
            latencies=np.array([peak.latency for peak in peaks]),
            widths=np.array([group[names.index(peak.name)].width for peak in peaks]),
            unit=self.sweeps.unit_of(derivation),
            pulse=np.abs(pulses / sweeps.units)[
                [*(cap.picks if cap else ()), *np.flatnonzero(vector)]
            ].max(),
        )
        weights = [*filters.at(0.0), filters.fitted]
        source = self._source(finding.measurements[0], average.grid, weights, model)
        self._group(source, filters, peaks, cap)

    def _late_size(self, source: Source, size: LateSize, peak: Peak, cap: _Cap | None) -> Measure:
        """Give a late wave's amplitudes. Their mean is always what the pooled curve shows."""
        unknown = Means.unknown(self.count)
        if not _keep_shape(source, size):
            means, filtered = self._mean(source, size.plain, cap)
            return Measure(peak.ch_name, means, unknown, filtered)
        self.fitted.append(peak.name)
        means, filtered = self._mean(source, size.fitted, cap)
        plain = source.means(np.tile(size.plain, (self.count, 1)))
        return Measure(peak.ch_name, means.centred_on(plain), unknown, filtered)

    def late(self, component: Component) -> None:
        """Measure a late wave, and the mean over its window."""
        peak, name = self.peaks[component.name], component.name
        if component.late:  # else its peak is measured already
            self._declare(name, [name])
        if component.mean_window:
            self._declare(name, [name + MEAN])
        waves = [wave.measurement for wave in self.response.late if wave.component == component]
        shown = next((own for own in waves if own.derivation.name == peak.ch_name), None)
        if shown is None:
            return
        window = LateWindow(self.response.sweeps, self.protocol, BEYOND_LATE)
        over, cap, filters, size = window.over(component), self._cap(component), None, None
        weights = [] if over is None else [over]
        # Without a peak, a broad wave is read in the middle of its window, so that people with a
        # small response stay in a group's tests.
        if component.late and (peak.found or (over is not None and not peak.corrected)):
            pooled = window.grid.take(self.peaks.curves[peak.ch_name].uncleaned)
            cortical = [own for own in self.protocol.components if level_of(own) == "cortical"]
            middle = window.origin + np.mean(component.mean_window or component.window)
            size = LateSize(
                window,
                pooled,
                shown.average,
                latency=peak.latency if peak.found else float(middle),
                width=component.width,
                others=[own for own in cortical if own.name != name],
                unit=self.sweeps.unit_of(shown.derivation),
            )
            filters = LateFilters(window, pooled, peak, component.width) if peak.found else None
            weights += [*(filters.at(0.0) if filters else [size.plain]), size.fitted]
        source = self._source(
            shown,
            window.grid,
            weights,
            lambda own: LateWindow(own, self.protocol, BEYOND_LATE).average(shown.derivation),
        )
        if size is not None:
            self.measures[name] = self._late_size(source, size, peak, cap)
        if filters is not None:
            self._group(source, filters, [peak], late=self.measures[name])
        if over is not None:
            mean, filtered = self._mean(source, over, cap)
            unknown = Means.unknown(self.count)
            self.measures[name + MEAN] = Measure(peak.ch_name, mean, unknown, filtered)


def measure(
    response: Response,
    peaks: Peaks,
    sweeps: Sweeps,
    conditions: Layout | list[Sweeps],
    first_only: bool = False,
) -> Measured:
    """Measure conditions with the derivations, latencies and waveform of the pooled response.

    ``peaks`` are the pooled ones, corrected or not. ``conditions`` says which of ``sweeps`` are
    whose, or is each condition's averages. ``first_only`` keeps to the first cortical peaks.
    """
    gathered = _Measures(response, peaks, sweeps, conditions)
    for finding in response.findings[:1] if first_only else response.findings:
        if not (finding.group[0].late and len(finding.group) == 1):
            gathered.early(finding)
    for component in broad_components(response.protocol):
        if not first_only or (component.late and component is response.protocol.components[0]):
            gathered.late(component)
    return Measured(gathered.measures, gathered.curves, gathered.fitted, gathered.shifted)
