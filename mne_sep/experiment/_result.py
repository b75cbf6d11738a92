"""The conditions of one person."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import mne
import numpy as np

from .._docs import fill_doc
from ..peaks import Peak, Peaks, remeasured
from ..protocols import LEVELS, Protocol, level_of
from ..result import NO_CHANNEL, Records, Result, Value, with_bounds
from ._contrast import Contrast, Difference, Slope, corrected, difference, slope
from ._design import name_of
from ._measure import MEAN, Measure, Measured
from ._people import Person
from ._plot import plot_maps

COLUMNS = (
    "condition component ch_name n_trials found latency latency_low latency_high amplitude "
    "amplitude_low amplitude_high standard_error amplitude_odd amplitude_even corrected"
).split()
_SIGNED = ("amplitude", "amplitude_odd", "amplitude_even")


@dataclass(frozen=True, repr=False, eq=False)
class Conditions(Result, Mapping[str, Peaks]):
    """The result of :func:`measure_conditions`: ``conditions["attend"]`` is a :class:`Peaks`.

    A condition's amplitude is measured even where its response is too small to have a latency.

    Its plot shows the conditions over each other, each with a band of one standard error; it takes
    axes for each derivation, or for the first alone. Its table has a row for each condition and
    measure: each peak, the size from peak to peak (``"N20-P25"``), and each broad wave's mean
    (``"N140 mean"``). Its report compares each condition with the first. It saves
    ``conditions.csv`` and ``contrasts.csv``.

    Attributes
    ----------
    peaks : dict
        The :class:`Peaks` of each condition.
    pooled : Peaks
        Those of all trials together, which set how the conditions are measured.
    evokeds : dict
        Each condition's plain average, as an :class:`mne.Evoked`.
    numbers : dict
        The number that each condition stands for, where ``by`` is a column of numbers.
    rows : list of dict
        The table of :meth:`to_data_frame`.
    protocol : Protocol
        What was measured.
    notes : list of str
        The warnings, and what limits the comparison.
    settings : dict
        What was chosen.
    """

    peaks: dict[str, Peaks]
    pooled: Peaks
    evokeds: dict[str, mne.Evoked]
    numbers: dict[str, float]
    rows: list[dict[str, Any]]
    protocol: Protocol
    notes: list[str]
    settings: dict[str, Any]
    _measures: dict[str, Measure]

    def _name(self, condition: Any, error: type[Exception]) -> str:
        if (name := name_of(condition)) not in self.peaks:
            raise error(f"No condition {name!r}; choose from {list(self)}.")
        return name

    def __getitem__(self, condition: Any) -> Peaks:
        return self.peaks[self._name(condition, KeyError)]

    def __iter__(self) -> Iterator[str]:
        return iter(self.peaks)

    def __len__(self) -> int:
        return len(self.peaks)

    def _summary(self) -> str:
        counts = ", ".join(f"{name} ({evoked.nave})" for name, evoked in self.evokeds.items())
        found = ", ".join(name for name, peak in self.pooled.items() if peak.found)
        return f"{counts}; {found or 'no peak'}"

    def _input(self, first: int, second: int) -> dict[str, tuple[float, float]]:
        return {
            name: self._measures[name].amplitude.ratio(first, second)[1]
            for name in input_names(self.protocol)
            if name in self._measures
        }

    def contrast(self, first: Any, second: Any) -> Contrast[Difference]:
        """Compare two conditions, with this person's trials as the sample.

        Parameters
        ----------
        first, second : str
            The conditions. Ratios are the first over the second.

        Returns
        -------
        Contrast
            A :class:`Difference` for each measure, and whether the input changed.
        """
        names = [self._name(condition, ValueError) for condition in (first, second)]
        if names[0] == names[1]:
            raise ValueError(f"Both conditions are {names[0]!r}; name two different ones.")
        a, b = map(list(self).index, names)
        effects = {k: difference(m.amplitude, m.latency, a, b) for k, m in self._measures.items()}
        return corrected(" against ".join(names), effects, self._input(a, b))

    def slope(self) -> Contrast[Slope]:
        """Fit a straight line over conditions that are numbers, as in an intensity series.

        Returns
        -------
        Contrast
            A :class:`Slope` for each measure, and whether the input changed.
        """
        if len(self.numbers) < 2:
            raise ValueError(
                "A slope needs two or more numbers; give by as a metadata column of numbers."
            )
        values = np.array(list(self.numbers.values()))
        counts = np.array([evoked.nave for evoked in self.evokeds.values()])
        effects = {
            name: slope(measure.amplitude, measure.latency, values, counts)
            for name, measure in self._measures.items()
        }
        return corrected("slope", effects, self._input(0, len(values) - 1))

    def _table(self) -> Records:
        return self.rows

    @fill_doc
    def plot_topomap(self, *, axes: Any = None, show: bool = True) -> Any:
        """Plot each condition's scalp map at each cortical peak.

        Parameters
        ----------
        axes : list of matplotlib.axes.Axes | None
            Where to draw: a row for each condition, and a column for each peak that is found.
            None makes a new figure.
        %(show)s

        Returns
        -------
        %(figure)s
        """
        return plot_maps(self.evokeds, self.rows, self.protocol, axes, show)


def input_names(protocol: Protocol) -> list[str]:
    """Name the peaks of the nerve and the cord."""
    return [wave.name for wave in protocol.components if level_of(wave) in LEVELS[:2]]


def _peak(pooled: Peak, measures: dict[str, Measure], index: int) -> Peak:
    measure = measures[pooled.name]
    size, time = measure.amplitude.of(index), measure.latency.of(index)
    peak = replace(
        pooled,
        found=math.isfinite(time.value),
        latency=time.value,
        latency_ci=time.interval,
        amplitude=size.value,
        amplitude_ci=size.interval,
        snr=abs(size.value) / size.error if size.error > 0 else 0.0,
        standard_error=size.error,
    )
    if (mean := measures.get(pooled.name + MEAN)) is None:
        return peak
    size = mean.amplitude.of(index)
    return replace(peak, mean_amplitude=size.value, mean_amplitude_ci=size.interval)


def peaks_of(measured: Measured, pooled: Peaks, index: int, nave: int) -> Peaks:
    """Give one condition's peaks."""
    measures = measured.measures
    best = {name: _peak(peak, measures, index) for name, peak in pooled.items() if name in measures}
    size = measures["-".join(pooled.pair)].amplitude.of(index) if pooled.pair else Value()
    curves = {name: curves[index] for name, curves in measured.curves.items()}
    return remeasured(pooled, best, curves, size, nave)


def make_conditions(
    measured: Measured,
    halves: list[dict[str, Measure]],
    *,
    pooled: Peaks,
    evokeds: dict[str, mne.Evoked],
    **others: Any,
) -> Conditions:
    """Give what was measured its public form. ``halves`` are the odd and the even trials'."""
    peaks, rows = {}, []
    for index, (condition, evoked) in enumerate(evokeds.items()):
        peaks[condition] = peaks_of(measured, pooled, index, evoked.nave)
        for name, measure in measured.measures.items():
            size, time = measure.amplitude.of(index), measure.latency.of(index)
            odd, even = [half[name].amplitude.values[index] for half in halves] or [math.nan] * 2
            parts = pooled.pair if name == "-".join(pooled.pair or ()) else [name]
            row = {
                "condition": condition,
                "component": name,
                "ch_name": measure.ch_name,
                "n_trials": evoked.nave,
                "found": math.isfinite(size.value if name.endswith(MEAN) else time.value),
                "latency": time.value,
                "latency_ci": time.interval,
                "amplitude": size.value,
                "amplitude_ci": size.interval,
                "standard_error": size.error,
                "amplitude_odd": float(odd),
                "amplitude_even": float(even),
                "corrected": any(pooled[part].corrected for part in parts or () if part in pooled),
            }
            rows.append(with_bounds(row))
    others |= {"pooled": pooled, "evokeds": evokeds, "_measures": measured.measures}
    return Conditions(peaks=peaks, rows=rows, **others)


def as_person(conditions: Conditions) -> Person:
    """Reduce a person's result to what a group needs."""
    curves, rows, pair = {}, [], "-".join(conditions.pooled.pair or ())
    pooled = conditions.pooled.curves
    names = {k: k if curve.sign > 0 else f"{k} reversed" for k, curve in pooled.items()}
    for row in conditions.rows:
        row = row | {"ch_name": names.get(row["ch_name"], row["ch_name"])}
        if row["ch_name"] not in (*pooled, NO_CHANNEL) and row["component"] != pair:
            row |= {key: -row[key] for key in _SIGNED}
            low, high = row["amplitude_low"], row["amplitude_high"]
            row |= {"amplitude_low": -high, "amplitude_high": -low}
        rows.append(row)
    for name, curve in next(iter(conditions.values())).curves.items():
        waves = {k: curve.sign * peaks.curves[name].average for k, peaks in conditions.items()}
        curves[names[name]] = {"times": curve.times, "waves": waves}
    return Person(rows, curves, conditions.settings, conditions.evokeds)
