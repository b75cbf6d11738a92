"""Every stimulus of a continuous recording, and which of them are asked for."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import mne
import numpy as np

from .._log import Verbose, logger, progress, verbose, warn
from ..io import Samples, warn_of_misreading
from ..protocols import Protocol, check_choice
from ._alignment import JITTER, MARKED, WITHIN_PULSE, Alignment
from ._checks import spread
from ._excerpts import Excerpts, read_excerpts, signal_picks
from ._markers import (
    BLOCK,
    EventError,
    Markers,
    ask,
    blocks,
    discreet,
    match_event,
    only_one,
    prefer_limb,
    read_annotations,
    read_triggers,
)
from ._pulse import MAX_OFFSET, curvature, sharp_lag
from ._spikes import (
    LEAST_REPEATS,
    Spikes,
    are_alike,
    find_spikes,
    find_trains,
    nearest,
    noise_level,
    second_pulse,
)

SOURCES = ("auto", "stim", "annotations", "artifact")
#: The stimuli per second that can be meant.
_RATES = (0.3, 70.0)
#: An event that is rarer than another by this factor marks blocks: four limbs share a train.
_RARER = 5
#: Events further apart than this, in s, mark blocks and no stimuli.
SLOWEST = 3.5
#: Unmarked stimuli are counted at so many places, for so many s at each.
_PLACES, _SAMPLED = 8, 6.0
#: Why some events are no stimuli.
NO_ARTIFACT = "it lacks the artifact that the stimuli have"
_SAME_STIMULI = "it marks the same stimuli as another event"
#: A delay is in seconds, so it is below this.
_LONGEST_DELAY = 0.1


@dataclass(frozen=True)
class Stimuli:
    """The stimuli of one limb, and those that are in their way."""

    events: np.ndarray
    #: "stim", "annotations", "artifact" or "user".
    source: str
    label: str
    #: The samples of each other train.
    others: list[np.ndarray]
    #: How far the events were moved, and how much they jittered, in s.
    shift: float = 0.0
    jitter: float = 0.0
    #: With paired pulses, the samples from each event to its second pulse, or 0.
    lags: np.ndarray | None = None


def warn_of_left_out(label: int | str, count: int, reason: str) -> None:
    """Say that events which might pass for stimuli are not taken as such."""
    warn(
        f"The event {discreet(label)} ({count} times) is left out, since {reason}; if it is a "
        "stimulus, name it with event (--event).",
        "" if discreet(label) == str(label) else str(label),
    )


def is_rare(count: int, most: int) -> bool:
    """Tell whether an event is too rare, beside the commonest, to be one of a train's stimuli."""
    return count * _RARER <= most


def _period(samples: np.ndarray) -> float:
    return float(np.median(np.diff(samples))) if len(samples) > 1 else np.inf


def check_raw(raw: object) -> None:
    """Refuse what is not a continuous recording."""
    if not isinstance(raw, mne.io.BaseRaw):
        raise TypeError(f"Expected a continuous recording (Raw), got {type(raw).__name__}.")


def check_rate(rate: float | None) -> None:
    """Refuse a rate that no stimulator has."""
    if rate is not None and not _RATES[0] < rate < _RATES[1]:
        raise ValueError(f"rate is the stimuli per second, within 0.3-70; got {rate}.")


def check_delay(delay: float | None) -> None:
    """Refuse a delay that cannot be in seconds."""
    if delay is not None and not abs(delay) < _LONGEST_DELAY:
        raise ValueError(f"delay is in seconds, such as 0.005 for 5 ms; got {delay}.")


def as_events(samples: np.ndarray, code: int = 1) -> np.ndarray:
    """Turn samples into MNE's events."""
    samples = np.asarray(samples, int)
    return np.column_stack([samples, np.zeros_like(samples), np.full_like(samples, code)])


def checked_events(events: np.ndarray) -> np.ndarray:
    """Give events in order and each once, or refuse their shape."""
    events = np.asarray(events)
    if events.ndim != 2 or events.shape[1] != 3 or not len(events):
        raise ValueError(
            "No stimuli: events must have the shape (n_stimuli, 3), as find_stimuli gives "
            f"them; got {events.shape}."
        )
    return events[np.unique(events[:, 0], return_index=True)[1]].astype(int)


class Stimulation:
    """The triggers, annotations and artifacts of a recording, each read once."""

    def __init__(self, raw: mne.io.BaseRaw, rate: float | None = None) -> None:
        check_raw(raw)
        check_rate(rate)
        warn_of_misreading(raw)
        self.raw, self.rate, self.sfreq = raw, rate, raw.info["sfreq"]
        triggers, self._aliases = read_triggers(raw)
        self.markers = {"stim": triggers, "annotations": read_annotations(raw)}
        self._excerpts: dict[bytes, Excerpts] = {}

    @property
    def labels(self) -> list[int | str]:
        """The codes and annotations that repeat."""
        pairs = [pair for found in self.markers.values() for pair in found.items()]
        return [label for label, samples in pairs if len(samples) >= LEAST_REPEATS]

    def around(self, samples: np.ndarray) -> Excerpts:
        """Look at a few of some events."""
        if (key := samples.tobytes()) not in self._excerpts:
            with mne.use_log_level("error"):
                self._excerpts[key] = read_excerpts(self.raw, samples)
        return self._excerpts[key]

    @cached_property
    def _spiky_picks(self) -> list[int]:
        """Choose the few channels in which an artifact would stand out most."""
        raw, picks = self.raw, signal_picks(self.raw.info)
        if len(picks) <= 8:
            return picks
        size, heights = round(self.sfreq), []
        for start in spread(max(raw.n_times - size, 1), 12):
            data = np.nan_to_num(raw.get_data(picks, start, min(start + size, raw.n_times)))
            sharp = curvature(data, sharp_lag(self.sfreq))
            heights.append(np.abs(sharp).max(axis=1) / noise_level(sharp))
        return [picks[i] for i in np.sort(np.argsort(np.percentile(heights, 70, axis=0))[-8:])]

    @cached_property
    def spikes(self) -> Spikes:
        """Every sharp spike, with its sample counted as events are."""
        picks, raw = self._spiky_picks, self.raw
        parts = [Spikes(np.empty(0, int), np.empty(0), np.empty(0), np.empty((0, len(picks))))]
        step = min(round(30 * self.sfreq), BLOCK // max(len(picks), 1))
        cuts = list(blocks(raw, step, round(MAX_OFFSET * self.sfreq))) if picks else []
        samples = Samples(raw)
        for start, stop, first, last in progress(cuts, "Finding artifacts"):
            piece = samples.read(picks, first, last)
            found = find_spikes(piece.values, self.sfreq, piece.gain)
            found = found.take((found.onset >= start - first) & (found.onset < stop - first))
            parts.append(found._replace(onset=found.onset + first + raw.first_samp))
        return Spikes.join(parts)

    @cached_property
    def trains(self) -> list[np.ndarray]:
        """The samples of each train of artifacts."""
        return find_trains(self.spikes, self.sfreq, self.rate)

    @property
    def artifacts(self) -> np.ndarray:
        """The samples of all spikes that look like the usual artifact, whatever their rhythm."""
        enough = len(self.spikes.onset) >= LEAST_REPEATS
        return self.spikes.onset[are_alike(self.spikes)] if enough else np.empty(0, int)

    def second_pulses(self, samples: np.ndarray, span: tuple[float, float]) -> np.ndarray | None:
        """Give the samples from each artifact to a like one within ``span`` s, or 0.

        None if the artifacts do not show in single sweeps.
        """
        raw, step = self.raw, sharp_lag(self.sfreq)
        lags: list[int | None] = []
        least, most = (round(time * self.sfreq) for time in span)
        starts = (samples - raw.first_samp - 2 * step).clip(0)
        # The curvature is padded at its start, and the next trial's pulse is no second one.
        stops = np.minimum(starts + most + least + 2 * step, np.append(starts[1:], raw.n_times))
        for start, stop in zip(starts.tolist(), stops.tolist(), strict=True):
            if stop - start <= 3 * least or not self._spiky_picks:
                lags.append(None)
                continue
            data = np.nan_to_num(raw.get_data(self._spiky_picks, start, stop, verbose="error"))
            sharp = curvature(data, step)
            lags.append(second_pulse(sharp / noise_level(sharp)[:, None], least + step, least))
        if lags.count(None) > (1 - MARKED) * len(lags):
            return None
        return np.array([lag or 0 for lag in lags])

    def candidates(self, source: str = "auto") -> tuple[Markers, str]:
        """Give the events that may be stimuli, and their source."""
        for name, found in self.markers.items():
            if source not in ("auto", name):
                continue
            # Rare events are notes, or mark the start of a block.
            kept = {key: samples for key, samples in found.items() if len(samples) >= LEAST_REPEATS}
            if not kept and len(found) == 1 and name in (source, "stim"):
                kept = found if source == name or max(map(len, found.values())) > 2 else {}
            trains = list(kept.values())
            if source == "auto" and kept and not self._is_whole_train(max(trains, key=len)):
                trains += self.trains
            usual = max(trains, key=len, default=np.empty(0))
            if kept := {k: own for k, own in kept.items() if self._may_stimulate(own, usual)}:
                return kept, name
        trains = self.trains if source in ("auto", "artifact") else []
        return dict(enumerate(trains, 1)), "artifact"

    def _is_whole_train(self, samples: np.ndarray) -> bool:
        """Tell whether events come so often that the artifacts need not be counted."""
        period = _period(samples) / self.sfreq
        return period < SLOWEST and self.around(samples).spike_rate * period < _RARER

    def _may_stimulate(self, samples: np.ndarray, usual: np.ndarray) -> bool:
        """Tell stimuli from block codes and housekeeping, which are rarer and slower."""
        if not is_rare(len(samples), len(usual)):
            return True
        # A short run of another limb is as dense as the usual stimuli.
        is_dense = _period(samples) < _RARER * _period(usual)
        return is_dense and self.around(samples).lag is not None

    def not_stimuli(self, kinds: Mapping, electric: bool, first: Collection = ()) -> dict[Any, str]:
        """Give the reason for each kind of event that is no stimulus, as far as the data tells.

        Of kinds that mark the same stimuli, those in ``first`` are kept, and else the one that is
        nearest the artifact.
        """
        if len(kinds) < 2:
            return {}
        is_seen = electric and any(self.around(own).is_clear for own in kinds.values())
        lags = {key: self.around(own).lag if is_seen else 0 for key, own in kinds.items()}
        reasons = {key: NO_ARTIFACT for key, lag in lags.items() if lag is None}
        near, taken = JITTER * self.sfreq, np.empty(0)

        def rank(key: int | str) -> tuple:
            return key in reasons, abs(lags[key] or 0) // near, key not in first, -len(kinds[key])

        for key in sorted(kinds, key=rank):
            stimuli = kinds[key] + (lags[key] or 0)
            # A second pulse may follow within milliseconds, and is on its own artifact.
            pulse = WITHIN_PULSE * self.sfreq
            slack = near if abs(lags[key] or 0) > pulse else 2 * pulse
            if len(taken) and np.mean(np.abs(nearest(taken, stimuli) - stimuli) <= slack) > MARKED:
                reasons[key] = _SAME_STIMULI
            elif key not in reasons:
                taken = np.union1d(taken, stimuli)
        return reasons

    def named(self, event: int | str, source: str = "auto") -> tuple[np.ndarray, str, int | str]:
        """Give the samples, the source and the key of the event that the user named."""
        options = [*self.markers.items(), ("stim", self._aliases)]
        for name, found in options:
            if source in ("auto", name) and (key := match_event(found, event)) is not None:
                return found[key], name, key
        found, name = self.candidates(source)
        if name == "artifact" and len(found) > 1 and (key := match_event(found, event)):
            return found[key], name, key
        lines = {key: own for key, own in self._aliases.items() if isinstance(key, str)}
        every = (
            self.markers["stim"] | self.markers["annotations"] | (lines if len(lines) > 1 else {})
        )
        raise ask(f"No event {event!r} in the recording, which has", every, "check event (--event)")

    def choose(
        self,
        event: int | str | None = None,
        source: str = "auto",
        protocol: Protocol | None = None,
        side: str | None = None,
    ) -> tuple[np.ndarray, str, str]:
        """Give the events of one limb as they are marked, their source and their label."""
        check_choice("source", source, SOURCES)
        if event is not None:
            samples, name, key = self.named(event, source)
        else:
            found, name = self.candidates(source)
            if not found:
                looked = "trigger, repeated annotation or train of artifacts"
                raise EventError(
                    f"No stimuli found (looked for: {looked if source == 'auto' else source}); "
                    "check that this is an unfiltered recording with stimulation, or give its "
                    "event or rate."
                )
            found = {key: found[key] for key in prefer_limb(list(found), protocol, side)}
            # Trains that are known by their artifacts all have one.
            electric = name != "artifact" and (protocol is None or protocol.stimulus == "electric")
            reasons = self.not_stimuli(found, electric)
            key = only_one(found, [key for key in found if key not in reasons])
            for other, reason in reasons.items():
                warn_of_left_out(other, len(found[other]), reason)
            samples = found[key]
        return as_events(samples, key if isinstance(key, int) else 1), name, str(key)

    def expected(self, event: int | str | None, protocol: Protocol, side: str | None) -> np.ndarray:
        """Give the events that :meth:`choose` will give, or about as many, with no long search."""
        raw, size = self.raw, round(_SAMPLED * self.sfreq)
        if event is not None or any(self.markers.values()) or raw.n_times < _PLACES**2 * size:
            return self.choose(event, "auto", protocol, side)[0][:, 0]
        counts = []
        for start in spread(raw.n_times - size, _PLACES):
            data = raw.get_data(self._spiky_picks, start, start + size, verbose="error")
            trains = find_trains(find_spikes(data, self.sfreq), self.sfreq, self.rate)
            counts.append(max(map(len, trains), default=0))
        # The lower quartile, since a refusal must not rest on too high a guess.
        return spread(raw.n_times, int(np.percentile(counts, 25) * raw.n_times / size))

    def _others(self, own: np.ndarray, marked: list[np.ndarray]) -> list[np.ndarray]:
        """List the trains that are not ``own``: the marked ones, then those of artifacts alone."""
        known, near = [own], JITTER * self.sfreq
        for train in [*marked, *self.trains]:
            every = np.sort(np.concatenate(known))
            rest = train[np.abs(train - nearest(every, train)) > near]
            if len(rest) >= LEAST_REPEATS:
                known.append(rest)
        return known[1:]

    def stimuli(
        self,
        protocol: Protocol,
        side: str | None,
        *,
        event: int | str | None = None,
        events: np.ndarray | None = None,
        delay: float | None = None,
    ) -> Stimuli:
        """Give one limb's stimuli at their true times, with those of the other trains."""
        check_delay(delay)
        source, label = "user", ""
        if events is None:
            events, source, label = self.choose(event, "auto", protocol, side)
        events = checked_events(events)
        found, name = self.candidates()
        marked = [] if name == "artifact" else list(found.values())
        every = np.unique(np.concatenate([events[:, 0], *marked]))
        samples, jitter = events[:, 0] + round((delay or 0) * self.sfreq), 0.0
        if source != "artifact" and protocol.stimulus == "electric":
            markers = Alignment(self.spikes, every, self.sfreq)
            train = markers.check(events[:, 0], self.trains, source != "user" and delay is None)
            if train is not None:
                marked = [other for other in marked if not np.isin(other, samples).any()]
                samples, events, source = train, as_events(train, events[0, 2]), "artifact"
            elif delay is None:
                samples, jitter = markers.on_artifacts(samples)
        shift = np.median(samples - events[:, 0])
        # The chosen events' own markers are no other train, however far they were moved.
        rest = [train[~np.isin(train, events[:, 0])] + round(shift) for train in marked]
        rest = [
            Alignment(self.spikes, own, self.sfreq).on_artifacts(own)[0] for own in rest if len(own)
        ]
        return Stimuli(
            events=checked_events(np.column_stack([samples, events[:, 1:]])),
            source=source,
            label=label,
            others=self._others(np.sort(samples), rest),
            shift=0.0 if delay is not None else float(shift / self.sfreq),
            jitter=jitter,
        )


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
    %(unfiltered)s
    event : int | str | None
        The trigger code or annotation of the stimulus. It is needed only where there
        are several, and the error then lists them. Trains that are known by their
        artifacts alone are numbered from 1.
    source : str
        ``"stim"`` (a trigger channel), ``"annotations"``, ``"artifact"`` (the stimulus
        artifact alone), or ``"auto"``, which tries them in that order.
    rate : float | None
        The stimuli per second, if known: it tells their artifacts from other spikes.
    %(verbose)s

    Returns
    -------
    ndarray of int, shape (n_stimuli, 3)
        Events as MNE counts them, with ``raw.first_samp`` included.

    Notes
    -----
    An artifact is a spike much sharper than a heartbeat that has others at whole
    periods from it, or, where the intervals are jittered, the size and spread of the
    others. Pauses and missed stimuli are left as gaps.

    Examples
    --------
    >>> import mne_sep
    >>> raw, _ = mne_sep.simulate_sep(n_stimuli=50, trigger=False)
    >>> mne_sep.find_stimuli(raw).shape
    (50, 3)
    """
    stimulation = Stimulation(raw, rate)
    found, used = stimulation.candidates(source) if event is None else ({}, source)
    if used == "artifact" and len(found) > 1:
        warn(
            f"The artifacts come from {len(found)} stimulators, as if several nerves were "
            "stimulated in turn; they have their own event codes, so choose one with event."
        )
        trains = [as_events(samples, int(code)) for code, samples in found.items()]
        events = checked_events(np.vstack(trains))
    else:
        events, used, _ = stimulation.choose(event, source)
    logger.info("Found %d stimuli (source: %s)", len(events), used)
    return events
