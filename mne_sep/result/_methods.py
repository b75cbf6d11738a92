"""The methods paragraph of each report: what was done to this data, ready to adapt for a paper."""

from collections.abc import Iterable, Mapping
from typing import Any

import mne
import numpy as np
import scipy

from .._docs import REFERENCES
from .._version import __version__
from ..protocols import stimulation_words
from ._page import listed, paragraph

REJECTION_RULE = "the 3 SD rule (Infantosi et al. 2006)"
#: The derivation of a peak that no channel could show.
NO_CHANNEL = "no channel"
#: Each setting with all the values that it has among some recordings.
Settings = Mapping[str, list]
#: The steps that make epochs, by the setting that records each.
_STEPS = {
    "bridged": "A straight line was drawn across the time of each stimulus artifact.",
    "tail_subtracted": "The artifact's fitted exponential tail was subtracted.",
    "lines_removed": "Line noise was fitted and subtracted.",
    "band_passed": "The continuous data were filtered forward and back by Butterworth filters.",
    "average_reference": "EEG was referred to the average of the cap.",
}


def methods_section(*sentences: str) -> str:
    """Join the sentences with the software, and list what they cite."""
    software = (
        f"The analysis used mne_sep {__version__} with MNE-Python {mne.__version__} (Gramfort et "
        f"al. 2013), SciPy {scipy.__version__} and NumPy {np.__version__}."
    )
    text = " ".join([*filter(None, sentences), software])
    cited = [paragraph(full) for key, full in REFERENCES.items() if key in text]
    return f'{paragraph(text)}<div class="small text-muted">{"".join(cited)}</div>'


def gather_settings(every: Iterable[Mapping[str, Any]]) -> Settings:
    """List the values that each setting has among some recordings."""
    settings: dict[str, list] = {}
    for own in every:
        for key, value in own.items():
            if value is not None and value not in settings.setdefault(key, []):
                settings[key].append(value)
    return settings


def value_range(values: Iterable[float], factor: float = 1.0) -> str:
    """Write the least and the greatest of some values, or their one value."""
    scaled = [factor * value for value in values]
    return " to ".join(dict.fromkeys(f"{bound:z.5g}" for bound in (min(scaled), max(scaled))))


def where_true(settings: Settings, key: str, sentence: str) -> str:
    """Give a sentence as far as it holds: for all recordings, for some, or for none."""
    if True not in settings.get(key, ()):
        return ""
    return sentence if False not in settings[key] else f"{sentence[:-1]} (in some recordings)."


def sampling_words(settings: Settings) -> str:
    """Say at what rate, and over what times, responses were analysed."""
    rates = value_range(settings.get("analysed_sfreq") or settings["sfreq"])
    words = f"were analysed at {rates} Hz"
    if (recorded := value_range(settings.get("recorded_sfreq") or [0])) not in (rates, "0"):
        words += f" (recorded at {recorded} Hz)"
    if not settings.get("tmin"):
        return words
    times = (value_range(np.round(settings[key], 3), 1e3) for key in ("tmin", "tmax"))
    return words + ", from {} ms to {} ms".format(*times)


def cleaning_sentences(settings: Settings) -> list[str]:
    """Describe the steps that made the epochs, and the band that those had."""
    highpass, lowpass = "no known high-pass", "no known low-pass"
    if any(settings["highpass"]):
        highpass = f"a high-pass of {value_range(settings['highpass'])} Hz"
    rates = {*settings.get("analysed_sfreq", ()), *settings.get("sfreq", ())}
    if not {2 * edge for edge in settings["lowpass"]} <= rates:
        lowpass = f"a low-pass of {value_range(settings['lowpass'])} Hz"
    steps = [where_true(settings, key, sentence) for key, sentence in _STEPS.items()]
    if not settings.get("bridged"):  # epochs of an earlier release say no more than this
        steps.insert(0, where_true(settings, "repaired", "The recording had been cleaned."))
    return [*steps, f"The analysed data had {highpass} and {lowpass}."]


def recording_sentences(settings: Settings) -> list[str]:
    """Describe the stimulation, the cleaning and the band."""
    stimulus = next(filter(None, settings.get("stimulus", ())), "electric")
    stimulation = listed(stimulation_words(nerve, stimulus) for nerve in settings["nerve"])
    sides = listed(sorted(filter(None, settings.get("side", ()))), "or")
    rate = f" at {value_range(settings['rate'])} Hz" if settings.get("rate") else ""
    return [
        f"Responses to {stimulation}{f' on the {sides} side' if sides else ''}{rate} "
        f"{sampling_words(settings)}.",
        where_true(settings, "side_inferred", "The side was inferred from the responses."),
        *cleaning_sentences(settings),
        where_true(settings, "averaged", "The input was averages, without their sweeps."),
    ]


def peak_sentences(
    rows: Iterable[Mapping[str, Any]], labels: Mapping[str, str] | None = None
) -> list[str]:
    """Name the derivations of a table's peaks, and the marks that a person has changed."""
    places: dict[str, list[str]] = {}
    changed = []
    for row in rows:
        called = (labels or {}).get(row["component"], row["component"])
        if row["ch_name"] != NO_CHANNEL:
            places.setdefault(called, []).append(row["ch_name"])
        if row.get("corrected"):
            changed.append(called)
    together: dict[str, list[str]] = {}
    for name, ch_names in places.items():
        together.setdefault(listed(ch_names, "or"), []).append(name)
    read = "; ".join(f"{listed(names)} in {where}" for where, names in together.items())
    filtered = (
        "A spatial filter passed a wave's field with the least noise in each band of frequencies; "
        "in MEG that field was the best dipole's in the wave's area of the cortex."
    )
    return [
        f"The components were sought as follows: {read}." if read else "",
        filtered if "spatial filter" in read else "",
        f"Marks of the {listed(changed)} were corrected by eye." if changed else "",
    ]


def late_sentences(settings: Settings) -> list[str]:
    """Say how the later components were read, if any were."""
    peaks = (
        "Later peaks were read against the baseline, from the average smoothed by a Gaussian with "
        "an SD of 3% of the latency."
    )
    means = "Broad waves were measured as the mean over a fixed window."
    return [where_true(settings, "late_read", peaks), where_true(settings, "means_read", means)]
