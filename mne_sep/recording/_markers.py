"""The events that a recording's trigger channels and annotations hold."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import mne
import numpy as np

from ..protocols import Protocol, is_trigger, nerve_of, parse_limb, plain_name, read_label
from ._spikes import LEAST_REPEATS

#: How many values of a recording are in memory at a time.
BLOCK = 2_000_000
#: The samples of each event, by its code or label.
Markers = dict[int | str, np.ndarray]

#: What the labels that :func:`repair_artifact` adds start with.
STIMULUS = "stimulus/"
_NOT_STIMULI = re.compile(r"(?i)bad|edge|boundary|new segment|sync ?status|impedance")
#: A label of these words and of short numbers names no patient, so that a file may hold it.
_HARMLESS = re.compile(
    r"([\W_]|\d{1,5}(?!\d)|([a-z]|stim(ulus|uli)?|sti|din|trig(ger)?|shock|pulse|touch|tap|tone|"
    r"sound|flash|cue|button|press|resp(onse)?|key|block|trial|start|end|rest|move|target|standard|"
    r"deviant|attend|ignore|sham|single|paired|fixation|feedback|event|artifacts?|unnamed|ms|ma|"
    r"left|right|med(ian)?|tib(ial)?|uln(ar)?|finger|hand|foot|arm|leg|nerve)(?![a-z]))*+",
    re.IGNORECASE,
)
#: A bit that stays set for longer than this, in s, marks a block and no stimulus.
_HELD = 2.0
#: A line rests at a value other than zero if it has it for this share of the time.
_RESTING = 0.7
#: Bits of one code may arrive this far apart, in s.
_SETTLING = 0.002


def blocks(raw: mne.io.BaseRaw, step: int, pad: int) -> Iterator[tuple[int, int, int, int]]:
    """Cut a recording up: each block's bounds, then its bounds with padding."""
    for start in range(0, raw.n_times, step):
        stop = min(start + step, raw.n_times)
        yield start, stop, max(start - pad, 0), min(stop + pad, raw.n_times)


def trigger_picks(info: mne.Info) -> list[int]:
    """List the trigger channels, by type or else by name."""
    names, picks = info["ch_names"], mne.pick_types(info, stim=True, exclude="bads").tolist()
    summed = [pick for pick in picks if names[pick] in ("STI101", "STI 014")]
    return summed[:1] or picks or [pick for pick, name in enumerate(names) if is_trigger(name)]


def _changes(raw: mne.io.BaseRaw, pick: int) -> tuple[np.ndarray, np.ndarray]:
    """Give the samples at which a channel changes, and its values from then on."""
    samples, values = [np.array([0])], [np.nan_to_num(raw.get_data([pick], 0, 1)[0])]
    for _, stop, start, _ in blocks(raw, BLOCK // min(len(raw.ch_names), 8), 1):
        line = np.nan_to_num(raw.get_data([pick], start, stop)[0])
        change = np.flatnonzero(np.diff(line)) + 1
        samples.append(start + change)
        values.append(line[change])
    return np.concatenate(samples), np.concatenate(values)


def _as_codes(value: np.ndarray, lasting: np.ndarray) -> np.ndarray:
    """Give a line's values as whole numbers. An analogue one has only off and on."""
    steps = np.unique(np.abs(value[value != 0]))
    if len(steps) and len(np.unique(value)) <= 256 and steps[0] < 1e-3:
        value = value * 1e6  # codes that went through the EEG's unit
    elif len(steps) and not np.any(steps % 1e6):
        value = value / 1e6
    flickers = (np.abs(np.diff(value)) == 1) & (np.abs(value[1:]) > 1) & (lasting[1:] == 1)
    if np.allclose(value, value.round(), 0, 1e-3) and 10 * flickers.sum() <= len(value):
        return np.abs(value.round()).astype(np.int64)
    order = np.argsort(value)
    rest = value[order][np.searchsorted(lasting[order].cumsum(), lasting.sum() / 2)]
    height = np.abs(value - rest)
    noise = np.median(height) if len(value) > lasting.sum() / 2 else 0
    return ((height > height.max() / 2) & (height > 12 * noise)).astype(np.int64)


def _held_bits(codes: np.ndarray, edges: np.ndarray, longest: float) -> int:
    """Find the bits that stay set for long."""
    held = 0
    for bit in (1 << k for k in range(int(codes.max()).bit_length())):
        runs = np.flatnonzero(np.diff((codes & bit) > 0, prepend=False, append=False))
        if len(runs) and np.median(np.diff(edges[runs].reshape(-1, 2))) > longest:
            held |= bit
    return held


def read_line(
    sample: np.ndarray, value: np.ndarray, size: int, sfreq: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Give the onsets on a trigger line, their codes, and the line's whole value there.

    An onset sets a bit. So a step down, or a held bit that ends, is none.
    """
    edges = np.append(sample, size)
    whole = _as_codes(value, np.diff(edges))
    codes = whole & ~_held_bits(whole, edges, _HELD * sfreq)
    levels, which = np.unique(codes, return_inverse=True)
    time_at = np.bincount(which, np.diff(edges))
    idle = levels[time_at.argmax()] if time_at.max() > _RESTING * size else 0
    active = codes ^ idle
    before = np.append(0, active[:-1])
    onset = np.flatnonzero(active & ~before)
    code = np.where((before & ~active) | idle, np.maximum(codes, 1), active & ~before)[onset]
    # Bits that come a sample apart are one code.
    late = np.diff(sample[onset], prepend=-np.inf) <= max(1, _SETTLING * sfreq)
    late &= before[onset] > 0
    first = np.flatnonzero(~late)
    if not len(first):
        return sample[:0], code, code
    return sample[onset][first], np.bitwise_or.reduceat(code, first), whole[onset][first]


def read_triggers(raw: mne.io.BaseRaw) -> tuple[Markers, Markers]:
    """Give the samples of each trigger code, and of what else a user may name.

    That is a value with its held bits, or one of several lines, such as EGI's ``DIN1``.
    """
    found: Markers = {}
    aliases: Markers = {}
    first = trigger_picks(raw.info)
    others = [pick for pick in mne.pick_types(raw.info, stim=True).tolist() if pick not in first]
    for pick in first + others:
        if found and pick == next(iter(others), None):  # unless the sum of the lines is empty
            break
        samples, codes, values = read_line(*_changes(raw, pick), raw.n_times, raw.info["sfreq"])
        samples = samples + raw.first_samp
        for code in np.unique(codes).tolist():
            key = f"{raw.ch_names[pick]}/{code}" if code in found else code
            found[key] = samples[codes == code]
        aliases |= {value: samples[values == value] for value in np.unique(values).tolist()}
        aliases |= {raw.ch_names[pick]: samples} if len(samples) else {}
    return found, aliases


def read_annotations(raw: mne.io.BaseRaw) -> Markers:
    """Give the samples of each annotation."""
    labels = sorted({d for d in raw.annotations.description if not _NOT_STIMULI.match(d)})
    # Where repair_artifact has found the true times of a label's events, those count.
    labels = [label for label in labels if STIMULUS + label not in labels]
    if not labels:
        return {}
    codes = {str(label): code for code, label in enumerate(labels, 1)}
    events, _ = mne.events_from_annotations(raw, codes, regexp=None, verbose="error")
    return {label: np.unique(events[events[:, 2] == code, 0]) for label, code in codes.items()}


class EventError(ValueError):
    """The stimulus must be chosen. The message quotes labels, and ``discreet`` does not."""

    def __init__(self, message: str, discreet: str = "") -> None:
        super().__init__(message)
        self.discreet = discreet or message


class ChoiceError(EventError):
    """The recording is in order, but the options do not tell which of its events are meant."""


def discreet(label: int | str) -> str:
    """Give an event's label for a file, unless it is free text, which may name a patient."""
    return str(label) if _HARMLESS.fullmatch(str(label)) else "(free text)"


def list_events(found: Mapping, write: Callable[[Any], str] = repr) -> str:
    """List the events, but not the rare ones: free notes may name a patient."""
    most = sorted(found.items(), key=lambda item: -len(item[1]))[:12]
    parts = [f"{write(key)} ({len(own)} times)" for key, own in most if len(own) >= LEAST_REPEATS]
    return ", ".join(parts) or "none that repeats"


def ask(cause: str, found: Mapping, remedy: str) -> EventError:
    """Make the error that lists some events, and asks for a choice."""
    texts = [f"{cause}: {list_events(found, write)}; {remedy}." for write in (repr, discreet)]
    return ChoiceError(*texts)


def match_event(found: Markers, event: int | str) -> int | str | None:
    """Match exactly, but for case, spaces, spelling and a prefix such as ``Stimulus/S``."""
    if event in found:
        return event
    wanted = re.sub(r"\s", "", plain_name(str(event))).lower()
    for key in found:
        text = re.sub(r"\s", "", plain_name(str(key))).lower()
        if wanted in (text, text.removeprefix(STIMULUS), text.rpartition("/")[2]):
            return key
        if wanted.isdigit() and re.fullmatch(rf"(stimulus/)*s0*{wanted}", text):
            return key
    return None


def prefer_limb(keys: list, protocol: Protocol | None, side: str | None) -> list:
    """Keep the labels that name the nerve and the side, where any does."""
    if protocol is not None:
        keys = [key for key in keys if read_label(str(key))[0] == nerve_of(protocol)] or keys
    if side is not None:
        hint = re.compile(rf"(?i)(?<![a-z])({side}|{side[0]}t?)(?![a-z0-9]|\s*\d)")
        named = [k for k in keys if hint.search(str(k)) or read_label(str(k))[1] == side]
        keys = named or keys
    return keys


def find_limbs(labels: Iterable, limbs: Mapping | None) -> dict[tuple[Protocol, str], Any]:
    """Give each limb's event: from the user's mapping, or else from the labels that name one."""
    if limbs is None:
        named = {key: read_label(str(key)) for key in labels}
        limbs = {key: limb for key, limb in named.items() if all(limb)}
        if not limbs:
            raise ValueError(
                "No label names a nerve and a side; give limbs, as in {1: 'median right'} "
                "(--limb 1=median:right)."
            )
    found = {parse_limb(limb): event for event, limb in limbs.items()}
    if len({(protocol.name, side) for protocol, side in found}) < len(limbs) or not found:
        raise ValueError("Each limb needs one event of its own; check limbs (--limb).")
    return found


def only_one(found: Markers, keys: list) -> int | str:
    """Give the one event that is left, or ask for a choice."""
    if len(keys) > 1:
        remedy = "choose one with event (--event)"
        raise ask("Several events could be the stimulus", {k: found[k] for k in keys}, remedy)
    return keys[0]
