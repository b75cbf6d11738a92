"""Which of a person's recordings are joined, and in what form, for a study's plan."""

import itertools
from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from .. import experiment, recording
from .._log import warn
from ..io import one_spelling
from ..protocols import Protocol, lost_waves
from ._bids import entities
from ._experiment import common_limb, conditions_by, joined_labels
from ._survey import People, Survey, in_use
from ._tasks import check_tasks

#: The parts of a name by which BIDS tells a recording's processed copies apart.
_PROCESSING = ("proc", "desc", "rec")
_SITES = {"scalp": "EEG", "meg": "MEG", "inside": "intracranial EEG"}


def _leave_out(survey: Survey, reason: str) -> None:
    survey.reason = reason
    warn(f"{survey.entry.name} is left out, since {reason}.")


def _are_copies(first: Survey, other: Survey) -> bool:
    return bool(first.setup and other.setup and recording.share_noise(first.setup, other.setup))


def _leave_out_copies(surveys: list[Survey]) -> None:
    """Keep one of a person's recordings that hold the same stimuli."""

    def run(survey: Survey) -> tuple:
        keys = entities(survey.entry.path)
        return survey.entry.path.parent, *(p for p in keys.items() if p[0] not in _PROCESSING)

    def processing(survey: Survey) -> tuple:
        # Filters spread the artifact, so the original is best. But "proc" in MEG is MaxFilter.
        keys, is_meg = entities(survey.entry.path), survey.entry.path.parent.name == "meg"
        low, high = survey.setup.band if survey.setup else (0, 0)
        count = sum(count or 0 for *_, count in survey.used)
        return "desc" in keys, ("proc" in keys) != is_meg, -count, -high, low

    for first, other in itertools.combinations(sorted(in_use(surveys), key=processing), 2):
        if first.reason or other.reason:
            continue
        pooled = {name for _, name, _ in first.used} & {name for _, name, _ in other.used}
        if run(first) == run(other) or (pooled and _are_copies(first, other)):
            _leave_out(other, f"it holds the same stimuli as {first.entry.path.name}")


def _leave_out_unlike(surveys: list[Survey], protocol: Protocol) -> None:
    """Leave out the recordings that nothing can make like the others."""
    setups = {survey: survey.setup for survey in in_use(surveys) if survey.setup}
    counts = Counter(site for setup in setups.values() for site in sorted(setup.sites))
    usual, faults = max(counts, key=lambda site: counts[site], default=None), {}
    for survey, setup in setups.items():
        if usual and setup.sites and usual not in setup.sites:
            faults[survey] = f"it has no {_SITES[usual]}, which most recordings have"
        elif setup.misscale != 1 and protocol.species == "human":
            faults[survey] = f"its unit is wrong by a factor of about {setup.misscale:.1g}"
        elif (main := protocol.components[0]) in lost_waves(protocol, setup.band[1]):
            faults[survey] = f"its low-pass at {setup.band[1]:g} Hz has removed the {main}"
    for survey, fault in faults.items() if len(faults) < len(setups) else ():
        _leave_out(survey, fault)


def _sort_into_conditions(surveys: list[Survey], by: Any, final: bool) -> None:
    """Count each recording's events in each condition of their person.

    ``final`` moves those that are in none to the events that are left out.
    """
    if not (runs := [(s, s.trials) for s in in_use(surveys) if s.trials is not None]):
        return
    trials = joined_labels([own for _, own in runs], dict(runs[0][0].entry.spelling))
    design = experiment.sort_trials(trials, by)
    few = experiment.too_few(trials, design) if final else []
    conditions = np.full(len(trials.labels), "", object)
    for name, members in design.members.items():
        conditions[members] = name
    if final:
        experiment.check_design(design)
    ends = np.cumsum([len(own.labels) for _, own in runs])
    for (survey, own), names in zip(runs, np.split(conditions, ends[:-1]), strict=True):
        counts = Counter(pair for pair in zip(own.kinds, names, strict=True) if pair[0])
        survey.used = [
            (kind, name, n) for (kind, name), n in counts.items() if name and name not in few
        ]
        for (kind, name), count in counts.items() if final else ():
            if not name or name in few:
                reason = f"the condition {name} has fewer than {experiment.FEWEST_TRIALS} trials"
                reason = reason if name else "it is in no condition"
                survey.left.append(experiment.LeftOut(kind, count, reason))


def _make_alike(people: People, protocol: Protocol) -> None:
    """Choose one band and one reference for all, and note what else differs within a person."""
    setups = {s.entry.name: s.setup for own in people.values() for s in in_use(own) if s.setup}
    # One recording in a band that hardly holds the waves must not cost everybody theirs.
    wide = {name: own for name, own in setups.items() if recording.holds_waves(own, protocol)}
    found = recording.differences(setups, protocol)
    done = {"reference": "A cap is referred to its average, and else only derivations compare"}
    if band := recording.common_band(wide.values(), protocol):
        done["band"] = recording.filtered_to(band)
    shown = {aspect: text for aspect, text in found.items() if aspect in done}
    recording.warn_of_differences("recordings", shown, done)
    for person, own in people.items():
        runs = {s.entry.name: s.setup for s in in_use(own) if s.setup}
        band = recording.common_band((wide | runs).values(), protocol)
        for survey in own:
            survey.entry = replace(survey.entry, band=band, average="reference" in found)
        differing = recording.differences(runs, protocol)
        differing = {aspect: text for aspect, text in differing.items() if aspect not in shown}
        made = recording.WITHIN_PERSON | ({"band": recording.filtered_to(band)} if band else {})
        recording.warn_of_differences(f"recordings of {person}", differing, made)


def plan_conditions(people: People, options: dict[str, Any], evidence: dict) -> None:
    """Settle each person's recordings and conditions."""
    every = sum(people.values(), [])
    if not (runs := [(s, s.trials) for s in in_use(every) if s.trials is not None]):
        return
    if len({survey.limb.removesuffix(" left").removesuffix(" right") for survey, _ in runs}) > 1:
        raise ValueError("The people were stimulated at different nerves; choose one (--nerve).")
    protocol = common_limb([survey.entry for survey, _ in runs], options, one_side=False)[0]
    experiment.check_names(options["by"], sorted({k for _, own in runs for k in own.declared}))
    spelling = one_spelling(k for _, own in runs for k in own.labels if isinstance(k, str))
    for label, usual in spelling.items():
        warn(f"The condition {usual} is also written {label}; the two are taken as one.")
    for survey in every:
        survey.entry = replace(survey.entry, spelling=tuple(sorted(spelling.items())))
    _leave_out_unlike(every, protocol)
    for own in people.values():
        by = conditions_by(own[0].entry, options["by"])
        _sort_into_conditions(own, by, final=False)
        _leave_out_copies(own)
        try:
            _sort_into_conditions(own, by, final=True)
        except recording.ChoiceError as error:
            for survey in in_use(own):
                survey.fail(error)
            if not in_use(every):
                raise
        # Where only some runs have trials, the others need not be alike.
        for survey in in_use(own) if any(survey.used for survey in in_use(own)) else ():
            if not survey.used:
                survey.reason = "; ".join(dict.fromkeys(left.reason for left in survey.left))
    check_tasks(people, evidence, options["by"])
    _make_alike(people, protocol)


def note_repeats(people: People, pooled: bool) -> None:
    """Name the recordings that are counted twice: those of two people, or any if none is pooled."""
    kept: list[tuple[str, Survey]] = []
    repeats = []
    for person, survey in (
        (name, survey) for name, own in people.items() for survey in in_use(own)
    ):
        earlier = (one for name, one in kept if name != person or not pooled)
        if twin := next((one for one in earlier if _are_copies(one, survey)), None):
            survey.notes.append(f"It holds the same stimuli as {twin.entry.name}.")
            repeats.append(f"{survey.entry.name} and {twin.entry.name}")
        else:
            kept.append((person, survey))
    if repeats:
        more = f", and {len(repeats) - 1} more as the plan says" if repeats[1:] else ""
        warn(f"{repeats[0]} hold the same stimuli{more}, and so count twice; remove one.")
