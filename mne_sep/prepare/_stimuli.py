"""Find the stimuli in a continuous recording."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator

import mne
import numpy as np

from .._log import Verbose, logger, progress, verbose, warn
from ._pulse import curvature, sharp_lag
from ._sweeps import spread
from ._train import Spikes, alternates, find_spikes, noise_level, select_train

SOURCES = ("auto", "stim", "annotations", "artifact")
#: How many values of a recording are in memory at a time.
BLOCK = 4_000_000
_NOT_STIMULI = re.compile(r"(?i)bad|edge|boundary|new segment")
_LEAST_REPEATS = 10


class NoStimuliError(ValueError):
    """The recording has no such stimuli."""


def check_raw(raw: object) -> None:
    """Refuse what is not a continuous recording."""
    if not isinstance(raw, mne.io.BaseRaw):
        raise TypeError(f"Expected a continuous recording (Raw), got {type(raw).__name__}.")


def blocks(raw: mne.io.BaseRaw, step: int, pad: int) -> Iterator[tuple[int, int, int, int]]:
    """Cut a recording up: each block's bounds, then its bounds with padding."""
    for start in range(0, raw.n_times, step):
        stop = min(start + step, raw.n_times)
        yield start, stop, max(start - pad, 0), min(stop + pad, raw.n_times)


def _as_events(samples: np.ndarray, code: int = 1) -> np.ndarray:
    samples = np.unique(samples).astype(int)
    return np.column_stack([samples, np.zeros_like(samples), np.full_like(samples, code)])


def _triggers(raw: mne.io.BaseRaw) -> dict[int | str, np.ndarray]:
    """Give the samples of each trigger code."""
    names = [raw.ch_names[i] for i in mne.pick_types(raw.info, stim=True, exclude="bads")]
    summed = [name for name in ("STI101", "STI 014") if name in names]
    names = summed[:1] or names
    names += [
        n
        for n in raw.ch_names
        if not names and re.fullmatch(r"(?i)\s*(trig(ger)?|stim|sti ?\d*)\s*", n)
    ]
    found: dict[int | str, np.ndarray] = {}
    for name in names:
        # Only the changes are kept, so a long recording takes no memory.
        samples, values = [np.array([0])], [raw.get_data([name], 0, 1)[0]]
        for _, stop, start, _ in blocks(raw, BLOCK // min(len(raw.ch_names), 16), 1):
            row = np.nan_to_num(raw.get_data([name], start, stop)[0])
            change = np.flatnonzero(np.diff(row)) + 1
            samples.append(start + change)
            values.append(row[change])
        sample, value = np.concatenate(samples), np.concatenate(values)
        if np.any(value != value.round()):  # an analog line
            value = (value > (value.min() + value.max()) / 2).astype(float)
        lasting = np.diff(sample, append=raw.n_times)
        rest = Counter[float]()
        for level in np.unique(value)[:256]:
            rest[level] = lasting[value == level].sum()
        idle = rest.most_common(1)[0][0]
        onset = (value != idle) & (value != np.append(idle, value[:-1]))
        codes = np.abs(value - idle).astype(int) if idle > 255 else np.maximum(value, 1).astype(int)
        for code in np.unique(codes[onset]):
            key = int(code) if len(names) == 1 or int(code) not in found else f"{name}/{code}"
            found[key] = sample[onset & (codes == code)] + raw.first_samp
    return found


def _markers(raw: mne.io.BaseRaw) -> dict[int | str, np.ndarray]:
    """Give the samples of each annotation."""
    labels = sorted({d for d in raw.annotations.description if not _NOT_STIMULI.match(d)})
    if not labels:
        return {}
    codes = {str(label): code for code, label in enumerate(labels, 1)}
    events, _ = mne.events_from_annotations(raw, codes, regexp=None, verbose="error")
    return {label: events[events[:, 2] == code, 0] for label, code in codes.items()}


def list_events(found: dict[int | str, np.ndarray]) -> str:
    """List the events, but not the rare ones: free notes may name a patient."""
    parts = [
        f"{key!r} ({len(samples)} times)"
        for key, samples in sorted(found.items(), key=lambda item: -len(item[1]))[:12]
        if len(samples) >= _LEAST_REPEATS
    ]
    return ", ".join(parts) or "none that repeats"


def _matches(key: int | str, event: int | str) -> bool:
    """Match exactly, but for case, spaces and a prefix such as ``Stimulus/S``."""
    key, event = (re.sub(r"\s", "", str(text)).lower() for text in (key, event))
    return event in (key, key.rpartition("/")[2]) or bool(
        event.isdigit() and re.fullmatch(rf"(stimulus/)?s0*{event}", key)
    )


def choose_event(
    found: dict[int | str, np.ndarray], event: int | str | None, hints: tuple[str, ...]
) -> int | str | None:
    """Choose the event that is the stimulus, or None where there is no such."""
    if event is not None:
        return next((key for key in found if _matches(key, event)), None)
    # Rare events are notes, or mark the start of a block.
    keys = [key for key in found if len(found[key]) >= _LEAST_REPEATS]
    for hint in hints:
        keys = [key for key in keys if re.search(hint, str(key), re.I)] or keys
    if len(keys) > 1:
        raise ValueError(
            f"Several events could be the stimulus: {list_events({k: found[k] for k in keys})}; "
            "choose one with event (--event)."
        )
    return keys[0] if keys else None


def _spiky_channels(raw: mne.io.BaseRaw) -> list[str]:
    """Choose the few channels in which an artifact would stand out most."""
    kinds = zip(raw.ch_names, raw.get_channel_types(), strict=True)
    names = [n for n, kind in kinds if kind != "stim" and n not in raw.info["bads"]]
    if len(names) <= 8:
        return names
    size, heights = round(raw.info["sfreq"]), []
    for start in spread(max(raw.n_times - size, 1), 12):
        data = np.nan_to_num(raw.get_data(names, start, min(start + size, raw.n_times)))
        sharp = curvature(data, sharp_lag(raw.info["sfreq"]))
        heights.append(np.abs(sharp).max(axis=1) / noise_level(sharp))
    return [names[i] for i in np.sort(np.argsort(np.percentile(heights, 70, axis=0))[-8:])]


def _spikes(raw: mne.io.BaseRaw) -> Spikes | None:
    """Find every sharp spike, with its sample counted as events are."""
    names, sfreq = _spiky_channels(raw), raw.info["sfreq"]
    if not names:
        return None
    parts = []
    cuts = list(blocks(raw, round(10 * sfreq), round(0.05 * sfreq)))
    for start, stop, first, last in progress(cuts, "Finding artifacts"):
        found = find_spikes(np.nan_to_num(raw.get_data(names, first, last)), sfreq)
        found = found.take((found.onset >= start - first) & (found.onset < stop - first))
        parts.append(found._replace(onset=found.onset + first + raw.first_samp))
    return Spikes(*map(np.concatenate, zip(*parts, strict=True)))


def align_to_artifact(raw: mne.io.BaseRaw, events: np.ndarray) -> tuple[np.ndarray, str | None]:
    """Move triggers that lead, lag or jitter onto their artifacts, and say so."""
    sfreq, spikes = raw.info["sfreq"], _spikes(raw)
    if spikes is None or len(spikes.onset) < len(events) / 2:
        return events, None
    samples = events[:, 0]
    reach = min(0.03 * sfreq, 0.45 * np.median(np.diff(samples))) if len(samples) > 1 else 0
    low, high = np.searchsorted(spikes.onset, [samples - reach, samples + reach])
    seen = high > low
    if seen.mean() < 0.7:
        return events, None
    # The first strong spike is the stimulus; a later one may be a muscle's answer.
    nearest = []
    for a, b in zip(low[seen], high[seen], strict=True):
        nearest.append(a + (spikes.height[a:b] >= 0.3 * spikes.height[a:b].max()).argmax())
    lags = spikes.onset[nearest] - samples[seen]
    middle, slack = np.median(lags), max(1, 0.0003 * sfreq)
    jitter = np.percentile(np.abs(lags - middle), 80)
    if abs(middle) <= slack and jitter <= slack:
        return events, None
    moved = events.copy()
    moved[:, 0] += round(middle)
    if jitter > slack:
        moved[seen, 0] = spikes.onset[nearest]
    note = (
        f"The artifact comes {1e3 * middle / sfreq:+.1f} ms after the trigger (jitter "
        f"{1e3 * jitter / sfreq:.1f} ms), so latencies count from the artifact."
    )
    return moved, note


def locate_stimuli(
    raw: mne.io.BaseRaw,
    event: int | str | None = None,
    source: str = "auto",
    rate: float | None = None,
    hints: tuple[str, ...] = (),
) -> tuple[np.ndarray, str, str]:
    """Give the events, their source and their label. ``hints`` break a tie of labels."""
    check_raw(raw)
    if source not in SOURCES:
        raise ValueError(f"Unknown source {source!r}; use one of {', '.join(SOURCES)}.")
    if rate is not None and not 0.3 < rate < 70:
        raise ValueError(f"rate is the stimuli per second, within 0.3-70; got {rate}.")
    every: dict[int | str, np.ndarray] = {}
    for name, read in (("stim", _triggers), ("annotations", _markers)):
        if source in ("auto", name):
            found = read(raw)
            every |= found
            key = choose_event(found, event, hints)
            if key is None and event is None and len(found) == 1 and name in (source, "stim"):
                key = next(iter(found)) if len(*found.values()) > 2 or source == name else None
            if key is not None:
                return (_as_events(found[key], key if isinstance(key, int) else 1), name, str(key))
    if event is not None:
        raise NoStimuliError(
            f"No event {event!r} in the recording; choose from: {list_events(every)}."
        )
    spikes = _spikes(raw) if source in ("auto", "artifact") else None
    train = spikes and select_train(spikes, raw.info["sfreq"], rate)
    if not train:
        looked = (
            "trigger, repeated annotation or train of artifacts" if source == "auto" else source
        )
        raise NoStimuliError(
            f"No stimuli found (looked for: {looked}); check that this is an unfiltered "
            "recording with stimulation, or give its event or rate."
        )
    if alternates(train):
        warn(
            "Odd and even stimulus artifacts differ, as if two nerves were stimulated in "
            "turn; if so, pass every second event to make_epochs."
        )
    return _as_events(train.onset), "artifact", ""


@verbose
def find_stimuli(
    raw: mne.io.BaseRaw,
    *,
    event: int | str | None = None,
    source: str = "auto",
    rate: float | None = None,
    verbose: Verbose = None,
) -> np.ndarray:
    """Find when the nerve was stimulated.

    Parameters
    ----------
    raw : mne.io.Raw
        The recording, unfiltered.
    event : int | str | None
        The trigger code or annotation of the stimulus. It is needed only where there
        are several, and the error then lists them.
    source : str
        ``"stim"`` (a trigger channel), ``"annotations"``, ``"artifact"`` (the stimulus
        artifact alone), or ``"auto"``, which tries them in that order.
    rate : float | None
        The stimuli per second, if known: it tells their artifacts from other spikes.
    verbose : bool | str | int | None
        The log level, as in MNE.

    Returns
    -------
    ndarray of int, shape (n_stimuli, 3)
        Events as MNE counts them, with ``raw.first_samp`` included.

    Notes
    -----
    An artifact is a spike much sharper than a heartbeat that has others at whole
    periods from it, or, where the intervals are jittered, the size and spread of the
    others. Pauses and missed stimuli are left as gaps.
    """
    events, used, _ = locate_stimuli(raw, event, source, rate)
    logger.info("Found %d stimuli (source: %s)", len(events), used)
    return events
