"""What a monitor knows from one baseline, and how it judges the quality of later sweeps."""

from collections import deque
from typing import Any

import mne
import numpy as np

from ..model import Grid, Window, fit_response
from ..peaks import around, as_peaks, check_coverage, warn_of_guesses
from ..protocols import LEVELS, Protocol
from ..recording import get_sweeps
from ._gain import GainEstimator
from ._published import BlockRule, Coherence
from ._state import AVERAGES, GAINS, SWEEPS
from ._template import Template
from ._tracker import Tracker

#: The published rules leave a sweep out at this many times the baseline's noise power.
LOUD = 12
#: Below this share of the baseline's noise power, a sweep and an average are a dropout.
_SILENT = {False: 0.01, True: 0.001}
#: A channel is saturated if so many more of its samples lie at its extremes, as a share.
_STUCK = 0.2
#: The signal is lost once so many of so many sweeps are unusable or missing, and is back once
#: no more than the third number are.
MISSING, _RECENT, _FEW = 8, 12, 2
METHODS = ("template", "block", "amuse-walsh", "coherence")
#: The least size of a baseline, and the command's default.
MIN_SWEEPS, MIN_AVERAGES = 20, 2
N_SWEEPS, N_AVERAGES = 500, 5


def check_method(method: str, averaged: bool) -> None:
    """Refuse a rule that does not exist, or that needs single sweeps."""
    if method not in (METHODS[:2] if averaged else METHODS):
        raise ValueError(f"method must be one of {METHODS}; for averages, of the first two.")


class Quality:
    """Compare each sweep with the baseline's, channel by channel and in the derivation shown."""

    def __init__(
        self, baseline: np.ndarray, vector: np.ndarray, grid: Grid, averaged: bool
    ) -> None:
        self.vector, self.grid, self.averaged = vector, grid, averaged
        baseline = self._curves(baseline)
        self.shape = grid.steps(np.median(baseline, axis=0))
        self.size = (self.shape**2).mean(axis=1)
        # A few averages lie closer to their own median than a new one will.
        self.usual = np.median(self._power(baseline), axis=0) * (1 + 2 / len(baseline))
        self.usual += 1e-3 * self.size
        self.stuck = np.median(self._stuck(baseline), axis=0) + _STUCK

    def _curves(self, sweeps: np.ndarray) -> np.ndarray:
        """Give the channels on the grid, and below them the derivation."""
        curves = np.nan_to_num(self.grid.take(sweeps), posinf=0, neginf=0)
        return np.concatenate([curves, self.vector[None] @ curves], axis=1)

    def _power(self, curves: np.ndarray) -> np.ndarray:
        steps = self.grid.steps(curves)
        gain = ((steps * self.shape).mean(axis=2) / (self.size + 1e-300)).clip(*GAINS)
        return ((steps - gain[..., None] * self.shape) ** 2).mean(axis=2)

    def _stuck(self, curves: np.ndarray) -> np.ndarray:
        """Give the share of each curve's samples that lie at its extremes."""
        rails = curves.max(axis=2, keepdims=True), curves.min(axis=2, keepdims=True)
        return ((curves == rails[0]) | (curves == rails[1])).mean(axis=2)

    def measure(self, sweeps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Tell which channels of each sweep are NaN, flat or saturated.

        Give also the derivation's noise over the baseline's, which is then infinite.
        """
        curves = self._curves(sweeps)
        power = self._power(curves)
        broken = (power < _SILENT[self.averaged] * self.usual) | (self._stuck(curves) > self.stuck)
        broken = broken[:, :-1] | ~np.isfinite(sweeps).all(axis=2)
        # A shifted response is no noise either, so allow for twice its power.
        noise = power[:, -1] / (self.usual[-1] + 2 * self.size[-1])
        return broken, np.where(broken[:, self.vector != 0].any(axis=1), np.inf, noise)


class SignalLoss:
    """Whether usable sweeps are coming. ``stall`` is the longest wait for one, in s."""

    def __init__(self, averaged: bool, stall: float) -> None:
        self.recent: deque[bool] = deque(maxlen=1 if averaged else _RECENT)
        self.limits = (1, 0) if averaged else (MISSING, _FEW)
        self.stall, self.lost = stall, False
        #: The time of the last usable sweep, and of the last before the signal was lost.
        self.heard = self.blind = np.nan

    def push(self, usable: bool, time: float) -> None:
        """Count the next sweep."""
        self.recent.append(usable)
        bad = self.recent.count(False)
        self.lost = bad >= self.limits[0] or (self.lost and (bad > self.limits[1] or not usable))
        self.heard = time if usable else self.heard
        self.blind = self.blind if self.lost else self.heard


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
        self.nerve = protocol.name
        if averaged and len(inst) < MIN_AVERAGES:
            raise ValueError(
                f"A baseline needs {MIN_AVERAGES} averages or more, to measure how they vary; "
                f"got {len(inst)}."
            )
        sweeps = get_sweeps(inst, picks, body=True, least=MIN_SWEEPS, protocol=protocol)
        main = protocol.components[0]
        check_coverage(sweeps, main)
        response = fit_response(sweeps, protocol, side, as_template=True)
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
