"""The methods paragraphs of experiments, from what each step and each test has recorded."""

import math
from collections.abc import Collection

from .. import result
from ..peaks import peak_row
from ..protocols import Protocol, labels_of
from ._conditions import Conditions
from ._contrast import (
    OF_TRIALS,
    ONE_SAMPLE,
    PAIRED,
    WELCH,
    Contrast,
    Slope,
    has_ratio,
    usual_measure,
)
from ._group import Group
from ._recovery import Recovery
from ._steady import SteadyState

#: Each test, with what it was for.
_TESTS = {
    OF_TRIALS: "t tests on these standard errors",
    PAIRED: "paired t tests between conditions",
    WELCH: "Welch's t tests between groups",
    ONE_SAMPLE: "one-sample t tests of the participants' slopes",
}
_FITS = {
    "waveform_fitted": "Early amplitudes were estimated by a generalized least-squares fit of the "
    "pooled waveform, which is linear in the data and so independent of the number of trials.",
    "shifted": "It was shifted where a latency differed by over two standard errors.",
    "shape_shared": "For the size from peak to peak, the waveform was allowed only a slight change "
    "of shape, which the conditions' averages favoured over a great one.",
    "bump_fitted": "Differences in later waves were estimated by a generalized least-squares fit "
    "of a Gaussian at the pooled latency, unless the conditions' averages differed in shape.",
    "peakless": "A broad wave without a peak was read in the middle of its window.",
    "filtered": "Cortical waves were measured through a cross-validated spatial filter where that "
    "was quieter, scaled to their derivation.",
}


def _errors(settings: result.Settings) -> list[str]:
    """Describe the weights and the standard errors."""
    modelled = settings.get("modelled", [False])
    of_trials = (
        "Trials were weighted by the inverse of their noise power. Standard errors (Luck et al. "
        "2021) came from runs of neighbouring trials, and allowed for slow drift."
    )
    of_averages = "Standard errors came from a model of the noise in each average."
    return [
        of_trials if False in modelled else "",
        result.where_true(settings, "modelled", of_averages),
    ]


def _linear(settings: result.Settings, pooled: str) -> list[str]:
    """Describe how conditions or pulses were measured."""
    fits = [result.where_true(settings, key, sentence) for key, sentence in _FITS.items()]
    return [f"Derivations and latencies were determined on {pooled}.", *fits, *_errors(settings)]


def _conditions(rows: list[dict]) -> str:
    counts: dict[str, list[int]] = {}
    for row in rows:
        counts.setdefault(row["condition"], []).append(row["n_trials"])
    sized = [f"{name} ({result.value_range(count)} trials)" for name, count in counts.items()]
    return f"The {'conditions were' if sized[1:] else 'only condition was'} {result.listed(sized)}."


def _steady_states(settings: result.Settings, rows: list[dict]) -> list[str]:
    """Describe how the steady states of one person or many were measured."""
    channels = result.listed((row["ch_name"] for row in rows), "or")
    if max(settings["n_channels"]) > 1:
        count = result.value_range(settings["n_channels"])
        channels = f"the most coherent of {count} channels ({channels})"
    return [
        f"Steady-state responses at {result.listed(row['component'] for row in rows)} "
        f"{result.sampling_words(settings)}, in {channels}.",
        *result.cleaning_sentences(settings),
        _conditions(rows),
        "Sinusoids were fitted to each trial by least squares. A response was detected by "
        "magnitude-squared coherence (Infantosi et al. 2006) at an alpha of "
        f"{result.value_range(settings['alpha'])} for each frequency and condition, corrected for "
        "any search over channels. A clear response's amplitude was corrected for the power of the "
        "noise, and a weak one was read at the phase of other trials.",
        *_errors(settings),
    ]


def _experiment(settings: result.Settings, rows: list[dict], protocol: Protocol) -> list[str]:
    """Describe how the conditions of one person or many were measured."""
    if settings.get("steady"):
        return _steady_states(settings, rows)
    peaks = {component.name for component in protocol.components}
    rejected = f"Trials were rejected within each condition by {result.REJECTION_RULE}."
    pooled = "all conditions together, blind to their labels (Luck and Gaspelin 2017)"
    return [
        *result.recording_sentences(settings),
        result.where_true(settings, "rejected", rejected),
        _conditions(rows),
        *result.late_sentences(settings),
        *_linear(settings, pooled),
        *result.peak_sentences([r for r in rows if r["component"] in peaks], labels_of(protocol)),
    ]


def _tests(contrasts: list[Contrast], planned: Collection[str]) -> list[str]:
    """Describe the tests that gave a result, and their correction."""
    tested = [
        (contrast, name)
        for contrast in contrasts
        for name, effect in contrast.items()
        if math.isfinite(effect.pvalue)
    ]
    if not tested:
        return ["No effect could be tested."] if contrasts else []
    effects = [contrast[name] for contrast, name in tested]
    tests = result.listed(_TESTS[contrast.test] for contrast, _ in tested)
    labels = list(dict.fromkeys(contrast.label(name) for contrast, name in tested))
    subject = (
        f"The measures {result.listed(labels)} were"
        if labels[1:]
        else f"The measure {labels[0]} was"
    )
    sentences = [f"{subject} analysed by two-sided {tests}."]
    if any(isinstance(effect, Slope) for effect in effects):
        sentences.append("Slopes were fitted to the conditions' means, weighted by their trials.")
    if any(contrast.title.startswith("interaction") for contrast, _ in tested):
        sentences.append(
            "A main effect was the mean over the other factors' cells, and an interaction the "
            "difference of two differences."
        )
    if labels[1:]:
        usual = None if planned else contrasts[0].label(usual_measure(list(contrasts[0])) or "")
        weights = f", with half of the weight on the {usual}" if usual in labels else ""
        sentences.append(
            f"P-values were corrected over these measures by Holm's method (Holm 1979){weights}, "
            "for amplitudes and latencies separately."
        )
    if contrasts[1:]:
        sentences.append(f"There was no correction over the {len(contrasts)} contrasts.")
    ratios = (
        " Ratios have Fieller's intervals (Fieller 1954)." if any(map(has_ratio, effects)) else ""
    )
    return [*sentences, f"Effect sizes are Cohen's d.{ratios}"]


def person_methods(person: Conditions | SteadyState, contrasts: list[Contrast]) -> str:
    """Describe one person's experiment."""
    sentences = _experiment(result.gather_settings([person.settings]), person.rows, person.protocol)
    return result.methods_section(
        *sentences, *_tests(contrasts, person.settings.get("measures") or ())
    )


def recovery_methods(recovery: Recovery) -> str:
    """Describe paired pulses."""
    settings = result.gather_settings([recovery.settings])
    intervals = result.listed(f"{1e3 * time:.4g}" for time in recovery.intervals)
    pairs = f"{result.value_range(recovery.n_trials)} pairs at each interval ({intervals} ms)"
    design = f"There were {pairs}, and no single pulses."
    if recovery.n_single:
        design = (
            f"There were {recovery.n_single} single pulses, and {pairs}. The response to the "
            "second pulse was isolated by subtracting that to single pulses."
        )
    first = "single" if recovery.n_single else "first"
    return result.methods_section(
        *result.recording_sentences(settings),
        design,
        *_linear(settings, f"the {first} pulses"),
        *result.peak_sentences(map(peak_row, recovery.first.values())),
        f"Recovery is the second response over the {first} one, with a 95% interval "
        "(Fieller 1954).",
    )


def _left_out(contrasts: list[Contrast]) -> list[str]:
    """Say who is missing from the tests of each measure's amplitude."""
    measures: dict[tuple[int, str], list[str]] = {}
    for name in contrasts[0] if contrasts else ():
        # A test within one group names a part of those whom the others name.
        effect = max((contrast[name] for contrast in contrasts), key=lambda own: len(own.left_out))
        if effect.left_out:
            measures.setdefault((effect.n, effect.left_out), []).append(contrasts[0].label(name))
    return [
        f"Only {count} had the {result.listed(names)} for all tests, which left out {left_out}."
        for (count, left_out), names in measures.items()
    ]


def group_methods(group: Group, contrasts: list[Contrast]) -> str:
    """Describe a group's experiment."""
    members, settings = list(group.groups.values()), group.settings
    sizes = result.listed(f"{members.count(name)} {name}" for name in members)
    count = f"were {len(group.people)} participants" if group.people[1:] else "was 1 participant"
    is_mirrored = set(settings["side"]) >= {"left", "right"} and group.evokeds
    mirrored = "For grand averages, the electrodes of those stimulated on the left were mirrored."
    ranked = "Each participant's own numbers were ranked, or cut into ranges of equal count."
    reliability = (
        "Reliability is the correlation between odd and even trials, with the Spearman-Brown "
        "correction."
    )
    known = {key: [value for value in own if value is not None] for key, own in settings.items()}
    return result.methods_section(
        f"There {count}{f' ({sizes})' if sizes else ''}.",
        *_left_out(contrasts),
        *_experiment(known, group.rows, group.protocol),
        result.where_true(known, "ranked", ranked),
        mirrored if is_mirrored else "",
        *_tests(contrasts, group.measures),
        reliability if any(map(math.isfinite, group.reliability.values())) else "",
    )
