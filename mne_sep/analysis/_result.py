"""The result for one limb."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

import mne
import numpy as np
import scipy

from .. import detect
from .._docs import fill_doc
from ..io import Correction
from ..model import unusual_latency
from ..peaks import Peaks, peak_row, peaks_text
from ..protocols import Protocol, wave_levels
from ..result import Records, Result, finish
from ..source import Localization
from ._plot import plot_fields

NOT_RECORDED = "not recorded"


@dataclass(frozen=True, repr=False, eq=False)
class Analysis(Result):
    """All that :func:`analyze` found in a recording.

    Its plot shows the waveforms with their peaks, as that of :class:`Peaks` does. Its table has a
    row for each component, on its best derivation, with the verdict of its level. It saves
    ``results.json`` and ``peaks.csv``.

    Attributes
    ----------
    epochs : mne.Epochs | None
        The sweeps that were used. None for averages.
    evoked : mne.Evoked
        Their average.
    detection : Detection
        Whether the cortex responds.
    spectrum : ORDSpectrum | None
        The MSC of the derivations. None for averages.
    peaks : Peaks
        The latencies and amplitudes.
    localization : Localization | None
        The source, where there is a response and there are enough sensors.
    rejected : dict
        How many sweeps were dropped, by reason.
    notes : list of str
        The warnings, and what was corrected.
    settings : dict
        What was asked for and what was chosen.
    protocol : Protocol
        What was sought.
    levels : dict
        The verdict of each level that was recorded: ``"peripheral"``, ``"spinal"``,
        ``"subcortical"`` and ``"cortical"``.
    reasons : dict
        The reason for each of those verdicts, in a sentence.
    ceilings : dict
        For each level at which no response is seen, the largest that the data leave room
        for, peak to peak in V. Infinite for the others, and where the data cannot say.
    unused : dict
        The reason for each channel of potentials that has no part in the result.
    """

    epochs: mne.BaseEpochs | None
    evoked: mne.Evoked
    detection: detect.Detection
    spectrum: detect.ORDSpectrum | None
    peaks: Peaks
    localization: Localization | None
    rejected: dict[str, int]
    notes: list[str]
    settings: dict[str, Any]
    protocol: Protocol = field(kw_only=True)
    levels: dict[str, str] = field(default_factory=dict)
    reasons: dict[str, str] = field(default_factory=dict)
    ceilings: dict[str, float] = field(default_factory=dict)
    unused: dict[str, str] = field(default_factory=dict, kw_only=True)
    #: The p-value of each level, and the time of the stimulus by its artifact, in s.
    _pvalues: dict[str, float] = field(default_factory=dict, kw_only=True)
    _origin: float = field(default=0.0, kw_only=True)
    #: Whether the cortex's curve would show a response: the right channels, and nothing spoiled.
    _is_readable: bool = field(default=False, kw_only=True)
    #: What a table of corrections calls the recording, and the reader's marks by wave.
    _recording: str = field(default="", kw_only=True)
    _marks: dict[str, Correction] = field(default_factory=dict, kw_only=True)
    #: The test's verdict on each level where the reader's is another.
    _overruled: dict[str, str] = field(default_factory=dict, kw_only=True)

    def _summary(self) -> str:
        return f"{self.detection.verdict}; {peaks_text(self.peaks)}"

    @fill_doc
    def plot_fields(self, *, show: bool = True) -> Any:
        """Plot the average of a cap or a helmet as a butterfly, under its map at each peak.

        Parameters
        ----------
        %(show)s

        %(returns figure)s
        """
        return finish(plot_fields(self.evoked, self.peaks, self.protocol), show)

    def _table(self) -> Records:
        verdicts = {name: verdict_of_peak(self, name)["verdict"] for name in self.peaks}
        return [{"verdict": verdicts[name]} | peak_row(peak) for name, peak in self.peaks.items()]


def is_late(analysis: Analysis) -> bool:
    """Tell whether the first peak is later than it is in healthy adults."""
    latency = next(iter(analysis.peaks.values())).latency
    return unusual_latency(analysis.protocol, latency - analysis._origin) == "late"


def curve_range(analysis: Analysis, start: float) -> float:
    """Give the range of the cortex's cleaned average from a time on, or NaN if that says nothing.

    The average is smoothed over a quarter of the first wave's width, which spares that wave.
    """
    if not analysis._is_readable:
        return math.nan
    main = analysis.protocol.components[0]
    curve = analysis.peaks.curves[analysis.peaks[main.name].ch_name]
    inside = (curve.times >= start) & (curve.times <= analysis.protocol.window[1])
    if inside.sum() < 2:
        return math.nan
    step = np.median(np.diff(curve.times[inside]))
    return float(
        np.ptp(scipy.ndimage.gaussian_filter1d(curve.cleaned[inside], main.width / 4 / step))
    )


def verdict_of_peak(analysis: Analysis, name: str) -> dict[str, Any]:
    """Give the verdict and the p-value of a peak's level, for a row of a table."""
    level = wave_levels(analysis.protocol)[name]
    verdict = analysis.levels.get(level, NOT_RECORDED)
    return {"verdict": verdict, "pvalue": analysis._pvalues.get(level)}
