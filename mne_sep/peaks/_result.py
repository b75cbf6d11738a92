"""The peaks of a response."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any

import mne
import numpy as np

from .._docs import fill_doc
from ..io import write_corrections
from ..protocols import Protocol, wave_levels
from ..recording import display_unit
from ..result import (
    NO_CHANNEL,
    Keyed,
    Records,
    Result,
    Value,
    make_figure,
    with_bounds,
    with_interval,
)
from ._marks import Curve, Marks, Peak, corrected, moved, peak_row, peak_text
from ._plot import edit_marks, plot_peaks


@dataclass(frozen=True, repr=False, eq=False)
class Peaks(Result, Keyed[str, Peak]):
    """The result of :func:`find_sep_peaks`: ``peaks["N20"]`` is on the best derivation.

    A wave's label, such as ``"N20m"``, finds it too.

    Its plot shows each best derivation with its peaks, their intervals and both halves; it takes
    axes for each derivation, or for the first alone. Its table has a row for each derivation and
    component; ``best`` marks the best derivation.

    Attributes
    ----------
    best : dict
        The :class:`Peak` of each component on its best derivation.
    rows : list of Peak
        Every component on every derivation.
    peak_to_peak : float
        From the main cortical peak to the one after it, in V. NaN unless both have an amplitude.
    peak_to_peak_ci : tuple of float
        A 95% interval.
    side : str | None
        The stimulated side. None where it was not given and the data cannot tell.
    side_inferred : bool
        Whether the side was chosen from the data.
    method : str
        The method that was used.
    gain : float
        With a template, the size of the response relative to it. Otherwise NaN.
    shift : float
        With a template, how much later the response is, in s. Otherwise NaN.
    notes : list of str
        What is unusual, such as a latency outside the range of adults.
    curves : dict
        For each derivation, what :meth:`plot` draws at ``times``: ``mean``, which the peaks are
        read from; the plain ``average``, less its baseline; and that average ``cleaned``.
    pair : tuple of str | None
        The two peaks of ``peak_to_peak``, where the protocol has two.
    """

    best: dict[str, Peak]
    rows: list[Peak]
    peak_to_peak: float
    side: str | None
    side_inferred: bool
    method: str
    gain: float = math.nan
    shift: float = math.nan
    notes: list[str] = field(default_factory=list)
    curves: dict[str, Curve] = field(default_factory=dict)
    #: The sampling rate, the first time and the number of sweeps.
    _sampling: tuple[float, float, int] = (1.0, 0.0, 1)
    peak_to_peak_ci: tuple[float, float] = (math.nan, math.nan)
    #: For each derivation of the cortex, its size from peak to peak.
    _sizes: dict[str, Value] = field(default_factory=dict)
    pair: tuple[str, str] | None = None
    #: The pairs of peaks between which conduction is timed.
    _interpeaks: Sequence[tuple[str, str]] = ()
    #: The pairs of peaks of which the first must come before the second.
    _order: Sequence[tuple[str, str]] = ()
    #: The late wave and the derivation that the verdict names, if it rests on one.
    _cited: tuple[str, str] | None = None

    def _parts(self) -> dict[str, Peak]:
        return self.best

    def __getitem__(self, name: str) -> Peak:
        named = (peak for peak in self.best.values() if peak.label and peak.label == name)
        return next(named, None) or super().__getitem__(name)

    @property
    def evoked(self) -> mne.Evoked:
        """The plain average of the derivations."""
        (sfreq, tmin, nave), curves = self._sampling, self.curves.values()
        info = mne.create_info(list(self.curves), sfreq, [curve.kind for curve in curves])
        data = np.array([curve.plain for curve in curves])
        return mne.EvokedArray(data, info, tmin, nave=nave, verbose="error")

    @property
    def interpeak(self) -> dict[str, float]:
        """Conduction times such as ``"N13-N20"``, in s, where both peaks are found."""
        found = {name: peak.latency for name, peak in self.items() if peak.found}
        pairs = [pair for pair in self._interpeaks if set(pair) <= set(found)]
        return {f"{lower}-{upper}": found[upper] - found[lower] for lower, upper in pairs}

    def _summary(self) -> str:
        return peaks_text(self)

    def correct(self, **latencies: float | None) -> Peaks:
        """Give a copy with marks moved or removed by you.

        Parameters
        ----------
        **latencies : float | None
            The time of each component in s, as in ``N20=0.0212``. None removes its mark.

        Returns
        -------
        Peaks
            The copy. Each of those peaks is ``corrected``, and measured on the curve of its best
            derivation. Its latency is your choice, and so has no interval. Marks out of their
            order, such as an N20 after the P25, are refused.
        """
        latencies = {self[k].name if k in self else k: time for k, time in latencies.items()}
        best, curves = corrected(self.best, self.curves, latencies)
        pairs = [pair for pair in self._order if {*pair} <= {*best} and {*pair} & {*latencies}]
        for earlier, later in ((best[a], best[b]) for a, b in pairs):
            if earlier.latency >= later.latency:
                raise ValueError(
                    f"The {earlier.called} at {1e3 * earlier.latency:.1f} ms must come before the "
                    f"{later.called} at {1e3 * later.latency:.1f} ms; move or remove one of them."
                )
        removed = {name for name, latency in latencies.items() if latency is None}
        rows = [best[peak.name] if peak is self[peak.name] else peak for peak in self.rows]
        # A peak that is not there is not there in the other derivations either.
        for index, peak in enumerate(rows):
            if peak.name in removed and not peak.corrected:
                rows[index] = moved(peak, None, None, math.nan)
        peaks = replace(self, best=best, rows=rows, curves=curves)
        if self.pair is None or not set(self.pair) & set(latencies):
            return peaks
        first, second = (best[name] for name in self.pair)
        error = math.hypot(first.standard_error, second.standard_error)
        size = Value(abs(first.amplitude - second.amplitude), error)
        sizes = ({} if removed & set(self.pair) else self._sizes) | {first.ch_name: size}
        return replace(peaks, peak_to_peak=size.value, peak_to_peak_ci=size.interval, _sizes=sizes)

    @fill_doc
    def edit(self, *, negative_up: bool = False, block: bool = True) -> Peaks:
        """Correct the marks by dragging them in a figure.

        A right click removes a mark. A peak that was not found waits as a hollow mark at the
        left edge, from where it can be dragged in.

        Parameters
        ----------
        %(negative_up)s
        block : bool
            Whether to wait until the figure is closed.

        Returns
        -------
        Peaks
            A copy, as from :meth:`correct`. While the figure is open, as in a notebook, it
            follows your changes.
        """
        copy = replace(self)

        def follow(latencies: dict[str, float | None]) -> Marks:
            new = self.correct(**latencies)
            for attribute in fields(new):
                object.__setattr__(copy, attribute.name, getattr(new, attribute.name))
            return new.best, new.curves

        edit_marks((self.best, self.curves), follow, negative_up, block)
        return copy

    def save_corrections(
        self, path: str | Path, recording: str, limb: str = "", *, reader: str = ""
    ) -> None:
        """Put the corrected marks into the table that :func:`analyze_study` reads.

        Parameters
        ----------
        path : path-like
            The CSV file. Its other rows are kept. A study reads ``corrections.csv`` in its folder.
        recording : str
            The name of the recording in ``study.csv``, or with ``by`` that of the person.
        limb : str
            Where a recording has several limbs, the one meant, as in ``"median right"``.
        reader : str
            Your initials.
        """
        marks = {name: p.latency if p.found else None for name, p in self.items() if p.corrected}
        write_corrections(Path(path), recording, limb, marks, reader)

    def _table(self) -> Records:
        return [peak_row(p) | {"best": p is self[p.name]} for p in self.rows]


def earlier_peaks(peaks: Peaks, name: str) -> list[str]:
    """Name the peaks that must come before one."""
    return [earlier for earlier, later in peaks._order if later == name]


def readers_verdict(peaks: Peaks, protocol: Protocol, level: str, tested: str) -> str:
    """Give a level's verdict after a reader's corrections. ``tested`` is the one before.

    A mark that the reader has placed makes it present, and it is absent once all marks are removed.
    It is inconclusive if others are left, but not the one that it rested on.
    """
    own = [peak for peak in peaks.values() if wave_levels(protocol).get(peak.name) == level]
    removed = [peak.name for peak in own if peak.corrected and not peak.found]
    if any(peak.corrected and peak.found for peak in own):
        return "present"
    if not removed:
        return tested
    if not any(peak.found for peak in own):
        return "absent" if tested == "present" or own[0].name in removed else tested
    if level == "cortical" and protocol.components[0].late:
        return tested  # any of the late waves is ground enough
    ground = peaks._cited[0] if peaks._cited and level == "cortical" else own[0].name
    return "inconclusive" if ground in removed else tested


def largest_swing(peaks: Peaks) -> float:
    """Give the largest size from peak to peak among the derivations of the best one's unit."""
    kind = peaks.curves[next(iter(peaks.values())).ch_name].kind
    sizes = [size.value for name, size in peaks._sizes.items() if peaks.curves[name].kind == kind]
    return max(filter(math.isfinite, sizes), default=math.nan)


def remeasured(
    peaks: Peaks, best: dict[str, Peak], curves: dict[str, Curve], size: Value, nave: int
) -> Peaks:
    """Give the like of some peaks for a part of their trials."""
    return replace(
        peaks,
        best=best,
        rows=list(best.values()),
        curves=curves,
        peak_to_peak=size.value,
        peak_to_peak_ci=size.interval,
        _sizes={next(iter(best.values())).ch_name: size},
        _sampling=(*peaks._sampling[:2], nave),
    )


def worth_saying(peaks: Peaks, some: Iterable[Peak]) -> list[Peak]:
    """Sort peaks by latency, with those that are not found last.

    Of a recording that is read in MEG, the waves that only EEG has are left out.
    """
    first = next(iter(peaks.values()))
    kept = [peak for peak in some if not first.label or peak.label or peak.ch_name != NO_CHANNEL]
    return sorted(kept, key=lambda peak: peak.latency if peak.found else math.inf)


def pair_label(peaks: Peaks) -> str:
    """Write the two peaks of the size from peak to peak."""
    return "-".join(peaks[name].called for name in peaks.pair or ())


def peak_to_peak_row(peaks: Peaks, ch_name: str) -> dict[str, Any]:
    """Give a derivation's size from the first cortical peak to the second, for a table."""
    size = peaks._sizes.get(ch_name, Value())
    pair = "-".join(peaks.pair or ()) if math.isfinite(size.value) else None
    return with_bounds({"pair": pair, "peak_to_peak": size.value, "peak_to_peak_ci": size.interval})


def peak_to_peak_text(peaks: Peaks, peak: Peak) -> str | None:
    """Write the size from peak to peak in a peak's derivation, if it has one."""
    size, (factor, unit) = peaks._sizes.get(peak.ch_name, Value()), unit_of(peaks, peak)
    if math.isnan(size.value):
        return None
    return with_interval(size.value, size.interval, factor, unit=unit)


def peaks_text(peaks: Peaks) -> str:
    """Say where each peak is, the size from peak to peak, and the side."""
    parts, main = [*map(peak_text, worth_saying(peaks, peaks.values()))], next(iter(peaks.values()))
    if size := peak_to_peak_text(peaks, main):
        parts.append(f"{pair_label(peaks)} {size}")
    if peaks.side:
        parts.append(f"{peaks.side} side{' (from the data)' if peaks.side_inferred else ''}")
    return "; ".join(parts)


def unit_of(peaks: Peaks, peak: Peak) -> tuple[float, str]:
    """Give the factor from SI, and the name, of the unit in which people read a peak."""
    return display_unit(peaks.curves[peak.ch_name].kind if peak.ch_name in peaks.curves else "eeg")


@make_figure.register
def _figure(peaks: Peaks, axes: Any, negative_up: bool) -> Any:
    cited = [peak for peak in peaks.rows if (peak.name, peak.ch_name) == peaks._cited]
    shown = [*peaks.values(), *(peak for peak in cited if peak is not peaks[peak.name])]
    return plot_peaks(peaks.curves, shown, axes, negative_up)
