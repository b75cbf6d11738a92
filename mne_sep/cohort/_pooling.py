"""Which of a person's recordings are joined, and in what form, for a study's plan."""

import itertools
from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from .. import experiment, recording
from .._log import warn
from ..experiment import Design, LeftOut, Trialset
from ..io import one_spelling
from ..protocols import Protocol, lost_waves
from ._bids import entities
from ._experiment import conditions_by, joined_labels
from ._survey import Survey, by_person, in_use, setups_of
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


def _sort(surveys: list[Survey], by: Any) -> tuple[Trialset, Design, dict[Survey, Counter]]:
    """Sort a person's trials, and count each recording's by kind and by condition, if any."""
    runs = {survey: survey.trials for survey in surveys if survey.trials is not None}
    trials = joined_labels(list(runs.values()), dict(surveys[0].entry.spelling))
    design = experiment.sort_trials(trials, by)
    conditions = np.full(len(trials.labels), "", object)
    for name, members in design.members.items():
        conditions[members] = name
    ends, counts = np.cumsum([len(own.labels) for own in runs.values()]), {}
    for (survey, own), names in zip(runs.items(), np.split(conditions, ends[:-1]), strict=True):
        counts[survey] = Counter(pair for pair in zip(own.kinds, names, strict=True) if pair[0])
    return trials, design, counts


def _plan_person(surveys: list[Survey], by: Any) -> None:
    """Settle which of a person's recordings are used, and the condition of each event."""
    trials, design, counts = _sort(surveys, by)
    for survey, own in counts.items():
        survey.used = [(kind, name, count) for (kind, name), count in own.items() if name]
    _leave_out_copies(surveys)
    if len(kept := in_use(surveys)) < len(surveys):
        trials, design, counts = _sort(kept, by)
    experiment.check_design(design)
    few = experiment.too_few(trials, design)
    for survey, own in counts.items():
        survey.used = []
        for (kind, name), count in own.items():
            if not name:
                survey.left.append(LeftOut(kind, count, "it is in no condition"))
            elif name in few:
                reason = f"the condition {name} has fewer than {experiment.FEWEST_TRIALS} trials"
                survey.left.append(LeftOut(kind, count, reason))
            else:
                survey.used.append((kind, name, count))
    # Where only some runs have trials, the others need not be alike.
    if any(survey.used for survey in kept):
        for survey in (survey for survey in kept if not survey.used):
            survey.reason = "; ".join(dict.fromkeys(left.reason for left in survey.left))


def _make_alike(surveys: list[Survey], protocol: Protocol) -> None:
    """Choose one band and one reference for all, and note what else differs within a person."""
    setups = setups_of(surveys)
    # One recording in a band that hardly holds the waves must not cost everybody theirs.
    wide = {name: own for name, own in setups.items() if recording.holds_waves(own, protocol)}
    found = recording.differences(setups, protocol)
    done = {"reference": "A cap is referred to its average, and else only derivations compare"}
    if band := recording.common_band(wide.values(), protocol):
        done["band"] = recording.filtered_to(band)
    shown = {aspect: text for aspect, text in found.items() if aspect in done}
    recording.warn_of_differences("recordings", shown, done)
    for person, own in by_person(surveys).items():
        runs = setups_of(own)
        band = recording.common_band((wide | runs).values(), protocol)
        for survey in own:
            survey.entry = replace(survey.entry, band=band, average="reference" in found)
        differing = recording.differences(runs, protocol)
        differing = {aspect: text for aspect, text in differing.items() if aspect not in shown}
        made = recording.WITHIN_PERSON | ({"band": recording.filtered_to(band)} if band else {})
        recording.warn_of_differences(f"recordings of {person}", differing, made)


def plan_conditions(surveys: list[Survey], options: dict[str, Any], evidence: dict) -> None:
    """Settle each person's recordings and conditions."""
    runs = [survey.trials for survey in in_use(surveys) if survey.trials is not None]
    protocols = {survey.limb[0] for survey in in_use(surveys) if survey.limb}
    if not runs:
        return
    if len(protocols) > 1:
        raise ValueError("The people were stimulated at different nerves; choose one (--nerve).")
    protocol = protocols.pop()
    experiment.planned_measures(options["measures"], experiment.measure_names(protocol), protocol)
    experiment.check_names(options["by"], sorted({k for own in runs for k in own.declared}))
    spelling = one_spelling(k for own in runs for k in own.labels if isinstance(k, str))
    for label, usual in spelling.items():
        warn(f"The condition {usual} is also written {label}; the two are taken as one.")
    for survey in surveys:
        survey.entry = replace(survey.entry, spelling=tuple(sorted(spelling.items())))
    _leave_out_unlike(surveys, protocol)
    for own in by_person(in_use(surveys)).values():
        try:
            _plan_person(own, conditions_by(own[0].entry, options["by"]))
        except recording.ChoiceError as error:
            for survey in in_use(own):
                survey.fail(error)
            if not in_use(surveys):
                raise
    check_tasks(surveys, evidence, options["by"])
    _make_alike(surveys, protocol)


def note_repeats(surveys: list[Survey], pooled: bool) -> None:
    """Name the recordings that are counted twice: those of two people, or any if none is pooled."""
    kept: list[Survey] = []
    repeats = []
    for survey in in_use(surveys):
        earlier = (one for one in kept if one.person != survey.person or not pooled)
        if twin := next((one for one in earlier if _are_copies(one, survey)), None):
            survey.notes.append(f"It holds the same stimuli as {twin.entry.name}.")
            repeats.append(f"{survey.entry.name} and {twin.entry.name}")
        else:
            kept.append(survey)
    if repeats:
        more = f", and {len(repeats) - 1} more as the plan says" if repeats[1:] else ""
        warn(f"{repeats[0]} hold the same stimuli{more}, and so count twice; remove one.")
