"""The result of an analysis."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import mne

from ..detect import Detection, ORDSpectrum
from ..peaks import Peaks, peak_row, peaks_text
from ..protocols import Protocol
from ..result import Records, Result
from ..source import Localization


@dataclass(frozen=True, repr=False, eq=False)
class Analysis(Result):
    """All that :func:`analyze` found in a recording.

    Its plot shows the waveforms with their peaks, as that of :class:`Peaks` does. Its table has a
    row for each component, on its best derivation, with the verdict. It saves ``results.json`` and
    ``peaks.csv``.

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
    """

    epochs: mne.BaseEpochs | None
    evoked: mne.Evoked
    detection: Detection
    spectrum: ORDSpectrum | None
    peaks: Peaks
    localization: Localization | None
    rejected: dict[str, int]
    notes: list[str]
    settings: dict[str, Any]
    protocol: Protocol = field(kw_only=True)
    levels: dict[str, str] = field(default_factory=dict)
    reasons: dict[str, str] = field(default_factory=dict)
    ceilings: dict[str, float] = field(default_factory=dict)

    def _summary(self) -> str:
        return f"{self.detection.verdict}; {peaks_text(self.peaks)}"

    def _table(self) -> Records:
        verdict = self.detection.verdict
        return [{"verdict": verdict} | peak_row(peak) for peak in self.peaks.values()]
