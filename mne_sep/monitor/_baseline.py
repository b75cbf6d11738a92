"""What a monitor knows from one baseline."""

from __future__ import annotations

from typing import Any

import mne
import numpy as np

from ..model import Window, fit_response
from ..peaks import around, as_peaks, check_coverage, warn_of_guesses
from ..protocols import LEVELS, Protocol
from ..recording import get_sweeps
from ._gain import GainEstimator
from ._pace import AVERAGES, SWEEPS
from ._published import BlockRule, Coherence
from ._quality import Quality
from ._template import Template
from ._tracker import Tracker

METHODS = ("template", "block", "amuse-walsh", "coherence")
MIN_SWEEPS, MIN_AVERAGES = 20, 2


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
        self.averaged = averaged = isinstance(inst, list)
        self.method, self.is_leg = method, protocol.components[0].generator == "foot"
        if averaged and len(inst) < MIN_AVERAGES:
            raise ValueError(
                f"A baseline needs {MIN_AVERAGES} averages or more, to measure how they vary; "
                f"got {len(inst)}."
            )
        sweeps = get_sweeps(inst, picks, body=True, least=MIN_SWEEPS, protocol=protocol)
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
        best = cortex.measurements[0]
        self.peak, derivation = as_peaks(response)[main.name], best.derivation
        #: The weights of the derivation that is shown.
        self.vector = derivation.vector(self.names)
        channel = sweeps.channels[np.flatnonzero(self.vector)[0]]
        self.kind, self.has_times = channel.kind, sweeps.onsets is not None
        last = min(max(protocol.window[1], 2 * self.peak.latency), sweeps.limit)
        self.shown = (self.times > sweeps.pulse.stop) & (self.times < last)
        alone = sweeps.mixed(self.vector[None], [channel])

        self.quality = Quality(sweeps.data, self.vector, window.grid, averaged)
        #: The time between sweeps, in s.
        onsets = np.zeros(2) if sweeps.onsets is None else sweeps.onsets
        self.period = float(np.median(np.diff(onsets)))
        #: The baseline's curve in the derivation that is shown.
        self.curve = np.average(self.vector @ sweeps.data, axis=0, weights=best.average.weights)

        self.tracker: Tracker | None = None
        self.block: BlockRule | None = None
        #: The estimators of the nerve and the cord, by level.
        self.lower: dict[str, GainEstimator] = {}
        if method == "template":
            known = sweeps.data, self.quality.measure(sweeps.data)[0]
            settings = AVERAGES if averaged else SWEEPS
            self.tracker = Tracker(GainEstimator(Template(window, cortex), *known, settings))
            for finding in response.findings[1:]:
                if finding.latency is not None and finding.level in LEVELS[:2]:
                    template = Template(Window(sweeps, protocol, finding.group), finding)
                    self.lower[finding.level] = GainEstimator(template, *known, settings)
        elif method != "coherence":
            size = n_epochs or (1 if averaged else 200 if method == "block" else 10)
            group = around(cortex.group, self.peak.latency)
            self.block = BlockRule(alone, derivation.sign, group, size, method != "block")
        length = (n_epochs if method == "coherence" else None) or min(100, len(sweeps.data) // 2)
        if method == "coherence" and len(sweeps.data) < 2 * length:
            raise ValueError(f"The baseline must be twice n_epochs or longer: {2 * length} sweeps.")
        self.coherence = None if averaged else Coherence(alone, length)
        #: How many sweeps a published rule judges at a time.
        self.block_size = self.block.size if self.block else length
