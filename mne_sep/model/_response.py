"""One answer for a limb: each level's verdict and its grounds, the side, and the peaks."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
import scipy

from ..protocols import LEVELS, SIDES, Component, Protocol, check_side, groups, level_of
from ..recording import EARLIEST_RESPONSE, Sweeps, display_unit, find_derivations
from ._average import Stretch
from ._posterior import NEAR
from ._search import Reading, Search
from ._waves import USUAL_RANGE

#: The log odds that tell the side, and those that overrule a side that was given.
_SIDE_KNOWN, _SIDE_WRONG = 3.0, 7.0
#: The most that a lower level adds to the odds of a side: its leads may be swapped.
_LOWER_SAY = 6.0
#: One side's wave outranks the other's if its score is this many times higher.
_CLEARER = 1.2
#: The first wave is known if this share of the posterior is around one latency.
_ONE_LATENCY = 0.6
#: What "absent" rules out at each level, as a multiple of the protocol's amplitude.
_MATTERS = {"peripheral": 2.0, "spinal": 1.0, "subcortical": 1.0, "cortical": 1.0}
#: An absence needs a band from at most this to at least this, in Hz.
_NEEDED_BAND = (100.0, 100.0)
#: With more than this share of the sweeps clipped, nothing is called absent.
MOST_CLIPPED = 0.2
#: An artifact that is this far from time zero, in s, is worth a word.
OFF_ZERO = 0.002
SMEARED = (
    "The stimulus artifact was filtered or resampled before it was repaired, and rings through "
    "the response window; start from unfiltered data."
)


@dataclass(frozen=True)
class Finding:
    """What one group of components shows."""

    group: tuple[Component, ...]
    verdict: str
    reason: str
    pvalue: float = 1.0
    #: The smallest response that would have been seen, peak to peak in SI units.
    least: float = np.inf
    #: The peaks in each derivation, the best first. They are found only if it is present.
    readings: list[Reading] = field(default_factory=list)
    #: Where only noise hides the response, the largest that the data leave room for.
    most: float = np.inf

    @property
    def level(self) -> str:
        """The level of the pathway."""
        return level_of(self.group[0])

    @property
    def present(self) -> bool:
        """Whether the verdict is "present"."""
        return self.verdict == "present"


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

    @property
    def levels(self) -> dict[str, str]:
        """The verdict of each level that was recorded, from the periphery up."""
        return {one.level: one.verdict for one in self._upward}

    @property
    def reasons(self) -> dict[str, str]:
        """The grounds for each level's verdict."""
        return {one.level: one.reason for one in self._upward}

    @property
    def ceilings(self) -> dict[str, float]:
        """The largest response that each level may have, where none is seen."""
        return {one.level: one.most for one in self._upward}

    @property
    def _upward(self) -> list[Finding]:
        return sorted(self.findings, key=lambda one: (LEVELS.index(one.level), one.present))

    @property
    def remarks(self) -> list[str]:
        """What is unusual about the main peak, if anything."""
        finding = self.findings[0]
        if not finding.present:
            return []
        main, latency = finding.group[0], finding.readings[0].peaks[0].latency
        share = (latency - _origin(self.sweeps)) / main.latency
        if USUAL_RANGE[0] <= share <= USUAL_RANGE[1]:
            return []
        usual = "-".join(f"{1e3 * main.latency * bound:.0f}" for bound in USUAL_RANGE)
        return [
            f"The {main.name} at {1e3 * latency:.1f} ms is unusually "
            f"{'early' if share < 1 else 'late'} for an adult, in whom {usual} ms is usual."
        ]


def _origin(sweeps: Sweeps) -> float:
    """Give the time of the stimulus, where the artifact shows it to be off time zero."""
    peak = sweeps.pulse.peak or 0.0
    return peak if abs(peak) > OFF_ZERO else 0.0


def amount(sweeps: Sweeps, value: float, row: int) -> str:
    """Write an amplitude of a channel in the unit that people use."""
    factor, name = display_unit(sweeps.channels[row].kind)
    return f"{value * factor:.2g} {name}" if value * factor < 10 else f"{value * factor:.0f} {name}"


def counted(sweeps: Sweeps) -> str:
    """Say what was analysed."""
    if sweeps.nave is None:
        return f"{len(sweeps.data)} epochs"
    return "one average" if len(sweeps.data) == 1 else f"{len(sweeps.data)} averages"


def odds_text(pvalue: float) -> str:
    """Write a p-value."""
    return f"p = {pvalue:.2g}" if pvalue >= 1e-12 else "p < 1e-12"


def why_spoiled(sweeps: Sweeps) -> str | None:
    """Say why the history of the sweeps leaves no grounds for an absence, if it does."""
    history, (low, high) = sweeps.history, sweeps.real_band
    if history.smeared:
        return SMEARED
    if sweeps.misscale != 1:
        return "No response is seen, but in a wrong unit that cannot be called absent."
    if low > _NEEDED_BAND[0] or high < _NEEDED_BAND[1]:
        return (
            f"No response is seen, but the data holds only {low:g}-{high:g} Hz, a band that "
            "lacks much of it; start from unfiltered data."
        )
    if history.clipped > MOST_CLIPPED:
        return (
            f"No response is seen, but {history.clipped:.0%} of the sweeps are clipped; record "
            "with a wider range."
        )
    return None


def _unseen(search: Search, sides: tuple[str, ...], alpha: float, spent: float) -> Finding:
    """Judge a group in which no wave passes the test: absent needs grounds."""
    sweeps, main, pvalue = search.stretch.sweeps, search.main, search.pvalue(sides)
    shares = search.shares(sides)
    # An absence must hold for each side that was recorded, also in a channel that is bad.
    every = sweeps.channels + sweeps.unusable
    sides = tuple(s for s in sides if len(sides) == 1 or find_derivations(every, main, s)) or sides
    seen, blind = [], None
    for side in sides:
        leads = search.of((side,))
        trusted = [lead for lead in leads if lead.trust]
        blind = blind if trusted else side
        sizes = {
            one: np.array(search.sensitivity(one, alpha * spent * shares[one])) / (one.trust or 1)
            for one in trusted or leads
        }
        seen += [min(sizes.items(), key=lambda item: item[1][0])] if sizes else []
    lead, (least, _) = max(seen, key=lambda item: item[1][0])
    row = int(np.abs(lead.vector).argmax())
    matters = search.stretch.protocol.amplitude * 1e6 * _MATTERS[level_of(main)]
    size, count = amount(sweeps, least * sweeps.units[row], row), counted(sweeps)
    odds, verdict = odds_text(min(pvalue / spent, 1)), "inconclusive"
    window = (search.waves.latencies[0], min(search.stretch.end, search.stretch.clear[-1]))
    most, spoiled = max(item[1][1] for item in seen), why_spoiled(sweeps)
    if spoiled:
        reason = spoiled
    elif max(least, most) > matters or pvalue <= alpha:
        reason = (
            f"Too noisy to say from {count} ({odds}): a response under {size} could be missed, "
            "so record more."
        )
    elif blind:
        reason = (
            f"No response is seen, but no good channel is known to show the {main.name} of the "
            f"{blind} side; record {main.derivations[0]}, or name the electrodes."
        )
    elif (
        window[0] > USUAL_RANGE[0] * main.latency + main.width
        or window[1] < USUAL_RANGE[1] * main.latency
    ):
        reason = f"No response is seen, but the sweeps cover only a part of the {main.name} window."
    elif search.stretch.is_cortical and search.any_wave_pvalue(sides) <= alpha:
        reason = f"A wave is locked to the stimulus, but it is no {main.name}; look at the average."
    else:
        verdict, reason = "absent", f"No response in {count} ({odds}); {size} would have been seen."
    unit = float(sweeps.units[row])
    most = np.inf if spoiled or blind else float(max(most, 0) * unit)
    return Finding(search.stretch.group, verdict, reason, pvalue, least * unit, most=most)


class _Sides:
    """The log odds of each side, gathered from the periphery up."""

    def __init__(self, given: str | None) -> None:
        self.allowed, self.odds = check_side(given), dict.fromkeys(SIDES, 0.0)

    def add(self, search: Search, most: float) -> None:
        """Take in a group that is present."""
        if search.tells_side:
            left, right = (scipy.special.logsumexp(search.odds(side)) for side in SIDES)
            self.odds["right"] += float(np.clip(right - left, -most, most))

    @property
    def best(self) -> str:
        """The likelier of the sides that are allowed."""
        return max(self.allowed[::-1], key=self.odds.__getitem__)

    @property
    def margin(self) -> float:
        """The log odds of the best allowed side against the other."""
        return 2 * self.odds[self.best] - sum(self.odds.values())

    @property
    def likely(self) -> tuple[str, ...]:
        """The sides that are still possible."""
        return (self.best,) if self.margin > _SIDE_KNOWN else self.allowed


def _two_readings(search: Search, sides: _Sides, alpha: float) -> bool:
    """Tell whether the side is open, and each has about as clear a wave, at another time."""
    seen = [side for side in sides.likely if search.pvalue((side,)) <= alpha]
    if len(seen) < 2:
        return False
    times = [search.mode(search.odds(side))[0] @ search.waves.latencies for side in seen]
    scores = {side: max(search.scores(one).max() for one in search.of((side,))) for side in seen}
    clearer = scores.pop(sides.best) > _CLEARER * max(scores.values())
    return not clearer and abs(times[0] - times[1]) > NEAR * 3 / 4 * search.main.width


def _judge(search: Search, sides: _Sides, alpha: float, spent: float) -> Finding:
    """Give a group's verdict, and its peaks if it is present."""
    sweeps, group, main = search.stretch.sweeps, search.stretch.group, search.main
    pvalue = search.pvalue(sides.allowed)
    if pvalue > alpha * spent:
        finding = _unseen(
            search, sides.likely if search.of(sides.likely) else sides.allowed, alpha, spent
        )
        return replace(finding, pvalue=pvalue)
    before = dict(sides.odds)
    sides.add(search, np.inf if search.stretch.is_cortical else _LOWER_SAY)
    recorded = [side for side in sides.allowed if search.of((side,))]
    odds = scipy.special.logsumexp([search.odds(s) + before[s] for s in recorded], axis=0)
    mass, share = search.mode(odds)
    if search.stretch.is_cortical and _two_readings(search, sides, alpha * spent):
        share = 0.0
    side = sides.best if sides.best in recorded else recorded[0]
    readings = search.readings(side, mass) if share >= _ONE_LATENCY else []
    shares = search.shares(sides.allowed)
    least, lead = min(
        (
            (search.sensitivity(one, alpha * spent * shares[one])[0], one)
            for one in search.of((side,))
            if one.derivation
        ),
        key=lambda item: item[0],
    )
    least *= sweeps.units[np.abs(lead.vector).argmax()]
    if readings:
        reason = (
            f"A response is locked to the stimulus ({odds_text(pvalue / spent)}, "
            f"{counted(sweeps)})."
        )
        return Finding(group, "present", reason, pvalue, least, readings)
    reason = f"A wave is locked to the stimulus, but it is no {main.name}; look at the average."
    if share < _ONE_LATENCY:
        remedy = "record more" if len(sides.likely) == 1 else "give the side, or record more"
        reason = (
            f"A wave is locked to the stimulus, but it is not clear which is the {main.name}; "
            f"{remedy}."
        )
    return Finding(
        group, "inconclusive", SMEARED if sweeps.history.smeared else reason, pvalue, least
    )


def _finding(search: Search, sides: _Sides, alpha: float, spent: float) -> Finding:
    """Judge a group, or say why it cannot be looked for."""
    stretch, main, origin = search.stretch, search.main, _origin(search.stretch.sweeps)
    if abs(origin) > EARLIEST_RESPONSE:
        reason = (
            f"The stimulus artifact is at {1e3 * origin:.0f} ms, so time zero is not the "
            "stimulus; give that time as delay (--delay)."
        )
    elif search.of(sides.allowed):
        return _judge(search, sides, alpha, spent)
    elif len(stretch.clear) < 8 or stretch.clear[0] > main.latency:
        reason = (
            f"The artifact covers the {main.name}; check for clipping, or stimulate more slowly."
        )
    else:
        whose = f" of the {sides.best} side" if len(sides.allowed) == 1 else ""
        reason = (
            f"No good channel can show the {main.name}{whose}; record a derivation such as "
            f"{main.derivations[0]}, or check the side."
        )
    return Finding(stretch.group, "inconclusive", reason)


def fit_response(
    sweeps: Sweeps, protocol: Protocol, side: str | None, alpha: float = 0.05, spent: float = 1.0
) -> Response:
    """Judge every level that the sweeps can show. The tests use the share ``spent`` of alpha."""
    side = side or sweeps.side
    sides, origin = _Sides(side), _origin(sweeps)
    main_group, *rest = groups(protocol)
    lower = [Search(Stretch(sweeps, protocol, group), origin) for group in rest]
    lower.sort(key=lambda search: LEVELS.index(level_of(search.main)))
    # The nerve and the cord tell the side, and by how much all that follows will be late.
    delay, early = origin, {}
    for search in (
        one for one in lower if level_of(one.main) in LEVELS[:2] and one.of(sides.allowed)
    ):
        early[search] = _finding(search, sides, alpha, spent)
        if early[search].present:
            delay = early[search].readings[0].peaks[0].latency - search.main.latency
    delays = (0.0, *{one for one in (origin, delay) if abs(one) > OFF_ZERO / 2})
    cortex = Search(Stretch(sweeps, protocol, main_group, delays), delay)
    main, rival = _finding(cortex, sides, alpha, spent), None
    if side and (sides.margin < -_SIDE_WRONG or _other_side_only(cortex, side, alpha, main)):
        rival = next(one for one in SIDES if one != side)
        reason = (
            f"The response looks like that of the {rival} side, not the {side}; check the side."
        )
        main = replace(main, verdict="inconclusive", reason=reason, readings=[], most=np.inf)
    known = sides.best if len(sides.likely) == 1 else None
    done = {}
    for search in (one for one in lower if one.of(sides.likely)):
        if main.present and level_of(search.main) == "subcortical":
            # The cortex shows in these derivations too, and must not pass for the brainstem.
            until = main.readings[0].peaks[0].latency - cortex.main.width
            search = Search(Stretch(sweeps, protocol, search.stretch.group, until=until), delay)
        settled = search in early and (side or not search.tells_side or known is None)
        done[search] = early[search] if settled else _finding(search, _Sides(known), alpha, spent)
    done[cortex] = main
    findings, order = [], groups(protocol)
    for search, one in zip(done, _with_grounds(list(done.values())), strict=True):
        shown = sides.best if search.of((sides.best,)) else SIDES[sides.best == "left"]
        findings.append(one if one.present else replace(one, readings=search.missing(shown)))
    return Response(
        sweeps=sweeps,
        protocol=protocol,
        findings=sorted(findings, key=lambda one: order.index(one.group)),
        side=known,
        side_inferred=side is None and known is not None,
        rival=rival,
        search=cortex,
    )


def _other_side_only(search: Search, side: str, alpha: float, finding: Finding) -> bool:
    """Tell whether the side that was not given has a clear response, and the given one none."""
    other = next(one for one in SIDES if one != side)
    if finding.present or not search.tells_side or search.pvalue((other,)) > alpha:
        return False
    return scipy.special.logsumexp(search.odds(other)) > _SIDE_WRONG + scipy.special.logsumexp(
        search.odds(side)
    )


def _with_grounds(findings: list[Finding]) -> list[Finding]:
    """Call nothing absent above a silent nerve: it may not have been stimulated at all."""
    lowest = findings[0]
    if lowest.level not in LEVELS[:2] or any(one.present for one in findings):
        return findings
    reason = (
        f"No response is seen, but neither is the {lowest.group[0].name}, so the nerve may not "
        "have been stimulated; check the stimulator and its electrodes."
    )
    return [lowest] + [
        replace(one, verdict="inconclusive", reason=reason) if one.verdict == "absent" else one
        for one in findings[1:]
    ]
