"""One answer for a limb: the verdict on each level, the side and the peaks.

:func:`fit_response` follows the steps of the manual's page on the model.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._threads import one_core
from .._version import __version__
from ..protocols import (
    LEVELS,
    Component,
    Protocol,
    as_sampled,
    check_side,
    groups,
    is_of_adults,
    late_components,
    level_of,
    lost_waves,
)
from ..recording import Sweeps, on_scalp, suited
from ._late import LateWave, why_unfit
from ._late_search import LateSearch
from ._reading import Estimate
from ._replication import replicated
from ._search import Search
from ._verdict import (
    OFF_ZERO,
    Finding,
    amount,
    judge,
    side_from_odds,
    stimulus_time,
    why_spoiled,
    why_untestable,
)
from ._waveforms import USUAL_RANGE
from ._window import Window

#: The log odds that overrule a side that was given: 150 to 1.
_SIDE_WRONG = 5.0
#: The most that the nerve or the cord adds to the odds of a side: its cables may be swapped.
_LOWER_SAY = 4.5
#: Where the verdict may also rest on later waves, the first keeps this share of alpha.
_FIRST_SHARE = 0.8
#: What changes a clear peak by this share is worth a word.
_CHANGED = 0.1
_NUISANCE_WORDS = {
    "artifact": "the artifact's tail and ringing",
    "drift": "the slow drift",
    "mains": "the mains hum",
    "drive": "the vibrator's drive",
}


def _cleaning_notes(sweeps: Sweeps, finding: Finding) -> list[str]:
    """Say where a clear peak is not as high as in the plain average, and why."""
    if not finding.measurements:
        return []
    shown, notes = finding.measurements[0], []
    pick, sign = sweeps.names.index(shown.derivation.weights[0][0]), shown.derivation.sign
    for component, peak in zip(finding.group, shown.peaks, strict=True):
        if peak.nuisance and abs(peak.plain / peak.amplitude - 1) > _CHANGED:
            ours, plain = (
                amount(sweeps, sign * size, pick) for size in (peak.amplitude, peak.plain)
            )
            notes.append(
                f"The {component} is {plain} in the plain average, and {ours} without "
                f"{_NUISANCE_WORDS[peak.nuisance]}."
            )
    return notes


def unusual_latency(protocol: Protocol, latency: float) -> str | None:
    """Tell whether the first wave is "early" or "late" for an adult, if it is either."""
    main = protocol.components[0]
    if main.mean_window or not is_of_adults(protocol):
        return None
    if latency < USUAL_RANGE[0] * main.latency:
        return "early"
    return "late" if latency > USUAL_RANGE[1] * main.latency else None


@dataclass(frozen=True)
class Response:
    """The one model of a limb's sweeps, from which every step takes its answer."""

    sweeps: Sweeps
    protocol: Protocol
    #: For each group of the protocol that was recorded. The main one is always first.
    findings: list[Finding]
    side: str | None
    side_inferred: bool
    #: The other side, if the response is clearly that side's.
    rival: str | None
    search: Search
    #: The side that the nerve or the cord shows, if they do.
    lower_side: str | None = None
    #: The later cortical waves in each of their derivations, the protocol's first one first.
    late: list[LateWave] = field(default_factory=list)
    #: The verdict of those waves, where the first wave gives none.
    late_verdict: Finding | None = None
    #: The side for which they were read, where that is a guess.
    guessed_side: str | None = None

    @property
    def cortex(self) -> Finding:
        """The verdict on the cortex."""
        return self.late_verdict or self.findings[0]

    @property
    def is_readable(self) -> bool:
        """Whether the first wave's curve is a derivation of this side that nothing has spoiled."""
        sides, shown = check_side(self.side), self.findings[0].measurements[:1]
        known = [own.derivation.name for own in self.search.of(sides) if own.passed]
        if self.rival or not shown or shown[0].derivation.name not in known:
            return False
        main = self.search.main
        return not (why_untestable(self.search, sides) or why_spoiled(self.sweeps, main))

    def turned(self, sweeps: Sweeps, names: dict[str, str]) -> Response:
        """Carry the answer over to ``sweeps``, in which some channels are negated and renamed.

        The model is the same for a derivation and its negative, so nothing is fitted again.
        """

        def turn(finding: Finding) -> Finding:
            reason = finding.reason
            for old, new in names.items():
                reason = reason.replace(f" in {old} ", f" in {new} ")
            measurements = [measurement.turned(names) for measurement in finding.measurements]
            return replace(finding, reason=reason, measurements=measurements)

        return replace(
            self,
            sweeps=sweeps,
            findings=[*map(turn, self.findings)],
            late=[replace(wave, measurement=wave.measurement.turned(names)) for wave in self.late],
            late_verdict=self.late_verdict and turn(self.late_verdict),
        )

    @property
    def settings(self) -> dict[str, Any]:
        """What was analysed, for a result's ``settings`` and its methods paragraph."""
        sweeps = self.sweeps
        return sweeps.record | {
            "nerve": self.protocol.name,
            "stimulus": self.protocol.stimulus,
            "late": bool(late_components(self.protocol)),
            "fitted": not self.protocol.components[0].late,
            "late_read": any(wave.measurement.peaks[0].found for wave in self.late),
            "means_read": any(np.isfinite(wave.mean.value) for wave in self.late),
            "side": self.side,
            "side_inferred": self.side_inferred,
            "sfreq": sweeps.sfreq,
            "repaired": bool(sweeps.stored and sweeps.history.repaired),
            "averaged": sweeps.nave is not None,
            "version": __version__,
        }

    @property
    def remarks(self) -> list[str]:
        """What is unusual about the cortical curve, if anything."""
        finding, notes = self.findings[0], []
        if artifact := stimulus_time(self.sweeps):
            notes.append(
                f"The artifact is at {1e3 * artifact:.1f} ms, so time zero may not be the "
                "stimulus; if so, give that time as delay (--delay), or shift the times."
            )
        if (missing := self.sweeps.without_artifact) > _CHANGED:
            notes.append(
                f"{missing:.0%} of the sweeps lack the stimulus artifact of the others, which "
                "shrinks the average; check the markers and the stimulator."
            )
        main, latency = finding.group[0], finding.latency
        if word := unusual_latency(self.protocol, (latency or np.nan) - artifact):
            usual = "-".join(f"{1e3 * main.latency * bound:.0f}" for bound in USUAL_RANGE)
            notes.append(
                f"The {main} at {1e3 * (latency or 0):.1f} ms is unusually "
                f"{word} for an adult, in whom {usual} ms is usual."
            )
        if self.side_inferred and self.lower_side and not self.search.of((self.lower_side,)):
            notes.append(
                f"The nerve's response is that of the {self.lower_side} side, but no good channel "
                f"can show that side's {main}; give the side."
            )
        if self.guessed_side:
            notes.append(
                "The data do not tell which side was stimulated, and the later waves are read as "
                f"if it was the {self.guessed_side}; give the side."
            )
        if finding.measurements and (drive := finding.measurements[0].average.drive):
            notes.append(
                f"A wave of {drive:.0f} Hz starts with the stimulus, before a nerve could "
                "conduct, and is taken out; check for a vibrator's drive or a notch filter."
            )
        for level in self.findings:
            notes += [*level.notes, *_cleaning_notes(self.sweeps, level)]
        return notes + why_unfit(self.sweeps, self.protocol)


def _rival(search: Search, side: str, rightward: float, alpha: float) -> str | None:
    """Give the side that was not given, if the response is clearly its own."""
    other, sign = ("right", 1) if side == "left" else ("left", -1)
    passes = min(search.pvalues((other,)).values(), default=1) <= alpha
    return other if passes and sign * (rightward + search.rightward) > _SIDE_WRONG else None


def _may_be_cortex(finding: Finding, cortical: tuple[Component, ...]) -> bool:
    """Tell whether a lower level's peak is so late that a scalp reference may have given it."""
    late = (finding.latency or 0) > USUAL_RANGE[0] * cortical[0].latency
    return late and any(map(on_scalp, finding.measurements[0].derivation.ends))


def _unless_unstimulated(findings: list[Finding]) -> list[Finding]:
    """Call nothing absent above a silent nerve: it may not have been stimulated at all."""
    lowest = min(findings, key=lambda finding: LEVELS.index(finding.level))
    if lowest.level not in LEVELS[:2] or any(finding.present for finding in findings):
        return findings
    reason = (
        f"No response is seen, but neither is the {lowest.group[0]}, so the nerve may not "
        "have been stimulated; check the stimulator and its electrodes."
    )
    return [
        replace(finding, verdict="inconclusive", reason=reason)
        if finding.verdict == "absent" and finding is not lowest
        else finding
        for finding in findings
    ]


def _without_peak(wave: LateWave) -> LateWave:
    return replace(wave, measurement=replace(wave.measurement, peaks=[Estimate()]))


def with_late_waves(response: Response, alpha: float, spent: float) -> Response:
    """Read the late waves, all for one side. Where the first wave is not seen, they may answer.

    Their tests use the share ``spent`` of alpha.
    """
    first, main = response.findings[0], response.protocol.components[0]
    search = LateSearch(response.sweeps, response.protocol, first.latency)
    if not search.waves:
        return response
    side = known = response.side
    if side is None:
        rightward = first.rightward + search.rightward()
        known = side_from_odds(rightward)
        likelier = ("right" if rightward > 0 else "left") if rightward else None
        side = known or first.side or likelier or search.recorded_sides()[0]
    waves, verdict = search.read(side, alpha), None
    if not first.present and response.rival is None:
        verdict, shown = search.verdict(response.side, side, waves, alpha, spent)
        if shown is None:
            waves = [*map(_without_peak, waves)]
        elif not any(shown is wave for wave in waves):
            waves.append(shown)
    if main.late and len(first.group) == 1:
        own = [wave.measurement for wave in waves if wave.component is main]
        first = replace(verdict or first, group=(main,), measurements=own, side=side)
    elif verdict is not None and verdict.present:
        verdict = replace(verdict, reason=f"{verdict.reason} The {main} itself is not seen.")
    else:
        verdict = None
    is_guessed = known is None and any(map(search.is_sided, search.waves))
    return replace(
        response,
        findings=[first, *response.findings[1:]],
        side=known,
        side_inferred=response.side_inferred or known != response.side,
        late=waves,
        late_verdict=verdict,
        guessed_side=side if is_guessed else None,
    )


def _of_late_protocol(sweeps: Sweeps, protocol: Protocol, side: str | None) -> Response:
    """Start the answer for a protocol whose first wave is late, and so is not fitted."""
    group, sides = groups(protocol)[0], check_side(side)
    search = Search(Window(sweeps, protocol, group), (0.0, 0.0), sides)
    reason = why_untestable(search, sides) or "The sweeps have no baseline; start them earlier."
    finding = Finding(group, "inconclusive", reason)
    return Response(sweeps, protocol, [finding], side, False, None, search)


@one_core()
def fit_response(
    sweeps: Sweeps,
    protocol: Protocol,
    side: str | None,
    alpha: float = 0.05,
    spent: float = 1.0,
    *,
    as_template: bool = False,
) -> Response:
    """Judge every level that the sweeps can show. The tests use the share ``spent`` of alpha.

    A response that serves ``as_template`` is there to measure change. So its sweeps need not agree,
    and a doubtful latency is kept. Its protocol is the one that suits the sensors and the band.
    """
    side, lowpass = side or sweeps.side, sweeps.real_band[1]
    protocol = as_sampled(suited(protocol, sweeps.channels, lowpass), sweeps.sfreq, lowpass)
    main, first_share = protocol.components[0], 1.0
    if main.late and len(groups(protocol)[0]) == 1:
        return with_late_waves(_of_late_protocol(sweeps, protocol, side), alpha, spent)
    if any(wave.mean_window for wave in late_components(protocol)):
        first_share = _FIRST_SHARE
    response = _fit_early(sweeps, protocol, side, alpha, spent, first_share, as_template)
    is_lost = main in lost_waves(protocol, lowpass)
    late_share = spent * (1 if is_lost else 1 - first_share)
    whole = with_late_waves(response, alpha, late_share)
    if whole.side in (response.side, response.findings[0].side):
        return whole
    # Only the late waves have told the side, and it holds for the first ones too.
    response = _fit_early(sweeps, protocol, whole.side, alpha, spent, first_share, as_template)
    return replace(with_late_waves(response, alpha, late_share), side_inferred=True)


def _fit_early(
    sweeps: Sweeps,
    protocol: Protocol,
    side: str | None,
    alpha: float,
    spent: float,
    first_share: float,
    as_template: bool,
) -> Response:
    """Judge each level by its first waves. The cortex gets ``first_share`` of what is spent."""

    def answer(search: Search, sides: tuple[str, ...], rightward: float, share: float) -> Finding:
        finding = judge(search, sides, rightward, alpha, share, strict=not as_template)
        return finding if as_template else replicated(search, finding, alpha)

    origin = stimulus_time(sweeps)
    allowed, (cortical, *others) = check_side(side), groups(protocol)
    lower = sorted(others, key=lambda group: LEVELS.index(level_of(group[0])))

    # The nerve and the cord tell the side, and by how much all that follows will be late.
    rightward, below, found = 0.0, (0.0, origin), {}
    for group in (waves for waves in lower if level_of(waves[0]) in LEVELS[:2]):
        search = Search(Window(sweeps, protocol, group), (0.0, origin))
        if search.of(allowed):
            found[group] = finding = answer(search, allowed, rightward, spent)
            rightward += float(np.clip(finding.rightward, -_LOWER_SAY, _LOWER_SAY))
            if finding.latency is not None and not _may_be_cortex(finding, cortical):
                below = (group[0].latency, finding.latency)

    # The cortex is tested on the head alone.
    delays = (0.0, *{delay for delay in (origin, below[1] - below[0]) if abs(delay) > OFF_ZERO / 2})
    cortex = Search(Window(sweeps, protocol, cortical, delays), below)
    # CP4-Fz shows the right arm's response too, through Fz. So without CP3 it tells no side.
    lower_side = side_from_odds(rightward)
    if cortex.lost:
        allowed = check_side(side or lower_side)
    main = answer(cortex, allowed, rightward, spent * first_share)
    main = replace(main, pvalue=min(main.pvalue / first_share, 1.0))
    if rival := _rival(cortex, side, rightward, alpha) if side and not cortex.lost else None:
        looks = f"The response looks like that of the {rival} side, not the {side}"
        reason = f"{looks}; check the side."
        if not cortex.of(allowed):
            reason += f" No good channel can show that of the {side}."
        blank = cortex.measurements(allowed[0] if cortex.of(allowed) else rival, None, [])
        main = Finding(cortical, "inconclusive", reason, main.pvalue, main.least, blank)
    rightward += 0.0 if cortex.lost else main.rightward
    known = side or side_from_odds(rightward)

    # The brainstem's derivations show the cortex too, as does any with a scalp reference.
    # Their window ends before it.
    until = np.inf if main.latency is None else main.latency - cortex.main.width
    # Where neither neighbouring level responds, the brainstem gets only its part of alpha.
    vouched = any(finding.present for finding in [*found.values(), main][-2:])
    share = spent if vouched else spent / (len(found) + 2)
    for group in lower:
        if group in found and not _may_be_cortex(found[group], cortical):
            continue
        end = np.inf if level_of(group[0]) == "cortical" else until
        search = Search(Window(sweeps, protocol, group, until=end), below)
        # A reference on the stimulated shoulder would show the N9 as a far field.
        if search.of(sides := check_side(known or lower_side)):
            found[group] = answer(search, sides, 0.0, share)

    findings = [main, *(found[group] for group in others if group in found)]
    return Response(
        sweeps=sweeps,
        protocol=protocol,
        findings=_unless_unstimulated(findings),
        side=known,
        side_inferred=side is None and known is not None,
        rival=rival,
        search=cortex,
        lower_side=lower_side,
    )
