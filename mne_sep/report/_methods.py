"""The methods paragraph of each report: what was done to this data, ready to adapt for a paper."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import mne
import numpy as np
import scipy

from .._version import __version__
from ..peaks import NO_CHANNEL, Peak
from ..protocols import nerve_words
from ._page import paragraph

if TYPE_CHECKING:
    from ..analysis import Analysis
    from ..cohort import Study
    from ..examination import Examination
    from ..experiment import Conditions, Group, Recovery
    from ..monitor import Trend

#: Each reference, by the way in which the text cites it.
_REFERENCES = {
    "Fieller 1954": "Fieller EC (1954). Some problems in interval estimation. J R Stat Soc B 16, "
    "175-185.",
    "Gerovichev et al.": "Gerovichev O, Mozaffari Naeini H, Sherman DL, et al. "
    "Detection of brain herniation with spectral coherence analysis of somatosensory evoked "
    "potentials.",
    "Gramfort et al. 2013": "Gramfort A, Luessi M, Larson E, et al. (2013). MEG and EEG data "
    "analysis with MNE-Python. Front Neurosci 7, 267.",
    "Holm 1979": "Holm S (1979). A simple sequentially rejective multiple test procedure. Scand J "
    "Stat 6, 65-70.",
    "Infantosi et al. 2006": "Infantosi AFC, Melges DB, Tierra-Criollo CJ (2006). Use of "
    "magnitude-squared coherence to identify the maximum driving response band of the "
    "somatosensory evoked potential.",
    "Luck and Gaspelin 2017": "Luck SJ, Gaspelin N (2017). How to get statistically significant "
    "effects in any ERP experiment (and why you shouldn't). Psychophysiology 54, 146-157.",
    "Luck et al. 2021": "Luck SJ, Stewart AX, Simmons AM, Rhemtulla M (2021). Standardized "
    "measurement error: a universal metric of data quality for averaged event-related potentials. "
    "Psychophysiology 58, e13793.",
    "MacDonald et al. 2019": "MacDonald DB, Dong C, Quatrale R, et al. (2019). Recommendations of "
    "the International Society of Intraoperative Neurophysiology for intraoperative somatosensory "
    "evoked potentials. Clin Neurophysiol 130, 161-179.",
    "Melges et al. 2006": "Melges DB, Miranda de Sá AMFL, Infantosi AFC (2006). Using component "
    "synchrony measure for somatosensory evoked potential detection.",
    "Mideksa et al. 2012": "Mideksa KG, Hellriegel H, Hoogenboom N, et al. (2012). Source analysis "
    "of median nerve stimulated somatosensory evoked potentials and fields using simultaneously "
    "measured EEG and MEG signals. Conf Proc IEEE Eng Med Biol Soc, 4903-4906.",
}
_RULE = "the 3 SD rule (Infantosi et al. 2006)"
#: Each setting with all the values that it has among some recordings.
Settings = Mapping[str, list]


def _section(sentences: Iterable[str]) -> str:
    """Join the sentences with the software, and list what they cite."""
    software = (
        f"The analysis used mne_sep {__version__} with MNE-Python {mne.__version__} (Gramfort et "
        f"al. 2013), SciPy {scipy.__version__} and NumPy {np.__version__}."
    )
    text = " ".join([*filter(None, sentences), software])
    cited = [paragraph(full) for key, full in _REFERENCES.items() if key in text]
    return f'{paragraph(text)}<div class="small text-muted">{"".join(cited)}</div>'


def _gathered(every: Iterable[Mapping[str, Any]]) -> Settings:
    settings: dict[str, list] = {}
    for one in every:
        for key, value in one.items():
            if value is not None and value not in settings.setdefault(key, []):
                settings[key].append(value)
    return settings


def _listed(items: Iterable[str], word: str = "and") -> str:
    *most, last = list(dict.fromkeys(items)) or [""]
    return f"{', '.join(most)} {word} {last}" if most else last


def _range(values: Iterable[float], factor: float = 1.0) -> str:
    scaled = [factor * value for value in values]
    return " to ".join(dict.fromkeys(f"{one:z.5g}" for one in (min(scaled), max(scaled))))


def _where(settings: Settings, key: str, sentence: str) -> str:
    """Give a sentence as far as it holds: for all recordings, for some, or for none."""
    if True not in settings.get(key, ()):
        return ""
    return sentence if False not in settings[key] else f"{sentence[:-1]} (in some recordings)."


def _recording(settings: Settings) -> list[str]:
    """Describe the stimulation, the cleaning and the band."""
    limb = _listed(map(nerve_words, settings["nerve"]))
    sides = _listed(sorted(filter(None, settings.get("side", ()))), "or")
    rate = f" at {_range(settings['rate'])} Hz" if settings.get("rate") else ""
    span = ""
    if settings.get("tmin"):
        times = (_range(np.round(settings[key], 3), 1e3) for key in ("tmin", "tmax"))
        span = ", from {} ms to {} ms".format(*times)
    highpass, lowpass = "no known high-pass", "no known low-pass"
    if any(settings["highpass"]):
        highpass = f"a high-pass of {_range(settings['highpass'])} Hz"
    if {2 * one for one in settings["lowpass"]} != set(settings["sfreq"]):
        lowpass = f"a low-pass of {_range(settings['lowpass'])} Hz"
    return [
        f"Responses to stimulation of the {limb}{f' on the {sides} side' if sides else ''}{rate} "
        f"were analysed at {_range(settings['sfreq'])} Hz{span}.",
        _where(settings, "side_inferred", "The side was inferred from the responses."),
        _where(
            settings,
            "repaired",
            "Before filtering, each stimulus artifact was bridged linearly and its fitted "
            "exponential tail subtracted, and any mains lines were fitted and subtracted.",
        ),
        f"The data had {highpass} and {lowpass}.",
        _where(settings, "averaged", "The input was averages, without their sweeps."),
    ]


def _peaks(rows: Iterable[Mapping[str, Any]]) -> list[str]:
    """Name the derivations, and the marks that a person has changed."""
    places: dict[str, list[str]] = {}
    changed = []
    for row in rows:
        if row["ch_name"] != NO_CHANNEL and row["component"].isalnum():
            places.setdefault(row["component"], []).append(row["ch_name"])
        changed += [row["component"]] if row.get("corrected") and row["component"].isalnum() else []
    together: dict[str, list[str]] = {}
    for name, own in places.items():
        together.setdefault(_listed(own, "or"), []).append(name)
    read = "; ".join(f"{_listed(names)} in {where}" for where, names in together.items())
    return [
        f"The components were sought as follows: {read}." if read else "",
        f"Marks of the {_listed(changed)} were corrected by eye." if changed else "",
    ]


def _rows(peaks: Iterable[Peak]) -> list[dict[str, Any]]:
    return [{"component": p.name, "ch_name": p.ch_name, "corrected": p.corrected} for p in peaks]


def _late(settings: Settings) -> str:
    return _where(
        settings,
        "late",
        "Later components were read from the average, smoothed by a Gaussian with an SD of 3% of "
        "the latency, against the baseline, and broad ones also as the mean over a fixed window.",
    )


def _analyses(settings: Settings, counts: list[int], rows: Iterable[Mapping]) -> list[str]:
    """Describe what ``analyze`` did to one recording or several."""
    kept = f"Sweeps were rejected by {_RULE}, which left {_range(counts)}." if counts else ""
    return [
        *_recording(settings),
        kept,
        "The response was tested with matched filters against a model of noise, artifact and "
        f"mains, at an alpha of {_range(settings['alpha'])} corrected for the search, with each "
        "sweep weighted by the inverse of its noise power. Early peaks were read, with 95% "
        "intervals, from a curve that was fitted to the average under the same model.",
        _late(settings),
        *_peaks(rows),
    ]


def _source(analysis: Analysis) -> str:
    if (source := analysis.localization) is None:
        return ""
    return (
        f"The first cortical peak was localized from {source.modality.upper()} by a MUSIC scan for "
        "one dipole (after Mideksa et al. 2012)."
    )


def of_analysis(analysis: Analysis) -> str:
    """Describe the analysis of one recording."""
    counts = [] if analysis.epochs is None else [len(analysis.epochs)]
    sentences = _analyses(_gathered([analysis.settings]), counts, _rows(analysis.peaks.values()))
    return _section([*sentences, _source(analysis)])


def of_examination(exam: Examination) -> str:
    """Describe an examination."""
    limbs = list(exam.values())
    counts = [len(one.epochs) for one in limbs if one.epochs is not None]
    rows = _rows(peak for one in limbs for peak in one.peaks.values())
    sentences = _analyses(_gathered(one.settings for one in limbs), counts, rows)
    if any(np.isfinite(row["z"]) for row in exam.rows):
        sentences.append("Values were expressed as z-scores of the laboratory's own norms.")
    return _section(sentences)


def of_study(study: Study) -> str:
    """Describe a study of many recordings."""
    rows = [row for row in study.rows if not row["error"]]
    if not rows:
        return _section(["No recording could be analysed."])
    counts = [row["n_epochs"] for row in rows if not row["settings"]["averaged"]]
    sentences = _analyses(_gathered(row["settings"] for row in rows), counts, rows)
    if any(row.get("mni_x") is not None for row in rows):
        sentences.append(
            "Where there were sensors enough, the first cortical peak was localized by a MUSIC "
            "scan for one dipole (after Mideksa et al. 2012)."
        )
    if study.bands:
        sentences.append(
            "Each harmonic of the stimulus rate was tested by magnitude-squared coherence "
            "(Infantosi et al. 2006) and by the multiple component synchrony measure (Melges et "
            "al. 2006); the driving band is where at least 70% of the recordings respond."
        )
    return _section([f"There were {len({r['recording'] for r in rows})} recordings.", *sentences])


def of_trends(trends: Iterable[Trend]) -> str:
    """Describe the monitoring of one limb or several."""
    trends = list(trends)
    rules = {
        "template": "Each new one was matched to the baseline's waveform for gain and latency, by "
        "filters that adapted to the noise. A likelihood ratio over the latest ones raised an "
        "alarm at an amplitude below 50% or a latency over 110% of the baseline or the recent "
        "level. Peripheral and systemic controls, where recorded, named its cause (MacDonald et "
        "al. 2019).",
        "coherence": "An alarm was raised when the coherence index left its baseline by more than "
        "2 SD (Gerovichev et al.).",
    }
    otherwise = (
        "Averages of successive blocks were compared with it, and an alarm was raised at an "
        "amplitude below 50% or a latency over 110%."
    )
    items = "averages" if trends[0].averaged else "sweeps"
    peaks = _listed(f"{one.baseline.name} in {one.baseline.ch_name}" for one in trends)
    return _section(
        [
            f"The {peaks} was followed over {_range(len(one.gain) for one in trends)} {items}, of "
            f"which the first {_range(one.n_baseline for one in trends)} were the baseline.",
            rules.get(trends[0].method, otherwise),
            f"Saturated, flat or very noisy {items} were left out "
            f"({sum(int((~one.usable).sum()) for one in trends)} in all).",
        ]
    )


def _linear(settings: Settings, pooled: str) -> list[str]:
    """Describe how conditions or pulses were measured."""
    return [
        f"Derivations, latencies and the waveform were determined on {pooled}. Early amplitudes "
        "were estimated by a generalized least-squares fit of that waveform, which is linear in "
        "the data and so independent of the number of trials. It was shifted only where a latency "
        "differed by over two standard errors.",
        _where(
            settings,
            "filtered",
            "The first cortical peaks were measured through a cross-validated spatial filter, "
            "scaled to their derivation.",
        ),
        "Trials were weighted by the inverse of their noise power. Standard errors (Luck et al. "
        "2021) came from runs of neighbouring trials, and allowed for slow drift."
        if False in settings.get("modelled", [False])
        else "Standard errors came from a model of the noise in each average.",
    ]


def _experiment(settings: Settings, rows: list[dict]) -> list[str]:
    counts: dict[str, list[int]] = {}
    for row in rows:
        counts.setdefault(row["condition"], []).append(row["n_trials"])
    return [
        *_recording(settings),
        _where(settings, "rejected", f"Trials were rejected within each condition by {_RULE}."),
        f"The conditions were {_listed(f'{k} ({_range(n)} trials)' for k, n in counts.items())}.",
        *_linear(
            settings, "all conditions together, blind to their labels (Luck and Gaspelin 2017)"
        ),
        _late(settings),
        *_peaks(rows),
    ]


_CORRECTED = (
    "Ratios have Fieller's intervals (Fieller 1954). P-values were corrected over the measures by "
    "the weighted Holm procedure (Holm 1979), with half of the weight on the first cortical size "
    "from peak to peak."
)


def of_conditions(conditions: Conditions) -> str:
    """Describe one person's experiment."""
    tests = "Conditions were compared by two-sided t tests on these standard errors."
    sentences = _experiment(_gathered([conditions.settings]), conditions.rows)
    return _section([*sentences, tests, _CORRECTED] if len(conditions) > 1 else sentences)


def of_recovery(recovery: Recovery) -> str:
    """Describe paired pulses."""
    settings = _gathered([recovery.settings])
    intervals = _listed(f"{1e3 * one:.4g}" for one in recovery.intervals)
    return _section(
        [
            *_recording(settings),
            f"There were {recovery.n_single} single pulses, and {_range(recovery.n_trials)} pairs "
            f"at each interval ({intervals} ms). The response to the second pulse was isolated by "
            "subtracting that to single pulses.",
            *_linear(settings, "the single pulses"),
            *_peaks(_rows(recovery.first.values())),
            "Recovery is the second response over the single one, with a 95% interval (Fieller "
            "1954).",
        ]
    )


def of_group(group: Group) -> str:
    """Describe a group's experiment."""
    members = list(group.groups.values())
    sizes = _listed(f"{members.count(name)} {name}" for name in members)
    tests = "paired t tests" + (", and groups by Welch's t tests" if len(set(members)) > 1 else "")
    mirrored = set(group.settings["side"]) >= {"left", "right"} and group.evokeds
    return _section(
        [
            f"There were {len(group.people)} participants{f' ({sizes})' if sizes else ''}.",
            *_experiment(group.settings, group.rows),
            "For grand averages, the electrodes of those stimulated on the left were mirrored."
            if mirrored
            else "",
            f"Conditions were compared by two-sided {tests}.",
            _CORRECTED,
            "Reliability is the correlation between odd and even trials, with the Spearman-Brown "
            "correction.",
        ]
    )
