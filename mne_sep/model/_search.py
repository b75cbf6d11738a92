"""Search the leads of one group of components: is it there, on which side, and when?"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy

from ..protocols import SIDES
from ..recording import Derivation
from ._average import Average, Stretch
from ._leads import Lead, find_leads
from ._noise import bumps, smooth_basis
from ._posterior import NEAR, Estimate, Posterior, read_peaks
from ._scan import POWER, Scan
from ._waves import ALONE, TYPICAL, Waves

#: No shape fits a real response better than to this share of its largest wave so far, and
#: nothing at all is known better than to the second share of its clearest.
_MISFIT, _LEAST_MISFIT = 0.15, 0.015
#: A lead whose score is below this share of the best adds nothing to the evidence.
_WEAK = 0.5
#: The protocol's first derivation stands unless another's score is this many times higher.
_CLEARLY_BETTER = 1.5
#: Once a wave is known to be there, a derivation shows it from this score on, and clearly from
#: the second.
_SHOWS, _CLEAR = 2.0, 8.0
#: The latency differs between leads by about this many widths.
_BETWEEN_LEADS = 0.25
#: Real waves match their best shape by about this much.
_MATCH = 0.9


@dataclass(frozen=True)
class Reading:
    """A group's peaks in one derivation, in SI units and with the protocol's polarity."""

    derivation: Derivation
    peaks: list[Estimate]
    average: Average
    #: What the apparatus added to the derivation's average, on the grid, in µV.
    apparatus: np.ndarray


def any_wave_scan(
    stretch: Stretch, average: Average, lead: Lead, window: tuple[float, float]
) -> Scan:
    """Match a lead with bumps of every width that fits a window."""
    width, length = stretch.group[0].width, window[1] - window[0]
    latencies = np.linspace(*window, int(np.clip(2 * length / width, 4, 150)))
    widths = np.geomspace(width, max(length / 5, 2 * width), 5)
    bank = np.array([bumps(stretch.grid.times, latencies, one) for one in widths])
    return Scan(average, bank, 0 * latencies, None, lead.inflation, lead.freedom)


class Search:
    """One group of components, in every lead that can show it."""

    def __init__(self, stretch: Stretch, delay: float = 0.0) -> None:
        self.stretch, self.main, self.delay = stretch, stretch.group[0], delay
        usable = len(stretch.clear) >= 8
        self.leads = find_leads(stretch) if usable else []
        if self.leads:
            self.waves = Waves(stretch)
            self.leads = self.leads if len(self.waves.latencies) > 2 else []
        self._scans: dict[bytes, tuple[Average, Scan]] = {}
        self._posteriors: dict[tuple[bytes, int], np.ndarray] = {}

    def of(self, sides: tuple[str, ...]) -> list[Lead]:
        """List the leads of these sides."""
        return [lead for lead in self.leads if lead.side in (*sides, None)]

    def scan(self, lead: Lead) -> tuple[Average, Scan]:
        """Give a lead's average and scan, both with its first weight positive."""
        if lead.key not in self._scans:
            average, waves = self.stretch.average(lead.sign * lead.vector), self.waves
            scan = Scan(
                average, waves.bank, waves.log_prior, waves.mirror, lead.inflation, lead.freedom
            )
            self._scans[lead.key] = average, scan
        return self._scans[lead.key]

    def scores(self, lead: Lead) -> np.ndarray:
        """Give a lead's best score at each latency."""
        return (lead.sign * self.scan(lead)[1].scores).max(axis=0)

    def shares(self, sides: tuple[str, ...]) -> dict[Lead, float]:
        """Divide alpha among the leads. One that both sides have gets both its shares."""
        leads, totals = self.of(sides), dict[tuple[bytes, int], float]()
        for lead in leads:
            totals[lead.key, lead.sign] = totals.get((lead.key, lead.sign), 0) + lead.odds
        whole = sum(totals.values())
        return {lead: totals[lead.key, lead.sign] / whole / lead.n_tried for lead in leads}

    def pvalue(self, sides: tuple[str, ...]) -> float:
        """Give the chance of so clear a wave in noise, over all leads and latencies."""
        shares = self.shares(sides).items()
        return min([1.0, *(self.scan(lead)[1].pvalue(lead.sign) / share for lead, share in shares)])

    def any_wave_pvalue(self, sides: tuple[str, ...]) -> float:
        """Give the chance of so large a wave of any width and sign, in any lead."""
        window = (self.waves.latencies[0], min(self.stretch.end, self.stretch.clear[-1]))
        leads = {one.key: one for one in self.of(sides) if one.n_tried == 1}.values()
        scans = [any_wave_scan(self.stretch, self.scan(one)[0], one, window) for one in leads]
        return min([1.0, *(2 * len(scans) * s.pvalue(sign) for s in scans for sign in (1, -1))])

    def sensitivity(self, lead: Lead, alpha: float) -> tuple[float, float]:
        """Give the least size that a lead would have shown, and the most that it allows, in µV."""
        scan, waves = self.scan(lead)[1], self.waves
        shape = min(TYPICAL, len(scan.errors) - 1)
        error = scan.errors[shape] * waves.peak_to_peak[shape] / _MATCH
        usual = waves.usual if waves.usual.any() else slice(None)
        most = (lead.sign * scan.scores[shape] + scipy.special.ndtri(POWER)) * error
        return float(np.median((scan.needed(alpha) * error)[usual])), float(most[usual].max())

    @cached_property
    def _best_score(self) -> float:
        return max(float(self.scores(lead).max()) for lead in self.leads)

    @cached_property
    def _misfit(self) -> np.ndarray:
        """Columns for the error of the shapes, alike in all leads so that they compare.

        It grows with the response. So the large late waves cannot outvote a small first one.
        """
        average = self.scan(max(self.leads, key=lambda lead: self.scores(lead).max()))[0]
        times, width = self.waves.times, self.main.width
        basis = smooth_basis(times, (self.waves.latencies[0], times[-1]), 3 / 4 * width)
        wave = average.mean - average.apparatus(0 * times)
        # The height over the surroundings, which slow waves do not touch.
        centres = times[basis.argmax(axis=1)]
        narrow, broad = (
            rows @ wave / rows.sum(axis=1) for rows in (basis, bumps(times, centres, 2 * width))
        )
        size = 2 * np.abs(narrow - broad)
        return _MISFIT * np.maximum.accumulate(size) * basis.T

    def _evidence(self, lead: Lead) -> np.ndarray:
        """Give the log odds, by family and latency, that the first wave is there in a lead."""
        if (lead.key, lead.sign) not in self._posteriors:
            average, scan = self.scan(lead)
            noise = scan.excess * np.hypot(1, _LEAST_MISFIT * self._best_score)
            neural = np.hstack([average.neural, self._misfit])
            average = replace(average, covariance=noise**2 * average.covariance, neural=neural)
            found = [Posterior(average, lead.sign, one).evidence for one in self.waves.families]
            # The later waves may be almost anything, so the first must also show by itself.
            alone = lead.sign * scan.scores[ALONE] / np.hypot(1, _LEAST_MISFIT * self._best_score)
            found += scipy.special.log_ndtr(alone - _SHOWS / 2)
            allowed = self.waves.latencies >= min(lead.earliest, self.waves.latencies[-1])
            self._posteriors[lead.key, lead.sign] = np.where(allowed, found, -np.inf)
        # A lead that was fitted to the average has bought its evidence with its freedom.
        cost = (
            np.log(lead.n_tried)
            + (lead.freedom - 1) / np.hypot(1, _MISFIT / 3 * self._best_score) ** 2
        )
        return self._posteriors[lead.key, lead.sign] + np.log(lead.odds) - cost

    def odds(self, side: str) -> np.ndarray:
        """Give the log odds of each latency, for a wave from one side against noise alone."""
        leads = self.of((side,))
        if not leads:
            return np.zeros(1) if not self.leads else self.waves.prior(self.delay)
        best = max(self.scores(lead).max() for lead in leads)
        strong = [lead for lead in leads if self.scores(lead).max() >= min(_WEAK * best, best)]
        total = scipy.special.logsumexp([self._evidence(lead) for lead in strong], axis=(0, 1))
        return total - np.log(sum(lead.odds for lead in leads)) + self.waves.prior(self.delay)

    @property
    def tells_side(self) -> bool:
        """Whether the two sides have different leads."""
        left, right = ({(one.key, one.sign) for one in self.of((side,))} for side in SIDES)
        return left != right

    def mode(self, odds: np.ndarray) -> tuple[np.ndarray, float]:
        """Give the posterior of the latency around its mode, and the share that lies there."""
        latencies = self.waves.latencies
        mass = np.exp(odds - scipy.special.logsumexp(odds))
        near = np.abs(latencies - latencies[:, None]) <= NEAR * self.main.width * 3 / 4
        around = near[(near @ mass + mass / 2).argmax()]
        return mass * around / (mass @ around), float(mass @ around)

    def _local_score(self, lead: Lead, mass: np.ndarray) -> float:
        near = np.abs(self.waves.latencies - mass @ self.waves.latencies) <= self.main.width
        return float(self.scores(lead)[near].max())

    def _measure(
        self, lead: Lead, mass: np.ndarray, best: float
    ) -> tuple[list[Estimate], np.ndarray]:
        """Measure the peaks in one lead, near the latency that all leads agree on."""
        waves, width, (average, scan) = self.waves, self.main.width, self.scan(lead)
        centre, score = mass @ waves.latencies, self._local_score(lead, mass)
        # The lead's own part of what is known must not count twice.
        from_others = max(1 - (max(score, 0) / best) ** 2, 1e-3)
        spread = mass @ (waves.latencies - centre) ** 2 + (_BETWEEN_LEADS * width) ** 2
        spread = min(np.sqrt(spread / from_others), NEAR * width)
        near = np.abs(waves.latencies - centre) <= NEAR * width
        latencies = waves.latencies[near]
        times = np.arange(latencies[0] - 4 * width, latencies[-1] + 14 * width, width / 6)
        times = times[(times >= self.stretch.clear[0]) & (times <= self.stretch.clear[-1])]
        giant = self._evidence(lead)[:, near].max(axis=1).argmax() > 0
        family = waves.family(np.append(waves.times, times), latencies, True, bool(giant))
        # A peak is measured as the derivation has it, with the far fields that it rides on.
        covariance, neural = scan.excess**2 * average.covariance, average.neural[:, :0]
        posterior = Posterior(
            replace(average, covariance=covariance, neural=neural), lead.sign, family
        )
        drawn, at = posterior.draw(np.log(bumps(latencies, centre, spread) + 1e-300))
        peaks = read_peaks(
            self.stretch.group, times, drawn[:, len(waves.times) :], latencies[at], score
        )
        return peaks, lead.sign * drawn[:, : len(waves.times)].mean(axis=0)

    def _reading(self, lead: Lead, peaks: list[Estimate], response: np.ndarray | float) -> Reading:
        assert lead.derivation is not None
        unit = self.stretch.sweeps.units[np.flatnonzero(lead.vector)[0]]
        average = self.scan(lead)[0]
        scaled = [
            replace(
                one,
                amplitude=unit * one.amplitude,
                amplitude_ci=(unit * one.amplitude_ci[0], unit * one.amplitude_ci[1]),
            )
            if one.found
            else Estimate(score=one.score)
            for one in peaks
        ]
        turn = lead.sign * lead.derivation.sign
        return Reading(
            lead.derivation, scaled, average, turn * average.apparatus(response + 0 * average.mean)
        )

    def _derivations(self, side: str) -> list[Lead]:
        """List a side's derivations. Sensors that the data chose come after the protocol's."""
        leads = [lead for lead in self.of((side,)) if lead.derivation]
        return [lead for lead in leads if lead.n_tried == 1] or leads

    def missing(self, side: str) -> list[Reading]:
        """Give each derivation of a side, with no peak in it."""
        leads = {lead.key: lead for lead in self._derivations(side)[::-1]}.values()
        rest = [Estimate()] * (len(self.stretch.group) - 1)
        return [
            self._reading(one, [Estimate(score=float(self.scores(one).max())), *rest], 0.0)
            for one in leads
        ][::-1]

    def readings(self, side: str, mass: np.ndarray) -> list[Reading]:
        """Measure a wave that is there in each derivation, the best first.

        The list is empty if the wave has no turning point where it is clearest.
        """
        score = {lead: self._local_score(lead, mass) for lead in self.of((side,))}
        clearest, leads = max(score, key=score.__getitem__), self._derivations(side)
        best = max(score[clearest], 1.0)
        # Of a channel and its negative, keep the one that has the wave.
        leads = [a for a in leads if all(score[a] >= score[b] for b in leads if b.key == a.key)]
        found = {lead: self._measure(lead, mass, best) for lead in leads}

        def merit(lead: Lead) -> tuple[bool, bool, float]:
            first = _CLEARLY_BETTER if lead is leads[0] else 1
            peaks = found[lead][0]
            # Among clear derivations, one in which a later peak is more than a shoulder wins.
            whole = score[lead] > _CLEAR and all(one.found for one in peaks)
            return peaks[0].found, whole, max(score[lead], _SHOWS) * first

        readings: list[Reading] = []
        for lead in sorted(leads, key=merit, reverse=True):
            peaks, response = found[lead]
            if not readings and not peaks[0].found:
                if clearest in found or not np.isfinite(peaks[0].latency):
                    return []
                if not self._measure(clearest, mass, best)[0][0].found:
                    return []
                peaks = [replace(peaks[0], found=True), *peaks[1:]]
            elif readings and not (peaks[0].found and score[lead] >= _SHOWS):
                peaks = [Estimate(score=one.score) for one in peaks]
            readings.append(self._reading(lead, peaks, response))
        return readings
