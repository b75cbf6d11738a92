"""What a monitor knows from one baseline."""

from __future__ import annotations

from typing import Any

import mne
import numpy as np

from ..model import Finding, Window, fit_response
from ..peaks import Matched, around, as_peaks, check_coverage, warn_of_guesses
from ..protocols import LEVELS, Protocol
from ..recording import Sweeps, check_sfreq, get_sweeps
from ._gain import Front, GainMeter
from ._published import BlockRule, Coherence
from ._quality import Quality
from ._tracker import Tracker

METHODS = ("template", "block", "amuse-walsh", "coherence")
MIN_SWEEPS, MIN_AVERAGES = 20, 2


def _matched(sweeps: Sweeps, window: Window, finding: Finding) -> Matched:
    """Make the filters for a level's weighted average, whose noise is that of the model."""
    best = finding.measurements[0]
    mean = np.tensordot(best.average.weights / best.average.weights.sum(), sweeps.data, 1)
    return Matched(window, mean, best.peaks[0].latency, best.derivation.vector(sweeps.names), 1.0)


class Baseline:
    """The response, and the rules that watch it. A baseline without one is refused."""

    def __init__(
        self,
        inst: mne.BaseEpochs | list[mne.Evoked],
        protocol: Protocol,
        side: str | None,
        picks: Any,
        method: str,
        n_epochs: int | None,
    ) -> None:
        averaged = isinstance(inst, list)
        if averaged and len(inst) < MIN_AVERAGES:
            raise ValueError(
                f"A baseline needs {MIN_AVERAGES} averages or more, to measure how they vary; "
                f"got {len(inst)}."
            )
        sweeps = get_sweeps(inst, picks, body=True, least=MIN_SWEEPS, protocol=protocol)
        check_sfreq(sweeps.sfreq)
        main = protocol.components[0]
        check_coverage(sweeps, main)
        response = fit_response(sweeps, protocol, side)
        cortex, window = response.findings[0], response.search.window
        if cortex.latency is None:
            what = "clear response" if averaged or cortex.present else "response"
            raise ValueError(f"The baseline has no {what} to monitor. {cortex.reason}")
        if picks is None:
            warn_of_guesses(response)
        self.names, self.times, self.side = sweeps.names, sweeps.times, response.side
        self.peak, derivation = as_peaks(response)[main.name], cortex.measurements[0].derivation
        #: The weights of the derivation that is shown.
        self.vector = derivation.vector(self.names)
        rows = np.flatnonzero(self.vector)
        self.kind, self.has_times = sweeps.channels[rows[0]].kind, sweeps.onsets is not None
        self.shown = (self.times > sweeps.pulse.stop) & (
            self.times < min(max(protocol.window[1], 2 * self.peak.latency), sweeps.limit)
        )
        alone = sweeps.mixed(self.vector[None], [sweeps.channels[rows[0]]])

        self.tracker: Tracker | None = None
        self.block: BlockRule | None = None
        #: The rows whose noise decides whether a sweep is usable.
        live = np.ptp(sweeps.mean[rows], axis=1) > 0  # the reference electrode is flat
        self.judged = np.eye(len(self.names))[rows[live]]
        if method == "template":
            matched = _matched(sweeps, window, cortex)
            self.tracker = Tracker(matched, sweeps.data, self.peak.latency, main.width, averaged)
            if matched.mixing[:, self.vector == 0].any():
                self.judged = np.vstack([self.judged, matched.mixing[:1]])
        elif method != "coherence":
            size = n_epochs or (1 if averaged else 200 if method == "block" else 10)
            group = around(cortex.group, self.peak.latency)
            self.block = BlockRule(alone, derivation.sign, group, size, method != "block")
        self.quality = Quality(self.judged @ sweeps.data, window.grid, averaged)
        length = (n_epochs if method == "coherence" else None) or min(100, len(sweeps.data) // 2)
        if method == "coherence" and len(sweeps.data) < 2 * length:
            raise ValueError(f"The baseline must be twice n_epochs or longer: {2 * length} sweeps.")
        self.coherence = None if averaged else Coherence(alone, length)

        #: The gain meters of the nerve and the cord, by level.
        self.lower: dict[str, tuple[Front, GainMeter]] = {}
        for finding in response.findings[1:] if self.tracker else ():
            if finding.latency is not None and finding.level in LEVELS[:2]:
                matched = _matched(sweeps, Window(sweeps, protocol, finding.group), finding)
                front, still = Front(matched, sweeps.data), [len(matched.bank) // 2]
                meter = GainMeter(
                    matched.bank[still], matched.unit[still], front(sweeps.data), averaged
                )
                self.lower[finding.level] = front, meter
